"""The connection to a cluster: its clients, its topics, and what to do while it does not answer."""

import logging
import re
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

from kafka import KafkaAdminClient, KafkaConsumer, errors
from kafka.admin import ConfigResource

from connectors.kafka.clients import Producer
from streaming.errors import SojournError

Result = TypeVar("Result")

FETCH_BYTES = 2 << 20
CONNECT_SECONDS = 5
STOP_SECONDS = 10  # how long a process that was told to stop still waits for an absent broker
STALL_SECONDS = 15  # a client that gets nowhere for so long is replaced by a new one
PASSING = (errors.RetriableError, errors.UnknownBrokerIdError)  # the second, for a broker that has left the cluster

_TOPIC_NAME = re.compile(r"[A-Za-z0-9._-]{1,249}")
_ADDRESS = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+)(:(?P<port>\d{1,5}))?")


@dataclass(frozen=True, slots=True)
class Topic:
    name: str
    id: str  # a topic that is deleted and made again has another
    partitions: int
    copies: int = field(default=1, compare=False)  # the replication factor
    leaderless: frozenset[int] = field(default=frozenset(), compare=False)


class Cluster:
    """A context in which the client's errors become `SojournError`.

    Once connected, it waits for an absent broker for `patience` seconds, or without end if that is None.
    """

    def __init__(
        self, bootstrap: str, config: Mapping[str, Any], note: Callable[[str], None], patience: float | None = None
    ) -> None:
        self.bootstrap = bootstrap
        self.note = note
        self._config = dict(config)
        self.session_timeout_ms: int = self._config.pop("session_timeout_ms", 10_000)
        self._patience = patience
        self._stopped_at: float | None = None
        self._noted_at = -float("inf")
        self._clients: list[KafkaConsumer | Producer] = []
        self._admin: KafkaAdminClient | None = None

        servers = [server.strip() for server in bootstrap.split(",")]
        if not all(match and int(match["port"] or 0) < 2**16 for match in map(_ADDRESS.fullmatch, servers)):
            raise SojournError("--bootstrap must be HOST:PORT, or several with commas between them")
        self._config |= {
            "bootstrap_servers": servers,
            "client_id": "sojourn",
            "bootstrap_timeout_ms": CONNECT_SECONDS * 1000,
            "reconnect_backoff_max_ms": 1000,
            "request_timeout_ms": 10_000,
            # The client does not always ask who leads a partition when it is told that the leader has moved.
            "metadata_max_age_ms": 5000,
        }

    def __enter__(self) -> Self:
        failure = _ConnectionFailure()
        logger = logging.getLogger("kafka.net.manager")
        logger.addHandler(failure)
        try:
            self._admin = KafkaAdminClient(**self._config)
        except (errors.KafkaError, OSError) as error:
            raise SojournError(
                failure.explain(self.bootstrap, error, self._config.get("security_protocol", ""))
            ) from None
        finally:
            logger.removeHandler(failure)
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        while self._clients:
            self.close(self._clients[-1])
        if self._admin:
            self._admin.close()
        if isinstance(error, errors.AuthorizationError):
            raise SojournError(f"Kafka at {self.bootstrap} denied access ({error}): check this user's ACLs") from None
        if isinstance(error, errors.KafkaError):
            raise SojournError(f"Kafka at {self.bootstrap}: {error}") from None

    def stop(self) -> None:
        """Ask the work to end. A signal handler may call this."""
        self._stopped_at = self._stopped_at or time.monotonic()

    @property
    def stopping(self) -> bool:
        return self._stopped_at is not None

    def consumer(self, **options: Any) -> KafkaConsumer:
        safe = {
            "enable_auto_commit": False,
            "auto_offset_reset": "none",
            "isolation_level": "read_committed",
            "allow_auto_create_topics": False,
            "metrics_enabled": False,
            # A poll takes all that was fetched: a partition that is paused with part of a fetch left never resumes.
            "max_poll_records": 2**31 - 1,
            "fetch_max_bytes": FETCH_BYTES,
            # Any other request waits behind an open fetch on the same connection.
            "fetch_max_wait_ms": 100,
        }
        consumer = self.persist(lambda: KafkaConsumer(**self._config, **safe | options))
        self._clients.append(consumer)
        return consumer

    def producer(self, **options: Any) -> Producer:
        safe = {
            "acks": "all",
            "allow_auto_create_topics": False,
            "metrics_enabled": False,
            "max_in_flight_requests_per_connection": 1,
            "delivery_timeout_ms": 2**31 - 1,  # `keep_waiting` decides when to give up
            "max_block_ms": CONNECT_SECONDS * 1000,
            "batch_size": 256 << 10,
            "linger_ms": 5,
        }
        producer = self.persist(lambda: Producer(**self._config, **safe | options))
        self._clients.append(producer)
        return producer

    def close(self, client: KafkaConsumer | Producer) -> None:
        """End one of this cluster's clients before the rest."""
        if client in self._clients:
            self._clients.remove(client)
            if isinstance(client, Producer):
                client.close(timeout=1)
            else:
                client.close(autocommit=False, timeout_ms=2000)

    def persist(self, action: Callable[[], Result], topic: str | None = None) -> Result:
        """Repeat an action for as long as its failures are of the kind that pass, and the topic it needs exists."""
        began = time.monotonic()
        while True:
            try:
                return action()
            except PASSING:
                self.keep_waiting(began, topic)
                time.sleep(0.1)

    def keep_waiting(self, since: float, topic: str | None = None, cause: str | None = None) -> None:
        """Raise if it is time to give up on a broker that has not answered since then, or on another `cause`."""
        now = time.monotonic()
        message = f"{cause or f'Kafka at {self.bootstrap} has not answered'} for {now - since:.0f} s"
        if self._stopped_at is not None and now - max(since, self._stopped_at) > STOP_SECONDS:
            raise SojournError(f"{message}: stopping without it")
        if self._patience is not None and now - since > self._patience:
            raise SojournError(message)
        if now - since > CONNECT_SECONDS and now - self._noted_at > 60:
            self._noted_at = now
            self.note(f"{message}; still waiting")
        if topic and now - since > CONNECT_SECONDS:
            self.topic(topic)  # the client would wait for ever for one that has been deleted

    def wait_for(self, call: Callable[[], None]) -> None:
        """Run one of the client's calls that have no timeout, giving up as `keep_waiting` says, or on a stall."""
        raised: list[Exception] = []

        def attempt() -> None:
            try:
                call()
            except Exception as error:
                raised.append(error)

        began = time.monotonic()
        thread = threading.Thread(target=attempt, daemon=True)
        thread.start()
        while thread.is_alive():
            self.keep_waiting(began)
            if time.monotonic() - began > STALL_SECONDS:
                raise errors.KafkaTimeoutError(f"no answer for {STALL_SECONDS} s")
            thread.join(0.5)
        if raised:
            raise raised[0]

    def find_topic(self, name: str) -> Topic | None:
        if not _TOPIC_NAME.fullmatch(name):
            raise SojournError(f"{name!r} cannot name a topic: use up to 249 letters, digits, '.', '_' and '-'")
        return self._ask(lambda admin: self._describe(admin, name))

    def topic(self, name: str) -> Topic:
        # A broker that has just started, or just been asked to make the topic, may not know it yet.
        for _ in range(20):
            if found := self.find_topic(name):
                return found
            time.sleep(0.1)
        raise SojournError(f"Kafka at {self.bootstrap} has no topic {name}: check the name, or publish to it first")

    def ensure_topic(
        self, name: str, partitions: int = 1, configs: Mapping[str, str] | None = None, *, copies: int | None = None
    ) -> Topic:
        """The topic as it is, or else a new one with so many copies: by default, as many as the cluster says."""
        if found := self.find_topic(name):
            if copies and found.copies < copies:
                self.note(
                    f"the topic {name} has a replication factor of {found.copies}, where {copies} was wanted, so the "
                    "loss of a broker can stop the work: raise it with kafka-reassign-partitions"
                )
            return found
        wanted = {"num_partitions": partitions, "configs": configs or {}, "replication_factor": copies or -1}
        try:
            self._ask(lambda admin: admin.create_topics({name: wanted}))
        except errors.TopicAlreadyExistsError:
            pass  # another worker was quicker
        except errors.KafkaError as error:
            raise SojournError(f"the topic {name} is missing and cannot be made: {type(error).__name__}") from None
        return self.topic(name)

    def grow_topic(self, name: str, partitions: int) -> None:
        while self.topic(name).partitions < partitions:
            try:
                self._ask(lambda admin: admin.create_partitions({name: partitions}))
            except errors.InvalidPartitionsError:
                time.sleep(0.1)  # it has grown, and the broker that we asked has yet to hear
            except errors.KafkaError as error:
                raise SojournError(f"the topic {name} needs {partitions} partitions: {type(error).__name__}") from None

    def has_committed(self, group: str, topic: Topic) -> bool:
        """Whether the group has committed an offset in any of the topic's partitions."""
        offsets = self._ask(lambda admin: admin.list_group_offsets(group)).get(group, {})
        return any(each.topic == topic.name and at.offset > 0 for each, at in offsets.items())

    def cleanup_policy(self, name: str) -> set[str] | None:
        """Which of "compact" and "delete" the topic has, or None if this user may not ask."""
        resource = ConfigResource("topic", name, ["cleanup.policy"])
        # The client hides the broker's error, which may also be that it has yet to hear of a new topic.
        for _ in range(5):
            found = self._ask(lambda admin: admin.describe_configs([resource], config_filter="all"))
            if policy := found["topic"][name].get("cleanup.policy", {}).get("value"):
                return {word.strip() for word in policy.split(",")}
            time.sleep(0.1)
        self.note(f"could not check the cleanup.policy of the topic {name}: that needs DescribeConfigs on it")
        return None

    def refuse_compaction(self, name: str) -> None:
        """For a topic of records, of which compaction would keep only each key's last."""
        if "compact" in (self.cleanup_policy(name) or ()):
            raise SojournError(
                f"the topic {name} is compacted (cleanup.policy), and compaction keeps only the last message of each "
                "key, so counts would be wrong: use a topic with cleanup.policy=delete"
            )

    def _ask(self, question: Callable[[KafkaAdminClient], Result]) -> Result:
        def attempt() -> Result:
            admin = self._admin = self._admin or KafkaAdminClient(**self._config)
            try:
                return question(admin)
            except PASSING:
                self._admin = None  # it would go on asking the same broker
                admin.close()
                raise

        return self.persist(attempt)

    def _describe(self, admin: KafkaAdminClient, name: str) -> Topic | None:
        (found,) = admin.describe_topics([name])
        error = errors.for_code(found["error_code"])
        if error is errors.UnknownTopicOrPartitionError:
            return None
        if not found["partitions"]:
            if issubclass(error, errors.RetriableError):
                raise error
            raise SojournError(f"Kafka at {self.bootstrap} refused the topic {name}: {error.__name__}")
        parts = found["partitions"]
        # While a partition is being moved, it lists its old and its new brokers.
        copies = min(len(part["replica_nodes"]) for part in parts)
        leaderless = frozenset(part["partition_index"] for part in parts if part["leader_id"] < 0)
        return Topic(name, str(found.get("topic_id")), len(parts), copies, leaderless)


class _ConnectionFailure(logging.Handler):
    """The client raises only a timeout; why it could not connect is in its log."""

    def __init__(self) -> None:
        super().__init__()
        self.causes: list[Exception] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.causes += [argument for argument in record.args or () if isinstance(argument, Exception)]

    def explain(self, bootstrap: str, error: Exception, protocol: str) -> str:
        refusals = errors.SaslAuthenticationFailedError, errors.UnsupportedSaslMechanismError
        advice = "check the user, the password and the mechanism"
        if any(isinstance(cause, refusals) for cause in self.causes):
            return f"Kafka at {bootstrap} refused the login: {advice}"
        # A broker hangs up right after its refusal, and the client drops an answer that comes with the hang-up.
        if protocol.startswith("SASL") and any("socket disconnected" in str(cause) for cause in self.causes):
            return f"Kafka at {bootstrap} refused the login, or hung up: {advice}, and that the port is for {protocol}"
        cause = str([*self.causes, error][0]).removeprefix("KafkaConnectionError: ")
        return (
            f"cannot connect to Kafka at {bootstrap} ({cause}): check that a broker is running there, "
            "and whether it needs TLS or a login (--kafka-config)"
        )
