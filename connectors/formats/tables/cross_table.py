"""A table with times as its headings, such as a day to a row and a column for each bin, as one row for each cell."""

import re
from collections.abc import Collection, Iterator, Sequence
from functools import cache
from itertools import pairwise

import numpy as np
import pyarrow as pa

from connectors.formats import vocabulary
from connectors.formats.contract import Context
from connectors.formats.numbers import is_absent, is_number
from connectors.formats.stamps import is_bare_date, is_clock, is_date, weekday_number
from connectors.formats.tables.arrow import as_binary, from_numpy, from_texts
from connectors.formats.tables.block import SAMPLE_ROWS, Block, Style, Table, mostly
from connectors.formats.tables.ranges import split_range

VALUE = "volume"
_NUMBERED = re.compile(r"([^\W\d_]{0,8})[ _]?(\d{1,2})(?:[ _:h]?(\d\d))?(?:[ _]?h)?", re.IGNORECASE)
_MAY_BE_TIME = re.compile(r"\d|\b(?:mon|tue|wed|thu|fri|sat|sun)", re.IGNORECASE)
_HALF = re.compile(r"(\d\d?) ?([ap]m)", re.IGNORECASE)


def with_cells_as_rows(table: Table, context: Context) -> Table:
    """The table itself, unless its headings are times, or the user has named other columns for the counts."""
    given = {name for role in ("count", "rate", "total") for name in context.options.columns.get(role, ())}
    if given - {VALUE} or len(table.sample) < 3 or not _MAY_BE_TIME.search(" ".join(table.sample)):
        return table
    names = [name for name, cells in table.sample.items() if all(is_absent(t) or is_number(t) for t in cells[:1])]
    others = [cells for name, cells in table.sample.items() if name not in names]
    has_clock = any(mostly(cells[:20], lambda text: is_clock(text) or split_range(text)) for cells in others)
    times = {name: name for name in names if is_clock(name) or is_date(name) or split_range(name)}
    if has_clock:  # a column for each day
        times = {name: name for name in names if _is_day(name)}
        heading = "date" if any(map(is_date, times)) else "weekday"
    else:
        heading = "time of day"
        dated = any(mostly(cells[:20], _is_day) for cells in others) or any(
            vocabulary.time_part(name) in ("date", "day") for name in table.sample
        )
        timed = any(
            vocabulary.stem(name) in vocabulary.TIME and not vocabulary.time_part(name) for name in table.sample
        )
        if timed and not dated:
            return table
        if not times and dated and not (timed and not any(mostly(cells[:20], _is_day) for cells in others)):
            times, heading = _numbered_times(names)
    return _Cells(table, times, heading, context) if len(times) > 1 and heading not in table.sample else table


def has_times_as_headings(row: Sequence[str]) -> bool:
    """For finding a header, which is otherwise the row that has no values."""
    times = [cell for cell in row if is_clock(cell) or is_date(cell) or split_range(cell)]
    alike = len(set(times)) == len(times) >= max(len(row) / 2, 3) and len(set(map(is_date, times))) == 1
    return alike and row[0] != times[0] and not any(map(is_number, row))


def _is_day(text: str) -> bool:
    return is_bare_date(text.removesuffix(" 00:00:00")) or weekday_number(text) is not None


def _numbered_times(names: Sequence[str]) -> tuple[dict[str, str], str]:
    """Headings such as H00 to H23, 1 to 24, 0000 to 2345 or 1AM, as times of day. They must fill half a day."""
    found = {name: match for name in names if (match := _NUMBERED.fullmatch(name) or _HALF.fullmatch(name))}
    if len(found) < 12:
        return {}, ""
    if all(match.re is _HALF for match in found.values()):
        return {name: f"{match[1]}:00 {match[2]}" for name, match in found.items()}, "time of day"
    found = {name: match for name, match in found.items() if match.re is _NUMBERED}
    minutes = [int(match[2]) * 60 + int(match[3] or 0) for match in found.values()]
    steps = {later - earlier for earlier, later in pairwise(minutes)}
    if len(steps) == 1 and min(steps) > 0 and minutes[-1] <= 1440:
        clocks = {name: f"{minute // 60:02}:{minute % 60:02}" for name, minute in zip(found, minutes, strict=True)}
        return clocks, "end time of day" if minutes[-1] == 1440 else "time of day"
    numbers = [int(match[2] + (match[3] or "")) for match in found.values()]
    if numbers == list(range(numbers[0], numbers[0] + len(numbers))) and len(numbers) in (48, 96, 144, 288):
        step = 1440 // len(numbers)
        return {name: f"{k * step // 60:02}:{k * step % 60:02}" for k, name in enumerate(found)}, "time of day"
    return {}, ""


class _Cells:
    def __init__(self, table: Table, times: dict[str, str], heading: str, context: Context) -> None:
        self._table, self._times, self._heading, self._context = table, times, heading, context
        self.titles = table.titles
        rows = range(min(len(next(iter(table.sample.values()))), -(-SAMPLE_ROWS // len(times))))
        # Other numbers in such a row, like its total or its peak, are about all of its cells together.
        kept = [name for name in table.sample if name not in times and not _sums_up(name)]
        self.sample = {name: [table.sample[name][row] for row in rows for _ in times] for name in kept}
        self.sample[heading] = [time for _ in rows for time in times.values()]
        self.sample[VALUE] = [table.sample[name][row] for row in rows for name in times]

    def again(self) -> Table:
        return _Cells(self._table.again(), self._times, self._heading, self._context)

    def blocks(self, names: Sequence[str], repetitive: Collection[str]) -> Iterator[Block]:
        style = None
        stored = [*(name for name in names if name not in (self._heading, VALUE)), *self._times]
        for block in self._table.blocks(stored, repetitive):
            style = style or block.style.for_table(self)
            yield self._block(block, style)

    def _block(self, block: Block, style: Style) -> Block:
        width = len(self._times)
        row, place = np.divmod(np.arange(block.size * width), width)

        @cache
        def column(name: str) -> pa.Array:
            if name == self._heading:
                return from_texts(list(self._times.values())).take(from_numpy(place))
            if name == VALUE:
                cells = pa.concat_arrays([as_binary(block.column(each)) for each in self._times])
                return cells.take(from_numpy(place * block.size + row))
            return block.column(name).take(from_numpy(row))

        cells = Block(len(row), column, lambda cell: block.place(cell // width), style)
        cells.faults = {each * width + k: cause for each, cause in block.faults.items() for k in range(width)}
        return cells


def _sums_up(name: str) -> bool:
    return vocabulary.is_summary(name) or vocabulary.names_a_value(name)
