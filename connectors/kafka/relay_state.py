"""How far a relay has got in each of its inputs, and whether it is still the one that relays them.

Each input has a state topic of its own, so that a relay may take over from any that read some of the same topics.
"""

import uuid
from collections.abc import Mapping, Sequence

import msgspec
from kafka import TopicPartition

from connectors.kafka.cluster import Cluster, Topic
from connectors.kafka.reader import Reader
from connectors.kafka.sender import Sender
from connectors.kafka.state import Key, decoded, ensure_state_topic, read_entries, recreated
from streaming.errors import SojournError


class _Progress(msgspec.Struct):
    offsets: dict[int, int]  # by partition, the next to read


class _Owner(msgspec.Struct):
    id: str  # new at each start


class RelayState:
    """Making one ends any earlier relay from these inputs to this output, at its next transaction."""

    def __init__(self, cluster: Cluster, sources: Sequence[Topic], output: str) -> None:
        # Each is also the name of a group and a transactional id.
        self.names = {source.name: f"{source.name}.{output}.relay" for source in sources}
        self._cluster = cluster
        self._sources = sources
        self._owner = _Owner(uuid.uuid4().hex)
        self._topics = [ensure_state_topic(cluster, self.names[each.name], 1, each.copies) for each in sources]
        sender = Sender(cluster, enable_idempotence=False)
        for name in self.names.values():
            sender.send(name, msgspec.json.encode(Key(2, "owner")), msgspec.json.encode(self._owner), partition=0)
        sender.flush()
        cluster.close(sender.producer)
        self._written: dict[str, int] = {}  # by state topic, the offset of our latest entry

    def recreated(self, source: Topic) -> SojournError:
        return recreated(source, f"delete the topic {self.names[source.name]} to relay it from its beginning")

    def check_topics(self) -> None:
        for topic in self._topics:
            if self._cluster.topic(topic.name).id != topic.id:
                raise SojournError(f"the state topic {topic.name} was deleted while this relay was running")

    def check_owner(self) -> dict[str, int]:
        """Refuse if a later relay has started. Gives the offset of our own announcement in each state topic."""
        self.check_topics()
        announced = {}
        for name in self.names.values():
            reader = Reader(self._cluster, name, isolation_level="read_uncommitted")
            *_, latest = (record for key, record in read_entries(reader.read(0)) if key.kind == "owner")
            reader.close()
            if decoded(latest, latest.value, _Owner) != self._owner:
                raise SojournError(f"another relay has taken over the work of {name}, so this one stops")
            announced[name] = latest.offset
        return announced

    def load(self) -> dict[TopicPartition, int]:
        """The next offsets to read. It waits for any transaction that an earlier relay left open."""
        offsets: dict[TopicPartition, int] = {}
        announced = self.check_owner()
        for source in self._sources:
            name, progress = self.names[source.name], _Progress({})
            reader = Reader(self._cluster, name)
            for key, record in read_entries(reader.read(0, at_least=announced[name] + 1)):
                if key.kind == "relay":
                    if key.topic_id != source.id:
                        raise self.recreated(source)
                    progress = decoded(record, record.value, _Progress)
            reader.close()
            offsets |= {TopicPartition(source.name, number): offset for number, offset in progress.offsets.items()}
        return offsets

    def write(self, sender: Sender, offsets: Mapping[TopicPartition, int]) -> None:
        """Add the offsets to the sender's open transaction, and flush it. Refuses if it must not be committed."""
        sent = {}
        for source in self._sources:
            progress = _Progress({each.partition: at for each, at in offsets.items() if each.topic == source.name})
            key, name = Key(1, "relay", topic_id=source.id), self.names[source.name]
            sent[name] = sender.send(name, msgspec.json.encode(key), msgspec.json.encode(progress), partition=0)
        sender.flush()
        before, self._written = self._written, {name: future.value.offset for name, future in sent.items()}
        # Only the end of our last transaction should lie between our entries. A relay that announces itself after
        # this entry waits for this transaction to end.
        if any(offset - 2 != before.get(name) for name, offset in self._written.items()):
            self.check_owner()
