"""Estimates and a worker's health as Prometheus metrics. What is not known has no sample."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from connectors.report.text import STATUSES, Bounded, is_at_least
from streaming.estimate import Estimate

_BOUNDS = {
    "value": ("", "{}."),
    "low": ("_low", "{}: the low end of its 95% interval."),
    "high": ("_high", "{}: the high end of its 95% interval, or +Inf for at least the low end."),
}


@dataclass(frozen=True)
class Metrics:
    """A collector, in prometheus_client's sense, of one moment."""

    estimates: Sequence[Estimate]
    lag: Mapping[int, int]
    dead_letters: int
    healthy: bool

    def collect(self) -> Iterator[Metric]:
        yield from self._present()
        yield from self._travel_times()
        yield from self._verdicts()
        yield from self._counts()
        lag = GaugeMetricFamily("sojourn_consumer_lag_records", "Messages not yet read.", labels=["partition"])
        for partition, behind in self.lag.items():
            lag.add_metric([str(partition)], behind)
        yield lag
        yield CounterMetricFamily("sojourn_dead_letters", "Unreadable records set aside.", self.dead_letters)
        yield GaugeMetricFamily("sojourn_healthy", "1 while the health check passes.", self.healthy)

    def _present(self) -> Iterator[Metric]:
        for bound, (suffix, summary) in _BOUNDS.items():
            recent = GaugeMetricFamily(
                f"sojourn_travel_time_recent{suffix}_seconds", summary.format("The latest trips' mean"), labels=["link"]
            )
            inside = GaugeMetricFamily(
                f"sojourn_inside{suffix}", summary.format("The number between the ends"), labels=["link"]
            )
            for estimate in self.estimates:
                _add(recent, [estimate.link], _end(estimate.recent, bound))
                _add(inside, [estimate.link], _end(estimate.inside, bound))
            yield from (recent, inside)
        congested = GaugeMetricFamily("sojourn_congested", "1 while a queue stands between the ends.", labels=["link"])
        for estimate in self.estimates:
            _add(congested, [estimate.link], estimate.congested)
        yield congested

    def _travel_times(self) -> Iterator[Metric]:
        for bound, (suffix, summary) in _BOUNDS.items():
            # Prometheus keeps the label "quantile" for summaries, which count observed values.
            quantiles = GaugeMetricFamily(
                f"sojourn_travel_time_quantile{suffix}_seconds", summary.format("A quantile"), labels=["link", "p"]
            )
            mean = GaugeMetricFamily(
                f"sojourn_travel_time_mean{suffix}_seconds", summary.format("The mean"), labels=["link"]
            )
            for estimate in self.estimates:
                _add(mean, [estimate.link], _end(estimate.mean, bound))
                for p, quantile in {each.p: each for each in estimate.quantiles}.items():
                    _add(quantiles, [estimate.link, str(p)], _end(quantile, bound))
            yield from (quantiles, mean)

    def _verdicts(self) -> Iterator[Metric]:
        statuses = GaugeMetricFamily("sojourn_status", "1 for the link's status, else 0.", labels=["link", "status"])
        warnings = GaugeMetricFamily("sojourn_warning", "1 for each warning that stands.", labels=["link", "code"])
        through = GaugeMetricFamily("sojourn_through_ratio", "The share that passes both ends.", labels=["link"])
        end = GaugeMetricFamily(
            "sojourn_estimate_timestamp_seconds", "The event time that the estimate reaches.", labels=["link"]
        )
        for estimate in self.estimates:
            for status in STATUSES:
                statuses.add_metric([estimate.link, status], estimate.status == status)
            for code in {notice.code for notice in estimate.warnings}:
                warnings.add_metric([estimate.link, code], 1)
            _add(through, [estimate.link], estimate.through_share)
            _add(end, [estimate.link], estimate.end)
        yield from (statuses, warnings, through, end)

    def _counts(self) -> Iterator[Metric]:
        arrivals = CounterMetricFamily("sojourn_arrivals", "Counted at the entry.", labels=["link"])
        departures = CounterMetricFamily("sojourn_departures", "Counted at the exit.", labels=["link"])
        dropped = CounterMetricFamily("sojourn_dropped_records", "Records left out.", labels=["link", "reason"])
        for estimate in self.estimates:
            arrivals.add_metric([estimate.link], estimate.arrivals)
            departures.add_metric([estimate.link], estimate.departures)
            for reason, count in asdict(estimate.dropped).items():
                dropped.add_metric([estimate.link, reason], count)
        yield from (arrivals, departures, dropped)


def _end(figure: Bounded, bound: str) -> float | None:
    return math.inf if bound == "high" and is_at_least(figure) else getattr(figure, bound)


def _add(family: GaugeMetricFamily, labels: list[str], value: float | None) -> None:
    if value is not None:
        family.add_metric(labels, value)
