"""Finding the most probable distribution, and the evidence that there is one."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from streaming.common.arrays import Floats
from streaming.spectral.band import FrequencyBand
from streaming.spectral.likelihood import CLOCK, FIRST_HUMP, FLOOR, LOCATION, LOG_SCALE, THROUGH, Likelihood, ModelPoint
from streaming.spectral.prior import Prior, make_prior
from streaming.spectral.search import Hump, best_humps, coherence
from streaming.spectral.shape import BENDS, NO_BENDS, bends_for

_STARTS = 3  # the likelihood has local optima
_FAINT = 5  # a score in the scan
_STRONG = 50  # a log likelihood ratio against unrelated ends: ten standard errors
_MOST_HUMPS = 2  # beside the main one
_HUMP_SCORE, _HUMP_EVIDENCE = 2.5, 2.0  # in the scan, to be tried; as a log Bayes factor, to be kept
_ALL_TRAFFIC = 0.9  # of the count at the busier end
_HOPELESS = 30  # a start that stays this far above the best so far, in log likelihood, is given up


@dataclass(frozen=True, eq=False)
class PosteriorMode:
    """A peak of the posterior, with Laplace's approximation around it."""

    band: FrequencyBand
    point: ModelPoint
    cost: float  # minus the log posterior
    curvature: Floats
    prior: Prior

    @property
    def share(self) -> float:
        """The trips that pass both ends, as a share of the count at the quieter end."""
        return float(self.point.through / min(1, self.band.ratio))

    @property
    def humps(self) -> int:
        """Beside the main one; for a fit without bends."""
        return (len(self.prior.mean) - FIRST_HUMP) // 3

    @cached_property
    def price(self) -> float:
        """The cost, plus Occam's charge for the parameters of the trips: minus the log of the marginal likelihood."""
        trips = np.ix_(*[[THROUGH, *range(LOCATION, len(self.prior.mean))]] * 2)
        return float(self.cost - np.linalg.slogdet(self.prior.precision[trips] @ self.covariance[trips])[1] / 2)

    @cached_property
    def covariance(self) -> Floats:
        return np.linalg.inv(self.curvature).astype(float, copy=False)


def fit_simple(band: FrequencyBand) -> tuple[PosteriorMode, float]:
    """The best distribution without bends, and the log Bayes factor for it against ends with no trips between them."""
    best, unrelated = _fit_from_scan(band)
    if not band.by_chance.all() and not _is_all_traffic(best) and unrelated - best.price > 0:
        # Without the slow swings, the scan may see only a sharp part of wide trips. They may still suggest a start.
        whole = _fit_from_scan(replace(band, by_chance=np.ones_like(band.by_chance)))[0]
        rival = _descend(Likelihood(band, NO_BENDS), whole.prior, whole.point.parameters, 0.1)
        best = rival if rival.price < best.price else best
    return best, unrelated - best.price


def _is_all_traffic(mode: PosteriorMode) -> bool:
    return mode.point.through / max(mode.band.ratio, 1) >= _ALL_TRAFFIC


def _fit_from_scan(band: FrequencyBand) -> tuple[PosteriorMode, float]:
    """The best mode, and the cost of ends with no trips between them."""
    likelihood, prior = Likelihood(band, NO_BENDS), make_prior(band)
    best: PosteriorMode | None = None
    humps = best_humps(band, coherence(band), _STARTS)
    if humps[0].score < _FAINT:  # the scan may have missed it, so start from the prior's own guess too
        humps.append(Hump(prior.mean[LOCATION], 0.3, 0))

    @cache
    def unrelated(mode: PosteriorMode) -> float:
        return _descend(likelihood, prior.without_trips(), mode.point.parameters, 0.1, mode.cost + 10 * _HOPELESS).cost

    for hump in humps:
        mode = _descend(likelihood, prior, _start(prior, hump, best), 0.1, best.cost + _HOPELESS if best else np.inf)
        best = mode if best is None or mode.cost < best.cost else best
        if _is_all_traffic(best) and unrelated(best) - best.cost > _STRONG:  # no traffic is left for a rival to explain
            break
    assert best is not None
    without_trips = unrelated(best)
    while best.humps < _MOST_HUMPS and (richer := _with_hump(likelihood, best)):
        best = richer
    return best, without_trips


def refine(simple: PosteriorMode) -> PosteriorMode:
    """Let the data bend a simple fit, as far as they give reason to."""
    band = simple.band
    if _is_all_traffic(simple):  # then no other traffic can imitate the slow swings, and they tell of the trips too
        band = replace(band, by_chance=np.ones_like(band.by_chance))
    likelihood = Likelihood(band, bends_for(simple.point.mass))
    prior = make_prior(simple.band, simple.humps, bending=True)
    first = _descend(likelihood, prior, np.r_[simple.point.parameters, np.zeros(BENDS)], 0.1)
    return _descend(likelihood, prior.scaled(first.point.parameters, first.covariance), first.point.parameters, 0.02)


def _with_hump(likelihood: Likelihood, mode: PosteriorMode) -> PosteriorMode | None:
    """The fit with one more hump, if what it leaves unexplained calls for one."""
    band, point = mode.band, mode.point
    unexplained = (band.cross - point.gain * band.arrivals) / np.sqrt(band.steady * point.noise + 1e-24)
    (hump,) = best_humps(band, unexplained, 1)
    if hump.score < _HUMP_SCORE:
        return None
    start = np.r_[point.parameters, -1.5, hump.log_median, np.log(max(hump.spread, 0.05))]
    start[THROUGH] += 0.5
    richer = _descend(likelihood, make_prior(band, mode.humps + 1), start, 0.1)
    return richer if richer.price < mode.price - _HUMP_EVIDENCE else None


def _start(prior: Prior, hump: Hump, earlier: PosteriorMode | None) -> Floats:
    start = prior.mean.copy()
    start[FLOOR], start[CLOCK.start + 1 : CLOCK.stop] = -2, 0.05
    if earlier:  # clock and noise depend little on the trips
        start[CLOCK.start : LOCATION] = earlier.point.parameters[CLOCK.start : LOCATION]
    start[[THROUGH, LOCATION, LOG_SCALE]] = 1, hump.log_median, np.log(max(hump.spread, 0.05))
    return start


def _descend(
    likelihood: Likelihood, prior: Prior, start: Floats, tolerance: float, rival: float = np.inf
) -> PosteriorMode:
    """Fisher scoring with Levenberg's damping, within the prior's bounds.

    It stops when a step gains less than `tolerance`, or when it has no hope of getting below `rival`.
    """
    point = likelihood.at(prior.within_bounds(start))
    cost, damping = point.cost + prior.cost(point.parameters), 0.01
    for _ in range(30):
        here = point.parameters
        gradient, information = likelihood.derivatives(point)
        gradient += prior.precision @ (here - prior.mean)
        curvature = information + prior.precision
        free = ~(((here <= prior.low) & (gradient >= 0)) | ((here >= prior.high) & (gradient <= 0)))
        system = curvature[free][:, free]
        diagonal, gain = system.diagonal().copy(), 0.0
        for _ in range(8):
            step = np.zeros(len(here))
            system.flat[:: len(system) + 1] = diagonal + damping * (0.1 * diagonal + 1)
            step[free] = np.linalg.solve(system, -gradient[free])
            trial = likelihood.at(prior.within_bounds(here + step))
            if (gain := cost - trial.cost - prior.cost(trial.parameters)) > 0:
                point, cost, damping = trial, cost - gain, damping / 5
                break
            damping = 6 * damping + 0.01
        if not gain > tolerance or cost - 10 * gain > rival:
            break
    return PosteriorMode(likelihood.band, point, cost, curvature, prior)
