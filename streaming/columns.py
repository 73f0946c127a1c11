"""Event batches from the columns that a Python caller has: lists, arrays or pandas series."""

from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streaming.arrays import Flags, Floats, Ints
from streaming.errors import SojournError
from streaming.events import DEFAULT_LINK, KINDS, UNREADABLE, Events, Labels
from streaming.limits import MAX_TIME
from streaming.period import find_zone
from streaming.units import NS

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def events_from_columns(time: ArrayLike, kind: ArrayLike, timezone: str | None = None, **optional: Any) -> Events:
    """A column may be one value for all rows. None and NaN mean that a row does not have that field."""
    stamps = np.atleast_1d(time)
    if stamps.ndim > 1:
        raise SojournError(f"time must be one column, not an array of shape {stamps.shape}")
    given = {name: _column(name, values, len(stamps)) for name, values in optional.items() if values is not None}
    count, is_total = _counts(given.get("count"), given.get("total"), len(stamps))
    interval = None
    if "interval" in given:
        interval = nanoseconds("interval", np.where(_absent(given["interval"]), 0, given["interval"]))
        _demand("interval", given["interval"], interval >= 0, "must not be negative")
    return Events(
        _times(stamps, timezone),
        _kinds(_column("kind", kind, len(stamps))),
        count,
        interval,
        is_total,
        _labels(given.get("link"), DEFAULT_LINK),
        _labels(given.get("detector"), ""),
        _labels(given.get("replication"), ""),
        _speeds(given.get("speed")),
    )


def _column(name: str, values: Any, size: int) -> np.ndarray:
    array = np.asarray(values)
    if name == "total" and array.dtype.kind == "f" and isinstance(values, list | tuple):
        array = np.array(values, object)  # numpy would round whole numbers on both sides of 2**63 to floats
    if array.ndim == 0:
        return np.full(size, array)
    if array.shape != (size,):
        raise SojournError(f"{name} has shape {array.shape}, but there are {size} times")
    return array


def _times(stamps: np.ndarray, timezone: str | None) -> Ints:
    if stamps.dtype.kind == "M":
        if timezone:
            raise SojournError("time has dates with no zone: give them one, as with pandas' tz_localize")
        limit = np.datetime64(MAX_TIME // NS, "s")
        _demand("time", stamps, abs(stamps.astype(limit.dtype).astype(float)) < MAX_TIME // NS, "is out of range")
        return stamps.astype("datetime64[ns]").astype(np.int64)
    if stamps.dtype == object and len(stamps) and all(isinstance(stamp, datetime) for stamp in stamps):
        _demand("time", stamps, ~_absent(stamps), "must be given")
        zone = find_zone(timezone)
        since = [(stamp if stamp.tzinfo else stamp.replace(tzinfo=zone)) - _EPOCH for stamp in stamps]
        # pandas' differences carry nanoseconds.
        exact = [step // timedelta(microseconds=1) * 1000 + getattr(step, "nanoseconds", 0) for step in since]
        _demand("time", stamps, np.array([abs(value) < MAX_TIME for value in exact]), "is out of range")
        return np.array(exact, np.int64)
    return nanoseconds("time", stamps)


def nanoseconds(name: str, values: np.ndarray) -> Ints:
    """From a column of seconds."""
    if values.dtype.kind == "m":
        values = values / np.timedelta64(1, "s")
    seconds = _floats(name, values)
    _demand(name, values, abs(seconds) < MAX_TIME // NS, "must be seconds, within 4.6e9 of 0")
    whole = np.floor(seconds)  # apart, because the product at epoch times would round to 256 ns
    return whole.astype(np.int64) * NS + np.rint((seconds - whole) * NS).astype(np.int64)


def _kinds(values: np.ndarray) -> np.ndarray:
    text = values.astype(str)
    leaves = text == KINDS[1]
    _demand("kind", values, leaves | (text == KINDS[0]), "must be 'arrival' or 'departure'")
    return leaves.astype(np.int8)


def _counts(count: np.ndarray | None, total: np.ndarray | None, size: int) -> tuple[Ints | None, Flags | None]:
    if count is None and total is None:
        return None, None
    counts = np.ones(size, np.int64)
    is_total = None if total is None else ~_absent(total)
    if count is not None:
        # An empty count beside a total is just the other kind of row; alone, it is a count that is missing.
        numbers = _floats("count", np.where(_absent(count), -1.0, count))
        whole = (numbers >= -1) & (numbers < 2**53) & (numbers == np.floor(numbers))
        _demand("count", count, whole, "must be a whole number, or -1 for a gap")
        counts = numbers.astype(np.int64)
    if total is not None and is_total is not None:
        numbers = _floats("total", np.where(is_total, total, 0))
        _demand(
            "total",
            total,
            (numbers >= 0) & (numbers <= 2.0**64) & (numbers == np.floor(numbers)),
            "must be a whole number",
        )
        if count is None:
            counts[:], readings, is_total = -1, is_total, np.ones(size, bool)
        else:
            _demand("count", count, ~is_total | _absent(count), "must not come with a total")
            readings = is_total
        counts[readings] = [int(value) % 2**63 for value in total[readings].tolist()]
    return counts, is_total


def _speeds(values: np.ndarray | None) -> Floats | None:
    """A speed that cannot be read refuses nothing: the counts stand without it."""
    if values is None or values.dtype.kind in "iuf":
        return None if values is None else values.astype(float)
    return np.where(_absent(values), np.nan, [_speed(value) for value in values.tolist()])


def _speed(value: Any) -> float:
    try:
        return np.nan if value == "" else float(value)
    except (TypeError, ValueError, OverflowError):
        return UNREADABLE


def _labels(values: np.ndarray | None, default: str) -> Labels | None:
    if values is None:
        return None
    numbers: dict[str, int] = {}
    texts = (
        default if gone else str(value) or default for value, gone in zip(values.tolist(), _absent(values), strict=True)
    )
    codes = np.array([numbers.setdefault(text, len(numbers)) for text in texts], np.int32)
    return Labels(codes, tuple(numbers))


def _absent(values: np.ndarray) -> Flags:
    if values.dtype == object:
        return np.array(
            [str(value) in ("None", "nan", "NaT", "<NA>") and not isinstance(value, str) for value in values], bool
        )
    return np.asarray(values != values)


def _floats(name: str, values: np.ndarray) -> np.ndarray:
    try:
        if values.dtype.kind in "iufO":
            return values.astype(float)
    except (TypeError, ValueError, OverflowError):
        pass
    raise SojournError(f"{name} must hold numbers, not values such as {values[0]!r:.60}")


def _demand(name: str, values: np.ndarray, holds: Flags, complaint: str) -> None:
    if not holds.all():
        row = int(holds.argmin())
        raise SojournError(f"{name} {complaint}: row {row} has {values[row]!s:.60}")
