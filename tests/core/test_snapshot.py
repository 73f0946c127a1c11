"""Snapshots, with the real methods."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streaming import Links, Settings, SojournError, Tracker
from tests.core.support import EPOCH, binned, codes, rows, single_events, trips
from tests.core.write_fixtures import FOLDER, MEDIAN, SETTINGS, halves, log_for

methods = pytest.mark.parametrize("method", SETTINGS)


def fed(log, chosen):
    tracker = Tracker(chosen)
    tracker.update_many(**log)
    return tracker


@methods
def test_a_log_split_anywhere_and_resumed_equals_one_pass(method, small_buffers):
    log, chosen = log_for(method, size=0.1), SETTINGS[method]
    expected = fed(log, chosen).estimate().to_row()

    @settings(derandomize=True, deadline=None, max_examples=6)
    @given(st.integers(0, len(log["time"])))
    def check(split):
        tracker = Tracker.from_bytes(fed(rows(log, slice(split)), chosen).to_bytes(), chosen)
        tracker.update_many(**rows(log, slice(split, None)))
        assert tracker.estimate().to_row() == expected

    check()


@methods
@pytest.mark.parametrize("number", [1, 2])
def test_snapshots_of_every_format_still_load(method, number):
    log = log_for(method)
    links = Links.from_bytes((FOLDER / f"format-{number}-{method}.snapshot").read_bytes(), SETTINGS[method])
    links.update_many(**halves(log)[1])
    (estimate,) = links.estimates()
    count = log.get("count", np.ones(len(log["time"])))
    assert [estimate.arrivals, estimate.departures] == [count[log["kind"] == k].sum() for k in ("arrival", "departure")]
    assert estimate.quantiles[1].value == pytest.approx(MEDIAN, rel=0.1)


def extreme_logs():
    entry, leave = (times + EPOCH for times in trips(47 * 3600, rate=1))
    yield "one end silent for 44 hours", single_events(entry, leave[: 3 * 3600])
    yield "a million packets a second", single_events(*trips(0.2, rate=1e6, median=5e-5))
    random = np.random.default_rng(0)
    time = EPOCH + random.uniform(9, 11, 49_000).cumsum()
    yield "counters of one end", {"time": time, "kind": "arrival", "total": random.integers(1e11, size=49_000).cumsum()}


@pytest.mark.parametrize("method", ["spectral", "fifo"])
@pytest.mark.parametrize("case", list(extreme_logs()), ids=lambda case: case[0])
def test_a_snapshot_stays_well_under_a_megabyte(method, case):
    assert len(fed(case[1], Settings(method=method)).to_bytes()) < 800_000


def test_the_estimate_recovers_after_an_outage():
    entry, leave = trips(52 * 3600)
    log = single_events(entry, leave[(leave < 3600) | (leave > 45 * 3600)])
    estimate = fed(log, Settings(max_delay=120)).estimate()
    assert "outage" in codes(estimate)
    assert estimate.quantiles[1].value == pytest.approx(MEDIAN, rel=0.03)


@pytest.mark.usefixtures("recorder")
class TestRefusals:
    @pytest.fixture
    def data(self):
        return fed(binned(*trips(300)), Settings(max_delay=120)).to_bytes()

    def test_any_altered_or_missing_byte(self, data):
        for place in range(len(data)):
            for damaged in (data[:place], data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]):
                with pytest.raises(SojournError, match=r"damaged|newer"):
                    Tracker.from_bytes(damaged, Settings(max_delay=120))

    def test_a_newer_format(self, data):
        with pytest.raises(SojournError, match=r"format 3, newer .* upgrade"):
            Tracker.from_bytes(data[:8] + b"\3\0" + data[10:], Settings(max_delay=120))

    def test_the_other_kind(self, data):
        with pytest.raises(SojournError, match="holds one link, not a set of links"):
            Links.from_bytes(data, Settings(max_delay=120))

    def test_other_settings(self, data):
        with pytest.raises(SojournError, match=r"--max-delay was 120.0 and is now not given; --grace was not given"):
            Tracker.from_bytes(data, Settings(grace=5))

    def test_but_not_other_ways_to_present(self, data):
        chosen = Settings(method="spectral", max_delay=120, quantiles=(0.3,), at=(9,), length=900, every=600)
        tracker = Tracker.from_bytes(data, chosen)
        assert [each.end for each in tracker.update_many([700, 700], ["arrival", "departure"])] == [600]

    def test_another_links_settings_too(self):
        links = Links(overrides={"west": Settings(grace=5)})
        links.update_many([1, 2], "arrival", link=["east", "west"])
        links.sources.append("monday")
        assert Links.from_bytes(links.to_bytes(), overrides={"west": Settings(grace=5)}).sources == ["monday"]
        with pytest.raises(SojournError, match="link 'west' was made with other settings"):
            Links.from_bytes(links.to_bytes())
