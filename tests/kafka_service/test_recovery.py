"""Whatever happens to the workers, the result is that of one replay of the same records."""

import json
import random
import signal
import time
from types import SimpleNamespace

import pytest

from connectors.kafka.cluster import Cluster
from connectors.kafka.sender import Sender
from connectors.kafka.state import StateTopic
from tests.kafka_service.harness import OPTIONS, Died, Stage, arrivals, assert_same, kill, stop, wait_until


def parts(records, number):
    return [records[len(records) * part // number : len(records) * (part + 1) // number] for part in range(number)]


def test_workers_killed_at_random_moments(stage, records, replayed):
    moments = random.Random(1)
    for part in parts(records, 3):
        stage.send(part[:100])
        worker = stage.start_worker(*OPTIONS, "--snapshot-every", "0")
        stage.wait_for_progress()
        with stage.sending(part[100:], per_second=2000):
            time.sleep(moments.uniform(0.2, 1.5))
            kill(worker)
    assert_same(stage.estimates_from_state(*OPTIONS), replayed)


def test_one_worker_then_three_then_one(stage, records, replayed):
    first, second, third, last = parts(records, 4)
    workers = [stage.start_worker(*OPTIONS)]
    stage.send(first)
    stage.wait_for_offsets(len(first))
    with stage.sending(second, per_second=200):
        workers += [stage.start_worker(*OPTIONS) for _ in range(2)]
        stage.wait_for_members(3)
    stage.wait_for_offsets(len(first + second))
    assert all("2 saved links" in worker.err() for worker in workers)
    with stage.sending(third, per_second=500):
        stop(workers[0])
        stop(workers[1])
        stage.wait_for_members(1)
    stage.send(last)
    stage.wait_for_offsets(len(records))
    stop(workers[2])
    assert_same(stage.estimates_from_state(*OPTIONS), replayed)


def test_a_worker_paused_until_it_loses_its_partitions(stage, records, replayed):
    first, second, last = parts(records, 3)
    # It saves only as it loses its partitions, so all that it writes on waking is out of date.
    paused = stage.start_worker(*OPTIONS, "--snapshot-every", "1h", "--every", "5m")
    stage.send(first)
    wait_until(lambda: "link-" in paused.out(), "the first worker has counted something")
    paused.send_signal(signal.SIGSTOP)

    other = stage.start_worker(*OPTIONS)
    stage.send(second)
    stage.wait_for_offsets(len(first + second))
    paused.send_signal(signal.SIGCONT)
    stage.wait_for_members(2)
    stage.send(last)
    stop(other)
    stop(paused)
    assert_same(stage.estimates_from_state(*OPTIONS), replayed)


def test_the_broker_restarted_in_mid_stream(broker, tmp_path, records, replayed):
    first, second = parts(records, 2)
    with Stage(broker.bootstrap, tmp_path) as stage:
        worker = stage.start_worker(*OPTIONS)
        stage.send(first[:100])
        stage.wait_for_offsets(100)
        with stage.sending(first[100:], per_second=500):
            stage.wait_for_progress()
            broker.stop(signal.SIGKILL)
            broker.start()
        stage.send(second)
        stage.wait_for_offsets(len(records))
        stop(worker)
        assert_same(stage.estimates_from_state(*OPTIONS), replayed)


@pytest.mark.parametrize(
    ("kind", "deletion", "survives"),
    [("snapshot", False, 1), ("checkpoint", False, 0), ("snapshot", True, 0)],
    ids=["between two snapshots", "before the checkpoint", "before the old snapshots are deleted"],
)
def test_death_during_a_save(stage, records, replayed, monkeypatch, kind, deletion, survives):
    first, second, last = parts(records, 3)
    stage.send(first)
    assert stage.consume(*OPTIONS).status == 0
    stage.send(second)
    stage.send_raw([(b"link-%d" % number, b"rubbish", number % 3) for number in range(6)])

    put, written = StateTopic._put, []

    def put_or_die(state, partition, key, value, **options):
        if key.kind == kind and (value is None) == deletion:
            if len(written) == survives:
                state._sender.flush()
                raise Died
            written.append(key)
        put(state, partition, key, value, **options)

    with monkeypatch.context() as patch:
        patch.setattr(StateTopic, "_put", put_or_die)
        with pytest.raises(Died):
            stage.consume(*OPTIONS)

    stage.send(last)
    estimates = stage.estimates_from_state(*OPTIONS)
    assert [estimate["dropped"]["invalid"] for estimate in estimates] == [1] * 6
    for found, expected in zip(estimates, replayed, strict=True):
        assert_same(found | {"dropped": {}, "warnings": []}, expected | {"dropped": {}, "warnings": []})
    entries = {message.key: message.value for message in stage.read(stage.state_topic)}
    live = [json.loads(key)["kind"] for key, value in entries.items() if value is not None]
    assert (live.count("snapshot"), live.count("checkpoint")) == (6, 3)


def test_sigterm_saves_and_exits(stage, records):
    worker = stage.start_worker(*OPTIONS, "--snapshot-every", "1h")
    stage.send(records[:1])
    wait_until(lambda: "link-" in worker.out(), "the worker has read the record")
    assert not stage.committed()
    stop(worker)
    assert sum(stage.committed().values()) == 1
    (estimate,) = stage.estimates_from_state(*OPTIONS)
    assert estimate["arrivals"] == 1


def test_sigterm_while_the_broker_is_away(broker, tmp_path, records):
    with Stage(broker.bootstrap, tmp_path) as stage:
        worker = stage.start_worker(*OPTIONS, prelude="from connectors.kafka import cluster\ncluster.STOP_SECONDS = 1")
        stage.send(records[:10])
        stage.wait_for_offsets(10)
        broker.stop(signal.SIGKILL)
        try:
            worker.terminate()
            assert worker.wait(60) == 2
        finally:
            broker.start()
        assert worker.err().endswith("stopping without it\n")


SLOW_REFIT = """
import time
from streaming.tracker import Tracker

def estimate(tracker, quick=Tracker.estimate):
    until = time.monotonic() + {seconds}
    while time.monotonic() < until:
        pass
    return quick(tracker)

Tracker.estimate = estimate
"""


def test_a_slow_refit_does_not_starve_the_heartbeat(stage, records):
    worker = stage.start_worker(*OPTIONS, prelude=SLOW_REFIT.format(seconds=2 * stage.session_seconds))
    wait_until(lambda: "reading partitions" in worker.err(), "the worker has joined")
    members = stage.admin.describe_groups([stage.group])[stage.group]["members"]
    stage.send(records[:1])
    wait_until(lambda: "link-" in worker.out(), "the refit is done")
    assert stage.admin.describe_groups([stage.group])[stage.group]["members"] == members
    stop(worker)
    assert worker.err().count("reading partitions") == 1


def test_partitions_added_while_a_worker_runs(stage, records, replayed):
    worker = stage.start_worker(*OPTIONS)
    old = [record for record in records if record["link"] != "link-5"]
    stage.send(old)
    stage.wait_for_offsets(len(old))
    stage.add_partition()
    stage.send([record for record in records if record["link"] == "link-5"], partition=3)
    stage.wait_for_offsets(len(records))
    stop(worker)
    assert_same(stage.estimates_from_state(*OPTIONS), replayed)


def test_two_topics_under_one_group(stage, tmp_path_factory):
    first = stage.start_worker()
    stage.send(arrivals("link-0", 1))
    stage.wait_for_offsets(1)
    with Stage(stage.bootstrap, tmp_path_factory.mktemp("other")) as other:
        other.send(arrivals("link-1", 1, 2))
        assert [each["arrivals"] for each in other.consume("--group", stage.group).estimates] == [2]
    stage.send(arrivals("link-0", 2))
    stage.wait_for_offsets(4)
    stop(first)


@pytest.mark.parametrize("sends_as_it_closes", [True, False])
def test_a_stalled_producer_is_replaced_and_its_messages_arrive(stage, monkeypatch, sends_as_it_closes):
    with Cluster(stage.bootstrap, {}, print) as cluster:
        sender = Sender(cluster, enable_idempotence=False)
        cluster.close(sender.producer)
        stalled = sender.producer = cluster.producer(enable_idempotence=False, linger_ms=600_000)
        if not sends_as_it_closes:
            never = SimpleNamespace(
                succeeded=lambda: False, failed=lambda: False, get=lambda timeout: time.sleep(timeout)
            )
            monkeypatch.setattr(stalled, "send", lambda *_: never)
        monkeypatch.setattr("connectors.kafka.cluster.STALL_SECONDS", 1)
        sender.send(stage.topic, b"a", b"1")
        sender.flush()
        assert sender.producer is not stalled
    assert {message.value for message in stage.read(stage.topic)} == {b"1"}
