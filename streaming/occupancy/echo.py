"""Finding the free-flow trip: the lag at which the departures repeat the arrivals' chance bunching.

The search is made to hold in a log with jams. Times and frequencies at which the counts swing more than Poisson counts
do, as in stop-and-go waves and with the daily demand, get little weight.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy import fft

from streaming.common.arrays import Floats
from streaming.common.distribution import on_lags
from streaming.occupancy.smoothing import centred_mean

LEAST_STEPS = 48
_LONGEST = 20  # steps: longer trips are looked for in wider steps
_SHORTEST = 0.3  # steps: below this, polls that are out of step can pass for the trip
_LAGS = 64
_SPREADS = (0.06, 0.1, 0.15, 0.23, 0.35, 0.53, 0.8)  # of the logarithm of the trip time
_LEVEL = 31  # steps over which demand counts as steady
_NORMAL = np.linspace(-2.5, 2.5, 41)
_NORMAL_WEIGHTS = np.exp(-(_NORMAL**2) / 2) / np.exp(-(_NORMAL**2) / 2).sum()


@dataclass(frozen=True)
class Echo:
    """A lognormal trip time, in steps, and its match with the counts."""

    mean: float
    spread: float  # of the logarithm
    score: float  # in standard errors
    rival: float  # the best score of the same shape at a lag that no trip explains


def response(mean: float, spread: float) -> Floats:
    """The share of a step's arrivals that leaves 0, 1, 2, ... steps later."""
    trips = np.exp(spread * _NORMAL)
    trips *= mean / (_NORMAL_WEIGHTS @ trips)
    return on_lags(trips, _NORMAL_WEIGHTS, int(trips[-1]) + 3)


def find_echo(counts: Floats, seen: Floats, near: float | None = None) -> Echo | None:
    """The best match among trips of up to 20 steps, or among those within a fifth of `near`.

    `counts` has a row for each end, and `seen` is 1 for the steps in which both were counting and 0 for the rest.
    """
    size = counts.shape[1]
    if size < LEAST_STEPS or not (counts @ seen).all():
        return None
    correlation, noise = _cross_correlation(counts, seen)
    means, spreads, shapes = _shapes()
    # A clock that both ends share shows at lag 0, so that lag is no evidence.
    later = shapes[:, 1:]
    lags = np.arange(_LAGS - 1)
    errors = np.sqrt(np.maximum(((later @ noise[abs(lags[:, None] - lags)]) * later).sum(axis=1), 1e-300))
    scores = later @ correlation[1:_LAGS] / errors
    allowed = (means * np.exp(spreads) < size / 8) & (near is None or abs(np.log(means / (near or 1))) < 0.2)
    if not allowed.any():
        return None
    best = int(np.where(allowed, scores, -np.inf).argmax())
    mean, spread = float(means[best]), float(spreads[best])
    if mean < 1.5:  # then many leave in the step in which they came, and only the balance of the lags tells the mean
        around = np.maximum(correlation[:3], 0)  # they are shares of the trips, whatever ramps add to them
        mean = float(around @ [0, 1, 2] / max(around.sum(), 1e-300))
        if not _SHORTEST < mean < 2:
            return None
    # Regular arrivals, a timetable, shared demand and feedback all match at other lags too. The lags of a queue's
    # backward waves are passed over, and so are those at which slow trips may lie.
    shifts = np.arange(-min(len(correlation) // 3, 12 * _LONGEST), min(len(correlation) // 3, 12 * _LONGEST))
    matches = np.correlate(correlation.take(np.arange(shifts[0] + 1, shifts[-1] + _LAGS), mode="wrap"), later[best])
    place = 1 + shifts / mean
    foreign = (
        (place < -9 - 2 / mean) | ((place > -2.5) & (place < -1.5 / mean)) | (place > 4 * np.exp(spread) + 2 / mean)
    )
    return Echo(mean, spread, float(scores[best]), float(matches[foreign].max(initial=0) / errors[best]))


def matching_mean(trips: Floats, weights: Floats, spread: float) -> float:
    """The mean that an echo of this spread would be given, on a link with these trips. All are in steps."""
    means, shapes = _unit_shapes(min(_SPREADS, key=lambda each: abs(each - spread)))
    matches = shapes @ on_lags(trips, weights, _LAGS)
    likeness = (matches / matches.max()) ** 200
    return float(likeness @ means / likeness.sum())


@cache
def _unit_shapes(spread: float) -> tuple[Floats, Floats]:
    means, spreads, shapes = _shapes()
    alike = spreads == spread
    return means[alike], shapes[alike] / np.linalg.norm(shapes[alike], axis=1, keepdims=True)


def _cross_correlation(counts: Floats, seen: Floats) -> tuple[Floats, Floats]:
    """By lag, wrapping round; and its covariance between lags, if the ends were unrelated."""
    share = np.maximum(centred_mean(seen, _LEVEL), 1e-9)
    level = np.array([centred_mean(row * seen, _LEVEL) for row in counts]) / share
    swings = (counts - level) * seen / np.sqrt(level + 0.3 * level.mean(axis=1, keepdims=True))
    unrest = centred_mean((swings**2).sum(axis=0), _LEVEL) / share
    usual = np.quantile(unrest[(seen > 0) & (level.sum(axis=0) > 0)], 0.4) + 1e-12
    swings /= np.maximum(unrest / usual / 1.5, 1)
    size = 1 << (len(seen) + _LAGS).bit_length()
    spectra = fft.rfft(swings, size)
    power = np.array([centred_mean(abs(row) ** 2, size // 32 + 1) for row in spectra])
    weighted = (
        spectra[1] * spectra[0].conj() / np.maximum(power / (np.median(power, axis=1)[:, None] + 1e-12), 1).prod(axis=0)
    )
    return fft.irfft(weighted), fft.irfft(abs(weighted) ** 2)[:_LAGS] / len(seen)


@cache
def _shapes() -> tuple[Floats, Floats, Floats]:
    """The means, spreads and responses of the trips that are tried."""
    tried = [(mean, spread) for spread in _SPREADS for mean in np.geomspace(0.9, _LONGEST, 64 if spread < 0.2 else 32)]
    shapes = np.array([np.r_[response(*each), np.zeros(_LAGS)][:_LAGS] for each in tried])
    means, spreads = np.array(tried).T
    return means, spreads, shapes
