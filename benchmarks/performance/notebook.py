"""`sojourn.replay` and `import sojourn` beside the command, as whole processes."""

import os
import tempfile

from benchmarks.performance.replay import _REPLAY, _WRITE, REPEATS, run
from benchmarks.performance.row import Row

EVENTS = 4_000_000

# A notebook has numpy loaded already, with as many threads as its library likes.
_START = "import os, sys\nos.environ.pop('OPENBLAS_NUM_THREADS', None)\nimport numpy, sojourn\n"
_FILE = _START + "sojourn.replay(sys.argv[1])"
_FRAME = _START + "import pandas\nsojourn.replay(pandas.read_csv(sys.argv[1], engine='pyarrow'))"
_READ = _START + "import pandas\npandas.read_csv(sys.argv[1], engine='pyarrow')"


def measure(scale: float = 1.0) -> list[Row]:
    events = round(EVENTS * scale)
    with tempfile.TemporaryDirectory() as folder:
        run(_WRITE, path := os.path.join(folder, "log.csv"), events)
        programs = (_REPLAY, _FILE, _FRAME, _READ, "import sojourn", "import numpy")
        # In turns, so that a busy moment does not fall on one side alone.
        turns = [[run(program, path).cpu_seconds for program in programs] for _ in range(REPEATS)]
    command, file, frame, read, ours, numpy = (min(seconds) for seconds in zip(*turns, strict=True))
    rows = (
        (f"`sojourn.replay` of a CSV file of {events:,} events", "the command on that file", file, command, 1.2),
        (
            "The same from a pandas frame, less the time to load it",
            "the command on that file",
            frame - read,
            command,
            1.2,
        ),
        ("`import sojourn`", "`import numpy`", ours, numpy, 1),
    )
    return [
        Row(work, beside, seconds / other, at_most=target, detail=f"{seconds:.2f} s and {other:.2f} s of CPU")
        for work, beside, seconds, other, target in rows
    ]
