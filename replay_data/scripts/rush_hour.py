"""Makes rush_hour.csv.gz and its trips, with the model in motorway.py. It needs only numpy.

A morning on 3 km of a two-lane motorway, with an off-ramp and an on-ramp between the loops. A tunnel just past the
second loop cannot take the peak, and its queue spills back over the whole link.

With --folder it writes there instead, and takes other seeds, whole days and more stations. More than two stations
make a corridor: its log has the columns time, station and speed, and its trips have a link column. With --interval,
the corridor's log has counts and mean speeds. The bundled corridor.csv.gz is that of --stations 5 --interval 30.
"""

import argparse
from itertools import pairwise
from pathlib import Path

import numpy as np
from logs import FOLDER, write_table
from motorway import Demand, Passages, Road, simulate

MIDNIGHT = 1_741_046_400  # Tuesday 4 March 2025, UTC
HOUR, DAY = 3600, 86400
MORNING = (5.75 * HOUR, 10 * HOUR)
WARM_UP = 600  # seconds before the log begins, so that it begins with traffic on the road
APPROACH, SPACING = 1500, 3000  # metres before the first station, and between two
MISSED = (0.015, 0.025)  # the share that a station fails to count, for every other station
# The hour of the day, and vehicles an hour.
WEEKDAY = {0: 300, 4: 250, 5.5: 1100, 7: 2000, 7.3: 3250, 7.9: 3250, 8.4: 2000, 9: 1600, 10: 1400}
WEEKDAY |= {15: 1800, 16.5: 2300, 17: 3050, 17.7: 3050, 18.5: 1800, 21: 800, 24: 300}


def road_with(stations: int) -> Road:
    places = APPROACH + SPACING * np.arange(stations, dtype=float)
    return Road(
        stations=tuple(places),
        bottleneck=(places[-1] + 100, places[-1] + 700),
        off_ramps=tuple((place + 1000, 0.06) for place in places[:-1]),
        on_ramps=tuple((place + 1600, 0.08) for place in places[:-1]),
    )


def weekdays(start: float, levels: np.ndarray) -> Demand:
    """The demand from `start` on, with each day's scaled by its level."""

    def demand(seconds: np.ndarray) -> np.ndarray:
        day, time = np.divmod(start + seconds, DAY)
        return levels[day.astype(int)] * np.interp(time / HOUR, list(WEEKDAY), list(WEEKDAY.values()))

    return demand


def observe(stations: int, days: int | None, seed: int) -> tuple[Passages, np.ndarray]:
    """The passages during the log, in Unix time and with the loops' error in speed, and which of them were counted."""
    random = np.random.default_rng(seed)
    first, last = (0, days * DAY) if days else MORNING
    levels = random.normal(1, 0.03, days) if days else np.ones(1)
    start = first - WARM_UP
    true = simulate(road_with(stations), weekdays(start, levels), last - start, random)
    time = np.where(true.time >= WARM_UP, MIDNIGHT + start + true.time, np.nan)
    counted = np.isfinite(time) & (random.random(time.shape) >= np.resize(MISSED, stations))
    return Passages(time, true.speed * random.normal(1, 0.03, time.shape)), counted


def records(passages: Passages, counted: np.ndarray, names: list[str]) -> list[tuple[str, str, int]]:
    """Times to a tenth of a second, and speeds in whole m/s."""
    times, speeds, columns = passages.time[counted], passages.speed[counted], np.nonzero(counted)[1]
    return sorted(
        (f"{time:.1f}", names[column], max(round(speed), 1))
        for time, speed, column in zip(times, speeds, columns, strict=True)
    )


def counts(passages: Passages, counted: np.ndarray, names: list[str], interval: int) -> list[tuple[object, ...]]:
    """Each station's count and mean speed, in whole m/s, for each interval."""
    first, last = (int(time // interval) for time in (np.nanmin(passages.time), np.nanmax(passages.time)))
    rows: list[tuple[object, ...]] = []
    for name, time, speed, seen in zip(names, passages.time.T, passages.speed.T, counted.T, strict=True):
        bins = (time[seen] // interval).astype(int) - first
        totals = (np.bincount(bins, weights, last - first + 1) for weights in (None, speed[seen]))
        for number, (count, speeds) in enumerate(zip(*totals, strict=True), first):
            rows.append((number * interval, name, count, max(round(speeds / count), 1) if count else ""))
    return sorted(rows)


def trips(passages: Passages, first: int, last: int) -> list[tuple[str, str]]:
    """Of all who passed both stations, counted or not."""
    both = passages.time[:, [first, last]]
    return sorted((f"{entry:.1f}", f"{leave:.1f}") for entry, leave in both[np.isfinite(both).all(axis=1)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=FOLDER)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--days", type=int, help="whole days, with two peaks each (default: one morning)")
    parser.add_argument("--stations", type=int, default=2, choices=range(2, 27), metavar="N")
    parser.add_argument("--interval", type=int, metavar="SECONDS", help="a corridor's counts, not single vehicles")
    arguments = parser.parse_args()
    folder, stations = arguments.folder, arguments.stations
    passages, counted = observe(stations, arguments.days, arguments.seed)
    if stations == 2:
        rows = records(passages, counted, ["arrival", "departure"])
        write_table("rush_hour", "time,kind,link,speed", ((*row[:2], "motorway", row[2]) for row in rows), folder)
        write_table("rush_hour_trips", "entry,exit", trips(passages, 0, 1), folder)
        return
    names = [chr(ord("A") + number) for number in range(stations)]
    if arguments.interval:
        write_table(
            "corridor", "time,station,count,speed", counts(passages, counted, names, arguments.interval), folder
        )
    else:
        write_table("corridor", "time,station,speed", records(passages, counted, names), folder)
    if folder == FOLDER:  # a corridor's trips are too large to bundle
        return
    links = {f"{names[a]}-{names[b]}": (a, b) for a, b in [*pairwise(range(stations)), (0, stations - 1)]}
    rows = [(*trip, link) for link, ends in links.items() for trip in trips(passages, *ends)]
    write_table("corridor_trips", "entry,exit,link", rows, folder)


if __name__ == "__main__":
    main()
