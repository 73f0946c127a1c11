import json
import math
import socket
from http.client import HTTPConnection
from urllib.parse import quote, urlsplit

import pytest
from prometheus_client.parser import text_string_to_metric_families

from connectors.report import live
from connectors.report.live import LiveView
from streaming.errors import SojournError
from streaming.estimate import Dropped, Notice
from streaming.settings import Settings
from streaming.tracker import Tracker
from tests.report.support import AWKWARD_NAMES, declined, open_ended, rush_hour, uniform


@pytest.fixture
def view():
    with LiveView("0") as running:
        yield running


@pytest.fixture
def tracker():
    return Tracker(Settings(method="fifo"))


def ask(view, path, method="GET", **headers):
    connection = HTTPConnection(urlsplit(view.url).netloc, timeout=30)
    connection.request(method, path, headers=headers)
    with connection.getresponse() as response:
        return response.status, response.read().decode()


def samples(view):
    families = text_string_to_metric_families(ask(view, "/metrics")[1])
    return {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}


def test_json_holds_the_latest_estimate_of_each_link_that_is_still_here(view, tracker):
    for estimate in (declined("west"), uniform("west"), declined("a&b"), uniform("gone")):
        view.show(estimate, tracker)
    view.forget(["gone", "never seen"])
    shown = json.loads(ask(view, "/estimates")[1])
    assert [(each["link"], each["mean"]["value"]) for each in shown] == [("a&b", None), ("west", 80)]
    assert json.loads(ask(view, f"/estimates?link={quote('a&b')}")[1]) == shown[:1]
    assert ask(view, "/estimates?link=gone") == (404, "[]")


def test_health_follows_the_beats(view, monkeypatch):
    assert ask(view, "/healthz") == (503, "the worker has not reached the broker yet\n")
    view.beat({}, 0)
    assert ask(view, "/healthz") == (200, "ok\n")
    monkeypatch.setattr(live, "PATIENCE", -1)
    assert ask(view, "/healthz")[0] == 503
    assert samples(view)["sojourn_healthy",] == 0


def test_metrics_give_what_is_known_and_nothing_for_what_is_not(view, tracker):
    view.show(uniform(dropped=Dropped(late=7), warnings=(Notice("stale", ""),)), tracker)
    view.show(declined("west"), tracker)
    view.beat({3: 250}, 2)
    found = samples(view)
    expected = {
        ("sojourn_travel_time_quantile_seconds", "east", "0.9"): 96,
        ("sojourn_travel_time_quantile_low_seconds", "east", "0.5"): 76,
        ("sojourn_travel_time_mean_high_seconds", "east"): 84,
        ("sojourn_status", "east", "ok"): 1,
        ("sojourn_status", "west", "ok"): 0,
        ("sojourn_status", "west", "unidentified"): 1,
        ("sojourn_warning", "stale", "east"): 1,
        ("sojourn_arrivals_total", "west"): 1200,
        ("sojourn_dropped_records_total", "east", "late"): 7,
        ("sojourn_consumer_lag_records", "3"): 250,
        ("sojourn_dead_letters_total",): 2,
        ("sojourn_healthy",): 1,
    }
    assert {key: found.get(key) for key in expected} == expected
    assert not [key for key in found if "west" in key and "travel_time" in key[0]]


def test_a_name_stays_one_label_value(view, tracker):
    names = {*AWKWARD_NAMES, 'a"} 1\nsojourn_healthy 1'}
    for name in names:
        view.show(uniform(name), tracker)
    assert {key[1] for key in samples(view) if key[0] == "sojourn_arrivals_total"} == names


def test_the_view_is_read_only_and_local(view):
    assert view.url.startswith("http://127.0.0.1:")
    assert [ask(view, "/estimates", method)[0] for method in ("POST", "PUT", "PATCH", "DELETE")] == [405] * 4
    assert ask(view, "/estimates", "HEAD") == (200, "")
    assert ask(view, "/templates/page.html")[0] == 404
    assert ask(view, "/", Host="localhost:1234")[0] == 200
    assert ask(view, "/", Host="elsewhere.invalid")[0] == 403


def test_a_silent_client_holds_nobody_up(view):
    with socket.create_connection(("127.0.0.1", urlsplit(view.url).port)):
        assert ask(view, "/estimates") == (200, "[]")


def test_a_port_that_is_taken_or_misspelt_is_refused(view):
    for listen, cause in ((urlsplit(view.url).netloc, "cannot listen on 127.0.0.1"), ("99999", "PORT"), ("", "PORT")):
        with pytest.raises(SojournError, match=cause), LiveView(listen):
            pass


def test_metrics_have_the_jam_and_an_infinite_high_for_at_least(view):
    for estimate in (rush_hour(base=declined)[24], rush_hour("north")[0], open_ended("west")):
        view.show(estimate)
    found = samples(view)
    expected = {
        ("sojourn_travel_time_recent_seconds", "east"): 500,
        ("sojourn_travel_time_recent_low_seconds", "east"): 450,
        ("sojourn_inside_high", "east"): 275,
        ("sojourn_congested", "east"): 1,
        ("sojourn_congested", "north"): 0,
        ("sojourn_congested", "west"): None,
        ("sojourn_travel_time_recent_high_seconds", "west"): None,
        ("sojourn_travel_time_mean_high_seconds", "west"): math.inf,
        ("sojourn_travel_time_quantile_low_seconds", "west", "0.9"): 100,
        ("sojourn_travel_time_quantile_high_seconds", "west", "0.9"): math.inf,
    }
    assert {key: found.get(key) for key in expected} == expected
