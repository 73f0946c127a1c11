"""`sojourn replay --every 5m` on a day of minute counts with a long jam, beside the same without --every."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.performance.replay import REPEATS, run
from benchmarks.performance.row import Row

MINUTES = 1440
_REPLAY = "import sys\nfrom connectors.cli.main import main\nsys.exit(main(['replay', '--json', *sys.argv[1:]]))"


def write_day(path: Path) -> None:
    """Trips take 3 to 5 minutes. From 15:00 to 18:00 a bottleneck lets a little less through than comes, in waves."""
    random, minute = np.random.default_rng(0), np.arange(MINUTES)
    came = random.poisson(np.interp(minute / 60, [0, 5, 8, 11, 17, 24], [10, 10, 130, 80, 120, 15]))
    due = sum(np.roll(part, 3 + lag) for lag, part in enumerate(random.multinomial(came, [0.15, 0.7, 0.15]).T))
    capacity = random.poisson(np.where((minute >= 900) & (minute < 1080), 104 + 35 * np.sin(minute / 2), 170))
    queue, rows = 0, ["time,kind,count,interval"]
    for now in minute:
        left = min(queue + due[now], capacity[now])
        queue += due[now] - left
        rows += [f"{60 * now},arrival,{came[now]},60", f"{60 * now},departure,{random.binomial(left, 0.97)},60"]
    path.write_text("\n".join(rows) + "\n")


def measure(scale: float = 1.0) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        write_day(path := Path(folder, "day.csv"))
        turns = [(run(_REPLAY, path), run(_REPLAY, path, "--every", "5m")) for _ in range(REPEATS)]
    once, periodic = (min(costs).seconds for costs in zip(*turns, strict=True))
    work, detail = "`replay --every 5m` of a jammed day of minute counts", f"{periodic:.2f} s and {once:.2f} s"
    return [Row(work, "the same without `--every`", periodic / once, at_most=5, detail=detail)]
