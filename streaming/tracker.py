"""One link's estimator."""

from dataclasses import dataclass, replace
from datetime import datetime
from itertools import groupby, pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streaming import snapshot
from streaming.columns import events_from_columns, nanoseconds
from streaming.errors import SojournError
from streaming.estimate import Dropped, Estimate
from streaming.events import DEFAULT_LINK, KINDS, Events
from streaming.history import History
from streaming.limits import MAX_DETECTORS, MAX_NAME, MAX_TIME
from streaming.ordering import CHECKPOINT
from streaming.pipeline import Pipeline, Progress
from streaming.records import READING, Records, join
from streaming.settings import Settings, option
from streaming.units import NS

MAX_PIECES = 16  # batches that may gather before they are worked on; each takes memory of its own
# `update` runs for every event, and comparing a float with a large int is slow.
_EARLIEST, _LATEST = -float(MAX_TIME // NS), float(MAX_TIME // NS)
_NUMBERS = (float, int)
_CODES = {name: code for code, name in enumerate(KINDS)}


@dataclass(frozen=True)
class _Saved:
    link: str
    settings: dict[str, Any]
    progress: Progress
    method: dict[str, np.ndarray]


class Tracker:
    """Takes a link's records as they come, and tells at any moment how long trips take.

    The result depends on the records and their order alone: not on batching, nor on when estimates are asked for.
    With `strict=False`, records that contradict each other are set aside with a warning instead of refused.

    >>> import numpy as np
    >>> entry = np.random.default_rng(1).exponential(2, size=2000).cumsum()
    >>> log = sorted([(t, "arrival") for t in entry] + [(t + 40, "departure") for t in entry])
    >>> tracker = Tracker(Settings(method="fifo", starts_empty=True))
    >>> for time, kind in log:
    ...     _ = tracker.update(time, kind)
    >>> estimate = tracker.estimate()
    >>> estimate.status, estimate.arrivals, round(estimate.mean.value)
    ('ok', 2000, 40)
    """

    def __init__(self, settings: Settings | None = None, link: str = DEFAULT_LINK, *, strict: bool = True) -> None:
        if not isinstance(link, str) or not 0 < len(link) <= MAX_NAME:
            raise SojournError(f"a link's name must be text of 1 to {MAX_NAME} characters, not {link!r:.60}")
        self._adopt(Pipeline(link, settings or Settings(), strict))

    @property
    def link(self) -> str:
        return self._pipeline.link

    @property
    def settings(self) -> Settings:
        return self._pipeline.settings

    @property
    def history(self) -> History:
        """The counts at both ends over time, and the gaps."""
        self._drain()
        return self._pipeline.history()

    @property
    def dropped(self) -> Dropped:
        """As an estimate would give it, without the cost of one."""
        self._drain()
        return self._pipeline.dropped()

    def update(
        self,
        time: float | datetime,
        kind: str,
        count: int | None = None,
        *,
        interval: float | None = None,
        total: int | None = None,
        detector: str | None = None,
        replication: str | int | None = None,
        speed: float | None = None,
    ) -> list[Estimate]:
        """Take one record, and return the estimates that `every` makes due."""
        if (
            count is interval is total is detector is replication is speed is None
            and isinstance(time, _NUMBERS)
            and _EARLIEST < time < self._calm_seconds
            and kind in _CODES
        ):
            self._singles.append(time)
            self._kinds.append(_CODES[kind])
            return [] if len(self._kinds) < CHECKPOINT else self._drain()
        fields = {"interval": interval, "total": total, "detector": detector, "replication": replication}
        return self.update_many(np.array([time]), kind, count, speed=speed, **fields)

    def update_many(
        self,
        time: ArrayLike,
        kind: ArrayLike,
        count: ArrayLike | None = None,
        *,
        interval: ArrayLike | None = None,
        total: ArrayLike | None = None,
        detector: ArrayLike | None = None,
        replication: ArrayLike | None = None,
        speed: ArrayLike | None = None,
    ) -> list[Estimate]:
        """Take records as columns: `update_many(**frame)` takes a pandas frame. A bad row refuses them all."""
        fields = {
            "count": count,
            "interval": interval,
            "total": total,
            "detector": detector,
            "replication": replication,
            "speed": speed,
        }
        return self.feed(events_from_columns(time, kind, self.settings.timezone, **fields))

    def feed(self, events: Events) -> list[Estimate]:
        """Take a batch that a reader made. Its arrays must not be changed afterwards."""
        if not len(events):
            return []
        self._gather_singles()
        self._gather(events)
        if self._gathered >= CHECKPOINT or len(self._pieces) >= MAX_PIECES or self._may_be_due(events):
            return self._drain()
        return []

    def count_invalid(self, count: int = 1) -> None:
        """Count records of this link that could not be read."""
        self._pipeline.progress.account.invalid += count

    def estimate(self) -> Estimate:
        """What all the records so far tell. Asking changes no later answer."""
        self._drain()
        return self._pipeline.estimate()

    def catch_up(self) -> list[Estimate]:
        """At the end of a stream, the estimates of `every` that still wait for the grace period to pass."""
        due = [*self._drain(), *self._pipeline.catch_up()]
        self._find_calm()
        return due

    def clone(self) -> "Tracker":
        """A tracker with the same settings that has seen nothing."""
        return Tracker(self.settings, self.link, strict=self._pipeline.strict)

    def to_bytes(self) -> bytes:
        """A snapshot, with open windows and waiting records."""
        self._drain()
        self._pipeline.check()
        progress = self._pipeline.progress
        progress = replace(
            progress,
            sorter=replace(progress.sorter, waiting=progress.sorter.waiting.in_time_order().plain()),
            screen=replace(progress.screen, held=progress.screen.held.plain()),
        )
        saved = _Saved(self.link, self.settings.state_terms(), progress, self._pipeline.method.save())
        return snapshot.pack(snapshot.ONE_LINK, saved)

    @classmethod
    def from_bytes(cls, data: bytes, settings: Settings | None = None, *, strict: bool = True) -> "Tracker":
        """Resume from a snapshot. One that is damaged, newer or made with other settings is refused."""
        settings = settings or Settings()
        saved = snapshot.unpack(snapshot.ONE_LINK, data, _Saved)
        _compare_settings(saved, settings)
        pipeline = Pipeline(saved.link, settings, strict, saved.progress)
        try:
            pipeline.method.restore(saved.method)
        except (KeyError, IndexError, ValueError) as error:
            raise snapshot.damaged(f"the state of its method does not fit ({error})") from None
        tracker = cls.__new__(cls)
        tracker._adopt(pipeline)
        return tracker

    def _adopt(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        # Work is put off until enough has gathered, or until an estimate may be due.
        self._singles: list[float] = []
        self._kinds: list[int] = []
        self._pieces: list[tuple[str, Records]] = []
        self._gathered = 0
        self._find_calm()

    def _find_calm(self) -> None:
        self.calm_until = self._pipeline.calm_until()
        self._calm_seconds = min(self.calm_until / NS - 1e-6, _LATEST)

    def _may_be_due(self, events: Events) -> bool:
        return self.settings.every is not None and (
            events.replication is not None or bool(events.time.max() >= self.calm_until)
        )

    def _gather_singles(self) -> None:
        if self._singles:
            time = nanoseconds("time", np.fromiter(self._singles, float, len(self._singles)))
            self._gather(Events(time, np.frombuffer(bytes(self._kinds), np.int8)))
            self._singles, self._kinds = [], []

    def _gather(self, events: Events) -> None:
        channel = events.kind.astype(np.int16)
        if events.detector is not None:
            codes = events.detector.codes.tolist()
            numbers = {code: self._detector_number(events.detector.names[code]) for code in dict.fromkeys(codes)}
            channel += 2 * np.fromiter(map(numbers.__getitem__, codes), np.int16, len(codes))
        # A negative interval must not pass for a reading.
        interval = events.interval
        if interval is not None and interval.min(initial=0) < 0:
            interval = np.where(interval < 0, READING - 1, interval)
        if events.is_total is not None:
            interval = np.where(events.is_total, READING, 0 if interval is None else interval)
        records = Records(events.time, channel, events.count, interval, events.speed if self.settings.length else None)
        self._gathered += len(records)
        if events.replication is None:
            self._pieces.append(("", records))
            return
        runs, names = events.replication.codes, events.replication.names
        edges = [0, *(np.diff(runs).nonzero()[0] + 1).tolist(), len(records)]
        self._pieces += [(names[runs[first]], records[first:last]) for first, last in pairwise(edges)]

    def _detector_number(self, name: str) -> int:
        """Negative for a detector past the limits, which makes its records invalid."""
        detectors = self._pipeline.progress.detectors
        if name not in detectors:
            if len(detectors) > MAX_DETECTORS or len(name) > MAX_NAME:
                return -1
            detectors.append(name)
        return detectors.index(name)

    def _drain(self) -> list[Estimate]:
        self._gather_singles()
        pieces, self._pieces, self._gathered = self._pieces, [], 0
        due: list[Estimate] = []
        for replication, run in groupby(pieces, key=lambda piece: piece[0]):
            due += self._pipeline.push(replication, join([records for _, records in run]))
        self._find_calm()
        return due


def _compare_settings(saved: _Saved, settings: Settings) -> None:
    terms, defaults = settings.state_terms(), Settings().state_terms()
    changes = [
        f"{option(name)} was {_show(then)} and is now {_show(now)}"
        for name, now in terms.items()
        if (then := saved.settings.get(name, defaults.get(name))) != now
    ]
    if changes:
        raise SojournError(f"the snapshot of link {saved.link!r} was made with other settings: {'; '.join(changes)}")


def _show(value: object) -> str:
    return "not given" if value is None else f"{value!r:.80}"
