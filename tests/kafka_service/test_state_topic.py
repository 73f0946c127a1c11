"""The stored layout, and what a worker does with state that it cannot use."""

import json

import pytest

from connectors.kafka.cluster import Cluster
from connectors.kafka.link_info import LinkInfo
from connectors.kafka.sender import Sender
from connectors.kafka.state import Snapshot, StateTopic
from streaming.settings import Settings
from streaming.tracker import Tracker
from tests.kafka_service.harness import arrivals, wait_until

COMPACTED = {"cleanup.policy": "compact"}


def snapshot(link, count):
    tracker = Tracker(Settings(), link)
    for time in range(count):
        tracker.update(time, "arrival")
    return tracker.to_bytes()


def made(**trackers):
    return [(link, Snapshot(tracker, LinkInfo())) for link, tracker in trackers.items()]


def plant(stage, *entries):
    """Keys and values for the first partition, in a state topic made by hand."""
    stage.create_topic(stage.state_topic, stage.partitions + 1, **COMPACTED)
    stage.send_raw([(key, value, 1) for key, value in entries], stage.state_topic)


def test_the_entries_are_written_as_documented(stage):
    stage.send(arrivals("link-1", 1, 2))
    assert stage.consume().status == 0
    entries = {(message.partition, message.key): message.value for message in stage.read(stage.state_topic)}
    topic_id = str(stage.admin.describe_topics([stage.topic])[0]["topic_id"]).encode()
    assert entries.pop((2, b'{"format":2,"kind":"snapshot","link":"link-1","offset":2}'))
    assert entries == {
        (0, b'{"format":1,"kind":"source","topic_id":"%s"}' % topic_id): b"{}",
        (0, b'{"format":1,"kind":"claim","link":"link-1","partition":1}'): b"{}",
        (1, b'{"format":1,"kind":"checkpoint"}'): b'{"links":0}',
        (2, b'{"format":1,"kind":"checkpoint","offset":2}'): b'{"links":1}',
        (3, b'{"format":1,"kind":"checkpoint"}'): b'{"links":0}',
    }


def test_format_1_is_read_by_the_highest_offset_not_the_last_entry(stage):
    stage.send(arrivals("link-0", 101, 102, 103, 104, 105))
    plant(
        stage,
        (b'{"format":1,"kind":"snapshot","link":"link-0","offset":3}', snapshot("link-0", 30)),
        (b'{"format":1,"kind":"checkpoint","offset":2}', b'{"links":1}'),
        (b'{"format":1,"kind":"snapshot","link":"link-0","offset":1}', snapshot("link-0", 10)),
        (b'{"format":1,"kind":"checkpoint","offset":1}', b'{"links":1}'),
    )
    (estimate,) = stage.consume().estimates
    assert estimate["arrivals"] == 30 + 2


def test_compaction_keeps_the_newest_snapshot_though_a_stale_worker_wrote_last(stage):
    eager = {"segment.ms": "100", "min.cleanable.dirty.ratio": "0.001", "delete.retention.ms": "0"}
    stage.create_topic(stage.state_topic, stage.partitions + 1, **COMPACTED, **eager)
    with Cluster(stage.bootstrap, {}, print) as cluster:
        sender = Sender(cluster)
        state = StateTopic(cluster, sender, stage.state_topic, cluster.topic(stage.topic))
        stale, _ = state.load(0)
        state.save(0, stale, 10, made(a=b"a at 10", b=b"b at 10"))
        current, _ = state.load(0)
        state.save(0, current, 30, made(a=b"a at 30"))
        state.save(0, stale, 20, made(a=b"a at 20"))
        sender.flush()

        def compacted():
            # A write closes the segment before it, and only closed segments are compacted.
            stage.send_raw([(b'{"format":1,"kind":"checkpoint"}', None, 1)], stage.state_topic)
            return b"a at 10" not in [message.value for message in stage.read(stage.state_topic)]

        wait_until(compacted, "the broker has compacted the topic")
        saved, snapshots = state.load(0)
    assert (saved.checkpoint, snapshots) == (30, dict(made(a=b"a at 30", b=b"b at 10")))


def test_only_the_links_that_changed_are_saved(stage):
    stage.send(arrivals("link-0", 1) + arrivals("link-3", 1))
    assert stage.consume().status == 0
    stage.send(arrivals("link-3", 2))
    assert len(stage.consume().estimates) == 2
    keys = [json.loads(message.key) for message in stage.read(stage.state_topic) if message.value]
    assert sorted(key["link"] for key in keys if key["kind"] == "snapshot") == ["link-0", "link-3", "link-3"]


SNAPSHOT = b'{"format":1,"kind":"snapshot","link":"link-0","offset":1}'
CHECKPOINT = b'{"format":1,"kind":"checkpoint","offset":1}'


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        (SNAPSHOT, lambda: snapshot("link-0", 5)[:-1], "damaged"),
        (CHECKPOINT, lambda: b'{"links":1}', "holds 0 of 1 links' snapshots"),
        (b'{"format":3,"kind":"other"}', lambda: b"", "has format 3, and this release reads 2"),
        (b"orders", lambda: b"17", "something that sojourn did not write"),
    ],
    ids=["damaged", "missing", "newer", "foreign"],
)
def test_unusable_state_is_refused_and_left_untouched(stage, key, value, cause):
    stage.send(arrivals("link-0", 1, 2))
    plant(stage, (key, value()))
    assert cause in stage.consume().refusal
    assert [message.key for message in stage.read(stage.state_topic) if message.partition == 1] == [key]


def test_state_made_with_other_settings_is_refused(stage):
    stage.send(arrivals("link-0", 1, 2))
    before = stage.consume("--max-delay", "100").estimates
    assert "--max-delay was 100.0 and is now 200.0" in stage.consume("--max-delay", "200").refusal
    assert stage.consume("--max-delay", "100").estimates == before


def test_a_state_topic_that_retention_would_erase_is_refused(stage):
    stage.create_topic(stage.state_topic, **{"cleanup.policy": "compact,delete"})
    assert "must have cleanup.policy=compact" in stage.consume().refusal


def test_a_lost_state_topic_is_rebuilt_only_from_the_whole_input(stage):
    stage.send(arrivals("link-0", 1, 2, 3))
    before = stage.consume().estimates
    stage.delete_topic(stage.state_topic)
    assert stage.consume().estimates == before
    stage.delete_topic(stage.state_topic)
    stage.admin.delete_records(stage.committed())
    assert "offsets 0 to 2 of partition 0" in stage.consume().refusal
