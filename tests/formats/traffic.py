"""One made-up log, to be written in many ways, and what reading any of them must give."""

import re
import shlex
from datetime import UTC, datetime, timedelta

import numpy as np

from streaming.errors import SojournError
from tests.formats.logs import S, read, saved

KINDS = ("arrival", "departure")
MINUTE = timedelta(minutes=1)
START = datetime(2024, 3, 14, 21)


def counts(start=START, bins=300, step=MINUTE, mean=9):
    """Rows of a bin's start, its arrivals and its departures."""
    numbers = np.random.default_rng(2).poisson(mean, (bins, 2)).tolist()
    return [(start + index * step, *pair) for index, pair in enumerate(numbers)]


def events(start=START, hours=5, number=600, tick=timedelta(seconds=1), seed=3):
    """Rows of a time and a kind, in order."""
    random = np.random.default_rng(seed)
    ticks = np.sort(random.integers(0, timedelta(hours=hours) // tick, number)).tolist()
    return [
        (start + count * tick, KINDS[kind]) for count, kind in zip(ticks, random.integers(0, 2, number), strict=True)
    ]


def nanoseconds(moment, origin=datetime(1970, 1, 1)):
    moment = moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    return (moment - origin) // timedelta(microseconds=1) * 1000


def truth(rows, step=MINUTE, **origin):
    """Time, kind, count and interval of each record, from rows of either kind."""
    if len(rows[0]) == 2:
        return sorted((nanoseconds(time, **origin), KINDS.index(kind), 1, 0) for time, kind in rows)
    interval = step // timedelta(seconds=1) * S
    return sorted((nanoseconds(t, **origin), kind, n, interval) for t, *pair in rows for kind, n in enumerate(pair))


def table(folder, header, lines, name="log.csv"):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    return saved(folder, "\n".join([header, *lines, ""]), name)


def got(*words):
    """Like `truth`, with the detectors of an end added up."""
    records, sums = read(*words), {}
    assert records == sorted(records, key=lambda record: record.time)
    assert len({(each.time, each.kind, each.detector) for each in records if each.interval}) == sum(
        each.interval > 0 for each in records
    )
    for each in records:
        if each.interval:
            sums[each.time, each.kind, each.interval] = sums.get((each.time, each.kind, each.interval), 0) + each.count
    binned = [(time, kind, count, interval) for (time, kind, interval), count in sums.items()]
    return sorted(binned + [each[:4] for each in records if not each.interval])


def hint(message, meaning):
    """The options that a message gives after these words, as a shell would split them."""
    value = r"""(?:'[^']*'|[^\s';]*[^\s';.,])"""
    return shlex.split(re.search(rf"{re.escape(meaning)}.*?((?:--[a-z-]+ {value} ?)+)", message)[1])


def following(meaning, *words):
    """What is read once the hint of the refusal is followed."""
    try:
        read(*words)
    except SojournError as error:
        return got(*words, *hint(str(error), meaning))
    raise AssertionError("the input was not refused")
