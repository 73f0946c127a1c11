import json

import pytest

from streaming.errors import SojournError
from tests.formats.field_files import EPOCH, NS, Row, read

LINE_PROTOCOL = f"""# from the collector
interface,agent_host=edge1,host=poller,ifName=eth0 ifHCInUcastPkts=17u,ifAlias="a \\"b\\", c=1 d",up=true {EPOCH + 1}
q\\ mon,name=xe-0/0/1,queue=a\\,b,source=edge2 out\\ packets=5i,load=0.25,drift=-3i,bytes=1.5e3 {EPOCH + 2}
"""
METRIC = {
    "fields": {"packets_recv": 17, "load": 0.25, "up": True},
    "name": "net",
    "tags": {"host": "edge1", "interface": "eth0"},
    "timestamp": EPOCH // NS,
}
EVENT = {
    "name": "ports",
    "timestamp": EPOCH + 1,
    "tags": {"interface_name": "ethernet-1/1", "source": "edge1:57400", "subscription-name": "ports"},
    "values": {"/interface/statistics/in-packets": "9007199254740993", "/interface/oper-state": "up"},
}
EVENT_ROW = Row(EPOCH + 1, "edge1:57400/ethernet-1/1/interface/statistics/in-packets", 2**53 + 1)


def test_line_protocol_gives_every_whole_number_as_a_counter():
    result = read(LINE_PROTOCOL)
    assert result.format == "telegraf"
    assert result.rows == [
        Row(EPOCH + 1, "edge1/eth0/interface/ifHCInUcastPkts", 17),
        Row(EPOCH + 2, "edge2/xe-0/0/1/queue=a,b/q mon/out packets", 5),
        Row(EPOCH + 2, "edge2/xe-0/0/1/queue=a,b/q mon/bytes", 1500),
    ]


def test_a_64_bit_counter_keeps_its_steps():
    low, high = read(f"net sent={2**64 - 10}u {EPOCH}\nnet sent={2**64 - 1}u {EPOCH + NS}").rows
    assert high.count - low.count == 9


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("net sent=1i", "timestamp is missing"),
        (f"net sent=1x {EPOCH}", "expected 'measurement"),
        (f'net note="open {EPOCH}', "expected 'measurement"),
        (f"net,port={'a' * 2000} sent=1i {EPOCH}", "longer than"),
        (f"net sent=1i {EPOCH}000", "outside the years"),
        (f"net sent=1i {EPOCH // 1000}", "cut short"),
    ],
    ids=range(6),
)
def test_a_bad_line_is_named_or_skipped(line, cause):
    with pytest.raises(SojournError, match=f"line 4: .*{cause}"):
        read(LINE_PROTOCOL + line)
    result = read(LINE_PROTOCOL + line, skip_bad_rows=True)
    assert (len(result.rows), result.skipped) == (3, 1)


@pytest.mark.parametrize(
    ("content", "copies"),
    [
        (json.dumps(METRIC), 1),
        (json.dumps(METRIC | {"timestamp": EPOCH // 10**6}), 1),
        (json.dumps(METRIC | {"timestamp": "2023-11-14T23:13:20+01:00"}), 1),
        (2 * (json.dumps(METRIC) + "\n"), 2),
        (json.dumps({"metrics": [METRIC] * 3}, indent=4), 3),
        ("// from the topic\nedge1\t" + json.dumps(METRIC), 1),
    ],
    ids=["one", "milliseconds", "date", "lines", "batch", "keyed"],
)
def test_telegraf_json(content, copies):
    result = read(content)
    assert (result.format, result.rows) == ("telegraf-json", [Row(EPOCH, "edge1/eth0/net/packets_recv", 17)] * copies)


@pytest.mark.parametrize(
    ("content", "copies"),
    [
        (json.dumps(EVENT), 1),
        (json.dumps([EVENT], indent=2) + '\n{"sync-response": true}\n' + json.dumps([EVENT, EVENT]), 3),
        (json.dumps([{"timestamp": EPOCH, "tags": EVENT["tags"], "deletes": ["/interface"]}]), 0),
    ],
    ids=["one", "several arrays", "deletion"],
)
def test_gnmic_events(content, copies):
    result = read(content)
    assert (result.format, result.rows) == ("gnmic", [EVENT_ROW] * copies)


def test_a_name_in_another_encoding_needs_that_encoding():
    content = json.dumps(METRIC).replace("edge1", "zürich").encode("cp1252")
    with pytest.raises(SojournError, match="--encoding"):
        read(content)
    assert read(content, encoding="cp1252").rows[0].detector == "zürich/eth0/net/packets_recv"


def test_gnmic_in_its_other_format_says_what_to_change():
    notification = {"source": "edge1", "subscription-name": "ports", "timestamp": EPOCH, "updates": [{"values": {}}]}
    with pytest.raises(SojournError, match="--format event"):
        read(json.dumps(notification))


@pytest.mark.parametrize("record", [METRIC, EVENT], ids=["telegraf", "gnmic"])
@pytest.mark.parametrize("change", [{"tags": []}, {"timestamp": None}, {"timestamp": True}, {"fields": 1, "values": 1}])
def test_a_bad_object_is_named(record, change):
    with pytest.raises(SojournError, match="line 2: "):
        read(json.dumps(record) + "\n" + json.dumps(record | change))


def polls(write):
    return "\n".join(write(device, 10 * step, EPOCH + step * NS) for step in range(3) for device in ("r1", "r2")) + "\n"


def prefixed(device, total, time):
    event = [{"timestamp": time, "tags": {"source": device, "name": "e0"}, "values": {"/net/in": total}}]
    return "\n".join(f"[{device}] {line}" for line in json.dumps(event, indent=2).splitlines())


@pytest.mark.parametrize(
    "write",
    [
        lambda d, n, t: f'net,host={d},ifName=e0 about="Router \\"OS\\"\n\n# 7, b=1",in={n}i {t}',
        lambda d, n, t: f"2023-11-14T22:13:20Z I! Loaded inputs: snmp\n> net,host={d},ifName=e0 in={n}i {t}",
        lambda d, n, t: f"net,host={d},ifName=e0 in={n}i {t // 10**6 if d == 'r2' else t}",
        lambda d, n, t: f"net,host={d},ifName=e0{f',description=to-core-{n}' * (n > 0)} in={n}i {t}",
        lambda d, n, t: json.dumps(
            {"fields": {"in": n}, "name": "net", "tags": {"host": d, "ifName": "e0"}, "timestamp": t // 10**7}
        ),
        prefixed,
    ],
    ids=["line breaks", "test output", "two units", "a description appears", "10 ms", "gnmic with prefixes"],
)
def test_two_counters_as_collectors_write_them(write):
    expected = [Row(EPOCH + k * NS, f"{device}/e0/net/in", 10 * k) for k in range(3) for device in ("r1", "r2")]
    assert read(polls(write)).rows == expected


def test_counters_that_only_a_description_tells_apart_stay_apart():
    rows = read(polls(lambda d, n, t: f"net,host=r,description={d} in={n}i {t}")).rows
    assert {row.detector for row in rows} == {"r/description=r1/net/in", "r/description=r2/net/in"}
