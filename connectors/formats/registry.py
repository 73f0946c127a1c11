"""The formats that exist, and which of them a source is in."""

import importlib
import pkgutil
from functools import cache

from connectors.formats import readers
from connectors.formats.contract import Format
from connectors.formats.source import Source
from streaming.errors import SojournError


@cache
def formats() -> dict[str, Format]:
    """By name, in the order in which they are tried."""
    names = (f"{readers.__name__}.{module.name}" for module in pkgutil.iter_modules(readers.__path__))
    found = [module.FORMAT for module in map(importlib.import_module, names) if hasattr(module, "FORMAT")]
    return {each.name: each for each in sorted(found, key=lambda each: (each.generic, each.name))}


def format_of(source: Source, name: str | None = None) -> Format:
    """The format that the user named, or else the first that recognises the source."""
    if name:
        return formats()[name]
    if source.head.startswith(b"\xd0\xcf\x11\xe0"):
        raise SojournError(f"{source.name}: an .xls workbook, or one with a password, cannot be read: save it as .xlsx")
    for candidate in formats().values():
        if candidate.recognise(source):
            return candidate
    raise SojournError(f"{source.name}: the format is not recognised; --format takes {', '.join(sorted(formats()))}")
