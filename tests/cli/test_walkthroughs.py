"""Runs the walk-throughs' commands as they stand in the manual, and checks what the text says of them."""

import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest


@pytest.fixture
def walk(tmp_path, pytestconfig):
    root = pytestconfig.rootpath
    (tmp_path / "replay_data").symlink_to(root / "replay_data")

    def run(name, replacements=()):
        script = "".join(re.findall(r"^```sh\n(.*?)^```", (root / "docs" / name).read_text("utf-8"), re.M | re.S))
        for written, used in replacements:
            script = re.sub(rf"\b{written}\b", used, script)
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        shell = subprocess.Popen(
            ["bash", "-euo", "pipefail", "-c", script],
            cwd=tmp_path,
            env=os.environ | {"PATH": path},
            stdout=subprocess.PIPE,
            encoding="utf-8",
            start_new_session=True,
        )
        try:
            printed = shell.communicate(timeout=300)[0]
        finally:
            with suppress(ProcessLookupError):  # a failed script leaves its worker behind
                os.killpg(shell.pid, signal.SIGKILL)
        assert shell.returncode == 0
        return printed

    return run


def medians(printed, unit):
    return [float(value) for value in re.findall(rf"^  median +([\d.]+) {unit}", printed, re.M)]


def test_a_road_feed_on_kafka(walk, bootstrap):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    own = [(name, f"{name}-{os.getpid()}") for name in ("loops", "travel-times", "topic estimates")]
    printed = walk("walk-kafka.md", [("9100", str(port)), ("127.0.0.1:9092", bootstrap), *own])
    assert "freeway  ok" in printed
    assert medians(printed, "s") == [pytest.approx(83, rel=0.1)]
    assert '[{"schema": 1, "link": "freeway"' in printed
    assert 'sojourn_status{link="freeway",status="ok"}' in printed


def test_router_captures(walk, tmp_path):
    printed = walk("walk-captures.md")
    assert medians(printed, "ms") == pytest.approx([2.7, 2.7], abs=0.05)
    assert "within 10 ms" in printed
    assert "12,000 known trips" in (tmp_path / "router.html").read_text("utf-8")


def test_a_historical_log(walk, tmp_path):
    printed = walk("walk-log.md")
    whole, _, _, resumed = printed.split("signal  ok  spectral\n")[1:]
    assert resumed.startswith("1,622 arrivals")
    assert medians(resumed, "s") == medians(whole, "s") != []
    assert len((tmp_path / "series.csv").read_text("utf-8").splitlines()) == 1 + 4
    assert "The estimate over time" in (tmp_path / "signal.html").read_text("utf-8")


def test_a_corridor(walk, tmp_path):
    printed = walk("walk-corridor.md")
    assert printed.count("A-E  ok  route") == 1
    seconds = medians(printed, "s") + [60 * minutes for minutes in medians(printed, "min")]
    assert seconds == [pytest.approx(505, rel=0.1)]  # as the simulation's vehicles took
    report = (tmp_path / "corridor.html").read_text("utf-8")
    assert "distance (km)" in report
    assert re.search(r'class="bottlenecks">.*?<td>1<th.*?>([A-E-]+)</span>', report, re.S)[1] == "D-E"
    assert "delay_hours" in (tmp_path / "corridor.csv").read_text("utf-8").partition("\n")[0]
