from pathlib import Path

import numpy as np
import pytest

from tests.spectral.support import codes, covered, error, estimate, estimate_binned, poisson, road, within

DATA = Path(__file__).parents[2] / "replay_data"
HOURS = 3600


def recorded(name):
    entry, leaving = np.loadtxt(DATA / f"{name}_trips.csv.gz", delimiter=",", skiprows=1, unpack=True)
    return entry, leaving


def test_intervals_cover_and_are_no_wider_than_need_be():
    hits, half_widths, misses, means = [], [], [], []
    for seed in range(30):
        entry, leaving = road(seed)
        found = estimate(entry, leaving, HOURS, max_delay=120, at=(40,))
        hits += covered(found, leaving - entry)
        half_widths.append((found.quantiles[2].high - found.quantiles[2].low) / 2)
        misses.append(found.quantiles[2].value - 40)
        means.append(found.mean.low <= 40 * np.exp(0.15**2 / 2) <= found.mean.high)
        hits.append(found.cdf[0].low <= 0.5 <= found.cdf[0].high)
    assert np.mean(hits) >= 0.9
    assert np.mean(means) >= 0.85
    assert np.sqrt(np.mean(np.square(misses))) < 0.6
    assert np.mean(half_widths) < 4 * np.std(misses)


@pytest.mark.parametrize("unit", [1e-6, 1e-3, 1, 300])
def test_finds_the_time_scale_from_microseconds_to_hours(unit):
    entry, leaving = (unit * times for times in road(1, 4 * HOURS))
    assert error(estimate(entry, leaving, 4 * HOURS * unit), leaving - entry) < 0.02


def test_finds_trips_far_longer_than_the_time_between_vehicles():
    entry, leaving = road(2, 10 * HOURS, rate=10, median=400)
    assert error(estimate(entry, leaving, 10 * HOURS), leaving - entry) < 0.03


def test_finds_trips_far_shorter_than_it_despite_heavy_losses():
    entry, leaving = road(3, 2 * HOURS, median=0.05)
    passing = np.random.default_rng(3).random(len(entry)) < 0.6
    found = estimate(entry, leaving[passing], 2 * HOURS)
    assert error(found, leaving - entry) < 0.05
    assert found.through_share == pytest.approx(0.6, abs=0.05)


def test_ramps_and_missed_counts_leave_the_through_trips_and_their_share():
    random = np.random.default_rng(4)
    entry, leaving = road(4, 12 * HOURS)
    departures = np.r_[leaving[random.random(len(entry)) < 0.7], poisson(random, 0.1, 12 * HOURS)]
    found = estimate(entry[random.random(len(entry)) < 0.97], departures, 12 * HOURS, max_delay=150)
    assert error(found, leaving - entry) < 0.03
    assert found.through_share == pytest.approx(0.7, abs=0.06)


def test_a_shared_clock_is_not_taken_for_a_short_trip():
    entry, leaving = road(5, 12 * HOURS, median=90)
    flushes = poisson(np.random.default_rng(5), 1 / 4, 13 * HOURS, -1000)
    flushes = flushes[flushes % 300 > 20]
    stamped = [flushes[np.searchsorted(flushes, times)] for times in (entry, leaving)]
    assert error(estimate(*stamped, 12 * HOURS, max_delay=400), leaving - entry) < 0.06


def test_two_humps():
    random = np.random.default_rng(6)
    entry = poisson(random, 0.5, 8 * HOURS, -300)
    trips = np.where(
        random.random(len(entry)) < 0.6, random.normal(30, 2, len(entry)), random.normal(60, 4, len(entry))
    )
    found = estimate(entry, entry + trips, 8 * HOURS, at=(38, 50))
    assert error(found, trips) < 0.03
    assert [point.value for point in found.cdf] == pytest.approx([0.6, 0.6], abs=0.05)


def test_a_long_tail():
    random = np.random.default_rng(7)
    entry = poisson(random, 0.5, 24 * HOURS, -2000)
    trips = random.lognormal(np.log(30), 0.8, len(entry))
    assert error(estimate(entry, entry + trips, 24 * HOURS), trips) < 0.06


def test_platoons_released_by_a_signal():
    random = np.random.default_rng(8)
    entry = poisson(random, 1, 6 * HOURS, -600)
    entry = entry[entry % 90 < 30]
    trips = random.lognormal(np.log(50), 0.2, len(entry))
    assert error(estimate(entry, entry + trips, 6 * HOURS), trips) < 0.03


@pytest.mark.parametrize(("width", "late"), [(20, 0), (30, 0), (60, 0), (30, 11), (30, 21)])
def test_counts_in_bins_even_when_the_ends_report_out_of_step(width, late):
    entry, leaving = road(9, 24 * HOURS, median=150)
    assert error(estimate_binned(entry, leaving, 24 * HOURS, width, late), leaving - entry) < 0.025


def test_missing_rows_are_not_zeros():
    entry, leaving = road(10, 24 * HOURS, median=150)
    found = estimate_binned(entry, leaving, 24 * HOURS, 30, keep=lambda n: np.random.default_rng(0).random(n) > 0.03)
    assert error(found, leaving - entry) < 0.04


def test_an_outage_at_one_end_is_left_out():
    entry, leaving = road(11, 8 * HOURS)
    found = estimate(entry, leaving[(leaving < 2 * HOURS) | (leaving > 6 * HOURS)], 8 * HOURS)
    assert error(found, leaving - entry) < 0.02
    assert found.through_share > 0.95


def test_a_period_pools_the_same_hours_of_many_days():
    entry, leaving = road(12, 72 * HOURS, rate=0.2)
    rush = within(entry % (24 * HOURS), np.inf) // HOURS
    trips = (leaving - entry)[-len(rush) :] * np.where((rush >= 7) & (rush < 9), 2, 1)
    entry = entry[-len(rush) :]
    found = estimate(entry, entry + trips, 72 * HOURS, period="07:00-09:00")
    assert error(found, trips[(rush >= 7) & (rush < 9)]) < 0.04


@pytest.mark.parametrize(
    ("name", "settings", "most"),
    [
        ("freeway", {}, 0.08),
        ("freeway", {"starts_empty": True}, 0.025),
        ("flights", {}, 0.08),
        ("router", {}, 0.02),
        ("router", {"method": "fifo", "starts_empty": True}, 0.005),
    ],
)
def test_recorded_links(name, settings, most):
    entry, leaving = recorded(name)
    found = estimate(entry, leaving, **settings)
    assert error(found, leaving - entry) < most
    assert sum(covered(found, leaving - entry)) >= 4
    assert not codes(found)


def test_those_who_wait_at_a_red_light_are_not_taken_for_lost():
    random = np.random.default_rng(13)
    entry = poisson(random, 0.25, 6 * HOURS, -600)
    trips = random.normal(6, 0.7, len(entry)) + (random.random(len(entry)) < 0.5) * random.uniform(10, 60, len(entry))
    counted = random.random(len(entry)) < 0.95
    found = estimate(entry, (entry + trips)[counted], 6 * HOURS)
    assert found.mean.value == pytest.approx(trips.mean(), rel=0.15)
    bounded = estimate(entry, (entry + trips)[counted], 6 * HOURS, max_delay=10)
    assert bounded.mean.value == pytest.approx(trips.mean(), rel=0.15)
