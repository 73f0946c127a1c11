"""The running difference of a link's two counts since its first record, for Little's law."""

from dataclasses import dataclass

import numpy as np

from streaming.common.units import NS
from streaming.ingest.blocks import CountBlock, Counts
from streaming.ingest.records import counted_before

_STRIDE = 32


@dataclass(frozen=True)
class RunningDifference:
    """Gaps are not left out: if the two totals agree in the end, nothing was missed in them."""

    level: float = 0.0  # arrivals less departures
    arrivals: float = 0.0
    area: float = 0.0  # under the level, in seconds
    lowest: float = 0.0
    highest: float = 0.0
    emptied: float = 0.0  # departures that left the level at 0 or below
    filled: float = 0.0  # arrivals that left it at 0 or above

    def extended(self, block: CountBlock) -> "RunningDifference":
        if self.lowest < 0 < self.highest:  # it shows nothing any more
            return self
        came, gone = block.arrivals, block.departures
        totals = came.total(), gone.total()
        area = self.level * (block.end - block.start) + _time_left(came, block.end) - _time_left(gone, block.end)
        # At equal times, each is given the order that favours it.
        lows = self.level + _lead(came, gone, self.level) if self.lowest >= 0 else np.zeros(0)
        highs = self.level - _lead(gone, came, -self.level) if self.highest <= 0 else np.zeros(0)
        return RunningDifference(
            self.level + totals[0] - totals[1],
            self.arrivals + totals[0],
            self.area + area / NS,
            float(lows.min(initial=self.lowest)),
            float(max(highs.max(initial=self.highest), lows.max(initial=0))),
            self.emptied + int((lows <= 0).sum()),
            self.filled + int((highs >= 0).sum()),
        )


def _time_left(end: Counts, until: int) -> float:
    return float(
        (until - end.time).sum(dtype=float) if end.count is None else (until - end.time) @ end.count.astype(float)
    )


def _lead(first: Counts, second: Counts, level: float) -> np.ndarray:
    """The first's count less the second's, after each of the second's records; or after a sample, if from this `level`
    it cannot come near 0."""
    if first.count is None and second.count is None:
        sample = np.arange(0, len(second.time), _STRIDE)
        lead = first.time.searchsorted(second.time[sample], "right") - sample - 1
        if (level + lead > _STRIDE).all():
            return lead
    own = np.arange(1, len(second.time) + 1) if second.count is None else second.count.cumsum()
    return np.asarray(counted_before(first.time, first.count, second.time + 1) - own)
