"""Routes from logs, through the whole command."""

import csv

import numpy as np
import pytest

from connectors import pace
from tests.report.support import FIFO, write_csv

STATIONS = ("--stations", "r1,r2,r3")


def chain(count=6000):
    """The times at which packets pass three routers, with a queue between each two."""
    random = np.random.default_rng(4)
    times = [random.exponential(0.01, count).cumsum()]
    for service in (0.006, 0.007):
        served = random.exponential(service, count)
        done = served.cumsum()
        times.append(0.02 + done + np.maximum.accumulate(times[-1] - (done - served)))
    return np.array(times).round(6)


TIMES = chain()
ROWS = sorted((time, f"r{number}") for number, times in enumerate(TIMES.tolist(), 1) for time in times)


@pytest.fixture
def replay(sojourn, tmp_path):
    def run(*options, rows=ROWS):
        log = write_csv(tmp_path / "log.csv", rows, ("time", "router"))
        return sojourn("replay", log, *FIFO[:3], "--json", *options)

    return run


def test_a_chain_of_routers_is_a_route_without_every(replay, monkeypatch):
    monkeypatch.setattr(pace, "_ESTIMATES", 12)
    estimates = replay(*STATIONS).estimates
    assert [each["link"] for each in estimates] == ["r1-r2", "r2-r3", "r1-r3"]
    true = np.quantile(TIMES[-1] - TIMES[0], [0.1, 0.5, 0.9])
    assert [each["value"] for each in estimates[-1]["quantiles"]] == pytest.approx(true, rel=0.12)
    assert all(each["low"] < time < each["high"] for each, time in zip(estimates[-1]["quantiles"], true, strict=True))


def test_logs_added_one_at_a_time_give_the_route_of_the_whole(replay, tmp_path):
    options = (*STATIONS, "--every", "15", "--half-life", "30")
    whole = replay(*options).estimates[-1]
    replay(*options, "--state", tmp_path / "state", rows=ROWS[:9000])
    assert replay(*options, "--state", tmp_path / "state", rows=ROWS[9000:]).estimates[-1] == whole


def test_the_measures_are_in_the_output_file_and_length_and_free_flow_are_the_route_s(replay, tmp_path):
    options = ("--every", "20", "--length", "100km", "--free-flow", "40ms", "--output", tmp_path / "out.csv")
    *_, link, route = replay(*STATIONS, *options).estimates
    mean = (TIMES[-1] - TIMES[0]).mean()
    assert (link["speed"], route["speed"]["mean"]["value"]) == (None, pytest.approx(1e5 / mean, rel=0.02))
    with (tmp_path / "out.csv").open() as file:
        *_, link, route = csv.DictReader(file)
    assert float(route["travel_time_index"]) == pytest.approx(mean / 0.04, rel=0.02)
    assert 0 < float(link["delay_hours"]) < float(route["delay_hours"])


def test_the_length_is_the_route_s_even_where_its_links_have_their_own(replay, tmp_path):
    (tmp_path / "links.toml").write_text("[links]\nr1-r2.length = 10\nr2-r3.length = 30\n")
    options = (*STATIONS, "--every", "100", "--settings", tmp_path / "links.toml")
    for length, more in ((40, ()), (50, ("--length", "50m"))):
        route = replay(*options, *more, rows=ROWS[:3000]).estimates[-1]
        assert route["speed"]["mean"]["value"] * route["mean"]["value"] == pytest.approx(length)


def test_a_station_that_is_not_in_the_log_leaves_the_route_without_figures(replay):
    route = replay("--stations", "r1,r2,r8,r9", "--every", "20").estimates[-1]
    assert (route["link"], route["mean"]["value"], route["recent"]["value"]) == ("r1-r9", None, None)
    assert route["links_without_recent"] == ["r2-r8", "r8-r9"]
