"""The compacted topic in which a group keeps its links' snapshots. docs/state-topic.md gives the layout.

Three rules make it safe to write from any number of workers, dead, paused or alive, with no lock among them:

1. A key holds the input offset that its value reflects. An old snapshot therefore never replaces a newer one, and
   a reader takes the highest offset of each.
2. A checkpoint is written only after snapshots that cover every record before it have been acknowledged.
3. An entry is deleted only after a newer one has been acknowledged.
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Literal

import msgspec
from kafka.consumer.fetcher import ConsumerRecord

from connectors.kafka.cluster import Cluster, Result, Topic
from connectors.kafka.link_info import LinkInfo, Share
from connectors.kafka.reader import Reader
from connectors.kafka.sender import Sender
from streaming.errors import SojournError

FORMAT = 2  # the highest that this release reads. An entry has the format in which its kind last changed
_INFO_HEADER = "link"
_SHARED = 0  # the partition that all workers read; input partition p has partition p + 1 to itself

_CONFIGS = {
    "cleanup.policy": "compact",
    # Only closed segments are compacted, and a worker that takes over reads whatever has not been.
    "segment.bytes": str(64 << 20),
    "segment.ms": str(3600 * 1000),
    "delete.retention.ms": str(3600 * 1000),
}


class Key(msgspec.Struct, frozen=True, omit_defaults=True):
    format: int
    kind: Literal["source", "claim", "snapshot", "checkpoint", "relay", "share", "restart", "owner"]
    link: str | None = None
    partition: int | None = None
    offset: int = 0
    topic_id: str | None = None


class _Version(msgspec.Struct):
    format: int


class _Checkpoint(msgspec.Struct):
    links: int  # how many links have snapshots, so that a missing one is noticed


@dataclass(frozen=True, slots=True)
class Snapshot:
    tracker: bytes
    info: LinkInfo


@dataclass
class Saved:
    """What the state topic is known to hold for one input partition."""

    checkpoint: int | None = None  # the next offset to read
    keys: dict[str, Key] = field(default_factory=dict)  # a link's snapshot covers the records before its key's offset
    superseded: set[Key] = field(default_factory=set)
    claimed: set[str] = field(default_factory=set)  # the links that had readable records when this was loaded

    def covered(self, link: str | None) -> int:
        """The offset before which the link's records are in its snapshot."""
        return self.keys[link].offset if link in self.keys else 0


@dataclass
class Shared:
    """What all the workers of a group tell each other, by link."""

    claims: dict[str, list[int]] = field(default_factory=dict)  # the partitions that have had it, the earliest first
    contested: set[str] = field(default_factory=set)  # the links with several claims
    shares: dict[tuple[str, int], Share] = field(default_factory=dict)  # of contested links, by partition too
    restarts: dict[str, int] = field(default_factory=dict)  # the number of an operator's latest request

    def claim(self, link: str, partition: int) -> None:
        if partition not in (claims := self.claims.setdefault(link, [])):
            claims.append(partition)
            if len(claims) > 1:
                self.contested.add(link)


def ensure_state_topic(cluster: Cluster, name: str, partitions: int, copies: int) -> Topic:
    topic = cluster.ensure_topic(name, partitions, _CONFIGS, copies=copies)
    if cluster.cleanup_policy(name) not in ({"compact"}, None):
        raise SojournError(f"the state topic {name} must have cleanup.policy=compact, or retention would erase it")
    return topic


def read_entries(records: Iterable[ConsumerRecord]) -> Iterator[tuple[Key, ConsumerRecord]]:
    """A state topic's records, each with its key decoded. A value of None is a deletion."""
    for record in records:
        try:
            version = msgspec.json.decode(record.key or b"", type=_Version).format
            key = msgspec.json.decode(record.key, type=Key) if version <= FORMAT else None
        except (msgspec.DecodeError, UnicodeError):
            raise SojournError(f"{_place(record)} holds something that sojourn did not write") from None
        if key is None:
            raise SojournError(
                f"{_place(record)} has format {version}, and this release reads {FORMAT}: upgrade sojourn"
            )
        yield key, record


def decoded(record: ConsumerRecord, data: bytes | None, shape: type[Result]) -> Result:
    """The JSON in an entry's value or header."""
    try:
        return msgspec.json.decode(data or b"", type=shape)
    except (msgspec.DecodeError, UnicodeError):
        raise SojournError(f"{_place(record)} is damaged") from None


def _place(record: ConsumerRecord) -> str:
    return f"the state topic {record.topic}, partition {record.partition}, offset {record.offset}"


def recreated(source: Topic, remedy: str = "start afresh under another --group") -> SojournError:
    return SojournError(
        f"the topic {source.name} was deleted and made again, so its old offsets mean nothing: {remedy}"
    )


class StateTopic:
    def __init__(self, cluster: Cluster, sender: Sender, name: str, source: Topic) -> None:
        self.name = name
        self._cluster = cluster
        self._sender = sender
        self._source = source
        self.shared = Shared()
        self._topic_ids: set[str | None] = set()
        self._shared_offset = 0

        self._topic = ensure_state_topic(cluster, name, source.partitions + 1, source.copies)
        self._reader = Reader(cluster, name)
        self._read_shared()
        if not self._topic_ids:
            self._put(_SHARED, Key(1, "source", topic_id=source.id), b"{}")
            sender.flush()
        elif self._topic_ids != {source.id}:
            raise recreated(source)

    def check(self) -> None:
        """Refuse to go on from offsets in one topic, or snapshots in another, that are no longer there."""
        if self._cluster.topic(self._source.name).id != self._source.id:
            raise recreated(self._source)
        if (found := self._cluster.find_topic(self.name)) and found.id != self._topic.id:
            raise SojournError(f"the state topic {self.name} was deleted while this worker was running")

    def claim(self, partition: int, links: Collection[str]) -> None:
        """Record that these links are in this partition, and bring `shared` up to date.

        Each worker writes before it reads, so of two that claim a link at once, at least one sees both claims.
        """
        for link in links:
            if partition not in self.shared.claims.get(link, ()):
                self._put(_SHARED, Key(1, "claim", link, partition), b"{}")
        self._sender.flush()
        self._read_shared()

    def tell(self, link: str, partition: int, share: Share) -> None:
        """Let the other workers know how much of a contested link this partition has."""
        self._put(_SHARED, Key(2, "share", link, partition), msgspec.json.encode(share))
        self.shared.shares[link, partition] = msgspec.structs.replace(share)

    def ask_restart(self, links: Collection[str]) -> None:
        """Have whichever worker holds these links, now or later, start them afresh."""
        if unknown := sorted(set(links) - self.shared.claims.keys()):
            raise SojournError(f"{self.name} has no link {unknown[0]!r}, so nothing was restarted: check the name")
        for link in links:
            self._put(_SHARED, Key(2, "restart", link), b"{}")
        self._sender.flush()

    def listen(self) -> None:
        """Bring `shared` up to date, unless that means waiting for a broker."""
        if self._reader.has_more(_SHARED, self._shared_offset):
            self._read_shared()

    def load(self, partition: int) -> tuple[Saved, dict[str, Snapshot]]:
        """The newest checkpoint, and the newest snapshot of each link."""
        self._cluster.grow_topic(self.name, partition + 2)
        self._sender.expect_partitions(self.name, partition + 2)
        newest: dict[str | None, tuple[Key, ConsumerRecord]] = {}  # by link; None is the checkpoint
        live: set[Key] = set()
        for key, record in read_entries(self._reader.read(partition + 1)):
            if record.value is None:
                live.discard(key)
                continue
            live.add(key)
            if key.link not in newest or newest[key.link][0].offset <= key.offset:
                newest[key.link] = key, record

        saved = Saved(superseded=live - {key for key, _ in newest.values()})
        saved.keys = {link: key for link, (key, _) in newest.items() if link is not None}
        self._read_shared()
        saved.claimed = {link for link in saved.keys if partition in self.shared.claims.get(link, ())}
        if None in newest:
            key, record = newest[None]
            saved.checkpoint = key.offset
            if len(saved.keys) < (expected := decoded(record, record.value, _Checkpoint).links):
                raise SojournError(
                    f"the state topic {self.name} is damaged: for partition {partition} of {self._source.name}, it "
                    f"holds {len(saved.keys)} of {expected} links' snapshots"
                )
        return saved, {link: _snapshot(*entry, link in saved.claimed) for link, entry in newest.items() if link}

    def save(self, partition: int, saved: Saved, offset: int, snapshots: Iterable[tuple[str, Snapshot]]) -> None:
        """Write the snapshots of the links that changed before `offset`, and bring `saved` up to date."""
        self._sender.flush()  # the estimates and dead letters that these snapshots cover
        for link, snapshot in snapshots:
            key = Key(2, "snapshot", link, offset=max(offset, saved.covered(link)))
            headers = [(_INFO_HEADER, msgspec.json.encode(snapshot.info))]
            self._put(partition + 1, key, snapshot.tracker, headers=headers)
            saved.superseded.add(saved.keys.get(link, key))
            saved.superseded.discard(key)  # a link that is restarted may be saved twice at one offset
            saved.keys[link] = key
        self._sender.flush()

        key = Key(1, "checkpoint", offset=offset)
        self._put(partition + 1, key, msgspec.json.encode(_Checkpoint(len(saved.keys))))
        self._sender.flush()
        if saved.checkpoint not in (None, offset):
            saved.superseded.add(Key(1, "checkpoint", offset=saved.checkpoint or 0))
        saved.checkpoint = offset

        while saved.superseded:
            self._put(partition + 1, saved.superseded.pop(), None)

    def _put(self, partition: int, key: Key, value: bytes | None, **options: object) -> None:
        self._sender.send(self.name, msgspec.json.encode(key), value, partition=partition, **options)

    def _read_shared(self) -> None:
        for key, record in read_entries(self._reader.read(_SHARED, self._shared_offset)):
            self._shared_offset = record.offset + 1
            if record.value is None:
                continue
            if key.kind == "source":
                self._topic_ids.add(key.topic_id)
            elif key.kind == "restart" and key.link is not None:
                self.shared.restarts[key.link] = record.offset + 1
            elif key.kind == "claim" and key.link is not None and key.partition is not None:
                self.shared.claim(key.link, key.partition)
            elif key.kind == "share" and key.link is not None and key.partition is not None:
                self.shared.shares[key.link, key.partition] = decoded(record, record.value, Share)


def _snapshot(key: Key, record: ConsumerRecord, is_claimed: bool) -> Snapshot:
    if key.format == 1:
        # It does not say how many messages its link has had. All of the partition's is the most that it can be.
        return Snapshot(record.value, LinkInfo(Share(key.offset, key.offset) if is_claimed else Share()))
    return Snapshot(record.value, decoded(record, dict(record.headers).get(_INFO_HEADER), LinkInfo))
