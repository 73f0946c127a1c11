"""What the Kafka tests and benchmarks share: topics, a seeded log, and workers in processes of their own."""

import io
import json
import math
import os
import re
import signal
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
import uuid
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress

import numpy as np
from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition

from connectors.cli.main import main
from connectors.kafka.clients import Producer
from connectors.kafka.cluster import PASSING
from tests.outcome import Outcome

EPOCH = 1_700_000_000
OPTIONS = ("--max-delay", "200")


class Died(Exception):
    """Raised where a test wants a process to end without warning."""


def sojourn(*words):
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        status = main([str(word) for word in words])
    return Outcome(status, out.getvalue(), err.getvalue())


def wait_until(condition, what, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.1)
    return found


def arrivals(link, *times):
    return [{"time": time, "kind": "arrival", "link": link} for time in times]


def road_records(links=4, seconds=3000, seed=0):
    """Single vehicles in time order, 0.3 a second on each link, which take about a minute."""
    random = np.random.default_rng(seed)
    records = []
    for number in range(links):
        entries = EPOCH + random.uniform(0, seconds, round(0.3 * seconds))
        exits = entries + random.gamma(100, 0.5 + 0.3 * number / links, len(entries))
        for kind, times in (("arrival", entries), ("departure", exits[exits < EPOCH + seconds])):
            records += [{"time": round(time, 3), "kind": kind, "link": f"link-{number}"} for time in times.tolist()]
    return sorted(records, key=lambda record: record["time"])


def replay(records, folder, *options):
    path = folder / "records.jsonl"
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    return sojourn("replay", path, "--json", *options).estimates


def assert_same(found, expected, place="estimates"):
    """Counts, times of day and words are equal, and other numbers agree to a millionth."""
    if isinstance(expected, dict):
        assert found.keys() == expected.keys(), place
        for name in expected:
            exact = name in ("start", "end")
            assert not exact or found[name] == expected[name], f"{place}.{name}: {found[name]} != {expected[name]}"
            assert_same(found[name], expected[name], f"{place}.{name}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), f"{place}: {found} != {expected}"
        for index, (one, other) in enumerate(zip(found, expected, strict=True)):
            assert_same(one, other, f"{place}[{index}]")
    elif isinstance(expected, float):
        assert math.isclose(found, expected, rel_tol=1e-6, abs_tol=1e-12), f"{place}: {found} != {expected}"
    else:
        assert found == expected, f"{place}: {found} != {expected}"


class Stage:
    """A new topic, with the means to fill it, to run sojourn on it, and to see what came of that."""

    session_seconds = 6 if os.environ.get("KAFKA_BOOTSTRAP") else 2  # only our own broker allows less than 6

    def __init__(self, bootstrap, folder, partitions=3, copies=1):
        self.bootstrap, self.folder, self.partitions, self.copies = bootstrap, folder, partitions, copies
        if copies > 1:
            self.session_seconds = 10  # the default
        self.topic = f"test-{uuid.uuid4().hex[:12]}"
        self.group = f"group-{self.topic}"
        self.state_topic = f"{self.topic}.{self.group}.state"
        self.words = ("--bootstrap", bootstrap, "--topic", self.topic)
        self._processes = []

    def __enter__(self):
        self.admin = self._new_admin()
        self.producer = self._new_producer()
        self.create_topic()
        return self

    def __exit__(self, *_):
        for process in self._processes:
            process.kill()
            process.wait()
        self.producer.close(timeout=1)
        self.admin.close()

    def create_topic(self, name=None, partitions=None, **configs):
        topic = {"num_partitions": partitions or self.partitions, "replication_factor": self.copies, "configs": configs}
        self.admin.create_topics({name or self.topic: topic}, wait_for_metadata=True)

    def delete_topic(self, name):
        self.admin.delete_topics([name])
        wait_until(lambda: name not in self.admin.list_topics(), "the topic is gone")

    def add_partition(self):
        self.admin.create_partitions({self.topic: self.partitions + 1})
        wait_until(lambda: self.admin.describe_topics([self.topic])[0]["partitions"][self.partitions :], "it has grown")
        self.producer.close()
        self.producer = self._new_producer()

    def send(self, records, partition=None):
        """One message each. Link n goes to partition n, modulo their number, unless another is named."""
        self.send_raw(
            (
                record["link"].encode(),
                json.dumps(record).encode(),
                self._place(record) if partition is None else partition,
            )
            for record in records
        )

    def send_raw(self, messages, topic=None):
        futures = [
            self.producer.send(topic or self.topic, value, key, partition=place) for key, value, place in messages
        ]
        for future in futures:
            future.get()

    @contextmanager
    def sending(self, records, per_second, rest=True):
        """Keep up a load during the block, and send the `rest` at its end. Gives a list of those sent so far."""
        hurry, sent = threading.Event(), []

        def send():
            step = max(per_second // 10, 1)
            for start in range(0, len(records), step):
                self.send(records[start : start + step])
                sent.extend(records[start : start + step])
                if hurry.wait(0.1) and not rest:
                    return

        thread = threading.Thread(target=send, daemon=True)
        thread.start()
        try:
            yield sent
        finally:
            hurry.set()
        thread.join()

    def read(self, topic):
        """All the committed messages of a topic."""
        return _once_answered(lambda: self._read(topic))

    def _read(self, topic):
        with KafkaConsumer(
            bootstrap_servers=self.bootstrap,
            isolation_level="read_committed",
            auto_offset_reset="earliest",
            fetch_max_wait_ms=10,
            metadata_max_age_ms=2000,
        ) as consumer:
            partitions = [TopicPartition(topic, number) for number in consumer.partitions_for_topic(topic)]
            if not partitions:
                return []
            consumer.assign(partitions)
            ends, messages = consumer.end_offsets(partitions), []
            while any(consumer.position(partition) < end for partition, end in ends.items()):
                messages += [message for polled in consumer.poll(100).values() for message in polled]
        return messages

    def committed(self):
        offsets = _once_answered(lambda: self.admin.list_group_offsets(self.group)).get(self.group, {})
        return {partition: committed.offset for partition, committed in offsets.items()}

    def wait_for_progress(self):
        before = sum(self.committed().values())
        wait_until(lambda: sum(self.committed().values()) > before, "a worker saves")

    def wait_for_offsets(self, total):
        wait_until(lambda: sum(self.committed().values()) == total, "the workers have saved everything")

    def wait_for_members(self, count):
        def settled():
            group = _once_answered(lambda: self.admin.describe_groups([self.group]))[self.group]
            return group["group_state"] == "Stable" and len(group["members"]) == count

        wait_until(settled, f"the group has {count} members")

    def consume(self, *options, group=True):
        grouping = ("--group", self.group) if group else ()
        return sojourn("consume", *self.words, *grouping, "--json", "--until-idle", "0", *options)

    def estimates_from_state(self, *options):
        """The records that the group has saved are removed first, so that they cannot simply be read again."""
        self.admin.delete_records(self.committed())
        return self.consume(*options).estimates

    def start_worker(self, *options, prelude=""):
        return self.start(
            "consume", "--group", self.group, "--json", "--snapshot-every", "0.2", *options, prelude=prelude
        )

    def start(self, command, *options, prelude="", topic=True, checkout=None):
        """`prelude` is Python that runs first in the new process. Without `topic`, the options must name one.

        `checkout` is the folder of another release to run.
        """
        words = self.words if topic else self.words[:2]
        program = f"{prelude}\nimport sys\nfrom connectors.cli.main import main\nsys.exit(main())"
        path = self.folder / f"{command}-{len(self._processes)}"
        with path.with_suffix(".out").open("w") as out, path.with_suffix(".err").open("w") as err:
            process = subprocess.Popen(
                [sys.executable, "-c", program, command, *words, *map(str, options)],
                cwd=checkout,
                stdout=out,
                stderr=err,
                env={**os.environ, "SOJOURN_KAFKA_SESSION_TIMEOUT_MS": str(1000 * self.session_seconds)},
            )
        process.out, process.err = path.with_suffix(".out").read_text, path.with_suffix(".err").read_text
        self._processes.append(process)
        return process

    def partitions_of(self, *topics):
        """The client's description of each partition of these topics, or of all."""
        found = self.admin.describe_topics(list(topics) or None)
        return [
            each for topic in found for each in sorted(topic["partitions"], key=lambda each: each["partition_index"])
        ]

    def wait_until_in_sync(self):
        def in_sync():
            with suppress(*PASSING):
                self.reconnect()
                return len(self.admin.describe_cluster()["brokers"]) == self.copies and all(
                    set(each["isr_nodes"]) == set(each["replica_nodes"]) for each in self.partitions_of()
                )

        wait_until(in_sync, "every copy is in sync", 180)

    def dead_letters(self):
        return self.read(f"{self.topic}.dead-letters")

    def reconnect(self):
        """The admin client goes on asking a node that has gone."""
        self.admin.close()
        self.admin = self._new_admin()

    def _new_admin(self):
        return KafkaAdminClient(bootstrap_servers=self.bootstrap, reconnect_backoff_max_ms=500)

    def _new_producer(self):
        return Producer(
            bootstrap_servers=self.bootstrap, reconnect_backoff_max_ms=500, linger_ms=5, metadata_max_age_ms=2000
        )

    def _place(self, record):
        return int(record["link"].rpartition("-")[2]) % self.partitions


def _once_answered(ask):
    """A broker that has just started takes a moment to look after groups, and one that has died stays listed."""

    def answer():
        with suppress(KeyError, *PASSING):
            return [ask()]

    return wait_until(answer, "the cluster answers")[0]


def served(process):
    """A function that gives the text at a path of this process's --listen, with any status but 200 before it."""
    url = wait_until(lambda: re.search(r"http://[\d.:]+", process.err()), "it is serving")[0]

    def get(path):
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url + path) as response:
                return response.read().decode()
        except urllib.error.HTTPError as error:
            with error:
                return f"{error.code} {error.read().decode()}"

    return get


def warnings_of(estimate):
    return {warning["code"]: warning["message"] for warning in estimate["warnings"]}


def stop(process):
    process.send_signal(signal.SIGTERM)
    assert process.wait(120) == 0, process.err()


def kill(process):
    assert process.poll() is None, process.err()
    process.kill()
    process.wait()
