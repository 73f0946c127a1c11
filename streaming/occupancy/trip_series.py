"""The trip times of the held steps, in seconds and on the link's clock."""

from dataclasses import dataclass

import numpy as np

from streaming.common.arrays import Floats, Ints
from streaming.common.period import Period
from streaming.common.spans import NO_SPANS, spans, union
from streaming.common.units import NS
from streaming.estimate import Interval
from streaming.occupancy.change import last_change
from streaming.occupancy.evidence import PresentState
from streaming.occupancy.free_flow import FreeFlow
from streaming.occupancy.pool import PooledTrips
from streaming.occupancy.smoothing import runs
from streaming.occupancy.step_times import StepTimes
from streaming.occupancy.steps import DenseSteps, SparseSteps
from streaming.occupancy.trend import TripTrend
from streaming.occupancy.trip_log import TripLog

_RECENT_STEPS = 8  # the span of `recent` where none is asked for
_TREND_STEPS = 64  # the fewest that give a point of the trend


@dataclass(frozen=True, eq=False)
class TripSeries:
    steps: SparseSteps
    series: DenseSteps
    free_flow: FreeFlow
    step_times: StepTimes
    settled: int  # the steps before this one are in the pool and the log already
    uses_speeds: bool

    def seconds(self, times: Floats) -> Floats:
        return np.maximum(times * self.steps.grid.width + self.steps.grid.skew, 1) / NS

    def unusual_times(self) -> Ints:
        """From the arrival of a spell's first trips to the departure of its last."""
        if not len(edges := runs(self.step_times.unusual)):
            return NO_SPANS
        times = self.steps.time(self.series.edges[edges])
        return union(spans(times[:, 0] - round(self.free_flow.mean * NS), times[:, 1]))

    def pooled(self, pool: PooledTrips, until: int, period: Period, half_life: float | None) -> PooledTrips:
        """The pool with the steps up to this one. A trip belongs to the period in which it began."""
        if until <= self.settled:
            return pool
        rows = slice(self.settled, until)
        seconds, left = self.seconds(self.step_times.times[:, rows]), self.steps.time(self.series.edges[rows])
        weights = self.series.counts[1, rows] * self.series.seen[rows]
        if not half_life and period.is_always and len(self.step_times.storages) == 1 and not self.uses_speeds:
            return pool.extended(seconds[:, :1], weights.sum(keepdims=True), np.zeros(1, bool))  # all are alike
        began = left + self.steps.grid.width // 2 - (np.fmax(seconds[0], 0).clip(0, 1e8) * NS).astype(np.int64)
        if len(outside := period.outside(int(began.min()), int(began.max()) + 1)):
            weights = weights * (outside.ravel().searchsorted(began, "right") % 2 == 0)
        if half_life:
            pool = pool.faded(int(left[-1]), half_life * NS)
            weights = weights * 0.5 ** ((left[-1] - left) / (half_life * NS))
        return pool.extended(seconds, weights, self.step_times.unusual[rows])

    def logged(self, log: TripLog, until: int, step_times: StepTimes) -> TripLog:
        rows = slice(self.settled, max(until, self.settled))
        edges = self.steps.time(self.series.edges[rows.start : rows.stop + 1])
        return log.extended(
            edges, self.series.counts[1, rows] * self.series.seen[rows], self.seconds(step_times.times[:, rows])
        )

    def trend(self, trend: TripTrend, until: int) -> TripTrend:
        """With a few more points: the trip time in equal parts of the steps up to this one."""
        step_times, parts = (
            self.step_times,
            min((until - self.settled) // _TREND_STEPS, 8 if len(trend.times) < 8 else 1),
        )
        if parts < 1 or self.uses_speeds:
            return trend
        edges, trip = self.settled + (until - self.settled) * np.arange(parts + 1) // parts, step_times.balance.trip
        lags, followed = (
            step_times.balance.lags(step_times.flowing, step_times.noise.ratio, edges)[0],
            step_times.times[0, :until],
        )
        filtered, total = np.add.reduceat(
            [followed != trip, np.where(followed > 0, followed, trip)], edges[:-1], axis=1
        ) / (edges[1:] - edges[:-1])
        middles = self.steps.time(self.series.edges[(edges[1:] + edges[:-1]) // 2])
        return trend.extended(middles, self.seconds(np.where(filtered > 0.5, total, trip + lags)))

    def moments(self, log: TripLog, end: int, span: int | None) -> tuple[PresentState, ...]:
        """By the likeliest path and its rival. `span` is that of `recent`, in nanoseconds up to `end`."""
        since = end - (span or _RECENT_STEPS * self.steps.grid.width)
        # A span shorter than a step is given the last one's trips.
        since = min(since, int(self.steps.time(self.series.edges[-2])))
        paths = filter(None, (self.step_times, self.step_times.rival))
        return tuple(
            self._present(step_times, *self.logged(log, len(self.series.seen), step_times).mean_since(since))
            for step_times in paths
        )

    def changed_ago(self, small_too: bool) -> float | None:
        """The seconds since `last_change`."""
        if (step := last_change(self.step_times, small_too)) is None:
            return None
        return int(self.series.edges[-1] - self.series.edges[step]) * self.steps.grid.width / NS

    def _present(self, step_times: StepTimes, recent: Interval, trips: float) -> PresentState:
        assert step_times.last is not None
        assert step_times.beyond is not None
        balance, noise = step_times.balance, step_times.noise
        if not self.series.seen[-1]:
            return PresentState(0.0, recent, trips, Interval(), 1.0, np.inf)
        size, beyond = len(balance.left), step_times.beyond
        value, low, high = balance.came[size] - balance.due[size] + beyond
        if step_times.flowing[-1] and self.uses_speeds:
            value, low, high = balance.came[size] - np.interp(
                size - step_times.times[:, -1], np.arange(size + 1), balance.came
            )
        # Of those counted in, some have left by a ramp, and others have joined unseen.
        chance = 2 * np.sqrt(noise.jitter * balance.flow[-1] + noise.walk * np.fmax(value, 0) + 0.25)
        low = low - chance if np.isnan(value) else value - np.hypot(value - low, chance)
        high = high if np.isnan(value) else value + np.hypot(high - value, chance)
        since = self.steps.sums[:2, self.steps.numbers >= self.steps.now].sum(axis=1) @ [1, -noise.ratio]
        inside = np.maximum(np.array([value, low, high]) + since, 0) * (1 + 1 / noise.ratio) / 2
        slowdown, _, most = (step_times.times[:, -1] / balance.trip).tolist()
        return PresentState(
            step_times.last.chance,
            recent,
            trips,
            Interval(*inside.tolist()),
            np.inf if np.isnan(slowdown) else slowdown,
            most,
        )
