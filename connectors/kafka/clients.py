"""Where kafka-python needs mending. Only `_LenientBatch` reaches into what the library keeps private."""

import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

from kafka import KafkaProducer, errors
from kafka.coordinator.assignors.abstract import ConsumerProtocolSubscription
from kafka.coordinator.assignors.range import RangePartitionAssignor
from kafka.net.compat import KafkaNetClient
from kafka.record import memory_records
from kafka.record.default_records import DefaultRecordBatch


class _LenientBytes(bytearray):
    def __getitem__(self, place: Any) -> Any:
        found = super().__getitem__(place)
        return _LenientBytes(found) if isinstance(place, slice) else found

    def decode(self, encoding: str = "utf-8", errors: str = "replace") -> str:
        return super().decode(encoding, errors)


class _LenientBatch(DefaultRecordBatch):
    """A broker accepts a header whose name is not UTF-8. The consumer would never get past it."""

    def __init__(self, buffer: Any) -> None:
        super().__init__(buffer)
        self._stored = buffer

    def __iter__(self) -> Iterator[Any]:
        try:
            return iter(list(iter(super().__iter__().__next__, None)))
        except errors.CorruptRecordError:
            again = iter(DefaultRecordBatch(self._stored))
            again._buffer = _LenientBytes(again._buffer)
            return again


memory_records.DefaultRecordBatch = _LenientBatch


class _ProducerNetwork(KafkaNetClient):
    def await_ready(self, *arguments: Any, **options: Any) -> bool:
        """The producer forgets a transaction's request if this raises, and hangs. It retries if this says no."""
        try:
            return bool(super().await_ready(*arguments, **options))
        except (errors.KafkaConnectionError, errors.UnknownBrokerIdError):
            time.sleep(0.1)  # its caller tries again at once
            return False

    def connection_delay(self, node_id: Any) -> float:
        """The producer takes these seconds for milliseconds, and spins while a broker is away."""
        return max(1000 * float(super().connection_delay(node_id)), 10.0)


class Producer(KafkaProducer):
    """A producer that `close` ends even if messages are unsent. `Sender` makes sure of those that matter."""

    def __init__(self, **options: Any) -> None:
        super().__init__(kafka_client=_ProducerNetwork, **options)

    def flush(self, timeout: float | None = None) -> None:
        with suppress(errors.KafkaTimeoutError):
            super().flush(timeout)


class Assignor(RangePartitionAssignor):
    """Kafka's range rule, for which each member says how many partitions its topics have.

    The group's leader would otherwise assign nothing of a topic that it has not looked up, such as another worker's.
    """

    def __init__(self, partitions: Mapping[str, int]) -> None:
        self._partitions = partitions

    def metadata(self, topics: Collection[str]) -> ConsumerProtocolSubscription:
        sizes = b" ".join(b"%d" % self._partitions[topic] for topic in topics)
        return ConsumerProtocolSubscription(self.version, list(topics), sizes)

    def assign(self, cluster: Any, members: Collection[Any]) -> Any:
        told: dict[str, int] = {}
        for member in members:
            for topic, size in zip(member.metadata.topics, (member.metadata.user_data or b"").split(), strict=False):
                told[topic] = max(told.get(topic, 0), int(size) if size.isdigit() else 0)

        def partitions_for_topic(topic: str) -> set[int]:
            return {*range(told.get(topic, 0)), *(cluster.partitions_for_topic(topic) or ())}

        return super().assign(SimpleNamespace(partitions_for_topic=partitions_for_topic), members)
