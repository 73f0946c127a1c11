"""The health check and the metrics that a worker and a relay serve about themselves."""

import threading
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from http import HTTPStatus
from types import SimpleNamespace
from typing import Any, Self
from urllib.parse import urlsplit

from kafka import TopicPartition
from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from connectors.kafka.health import PATIENCE
from connectors.report.live import LiveView
from connectors.report.server import Response, Server

_OWN = {
    "links": (GaugeMetricFamily, "Links that this worker tracks."),
    "unreachable_partitions": (GaugeMetricFamily, "Input partitions with no leader, or one that does not answer."),
    "misplaced_messages": (CounterMetricFamily, "Dead letters whose link belongs to another partition."),
    "left_out_messages": (CounterMetricFamily, "Dead letters for --max-links or --skip-link."),
    "link_restarts": (CounterMetricFamily, "Links that began afresh."),
    "relayed_messages": (CounterMetricFamily, "Input messages in committed transactions."),
    "relayed_records": (CounterMetricFamily, "Event records in committed transactions."),
    "failed_transactions": (CounterMetricFamily, "Transactions that were begun again."),
    "dead_letters": (CounterMetricFamily, "Unreadable records set aside."),
    "healthy": (GaugeMetricFamily, "1 while the health check passes."),
}


def _exposition(figures: Mapping[str, int], more: Iterable[Metric] = ()) -> str:
    families = [_OWN[name][0](f"sojourn_{name}", _OWN[name][1], value) for name, value in figures.items()]
    collector: Any = SimpleNamespace(collect=lambda: [*more, *families])
    return generate_latest(collector).decode()


class WorkerView(LiveView):
    """The live view, with the worker's own `figures` added to its metrics."""

    figures: Mapping[str, int] = {}

    def _answer(self, target: str) -> Response:
        response = super()._answer(target)
        if urlsplit(target).path != "/metrics":
            return response
        return replace(response, body=response.body + _exposition(self.figures))


@dataclass(frozen=True)
class _Beat:
    time: float | None = None
    lag: Mapping[TopicPartition, int] = field(default_factory=dict)
    figures: Mapping[str, int] = field(default_factory=dict)
    trouble: str | None = "the relay has not reached the broker yet"


class RelayView:
    """Serves `/healthz` and `/metrics` on `listen`, which is PORT or HOST:PORT, for as long as it is entered."""

    def __init__(self, listen: str) -> None:
        self._listen = listen
        self._beat = _Beat()

    def __enter__(self) -> Self:
        self._server = Server(self._listen, self._answer)
        self.url = self._server.url
        threading.Thread(target=self._server.serve_forever, args=(0.1,), name="relay view", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._server.shutdown()
        self._server.server_close()

    def beat(self, lag: Mapping[TopicPartition, int], figures: Mapping[str, int], trouble: str | None) -> None:
        """The relay is in touch with the broker, this many messages behind in each partition."""
        self._beat = _Beat(time.monotonic(), lag, figures, trouble)

    def _answer(self, target: str) -> Response:
        beat = self._beat
        trouble = beat.trouble
        if beat.time is not None and (silence := time.monotonic() - beat.time) > PATIENCE:
            trouble = f"the relay has not heard from the broker for {silence:.0f} s"
        match urlsplit(target).path:
            case "/healthz":
                return Response(
                    f"{trouble or 'ok'}\n", status=HTTPStatus.SERVICE_UNAVAILABLE if trouble else HTTPStatus.OK
                )
            case "/metrics":
                lag = GaugeMetricFamily(
                    "sojourn_consumer_lag_records", "Messages not yet relayed.", labels=["topic", "partition"]
                )
                for partition, behind in beat.lag.items():
                    lag.add_metric([partition.topic, str(partition.partition)], behind)
                text = _exposition({**beat.figures, "healthy": trouble is None}, [lag])
                return Response(text, "text/plain; version=0.0.4")
        return Response("try /healthz or /metrics\n", status=HTTPStatus.NOT_FOUND)
