"""A rush hour through Kafka, with workers killed while the queue stands."""

import gzip
import json
from datetime import UTC, datetime
from pathlib import Path

import pytest

from tests.kafka_service.harness import assert_same, kill, sojourn, wait_until

LOG = Path(__file__).parents[2] / "replay_data" / "rush_hour.csv.gz"
OPTIONS = ("--every", "10m", "--length", "3km")


def rush_hour():
    """Times and lines of two links with the same traffic. Only one has speeds."""
    header, *lines = gzip.decompress(LOG.read_bytes()).decode().splitlines()
    assert header == "time,kind,link,speed"
    for time, kind, _, speed in (line.split(",") for line in lines):
        yield float(time), f"{time},{kind},with-speeds,{speed}"
        yield float(time), f"{time},{kind},counts-only,"


def by_place(estimates):
    series = {}
    for estimate in estimates:
        assert_same(estimate, series.setdefault((estimate["link"], estimate["end"]), estimate))
    return series


@pytest.mark.cluster
def test_a_kill_in_the_middle_of_a_jam_changes_no_estimate(stage):
    rows, output = list(rush_hour()), f"{stage.topic}-estimates"
    eight = datetime.fromtimestamp(rows[0][0], UTC).replace(hour=8, minute=0, second=0, microsecond=0).timestamp()

    def log(since, until):
        path = stage.folder / "log.csv"
        lines = (line for time, line in rows if eight + 60 * since <= time < eight + 60 * until)
        path.write_text("\n".join(["time,kind,link,speed", *lines, ""]))
        return path

    def publish(since, until):
        assert sojourn("publish", log(since, until), *stage.words, "--per-message", "100").status == 0

    def sent():
        return by_place(json.loads(message.value) for message in stage.read(output))

    # The first worker saves the links in the jam. The second goes on for 20 minutes, and saves nothing.
    worker = stage.start_worker(*OPTIONS, "--output-topic", output)
    publish(-600, -15)
    stage.wait_for_offsets(len(stage.read(stage.topic)))
    kill(worker)
    worker = stage.start_worker(*OPTIONS, "--output-topic", output, "--snapshot-every", "1h")
    publish(-15, 5)
    wait_until(lambda: {("with-speeds", eight), ("counts-only", eight)} <= sent().keys(), "it is eight o'clock")
    kill(worker)
    publish(5, 600)
    stage.estimates_from_state(*OPTIONS, "--output-topic", output)

    replayed = by_place(sojourn("replay", log(-600, 600), "--json", *OPTIONS).estimates)
    assert_same(sent(), replayed)
    for link in ("with-speeds", "counts-only"):
        assert replayed[link, eight]["congested"]
        assert replayed[link, eight]["recent"]["value"] > 240  # trips take under 2 minutes without the queue
    assert replayed["with-speeds", eight]["recent"] != replayed["counts-only", eight]["recent"]
