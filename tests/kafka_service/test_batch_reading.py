"""The relay's reading and merging, with no broker. The oracle for many messages is the reader of one."""

import json
import random
from types import SimpleNamespace

import pytest

from connectors.formats.link_file import LinkFile
from connectors.formats.messages import MessageReader
from connectors.formats.options import ReadOptions
from connectors.formats.routing import Route
from connectors.kafka import batch_reading
from connectors.kafka.batch_reading import BatchReader
from connectors.kafka.encoding import messages_of
from connectors.kafka.merging import Backlog, merge
from streaming.errors import SojournError
from tests.kafka_service.harness import EPOCH

ROUTES = {"first": Route(("d0*",), ("d1*",)), "second": Route(("d1*",), ("d2*",))}


def written(value):
    return json.dumps(value).encode()


FEEDS = {
    "single events": lambda time, device, count: written({"time": time, "plate": "hidden"}),
    "counts": lambda time, device, count: written(
        {"ts": time * 1000, "volume": count, "speed": count / 2, "interval": 30}
    ),
    "named detectors": lambda time, device, count: json.dumps({"time": time, "detector": device}, indent=1).encode(),
    "arrays": lambda time, device, count: written([{"time": time + each, "total": count} for each in range(2)]),
    "envelopes": lambda time, device, count: written({"station": device, "data": [{"time": time, "total": count}]}),
    "line protocol": lambda time, device, count: (
        b"net,host=%s,z=a\\ b in=%di,out=7i %d000\ncpu,host=%s idle=1.5 %d000\n"
        % (device.encode(), count, time, device.encode(), time)
    ),
    "telegraf": lambda time, device, count: written(
        {"fields": {"in": count, "out": 7}, "name": "net", "tags": {"host": device}, "timestamp": time}
    ),
    "gnmic": lambda time, device, count: written(
        [{"name": "sub", "timestamp": time * 10**9, "tags": {"source": device}, "values": {"/a/in-pkts": str(count)}}]
    ),
}


def feed(name, size=80):
    keys = [b"d%d" % (index % 4) for index in range(size)]
    return keys, [FEEDS[name](EPOCH + 30 * index, key.decode(), 10 + index % 7) for index, key in enumerate(keys)]


def assert_read_as_one_by_one(setup, keys, values):
    read, single = BatchReader(setup).read_all(keys, values), MessageReader(setup)
    for index, (key, value) in enumerate(zip(keys, values, strict=True)):
        try:
            expected = list(messages_of(single.read(value, key))), None
        except SojournError as error:
            expected = [], str(error)
        assert (list(messages_of([read.events[read.origin == index]])), read.refusals.get(index)) == expected, value
    return read


@pytest.mark.parametrize("name", FEEDS)
def test_like_messages_are_read_together(name, monkeypatch):
    sources, read_source = [], batch_reading.read_source
    monkeypatch.setattr(batch_reading, "read_source", lambda *given: sources.append(given) or read_source(*given))
    read = assert_read_as_one_by_one(LinkFile(routes=ROUTES), *feed(name))
    assert len(read.events) >= 80
    assert len(sources) == 2


@pytest.mark.parametrize("skip", [False, True])
@pytest.mark.parametrize("name", FEEDS)
def test_damaged_messages_among_them_fare_as_they_do_alone(name, skip):
    for seed in range(3):
        chance, (keys, values) = random.Random(seed), feed(name)
        others = [each for other in FEEDS for each in feed(other, 1)[1]]
        for index in chance.sample(range(len(values)), 25):
            value, cut = values[index], chance.randrange(len(values[index]))
            damage = chance.choice([b"", b"x", b'"', b"\n", b"-", b"\xff", b" ", b"9", b","])
            choices = [value[:cut], value[:cut] + damage + value[cut + 1 :], value + value, chance.choice(others)]
            values[index] = chance.choice([*choices, value.replace(b"%d" % (EPOCH // 10**4), b"17", 1)])
        assert_read_as_one_by_one(LinkFile(options=ReadOptions(skip_bad_rows=skip), routes=ROUTES), keys, values)


def test_local_times_are_followed_through_the_hour_that_comes_twice():
    minutes = [*range(0, 120, 5), *range(60, 180, 5)]
    values = [written({"time": f"2023-11-05 {minute // 60:02}:{minute % 60:02}:00"}) for minute in minutes]
    setup = LinkFile(options=ReadOptions(timezone="America/Chicago"), routes=ROUTES)
    times = assert_read_as_one_by_one(setup, [b"d0"] * len(values), values).events.time
    assert set(times[1:] - times[:-1]) == {300 * 10**9}


def test_a_counter_keeps_its_name_when_its_description_changes():
    line = b"net,host=d0,interface=eth0,description=%s in=%di %d"
    values = [line % (b"old" if poll < 5 else b"new", poll, EPOCH + poll) for poll in range(10)]
    assert len(assert_read_as_one_by_one(LinkFile(routes=ROUTES), [None] * 10, values).events.detector.names) == 1


def test_a_known_clock_offset_is_taken_out():
    setup = LinkFile(options=ReadOptions(clock_offset=7 * 10**9), routes=ROUTES)
    events = assert_read_as_one_by_one(setup, *feed("counts")).events
    assert set(events.time[events.kind == 1] // 10**9 % 30) == {(EPOCH - 7) % 30}


def test_a_message_is_not_left_out_as_the_sum_of_others():
    names = ["d0/1", "d0/2", "d0/total"] * 5
    values = [written({"time": EPOCH + index, "detector": name, "count": 3}) for index, name in enumerate(names)]
    assert_read_as_one_by_one(LinkFile(routes=ROUTES), [None] * 15, values)


def test_replications_are_kept():
    values = [written({"time": index % 5, "kind": "arrival", "run": index // 5}) for index in range(20)]
    assert assert_read_as_one_by_one(LinkFile(), [None] * 20, values).events.replication is not None


@pytest.mark.parametrize("copies", [1, 10])
@pytest.mark.parametrize(
    ("fields", "setup", "link"),
    [
        ({}, LinkFile(), b"d0"),
        ({"link": "named"}, LinkFile(), b"named"),
        ({"detector": "d0"}, LinkFile(), b"default"),
        ({"detector": "lane 1"}, LinkFile(), b"d0"),
        ({}, LinkFile(routes=ROUTES), b"first"),
        ({}, LinkFile(options=ReadOptions(columns={"link": ()})), b"default"),
    ],
)
def test_a_key_names_the_link_unless_something_else_does(fields, setup, link, copies):
    value = b"\0\0\0\0\x07" + written({"time": EPOCH, "kind": "arrival", **fields})
    read = BatchReader(setup).read_all([b"d0"] * copies, [value] * copies)
    assert [key for key, _ in messages_of([read.events], 1)] == [link] * copies


def backlog_of(times, sent):
    backlog = Backlog()
    values = [written({"time": time, "kind": "arrival"}) if time else b"?" for time in times]
    messages = [SimpleNamespace(offset=index, timestamp=1000 * sent) for index in range(len(times))]
    backlog.add(messages, BatchReader(LinkFile()).read_all([None] * len(values), values))
    return backlog


@pytest.mark.parametrize("sent", [EPOCH - 86400, EPOCH + 86400], ids=["a feed dated ahead", "a backfill"])
def test_strays_and_rubbish_hold_no_partition_up_and_send_none_ahead(sent):
    steady = list(range(EPOCH, EPOCH + 3000, 30))
    unruly = [*steady[:10], 4_000_000_000, *steady[10:20], None, 700_000_000, *steady[20:]]
    backlogs = {"unruly": backlog_of(unruly, sent), "slow": backlog_of(steady[:50], sent)}
    merged = merge(backlogs, behind={"slow"})
    times = [time for time in (merged.events[0].time // 10**9).tolist() if time in steady]
    assert times == sorted(steady[:50] * 2)
    assert ([message.offset for message, _ in merged.refused], backlogs["unruly"].first_offset) == ([21], 53)
    assert merge(backlogs, behind={"slow"}).messages == 0
