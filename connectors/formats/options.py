"""What a user can say about how input is read."""

from collections.abc import Mapping
from dataclasses import dataclass, field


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
    stamp: str | None = None  # "end" where a count's time is the end of its interval
    speed_unit: str | None = None  # for speeds whose heading names none
    skip_bad_rows: bool = False
    columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # by role
    extra: Mapping[str, str] = field(default_factory=dict)  # see `Format.options`
