"""The paper's theorems as functions. `survival` is 1 − G, as a function of an array of durations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streaming.kernel.rates import Growth, Rate
from streaming.kernel.service import Survival
from streaming.kernel.spec import require

_STEPS = 20_000


@dataclass(frozen=True, slots=True)
class Tuning:
    """A theorem's parameter, and the rate φ_n at which the root mean squared error falls with it.

    The theorems bound the error by a multiple of φ_n, and do not give the multiple.
    """

    parameter: float
    risk: float


def mean_occupancy(rate: Rate, survival: Survival, time: float, youngest: float = 0, oldest: float = math.inf) -> float:
    """H(t) = ∫(1 − G(u))·λ(t − u)du, or H_{a,b}(t), which counts only those whose age u lies between two bounds.

    >>> from streaming.kernel import ConstantRate
    >>> round(mean_occupancy(ConstantRate(10), lambda x: np.exp(-x), 1.0), 4)
    6.3212
    """
    oldest = min(oldest, time)
    if oldest <= youngest:
        return 0.0
    # Summing against the rate's own integral keeps its jumps exact. The steps are shortest where 1 − G is largest.
    ages = youngest + (oldest - youngest) * np.linspace(0, 1, _STEPS + 1) ** 2
    arrivals = -np.diff(rate.cumulative(np.maximum(time - ages, 0)))
    return float(survival((ages[:-1] + ages[1:]) / 2) @ arrivals)


def occupancy_covariance(rate: Rate, survival: Survival, first: float, second: float) -> float:
    """cov[X(s), X(t)]: the number expected to be inside at both times (Corollary 1)."""
    return mean_occupancy(rate, survival, max(first, second), youngest=abs(second - first))


def log_moment_generating_function(
    rate: Rate, survival: Survival, times: Sequence[float], thetas: Sequence[float]
) -> float:
    """ln E exp Σ θᵢ·X(tᵢ), for rising times (Theorem 1)."""
    require(len(times) == len(thetas), "give one theta for each time")
    require(bool((np.diff(times) > 0).all()), "the times must rise")
    total = 0.0
    for k, time in enumerate(times):
        inside = mean_occupancy(rate, survival, time)
        for j in range(k):
            # Those still inside who came between the two times before tⱼ and tⱼ itself have been counted since tⱼ.
            oldest = time - times[j - 1] if j else math.inf
            inside += math.expm1(sum(thetas[j:k])) * mean_occupancy(rate, survival, time, time - times[j], oldest)
        total += math.expm1(thetas[k]) * inside
    return total


def cdf_tuning(
    rate: Rate, windows: float, x: float, *, beta: float, holder: float, moment: float, unit: float = 1.0
) -> Tuning:
    """Theorem 2's bandwidth h* for G(x), whose error falls as n^(−β/(2β + 2γ + 1)).

    G has smoothness `beta` near x with the Hölder constant `holder` (A), and `moment` (M) bounds its first two moments.
    The theorem takes durations to be of the order of 1, so `unit` should be a typical duration, in seconds. A and M are
    in that unit. The rate, x and h* are in seconds.
    """
    scale, a1, a2, p = _growth_in(unit, rate)
    sigma = rate.abscissa * unit
    kappa = math.exp(2 * sigma * x / unit) / sigma if sigma else a1 + a2 * (x / unit) ** p
    bandwidth = (moment * kappa / (holder**2 * scale * windows)) ** (1 / (2 * beta + 2 * rate.gamma + 1))
    return Tuning(bandwidth * unit, holder * bandwidth**beta)


def mean_tuning(rate: Rate, windows: float, *, moment: float, unit: float = 1.0) -> Tuning:
    """The cut-off b* for the mean: Theorem 3's if the rate grows exponentially, and otherwise Theorem 4's.

    `moment` is in units of `unit` seconds, as for `cdf_tuning`. Both b* and its risk are in seconds.
    """
    scale, _, _, p = _growth_in(unit, rate)
    sigma, information = rate.abscissa * unit, moment * scale * windows
    if not sigma:
        cutoff = information ** (1 / (p + 2))
        return Tuning(cutoff * unit, moment / cutoff * unit)
    logarithm = math.log(information / sigma ** (2 * rate.gamma - 1))
    cutoff = (logarithm - 3 * math.log(logarithm / (2 * sigma))) / (2 * sigma) - 1 / 4 if logarithm > 0 else 0.0
    require(cutoff > 1 / 4, "Theorem 3 is asymptotic, and gives no cut-off for so few windows")
    return Tuning(cutoff * unit, moment * sigma / logarithm * unit)


def _growth_in(unit: float, rate: Rate) -> Growth:
    """Assumption 1's constants with time in units of `unit` seconds. The larger of a₁ and a₂ stays as it was."""
    scale, a1, a2, p = rate.growth
    excess = max(a1, a2 * unit**p) / max(a1, a2)
    return Growth(scale * unit * excess, a1 / excess, a2 * unit**p / excess, p)
