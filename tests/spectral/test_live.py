import numpy as np
import pytest

from tests.spectral.support import codes, estimate, road, track, within


def doubling(seed, at=7200, end=10800):
    """Trips go from 60 s to 120 s."""
    entry, leaving = road(seed, end, median=60)
    return within(entry, end), within(entry + (leaving - entry) * np.where(entry < at, 1, 2), end)


@pytest.mark.parametrize("max_delay", [300, None])
def test_half_an_hour_after_trips_double_the_median_has_followed(max_delay):
    medians = [
        estimate(*doubling(seed), 9000, half_life=900, max_delay=max_delay).quantiles[2].value for seed in range(8)
    ]
    assert medians == pytest.approx([120] * 8, rel=0.1)


def test_the_change_is_flagged_soon_and_not_before():
    _, series = track(*doubling(0), every=600, half_life=900, max_delay=300)
    flagged = [found.end for found in series if "regime_change" in codes(found)]
    assert 7200 < flagged[0] <= 8400


def test_a_steady_link_raises_no_alarm():
    _, series = track(*(within(times, 14400) for times in road(1, 14400)), every=900, half_life=1800)
    assert [found.status for found in series[1:]] == ["ok"] * (len(series) - 1)
    assert not set().union(*map(codes, series[1:]))


def test_less_than_one_window_gives_an_estimate():
    found = estimate(*road(2), 900, max_delay=120)  # a window is 16 times the bound
    assert found.quantiles[2].value == pytest.approx(40, rel=0.06)


def test_a_change_too_small_for_a_jam_is_flagged_too():
    entry, leaving = road(0, 10800, rate=1, median=60)
    leaving = entry + (leaving - entry) * np.where(entry < 7200, 1, 1.18)
    _, series = track(within(entry, 10800), within(leaving, 10800), every=300, half_life=1800)
    assert 7200 < next(found.end for found in series if "regime_change" in codes(found)) <= 8400
    assert not any(found.congested for found in series)
