"""A link's latest counts and speeds, in steps of one width."""

from dataclasses import dataclass, field, replace

import numpy as np

from streaming.common.arrays import Flags, Floats, Ints
from streaming.common.histograms import combine, merge
from streaming.common.spans import NO_SPANS, spans, union
from streaming.ingest.blocks import CountBlock, Counts
from streaming.ingest.grid import BinGrid

_LONGEST_SILENCE = 32  # empty steps in a row; the last of them stands for all the rest


@dataclass(frozen=True, eq=False)
class DenseSteps:
    """The complete steps, one after another."""

    edges: Ints  # on the grid; there is one more than steps
    counts: Floats  # a row for each end
    seen: Flags  # both ends were counting
    paces: Floats | None  # a row for each end: the mean seconds per metre, or NaN


@dataclass(frozen=True, eq=False)
class SparseSteps:
    """Only steps that hold a count are kept. The rows of `sums` are the two ends' counts; then, if any record had a
    speed, the counts that had one, and the sums of their paces."""

    grid: BinGrid
    first: int
    now: int  # the steps before this one are complete
    numbers: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    sums: Floats = field(default_factory=lambda: np.empty((2, 0)))
    gaps: Ints = field(default_factory=lambda: NO_SPANS)

    @classmethod
    def of(cls, block: CountBlock, grid: BinGrid) -> "SparseSteps":
        first = -((min(grid.arrival_origin, grid.departure_origin) - block.start) // grid.width)
        return cls(grid, first, first).extended(block)

    def extended(self, block: CountBlock) -> "SparseSteps":
        grid = self.grid
        parts = [(*grid.count(block), 0)]
        if block.arrivals.speed is not None or block.departures.speed is not None:
            for row, power in ((2, 0), (4, -1)):
                ends = [_weighted(end, power) for end in (block.arrivals, block.departures)]
                parts.append((*grid.count(replace(block, arrivals=ends[0], departures=ends[1])), row))
        rows = max(len(self.sums), 2 * len(parts))
        numbers, sums = self.numbers, _padded(self.sums, 0, rows)
        for more_numbers, more, row in parts:
            numbers, sums = merge(numbers, sums, more_numbers, _padded(more, row, rows))
        gaps = union(block.gaps, grid.too_long(block))
        gaps = union(self.gaps, grid.touched(gaps)) if len(gaps) else self.gaps
        return SparseSteps(grid, self.first, max(grid.complete(block.end), self.first), numbers, sums, gaps)

    def coarser(self, factor: int) -> "SparseSteps":
        gaps = union(spans(self.gaps[:, 0] // factor, -(-self.gaps[:, 1] // factor)))
        grid, first = replace(self.grid, width=self.grid.width * factor), -(-self.first // factor)
        return SparseSteps(
            grid, first, max(self.now // factor, first), *combine(self.numbers // factor, self.sums), gaps
        )

    def since(self, first: int) -> "SparseSteps":
        kept = self.numbers.searchsorted(first := max(first, self.first))
        gaps = self.gaps[self.gaps[:, 1] > first]
        return SparseSteps(self.grid, first, self.now, self.numbers[kept:].copy(), self.sums[:, kept:].copy(), gaps)

    def series(self) -> DenseSteps:
        held = slice(*self.numbers.searchsorted([self.first, self.now]))
        starts = np.concatenate([[self.first], self.numbers[held], [self.now]])
        sizes = np.minimum(starts[1:] - starts[:-1], _LONGEST_SILENCE)
        places = np.concatenate([[0], sizes.cumsum()])
        edges = np.concatenate([(starts[:-1] - places[:-1]).repeat(sizes) + np.arange(places[-1]), [self.now]])
        sums = np.zeros((len(self.sums), len(edges) - 1))
        sums[:, places[1:-1]] = self.sums[:, held]
        seen = self.gaps[:, 1].searchsorted(edges[:-1], "right") == self.gaps[:, 0].searchsorted(edges[1:])
        paces = None if len(sums) == 2 else sums[4:] / np.where(sums[2:4] > 0, sums[2:4], np.nan)
        return DenseSteps(edges, sums[:2], seen, paces)

    def time(self, edges: Ints) -> Ints:
        """In nanoseconds, on the departures' side."""
        return self.grid.departure_origin + edges * self.grid.width


def _padded(sums: Floats, row: int, rows: int) -> Floats:
    return sums if len(sums) == rows else np.pad(sums, ((row, rows - row - len(sums)), (0, 0)))


def usable_speeds(end: Counts) -> Flags:
    return np.zeros(len(end.time), bool) if end.speed is None else (end.speed > 1e-3) & (end.speed < 1e9)


def _weighted(end: Counts, power: int) -> Counts:
    """The counts that have a speed, times a power of it."""
    usable = usable_speeds(end)
    weights = np.where(usable, 1 if end.speed is None else end.speed, 1.0) ** power * usable
    return replace(end, count=weights if end.count is None else weights * end.count)
