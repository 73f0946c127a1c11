"""Lost, or only slow? What becomes of the traffic that the fit of the usual trips leaves unexplained.

Take what is due by the usual trips from what left, over the whole log in coarse cells. If the unexplained arrivals
left the link and others joined it, the rest is white noise. If they come out later, it loses its power at periods
longer than their trips, because the number inside comes back to its level. That loss of power is the evidence: ramps
whose demand peaks later can imitate a tail's delay, but cannot take chance out of the counts.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy import fft

from streaming.common.arrays import Complexes, Floats
from streaming.common.distribution import LEVELS, WEIGHTS, Distribution, on_lags
from streaming.ingest.history import History

_LEAST_CELLS, _MOST_FREQUENCIES = 32, 256
_UNEXPLAINED = np.r_[0, np.geomspace(0.002, 0.9, 40)][:, None]  # the shares that are tried
_RETURNING = np.array([0.3, 0.55, 0.75, 0.9, 1.0])  # the parts of that share that a tail may have
_STEP = 1.15  # between the tails' mean times that are tried
_MISFIT = 0.08  # of a tail's response, for the grid and the shapes being coarse
_FREEDOM = 10  # of Student's distribution, so that one spectral line cannot decide
_IMITATION = 0.6  # of a tail's share: the least that ramps need to imitate it
_WORTH_A_TAIL = 0.01  # of the traffic


def _lognormal(spread: float) -> Floats:
    normal = np.linspace(-4.5, 4.5, 2001)
    below = np.exp(-(normal**2) / 2).cumsum()
    times = np.exp(spread * np.interp(LEVELS, below / below[-1], normal))
    return np.asarray(times / (WEIGHTS @ times))


# Quantile functions of the extra time, with mean 1: from stops of about one length to the heavy tail of computer jobs.
_SHAPES = np.array([_lognormal(0.25), _lognormal(0.55), -np.log1p(-LEVELS), _lognormal(1.3)])


@dataclass(frozen=True, eq=False)
class TailEvidence:
    unexplained: float  # the share of the quieter end's count that does not pass as the usual trips do
    evidence: float = -np.inf  # log Bayes factor for some of it coming out later
    unsettled: float = 0.0  # what would be left unexplained with that tail
    share: float = 0.0  # the most that the tail may have
    trips: Distribution | None = None  # the usual ones and the tail together


def weigh_tail(
    history: History, usual: Distribution, fit_unexplained: float, bunching: float, skew: float
) -> TailEvidence | None:
    """None if the history is too short. `skew` is how many seconds the departures' bins lag the arrivals'."""
    whole = (history.gap_share[:-1] < 0.02).nonzero()[0]  # the last cell is still open
    if len(whole) < _LEAST_CELLS:
        return None
    width, cells = float(history.edges[1] - history.edges[0]), np.arange(whole[0], whole[-1] + 1)
    size = len(cells)
    arrivals = np.interp(cells, whole, history.arrivals[whole])
    response = on_lags((usual.value - skew).clip(0) / width, WEIGHTS, size)
    padded = np.concatenate([np.full(size, arrivals[:4].mean()), arrivals])
    due = np.convolve(padded, np.trim_zeros(response, "b"))[size : 2 * size]
    known = np.convolve(~np.isin(cells, whole), np.ones(int(usual.mean / width) + 2))[:size] == 0
    if known.sum() < _LEAST_CELLS or min(due @ known, history.departures[cells] @ known) <= 0:
        return None
    ratio = float(history.departures[cells] @ known / (due @ known))
    departures = np.where(known, history.departures[cells], ratio * due)

    count = int(min(_MOST_FREQUENCIES, size // 2, size * width / (2.5 * usual.mean)))
    if count < 6:
        return None
    taper = np.sin(np.pi * (np.arange(size) + 0.5) / size)
    ends = np.array([arrivals, departures])
    ends = (ends - (ends @ taper / taper.sum())[:, None]) * taper / np.sqrt((arrivals * known) @ taper**2 + 1e-9)
    came, left = fft.rfft(ends)[:, 1 : count + 1]
    body, ceiling = fft.rfft(response)[1 : count + 1], min(1, ratio)
    model = _Model(
        came, left, body, ratio, bunching, 2 * np.pi * np.arange(1, count + 1) / size * 0.03 * usual.mean / width
    )

    costs = model.against(0 * body)(ceiling * (1 - _UNEXPLAINED), 0)[0]
    unexplained = float(_UNEXPLAINED[costs.argmin(), 0])
    if max(unexplained, fit_unexplained) < _WORTH_A_TAIL:
        return TailEvidence(unexplained)
    return _with_tails(
        model, usual, unexplained, np.clip(unexplained, fit_unexplained, 2 * fit_unexplained + 0.03), width, size
    )


@dataclass(frozen=True, eq=False)
class _Model:
    """Whittle's likelihood of the departures given the arrivals, in units in which Poisson arrivals have power 1."""

    came: Complexes
    left: Complexes
    body: Complexes  # the response of the usual trips
    ratio: float
    bunching: float  # platoons scale the noise of trips that differ, but not that of ramps and misses
    blur: Floats  # the error of that response

    def against(self, tail: Complexes) -> Callable[[Floats | float, Floats | float], tuple[Floats, Floats]]:
        """For tails with this response: from the usual trips' share and theirs, to minus the log likelihood and the
        power of the residuals. Many shares are tried, so the products of complex numbers are taken only once."""
        body, came, left = _power(self.body), _power(self.came), _power(self.left)
        cross = 2 * self.left.conj() * self.body * self.came
        tail_cross, tail_mixed, tail_power = (cross * tail).real.copy(), 2 * body * tail.real, body * _power(tail)
        misfit = self.misfit(tail)

        def cost(through: Floats | float, share: Floats | float) -> tuple[Floats, Floats]:
            gain = through**2 * body + through * share * tail_mixed + share**2 * tail_power  # its power
            residual = np.maximum(left - through * cross.real - share * tail_cross + gain * came, 0)
            return _student(residual, self.noise(gain, through) + share**2 * misfit), residual

        return cost

    def misfit(self, tail: Complexes) -> Floats:
        """The noise that the error of this response adds, if all trips are in the tail."""
        return _MISFIT**2 * np.minimum(_power(tail - 1), _power(tail)) * _power(self.came)

    def noise(self, gain_power: Floats, through: Floats | float) -> Floats:
        platoons = (self.bunching - 1) * through**2 * (1 - _power(self.body))
        return np.maximum(self.ratio - gain_power, 0) + (platoons + 2e-3 + self.blur**2 * _power(self.came))


def _with_tails(
    model: _Model, usual: Distribution, unexplained: float, most: float, width: float, size: int
) -> TailEvidence:
    """Try every tail that `most` of the traffic could have."""
    ceiling, count = min(1, model.ratio), len(model.came)
    steps = np.arange(np.ceil(np.log(0.7 * usual.mean / width) / np.log(_STEP)), np.log(size / 5) / np.log(_STEP))[-64:]
    if not len(steps):
        return TailEvidence(unexplained)
    cycles = np.arange(1, count + 1) / size * _STEP ** steps[:, None]
    tails = np.array([np.interp(cycles, *_transform(shape)) for shape in range(len(_SHAPES))])
    slow = np.unique([0.7 * most, most, min(1.3 * most, 0.95)])[:, None].repeat(len(_RETURNING), axis=1).ravel()
    shares = slow * np.tile(_RETURNING, len(slow) // len(_RETURNING))
    cost = model.against(tails)
    costs = np.array([cost(ceiling * (1 - each), ceiling * share)[0] for each, share in zip(slow, shares, strict=True)])
    weights = np.exp(costs.min() - costs)
    row, shape, step = np.unravel_index(costs.argmin(), costs.shape)

    # Ramps that are busy enough are granted the best tail's own delay, and its misfit, which large swings of demand
    # would otherwise turn into evidence. So only the loss of power counts against them.
    best, share = tails[shape, step], ceiling * shares[row]
    residual = model.against(best)(ceiling * (1 - slow[row]), share)[1]
    lost = ceiling * (1 - _UNEXPLAINED)
    enough = lost[_UNEXPLAINED[:, 0] >= _IMITATION * shares[row]]
    noises = model.noise(_power(enough * model.body), enough) + share**2 * model.misfit(best)
    against_ramps = _student(residual, noises).min() - costs.min()
    against_nothing = model.against(0 * model.body)(lost, 0)[0].min() - costs.min() + np.log(weights.mean())
    evidence = float(min(against_ramps, against_nothing))
    if evidence < 0:
        return TailEvidence(unexplained, evidence)

    # An even sample of the posterior, made a little wider than the model would have it.
    tempered = np.sqrt(weights).ravel().cumsum()
    drawn = np.unravel_index(tempered.searchsorted((np.arange(24) + 0.5) / 24 * tempered[-1]), costs.shape)

    def mixture(row: int, shape: int, step: int) -> Distribution:
        extra = width * _STEP ** steps[step]
        tail = Distribution.exact(usual.median + extra * _SHAPES[shape], usual.mean + extra)
        return usual.mixed(tail, shares[row] / (1 - slow[row] + shares[row]))

    mixtures = list(map(mixture, *drawn))
    # The longest trips are too few to show. A heavy shape that fits the rest does not prove them.
    lightest = mixture(drawn[0][12], 0, drawn[2][12])
    trips = Distribution(
        np.median([each.value for each in mixtures], axis=0),
        np.min([each.low for each in (lightest, *mixtures)], axis=0),
        np.max([each.high for each in mixtures], axis=0),
        float(np.median([each.mean for each in mixtures])),
        min(each.mean_low for each in mixtures),
        max(each.mean_high for each in mixtures),
    )
    return TailEvidence(
        unexplained, evidence, float((slow - shares)[drawn[0]].mean()), float(shares[drawn[0]].max()), trips
    )


@lru_cache
def _transform(shape: int) -> tuple[Floats, Complexes]:
    """A shape's response, by cycles in its mean time."""
    cycles = np.r_[0, np.geomspace(1e-4, 4, 300)]
    return cycles, np.exp(-2j * np.pi * np.outer(cycles, _SHAPES[shape])) @ WEIGHTS * (cycles < 4)


def _student(residual: Floats, noise: Floats) -> Floats:
    return np.asarray((np.log(noise) + (_FREEDOM + 1) * np.log1p(residual / noise / _FREEDOM)).sum(axis=-1))


def _power(values: Complexes) -> Floats:
    return values.real**2 + values.imag**2
