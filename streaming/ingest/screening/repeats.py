"""Two equal single events are two vehicles, but a detector has only one count for each interval."""

from dataclasses import dataclass, field, replace

import numpy as np

from streaming.ingest.events import MISSING
from streaming.ingest.records import Records, join


@dataclass(frozen=True, slots=True)
class Deduplicated:
    kept: Records
    duplicates: Records = field(default_factory=Records)
    conflicts: Records = field(default_factory=Records)  # rows that contradict each other; `kept` has MISSING for them


def _are_distinct(records: Records) -> bool:
    """The usual case, which is quick to see: the channels of each stamp come in order."""
    time, channel = records.time, records.channel
    return not np.count_nonzero((time[1:] == time[:-1]) & (channel[1:] <= channel[:-1]))


def deduplicate(records: Records) -> Deduplicated:
    """Keep one interval record or counter reading for each channel and time, whatever order they came in."""
    if records.interval is None or _are_distinct(records):
        return Deduplicated(records)
    timed = records.where(records.interval != 0)
    timed = timed[np.lexsort((timed.channel, timed.time))]
    firsts = np.ones(len(timed), bool)
    firsts[1:] = (np.diff(timed.time) != 0) | (np.diff(timed.channel) != 0)
    if firsts.all():
        return Deduplicated(records)

    # With the largest count first, a real count wins over a report that it was missing.
    keys = (-timed.intervals, -timed.counts, timed.channel, timed.time)
    timed = timed[np.lexsort(keys if timed.speed is None else (timed.speed, *keys))]
    group = firsts.cumsum() - 1
    kept = timed[firsts]
    differs = (timed.counts != kept.counts[group]) | (timed.intervals != kept.intervals[group])
    contested = np.bincount(group, differs & (timed.counts != MISSING)) > 0
    kept = replace(kept, count=np.where(contested, MISSING, kept.counts))
    return Deduplicated(
        join([kept, records[records.interval == 0]]).in_time_order(),
        duplicates=timed[~firsts & ~contested[group]],
        conflicts=timed[contested[group]],
    )
