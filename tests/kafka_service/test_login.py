"""SASL over TLS, with a certificate made for this run, and what ACLs allow."""

import time

import pytest
from kafka.admin import (
    ACL,
    ACLFilter,
    ACLOperation,
    ACLPermissionType,
    ResourcePattern,
    ResourceType,
    UserScramCredentialUpsertion,
)
from kafka.net.transport import KafkaTCPTransport

from connectors.kafka import cluster
from connectors.kafka.config import load_config
from streaming.errors import SojournError
from tests.kafka_service.broker import PASSWORD, USER
from tests.kafka_service.harness import Stage, arrivals, sojourn, wait_until


@pytest.fixture
def login(broker, tmp_path):
    """The options of a login that lacks only its password."""
    config = tmp_path / "kafka.toml"
    config.write_text(
        'security_protocol = "SASL_SSL"\nsasl_mechanism = "PLAIN"\n'
        f'sasl_plain_username = "{USER}"\nssl_cafile = "{broker.certificate}"\n'
    )
    return "--bootstrap", broker.secure_bootstrap, "--topic", "guarded", "--kafka-config", config


def test_a_login_that_works(login, tmp_path, monkeypatch):
    monkeypatch.setenv("SOJOURN_KAFKA_SASL_PLAIN_PASSWORD", PASSWORD)
    log = tmp_path / "log.csv"
    log.write_text("time,kind\n1,arrival\n2,departure\n")
    published = sojourn("publish", log, *login)
    consumed = sojourn("consume", *login, "--group", "guarded", "--until-idle", "0", "--json")
    assert [(each["arrivals"], each["departures"]) for each in consumed.estimates] == [(1, 1)]
    assert PASSWORD not in published.err + consumed.err + consumed.out


def test_a_wrong_password(login, broker, monkeypatch):
    monkeypatch.setenv("SOJOURN_KAFKA_SASL_PLAIN_PASSWORD", "not-the-password")
    result = sojourn("consume", *login)
    assert result.err == f"{result.refusal}\n"
    assert f"Kafka at {broker.secure_bootstrap} refused the login" in result.refusal
    assert "not-the-password" not in result.err


class Account:
    """A SCRAM user of the tests' own broker, who may do nothing until it is allowed."""

    def __init__(self, stage, broker, mechanism="SCRAM-SHA-512"):
        self.stage, self.name = stage, f"user-{stage.topic}"
        stage.admin.alter_user_scram_credentials([UserScramCredentialUpsertion(self.name, mechanism, PASSWORD)])
        config = stage.folder / "kafka.toml"
        config.write_text(
            f'security_protocol = "SASL_PLAINTEXT"\nsasl_mechanism = "{mechanism}"\n'
            f'sasl_plain_username = "{self.name}"\nsasl_plain_password = "{PASSWORD}"\n'
        )
        self.words = ("--bootstrap", broker.scram_bootstrap, "--kafka-config", config, "--until-idle", "0")
        self.allow("TOPIC", stage.topic, "DESCRIBE")

    def allow(self, kind, name, operations):
        pattern = ResourcePattern(ResourceType[kind], name)
        acls = [
            ACL(f"User:{self.name}", "*", ACLOperation[each], ACLPermissionType.ALLOW, pattern)
            for each in operations.split()
        ]
        assert not self.stage.admin.create_acls(acls)["failed"]
        last = ACLFilter(acls[-1].principal, "*", acls[-1].operation, ACLPermissionType.ALLOW, pattern)
        wait_until(lambda: self.stage.admin.describe_acls(last)[0], "the broker has heard of them")

    def consume(self, *options):
        return sojourn("consume", *self.words, "--topic", self.stage.topic, "--json", *options)


@pytest.fixture
def guarded(broker, tmp_path):
    with Stage(broker.bootstrap, tmp_path, partitions=1) as stage:
        stage.send(arrivals("link-0", 1, 2))
        yield stage


@pytest.mark.parametrize("mechanism", ["SCRAM-SHA-256", "SCRAM-SHA-512"])
def test_a_wrong_scram_password_is_named_as_a_login(guarded, broker, monkeypatch, mechanism):
    account = Account(guarded, broker, mechanism)
    account.allow("TOPIC", guarded.topic, "READ")
    assert account.consume().estimates[0]["arrivals"] == 2

    # A client that is slow to read finds the broker's refusal and its hang-up together.
    receive = KafkaTCPTransport._sock_recv
    monkeypatch.setattr(KafkaTCPTransport, "_sock_recv", lambda transport: time.sleep(0.05) or receive(transport))
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 3)
    monkeypatch.setenv("SOJOURN_KAFKA_SASL_PLAIN_PASSWORD", "not-the-password")
    assert "refused the login" in account.consume().refusal


def test_the_documented_acls_are_enough(guarded, broker):
    account, topic, output = Account(guarded, broker), guarded.topic, f"{guarded.topic}-out"
    relay = f"{topic}.{output}.relay"
    account.allow("TOPIC", topic, "READ DESCRIBE_CONFIGS")
    account.allow("TOPIC", f"{topic}.dead-letters", "CREATE WRITE")
    account.allow("TOPIC", f"{topic}-estimates", "CREATE WRITE")
    account.allow("TOPIC", guarded.state_topic, "CREATE READ WRITE ALTER DESCRIBE_CONFIGS")
    account.allow("GROUP", guarded.group, "READ")
    guarded.send_raw([(b"link-0", b"rubbish", 0)])
    consumed = account.consume("--group", guarded.group, "--output-topic", f"{topic}-estimates")
    assert consumed.estimates[0]["arrivals"] == 2

    account.allow("TOPIC", output, "CREATE WRITE DESCRIBE_CONFIGS")
    account.allow("TOPIC", relay, "CREATE READ WRITE DESCRIBE_CONFIGS")
    account.allow("GROUP", relay, "READ")
    account.allow("TRANSACTIONAL_ID", relay, "WRITE")
    relayed = sojourn("relay", *account.words, "--topic", topic, "--output-topic", output)
    assert "sent 2 records" in relayed.err
    assert "could not check" not in consumed.err + relayed.err


def test_without_describe_configs_it_says_what_it_could_not_check(guarded, broker):
    account = Account(guarded, broker)
    guarded.create_topic(guarded.state_topic, 2, **{"cleanup.policy": "delete"})
    account.allow("TOPIC", guarded.topic, "READ")
    account.allow("TOPIC", f"{guarded.topic}.dead-letters", "CREATE WRITE")
    account.allow("TOPIC", guarded.state_topic, "READ WRITE")
    assert "denied access" in account.consume("--group", guarded.group).refusal
    account.allow("GROUP", guarded.group, "READ")
    result = account.consume("--group", guarded.group)
    assert result.status == 0
    for name in (guarded.topic, guarded.state_topic):
        assert f"could not check the cleanup.policy of the topic {name}: that needs DescribeConfigs" in result.err


def test_a_certificate_that_is_not_trusted(login, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 2)
    monkeypatch.setenv("SOJOURN_KAFKA_SASL_PLAIN_PASSWORD", PASSWORD)
    config = login[-1]
    config.write_text(config.read_text().partition("ssl_cafile")[0])
    assert "certificate verify failed" in sojourn("consume", *login).refusal


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("\nsasl_plain_password = hunter2", "line 2: not TOML"),
        ('password = "hunter2"', "'password' is not one of"),
        ('sasl_plain_password = "hunter2"', "needs security_protocol SASL_SSL"),
        ('security_protocol = "hunter2"', "must be one of PLAINTEXT"),
        ('security_protocol = "SASL_SSL"\nsasl_plain_password = "hunter2"', "also needs sasl_mechanism and"),
        ('security_protocol = "SSL"\nssl_keyfile = "hunter2"', "does not exist"),
        ('session_timeout_ms = "hunter2"', "whole number"),
    ],
)
def test_bad_settings_are_refused_without_their_values(tmp_path, text, cause):
    path = tmp_path / "kafka.toml"
    path.write_text(text)
    with pytest.raises(SojournError, match=cause) as refusal:
        load_config(path, {})
    assert "hunter2" not in str(refusal.value).replace(str(path), "")
