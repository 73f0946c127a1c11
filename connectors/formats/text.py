"""Text in any encoding and with any line ends, in pieces of bounded size."""

import codecs
import re
import shlex
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from connectors.formats.source import Source

if TYPE_CHECKING:
    from connectors.formats.contract import Context

MAX_LINE = 4 << 20  # bytes
MAX_BLANK = 32 << 20  # bytes in long runs of empty rows, of which a spreadsheet may write a million
_BLANK = b" \t\r\n,;"
_BLANK_RUN = re.compile(b"[%s]*+" % _BLANK)
NOT_UTF8 = "the text is not UTF-8: name its encoding, as in --encoding cp1252"


def pieces(source: Source, context: "Context", size: int = 1 << 20) -> Iterator[bytes]:
    """The text with Unix line ends, cut anywhere. It is UTF-8, unless a file taken for UTF-8 has stray bytes."""
    encoding = source.marked_encoding or context.options.encoding or "utf-8"
    decoder = None if codecs.lookup(encoding).name == "utf-8" else codecs.getincrementaldecoder(encoding)()
    after_return, blank = False, 0
    with source.open() as stream:
        if source.head.startswith(codecs.BOM_UTF8):
            stream.read(len(codecs.BOM_UTF8))
        while True:
            stored = stream.read(min(size, max(source.size * 4, 4096)))
            try:
                piece = decoder.decode(stored, not stored).encode() if decoder else stored
            except UnicodeError as error:
                raise context.refusal(f"the text is not valid {encoding} ({error})") from None
            if not stored:
                return
            if len(piece) > 4096 and any(
                b"\n" in end and not end.strip(_BLANK) for end in (piece[:4096], piece[-4096:])
            ):
                blank += len(piece) - len(piece.translate(None, _BLANK))
            if blank > MAX_BLANK:
                raise context.refusal(f"it has more empty rows than the limit of {MAX_BLANK >> 20} MiB")
            if after_return:
                piece = piece.removeprefix(b"\n")
            after_return = piece.endswith(b"\r")
            yield piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in piece else piece


def chunks(source: Source, context: "Context", size: int = 1 << 20) -> Iterator[tuple[int, bytes]]:
    """Whole lines, about `size` bytes at a time, each time with the number of the first."""
    number, rest = 1, b""
    for piece in pieces(source, context, min(size, MAX_LINE)):
        first_end = piece.find(b"\n")
        if len(rest) + (len(piece) if first_end < 0 else first_end) > MAX_LINE:
            raise context.refusal(f"line {number} is longer than the limit of {MAX_LINE >> 20} MiB")
        if first_end < 0:
            rest += piece
            continue
        cut = piece.rfind(b"\n") + 1
        chunk, rest = rest + memoryview(piece)[:cut], piece[cut:]
        yield from _without_blank_runs(number, chunk)
        number += count_bytes(chunk, "\n")
    if rest:
        yield number, rest + b"\n"


def _without_blank_runs(number: int, chunk: bytes) -> Iterator[tuple[int, bytes]]:
    """Spares the readers most of a long run of empty rows. It is found by a look at every 32 KiB."""
    start = 0
    for place in range(0, len(chunk), 1 << 15):
        if place < start or chunk[place : place + 1024].strip(_BLANK):
            continue
        first = chunk.index(b"\n", place) + 1
        run = _BLANK_RUN.match(chunk, first)
        after = chunk.rfind(b"\n", first, run.end() if run else first) + 1
        if after - first > 4096:
            yield number, chunk[start:first]
            number, start = number + chunk.count(b"\n", start, after), after
    if start < len(chunk):
        yield number, chunk[start:]


def lines(source: Source, context: "Context") -> Iterator[tuple[int, str]]:
    """Each line that is not blank, with its number and without its end."""
    for first, chunk in chunks(source, context):
        for number, line in enumerate(chunk.split(b"\n"), first):
            if line.strip():
                try:
                    text = line.decode()
                except UnicodeDecodeError:
                    context.reject(f"line {number}", NOT_UTF8)
                else:
                    yield number, text


def count_bytes(chunk: bytes, character: str) -> int:
    # Several times as fast as bytes.count, and other threads can run meanwhile.
    return int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord(character)))


def quoted(value: object) -> str:
    """A value from the input, short and harmless enough for a message."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def typed(word: str) -> str:
    """A word from the input as it would be typed in a shell, for a message's advice."""
    return shlex.quote(word) if word.isprintable() and len(word) <= 300 else "..."


def listed(values: Iterable[object], most: int = 12) -> str:
    """Values from the input for a message, the first few if they are many."""
    texts = [quoted(value) for value in values]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")
