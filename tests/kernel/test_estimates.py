"""Accuracy, intervals and guards, against simulated links whose truth is known."""

import math
from dataclasses import replace

import numpy as np
import pytest

from streaming import Settings, SojournError, Tracker
from streaming.kernel import CustomRate
from streaming.simulate import simulate
from tests.kernel.support import EXPONENTIAL, codes, estimate, estimate_simulated

POINTS = (0.5, 1, 1.5, 2, 2.5, 3, 3.5)
TRUTH = 1 - np.exp(-np.array(POINTS))


def holds(interval, truth):
    return interval.low <= truth <= (math.inf if interval.high is None else interval.high)


def test_case_1a_beats_the_paper_and_its_intervals_cover():
    results = [
        estimate_simulated("cosine:10", 10, 200, seed=seed, at=POINTS, h_min=0.025, alpha=0.25) for seed in range(8)
    ]
    assert {(result.status, *codes(result)) for result in results} == {("ok",)}
    raw = np.array([[point.raw for point in result.cdf] for result in results])
    assert np.sqrt(np.mean((raw - TRUTH) ** 2)) < 0.024
    assert np.mean([list(map(holds, result.cdf, TRUTH)) for result in results]) >= 0.9
    assert np.mean([holds(q, -math.log(1 - q.p)) for result in results for q in result.quantiles]) >= 0.9
    assert sum(holds(result.mean, 1) for result in results) >= 7


def test_case_1b_beats_the_paper():
    results = [estimate_simulated("linear:10", 6, 400, seed=seed, at=(1,), h_min=0.05, alpha=0.15) for seed in range(3)]
    assert {(result.status, *codes(result)) for result in results} == {("ok",)}
    assert np.sqrt(np.mean([(result.cdf[0].value - TRUTH[1]) ** 2 for result in results])) < 0.1


@pytest.mark.parametrize(("rate", "service"), [("sine:1", EXPONENTIAL), ("onoff:1", "uniform:1")])
def test_cases_2a_and_2b_give_the_mean_from_one_window_or_many(rate, service):
    single, many = (estimate_simulated(rate, 30, windows, service, mean_cutoff=25) for windows in (1, 300))
    assert (single.status, codes(single), many.status, codes(many)) == ("mean_only", ["few_windows"], "ok", [])
    assert holds(single.mean, 1)
    assert many.mean.value == pytest.approx(1, abs=0.12)


def test_one_window_in_heavy_traffic_has_intervals_from_the_model():
    results = [estimate_simulated("constant:3000", 10, None, seed=seed, at=POINTS) for seed in range(20)]
    assert {(result.status, result.windows) for result in results} == {("ok", 1)}
    assert np.mean([list(map(holds, result.cdf, TRUTH)) for result in results]) >= 0.9
    assert np.median([point.high - point.low for result in results for point in result.cdf]) < 0.15
    assert sum(holds(result.mean, 1) for result in results) >= 17


@pytest.mark.parametrize(
    ("rate", "options"),
    [
        ("constant:300,delay=2", {}),
        ("onoff:300,low=100", {}),
        ("power:300,exponent=0.5", {}),
        ("exponential:300,theta=0.1", {}),
        ("steps:0=400,3=100,6=200", {}),
        (CustomRate(lambda z: 500 / (z + 0.2)), {}),
        ("constant:1000", {"kernel": "compact", "mean_kernel": "bump"}),
        ("cosine:300", {"flaws": {"interval": 0.1}}),
    ],
    ids=str,
)
def test_every_rate_finds_the_distribution(rate, options):
    result = estimate_simulated(rate, 12, 40, at=POINTS, **options)
    assert (result.status, codes(result)) == ("ok", [])
    assert [point.value for point in result.cdf] == pytest.approx(TRUTH, abs=0.05)
    assert result.mean.value == pytest.approx(1, abs=0.05)
    curve = result.curve
    assert all((np.diff(y) >= 0).all() and y[0] >= 0 and y[-1] <= 1 for y in (curve.low, curve.value, curve.high))
    assert (curve.low <= curve.value + 1e-12).all()
    assert (curve.value <= curve.high + 1e-12).all()


@pytest.mark.parametrize("rate", ["cosine:10", "onoff:20"])
def test_the_observed_rate_needs_no_formula(rate):
    events = simulate(rate, EXPONENTIAL, 10, replications=200, seed=1).events
    result = estimate(events, rate="observed", window=10, at=POINTS)
    assert result.status == "ok"
    assert [point.value for point in result.cdf] == pytest.approx(TRUTH, abs=0.03)
    assert holds(result.mean, 1)


@pytest.mark.parametrize("unit", [1e-6, 60.0, 86400.0])
def test_any_unit_of_time_will_do(unit):
    rate = f"sine:{200 / unit},period={5 * unit}"
    result = estimate_simulated(rate, 8 * unit, 20, f"lognormal:{unit},sd={unit / 4}")
    assert result.quantiles[1].value == pytest.approx(0.970 * unit, rel=0.03)
    assert result.mean.value == pytest.approx(unit, rel=0.03)


def assert_declined(result, code):
    assert (result.status, codes(result)[0], result.mean.value) == ("unidentified", code, None)
    assert "--method spectral" in result.warnings[0].message
    assert all(quantile.value is None for quantile in result.quantiles)


@pytest.mark.parametrize(
    ("rate", "windows", "flaws", "given", "code"),
    [
        ("constant:10", 50, {"warm_up": 20}, "constant:10", "not_empty"),
        ("constant:1000", 1, {"warm_up": 20}, "constant:1000", "not_empty"),
        ("constant:10", 50, {"warm_up": 20}, "observed", "not_empty"),
        ("cosine:10", 200, {"missed": (0, 0.05)}, "cosine:10", "count_drift"),
        ("constant:10", 200, {"missed": (0.05, 0)}, "observed", "count_drift"),
        ("constant:10", 100, {}, "constant:11", "rate_mismatch"),
        ("onoff:20", 20, {}, "constant:10", "rate_mismatch"),
        ("linear:10", 20, {}, "observed", "rate_zeros"),
    ],
)
def test_a_broken_assumption_is_named(rate, windows, flaws, given, code):
    events = simulate(rate, EXPONENTIAL, 10, replications=windows, seed=1, **flaws).events
    assert_declined(estimate(events, rate=given, window=10), code)


@pytest.mark.parametrize(
    ("rate", "window", "missed", "code"),
    [
        ("constant:10", 10, (0, 0), "not_empty"),
        ("cosine:10,period=6", 6, (0, 0), "not_empty"),
        ("onoff:10,period=20", 20, (0, 0.03), "count_drift"),
        ("onoff:10,period=20", 20, (0.03, 0.03), "count_drift"),
    ],
)
def test_a_broken_assumption_on_one_clock_is_named(rate, window, missed, code):
    events = simulate(rate, "uniform:1", 100 * window, seed=1, missed=missed).events
    assert_declined(estimate(events, rate=rate, window=window), code)


def balance_check(windows, missed, seed):
    events = simulate("onoff:50,period=20", EXPONENTIAL, 20 * windows, missed=missed, seed=seed).events
    result = estimate(events, rate="onoff:50,period=20", window=20)
    return next(check for check in result.checks if check.name == "window_balance")


@pytest.mark.parametrize("windows", [5, 9])
def test_missed_departures_unbalance_a_few_windows(windows):
    assert not balance_check(windows, (0, 0.2), seed=1).passed


@pytest.mark.parametrize("windows", [2, 3, 9])
def test_a_few_windows_are_not_unbalanced_by_chance(windows):
    assert all(balance_check(windows, (0.02, 0.02), seed).passed for seed in range(5))


def test_trips_that_outlast_the_window_are_declined():
    assert_declined(estimate_simulated("constant:10", 10, 50, "fixed:20"), "window_too_short")


def test_the_mean_is_withheld_while_the_tail_still_adds_to_it():
    result = estimate_simulated("constant:200", 4, 50, at=(1, 5))
    assert (result.status, result.mean.value, codes(result)) == ("ok", None, ["window_too_short"])
    assert holds(result.cdf[0], TRUTH[1])
    assert (result.cdf[1].value, result.cdf[1].raw) == (None, None)


def test_a_cutoff_inside_the_distribution_is_warned_of():
    result = estimate_simulated("constant:200", 10, 30, mean_cutoff=1)
    assert (result.mean.value, codes(result)) == (pytest.approx(TRUTH[1], abs=0.02), ["cutoff_too_short"])


def test_bins_or_a_clock_coarser_than_the_trips_give_only_the_mean():
    binned = estimate_simulated("constant:10", 300, 20, flaws={"interval": 10})
    events = simulate("constant:10", EXPONENTIAL, 300, replications=20, seed=1).events
    rounded = estimate(replace(events, time=events.time // 10**10 * 10**10), rate="constant:10", window=290)
    for result in (binned, rounded):
        assert (result.status, codes(result)) == ("mean_only", ["coarse_bins"])
        assert holds(result.mean, 1)


def test_trips_far_shorter_than_the_window_need_a_max_delay():
    without, given = (estimate_simulated("constant:100", 400, 20, max_delay=bound) for bound in (None, 6))
    assert (without.status, codes(without), given.status) == ("mean_only", ["wide_bandwidth"], "ok")
    assert holds(given.quantiles[1], math.log(2))


@pytest.mark.parametrize("rate", ["constant:2", "observed"])
def test_a_few_arrivals_are_only_warming_up(rate):
    events = simulate("constant:2", EXPONENTIAL, 10, replications=2).events
    assert estimate(events, rate=rate, window=10).status == "warming_up"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rate": "wave:1"}, "choose one of constant, linear"),
        ({"rate": "constant"}, "needs a value for scale"),
        ({"rate": "constant:-1"}, "must be above 0"),
        ({"rate": "constant:nan"}, "not a number"),
        ({"rate": "sine:1,phase=2"}, "not one of its parameters"),
        ({"rate": "sine:1,amplitude=2"}, "from -1 to 1"),
        ({"rate": "steps:1=2,0=3"}, "times must rise"),
        ({"rate": "steps:0=1,1=10"}, "zeros in the right half-plane"),
        ({"rate": "onoff:1,low=2"}, "zeros in the right half-plane"),
        ({"rate": "constant:1,delay=10"}, "window ends before"),
        ({"rate": "exponential:1,theta=100"}, "more arrivals"),
        ({"rate": "linear:1", "kernel": "compact:1,smoothness=3"}, "smoothness must be above 3"),
        ({"rate": "linear:1", "mean_kernel": "limit"}, "serves only the constant rate"),
        ({"mean_cutoff": 10}, "must leave room"),
        ({"bandwidth": 5}, "too wide"),
        ({"bandwidth": 1e-4}, "the limit is 4,096"),
        ({"alpha": 0.01}, "the limit is 48"),
        ({"alpha": 0.1, "at": np.linspace(0.1, 5, 60)}, "points × bandwidths is limited to 2,560"),
    ],
)
def test_bad_settings_are_refused_at_once(options, message):
    with pytest.raises(SojournError, match=message):
        Tracker(Settings(**{"rate": "constant:1", "window": 10, **options}))
