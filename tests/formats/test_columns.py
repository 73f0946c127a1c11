"""People's own tables: what is understood, and what is asked."""

import json
import re
import shlex

import pytest

from tests.formats.logs import ARRIVAL, DEPARTURE, Record, S, notices, read, refusal, saved

UP = [3, 9, 4, 0, 7, 2, 8, 5, 1, 6, 2, 4]
DOWN = [1, 4, 8, 5, 1, 6, 3, 7, 6, 0, 5, 3]
BINS = list(zip(range(0, 360, 30), UP, DOWN, strict=True))
COUNTS = [(time * S, kind, count, 30 * S) for time, *counts in BINS for kind, count in enumerate(counts)]
ENDS = ("--from", "A", "--to", "B")


def long(header, row):
    """A table with one row for each station and bin."""
    rows = [row(time, station, count) for time, *counts in BINS for station, count in zip("AB", counts, strict=True)]
    return "\n".join([header, *rows])


def wide(header, row=lambda *cells: ",".join(map(str, cells))):
    return "\n".join([header, *(row(*cells) for cells in BINS)])


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (wide("time,arrivals,departures"), ()),
        (wide("Timestamp,Volume In,Volume Out"), ()),
        (wide("t,upstream,downstream,Total", lambda t, up, down: f"{t},{up},{down},{up + down}"), ()),
        (wide("time,A,B"), ENDS),
        (wide("time,401,402"), ("--from", "401", "--to", "402")),
        (wide("time,A,B,note", lambda t, up, down: f"{t},{up},{down},fine"), (*ENDS, "--column", "count=*")),
        (long("timestamp,station,volume,speed", lambda t, s, n: f"{t},{s},{n},61.5"), ENDS),
        (long("time,direction,vehicles", lambda t, s, n: f"{t},{'in' if s == 'A' else 'out'},{n}"), ()),
        (long("start,end,site,count", lambda t, s, n: f"{t},{t + 30},{s},{n}"), ENDS),
        (long("time,sensor_id,count,interval_min", lambda t, s, n: f"{t},{s},{n},0.5"), ENDS),
        (long("time,detector,count,interval", lambda t, s, n: f"{t},{s},{n},00:00:30"), ENDS),
        (long("time,detector,flow,period", lambda t, s, n: f"{t},{s},{n * 120},30"), ENDS),
        (long("time,detector,Flow (veh/h)", lambda t, s, n: f"{t},{s},{n * 120 + 0.4}"), ENDS),
        (long("time,detector,count", lambda t, s, n: f"{t + 30},{s},{n}"), (*ENDS, "--stamp", "end")),
        (
            long("Zeit;Ort;Anzahl", lambda t, s, n: f"{t};{s};{n}"),
            (*ENDS, "--column", "time=zeit", "--column", "detector=Ort", "--column", "count=Anzahl"),
        ),
        (
            long("", lambda t, s, n: f"{t},{s},{n}"),
            (*ENDS, "--column", "time=1", "--column", "detector=2", "--column", "count=3"),
        ),
        (
            long("", lambda t, s, n: json.dumps({"at": {"s": t}, "tags": {"loop": s}, "n": n})),
            (*ENDS, "--column", "time=at.s", "--column", "detector=tags.loop", "--column", "count=n"),
        ),
        (
            long("", lambda t, s, n: f'{s}= {{"ts":{t},"flow":{n * 120},"period":30}}\n{s}= {{"ts":{t},"speed":90}}'),
            ENDS,
        ),
        (long("time,station,count,interval", lambda t, s, n: f"{t},{s},{n},0.5"), ENDS),
        (long("time,station,count,interval", lambda t, s, n: f"{t},{s},{n},30000"), ENDS),
    ],
    ids=range(20),
)
def test_layouts_of_the_same_counts(table, options, tmp_path):
    assert [record[:4] for record in read(saved(tmp_path, table), *options)] == COUNTS


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (long("time,station,volume", lambda t, s, n: f"{t},{s},{n}"), ()),
        (long("time,station,lane,volume", lambda t, s, n: f"{t},{s},1,{n}"), ()),
        (long("time,station,flow", lambda t, s, n: f"{t},{s},{n}"), ENDS),
        (long("time,station,n seen", lambda t, s, n: f"{t},{s},{n}"), ENDS),
        (long("time,station,Total", lambda t, s, n: f"{t},{s},{n}"), ENDS),
        (long("when,station,count", lambda t, s, n: f"{t},{s},{n}"), ENDS),
        (long("time,kind,count,interval", lambda t, s, n: f"{t},{'in' if s == 'A' else 'out'},{n},0.5"), ()),
        (long("time,station,count,interval", lambda t, s, n: f"{t},{s},{n},900"), ENDS),
        (wide("time,north gate,south gate"), ()),
    ],
    ids=range(9),
)
def test_typing_what_the_message_says_reads_the_table(table, options, tmp_path):
    path = saved(tmp_path, table)
    word = r"""(?:'[^']*'|[^\s';]*[^\s';.,])"""
    advice = re.search(rf"--from {word} --to {word}|--(?:column|interval) {word}", refusal(path, *options))
    assert [record[:4] for record in read(path, *options, *shlex.split(advice[0]))] == COUNTS


def test_guesses_are_reported(tmp_path):
    told = notices(saved(tmp_path, long("time,station,volume", lambda t, s, n: f"{t},{s},{n}")), *ENDS)
    assert "count from 'volume'" in told["columns_found"]
    assert "30 s" in told["interval_found"]


def test_event_records_mean_what_they_say(tmp_path):
    table = long("time,kind,count", lambda t, s, n: f"{t},{'arrival' if s == 'A' else 'departure'},{n}")
    path = saved(tmp_path, table)
    assert {record.interval for record in read(path)} == {0}
    assert "--interval 30" in notices(path)["no_interval"]
    assert [record[:4] for record in read(path, "--interval", "30s")] == COUNTS


def test_all_fields_of_an_event_record(tmp_path):
    table = """time,kind,link,count,interval,total,detector,replication
        1,arrival,,,,,,
        2,arrival,a,,30,,lane 1,
        3,arrival,a,n/a,30,,lane 1,
        4,arrival,a,-1,30,,lane 1,
        5,departure,a,,,18446744073709551615,eth0,
        0,departure,a,0,,,,second"""
    assert read(saved(tmp_path, table)) == [
        Record(S, ARRIVAL),
        *(Record(time * S, ARRIVAL, -1, 30 * S, link="a", detector="lane 1") for time in (2, 3, 4)),
        Record(5 * S, DEPARTURE, 2**63 - 1, is_total=True, link="a", detector="eth0"),
        Record(0, DEPARTURE, 0, link="a", replication="second"),
    ]
    assert "both 'count' and 'total'" in refusal(saved(tmp_path, "time,kind,count,total\n1,arrival,2,2\n"))


def test_a_cumulative_column_is_not_taken_for_counts(tmp_path):
    path = saved(tmp_path, long("time,station,packets", lambda t, s, n: f"{t},{s},{t * 10 + n}"))
    assert "--column total=packets" in refusal(path, *ENDS)
    assert all(record.is_total for record in read(path, *ENDS, "--column", "total=packets"))


def test_other_numbers_beside_single_events_are_left_alone(tmp_path):
    rows = "".join(f"{time * time},{time},{time + 1000},61,1\n" for time in range(40))
    ends = [saved(tmp_path, "time,vehicle_id,length,speed,duration\n" + rows, name) for name in ("a.csv", "b.csv")]
    records = read("--arrivals", ends[0], "--departures", ends[1])
    assert {record[1:4] for record in records} == {(ARRIVAL, 1, 0), (DEPARTURE, 1, 0)}
    assert [record[:4] for record in read(*ends, "--from", "a", "--to", "b")] == [record[:4] for record in records]
    assert "--arrivals FILE" in refusal(saved(tmp_path, "time\n1\n5\n"))


def test_a_bare_list_of_times_for_each_end(tmp_path):
    ends = saved(tmp_path, "1.5\n4\n", "in.txt"), saved(tmp_path, "2024-01-01 00:00:00\n", "out.txt")
    assert read("--arrivals", ends[0], "--departures", ends[1]) == [
        Record(3 * S // 2, ARRIVAL),
        Record(4 * S, ARRIVAL),
        Record(1704067200 * S, DEPARTURE),
    ]
    assert "give both" in refusal("--arrivals", ends[0])
    mixed = saved(tmp_path, "time,kind\n1,departure\n")
    assert "is given as --arrivals, but has departures" in refusal("--arrivals", mixed, "--departures", ends[1])


def test_a_date_beside_a_numbered_time_of_day_is_not_taken_for_seconds(tmp_path):
    path = saved(tmp_path, "date,time,kind\n2024-03-14,715,arrival\n")
    assert "time of day" in refusal(path)
    assert read(path, "--column", "time=time") == [Record(715 * S, ARRIVAL)]


def test_the_kind_is_the_column_that_holds_kinds(tmp_path):
    path = saved(tmp_path, "time,kind,what,queue_count\n1,car,Exit,7\n")
    assert read(path) == [Record(S, DEPARTURE)]


def test_a_row_that_holds_a_columns_name_is_no_header(tmp_path):
    path = saved(tmp_path, "link,time,kind\nS,1,arrival\nT,2,arrival\nS,3,departure\n")
    assert [record.link for record in read(path)] == ["S", "T", "S"]


def test_columns_that_cannot_be_chosen(tmp_path):
    twins = '{"time": 1, "kind": "in", "count": 2}\n{"time": 2, "kind": "in", "Count": 3}'
    assert "two columns are named 'count'" in refusal(saved(tmp_path, twins))
    assert "two columns are named 'time'" in refusal(saved(tmp_path, "time,time,kind\n1,2,arrival\n"))
    path = saved(tmp_path, "time,kind\n1,arrival\n")
    assert "no column 'n' for the count; the columns are 'time', 'kind'" in refusal(path, "--column", "count=n")
    assert "ROLE=NAME" in refusal(path, "--column", "colour=n")


@pytest.mark.parametrize("lane", ["1", "Lane 2", "L3"])
def test_a_station_stands_for_its_lanes(tmp_path, lane):
    rows = [f"0,401,{lane}", "1,401,4", "2,4011,4", f"3,402,{lane}"]
    path = saved(tmp_path, "\n".join(["time,station,lane", *rows]))
    ends = ("--from", "401", "--to", "402")
    assert [record[:2] for record in read(path, *ends)] == [(0, ARRIVAL), (S, ARRIVAL), (3 * S, DEPARTURE)]
    assert "'401', '402'" in notices(path, *ends)["lanes_added"]


def test_a_lane_named_for_one_end_is_not_also_its_stations(tmp_path):
    path = saved(tmp_path, "time,station,lane\n0,401,1\n1,401,2\n")
    assert [record.kind for record in read(path, "--from", "401", "--to", "401/2")] == [ARRIVAL, DEPARTURE]


def test_a_station_does_not_stand_for_both_directions(tmp_path):
    path = saved(tmp_path, "time,station,direction\n0,A,NB\n1,A,SB\n2,B,NB\n")
    assert "as in A/NB, or add all of them up with 'A/*'" in refusal(path, *ENDS)


@pytest.mark.parametrize("options", [(), ENDS])
def test_stations_under_an_unknown_heading(tmp_path, options):
    path = saved(tmp_path, "time,Messstelle,Spur\n0,A,1\n1,B,1\n")
    assert "--column detector=NAME" in refusal(path, *options)


def test_a_loop_that_logs_on_and_off(tmp_path):
    path = saved(tmp_path, "time,loop,state\n0,A,On\n0.3,A,Off\n9,B,On\n9.3,B,Off\n")
    assert "'state' is on or off" in notices(path, *ENDS)["on_and_off"]


def test_a_column_that_is_not_found_for_its_encoding(tmp_path):
    path = saved(tmp_path, "time,Zählstelle\n0,A\n1,B\n".encode("cp1252"))
    options = (*ENDS, "--column", "detector=Zählstelle")
    assert "--encoding cp1252" in refusal(path, *options)
    assert len(read(path, *options, "--encoding", "cp1252")) == 2
