"""Simple fits at a bound on the delay, and the search for that bound where none is given."""

from dataclasses import dataclass, replace

import numpy as np

from streaming.decision import thresholds
from streaming.spectral.band import CENTRES, EDGES, make_band
from streaming.spectral.fit import PosteriorMode, fit_simple
from streaming.spectral.running import REACH
from streaming.spectral.search import SEARCH_SPAN, Resolution, find_traces, round_lags

_TRIES = 4  # moves of the bound while following one trace
_FEWEST_LAGS = 4


@dataclass(frozen=True, eq=False)
class BoundedFit:
    resolution: Resolution
    mode: PosteriorMode
    evidence: float  # log Bayes factor for trips from the arrival end to the departure end

    @property
    def bound(self) -> float:
        return self.mode.band.lags * self.resolution.width


def given_bound(resolution: Resolution, bound: float) -> BoundedFit:
    """The fit at this bound in seconds, or as near to it as the resolution's bins allow."""
    return _fit(resolution, int(np.clip(np.ceil(bound / resolution.width - 1e-9), _FEWEST_LAGS, REACH)))


def search_bound(resolutions: list[Resolution], hint: float | None = None) -> BoundedFit:
    """Follow the traces, strongest first, until one is clear and accounts for most of the traffic.

    `hint` is a bound to try last.
    """
    made: dict[tuple[Resolution, int], BoundedFit] = {}
    found = []
    for bound in [trace.bound for trace in find_traces(resolutions)] + ([hint] if hint else []):
        candidate = _follow(resolutions, bound, made)
        found.append(replace(candidate, evidence=candidate.evidence - thresholds.SEARCH_PRICE))
        if found[-1].evidence > thresholds.DECISIVE_EVIDENCE and _explains_most(found[-1]):
            break
    return max(found, key=lambda one: (_explains_most(one), one.evidence))


def _explains_most(fit: BoundedFit) -> bool:
    return fit.evidence >= thresholds.CLEAR_EVIDENCE and fit.mode.share > thresholds.MOST_TRAFFIC


def _fit(resolution: Resolution, lags: int) -> BoundedFit:
    mode, evidence = fit_simple(make_band(resolution.spectra, lags, resolution.skew))
    if mode.share < thresholds.LEAST_SHARE or _like_the_clock(mode):  # however strong, that trace need not be of trips
        evidence = min(evidence, thresholds.NO_EVIDENCE)
    return BoundedFit(resolution, mode, evidence)


def _like_the_clock(mode: PosteriorMode) -> bool:
    """Whether the fit is what ends leave that stamp their counts in shared batches, one of them a little late."""
    is_near_zero = mode.point.mass[CENTRES * mode.band.lags < thresholds.CLOCK_BINS].sum() > 0.5
    has_clock = mode.point.clock.mean() > thresholds.SOME_CLOCK
    return bool(is_near_zero and has_clock and mode.share < thresholds.MOST_TRAFFIC)


def _place(resolutions: list[Resolution], bound: float) -> tuple[Resolution, int]:
    """The finest resolution that reaches the bound, and the bound in its bins."""
    resolution = next((resolution for resolution in resolutions if bound <= REACH * resolution.width), resolutions[-1])
    return resolution, round_lags(min(bound / resolution.width, resolution.spectra.span / SEARCH_SPAN))


def _follow(resolutions: list[Resolution], bound: float, made: dict[tuple[Resolution, int], BoundedFit]) -> BoundedFit:
    """Move the bound until the fit lies well within it."""
    least, most = thresholds.NEAR_ENOUGH
    for _ in range(_TRIES):
        resolution, lags = _place(resolutions, bound)
        if (resolution, lags) in made:
            break
        candidate = made[resolution, lags] = _fit(resolution, lags)
        median, tail = candidate.bound * np.interp([0.5, 0.95], np.r_[0, candidate.mode.point.mass.cumsum()], EDGES)
        bound = max(thresholds.ROOM_OVER_MEDIAN * median, thresholds.ROOM_OVER_TAIL * tail)
        if least < bound / candidate.bound < most or candidate.evidence <= thresholds.NO_EVIDENCE:
            break
    return made[resolution, lags]
