"""From a table's blocks to readings."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from connectors.formats import vocabulary
from connectors.formats.contract import Context
from connectors.formats.readings import Readings
from connectors.formats.stamps import is_clock
from connectors.formats.tables import cells, plausibility, speed_columns
from connectors.formats.tables.block import Block, Table, distinct
from connectors.formats.tables.layout import VALUE_ROLES, Layout, column_option, find_layout
from connectors.formats.text import listed
from streaming.arrays import Flags, Floats, Ints
from streaming.events import DEFAULT_LINK, MISSING, Labels
from streaming.limits import MAX_INTERVAL
from streaming.units import DAY, HOUR

_LABEL_ROLES = ("kind", "link", "detector", "replication")
_PARSERS = {"count": cells.count, "total": cells.total, "rate": cells.rate}


def read_table(table: Table, context: Context) -> Iterator[Readings]:
    if not table.sample:
        return
    sample, layout = table.sample, _layout(table, context)
    names = list(dict.fromkeys(name for names in (*layout.columns.values(), layout.speeds) for name in names))
    repetitive = {name for role in _LABEL_ROLES for name in layout.columns.get(role, ())} - {*layout.columns["time"]}
    clock_only = len(layout.columns["time"]) == 1 and any(map(is_clock, sample[layout.columns["time"][0]][:10]))
    checked, interval, last = False, None, np.empty(0, np.int64)
    for block in table.blocks(names, repetitive):
        if table.sample is not sample:
            sample, layout = table.sample, _layout(table, context)
        readings = _readings(block, layout, context)
        if not len(readings):
            continue
        if not checked:
            checked, interval = True, plausibility.check(readings, layout, context)
        if clock_only:
            _check_midnight(np.concatenate([last, readings.time]), context)
            last = readings.time[-1:]
        yield _finished(readings, interval, layout)


def _layout(table: Table, context: Context) -> Layout:
    layout = find_layout(table.sample, context)
    if "time" not in layout.columns:
        raise context.refusal(f"there is no time; the columns are {listed(table.sample)}")
    if context.in_message and layout.spare and not layout.values and "kind" not in layout.columns:
        plausibility.check_message(layout, context)
    plausibility.check_switching(table.sample, layout, context)
    guesses = {role: names for role, names in layout.columns.items() if role in layout.guessed}
    if layout.wide and len(layout.values) == 1:  # a settings file would make that a long table
        guesses.pop(layout.values[0][0], None)
    if guesses not in context.findings.guesses:
        context.findings.guesses.append(guesses)
    if layout.guessed - {"time"}:
        taken = "; ".join(f"{role} from {listed(layout.columns[role])}" for role in sorted(layout.guessed))
        context.warn("columns_found", f"took {taken} (--column changes this)")
    return layout


def _readings(block: Block, layout: Layout, context: Context) -> Readings:
    """The block's good rows. Hourly rates stay as they are until the interval is settled."""
    time, local = block.times(*layout.columns["time"])
    kind = layout.one("kind")
    rows = Readings(
        time,
        _joined(block, layout, "detector"),
        interval=_interval(block, time, layout, context),
        local=local,
        kind=block.numbers(kind, cells.kind).astype(np.int8) if kind else None,
        link=_joined(block, layout, "link", DEFAULT_LINK),
        replication=_joined(block, layout, "replication"),
    )
    values = [
        (role, name, block.numbers(name, partial(_PARSERS[role], mark=block.style.mark)))
        for role, name in layout.values
        if not layout.wide or rows.detector is not None or context.wants(name)
    ]
    elsewhere = not values and any(context.options.columns.get(role) for role in VALUE_ROLES)  # in other messages
    if layout.wide or elsewhere:
        speeds = _speeds_by_column(block, [name for _, name, _ in values], layout, context)
        return _stacked(rows, values, speeds, block.settle(rows.link), layout)
    if layout.speeds:
        rows = replace(rows, speed=_mean_speed([_speeds(block, name, context) for name in layout.speeds]))
    if not values:
        good = block.settle(rows.link)
        return rows if good is None else rows.take(good)
    rows, filled = _with_values(rows, values, block, layout)
    good = block.settle(rows.link)
    return rows if good is None and filled.all() else rows.take(filled if good is None else filled & good)


def _speeds(block: Block, name: str, context: Context) -> Floats:
    return block.speeds(name, speed_columns.unit_of(name) or context.options.speed_unit or "m/s")


def _mean_speed(lanes: list[Floats]) -> Floats:
    """Of the lanes that have one. Where none has, an unreadable one shows."""
    if len(lanes) == 1:
        return lanes[0]
    grid = np.column_stack(lanes)
    known = (grid > 0).sum(axis=1)
    return np.where(known, np.where(grid > 0, grid, 0).sum(axis=1) / np.maximum(known, 1), np.fmin.reduce(grid, axis=1))


def _speeds_by_column(block: Block, names: list[str], layout: Layout, context: Context) -> Floats | None:
    """A wide table's speeds, by row and by column of counts."""
    counts = [name for _, name in layout.values]
    paired = speed_columns.pair(counts, layout.speeds, "speed" in context.options.columns) if layout.speeds else {}
    if paired.keys().isdisjoint(names):
        return None
    none = np.full(block.size, np.nan)
    return np.column_stack([_speeds(block, paired[name], context) if name in paired else none for name in names])


def _joined(block: Block, layout: Layout, role: str, default: str = "") -> Labels | None:
    """The role's label for each row, from the columns that play it with slashes between."""
    joined = None
    for name in layout.columns.get(role, ()):
        part = block.labels(name, default)
        if joined is None:
            joined = part
            continue
        pairs, codes = np.unique(joined.codes.astype(np.int64) * len(part.names) + part.codes, return_inverse=True)
        outer, inner = np.divmod(pairs, len(part.names))
        joined = distinct(codes, [f"{joined.names[a]}/{part.names[b]}" for a, b in zip(outer, inner, strict=True)])
    return joined


def _interval(block: Block, time: Ints, layout: Layout, context: Context) -> Ints | None:
    if context.options.interval is not None:
        return np.full(block.size, context.options.interval) if context.options.interval else None
    if name := layout.one("interval"):
        unit = vocabulary.unit_in(name) or "s"
        return block.numbers(name, partial(cells.interval, mark=block.style.mark, unit=unit))
    if name := layout.one("end"):
        date = layout.columns["time"][:-1]
        length = block.times(*date, name)[0] - time
        if date:
            length %= DAY
        block.fault((length < 0) | (length > MAX_INTERVAL), f"{name!r} is before the start, or over a year after it")
        return length
    return None


def _with_values(
    rows: Readings, values: list[tuple[str, str, Ints]], block: Block, layout: Layout
) -> tuple[Readings, Flags]:
    """A long table's rows with their count or total, and which of them are readings."""
    count = np.full(block.size, cells.EMPTY)
    is_total = np.zeros(block.size, bool)
    for role, name, value in values:
        here = value != cells.EMPTY
        block.fault(
            here & (count != cells.EMPTY),
            f"both {values[0][1]!r} and {name!r} are given: choose one, as in {column_option(*values[0][:2])}",
        )
        count = np.where(here, value, count)
        is_total |= here & (role == "total")
    empty = count == cells.EMPTY
    if "kind" in layout.columns and "count" in layout.columns:
        # An event record's count is 1 by default, but an interval without its count is a gap.
        count[empty] = 1 if rows.interval is None else np.where(rows.interval[empty] > 0, MISSING, 1)
        empty[:] = False
    # A row with no value at all, like a missing row, leaves a gap. So does a counter that could not be read.
    filled = ~empty & ~(is_total & (count == MISSING))
    return replace(rows, count=count, is_total=is_total if is_total.any() else None), filled


def _stacked(
    rows: Readings, values: list[tuple[str, str, Ints]], speeds: Floats | None, good: Flags | None, layout: Layout
) -> Readings:
    """A wide table's cells as one reading each, row after row."""
    if not values:
        return rows.take(np.zeros(len(rows), bool))
    names = [name for _, name, _ in values]
    totals = np.array([role == "total" for role, _, _ in values])
    grid = np.column_stack([value for _, _, value in values])
    filled = (grid != cells.EMPTY) & ~(totals & (grid == MISSING))
    row, column = np.nonzero(filled if good is None else filled & good[:, None])
    rows = rows.take(row)
    if rows.detector is None:
        detector = Labels(column.astype(np.int32), tuple(names))
    else:
        codes = rows.detector.codes * len(names) + column
        detector = distinct(codes, [f"{outer}/{name}" for outer in rows.detector.names for name in names])
    kind = np.array([layout.kinds[name] for name in names], np.int8)[column] if layout.kinds else rows.kind
    is_total = totals[column] if totals.any() else None
    speed = None if speeds is None else speeds[row, column]
    return replace(rows, detector=detector, count=grid[row, column], is_total=is_total, kind=kind, speed=speed)


def _finished(readings: Readings, found: int | None, layout: Layout) -> Readings:
    """With the interval settled, and rates made counts."""
    interval = readings.interval if found is None else np.full(len(readings), found)
    if interval is None:
        return readings
    if readings.is_total is not None:
        interval = np.where(readings.is_total, 0, interval)
    count = readings.count
    if count is not None and "rate" in layout.columns:
        vehicles = np.rint(count / cells.RATE_SCALE * (interval / HOUR)).astype(np.int64)
        count = np.where((count == MISSING) | (interval == 0), MISSING, vehicles)
    return replace(readings, count=count, interval=interval)


def _check_midnight(times: Ints, context: Context) -> None:
    if (np.diff(times) < -DAY * 3 // 4).any():
        raise context.refusal(
            "the times have no date and seem to pass midnight. Add the date, or name its column too, "
            f"as in {column_option('time', 'date', 'time')}"
        )
