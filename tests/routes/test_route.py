import json
import random
from dataclasses import replace
from datetime import UTC
from pathlib import Path

import numpy as np
import pytest

from connectors.report.latest import LatestEstimates
from connectors.report.live import LiveView
from connectors.report.page import live_page
from streaming.errors import SojournError
from streaming.estimate import Interval, Notice, Quantile
from streaming.routes.network import Routes
from tests.report.support import declined, message, uniform
from tests.routes.support import (
    HOUR,
    LINKS,
    MONDAY,
    drive,
    follow,
    jam_everywhere,
    link_estimates,
    peak,
    routes_over,
)

TIMES = drive(jam_everywhere)
ESTIMATES = link_estimates(TIMES)
EIGHT = MONDAY + 8 * HOUR


def at(series, end):
    return next(each for each in series if each.end == end)


def changed(link, when=lambda end: True, **changes):
    return [replace(each, **changes) if each.link == link and when(each.end) else each for each in ESTIMATES]


def test_the_recent_time_follows_a_vehicle_and_is_not_the_sum_of_the_moment():
    errors, naive = [], []
    for route in follow(ESTIMATES)[4:]:
        true = (TIMES[-1] - TIMES[0])[(route.end - 300 <= TIMES[-1]) & (TIMES[-1] < route.end)].mean()
        assert route.recent.low < true < route.recent.high
        errors.append(route.recent.value / true - 1)
        naive.append(sum(leg.recent.value for leg in route.legs) / true - 1)
    assert max(map(abs, errors)) < 0.04
    assert max(map(abs, naive)) > 0.2


@pytest.mark.parametrize("has_curves", [True, False])
@pytest.mark.parametrize("extra", [jam_everywhere, lambda link, time: 800 * peak(time, 6.8 + link, 0.4)])
def test_the_distribution_keeps_jams_together_or_apart_as_they_were(extra, has_curves):
    times = drive(extra)
    estimates = [
        each if has_curves else replace(each, curve=None) for each in link_estimates(times, until=times.max() + 300)
    ]
    route = follow(estimates)[-1]
    true = np.quantile(times[-1] - times[0], [0.1, 0.5, 0.9])
    assert [each.value for each in route.quantiles] == pytest.approx(true, rel=0.07)
    assert all(each.low < time < each.high for each, time in zip(route.quantiles, true, strict=True))
    assert route.mean.value == pytest.approx((times[-1] - times[0]).mean())
    shuffled = np.random.default_rng(0).permuted(np.diff(times, axis=0), axis=1).sum(axis=0)
    assert np.quantile(shuffled, [0.1, 0.5, 0.9]) != pytest.approx(true, rel=0.1)


def test_the_route_has_the_form_of_a_link():
    route = at(follow(ESTIMATES, routes_over(dict.fromkeys(LINKS, 5000))), EIGHT)
    assert route.to_dict().keys() > ESTIMATES[0].to_dict().keys()
    assert (route.link, route.status, route.congested, route.free_flow) == ("A-D", "ok", True, 600)
    assert route.inside.value == pytest.approx((TIMES[0] < EIGHT).sum() - (TIMES[-1] < EIGHT).sum())
    assert route.speed.mean.value == pytest.approx(15000 / (TIMES[-1] - TIMES[0]).mean())


@pytest.mark.parametrize(
    "estimates",
    [
        changed("B-C", lambda end: end > EIGHT, recent=Interval()),
        [each for each in ESTIMATES if each.link != "B-C" or each.end <= EIGHT],
    ],
)
def test_a_link_without_a_figure_is_named(estimates):
    series = follow(estimates)
    assert at(series, EIGHT).recent.value
    assert series[-1].recent == Interval()
    assert series[-1].to_dict()["links_without_recent"] == ["B-C"]
    assert series[-1].warnings[0].message.endswith("none for B-C.")


def test_the_status_is_that_of_the_weakest_link_and_warnings_are_passed_on():
    nothing = declined("B-C", warnings=(Notice("stuck", "A loop is stuck."),))
    route = follow(changed("B-C", **{name: getattr(nothing, name) for name in ("status", "mean", "warnings")}))[-1]
    assert (route.status, route.mean, route.quantiles[1].value) == ("unidentified", Interval(), None)
    assert route.recent.value == pytest.approx(600, rel=0.02)
    assert [each.code for each in route.warnings if "B-C" in each.message] == [
        "link_without_distribution",
        "link_warnings",
    ]
    assert follow(changed("B-C", status="mean_only"))[-1].status == "mean_only"


def test_at_least_on_one_link_is_at_least_on_the_route():
    route = follow(changed("C-D", recent=Interval(None, 500), mean=Interval(400, 300)))[-1]
    assert route.recent == Interval(None, pytest.approx(500 + 0.95 * 400, rel=0.02), None)
    assert route.mean.high is route.measures.travel_time_index.high is route.measures.delay_hours.high is None


def test_links_may_come_one_after_another():
    routes, series = routes_over(), []
    for estimate in sorted(ESTIMATES, key=lambda each: each.link):
        routes.take(estimate)
        series += routes.due()
    assert series == follow(ESTIMATES)


def test_a_snapshot_resumes_exactly_and_only_over_the_same_links():
    first, second = routes_over(half_life=3600), routes_over(half_life=3600)
    series = follow(ESTIMATES[:60], first)
    second.restore(first.to_bytes())
    assert series + follow(ESTIMATES[60:], second) == follow(ESTIMATES, routes_over(half_life=3600))
    with pytest.raises(SojournError, match="had the links A-B, B-C, C-D"):
        Routes({"A-D": LINKS[:2]}).restore(first.to_bytes())


def test_a_stored_snapshot_of_format_2_resumes():
    stored, fresh = routes_over(half_life=3600), routes_over(half_life=3600)
    stored.restore(Path(__file__).with_name("format-2-routes.snapshot").read_bytes())  # after the first 60 estimates
    follow(ESTIMATES[:60], fresh)
    found, expected = (follow(ESTIMATES[60:], routes)[-1] for routes in (stored, fresh))
    assert found.mean.value == pytest.approx(expected.mean.value)
    assert [each.value for each in found.quantiles] == pytest.approx([each.value for each in expected.quantiles])


def test_asking_for_the_final_estimate_changes_nothing():
    routes = routes_over()
    series = follow(ESTIMATES[:60], routes)
    assert routes.final(ESTIMATES[60:63])[0].end == ESTIMATES[60].end
    assert series + follow(ESTIMATES[60:], routes) == follow(ESTIMATES)


def test_links_that_are_begun_afresh_are_followed_again():
    routes = routes_over()
    whole = follow(ESTIMATES, routes)
    assert follow(ESTIMATES, routes) == whole


def test_the_state_stops_growing():
    routes, sizes = routes_over(every=1), []
    for end in range(1, 2201):
        follow(
            [declined(link, end=end, departures=9 * end, recent=Interval(1 + end % 7, 1, 9)) for link in LINKS], routes
        )
        sizes += [len(routes.to_bytes())] * (end % 50 == 0)
    assert max(sizes[22:]) < 1.1 * max(sizes[:22])


@pytest.mark.parametrize("seed", range(12))
def test_a_route_and_its_page_can_be_made_of_any_figures_that_a_topic_may_hold(seed):
    choose = random.Random(seed).choice

    def numbers():
        return [choose([None, 0.0, -5.0, 1e-300, 9e18, *[3.0, 80.0] * 8]) for _ in range(3)]

    view, routes = LiveView("0"), Routes({"A-C": LINKS[:2]})
    latest = LatestEstimates(view, pytest.fail, stale_after=900, max_links=9, routes=routes)
    for step in range(30):
        for link in LINKS[:2]:
            estimate = uniform(
                link,
                start=choose([None, *[0.0] * 20]),
                end=choose([None, 0.0, -4e9, *[MONDAY + 6 * HOUR + 300.0 * step] * 40]),
                departures=choose([0, -3, 2**62, *[10 * step] * 9]),
                quantiles=tuple(Quantile(choose([p, p, p, 0.5, 0, 7]), *numbers()) for p in (0.1, 0.5, 0.9)),
                free_flow=numbers()[0],
                congested=choose([True, False, None]),
                **{name: Interval(*numbers()) for name in ("mean", "recent", "inside")},
            )
            latest.take(None, message(estimate), partition=0, offset=0, sent=0)
        latest.mark_stale(0)
    assert "route over 2 links" in live_page(list(view._views.values()), UTC, problem=None)
    assert json.dumps(view._views["A-C"].estimate.to_dict(), allow_nan=False)


def test_a_false_queue_on_one_link_is_overruled_by_the_route_s_ends():
    routes = Routes({"A-D": LINKS}, with_ends=["A-D"])
    for link, recent in (("A-B", (200, 190, 210)), ("B-C", (900, 500, 1400)), ("C-D", (200, 190, 210))):
        routes.take(uniform(link, recent=Interval(*recent), congested=link == "B-C"))
    assert routes.due() == []
    routes.take(uniform("A-D", recent=Interval(610, 560, 660)))
    (route,) = routes.due()
    assert (route.recent.value, route.recent.low, route.congested) == (610, 560, None)
    assert route.recent.high > 1700
    assert [each.code for each in route.warnings] == ["ends_disagree"]


def test_the_ends_do_not_overrule_links_whose_times_come_from_speeds():
    routes = Routes({"A-D": LINKS}, with_ends=["A-D"])
    slow = [uniform(link, recent=Interval(400, 200, 800), warnings=(Notice("from_speeds", ""),)) for link in LINKS]
    (route,) = follow([*slow, uniform("A-D", recent=Interval(610, 560, 660))], routes)
    assert route.recent.value == pytest.approx(1200)
