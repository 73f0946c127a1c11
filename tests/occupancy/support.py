"""Roads and routers that jam, with known trips."""

import numpy as np

from streaming import Settings, Tracker
from tests.core.support import binned, single_events
from tests.spectral.support import poisson

HOUR = 3600
LENGTH, FREE = 1800, 60  # metres, and the median seconds in free flow


def through_a_bottleneck(reach, capacity):
    """When each leaves, if `capacity(time)` may pass a second and nobody overtakes in the queue."""
    leave, free = reach.copy(), -np.inf
    for row in reach.argsort():
        rate = capacity(max(free, reach[row]))
        leave[row] = free = max(free + 1 / rate, reach[row])
    return leave


def incident(seed, hours=6, start=3 * HOUR, rate=0.5):
    """For 15 minutes, only 0.2 vehicles a second get past the far end. The longest trips take about ten minutes."""
    random = np.random.default_rng(seed)
    entry = poisson(random, rate, hours * HOUR, -10 * FREE)
    reach = entry + FREE * random.lognormal(0, 0.1, len(entry))
    return entry, through_a_bottleneck(
        reach, lambda time: 0.2 if 0 < time - start < 900 else 1 if 0 < time - start < 2400 else 1e3
    )


def overloaded_port(seed, seconds=50, buffer=0.1):
    """A port of 1,000 packets a second gets 1,300 for 3 s in every 10, and drops those that would wait too long."""
    random = np.random.default_rng(seed)
    time = poisson(random, 1300, seconds)
    entry = time[random.random(len(time)) < np.where(time % 10 > 7, 1, 0.3)]
    leave, free = np.full(len(entry), np.nan), 0.0
    for row, moment in enumerate(entry):
        if free - moment < buffer:
            free = max(free, moment) + 0.001
            leave[row] = free + 0.002
    return entry, leave


def counted(entry, leave, width=0, ramps=0.0, start=0, end=np.inf, seed=0):
    """The log of detectors that miss 1% and 3%, with this share leaving and joining on the way."""
    random = np.random.default_rng(seed)
    joining = poisson(random, ramps * len(entry) / np.ptp(entry), entry.max())
    ends = entry[random.random(len(entry)) > 0.01], np.r_[leave[random.random(len(leave)) > 0.03 + ramps], joining]
    ends = [np.sort(times[(times >= start) & (times < min(end, entry.max()))]) for times in ends]
    return binned(*ends, width) if width else single_events(*ends)


def replay(log, **settings):
    """The periodic estimates, and the final one."""
    tracker = Tracker(Settings(**{"quantiles": (0.5, 0.95)} | settings))
    return tracker.update_many(**log), tracker.estimate()


def recent_truth(entry, leave, series, every):
    return np.array([np.mean((leave - entry)[(leave >= each.end - every) & (leave < each.end)]) for each in series])


def holds(figure, truth):
    return figure.low <= truth <= (np.inf if figure.high is None else figure.high)
