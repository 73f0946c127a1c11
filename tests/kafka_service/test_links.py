"""Trouble with one link stays with that link."""

import json
import re
import zlib

import confluent_kafka
import pytest
from kafka import KafkaProducer, TopicPartition

from connectors.kafka import partition as partition_module
from streaming.tracker import Tracker
from tests.kafka_service.harness import (
    EPOCH,
    OPTIONS,
    arrivals,
    assert_same,
    replay,
    road_records,
    served,
    sojourn,
    stop,
    wait_until,
    warnings_of,
)

QUICK = "from connectors.kafka import outlets, worker\noutlets.REFRESH_SECONDS = worker.WATCH_SECONDS = 0.2"


def by_link(estimates):
    return {estimate["link"]: estimate for estimate in estimates}


def apart_from_notices(estimate):
    return estimate | {"warnings": [], "dropped": {}}


def send_by_librdkafka(stage, messages, **options):
    """Keys and values, with the partitions that its default partitioner chooses."""
    producer = confluent_kafka.Producer({"bootstrap.servers": stage.bootstrap, **options})
    for key, value, *headers in messages:
        producer.produce(stage.topic, value, key, headers=headers)
    assert producer.flush(60) == 0


@pytest.mark.parametrize("codec", ["none", "gzip", "snappy", "lz4", "zstd"])
def test_messages_from_librdkafka(stage, codec):
    value = json.dumps([{"time": 1, "kind": "arrival"}] * 50).encode()
    send_by_librdkafka(stage, [(b"a", value, ("trace", None))] * 3, **{"compression.type": codec})
    assert stage.consume(group=False).estimates[0]["arrivals"] == 150


def test_a_stray_from_librdkafkas_partitioner_is_set_aside(stage, records, replayed):
    log = stage.folder / "log.jsonl"
    log.write_text("\n".join(map(json.dumps, records)))
    assert sojourn("publish", log, *stage.words).status == 0  # which partitions as Java's client does
    homes = {message.key: message.partition for message in stage.read(stage.topic)}
    key = min(key for key, home in homes.items() if zlib.crc32(key) % stage.partitions != home)
    assert stage.consume(*OPTIONS).status == 0
    stray = b'{"time": %d, "kind": "arrival"}' % (EPOCH + 3000)
    send_by_librdkafka(stage, [(key, stray)])

    first = stage.consume(*OPTIONS)
    assert [(letter.key, letter.value) for letter in stage.dead_letters()] == [(key, stray)]
    assert "belongs to another partition" in first.err
    for result in (first, stage.consume(*OPTIONS), stage.consume(*OPTIONS, group=False)):
        found, expected = by_link(result.estimates), by_link(replayed)
        troubled = found.pop(key.decode())
        assert_same(apart_from_notices(troubled), apart_from_notices(expected.pop(key.decode())))
        assert_same(found, expected)
        assert troubled["dropped"]["invalid"] == 1
        assert "Records set aside: 1." in warnings_of(troubled)["wrong_partition"]


@pytest.mark.cluster
def test_a_stray_that_comes_first_to_another_worker_does_not_take_the_link(stage):
    workers = [stage.start_worker("--listen", "0", prelude=QUICK) for _ in range(2)]
    pages = [served(worker) for worker in workers]
    stage.wait_for_members(2)
    stage.send(arrivals("link-0", 0), partition=2)
    stage.wait_for_offsets(1)
    stage.send(arrivals("link-0", *range(1, 31)))

    def shown():
        return [
            (each["arrivals"], each["dropped"]["invalid"]) for get in pages for each in json.loads(get("/estimates"))
        ]

    wait_until(lambda: shown() == [(30, 1)], "one worker shows the link, with the stray counted")
    (letter,) = wait_until(stage.dead_letters, "the stray is set aside")
    assert dict(letter.headers)["partition"] == b"2"
    wait_until(lambda: any("sojourn_misplaced_messages_total 1" in get("/metrics") for get in pages), "it is counted")
    assert any('sojourn_warning{code="wrong_partition",link="link-0"} 1' in get("/metrics") for get in pages)
    for worker in workers:
        stop(worker)


@pytest.mark.cluster
def test_a_link_that_moves_to_an_added_partition_goes_on(stage):
    records = road_records(links=2, seconds=6000)
    before = [record for record in records if record["time"] < EPOCH + 3000]
    moved = [record for record in records[len(before) :] if record["link"] == "link-0"]
    worker = stage.start_worker(*OPTIONS, prelude=QUICK)
    stage.send(before)
    stage.wait_for_offsets(len(before))
    stage.add_partition()
    stage.send(moved, partition=3)
    stage.send([record for record in records[len(before) :] if record["link"] == "link-1"])
    wait_until(lambda: "link_moved" in worker.out(), "the link has moved")
    stage.wait_for_offsets(len(records))
    stop(worker)

    expected = [replay(moved, stage.folder, *OPTIONS)[0], replay(records, stage.folder, *OPTIONS)[1]]
    for group in (stage.group, "a-new-" + stage.group):
        link, other = stage.consume(*OPTIONS, "--group", group).estimates
        assert_same([link | {"warnings": link["warnings"][1:]}, other], expected)
        assert "from partition 0 to 3" in warnings_of(link)["link_moved"]

    stage.send(arrivals("link-0", EPOCH + 6000))
    link, _ = stage.consume(*OPTIONS).estimates
    assert (link["arrivals"], link["dropped"]["invalid"]) == (expected[0]["arrivals"], 1)


def test_an_operator_restarts_one_link_of_a_running_worker(stage):
    worker = stage.start_worker(prelude=QUICK)
    stage.send(arrivals("link-0", 1, 2, 3) + arrivals("link-3", 1, 2, 3))
    stage.wait_for_offsets(6)
    assert "has no link 'link-9'" in stage.consume("--restart-link", "link-9").refusal
    assert stage.consume("--restart-link", "link-0").status == 0
    wait_until(lambda: "'link-0' begins afresh" in worker.err(), "the worker has heard")
    stage.send(arrivals("link-0", 4) + arrivals("link-3", 4))
    stage.wait_for_offsets(8)
    stop(worker)
    assert worker.err().count("reading partitions") == 1
    found = [(each["arrivals"], "restarted" in warnings_of(each)) for each in stage.estimates_from_state()]
    assert found == [(1, True), (4, False)]


def test_a_restart_lets_one_link_change_its_settings(stage):
    stage.send(arrivals("link-0", 1, 2) + arrivals("link-3", 1, 2))
    assert stage.consume().status == 0
    settings = stage.folder / "links.toml"
    settings.write_text('[links.link-0]\nmax_delay = "5m"\n')
    assert "--restart-link" in stage.consume("--settings", settings).refusal
    assert stage.consume("--restart-link", "link-0").status == 0
    assert [each["arrivals"] for each in stage.consume("--settings", settings).estimates] == [0, 2]
    stage.send(arrivals("link-0", 3))
    assert stage.consume("--settings", settings).status == 0
    assert [each["arrivals"] for each in stage.consume("--settings", settings).estimates] == [1, 2]


def test_a_skipped_link_goes_to_the_dead_letters(stage):
    stage.send(arrivals("link-0", 1, 2) + arrivals("link-3", 1))
    assert [each["link"] for each in stage.consume("--skip-link", "link-0").estimates] == ["link-3"]
    assert [letter.key for letter in stage.dead_letters()] == [b"link-0"] * 2


def test_links_past_the_limit_are_set_aside_and_the_rest_go_on(stage):
    stage.send(arrivals("link-0", 1) + arrivals("link-1", 1))
    assert stage.consume("--max-links", "2").status == 0
    stage.send([record for number in range(4) for record in arrivals(f"link-{number}", 2)])
    result = stage.consume("--max-links", "2")
    assert [(each["link"], each["arrivals"]) for each in result.estimates] == [("link-0", 2), ("link-1", 2)]
    assert "raise --max-links" in result.err
    assert sorted(letter.key for letter in stage.dead_letters()) == [b"link-2", b"link-3"]
    assert stage.consume("--max-links", "1").estimates == result.estimates


@pytest.mark.parametrize("method", ["feed", "estimate", "to_bytes"])
def test_a_link_whose_tracker_fails_begins_afresh_alone(stage, monkeypatch, method):
    sound, raised = getattr(Tracker, method), []

    def fail_once(tracker, *arguments):
        if tracker.link == "link-0" and not raised:
            raised.append(method)
            raise IndexError("an accident")
        return sound(tracker, *arguments)

    monkeypatch.setattr(Tracker, method, fail_once)
    stage.send(arrivals("link-0", 1, 2) + arrivals("link-3", 1, 2))
    failed, other = stage.consume().estimates
    assert (failed["arrivals"], other["arrivals"]) == (0, 2)
    assert "an accident" in warnings_of(failed)["restarted"]


def test_a_link_too_large_to_save_goes_on_with_a_warning(stage, monkeypatch):
    monkeypatch.setattr(partition_module, "MAX_SENT_BYTES", 5000)
    large = road_records(links=1, seconds=5000)
    stage.send(large + arrivals("link-3", 1, 2))
    link, _ = stage.consume().estimates
    assert link["arrivals"] + link["departures"] == len(large)
    assert "not_saved" in warnings_of(link)
    link, other = stage.consume().estimates
    assert (link["arrivals"], other["arrivals"]) == (0, 2)
    assert "outgrew" in warnings_of(link)["restarted"]


def test_accepted_loss_is_a_gap_with_a_warning(stage):
    records = road_records(links=1, seconds=6000)
    stage.send(records[:1500])
    assert stage.consume(*OPTIONS).status == 0
    stage.send(records[1500:])
    stage.admin.delete_records({TopicPartition(stage.topic, 0): 1800})
    (estimate,) = stage.consume(*OPTIONS, "--accept-loss").estimates
    (whole,) = replay(records, stage.folder, *OPTIONS)
    assert {"records_lost", "missing_data"} <= warnings_of(estimate).keys()
    assert estimate["arrivals"] + estimate["departures"] == len(records) - 300
    assert estimate["through_share"] == pytest.approx(whole["through_share"], abs=0.03)


def test_clocks_two_hours_ahead_for_three_minutes_cost_only_those_minutes(stage):
    records = road_records(links=1, seconds=9000)
    wrong = [record for record in records if 1000 <= record["time"] - EPOCH < 1180]
    for record in wrong:
        record["time"] += 7200
    stage.send(records)
    (estimate,) = stage.consume(*OPTIONS).estimates
    assert estimate["dropped"] == {"late": 0, "invalid": len(wrong), "duplicate": 0}
    assert {"stray_times", "missing_data"} <= warnings_of(estimate).keys()
    assert estimate["mean"]["value"] == pytest.approx(50, rel=0.05)


def test_a_worker_is_unhealthy_while_it_can_read_nothing(stage):
    worker = stage.start_worker("--listen", "0", prelude=QUICK)
    get, frame = served(worker), b"\0\0\0\0\x07"
    stage.send_raw([(b"a", frame + b"\x0a\x0earrival", 0)] * 3)
    wait_until(lambda: re.match("503 .*Avro or Protobuf", get("/healthz")), "it says that it reads nothing")
    assert "sojourn_healthy 0" in get("/metrics")
    stage.send_raw([(b"a", frame + b'{"time": 1, "kind": "arrival"}', 0)])
    wait_until(lambda: get("/healthz") == "ok\n", "it has read framed JSON")
    stage.send_raw([(b"a", b"rubbish", 0)] * 10)
    wait_until(lambda: get("/healthz").startswith("503 the last 10 messages"), "the feed has gone bad")
    stop(worker)


@pytest.mark.parametrize("codec", [None, "gzip"])
def test_a_header_whose_name_is_not_utf_8_stops_no_worker(stage, codec):
    class Latin(str):
        def encode(self, *_):
            return super().encode("latin-1")

    with KafkaProducer(bootstrap_servers=stage.bootstrap, compression_type=codec, linger_ms=100) as producer:
        for name in ("cafe", Latin("café"), "cafe"):
            producer.send(stage.topic, b'{"time": 1, "kind": "arrival"}', b"a", headers=[(name, b"1")])
    assert stage.consume(group=False).estimates[0]["arrivals"] == 3
