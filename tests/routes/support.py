"""Vehicles with known times on each link, and the estimates that a perfect estimator would give of them."""

from dataclasses import replace

import numpy as np

from streaming.estimate import Curve, Interval, Quantile
from streaming.routes.network import Routes
from streaming.settings import Settings
from tests.report.support import uniform

MONDAY, HOUR, DAY = 1_740_960_000, 3600, 86400
LINKS = ("A-B", "B-C", "C-D")


def peak(time, hour, width=1.0):
    return np.maximum(0, 1 - abs((time % DAY) / HOUR - hour) / width)


def drive(extra, start=MONDAY + 6 * HOUR, hours=4, gap=3.0, seed=0):
    """Each vehicle's time at each station. A link takes 200 s, and `extra(link, time of entry)` more."""
    random = np.random.default_rng(seed)
    times = [np.sort(random.uniform(start, start + hours * HOUR, round(hours * HOUR / gap)))]
    for link in range(len(LINKS)):
        times.append(times[-1] + (200 + extra(link, times[-1])) * random.lognormal(0, 0.03, len(times[-1])))
    return np.array(times)


def around(value):
    return float(value), 0.95 * float(value), 1.05 * float(value)


def link_estimates(times, every=300, until=None):
    """In the order of time. The pooled figures are those of the whole log throughout."""
    estimates, shares = [], np.linspace(0, 1, 201)
    first = (times.min() // every + 1) * every
    for name, entry, leave in zip(LINKS, times, times[1:], strict=False):
        trips = leave - entry
        x = np.quantile(trips, shares)
        whole = uniform(
            name,
            start=times.min(),
            mean=Interval(*around(trips.mean())),
            quantiles=tuple(Quantile(p, *around(np.quantile(trips, p))) for p in (0.1, 0.5, 0.9)),
            curve=Curve(x, shares, np.interp(x, 1.05 * x, shares), np.interp(x, 0.95 * x, shares)),
            free_flow=200.0,
        )
        for end in np.arange(first, until or times[0].max(), every).tolist():
            ended = trips[(end - every <= leave) & (leave < end)]
            estimates.append(
                replace(
                    whole,
                    end=end,
                    departures=int((leave < end).sum()),
                    recent=Interval(*around(ended.mean())) if len(ended) else Interval(),
                    inside=Interval(*around((entry < end).sum() - (leave < end).sum())),
                    congested=bool(ended.mean() > 300) if len(ended) else None,
                )
            )
    return sorted(estimates, key=lambda each: each.end)


def routes_over(lengths=None, **settings):
    return Routes({"A-D": LINKS}, lengths, lambda name: Settings(**{"every": 300} | settings))


def follow(estimates, routes=None):
    routes = routes or routes_over()
    for estimate in estimates:
        routes.take(estimate)
    return routes.due(0)


def jam_everywhere(link, time):
    return 800 * peak(time, 7.5)
