from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from connectors.formats.stamps import TimeStyle, parse_time
from connectors.formats.tables import csv_table
from connectors.formats.tables.time_columns import read_regular
from streaming.errors import SojournError
from tests.formats.logs import S, notices, read, refusal, saved

MOMENT = int(datetime(2024, 3, 14, 19, 5, 9, tzinfo=UTC).timestamp()) * S
CHICAGO = ZoneInfo("America/Chicago")


def log_of(folder, *times, column="time"):
    return saved(folder, f"{column}\tkind\n" + "".join(f"{time}\tarrival\n" for time in times))


def times_in(*words):
    return [record.time for record in read(*words)]


@pytest.mark.parametrize(
    ("text", "fraction"),
    [
        ("1710443109", 0),
        ("1710443109.000000001", 1),
        ("1710443109.123456", 123_456_000),
        ("1710443109123", 123_000_000),
        ("1710443109123.456", 123_456_000),
        ("1710443109123456", 123_456_000),
        ("1710443109123456789", 123_456_789),
        ("2024-03-14T19:05:09Z", 0),
        ("2024-03-14 19:05:09.000000001", 1),
        ("2024-03-15T00:35:09.5+05:30", S // 2),
        ("2024-03-14 14:05:09-0500", 0),
        ("2024-03-14 14:05:09 -05", 0),
        ("2024-03-14 19:05:09,25 UTC", S // 4),
        ("2024/3/14 19:05:09", 0),
        ("14.03.2024 19:05:09", 0),
        ("14/03/2024 19:05:09", 0),
        ("3/14/2024 7:05:09 PM", 0),
        ("3/14/24 7:05:09 p.m.", 0),
        ("14-Mar-24 19:05:09", 0),
        ("Thu, 14 March 2024 19:05:09 GMT", 0),
        ("Mar 14, 2024 19:05:09.000004550", 4550),
        ("２０２４-03-14 19:05:09", 0),
    ],
)
def test_spellings_of_one_moment(text, fraction, tmp_path):
    assert times_in(log_of(tmp_path, text)) == [MOMENT + fraction]
    assert parse_time(text) == MOMENT + fraction


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    st.sampled_from([0, 2**21 - 50, 10**8, 10**9, 1_700_000_000, 2**32 - 50, 4_400_000_000]),
    st.lists(st.integers(0, 100 * S), min_size=1, max_size=20),
    st.integers(0, 9),
    st.sampled_from(["", "-"]),
)
def test_the_quick_way_loses_no_nanosecond(origin, offsets, decimals, sign):
    step = 10 ** (9 - decimals)
    times = [origin * S + offset // step * step for offset in offsets]
    cells = [f"{sign}{time // S}.{time % S:09}"[: decimals - 9 or None].encode() for time in times]
    read, _ = read_regular(pa.array(cells), TimeStyle("s"))
    assert read.tolist() == [-time if sign else time for time in times]


def test_small_numbers_are_seconds_from_any_origin(tmp_path):
    assert times_in(log_of(tmp_path, -3.5, 0, 0.1 + 0.2, 45365.25)) == [-7 * S // 2, 0, 3 * S // 10, 45365_250_000_000]


def test_a_unit_in_the_name_or_the_option(tmp_path):
    assert times_in(log_of(tmp_path, 1500, column="time_ms")) == [3 * S // 2]
    assert times_in(log_of(tmp_path, 1.5, column="Time (min)")) == [90 * S]
    assert times_in(log_of(tmp_path, 5 * 10**10), "--time-unit", "ns") == [50 * S]


@pytest.mark.parametrize(
    ("times", "option"),
    [
        (["01/02/2024 07:00"], "--date-order"),
        (["24/01/15 07:00"], "--date-order"),
        (["13/02/2024 07:00", "02/14/2024 07:00", "01/02/2024 07:00"], "--date-order"),
        ([5 * 10**10], "--time-unit"),
        ([20241399190509], "--time-unit"),
        ([1710443109123, 1710443109124, 1710443109], "--time-unit"),
        ([1710443109, 1710443110, 1710443109123], "--time-unit"),
        (["2024-03-14 19:05:09", "2024-03-14 19:05:10", "2024"], "--time-unit"),
        ([f"{45365.3 + step * step / 7919:.7f}" for step in range(40)], "--time-unit spreadsheet"),
        (["2024-03-14 19:05:09 CST"], "--timezone"),
        (["23:00", "01:00", "12:00", "03:00", "15:00", "06:00"], "--date"),
        (["2024-03-14", "2024-03-15"], "without a time of day"),
        (["2024-02-30 07:00"], "not a date"),
        (["9999-01-01 00:00"], "outside the years"),
    ],
)
def test_an_ambiguous_time_is_refused_with_the_remedy(times, option, tmp_path):
    assert option in refusal(log_of(tmp_path, *times))


def test_the_order_of_day_and_month_comes_from_the_option_or_another_row(tmp_path):
    second_of_january, first_of_february = 1704153600 * S, 1706745600 * S
    assert times_in(log_of(tmp_path, "01/02/2024 00:00"), "--date-order", "mdy") == [second_of_january]
    assert times_in(log_of(tmp_path, "01/02/2024 00:00", "13/02/2024 00:00"))[0] == first_of_february


def test_spreadsheet_days_and_a_date_beside_a_clock(tmp_path):
    assert times_in(log_of(tmp_path, "45365.7952430556"), "--time-unit", "spreadsheet") == [MOMENT]
    assert times_in(saved(tmp_path, "Date,Time,Kind\n14.03.2024,19:05:09,arrival\n")) == [MOMENT]


def test_the_zone_applies_only_to_dates_without_one(tmp_path):
    path = log_of(tmp_path, "2024-03-14 14:05:09", "2024-03-14T19:05:09Z", 1710443109)
    assert times_in(path, "--timezone", "America/Chicago") == [MOMENT] * 3


def night(step, hours=4):
    """Instants through the night on which Chicago's clocks go back."""
    start = datetime(2024, 11, 3, 5, tzinfo=UTC)
    return [start + timedelta(seconds=second) for second in range(0, hours * 3600, step)]


def local_log(folder, rows, interval=0):
    lines = [f"{moment.astimezone(CHICAGO):%Y-%m-%d %H:%M:%S},{kind},{interval}" for moment, kind in rows]
    return saved(folder, "\n".join(["time,kind,interval", *lines]))


@pytest.mark.parametrize("step", [10, 900, 3600])
@pytest.mark.parametrize("by_end", [False, True])
def test_both_passes_of_a_repeated_hour_are_kept(step, by_end, tmp_path, monkeypatch):
    monkeypatch.setattr(csv_table, "CHUNK_BYTES", 3000)
    rows = [(moment, kind) for moment in night(step) for kind in ("arrival", "departure")]
    path = local_log(tmp_path, sorted(rows, key=lambda row: row[1]) if by_end else rows, step)
    assert times_in(path, "--timezone", "America/Chicago") == [int(moment.timestamp()) * S for moment, _ in rows]


def test_disorder_around_the_step_back(tmp_path):
    moments = night(7)
    shuffled = [moments[index ^ 1] for index in range(len(moments) // 2 * 2)]
    path = local_log(tmp_path, [(moment, "arrival") for moment in shuffled])
    assert times_in(path, "--timezone", "America/Chicago") == sorted(int(each.timestamp()) * S for each in shuffled)


def test_one_end_tells_the_other_that_the_clock_went_back(tmp_path):
    moments = night(900)[5:13:2]  # 01:15, 01:45, 01:15, 01:45
    path = local_log(tmp_path, zip(moments, ["arrival", "departure"] * 2, strict=True))
    assert times_in(path, "--timezone", "America/Chicago") == [int(moment.timestamp()) * S for moment in moments]


def test_a_repeated_hour_that_order_cannot_settle(tmp_path):
    rows = [(moment, "arrival") for moment in night(60)]
    assert "comes twice" in refusal(local_log(tmp_path, rows[::-1]), "--timezone", "America/Chicago")
    assert "--timezone" in refusal(local_log(tmp_path, rows))
    assert "repeated_hour" in notices(local_log(tmp_path, rows[120:]), "--timezone", "America/Chicago")
    with pytest.raises(SojournError, match="comes twice"):
        parse_time("2024-11-03 01:15", "America/Chicago")


def test_a_time_that_the_clocks_skip(tmp_path):
    assert "Is --timezone right?" in refusal(log_of(tmp_path, "2024-03-10 02:30"), "--timezone", "America/Chicago")
    padded = saved(tmp_path, "time,kind,count,interval\n2024-03-10 02:30,in,-1,30\n2024-03-10 03:00,in,4,30\n")
    assert [record.count for record in read(padded, "--timezone", "America/Chicago")] == [4]


def test_a_date_and_a_clock_run_together(tmp_path):
    assert times_in(log_of(tmp_path, "20240314190509", "20240314190609.5")) == [MOMENT, MOMENT + 60 * S + S // 2]
    assert times_in(log_of(tmp_path, "202403141405"), "--timezone", "America/Chicago") == [MOMENT - 9 * S]
    assert "line 22" in refusal(log_of(tmp_path, *["20240314190509"] * 20, "20240314196109"))


def test_a_day_without_marks_is_not_taken_for_seconds(tmp_path):
    seven = MOMENT - (12 * 3600 + 309) * S
    assert times_in(saved(tmp_path, "date,time,kind\n20240314,070001,arrival\n")) == [seven + S]
    assert times_in(saved(tmp_path, "date,hour,kind\n20240314,7,arrival\n")) == [seven]
    assert "without a time of day" in refusal(saved(tmp_path, "date,kind\n20240314,arrival\n"))
    two_days = saved(tmp_path, "date,time,kind\n20240314,19:05:09,arrival\n20240315,7:05:09 PM,arrival\n")
    assert times_in(two_days) == [MOMENT, MOMENT + 86_400 * S]


def test_a_time_in_parts_is_not_read_from_one_of_them(tmp_path):
    path = saved(tmp_path, "hours,minutes,seconds,kind\n7,15,2,arrival\n")
    assert times_in(path) == [(7 * 3600 + 15 * 60 + 2) * S]
    assert times_in(path, "--column", "time=seconds") == [2 * S]
    assert "several columns" in refusal(saved(tmp_path, "hours,seconds,kind\n7.5,27000,arrival\n"))


def test_seconds_that_look_like_something_else(tmp_path):
    seconds = range(25_200, 26_200, 7)
    days = [f"{45365 + second / 86400:.5f}" for second in seconds]
    assert "spreadsheet" in notices(log_of(tmp_path, *days))["time_unit_found"]
    assert not notices(log_of(tmp_path, *days), "--time-unit", "s")
    clocks = [f"{datetime.fromtimestamp(second, UTC):%H%M%S}" for second in seconds]
    assert times_in(log_of(tmp_path, *clocks)) == [second * S for second in seconds]
    assert not notices(log_of(tmp_path, *seconds))
    assert not notices(log_of(tmp_path, *(second + 20_000 for second in seconds)))
