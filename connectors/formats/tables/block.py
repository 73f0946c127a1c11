"""Some rows of a table, read column by column, with the first fault of each row remembered."""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property
from typing import Protocol, TypeVar

import numpy as np
import pyarrow as pa

from connectors.formats.contract import Context
from connectors.formats.numbers import decimal_mark
from connectors.formats.speeds import in_metres_a_second, parse_speed
from connectors.formats.stamps import TimeStyle
from connectors.formats.tables import cells, time_columns
from connectors.formats.tables.arrow import as_numpy, from_texts
from connectors.formats.text import NOT_UTF8
from streaming.arrays import Flags, Floats, Ints
from streaming.events import Labels

MAX_COLUMNS = 10_000
SAMPLE_ROWS = 1000
Sample = dict[str, list[str]]  # the first rows as text, by column
Value = TypeVar("Value")


class Table(Protocol):
    sample: Sample  # replaced by another when further columns turn up

    def blocks(self, names: Sequence[str], repetitive: Collection[str]) -> Iterator["Block"]:
        """Blocks, never empty, with at least the named columns. The `repetitive` ones have few distinct values."""


class Style:
    """How a table writes its numbers and times: found once, so that all its blocks are read alike."""

    def __init__(self, sample: Sample, names: Sequence[str], context: Context, usual_mark: str | None = None) -> None:
        """The columns in `names` are searched for a decimal mark."""
        self.context = context
        self._sample, self._names, self._usual_mark = sample, names, usual_mark
        self._times: dict[tuple[str, ...], TimeStyle] = {}

    @cached_property
    def mark(self) -> str | None:
        """The decimal mark."""
        if self.context.options.decimal:
            return "," if self.context.options.decimal == "comma" else "."
        return decimal_mark({text for name in self._names for text in self._sample[name]}) or self._usual_mark

    def of_times(self, names: tuple[str, ...]) -> TimeStyle:
        if names not in self._times:
            sample = [" ".join(parts) for parts in zip(*(self._sample[name] for name in names), strict=True)]
            self._times[names] = time_columns.style_of(names[-1], sample, self.mark, self.context)
        return self._times[names]


class Block:
    """A faulty cell reads as zero until `settle` reports its row."""

    def __init__(
        self, size: int, column: Callable[[str], pa.Array], place: Callable[[int], str | None], style: Style
    ) -> None:
        """`column` gives binary cells, perhaps dictionary-encoded, or timestamps.

        `place` is asked only about faulty rows. It gives None for one that holds no data, such as a repeated header.
        """
        self.size, self.style = size, style
        self.faults: dict[int, str] = {}
        self._column, self._place = column, place

    def times(self, *names: str) -> tuple[Ints, Flags | None]:
        """Times from one column, or a date's and a clock's, and which of them are a wall clock's."""
        style = self.style.of_times(names)
        column = self._column(names[0])
        if len(names) > 1:
            parts = [[(cell or b"").strip() for cell in _binary(self._column(name)).to_pylist()] for name in names]
            column = from_texts([b" ".join(row).decode(errors="replace") for row in zip(*parts, strict=True)])
        if regular := time_columns.read_regular(column, style):
            return regular[0], np.ones(self.size, bool) if regular[1] else None
        codes, parsed = self._parse(column, names[-1], style.parse, (0, False))
        time, local = np.array(parsed, np.int64).T
        return time[codes], local.astype(bool)[codes] if local.any() else None

    def numbers(self, name: str, parse: Callable[[str], int]) -> Ints:
        codes, parsed = self._parse(self._column(name), name, parse, 0)
        return np.array(parsed, np.int64).take(codes)

    def integers(self, name: str) -> Ints:
        return self.numbers(name, lambda text: cells.whole(text, self.style.mark))

    def speeds(self, name: str, unit: str) -> Floats:
        """Metres a second. A cell that cannot be read is marked so, and is no fault of its row."""
        cells = _binary(self._column(name)).dictionary_encode(null_encoding="encode")
        try:
            numbers = as_numpy(cells.dictionary.view(pa.string()).cast(pa.float64()), np.float64)
        except (pa.ArrowInvalid, UnicodeDecodeError):
            numbers = None
        if numbers is None or cells.dictionary.null_count:
            texts = ((cell or b"").decode(errors="replace") for cell in cells.dictionary.to_pylist())
            speeds = np.array([parse_speed(text, unit) for text in texts])
        else:
            speeds = in_metres_a_second(numbers, unit)
        return speeds.take(as_numpy(cells.indices, np.int32))

    def labels(self, name: str, default: str = "") -> Labels:
        codes, parsed = self._parse(self._column(name), name, cells.label, "")
        return distinct(codes, [text or default for text in parsed])

    def fault(self, rows: Flags, cause: str) -> None:
        for row in np.flatnonzero(rows).tolist():
            self.faults.setdefault(row, cause)

    def settle(self, link: Labels | None = None) -> Flags | None:
        """Report the faulty rows in order. Gives the rows to keep, or None for all."""
        if not self.faults:
            return None
        for row, cause in sorted(self.faults.items()):
            if (place := self._place(row)) is not None:
                self.style.context.reject(place, cause, link.names[link.codes[row]] if link else None)
        good = np.ones(self.size, bool)
        good[list(self.faults)] = False
        return good

    def _parse(
        self, column: pa.Array, name: str, parse: Callable[[str], Value], blank: Value
    ) -> tuple[Ints, list[Value]]:
        """Parse each distinct cell once. Row i holds `parsed[codes[i]]`."""
        if not pa.types.is_dictionary(column.type):
            column = _binary(column).dictionary_encode(null_encoding="encode")
        codes = as_numpy(column.indices, np.int32)
        parsed, causes = [], {}
        for code, cell in enumerate(column.dictionary.to_pylist()):
            try:
                parsed.append(parse((cell or b"").decode()))
            except ValueError as error:
                parsed.append(blank)
                causes[code] = f"in column {name!r}, {NOT_UTF8 if isinstance(error, UnicodeError) else error}"
        if causes:
            for row in np.flatnonzero(np.isin(codes, list(causes))).tolist():
                self.faults.setdefault(row, causes[codes[row]])
        return codes, parsed


def distinct(codes: Ints, names: Sequence[str]) -> Labels:
    """Labels in which no name stands twice."""
    unique = {name: code for code, name in enumerate(dict.fromkeys(names))}
    if len(unique) < len(names):
        codes = np.array([unique[name] for name in names])[codes]
    return Labels(codes.astype(np.int32, copy=False), tuple(unique))


def _binary(column: pa.Array) -> pa.Array:
    return column if column.type == pa.binary() else column.cast(pa.string()).cast(pa.binary())
