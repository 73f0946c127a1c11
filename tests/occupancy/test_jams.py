import numpy as np
import pytest

from tests.core.support import binned, single_events
from tests.occupancy.support import (
    FREE,
    HOUR,
    counted,
    holds,
    incident,
    overloaded_port,
    recent_truth,
    replay,
    through_a_bottleneck,
)
from tests.spectral.support import codes, poisson, road


@pytest.fixture(scope="module", params=[(0, 0.0), (30, 0.0), (30, 0.1)], ids=["vehicles", "bins", "bins and ramps"])
def morning(request):
    entry, leave = incident(1)
    series, last = replay(counted(entry, leave, *request.param), every=300)
    series = [each for each in series if each.end > HOUR]
    return entry, leave, series, recent_truth(entry, leave, series, 300), last


def test_recent_follows_the_jam(morning):
    *_, series, truth, _ = morning
    errors = abs(np.array([each.recent.value for each in series]) / truth - 1)
    assert truth.max() > 8 * FREE
    assert errors[truth > 1.5 * FREE].mean() < 0.2
    assert errors[truth < 1.5 * FREE].mean() < 0.04
    assert np.mean([holds(each.recent, true) for each, true in zip(series, truth, strict=True)]) > 0.9


def test_the_number_inside_is_followed(morning):
    entry, leave, series, *_ = morning
    truth = np.array([np.sum((entry < each.end) & (leave >= each.end)) for each in series])
    assert np.mean([holds(each.inside, true) for each, true in zip(series, truth, strict=True)]) > 0.85
    assert series[truth.argmax()].inside.value == pytest.approx(truth.max(), rel=0.15)


def test_congested_is_true_in_the_jam_alone(morning):
    *_, series, truth, _ = morning
    assert {each.congested for each in series if 3 * HOUR + 200 < each.end < 3 * HOUR + 1300} == {True}
    calm = [each.congested for each, true in zip(series, truth, strict=True) if true < 1.1 * FREE]
    assert calm.count(True) <= 1  # the echo takes a few steps to show again
    assert calm.count(False) > 0.9 * len(calm)


def test_the_pooled_distribution_includes_the_jam(morning):
    entry, leave, _, _, last = morning
    trips = leave - entry
    assert last.status == "ok"
    assert last.mean.value == pytest.approx(trips.mean(), rel=0.1)
    assert [each.value for each in last.quantiles] == pytest.approx(np.quantile(trips, [0.5, 0.95]), rel=0.25)
    assert last.planning_time_index == pytest.approx(np.quantile(trips, 0.95) / np.quantile(trips, 0.15), rel=0.25)


def test_the_interval_widens_with_the_drift():
    entry, leave = incident(2)
    tight, loose = (replay(counted(entry, leave, 30, ramps, end=3 * HOUR + 900))[1].inside for ramps in (0, 0.2))
    assert loose.high - loose.low > 1.5 * (tight.high - tight.low)


def test_a_period_pools_its_own_jams():
    entry, leave = incident(3)
    log = counted(entry, leave, 30)
    for period, hour in (("03:00-04:00", 3), ("01:00-02:00", 1)):
        truth = (leave - entry)[entry // HOUR == hour].mean()
        assert replay(log, period=period)[1].mean.value == pytest.approx(truth, rel=0.1)


def test_a_half_life_fades_the_jam():
    entry, leave = incident(4)
    for end in (4 * HOUR, 6 * HOUR):
        weights = 0.5 ** ((end - leave) / 1800) * (leave < end)
        found = replay(counted(entry, leave, 30, end=end), half_life=1800)[1]
        assert found.mean.value == pytest.approx(np.average(leave - entry, weights=weights), rel=0.1)


def test_a_log_that_begins_in_a_jam_gets_it_in_hindsight():
    entry, leave = incident(5, hours=4, start=-600)
    found = replay(counted(entry, leave, 30))[1]
    assert found.mean.value == pytest.approx((leave - entry)[leave > 0].mean(), rel=0.15)


def test_a_full_buffer_is_learned_from_the_first_overload():
    entry, leave = overloaded_port(0)
    series, last = replay(single_events(entry, leave[leave > 0]), every=0.5, grace=0)
    full = [each for each in series if each.end % 10 in (8.5, 9, 9.5)]
    truth = recent_truth(entry, leave, full, 0.5)
    assert all(holds(each.recent, true) for each, true in zip(full, truth, strict=True))
    assert [each.recent.value for each in full[3:]] == pytest.approx(truth[3:], rel=0.15)
    assert last.mean.value == pytest.approx(np.nanmean(leave - entry), rel=0.15)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_the_longest_waits_behind_a_full_buffer_are_not_said_to_be_longer(seed):
    entry, leave = overloaded_port(seed)
    leave += 0.004 * np.random.default_rng(seed).lognormal(0, 0.4, len(leave))  # quick trips differ widely
    found = replay(single_events(entry, leave[leave > 0]), quantiles=(0.99,))[1]
    assert holds(found.quantiles[0], np.nanquantile(leave - entry, 0.99))


def test_a_queue_that_outlasts_the_held_steps_is_still_followed():
    entry, leave = overloaded_port(1, seconds=6)
    later = poisson(np.random.default_rng(1), 1000, 31, 6)
    queue = 6.1 + 0.001 * np.arange(len(later)) * 1.02  # the backlog grows by a fiftieth of the arrivals
    found = replay(single_events(np.r_[entry, later], np.r_[leave[leave > 0], queue[queue < 31]]), every=5, grace=0)[0][
        -1
    ]
    assert found.congested
    assert holds(found.recent, np.mean((queue - later)[(queue > found.end - 5) & (queue < found.end)]))


def stop_and_go(seed, hours, jam_from):
    """Newell's road: once the queue has filled it, arrivals repeat the departures' waves five trips later."""
    random = np.random.default_rng(seed)
    time = np.arange(hours * HOUR)
    demand = np.cumsum(random.poisson(1.5, len(time)))
    waves = np.interp(time, np.arange(0, len(time), 150), random.uniform(0.2, 2.0, len(time) // 150))
    came, gone = np.zeros((2, len(time)))
    for now in time[1:]:
        passing = random.poisson(waves[now]) if now > jam_from else 50
        gone[now] = min(gone[now - 1] + passing, came[max(now - 2 * FREE, 0)])
        came[now] = min(demand[now], gone[max(now - 10 * FREE, 0)] + 1.6 * 12 * FREE // 1)
    ranks = np.arange(1, gone[-1])
    return came.searchsorted(ranks) * 1.0, gone.searchsorted(ranks) * 1.0


def test_a_queue_s_backward_waves_are_not_swapped_ends():
    entry, leave = stop_and_go(0, hours=10, jam_from=3 * HOUR)
    found = replay(counted(entry, leave, 60))[1]
    assert not codes(found) & {"swapped_ends", "clock_offset"}
    assert found.congested
    assert found.quantiles[0].value == pytest.approx(np.median(leave - entry), rel=0.3)
    never_free = replay(counted(entry, leave, 60, start=4 * HOUR))[1]
    assert (never_free.status, codes(never_free), never_free.recent.value) == ("unidentified", {"standing_queue"}, None)


def test_a_ramp_that_gets_busier_is_no_jam():
    random = np.random.default_rng(6)
    entry, leave = road(6, 12 * HOUR, median=FREE)
    stays = random.random(len(entry)) > np.interp(entry, [5 * HOUR, 6 * HOUR], [0.1, 0.3])
    series, last = replay(binned(entry, leave[stays]), every=900)
    assert sum(each.congested is True for each in series) <= 3  # of 48, while the echo wins back
    assert last.quantiles[1].value == pytest.approx(np.quantile(leave - entry, 0.95), rel=0.1)


@pytest.mark.parametrize("seed", [0, 1, 2, 3])
def test_a_ramp_that_opens_on_a_link_that_had_none_is_soon_no_jam(seed):
    random = np.random.default_rng(seed)
    entry = poisson(random, 0.3, 8 * HOUR)
    leave = entry + 70 * random.lognormal(0, 0.08, len(entry))
    stays = (entry < 5 * HOUR) | (random.random(len(entry)) > 0.2)
    series, _ = replay(binned(entry, leave[stays], width=60), every=600)
    later = [each for each in series if each.end > 5.5 * HOUR]
    assert not any(each.congested for each in later)
    assert all(holds(each.recent, 70) for each in later)


def test_recent_allows_for_the_bins_when_a_trip_is_about_as_long_as_one():
    """The far end's minutes really begin 12 s later than its stamps say."""
    entry, leave = road(0, 6 * HOUR, median=60)
    series, _ = replay(binned(entry, leave - 12, width=60), every=1800)
    assert all(holds(each.recent, 60) for each in series[3:])


def test_unrelated_ends_have_no_recent_figure():
    series, _ = replay(binned(road(7, 8 * HOUR)[0], road(8, 8 * HOUR)[1]), every=900)
    assert {(each.recent.value, each.inside.value, each.congested) for each in series} == {(None, None, None)}


def test_trusted_pairs_give_the_recent_trips_themselves():
    entry = poisson(np.random.default_rng(9), 0.05, 8 * HOUR)
    leave = entry + np.where(entry < 4 * HOUR, 0.01, 0.03)
    series, _ = replay(single_events(entry, leave), every=HOUR)
    assert [each.recent.value for each in series] == pytest.approx(recent_truth(entry, leave, series, HOUR), rel=0.05)
    assert {(each.inside.value, each.congested) for each in series} == {(0, False)}


def test_recent_covers_a_span_longer_than_the_held_steps():
    entry, leave = incident(10, hours=25)
    series, _ = replay(counted(entry, leave), every=24 * HOUR)
    assert series[0].recent.value == pytest.approx(recent_truth(entry, leave, series, 24 * HOUR)[0], rel=0.04)


def test_a_port_that_sends_at_its_full_rate_is_not_a_stuck_detector():
    entry, leave = overloaded_port(2, seconds=30)
    found = replay(binned(entry * 1000, leave[leave > 0] * 1000, width=2))[1]
    assert "stuck_detector" not in codes(found)
    assert found.mean.value == pytest.approx(1000 * np.nanmean(leave - entry), rel=0.15)


def commuter_road(seed, trip, ramps, later):
    """Traffic grows fourteenfold at dawn. The share `ramps` turns off, and as many join, but `later` by some hours."""
    random = np.random.default_rng(seed)

    def traffic(share, delay):
        times = poisson(random, 1.4 * share, 11 * HOUR)
        return times[random.random(len(times)) < np.interp(times / HOUR - delay, [0, 4.5, 6.5], [0.035, 0.07, 1])]

    through = traffic(1 - ramps, 0)
    leave = through + trip * random.lognormal(0, 0.12, len(through))
    ends = np.r_[through, traffic(ramps, 0)], np.r_[leave[leave < 11 * HOUR], traffic(ramps, later)]
    return binned(*map(np.sort, ends), width=60)


@pytest.mark.parametrize("seed", [0, 1])
def test_an_on_ramp_that_peaks_later_than_the_off_ramp_is_no_tail_of_slow_trips(seed):
    series, last = replay(commuter_road(seed, 120, ramps=0.4, later=2), every=1800)
    assert all(holds(each.recent, 120) for each in series[8:])
    assert holds(last.mean, 120)


def test_busy_ramps_do_not_tip_a_trip_that_is_shorter_than_a_bin():
    finals = [replay(commuter_road(seed, 45, ramps=0.25, later=1))[1] for seed in range(6)]
    assert np.mean([abs(each.recent.value / 45 - 1) for each in finals]) < 0.08


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_queue_that_grows_no_faster_than_ramps_drift_shows_by_the_lost_echo(seed):
    """For three hours, a bottleneck passes 3% less than comes. Then it passes half as much again."""
    random = np.random.default_rng(seed)
    entry = poisson(random, 0.8, 12 * HOUR)
    reach = entry + 120 * random.lognormal(0, 0.1, len(entry))
    leave = through_a_bottleneck(
        reach, lambda time: np.interp(time / HOUR, [6, 6.1, 9, 9.1, 10], [9, 0.775, 0.775, 1.2, 9])
    )
    turning_off = poisson(random, 0.3, 12 * HOUR)
    series, last = replay(binned(np.sort(np.r_[entry, turning_off]), np.sort(leave[leave < 12 * HOUR]), 30), every=1800)
    queued = [each for each in series if 8 * HOUR <= each.end <= 9 * HOUR]
    assert all(each.congested for each in queued)
    assert all(map(holds, [each.recent for each in queued], recent_truth(entry, leave, queued, 1800)))
    assert last.mean.value == pytest.approx(np.mean(leave - entry), rel=0.2)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_more_arrivals_with_the_same_departures_may_be_bound_for_an_off_ramp(seed):
    random = np.random.default_rng(seed)
    entry, leave = road(seed, 7 * HOUR, rate=0.1, median=150)
    turning_off = np.r_[poisson(random, 0.01, 7 * HOUR), poisson(random, 0.1, 7 * HOUR, 6 * HOUR)]
    series, _ = replay(binned(np.sort(np.r_[entry[entry > 0], turning_off]), np.sort(leave[leave > 0]), 60), every=600)
    assert all(holds(each.recent, 150) for each in series if 5 * HOUR < each.end < 7 * HOUR)


def test_a_million_counts_in_each_bin_still_flow_freely():
    arrivals = np.random.default_rng(2).poisson(1_000_000, 3000)
    counts = np.column_stack([arrivals, np.roll(arrivals, 1)]).ravel()
    log = {"time": 30 * np.arange(3000).repeat(2), "kind": ["arrival", "departure"] * 3000, "count": counts}
    series, _ = replay(log | {"interval": 30}, every=2 * HOUR)
    assert all(holds(each.recent, 30) and each.congested is False for each in series[1:])
    assert max(each.recent.high for each in series[1:]) < 45
