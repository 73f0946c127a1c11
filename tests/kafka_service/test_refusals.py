"""What stops a worker, and what it says."""

import tomllib

import kafka
import pytest
from kafka import TopicPartition

from connectors.kafka import cluster
from tests.kafka_service.broker import free_port
from tests.kafka_service.harness import arrivals, road_records, sojourn


def test_an_absent_broker(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    address = f"127.0.0.1:{free_port()}"
    result = sojourn("consume", "--bootstrap", address, "--topic", "t")
    assert result.err == f"{result.refusal}\n"
    assert f"cannot connect to Kafka at {address}" in result.refusal


def test_a_missing_topic(bootstrap):
    result = sojourn("consume", "--bootstrap", bootstrap, "--topic", "never-made", "--group", "g")
    assert result.err == f"{result.refusal}\n"
    assert "has no topic never-made" in result.refusal


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--output-topic", "t"), "three different topics"),
        (("--group", "a b"), "--group"),
        (("--topic", "u"), "consume reads one topic"),
        (("--restart-link", "a"), "needs the --group"),
        (("--bootstrap", "127.0.0.1:port"), "HOST:PORT"),
        (("--bootstrap", "127.0.0.1:65536"), "HOST:PORT"),
    ],
)
def test_bad_usage(words, cause):
    assert cause in sojourn("consume", "--bootstrap", f"127.0.0.1:{free_port()}", "--topic", "t", *words).refusal


def test_offsets_removed_by_retention(stage):
    stage.send(arrivals("link-0", 1, 2))
    assert stage.consume().status == 0
    stage.send(arrivals("link-0", 3, 4, 5, 6))
    stage.admin.delete_records({TopicPartition(stage.topic, 0): 5})
    assert f"offsets 2 to 4 of partition 0 of {stage.topic} were removed" in stage.consume().refusal

    accepted = stage.consume("--accept-loss")
    assert "offsets 2 to 4" in accepted.err
    assert accepted.estimates[0]["arrivals"] == 3
    assert stage.consume().estimates == accepted.estimates


def test_a_topic_made_again(stage):
    worker = stage.start_worker()
    stage.send(arrivals("link-0", 1))
    stage.wait_for_offsets(1)
    stage.delete_topic(stage.topic)
    stage.create_topic()
    assert worker.wait(120) == 2
    assert any(cause in worker.err() for cause in ("made again", "has no topic"))
    assert "deleted and made again" in stage.consume().refusal


def test_an_estimate_that_is_refused_keeps_its_records_unsaved(stage):
    output = f"{stage.topic}-out"
    stage.create_topic(output, 1, **{"max.message.bytes": "100"})
    stage.send(road_records(links=1))
    refusal = stage.consume("--output-topic", output, "--every", "20m").refusal
    assert f"refused a message for the topic {output}" in refusal
    assert not [message for message in stage.read(stage.state_topic) if message.partition == 1]


@pytest.mark.parametrize("policy", ["compact", "compact,delete"])
def test_a_compacted_topic_of_records_is_refused(stage, policy):
    compacted, log = f"{stage.topic}-compacted", stage.folder / "log.csv"
    stage.create_topic(compacted, **{"cleanup.policy": policy})
    log.write_text("time,kind\n1,arrival\n")
    for command, *words in (
        ("consume", "--topic", compacted),
        ("publish", log, "--topic", compacted),
        ("relay", "--topic", compacted, "--output-topic", stage.topic),
        ("relay", "--topic", stage.topic, "--output-topic", compacted),
    ):
        assert f"{compacted} is compacted" in sojourn(command, "--bootstrap", stage.bootstrap, *words).refusal


def test_the_installed_client_is_the_only_one_that_is_allowed(pytestconfig):
    dependencies = tomllib.loads((pytestconfig.rootpath / "pyproject.toml").read_text())["project"]["dependencies"]
    (client,) = (each for each in dependencies if each.startswith("kafka-python"))
    assert client.endswith(f"]=={kafka.__version__}")
