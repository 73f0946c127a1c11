import csv
import gzip
import re
import runpy
import shlex
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from connectors.cli.main import main
from tests.formats.field_files import read

FOLDER = Path(__file__).parent.parent / "replay_data"
README = (FOLDER / "README.md").read_text(encoding="utf-8")
COMMANDS = re.findall(r"^sojourn (.+)", README, re.MULTILINE)


def rows(name):
    with gzip.open(FOLDER / f"{name}.csv.gz", "rt") as file:
        return list(csv.DictReader(file))


def test_the_folder_is_under_two_megabytes():
    files = [path for path in FOLDER.rglob("*") if path.is_file() and "__pycache__" not in path.parts]
    assert sum(path.stat().st_size for path in files) < 2_000_000


def test_each_file_has_a_command_to_try():
    assert set(re.findall(r"replay_data/(\S+)", " ".join(COMMANDS))) == {path.name for path in FOLDER.glob("*.gz")}


@pytest.mark.parametrize("command", COMMANDS)
def test_the_command_runs(command, monkeypatch, capsys):
    monkeypatch.chdir(FOLDER.parent)
    assert main(shlex.split(command)) == 0
    assert re.search(r"\b(ok|mean.only|unidentified)\b", capsys.readouterr().out)


@pytest.mark.parametrize("name", ["freeway", "flights", "router"])
def test_a_log_holds_the_events_of_its_trips(name):
    ends = (("entry", "arrival"), ("exit", "departure"))
    expected = Counter((trip[column], kind) for trip in rows(f"{name}_trips") for column, kind in ends)
    assert Counter((row["time"], row["kind"]) for row in rows(name)) == expected


@pytest.mark.parametrize(("side", "column"), [("in", "entry"), ("out", "exit")])
def test_the_captures_that_tcpdump_wrote_hold_the_routers_trips(side, column):
    packets = read((FOLDER / f"router_{side}.pcap.gz").read_bytes()).rows
    assert [packet.time for packet in packets] == [int(trip[column].replace(".", "")) for trip in rows("router_trips")]


@pytest.mark.parametrize(("column", "kind", "ramp"), [("entry", "arrival", 0.06), ("exit", "departure", 0.08)])
def test_the_rush_hour_has_missed_counts_and_ramps(column, kind, ramp):
    passed = Counter(trip[column] for trip in rows("rush_hour_trips"))
    counted = Counter(row["time"] for row in rows("rush_hour") if row["kind"] == kind)
    assert 0.01 < (passed - counted).total() / passed.total() < 0.03
    assert (counted - passed).total() / counted.total() == pytest.approx(ramp, abs=0.015)


def test_the_rush_hour_has_a_jam_between_long_stretches_of_free_flow():
    entry, leave = np.array([(trip["entry"], trip["exit"]) for trip in rows("rush_hour_trips")], float).T
    slow = leave - entry > 180
    assert min(entry[slow].min() - entry.min(), leave.max() - leave[slow].max()) > 3600
    assert np.ptp(leave[slow]) > 3000
    assert {row["kind"] for row in rows("rush_hour") if int(row["speed"]) < 8} == {"arrival", "departure"}


def test_the_motorway_s_queue_obeys_newell_s_relation_and_spills_back():
    model = runpy.run_path(FOLDER / "scripts/motorway.py")
    road = model["Road"](stations=(500, 1500, 2500), bottleneck=(2600, 3200))
    passages = model["simulate"](road, lambda time: 3500.0 + 0 * time, 1800, np.random.default_rng(0))
    time, speed = passages.time, passages.speed
    reached = [time[speed[:, station] < 10, station].min() for station in range(3)]
    assert reached[2] < reached[1] < reached[0]
    # In a queue a lane passes one vehicle in each time gap plus the time to drive its own room.
    queued = time[:, 2] > 900
    headway = 1.35 + 7.9 / np.median(speed[queued, 2])
    assert queued.sum() / 900 == pytest.approx(2 / headway, rel=0.05)
