"""`sojourn replay --report` on a month of a corridor's 30 s counts, beside the same on three days."""

import os
import tempfile

from benchmarks.performance.replay import run
from benchmarks.performance.row import Row

STATIONS, INTERVAL, DAYS = 20, 30, 30
MONDAY = 1_740_960_000  # 3 March 2025, UTC
# The hour of the day, and vehicles an hour.
DEMAND = {0: 300, 4: 250, 6: 1500, 7.3: 3200, 8: 3200, 9: 1700, 15: 1800, 17: 3100, 17.7: 3100, 19: 1400, 24: 300}
CAPACITIES = {6: 2950, 14: 2750}  # vehicles an hour, at the ends of these links
FREE_FLOW, MISSED = 60, 0.02  # seconds on a link, and the share that a station fails to count

_WRITE = "import sys\nfrom benchmarks.performance.corridor import write_log\nwrite_log(*sys.argv[1:])"
_REPLAY = "import sys\nfrom connectors.cli.main import main\nsys.exit(main(['replay', '--json', *sys.argv[1:]]))"


def write_log(path: str, days: int | str) -> None:
    """Vehicles overtake in free flow, and queue in their order at two bottlenecks. Weekends are quieter."""
    import numpy as np
    import pyarrow as pa
    import pyarrow.csv

    random, days = np.random.default_rng(5), int(days)
    starts = np.arange(0, days * 86400, INTERVAL)
    levels = random.normal(1, 0.03, days) * np.where(np.arange(days) % 7 < 5, 1, 0.7)
    rates = levels[starts // 86400] * np.interp(starts % 86400 / 3600, list(DEMAND), list(DEMAND.values()))
    times = np.repeat(starts, random.poisson(rates * INTERVAL / 3600))
    times, counts = times + random.uniform(0, INTERVAL, len(times)), []
    for station in range(STATIONS):
        seen = times[random.random(len(times)) >= MISSED]
        counts.append(np.bincount((seen // INTERVAL).astype(int), minlength=len(starts))[: len(starts)])
        times = np.sort(times + random.lognormal(np.log(FREE_FLOW), 0.1, len(times)))
        if station in CAPACITIES:
            served = np.cumsum(random.gamma(16, 3600 / CAPACITIES[station] / 16, len(times)))
            times = served + np.maximum.accumulate(times - served)
    columns = {
        "time": np.repeat(MONDAY + starts, STATIONS),
        "detector": np.tile([f"S{station}" for station in range(STATIONS)], len(starts)),
        "count": np.column_stack(counts).ravel(),
    }
    pyarrow.csv.write_csv(pa.table(columns), path)


def measure(scale: float = 1.0) -> list[Row]:
    """From two days on, links are estimated every 15 minutes, so the two runs do the same work for each day."""
    many = max(round(DAYS * scale), 4)
    few, costs = max(many // 10, 2), []
    stations = ",".join(f"S{station}" for station in range(STATIONS))
    with tempfile.TemporaryDirectory() as folder:
        log, report = os.path.join(folder, "counts.csv"), os.path.join(folder, "report.html")
        for days in (few, many):
            run(_WRITE, log, days)
            costs.append(run(_REPLAY, log, "--stations", stations, "--interval", INTERVAL, "--report", report))
    short, long = costs
    return [
        Row(
            f"CPU time a day of `replay --report`, on {many} days of {INTERVAL} s counts at {STATIONS} stations",
            f"the same on {few}",
            long.cpu_seconds / many / (short.cpu_seconds / few),
            at_most=1.25,
            detail=f"{long.cpu_seconds:.0f} s and {short.cpu_seconds:.0f} s in all",
        ),
        Row(
            "Peak memory of that replay",
            f"the same on {few}",
            long.megabytes / short.megabytes,
            at_most=2,
            detail=f"{long.megabytes:.0f} MB and {short.megabytes:.0f} MB",
        ),
    ]
