"""Many links in one stream."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from streaming import snapshot
from streaming.columns import events_from_columns
from streaming.errors import SojournError
from streaming.estimate import Estimate
from streaming.events import DEFAULT_LINK, Events, Labels, concatenate
from streaming.limits import MAX_LINKS
from streaming.method import build_method
from streaming.settings import Settings
from streaming.tracker import Tracker

# Handing records to a link has a fixed cost, so small batches gather until there are this many for each link,
# or this many in all, or this many batches, or until an estimate may be due.
GATHER_PER_LINK, GATHER_RECORDS, GATHER_BATCHES = 512, 2**18, 1024


@dataclass(frozen=True)
class _Saved:
    links: dict[str, bytes]
    sources: list[str]


class Links:
    """A tracker for each link, made when its first record comes. `overrides` gives some links their own settings.

    >>> links = Links(Settings(method="fifo"))
    >>> links.update_many(time=[0, 1, 9], kind=["arrival", "arrival", "departure"], link=["east", "west", "east"])
    []
    >>> [(estimate.link, estimate.arrivals, estimate.departures) for estimate in links.estimates()]
    [('east', 1, 1), ('west', 1, 0)]
    """

    def __init__(
        self, settings: Settings | None = None, overrides: Mapping[str, Settings] | None = None, *, strict: bool = True
    ) -> None:
        self.settings = settings or Settings()
        self.sources: list[str] = []  # the caller's note of what has been read; snapshots keep it
        self._overrides = dict(overrides or {})
        self._strict = strict
        self._trackers: dict[str, Tracker] = {}
        self._batches: list[Events] = []
        self._gathered = 0
        self._periodic = any(each.every for each in (self.settings, *self._overrides.values()))
        build_method(self.settings)  # refuses what the method cannot do, before any record is read

    @property
    def trackers(self) -> dict[str, Tracker]:
        """By link, up to date with all the records taken so far."""
        self._hand_over()
        return self._trackers

    def settings_for(self, link: str) -> Settings:
        return self._overrides.get(link, self.settings)

    def open(self, link: str) -> None:
        """Make sure that the link has a tracker, or refuse if its name or the number of links is past the limit."""
        if link not in self._trackers:
            self._trackers[link] = self._new_tracker(link, len(self._trackers))

    def adopt(self, tracker: Tracker) -> None:
        """Take over a link that was tracked elsewhere."""
        self.trackers[tracker.link] = tracker

    def update_many(
        self, time: ArrayLike, kind: ArrayLike, count: ArrayLike | None = None, **columns: ArrayLike | None
    ) -> list[Estimate]:
        """As `Tracker.update_many`, with a `link` column too."""
        if unknown := columns.keys() - {"link", "interval", "total", "detector", "replication", "speed"}:
            raise TypeError(f"records have no field {min(unknown)!r}")
        return self.feed(events_from_columns(time, kind, self.settings.timezone, count=count, **columns))

    def feed(self, events: Events) -> list[Estimate]:
        """Take a reader's batch, whose arrays must not be changed afterwards. Returns what `every` makes due."""
        if not len(events):
            return []
        links = self._open_all(events.link or Labels(np.zeros(len(events), np.int32), (DEFAULT_LINK,)))
        self._batches.append(replace(events, link=links))
        self._gathered += len(events)
        is_enough = self._gathered >= min(GATHER_PER_LINK * len(self._trackers), GATHER_RECORDS)
        if is_enough or len(self._batches) >= GATHER_BATCHES or self._may_be_due(events, links):
            return self._hand_over()
        return []

    def count_invalid(self, link: str, count: int = 1) -> None:
        """Count records of a link that could not be read."""
        self.open(link)
        self._trackers[link].count_invalid(count)

    def catch_up(self) -> list[Estimate]:
        """As `Tracker.catch_up`, for every link."""
        return [estimate for _, tracker in sorted(self.trackers.items()) for estimate in tracker.catch_up()]

    def estimates(self) -> list[Estimate]:
        """One for each link, by name, from all its records so far. Asking changes no later answer."""
        return [tracker.estimate() for _, tracker in sorted(self.trackers.items())]

    def to_bytes(self) -> bytes:
        """A snapshot of all the links."""
        links = {link: tracker.to_bytes() for link, tracker in sorted(self.trackers.items())}
        return snapshot.pack(snapshot.MANY_LINKS, _Saved(links, self.sources))

    @classmethod
    def from_bytes(
        cls,
        data: bytes,
        settings: Settings | None = None,
        overrides: Mapping[str, Settings] | None = None,
        *,
        strict: bool = True,
    ) -> "Links":
        """Resume from a snapshot. One that is damaged, newer or made with other settings is refused."""
        saved = snapshot.unpack(snapshot.MANY_LINKS, data, _Saved)
        links = cls(settings, overrides, strict=strict)
        links.sources = saved.sources
        for link, state in saved.links.items():
            links.adopt(Tracker.from_bytes(state, links.settings_for(link), strict=strict))
        return links

    def _new_tracker(self, link: str, others: int) -> Tracker:
        if others >= MAX_LINKS:
            raise SojournError(f"link {link!r:.60} is past the limit of {MAX_LINKS:,} links")
        return Tracker(self.settings_for(link), link, strict=self._strict)

    def _open_all(self, links: Labels) -> Labels:
        """Give every link that has a row its tracker, or none of them. Returns labels that name only tracked links."""
        if len(links.names) <= len(links.codes) and self._trackers.keys() >= set(links.names):
            return links
        used = np.bincount(links.codes) > 0
        names = tuple(links.names[code] for code in used.nonzero()[0].tolist())
        new = [name for name in names if name not in self._trackers]
        # From the last, so that a batch with too many is refused before any is made.
        self._trackers |= {
            name: self._new_tracker(name, len(self._trackers) + len(new) - 1 - made) for made, name in enumerate(new)
        }
        return Labels((used.cumsum(dtype=np.int32) - 1).take(links.codes), names)

    def _may_be_due(self, events: Events, links: Labels) -> bool:
        if not self._periodic:
            return False
        calm_until = np.array([self._trackers[name].calm_until for name in links.names])
        return events.replication is not None or bool((events.time >= calm_until.take(links.codes)).any())

    def _hand_over(self) -> list[Estimate]:
        if not self._batches:
            return []
        events, self._batches, self._gathered = concatenate(self._batches), [], 0
        links, events = events.link, replace(events, link=None)
        assert links is not None
        if len(links.names) == 1:
            return self._trackers[links.names[0]].feed(events)
        # numpy sorts keys of one or two bytes by radix, in linear time.
        keys = links.codes.astype(np.min_scalar_type(len(links.names)))
        order = keys.argsort(kind="stable")
        edges = keys.searchsorted(np.arange(len(links.names) + 1, dtype=keys.dtype), sorter=order).tolist()
        due: list[Estimate] = []
        for name, first, last in zip(links.names, edges, edges[1:], strict=False):
            if first < last:
                due += self._trackers[name].feed(events[order[first:last]])
        return sorted(due, key=lambda estimate: (estimate.end, estimate.link))
