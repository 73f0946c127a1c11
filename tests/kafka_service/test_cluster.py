"""Three Kafka nodes with replication 3, and what is routine among them. `make test-cluster` runs these."""

import json
import signal
import time
from collections import defaultdict
from contextlib import contextmanager
from itertools import pairwise

import pytest
from kafka import TopicPartition

from tests.kafka_service.harness import (
    OPTIONS,
    arrivals,
    assert_same,
    replay,
    road_records,
    served,
    sojourn,
    stop,
    wait_until,
)

pytestmark = pytest.mark.cluster
LINKS = 4
LONGEST_PAUSE = 30  # seconds


def move_leader(stage, topic, number):
    replicas = stage.partitions_of(topic)[number]
    others = [node for node in replicas["replica_nodes"] if node != replicas["leader_id"]]
    stage.admin.alter_partition_reassignments({TopicPartition(topic, number): [*others, replicas["leader_id"]]})
    stage.admin.elect_leaders(0, {topic: [number]})
    wait_until(lambda: stage.partitions_of(topic)[number]["leader_id"] == others[0], "the leader has moved")


def start_relay(stage, *options):
    return stage.start("relay", "--output-topic", f"{stage.topic}-records", *options)


def relayed(stage):
    values = [json.loads(message.value) for message in stage.read(f"{stage.topic}-records")]
    return sorted(record["time"] for value in values for record in (value if isinstance(value, list) else [value]))


def test_the_topics_that_are_made_have_as_many_copies_as_the_input(stage):
    stage.send(arrivals("link-0", 1))
    assert stage.consume("--output-topic", f"{stage.topic}-estimates").status == 0
    assert sojourn("relay", *stage.words, "--output-topic", f"{stage.topic}-records", "--until-idle", "0").status == 0
    log = stage.folder / "log.csv"
    log.write_text("time,kind\n1,arrival\n")
    publishing = ("publish", log, "--bootstrap", stage.bootstrap, "--topic", f"{stage.topic}-log")
    assert sojourn(*publishing, "--replication-factor", "3").status == 0
    made = [name for name in stage.admin.list_topics() if name.startswith(stage.topic) and name != stage.topic]
    assert len(made) == 6
    assert {len(each["replica_nodes"]) for each in stage.partitions_of(*made)} == {3}

    single = {"num_partitions": 1, "replication_factor": 1, "configs": {"cleanup.policy": "compact"}}
    stage.admin.create_topics({f"{stage.topic}.old.state": single}, wait_for_metadata=True)
    assert "has a replication factor of 1, where 3" in stage.consume("--group", "old").err


def test_a_new_link_after_the_state_topics_leader_has_moved(stage):
    worker = stage.start_worker()
    stage.send(arrivals("link-0", 1))
    stage.wait_for_offsets(1)
    for count, number in enumerate((0, 2), 2):
        move_leader(stage, stage.state_topic, number)
        began = time.monotonic()
        stage.send(arrivals(f"link-{3 * count + 1}", 1))
        stage.wait_for_offsets(count)
        assert time.monotonic() - began < LONGEST_PAUSE
    stop(worker)


def test_a_partition_without_a_leader_is_waited_for(three, stage):
    # Its last partition has one copy, on the node that stops.
    places = {0: [1, 2, 3], 1: [2, 3, 1], 2: [3, 1, 2]}
    stage.admin.alter_partition_reassignments({TopicPartition(stage.topic, n): nodes for n, nodes in places.items()})
    stage.send(arrivals("link-0", 1) + arrivals("link-2", 2))
    assert stage.consume().status == 0
    relay = start_relay(stage)
    wait_until(lambda: len(relayed(stage)) == 2, "the relay has begun")
    stage.admin.alter_partition_reassignments({TopicPartition(stage.topic, 2): [3]})
    wait_until(lambda: stage.partitions_of(stage.topic)[2]["replica_nodes"] == [3], "the other copies are gone")
    stage.send(arrivals("link-2", 3))
    wait_until(lambda: len(relayed(stage)) == 3, "the relay has caught up")
    three.nodes[3].stop()
    stage.reconnect()

    worker = stage.start_worker("--listen", "0")
    stage.send(arrivals("link-0", 4))
    stage.wait_for_offsets(3)  # the other links go on
    for process in (worker, relay):
        wait_until(lambda: f"partition 2 of {stage.topic} has had no leader" in process.err(), "it says so")  # noqa: B023
    assert "sojourn_unreachable_partitions 1" in served(worker)("/metrics")
    three.start()
    stage.wait_until_in_sync()
    stage.send(arrivals("link-2", 5))
    stage.wait_for_offsets(5)
    wait_until(lambda: relayed(stage) == [1, 2, 3, 4, 5], "the relay has gone on")
    for process in (worker, relay):
        stop(process)
        assert "Traceback" not in process.err()


@contextmanager
def pipeline(stage):
    """A relay and two workers under load. Afterwards all must be as in one replay. Gives each link's pauses then."""
    keyed, estimates, options = f"{stage.topic}-records", f"{stage.topic}-estimates", (*OPTIONS, "--every", "1m")
    stage.create_topic(keyed)
    relay = start_relay(stage)
    saving = ("--topic", keyed, "--group", stage.group, "--snapshot-every", "2s")
    workers = [stage.start("consume", *saving, "--output-topic", estimates, *options, topic=False) for _ in range(2)]
    stage.wait_for_members(2)
    pauses = {}

    def going_on(since):
        return len({each.key for each in stage.read(estimates) if each.timestamp > 1000 * since}) == LINKS

    # At this rate each link has an estimate due every few seconds, for longer than any test takes.
    records = road_records(LINKS, seconds=30_000)
    stage.send(records[:2000])
    with stage.sending(records[2000:], per_second=50, rest=False) as sent:
        wait_until(lambda: going_on(0), "every link has begun")
        yield pauses
        ended = time.time()
        wait_until(lambda: going_on(ended), "every link goes on", 120)
    records = records[:2000] + sent
    wait_until(lambda: len(relayed(stage)) >= len(records), "the relay has caught up", 120)
    for process in (relay, *workers):
        stop(process)
    assert relayed(stage) == [record["time"] for record in records]

    # A link has gone on when an estimate reaches further than all before it.
    series, advances = {}, defaultdict(list)
    for message in stage.read(estimates):
        estimate = json.loads(message.value)
        if (estimate["link"], estimate["end"]) not in series:
            advances[estimate["link"]].append(message.timestamp / 1000)
        assert_same(estimate, series.setdefault((estimate["link"], estimate["end"]), estimate))
    for link, times in advances.items():
        pauses[link] = max(later - earlier for earlier, later in pairwise(times) if earlier <= ended)
    words = ("--bootstrap", stage.bootstrap, *saving, "--json", "--until-idle", "0")
    series |= {(each["link"], each["end"]): each for each in sojourn("consume", *words, *options).estimates}
    assert any(each["mean"]["value"] for each in series.values()), "unknown numbers would agree too easily"
    assert_same(series, {(each["link"], each["end"]): each for each in replay(records, stage.folder, *options)})


def test_a_rolling_restart_under_load(three, stage):
    with pipeline(stage) as pauses:
        for node in three.nodes.values():
            node.stop()
            node.start()
            stage.wait_until_in_sync()
        stage.admin.elect_leaders(0)
    print(f"the longest pause of a link was {max(pauses.values()):.1f} s")
    assert max(pauses.values()) <= LONGEST_PAUSE


def test_a_frozen_broker_and_a_dead_one_are_waited_for(three, stage):
    with pipeline(stage) as pauses:
        coordinator = stage.partitions_of("__transaction_state")[0]["leader_id"]
        with three.nodes[coordinator].frozen():
            time.sleep(20)
        stage.wait_until_in_sync()
        three.nodes[stage.partitions_of("__consumer_offsets")[0]["leader_id"]].stop(signal.SIGKILL)
        stage.reconnect()
    print(f"the longest pause of a link was {max(pauses.values()):.1f} s")
