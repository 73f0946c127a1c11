"""The settings file, `sojourn inspect` which starts one, and messages read with one."""

import json
import tomllib

import numpy as np
import pytest

from connectors.formats.link_file import load
from connectors.formats.messages import MessageReader
from streaming.errors import SojournError
from streaming.settings import Settings
from tests.formats.logs import ARRIVAL, DEPARTURE, Record, S, notices, read, records_of, refusal, saved

CORRIDOR = """
[input]
timezone = "Europe/Berlin"
interval = "1m"

[columns]
time = "Zeit"
detector = ["Ort", "Spur"]
count = "Anzahl"

[links.north]
arrivals = "1/*"
departures = ["2/links", "2/rechts"]
length = "1.5km"
max-delay = "5m"

[links.south]
arrivals = ["2/*"]
departures = ["3/*"]
at = [30, "1m"]
"""
STATIONS = "Zeit,Ort,Spur,Anzahl\n" + "".join(
    f"1970-01-01 01:00,{detector},{count}\n"
    for count, detector in enumerate(["1,links", "2,links", "2,Rampe", "3,links", "30,links", "2,rechts"])
)


def test_one_station_ends_a_link_and_begins_the_next(tmp_path):
    records = read(saved(tmp_path, STATIONS), "--settings", saved(tmp_path, CORRIDOR, "links.toml"))
    assert {(record.time, record.interval) for record in records} == {(0, 60 * S)}
    assert sorted((record.link, record.kind, record.detector, record.count) for record in records) == [
        ("north", ARRIVAL, "1/links", 0),
        ("north", DEPARTURE, "2/links", 1),
        ("north", DEPARTURE, "2/rechts", 5),
        ("south", ARRIVAL, "2/Rampe", 2),
        ("south", ARRIVAL, "2/links", 1),
        ("south", ARRIVAL, "2/rechts", 5),
        ("south", DEPARTURE, "3/links", 3),
    ]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_link_has_options_of_its_own(encoding, tmp_path):
    overrides = load(saved(tmp_path, CORRIDOR.encode(encoding))).overrides(Settings(max_delay=60))
    assert overrides == {
        "north": Settings(length=1500, max_delay=300, timezone="Europe/Berlin"),
        "south": Settings(max_delay=60, at=(30, 60), timezone="Europe/Berlin"),
    }


def test_the_command_line_comes_before_the_files_input_options(tmp_path):
    words = saved(tmp_path, STATIONS), "--settings", saved(tmp_path, CORRIDOR, "links.toml")
    assert {record.time for record in read(*words, "--timezone", "UTC")} == {3600 * S}


def test_detectors_that_match_nothing_are_reported(tmp_path):
    links = saved(tmp_path, CORRIDOR, "links.toml")
    told = notices(
        saved(tmp_path, STATIONS.replace("3,links", "4,links").replace("2,Rampe", "1.,links")), "--settings", links
    )
    assert "'3/*'" in told["detectors_absent"]
    assert "'1./links'" in told["detectors_alike"]
    path = saved(tmp_path, "time,station\n1,a\n2,b\n")
    assert "no detector matches 'x', 'y'; there are 'a', 'b'" in refusal(path, "--from", "x", "--to", "y")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[links.a\n", "line 1"),
        ("[link.a]\n", "did you mean 'links'?"),
        ("[links.a]\nlenght = 5", "link 'a': it has the unknown key 'lenght': did you mean 'length'?"),
        ("[links.a]\narrivals = ['x']", "both arrivals and departures"),
        ("[links.a]\narrivals = [1.5]\ndepartures = [2]", "a name or a list of names"),
        ("[links.a]\nlength = 'far'", "not a length"),
        ("[links.a]\nmax_delay = -1", "link 'a': max_delay must"),
        ("[links.a]\nquantiles = 0.5", "must be a list"),
        ("[[links]]\nname = 'a'", "must be a table"),
        ("[input]\ntimezone = 'Mars'", "not a time zone"),
        ("[input]\nencoding = 'hex'", "not an encoding"),
        ("[input]\ndate_order = 'us'", "one of dmy, mdy, ymd"),
        ("[input]\nskip_bad_rows = 'no'", "true or false"),
        ("[columns]\ncolour = 'v'", "unknown key 'colour'"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("# Süd".encode("cp1252"), "not UTF-8"),
    ],
    ids=range(16),
)
def test_a_bad_settings_file(text, cause, tmp_path):
    path = saved(tmp_path, text, "links.toml")
    with pytest.raises(SojournError) as caught:
        load(path).overrides(Settings())
    assert str(caught.value).startswith(str(path))
    assert cause in str(caught.value)


def test_messages_are_read_as_files_are(tmp_path):
    reader = MessageReader(
        load(saved(tmp_path, '[links.a]\narrivals = "up"\ndepartures = "down"\n[columns]\nrate = "flow"'))
    )
    flow = b'{"timestamp": "1970-01-01 00:01:00.0", "flow": 360, "period": 60}'
    assert records_of(reader.read(flow, b"down")) == [Record(60 * S, DEPARTURE, 6, 60 * S, link="a", detector="down")]
    assert reader.read(flow, b"elsewhere") == []
    assert reader.read(b'{"timestamp": 60, "speed": 92}', b"up") == []
    with pytest.raises(SojournError, match="not valid JSON"):
        reader.read(flow[:-5], b"up")


def test_a_message_with_an_unknown_number_is_not_counted_as_one_vehicle(tmp_path):
    reader = MessageReader(load(saved(tmp_path, '[links.a]\narrivals = "up"\ndepartures = "down"')))
    assert len(reader.read(b'{"time": 60, "sensor": "up"}')) == 1
    assert reader.read(b'{"time": 60, "sensor": "up", "volume": null}') == []
    with pytest.raises(SojournError, match="--column count=seen"):
        reader.read(b'{"time": 60, "sensor": "up", "seen": 12}')


def row_of(output, detector):
    return next(line.split()[2:] for line in output.splitlines() if line.startswith(f"# {detector} "))


def test_inspect_describes_a_log_and_starts_its_settings(sojourn, tmp_path):
    rows = [
        f"{1700000000 + 30 * step},{station},{lane},{(step * 7 + lane) % 5}"
        for station in ("west", 'the "ost\\" end')
        for lane in (1, 2)
        for step in range(20)
        if (station, lane) != ("west", 2) or step not in (5, 6, 12)
    ]
    path = saved(tmp_path, "\n".join(["Timestamp,Station,Lane,Volume", *rows]))
    output = sojourn("inspect", path).out
    assert "Format: csv" in output
    assert "2023-11-14 22:13:20 UTC to 2023-11-14 22:23:20 UTC" in output
    assert row_of(output, "west/1") == ["counts", "20", "40", "30", "s", "10", "min", "none"]
    assert row_of(output, "west/2")[-3:] == ["2", "(90", "s)"]
    assert tomllib.loads(output)["input"] == {"interval": "30s"}
    records = read(path, "--settings", saved(tmp_path, output, "links.toml"))
    assert len(records) == len(rows)
    assert len({(record.kind, record.detector.split("/")[0]) for record in records}) == 2


def test_inspect_changes_nothing_for_event_records(sojourn, tmp_path):
    path = saved(tmp_path, "time,event,link\n1.25,arrival,a b\n2.5,departure,a b\n4,arrival,a b\n")
    output = sojourn("inspect", path, "--timezone", "Asia/Tokyo").out
    assert "a b arrivals" in output
    assert tomllib.loads(output)["input"] == {"timezone": "Asia/Tokyo"}
    assert read(path, "--settings", saved(tmp_path, output, "links.toml")) == read(path)


def test_polled_interface_counters_cannot_tell_a_routers_delay(sojourn, tmp_path):
    """Telemetry as routers export it: an unnamed time, blank lines, and polls of about 10.6 s at different moments."""
    random = np.random.default_rng(3)
    seconds = np.arange(1000)
    sent = 10**12 + np.cumsum(random.poisson(20_000 * random.uniform(0.8, 1.2, len(seconds))))
    paths = []
    for router, port, phase, busy in (("leaf", "Hu0/12", 1.0, "{},7"), ("spine", "Hu0/28", 2.5, "7,{}")):
        polls = phase + np.cumsum(random.normal(10.6, 0.1, 84))
        rows = [
            f"2020-02-02 19:{poll // 60:02.0f}:{poll % 60:09.6f}+00:00,{router},collector,{port},0,{busy.format(total)}"
            for poll, total in zip(polls, np.interp(polls, seconds, sent).astype(int), strict=True)
        ]
        header = ",Producer,host,interface-name,multicast-packets-sent,packets-sent,packets-received"
        paths.append(saved(tmp_path, "\n\n".join([header, *rows]), f"{router}.csv"))
    output = sojourn("inspect", *paths).out
    link = {"arrivals": ["leaf/Hu0/12/packets-sent"], "departures": ["spine/Hu0/28/packets-received"]}
    assert tomllib.loads(output)["links"] == {"first": link}
    result = sojourn("replay", *paths, "--settings", saved(tmp_path, output, "links.toml"), "--json")
    assert json.loads(result.out)["status"] == "unidentified"
