"""Links on which it is easy to be sure and wrong."""

from dataclasses import replace

import numpy as np
import pytest

from streaming import conditional
from streaming.occupancy.tail import weigh_tail
from tests.occupancy.support import holds
from tests.spectral.support import codes, estimate, estimate_binned, poisson, road
from tests.spectral.test_declining import assert_no_numbers

DAY = 86400


def working_days(random, rate, days, later=0.0):
    time = poisson(random, rate, days * DAY)
    hour = (time - later) % DAY / 3600
    busy = 0.06 + 0.9 * np.exp(-((hour - 8) ** 2) / 3) + 0.7 * np.exp(-((hour - 16.5) ** 2) / 6)
    return time[random.random(len(time)) < busy]


@pytest.mark.parametrize("max_delay", [None, 0.2])
@pytest.mark.parametrize("jitter", [2e-5, 3e-4])
def test_paced_packets_fit_any_number_of_periods(max_delay, jitter):
    random = np.random.default_rng(0)
    sent = 0.02 * np.arange(-10, 4000) + random.normal(0, jitter, 4010)
    found = estimate(sent, sent + 0.047 + random.exponential(0.001, 4010), 79, max_delay=max_delay)
    assert (found.status, codes(found), found.recent.value) == ("unidentified", {"regular_arrivals"}, None)


def test_the_advice_on_paced_packets_gives_the_true_mean():
    random = np.random.default_rng(1)
    sent = 1 + 0.02 * np.arange(4000) + random.normal(0, 2e-5, 4000)
    assert estimate(sent, sent + 0.047, starts_empty=True).mean.value == pytest.approx(0.047)


def test_another_line_on_the_same_timetable_is_no_trace():
    random = np.random.default_rng(2)
    times = (np.arange(0, 3 * DAY, 1800)[:, None] + random.uniform(0, 1800, 12)).ravel()
    arrivals, departures = (times[random.random(len(times)) < 0.7] + shift for shift in (0, 500))
    assert_no_numbers(estimate(*(end + random.normal(0, 20, len(end)) for end in (arrivals, departures)), 3 * DAY))


@pytest.mark.parametrize("max_delay", [None, 4 * 3600])
def test_two_sites_that_share_only_the_working_day(max_delay):
    random = np.random.default_rng(3)
    found = estimate(working_days(random, 0.02, 30), working_days(random, 0.03, 30, 3000), max_delay=max_delay)
    assert (found.status, found.recent.value) == ("unidentified", None)


def test_traffic_that_joins_with_later_peaks_is_no_tail():
    random = np.random.default_rng(4)
    entry = working_days(random, 1.2, 1)
    leave = (entry + 200 * random.lognormal(0, 0.1, len(entry)))[random.random(len(entry)) < 0.65]
    found = estimate_binned(entry, np.r_[leave, working_days(random, 0.6, 1, 3600)], DAY, 60)
    assert found.mean.value == pytest.approx(201, rel=0.05)
    assert found.mean.high is None


def with_stops(seed, days=3):
    random = np.random.default_rng(seed)
    entry = working_days(random, 0.4, days)
    stops = (random.random(len(entry)) < 0.2) * random.gamma(4, 400, len(entry))
    return entry, entry + 240 * random.lognormal(0, 0.1, len(entry)) + stops


def test_those_who_stop_on_the_way_come_back():
    entry, leave = with_stops(5)
    found = estimate(entry, leave[np.random.default_rng(5).random(len(leave)) > 0.01], 3 * DAY)
    assert found.mean.value == pytest.approx(np.mean(leave - entry), rel=0.1)
    assert found.mean.high < 1.5 * found.mean.value
    assert all(holds(each, np.quantile(leave - entry, each.p)) for each in found.quantiles)
    assert found.through_share > 0.95
    assert holds(found.recent, np.mean(leave - entry))


def test_a_tail_in_doubt_widens_recent_and_does_not_move_it(monkeypatch):
    monkeypatch.setattr(conditional, "weigh_tail", lambda *given: replace(weigh_tail(*given), evidence=5.0))
    entry, leave = with_stops(5)
    found = estimate(entry, leave[np.random.default_rng(5).random(len(leave)) > 0.01], 3 * DAY)
    assert found.recent.value == pytest.approx(240, rel=0.1)
    assert holds(found.recent, np.mean(leave - entry))


def test_the_few_who_meet_an_empty_queue_do_not_hide_the_rest():
    random = np.random.default_rng(0)
    entry = random.exponential(2.5e-3, 12000).cumsum()
    before = np.r_[0, random.choice([0.2e-3, 1.2e-3, 3e-3], 12000, p=[0.2, 0.2, 0.6]).cumsum()[:-1]]
    leave = np.maximum.accumulate(entry - before) + before + random.normal(2e-5, 3e-6, 12000)
    found = estimate(entry, leave)
    assert found.status == "ok"
    assert found.quantiles[2].value == pytest.approx(np.median(leave - entry), rel=0.02)


def test_where_they_may_as_well_have_left_the_upper_ends_are_open():
    entry, leave = with_stops(6)
    found = estimate(entry - 7 * 3600, leave - 7 * 3600, 2 * 3600)
    assert found.status == "ok"
    assert found.quantiles[-1].high is None
    assert holds(found.mean, np.mean(leave - entry))
    assert found.quantiles[2].high < 300
    assert found.to_row()["p90_high"] is None
    assert found.curve.low.max() < 0.9


def test_a_log_that_fills_and_drains_gives_the_mean_of_very_long_jobs():
    random = np.random.default_rng(7)
    entry = poisson(random, 0.05, 200_000)
    trips = np.where(
        random.random(len(entry)) < 0.7,
        60 * random.lognormal(0, 0.4, len(entry)),
        random.exponential(20_000, len(entry)),
    )
    for max_delay in (None, DAY):
        found = estimate(entry, entry + trips, max_delay=max_delay)
        assert found.mean.value == pytest.approx(trips.mean(), rel=0.02)
        assert found.quantiles[1].value == pytest.approx(np.quantile(trips, 0.3), rel=0.15)


@pytest.fixture
def clients():
    """Six, each of which asks again a millisecond after its answer."""
    random = np.random.default_rng(8)
    waits = 0.03 * random.lognormal(0, 0.6, (6, 1500))
    answers = np.cumsum(waits + 0.001 * random.lognormal(0, 0.2, waits.shape), axis=1)
    return (answers - waits).ravel(), answers.ravel()


def test_feedback_is_not_swapped_ends(clients):
    found = estimate(*clients)
    assert (found.status, codes(found)) == ("mean_only", {"feedback"})
    assert found.mean.value == pytest.approx(np.mean(clients[1] - clients[0]))


def test_feedback_with_the_ends_exchanged_does_not_give_the_pause(clients):
    assert codes(estimate(*clients[::-1])) == {"swapped_ends"}


@pytest.mark.parametrize("rate", [-1e-5, 0, 4e-5])
def test_a_clock_that_drifts_between_two_routers(rate):
    random = np.random.default_rng(9)
    entry = poisson(random, 100, 90)
    found = estimate(entry, (entry + 0.003 * random.lognormal(0, 0.2, len(entry))) * (1 + rate))
    assert ("clock_drift" in codes(found)) == bool(rate)


def test_a_clock_that_drifts_on_a_road():
    entry, leave = road(10, 2 * DAY, median=60)
    assert "clock_drift" in codes(estimate(entry, leave * (1 + 1e-4), 2 * DAY))


def test_a_capture_that_began_late():
    random = np.random.default_rng(11)
    entry = poisson(random, 150, 60)
    leave = entry + 0.003 * random.lognormal(0, 0.3, len(entry))
    found = estimate(entry, leave[leave > 25])
    assert found.quantiles[2].value == pytest.approx(0.003, rel=0.05)


def test_platoons_in_bins_longer_than_the_trip():
    random = np.random.default_rng(12)
    heads = poisson(random, 0.1, DAY)
    entry = (heads[:, None] + 2 * np.arange(6)).ravel()
    found = estimate_binned(entry, entry + 15, DAY, 60)
    assert found.status == "mean_only"
    assert found.mean.value == pytest.approx(15, rel=0.15)


def test_the_through_share_of_a_period_counts_its_own_losses():
    random = np.random.default_rng(13)
    entry = poisson(random, 0.2, DAY)
    found = estimate(entry, (entry + 0.05)[random.random(len(entry)) > 0.02], period="07:00-09:00")
    assert found.through_share == pytest.approx(0.98, abs=0.01)
