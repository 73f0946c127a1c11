"""The balance of a link's counts: what the arrivals say should have left in free flow, against what did.

In free flow, the running difference of the two wanders for three reasons. Trips differ, which makes it jitter. Counts
are missed and traffic uses ramps, which makes it a random walk. And the ratio of the two ends changes through the day.
The sizes of all three are learned from the second differences of the running difference, at spans of 1 to 64 steps.
"""

from dataclasses import dataclass

import numpy as np

from streaming.common.arrays import Flags, Floats, Ints
from streaming.occupancy.echo import response
from streaming.occupancy.smoothing import fading_mean

SPANS = (1, 2, 4, 8, 16, 32, 64)
_SPANS = np.array(SPANS, float)[:, None]
AHEAD = 24  # steps by which the echo is carried past the last one, for trips that are quicker than usual
_MATERIAL = 0.04  # of the number inside: added to that deviation, since a smaller queue would not matter
_OVERLAP = 0.6  # the worth of each span's evidence, since the spans share their counts
_ALARM = 4.5  # standard deviations of a second difference, at which the filter takes a closer look

# The sizes that are tried, as shares of the variance of one step's second difference.
_JITTER, _WALK, _WANDER = (
    axis.ravel()
    for axis in np.meshgrid(np.geomspace(0.03, 1.5, 10), np.geomspace(0.003, 2, 12), np.geomspace(3e-4, 0.1, 8))
)


@dataclass(frozen=True)
class CountNoise:
    jitter: float  # variance of the running difference about its level, per count in a step
    walk: float  # variance that each count adds to it for good
    wander: float  # standard deviation of the change in the ratio of the ends over 64 steps
    ratio: float  # arrivals per departure
    swing: float = 1.0  # the variance of the departures from step to step, over Poisson's
    lead: float = 0.0  # by how much the echo predicts a step's departures better than their own past, in log likelihood


@dataclass(frozen=True, eq=False)
class FlowBalance:
    """Arrays have a value for each step. Running totals are at the steps' edges, so they have one more."""

    trip: float  # the mean free-flow trip, in steps
    came: Floats  # the running total of the arrivals
    due: Floats  # the same, delayed as by free flow; with AHEAD more
    left: Floats  # the departures in each step
    known: Flags  # the steps whose departures, and the arrivals behind them, were all counted
    flow: Floats  # the recent level of what is due in a step

    @classmethod
    def of(cls, counts: Floats, seen: Flags, trip: float, spread: float) -> "FlowBalance":
        shares, size = response(trip, spread), len(seen)
        if not seen.all():  # what passed in a gap is guessed, and the filter is told so
            counts = np.array([np.interp(np.arange(size), seen.nonzero()[0], row[seen]) for row in counts])
        arrivals = np.empty(len(shares) + size + AHEAD)
        arrivals[: len(shares)], arrivals[len(shares) : -AHEAD] = _mean(counts[0, :16]), counts[0]
        arrivals[-AHEAD:] = _mean(arrivals[:-AHEAD][-8:])
        due = np.convolve(arrivals, shares)[len(shares) : len(arrivals)]
        known = _run_lengths(seen) > shares.cumsum().searchsorted(0.95)
        came = np.concatenate([[0], counts[0].cumsum()]) + trip * arrivals[0]
        flow = fading_mean(due[:size], 3) + 0.2
        return cls(trip, came, np.concatenate([[0], due.cumsum()]), counts[1], known, flow)

    def lags(self, free: Flags, ratio: float, edges: Ints) -> tuple[Floats, Floats]:
        """How much longer than `trip` free trips between these steps seem, and its variance: a Gauss-Newton step."""
        due = self.due[1 : len(self.left) + 2] - self.due[: len(self.left) + 1]
        slope = (due[1:] - np.concatenate([due[:1], due[:-2]])) / 2
        errors = due[:-1] - ratio * self.left
        terms = np.array([slope**2, errors * slope, errors**2, self.flow]) * ((free & self.known) / self.flow)
        information, pull, squares, count = np.add.reduceat(terms[:, : edges[-1]], edges[:-1], axis=1) + 1e-9
        return pull / information, squares / count / information

    def _bends(self, ratio: float) -> tuple[Floats, Floats]:
        """The squared second differences of the running difference, and the mean flow over each: a row a span."""
        size = len(self.left)
        totals = np.zeros((2, 2 * SPANS[-1] + size))
        totals[:, -size:] = self.due[1 : size + 1] - ratio * self.left.cumsum(), self.flow.cumsum()
        # Each span is twice the last, so the rows for one span back and for two are the same but one.
        rises = totals[:, -size:] - np.array([totals[:, -size - back : -back] for back in (*SPANS, 2 * SPANS[-1])])
        return (2 * rises[:-1, 0] - rises[1:, 0]) ** 2, rises[1:, 1] / (2 * _SPANS)

    def surprises(self, noise: CountNoise) -> Floats:
        """For each step, how far back the longest surprising second difference that ends with it reaches; or 0."""
        squares, flows = self._bends(noise.ratio)
        per_count = 6 * noise.jitter + 2 * _SPANS * noise.walk
        per_square = noise.wander**2 / 96 * _SPANS**3 + (_MATERIAL * self.trip) ** 2
        is_surprise = squares > _ALARM**2 * ((per_count + per_square * flows) * flows + 2)
        reach = np.zeros(len(self.left))
        for span, steps in zip(SPANS, is_surprise & (_run_lengths(self.known) >= 2 * _SPANS), strict=True):
            reach[steps] = 2 * span
        return reach

    def noise(self, free: Flags, earlier: CountNoise | None) -> CountNoise | None:
        """As these steps show it, if they are enough. Otherwise the earlier one."""
        free = free & self.known
        came, gone = np.diff(self.due[: len(free) + 1]) @ free, self.left @ free
        usable = _run_lengths(free) >= 2 * _SPANS
        if min(came, gone) <= 0 or usable[0].sum() < (64 if earlier else 6):
            return earlier
        squares, flows = self._bends(ratio := float(came / gone))
        return _learn(squares / flows, flows, usable, ratio, earlier)

    def steadiness(self, free: Flags, ratio: float) -> float:
        """The log likelihood ratio against unrelated ends, whose running difference is a random walk at every span."""
        squares, flows = self._bends(ratio)
        usable = _run_lengths(free & self.known) >= 2 * _SPANS
        counts = np.maximum(usable.sum(axis=1), 1)
        share = ((squares / flows * usable).sum(axis=1) / counts / (2 * _SPANS[:, 0] * (1 + ratio))).clip(1e-3, 1)
        # Over a step or two, what is due is smoother than the arrivals, and regular counts are steady by themselves.
        return float(((share - 1 - np.log(share)) * (counts - 1) / _SPANS[:, 0] / 2)[2:].sum() * _OVERLAP)

    def calmest_noise(self) -> CountNoise | None:
        """Of the third of the steps that is least likely to hold a jam."""
        size = len(self.left)
        thirds = 3 * np.arange(size) // size if size >= 96 else np.zeros(size, int)
        found = [noise for third in range(3) if (noise := self.noise(thirds == third, None))]
        return min(found, key=lambda noise: noise.jitter + 3 * noise.walk, default=None)


def in_reach(reach: Floats) -> Flags:
    """The steps that lie within the reach of themselves or of a later one."""
    place = np.arange(len(reach))
    return np.minimum.accumulate((place - reach + (reach <= 0))[::-1])[::-1] <= place


def _mean(few: Floats) -> float:
    return float(sum(few.tolist()) / len(few))


def _run_lengths(flags: Flags) -> Ints:
    """How many steps in a row have been true, up to each."""
    place = np.arange(1, len(flags) + 1)
    return place - np.maximum.accumulate(place * ~flags)


def _learn(squares: Floats, flows: Floats, usable: Flags, ratio: float, earlier: CountNoise | None) -> CountNoise:
    """The posterior means of the logarithms. Outliers are capped, since jams may not have been told apart yet."""
    counts = usable.sum(axis=1)
    rows = int((counts > 0).sum())
    squares, flows, usable, counts = squares[:rows], flows[:rows], usable[:rows], counts[:rows]
    spans = np.array(SPANS[:rows], float)
    # The mean root is far less swayed by a jam than the mean square. For normal errors it is 0.822 of the deviation's.
    typical = ((np.sqrt(np.sqrt(squares)) * usable).sum(axis=1) / counts / 0.822) ** 4 + 1e-3
    variance = (np.minimum(squares, 7 * typical[:, None]) * usable).sum(axis=1) / counts / 0.985 + 1e-3
    flow = (flows * usable).sum(axis=1) / counts
    jitter, walk = variance[0] / 6 * _JITTER * 4, variance[0] / 2 * _WALK
    expected = 6 * jitter[:, None] + 2 * walk[:, None] * spans + _WANDER[:, None] ** 2 * flow * spans**3 / 96
    samples = np.minimum(counts / spans / 2, 60)  # the model is only roughly right, however long one counts
    misfit = (np.log(expected) + variance / expected) @ samples / 2
    # A ratio changes where ramps are used, and ramps show in the walk.
    usual = earlier.wander if earlier else 0.004 + 0.015 * np.sqrt(walk)
    misfit += np.log(_WANDER / usual) ** 2 / 2 / 0.7**2
    misfit += np.log(walk / (earlier.walk if earlier else 0.1)) ** 2 / 2 / 1.5**2
    weights = np.exp(misfit.min() - misfit)
    sizes = np.exp(np.log([jitter, walk, _WANDER]) @ weights / weights.sum())
    return CountNoise(float(sizes[0]), float(sizes[1]), float(sizes[2]), ratio)
