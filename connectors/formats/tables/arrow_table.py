"""Typed columns, from a Parquet file or a table in memory. The same rules read them as read text."""

from collections.abc import Collection, Iterator, Sequence

import pyarrow as pa

from connectors.formats.ahead import stop_if_abandoned
from connectors.formats.contract import Context
from connectors.formats.readings import BATCH_ROWS
from connectors.formats.source import MemorySource, Source
from connectors.formats.tables.arrow import as_binary
from connectors.formats.tables.block import MAX_COLUMNS, SAMPLE_ROWS, Block, Sample, Style

Batch = dict[str, pa.Array]


def looks_like_parquet(source: Source) -> bool:
    return source.head.startswith(b"PAR1")


class ArrowTable:
    titles: Sequence[str] = ()

    def __init__(self, source: Source, context: Context) -> None:
        self._source, self._context = source, context
        self.sample: Sample = {}
        for batch in self._batches(None, SAMPLE_ROWS):
            for name, column in batch.items():
                self.sample[name] = [(cell or b"").decode(errors="replace") for cell in as_binary(column).to_pylist()]
            break

    def again(self) -> "ArrowTable":
        return self

    def blocks(self, names: Sequence[str], repetitive: Collection[str]) -> Iterator[Block]:
        style, done = Style(self, (), self._context), 0
        for batch in self._batches(names, 4 * BATCH_ROWS if isinstance(self._source, MemorySource) else BATCH_ROWS):
            size = len(batch[names[0]])
            yield _block(size, batch, done, style)
            done += size

    def _batches(self, names: Sequence[str] | None, size: int) -> Iterator[Batch]:
        source = self._source
        try:
            yield from (
                self._slices(source, names, size) if isinstance(source, MemorySource) else self._stored(names, size)
            )
        except (pa.ArrowException, OSError, KeyError, UnicodeDecodeError) as error:
            cause = " ".join(str(error).split())[:200]
            trouble = (
                "it cannot be read" if isinstance(source, MemorySource) else "the Parquet file is damaged or cut short"
            )
            raise self._context.refusal(f"{trouble} ({cause!r})") from None

    def _stored(self, names: Sequence[str] | None, size: int) -> Iterator[Batch]:
        import pyarrow.parquet

        with self._source.open_seekable() as stream:
            file = pyarrow.parquet.ParquetFile(stream, pre_buffer=False, page_checksum_verification=True)
            names = names or self._flat(file.schema_arrow)
            done = 0
            for batch in file.iter_batches(size, columns=names, use_threads=False):
                stop_if_abandoned()
                done += len(batch)
                self._source.position = self._source.size * done // max(file.metadata.num_rows, done, 1)
                if len(batch):
                    batch.validate(full=True)
                    yield {name: _cells(batch.column(name)) for name in names}

    def _slices(self, source: MemorySource, names: Sequence[str] | None, size: int) -> Iterator[Batch]:
        table = source.table
        if twice := [name for name in table.column_names if table.column_names.count(name) > 1]:
            raise self._context.refusal(f"two columns are named {twice[0]!r}")
        for start in range(0, len(table), size):
            stop_if_abandoned()
            source.position = source.size * min(start + size, len(table)) // len(table)
            columns = {name: table[name].slice(start, size) for name in names or self._flat(table.schema)}
            yield {name: _cells(column.combine_chunks()) for name, column in columns.items()}

    def _flat(self, schema: pa.Schema) -> list[str]:
        if len(schema) > MAX_COLUMNS:
            raise self._context.refusal(f"it has more columns than the limit of {MAX_COLUMNS}")
        return [field.name for field in schema if not pa.types.is_nested(field.type)]


def _block(size: int, batch: Batch, done: int, style: Style) -> Block:
    return Block(size, batch.__getitem__, lambda row: f"row {done + row + 1}", style)


def _cells(column: pa.Array) -> pa.Array:
    import pyarrow.compute

    if pa.types.is_timestamp(column.type):
        return column.cast(pa.timestamp(column.type.unit, column.type.tz and "UTC"))
    if pa.types.is_duration(column.type):
        nanoseconds = column.cast(pa.duration("ns")).cast(pa.int64()).cast(pa.string())
        return as_binary(pyarrow.compute.binary_join_element_wise(nanoseconds, "e-9", ""))
    if pa.types.is_dictionary(column.type) and not column.null_count and len(column.dictionary) < 1000:
        return pa.DictionaryArray.from_arrays(column.indices.cast(pa.int32()), as_binary(column.dictionary))
    return column if pa.types.is_integer(column.type) or pa.types.is_float64(column.type) else as_binary(column)
