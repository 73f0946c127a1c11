"""Rules for what real roads do and the simulations do not, on evidence made by hand."""

from dataclasses import replace

import numpy as np
import pytest

from streaming.common.distribution import LEVELS
from streaming.decision.allowances import with_all_errors, with_shape_error
from streaming.decision.belief import likely_trip
from streaming.decision.pairs import corrected, judge
from streaming.occupancy.free_flow import FreeFlow
from streaming.occupancy.little import RunningDifference
from streaming.occupancy.tail import TailEvidence
from streaming.occupancy.trend import LinearTrend
from tests.decision.support import decide, fit, lognormal, no_pairs, occupancy, state
from tests.spectral.support import codes

MEAN = lognormal().mean
FROM_SPEEDS = occupancy(free_flow=FreeFlow(60.0, 0.1, 0.0), uses_speeds=True)


def width(figure):
    return np.log(figure.high / figure.low)


def drained(mean, left=0):
    """A log of 10,000 trips that began empty."""
    return RunningDifference(level=left, arrivals=1e4, area=1e4 * mean, highest=500, emptied=1)


def with_tail():
    """A fifth of the trips take about ten minutes."""
    trips = lognormal().mixed(lognormal(600, 1.0), 0.2)
    return TailEvidence(0.2, 30.0, 0.0, 0.2, replace(trips, low=trips.low * np.where(trips.low > 200, 0.3, 1)))


def test_plain_evidence_gives_the_fit_as_it_is():
    found = decide(fit(), occupancy())
    assert (found.status, found.warnings, found.congested) == ("ok", (), False)
    assert (found.mean.low, found.mean.high, found.recent.value) == pytest.approx((MEAN, MEAN, 60))


@pytest.mark.parametrize(
    ("changes", "status", "code"),
    [
        ({"evidence": 5.0}, "ok", "weak_trace"),
        ({"share": 0.7}, "ok", "partial_trace"),
        ({"mass_at_bound": 0.05}, "ok", "mass_at_bound"),
        ({"width": 100.0}, "mean_only", "coarse_bins"),
        ({"clock": 0.7}, "unidentified", "clock_offset"),
        ({"evidence": 0.0, "events": 100}, "warming_up", "no_trace"),
        ({"backward_evidence": 200.0}, "unidentified", "swapped_ends"),
    ],
)
def test_one_fault_in_a_fit_gives_one_warning(changes, status, code):
    found = decide(fit(**changes))
    assert (found.status, codes(found)) == (status, {code})


def test_a_shared_clock_far_from_the_trips_does_no_harm():
    assert decide(fit(clock=0.4)).status == "ok"


def test_noisy_departures_shorten_the_trips_by_a_few_percent_at_most():
    found = decide(fit(excess_noise=3.0), occupancy())
    for figure, echo in ((found.mean, MEAN), (found.recent, 60)):
        assert 0.92 * echo < figure.value < 0.95 * echo
        assert width(figure) > 0.05


def test_irregular_traffic_leaves_even_the_median_of_pairs_in_doubt():
    trips = with_shape_error(lognormal(), fit(irregularity=1.0))
    assert np.min(trips.high / trips.value) > 1.03


def test_lost_traffic_may_be_a_thin_tail_below_the_bound():
    trips = with_all_errors(fit(share=0.9), None)
    assert np.interp(0.98, LEVELS, trips.high) > 150
    assert trips.mean_high > 1.05 * MEAN


def test_a_tail_has_a_mean_but_vague_quantiles():
    found = decide(fit(share=0.8, through=0.8), tail=with_tail())
    assert [each.value is None for each in found.quantiles] == [False, False, True, True]
    assert (found.mean.value, found.through_share) == pytest.approx((with_tail().trips.mean, 1))


def test_littles_law_gives_the_mean_of_a_tail():
    assert decide(fit(share=0.8), tail=with_tail(), difference=drained(300)).mean.value == pytest.approx(300)


def test_littles_law_leaves_no_value_to_quantiles_in_the_tail_that_it_proves():
    found = decide(fit(share=0.8), difference=drained(300))
    assert [each.value is None for each in found.quantiles] == [False, False, True, True]


@pytest.mark.parametrize(("left", "mean"), [(2, 300), (50, MEAN)])
def test_littles_law_allows_for_a_few_stragglers(left, mean):
    assert decide(fit(share=0.8), difference=drained(300, left)).mean.value == pytest.approx(mean)


@pytest.mark.parametrize(("ratio", "is_trusted"), [(1.005, True), (1.05, False)])
def test_pairs_may_differ_a_little_even_from_a_very_sure_fit(ratio, is_trusted):
    pairs = no_pairs()
    pairs.delays.add(np.arange(100) * 10**9, np.full(100, round(ratio * MEAN * 1e9)), np.ones(100), proven=False)
    assert (judge(pairs, lognormal()).delays is not None) == is_trusted


def test_overtaking_cannot_make_trips_more_alike_than_their_pairs():
    paired = lognormal(spread=0.5)
    assert corrected(lognormal(70, 0.1), 0.0, paired, mean_only=False).spread == pytest.approx(0.5, rel=0.05)


@pytest.mark.parametrize(("evidence", "share", "trip"), [(0, 0.9, 60), (0, 0.3, None), (-10, 0.9, None)])
def test_a_faint_trace_of_most_traffic_hints_at_the_echo(evidence, share, trip):
    assert likely_trip(fit(evidence=evidence, share=share)) == (trip and pytest.approx(trip))


def test_a_clock_that_drifts_may_have_been_right_at_either_end():
    found = decide(fit(), occupancy(slide=LinearTrend(seconds=20.0, rate=1e-4, level=60.0, scatter=0.5)))
    assert codes(found) == {"clock_drift"}
    assert found.quantiles[1].low < 50 < 70 < found.quantiles[1].high


def test_an_echo_without_a_jam_gives_recent_but_no_distribution():
    found = decide(fit(evidence=0.0), occupancy())
    assert (found.status, found.recent.value) == ("unidentified", 60)


def test_an_echo_within_a_bin_needs_a_fit():
    assert decide(fit(evidence=0.0, width=90.0, is_finest=True), occupancy()).recent.value is None


@pytest.mark.parametrize("from_first_trips", [False, True])
def test_the_first_trips_vouch_for_a_faint_echo(from_first_trips):
    inside = occupancy(free_flow=FreeFlow(60.0, 0.2, 2.0, from_first_trips), steadiness=lambda: 2.0)
    assert (decide(None, inside).recent.value is not None) == from_first_trips


def test_the_number_inside_stands_in_for_the_fit_of_a_jammed_link():
    jammed = occupancy(unusual=lognormal(200), unusual_share=0.5)
    clear, faint = (decide(None, replace(jammed, free_flow=FreeFlow(60.0, 0.2, score))) for score in (20.0, 3.0))
    assert (clear.status, codes(clear), codes(faint)) == ("ok", set(), {"weak_trace"})
    assert width(faint.mean) > 0.5 > width(clear.mean)


@pytest.mark.parametrize(
    ("median", "share", "believed"),
    [(80, 0.6, 80), (140, 0.6, 60), (140, 1.0, 140)],
    ids=["has the echo's trips", "lacks them", "explains all the traffic"],
)
def test_a_fit_of_a_jammed_links_slow_traffic_gives_way_to_its_clear_echo(median, share, believed):
    jammed = occupancy(unusual=lognormal(200), unusual_share=0.03)
    found = decide(fit(distribution=lognormal(median), share=share), jammed)
    assert found.quantiles[1].value == pytest.approx(believed, rel=0.03)


def test_trips_from_speeds_are_vaguer_the_further_from_the_median():
    _, median, _, slowest = decide(None, FROM_SPEEDS).quantiles
    assert width(slowest) > 2 * width(median) > 0.2


@pytest.mark.parametrize("changes", [{"distribution": lognormal(100)}, {"width": 100.0}], ids=["slow", "coarse"])
def test_speeds_replace_a_fit_and_its_unexplained_share(changes):
    found = decide(fit(share=0.6, **changes), FROM_SPEEDS)
    assert (codes(found), found.mean.value) == ({"from_speeds"}, pytest.approx(MEAN))
    assert found.mean.high < 1.5 * MEAN


def test_trips_in_a_queue_of_unknown_length_leave_the_upper_ends_open():
    found = decide(fit(), occupancy(unknown_share=0.2))
    assert (found.mean.high, found.quantiles[2].high) == (np.inf, np.inf)


@pytest.mark.parametrize(
    ("states", "congested"),
    [
        ([state(0.9, 2.0), state(0.1)], True),
        ([state(0.6, 2.0), state(0.4)], None),
        ([state(most_slowdown=1.5)], False),
        ([state(most_slowdown=3.0)], None),
    ],
)
def test_congested_is_null_when_in_doubt(states, congested):
    assert decide(fit(), occupancy(*states)).congested is congested
