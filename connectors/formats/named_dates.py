"""The day that a file's name, its folder's or a title gives to a table that has only times of day."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import PurePath

from connectors.formats.stamps import month_number, weekday_number

_MARK = r"[-_. /]"
_YEAR_FIRST = re.compile(
    rf"(?<!\d)((?:19|20)\d\d)(?:{_MARK}(\d\d?){_MARK}(\d\d?)(?!\d)|(\d\d)(\d\d)(?=(?:\d\d)*(?!\d)))"
)
_YEAR_LAST = re.compile(rf"(?<!\d)(?:(\d\d?)({_MARK})(\d\d?){_MARK}|(\d\d)(\d\d))((?:19|20)\d\d)(?!\d)")
_SPELLED = re.compile(
    r"(?<!\d)(?:(\d\d?)[-_. ]{0,2}([a-z]{3,9})|(?<![a-z])([a-z]{3,9})[-_. ]?(\d\d?)(?!\d))"
    r"[-_., ]{0,2}((?:19|20)\d\d)(?!\d)"
)
_MONTH = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?(0[1-9]|1[0-2])?(?!\d)")
_NUMBERED_DAY = re.compile(r"(?<![a-z])day[-_ ]?(\d{1,3})(?!\d)")
_NOT_THE_DATA = re.compile(r"print|export|creat|generat|download|report date|run date|install", re.IGNORECASE)


@dataclass(frozen=True)
class NamedDate:
    """A date as a name writes it."""

    text: str
    readings: dict[str, date]  # by the order of day and month; under "" where there is only one


def date_in(name: str) -> NamedDate | None:
    """
    >>> date_in("site4_20240314.csv").readings, sorted(date_in("03-04-2024 north").readings)
    ({'': datetime.date(2024, 3, 14)}, ['dmy', 'mdy'])
    """
    name = name.lower()
    for pattern in (_YEAR_FIRST, _SPELLED, _YEAR_LAST):
        for match in pattern.finditer(name):
            parts = [part for part in match.groups() if part and part.isalnum()]
            if pattern is _YEAR_FIRST:
                ways = {"": parts}
            elif pattern is _SPELLED:
                ways = {"": [parts[2], *sorted(parts[:2], key=str.isdigit)]}
            else:
                ways = {"dmy": parts[::-1]} | ({} if match[2] == "." else {"mdy": [parts[2], *parts[:2]]})
            readings = {}
            for order, (year, month, day) in ways.items():
                with suppress(ValueError):
                    readings[order] = date(int(year), month_number(month), int(day))
            if readings:
                days = set(readings.values())
                return NamedDate(match[0], readings if len(days) > 1 else {"": days.pop()})
    return None


def date_in_path(path: str) -> NamedDate | None:
    """In the file's name, its folder's, or folders such as 2024/03/14."""
    parts = PurePath(path).parts
    nested = re.search(r"(?:^|/)(\d{4}/\d\d?/\d\d?)(?:/[^/]*|\.[^/]*)$", "/".join(parts))
    return next(filter(None, map(date_in, (*parts[:-3:-1], nested[1] if nested else ""))), None)


def date_in_titles(titles: Iterable[str]) -> NamedDate | None:
    """The first date above a header, unless it is the day on which the file was made."""
    return next(filter(None, (date_in(title[:300]) for title in titles if not _NOT_THE_DATA.search(title))), None)


def month_in_path(path: str) -> tuple[int, int | None] | None:
    """The year in a file's name, and the month if one follows it."""
    match = _MONTH.search(PurePath(path).name)
    return (int(match[1]), int(match[2]) if match[2] else None) if match else None


def day_number(path: str) -> int | None:
    """For files named like monday.csv or day3.csv."""
    name = PurePath(path).name.lower()
    if match := _NUMBERED_DAY.search(name):
        return int(match[1])
    return next((day for day in map(weekday_number, re.findall("[a-z]+", name)) if day is not None), None)


class Names:
    """What the names of a log's files say when they are taken together."""

    def __init__(self, paths: Sequence[str] = ()) -> None:
        self._paths = paths

    @cached_property
    def _dates(self) -> dict[str, NamedDate]:
        return {path: found for path in self._paths if (found := date_in_path(path))}

    @cached_property
    def dates(self) -> list[NamedDate]:
        return list({each.text: each for each in self._dates.values()}.values())

    @cached_property
    def are_daily(self) -> bool:
        """Whether some names differ in nothing but their date."""
        texts = defaultdict(set)
        for path, found in self._dates.items():
            texts[path.lower().replace(found.text, "")].add(found.text)
        return any(len(some) > 1 for some in texts.values())

    @cached_property
    def day_numbers(self) -> set[int]:
        return {number for number in map(day_number, self._paths) if number is not None}
