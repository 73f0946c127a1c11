"""What a format provides, and what it is given while it reads.

A format is one module in `connectors.formats.readers` with a `FORMAT = Format(...)`. Every such module is imported
on each run, so a slow import belongs inside `read`. A Kafka message is a small `Source`, read by the same function.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import Literal

from connectors.formats.named_dates import Names
from connectors.formats.options import ReadOptions
from connectors.formats.readings import Readings
from connectors.formats.source import Source, plain_name
from streaming.errors import SojournError
from streaming.estimate import Notice

# What tells arrivals from departures: the rows themselves, the detectors' names, or which file they are in.
Ends = Literal["rows", "detectors", "file"]


@dataclass
class Findings:
    """What one reading of the input has met, beside its records."""

    skipped: Counter[str | None] = field(default_factory=Counter)  # bad rows by link; None where it is not known
    first_skipped: str | None = None
    notices: dict[str, Notice] = field(default_factory=dict)  # the first of each code
    formats: Counter[str] = field(default_factory=Counter)  # how many sources were in each
    # For each way in which tables were read, the columns by role whose names did not settle it.
    guesses: list[dict[str, tuple[str, ...]]] = field(default_factory=list)
    intervals: set[int] = field(default_factory=set)  # those that were found from the spacing of rows
    wobbles: bool = False  # some stamps were moved to their places, which a given interval would not do
    sparse: dict[int, str] = field(default_factory=dict)  # a source whose counts are instants on a lattice, by its step
    undated: str | None = None  # a source that has times of day and no date
    date_orders: dict[str, str | None] | None = None  # by source: the order that sources like it show
    counters: dict[str, str] = field(default_factory=dict)  # the name that each router's port was first seen under


@dataclass(frozen=True)
class Context:
    """A reader's link to the rest of the run, for one source."""

    name: str
    options: ReadOptions = field(default_factory=ReadOptions)
    findings: Findings = field(default_factory=Findings)
    # Whether any link uses this detector. Others are dropped later anyway: asking only saves work.
    wants: Callable[[str], bool] = lambda detector: True
    ends: Ends = "rows"
    in_message: bool = False  # the source is one message of many, and may lack fields that others have
    others: Mapping[str, Source] = field(default_factory=dict)  # all the log's sources, by their `plain_name`
    names: Names = field(default_factory=Names)  # of all the log's sources
    end: int | None = None  # the kind of all the source's records, where the user has given it
    usual_stamp: str | None = None  # for a source whose headings and options do not say

    @property
    def stem(self) -> str:
        """The detector that a source is if it names none."""
        return plain_name(self.name).stem

    @property
    def scope(self) -> str:
        """To follow a hint, where the log has files that it may not suit."""
        if len(self.others) < 2:
            return ""
        own = f'[files."{PurePath(self.name).name}"]'
        return f". An option holds for all files; if they differ in this, put it under {own} in a settings file"

    def muted(self) -> "Context":
        """For a further pass over the same source, which must report nothing twice."""
        return replace(self, options=replace(self.options, skip_bad_rows=True), findings=Findings())

    def reject(self, place: str, cause: str, link: str | None = None) -> None:
        """Report a bad row at a place such as "line 12". This returns only if the user asked to skip such rows."""
        message = f"{self.name}, {place}: {cause}"
        if not self.options.skip_bad_rows:
            raise BadRowError(message)
        self.findings.skipped[link] += 1
        self.findings.first_skipped = self.findings.first_skipped or message

    def refusal(self, cause: str) -> SojournError:
        """The error to raise for a fault that skipping a row cannot mend."""
        return SojournError(f"{self.name}: {cause}")

    def warn(self, code: str, message: str) -> None:
        self.findings.notices.setdefault(code, Notice(code, f"{self.name}: {message}"))


class BadRowError(SojournError):
    """A fault in one row, which could have been skipped."""


@dataclass(frozen=True)
class Format:
    name: str  # for --format
    summary: str
    recognise: Callable[[Source], bool]  # from `head`, `head_text` and `name`; never raises on strange bytes
    read: Callable[[Source, Context], Iterator[Readings]]  # in bounded memory; the order in time is free
    # Options of its own, as name: help. Each is a flag and a key under [input], and arrives in `options.extra`.
    options: Mapping[str, str] = field(default_factory=dict)
    generic: bool = False  # tried only after the formats that are not
