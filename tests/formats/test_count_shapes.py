"""The same counts as rates, fractions, sparse rows, copies, cross tables and workbooks."""

import gzip
import io
import json
import zipfile
from datetime import timedelta

import openpyxl
import pandas
import polars
import pyarrow as pa
import pytest

from connectors.formats import sorting
from connectors.formats.log import Log
from connectors.formats.tables import json_table
from streaming.errors import SojournError
from tests.formats.logs import notices, read, records_of, refusal, saved
from tests.formats.traffic import KINDS, MINUTE, START, counts, events, following, got, hint, nanoseconds, table, truth

BINS, EVENTS = counts(), events()
DAY, QUARTER = START.replace(hour=0), 15 * MINUTE
UP, DOWN = (sum(row[end] for row in BINS) for end in (1, 2))
ENDS = ("--from", "A", "--to", "B")
PLAIN = [f"{t},{a},{d}" for t, a, d in BINS]


def wide(folder, header, write):
    return table(folder, header, (f"{t},{write(a, d)}" for t, a, d in BINS))


def long(folder, header, write):
    return table(folder, header, (write(t, s, n) for t, *pair in BINS for s, n in zip("AB", pair, strict=True)))


@pytest.mark.parametrize(
    ("header", "write"),
    [
        ("time,flow_in,flow_out", lambda a, d: f"{60 * a},{60 * d}"),
        ("time,flow_in,flow_out", lambda a, d: f"{a},{d}"),
        ("time,Upstream (veh/h),Downstream (veh/h)", lambda a, d: f"{60 * a},{60 * d}"),
        ("time,arrivals_per_hour,departures_per_hour", lambda a, d: f"{60 * a},{60 * d}"),
        ("time,in_pps,out_pps", lambda a, d: f"{a / 60:.5f},{d / 60:.5f}"),
        ("time,in,out,in_vph,out_vph", lambda a, d: f"{a},{d},{60 * a},{60 * d}"),
        ("time,in_lane1,in_lane2,out_lane1,out_lane2", lambda a, d: f"{a // 2},{a - a // 2},{d // 3},{d - d // 3}"),
        ('time,"arrival\ncount","departure\ncount"', lambda a, d: f"{a},{d}"),
        ("time,arrivals,departures\n,veh,veh", lambda a, d: f"{a},{d}"),
        ("time,Entry,,Exit,\n,Lane 1,Lane 2,Lane 1,Lane 2", lambda a, d: f"{a // 2},{a - a // 2},0,{d}"),
        (",Entry,,Exit,\ntime,Lane 1,Lane 2,Lane 1,Lane 2", lambda a, d: f"{a // 2},{a - a // 2},0,{d}"),
        ("Site ID, Name,\n12,Ring road,\n,,\nLocal Time, Arrivals, Departures", lambda a, d: f" {a}, {d}"),
    ],
    ids=range(12),
)
def test_headings_of_the_two_ends(header, write, tmp_path):
    assert got(wide(tmp_path, header, write)) == truth(BINS)


def test_counts_that_all_look_like_hourly_rates(tmp_path):
    path = wide(tmp_path, "time,arrivals,departures", lambda a, d: f"{60 * a},{60 * d}")
    assert following("for an hourly rate", path) == truth(BINS)
    assert following("For a count", path) == truth([(t, 60 * a, 60 * d) for t, a, d in BINS])


def test_a_counter_that_is_reset_each_night(tmp_path):
    totals = [sum(a for t, a, _ in BINS[: row + 1] if t.day == BINS[row][0].day) for row in range(len(BINS))]
    path = table(tmp_path, "time,in,out", (f"{row[0]},{n},{n}" for row, n in zip(BINS, totals, strict=True)))
    assert all(record.is_total for record in read(path, *hint(refusal(path), "cumulative")))


@pytest.mark.parametrize("fraction", ["{}.5", "{}.25", '"{},5"'])
def test_imputed_fractions_keep_their_sum(fraction, tmp_path):
    separator = ";" if "," in fraction else ","
    rows = [(t, fraction.format(a) if index % 5 == 0 else a, d) for index, (t, a, d) in enumerate(BINS)]
    path = table(tmp_path, separator.join(["time", "in", "out"]), (separator.join(map(str, row)) for row in rows))
    arrivals = [count for _, kind, count, _ in got(path) if kind == 0]
    assert sum(arrivals) == UP + (15 if "25" in fraction else 30)
    assert {count - a for count, (_, a, _) in zip(arrivals, BINS, strict=True)} == {0, 1}
    assert "fractions" in notices(path)


def test_a_point_that_may_mark_thousands_is_not_taken_for_a_fraction(tmp_path):
    rows = counts(mean=1000)
    path = table(tmp_path, "time;in;out", (f"{t};{a:,};{d:,}".replace(",", ".") for t, a, d in rows))
    assert following("for thousands", path) == truth(rows)


@pytest.mark.parametrize("mean", [2, 0.4])
def test_bins_whose_zeros_are_left_out(mean, tmp_path, monkeypatch):
    monkeypatch.setattr(sorting, "HELD_ROWS", 64)
    monkeypatch.setattr(sorting, "BLOCK_ROWS", 8)
    rows = [(START - MINUTE, 1, 0), *counts(mean=mean), (START + 300 * MINUTE, 0, 1)]
    lines = (f"{t},{s},{n}" for t, *pair in rows for s, n in zip("AB", pair, strict=True) if n)
    path = table(tmp_path, "time,station,volume", lines)
    assert got(path, *ENDS, "--absent", "zero") == truth(rows)
    if mean == 2:
        assert hint(notices(path, *ENDS)["zeros_absent"], "left out") == ["--absent", "zero"]


def test_sparse_bins_at_one_end_only(tmp_path):
    rows = [(t, a + 1, d * (index % 3 == 0 or index % 7 == 0)) for index, (t, a, d) in enumerate(BINS)]
    up = table(tmp_path, "time,volume", (f"{t},{a}" for t, a, _ in rows), "up.csv")
    down = table(tmp_path, "time,volume", (f"{t},{d}" for t, _, d in rows if d), "down.csv")
    assert following("Give", "--arrivals", up, "--departures", down) == truth(rows)


def test_zeros_are_not_made_for_decades(tmp_path):
    path = table(tmp_path, "time,in,out", ["1970-01-01 00:00,1,1", *PLAIN])
    assert "too few to fill" in refusal(path, "--absent", "zero", "--interval", "60")


@pytest.mark.parametrize(
    ("header", "rest", "second"), [("time,kind", "", 0), ("time,kind,count", ",1", 0), ("time,kind", "", 41)]
)
def test_a_row_for_each_vehicle_is_added_up_by_interval(header, rest, second, tmp_path):
    rows = [(START - MINUTE, 1, 1), *counts(mean=3), (START + 300 * MINUTE, 1, 1)]
    lines = [
        f"{t + timedelta(seconds=second * (vehicle % 2))},{kind}{rest}"
        for t, *pair in rows
        for kind, number in zip(KINDS, pair, strict=True)
        for vehicle in range(number)
    ]
    assert got(table(tmp_path, header, lines), "--interval", "60") == truth(rows)


@pytest.mark.parametrize("wobble", [lambda k: -(k % 7 == 3), lambda k: k * k % 5 - 2, lambda k: -0.001 * (k % 2)])
def test_stamps_that_wobble(wobble, tmp_path):
    lines = (f"{t + timedelta(seconds=wobble(k))},{a},{d}" for k, (t, a, d) in enumerate(BINS))
    assert got(table(tmp_path, "time,arrivals,departures", lines)) == truth(BINS)


@pytest.mark.parametrize(
    "footer",
    [
        f"Total,{UP},{DOWN}",
        f",{UP},{DOWN}",
        f"\nGrand total:,{UP},{DOWN}\nAverage,9.1,8.9\nAM Peak,07:15,07:30",
        f"Gesamt,{UP},{DOWN},100%",
        "(300 rows)",
        "Source: the road authority,,",
    ],
)
def test_what_follows_the_last_row(footer, tmp_path):
    assert got(table(tmp_path, "time,arrivals,departures", [*PLAIN, footer])) == truth(BINS)


def test_totals_among_the_rows_and_the_lanes(tmp_path):
    lines = [f"{t:%Y-%m-%d,%H:%M},{a},{d}" + f"\n{t:%Y-%m-%d},Subtotal,540,540" * (t.minute == 59) for t, a, d in BINS]
    assert got(table(tmp_path, "date,time,in,out", lines)) == truth(BINS)
    lanes = long(tmp_path, "time,site,lane,volume", lambda t, s, n: f"{t},{s},1,0\n{t},{s},2,{n}\n{t},{s},All,{n}")
    assert got(lanes, "--from", "A/*", "--to", "B/*") == got(lanes, "--from", "A/All", "--to", "B/All") == truth(BINS)
    assert "the time is empty" in refusal(table(tmp_path, "time,in,out", [*PLAIN, ",7,8"]))


def test_columns_for_classes_and_lanes_with_or_without_their_sum(tmp_path):
    header = "time,Carriageway Flow,Flow under 5.2m,Flow over 5.2m,Speed Value"
    up = table(tmp_path, header, (f"{t},{a},{a // 2},{a - a // 2},25" for t, a, _ in BINS), "up.csv")
    for header in ("time,cars,trucks", "time,Lane 1,Lane 2"):
        down = table(tmp_path, header, (f"{t},{d // 3},{d - d // 3}" for t, _, d in BINS), "down.csv")
        assert got("--arrivals", up, "--departures", down) == truth(BINS)


def test_a_row_for_each_class_or_unknown_part(tmp_path):
    def write(t, s, n):
        return f"{t},{s},car,{n - n // 2}\n{t},{s},truck,{n // 2}"

    ends = ("--from", "A/*", "--to", "B/*")
    assert got(long(tmp_path, "time,station,vehicle_class,count", write), *ends) == truth(BINS)
    assert following("tells them apart", long(tmp_path, "time,station,Art,count", write), *ends) == truth(BINS)


def test_an_interval_in_minutes_under_a_german_heading(tmp_path):
    lines = (f"{t:%d.%m.%Y;%H:%M};K 12;1;{a};17;{d};23" for t, a, d in BINS[::-1])
    path = table(tmp_path, "Datum;Uhrzeit;Bezeichnung;Intervall;V1Z;V1B;V2Z;V2B", lines)
    assert got(path, "--from", "V1Z", "--to", "V2Z") == truth(BINS)
    assert "Intervall" not in refusal(path)


@pytest.mark.parametrize(
    "heading",
    [
        lambda t: f"{t.hour}:{t:%M}",
        lambda t: f"{t:%H:%M}-{t + QUARTER:%H:%M}",
        lambda t: f"{t:%I:%M %p}",
        lambda t: f"{t:%H%M}",
        lambda t: f"V{(t - DAY) // QUARTER + 1:02}",
    ],
    ids=range(5),
)
def test_a_day_to_a_row(heading, tmp_path):
    rows = counts(DAY, 192, QUARTER)
    header = ",".join(["Site", "Date", *(heading(row[0]) for row in rows[:96]), "Total"])
    lines = [
        ",".join(map(str, [site, f"{day[0][0]:%d/%m/%Y}", *(row[end] for row in day), sum(row[end] for row in day)]))
        for end, site in ((1, 101), (2, 102))
        for day in (rows[:96], rows[96:])
    ]
    path = table(tmp_path, "Weekly counts\n" + header, lines)
    assert got(path, "--from", 101, "--to", 102) == truth(rows, QUARTER)


def test_a_day_to_a_column_and_a_station_to_a_row(tmp_path):
    rows = counts(DAY, 288, QUARTER)
    paths = []
    for end, kind in enumerate(KINDS, 1):
        lines = (",".join([f"{rows[k][0]:%H:%M}", *(str(row[end]) for row in rows[k::96])]) for k in range(96))
        paths += [f"--{kind}s", table(tmp_path, "Time,14/03/2024,15/03/2024,16/03/2024", lines, f"{kind}.csv")]
    assert got(*paths) == truth(rows, QUARTER)
    lines = (",".join([name, *(str(row[end]) for row in rows)]) for end, name in enumerate("AB", 1))
    assert got(table(tmp_path, ",".join(["station", *(str(row[0]) for row in rows)]), lines), *ENDS) == truth(
        rows, QUARTER
    )


@pytest.mark.parametrize(
    ("header", "write"),
    [
        ("ticket,start_time,end_time", lambda k, t, end: f"{k},{t},{end}"),
        ("entry,exit", lambda k, t, end: f"{nanoseconds(t) / 1e9},{nanoseconds(end) / 1e9}"),
        ("id,Time In,Time Out", lambda k, t, end: f"{k},{t:%H:%M:%S},{end:%H:%M:%S}"),
        ("plate,entry_time,travel_time", lambda k, t, end: f"X{k},{t},{(end - t).seconds}"),
    ],
    ids=range(4),
)
def test_a_table_of_trips_points_to_truth(header, write, tmp_path):
    lines = (write(k, t, t + timedelta(seconds=200 + k * k % 97)) for k, (t, _) in enumerate(EVENTS))
    path = table(tmp_path, header, lines)
    for options in ((), ENDS):
        message = refusal(path, *options)
        assert "whole trip" in message
        assert [word for word in message.split() if word.startswith("--")] == ["--truth"]


def text_of(rows):
    return "time,kind\n" + "".join(f"{time},{kind}\n" for time, kind in rows)


@pytest.mark.parametrize(
    "second",
    [
        text_of(EVENTS),
        gzip.compress(text_of(EVENTS).encode()),
        text_of(EVENTS[:333]),
        text_of(EVENTS[::-1]).replace(",", ";"),
        "\n".join(json.dumps({"time": nanoseconds(time), "kind": kind}) for time, kind in EVENTS[100:200]),
    ],
    ids=["same", "packed", "cut", "saved anew", "a part as json"],
)
def test_a_copy_in_the_folder_counts_once(second, tmp_path):
    saved(tmp_path, text_of(EVENTS), "log.csv")
    saved(tmp_path, second, "log (1).csv")
    assert got(tmp_path) == truth(EVENTS)
    assert "log (1).csv repeats" in notices(tmp_path)["copies"]


def test_exports_that_overlap_also_in_an_archive(tmp_path):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for number, rows in enumerate((EVENTS[200:500], EVENTS[:300], EVENTS[400:])):
            archive.writestr(f"{number}.csv", text_of(rows))
            saved(tmp_path, text_of(rows), f"{number}.csv")
    assert got(tmp_path) == truth(EVENTS)
    assert got(saved(tmp_path, content.getvalue(), "all.zip")) == truth(EVENTS)


def test_a_copy_that_is_a_detector_by_its_name(tmp_path):
    for name, end in (("up.csv", 1), ("up - Copy.csv", 1), ("down.csv", 2)):
        table(tmp_path, "time,volume", (f"{row[0]},{row[end]}" for row in BINS), name)
    assert got(tmp_path, "--from", "up*", "--to", "down*") == truth(BINS)


@pytest.mark.parametrize("tick", [timedelta(seconds=1), MINUTE])
def test_lanes_in_files_of_their_own_are_no_copies(tick, tmp_path):
    lanes = [events(hours=0.5, number=2500, tick=tick, seed=seed) for seed in range(3)]
    for number, rows in enumerate(lanes):
        saved(tmp_path, text_of(rows), f"lane{number}.csv")
    assert got(tmp_path) == truth([row for rows in lanes for row in rows])


def test_two_versions_of_one_export_are_refused(tmp_path):
    saved(tmp_path, text_of(EVENTS), "raw.csv")
    saved(tmp_path, text_of(row for index, row in enumerate(EVENTS) if index % 15), "cleaned.csv")
    assert "Leave one of the files out" in refusal(tmp_path)


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(folder / "log.xlsx")
    return folder / "log.xlsx"


HEADINGS = ("Time", "Arrivals", "Departures")


def test_workbooks(tmp_path):
    titled = [("Ring road",), (), (None, *HEADINGS), *((None, *row) for row in BINS), (None, "Total", UP, DOWN)]
    assert got(workbook(tmp_path, Notes=[("Counted by", "loops")], Data=titled)) == truth(BINS)
    apart = [("Date", *HEADINGS), *((t.date(), t.time(), float(a), d) for t, a, d in BINS)]
    assert got(workbook(tmp_path, Data=apart)) == truth(BINS)
    days = {f"2024-03-{day}": [HEADINGS, *((t.time(), a, d) for t, a, d in BINS if t.day == day)] for day in (14, 15)}
    assert got(workbook(tmp_path, **days)) == truth(BINS)
    assert "line 3: in column 'Arrivals'" in refusal(
        workbook(tmp_path, Data=[HEADINGS, BINS[0], (START, "x", 1), *BINS])
    )


def test_a_sheet_for_each_end(tmp_path):
    up, down = ([("Time", "Volume"), *((row[0], row[end]) for row in BINS)] for end in (1, 2))
    assert got(workbook(tmp_path, Upstream=up, Downstream=down)) == truth(BINS)
    assert got(workbook(tmp_path, A=up, B=down), *ENDS) == truth(BINS)


def test_a_sheet_of_sums_is_not_added_to_the_log(tmp_path):
    path = workbook(tmp_path, Hourly=[("Hour", "In", "Out"), *BINS[::60]], Raw=[HEADINGS, *BINS])
    assert following("'Raw'", path) == truth(BINS)
    assert "the sheets are 'Hourly', 'Raw'" in refusal(path, "--sheet", "raw data")
    assert "damaged" in refusal(saved(tmp_path, path.read_bytes()[:-400], "cut.xlsx"))
    assert ".xlsx" in refusal(saved(tmp_path, b"\xd0\xcf\x11\xe0" + bytes(600), "old.xls"))


def from_memory(*tables, **ends):
    with Log(tables, **ends) as log:
        return sorted(record[:4] for record in records_of(log.batches()))


def test_tables_in_memory_are_read_as_files_are(tmp_path):
    frame = pandas.DataFrame(EVENTS[::-1], columns=["Timestamp", "Event"])
    assert from_memory(pa.table(frame)) == truth(EVENTS)
    zoned = frame.assign(Timestamp=frame.Timestamp.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"))
    assert from_memory(pa.table(zoned.astype({"Event": "category"}))) == truth(EVENTS)
    columns = {"time": [nanoseconds(time) / 1e9 for time, _ in EVENTS], "kind": [kind for _, kind in EVENTS]}
    assert from_memory(pa.table(polars.DataFrame(columns))) == truth(EVENTS)
    assert from_memory(polars.DataFrame(columns).cast({"kind": polars.Categorical}).to_arrow()) == truth(EVENTS)
    halves = [pa.table(pandas.DataFrame(rows, columns=HEADINGS)) for rows in (BINS[:100], BINS[100:])]
    assert from_memory(pa.concat_tables(halves)) == from_memory(*halves) == truth(BINS)
    apart = {"date": [t.date() for t, *_ in BINS], "time": [t.time() for t, *_ in BINS]}
    up = pa.table(apart | {"volume": [a for _, a, _ in BINS]})
    down = table(tmp_path, "time,volume", (f"{t},{d}" for t, _, d in BINS))
    assert from_memory(arrivals=[up], departures=[down]) == truth(BINS)


def test_a_fault_in_memory_names_its_row():
    with pytest.raises(SojournError, match="the table, row 2: in column 'time', the time is empty"):
        from_memory(pa.table({"time": [1.5, None], "kind": ["in", "out"]}))


def test_large_json_lines_read_as_small_ones_do(tmp_path, monkeypatch):
    monkeypatch.setattr(json_table, "CHUNK_BYTES", 30_000)
    times = [1_700_000_000 * 10**9 + 123_456_789 * step for step in range(6000)]
    lines = [f'{{"time": {t // 10**9}.{t % 10**9:09}, "kind": "in", "tags": {{"lane": 1}}}}' for t in times]
    lines[3000] = lines[3000].replace("}}", '}, "count": 4}')
    lines[5000] = lines[5000].replace(", ", ",\n ")
    records = read(saved(tmp_path, "\n".join(lines)))
    assert [(each.time, each.count) for each in records] == [(t, 4 if t == times[3000] else 1) for t in times]
    lines[4321] = lines[4321].replace('"in"', '"up and down"')
    assert "line 4322: in column 'kind'" in refusal(saved(tmp_path, "\n".join(lines)))


def test_skipping_is_not_advised_where_most_rows_are_misunderstood(tmp_path):
    path = table(tmp_path, "time,kind", (f"{time},{kind.replace('departure', 'gone')}" for time, kind in EVENTS))
    assert "--skip-bad-rows" not in refusal(path)
