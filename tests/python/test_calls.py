"""`sojourn.estimate` and `sojourn.replay`, against known trips and against the command."""

import json
from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from connectors.notebook.keywords import Keywords, as_arguments
from sojourn import Settings, SojournError, Tracker, estimate, replay, simulate
from tests.python.support import MEDIAN, MORNING, dated, frame_of, trips

ENTRY, LEAVE = trips()
FRAME = frame_of(ENTRY, LEAVE)


@pytest.fixture(scope="module")
def expected():
    found = replay(FRAME, max_delay=120)["default"]
    assert (found.status, found.arrivals, found.departures) == ("ok", 2000, 2000)
    assert found.quantiles[1].value == pytest.approx(MEDIAN, rel=0.03)
    assert found.start == pytest.approx(MORNING.timestamp() + ENTRY[0], abs=1e-6)
    return found


def test_two_long_arrays_lose_no_record():
    entry, leave = trips(160_000)
    found = estimate(entry, leave)
    assert (found.status, found.arrivals, found.departures, found.dropped.late) == ("ok", 160_000, 160_000, 0)
    assert found.mean.value == pytest.approx((leave - entry).mean(), rel=0.02)


COLUMNS = {
    "pandas": lambda times: times,
    "index": pd.DatetimeIndex,
    "shuffled": lambda times: times.sample(frac=1, random_state=0),
    "polars": pl.from_pandas,
    "arrow": pa.array,
    "datetimes": lambda times: (each.to_pydatetime() for each in times),
    "iso": lambda times: [each.isoformat() for each in times],
    "local text": lambda times: times.dt.strftime("%Y-%m-%d %H:%M:%S.%f").to_numpy(),
    "local datetime64": lambda times: times.dt.tz_localize(None).to_numpy(),
    "epoch milliseconds": lambda times: times.dt.as_unit("ms").astype("int64").tolist(),
}


@pytest.mark.parametrize("form", COLUMNS.values(), ids=COLUMNS)
def test_times_come_in_any_form(form, expected):
    found = estimate(form(dated(ENTRY)), form(dated(LEAVE)), max_delay="2m", timezone=ZoneInfo("America/Chicago"))
    assert found == expected


def test_bare_numbers_are_seconds_even_where_they_look_like_a_spreadsheets_days():
    assert estimate(45_000 + ENTRY / 1e4, 45_000 + LEAVE / 1e4).mean.value == pytest.approx(MEDIAN / 1e4, rel=0.05)
    assert estimate(ENTRY * 1e3, LEAVE * 1e3, time_unit="ms").mean.value == pytest.approx(MEDIAN, rel=0.05)


def test_series_of_counts_by_time():
    ends = (pd.Series(1, dated(times)).resample("10s").sum() for times in (ENTRY, LEAVE))
    found = estimate(*ends, interval=timedelta(seconds=10), max_delay="2m")
    assert (found.arrivals, found.mean.value) == (2000, pytest.approx(MEDIAN, rel=0.05))


@pytest.mark.filterwarnings("error")
def test_an_array_for_each_replication_with_empty_runs():
    queue = simulate("constant:0.5", "exponential:1", 6, replications=200)
    entry, leave = (
        [times[(queue.run == run) & (times < 6)] for run in range(200)] for times in (queue.entry, queue.exit)
    )
    assert min(map(len, entry)) == 0
    found = estimate(entry, leave, rate="constant:0.5", window=6, at=1)
    assert (found.windows, found.arrivals) == (200, len(queue.entry))
    tracker = Tracker(Settings(rate="constant:0.5", window=6, at=[1]))
    tracker.feed(queue.events)
    assert found.cdf[0].raw == pytest.approx(tracker.estimate().cdf[0].raw)


TABLES = {
    "shuffled": lambda frame: frame.sample(frac=1, random_state=0),
    "time as index": lambda frame: frame.set_index("time").rename_axis(None),
    "two index levels": lambda frame: frame.set_index(["kind", "time"]),
    "categories": lambda frame: frame.astype({"kind": "category"}),
    "objects": lambda frame: frame.astype(object).assign(note=[1, "x"] * 2000),
    "other headings": lambda frame: frame.set_axis(["Timestamp", "Event"], axis=1),
    "polars": pl.from_pandas,
    "lazy": lambda frame: pl.from_pandas(frame).lazy().cast({"kind": pl.Categorical}),
    "arrow": pa.table,
    "stream": lambda frame: pa.table(frame).to_reader(),
    "columns": lambda frame: frame.to_dict("list"),
    "rows": lambda frame: frame.to_dict("records"),
    "parts": lambda frame: [frame[3000:], pl.from_pandas(frame[:3000])],
}


@pytest.mark.filterwarnings("ignore:.*took kind from")
@pytest.mark.parametrize("form", TABLES.values(), ids=TABLES)
def test_tables_come_in_any_form(form, expected):
    assert replay(form(FRAME), max_delay=np.timedelta64(2, "m"))["default"] == expected


def test_the_series_and_the_files_are_the_commands(sojourn, tmp_path, capsys):
    frame = pd.concat([FRAME.assign(link="east"), frame_of(*trips(seed=1), link="west")])
    frame.to_csv(log := tmp_path / "log.csv", index=False)
    options = ("--every", "20m", "--max-delay", "2m", "--at", "40s,1m", "--length", "1km", "--clock-offset", "-2s")
    printed = sojourn("replay", log, *options, "--json", "--output", tmp_path / "command.csv").out
    keywords = {"every": "20m", "max_delay": 120, "at": ["40s", 60], "length": "1km"}
    files = {"output": tmp_path / "call.csv", "report": str(tmp_path / "call.html")}
    for source in (frame, log):
        results = replay(source, clock_offset=timedelta(seconds=-2), **keywords, **files)
        assert [each.to_dict() for each in results.estimates] == list(map(json.loads, printed.splitlines()))
    assert capsys.readouterr().out == ""
    assert list(results) == ["east", "west"]
    assert results["west"].mean.value == pytest.approx(MEDIAN + 2, rel=0.04)
    assert (tmp_path / "call.csv").read_text() == (tmp_path / "command.csv").read_text()
    assert "west" in (tmp_path / "call.html").read_text("utf-8")
    table = results.to_frame()
    assert list(table) == list(results["east"].to_row())
    assert table["p50"].tolist() == pytest.approx(pd.read_csv(files["output"])["p50"].tolist(), nan_ok=True)


def test_a_state_takes_a_log_in_parts_and_each_once(tmp_path, expected):
    records, keywords = FRAME.sort_values("time"), {"settings": Settings(max_delay=120), "state": tmp_path / "state"}
    replay(records[:2000], **keywords)
    assert replay(records[2000:], **keywords)["default"] == expected
    with pytest.raises(SojournError, match="added already"):
        replay(records[2000:], **keywords)
    with pytest.raises(SojournError, match=r"max_delay was 120\.0 and is now 60"):
        replay(records[2000:], **keywords, max_delay="1m")


def test_detectors_and_columns_are_named_by_keywords():
    times = [ENTRY, LEAVE, LEAVE + 25]
    frame = pd.DataFrame({"at": np.concatenate(times), "where": np.repeat([401, 402, 403], 2000)})
    keywords = {"columns": {"time": "at", "detector": "where"}, "max_delay": "3m"}
    assert replay(frame, from_=401, to=[403], **keywords)["default"].mean.value == pytest.approx(MEDIAN + 25, rel=0.04)
    results = replay(frame, stations=[401, 402, 403], **keywords)
    assert results["402-403"].mean.value == pytest.approx(25, rel=0.02)


def test_a_doubt_about_the_input_reaches_the_estimate():
    with pytest.warns(UserWarning, match="arrivals and departures both begin at exactly 0") as caught:
        results = replay(arrivals=ENTRY - ENTRY[0], departures=LEAVE - LEAVE.min())
    assert caught[0].filename == __file__
    assert [each.code for each in results.notices] == ["own_origins"]
    assert "own_origins" in [each.code for each in results["default"].warnings]


def test_the_typed_keywords_are_the_commands_options():
    names = set(vars(as_arguments({}))) - {"logs", "json", "arrivals", "departures"}
    renamed = {"from_detectors": "from_", "to_detectors": "to", "column": "columns"}
    assert {renamed.get(name, name) for name in names} == set(Keywords.__annotations__)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"max_delay": "soon"}, "^max_delay must be a duration"),
        ({"half_life": -1}, "^half_life must be a duration"),
        ({"interval": "-1s"}, "^interval must not be negative"),
        ({"rate": "constant:1", "origin": 5}, "^origin says .* needs `window`"),
        ({"rate": "constant:1"}, "needs `window`"),
        ({"rate": "constant:1", "window": 1, "h_min": 2, "h_max": 1}, "^h_min must not exceed h_max"),
        ({"from_": "a"}, "give both from_ and `to`"),
        ({"columns": {"when": "time"}}, "^columns maps roles to headings, and 'when'"),
        ({"every": "1ns"}, "such as every='"),
        ({"state": 5}, "^state must be the path"),
    ],
)
def test_errors_name_the_keyword(keywords, message):
    with pytest.raises(SojournError, match=message) as caught:
        replay(FRAME, **keywords)
    assert "--" not in str(caught.value)


@pytest.mark.parametrize(
    ("arrivals", "departures", "message"),
    [
        (ENTRY, np.r_[LEAVE, np.nan], "^departures, row 2001: .* empty .skip_bad_rows"),
        ([], [], "both empty"),
        (ENTRY, None, "give both"),
        (np.c_[ENTRY, ENTRY], LEAVE, r"^arrivals must be one column .* \(2000, 2\)"),
        ([[1], [2]], [[3]], "an array for each replication"),
        (pd.Series(ENTRY, dated(ENTRY)), LEAVE, "do not look like counts"),
        ({"time": [1, 2], "link": ["a", "b"]}, {"time": [3], "link": "a"}, "use sojourn.replay for several"),
        ({"time": [1, 2], "count": [1]}, LEAVE, "differ in length"),
    ],
    ids=range(8),
)
def test_bad_ends_are_refused(arrivals, departures, message):
    with pytest.raises(SojournError, match=message):
        estimate(arrivals, departures)


def test_mistaken_calls_say_what_to_do(tmp_path):
    with pytest.raises(TypeError, match="did you mean 'max_delay'"):
        replay(FRAME, max_dealy=1)
    with pytest.raises(SojournError, match=r"use sojourn\.estimate"):
        replay(ENTRY, LEAVE)
    with pytest.raises(SojournError, match=r"/--my--log\.csv: No such file"):
        replay(tmp_path / "--my--log.csv")
    FRAME.to_csv(log := tmp_path / "log.csv")
    with pytest.raises(SojournError, match=r"^output would overwrite"):
        replay(log, output=log)
