"""Telegraf's default output, InfluxDB line protocol: `measurement,tag=text field=1i,other="text" time`."""

import re
from collections import deque
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice

from connectors.formats import text
from connectors.formats.contract import Context, Format
from connectors.formats.readers.counters import Name, Sample, read_counters, series_name
from connectors.formats.readings import Readings
from connectors.formats.source import Source

# Possessive quantifiers keep the time to refuse a line in proportion to its length.
_TEXT = r"(?:[^\\, ]++|\\.)++"
_KEY = r"(?:[^\\, =]++|\\.)++"
_FLOAT = r"[-+]?(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
_VALUE = rf'"(?:[^\\"]++|\\.)*+"|[-+]?[0-9]++[iu]|{_FLOAT}|(?i:true|false|t|f)'
_PAIR = f"{_KEY}=(?:{_VALUE})"
_LINE = re.compile(f"({_TEXT})((?:,{_KEY}={_TEXT})*+) ++({_PAIR}(?:,{_PAIR})*+)(?: ++(-?[0-9]++))?")
_OPEN = re.compile(rf'{_TEXT}(?:,{_KEY}={_TEXT})*+ ++(?:{_PAIR},)*+{_KEY}="(?:[^\\"]++|\\.)*+')
_MOST_BREAKS = 50  # in one text
_TEST_MARK = "> "  # which `telegraf --test` prints before each metric
_REMARK = re.compile(r"\s*#|\d{4}-\d\d-\d\dT\S+ [DIWE]!")  # a comment, or a line of Telegraf's own log
_TAG = re.compile(f",({_KEY})=({_TEXT})")
_FIELD = re.compile(f"({_KEY})=({_VALUE})(?:,|$)")
_ESCAPE = re.compile(r"\\([ ,=])")
_COMMON_SERIES = 500  # characters; longer ones are not worth the cache's memory


def _unescaped(word: str) -> str:
    return _ESCAPE.sub(r"\1", word) if "\\" in word else word


def _series(measurement: str, tags: str) -> Name:
    return series_name(
        {_unescaped(key): _unescaped(value) for key, value in _TAG.findall(tags)}, _unescaped(measurement)
    )


_known_series = lru_cache(maxsize=16_384)(_series)


def _sample(line: str) -> Sample | None:
    line = line.strip().removeprefix(_TEST_MARK)
    if _REMARK.match(line):
        return None
    match = _LINE.fullmatch(line)
    if not match:
        raise ValueError(f"expected 'measurement,tag=text field=1i time', not {text.quoted(line)}")
    measurement, tags, fields, stamp = match.groups()
    series = _known_series if match.start(3) <= _COMMON_SERIES else _series
    values = {_unescaped(key): value.strip('"iu') for key, value in _FIELD.findall(fields)}
    return Sample(stamp, series(measurement, tags), values)


def _recognise(source: Source) -> bool:
    lines = ((number, line) for number, line in enumerate(source.head_text.split("\n", 100)[:100]) if line.strip())
    first = next((line for _, line in _whole_lines(lines) if not _REMARK.match(line)), "").strip()
    return first[:1] not in "[{<" and bool(_LINE.fullmatch(first.removeprefix(_TEST_MARK)))


def _whole_lines(lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """A text in quotes may have line breaks. If it is never closed, the lines after it stand for themselves."""
    ahead: deque[tuple[int, str]] = deque()
    while item := (ahead.popleft() if ahead else next(lines, None)):
        number, line = item
        if '="' in line and not _REMARK.match(line) and _OPEN.fullmatch(line.strip().removeprefix(_TEST_MARK)):
            ahead.extend(islice(lines, _MOST_BREAKS - len(ahead)))
            closing = (size for size, (_, later) in enumerate(ahead, 1) if '"' in later)
            for size in islice(closing, 10):
                joined = " ".join([line, *(later for _, later in islice(ahead, size))])
                if _LINE.fullmatch(joined.strip().removeprefix(_TEST_MARK)):
                    line = joined
                    for _ in range(size):
                        ahead.popleft()
                    break
        yield number, line


def _read(source: Source, context: Context) -> Iterator[Readings]:
    return read_counters(_whole_lines(text.lines(source, context)), _sample, context)


FORMAT = Format("telegraf", "Telegraf counters in InfluxDB line protocol", _recognise, _read)
