"""`relay` beside a bare poll loop, on a backlog of one record a message, keyed by detector.

Rates are per second of this process's CPU time, all threads included, and each is the median of three turns.
`relay` runs whole: it merges six partitions by time, and commits its transactions.
"""

import json
import tempfile
import time
import uuid
from collections.abc import Callable
from pathlib import Path

from kafka import KafkaConsumer

from benchmarks.performance.row import Row
from tests.kafka_service.broker import some_broker
from tests.kafka_service.harness import EPOCH, Stage, sojourn

DETECTORS, PARTITIONS, MESSAGES = 200, 6, 200_000
TURNS = 3


def _counts(detector: str, poll: int) -> bytes:
    return json.dumps({"time": EPOCH + 30 * poll, "interval": 30, "count": poll % 17, "speed": 20 + poll % 9}).encode()


def _counters(detector: str, poll: int) -> bytes:
    return f"net,host={detector},interface=eth0 packets_recv={100 * poll}i {EPOCH + 10 * poll}000000000".encode()


FEEDS = {"JSON counts": (_counts, ""), "Telegraf's line protocol": (_counters, "/eth0/net/packets_recv")}


def measure(scale: float = 1.0) -> list[Row]:
    polls, rows = max(round(MESSAGES * scale) // DETECTORS, 1), []
    with tempfile.TemporaryDirectory() as folder, some_broker() as bootstrap:
        for name, (message, suffix) in FEEDS.items():
            with Stage(bootstrap, Path(folder), PARTITIONS) as stage:
                _fill(stage, message, suffix, polls)
                turns = [[_rate(work, stage, polls * DETECTORS) for work in (_poll, _relay)] for _ in range(TURNS)]
            bare, relayed = (sorted(rates)[TURNS // 2] for rates in zip(*turns, strict=True))
            detail = f"{relayed:,.0f} and {bare:,.0f} messages per CPU second"
            work = f"`relay`, one record a message, {name}"
            rows.append(Row(work, "a bare kafka-python poll loop", relayed / bare, at_least=0.1, detail=detail))
    return rows


def _fill(stage: Stage, message: Callable[[str, int], bytes], suffix: str, polls: int) -> None:
    """Each link has two detectors of its own."""
    links = (
        f'[links.link-{number}]\narrivals = ["d{number}{suffix}"]\ndepartures = ["d{number + 1}{suffix}"]\n'
        for number in range(0, DETECTORS, 2)
    )
    (stage.folder / "links.toml").write_text("".join(links))
    names = [f"d{number}" for number in range(DETECTORS)]
    stage.send_raw((name.encode(), message(name, poll), None) for poll in range(polls) for name in names)


def _rate(work: Callable[[Stage, int], None], stage: Stage, messages: int) -> float:
    began = time.process_time()
    work(stage, messages)
    return messages / (time.process_time() - began)


def _poll(stage: Stage, messages: int) -> None:
    with KafkaConsumer(stage.topic, bootstrap_servers=stage.bootstrap, auto_offset_reset="earliest") as consumer:
        while messages:
            messages -= sum(map(len, consumer.poll(1000).values()))


def _relay(stage: Stage, messages: int) -> None:
    options = ("--settings", stage.folder / "links.toml", "--output-topic", uuid.uuid4().hex, "--until-idle", "0")
    if f"sent {messages:,} records" not in (said := sojourn("relay", *stage.words, *options).err):
        raise RuntimeError(f"the relay did not send {messages:,} records: {said}")
