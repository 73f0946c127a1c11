"""The errors of a fit that sampling does not explain, and the tail of slow trips that it may lack.

Where vehicles travel in platoons or hold each other up, the response to one more arrival is not quite the average trip,
however long one counts. On real roads that error is larger than sampling error.
"""

import math
from dataclasses import replace

import numpy as np

from streaming.common.arrays import Floats
from streaming.common.distribution import LEVELS, Distribution
from streaming.decision import thresholds
from streaming.occupancy.tail import TailEvidence
from streaming.spectral.evidence import SpectralFit

_BODY = slice(LEVELS.searchsorted(0.99))  # the levels that stay finite however thin the tail
_FARTHEST = 3.0  # the log distance from the median that stands for a time of 0


def hold_up(fit: SpectralFit) -> float:
    """The mean trip over the echo's. Holding each other up also makes departures noisier than independent trips."""
    return math.exp(-min(max(thresholds.HOLD_UP_PER_NOISE * fit.excess_noise, 0), thresholds.MOST_HOLD_UP))


def bins_per_trip(fit: SpectralFit) -> float:
    """In bins about as long as a trip, what the fit takes for a shared clock is those who leave in their own bin."""
    bins = fit.distribution.mean / fit.width
    return bins * (1 - fit.clock) if bins < thresholds.FINE_BINS else bins


def tailed_trips(tail: TailEvidence | None) -> Distribution | None:
    """The usual trips together with a tail of slow ones, if the evidence shows one."""
    return tail.trips if tail and tail.evidence >= thresholds.TAIL_EVIDENCE else None


def has_sure_tail(tail: TailEvidence | None) -> bool:
    return tail is not None and tail.evidence >= thresholds.SURE_TAIL


def unexplained(fit: SpectralFit, tail: TailEvidence | None) -> float:
    """The share of the trips that may have left the link, or may be slower than any that were seen."""
    if tail is None:
        return 1 - fit.share
    if tailed_trips(tail):
        return tail.unsettled
    # A tail that is likelier than not, though unproven, does not pass for missed counts.
    return max(tail.unexplained, 1 - fit.share, thresholds.MOST_MISSED if tail.evidence > 0 else 0.0)


def with_shape_error(trips: Distribution, fit: SpectralFit) -> Distribution:
    """For a distribution whose mean is set by other means."""
    return trips.widened(_shape_error(trips, fit), 0)


def with_all_errors(fit: SpectralFit, tail: TailEvidence | None) -> Distribution:
    """The fit's trips, with the tail if the evidence shows one."""
    tailed = tailed_trips(tail)
    trips = tailed or fit.distribution
    spread, error = trips.spread, _shape_error(trips, fit)
    if tailed:
        error = np.hypot(error, thresholds.TAIL_ERROR * (trips.value > thresholds.LEEWAY * fit.distribution.value))
    shift = math.hypot(
        irregularity(fit) * thresholds.SHIFT * spread,
        thresholds.CORRECTION_ERROR * (1 - hold_up(fit)),
        thresholds.ERROR_PER_CUT_OFF * fit.cut_off,
    )
    # Some of those that seem lost may be a tail too thin to see, reaching as far as the bound.
    thin = thresholds.THIN_TAIL * (unexplained(fit, tail) if tailed else 1 - fit.share)
    false = _false_share(fit)
    trips = trips.scaled(hold_up(fit)).widened(np.hypot(error, shift), math.hypot(shift, thin, false / 2))
    trips = with_room_above(trips, thin, fit.bound)
    # The quickest of widely spread trips pass for a shared clock.
    trips = _with_room_below(trips, fit.clock if spread > thresholds.WIDE else 0.0, false)
    return trips if trips.median > thresholds.FINE_BINS * fit.width else _with_bin_error(trips, fit)


def with_room_above(trips: Distribution, slower: float, longest: float = 0.0) -> Distribution:
    """The share `slower` may be missing at the slow end, and take up to `longest` seconds."""
    levels = np.concatenate([LEVELS[_BODY] * (1 - slower), [1]])
    high = np.interp(LEVELS, levels, np.concatenate([trips.high[_BODY], [max(longest, trips.high[-1])]]))
    return replace(trips, high=np.maximum(high, trips.high))


def log_distance(trips: Distribution) -> Floats:
    """Of each quantile from the median."""
    return np.log((trips.value + 1e-12) / (trips.median + 1e-12)).clip(-_FARTHEST, _FARTHEST)


def _with_room_below(trips: Distribution, quicker: float, false: float) -> Distribution:
    """The share `quicker` may be missing at the quick end, and the share `false` at the slow end may be no trips."""
    if not (quicker or false):
        return trips
    low = np.interp(LEVELS * (1 - false), quicker + (1 - quicker) * LEVELS, trips.low, left=0 if quicker else None)
    return replace(trips, low=np.minimum(low, trips.low))


def irregularity(fit: SpectralFit) -> float:
    """From 0 for Poisson counts and independent trips, to 1 for traffic that is clearly otherwise."""
    return min(1.0, fit.irregularity / thresholds.FULL_IRREGULARITY)


def _shape_error(trips: Distribution, fit: SpectralFit) -> Floats:
    return irregularity(fit) * np.hypot(thresholds.SHIFT * trips.spread / 2, thresholds.STRETCH * log_distance(trips))


def _false_share(fit: SpectralFit) -> float:
    """Of the slowest trips in the fit, which may be none.

    Where arrivals follow departures too, as with feedback, a small late hump may be the next round's trips. And
    departures with less noise than the fitted trips would give them show that those are spread too widely.
    """
    by_feedback = thresholds.FEEDBACK_SHARE if fit.backward_score > thresholds.FEEDBACK_SCORE else 0.0
    return min(max(by_feedback, -thresholds.FALSE_PER_NOISE * fit.excess_noise), thresholds.MOST_FALSE)


def _with_bin_error(trips: Distribution, fit: SpectralFit) -> Distribution:
    """Within a bin, platoons pass for a clock that both ends share, and the shape is the prior's."""
    if bins_per_trip(fit) < thresholds.LEAST_BINS_FOR_SPREAD:
        trips = replace(trips.scaled(1 - fit.clock), high=trips.high, mean_high=trips.mean_high)
    margin = thresholds.BIN_ERROR * fit.width
    low = np.minimum(trips.low, np.maximum(trips.value * (1 - fit.clock) - margin, 0))
    return replace(trips, low=low, high=np.maximum(trips.high, trips.value + margin))
