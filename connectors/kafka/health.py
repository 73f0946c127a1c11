"""Whether a worker or a relay is doing its job, for `/healthz` and `/metrics`."""

import time
from collections.abc import Collection, Mapping, Sequence

from kafka import TopicPartition

from connectors.kafka.cluster import Cluster, Topic

UNREADABLE_RUN = 10  # messages in a row
PATIENCE = 60  # seconds for which a broker or a partition's leader may be away


class Vitals:
    """What the consumer's thread has seen of its input."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._unreadable = 0  # messages since the last that could be read
        self._reason = ""
        self._unreachable: dict[TopicPartition, float] = {}  # since when

    @property
    def unreachable(self) -> int:
        return len(self._unreachable)

    def read(self, any_readable: bool, reasons: Sequence[str]) -> None:
        """Note some messages, with a reason for each that could not be read."""
        self._unreadable = 0 if any_readable else self._unreadable + len(reasons)
        self._reason = reasons[-1] if reasons else self._reason

    def reach(
        self, partitions: Collection[TopicPartition], ends: Mapping[TopicPartition, int], topics: Sequence[Topic]
    ) -> None:
        """Note the partitions that have no known end. Says so now and then, and raises when it is time to give up."""
        now = time.monotonic()
        self._unreachable = {each: self._unreachable.get(each, now) for each in partitions if each not in ends}
        if self._unreachable:
            partition, since = min(self._unreachable.items(), key=lambda item: item[1])
            lacks = any(partition.topic == topic.name and partition.partition in topic.leaderless for topic in topics)
            cause = f"{_name(partition)} has {'had no leader' if lacks else 'not answered'}"
            self._cluster.keep_waiting(since, cause=cause)

    def trouble(self, has_records: bool) -> str | None:
        """Why the process is not healthy, though it is in touch with the cluster."""
        if self._unreadable >= (UNREADABLE_RUN if has_records else 1):
            return f"the last {self._unreadable:,} messages could not be read: {self._reason:.300}"
        for partition, since in self._unreachable.items():
            if time.monotonic() - since > PATIENCE:
                return f"{_name(partition)} has been out of reach for {time.monotonic() - since:.0f} s"
        return None


def _name(partition: TopicPartition) -> str:
    return f"partition {partition.partition} of {partition.topic}"
