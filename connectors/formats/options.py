"""What a user can say about how input is read."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field

END_FILTERS = ("arrivals_filter", "departures_filter")  # keys of `ReadOptions.extra`


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """None means: find it from the input, and refuse where the input is ambiguous."""

    format: str | None = None
    timezone: str | None = None
    encoding: str | None = None
    date_order: str | None = None
    time_unit: str | None = None
    decimal: str | None = None
    interval: int | None = None  # nanoseconds that each count covers, where the rows do not say
    date: datetime.date | None = None  # the first day of a table that has only times of day
    absent: str | None = None  # "zero" where an interval without a row had no traffic
    speed_unit: str | None = None  # for speeds whose heading names none
    stamp: str | None = None  # "end" where a count's time is the end of its interval
    arrivals_stamp: str | None = None  # the same for the files of one end
    departures_stamp: str | None = None
    clock_offset: int | None = None  # nanoseconds by which the departures' clock is ahead of the arrivals'
    skip_bad_rows: bool = False
    columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # by role
    extra: Mapping[str, str] = field(default_factory=dict)  # see `Format.options`
