from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from streaming.estimate import Interval
from streaming.routes.corridor import Corridor, extend
from tests.report.support import uniform
from tests.routes.support import DAY, HOUR, MONDAY, drive, follow, jam_everywhere, link_estimates, peak, routes_over


def measures_of(means, every=300, start=MONDAY, **settings):
    """Of a link on which ten trips end between two estimates."""
    routes, link = routes_over(every=every, **settings), uniform("east", start=start, free_flow=60.0)
    for number, mean in enumerate(means, 1):
        recent = mean if isinstance(mean, Interval) else Interval(mean, mean, mean)
        measured = routes.take(replace(link, end=start + number * every, departures=10 * number, recent=recent))
    return measured.measures


def test_lottr_is_that_of_the_regulation_over_a_week_in_which_the_clocks_change():
    zone, means = ZoneInfo("America/Chicago"), np.random.default_rng(3).lognormal(4.5, 0.6, 8 * 288)
    periods = {"am": [], "midday": [], "pm": [], "weekend": []}
    for number, mean in enumerate(means.reshape(-1, 3).mean(axis=1)):
        at = datetime.fromtimestamp(MONDAY + 900 * number, zone)
        if 6 <= at.hour < 20:
            weekday = "am" if at.hour < 10 else "midday" if at.hour < 16 else "pm"
            periods["weekend" if f"{at:%a}" in ("Sat", "Sun") else weekday].append(round(mean))
    for found in measures_of(means.tolist(), timezone=zone.key).lottr:
        p50, p80 = np.quantile(periods[found.period], [0.5, 0.8], method="inverted_cdf")
        assert (found.p50, found.p80, found.quarter_hours) == (p50, p80, len(periods[found.period]))
        assert found.value == pytest.approx(p80 / p50, abs=0.005)


def test_lottr_fills_nothing_in_and_ranks_a_queue_of_unknown_length_as_the_slowest():
    def morning(means):
        return measures_of(means, every=900, start=MONDAY + 6 * HOUR).lottr[0]

    assert morning([100] * 3 + [Interval()] * 9 + [150] * 2).value == 1.5
    assert morning([100] * 9 + [Interval(None, 50)]).value == 1
    assert morning([100] * 7 + [Interval(None, 50)] * 3).value is None


@pytest.mark.parametrize(("every", "start"), [(3600, MONDAY), (420, MONDAY), (300, 0)])
def test_lottr_needs_dates_and_quarters_of_an_hour(every, start):
    assert {each.value for each in measures_of([100] * (DAY // every), every, start).lottr} == {None}


def test_delay_is_the_time_beyond_free_flow_in_the_period():
    means = [50] * 12 + [420] * 12 + [240] * 12
    assert measures_of(means).delay_hours.value == pytest.approx(120 * (360 + 180) / 3600)
    assert measures_of(means, period="01:56-03:00").delay_hours.value == pytest.approx(120 * 180 / 3600)
    assert measures_of(means + [Interval()] * 12).delay_hours.high is None
    assert measures_of(means).travel_time_index.value == pytest.approx(80 / 60)


def test_delay_that_was_not_measured_from_the_start_is_a_lower_limit():
    routes = routes_over()
    for end, departures in ((3600, 1000), (3900, 1100)):
        link = routes.take(uniform(end=end, departures=departures, recent=Interval(96, 96, 96), free_flow=60.0))
    assert link.measures.delay_hours == Interval(1, 1, None)


def test_without_a_series_delay_comes_from_the_mean_of_all_trips_only():
    link = uniform(free_flow=60.0)
    assert routes_over().measured(link).measures.delay_hours.value == pytest.approx(1190 * 20 / 3600)
    assert routes_over(half_life=60).measured(link).measures.delay_hours == Interval()


def test_a_route_s_delay_is_that_of_its_vehicles():
    times = drive(jam_everywhere)
    delay = follow(link_estimates(times))[-1].measures.delay_hours
    assert delay.value == pytest.approx((times[-1] - times[0] - 600).sum() / HOUR, rel=0.02)


def test_a_queue_s_delay_is_put_down_to_its_head():
    def extra(link, time):
        return [1500 * peak(time, 9.2, 0.3), 500 * peak(time, 7.2, 0.4), 900 * peak(time, 7.2, 0.8)][link]

    times, records = drive(extra, hours=5), []
    for route in follow(link_estimates(times)):
        extend(records, route)
    first, second = Corridor.of(route.legs, records).bottlenecks()
    jam = Corridor.of(route.legs, records).worst_jam()
    assert 6 < (jam.start[0] - MONDAY) / HOUR < 6.6
    assert 8 < (jam.end[-1] - MONDAY) / HOUR < 8.7
    hours = (np.diff(times, axis=0) - 200).sum(axis=1) / HOUR
    assert (first.link, first.reach, second.link, second.reach) == ("C-D", "B-C", "A-B", "A-B")
    assert [first.delay_hours, second.delay_hours] == pytest.approx([hours[1:].sum(), hours[0]], rel=0.06)
