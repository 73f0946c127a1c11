import numpy as np
import pytest

from tests.core.support import binned
from tests.occupancy.support import FREE, HOUR, LENGTH, counted, holds, incident, recent_truth, replay
from tests.spectral.support import codes, road


def slow_hour(seed):
    """The whole road goes at a third of its speed from 03:00 to 04:00, so each detector's speed is the trips'."""
    entry, leave = road(seed, 8 * HOUR, median=FREE)
    clock = np.array([-HOUR, 3 * HOUR, 4 * HOUR, 10 * HOUR])
    progress = np.r_[0, np.cumsum(np.diff(clock) * [1, 1 / 3, 1])]
    leave = np.interp(np.interp(entry, clock, progress) + leave - entry, progress, clock)
    log = binned(entry[entry > 0], leave[(leave > 0) & (leave < 8 * HOUR)], 300)
    return entry, leave, log | {"speed": LENGTH / FREE / np.where(log["time"] // HOUR == 3, 3, 1)}


def test_speeds_give_a_figure_for_a_link_shorter_than_a_bin():
    entry, leave, log = slow_hour(0)
    series, last = replay(log, every=900, length=LENGTH)
    series = series[4:]
    truth = recent_truth(entry, leave, series, 900)
    assert [each.recent.value for each in series] == pytest.approx(truth, rel=0.15)
    assert (last.status, "from_speeds" in codes(last)) == ("ok", True)
    assert last.mean.value == pytest.approx(np.mean(leave - entry), rel=0.1)
    assert holds(last.quantiles[1], np.quantile(leave - entry, 0.95))


def test_without_a_length_speeds_change_nothing():
    log = slow_hour(1)[2]
    assert replay(log, every=HOUR) == replay({name: log[name] for name in log if name != "speed"}, every=HOUR)


@pytest.fixture(scope="module")
def jammed():
    entry, leave = incident(2)
    return entry, leave, counted(entry, leave, 30)


def test_the_counts_show_a_queue_that_neither_detector_sees(jammed):
    entry, leave, log = jammed
    series = replay(log | {"speed": LENGTH / FREE}, every=300, length=LENGTH)[0][12:]
    truth = recent_truth(entry, leave, series, 300)
    assert series[truth.argmax()].recent.value == pytest.approx(truth.max(), rel=0.15)


def test_speeds_in_the_wrong_unit_are_set_aside(jammed):
    log = jammed[2]
    found = replay(log | {"speed": 3.6 * LENGTH / FREE}, length=LENGTH)[1]
    assert "speed_mismatch" in codes(found)
    assert found.recent == replay(log)[1].recent


def test_speeds_too_high_for_a_road_are_not_believed_alone():
    log = slow_hour(3)[2]
    found = replay(log | {"speed": 3.6 * log["speed"]}, length=LENGTH)[1]
    assert "speed_mismatch" in codes(found)
    assert found.recent.value is None


def test_unreadable_speeds_are_counted_and_refuse_nothing(jammed):
    log = jammed[2]
    speed = np.full(len(log["time"]), LENGTH / FREE, object)
    speed[[100, 200, 300, 400, 500]] = ["fast", -3, 0, None, ""]
    found = replay(log | {"speed": speed}, length=LENGTH)[1]
    assert "Speeds set aside: 3." in {each.code: each.message for each in found.warnings}["bad_speeds"]
    assert found.recent.value == pytest.approx(FREE, rel=0.02)


def test_a_trip_of_half_a_bin_is_not_taken_for_a_whole_one():
    entry, leave = road(4, 24 * HOUR, median=32)
    log = binned(entry, leave, 60)
    alone, with_speeds = replay(log)[1], replay(log | {"speed": 30.0}, length=960)[1]
    assert (alone.status, alone.mean.value) == ("mean_only", pytest.approx(32, rel=0.1))
    assert alone.recent.value == pytest.approx(32, rel=0.15)
    assert "speed_mismatch" not in codes(with_speeds)
    assert with_speeds.quantiles[0].value == pytest.approx(32, rel=0.05)
