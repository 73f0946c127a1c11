from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streaming import Links, Settings, Tracker
from tests.core.support import binned, rows, trips
from tests.core.test_determinism import unruly_stream
from tests.core.write_fixtures import FOLDER, MEDIAN, SETTINGS, halves, log_for
from tests.occupancy.support import FREE, HOUR, LENGTH, counted, incident, through_a_bottleneck


@pytest.mark.parametrize("width", [0, 30])
def test_resuming_in_the_middle_of_a_jam_changes_nothing(width):
    log = counted(*incident(0, hours=8, start=6 * HOUR), width)
    log["speed"] = np.random.default_rng(0).normal(LENGTH / FREE, 1, len(log["time"]))
    chosen = Settings(every=600, half_life=2 * HOUR, length=LENGTH)
    whole = Tracker(chosen)
    expected = whole.update_many(**log)

    pieces, series = Tracker(chosen), []
    for first, last in pairwise(
        [0, *log["time"].searchsorted(6 * HOUR + np.array([-100, 450, 1000])), len(log["time"])]
    ):
        series += pieces.update_many(**rows(log, slice(first, last)))
        pieces.estimate()
        pieces = Tracker.from_bytes(pieces.to_bytes(), chosen)
    assert any(each.congested for each in series)
    assert series == expected
    assert pieces.to_bytes() == whole.to_bytes()


def test_periodic_estimates_leave_the_final_distribution_alone():
    log, found = counted(*incident(1), 30), []
    for every in (None, 900):
        tracker = Tracker(Settings(every=every))
        tracker.update_many(**log)
        found.append(tracker.estimate())
    assert (found[0].mean, found[0].quantiles) == (found[1].mean, found[1].quantiles)


def test_the_state_does_not_grow_with_the_number_of_jams():
    sizes = []
    for days in (3, 12):
        entry, reach = trips(days * 86400, rate=0.2, median=FREE)
        tracker = Tracker(Settings(max_delay=300))
        tracker.update_many(
            **binned(entry, through_a_bottleneck(reach, lambda time: 0.1 if time % 20_000 > 19_000 else 9))
        )
        sizes.append(len(tracker.to_bytes()))
    assert sizes[1] < 1.2 * sizes[0]


def test_a_snapshot_of_format_1_goes_on_to_pool_a_jam_with_its_old_trips():
    old = halves(log_for("spectral"))[0]
    links = Links.from_bytes((FOLDER / "format-1-spectral.snapshot").read_bytes(), SETTINGS["spectral"])
    now = old["time"][-1] + 10
    entry, reach = (times + now - 400 for times in trips(20_400, seed=1))
    leave = through_a_bottleneck(
        reach,
        lambda time: 0.2 if 0 < time - now - 9000 < 900 else 1 if time < now + 12_000 and time > now + 9000 else 1e3,
    )
    links.update_many(**binned(entry[entry >= now], leave[(leave >= now) & (leave < now + 20_000)], width=10))
    (found,) = Links.from_bytes(links.to_bytes(), SETTINGS["spectral"]).estimates()
    # The snapshot holds 20,000 s of free trips, as many as came after it.
    assert found.mean.value == pytest.approx((1.01 * MEDIAN + np.mean(leave - entry)) / 2, rel=0.06)
    assert found.recent.value == pytest.approx(MEDIAN, rel=0.1)


@settings(derandomize=True, deadline=None, max_examples=12)
@given(seed=st.integers(0, 10**6), length=st.sampled_from([None, 500]))
def test_unruly_records_never_make_the_method_fail(seed, length):
    events = unruly_stream(seed, size=3000)
    speed = np.random.default_rng(seed).choice([np.nan, -1, 0, 1e-9, 20, 30, 1e30], len(events))
    links = Links(Settings(length=length), strict=False)
    links.feed(type(events)(*(getattr(events, name) for name in events.__slots__[:-1]), speed))
    assert "estimate_failed" not in {notice.code for each in links.estimates() for notice in each.warnings}
