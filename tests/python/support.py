import numpy as np
import pandas as pd

MEDIAN = 40
MORNING = pd.Timestamp("2024-03-14 07:00", tz="America/Chicago")


def trips(size=2000, seed=0):
    """Entries and exits in whole milliseconds, which every form of a time holds exactly."""
    random = np.random.default_rng(seed)
    entry = random.exponential(2, size).cumsum()
    return entry.round(3), (entry + random.lognormal(np.log(MEDIAN), 0.15, size)).round(3)


def dated(seconds):
    return pd.Series(MORNING + pd.to_timedelta(np.rint(seconds * 1000).astype(int), unit="ms"))


def frame_of(entry, leave, **columns):
    """All arrivals and then all departures."""
    kinds = ["In"] * len(entry) + ["Out"] * len(leave)
    return pd.DataFrame({"time": dated(np.r_[entry, leave]), "kind": kinds, **columns})
