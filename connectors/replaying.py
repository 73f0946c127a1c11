"""Runs a log through the trackers. The command `sojourn replay` and the call `sojourn.replay` share this."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace

from connectors.formats.log import Log
from connectors.resume import StateFile
from streaming.estimate import Estimate
from streaming.events import Events
from streaming.links import Links
from streaming.settings import Settings
from streaming.tracker import Tracker

# Without --every, the report's plots over time come from estimates of their own: as many as fit in a few seconds.
FEWEST_SKETCHES, MOST_SKETCHES, SKETCH_SECONDS = 4, 360, 4.0
# A day's rush hour does not show with fewer than so many, which are worth a longer wait.
ENOUGH_SKETCHES, LONGER_WAIT = 48, 6
MOST_SKETCHED_LINKS = 50
SMALLEST_PIECE, LARGEST_PIECE = 2**6, 2**20  # rows
# Notices about the input that may make every figure wrong, so that each estimate carries them as warnings.
DOUBTS = ("own_origins", "zeros_absent", "scrape_times")


class Sink:
    """Where a replay's estimates go. This one discards them: override what you need."""

    plots = False  # whether `sketch` is worth the time that its estimates take

    def write(self, estimates: Sequence[Estimate], links: int = 1) -> None:
        """Estimates that came due along the way, in a run that has at least so many links."""

    def sketch(self, estimates: Sequence[Estimate]) -> None:
        """Estimates for plots over time, in a run without `every`."""

    def forget_sketches(self) -> None:
        """The log is read again from its start. Nothing has been given to `write` by then."""

    def finish(self, estimates: Sequence[Estimate], trackers: Mapping[str, Tracker]) -> None:
        """The final estimates. One of them may equal the last that `write` was given for its link."""


class Replay:
    """One pass over a log.

    Parameters
    ----------
    log
        The open input. Its `notices` are complete after `read`.
    settings
        For all links, apart from what the log's settings file gives some of them.
    sink
        Takes the estimates.
    state
        A snapshot to resume from, which is saved at the end.

    Examples
    --------
    >>> import pyarrow
    >>> with Log([pyarrow.table({"time": [1.0, 2.5], "event": ["entry", "exit"]})]) as log:
    ...     [(each.link, each.arrivals) for each in Replay(log, Settings(method="fifo"), Sink()).run()]
    [('default', 1)]
    """

    def __init__(self, log: Log, settings: Settings, sink: Sink, state: StateFile | None = None) -> None:
        self._log, self._settings, self._sink, self._state = log, settings, sink, state
        self._overrides = log.overrides(settings)
        self.is_periodic = any(each.every for each in (settings, *self._overrides.values()))
        self._piece = SMALLEST_PIECE if self.is_periodic else LARGEST_PIECE
        self._final: list[Estimate] = []
        self._start()

    def settings_for(self, link: str) -> Settings:
        return self._overrides.get(link, self._settings)

    def run(self) -> list[Estimate]:
        """`read`, then `finish`."""
        self.read()
        return self.finish()

    def read(self) -> None:
        """Take in the whole log. The sink gets the estimates that come due."""
        # What has been written cannot be taken back, so a series needs the log sorted first.
        for events in self._log.batches(start_over=None if self.is_periodic else self._start):
            self._take(events)
        for link, rows in self._log.skipped.items():
            if link is not None:
                self._links.count_invalid(link, rows)
        self._write(self._links.catch_up())
        self._final = self._with_doubts(self._links.estimates())

    def finish(self) -> list[Estimate]:
        """Give the sink the final estimates, save the state, and return them."""
        if self._state:
            self._state.refuse_overlap(self._links)
        self._sink.finish(self._final, self._links.trackers)
        if self._state:  # last, so that a run which fails can simply be repeated
            self._state.save(self._links)
        return self._final

    def _start(self) -> None:
        restore = self._state.restore if self._state else Links
        self._links: Links = restore(self._settings, self._overrides)
        self._rows = self._sketched_at = 0
        self._sketches, self._sketch_seconds = MOST_SKETCHES, 0.0
        self._sink.forget_sketches()

    def _take(self, events: Events) -> None:
        if self._state:
            self._state.admit(events, self._links)
        if self._wants_sketches(events):
            done, total = self._log.progress()
            length = (self._rows + len(events)) * total // max(done, 1)  # in rows, as it seems so far
            while (rows := max(1, self._sketched_at + length // self._sketches - self._rows)) < len(events):
                self._feed(events[:rows])
                events = events[rows:]
                self._sketch()
        self._feed(events)

    def _feed(self, events: Events) -> None:
        """In pieces that make few estimates due, so that a dense series is printed as it goes and never piles up."""
        self._rows += len(events)
        while len(events):
            due = self._links.feed(events[: self._piece])
            events = events[self._piece :]
            self._write(due)
            if self.is_periodic:
                self._piece = min(max(self._piece // 2 if due else 2 * self._piece, SMALLEST_PIECE), LARGEST_PIECE)

    def _write(self, due: Sequence[Estimate]) -> None:
        if due:
            self._sink.write(self._with_doubts(due), len(self._links.trackers))

    def _with_doubts(self, estimates: Sequence[Estimate]) -> list[Estimate]:
        found = self._log.findings.notices
        doubts = tuple(found[code] for code in DOUBTS if code in found)
        return [replace(each, warnings=each.warnings + doubts) if doubts else each for each in estimates]

    def _wants_sketches(self, events: Events) -> bool:
        if not self._sink.plots or self._settings.every:
            return False
        return max(len(self._links.trackers), len(events.link.names) if events.link else 1) <= MOST_SKETCHED_LINKS

    def _sketch(self) -> None:
        trackers, began = self._links.trackers.values(), time.thread_time()
        self._sink.sketch([each.estimate() for each in trackers if not each.settings.every])
        # A running mean, since an estimate that fits afresh costs far more than one that need not.
        self._sketch_seconds += (time.thread_time() - began - self._sketch_seconds) / 4
        affordable = int(SKETCH_SECONDS / max(self._sketch_seconds, 1e-3))
        fewest = max(FEWEST_SKETCHES, min(LONGER_WAIT * affordable, ENOUGH_SKETCHES))
        self._sketches, self._sketched_at = min(max(affordable, fewest), MOST_SKETCHES), self._rows
