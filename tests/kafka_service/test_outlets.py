"""Where estimates and unreadable records go."""

import json
import re
import time

from kafka import KafkaProducer

from tests.kafka_service.harness import EPOCH, OPTIONS, assert_same, replay, road_records, served, stop, wait_until


def test_estimates_go_to_the_output_topic_keyed_by_link(stage, records):
    stage.send(records)
    output = f"{stage.topic}-out"
    options = (*OPTIONS, "--every", "20m")
    printed = stage.consume(*options, "--output-topic", output).estimates
    expected = {(each["link"], each["end"]): each for each in replay(records, stage.folder, *options)}
    sent = {(message.key.decode(), (each := json.loads(message.value))["end"]): each for message in stage.read(output)}
    assert len(printed) == len(expected) > 6
    assert_same(sent, expected)


def test_unreadable_records_go_to_the_dead_letter_topic_with_the_reason(stage):
    good = b'{"time": 1, "kind": "arrival"}'
    stage.send_raw([(b"a", b"rubbish", 0), (b"a", b'[%s, {"time":2,"kind":"car"}]' % good, 0), (b"a", good, 0)])
    stage.send_raw([(None, b"\xff", 1), (b"a", b"astray", 2)])
    result = stage.consume()
    assert [(each["link"], each["arrivals"], each["dropped"]["invalid"]) for each in result.estimates] == [("a", 2, 2)]
    letters = {message.value: dict(message.headers) for message in stage.read(f"{stage.topic}.dead-letters")}
    assert letters.keys() == {b"rubbish", b'{"time":2,"kind":"car"}', b"\xff", b"astray"}
    assert letters[b'{"time":2,"kind":"car"}'] == {
        "reason": b"in the kind, 'car' is neither arrival nor departure",
        "topic": stage.topic.encode(),
        "partition": b"0",
        "offset": b"1",
    }
    assert "set aside in" in result.err
    assert stage.consume().estimates == result.estimates


def test_late_far_future_and_repeated_records_are_counted(stage):
    def bins(start, count=3):
        fields = {"time": EPOCH + start, "link": "link-0", "interval": 30, "count": count}
        return [{**fields, "kind": kind} for kind in ("arrival", "departure")]

    records = [record for start in range(0, 30_000, 30) for record in bins(start)]
    records.insert(400, records[399])
    records.insert(900, {"time": 4_070_908_800, "kind": "arrival", "link": "link-0"})
    records.append({"time": EPOCH + 10, "kind": "arrival", "link": "link-0"})
    stage.send(records)
    (estimate,) = stage.consume().estimates
    assert estimate["dropped"] == {"late": 1, "invalid": 1, "duplicate": 1}
    assert estimate["arrivals"] == estimate["departures"] == 3000


def test_aborted_transactions_and_compressed_batches(stage):
    for codec in ("gzip", "snappy", "lz4", "zstd"):
        clients = {"bootstrap_servers": stage.bootstrap, "transactional_id": stage.topic, "compression_type": codec}
        with KafkaProducer(**clients) as producer:
            producer.init_transactions()
            for finish in (producer.commit_transaction, producer.abort_transaction):
                producer.begin_transaction()
                producer.send(stage.topic, json.dumps([{"time": 1, "kind": "arrival"}] * 50).encode(), b"a").get()
                finish()
    assert stage.consume().estimates[0]["arrivals"] == 200


def test_a_link_takes_its_own_options_from_the_settings_file(stage):
    records = road_records(links=2)
    stage.send(records)
    settings = stage.folder / "links.toml"
    settings.write_text('[links.link-1]\nquantiles = [0.25]\nmax_delay = "5m"\nlength = "2km"\n')
    options = (*OPTIONS, "--settings", settings)
    expected = replay(records, stage.folder, *options)
    assert [len(estimate["quantiles"]) for estimate in expected] == [3, 1]
    assert_same(stage.consume(*options).estimates, expected)
    assert_same(stage.estimates_from_state(*options), expected)


def test_the_report_and_the_table_are_written(stage):
    stage.send(road_records(links=1))
    report, table = stage.folder / "report.html", stage.folder / "table.csv"
    assert stage.consume(*OPTIONS, "--report", report, "--output", table).status == 0
    assert "link-0" in report.read_text()
    assert [line.split(",")[0] for line in table.read_text().splitlines()] == ["link", "link-0"]


def test_a_silent_link_is_stale_on_the_live_view_until_it_speaks(stage):
    prelude = "from connectors.kafka import outlets\noutlets.REFRESH_SECONDS = 0.1"
    output = f"{stage.topic}-out"
    worker = stage.start_worker("--listen", "0", "--stale-after", "2s", "--output-topic", output, prelude=prelude)
    get = served(worker)

    def stale_after_hearing(*links):
        stage.send([{"time": time.time(), "kind": "arrival", "link": link} for link in links])
        estimates = json.loads(get("/estimates"))
        return {each["link"]: "stale" in [warning["code"] for warning in each["warnings"]] for each in estimates}

    stage.send_raw([(b"link-0", b"rubbish", 0)])
    wait_until(lambda: stale_after_hearing("link-0", "link-3") == {"link-0": False, "link-3": False}, "both are shown")
    wait_until(lambda: stale_after_hearing("link-0") == {"link-0": False, "link-3": True}, "one is stale")
    assert get("/healthz") == "ok\n"
    metrics = get("/metrics")
    assert re.search(r'^sojourn_\w*lag\w*\{partition="2"\} 0', metrics, re.MULTILINE)
    assert re.search(r"^sojourn_dead_letters_total 1", metrics, re.MULTILINE)
    wait_until(lambda: not stale_after_hearing("link-0", "link-3")["link-3"], "it is fresh again")
    stop(worker)
    assert b"link-3" in {message.key for message in stage.read(output) if b'"stale"' in message.value}
