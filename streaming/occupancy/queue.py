"""From the filter's path to the time of the trips that end in each step.

In a queue, the counts give its length up to a drift. Four more things bear on it:

- While the departures still echo the arrivals, what goes missing is no queue. Once a clear echo is lost, it is one.
- Once it has cleared, the drift is known, and is shared out over its life. If far more is missing than drift explains,
  the queue overflowed, as a router's buffer does, and that shows how much the link can hold.
- A queue on a road often fills the link. It then holds the link's storage, less what left while a wave ran back through
  it (Newell, 1993).
- The detectors' speeds, where there are any.
"""

from dataclasses import dataclass, replace

import numpy as np

from streaming.common.arrays import Flags, Floats, Ints
from streaming.occupancy.balance import CountNoise, FlowBalance
from streaming.occupancy.filter import FREE, QUEUE, RegimePath
from streaming.occupancy.signs import QueueSigns
from streaming.occupancy.smoothing import runs

_WAVE = 5.0  # free-flow trips that a wave takes to run back through a queue: 100 km/h against 20
_DISCHARGE = 0.88  # the flow out of a queue over the highest free flow: the capacity drop
# A jam that flows at nearly the highest rate seen shows that a bottleneck downstream sets that rate. The road's own
# capacity is then higher, by this many times the jam's flow beyond the typical share.
_TYPICAL_JAM, _HEADROOM = 0.75, 2.0
_FULL_SPREAD = 0.09  # the error of a road's storage
# The chances that a queue just fills a road, and that it is longer than a road's could be: with stop-and-go waves,
# which only roads have, and without.
_ON_A_ROAD, _ANYWHERE = np.array([[0.55], [0.05]]), np.array([[0.1], [0.8]])
_OVERFLOW = 4.0  # standard errors of the drift in a queue, beyond which the missing counts overflowed
_SPOT_BIAS, _SPOT_SHORT, _SPOT_LONG = 0.08, 0.22, 0.15  # in a queue, of the logarithm of trip time over spot time
_MOST_MARGIN = 32  # steps from a queue that has cleared, at which the free flow on either side is read
_QUICKEST = 0.85  # of the free-flow trip: the lower end where there may be no queue
_UNSEEN = 0.05  # the weight of a queue that neither detector sees
_MODEL_ERROR = 0.05  # of a slow trip's time, for overtaking and for the traffic of ramps
_GRID = np.linspace(0, 1, 41)[:, None]


@dataclass(frozen=True)
class Storage:
    """What a link has shown that it can carry and hold. Lengths are counts beyond free flow."""

    capacity: float = 0.0  # the highest lasting flow, in a step
    proven: float = 0.0  # the longest queue that came out whole
    limit: float = 0.0  # the length at which queues overflow; 0 if none is known
    confirmed: bool = False  # two in a row overflowed at about that length


@dataclass(eq=False)
class PathReader:
    """Reads the paths of one series, in order. Times are in steps."""

    balance: FlowBalance
    noise: CountNoise
    clock: Floats  # the time of each step's edge
    spot: Floats | None  # each step's trip time by the detectors' speeds
    storage: Storage

    def read(self, path: RegimePath) -> tuple[Floats, Floats]:
        """Value, low and high of each step's trip time, and of the number beyond free flow after the last step."""
        balance, end = self.balance, path.first + len(path.regime)
        value = balance.trip + path.delay
        margin = 2 * np.hypot(np.sqrt(np.maximum(path.delay_variance, 0)), _MODEL_ERROR * value * (path.regime != FREE))
        times = np.array([value, value * np.exp(-np.minimum(margin / value, 3)), value + margin])
        beyond = balance.due[end] - np.interp(
            end + balance.trip - times[:, -1], np.arange(len(balance.due)), balance.due
        )
        for first, last in _queues(path):
            times[:, first:last], lengths = self._queue(path, first, last)
            beyond = lengths[:, -1] if last == len(path.regime) else beyond
        # The filter's state is at the end of a step, and the trips are those of all of it.
        steady = np.isfinite(times[:, 1:] + times[:, :-1]) & (self.spot is None or balance.trip >= 1)
        times[:, 1:] = np.where(steady, (times[:, 1:] + times[:, :-1]) / 2, times[:, 1:])
        return times, beyond

    def _queue(self, path: RegimePath, first: int, last: int) -> tuple[Floats, Floats]:
        steps = path.first + np.arange(first, last)
        length = self.balance.due[steps + 1] - path.rank[first:last]
        variance = np.maximum.accumulate(abs(path.rank_variance[first:last]) + 1e-3)
        signs = QueueSigns(self.balance, self.noise, self.spot, steps)
        # Nobody waits while the echo lasts, so those who were missing by then have taken a ramp.
        echoed = signs.last_echo()
        length -= np.where(echoed >= 0, np.maximum(length[echoed], 0), 0)
        is_anchored = first > 0 or not path.starts_unknown
        has_cleared = last < len(path.regime) and path.regime[last] == FREE
        is_carried = first == 0 and path.starts_queued and is_anchored
        shown = np.ones(len(steps), bool) if is_carried else signs.shown(length, is_anchored, has_cleared)
        shown &= echoed < np.arange(len(steps))
        if is_anchored and shown.any():  # the drift before it began is no error of its length
            variance = np.maximum(variance - variance[shown.argmax()] + variance[0], variance[0])
        limit = self.storage.limit or np.inf
        if has_cleared and shown.any():
            length, variance, limit = self._in_hindsight(path, first, length, variance, is_anchored)
        rows = self._posterior(steps, length, variance, limit, signs.has_waves)
        if not has_cleared:  # it may or may not be overflowing now
            least = self.storage.limit or max(self.storage.proven, 1.5 * self._when_full(steps)[1].max())
            most = limit if self.storage.confirmed else np.inf
            for row, other, pick in ((1, least, np.minimum), (2, most, np.maximum)):
                if other != limit and length.max() > min(other, limit):
                    rival = self._posterior(steps, length, variance, other, signs.has_waves)
                    rows[:, row] = pick(rows[:, row], rival[:, row])
        if self.spot is None and not (is_anchored or has_cleared):
            rows[:, 0], rows[:, 2] = np.nan, np.inf
            rows[0, 1], rows[1, 1] = self.balance.trip, 0
        else:
            usual = self.balance.trip if self.spot is None else self.spot[steps][~shown]
            rows[0, 0, ~shown], rows[0, 1, ~shown], rows[1, :2, ~shown] = usual, _QUICKEST * usual, 0
            rows[0, 2] = np.maximum(rows[0, 2], 1.15 * rows[0, 0])
            if not (has_cleared or is_carried):
                doubted = ~signs.is_no_ramp()
                rows[0, 1, doubted] = np.minimum(rows[0, 1, doubted], _QUICKEST * self.balance.trip)
                rows[1, 1, doubted] = 0
        return rows[0], rows[1]

    def _in_hindsight(
        self, path: RegimePath, first: int, length: Floats, variance: Floats, is_anchored: bool
    ) -> tuple[Floats, Floats, float]:
        """The length of a queue that has cleared, its variance, and the limit at which it overflowed."""
        storage, missing, longest = self.storage, max(length[-1], 0), float(length.max())
        if is_anchored and _OVERFLOW * np.sqrt(variance[-1]) + 0.2 * longest < missing < longest:
            limit = float(longest - missing)
            agrees = 0.75 < storage.limit / limit < 1.33
            self.storage = replace(storage, limit=(limit + storage.limit) / 2 if agrees else limit, confirmed=agrees)
            return length, np.full(len(length), variance[-1] - variance[length.argmax()] + 1) / 4, limit
        # The filter's own ratio may have taken up the first of a slow rise. The free flow on either side has not.
        balance, last, rows = self.balance, first + len(length), slice(path.first, path.first + len(path.regime))
        difference = balance.due[1:][rows] - self.noise.ratio * balance.left[rows].cumsum()
        margin = min(len(length) // 4, _MOST_MARGIN) + 1
        after = _level(difference[last:][:margin], path.regime[last:][:margin])
        before = difference[0] - length[0] if is_anchored else after
        before = _level(difference[:first][::-1][:margin], path.regime[:first][::-1][:margin]) if first else before
        counted = balance.flow[rows][first:last].cumsum()
        share = (variance / variance[-1] + counted / counted[-1]) / 2 if is_anchored else variance / variance[-1]
        length = difference[first:last] - before - (after - before) * share
        if (longest := float(length.max())) > 1.2 * storage.limit:
            self.storage = Storage(storage.capacity, max(storage.proven, longest))
        return (
            length,
            variance * (1.02 - variance / variance[-1]) + ((after - before) * share * (1 - share)) ** 2,
            np.inf,
        )

    def _when_full(self, steps: Ints) -> tuple[Floats, Floats]:
        """The length of a queue that fills a road, and that road's storage."""
        balance = self.balance
        gone, wave = np.concatenate([[0], balance.left.cumsum()]) * self.noise.ratio, _WAVE * balance.trip
        lately = gone[steps + 1] - np.interp(steps + 1 - wave, np.arange(len(gone)), gone)
        in_queue = (gone[steps + 1] - gone[steps[0]]) / (steps + 1 - steps[0])
        highest = self.storage.capacity
        room = (_DISCHARGE * highest + _HEADROOM * np.maximum(in_queue - _TYPICAL_JAM * highest, 0)) * (
            balance.trip + wave
        ) + 1
        moving = balance.came[steps + 1] - balance.due[steps + 1]
        return np.maximum(room - lately - moving, 0.05 * room), room

    def _posterior(self, steps: Ints, length: Floats, variance: Floats, limit: float, has_waves: Flags) -> Floats:
        """The median and the 95% interval of each step's trip time, then of its length, from a grid of lengths."""
        balance, (full, room) = self.balance, self._when_full(steps)
        lost = np.maximum.accumulate(np.maximum(length - limit, 0))
        # At its limit, a queue's length no longer depends on what was counted.
        length, error = length - lost, np.sqrt(np.maximum(np.where(lost > 0, np.minimum(variance, limit), variance), 1))
        least = np.maximum(length - 6 * error, 0)
        most = np.minimum(np.maximum(length, 0) + 5 * error, np.maximum(length + error, full + room))
        grid = least + (most - least) * np.where(least > 0, _GRID, _GRID**2)
        # First in, first out: how long ago the one at the head came.
        admitted = balance.due[: len(self.clock)] - np.interp(np.arange(len(self.clock)), steps + 1, lost, left=0)
        admitted = np.maximum.accumulate(admitted) + 1e-9 * np.arange(len(admitted))
        times = balance.trip + self.clock[steps + 1] - np.interp(admitted[steps + 1] - grid, admitted, self.clock)

        blur = _FULL_SPREAD * room
        beyond = np.clip((grid - full) / blur, -30, 30)
        is_full, is_beyond = np.where(has_waves, _ON_A_ROAD, _ANYWHERE)
        prior = is_full * np.exp(-(beyond**2) / 2) / (2.5 * blur) + is_beyond / (grid + room)
        prior += (1 - is_full - is_beyond) / full / (1 + np.exp(1.7 * beyond))
        misfit = 1 + ((grid - length) / error) ** 2 / 5
        weights = prior / (misfit * misfit * misfit)
        if self.spot is not None:
            # A queue may stand between the detectors, unseen by both, so longer than they say is the likelier side.
            gap = np.log(np.maximum(times, 1e-9) / self.spot[steps]) - _SPOT_BIAS
            weights *= (1 + (gap / np.where(gap > 0, _SPOT_SHORT, _SPOT_LONG)) ** 2 / 3) ** -2 + _UNSEEN * (
                gap > 0
            ) * np.exp(-abs(gap))
            weights /= times**has_waves  # in waves, the speeds' error is a share of the time
        below = np.vstack(
            [np.zeros(len(steps)), ((weights[1:] + weights[:-1]) * (grid[1:] - grid[:-1])).cumsum(axis=0)]
        )
        levels, each = np.array([[0.5], [0.025], [0.975]]) * below[-1], np.arange(len(steps))
        after = (below < levels[:, None]).sum(axis=1)
        part = (levels - below[after - 1, each]) / (below[after, each] - below[after - 1, each])
        rows = np.array([values[after - 1, each] * (1 - part) + values[after, each] * part for values in (times, grid)])
        value, low, high = rows[0]
        margin = 2 * _MODEL_ERROR * value
        rows[0, 1:] = value - np.hypot(value - low, margin), value + np.hypot(high - value, margin)
        return rows


def _queues(path: RegimePath) -> list[list[int]]:
    """The steps [from, to) of each."""
    if not (queued := path.regime == QUEUE).any():
        return []
    for first, last in runs(path.regime != FREE).tolist():
        # Hindsight takes a spell whole, with any slow flow in it.
        queued[first:last] |= last < len(queued) and queued[first:last].any() and path.delay[first:last].min() >= 0
    return list(runs(queued).tolist())


def _level(difference: Floats, regime: Floats) -> float:
    """Of the running difference, in the far half of the free flow that these steps begin with."""
    free = int(np.append(regime != FREE, True).argmax())
    return float(difference[free // 2 : max(free, 1)].mean())
