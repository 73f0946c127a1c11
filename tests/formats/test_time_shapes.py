"""The same traffic with its time spread over columns, ranges and names. Each must give the very same records."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from connectors.formats.stamps import TimeStyle
from connectors.formats.tables import csv_table
from connectors.formats.tables.time_columns import split_hours
from tests.formats.logs import S, notices, read, refusal, saved
from tests.formats.traffic import MINUTE, START, counts, events, following, got, nanoseconds, table, truth

BINS, EVENTS = counts(), events()
FINE = events(hours=0.1, tick=timedelta(milliseconds=1), start=datetime(2024, 3, 14, 23, 57))
DAY = START.replace(hour=0)
SECOND, HOUR = timedelta(seconds=1), timedelta(hours=1)


def serial(time):
    return (time - datetime(1899, 12, 30)) / timedelta(days=1)


def of_day(time):
    return time - time.replace(hour=0, minute=0, second=0, microsecond=0)


def binned(folder, header, write, rows=BINS, name="log.csv"):
    return table(folder, f"{header},arrivals,departures", (f"{write(t)},{a},{d}" for t, a, d in rows), name)


def single(folder, header, write, rows=EVENTS, name="log.csv"):
    return table(folder, f"{header},kind", (f"{write(time)},{kind}" for time, kind in rows), name)


BIN_TIMES = {
    "time": lambda t: f"{t:%Y-%m-%d %H:%M}-{t + MINUTE:%H:%M}",
    "Period": lambda t: f"{t:%d/%m/%Y %H:%M} – {t + MINUTE:%d/%m/%Y %H:%M}",
    "interval": lambda t: f"{t:%Y-%m-%dT%H:%M:%SZ}/{t + MINUTE:%Y-%m-%dT%H:%M:%SZ}",
    "bin": lambda t: f'"[{t}, {t + MINUTE})"',
    "when": lambda t: f"{t:%Y-%m-%dT%H:%MZ}/PT1M",
    "Time": lambda t: f"{t} - {t + 59 * SECOND:%H:%M:%S}",
    "date,time": lambda t: f"{t:%Y-%m-%d},{t:%H:%M} to {t + MINUTE:%H:%M}",
    "date,Interval": lambda t: f"{t:%d.%m.%Y},{t:%H%M}-{t + MINUTE:%H%M}",
    "Day,Time Period": lambda t: f"{t:%m/%d/%Y},{t:%I:%M} - {t + MINUTE:%I:%M %p}",
    "date,from,to": lambda t: f"{t:%Y-%m-%d},{t:%H:%M},{t + MINUTE:%H:%M}",
    "Start Date,Start Time,End Date,End Time": lambda t: f"{t:%Y-%m-%d,%H:%M},{t + MINUTE:%Y-%m-%d,%H:%M}",
    "start,end": lambda t: f"{t},{t + 59 * SECOND}",
    "period_from,period_to": lambda t: f"{t},{t + MINUTE}",
    "end_time": lambda t: t + MINUTE,
    "Interval Ending": lambda t: t + MINUTE,
    "interval_end": lambda t: nanoseconds(t + MINUTE) // S,
    "Date,Time (end)": lambda t: f"{t:%Y-%m-%d},{(of_day(t + MINUTE) and f'{t + MINUTE:%H:%M}') or '24:00'}",
    "Date,Time": lambda t: f"{t:%Y-%m-%d} 00:00:00,{t:%H:%M:%S}",
    "Local Date,Local Time": lambda t: f"{t:%m/%d/%Y} 12:00:00 AM,{t:%I:%M %p}",
    "timestamp,clock": lambda t: f"{t:%Y-%m-%d}T00:00:00Z,{t:%H:%M}",
    "CountDate,CountTime": lambda t: f"{t:%Y-%m-%d} 00:00:00,1899-12-30 {t:%H:%M:%S}",
    "datetime,time": lambda t: f"{t},{t:%H:%M}",
    "Year,Month,Day,Time": lambda t: f"{t.year},{t.month},{t.day},{t:%H:%M}",
    "yr,mon,day,hr,min": lambda t: f"{t:%y,%b,%d},{t.hour},{t.minute}",
    "YYYY,MM,DD,hh,mm": lambda t: f"{t:%Y,%m,%d,%H,%M}",
    "Jahr,Monat,Tag,Stunde,Minute": lambda t: f"{t:%Y,%m,%d,%H,%M}",
    "year,day_of_year,time": lambda t: f"{t:%Y,%j,%H:%M}",
    "date,hour,minute": lambda t: f"{t:%Y%m%d},{t.hour},{t.minute}",
    "date,minute": lambda t: f"{t:%Y-%m-%d %H}:00,{t.minute}",
    "date,hour,min,weekday": lambda t: f"{t:%Y-%m-%d} 00:00,{t.hour},{t.minute},{t:%a}",
    "date,time,AM/PM": lambda t: f"{t:%Y-%m-%d,%I:%M,%p}",
    "DATE,TIME": lambda t: f"{t:%Y%m%d,%H%M}",
    "date,start": lambda t: f"{t:%Y-%m-%d},{int(f'{t:%H%M}')}",
    "Datum,Zeit": lambda t: f"{t:%d.%m.%y,%H.%M}",
    "date,heure": lambda t: f"{t:%d/%m/%Y,%Hh%M}",
    "date,minute_of_day": lambda t: f"{t:%Y-%m-%d},{of_day(t) // MINUTE}",
    "day,time": lambda t: f"{t:%Y-%m-%d},{of_day(t) // SECOND}",
    "Date,Start": lambda t: f"{int(serial(t))},{serial(t) % 1:.9f}",
    "timestamp": lambda t: f"{serial(t):.5f}",
    "stamp,time,utc_offset": lambda t: f"{t + 2 * HOUR:%Y-%m-%d,%H:%M},+02:00",
    "Time (UTC+1)": lambda t: t + HOUR,
    "date,end": lambda t: f"{t:%Y-%m-%d},{t + MINUTE:%H:%M}",
    "enddate": lambda t: t + MINUTE,
    "mid_time": lambda t: t + MINUTE / 2,
    "y,m,d,time": lambda t: f"{t:%Y,%m,%d,%H:%M}",
    "Datum,Uhrzeit": lambda t: f"{t.day}. März 2024,{t:%H:%M} Uhr",
    "survey,time": lambda t: f"{START:%d%b%Y},{t:%H:%M}",
    "time,zone": lambda t: f"{t:%Y-%m-%d %H%M},west",
    "ts": lambda t: f"{serial(t) + 693_960:.9f}",
    "date,time,note": lambda t: f"{t:%Y-%m-%d}" * (t in (START, DAY + 24 * HOUR)) + f",{t:%H:%M},",
}


@pytest.mark.parametrize("header", BIN_TIMES)
def test_the_time_of_a_bin(header, tmp_path):
    assert got(binned(tmp_path, header, BIN_TIMES[header])) == truth(BINS)


@pytest.mark.parametrize("header", BIN_TIMES)
def test_the_settings_that_inspect_prints_read_the_same(header, sojourn, tmp_path):
    path = binned(tmp_path, header, BIN_TIMES[header])
    assert got(path, "--settings", saved(tmp_path, sojourn("inspect", path).out, "links.toml")) == truth(BINS)


EVENT_TIMES = {
    "time": lambda t: repr(serial(t)),
    "timestamp": lambda t: f"{t:%Y%m%dT%H%M%S.%f}Z",
    "ts": lambda t: f"{t:%d/%b/%Y:%H:%M:%S.%f} +0000",
    "Time": lambda t: f"{t:%a %b %d %H:%M:%S.%f} UTC {t:%Y}",
    "datetime": lambda t: f"{t:%d.%m.%Y %H.%M.%S.%f}",
    "stamp": lambda t: f"{t + HOUR:%Y-%m-%d %H:%M:%S.%f} CET",
    "date,time": lambda t: f"{t:%d/%m/%Y,%H:%M:%S}:{t.microsecond // 1000:03}",
    "Date,Time": lambda t: f"{t:%Y%m%d,%H%M%S.%f}",
    "timestamp,ms": lambda t: f"{t:%Y-%m-%d %H:%M:%S},{t.microsecond // 1000}",
    "ts_sec,ts_usec": lambda t: f"{nanoseconds(t) // S},{t.microsecond}",
    "sec,nsec": lambda t: f"{nanoseconds(t) // S},{t.microsecond * 1000}",
    "date,seconds": lambda t: f"{t:%Y-%m-%d},{of_day(t) / SECOND}",
    "date,time_s": lambda t: f"{t:%Y-%m-%d},{nanoseconds(t) // 10**6 / 1000}",
    "year,month,day,hour,minute,second": lambda t: f"{t:%Y,%m,%d,%H,%M,%S.%f}",
    "date,hours,minutes,seconds,milliseconds": lambda t: f"{t:%Y-%m-%d,%H,%M,%S},{t.microsecond // 1000}",
}


@pytest.mark.parametrize("header", EVENT_TIMES)
def test_the_time_of_an_event(header, tmp_path):
    assert got(single(tmp_path, header, EVENT_TIMES[header], FINE)) == truth(FINE)


@pytest.mark.parametrize(
    "write",
    [
        lambda t: of_day(t) // SECOND,
        lambda t: f"{(t - DAY) // HOUR}:{t:%M:%S}",
        lambda t: f"{(t - DAY).days} days {t:%H:%M:%S}",
        lambda t: f"{t:%H:%M:%S}",
        lambda t: f"{t:%I:%M:%S %p}",
        lambda t: f"{t:%H%M%S}",
        lambda t: f"{serial(t) % 1:.8f}",
    ],
    ids=["seconds", "stopwatch", "timedelta", "24 hours", "12 hours", "no colons", "share of a day"],
)
@pytest.mark.parametrize("order", ["by time", "by end"])
def test_a_clock_alone_passes_midnight(write, order, tmp_path, monkeypatch):
    monkeypatch.setattr(csv_table, "CHUNK_BYTES", 4000)
    rows = sorted(EVENTS, key=lambda row: row[1]) if order == "by end" else EVENTS
    assert got(single(tmp_path, "time", write, rows)) == truth(EVENTS, origin=DAY)


def test_a_clock_alone_with_the_newest_first(tmp_path):
    path = binned(tmp_path, "time", lambda t: f"{t:%H:%M}", BINS[::-1])
    assert got(path, "--date", "2024-03-15") == truth(BINS)


@pytest.mark.parametrize("form", ["%H%M", "%H.%M", "%H%M00", "%H:%M-00:00"])
def test_bins_with_a_clock_alone(form, tmp_path):
    path = binned(tmp_path, "time", lambda t: f"{t:{form}}".replace("-00:00", f"-{t + MINUTE:%H:%M}"))
    assert got(path) == truth(BINS, origin=DAY)


def test_a_column_of_days_beside_a_clock(tmp_path):
    rows = [row for row in counts(DAY, 400, 15 * MINUTE) if 7 <= row[0].hour < 19]
    expected = truth(rows, 15 * MINUTE, origin=DAY)
    assert got(binned(tmp_path, "day,time", lambda t: f"{t.day - 13},{t:%H:%M}", rows)) == expected
    assert got(binned(tmp_path, "day,time", lambda t: f"{t:%A,%H:%M}", rows)) == expected
    assert "step back by hours" in refusal(binned(tmp_path, "time", lambda t: f"{t:%H:%M}", rows))
    yearless = binned(tmp_path, "month,day,time", lambda t: f"{t:%m,%d,%H:%M}", rows)
    assert following("no year", yearless) == truth(rows, 15 * MINUTE)


def test_numbered_hours_and_bins(tmp_path):
    hourly, quarters = counts(DAY, 72, HOUR), counts(DAY, 192, 15 * MINUTE)
    assert got(binned(tmp_path, "date,hour", lambda t: f"{t:%Y-%m-%d},{t.hour}", hourly)) == truth(hourly, HOUR)
    assert got(binned(tmp_path, "date,hour", lambda t: f"{t:%Y-%m-%d},{t.hour + 1}", hourly)) == truth(hourly, HOUR)
    spans = binned(tmp_path, "date,hour", lambda t: f"{t:%Y-%m-%d},{t.hour}-{t.hour + 1}", hourly)
    assert got(spans) == truth(hourly, HOUR)
    numbered = binned(tmp_path, "date,interval", lambda t: f"{t:%Y-%m-%d},{of_day(t) // (15 * MINUTE) + 1}", quarters)
    assert got(numbered) == truth(quarters, 15 * MINUTE)


@pytest.mark.parametrize(
    "name", ["%Y-%m-%d.csv", "site7_%Y%m%d.csv", "%d.%m.%Y.csv", "%m-%d-%Y.csv", "%d%b%Y.csv", "%Y/%m/%d/log.csv"]
)
@pytest.mark.parametrize("start", [DAY, datetime(2024, 3, 4)], ids=["plain", "either order"])
def test_the_day_comes_from_the_files_name(name, start, tmp_path):
    rows = counts(start, 288, 15 * MINUTE)
    for day in range(3):
        some = rows[96 * day : 96 * day + 96]
        binned(tmp_path, "time", lambda t: f"{t:%H:%M}", some, f"{some[0][0]:{name}}")
    assert got(tmp_path) == truth(rows, 15 * MINUTE)


@pytest.mark.parametrize(
    ("name", "write"), [("%A.csv", lambda t: f"{t:%H:%M:%S}"), ("%Y-%m-%d.csv", lambda t: of_day(t) // SECOND)]
)
def test_daily_files_follow_one_another(name, write, tmp_path):
    for day in (14, 15):
        single(tmp_path, "time", write, [row for row in EVENTS if row[0].day == day], f"{DAY.replace(day=day):{name}}")
    assert got(tmp_path) == truth(EVENTS, origin=DAY)


def test_the_day_comes_from_a_title_or_the_other_ends_name(tmp_path):
    titled = binned(tmp_path, "Printed 2024-05-01\nCount of 14 March 2024\n\ntime", lambda t: f"{t:%H:%M}")
    assert got(titled) == truth(BINS)
    up = table(tmp_path, "time,volume", (f"{t:%H:%M},{a}" for t, a, _ in BINS), "up 2024-03-14.csv")
    down = table(tmp_path, "time,volume", (f"{t:%H:%M},{d}" for t, _, d in BINS), "down.csv")
    assert got("--arrivals", up, "--departures", down) == truth(BINS)


def ends(folder, heading, shift=MINUTE):
    up = table(folder, "start_time,count", (f"{t},{a}" for t, a, _ in BINS), "up.csv")
    down = table(folder, f"{heading},count", (f"{t + shift},{d}" for t, _, d in BINS), "down.csv")
    return "--arrivals", up, "--departures", down


def test_each_file_marks_its_own_end_of_the_bin(tmp_path):
    assert got(*ends(tmp_path, "end_time")) == truth(BINS)
    assert got(*ends(tmp_path, "end_time"), "--stamp", "end") == truth(BINS)
    assert got(*ends(tmp_path, "time"), "--stamp", "end") == truth(BINS)
    assert following("are the ends", *ends(tmp_path, "time")) == truth(BINS)
    own = saved(tmp_path, '[files."down*"]\nstamp = "end"\ntimezone = "Europe/Paris"\n', "links.toml")
    assert got(*ends(tmp_path, "time", MINUTE + HOUR), "--settings", own) == truth(BINS)


def test_an_offset_from_utc_is_no_range(tmp_path):
    rows = counts(datetime(2024, 3, 14, 12), 20)
    assert got(binned(tmp_path, "time", lambda t: f"{t - 8 * HOUR:%Y-%m-%d %H:%M}-08:00", rows)) == truth(rows)
    hourly = counts(DAY, 10, HOUR)
    spans = binned(tmp_path, "time", lambda t: f"{t:%Y-%m-%d %H:%M}-{t + HOUR:%H:%M}", hourly)
    assert got(spans) == truth(hourly, HOUR)


def test_abbreviated_zones_through_the_repeated_hour(tmp_path):
    rows = events(datetime(2024, 11, 3, 5, tzinfo=UTC))[::-1]
    chicago = ZoneInfo("America/Chicago")
    for header, form in (("time", "%Y-%m-%d %H:%M:%S %Z"), ("time,tz", "%Y-%m-%d %H:%M:%S,%Z")):
        path = single(tmp_path, header, lambda t, form=form: f"{t.astimezone(chicago):{form}}", rows)
        assert following("name the zone", path) == truth(rows)
    assert "not used in Europe/Paris" in refusal(path, "--timezone", "Europe/Paris")


def test_a_heading_that_says_utc_is_not_local(tmp_path):
    assert got(single(tmp_path, "time_utc", str), "--timezone", "Asia/Tokyo") == truth(EVENTS)


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%y-%m-%d"])
def test_days_that_follow_one_another_show_their_order(form, tmp_path):
    rows = counts(datetime(2024, 2, 3), 1500)
    assert got(binned(tmp_path, "time", lambda t: f"{t:{form} %H:%M}", rows)) == truth(rows)


def test_the_order_of_one_days_dates(tmp_path):
    rows = counts(datetime(2024, 2, 3), 30)
    write = lambda t: f"{t:%d/%m/%Y %H:%M}"  # noqa: E731
    assert following("the day first", binned(tmp_path, "time", write, rows)) == truth(rows)
    assert got(binned(tmp_path, "time", write, rows, "2024-02-03.csv")) == truth(rows)
    later = counts(datetime(2024, 2, 13), 30)
    files = binned(tmp_path, "time", write, rows, "a.csv"), binned(tmp_path, "time", write, later, "b.csv")
    assert got(*files) == truth(rows + later)


def test_a_few_digits_may_be_a_clock_or_seconds(tmp_path):
    rows = counts(DAY + 7 * HOUR, 40)
    path = binned(tmp_path, "time", lambda t: f"{t:%H%M}", rows)
    assert following("without its colons", path) == truth(rows, origin=DAY)
    assert following("For seconds", path)[2][0] == 701 * S


@pytest.mark.parametrize(
    "times",
    [
        range(0, 2400, 100),
        range(0, 2000, 50),
        range(0, 3000, 30),
        [cycle + second for cycle in range(0, 2000, 100) for second in range(1, 45, 2)],
        [frame / 30 for frame in range(1, 30)],
        [f"{45000 + step / 16:.6f}" for step in range(80)],
        [f"{45000 + step * 0.012347:.6f}" for step in range(80)],
    ],
    ids=range(7),
)
def test_seconds_stay_seconds(times, tmp_path):
    records = read(table(tmp_path, "time,kind", (f"{time},arrival" for time in times)))
    assert [record.time / S for record in records] == pytest.approx(list(map(float, times)), abs=1e-6)


def test_seconds_that_run_on_past_a_date_are_not_given_it_again(tmp_path):
    path = single(tmp_path, "date,time", lambda t: f"{t:%Y-%m-%d},{(t - START) / SECOND}")
    assert got(path) == truth(EVENTS, origin=START)


def test_a_day_beside_seconds_from_one_origin_changes_nothing(tmp_path):
    rows = events(hours=1)
    assert got(single(tmp_path, "time,day", lambda t: f"{(t - START).seconds},14", rows)) == truth(rows, origin=START)


def test_a_duration_beside_the_time_is_no_part_of_it(tmp_path):
    rows = events(hours=0.05)
    lengths = iter(range(7919, 10**9, 7919))
    assert got(single(tmp_path, "time,ms", lambda t: f"{t},{next(lengths) % 1000}", rows)) == truth(rows)


def test_a_date_that_is_not_understood_is_not_dropped(tmp_path):
    path = binned(tmp_path, "date,time", lambda t: f"{t:%d-%b,%H:%M}")
    assert following("run on in order", path) == truth(BINS, origin=DAY)
    assert "two digits" in refusal(binned(tmp_path, "time", lambda t: f"{t:%y%m%d%H%M}"))


def test_one_end_has_dates_and_the_other_has_none(tmp_path):
    words = ends(tmp_path, "time")
    table(tmp_path, "time,count", (f"{t:%H:%M},{d}" for t, _, d in BINS), "down.csv")
    assert following("Give the day", *words) == truth(BINS)


def test_twelve_hours_without_am_or_pm(tmp_path):
    path = binned(tmp_path, "date,time", lambda t: f"{t:%Y-%m-%d,%I:%M}", counts(DAY + 11 * HOUR))
    assert "24-hour clock" in refusal(path)


def test_parts_under_unknown_headings_are_taken_in_order(tmp_path):
    path = binned(tmp_path, "a,b,c,d,e", lambda t: f"{t:%Y,%m,%d,%H,%M}")
    assert got(path, "--column", "time=a,b,c,d,e") == truth(BINS)


def test_two_exports_that_each_begin_at_zero(tmp_path):
    def export(name, first):
        rows = (f'"{n}","{first + n * n / 1e4:.6f}","10.0.0.1","10.0.0.2","UDP","60"' for n in range(30))
        return table(tmp_path, '"No.","Time","Source","Destination","Protocol","Length"', rows, name)

    assert "exactly 0" in notices("--arrivals", export("a.csv", 0), "--departures", export("b.csv", 0))["own_origins"]
    assert "own_origins" not in notices("--arrivals", export("a.csv", 0), "--departures", export("b.csv", 0.005))


@pytest.mark.parametrize(("offset", "ahead"), [("37s", 37), ("-1.5", -1.5), ("-2m", -120)])
def test_a_known_offset_between_the_clocks(offset, ahead, tmp_path):
    rows = [(time + ahead * SECOND * (kind == "departure"), kind) for time, kind in EVENTS]
    path = single(tmp_path, "time", str, rows)
    assert got(path, "--clock-offset", offset) == truth(EVENTS)
    own = saved(tmp_path, f'[links.default]\nclock_offset = "{offset}"\n', "links.toml")
    assert got(path, "--settings", own) == truth(EVENTS)


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(
    st.lists(st.datetimes(datetime(2000, 1, 1), datetime(2060, 1, 1)), min_size=1, max_size=8),
    st.sampled_from(["%d.%m.%Y %H:%M:%S,%f", "%b %d, %Y %I:%M:%S.%f %p", "%Y/%m/%d %H:%M:%S.%f+00:00"]),
    st.booleans(),
)
def test_the_quick_way_through_any_spelling(moments, form, unpadded):
    cells = [f"{moment:{form}}".replace(" 0", " " if unpadded else " 0") for moment in moments]
    hours, past = split_hours(pa.array([cell.encode() for cell in cells]), None)
    times = [TimeStyle().parse(hour.decode())[0] + rest for hour, rest in zip(hours.to_pylist(), past, strict=True)]
    assert times == list(map(nanoseconds, moments))
