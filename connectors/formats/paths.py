"""The sources behind the paths that a user gives: files, folders, pipes and standard input."""

import shutil
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

from connectors.formats.source import Source
from streaming.errors import SojournError


def sources_at(path: Path, cleanup: ExitStack) -> list[Source]:
    """A folder stands for the files below it, and "-" for standard input. "~$" begins Excel's lock files."""
    try:
        if str(path) == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise SojournError("standard input has no log: pipe one in, or name a file")
            return [_copy(sys.stdin.buffer, "standard input", cleanup)]
        if path.is_dir():
            below = (each for each in sorted(path.rglob("*")) if each.is_file())
            files = [
                each for each in below if not any(part.startswith((".", "~$")) for part in each.relative_to(path).parts)
            ]
            if not files:
                raise SojournError(f"{path}: the folder has no files")
            return [Source.from_path(file) for file in files]
        if path.is_file():
            return [Source.from_path(path)]
        with path.open("rb") as pipe:
            return [_copy(pipe, str(path), cleanup)]
    except OSError as error:
        raise SojournError(f"{path}: {error.strerror or error}") from None


def _copy(pipe: BinaryIO, name: str, cleanup: ExitStack) -> Source:
    """A pipe can be read only once, and a log that turns out to need sorting is read again."""
    path = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="sojourn-")), "log")
    with path.open("wb") as file:
        shutil.copyfileobj(pipe, file)
    return Source.from_path(path, name)
