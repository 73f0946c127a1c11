"""Input past a limit is refused before the work that it would make, and a reader stops when it is told to."""

import gzip
import threading

import pytest

from connectors.formats import text
from connectors.formats.ahead import read_ahead, stop_if_abandoned
from streaming.errors import SojournError
from streaming.settings import Settings
from tests.formats.logs import opened, read, refusal, saved


@pytest.mark.parametrize("start", ["time,kind\n1,arrival\n", '{"time": 1, "kind": "in"}\n', "net in=1i 1700000000\n"])
@pytest.mark.parametrize("blank", [b"\n", b" \r\n"])
def test_endless_empty_rows(start, blank, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_BLANK", 1 << 20)
    path = saved(tmp_path, gzip.compress(start.encode()) + gzip.compress(blank * (1 << 20)) * 1000)
    assert "more empty rows than the limit" in refusal(path)


def test_a_spreadsheets_million_empty_rows_do_no_harm(tmp_path):
    content = "time,kind\n1,arrival\n" + ",\n" * 10**6
    assert len(read(saved(tmp_path, content + "2,departure\n"))) == 2
    assert "line 1000003:" in refusal(saved(tmp_path, content + "2,sideways\n"))


@pytest.mark.parametrize(
    "header", ["," * 3_000_000, "time" + ",a" * 1_000_000, "time" + " a" * 1_000_000], ids=range(3)
)
def test_a_header_of_millions_of_columns(header, tmp_path):
    assert "more columns than the limit" in refusal(saved(tmp_path, header + "\n1,2\n"))


def first_batch(path, **settings):
    with opened(path) as log:
        log.overrides(Settings(**settings))
        return next(log.batches(start_over=lambda: None))


def test_too_many_links_are_refused_before_any_is_estimated(tmp_path):
    path = saved(tmp_path, "time,kind,link\n" + "".join(f"{k},arrival,{k:060}\n" for k in range(101_000)))
    with pytest.raises(SojournError, match="more links than the limit of 100,000"):
        first_batch(path)


def test_a_period_far_shorter_than_the_log_can_fill(tmp_path):
    path = saved(tmp_path, "time,kind\n0,arrival\n" + "".join(f"{10**6 + k / 8},arrival\n" for k in range(800)))
    with pytest.raises(SojournError, match="--every 1 ns cuts 100 s"):
        first_batch(path, every=1e-9)
    assert len(first_batch(path, every=0.01)) == 801


def test_a_reader_that_is_abandoned_stops_within_its_batch():
    began = threading.Event()

    def endless():
        yield 1
        while True:
            began.set()
            stop_if_abandoned()

    items = read_ahead(endless())
    assert next(items) == 1
    began.wait()
    items.close()
    assert not any(thread.name.startswith("reader") for thread in threading.enumerate())
