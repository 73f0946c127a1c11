"""What detectors counted, before it is assigned to the ends of links."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from streaming.arrays import Flags, Floats, Ints
from streaming.events import Labels
from streaming.limits import MAX_COUNT, MAX_INTERVAL, MAX_TIME

BATCH_ROWS = 65_536


@dataclass(frozen=True, slots=True)
class Readings:
    """Rows in the order of their source. The columns mean what they do in `Events`.

    A detector's name goes from the whole to the part, with slashes: "station/lane", "router/port/counter".
    """

    time: Ints
    detector: Labels | None = None  # None: the source is one detector
    count: Ints | None = None
    interval: Ints | None = None
    is_total: Flags | None = None
    local: Flags | None = None  # `time` is a wall clock's reading, taken as if it were UTC; the zone is applied later
    speed: Floats | None = None

    # Only event records know these.
    kind: NDArray[np.int8] | None = None
    link: Labels | None = None
    replication: Labels | None = None

    def __len__(self) -> int:
        return len(self.time)

    def take(self, rows: Flags | Ints) -> Self:
        taken: dict[str, Any] = {}
        for name in (each.name for each in fields(self)):
            column = getattr(self, name)
            if column is not None:
                taken[name] = column[rows]
        return replace(self, **taken)

    def series(self) -> Ints:
        """A number for each row, shared by the rows of one detector at one end of one link in one run."""
        number = np.zeros(len(self), np.int64) if self.kind is None else self.kind.astype(np.int64)
        for labels in (self.link, self.detector, self.replication):
            if labels is not None:
                number = number * len(labels.names) + labels.codes
        return number


class Collector:
    """Gathers readings one by one, for a reader that parses row by row.

    >>> collector = Collector()
    >>> collector.add(30 * 10**9, "500001/1", 7, interval=30 * 10**9)
    >>> collector.drain().count
    array([7])
    """

    def __init__(self, *, local: bool = False, totals: bool = False) -> None:
        self._local, self._totals = local, totals
        self._rows: list[tuple[int, int, int, int]] = []
        self._codes: dict[str, int] = {}
        self._speeds: list[float] = []

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def full(self) -> bool:
        return len(self._rows) >= BATCH_ROWS

    def add(self, time: int, detector: str, count: int = 1, interval: int = 0, speed: float = math.nan) -> None:
        """Raises ValueError, with the cause, for a value past the limits."""
        if abs(time) > MAX_TIME:
            raise ValueError("the time is outside the years 1824 to 2116")
        if not 0 <= interval <= MAX_INTERVAL:
            raise ValueError("the interval is negative or longer than a year")
        least, most = (0, 2**64 - 1) if self._totals else (-1, MAX_COUNT)
        if not least <= count <= most:
            raise ValueError(f"the count is not between {least} and {most}")
        code = self._codes.setdefault(detector, len(self._codes))
        self._rows.append((time, code, count % 2**63 if self._totals else count, interval))
        self._speeds.append(speed)

    def drain(self) -> Readings:
        """The readings since the last call, which may be none."""
        time, code, count, interval = np.array(self._rows, np.int64).reshape(-1, 4).T.copy()
        names, speed = tuple(self._codes), np.array(self._speeds)
        self._rows, self._codes, self._speeds = [], {}, []
        return Readings(
            time,
            Labels(code.astype(np.int32), names),
            count if self._totals or (count != 1).any() or interval.any() else None,
            interval if interval.any() else None,
            is_total=np.ones(len(time), bool) if self._totals else None,
            local=np.ones(len(time), bool) if self._local else None,
            speed=None if np.isnan(speed).all() else speed,
        )
