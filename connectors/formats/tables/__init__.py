"""Rows with named columns, whether they are stored as CSV, JSON or Parquet."""

from collections.abc import Iterator, Sequence

from connectors.formats.contract import Context
from connectors.formats.json_values import looks_like_json
from connectors.formats.options import ReadOptions
from connectors.formats.source import MemorySource, Source
from connectors.formats.tables.arrow_table import ArrowTable, looks_like_parquet
from connectors.formats.tables.block import Block, Table
from connectors.formats.tables.csv_table import CsvTable
from connectors.formats.tables.json_table import JsonTable
from streaming.errors import SojournError


def is_typed(source: Source) -> bool:
    """Whether the source has typed columns, and no text to look at."""
    return isinstance(source, MemorySource) or looks_like_parquet(source)


def column_names(source: Source) -> list[str]:
    """For recognising a format by its columns. Empty if the source is no table."""
    head = source if is_typed(source) else Source.from_bytes(source.name, source.head)
    try:
        return list(open_table(head, Context(source.name, ReadOptions(skip_bad_rows=True))).sample)
    except SojournError:
        return []


def read_blocks(source: Source, context: Context, names: Sequence[str]) -> Iterator[Block]:
    """The named columns, some rows at a time."""
    table = open_table(source, context)
    if absent := [name for name in names if name not in table.sample]:
        raise context.refusal(f"there is no column {absent[0]!r}")
    return table.blocks(names, ())


def open_table(source: Source, context: Context) -> Table:
    if is_typed(source):
        return ArrowTable(source, context)
    return JsonTable(source, context) if looks_like_json(source) else CsvTable(source, context)
