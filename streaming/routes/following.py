"""Following a vehicle back through the links of a route, as their times change."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from streaming.estimate import Interval

# Of the errors of two links. They share a station's miscounts, with opposite signs, and the weaknesses of one method.
ERROR_CORRELATION = 0.5
_LEAST_KNOWN = 0.5  # of a span, for its mean to be given


class SpanMean(NamedTuple):
    """The mean time of a link's trips that ended from `start` to `end`."""

    start: float
    end: float
    time: Interval


def mean_between(means: Sequence[SpanMean], start: float, end: float) -> Interval:
    """Of the trips that ended in this span. Where two of `means` overlap, the later one holds.

    >>> mean_between([SpanMean(0, 10, Interval(4, 3, 5)), SpanMean(10, 20, Interval(8, 7))], 5, 15)
    Interval(value=6.0, low=5.0, high=None)
    """
    parts, until = [], end
    for each in reversed(means):
        if each.end <= start:
            break
        if (overlap := min(each.end, until) - max(each.start, start)) > 0:
            until = each.start
            # A sliver is the rounding of large times.
            if each.time.low is not None and overlap > 1e-3 * (end - start):
                parts.append((overlap, each.time))
    if not parts or (known := sum(overlap for overlap, _ in parts)) < _LEAST_KNOWN * (end - start):
        return Interval()

    def mean(name: str) -> float | None:
        if any(getattr(time, name) is None for _, time in parts):
            return None
        return float(sum(overlap * getattr(time, name) for overlap, time in parts) / known)

    return Interval(mean("value"), mean("low"), mean("high"))


def follow(links: Sequence[Sequence[SpanMean]], end: float, span: float) -> list[Interval]:
    """The time on each link of those who left the last one in the `span` before `end`.

    They left each link when they entered the next, so an earlier link is read further in the past.
    """
    times = []
    for means in reversed(links):
        times.append(time := mean_between(means, end - span, end))
        end -= level(time) or 0
    return times[::-1]


def level(time: Interval) -> float | None:
    """The value, or else what it is at least."""
    return time.low if time.value is None else time.value


def total(parts: Sequence[Interval]) -> Interval:
    """The sum over links. It is unknown if one of them is, and "at least" if one of them is.

    >>> total([Interval(10, 8, 12), Interval(None, 30)])
    Interval(value=None, low=38, high=None)
    """
    values, lows, highs = (
        [number for part in parts if (number := getattr(part, name)) is not None] for name in ("value", "low", "high")
    )
    if len(lows) < len(parts):
        return Interval()
    is_bounded = len(highs) == len(parts)
    if len(values) < len(parts):
        return Interval(None, sum(lows), sum(highs) if is_bounded else None)

    def margin(limits: list[float]) -> float:
        apart = [abs(limit - value) for limit, value in zip(limits, values, strict=True)]
        return math.sqrt(ERROR_CORRELATION * sum(apart) ** 2 + (1 - ERROR_CORRELATION) * math.hypot(*apart) ** 2)

    value = sum(values)
    return Interval(value, value - margin(lows), value + margin(highs) if is_bounded else None)
