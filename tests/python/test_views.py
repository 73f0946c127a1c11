"""Reprs, tables in Jupyter, data frames and plots."""

import io
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from sojourn import Results, SojournError, Tracker, replay, to_frame
from streaming.estimate import Curve, Interval, Notice, Quantile
from tests.python.support import MORNING, frame_of, trips

X = np.linspace(600, 1800, 5)
SHARES = np.linspace(0, 1, 5)
BLANK = Tracker().estimate()
KNOWN = replace(
    BLANK,
    link="east",
    status="ok",
    arrivals=1200,
    departures=1190,
    mean=Interval(1200, 1140, 1260),
    quantiles=(Quantile(0.5, 1200, 1080, 1320), Quantile(0.9, None, 1680, None)),
    curve=Curve(X, SHARES, 0.9 * SHARES, np.sqrt(SHARES)),
    warnings=(Notice("weak", "Give --max-delay."),),
)


@pytest.fixture
def ax():
    axes = Figure().subplots()
    yield axes
    axes.figure.savefig(io.BytesIO(), format="svg")


def test_the_repr_is_one_short_line():
    assert repr(KNOWN) == "<Estimate 'east' ok: median 20 min, mean 20 min, 1,200 in, 1,190 out; warnings: weak>"
    assert "mean at least 19 min" in repr(replace(KNOWN, mean=Interval(1200, 1140)))
    assert repr(BLANK).startswith("<Estimate 'default' warming_up: 0 in")


def test_jupyter_gets_a_table_in_which_names_stay_text():
    named = replace(KNOWN, link="<b>&east")
    page = ElementTree.fromstring(named._repr_html_())
    rows = [[cell.text for cell in row] for row in page.iterfind(".//tbody/tr")]
    assert rows[:2] == [["median", "20.0 min", "18.0 to 22.0"], ["90%", "at least 28.0 min", "28.0 or more"]]
    assert page.find(".//b").text == "<b>&east: ok"
    assert "Give max_delay." in "".join(page.itertext())
    overview = ElementTree.fromstring(Results([named, BLANK])._repr_html_())
    assert [row[0].text for row in overview.iterfind(".//tbody/tr")] == ["<b>&east", "default"]


def test_the_curve_as_a_frame():
    assert KNOWN.to_frame().values.tolist() == np.c_[X, SHARES, 0.9 * SHARES, np.sqrt(SHARES)].tolist()
    assert KNOWN.curve.to_frame().equals(KNOWN.to_frame())
    assert BLANK.to_frame().shape == (0, 4)


def test_a_series_as_a_frame_has_numbers_where_nothing_is_known():
    frame = to_frame(each for each in (BLANK, BLANK))
    assert list(frame) == list(to_frame([])) == list(BLANK.to_row())
    assert (len(frame), frame["p50"].dtype, frame["congested"].dtype) == (2, float, "boolean")


def test_the_plot_holds_seconds_and_shows_minutes(ax):
    assert replace(KNOWN, link="_$a^$").plot(ax) is ax
    assert ax.lines[0].get_xydata().tolist() == np.c_[X, SHARES].tolist()
    assert ax.get_xlabel() == "travel time (min)"
    assert (1200, "20") in [(tick.get_position()[0], tick.get_text()) for tick in ax.get_xticklabels()]
    BLANK.plot(ax, label="west")
    assert ax.get_legend().get_texts()[-1].get_text() == "west: warming_up"


def test_a_plot_without_a_curve_says_why(ax):
    replace(KNOWN, status="mean_only", curve=None).plot(ax)
    assert not ax.has_data()
    assert "The mean is 20.0 min" in ax.texts[0].get_text()


def test_the_plot_over_time_tells_jams_and_open_ends(ax):
    recent = [Interval(60, 50, 70), Interval(500, 400, None), Interval(), Interval(65, 55, 75)]
    series = [replace(BLANK, end=600.0 * row, recent=each, congested=row == 1) for row, each in enumerate(recent)]
    Results(series).plot(ax=ax)
    line, limits = ax.lines
    assert line.get_ydata() == pytest.approx([60, np.nan, np.nan, 65], nan_ok=True)
    assert (limits.get_label(), limits.get_xydata().tolist()) == ("at least", [[600, 400]])
    assert [(jam.get_x(), jam.get_width()) for jam in ax.patches] == [(300, 600)]


def test_known_trips_and_local_dates(ax):
    entry, leave = trips()
    known = pd.DataFrame(dict(zip(("entry", "exit"), frame_of(entry, leave)["time"].array.reshape(2, -1), strict=True)))
    results = replay(frame_of(entry, leave), every="20m", timezone="America/Chicago", truth=known)
    assert str(results.to_frame(dates=True)["end"][0]) == str(MORNING + pd.Timedelta("20min"))
    results.plot(ax=ax)
    assert ax.lines[-1].get_ydata()[0] == pytest.approx((leave - entry)[leave < 1200].mean())
    assert "07:30" in [tick.get_text() for tick in ax.get_xticklabels()]


def test_too_many_links_for_one_plot(ax):
    results = Results(replace(KNOWN, link=str(number)) for number in range(11))
    with pytest.raises(SojournError, match="11 links"):
        results.plot(ax=ax)
    assert results.plot("7", ax).get_title() == "7: ok"


WITHOUT = """
import sys
class Missing:
    def find_spec(name, *_):
        if name in ("matplotlib", "pandas"):
            raise ModuleNotFoundError(name, name=name)
sys.meta_path.insert(0, Missing)
import streaming
estimate = streaming.Tracker(streaming.Settings(method="fifo")).estimate()
print(estimate._repr_html_())
for use in (estimate.plot, lambda: __import__("sojourn"), estimate.plot, estimate.to_frame):
    try:
        use()
    except ImportError as error:
        print(error)
print(sys.modules["sojourn"].estimate([1.0, 2.0], [3.0], method="fifo").arrivals)
"""


def test_without_the_extra_estimating_works_and_the_rest_says_what_is_missing():
    done = subprocess.run([sys.executable, "-c", WITHOUT], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    html, unsupplied, plot, frame, arrivals = done.stdout.splitlines()
    assert (html, arrivals) == ("None", "2")
    assert "`import sojourn`" in unsupplied
    assert "pip install matplotlib" in plot
    assert "pip install pandas" in frame
