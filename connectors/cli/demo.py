"""`sojourn demo`: a replay of the bundled rush hour, beside its true trips."""

import argparse
import sys
from pathlib import Path

from connectors.cli import replay

_INTRODUCTION = """\
A rush hour on 3 km of a simulated motorway, with an off-ramp, an on-ramp, and
loops that miss 2% of the traffic. The estimate knows when some vehicle passed
either end, but never which one. The truth comes from following every vehicle.
"Recent" is the mean time of the trips that ended in the last ten minutes.
"""
_NEXT_STEP = """
For plots, add --report demo.html. For your own counts, run
`sojourn replay LOG.csv` on a file with the columns time and kind (arrival or
departure)."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the final estimate as JSON, and nothing else")
    parser.add_argument("--report", metavar="FILE.html", help="write a self-contained page with plots")


def run(arguments: argparse.Namespace) -> int:
    words = [str(_bundled("rush_hour.csv.gz")), "--truth", str(_bundled("rush_hour_trips.csv.gz"))]
    words += ["--json"] if arguments.json else ["--every", "10m"]
    words += [f"--report={arguments.report}"] if arguments.report else []
    parser = argparse.ArgumentParser()
    replay.add_arguments(parser)
    prose = sys.stderr if arguments.json else sys.stdout
    print(_INTRODUCTION, file=prose, flush=True)
    status = replay.run(parser.parse_args(words))
    print(f"\nThe plots are in {arguments.report}." if arguments.report else _NEXT_STEP, file=prose)
    return status


def _bundled(name: str) -> Path:
    """A wheel carries the file inside this package. A checkout has it at the top."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "replay_data" / name
    return installed if installed.exists() else package.parent / "replay_data" / name
