"""`sojourn replay`: estimates from logs."""

import argparse
import os
import sys
import time
from contextlib import ExitStack
from pathlib import Path

from connectors.cli import inputs, options
from connectors.cli.resume import StateFile
from connectors.formats.log import Log
from connectors.report.files import Draft
from connectors.report.outputs import Outputs
from connectors.report.progress import progress_bar
from connectors.report.streams import note
from streaming.errors import SojournError
from streaming.events import Events
from streaming.links import Links
from streaming.settings import Settings, option

# Without --every, the report's plots over time come from estimates of their own: as many as fit in a few seconds.
FEWEST_SKETCHES, MOST_SKETCHES, SKETCH_SECONDS = 4, 360, 4.0
# A day's rush hour does not show with fewer than so many, which are worth a longer wait.
ENOUGH_SKETCHES, LONGER_WAIT = 48, 6
MOST_SKETCHED_LINKS = 50
SMALLEST_PIECE, LARGEST_PIECE = 2**6, 2**20  # rows


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_estimation_arguments(parser)
    options.add_output_arguments(parser).add_argument(
        "--state", type=Path, metavar="FILE", help="resume from this snapshot if it exists, and save it at the end"
    )
    inputs.add_input_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    with ExitStack() as stack:
        log = stack.enter_context(inputs.open_input(arguments))
        arguments.timezone = log.options.timezone  # the settings file may give it
        settings = options.settings_from(arguments)
        _refuse_overwriting(arguments, log)
        outputs = stack.enter_context(options.outputs_from(arguments))
        state = StateFile(stack.enter_context(Draft(arguments.state))) if arguments.state else None
        outputs.outlives_reader |= state is not None
        Replay(log, settings, outputs, state).run()
    return 0


class Replay:
    def __init__(self, log: Log, settings: Settings, outputs: Outputs, state: StateFile | None) -> None:
        self._log, self._settings, self._outputs, self._state = log, settings, outputs, state
        self._overrides = log.overrides(settings)
        self._periodic = any(each.every for each in (settings, *self._overrides.values()))
        self._piece = SMALLEST_PIECE if self._periodic else LARGEST_PIECE
        outputs.every = lambda link: self._overrides.get(link, settings).every
        self._start()

    def run(self) -> None:
        log, state = self._log, self._state
        # Rows that scroll by show progress themselves, and a bar would tear them.
        with progress_bar(log.progress, wanted=not (self._periodic and sys.stdout.isatty())):
            # What has been printed cannot be taken back, so a series needs the log sorted first.
            for events in log.batches(start_over=None if self._periodic else self._start):
                self._take(events)
            for link, rows in log.skipped.items():
                if link is not None:
                    self._links.count_invalid(link, rows)
            self._outputs.write(self._links.catch_up(), len(self._links.trackers))
            estimates = self._links.estimates()
        for notice in log.notices:
            note(notice.message)
        if state:
            state.refuse_overlap(self._links)
        self._outputs.finish(estimates, self._links.trackers)
        if state:  # last, so that a run which fails can simply be repeated
            state.save(self._links)

    def _start(self) -> None:
        restore = self._state.restore if self._state else Links
        self._links: Links = restore(self._settings, self._overrides)
        self._rows = self._sketched_at = 0
        self._sketches, self._sketch_seconds = MOST_SKETCHES, 0.0
        self._outputs.forget_sketches()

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
            self._outputs.write(due, len(self._links.trackers))
            if self._periodic:
                self._piece = min(max(self._piece // 2 if due else 2 * self._piece, SMALLEST_PIECE), LARGEST_PIECE)

    def _wants_sketches(self, events: Events) -> bool:
        if not self._outputs.plots or self._settings.every:
            return False
        return max(len(self._links.trackers), len(events.link.names) if events.link else 1) <= MOST_SKETCHED_LINKS

    def _sketch(self) -> None:
        trackers, began = self._links.trackers.values(), time.thread_time()
        self._outputs.sketch([each.estimate() for each in trackers if not each.settings.every])
        # A running mean, since an estimate that fits afresh costs far more than one that need not.
        self._sketch_seconds += (time.thread_time() - began - self._sketch_seconds) / 4
        affordable = int(SKETCH_SECONDS / max(self._sketch_seconds, 1e-3))
        fewest = max(FEWEST_SKETCHES, min(LONGER_WAIT * affordable, ENOUGH_SKETCHES))
        self._sketches, self._sketched_at = min(max(affordable, fewest), MOST_SKETCHES), self._rows


def _refuse_overwriting(arguments: argparse.Namespace, log: Log) -> None:
    read = [*(source.name for source in log.sources), arguments.settings, arguments.truth]
    taken = {os.path.realpath(path): "read as input" for path in read if path}
    for name in ("output", "report", "state"):
        if path := getattr(arguments, name):
            if use := taken.get(os.path.realpath(path)):
                raise SojournError(f"{option(name)} would overwrite {path}, which is {use}")
            taken[os.path.realpath(path)] = f"given for {option(name)} too"
