import numpy as np
import pytest

from connectors.report.truth import Survey
from streaming.errors import SojournError
from streaming.settings import Settings
from tests.report.support import declined, open_ended, uniform, write_csv

PAIR = ("entry", "exit")


def survey(tmp_path, rows, header=PAIR, timezone=None):
    return Survey(write_csv(tmp_path / "trips.csv", rows, header), timezone)


def test_the_error_is_the_mean_gap_between_quantiles(tmp_path):
    rows = [(entry, entry + duration) for entry, duration in enumerate(np.linspace(60, 100, 3001).tolist())]
    trips = survey(tmp_path, rows).trips_behind(uniform(), Settings())
    assert trips.error(uniform()) == pytest.approx(0, abs=1e-3)
    assert trips.error(uniform(low=68, high=108)) == pytest.approx(0.1, abs=1e-3)
    assert trips.error(declined()) is None
    assert trips.cdf(np.array([50, 70, 100])) == pytest.approx([0, 0.25, 1], abs=1e-3)


def test_only_the_trips_that_the_estimate_describes_are_compared(tmp_path):
    rows = [(10, 11, "east"), (2000, 2002, "east"), (9000, 9003, "east"), (20, 24, "west"), (30, "", "east")]
    known = survey(tmp_path, rows, ("Entry", "Exit", "Link"))
    assert known.trips_behind(uniform(), Settings()).duration.tolist() == [1, 2]
    assert known.trips_behind(uniform(), Settings(period="00:30-01:00")).duration.tolist() == [2]
    assert known.trips_behind(uniform(), Settings(half_life=1990)).mean() == pytest.approx((1 + 2 * 2) / 3)
    assert known.trips_behind(uniform("north"), Settings()) is None


def test_dates_take_the_time_zone_and_epoch_times_keep_their_nanoseconds(tmp_path):
    rows = [("2023-11-14 16:13:20", "2023-11-14T22:14:20Z"), ("1700000000.000000001", "1700000000.000004551")]
    known = survey(tmp_path, rows, timezone="America/Chicago")
    assert known.trips_behind(uniform(start=1.7e9, end=1.7e9 + 1), Settings()).duration.tolist() == [4.55e-6, 60]


@pytest.mark.parametrize(
    ("header", "rows", "cause"),
    [
        (("in", "out"), [(1, 2)], "columns entry and exit"),
        (PAIR, [(1, 2), (5, 4)], "line 3: the exit comes before the entry"),
        (PAIR, [(1, "soon")], "line 2: 'soon'"),
        (PAIR, [(1, 2, 3)], "line 2: it has 3 fields"),
        (PAIR, [], "no trip"),
    ],
)
def test_a_bad_file_is_refused_with_its_place_and_cause(tmp_path, header, rows, cause):
    with pytest.raises(SojournError, match=f"trips.csv.*{cause}"):
        survey(tmp_path, rows, header)


def test_the_true_recent_mean_is_of_the_trips_that_ended_in_the_span(tmp_path):
    known = survey(tmp_path, [(0, 290), (280, 300), (10, 590), (595, 600)]).recent_trips("east", 300)
    assert [known.mean(uniform(end=end)) for end in (300, 600, 900, 1200)] == [290, 300, 5, None]


@pytest.mark.parametrize(("slow", "held"), [(400, 2), (99, 0)])
def test_an_open_end_is_compared_as_a_limit(tmp_path, slow, held):
    durations = [*np.linspace(60, 100, 800).tolist(), *[slow] * 200]
    trips = survey(tmp_path, [(1, 1 + each) for each in durations]).trips_behind(open_ended(), Settings())
    verdict = trips.verdict(open_ended())
    assert "from 5% to 80%" in verdict
    assert f'bear out {held} of the 2 times given as "at least"' in verdict
    assert trips.error(open_ended()) is None
