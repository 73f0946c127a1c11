"""`sojourn replay`: estimates from logs."""

import argparse
import os
import sys
from contextlib import ExitStack
from pathlib import Path

from connectors.cli import inputs, options
from connectors.formats.log import Log
from connectors.replaying import Replay
from connectors.report.files import Draft
from connectors.report.progress import progress_bar
from connectors.report.streams import note
from connectors.resume import StateFile
from streaming.errors import SojournError
from streaming.settings import option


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
        replay = Replay(log, settings, outputs, state)
        outputs.every = lambda link: replay.settings_for(link).every
        # Rows that scroll by show progress themselves, and a bar would tear them.
        with progress_bar(log.progress, wanted=not (replay.is_periodic and sys.stdout.isatty())):
            replay.read()
        for notice in log.notices:
            note(notice.message)
        replay.finish()
    return 0


def _refuse_overwriting(arguments: argparse.Namespace, log: Log) -> None:
    read = [*(source.name for source in log.sources), arguments.settings, arguments.truth]
    taken = {os.path.realpath(path): "read as input" for path in read if path}
    for name in ("output", "report", "state"):
        if path := getattr(arguments, name):
            if use := taken.get(os.path.realpath(path)):
                raise SojournError(f"{option(name)} would overwrite {path}, which is {use}")
            taken[os.path.realpath(path)] = f"given for {option(name)} too"
