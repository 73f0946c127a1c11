"""Files to event batches in the order of time."""

import os
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Self

from connectors.formats.ahead import read_ahead
from connectors.formats.contract import BadRowError, Context, Ends, Findings
from connectors.formats.link_file import LinkFile, Network
from connectors.formats.local_clock import LocalClock
from connectors.formats.paths import sources_at
from connectors.formats.reading import read_source
from connectors.formats.routing import Router
from connectors.formats.sorting import OrderWatch, in_use, sort
from connectors.formats.source import Source
from connectors.formats.text import listed
from streaming.errors import SojournError
from streaming.estimate import Notice
from streaming.events import ARRIVAL, DEFAULT_LINK, DEPARTURE, Events, Labels
from streaming.settings import Settings


class Log:
    """Any number of files, read as one log. Use it in a `with` block, which removes its temporary files."""

    def __init__(
        self,
        paths: Sequence[Path] = (),
        setup: LinkFile | None = None,
        *,
        arrivals: Sequence[Path] = (),
        departures: Sequence[Path] = (),
        router: Router | None = None,
    ) -> None:
        self._setup = setup or LinkFile()
        self._router = router or Router(self._setup.routes)
        self.options = self._setup.options
        self.findings = Findings()
        self._links: set[str] = set()
        self._rows_read = self._rows_given = 0
        self._sorting = False
        with ExitStack() as cleanup:
            given = ((paths, None), (arrivals, ARRIVAL), (departures, DEPARTURE))
            self._ends = [(source, end) for some, end in given for path in some for source in sources_at(path, cleanup)]
            self.sources = [source for source, _ in self._ends]
            _refuse_repeats(self.sources)
            self._cleanup = cleanup.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def overrides(self, settings: Settings) -> dict[str, Settings]:
        return self._setup.overrides(settings)

    @property
    def routes(self) -> dict[str, tuple[str, ...]]:
        """Each route's links, in the order of travel."""
        return dict(self._setup.network.routes)

    @property
    def network(self) -> Network:
        """The routes, with the lengths that the settings file gives."""
        return self._setup.network

    def batches(self, start_over: Callable[[], object] | None = None) -> Iterator[Events]:
        """All events, by replication and then by time.

        Without `start_over`, the whole log is read and sorted before the first batch is given. With it, a single file
        is given as it is read. If that turns out not to be in order, `start_over` is called, the caller forgets what
        it was given, and the sorted log follows.
        """
        try:
            if start_over is not None and len(self.sources) == 1:
                watch = OrderWatch()
                with self._ahead(self._read()) as batches:
                    for events in batches:
                        if not watch.follows(events):
                            break
                        yield events
                    else:
                        return
                start_over()
            self._sorting = True
            with self._ahead(self._read()) as unsorted, closing(sort(unsorted)) as batches:
                for events in batches:
                    self._rows_given += len(events)
                    yield events
        except BadRowError as error:
            raise SojournError(f"{error} (--skip-bad-rows skips and counts such rows)") from None

    def progress(self) -> tuple[int, int]:
        """Bytes done, and in all. Where the log is sorted, reading it is half the work."""
        total = sum(source.size for source in self.sources)
        done = sum(min(source.position, source.size) for source in self.sources)
        return ((done + done * self._rows_given // max(self._rows_read, 1)) // 2 if self._sorting else done), total

    @property
    def skipped(self) -> Counter[str | None]:
        """Bad rows by link. Those whose link is not known are under None."""
        by_link: Counter[str | None] = Counter()
        for link, rows in self.findings.skipped.items():
            by_link[link if link in self._links else min(self._links) if len(self._links) == 1 else None] += rows
        return by_link

    @property
    def notices(self) -> list[Notice]:
        """What the user should know about the input, once it has been read."""
        notices = list(self.findings.notices.values())
        if rows := self.findings.skipped.total():
            message = f"skipped {rows:,} bad row{'s' * (rows > 1)}, starting with {self.findings.first_skipped}"
            notices.append(Notice("rows_skipped", message))
        if self._router.unmatched:
            notices.append(Notice("detectors_absent", f"no detector matches {listed(self._router.unmatched)}"))
        if stations := sorted(self._router.stations):
            notices.append(Notice("lanes_added", f"all lanes are added up at {listed(stations)}"))
        if missed := self._router.near_misses:
            notices.append(Notice("detectors_alike", f"left out {listed(missed)}, spelled almost as detectors in use"))
        named = dict.fromkeys([*self._setup.link_options, *(link for way in self.routes.values() for link in way)])
        if absent := [link for link in named if link not in self._links]:
            origin = " of the settings file" if self._setup.name else ""
            notices.append(Notice("links_absent", f"the log has no records for {listed(absent)}{origin}"))
        return notices

    def _ahead(self, batches: Generator[Events, None, None]) -> closing[Generator[Events, None, None]]:
        ahead = read_ahead(batches)
        self._cleanup.callback(ahead.close)  # for a caller that stops half way
        return closing(ahead)

    def _read(self) -> Generator[Events, None, None]:
        self.findings, self._rows_read = Findings(), 0
        runs: dict[str, Source] = {}
        others = {str(source.plain_name): source for source in self.sources}
        for source, end in self._ends:
            ends: Ends = "rows" if end is None else "file"
            context = Context(
                source.name,
                self.options,
                self.findings,
                self._router.wants,
                "detectors" if self._router.links else ends,
                others=others,
            )
            clock = LocalClock(self.options.timezone)
            for readings in read_source(source, context, clock):
                events = self._router.assign(readings, source, end, context)
                if not len(events):
                    continue
                self._rows_read += len(events)
                self._note_links(events.link)
                if events.replication is not None and readings.kind is not None and end is None:
                    _note_runs(events.replication.names, source, runs, context)
                yield events
            clock.finish(context)
            source.position = source.size
        if not self._rows_read:
            self._explain_no_records()

    def _note_links(self, link: Labels | None) -> None:
        if link is None:
            self._links.add(DEFAULT_LINK)
        elif not self._links.issuperset(link.names):
            self._links.update(in_use(link.codes, link.names).names)

    def _explain_no_records(self) -> None:
        name = self.sources[0].name + (" and the other files" if len(self.sources) > 1 else "")
        if self.findings.first_skipped:
            raise SojournError(f"no row could be read, starting with {self.findings.first_skipped}")
        if self._router.detectors and self._router.unmatched:
            raise SojournError(
                f"{name}: no detector matches {listed(self._router.unmatched)}; "
                f"there are {listed(self._router.detectors)}, and `sojourn inspect` lists them all. "
                f"{self._router.advice}"
            )
        if not self.findings.formats:
            raise SojournError(f"{name}: the file is empty")
        Context(name, findings=self.findings).warn("no_records", "there are no records")


def _refuse_repeats(sources: Sequence[Source]) -> None:
    for path, times in Counter(os.path.realpath(source.name) for source in sources).items():
        if times > 1:
            raise SojournError(f"{os.path.basename(path)} is given more than once, and would be counted twice")


def _note_runs(names: Sequence[str], source: Source, runs: dict[str, Source], context: Context) -> None:
    for name in names:
        if name and runs.setdefault(name, source) is not source:
            context.warn(
                "replication_shared",
                f"the replication {listed([name])} is in {runs[name].name} too, and both parts are taken as one run. "
                "If they are separate runs, give them different labels",
            )
