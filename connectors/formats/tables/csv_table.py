"""CSV. Arrow parses a chunk whose rows are all regular; Python's `csv` takes any other, and tells the faulty line."""

import csv
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import pyarrow as pa
import pyarrow.csv

from connectors.formats.ahead import stop_if_abandoned
from connectors.formats.contract import Context
from connectors.formats.source import HEAD_BYTES, Source
from connectors.formats.stamps import is_date
from connectors.formats.tables.arrow import from_texts
from connectors.formats.tables.block import MAX_COLUMNS, SAMPLE_ROWS, Block, Style
from connectors.formats.tables.csv_header import find_header, is_remark, is_too_wide, split
from connectors.formats.tables.speed_columns import is_speed
from connectors.formats.text import MAX_LINE, chunks, count_bytes, quoted
from connectors.formats.vocabulary import is_summary

CHUNK_BYTES = 4 << 20
_FOOTER = re.compile(
    r"\(?[\d,]+ (?:rows?|records?)\b|[-=_*+]{3}|"
    r"(?:source|notes?|end of|generated|printed|exported|created|copyright)\b|©",
    re.IGNORECASE,
)


def looks_like_text(source: Source) -> bool:
    start = source.head_text[:2000]
    return bool(source.head_text.strip()) and len(re.findall(r"[\x00-\x08\x0e-\x1f]", start)) <= len(start) // 25


@dataclass(frozen=True, slots=True)
class _Row:
    line: int
    cells: list[str]
    fault: str | None = None


class CsvTable:
    def __init__(self, source: Source, context: Context, separator: str | None = None) -> None:
        self._source, self._context = source, context
        head = b""
        for _, chunk in chunks(source, context, HEAD_BYTES):
            head += chunk
            if len(head) > HEAD_BYTES // 2 and head.count(b"\n") > 20:
                break
        lines = head.decode(errors="replace").split("\n")[:-1]
        if any(map(is_too_wide, lines)):
            raise context.refusal(f"it has more columns than the limit of {MAX_COLUMNS}")
        header = find_header(lines, context.options.columns.get("time", ()), separator)
        if header is None:
            first = next(filter(str.strip, lines), "")
            raise context.refusal(f"no header with a time column and no data were found; it begins {quoted(first)}")
        if len(header.names) > MAX_COLUMNS:
            raise context.refusal(f"it has more columns than the limit of {MAX_COLUMNS}")
        self._header = header
        self.titles: Sequence[str] = lines[: header.lines - 1] if header.cells else []
        # Arrow takes no padding before a quote or between columns.
        self._padded = header.separator == " " or f'{header.separator} "'.encode() in head
        rows = self._rows(lines[header.lines :][:SAMPLE_ROWS], header.lines + 1, final=True)[0]
        good = [row.cells for row in rows if not row.fault and self._holds_data(row.cells)]
        self.sample = {name: [cells[place].strip() for cells in good] for place, name in enumerate(header.names)}

    def again(self) -> "CsvTable":
        return self

    def blocks(self, names: Sequence[str], repetitive: Collection[str]) -> Iterator[Block]:
        numeric = [name for name in names if name not in repetitive and not is_speed(name)]
        style = Style(self, numeric, self._context, "." if self._header.separator == "," else None)
        types = {name: pa.dictionary(pa.int32(), pa.binary()) if name in repetitive else pa.binary() for name in names}
        unfinished: list[str] = []  # the lines of a quoted cell that goes on in the next chunk
        start = 0
        for first, chunk in self._data():
            block = None if unfinished or self._padded else self._regular(first, chunk, types, style)
            if block is None:
                start = first - len(unfinished)
                lines = unfinished + chunk.decode(errors="surrogateescape").split("\n")[:-1]
                rows, unfinished = self._rows(lines, start, final=False)
                start += len(lines) - len(unfinished)
                block = self._irregular(rows, style)
            if block.size:
                yield block
        if unfinished:
            yield self._irregular(self._rows(unfinished, start, final=True)[0], style)

    def _data(self) -> Iterator[tuple[int, bytes]]:
        for first, chunk in chunks(self._source, self._context, CHUNK_BYTES):
            above = self._header.lines + 1 - first
            if above <= 0:
                yield first, chunk
            elif rest := b"".join(chunk.split(b"\n", above)[above:]):
                yield first + above, rest

    def _regular(self, first: int, chunk: bytes, types: dict[str, pa.DataType], style: Style) -> Block | None:
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(chunk),
                pyarrow.csv.ReadOptions(column_names=self._header.names, use_threads=False, block_size=len(chunk) + 1),
                pyarrow.csv.ParseOptions(delimiter=self._header.separator),
                pyarrow.csv.ConvertOptions(column_types=types, include_columns=list(types)),
            )
        except (pa.ArrowInvalid, UnicodeDecodeError):  # the second, when Arrow's message quotes stray bytes
            return None
        # An open quote swallows the lines after it without complaint.
        if b'"' in chunk and (table.num_rows != count_bytes(chunk, "\n") or count_bytes(chunk, '"') % 2):
            return None

        @cache
        def lines() -> list[tuple[int, bytes]]:
            return [(number, line) for number, line in enumerate(chunk.split(b"\n"), first) if line]

        def place(row: int) -> str | None:
            number, line = lines()[row]
            cells = split(line.decode(errors="replace"), self._header.separator)
            return f"line {number}" if self._holds_data(cells) else None

        return Block(table.num_rows, lambda name: _whole(table[name]), place, style)

    def _irregular(self, rows: list[_Row], style: Style) -> Block:
        def column(name: str) -> pa.Array:
            place = self._header.names.index(name)
            return from_texts(["" if row.fault else row.cells[place] for row in rows])

        def place(row: int) -> str | None:
            return f"line {rows[row].line}" if rows[row].fault or self._holds_data(rows[row].cells) else None

        block = Block(len(rows), column, place, style)
        block.faults = {index: row.fault for index, row in enumerate(rows) if row.fault}
        return block

    def _rows(self, lines: list[str], first: int, final: bool) -> tuple[list[_Row], list[str]]:
        """The rows in these lines, and the lines left over if the last row may go on after them."""
        width, separator = len(self._header.names), self._header.separator
        rows: list[_Row] = []
        done = 0
        while done < len(lines):
            start = done
            rest = (lines[index].strip(" ") + "\n" for index in range(start, len(lines)))
            reader = csv.reader(rest, delimiter=separator, skipinitialspace=True, strict=True)
            try:
                for cells in reader:
                    if not len(rows) % 4096:
                        stop_if_abandoned()
                    if len(cells) == width or (len(cells) > width and not "".join(cells[width:]).strip()):
                        rows.append(_Row(first + done, cells))
                    elif self._holds_data(cells) and not is_remark(lines[done]):
                        fault = f"{quoted(lines[done])} has {len(cells)} columns where the table has {width}"
                        rows.append(_Row(first + done, cells, fault))
                    done = start + reader.line_num
            except csv.Error as error:
                if not final and "end of data" in str(error) and sum(map(len, lines[done:])) < MAX_LINE:
                    return rows, lines[done:]
                fault = f"{quoted(lines[done])} has a quote that is not closed, or too long a cell ({error})"
                rows.append(_Row(first + done, [], fault))
                done += 1
        return rows, []

    def _holds_data(self, cells: Sequence[str]) -> bool:
        """False for an empty row, a comment, a report's last words, or the header again, as in files joined."""
        cells = tuple(cell.strip().strip('\ufeff"\x1a') for cell in cells)
        if not any(cells) or cells[0].startswith(("# ", "```")) or cells == self._header.cells:
            return False
        if len(cells) != len(self._header.names) and is_summary(cells[0]) and not any(map(is_date, cells)):
            return False
        return len(self._header.names) == 1 or any(cells[1:]) or not _FOOTER.match(cells[0])


def _whole(column: pa.ChunkedArray) -> pa.Array:
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
