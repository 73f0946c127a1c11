"""Reading topics as a member of a group, or alone, always from offsets that the caller chooses."""

import time
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

from kafka import ConsumerRebalanceListener, OffsetAndMetadata, TopicPartition
from kafka.consumer.fetcher import ConsumerRecord
from kafka.errors import KafkaError, OffsetOutOfRangeError

from connectors.kafka import cluster as connection
from connectors.kafka.clients import Assignor
from connectors.kafka.cluster import PASSING, Cluster, Topic
from streaming.errors import SojournError


@dataclass(frozen=True, slots=True)
class Assignment:
    partitions: set[TopicPartition]
    after_absence: bool  # the group went on without us, so others may have got further in any of them


class Subscription(ConsumerRebalanceListener):
    """A partition that is newly assigned gives no records until `start` is called for it.

    With `share`, the group divides the partitions among its members. Without, this reader takes them all, and a
    group only shows its progress to Kafka's tools. A partition that cannot be reached holds up no other.
    """

    def __init__(
        self, cluster: Cluster, topics: Sequence[Topic], group: str | None, *, share: bool, accept_loss: bool
    ) -> None:
        self.losses: dict[TopicPartition, int] = {}  # where reading went on after lost records; the caller clears it
        self._cluster = cluster
        self._group = group
        self._share = share
        self._accept_loss = accept_loss
        self._assigned: set[TopicPartition] | None = None
        self._lost = True
        # Stalls are timed by the seconds spent in polls, so that the caller's own slow work is not taken for one.
        self._polled = self._settled_at = 0.0
        self._stuck: dict[TopicPartition, tuple[int | None, float]] = {}
        self._consumer = cluster.consumer(
            group_id=group,
            session_timeout_ms=cluster.session_timeout_ms,
            heartbeat_interval_ms=min(1000, cluster.session_timeout_ms // 5),
            max_poll_interval_ms=15 * 60 * 1000,
            fetch_min_bytes=64 << 10,  # a trickle then comes ten times a second, not record by record
            partition_assignment_strategy=[Assignor({topic.name: topic.partitions for topic in topics})],
        )
        everything = [TopicPartition(topic.name, number) for topic in topics for number in range(topic.partitions)]
        if share:
            self._consumer.subscribe([topic.name for topic in topics], listener=self)
            # This fetches the metadata. A leader that joins without it joins once more when it comes.
            self.ends(everything, topics)
        else:
            self._consumer.assign(everything)
            self.on_partitions_assigned(everything)

    # The client calls these three on the thread that sends heartbeats, so the work is left to whoever polls.

    def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        pass

    def on_partitions_lost(self, lost: Collection[TopicPartition]) -> None:
        self._lost = True

    def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        for partition in assigned:
            self._consumer.pause(partition)
            self._consumer.seek(partition, 0)  # or the client would look for a committed offset
        self._assigned = set(assigned)

    def new_assignment(self) -> Assignment | None:
        """What the group has handed us since the last call, if anything."""
        if self._assigned is None:
            return None
        assignment = Assignment(self._assigned, after_absence=self._lost and self._share)
        self._assigned, self._lost, self._stuck, self._settled_at = None, False, {}, self._polled
        return assignment

    @property
    def settled(self) -> bool:
        """Until then, poll and do little else: the client throws away a join that completes between two polls."""
        return self._assigned is None and (not self._share or self._consumer.group_metadata().state == "<stable>")

    @property
    def stalled(self) -> bool:
        """Whether the client has long failed to join its group, or to fetch records that are there."""
        joining = self._polled - self._settled_at - self._cluster.session_timeout_ms / 1000
        fetching = max((self._polled - since for _, since in self._stuck.values()), default=0.0)
        return joining > connection.STALL_SECONDS / 3 or fetching > connection.STALL_SECONDS

    def start(self, partition: TopicPartition, offset: int | None) -> None:
        """Read on from this offset, or from the oldest record."""
        if offset is None:
            self._consumer.seek_to_beginning(partition)
        else:
            self._consumer.seek(partition, offset)
        self._consumer.resume(partition)

    def hold(self, partition: TopicPartition, held: bool) -> None:
        (self._consumer.pause if held else self._consumer.resume)(partition)

    def poll(self) -> dict[TopicPartition, list[ConsumerRecord]]:
        began = time.monotonic()
        try:
            return dict(self._consumer.poll(200))
        except OffsetOutOfRangeError as error:
            for partition, offset in error.args[0].items():
                self._pass_loss(partition, offset)
        except PASSING:
            time.sleep(0.1)
        finally:
            self._polled += min(time.monotonic() - began, 1.0)  # the process may have been paused
            if self.settled:
                self._settled_at = self._polled
        return {}

    def position(self, partition: TopicPartition) -> int | None:
        """The offset after all that was polled, or None while it is in doubt. It passes transactions' markers too."""
        try:
            position: int | None = self._consumer.position(partition, 0)
        except PASSING:
            return None
        return position

    def ends(self, partitions: Collection[TopicPartition], topics: Sequence[Topic]) -> dict[TopicPartition, int]:
        """Of those partitions whose leaders answer. `topics` tell which have none."""
        leaderless = {TopicPartition(topic.name, number) for topic in topics for number in topic.leaderless}
        ends: dict[TopicPartition, int] = {}
        # The client raises KeyError for a partition that has just lost its leader.
        with suppress(KeyError, *PASSING):
            ends = self._consumer.end_offsets([each for each in partitions if each not in leaderless], 2000)
        stuck, self._stuck = self._stuck, {}
        for partition in (self._consumer.assignment() - self._consumer.paused() - leaderless) & set(partitions):
            position = self.position(partition)
            if position is None or position < ends.get(partition, position + 1):
                before, since = stuck.get(partition, (-1, 0.0))
                self._stuck[partition] = position, since if position == before else self._polled
        return ends

    def has_committed(self, partition: TopicPartition) -> bool:
        committed = self._cluster.persist(lambda: self._consumer.committed(partition, timeout_ms=2000), partition.topic)
        return committed is not None

    def commit(self, offsets: Mapping[TopicPartition, int], *, wait: bool = False) -> None:
        """For tools that show a group's lag. Nobody resumes from these offsets, so a failure does no harm."""
        committed = {partition: OffsetAndMetadata(offset, "", -1) for partition, offset in offsets.items()}
        if self._group and committed:
            with suppress(KafkaError):
                if wait:
                    self._consumer.commit(committed, timeout_ms=2000)
                else:
                    self._consumer.commit_async(committed, callback=lambda offsets, response: None)

    def close(self) -> None:
        self._cluster.close(self._consumer)

    def _pass_loss(self, partition: TopicPartition, offset: int) -> None:
        place = f"partition {partition.partition} of {partition.topic}"
        beginnings = self._cluster.persist(lambda: self._consumer.beginning_offsets([partition], 2000), partition.topic)
        beginning = beginnings[partition]
        if offset >= beginning:
            raise SojournError(
                f"{place} ends before offset {offset}, which was already read: the topic was made again, or the "
                "cluster lost records, so the saved state no longer fits it"
            )
        loss = f"offsets {offset} to {beginning - 1} of {place} were removed before they were read"
        if not self._accept_loss:
            raise SojournError(f"{loss}: lengthen the topic's retention, and pass --accept-loss to go on without them")
        self._cluster.note(f"{loss}; going on without them")
        self._consumer.seek(partition, beginning)
        self.losses[partition] = beginning
