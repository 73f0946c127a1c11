"""`sojourn consume`: estimate live from a Kafka topic."""

import argparse
import re
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from connectors.cli import kafka_options
from connectors.cli.options import (
    add_estimation_arguments,
    add_output_arguments,
    duration,
    outputs_from,
    settings_from,
)
from connectors.formats import link_file
from connectors.kafka.service import Service
from connectors.report.streams import note
from streaming.errors import SojournError
from streaming.method import build_method


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = kafka_options.add_cluster_arguments(parser, "the topic of event records, keyed by link")
    add = group.add_argument
    add("--group", help="save state, and share the work, under this name (default: read it all alone, save nothing)")
    add("--output-topic", metavar="TOPIC", help="send the estimates here too, keyed by link")
    kafka_options.add_service_arguments(group)

    add = parser.add_argument_group("service").add_argument
    add("--settings", type=Path, metavar="FILE", help="a TOML file of links, for their own options")
    add("--listen", metavar="[HOST:]PORT", help="serve a live page, JSON, a health check and metrics (on loopback)")
    for flag, summary in (
        ("snapshot-every", "save the links that changed this often (default: 60s)"),
        ("stale-after", "call a link stale once it has been silent for D (default: 15m)"),
    ):
        add(f"--{flag}", type=duration, default=getattr(Service, flag.replace("-", "_")), metavar="D", help=summary)
    summary = "set new links aside once a worker has this many (default: %(default)s)"
    add("--max-links", type=kafka_options.positive, default=Service.max_links, metavar="N", help=summary)
    add("--skip-link", action="append", default=[], metavar="LINK", help="set this link's messages aside; repeatable")
    summary = "tell the group's workers to start this link afresh, and exit; repeatable"
    add("--restart-link", action="append", default=[], metavar="LINK", help=summary)
    add_estimation_arguments(parser)
    add_output_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from connectors.kafka.worker import Worker, ask_restart

    service = _service(arguments)
    if arguments.restart_link:
        with kafka_options.connect(arguments) as cluster:
            ask_restart(cluster, service, arguments.restart_link)
        note(f"the workers of {service.group} will start {', '.join(map(repr, arguments.restart_link))} afresh")
        return 0
    with ExitStack() as stack:
        outputs = stack.enter_context(outputs_from(arguments))
        outputs.every = lambda link: service.overrides.get(link, service.settings).every
        view = None
        if arguments.listen is not None:
            from connectors.kafka.monitoring import WorkerView

            view = stack.enter_context(WorkerView(arguments.listen, service.settings.timezone))
            note(f"serving on {view.url}")
        cluster = kafka_options.connect(arguments, endless=service.until_idle is None)
        stack.enter_context(kafka_options.stopping_on_signals(cluster))
        worker = Worker(stack.enter_context(cluster), service, outputs, view)
        worker.run()
        # A service that is told to stop should not first spend minutes on estimates that nobody asked for.
        if service.until_idle is not None or arguments.report or arguments.output:
            worker.finish()
    return 0


def _service(arguments: argparse.Namespace) -> Service:
    if arguments.group is not None and not re.fullmatch(r"[A-Za-z0-9._-]+", arguments.group):
        raise SojournError("--group becomes part of a topic's name: use letters, digits, '.', '_' and '-'")
    if arguments.restart_link and arguments.group is None:
        raise SojournError("--restart-link needs the --group whose link it is")
    if "," in arguments.topic or len(set(arguments.topics)) > 1:
        raise SojournError("consume reads one topic: merge several into one with `sojourn relay --topic A --topic B`")
    setup = link_file.load(arguments.settings) if arguments.settings else link_file.LinkFile()
    settings = settings_from(arguments)
    settings = replace(settings, timezone=settings.timezone or setup.options.timezone)
    overrides = setup.overrides(settings)
    for each in {settings, *overrides.values()}:
        build_method(each)  # refuse now what would otherwise stop the worker at some link's first record
    return Service(
        topic=arguments.topic,
        dead_letter_topic=kafka_options.dead_letter_topic(arguments),
        settings=settings,
        overrides=overrides,
        group=arguments.group,
        output_topic=arguments.output_topic,
        until_idle=arguments.until_idle,
        snapshot_every=arguments.snapshot_every,
        stale_after=arguments.stale_after,
        max_links=arguments.max_links,
        skipped_links=frozenset(arguments.skip_link),
        accept_loss=arguments.accept_loss,
    )
