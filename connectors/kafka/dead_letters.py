"""Setting aside what cannot be read, with the reason."""

import time

from kafka.consumer.fetcher import ConsumerRecord

from connectors.kafka.cluster import Cluster
from connectors.kafka.sender import Sender

_KEPT_BYTES = 900_000
_KEPT_KEY_BYTES = 10_000
_KEPT_REASON = 1000


class DeadLetters:
    def __init__(self, cluster: Cluster, sender: Sender, topic: str, copies: int | None = None) -> None:
        self.count = 0
        self._copies = copies
        self._cluster = cluster
        self._sender = sender
        self._topic = topic
        self._exists = False
        self._noted_at = -float("inf")

    def ensure_topic(self) -> None:
        if not self._exists:
            self._cluster.ensure_topic(self._topic, copies=self._copies)
            self._exists = True

    def send(self, message: ConsumerRecord, value: bytes | None, reason: str) -> None:
        """`value` is the message's own, or one record of it."""
        self.ensure_topic()
        reason = reason[:_KEPT_REASON]
        headers = {"reason": reason, "topic": message.topic, "partition": message.partition, "offset": message.offset}
        self._sender.send(
            self._topic,
            message.key and message.key[:_KEPT_KEY_BYTES],
            (value or b"")[:_KEPT_BYTES],
            headers=[(name, str(text).encode(errors="replace")) for name, text in headers.items()],
        )
        self.count += 1
        if time.monotonic() - self._noted_at > 60:
            self._noted_at = time.monotonic()
            self._cluster.note(
                f"{message.topic}, partition {message.partition}, offset {message.offset}: {reason} "
                f"(set aside in {self._topic}; {self.count:,} so far)"
            )
