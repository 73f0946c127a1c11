"""The quick way to read JSON with one object to a line: Arrow parses a chunk whose fields are all known."""

import re
from collections.abc import Callable, Collection, Sequence
from functools import cache
from typing import Any

import pyarrow as pa

from connectors.formats.json_values import Number
from connectors.formats.tables.arrow import as_binary
from connectors.formats.text import count_bytes

_OTHER_LINE = re.compile(r"^(?!\{.*\}[ ,]*$|[ \t]*$)", re.MULTILINE)
_PLACES = 9


def is_plain_lines(text: str) -> bool:
    """Whether each line is blank, or begins and ends as an object does."""
    return bool(text.strip()) and _OTHER_LINE.search(text) is None


class LineParser:
    """Knows the fields and their types from some rows, with nested ones under their paths."""

    def __init__(self, rows: Sequence[tuple[int, dict[str, Any]]]) -> None:
        found: dict[str, set[type]] = {}
        self._long: set[str] = set()  # the fields with more digits than a float or `_PLACES` can hold
        for _, fields in rows:
            for name, value in fields.items():
                found.setdefault(name, set()).add(type(value))
                if type(value) is Number and len(value.partition(".")[2]) > _PLACES:
                    self._long.add(name)
        self._types = {name: self._type(name, types - {type(None)}) for name, types in found.items()}

    def _type(self, name: str, types: set[type]) -> pa.DataType | None:
        if types <= {str}:
            return pa.string()
        if types <= {int, Number}:  # an epoch's nanoseconds are too fine for a float
            return pa.int64() if types == {int} else pa.float64() if name in self._long else pa.decimal128(38, _PLACES)
        return pa.bool_() if types == {bool} else None

    def parse(self, chunk: bytes, labels: Collection[str]) -> tuple[int, Callable[[str], pa.Array]] | None:
        """The number of rows and their columns, or None if the chunk needs a closer look."""
        import pyarrow.json

        # Only as text does a label such as 1.50 keep its spelling.
        if None in self._types.values() or any(
            self._types.get(name) not in (pa.string(), pa.int64()) for name in labels
        ):
            return None
        try:
            table = pyarrow.json.read_json(
                pa.BufferReader(chunk),
                pyarrow.json.ReadOptions(use_threads=False, block_size=len(chunk) + 1),
                pyarrow.json.ParseOptions(pa.schema(_fields(self._types)), unexpected_field_behavior="error"),
            )
        except (pa.ArrowException, UnicodeError):
            return None
        if table.num_rows != count_bytes(chunk, "\n"):
            return None
        while any(pa.types.is_struct(type) for type in table.schema.types):
            table = table.flatten()

        @cache
        def column(name: str) -> pa.Array:
            return _cells(table[name].combine_chunks())

        return table.num_rows, column


def _fields(types: dict[str, Any]) -> list[pa.Field]:
    nested: dict[str, dict[str, Any]] = {}
    for name, type in types.items():
        if "." in name:
            outer, _, inner = name.partition(".")
            nested.setdefault(outer, {})[inner] = type
    flat = [pa.field(name, type) for name, type in types.items() if "." not in name and name not in nested]
    return flat + [pa.field(name, pa.struct(_fields(inner))) for name, inner in nested.items()]


def _cells(column: pa.Array) -> pa.Array:
    return column if pa.types.is_integer(column.type) or pa.types.is_floating(column.type) else as_binary(column)
