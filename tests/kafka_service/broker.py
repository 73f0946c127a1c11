"""Real Apache Kafka on loopback: one KRaft node or three, from the jars that pom.xml names.

    python -m tests.kafka_service.broker [--port 9092]

It needs Java 17 or later, and Maven the first time. Its topics last until it is stopped.
"""

import argparse
import hashlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

POM = Path(__file__).with_name("pom.xml")
USER, PASSWORD = "operator", "a-password-for-tests"

# A small heap and the quick compiler only: the broker shares two cores with the tests.
JAVA = ["java", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"]
JAVA += ["-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"]

PROPERTIES = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "listener.security.protocol.map": "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL,SCRAM:SASL_PLAINTEXT",
    "auto.create.topics.enable": "false",
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "log.cleaner.backoff.ms": 500,
    "log.cleaner.dedupe.buffer.size": 8_000_000,
    "log.index.size.max.bytes": 100_000,
    "broker.heartbeat.interval.ms": 500,
    "broker.session.timeout.ms": 4000,
}
# All else is as in a new cluster, where a topic has one copy unless its maker asks for more.
REPLICATED = {
    "offsets.topic.replication.factor": 3,
    "transaction.state.log.replication.factor": 3,
    "transaction.state.log.min.isr": 2,
    "group.min.session.timeout.ms": 6000,
    "broker.heartbeat.interval.ms": 2000,
    "broker.session.timeout.ms": 9000,
}

_GIVEN_PORTS = set()


def missing_tools():
    """What must be installed before a broker can start, or None."""
    if shutil.which("java") and (_jar_folder().exists() or shutil.which("mvn")):
        return None
    return "a Kafka broker needs Java 17 or later and Maven (on Debian: apt-get install default-jre-headless maven)"


def free_port():
    """One that has not been given before: a node takes seconds to bind its own."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    if port in _GIVEN_PORTS:
        return free_port()
    _GIVEN_PORTS.add(port)
    return port


class Broker:
    """With `secure`, a second listener takes USER and PASSWORD by SASL over TLS, with a new `certificate`.

    A third takes SCRAM users without TLS, who may do only what their ACLs allow.
    """

    def __init__(self, folder, port=None, secure=False, heap="512m"):
        self.folder = Path(folder)
        self.bootstrap = f"127.0.0.1:{port or free_port()}"
        self.secure_bootstrap = f"127.0.0.1:{free_port()}" if secure else None
        self.scram_bootstrap = f"127.0.0.1:{free_port()}" if secure else None
        self.controller = f"127.0.0.1:{free_port()}"
        self.certificate = self.folder / "certificate.pem"
        self._properties = self.folder / "server.properties"
        self._log = self.folder / "broker.log"
        self._java = [*JAVA, f"-Xmx{heap}", "-cp", f"{_jars()}/*"]
        self._process = None

    def __enter__(self):
        self.format()
        self.start()
        return self

    def __exit__(self, *_):
        self.stop(signal.SIGKILL)

    def start(self):
        from kafka import KafkaAdminClient
        from kafka.errors import KafkaError

        with self._log.open("ab") as log:
            self._process = subprocess.Popen([*self._java, "kafka.Kafka", self._properties], stdout=log, stderr=log)
        deadline = time.monotonic() + 180
        while self._process.poll() is None and time.monotonic() < deadline:
            try:
                socket.create_connection(self.bootstrap.split(":")).close()
                KafkaAdminClient(bootstrap_servers=self.bootstrap).close()
                return
            except (OSError, KafkaError):
                time.sleep(0.2)
        self.stop(signal.SIGKILL)
        raise RuntimeError(f"the broker did not start:\n{self._log.read_text()[-3000:]}")

    @property
    def running(self):
        return self._process is not None and self._process.poll() is None

    def stop(self, how=signal.SIGTERM):
        if self.running:
            self._process.send_signal(how)
            self._process.wait()

    @contextmanager
    def frozen(self):
        """Its connections stay open and nothing answers, as on a machine that hangs."""
        self._process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self._process.send_signal(signal.SIGCONT)

    def format(self, number=1, voters=None):
        """`voters` are all the nodes of a cluster, by number."""
        listeners = f"PLAINTEXT://{self.bootstrap},CONTROLLER://{self.controller}"
        properties = {**PROPERTIES, "node.id": number, "log.dirs": self.folder / "data"}
        if voters:
            quorum = ",".join(f"{each}@{node.controller}" for each, node in voters.items())
            properties |= {**REPLICATED, "controller.quorum.voters": quorum}
        else:
            properties["controller.quorum.bootstrap.servers"] = self.controller
        if self.secure_bootstrap:
            listeners += f",SASL_SSL://{self.secure_bootstrap},SCRAM://{self.scram_bootstrap}"
            properties |= self._security()
        properties |= {"listeners": listeners, "advertised.listeners": listeners}
        self.folder.mkdir(exist_ok=True)
        self._properties.write_text("".join(f"{name}={value}\n" for name, value in properties.items()))
        storage = [*self._java, "kafka.tools.StorageTool", "format", *([] if voters else ["--standalone"])]
        _run(*storage, "-t", "c29qb3Vybi10ZXN0cy0wMQ", "-c", self._properties)

    def _security(self):
        keystore = self.folder / "keystore.p12"
        store = ["-keystore", keystore, "-storepass", PASSWORD]
        _run("keytool", "-genkeypair", *store, "-keyalg", "EC", "-dname", "CN=broker", "-ext", "SAN=ip:127.0.0.1")
        _run("keytool", "-exportcert", *store, "-rfc", "-file", self.certificate)
        scram = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
        return {
            "ssl.keystore.type": "PKCS12",
            "ssl.keystore.location": keystore,
            "ssl.keystore.password": PASSWORD,
            "sasl.enabled.mechanisms": "PLAIN",
            "listener.name.scram.sasl.enabled.mechanisms": "SCRAM-SHA-256,SCRAM-SHA-512",
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": f"User:ANONYMOUS;User:{USER}",
            "listener.name.scram.scram-sha-256.sasl.jaas.config": scram,
            "listener.name.scram.scram-sha-512.sasl.jaas.config": scram,
            "listener.name.sasl_ssl.plain.sasl.jaas.config": (
                f'org.apache.kafka.common.security.plain.PlainLoginModule required user_{USER}="{PASSWORD}";'
            ),
        }


class ThreeNodes:
    """A cluster whose `nodes`, numbered 1 to 3, are each a broker and a controller."""

    def __init__(self, folder):
        self.nodes = {number: Broker(Path(folder, f"node-{number}"), heap="256m") for number in (1, 2, 3)}
        self.bootstrap = ",".join(node.bootstrap for node in self.nodes.values())

    def __enter__(self):
        try:
            with ThreadPoolExecutor() as pool:
                list(pool.map(lambda number: self.nodes[number].format(number, self.nodes), self.nodes))
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for node in self.nodes.values():
            node.stop(signal.SIGKILL)

    def start(self):
        """Those that are not running, together: none serves until a majority is up."""
        with ThreadPoolExecutor() as pool:
            list(pool.map(Broker.start, [node for node in self.nodes.values() if not node.running]))


@contextmanager
def some_broker():
    """For a benchmark: the address in KAFKA_BOOTSTRAP, or else that of a broker that lasts for the block."""
    if address := os.environ.get("KAFKA_BOOTSTRAP"):
        yield address
        return
    if missing := missing_tools():
        sys.exit(missing)
    with tempfile.TemporaryDirectory(prefix="sojourn-broker-") as folder, Broker(folder) as broker:
        yield broker.bootstrap


def _jar_folder():
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return cache / "sojourn" / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"


def _jars():
    folder = _jar_folder()
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        # The folder appears whole or not at all, since test processes may fetch at the same time.
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            _run("mvn", "-q", "-B", "-f", POM, "dependency:copy-dependencies", f"-DoutputDirectory={scratch}/jars")
            if not folder.exists():
                Path(scratch, "jars").rename(folder)
    return folder


def _run(*command):
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{result.stdout[-3000:]}{result.stderr[-3000:]}")


def main():
    parser = argparse.ArgumentParser(description="Run a Kafka broker on loopback until interrupted.")
    parser.add_argument("--port", type=int, default=9092)
    port = parser.parse_args().port
    if missing := missing_tools():
        sys.exit(missing)
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError as error:
            sys.exit(f"cannot listen on port {port} ({error.strerror}): choose another with --port")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with tempfile.TemporaryDirectory(prefix="sojourn-broker-") as folder, Broker(folder, port) as broker:
            print(f"Kafka is listening on {broker.bootstrap}. Ctrl-C stops it and discards its topics.", flush=True)
            signal.pause()
    except KeyboardInterrupt:
        pass


if __name__ == "__main__":
    main()
