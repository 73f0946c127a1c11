import json
import math

import numpy as np
import pytest
from scipy import special

from streaming.errors import SojournError
from streaming.kernel import (
    ConstantRate,
    ExponentialRate,
    PowerRate,
    cdf_tuning,
    cdf_weight,
    log_moment_generating_function,
    mean_occupancy,
    mean_tuning,
    occupancy_covariance,
)
from streaming.kernel.accumulator import Family
from streaming.kernel.model import model_covariance
from streaming.kernel.rate_spec import parse_rate
from streaming.kernel.service import parse_service
from streaming.simulate import simulate
from tests.kernel.support import EXPONENTIAL

RUNS = 30_000


def exponential(x):
    return np.exp(-x)


def test_occupancy_and_covariance_match_closed_forms():
    assert mean_occupancy(PowerRate(10), exponential, 3) == pytest.approx(10 * (2 + math.exp(-3)))
    expected = 10 * (1 - math.exp(-1)) * math.exp(-2)
    assert occupancy_covariance(ConstantRate(10), exponential, 3, 1) == pytest.approx(expected)


@pytest.mark.parametrize(("rate", "service"), [("cosine:2", "gamma:2,sd=1"), ("onoff:3,low=1", "uniform:1.5")])
def test_theorem_1_agrees_with_simulation(rate, service):
    times, thetas = (1.0, 1.5, 2.6, 3.2), (0.3, -0.5, 0.25, -0.3)
    trips = simulate(rate, service, 4, replications=RUNS, seed=1)
    inside = np.array([np.bincount(trips.run, (trips.entry <= t) & (trips.exit > t), RUNS) for t in times])
    sample, model = np.exp(thetas @ inside), (parse_rate(rate), parse_service(service).survival)
    error = sample.std() / sample.mean() / math.sqrt(RUNS)
    assert log_moment_generating_function(*model, times, thetas) == pytest.approx(
        math.log(sample.mean()), abs=3 * error
    )
    covariance = [[occupancy_covariance(*model, s, t) for s in times] for t in times]
    assert covariance == pytest.approx(np.cov(inside), abs=0.12)


def test_the_models_covariance_of_estimates_agrees_with_simulation():
    rate, service = parse_rate("cosine:2"), parse_service("gamma:1,sd=0.5")
    family = Family(cdf_weight(rate, 0.2, 2), np.array([0.8, 1.0, 2.0]))
    trips = simulate(rate, service, 4, replications=RUNS, seed=2)
    added = family.antiderivatives(np.minimum(trips.exit, 4)) - family.antiderivatives(trips.entry)
    sample = np.cov([np.bincount(trips.run, row, RUNS) for row in added])
    model = model_covariance(lambda time: family.responses(time, 4), rate, service.survival, 4, 0.2)
    assert model == pytest.approx(sample, abs=0.03 * sample.max())


@pytest.mark.parametrize(
    ("rate", "kappa", "power"),
    [(ConstantRate(10), 1, 7), (PowerRate(10), 1.5, 9), (ExponentialRate(10, 0.5), 2 * math.exp(1.5), 7)],
)
def test_theorem_2(rate, kappa, power):
    tuning, ratio = cdf_tuning(rate, 200, 1.5, beta=2, holder=3, moment=2), 2 * kappa / (10 * 200)
    assert tuning.parameter == pytest.approx((ratio / 9) ** (1 / power))
    assert tuning.risk == pytest.approx(3 ** ((power - 4) / power) * ratio ** (2 / power))


def test_theorem_3s_cutoff_balances_bias_and_variance_and_its_risk_falls():
    rate = ExponentialRate(1, 0.5)
    tuning = mean_tuning(rate, 1e200, moment=2)
    b = tuning.parameter
    assert 2 * 0.5 * b * math.exp(b + 1 / 4) / 1e200 == pytest.approx((2 / b) ** 2, rel=0.15)
    assert tuning.risk == pytest.approx(2 / b / 2, rel=0.05)
    with pytest.raises(SojournError, match="asymptotic"):
        mean_tuning(rate, 0.1, moment=2)


def test_theorem_4():
    tuning = mean_tuning(PowerRate(10), 400, moment=2)
    assert (tuning.parameter, tuning.risk) == pytest.approx((20, 2 ** (2 / 3) * 4000 ** (-1 / 3)))


def test_the_planned_windows_give_the_accuracy(sojourn):
    options = ["--rate", "constant:10", "--window", 12, "--service", EXPONENTIAL, "--at", 1, "--accuracy", 0.05]
    plan = json.loads(sojourn("plan", *options, "--json").out)
    [point], mean, repeats = plan["cdf"], plan["mean"], 300

    def errors(need, integral, truth):
        trips = simulate("constant:10", EXPONENTIAL, 12, replications=repeats * need["windows"], seed=3)
        added = (integral(trips.entry) - integral(np.minimum(trips.exit, 12))) / 10
        return np.bincount(trips.run // need["windows"], added) / need["windows"] - truth

    h, b = point["parameter"], mean["parameter"]
    at_point = errors(point, lambda t: np.exp(-(((t - 1) / h) ** 2) / 2) / (h * math.sqrt(2 * math.pi)), math.exp(-1))
    of_mean = errors(mean, lambda t: special.ndtr((b - t) / min(b / 10, (12 - b) / 4.5)), 1)
    assert 0.035 < np.sqrt(np.mean(at_point**2)) < 0.055
    assert 0.042 < np.sqrt(np.mean(of_mean**2)) < 0.055
    assert f"--bandwidth {h:.3g}" in sojourn("plan", *options).out


def test_a_plan_says_when_no_number_of_windows_will_do(sojourn):
    outcome = sojourn("plan", "--rate", "constant:10", "--window", 2, "--service", EXPONENTIAL)
    assert (outcome.status, "more windows would not do" in outcome.out) == (0, True)


@pytest.mark.parametrize(
    "rate",
    [lambda u: f"constant:{10 / u}", lambda u: f"linear:{10 / u**2}", lambda u: f"exponential:{5 / u},theta={0.6 / u}"],
)
def test_a_plan_is_the_same_in_any_unit_of_time(sojourn, rate):
    def plan(unit):
        options = ["--rate", rate(unit), "--window", 12 * unit, "--service", f"exponential:{unit}", "--at", unit]
        found = json.loads(sojourn("plan", *options, "--accuracy", 0.05, "--json").out)
        return [(need["windows"], need["theorem"] / unit) for need in (*found["cdf"], found["mean"])]

    assert np.array([plan(0.001), plan(3600)]) == pytest.approx(np.array([plan(1)] * 2), rel=1e-3)


def test_a_plan_in_milliseconds_gives_theorem_4s_cutoff_in_milliseconds(sojourn):
    options = ["--rate", "constant:10000", "--window", "10ms", "--service", "exponential:1ms"]
    mean = json.loads(sojourn("plan", *options, "--json").out)["mean"]
    assert mean["theorem"] == pytest.approx(1e-3 * math.sqrt(2 * 10 * mean["windows"]), rel=1e-3)
    assert "ms, which needs a longer window" in sojourn("plan", *options).out
