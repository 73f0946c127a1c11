"""Simple fits at a bound on the delay, and the search for that bound where none is given."""

from dataclasses import dataclass, replace

import numpy as np

from streaming.decision.thresholds import CLEAR_EVIDENCE, LEAST_SHARE, MOST_TRAFFIC, SEARCH_PRICE
from streaming.distribution import LEVELS
from streaming.spectral.band import CENTRES, make_band
from streaming.spectral.fit import Mode, fit_simple
from streaming.spectral.intervals import sampled
from streaming.spectral.running import REACH
from streaming.spectral.search import SEARCH_SPAN, View, find_traces, in_step, round_lags

_NO_TRACE = -4.0
_DECISIVE = 20  # evidence that ends the search
_SOME_CLOCK, _CLOCK_BINS = 0.05, 4  # a shared clock's share of the power, and how far from lag 0 it may leave marks
_ROOM = 3.5  # bound over median, at the least, when the bound is found from the data
_TRIES = 4  # moves of the bound while following one trace
_FEWEST_LAGS = 4


@dataclass(frozen=True, eq=False)
class Candidate:
    view: View
    mode: Mode
    evidence: float  # log Bayes factor for trips from the arrival end to the departure end

    @property
    def bound(self) -> float:
        return self.mode.band.lags * self.view.width


def given_bound(view: View, bound: float) -> Candidate:
    """The fit at this bound in seconds, or as near to it as the view's bins allow."""
    return _fit(view, int(np.clip(np.ceil(bound / view.width - 1e-9), _FEWEST_LAGS, REACH)))


def search_bound(views: list[View], longest: float, hint: float | None = None) -> Candidate:
    """Follow the traces, strongest first, until one is clear and accounts for most of the traffic.

    No bound above `longest` seconds is tried. `hint` is a bound to try last.
    """
    if in_step(make_band(views[0].spectra, _FEWEST_LAGS, views[0].skew)):
        short = _fit(views[0], _FEWEST_LAGS)
        if sampled(short.mode, _FEWEST_LAGS).mean < 1:
            return short
    made: dict[tuple[View, int], Candidate] = {}
    found = []
    for bound in [trace.bound for trace in find_traces(views)] + ([hint] if hint else []):
        candidate = _follow(views, bound, longest, made)
        found.append(replace(candidate, evidence=candidate.evidence - SEARCH_PRICE))
        if found[-1].evidence > _DECISIVE and candidate.mode.share > MOST_TRAFFIC:
            break
    return max(found, key=lambda one: (one.evidence >= CLEAR_EVIDENCE and one.mode.share > MOST_TRAFFIC, one.evidence))


def _fit(view: View, lags: int) -> Candidate:
    mode, evidence = fit_simple(make_band(view.spectra, lags, view.skew))
    return Candidate(view, mode, evidence if _credible(mode) else min(evidence, _NO_TRACE))


def _credible(mode: Mode) -> bool:
    """False for the fits that something other than trips can produce, however strong their evidence."""
    near_zero = mode.point.mass[CENTRES * mode.band.lags < _CLOCK_BINS].sum() > 0.5
    like_the_clock = near_zero and mode.share < MOST_TRAFFIC and mode.point.clock.mean() > _SOME_CLOCK
    return bool(mode.share >= LEAST_SHARE and not like_the_clock)


def _place(views: list[View], bound: float) -> tuple[View, int]:
    """The finest view that reaches the bound, and the bound in its bins."""
    view = next((view for view in views if bound <= REACH * view.width), views[-1])
    return view, round_lags(min(bound / view.width, view.spectra.span / SEARCH_SPAN))


def _follow(views: list[View], bound: float, longest: float, made: dict[tuple[View, int], Candidate]) -> Candidate:
    """Move the bound until the fit lies well within it."""
    for _ in range(_TRIES):
        view, lags = _place(views, min(bound, longest))
        if (view, lags) in made:
            break
        candidate = made[view, lags] = _fit(view, lags)
        median, tail = np.interp([0.5, 0.95], LEVELS, sampled(candidate.mode, candidate.bound).value)
        bound = max(_ROOM * median, 1.6 * tail)
        if 0.5 < bound / candidate.bound < 1.15 or candidate.evidence <= _NO_TRACE:
            break
    return made[view, lags]
