"""The options that the Kafka commands share, and their connection."""

import argparse
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from connectors.cli.options import duration
from connectors.kafka.cluster import Cluster
from connectors.kafka.config import PREFIX, load_config
from connectors.report.streams import note
from streaming.errors import SojournError

PATIENCE_SECONDS = 120  # of a command that is meant to end, for a broker that has gone away


def positive(text: str) -> int:
    if not (text.isdecimal() and len(text) < 10 and int(text) > 0):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 to 999999999")
    return int(text)


class _Topics(argparse.Action):
    """`topic` is the last that was given, and `topics` has them all."""

    def __call__(self, parser: object, namespace: argparse.Namespace, value: object, option: object = None) -> None:
        namespace.topic, namespace.topics = value, [*namespace.topics, value]


def add_cluster_arguments(
    parser: argparse.ArgumentParser, topic: str, *, required: bool = True
) -> argparse._ArgumentGroup:
    parser.set_defaults(topics=[])
    group = parser.add_argument_group("Kafka")
    add = group.add_argument
    add("--bootstrap", required=True, metavar="HOST:PORT", help="a broker, or several with commas between them")
    add("--topic", action=_Topics, required=required, help=topic)
    add("--kafka-config", type=Path, metavar="FILE", help=f"TLS and SASL settings in TOML; or set {PREFIX}*")
    return group


def add_partitions_argument(group: argparse._ArgumentGroup) -> None:
    summary = "of the topic of records, if it has to be made: the most workers that can share it (default: 6)"
    group.add_argument("--partitions", type=positive, default=6, metavar="N", help=summary)


def add_service_arguments(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add("--until-idle", type=duration, metavar="D", help="stop once caught up and nothing has come for D")
    add("--dead-letter-topic", metavar="TOPIC", help="for what cannot be read (default: TOPIC.dead-letters)")
    add("--accept-loss", action="store_true", help="go on where retention has removed records that were never read")


def dead_letter_topic(arguments: argparse.Namespace, topic: str | None = None) -> str:
    """For one input, by default --topic. It also refuses a command that would read what it writes."""
    topic = topic or arguments.topic
    name = arguments.dead_letter_topic or f"{topic}.dead-letters"
    if len({topic, arguments.output_topic, name}) < 3:
        raise SojournError("--topic, --output-topic and --dead-letter-topic must be three different topics")
    return str(name)


def connect(arguments: argparse.Namespace, *, endless: bool = False) -> Cluster:
    config = load_config(arguments.kafka_config, os.environ)
    return Cluster(arguments.bootstrap, config, note, None if endless else PATIENCE_SECONDS)


@contextmanager
def stopping_on_signals(cluster: Cluster) -> Iterator[None]:
    """SIGTERM or Ctrl-C asks the work to end in good order. A second Ctrl-C interrupts it."""

    def stop(*_: object) -> None:
        cluster.stop()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    before = {number: signal.signal(number, stop) for number in (signal.SIGTERM, signal.SIGINT)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
