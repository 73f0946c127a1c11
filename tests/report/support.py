"""Logs with known trips, and estimates with chosen figures."""

import csv
import json
from dataclasses import replace

import numpy as np

from streaming.estimate import Curve, Dropped, Estimate, Interval, Quantile, Speed

AWKWARD_NAMES = [
    "<script>document.title='run'</script><b>\"&amp;",
    "[bold red]x[/] [/nothing] :smile: {{ 7 * 7 }}",
    '=SUM(A1:A9)\\"',
    "Süd 東 ?a=b&c#d/..",
]
FIFO = ("--method", "fifo", "--starts-empty", "--max-delay", "2m")


def trips(seed=0, count=2000, gap=2.0, median=40.0, spread=0.15, start=0.0):
    """Entries and exits of Poisson traffic with lognormal durations, rounded as a log keeps them."""
    random = np.random.default_rng(seed)
    entry = start + random.exponential(gap, count).cumsum()
    return entry.round(6), (entry + random.lognormal(np.log(median), spread, count)).round(6)


def rows_of(links):
    """Sorted event records, from entries and exits by link."""
    return sorted(
        (time, kind, link)
        for link, ends in links.items()
        for kind, times in zip(("arrival", "departure"), ends, strict=True)
        for time in times.tolist()
    )


def write_csv(path, rows, header=("time", "kind", "link")):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *rows])
    return path


def uniform(link="east", low=60.0, high=100.0, **changes):
    """The estimate that durations are uniform from `low` to `high`, with intervals of ±5%."""

    def at(p):
        value = low + p * (high - low)
        return value, 0.95 * value, 1.05 * value

    x = np.linspace(low, high, 41)
    share = np.linspace(0, 1, 41)
    estimate = Estimate(
        link=link,
        method="spectral",
        status="ok",
        start=0.0,
        end=3600.0,
        arrivals=1200,
        departures=1190,
        windows=4,
        mean=Interval(*at(0.5)),
        quantiles=tuple(Quantile(p, *at(p)) for p in (0.1, 0.5, 0.9)),
        cdf=(),
        through_share=0.93,
        warnings=(),
        dropped=Dropped(),
        curve=Curve(x, share, (share - 0.1).clip(0), (share + 0.1).clip(max=1)),
    )
    return replace(estimate, **changes)


def declined(link="east", status="unidentified", **changes):
    unknown = {"mean": Interval(), "quantiles": tuple(map(Quantile, (0.1, 0.5, 0.9))), "through_share": None}
    return uniform(link, status=status, curve=None, **unknown, **changes)


def open_ended(link="east", **changes):
    """80% of the trips are uniform from 60 to 100 s. The counts cannot tell how long the rest take."""
    whole = uniform(link)
    x, share = whole.curve.x, 0.8 * whole.curve.value
    figures = {
        "mean": Interval(150.0, 84.0),
        "quantiles": (Quantile(0.1, 65.0, 62.0, 68.0), Quantile(0.5, 85.0, 80.0, 90.0), Quantile(0.9, None, 100.0)),
        "curve": Curve(x, share, (share - 0.05).clip(0), share + 0.05),
        "speed": Speed(Interval(14.0, None, 25.0), ()),
        "free_flow": 50.0,
    }
    return replace(whole, **figures | changes)


def rush_seconds(elapsed):
    """100 s, but for the two hours around the second, at which it peaks at 500 s."""
    return 100 + 400 * np.maximum(0, 1 - abs(elapsed - 7200) / 3600)


def rush_hour(link="east", start=0.0, base=uniform):
    """Estimates every five minutes for four hours. Trips over 150 s make a jam."""
    estimates = []
    for elapsed in range(0, 14401, 300):
        seconds = float(rush_seconds(elapsed))
        recent, inside = (Interval(value, 0.9 * value, 1.1 * value) for value in (seconds, seconds / 2))
        times = {"start": start, "end": start + elapsed}
        estimates.append(base(link, **times, recent=recent, inside=inside, congested=seconds > 150))
    return estimates


def message(estimate):
    return json.dumps(estimate.to_dict()).encode()
