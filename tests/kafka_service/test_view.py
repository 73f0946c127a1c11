"""`sojourn view` on a real broker."""

import json
import re
import signal
import time
from http.client import HTTPConnection

import pytest
from playwright.sync_api import expect

from streaming.estimate import Interval
from tests.kafka_service.harness import EPOCH, OPTIONS, Stage, assert_same, kill, stop, wait_until
from tests.report.browser import chromium, require_chromium
from tests.report.support import message, rush_hour, uniform
from tests.routes.support import LINKS, drive, jam_everywhere, link_estimates

QUICK = "from connectors.kafka import estimates_feed; estimates_feed.CHECK_SECONDS = 0.2"


class View:
    def __init__(self, stage, *options, prelude=QUICK):
        self.process = stage.start("view", "--listen", 0, *options, prelude=prelude)
        self.address = wait_until(lambda: re.search(r"serving on http://(.+)/", self.process.err()), "it serves")[1]

    def ask(self, path):
        connection = HTTPConnection(self.address, timeout=30)
        connection.request("GET", path)
        with connection.getresponse() as response:
            return response.status, response.read().decode()

    def estimates(self):
        return json.loads(self.ask("/estimates")[1])

    def wait_for_health(self, status, words):
        wait_until(lambda: (found := self.ask("/healthz"))[0] == status and words in found[1], f"health says {words}")

    def wait_for_ends(self, **ends):
        wait_until(lambda: {each["link"]: each["end"] for each in self.estimates()} == ends, f"it shows {ends}")


def send(stage, *estimates, partition=0, topic=None):
    stage.send_raw([(each.link.encode(), message(each), partition) for each in estimates], topic)


def test_the_links_of_two_workers_are_all_shown_and_again_after_a_restart(stage, records, replayed):
    output = f"{stage.topic}-out"
    view = View(stage, "--topic", output)
    view.wait_for_health(503, f"no topic {output}")
    often = "from connectors.kafka import outlets; outlets.REFRESH_SECONDS = 0.2"
    workers = [stage.start_worker(*OPTIONS, "--output-topic", output, prelude=often) for _ in range(2)]
    stage.wait_for_members(2)
    stage.send(records)
    view.wait_for_ends(**{each["link"]: each["end"] for each in replayed})
    assert_same(view.estimates(), replayed)
    assert all(0 < len(set(re.findall(r'"link": "(.+?)"', worker.out()))) < 6 for worker in workers)
    kill(view.process)

    again = View(stage, "--topic", output)
    again.wait_for_health(200, "ok")
    assert_same(again.estimates(), replayed)
    assert again.ask("/metrics")[1].count("\nsojourn_travel_time_mean_seconds{") == 6
    stop(again.process)


def test_the_page_follows_a_jam_through_rubbish_repeats_and_a_released_worker(stage):
    require_chromium()
    morning = rush_hour("east", start=EPOCH)
    released = {
        name: value for name, value in uniform("old").to_dict().items() if name not in ("recent", "inside", "congested")
    }
    stage.send_raw([(b"east", b"rubbish", 0), (None, b"\xff", 1), (b"old", json.dumps(released).encode(), 2)])
    send(stage, *morning[:10])
    view = View(stage)
    view.wait_for_health(200, "ok")
    with chromium() as browser:
        page = browser.new_page()
        page.clock.install()
        page.goto(f"http://{view.address}/")
        assert page.locator("#overview .name").all_inner_texts() == ["east", "old"]
        assert page.locator("#link-1 .present b").all_inner_texts() == ["100 s", "50", "Flowing"]
        assert "80.0 s" in page.locator("#link-2 tr", has_text="median").inner_text()

        send(stage, *morning[10:25], *morning[5:12])  # the worker dies in the jam, and resumes from before it
        send(stage, uniform("old", end=3700.0), uniform("last"))
        view.wait_for_ends(east=morning[24].end, old=3700, last=3600)
        page.clock.fast_forward(31_000)
        expect(page.locator("#overview .title .jammed")).to_have_text("1 jammed", timeout=60_000)
        assert page.locator("#link-1 .present b").all_inner_texts() == ["500 s", "250", "Jam"]
        assert page.locator("#link-1 .wide path.jam").count() == 1
    metrics = view.ask("/metrics")[1]
    assert 'sojourn_congested{link="east"} 1.0' in metrics
    assert "sojourn_dead_letters_total 2.0" in metrics
    assert view.process.err().count("is not an estimate") == 1


def test_it_follows_a_topic_that_grows_and_one_that_is_made_again(stage):
    stage.producer.send(
        stage.topic, message(uniform("past")), partition=0, timestamp_ms=int(time.time() - 7200) * 1000
    ).get()
    send(stage, uniform("east"))
    view = View(stage, "--since", "1h")
    view.wait_for_ends(east=3600)
    stage.add_partition()
    send(stage, uniform("west"), partition=stage.partitions)
    view.wait_for_ends(east=3600, west=3600)
    stage.delete_topic(stage.topic)
    view.wait_for_health(503, "no topic")
    stage.create_topic(partitions=stage.partitions + 1)
    send(stage, uniform("east", end=3900.0))
    view.wait_for_ends(east=3900, west=3600)
    view.wait_for_health(200, "ok")


def test_it_is_not_healthy_while_the_broker_is_away_or_the_workers_are_silent(broker, tmp_path):
    with Stage(broker.bootstrap, tmp_path) as stage:
        stage.producer.send(
            stage.topic, message(uniform()), partition=0, timestamp_ms=int(time.time() - 1800) * 1000
        ).get()
        view = View(stage, prelude=f"{QUICK}; from connectors.report import live; live.PATIENCE = 2")
        view.wait_for_health(503, "no estimate has come for 3")
        assert [each["code"] for each in view.estimates()[0]["warnings"]] == ["stale"]
        broker.stop(signal.SIGKILL)
        try:
            view.wait_for_health(503, "has not heard from the broker")
            assert view.estimates()[0]["end"] == 3600
        finally:
            broker.start()
        send(stage, uniform(end=3900.0, recent=Interval(90, 80, 100)))
        view.wait_for_health(200, "ok")
        assert [(each["recent"]["value"], each["warnings"]) for each in view.estimates()] == [(90, [])]
        stop(view.process)


@pytest.mark.parametrize(
    ("words", "cause"), [(("--topic", "no such"), "cannot name a topic"), (("--listen", "x"), "PORT")]
)
def test_bad_usage_is_refused(stage, sojourn, words, cause):
    assert cause in sojourn("view", *stage.words, "--listen", 0, *words).refusal


def test_a_route_is_made_of_links_that_lie_in_different_partitions(stage):
    times = drive(jam_everywhere, hours=2)
    estimates = link_estimates(times)
    for partition, link in enumerate(LINKS):
        send(stage, *(each for each in estimates if each.link == link), partition=partition)
    view, end = View(stage, "--stations", "A,B,C,D"), estimates[-1].end
    view.wait_for_ends(**dict.fromkeys([*LINKS, "A-D"], end))
    (route,) = json.loads(view.ask("/estimates?link=A-D")[1])
    true = (times[-1] - times[0])[(end - 300 <= times[-1]) & (times[-1] < end)].mean()
    assert route["recent"]["value"] == pytest.approx(true, rel=0.04)
    assert 'sojourn_congested{link="A-D"} 1.0' in view.ask("/metrics")[1]
    assert "Delay over distance and time" in view.ask("/")[1]
