"""JSON objects as rows. The fields of a nested object are columns such as "tags.host"."""

from collections.abc import Collection, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from typing import Any

from connectors.formats import vocabulary
from connectors.formats.contract import Context
from connectors.formats.json_values import values, values_in
from connectors.formats.source import HEAD_BYTES, Source
from connectors.formats.tables.arrow import from_texts
from connectors.formats.tables.block import MAX_COLUMNS, SAMPLE_ROWS, Block, Sample, Style
from connectors.formats.tables.json_lines import LineParser, is_plain_lines
from connectors.formats.text import chunks, quoted

CHUNK_BYTES = 4 << 20
_BLOCK_CELLS = 200_000

Row = tuple[int, dict[str, Any]]  # its line, and its fields


class JsonTable:
    titles: Sequence[str] = ()

    def __init__(self, source: Source, context: Context) -> None:
        self._source, self._context = source, context
        self._sampled: list[Row] = []
        self.sample: Sample = {}
        # A large file of plain lines is read in chunks, and its first rows a second time with them.
        self._in_lines = len(source.head) == HEAD_BYTES and is_plain_lines(source.head_text.rpartition("\n")[0])
        reporting = context.muted() if self._in_lines else context
        head = [source.head_text.rpartition("\n")[0].encode()]
        self._rows = _rows(values_in(head, reporting) if self._in_lines else values(source, context), reporting)
        self._style = Style(self, (), context)
        self._first = list(islice(self._rows, SAMPLE_ROWS))
        self._note_columns(self._first)

    def again(self) -> "JsonTable":
        return JsonTable(self._source, self._context.muted())

    def blocks(self, names: Sequence[str], repetitive: Collection[str]) -> Iterator[Block]:
        if not self._in_lines:
            yield from self._blocks(chain(self._first, self._rows))
            return
        parser = LineParser(self._first)
        content = chunks(self._source, self._context, CHUNK_BYTES)
        for first, chunk in content:
            if parsed := parser.parse(chunk, repetitive):
                yield Block(parsed[0], parsed[1], partial(_line, first), self._style)
                continue
            # A value that is spread over lines may go on in the next chunk.
            whole = is_plain_lines(chunk.decode(errors="replace"))
            rest = [chunk] if whole else chain([chunk], (later for _, later in content))
            yield from self._blocks(_rows(values_in(rest, self._context, self._source.key, first), self._context))
            parser = LineParser(self._sampled)

    def _blocks(self, rows: Iterator[Row]) -> Iterator[Block]:
        while some := list(islice(rows, SAMPLE_ROWS + _BLOCK_CELLS // max(len(self.sample), 1))):
            if self._note_columns(some):
                self._style = Style(self, (), self._context)
            yield _block(some, self._style)

    def _note_columns(self, rows: list[Row]) -> bool:
        """Widen the sample if these rows have new fields, and say whether they had."""
        known = self.sample.keys()
        novel = [row for row in rows if not row[1].keys() <= known]
        if not novel:
            return False
        names = dict.fromkeys([*known, *(name for _, fields in novel for name in fields)])
        if len(names) > MAX_COLUMNS:
            raise self._context.refusal(f"the records have more different fields than the limit of {MAX_COLUMNS}")
        self._sampled = self._sampled[:SAMPLE_ROWS] + novel[:SAMPLE_ROWS]
        self.sample = {name: _texts(self._sampled, name) for name in names}
        return True


def _block(rows: list[Row], style: Style) -> Block:
    return Block(len(rows), lambda name: from_texts(_texts(rows, name)), lambda row: f"line {rows[row][0]}", style)


def _texts(rows: list[Row], name: str) -> list[str]:
    return ["" if (value := fields.get(name)) is None else str(value) for _, fields in rows]


def _line(first: int, row: int) -> str:
    return f"line {first + row}"


def _rows(found: Iterator[tuple[int, Any]], context: Context) -> Iterator[Row]:
    for line, value in found:
        if not isinstance(value, dict):
            context.reject(f"line {line}", f"{quoted(value)} is not a JSON object")
        elif {dict, list}.isdisjoint(map(type, value.values())):
            yield line, value
        else:
            yield from ((line, _flat(record)) for record in _unwrapped(value))


def _unwrapped(value: dict[str, Any]) -> list[dict[str, Any]]:
    """The records in an envelope such as {"data": [...]}, each with the envelope's own fields."""
    lists = [inner for inner in value.values() if isinstance(inner, list) and inner]
    if len(lists) != 1 or any(vocabulary.stem(name) in vocabulary.TIME for name in value):
        return [value]
    outer = {name: inner for name, inner in value.items() if inner is not lists[0]}
    return [outer | record for record in lists[0]] if all(isinstance(record, dict) for record in lists[0]) else [value]


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    fields = {}
    for name, value in record.items():
        fields.update(_flat(value, f"{prefix}{name}.") if isinstance(value, dict) else {prefix + name: value})
    return fields
