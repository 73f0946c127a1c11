import re
from dataclasses import replace
from datetime import UTC
from zoneinfo import ZoneInfo

import pytest
from rich.cells import cell_len

from connectors.report.terminal import Terminal
from streaming.estimate import Dropped, Interval, Notice, Speed
from tests.report.support import AWKWARD_NAMES, declined, open_ended, rush_hour, uniform

DRIFT = Notice("count_drift", "The counts drift apart. Check the detectors.")


def words(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def test_one_link_has_its_figures_a_plot_and_its_warnings():
    estimate = uniform(warnings=(DRIFT,), dropped=Dropped(late=3), speed=Speed(Interval(25, 20, 30), ()))
    lines = words(Terminal(UTC).final([estimate], {}))
    assert lines[0] == "east ok spectral"
    assert lines[1] == "1,200 arrivals, 1,190 departures, 93% pass both ends, 60 min of counts, 3 dropped as late"
    assert {"10% 64.0 s 60.8 to 67.2", "median 80.0 s 76.0 to 84.0", "mean speed 90.0 km/h 72.0 to 108"} <= set(lines)
    assert sum("█" * 36 in line for line in lines) == 4  # a flat density, as high as the plot
    assert lines[-1] == f"! {DRIFT.message}"


@pytest.mark.parametrize(("size", "shown"), [(1e-7, "8.00 µs"), (1e-4, "8.00 ms"), (30, "40.0 min"), (360, "8.00 h")])
def test_the_unit_suits_the_scale(size, shown):
    assert f"median {shown}" in "\n".join(words(Terminal(UTC).final([uniform(low=60 * size, high=100 * size)], {})))


def test_a_declined_estimate_shows_no_figure():
    text = Terminal(UTC).final([declined(warnings=(DRIFT,))], {})
    assert "cannot tell" in text
    assert "median" not in text


def test_many_links_get_a_row_each_and_share_their_warnings():
    estimates = [*(uniform(name, warnings=(DRIFT,)) for name in ("a", "b", "東京")), declined("d")]
    lines = Terminal(UTC).final(estimates, {}).splitlines()
    assert words(lines[1])[0].startswith("a - - ok 64.0 s (60.8 to 67.2) 80.0 s (76.0 to 84.0)")
    assert words(lines[4]) == ["d - - unidentified - - - -"]
    assert len({cell_len(line[: line.index(" ok")]) for line in lines[1:4]}) == 1
    assert lines[-1] == f"! a, b, 東京: {DRIFT.message}"


def test_a_series_has_one_heading_and_spells_a_warning_out_once():
    terminal = Terminal(ZoneInfo("America/Chicago"))
    lines = words("".join(terminal.series([uniform(end=1.7e9 + 60 * k, warnings=(DRIFT,))]) for k in range(3)))
    assert [line.split(" east")[0] for line in lines] == [
        "until link recent queue status 10% median 90% mean",
        "2023-11-14 16:13:20 CST",
        f"! {DRIFT.message}",
        "2023-11-14 16:14:20 CST",
        "2023-11-14 16:15:20 CST",
    ]


@pytest.mark.parametrize("name", [*AWKWARD_NAMES, "a\x1b[2J\x1b]0;title\x07\r\nb\x9b\u202e"])
def test_a_name_stays_text_on_a_colour_terminal(name, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    estimate = uniform(name, warnings=(Notice("silent", f"{name} is silent"),))
    terminal = Terminal(UTC)
    for text in (terminal.series([estimate]), terminal.final([estimate], {}), terminal.final([estimate] * 5, {})):
        uncoloured = re.sub(r"\x1b\[[\d;]*m", "", text)
        assert uncoloured != text
        assert uncoloured.replace("\n", "").isprintable()
        assert (name if name.isprintable() else r"a\x1b[2J\x1b]0;title\x07\r\nb\x9b\u202e") in uncoloured


def test_the_recent_time_leads_a_row_and_a_jam_is_marked_whatever_the_status():
    morning = rush_hour(base=declined)
    estimates = [morning[1], morning[24], replace(morning[25], recent=Interval(900.0, 720.0))]
    assert words(Terminal(UTC).series(estimates))[1:] == [
        "300 s east 100 s (90.0 to 110) no unidentified - - - -",
        "7200 s east 500 s (450 to 550) JAM unidentified - - - -",
        "7500 s east at least 12.0 min JAM unidentified - - - -",
    ]
    final = words(Terminal(UTC).final([morning[24]], {}))
    assert {"recent mean 500 s 450 to 550", "number inside 250 225 to 275", "A queue stands between the ends."} <= set(
        final
    )


def test_a_narrow_terminal_keeps_the_recent_time_and_the_median(monkeypatch):
    for name, value in {"FORCE_COLOR": "1", "TERM": "xterm", "COLUMNS": "90"}.items():
        monkeypatch.setenv(name, value)
    lines = re.sub(r"\x1b\[[\d;]*m", "", Terminal(UTC).series(rush_hour())).splitlines()
    assert words(lines[0]) == ["until link recent queue status median"]
    assert max(map(len, lines)) <= 90


def test_an_open_end_reads_at_least_and_its_speed_at_most():
    estimate = open_ended(planning_time_index=3.0, buffer_index=0.5)
    lines = words(Terminal(UTC).final([estimate], {}))
    assert {
        "90% at least 100 s 100 or more",
        "mean at least 84.0 s 84.0 or more; best guess 150",
        "mean speed at most 90.0 km/h 90.0 or less; best guess 50.4",
        "planning time index at least 2.00",
        "The counts determine the distribution, but not its upper end.",
    } <= set(lines)
    assert "buffer index" not in " ".join(lines)
    assert words(Terminal(UTC).series([estimate]))[1].endswith("at least 100 s at least 84.0 s")


def test_the_kernel_method_s_rows_have_no_empty_columns():
    assert words(Terminal(UTC).series([uniform(method="kernel")]))[0] == "until link status 10% median 90% mean"
