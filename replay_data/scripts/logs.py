"""Writes the bundled logs. The same rows always give the same bytes."""

import zlib
from collections.abc import Iterable, Sequence
from decimal import Decimal
from pathlib import Path

FOLDER = Path(__file__).resolve().parent.parent

# Decimal, because a float loses the last digits of a packet's time. None is a trip that one end missed.
Trip = tuple[Decimal | None, Decimal | None]


def packed(text: bytes) -> bytes:
    """As gzip. Rows of rising times resemble only their neighbours, so a small window often packs them best."""
    return min((zlib.compress(text, 9, 16 + window) for window in range(9, 16)), key=len)


def write_table(name: str, header: str, rows: Iterable[Sequence[object]], folder: Path = FOLDER) -> None:
    lines = [header, *(",".join("" if cell is None else str(cell) for cell in row) for row in rows), ""]
    path = folder / f"{name}.csv.gz"
    path.write_bytes(packed("\n".join(lines).encode()))
    print(f"{path.name}: {len(lines) - 2} rows, {path.stat().st_size} bytes")


def write_log_and_trips(name: str, trips: Sequence[Trip]) -> None:
    """The anonymous events, and beside them the pairing that they leave out."""
    arrivals = [(entry, "arrival", name) for entry, _ in trips if entry is not None]
    departures = [(exit, "departure", name) for _, exit in trips if exit is not None]
    write_table(name, "time,kind,link", sorted(arrivals + departures))
    write_table(f"{name}_trips", "entry,exit", trips)
