"""One link's records, in the form that ordering and screening work on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streaming.common.arrays import Flags, Floats, Ints
from streaming.common.limits import MAX_COUNT, MAX_INTERVAL, MAX_TIME
from streaming.ingest.events import MISSING, join_column

READING = -1  # as an interval: the count is a cumulative counter's reading
NEVER, FOREVER = -3 * 2**61, 3 * 2**61  # before and after every valid time, with room left in int64


@dataclass(slots=True)  # made too often to pay for being frozen
class Records:
    """A channel is a detector at an end: twice the detector's number, plus the kind. It is never changed."""

    time: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    channel: NDArray[np.int16] = field(default_factory=lambda: np.empty(0, np.int16))
    count: Ints | None = None  # None: one each
    interval: Ints | None = None  # None: instants
    speed: Floats | None = None  # m/s, or NaN; None: no speeds

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice | Ints | Flags) -> "Records":
        count, interval, speed = self.count, self.interval, self.speed  # not by `_map`: this is called the most by far
        return Records(
            self.time[rows],
            self.channel[rows],
            None if count is None else count[rows],
            None if interval is None else interval[rows],
            None if speed is None else speed[rows],
        )

    def _map(self, change: Callable[[NDArray[Any]], NDArray[Any]]) -> "Records":
        return Records(
            change(self.time),
            change(self.channel),
            None if self.count is None else change(self.count),
            None if self.interval is None else change(self.interval),
            None if self.speed is None else change(self.speed),
        )

    @property
    def counts(self) -> Ints:
        return np.ones(len(self), np.int64) if self.count is None else self.count

    @property
    def intervals(self) -> Ints:
        return np.zeros(len(self), np.int64) if self.interval is None else self.interval

    @property
    def stop(self) -> Ints:
        """Where each record's interval ends."""
        return self.time if self.interval is None else self.time + np.maximum(self.interval, 0)

    def index(self, time: int) -> int:
        """How many of these sorted records come before `time`."""
        return int(self.time.searchsorted(time))

    def before(self, time: int) -> "Records":
        return self if (rows := self.index(time)) == len(self.time) else self[:rows]

    def since(self, time: int) -> "Records":
        """A copy, so that a short remainder does not keep a long batch in memory."""
        return self[self.index(time) :]._map(np.ndarray.copy)

    def counted(self, rows: Ints) -> Ints:
        """The sum of the counts stamped within each span."""
        edges = counted_before(self.time, self.count, rows)
        return edges[:, 1] - edges[:, 0]

    def total(self) -> int:
        return len(self) if self.count is None else int(self.count.sum())

    def where(self, keep: Flags) -> "Records":
        return self if np.count_nonzero(keep) == len(keep) else self[keep]

    def in_time_order(self) -> "Records":
        return self if is_sorted(self.time) else self[np.argsort(self.time, kind="stable")]

    def plain(self) -> "Records":
        """Without columns that hold only their default, so that equal records have one form."""
        return Records(
            self.time,
            self.channel,
            None if self.count is None or (self.count == 1).all() else self.count,
            None if self.interval is None or not self.interval.any() else self.interval,
            None if self.speed is None or np.isnan(self.speed).all() else self.speed,
        )

    def by_end(self) -> tuple["Records", "Records"]:
        leaves = (self.channel & 1).astype(bool)
        # Taking by position is several times as fast as by a mask that follows no pattern.
        arrivals, departures = (~leaves).nonzero()[0], leaves.nonzero()[0]
        return self._map(lambda column: column.take(arrivals)), self._map(lambda column: column.take(departures))

    def by_channel(self) -> dict[int, "Records"]:
        if not len(self):
            return {}
        if self.channel.min() == self.channel.max():
            return {int(self.channel[0]): self}
        return {channel: self[self.channel == channel] for channel in np.unique(self.channel).tolist()}

    def in_range(self, earliest: int) -> Flags:
        """Which records make sense and are within the limits."""
        valid = (self.time >= earliest) & (self.time < MAX_TIME) & (self.channel >= 0)
        if self.count is None and self.interval is None:
            return valid
        is_count = (self.intervals >= 0) & (self.intervals <= MAX_INTERVAL) & (self.counts <= MAX_COUNT)
        return valid & (self.counts >= MISSING) & (is_count | (self.intervals == READING))


def join(parts: Sequence[Records]) -> Records:
    parts = [part for part in parts if len(part)]
    if len(parts) < 2:
        return parts[0] if parts else Records()
    sizes = [len(part) for part in parts]
    return Records(
        np.concatenate([part.time for part in parts]),
        np.concatenate([part.channel for part in parts]),
        join_column([part.count for part in parts], sizes, 1),
        join_column([part.interval for part in parts], sizes, 0),
        join_column([part.speed for part in parts], sizes, np.nan),
    )


def counted_before(time: Ints, count: Ints | None, edges: Ints) -> Ints:
    """The sum of the counts stamped before each edge. `time` is sorted, and no `count` means one each."""
    rows = time.searchsorted(edges)
    return rows if count is None else np.concatenate([[0], count.cumsum()])[rows]


def is_sorted(time: Ints) -> bool:
    return not np.count_nonzero(time[1:] < time[:-1])
