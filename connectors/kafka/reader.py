"""Reading one partition of a compacted topic to its end."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

from kafka import TopicPartition
from kafka.consumer.fetcher import ConsumerRecord
from kafka.errors import OffsetOutOfRangeError

from connectors.kafka import cluster as connection
from connectors.kafka.cluster import PASSING, Cluster


class Reader:
    """`options` are the consumer's."""

    def __init__(self, cluster: Cluster, topic: str, **options: Any) -> None:
        self._cluster = cluster
        self._topic = topic
        self._connect = partial(cluster.consumer, fetch_max_wait_ms=10, **options)
        self._consumer = self._connect()

    def has_more(self, number: int, start: int) -> bool:
        """Whether the partition is known to go on past `start`."""
        try:
            return start < self._end(TopicPartition(self._topic, number))
        except PASSING:
            return False

    def read(self, number: int, start: int = 0, at_least: int = 0) -> Iterator[ConsumerRecord]:
        """The records from `start`, up to `at_least` and to an end that was still the end after they had been read.

        While we read, compaction may remove a record whose successor lies past the end that we first saw.
        """
        partition = TopicPartition(self._topic, number)
        self._seek(partition, start)
        end, heard = 0, time.monotonic()
        tried = heard
        while True:
            try:
                if start >= end and start >= (end := max(self._end(partition), at_least)):
                    return
                yield from self._poll(partition)
                if (position := self._consumer.position(partition, 1000) or 0) > start:
                    start, heard = position, time.monotonic()
            except PASSING:
                time.sleep(0.1)
            self._cluster.keep_waiting(heard, self._topic)
            if time.monotonic() - max(heard, tried) > connection.STALL_SECONDS:
                self.close()
                self._consumer, tried = self._connect(), time.monotonic()
                self._seek(partition, start)

    def close(self) -> None:
        self._cluster.close(self._consumer)

    def _seek(self, partition: TopicPartition, offset: int) -> None:
        self._consumer.assign([partition])
        self._consumer.seek(partition, offset)

    def _end(self, partition: TopicPartition) -> int:
        return int(self._consumer.end_offsets([partition], 2000)[partition])

    def _poll(self, partition: TopicPartition) -> list[ConsumerRecord]:
        try:
            return list(self._consumer.poll(200).get(partition, ()))
        except OffsetOutOfRangeError:
            self._consumer.seek_to_beginning(partition)
            return []
