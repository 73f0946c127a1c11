"""`recent` on simulated commuter roads, from counts alone. `python -m benchmarks.commuter_roads [--first SEED]`

Each road has two daily peaks, missed counts, and mostly ramps whose peaks come at other times. Half of the roads have
a queue at the far end: behind an incident, or in a rush hour that asks 3% to 14% more than a bottleneck can pass.
Every 10 minutes after the first hour, `recent` is compared with the through trips that ended in them. No figure is an
error of 100%. A figure is wrong if the truth lies over a quarter beyond its interval.
"""

import argparse
import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
import numpy as np

from streaming import Settings, Tracker
from streaming.common.arrays import Floats

HOUR, DAY, EVERY = 3600, 86_400, 600
KINDS = ("none", "incident", "none", "rush hour")
JAMMED, FREE = 1.5, 1.2  # times the free-flow trip
_HOURS = (0, 4.5, 6.5, 8.5, 10.5, 14.5, 16.5, 18, 20.5, 24)


def _traffic(random: np.random.Generator, peak: float, first_hour: float, platoons: float) -> Floats:
    """A day's passages, at up to `peak` a second. The share `platoons` of them follow another closely."""
    morning, evening = random.permutation([1, random.uniform(0.5, 1)])
    levels = 0.08, 0.06, morning, morning, 0.6, 0.65, evening, evening, 0.35, 0.08
    leaders = random.uniform(-HOUR, DAY, random.poisson(peak * (1 - platoons) * (DAY + HOUR)))
    leaders = leaders[random.random(len(leaders)) < np.interp((leaders / HOUR + first_hour) % 24, _HOURS, levels)]
    times = leaders.repeat(random.geometric(1 - platoons, len(leaders)))
    return times + random.uniform(0, 6, len(times))


def _capacity(random: np.random.Generator, kind: str, reach: Floats, trip: float) -> Callable[[float], float]:
    """Of the far end, in vehicles a second."""
    busiest = np.histogram(reach, np.arange(0, DAY + 1, HOUR))[0].max() / HOUR
    if kind != "incident":
        usual = busiest * random.uniform(0.88, 0.97) if kind == "rush hour" else np.inf
        return lambda _: usual
    start, seconds = random.uniform(3, 22) * HOUR, random.uniform(600, 2400)
    flow = max(((reach > start) & (reach < start + seconds)).sum(), 1) / seconds
    blocked = flow * max(random.uniform(0.3, 0.8), 1 - 8 * trip / seconds)
    return lambda time: (
        blocked if 0 < time - start < seconds else 1.3 * busiest if 0 < time - start < seconds + 2 * HOUR else np.inf
    )


def _served(random: np.random.Generator, reach: Floats, capacity: Callable[[float], float]) -> Floats:
    shape = random.choice([2, 5, 20])  # how regular the bottleneck is
    leave, free = np.empty(len(reach)), -np.inf
    for row, work in zip(reach.argsort().tolist(), random.gamma(shape, 1 / shape, len(reach)).tolist(), strict=True):
        leave[row] = free = max(free + work / capacity(max(free, reach[row])), reach[row])
    return leave


def measure(seed: int) -> Floats:
    """A row for each mark: `recent` and its two ends over the truth; the truth over free flow; and `congested`."""
    random = np.random.default_rng(seed)
    trip, peak = np.exp(random.uniform(np.log(50), np.log(400))), random.uniform(0.3, 1.5)
    hour, platoons, width = random.choice([0, 0, 5, 10]), random.choice([0, 0, 0.3]), random.choice([20, 30, 60, 60])
    entry = _traffic(random, peak, hour, platoons)
    turning_off, joining = (
        _traffic(random, peak * share, hour + random.uniform(-1.5, 1.5), platoons)
        for share in random.uniform(0, 0.4, 2) * (random.random(2) < 0.7)
    )
    reach = np.r_[entry + trip * random.lognormal(0, random.uniform(0.05, 0.18), len(entry)), joining]
    leave = _served(random, reach, _capacity(random, KINDS[seed % len(KINDS)], reach, trip))

    edges, ends = np.arange(0, DAY + 1, width), (np.r_[entry, turning_off], leave)
    counts = [random.binomial(np.histogram(end, edges)[0], random.uniform(0.97, 1)) for end in ends]
    kinds = np.tile(["arrival", "departure"], len(edges) - 1)
    series = Tracker(Settings(every=EVERY)).update_many(
        edges[:-1].repeat(2), kinds, np.ravel(counts, "F"), interval=width
    )

    rows, leave = [], leave[: len(entry)]
    for each in series[HOUR // EVERY :]:
        if len(trips := (leave - entry)[leave // EVERY + 1 == (each.end or 0) // EVERY]):
            figures = np.array([each.recent.value, each.recent.low, each.recent.high], float) / trips.mean()
            rows.append([*figures, trips.mean() / trip, each.congested is True])
    return np.array(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--first", type=int, default=5000, help="the first seed")
    parser.add_argument("--roads", type=int, default=200, help=f"at least {len(KINDS)}")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + max(arguments.roads, len(KINDS)))
    with ProcessPoolExecutor() as pool:
        roads = list(zip(seeds, pool.map(measure, seeds), strict=True))
    print("| Queue | Roads | Error in jams | Error outside | Wrong | Jams called `congested` | Free flow called so |")
    print("|---" * 7 + "|")
    for kind in dict.fromkeys(KINDS):
        group = [rows for seed, rows in roads if KINDS[seed % len(KINDS)] == kind]
        value, low, high, slowdown, congested = np.vstack(group).T
        error, jammed = np.nan_to_num(abs(value - 1), nan=1), slowdown > JAMMED
        parts = (
            error[jammed],
            error[~jammed],
            (low > 1.25) | (high < 0.8),
            congested[jammed],
            congested[slowdown < FREE],
        )
        print(f"| {kind} | {len(group)} |", *(f"{part.mean():.1%} |" if len(part) else "|" for part in parts))


if __name__ == "__main__":
    main()
