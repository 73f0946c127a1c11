"""A Parquet file, or a table in memory, that no other format recognises."""

from connectors.formats.contract import Format
from connectors.formats.tables import is_typed
from connectors.formats.tables.arrow_table import ArrowTable
from connectors.formats.tables.interpret import read_table

FORMAT = Format(
    "parquet",
    "a Parquet or Arrow table",
    is_typed,
    lambda source, context: read_table(ArrowTable(source, context), context),
    generic=True,
)
