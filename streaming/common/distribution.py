"""A distribution of delay with its uncertainty, as `spectral` and `fifo` hold it: a quantile function with a band."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streaming.common.arrays import Floats
from streaming.estimate import CdfPoint, Curve, Interval, MethodResult, Quantile
from streaming.settings import Settings

Z95 = 1.959964

# The quantile function is held at these levels, which crowd toward both ends. WEIGHTS is the mass that each stands for.
_BOUNDS = (1 - np.cos(np.linspace(0, np.pi, 802))) / 2
LEVELS: Floats = (_BOUNDS[1:] + _BOUNDS[:-1]) / 2
WEIGHTS: Floats = np.diff(_BOUNDS)
_EVEN = np.linspace(0, 1, 200)  # the points of a curve, beside those where the trips are dense


@dataclass(frozen=True, eq=False)
class Distribution:
    """Seconds, at LEVELS. The three rows never fall."""

    value: Floats
    low: Floats
    high: Floats
    mean: float
    mean_low: float
    mean_high: float  # may be infinite
    open_above: float = 1.0  # trips beyond this level may take any time

    @classmethod
    def exact(cls, value: Floats, mean: float) -> "Distribution":
        return cls(value, value, value, mean, mean, mean)

    @property
    def mean_error(self) -> float:
        """The standard error of the mean's logarithm."""
        return float(np.log(self.mean_high / self.mean_low)) / 2 / Z95 if self.mean_low > 0 else 0.0

    @property
    def median(self) -> float:
        return float(self.value[len(LEVELS) // 2])

    @cached_property
    def spread(self) -> float:
        """Half the logarithm of the 84% quantile over the 16% one: a lognormal's σ."""
        low, high = np.interp([0.16, 0.84], LEVELS, self.value)
        return float(np.log(high / low)) / 2 if low > 0 else 1.0

    def scaled(self, factor: float) -> "Distribution":
        value, low, high = factor * self.value, factor * self.low, factor * self.high
        means = factor * self.mean, factor * self.mean_low, factor * self.mean_high
        return Distribution(value, low, high, *means, self.open_above)

    def mixed(self, other: "Distribution", share: float) -> "Distribution":
        """With this share of the trips from the other."""
        rest = 1 - share

        def quantiles(ours: Floats, theirs: Floats) -> Floats:
            # Just before each, for the times that many trips share. The stable sort is quick on sorted runs.
            times = np.sort(np.concatenate([np.nextafter([ours[0], theirs[0]], -1), ours, theirs]), kind="stable")
            below = rest * np.interp(times, ours, LEVELS, 0, 1) + share * np.interp(times, theirs, LEVELS, 0, 1)
            return np.interp(LEVELS, below, times)

        value = quantiles(self.value, other.value)
        return Distribution(
            value,
            np.minimum(quantiles(self.low, other.low), value),
            np.maximum(quantiles(self.high, other.high), value),
            rest * self.mean + share * other.mean,
            rest * self.mean_low + share * other.mean_low,
            rest * self.mean_high + share * other.mean_high,
            1 - rest * (1 - self.open_above) - share * (1 - other.open_above),
        )

    def widened(self, error: Floats | float, mean_error: float) -> "Distribution":
        """With a further independent error, given as standard errors of the logarithms."""
        low = self.value - np.hypot(self.value - self.low, self.value * np.expm1(-Z95 * error))
        high = self.value + np.hypot(self.high - self.value, self.value * np.expm1(Z95 * error))
        below, above = (
            math.exp(min(math.hypot(math.log(end / self.mean), Z95 * mean_error), 20))
            if min(end, self.mean) > 0
            else 1.0
            for end in (self.mean_low, self.mean_high)
        )
        # Quantiles never fall, so a bound at one level holds for those beyond it.
        low, high = np.maximum.accumulate(np.maximum(low, 0)), np.minimum.accumulate(high[::-1])[::-1]
        return Distribution(self.value, low, high, self.mean, self.mean / below, self.mean * above, self.open_above)

    def mean_interval(self) -> Interval:
        return Interval(self.mean, self.mean_low, self.mean_high)

    def result(self, settings: Settings) -> MethodResult:
        """With status `ok`, at the quantiles and points that were asked for."""
        rows = np.array([np.interp(settings.quantiles, LEVELS, row) for row in (self.value, self.low, self.high)])
        rows[2, np.array(settings.quantiles) > self.open_above] = np.inf
        least, most = np.interp([0.001, 0.999], LEVELS, self.value).tolist()
        margin = max(0.1 * (most - least), 0.01 * most, 1e-9)
        start, end, dense = max(0, least - margin), most + margin, self.value[4::8]
        grid = np.concatenate([start + (end - start) * _EVEN, dense[(dense > start) & (dense < end)]])
        grid.sort(kind="stable")
        grid = grid[np.concatenate([[True], grid[1:] > grid[:-1]])]
        points = self._cdf(np.array(settings.at)).T.tolist() if settings.at else []
        return MethodResult(
            "ok",
            mean=self.mean_interval(),
            quantiles=tuple(Quantile(p, *row) for p, row in zip(settings.quantiles, rows.T.tolist(), strict=True)),
            cdf=tuple(CdfPoint(x, *row) for x, row in zip(settings.at, points, strict=True)),
            curve=Curve(grid, *self._cdf(grid)),
        )

    def _cdf(self, x: Floats) -> Floats:
        # Long quantiles make a low distribution function.
        rows = np.array([np.interp(x, row, LEVELS, left=0, right=1) for row in (self.value, self.high, self.low)])
        rows[1] = np.minimum(rows[1], self.open_above)
        return rows


def on_lags(trips: Floats, weights: Floats, size: int) -> Floats:
    """The share of a bin's arrivals that leaves 0, 1, 2, ... bins later, for trips of these lengths in bins."""
    trips = np.minimum(trips, size - 1.001)
    lags = trips.astype(int)
    later = weights * (trips - lags)
    return np.asarray(np.bincount(lags, weights - later, size) + np.bincount(lags + 1, later, size), float)
