"""A group and a relay resume from the state topics that release 0.1.0 wrote, in format 1.

That group had stopped for good on a stray message. The records that it had read are removed from the input.
"""

import base64
import gzip
import json
from collections import Counter
from pathlib import Path

import pytest
from kafka import TopicPartition

from tests.kafka_service.harness import OPTIONS, replay, sojourn, warnings_of


@pytest.fixture
def stored(stage):
    stored = json.loads(gzip.decompress(Path(__file__).with_name("format-1-topics.json.gz").read_bytes()))
    stage.send(stored["read"])
    read = Counter(TopicPartition(stage.topic, int(record["link"][-1])) for record in stored["read"])
    stage.admin.delete_records(dict(read))
    stage.send([stored["stray"]], partition=2)
    stage.send(stored["unread"])
    return stored


def plant(stage, topic, partitions, entries):
    topic_id = str(stage.admin.describe_topics([stage.topic])[0]["topic_id"])
    stage.create_topic(topic, partitions, **{"cleanup.policy": "compact"})
    stage.send_raw(
        [
            (key.replace("TOPIC-ID", topic_id).encode(), value and base64.b64decode(value), partition)
            for partition, key, value in entries
        ],
        topic,
    )


def test_a_group_resumes_with_nothing_lost(stage, stored):
    plant(stage, stage.state_topic, stage.partitions + 1, stored["group"])
    resumed = stage.consume(*OPTIONS).estimates
    for found, expected in zip(resumed, replay(stored["read"] + stored["unread"], stage.folder, *OPTIONS), strict=True):
        exact = ("link", "status", "start", "end", "arrivals", "departures")
        assert [found[name] for name in exact] == [expected[name] for name in exact]
        assert found["mean"]["value"] == pytest.approx(expected["mean"]["value"], rel=0.01)
    assert ["wrong_partition" in warnings_of(each) for each in resumed] == [True, False, False]

    assert stage.estimates_from_state(*OPTIONS) == resumed
    entries = {message.key: message.value for message in stage.read(stage.state_topic)}
    live = [json.loads(key) for key, value in entries.items() if value is not None]
    assert {key["format"] for key in live if key["kind"] == "snapshot"} == {2}


def test_a_relay_resumes_with_nothing_lost_or_repeated(stage, stored):
    output = f"{stage.topic}-records"
    plant(stage, f"{stage.topic}.{output}.relay", 1, stored["relay"])
    result = sojourn("relay", *stage.words, "--output-topic", output, "--until-idle", "0")
    assert f"sent {len(stored['unread']) + 1:,} records" in result.err
