"""How often is sojourn confidently wrong? `python -m benchmarks.random_links [--first SEED] [--links N]`

An answer is wrong if the true mean, or the true quantile at 10%, 50%, 90% or 99%, lies over a quarter beyond its
interval; or if the ends are unrelated. An open end holds everything beyond it.
"""

import argparse
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
import numpy as np

from benchmarks.random_links.links import Link, draw
from streaming import Estimate, Settings, Tracker

LEVELS = (0.1, 0.5, 0.9, 0.99)
MOST_WRONG, LEAST_ANSWERED = 0.01, 0.8


@dataclass(frozen=True)
class Outcome:
    seed: int
    kinds: list[str]
    is_plain: bool
    is_answered: bool
    fault: str
    median_error: float


def estimate(link: Link) -> Estimate:
    tracker = Tracker(Settings(quantiles=LEVELS, max_delay=link.max_delay))
    ends = link.arrivals, link.departures
    if link.width:
        first = min(end[0] for end in ends) // link.width
        size = int(max(end[-1] for end in ends) // link.width - first) + 1
        counts = np.column_stack([np.bincount((end // link.width - first).astype(int), minlength=size) for end in ends])
        time = np.arange(size).repeat(2) * round(link.width * 1e9)
        kind = np.tile(["arrival", "departure"], size)
        tracker.update_many(time.astype("datetime64[ns]"), kind, counts.ravel(), interval=link.width)
    else:
        time = np.concatenate(ends)
        order = time.argsort(kind="stable")
        tracker.update_many(time[order], np.where(order < len(ends[0]), "arrival", "departure"))
    return tracker.estimate()


def judge(seed: int) -> Outcome:
    link = draw(seed)
    found = estimate(link)
    is_answered, fault, error = found.status in ("ok", "mean_only"), "", np.nan
    if is_answered and not len(link.trips):
        fault = "an answer for unrelated ends"
    elif is_answered:
        truths = [link.trips.mean(), *np.quantile(link.trips, LEVELS)]
        for name, truth, figure in zip(("mean", *LEVELS), truths, (found.mean, *found.quantiles), strict=True):
            low, high = (figure.low or 0) / truth, np.inf if figure.high is None else figure.high / truth
            fault = fault or (f"{name} in {low:.2f} to {high:.2f} of the truth" if low > 1.25 or high < 0.8 else "")
        error = abs((found.quantiles[1].value or np.nan) / truths[2] - 1)
    return Outcome(seed, link.kinds, link.is_plain, is_answered, fault, error)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--first", type=int, default=200_000, help="the first seed")
    parser.add_argument("--links", type=int, default=500)
    arguments = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(judge, range(arguments.first, arguments.first + arguments.links), chunksize=10))
    answers, plain = [each for each in outcomes if each.is_answered], [each for each in outcomes if each.is_plain]
    wrong = [each for each in answers if each.fault]
    for each in wrong:
        print(f"seed {each.seed} ({', '.join(each.kinds)}): {each.fault}")
    drawn, answered = (Counter(kind for each in group for kind in each.kinds) for group in (outcomes, answers))
    print("Answered, by kind:", ", ".join(f"{kind} {answered[kind]}/{count}" for kind, count in sorted(drawn.items())))
    plain_answers = sum(each.is_answered for each in plain)
    typical, large = np.nanquantile([each.median_error for each in answers], [0.5, 0.9])
    print(f"Wrong: {len(wrong)} of {len(answers)} answers. Plain links answered: {plain_answers} of {len(plain)}.")
    print(f"The median is off by under {typical:.1%} in half of the answers, and under {large:.1%} in nine of ten.")
    return int(len(wrong) >= MOST_WRONG * len(answers) or plain_answers < LEAST_ANSWERED * len(plain))


if __name__ == "__main__":
    sys.exit(main())
