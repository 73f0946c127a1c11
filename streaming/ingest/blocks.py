"""Screened counts, as a method takes them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from streaming.common.arrays import Floats, Ints
from streaming.common.spans import union
from streaming.ingest.events import join_column


@dataclass(frozen=True, slots=True)
class Counts:
    """What one end counted, sorted by time, over all its detectors."""

    time: Ints
    count: Ints | None = None  # None: one each. Never negative; zero only for an interval
    interval: Ints | None = None  # None or 0: an instant. Else the count covers [time, time + interval)
    speed: Floats | None = None  # m/s. NaN: none was given. Not above 0: it could not be read

    def total(self) -> float:
        return float(len(self.time) if self.count is None else self.count.sum(dtype=float))


@dataclass(frozen=True, slots=True)
class CountBlock:
    """Everything that a link's two ends counted with `start <= time < end`, in nanoseconds.

    Within a run, each block begins where the last one ended. An interval record belongs to the block that
    holds its `time`, and may reach past `end`. Counts inside gaps are included; the method leaves them out.
    """

    start: int
    end: int
    arrivals: Counts
    departures: Counts
    gaps: Ints  # shape (n, 2): sorted, disjoint [from, to) within the block where either end was not counting
    opens_run: bool = False  # the link's first block, or a replication's first, whose clock starts again at 0
    replicated: bool = False  # the run is a replication: it starts empty at time 0
    is_pause: bool = False  # it only parts two runs


NO_COUNTS = Counts(np.empty(0, np.int64))


def join_blocks(blocks: Sequence[CountBlock]) -> CountBlock:
    """One from several that follow each other in a run."""
    if len(blocks) == 1:
        return blocks[0]
    arrivals, departures = (_join_counts([getattr(each, end) for each in blocks]) for end in ("arrivals", "departures"))
    gaps = union(*(each.gaps for each in blocks))
    return replace(blocks[0], end=blocks[-1].end, arrivals=arrivals, departures=departures, gaps=gaps)


def _join_counts(parts: list[Counts]) -> Counts:
    sizes = [len(each.time) for each in parts]
    return Counts(
        np.concatenate([each.time for each in parts]),
        join_column([each.count for each in parts], sizes, 1),
        join_column([each.interval for each in parts], sizes, 0),
        join_column([each.speed for each in parts], sizes, np.nan),
    )
