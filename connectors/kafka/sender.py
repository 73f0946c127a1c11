"""Sending messages, and knowing that they arrived."""

import time
from collections import deque
from contextlib import suppress
from typing import Any, NamedTuple

from kafka.errors import KafkaError, KafkaTimeoutError

from connectors.kafka import cluster as connection
from connectors.kafka.cluster import Cluster
from streaming.errors import SojournError

MAX_SENT_BYTES = 1_000_000  # with its envelope, this fits a broker's default limit
_MAX_UNACKNOWLEDGED_BYTES = 16 << 20


class _Sent(NamedTuple):
    future: Any
    topic: str
    key: bytes | None
    value: bytes | None
    options: dict[str, Any]


class Sender:
    """A producer whose failures cannot pass unseen, and whose memory is bounded.

    With `enable_idempotence=False` a message may be written twice, so a producer that stalls is replaced and its
    messages are sent again. In a transaction, a stall raises `KafkaTimeoutError`.
    """

    def __init__(self, cluster: Cluster, **options: Any) -> None:
        self._cluster = cluster
        self._options = options
        self._may_repeat = options.get("enable_idempotence") is False
        self.producer = cluster.producer(**options)
        self._unacknowledged: deque[_Sent] = deque()
        self._bytes = 0

    def send(self, topic: str, key: bytes | None, value: bytes | None, **options: Any) -> Any:
        """Gives the client's future, which is done after `flush`."""
        future = self._hand_over(topic, key, value, options)
        self._bytes += len(value or b"") + 1000
        if self._bytes > _MAX_UNACKNOWLEDGED_BYTES:
            self.flush()
        return future

    def expect_partitions(self, topic: str, partitions: int) -> None:
        """A producer takes seconds to notice that a topic has grown; a new one knows at once."""
        while len(self._cluster.persist(lambda: self.producer.partitions_for(topic), topic)) < partitions:
            self.flush()
            self._replace_producer()

    def flush(self) -> None:
        """Return once the cluster has acknowledged everything sent so far."""
        began = tried = time.monotonic()
        while self._unacknowledged:
            future, topic, *_ = self._unacknowledged[0]
            if future.succeeded():
                self._unacknowledged.popleft()
                began = tried = time.monotonic()
                continue
            if future.failed() and not (self._may_repeat and isinstance(future.exception, connection.PASSING)):
                raise SojournError(
                    f"Kafka refused a message for the topic {topic}: {future.exception}"
                ) from future.exception
            self._cluster.keep_waiting(began, topic)
            if future.failed() or time.monotonic() - tried > connection.STALL_SECONDS:
                if "transactional_id" in self._options:
                    raise KafkaTimeoutError(f"a message for the topic {topic} was not acknowledged")
                if self._may_repeat:
                    self._replace_producer()
                tried = time.monotonic()
            else:
                with suppress(KafkaError):
                    future.get(timeout=0.5)
        self._bytes = 0

    def _hand_over(self, topic: str, key: bytes | None, value: bytes | None, options: dict[str, Any]) -> Any:
        future = self._cluster.persist(lambda: self.producer.send(topic, value, key, **options), topic)
        self._unacknowledged.append(_Sent(future, topic, key, value, options))
        return future

    def _replace_producer(self) -> None:
        self._cluster.close(self.producer)
        self.producer = self._cluster.producer(**self._options)
        unsure, self._unacknowledged = self._unacknowledged, deque()
        for future, topic, key, value, options in unsure:
            if not future.succeeded():
                self._hand_over(topic, key, value, options)
