"""JSON values one after another, however they are spread over lines, in bounded memory."""

import codecs
import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from connectors.formats.ahead import stop_if_abandoned
from connectors.formats.contract import Context
from connectors.formats.source import Source
from connectors.formats.text import MAX_LINE, NOT_UTF8, pieces, quoted

MAX_DEPTH = 32

_BLANK = re.compile(r"(?:\s+|(?://|#|```)[^\n]*){0,1000}")
_KEY = re.compile(r"""([^\s{\["][^\n{"]{0,1000}?)[=:|\t ]{1,4}(?=\{)""")  # as Kafka's console tools print a key
_TOO_DEEP = f"the JSON is nested deeper than the limit of {MAX_DEPTH}"


class Number(str):
    """A JSON number with a fraction or an exponent, or NaN, kept as text because a float would round it."""


_DECODER = json.JSONDecoder(parse_float=Number, parse_constant=Number)


def looks_like_json(source: Source) -> bool:
    text = source.head_text
    start = _skip_blank(text, 0)
    key = _KEY.match(text, start)
    return re.compile(r'(\[\s*)?\{\s*["}]|\[\s*\]').match(text, key.end() if key else start) is not None


def values(source: Source, context: Context) -> Iterator[tuple[int, Any]]:
    """Each value with the line on which it starts. An array at the top gives its items.

    An object that follows a key on its line, or is in a keyed message, gets that key as its field "key".
    """
    return values_in(pieces(source, context), context, source.key)


def values_in(
    content: Iterable[bytes], context: Context, message_key: str | None = None, first_line: int = 1
) -> Iterator[tuple[int, Any]]:
    """Like `values`, for UTF-8 text in pieces."""
    text = _Text(content, first_line)
    in_array = False
    while character := text.next_character():
        if character == "," or character == "[]"[in_array]:
            in_array ^= character != ","
            text.advance(1)
            continue
        line, key = text.line, message_key
        if character != "{" and not in_array and (match := _KEY.match(text.buffer, text.position)):
            key = match[1]
            text.advance(len(match[0]))
        try:
            value = text.decode()
        except ValueError as error:
            if in_array:
                raise context.refusal(f"line {line}: {error}") from None
            context.reject(f"line {line}", str(error))
            text.skip_bad_value()
            continue
        if key is not None and isinstance(value, dict):
            value.setdefault("key", key)
        yield line, value
    if in_array:
        raise context.refusal(f"the JSON array is cut short at line {text.line}")


class _Text:
    """A place in the text, with at least the longest value allowed ahead of it."""

    def __init__(self, content: Iterable[bytes], first_line: int) -> None:
        self._pieces = codecs.iterdecode(content, "utf-8", "surrogateescape")
        self._ended = False
        self.buffer, self.position, self.line = "", 0, first_line

    def next_character(self) -> str:
        while True:
            stop_if_abandoned()
            while not self._ended and len(self.buffer) - self.position <= MAX_LINE:
                piece = next(self._pieces, "")
                self.buffer, self.position, self._ended = self.buffer[self.position :] + piece, 0, not piece
            blank = _skip_blank(self.buffer, self.position) - self.position
            if not blank:
                return self.buffer[self.position : self.position + 1]
            self.advance(blank)

    def advance(self, size: int) -> None:
        self.line += self.buffer.count("\n", self.position, self.position + size)
        self.position += size

    def decode(self) -> Any:
        # The decoder's errors cost time in proportion to the text that it is given, so it is given little at first.
        for size in (MAX_LINE >> 12, MAX_LINE >> 8, MAX_LINE >> 4, MAX_LINE):
            window = self.buffer[self.position : self.position + size]
            try:
                value, end = _DECODER.raw_decode(window)
            except json.JSONDecodeError as error:
                if len(window) == size and (error.pos > size - 16 or error.msg.startswith("Unterminated")):
                    continue
                if re.search("[\udc80-\udcff]", window[: error.pos + 2]):
                    raise ValueError(NOT_UTF8) from None
                cause = error.msg.removesuffix(" at").lower()
                raise ValueError(f"{quoted(window.splitlines()[0])} is not valid JSON: {cause}") from None
            except RecursionError:
                raise ValueError(_TOO_DEEP) from None
            except ValueError:
                raise ValueError("a number has thousands of digits") from None
            if window.count("{", 0, end) + window.count("[", 0, end) > MAX_DEPTH and _too_deep(value):
                raise ValueError(_TOO_DEEP)
            self.advance(end)
            return value
        raise ValueError(f"the JSON value is longer than the limit of {MAX_LINE >> 20} MiB")

    def skip_bad_value(self) -> None:
        """Go to the next line, or past the closing brace of an object that is spread over lines."""
        ending = "\n}" if self.buffer.startswith("{\n", self.position) else "\n"
        end = self.buffer.find(ending, self.position)
        self.advance((len(self.buffer) if end < 0 else end + len(ending)) - self.position)


def _skip_blank(text: str, position: int) -> int:
    match = _BLANK.match(text, position)
    return match.end() if match else position


def _too_deep(value: Any) -> bool:
    level = [value] if isinstance(value, dict | list) else []
    for _ in range(MAX_DEPTH):
        level = [
            inner
            for outer in level
            for inner in (outer.values() if isinstance(outer, dict) else outer)
            if isinstance(inner, dict | list)
        ]
    return bool(level)
