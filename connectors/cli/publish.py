"""`sojourn publish`: send logs to a Kafka topic, as event records keyed by link."""

import argparse

from connectors.cli import kafka_options
from connectors.cli.inputs import add_input_arguments, open_input
from connectors.cli.options import number
from connectors.kafka.encoding import RECORDS_PER_MESSAGE
from connectors.kafka.publisher import paced, publish
from connectors.kafka.sender import Sender
from connectors.report.streams import note
from streaming.errors import SojournError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = kafka_options.add_cluster_arguments(parser, "where to send the records; it is made if it is missing")
    kafka_options.add_partitions_argument(group)
    add = group.add_argument
    summary = "of the topic, if it has to be made (default: the cluster's)"
    add("--replication-factor", type=kafka_options.positive, metavar="N", help=summary)
    add("--speed", type=number, metavar="TIMES_REAL_TIME", help="send each record when it is due (default: at once)")
    summary = "the most records of one link in a message (default: %(default)s)"
    add("--per-message", type=kafka_options.positive, default=RECORDS_PER_MESSAGE, metavar="N", help=summary)
    add_input_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.speed is not None and arguments.speed <= 0:
        raise SojournError("--speed must be above 0")
    with open_input(arguments) as log, kafka_options.connect(arguments) as cluster:
        cluster.ensure_topic(arguments.topic, arguments.partitions, copies=arguments.replication_factor)
        cluster.refuse_compaction(arguments.topic)
        batches = paced(log.batches(), arguments.speed) if arguments.speed else log.batches()
        records = publish(Sender(cluster), arguments.topic, batches, arguments.per_message)
        for notice in log.notices:
            note(notice.message)
    note(f"sent {records:,} records to {arguments.topic}")
    return 0
