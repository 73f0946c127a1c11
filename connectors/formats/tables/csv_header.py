"""Finding the separator and the header of a CSV file, below whatever titles and comments it has."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from connectors.formats import vocabulary
from connectors.formats.numbers import is_number
from connectors.formats.stamps import is_clock, is_date
from connectors.formats.tables.block import MAX_COLUMNS
from connectors.formats.tables.cross_table import has_times_as_headings
from connectors.formats.tables.ranges import split_range

MAX_TITLE_LINES = 100
_SEPARATORS = "\t;|, "
_REMARK = re.compile(r"\s*(#|//|```|$)")


@dataclass(frozen=True)
class Header:
    separator: str
    names: tuple[str, ...]  # distinct; a column without a name has its number, from 1
    cells: tuple[str, ...]  # as written; empty where the file has no header
    lines: int  # how many lines come before the data


def split(line: str, separator: str) -> list[str]:
    try:
        return [
            cell.strip() for cell in next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
        ]
    except csv.Error:
        return [line]


def is_remark(line: str) -> bool:
    return _REMARK.match(line) is not None


def is_too_wide(line: str) -> bool:
    """A quick look, before anything is done for each cell."""
    if len(line) <= MAX_COLUMNS:
        return False
    bare = re.sub(r'"[^"]*"', "", line)
    return (max(map(bare.count, _SEPARATORS[:-1])) or len(bare.split(None, MAX_COLUMNS + 1)) - 1) > MAX_COLUMNS


def _unwrapped(lines: Sequence[str]) -> list[str]:
    """With a heading that is wrapped within its quotes on its last line, and the lines before that blank."""
    joined = list(lines)
    for number in range(min(len(lines), MAX_TITLE_LINES + 1) - 1):
        if joined[number].count('"') % 2 and re.search(r'(^|[,;\t|] ?)"[^"]{0,200}$', joined[number][-300:]):
            ahead = "".join(lines[number + 1 : number + 6])
            if '"' in ahead:
                joined[number : number + 2] = "", f"{joined[number]} {joined[number + 1]}"
    return joined


def find_header(lines: Sequence[str], time_names: Sequence[str], known: str | None = None) -> Header | None:
    """`time_names` are the user's own names for the time column. `known` is a separator. None for no table."""
    lines = _unwrapped(lines[: MAX_TITLE_LINES + 100])
    declared = re.fullmatch(r'"?sep=([\t -/:-@|])"?\s*', lines[0], re.IGNORECASE) if lines else None
    wanted = {*vocabulary.TIME, *map(vocabulary.stem, time_names)}
    candidates = []
    for separator in known or (declared[1] if declared else _SEPARATORS):
        if separator == " " and any(len(line.split(None, MAX_COLUMNS)) > MAX_COLUMNS for line in lines):
            continue
        # A header is sometimes written as a comment, as numpy does.
        rows = {number: split(line.removeprefix("#"), separator) for number, line in enumerate(lines)}
        rows = {number: row for number, row in rows.items() if any(row) and not (declared and number == 0)}
        if found := _header_among(rows, lines, wanted, separator):
            candidates.append(found)
    return max(candidates, key=lambda candidate: candidate[0])[1] if candidates else None


def _header_among(
    rows: dict[int, list[str]], lines: Sequence[str], wanted: set[str], separator: str
) -> tuple[tuple[bool, ...], Header] | None:
    """The best header with this separator, and the marks by which it compares with those of other separators."""
    data = [number for number, row in rows.items() if not is_remark(lines[number]) and any(map(_is_value, row))]
    width = Counter(len(rows[number]) for number in data).most_common(1)[0][0] if data else 0
    first_data = next((number for number in data if _is_value(rows[number][0])), MAX_TITLE_LINES)
    # A block of facts about the site may stand above the header, and has numbers too.
    timed = (each for each in data if len(rows[each]) == width and any(is_date(c) or is_clock(c) for c in rows[each]))
    limit = max(first_data, min(next(timed, 0), MAX_TITLE_LINES))
    named: list[int] = []
    for number, row in rows.items():
        # Once data has followed a header, another such row is the header again or a row of data.
        follows_header = any(len(rows[each]) == width and not is_remark(lines[each]) for each in named)
        if number >= limit or (follows_header and number in data):
            break
        if has_times_as_headings(row) or (not any(map(is_date, row)) and _names_a_time(row, wanted, separator)):
            named.append(number)
    if named:
        # Of several, the one that is as wide as the data and nearest to it.
        number = max(named, key=lambda each: (not is_remark(lines[each]), len(rows[each]) >= width - 1, each))
        fits = not data or len(rows[number]) == width or (len(rows[number]) == width - 1 and not rows[data[-1]][-1])
        marks = (fits, not is_remark(lines[number]), True, separator != " ", len(rows[number]) > 1)
        if fits or not is_remark(lines[number]):
            return marks, _with_neighbours(rows, number, separator)
    if not data:
        return None
    start = min(first_data, next(number for number in data if len(rows[number]) == width))
    above = [number for number in rows if number < start and not is_remark(lines[number])]
    marks = (width > 1 or not above, True, False, separator != " ", width > 1)
    if above and len(rows[above[-1]]) == width:
        return marks, _header(separator, rows[above[-1]], above[-1] + 1)
    # Without a header, whatever stands above the first number may be a bad row, and is not passed over.
    return (not above, *marks[1:]), Header(separator, tuple(str(place + 1) for place in range(width)), (), 0)


def _names_a_time(row: list[str], wanted: set[str], separator: str) -> bool:
    if any(vocabulary.stem(cell) in wanted for cell in row):
        return True
    worded = separator != " " and sum(map(bool, row)) > 1 and not any(map(_is_value, row))
    return worded and any(vocabulary.names_a_time(cell) and len(cell) < 30 for cell in row)


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell) or is_clock(cell) or (len(cell) > 8 and split_range(cell) is not None)


def _with_neighbours(rows: dict[int, list[str]], number: int, separator: str) -> Header:
    """A header may take two rows: stations above their lanes, or names above their units."""
    row, above, below, data = (rows.get(number + step, []) for step in (0, -1, 1, 2))
    filled = [place for place, cell in enumerate(below) if cell]
    over_values = len(below) == len(data) == len(row) and all(_is_value(data[place]) for place in filled)
    if filled and over_values and below != row and (len(filled) > 1 or not below[0]) and not any(map(_is_value, below)):
        return replace(_header(separator, _stacked(row, below), number + 2), cells=tuple(row))
    if len(above) == len(row) and len(set(row)) < len(row) and sum(map(bool, above)) > 1:
        return replace(_header(separator, _stacked(above, row), number + 1), cells=tuple(row))
    return _header(separator, row, number + 1)


def _stacked(upper: list[str], lower: list[str]) -> list[str]:
    """A blank in the upper row is under the merged cell to its left. A station and its lane are joined by a slash."""
    names, whole = [], ""
    for top, part in zip(upper, lower, strict=True):
        whole = top or (whole if part else "")
        is_lane = whole and re.fullmatch(r"(?:lane|ln|l) ?\d\d?", part, re.IGNORECASE)
        names.append(f"{whole}/{part}" if is_lane else f"{whole} {part}".strip())
    return names


def _header(separator: str, cells: list[str], lines: int) -> Header:
    names: dict[str, None] = {}
    for place, cell in enumerate(cells, 1):
        name = cell or str(place)
        while name in names:
            name = f"{name} ({place})"
        names[name] = None
    return Header(separator, tuple(names), tuple(cells), lines)
