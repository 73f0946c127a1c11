"""`sojourn replay` on a large CSV file, as a whole process, beside merely parsing that file."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from benchmarks.performance.row import Row

EVENTS, LINKS = 20_000_000, 20
RATE = 2.0  # arrivals a second on each link
REPEATS = 3
SPELLED_EVENTS = 4_000_000
SPELLINGS = {"iso": "%Y-%m-%dT%H:%M:%S", "us": "%m/%d/%Y %I:%M:%S %p", "json": "%Y-%m-%dT%H:%M:%S"}

_PARSE = "import sys, pyarrow.csv\nfor batch in pyarrow.csv.open_csv(sys.argv[1]): pass"
_REPLAY = "import sys\nfrom connectors.cli.main import main\nsys.exit(main(['replay', sys.argv[1], '--json']))"
_WRITE = "import sys\nfrom benchmarks.performance.replay import write_log\nwrite_log(*sys.argv[1:])"
# A child's own account of its peak memory would include that of the process which started it.
_PEAK = (
    "import atexit\natexit.register(lambda: print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]))\n"
)


@dataclass(frozen=True, order=True)
class Cost:
    seconds: float
    megabytes: float
    cpu_seconds: float


def write_log(path: str, events: int | str, spelling: str = "epoch") -> None:
    """Poisson arrivals with lognormal trips of about a minute, timed to the microsecond."""
    import numpy as np
    import pyarrow as pa
    import pyarrow.compute
    import pyarrow.csv

    random = np.random.default_rng(7)
    trips = int(events) // 2
    entry = 1.7e9 + np.cumsum(random.exponential(1 / (RATE * LINKS), trips))
    times = np.concatenate([entry, entry + random.lognormal(np.log(60), 0.2, trips)])
    order = np.argsort(times)
    links = np.tile(random.integers(0, LINKS, trips, dtype=np.int8), 2)[order]
    table = pa.table(
        {
            "time": pa.array(times[order]).cast(pa.decimal128(16, 6)),
            "link": pa.DictionaryArray.from_arrays(links, [f"link{number:02}" for number in range(LINKS)]),
            "kind": pa.DictionaryArray.from_arrays((order >= trips).astype(np.int8), ["arrival", "departure"]),
        }
    )
    if spelling != "epoch":
        moments = pa.array(np.rint(times[order] * 1e6).astype("datetime64[us]"))
        table = table.set_column(0, "time", pyarrow.compute.strftime(moments, SPELLINGS[spelling], "C"))
    with open(path, "wb") as file:
        if spelling == "json":
            for batch in table.to_batches(100_000):
                rows = zip(*(column.to_pylist() for column in batch.columns), strict=True)
                file.write("".join('{"time": "%s", "link": "%s", "kind": "%s"}\n' % row for row in rows).encode())  # noqa: UP031
            return
        file.write(b"time,link,kind\n")
        pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False, quoting_style="none"))


def run(program: str, *arguments: object) -> Cost:
    start, before = time.perf_counter(), _children_cpu()
    command = [sys.executable, "-c", _PEAK + program, *map(str, arguments)]
    done = subprocess.run(command, stdout=subprocess.PIPE, check=True, cwd=Path(__file__).parents[2])
    return Cost(time.perf_counter() - start, int(done.stdout.split()[-1]) / 1024, _children_cpu() - before)


def _children_cpu() -> float:
    return sum(os.times()[2:4])


def measure(scale: float = 1.0) -> list[Row]:
    return plain_csv(round(EVENTS * scale)) + other_spellings(round(SPELLED_EVENTS * scale))


def other_spellings(events: int) -> list[Row]:
    """By CPU time, so that a slow reader cannot hide on the second core."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [os.path.join(folder, spelling) for spelling in SPELLINGS]
        for path, spelling in zip(paths, SPELLINGS, strict=True):
            run(_WRITE, path, events, spelling)
        turns = [[run(_REPLAY, path).cpu_seconds for path in paths] for _ in range(REPEATS)]
    iso, *others = (min(seconds) for seconds in zip(*turns, strict=True))
    works = (f"`replay` of {events:,} events dated as `11/14/2023 10:13:20.123456 PM`", "The same events as JSON lines")
    return [
        Row(
            work, "the same in CSV with ISO dates", each / iso, at_most=3, detail=f"{each:.2f} s and {iso:.2f} s of CPU"
        )
        for work, each in zip(works, others, strict=True)
    ]


def plain_csv(events: int) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        large, small = os.path.join(folder, "large.csv"), os.path.join(folder, "small.csv")
        run(_WRITE, large, events)
        run(_WRITE, small, events // 10)
        # In turns, so that a busy moment does not fall on one side alone.
        turns = [(run(_PARSE, large), run(_REPLAY, large), run(_REPLAY, small)) for _ in range(REPEATS)]
    parse, replay, tenth = (min(costs) for costs in zip(*turns, strict=True))
    work, beside = (
        f"`replay` of a CSV file of {events:,} events on {LINKS} links",
        f"the same at {events // 10:,} events",
    )
    return [
        Row(
            f"{work}, whole process",
            "pyarrow's streaming parse of that file",
            replay.seconds / parse.seconds,
            at_most=2.5,
            detail=f"{replay.seconds:.2f} s and {parse.seconds:.2f} s",
        ),
        Row(
            "Peak memory of that replay",
            beside,
            replay.megabytes / tenth.megabytes,
            at_most=1.25,
            detail=f"{replay.megabytes:.0f} MB and {tenth.megabytes:.0f} MB",
        ),
        Row(
            "Time of that replay",
            beside,
            replay.seconds / tenth.seconds,
            at_most=10,
            detail=f"{replay.seconds:.2f} s and {tenth.seconds:.2f} s",
        ),
    ]
