import json
import os
import re

import pandas
import pytest

from connectors import replaying
from connectors.cli import main, options
from streaming.settings import Settings
from tests.report.support import FIFO, rows_of, trips, write_csv


@pytest.fixture
def log(tmp_path, monkeypatch):
    """Two links on which every trip takes the same time."""
    monkeypatch.chdir(tmp_path)
    links = {"east": trips(1, spread=0), "west": trips(2, median=25, spread=0)}
    return write_csv(tmp_path / "log.csv", rows_of(links))


def test_every_setting_has_its_option():
    words = (
        "replay --method kernel --quantiles 0.25,0.75 --at 30,2m --max-delay 15m --starts-empty --every 1h "
        "--half-life 1d --grace 250ms --period sat --timezone Asia/Tokyo --length 1.5km --free-flow 45s "
        "--rate linear:10 --kernel compact --window 10 --origin 1970-01-01T08:59:55 --h-min 0.1 --h-max 2 --alpha 0.5 "
        "--mean-cutoff 8 --mean-kernel limit"
    )
    assert options.settings_from(main._parse(words.split())) == Settings(
        method="kernel", quantiles=(0.25, 0.75), at=(30, 120), max_delay=900, starts_empty=True, every=3600,
        half_life=86400, grace=0.25, period="sat", timezone="Asia/Tokyo", length=1500, free_flow=45,
        rate="linear:10", kernel="compact", window=10, origin=-5, h_min=0.1, h_max=2, alpha=0.5,
        mean_cutoff=8, mean_kernel="limit",
    )  # fmt: skip
    assert vars(main._parse(["replay"])).keys() >= vars(Settings()).keys()
    assert options.settings_from(main._parse(["replay"])) == Settings()


def test_json_is_one_final_estimate_for_each_link_and_nothing_else(sojourn, log):
    outcome = sojourn("replay", log, *FIFO, "--json")
    found = [(each["link"], each["arrivals"], each["mean"]["value"]) for each in outcome.estimates]
    assert found == [("east", 2000, pytest.approx(40, rel=0.01)), ("west", 2000, pytest.approx(25, rel=0.01))]
    assert outcome.err == ""


def test_the_default_is_a_table_for_people(sojourn, log):
    medians = re.findall(r"median +([\d.]+) s +[\d.]+ to [\d.]+", sojourn("replay", log, *FIFO).out)
    assert list(map(float, medians)) == pytest.approx([40, 25], rel=0.01)


def test_every_gives_a_series_that_ends_on_the_final_estimate_and_the_file_has_it_too(sojourn, log):
    series = sojourn("replay", log, *FIFO, "--json", "--every", "20m", "--output", "series.csv").estimates
    assert [each["end"] for each in series if each["link"] == "east"][:-1] == [1200, 2400, 3600]
    finals = sojourn("replay", log, *FIFO, "--json").estimates
    # Only a series can warn of a change, and it sets the span of `recent`.
    assert [each | {"warnings": [], "recent": 0} for each in series[-2:]] == [each | {"recent": 0} for each in finals]
    table = pandas.read_csv("series.csv")
    assert table["link"].tolist() == [each["link"] for each in series]
    assert table["end"].tolist() == pytest.approx([each["end"] for each in series])


def test_a_report_changes_nothing_that_is_printed_or_stored(sojourn, log, tmp_path, monkeypatch):
    monkeypatch.setattr(replaying, "SKETCH_SECONDS", 0.15)
    plain = sojourn("replay", log, *FIFO, "--json", "--state", "plain")
    drawn = sojourn("replay", log, *FIFO, "--json", "--state", "drawn", "--report", "report.html")
    assert "The estimate over time" in (tmp_path / "report.html").read_text("utf-8")
    assert drawn.estimates == plain.estimates
    assert (tmp_path / "drawn").read_bytes() == (tmp_path / "plain").read_bytes()


def test_a_log_found_out_of_order_is_counted_once(sojourn, log, tmp_path):
    header, *rows = log.read_text().splitlines()
    (tmp_path / "reversed.csv").write_text("\n".join([header, *reversed(rows)]))
    assert sojourn("replay", "reversed.csv", *FIFO, "--json").out == sojourn("replay", log, *FIFO, "--json").out != ""


def test_skipped_rows_are_counted_against_their_link(sojourn, log):
    with log.open("a") as file:
        file.write("soon,arrival,west\n")
    assert "log.csv, line 8002" in sojourn("replay", log).err
    outcome = sojourn("replay", log, *FIFO, "--json", "--skip-bad-rows")
    assert [each["dropped"]["invalid"] for each in outcome.estimates] == [0, 1]
    assert "skipped 1 bad row" in outcome.err


def test_known_trips_that_fit_no_link_are_not_passed_over_in_silence(sojourn, log, tmp_path):
    write_csv(tmp_path / "trips.csv", [(100, 140)], ("entry", "exit"))
    assert "needs a link column" in sojourn("replay", log, *FIFO, "--truth", "trips.csv").err
    write_csv(tmp_path / "trips.csv", [(100, 140, "north")], ("entry", "exit", "link"))
    assert "none of its trips" in sojourn("replay", log, *FIFO, "--truth", "trips.csv").err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--every soon", "'soon' is not a duration"),
        ("--quantiles 50", "between 0 and 1"),
        ("--quantiles nan", "'nan' is not a number"),
        ("--length far", "'far' is not a length"),
        ("--timezone Mars", "not a time zone"),
        ("--output out.xlsx", ".csv or .parquet"),
        ("--output absent/out.csv", "its folder does not exist"),
        ("--report absent/out.html", "its folder does not exist"),
        ("--state absent/state", "its folder does not exist"),
        ("--report .", "not a regular file"),
        ("--output ./log.csv", "would overwrite log.csv, which is read as input"),
        ("--report same --state same", "given for --report too"),
        ("--truth absent.csv", "absent.csv: No such file"),
    ],
)
def test_bad_usage_is_refused_before_the_log_is_read(sojourn, log, words, cause):
    log.write_text("time,kind\n1,arrival\nthis row,would be refused\n")
    outcome = sojourn("replay", "log.csv", *words.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err
    assert os.listdir() == ["log.csv"]


def test_a_refused_log_leaves_earlier_outputs_alone(sojourn, log, tmp_path):
    log.write_text("time,kind\n1,arrival\n2,neither\n")
    for name in ("out.csv", "out.html"):
        (tmp_path / name).write_text("earlier")
    assert sojourn("replay", log, "--output", "out.csv", "--report", "out.html").status == 2
    assert {path.name: path.read_text() for path in tmp_path.iterdir() if path != log} == dict.fromkeys(
        ("out.csv", "out.html"), "earlier"
    )


def test_the_demo_lands_near_its_truth(sojourn, pytestconfig):
    shown = sojourn("demo").out
    estimate, truth = map(float, re.search(r"median +([\d.]+) s .* ([\d.]+) s", shown).groups())
    assert estimate == pytest.approx(truth, rel=0.05)
    assert json.loads(sojourn("demo", "--json").out)["status"] == "ok"

    known = pandas.read_csv(pytestconfig.rootpath / "replay_data/rush_hour_trips.csv.gz")
    peak = known[pandas.to_datetime(known["exit"], unit="s").dt.floor("10min") == "2025-03-04 08:00"]
    [row] = (re.split("  +", line) for line in shown.splitlines() if line.startswith("2025-03-04 08:10:00"))
    assert row[3] == f"{(peak['exit'] - peak['entry']).mean():.0f} s"
    assert (float(row[2].split()[0]), row[4]) == (pytest.approx(float(row[3].split()[0]), rel=0.15), "JAM")


def test_each_link_s_rows_have_its_own_true_recent_mean(sojourn, log, tmp_path):
    write_csv(tmp_path / "trips.csv", [(100, 141, "east"), (1300, 1326, "west")], ("entry", "exit", "link"))
    rows = [
        re.split("  +", line)
        for line in sojourn("replay", log, *FIFO, "--every", "20m", "--truth", "trips.csv").out.splitlines()
    ]
    assert {(*row[:2], row[3]) for row in rows if row[0] in ("1200 s", "2400 s")} == {
        ("1200 s", "east", "41.0 s"), ("1200 s", "west", "-"), ("2400 s", "east", "-"), ("2400 s", "west", "26.0 s"),
    }  # fmt: skip


def test_a_log_shorter_than_the_grace_period_has_its_whole_series(sojourn, tmp_path):
    log = tmp_path / "short.csv"
    log.write_text("time,kind\n" + "".join(f"{n / 10},arrival\n{n / 10 + 0.01:.2f},departure\n" for n in range(45)))
    ends = [estimate["end"] for estimate in sojourn("replay", log, "--every", "1s", "--json").estimates]
    assert ends == pytest.approx([1, 2, 3, 4, 4.41])


def test_a_doubt_about_the_input_is_a_warning_of_every_estimate(sojourn, tmp_path):
    for name, step in (("in.csv", 7), ("out.csv", 9)):
        (tmp_path / name).write_text("time\n" + "".join(f"{step * n}\n" for n in range(100)))
    ends = ("--arrivals", tmp_path / "in.csv", "--departures", tmp_path / "out.csv")
    estimates = sojourn("replay", *ends, *FIFO, "--every", "5m", "--json").estimates
    assert len(estimates) > 1
    assert all("own_origins" in {warning["code"] for warning in each["warnings"]} for each in estimates)
