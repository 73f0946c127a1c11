"""What trackers take from Python, and that they lose nothing in silence."""

from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from sojourn import Links, Settings, SojournError, Tracker
from tests.python.support import MORNING, trips

STAMPS = pd.Series(MORNING + pd.to_timedelta([1, 4551], unit="ns"))
FORMS = {
    "pandas": STAMPS,
    "pandas on arrow": STAMPS.convert_dtypes(dtype_backend="pyarrow"),
    "polars": pl.from_pandas(STAMPS),
    "arrow": pa.chunked_array([pa.array(STAMPS)]),
    "local pandas": STAMPS.dt.tz_localize(None),
    "local polars": pl.from_pandas(STAMPS.dt.tz_localize(None)),
    "iso": ["2024-03-14T12:00:00.000000001Z", "2024-03-14T13:00:00.000004551+01:00"],
    "local iso": pl.Series(["2024-03-14 07:00:00.000000001", "2024-03-14 07:00:00.000004551"]),
}


def snapshot(time, kind, **columns):
    tracker = Tracker(Settings(timezone="America/Chicago"))
    tracker.update_many(time, kind, **columns)
    return tracker.to_bytes()


@pytest.mark.parametrize("time", FORMS.values(), ids=FORMS)
def test_any_column_of_dates_keeps_its_instants(time):
    assert snapshot(time, ["In", " OUT"]) == snapshot(list(STAMPS), ["arrival", "departure"])


@pytest.mark.parametrize(
    "interval",
    ["30s", timedelta(seconds=30), ["0.5m", 30], pl.Series([timedelta(seconds=30)] * 2), np.timedelta64(30, "s")],
    ids=range(5),
)
def test_an_interval_comes_in_any_form(interval):
    assert snapshot([0, 30], "entry", interval=interval) == snapshot([0, 30], "arrival", interval=30)


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (["2024-11-03 00:30", "2024-11-03 01:30"], "clocks of America/Chicago change: row 1"),
        (pd.to_datetime(["2024-03-10 01:30", "2024-03-10 02:30"]), "clocks of America/Chicago change: row 1"),
        (["2024-03-14 07:00", "14/03/2024"], "dates throughout.*row 1"),
        (pd.Series([MORNING, pd.NaT]), "row 1"),
        (np.array(["2024-03-14"] * 2, "datetime64[s]"), "no zone"),
    ],
    ids=range(5),
)
def test_an_unclear_date_is_refused(time, message):
    with pytest.raises(SojournError, match=message):
        snapshot(time, "in")


@pytest.mark.parametrize("calls", [1, 2, 50])
def test_all_arrivals_and_then_all_departures_give_no_figures(calls):
    entry, leave = trips(160_000)
    time, kind = np.r_[entry, np.sort(leave)], np.repeat(["in", "out"], 160_000)
    links = Links()
    for rows in np.array_split(np.arange(len(time)), calls):
        links.update_many(time[rows], kind[rows])
    [estimate] = links.estimates()
    assert (estimate.status, estimate.mean.value, estimate.curve) == ("unidentified", None, None)
    assert estimate.departures + estimate.dropped.late == 160_000
    assert "sojourn.estimate" in estimate.warnings[0].message


def test_so_do_one_ends_bins_and_then_the_others():
    tracker, edges = Tracker(), np.arange(0, 900_001, 10)
    for kind, times in zip(("in", "out"), trips(450_000), strict=True):
        tracker.update_many(edges[:-1], kind, np.histogram(times, edges)[0], interval=10)
    estimate = tracker.estimate()
    assert (estimate.status, estimate.warnings[0].code) == ("unidentified", "late_records")


def test_repeats_of_old_records_leave_the_figures_standing():
    time, kind = np.concatenate(trips()), np.repeat(["in", "out"], 2000)
    tracker, order = Tracker(), time.argsort()
    for rows in (order, order[:2000]):
        tracker.update_many(time[rows], kind[rows])
    assert (tracker.estimate().status, tracker.dropped.late) == ("ok", 2000)


def bins(link, lanes=1, first=0):
    """Two lanes with no detector's name contradict each other."""
    counts = np.random.default_rng(0).poisson(5, 2000 * lanes)
    time = np.repeat(30 * np.arange(first, first + 1000), 2 * lanes)
    return pd.DataFrame(
        {"time": time, "kind": ["in", "out"] * 1000 * lanes, "count": counts, "interval": 30, "link": link}
    )


def test_a_refused_link_costs_the_others_nothing():
    settings = Settings(method="fifo", every=10_000)
    links, clean = Links(settings), Links(settings)
    with pytest.raises(SojournError, match="link 'b' has different"):
        links.update_many(**pd.concat([bins("a"), bins("b", lanes=2), bins("c")]))
    due = links.update_many(**pd.concat([bins(link, first=1000) for link in "abc"]))
    expected = [
        each for first in (0, 1000) for each in clean.update_many(**pd.concat([bins(x, 1, first) for x in "ac"]))
    ]
    assert due == expected != []

    a, b, c = links.estimates()
    assert [a, c] == clean.estimates()
    assert (b.status, b.arrivals, b.dropped.invalid) == ("unidentified", 0, 4000 + 2000)
    assert [each.code for each in b.warnings] == ["link_refused"]
    with pytest.raises(SojournError, match="link 'b' has different"):
        links["b"].estimate()
    with pytest.raises(SojournError, match=r"del links\['b'\]"):
        links.to_bytes()
    del links["b"]
    assert links.to_bytes() == clean.to_bytes()


def test_a_refusal_that_shows_only_in_the_estimate_is_raised_once():
    links = Links(Settings(method="fifo"))
    links.update_many([0, 0, 0], "in", [1, 2, 3], interval=30, link=["a", "a", "b"])
    with pytest.raises(SojournError, match="link 'a' has different"):
        links.estimates()
    assert [(each.arrivals, each.dropped.invalid) for each in links.estimates()] == [(0, 2), (3, 0)]


def test_a_tracker_that_stopped_within_a_batch_gives_no_estimate_from_its_part():
    tracker = Tracker(Settings(rate="constant:1", window=10, period="mon"))
    with pytest.raises(SojournError, match="needs dates"):
        tracker.update_many(np.ones(20), "in", replication=range(20))
    with pytest.raises(SojournError, match="needs dates"):
        tracker.to_bytes()


def test_links_are_looked_up_by_name():
    links = Links()
    assert links
    links.update(MORNING, "In", link="west")
    links.update("2024-03-14T12:00:05Z", "Out", 3, link="east")
    assert (list(links), len(links), "east" in links, "north" in links) == (["east", "west"], 2, True, False)
    assert links["east"].estimate().departures == 3
    with pytest.raises(KeyError, match="the links are"):
        links["north"]
