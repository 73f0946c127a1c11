"""From collectors' topics, keyed by device, to event records keyed by link.

The records and the offsets that they came from are written in one transaction, so a restart repeats nothing. After a
transaction that fails, the relay does as it would on a restart.
"""

import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from kafka import TopicPartition, errors

from connectors.formats.link_file import LinkFile
from connectors.kafka.batch_reading import BatchReader
from connectors.kafka.cluster import PASSING, Cluster
from connectors.kafka.dead_letters import DeadLetters
from connectors.kafka.encoding import LOSS_HEADER, NO_RECORDS, messages_of
from connectors.kafka.health import Vitals
from connectors.kafka.merging import Backlog, Merged, merge
from connectors.kafka.relay_state import RelayState
from connectors.kafka.sender import Sender
from connectors.kafka.subscription import Subscription
from streaming.errors import SojournError

if TYPE_CHECKING:
    from connectors.kafka.monitoring import RelayView

WATCH_SECONDS = 2.0  # between looks at the topics
_HELD_MESSAGES = 1000  # a partition with this many waiting for the others is not fetched
_TRANSACTION_SECONDS = 60  # for so long, the transaction of a relay that died holds up the readers of its output
_MOST_FAILURES = 5  # of transactions in a row, other than for want of a broker


@dataclass(frozen=True, slots=True)
class Input:
    dead_letter_topic: str
    end: int | None = None  # the kind of all its records, if the user has given it


@dataclass(frozen=True, kw_only=True)
class Task:
    inputs: Mapping[str, Input]  # by topic
    output_topic: str
    partitions: int  # of the output topic, if it has to be made
    until_idle: float | None = None
    accept_loss: bool = False
    resend: bool = False  # begin again at the beginning where the state is lost


class Relay:
    def __init__(self, cluster: Cluster, task: Task, setup: LinkFile, view: "RelayView | None" = None) -> None:
        self.figures = Counter(relayed_messages=0, relayed_records=0, dead_letters=0, failed_transactions=0)
        self._cluster = cluster
        self._task = task
        self._setup = setup
        self._view = view
        self._noted: set[str] = set()
        self._vitals = Vitals(cluster)
        self._sources = [cluster.topic(name) for name in sorted(task.inputs)]
        self._copies = max(source.copies for source in self._sources)
        cluster.ensure_topic(task.output_topic, task.partitions, copies=self._copies)
        for name in (*task.inputs, task.output_topic):
            cluster.refuse_compaction(name)
        for name in {each.dead_letter_topic for each in task.inputs.values()}:
            cluster.ensure_topic(name, copies=self._copies)
        self._state = RelayState(cluster, self._sources, task.output_topic)
        self._name, *others = self._state.names.values()
        for name in others:
            cluster.close(self._transactional_sender(name).producer)
        self._connect()
        self._refuse_lost_state()

    def run(self) -> None:
        heard, failures = time.monotonic(), 0
        failing_since: float | None = None
        while not self._cluster.stopping:
            self._follow_topics()
            ends = self._subscription.ends(self._backlogs, self._sources)
            if self._read():
                heard = time.monotonic()
            behind = self._behind(ends)
            try:
                self._forward(merge(self._backlogs, behind))
            except (errors.KafkaError, SojournError) as error:
                cause = error if isinstance(error, errors.KafkaError) else error.__cause__
                failures += not isinstance(cause, PASSING)
                if cause is None or isinstance(cause, errors.AuthorizationError) or failures >= _MOST_FAILURES:
                    raise
                failing_since = failing_since or time.monotonic()
                self._cluster.keep_waiting(failing_since, cause="the relay's transactions have failed")
                self._recover(cause)
                continue
            failing_since, failures = None, 0
            for partition, backlog in self._backlogs.items():
                is_full = len(backlog) >= _HELD_MESSAGES or partition in self._subscription.losses
                self._subscription.hold(partition, is_full)
            self._report(ends, caught_up=not behind)
            if not behind and self._task.until_idle is not None and time.monotonic() - heard >= self._task.until_idle:
                break
        self._subscription.commit(self._offsets, wait=True)

    def _transactional_sender(self, name: str) -> Sender:
        """This shuts out any earlier producer of that name, and settles its last transaction."""
        began = time.monotonic()
        while True:
            sender = Sender(self._cluster, transactional_id=name, transaction_timeout_ms=1000 * _TRANSACTION_SECONDS)
            try:
                sender.producer.init_transactions()
                return sender
            except errors.KafkaError as error:
                # The client reports a request that timed out as a plain KafkaError.
                if not isinstance(error, PASSING) and "unknown reasons" not in str(error):
                    raise
                self._cluster.close(sender.producer)
                self._cluster.keep_waiting(began)

    def _connect(self) -> None:
        self._sender = self._transactional_sender(self._name)
        self._dead_letters = {
            name: DeadLetters(self._cluster, self._sender, each.dead_letter_topic, self._copies)
            for name, each in self._task.inputs.items()
        }
        self._offsets = self._state.load()
        self._subscribe()

    def _subscribe(self) -> None:
        task = self._task
        self._subscription = Subscription(
            self._cluster, self._sources, self._name, share=False, accept_loss=task.accept_loss
        )
        self._subscription.new_assignment()
        self._readers = {name: BatchReader(self._setup, each.end) for name, each in task.inputs.items()}
        self._backlogs = {
            TopicPartition(source.name, number): Backlog()
            for source in self._sources
            for number in range(source.partitions)
        }
        for partition in self._backlogs:
            self._subscription.start(partition, self._offsets.get(partition))
        self._watched_at = time.monotonic()

    def _recover(self, cause: BaseException) -> None:
        self.figures["failed_transactions"] += 1
        self._subscription.close()
        self._cluster.close(self._sender.producer)
        self._state.check_owner()
        self._cluster.note(f"a transaction failed ({cause}): going on from the last one that was committed")
        self._connect()

    def _refuse_lost_state(self) -> None:
        """Only the offsets that it commits for Kafka's tools show that a relay has been here before."""
        for source in self._sources:
            if self._task.resend or any(partition.topic == source.name for partition in self._offsets):
                continue
            for group in self._state.names.values():
                if self._cluster.has_committed(group, source):
                    raise SojournError(
                        f"{source.name} has been relayed before, but the state topic {self._state.names[source.name]} "
                        f"is lost, so {self._task.output_topic} would get every record twice: use a new "
                        "--output-topic, or pass --resend if that is what you want"
                    )

    def _follow_topics(self) -> None:
        has_grown = False
        if time.monotonic() - self._watched_at >= WATCH_SECONDS:
            for index, known in enumerate(self._sources):
                topic = self._cluster.topic(known.name)
                if topic.id != known.id:
                    raise self._state.recreated(known)
                has_grown |= topic.partitions > known.partitions
                self._sources[index] = topic if topic.partitions >= known.partitions else known
            self._state.check_topics()
            self._watched_at = time.monotonic()
        if has_grown or self._subscription.stalled:
            self._subscription.close()
            self._subscribe()

    def _read(self) -> bool:
        """Whether any message came."""
        polled = self._subscription.poll()
        for topic, reader in self._readers.items():
            partitions = [partition for partition in polled if partition.topic == topic]
            if not (messages := [message for partition in partitions for message in polled[partition]]):
                continue
            read, first = reader.read_all([each.key for each in messages], [each.value for each in messages]), 0
            self._vitals.read(len(read.refusals) < len(messages), list(read.refusals.values()))
            for partition in partitions:
                last = first + len(polled[partition])
                self._backlogs[partition].add(polled[partition], read.part(first, last))
                first = last
        return bool(polled)

    def _behind(self, ends: Mapping[TopicPartition, int]) -> set[TopicPartition]:
        """The partitions that may have more to come than has been read."""
        positions = {partition: self._subscription.position(partition) for partition in ends}
        done = {partition for partition, at in positions.items() if at is not None and at >= ends[partition]}
        return self._backlogs.keys() - done

    def _forward(self, merged: Merged) -> None:
        offsets, losses = dict(self._offsets), self._subscription.losses
        for partition, backlog in self._backlogs.items():
            if (offset := backlog.first_offset if len(backlog) else self._subscription.position(partition)) is not None:
                offsets[partition] = max(offset, offsets.get(partition, 0))
        if offsets == self._offsets:
            return
        output, passed = self._task.output_topic, [each for each in losses if not len(self._backlogs[each])]
        self._sender.producer.begin_transaction()
        for key, value in messages_of(merged.events):
            self._sender.send(output, key, value)
        for message, reason in merged.refused:
            self._dead_letters[message.topic].send(message, message.value, reason)
        for number in sorted(self._sender.producer.partitions_for(output)) if passed else ():
            self._sender.send(output, None, NO_RECORDS, partition=number, headers=[(LOSS_HEADER, b"")])
        self._state.write(self._sender, offsets)
        self._cluster.wait_for(self._sender.producer.commit_transaction)

        self._offsets = offsets
        for partition in passed:
            del losses[partition]
        records = sum(map(len, merged.events))
        self.figures.update(relayed_messages=merged.messages, relayed_records=records, dead_letters=len(merged.refused))
        self._subscription.commit(offsets)

    def _report(self, ends: Mapping[TopicPartition, int], caught_up: bool) -> None:
        """Say each thing once."""
        self._vitals.reach(self._backlogs, ends, self._sources)
        notes: dict[str, str] = {}
        for reader in self._readers.values():
            notes |= {code: notice.message for code, notice in reader.findings.notices.items()}
            if reader.findings.first_skipped:
                notes["skipped"] = f"skipping bad rows, starting with {reader.findings.first_skipped}"
        if caught_up and self.figures["relayed_messages"] and not self.figures["relayed_records"]:
            notes["nothing"] = (
                "no message so far has a reading for any link: check the detectors in the settings. To read the input "
                f"again from its beginning, delete {' and '.join(self._state.names.values())} and pass --resend"
            )
        for code in sorted(notes.keys() - self._noted):
            self._cluster.note(notes[code])
            self._noted.add(code)
        if self._view:
            lag = {partition: max(end - self._offsets.get(partition, 0), 0) for partition, end in ends.items()}
            figures = {**self.figures, "unreachable_partitions": self._vitals.unreachable}
            self._view.beat(lag, figures, self._vitals.trouble(self.figures["relayed_records"] > 0))
