"""Follows the workers' topic of estimates, for a live view of all links. It joins no group and writes nothing."""

import time
from collections.abc import Iterable

from kafka import TopicPartition, errors

from connectors.kafka.cluster import Cluster, Topic
from connectors.report.latest import LatestEstimates
from connectors.report.live import LiveView
from streaming.errors import SojournError

CHECK_SECONDS = 1.0  # between two looks at the topic, its ends and the links' silence
MOST_BEHIND_SECONDS = 60  # that a message may lie unread before the view is not healthy
_REQUEST_MS = 2000


class EstimatesFeed:
    """Reads every partition of a topic, and keeps the view's health check true.

    Parameters
    ----------
    cluster
        An open connection. `cluster.stop()` ends `run`.
    topic
        The workers' --output-topic. It need not exist yet.
    latest, view
        Where the messages go, and the view whose health is reported.
    since
        Begin with the messages of the last so many seconds, or with all if it is None.

    Examples
    --------
    ``EstimatesFeed(cluster, "travel-times", latest, view, since=86400).run()``
    """

    def __init__(
        self, cluster: Cluster, topic: str, latest: LatestEstimates, view: LiveView, since: float | None = None
    ) -> None:
        self._cluster, self._name, self._latest, self._view = cluster, topic, latest, view
        self._from_ms = None if since is None else max(0, round(1000 * (time.time() - since)))
        self._consumer = cluster.consumer(auto_offset_reset="earliest")  # retention may overtake the reading
        self._topic: Topic | None = None
        self._partitions: list[TopicPartition] = []
        # The ends of the partitions at some time, and the last such time whose ends have since been reached.
        self._goal: tuple[float, dict[TopicPartition, int]] | None = None
        self._read_until: float | None = None
        self._complaint: str | None = None

    def run(self) -> None:
        """Until the cluster is told to stop. Whatever goes wrong meanwhile shows in the health check."""
        while not self._cluster.stopping:
            began = time.monotonic()
            try:
                self._check()
                while time.monotonic() - began < CHECK_SECONDS and self._partitions:
                    self._poll()
            except errors.RetriableError:
                pass  # without beats, the health check soon says that the broker is away
            except (errors.KafkaError, SojournError) as error:
                if not self._cluster.stopping:
                    self._complain(f"the topic {self._name} cannot be read: {error}")
            time.sleep(max(0.0, began + CHECK_SECONDS - time.monotonic()))

    def _poll(self) -> None:
        for messages in self._consumer.poll(200).values():
            for each in messages:
                sent = min(each.timestamp / 1000, time.time())  # a clock that is ahead must not keep a link fresh
                self._latest.take(each.key, each.value, partition=each.partition, offset=each.offset, sent=sent)

    def _check(self) -> None:
        self._follow(self._cluster.find_topic(self._name))
        if not self._partitions:
            self._complain(f"there is no topic {self._name} yet: a worker makes it, given --output-topic {self._name}")
            return
        now, ends = time.time(), self._consumer.end_offsets(self._partitions, _REQUEST_MS)
        positions = {each: self._consumer.position(each, _REQUEST_MS) or 0 for each in self._partitions}
        for asked_at, goal in (self._goal or (now, ends), (now, ends)):
            if any(positions[partition] < end for partition, end in goal.items()):
                self._goal = asked_at, goal
                break
            self._read_until, self._goal = asked_at, None
        lag = {each.partition: max(0, ends[each] - positions[each]) for each in self._partitions}
        if self._read_until is None or now - self._read_until > MOST_BEHIND_SECONDS:
            trouble: str | None = f"the view is catching up, with {sum(lag.values()):,} messages to go"
        else:
            self._latest.mark_stale(self._read_until)
            trouble = self._latest.trouble(self._read_until)
        self._complaint = None
        self._view.beat(lag, self._latest.unreadable, trouble)

    def _follow(self, topic: Topic | None) -> None:
        """Take up the partitions of a topic that is new, has grown, or has been deleted and made again."""
        if topic == self._topic:
            return
        kept = self._partitions if topic and self._topic and topic.id == self._topic.id else []
        partitions = [TopicPartition(self._name, number) for number in range(topic.partitions if topic else 0)]
        starts = {each: self._consumer.position(each, _REQUEST_MS) for each in kept}
        starts |= self._starts(each for each in partitions if each not in kept)
        self._consumer.assign(partitions)
        for partition in partitions:
            self._consumer.seek(partition, starts[partition] or 0)
        self._topic, self._partitions, self._goal = topic, partitions, None

    def _starts(self, new: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
        if not (partitions := list(new)):
            return {}
        if self._from_ms is None:
            return dict(self._consumer.beginning_offsets(partitions, _REQUEST_MS))
        ends = self._consumer.end_offsets(partitions, _REQUEST_MS)
        found = self._consumer.offsets_for_times(dict.fromkeys(partitions, self._from_ms), _REQUEST_MS)
        return {each: found[each].offset if found.get(each) else ends[each] for each in partitions}

    def _complain(self, trouble: str) -> None:
        if trouble != self._complaint:
            self._cluster.note(trouble)
        self._complaint = trouble
        self._view.beat({}, self._latest.unreadable, trouble)
