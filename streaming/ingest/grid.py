"""The bins that a link's counts go into, chosen from its first records."""

from dataclasses import dataclass

import numpy as np

from streaming.common.arrays import Floats, Ints
from streaming.common.histograms import combine
from streaming.common.spans import spans, union
from streaming.ingest.blocks import CountBlock, Counts

SAMPLE = 4096  # single events that settle the grid
_INTERVAL_WORTH = 64  # one interval record says as much about the grid as this many events
_LEAST_STAMPS = 8  # distinct times in the sample, without which it does not show the records' resolution
_SPARSEST = 1024  # bins per event; trips shorter than such bins never overlap, and are paired instead
_LONGEST_RECORD = 4  # in bins; spreading a longer one would blur both ends alike, and look like a delay of zero


@dataclass(frozen=True)
class BinGrid:
    """Bin k of an end covers `width` nanoseconds from its origin + k·width."""

    width: int
    arrival_origin: int
    departure_origin: int  # differs where the two ends report their intervals out of step
    tick: int  # the records' own resolution
    spacing: int  # the usual time between two events at one end

    @property
    def skew(self) -> int:
        return self.departure_origin - self.arrival_origin

    def complete(self, time: int) -> int:
        """How many bins are complete at both ends by this time."""
        return max(0, (time - max(self.arrival_origin, self.departure_origin)) // self.width)

    def touched(self, gaps: Ints) -> Ints:
        """The bins that the gaps touch at either end."""
        first, last = sorted((self.arrival_origin, self.departure_origin))
        return union(spans((gaps[:, 0] - last) // self.width, -((first - gaps[:, 1]) // self.width)))

    def too_long(self, block: CountBlock) -> Ints:
        """The times covered by records that are too long for these bins."""
        found = []
        for end in (block.arrivals, block.departures):
            if end.interval is not None and (long := end.interval > _LONGEST_RECORD * self.width).any():
                found.append(spans(end.time[long], end.time[long] + end.interval[long]))
        return union(*found)

    def count(self, block: CountBlock) -> tuple[Ints, Floats]:
        """The bins that hold anything, and their counts with a row per end."""
        if (busy := self._count_by_edges(block)) is not None:
            return busy
        ends = self._bin(block.arrivals, self.arrival_origin), self._bin(block.departures, self.departure_origin)
        size = sum(len(bins) for bins, _ in ends)
        if not size:
            return np.empty(0, np.int64), np.empty((2, 0))
        first = min(bins.min() for bins, _ in ends if len(bins))
        span = max(bins.max() for bins, _ in ends if len(bins)) - first + 1
        if span <= 8 * size:  # counting into every bin is quicker than sorting
            dense = np.array([np.bincount(bins - first, weights, span) for bins, weights in ends])
            held = (dense[0] + dense[1] > 0).nonzero()[0]
            return held + first, dense.take(held, axis=1).astype(float, copy=False)
        counts, split = np.zeros((2, size)), len(ends[0][0])
        counts[0, :split], counts[1, split:] = (1 if weights is None else weights for _, weights in ends)
        return combine(np.concatenate([bins for bins, _ in ends]), counts)

    def _count_by_edges(self, block: CountBlock) -> tuple[Ints, Floats] | None:
        """For single events that far outnumber the bins, it is quicker to look up the bins' edges."""
        arrivals, departures = block.arrivals, block.departures
        first, last = ((time - self.arrival_origin) // self.width for time in (block.start, block.end))
        is_plain = arrivals.count is arrivals.interval is departures.count is departures.interval is None
        if self.skew or not is_plain or 8 * (last - first) >= len(arrivals.time):
            return None
        edges = self.arrival_origin + np.arange(first, last + 2) * self.width
        before = np.array([arrivals.time.searchsorted(edges), departures.time.searchsorted(edges)], float)
        counts = before[:, 1:] - before[:, :-1]
        held = (counts[0] + counts[1]).nonzero()[0]
        return held + first, counts.take(held, axis=1)

    def _bin(self, counts: Counts, origin: int) -> tuple[Ints, Floats | None]:
        time, count, interval = counts.time - origin, counts.count, counts.interval
        if count is None and interval is None:
            return time // self.width, None
        count = np.ones(len(time), np.int64) if count is None else count
        length = np.ones(len(time), np.int64) if interval is None else np.maximum(interval, 1)
        kept = (count > 0) & (length <= _LONGEST_RECORD * self.width)
        time, count, length = time[kept], count[kept], length[kept]
        first = time // self.width
        crossed = (time + length - 1) // self.width - first
        if not crossed.any():
            return first, count.astype(float)
        # A record that crosses bin edges is shared out by the time it spends in each.
        bins = first[:, None] + np.arange(crossed.max() + 1)
        inside = np.minimum((bins + 1) * self.width, (time + length)[:, None])
        inside -= np.maximum(bins * self.width, time[:, None])
        return bins[inside > 0], (count[:, None] * (inside / length[:, None]))[inside > 0]


def sample_end(block: CountBlock) -> int | None:
    """The time of the record that completes the sample, if the block holds enough records."""
    ends = block.arrivals, block.departures
    worth = np.concatenate([np.where(_intervals(end)[:SAMPLE] > 0, _INTERVAL_WORTH, 1) for end in ends])
    if worth.sum() < SAMPLE:
        return None
    time = np.concatenate([end.time[:SAMPLE] for end in ends])
    order = np.argsort(time)
    filled = int(time[order[np.searchsorted(np.cumsum(worth[order]), SAMPLE)]])
    stamps = np.union1d(*(end.time[np.diff(end.time, prepend=block.start - 1) > 0][:_LEAST_STAMPS] for end in ends))
    return max(filled, int(stamps[_LEAST_STAMPS - 1])) if len(stamps) >= _LEAST_STAMPS else None


def choose_grid(block: CountBlock, until: int, width: int | None) -> BinGrid:
    """Bins for a stream that begins with this block, judged by its records up to `until`.

    They are about `width` wide if that is given. The width is a multiple of the records' resolution,
    or counts would beat against the bins.
    """
    ends = block.arrivals, block.departures
    times = [end.time[: np.searchsorted(end.time, until, side="right")] for end in ends]
    intervals = [_intervals(end)[: len(time)] for end, time in zip(ends, times, strict=True)]
    merged = np.sort(np.concatenate(times))
    if usual := [int(np.median(interval[interval > 0])) for interval in intervals if interval.any()]:
        tick = spacing = wanted = max(usual)
        phases = [int(time[length > 0][0]) for time, length in zip(times, intervals, strict=True) if length.any()]
    else:
        tick, phases = int(np.gcd.reduce(np.diff(merged))) or 1, [int(merged[0])]
        run = min(32, len(merged) - 1)
        spacing = max(1, int(2 * np.median(merged[run:] - merged[:-run]) / run)) if run else 1
        delay = 0 if width else _short_delay(times[0], times[1], 64 * spacing)
        wanted = int(np.clip(delay // 32, spacing // _SPARSEST, spacing // 4))
    origin = block.start - (block.start - phases[0]) % tick
    skew = (phases[-1] - phases[0] + tick // 2) % tick - tick // 2
    return BinGrid(tick * max(1, round((width or wanted) / tick)), origin, origin + skew, tick, spacing)


def _intervals(counts: Counts) -> Ints:
    return np.broadcast_to(np.int64(0), len(counts.time)) if counts.interval is None else counts.interval


def _short_delay(arrivals: Ints, departures: Ints, longest: int) -> int:
    """The octave of lag at which far more departures follow arrivals than precede them, or the reverse.

    Where trips are much shorter than the time between them, bins must suit the trips. Otherwise `longest`.
    """
    edges = 2 ** np.arange(min(longest.bit_length(), 60) + 1) - 1
    later = np.diff([np.searchsorted(departures, arrivals + edge, side="right").sum() for edge in edges])
    earlier = np.diff([np.searchsorted(arrivals, departures + edge, side="right").sum() for edge in edges])
    surprise = abs(later - earlier) / np.sqrt(later + earlier + 1)
    return int(edges[1 + surprise.argmax()]) if surprise.max() >= 5 else longest
