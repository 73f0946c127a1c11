"""Whether a link's shortest trips slide in a straight line, as they do when one end's clock runs fast."""

from dataclasses import dataclass, field

import numpy as np

from streaming.common.arrays import Floats, Ints
from streaming.common.units import NS

_MOST_POINTS, _LEAST_POINTS = 32, 6


@dataclass(frozen=True)
class LinearTrend:
    seconds: float  # from the first point to the last
    rate: float  # seconds a second
    level: float  # the mean of the points
    scatter: float  # of the points about the line


@dataclass(frozen=True, eq=False)
class TripTrend:
    """Trip times over the whole stream, in a bounded number of points."""

    times: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    seconds: Floats = field(default_factory=lambda: np.empty(0))

    def extended(self, times: Ints, seconds: Floats) -> "TripTrend":
        times, seconds = np.concatenate([self.times, times]), np.concatenate([self.seconds, seconds])
        if len(times) > _MOST_POINTS:
            # The means of equal spans lie on any line that the points lie on.
            since = (times - times[0]).astype(float)
            span = (since / (since.max() + 1) * (_MOST_POINTS // 2)).astype(int).clip(0)
            count = np.bincount(span)
            since, seconds = (np.bincount(span, row)[count > 0] / count[count > 0] for row in (since, seconds))
            times = times[0] + since.astype(np.int64)
        return TripTrend(times, seconds)

    def slide(self) -> LinearTrend | None:
        if len(self.times) < _LEAST_POINTS or not (span := int(self.times[-1] - self.times[0]) / NS):
            return None
        since = (self.times - self.times[0]) / NS
        since, level = since - since.sum() / len(since), float(self.seconds.sum()) / len(since)
        rate = float(since @ (self.seconds - level) / (since @ since))
        rest = self.seconds - level - rate * since
        return LinearTrend(rate * span, rate, level, float(np.sqrt(rest @ rest / (len(rest) - 2))))
