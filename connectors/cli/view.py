"""`sojourn view`: the live page, JSON and metrics of all links, from the topic that the workers send estimates to."""

import argparse
from pathlib import Path

from connectors.cli import kafka_options
from connectors.cli.options import duration
from connectors.formats import link_file
from connectors.kafka.service import Service
from connectors.report.streams import note
from streaming.routes.network import Routes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = kafka_options.add_cluster_arguments(
        parser, "the topic of estimates: the workers' --output-topic"
    ).add_argument
    add("--since", type=duration, metavar="D", help="begin with the messages of the last D (default: all of them)")

    add = parser.add_argument_group("view").add_argument
    add("--listen", default="9100", metavar="[HOST:]PORT", help="where to serve (default: 9100, on loopback)")
    add("--timezone", metavar="NAME", help="for the times shown, such as America/Chicago (default: UTC)")
    add("--settings", type=Path, metavar="FILE", help="a settings file, for its routes and the lengths of their links")
    add("--stations", metavar="A,B,C", help="stations in the order of travel: makes the route A-C of A-B and B-C")
    summary = "call a link stale once it has had no estimate for D (default: 15m)"
    add("--stale-after", type=duration, default=Service.stale_after, metavar="D", help=summary)
    summary = "show at most this many links (default: %(default)s)"
    add("--max-links", type=kafka_options.positive, default=Service.max_links, metavar="N", help=summary)


def run(arguments: argparse.Namespace) -> int:
    from connectors.kafka.estimates_feed import EstimatesFeed
    from connectors.report.latest import LatestEstimates
    from connectors.report.live import LiveView

    setup = link_file.load(arguments.settings) if arguments.settings else link_file.LinkFile()
    if arguments.stations is not None:
        setup = setup.with_stations([name.strip() for name in arguments.stations.split(",")])
    timezone = arguments.timezone or setup.options.timezone
    routes = Routes(setup.network.routes, setup.network.lengths, timezone=timezone)
    cluster = kafka_options.connect(arguments, endless=True)
    with (
        LiveView(arguments.listen, timezone, subject="view") as view,
        kafka_options.stopping_on_signals(cluster),
        cluster,
    ):
        cluster.find_topic(arguments.topic)  # a name that cannot be one, or a topic that is barred, is refused now
        note(f"serving on {view.url}")
        latest = LatestEstimates(
            view, note, stale_after=arguments.stale_after, max_links=arguments.max_links, routes=routes
        )
        EstimatesFeed(cluster, arguments.topic, latest, view, arguments.since).run()
    return 0
