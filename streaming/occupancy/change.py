"""When a link's trip time last changed."""

import numpy as np

from streaming.occupancy.step_times import StepTimes

_RECENT_TRIPS = 64  # free-flow trips for which a change counts as recent
_LEAST_CHANGE = 0.1  # in the logarithm of the trip time


def last_change(found: StepTimes, small_too: bool) -> int | None:
    """The step at which an unusual spell last began or ended, if that was lately.

    With `small_too`, a smaller step in the free-flow time counts as well, by the Page-Hinkley test.
    """
    trip = found.balance.trip
    first = max(len(found.unusual) + 1 - round(_RECENT_TRIPS * max(trip, 1)), 0)
    if len(edges := (found.unusual[first + 1 :] != found.unusual[first:-1]).nonzero()[0]):
        return first + 1 + int(edges[-1])
    logs = np.log(np.where(found.flowing[first:], found.times[0, first:], trip)).tolist()
    if not small_too or max(logs) - min(logs) <= _LEAST_CHANGE:
        return None
    from river.drift import PageHinkley  # takes a second to load, and most links never come here

    detector, last = PageHinkley(min_instances=2, delta=0.7 * _LEAST_CHANGE, threshold=4 * _LEAST_CHANGE), None
    for step, value in enumerate(logs, first):
        detector.update(value)
        last = step if detector.drift_detected else last
    return last
