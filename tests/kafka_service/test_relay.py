"""From a collector's topic, keyed by device, to records keyed by link."""

import json
import re
import signal
from collections import Counter

import confluent_kafka
import pytest
from kafka import TopicPartition
from kafka.errors import KafkaTimeoutError

from connectors.kafka import relay as relay_module
from connectors.kafka.clients import Producer
from connectors.kafka.cluster import Cluster
from connectors.kafka.sender import Sender
from tests.kafka_service.harness import (
    EPOCH,
    OPTIONS,
    Died,
    Stage,
    assert_same,
    kill,
    replay,
    road_records,
    served,
    sojourn,
    stop,
    wait_until,
    warnings_of,
)

SETTINGS = """
[links.west-middle]
arrivals = ["west/eth0/net/packets_sent"]
departures = ["middle/eth0/net/packets_recv"]

[links.middle-east]
arrivals = ["middle/eth0/net/packets_recv"]
departures = ["east/eth0/net/packets_recv"]
"""
DEVICES = ("west", "middle", "east")


def polls(start, end):
    """Telegraf's line protocol, each device in a partition of its own, one device's polls after another's."""
    line = "net,host={0},interface=eth0 packets_sent={1}i,packets_recv={1}i {2}000000000"
    return [
        (device.encode(), line.format(device, 100 * poll + poll**2 % 17, EPOCH + 10 * poll).encode(), partition)
        for partition, device in enumerate(DEVICES)
        for poll in range(start, end)
    ]


def options_for(stage):
    settings = stage.folder / "links.toml"
    settings.write_text(SETTINGS)
    return "--output-topic", f"{stage.topic}-records", "--settings", settings


@pytest.fixture
def options(stage):
    return options_for(stage)


def relay(stage, options):
    return sojourn("relay", *stage.words, *options, "--until-idle", "0")


def relayed(stage):
    values = [(message.key, json.loads(message.value)) for message in stage.read(f"{stage.topic}-records")]
    return [(key, record) for key, value in values for record in (value if isinstance(value, list) else [value])]


def assert_each_once(stage, count):
    found = Counter((key, record["kind"], record["time"]) for key, record in relayed(stage))
    assert found == Counter(
        (link, kind, EPOCH + 10 * poll)
        for link in (b"west-middle", b"middle-east")
        for kind in ("arrival", "departure")
        for poll in range(count)
    )


def test_relaying_and_consuming_gives_what_replaying_the_same_lines_gives(stage, options, monkeypatch):
    # Few messages a poll, so that each partition is a backlog that takes many polls.
    monkeypatch.setattr(relay_module, "_HELD_MESSAGES", 20)
    monkeypatch.setattr("connectors.kafka.cluster.FETCH_BYTES", 1000)
    for start in range(0, 200, 25):
        stage.send_raw(polls(start, start + 25))
    assert relay(stage, options).status == 0
    times = [record["time"] for key, record in relayed(stage) if key == b"west-middle"]
    assert times == sorted(times)

    log = stage.folder / "telegraf.txt"
    log.write_bytes(b"".join(line + b"\n" for _, line, _ in polls(0, 200)))
    consumed = sojourn("consume", "--bootstrap", stage.bootstrap, "--topic", options[1], "--until-idle", "0", "--json")
    assert_same(consumed.estimates, sojourn("replay", log, *options[2:], "--json").estimates)
    assert [estimate["arrivals"] for estimate in consumed.estimates] == [100 * 199 + 199**2 % 17] * 2


def test_a_restart_repeats_nothing_and_sets_bad_messages_aside_once(stage, options):
    stage.send_raw([*polls(0, 10), (b"west", b"\x00\x01rubbish", 0)])
    assert relay(stage, options).status == 0
    stage.send_raw(polls(10, 20))
    assert "sent 40 records" in relay(stage, options).err
    assert_each_once(stage, 20)
    (letter,) = stage.read(f"{stage.topic}.dead-letters")
    assert letter.value == b"\x00\x01rubbish"
    assert dict(letter.headers)["reason"]


def test_death_after_sending_and_before_committing(stage, options, monkeypatch):
    def flush_and_die(sender, flush=Sender.flush):
        flush(sender)
        if sender.producer.config["transactional_id"]:
            raise Died

    stage.send_raw(polls(0, 10))
    with monkeypatch.context() as patch:
        patch.setattr(Sender, "flush", flush_and_die)
        with pytest.raises(Died):
            relay(stage, options)
    assert not relayed(stage)
    assert relay(stage, options).status == 0
    assert_each_once(stage, 10)


def test_a_killed_relay(stage, options):
    process = stage.start("relay", *options)
    stage.send_raw(polls(0, 10))
    wait_until(lambda: relayed(stage), "the relay has begun")
    stage.send_raw(polls(10, 100))
    kill(process)
    assert relay(stage, options).status == 0
    assert_each_once(stage, 100)


def test_a_relay_outlasts_a_restart_of_the_broker(broker, tmp_path):
    with Stage(broker.bootstrap, tmp_path) as stage:
        process = stage.start("relay", *options_for(stage))
        stage.send_raw(polls(0, 10))
        wait_until(lambda: relayed(stage), "the relay has begun")
        stage.send_raw(polls(10, 100))
        broker.stop(signal.SIGKILL)
        broker.start()
        stage.send_raw(polls(100, 110))
        wait_until(lambda: len(relayed(stage)) >= 440, "the relay has caught up")
        stop(process)
        assert_each_once(stage, 110)


def test_a_second_relay_shuts_the_first_out(stage, options):
    first = stage.start("relay", *options)
    stage.send_raw(polls(0, 10))
    wait_until(lambda: len(relayed(stage)) == 40, "the first relay has caught up")
    assert relay(stage, options).status == 0
    stage.send_raw(polls(10, 20))
    assert first.wait(120) == 2
    assert "another relay" in first.err()
    assert relay(stage, options).status == 0
    assert_each_once(stage, 20)


def test_settings_that_match_nothing_are_pointed_out(stage, options):
    options[-1].write_text(SETTINGS.replace("eth0", "eth9"))
    stage.send_raw(polls(0, 2))
    assert "no message so far has a reading for any link" in relay(stage, options).err


def test_a_transaction_begun_while_the_broker_is_away_is_finished(broker, tmp_path):
    with Stage(broker.bootstrap, tmp_path) as stage, Cluster(broker.bootstrap, {}, print) as cluster:
        sender = Sender(cluster, transactional_id=stage.topic)
        sender.producer.init_transactions()
        sender.producer.partitions_for(stage.topic)
        broker.stop(signal.SIGKILL)
        sender.producer.begin_transaction()
        sent = sender.producer.send(stage.topic, b"{}")
        broker.start()
        assert sent.get(timeout=30).offset == 0
        sender.producer.commit_transaction()


def consumed(stage, *options):
    words = ("--bootstrap", stage.bootstrap, "--topic", f"{stage.topic}-records", "--until-idle", "0", "--json")
    return sojourn("consume", *words, *options).estimates


def test_links_that_publish_wrote_keep_their_keys(stage, records, replayed):
    log = stage.folder / "log.jsonl"
    log.write_text("\n".join(map(json.dumps, records)))
    assert sojourn("publish", log, *stage.words, "--per-message", "100").status == 0
    assert relay(stage, ("--output-topic", f"{stage.topic}-records")).status == 0
    assert_same(consumed(stage, *OPTIONS), replayed)


def test_a_lost_state_topic_is_refused(stage, options):
    stage.send_raw(polls(0, 10))
    assert relay(stage, options).status == 0
    stage.delete_topic(f"{stage.topic}.{options[1]}.relay")
    for _ in range(2):
        assert "would get every record twice" in relay(stage, options).refusal
    assert_each_once(stage, 10)
    assert "sent 40 records" in relay(stage, (*options, "--resend")).err
    assert "sent 0 records" in relay(stage, (*options, "--resend")).err


def fill_ends(stage, records):
    """A topic for each end, keyed by detector, whose records do not say which end they are from."""
    for kind in ("arrival", "departure"):
        topic = f"{stage.topic}-{kind}"
        if topic not in stage.admin.list_topics():
            stage.create_topic(topic, 1)
        producer = confluent_kafka.Producer({"bootstrap.servers": stage.bootstrap, "batch.size": 16384})
        for record in records:
            if record["kind"] == kind:
                producer.produce(topic, b'{"timestamp": %.3f}' % record["time"], kind.encode() + b"-loop")
        assert producer.flush(60) == 0
    return "--bootstrap", stage.bootstrap, "--output-topic", f"{stage.topic}-records", "--until-idle", "0"


@pytest.mark.cluster
def test_two_topics_with_a_backlog_of_50_000_each_are_merged_by_time(stage, monkeypatch):
    monkeypatch.setattr("connectors.kafka.cluster.FETCH_BYTES", 200_000)
    records = road_records(links=1, seconds=167_000)
    words, topics = fill_ends(stage, records), f"{stage.topic}-arrival,{stage.topic}-departure"
    result = sojourn("relay", *words, "--topic", topics, "--from", "arrival-loop", "--to", "departure-loop")
    assert f"sent {len(records):,} records" in result.err
    assert [record["time"] for _, record in relayed(stage)] == [record["time"] for record in records]
    (estimate,) = consumed(stage, *OPTIONS)
    assert (estimate["arrivals"], estimate["dropped"]["late"]) == (50_100, 0)


@pytest.mark.cluster
def test_one_relay_takes_over_from_one_for_each_end(stage):
    records = road_records(links=1, seconds=600)
    ends = [(f"--{kind}s", f"{stage.topic}-{kind}", "--column", "link=") for kind in ("arrival", "departure")]
    words = fill_ends(stage, records[:100])
    for end in ends:
        assert sojourn("relay", *words, *end).status == 0
    fill_ends(stage, records[100:])
    assert sojourn("relay", *words, *ends[0], *ends[1]).status == 0
    found = sorted((record["time"], record["kind"], key) for key, record in relayed(stage))
    assert found == [(record["time"], record["kind"], b"default") for record in records]


@pytest.mark.cluster
def test_a_relay_of_one_topic_shuts_out_a_relay_of_two(stage, options):
    earlier = f"a-{stage.topic}"  # which names the first relay's transactions
    stage.create_topic(earlier)
    first = stage.start("relay", *options, "--topic", earlier)
    stage.send_raw(polls(0, 10))
    wait_until(lambda: len(relayed(stage)) == 40, "the first relay has caught up")
    assert relay(stage, options).status == 0
    stage.send_raw(polls(10, 20))
    assert first.wait(120) == 2
    assert "another relay" in first.err()
    assert relay(stage, (*options, "--topic", earlier)).status == 0
    assert_each_once(stage, 20)


@pytest.mark.parametrize("commits", [False, True])
def test_a_transaction_whose_outcome_is_unknown_is_settled_and_nothing_is_repeated(
    stage, options, monkeypatch, commits
):
    def time_out_once(producer, commit=Producer.commit_transaction):
        monkeypatch.undo()
        if commits:
            commit(producer)
        raise KafkaTimeoutError

    stage.send_raw(polls(0, 10))
    monkeypatch.setattr(Producer, "commit_transaction", time_out_once)
    result = relay(stage, options)
    assert (result.status, "a transaction failed" in result.err) == (0, True)
    assert_each_once(stage, 10)


@pytest.mark.cluster
def test_a_loss_at_one_end_is_a_gap_for_the_workers(stage):
    records = road_records(links=1, seconds=6000)
    routes = ("--from", "arrival-loop", "--to", "departure-loop")
    words = (*fill_ends(stage, records[:1500]), "--topic", f"{stage.topic}-arrival,{stage.topic}-departure", *routes)
    assert sojourn("relay", *words).status == 0
    fill_ends(stage, records[1500:])
    read = sum(record["kind"] == "departure" for record in records[:1500])
    stage.admin.delete_records({TopicPartition(f"{stage.topic}-departure", 0): read + 90})
    assert "--accept-loss" in sojourn("relay", *words).refusal
    assert sojourn("relay", *words, "--accept-loss").status == 0
    (estimate,), (whole,) = consumed(stage, *OPTIONS), replay(records, stage.folder, *OPTIONS)
    assert {"records_lost", "missing_data"} <= warnings_of(estimate).keys()
    assert estimate["through_share"] == pytest.approx(whole["through_share"], abs=0.03)


def test_the_relay_has_a_health_check_and_metrics(stage, options):
    process = stage.start("relay", *options, "--listen", "0")
    get = served(process)
    stage.send_raw([(b"west", b"\0\0\0\0\x07\x08\x96\x01", 0)])
    wait_until(lambda: re.match("503 .*Avro or Protobuf", get("/healthz")), "it says that it reads nothing")
    stage.send_raw(polls(0, 10))
    wait_until(lambda: "sojourn_relayed_records_total 40" in get("/metrics"), "it has caught up")
    assert get("/healthz") == "ok\n"
    lag = f'sojourn_consumer_lag_records{{partition="2",topic="{stage.topic}"}} 0.0'
    assert {lag, "sojourn_dead_letters_total 1.0", "sojourn_healthy 1.0"} <= set(get("/metrics").splitlines())
    stop(process)
