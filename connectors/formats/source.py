"""A file, a member of an archive or a message, as bytes that can be read more than once."""

import codecs
import importlib
import io
import lzma
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path, PurePath
from typing import IO, Any, Self

from connectors.formats.ahead import stop_if_abandoned
from streaming.errors import SojournError

HEAD_BYTES = 1 << 17

_COMPRESSIONS = {
    re.compile(rb"\x1f\x8b"): "gzip",
    re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)"): "bz2",
    re.compile(rb"\xfd7zXZ\x00"): "lzma",
    re.compile(rb"\x28\xb5\x2f\xfd"): "zstd",
    re.compile(rb"\x04\x22\x4d\x18"): "lz4",
}
_COMPRESSED_SUFFIX = re.compile(r"\.(gz|bz2|xz|zst|lz4)$", re.IGNORECASE)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def plain_name(name: str) -> PurePath:
    """The name without a compression's suffix."""
    return PurePath(_COMPRESSED_SUFFIX.sub("", name))


class Source:
    def __init__(self, name: str, opener: Callable[[], IO[bytes]], size: int, key: str | None = None) -> None:
        self.name = name  # the path as the user gave it
        self.size = size  # bytes as stored
        self.key = key  # of a Kafka message
        self.position = 0  # how many of the stored bytes have been read
        self._opener = opener

    @classmethod
    def from_path(cls, path: Path, name: str | None = None) -> Self:
        return cls(name or str(path), lambda: path.open("rb"), path.stat().st_size)

    @classmethod
    def from_bytes(cls, name: str, content: bytes, key: str | None = None) -> Self:
        return cls(name, lambda: io.BytesIO(content), len(content), key)

    @property
    def plain_name(self) -> PurePath:
        return plain_name(self.name)

    @cached_property
    def head(self) -> bytes:
        """The first bytes, decompressed."""
        with self.open() as stream:
            return stream.read(HEAD_BYTES)

    @cached_property
    def marked_encoding(self) -> str | None:
        """The encoding that the first bytes show, if any."""
        for mark, encoding in _MARKS:
            if self.head.startswith(mark):
                return encoding
        if re.match(rb"(?:[\t-~]\x00){8}", self.head):
            return "utf-16-le"
        return "utf-16-be" if re.match(rb"(?:\x00[\t-~]){8}", self.head) else None

    @cached_property
    def head_text(self) -> str:
        """`head` as text with Unix line ends, good enough to recognise a format by. Its last line may be cut."""
        text = self.head.decode(self.marked_encoding or "utf-8", "replace")
        return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")

    @property
    def is_blank(self) -> bool:
        return len(self.head) < 100 and not self.head_text.strip()

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The decompressed bytes from the start. `read(n)` gives fewer than n only at the end."""
        with self._stored() as stored:
            with _naming_damage(self):
                decompressed = _decompressed(stored)
            yield io.BufferedReader(_Watched(self, stored, decompressed))

    @contextmanager
    def open_seekable(self) -> Iterator[IO[bytes]]:
        """The decompressed bytes, for a format that keeps its index at the end."""
        with self._stored() as stored:
            with _naming_damage(self):
                compression = _compression(stored)
            if compression is None:
                yield stored
                return
        with self.open() as stream, tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(stream, copy)
            copy.seek(0)
            yield copy

    def _stored(self) -> IO[bytes]:
        try:
            return self._opener()
        except OSError as error:
            raise SojournError(f"{self.name}: {error.strerror or error}") from None


class MemorySource(Source):
    """A pyarrow Table, which has columns and no bytes."""

    def __init__(self, name: str, table: Any) -> None:
        super().__init__(name, io.BytesIO, max(table.nbytes, 1))
        self.table = table

    @property
    def is_blank(self) -> bool:
        return not len(self.table)


class _Watched(io.RawIOBase):
    """Notes the progress through a source, and names the source when its bytes are damaged."""

    def __init__(self, source: Source, stored: IO[bytes], decompressed: Any) -> None:
        self._source, self._stored, self._decompressed = source, stored, decompressed

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        stop_if_abandoned()
        with _naming_damage(self._source):
            size = self._decompressed.readinto(buffer)
            self._source.position = self._stored.tell()
        return int(size)


@contextmanager
def _naming_damage(source: Source) -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise SojournError(f"{source.name}: the file is damaged or cut short ({error})") from None


def _compression(stored: IO[bytes]) -> str | None:
    start = stored.read(10)
    stored.seek(0)
    return next((name for magic, name in _COMPRESSIONS.items() if magic.match(start)), None)


def _decompressed(stored: IO[bytes]) -> Any:
    compression = _compression(stored)
    if compression in ("zstd", "lz4"):
        import pyarrow

        return pyarrow.CompressedInputStream(stored, compression)
    return importlib.import_module(compression).open(stored) if compression else stored
