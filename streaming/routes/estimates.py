"""Estimates with road measures, and those of routes."""

from dataclasses import asdict, dataclass, fields
from typing import Any

from streaming.estimate import Estimate, Interval

# The periods of 23 CFR 490.511(b)(1): on weekends or not, and from which local hour to which.
LOTTR_PERIODS = {"am": (False, 6, 10), "midday": (False, 10, 16), "pm": (False, 16, 20), "weekend": (True, 6, 20)}
UNRELIABLE = 1.5  # by 23 CFR 490.513, a reliable road stays below this in all four
_UNKNOWN = Interval()


@dataclass(frozen=True, slots=True)
class Lottr:
    """The Level of Travel Time Reliability in one period: the 80th percentile over the 50th, both in whole seconds."""

    period: str
    value: float | None = None
    p50: int | None = None
    p80: int | None = None
    quarter_hours: int = 0  # whose mean times were ranked


@dataclass(frozen=True, slots=True)
class Measures:
    """What congestion costs."""

    travel_time_index: Interval = _UNKNOWN  # the mean time over the free-flow time
    delay_hours: Interval = _UNKNOWN  # vehicle-hours beyond the free-flow time
    lottr: tuple[Lottr, ...] = tuple(map(Lottr, LOTTR_PERIODS))


@dataclass(frozen=True)
class MeasuredEstimate(Estimate):
    """An estimate with its `measures`, which come last in JSON and in a row."""

    measures: Measures = Measures()

    @staticmethod
    def of(estimate: Estimate, measures: Measures) -> "MeasuredEstimate":
        given = {each.name: getattr(estimate, each.name) for each in fields(Estimate)}
        return MeasuredEstimate(**given, measures=measures)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | asdict(self.measures) | {"lottr": list(map(asdict, self.measures.lottr))}

    def to_row(self) -> dict[str, Any]:
        row = super().to_row()
        for name in ("travel_time_index", "delay_hours"):
            figure = getattr(self.measures, name)
            row |= {name: figure.value, f"{name}_low": figure.low, f"{name}_high": figure.high}
        return row | {f"lottr_{each.period}": each.value for each in self.measures.lottr}


@dataclass(frozen=True, slots=True)
class Leg:
    """One link of a route, as it stood at the time of the route's estimate."""

    link: str
    length: float | None = None  # metres
    recent: Interval = _UNKNOWN
    trips: int = 0  # that ended since the route's last estimate
    congested: bool | None = None
    free_flow: float | None = None
    measures: Measures = Measures()


@dataclass(frozen=True)
class RouteEstimate(MeasuredEstimate):
    """It has the form of a link's, with the route's name in `link`."""

    legs: tuple[Leg, ...] = ()  # in the order of travel
    span: float | None = None  # the seconds that `recent` covers
    without_recent: tuple[str, ...] = ()  # the links for lack of whose figure the route has no `recent`

    def to_dict(self) -> dict[str, Any]:
        links = {"links": [leg.link for leg in self.legs], "links_without_recent": list(self.without_recent)}
        return super().to_dict() | links
