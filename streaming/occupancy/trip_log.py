"""The mean time of the trips that ended in any recent span, from running totals that thin out with age."""

from dataclasses import dataclass, field

import numpy as np

from streaming.common.arrays import Floats, Ints
from streaming.estimate import Interval

_PER_OCTAVE = 16  # entries kept as age doubles, so a span's start is placed to a sixteenth of its length


@dataclass(frozen=True, eq=False)
class TripLog:
    """The rows of `totals` are the trips; the sums of their value, low and high; and the trips that lack a value, and
    that lack a high."""

    times: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    totals: Floats = field(default_factory=lambda: np.empty((6, 0)))

    def extended(self, edges: Ints, count: Floats, seconds: Floats) -> "TripLog":
        """With `count[i]` more trips between `edges[i]` and `edges[i + 1]`. `seconds` is value, low and high."""
        known = np.isfinite(seconds)
        rows = np.concatenate([np.ones((1, len(count))), np.where(known, seconds, 0), ~known[::2]]) * count
        before = self.totals[:, -1:] if len(self.times) else np.zeros((6, 1))
        times = np.maximum.accumulate(np.concatenate([self.times, edges]))
        return TripLog(times, np.concatenate([self.totals, before, before + rows.cumsum(axis=1)], axis=1))

    def thinned(self) -> "TripLog":
        if not len(self.times):
            return self
        bits = np.log2(np.maximum((self.times[-1] - self.times[:-1]) / _PER_OCTAVE, 1)).astype(np.int64)
        kept = np.append(self.times[:-1] >> bits != self.times[1:] >> bits, True)
        kept[0] = True
        return TripLog(self.times[kept], self.totals[:, kept])

    def mean_since(self, start: int) -> tuple[Interval, float]:
        """The mean time of the trips that ended after `start`, and how many they are."""
        if not len(self.times) or start >= self.times[-1]:
            return Interval(), 0.0
        after = int(self.times.searchsorted(start, "right"))
        before = self.totals[:, max(after - 1, 0)]
        if after:
            share = (start - int(self.times[after - 1])) / int(self.times[after] - self.times[after - 1])
            before = before + share * (self.totals[:, after] - before)
        count, value, low, high, vague, unbounded = (self.totals[:, -1] - before).tolist()
        if count < 0.5:
            return Interval(), 0.0
        return Interval(
            None if vague > 0.01 else value / count, low / count, None if unbounded > 0.01 else high / count
        ), count
