"""Following the number inside a link from block to block, in a state of bounded size."""

import copy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from streaming.common.arrays import Flags, Ints
from streaming.common.period import Period
from streaming.common.spans import NO_SPANS, length, spans, union
from streaming.common.units import NS
from streaming.ingest.blocks import CountBlock
from streaming.ingest.grid import choose_grid, sample_end
from streaming.occupancy import free_flow
from streaming.occupancy.balance import CountNoise, FlowBalance
from streaming.occupancy.evidence import OccupancyEvidence
from streaming.occupancy.filter import FREE_SPREAD, QUEUE, UNKNOWN, FilterCache, InitialQueue
from streaming.occupancy.free_flow import CLEAR_SCORE, FreeFlow
from streaming.occupancy.odds import calibrated
from streaming.occupancy.pool import PooledTrips
from streaming.occupancy.queue import Storage
from streaming.occupancy.smoothing import runs
from streaming.occupancy.spot import spot_times
from streaming.occupancy.step_times import LEAD, REACH, StepTimeEstimator
from streaming.occupancy.steps import DenseSteps, SparseSteps, usable_speeds
from streaming.occupancy.trend import TripTrend
from streaming.occupancy.trip_log import TripLog
from streaming.occupancy.trip_series import TripSeries
from streaming.settings import Settings

_MOST_UNSORTED = 2048  # steps held while no free-flow trip is known; then they double in width
_HISTORY, _MOST_HISTORY = 512, 4096  # settled steps kept to learn the noise from, and to look back through a queue
_LONGEST_SPELL = 1536  # steps of a queue that are held for hindsight. Slow flow that lasts so long is the new usual
_BUSY, _MOST_WAITING = 4096, 2400  # arrival records in a block; steps that may then wait to be followed
_LATE_TRIPS = 20  # free-flow trips, and records at the other end, by which an end's first record is late
_SETTLED_SCORE = 12  # of an echo, beyond which a better one is not looked for
_SPEEDS_AGREE, _SPEEDS_CONFLICT = 0.15, 0.3  # in the logarithm, between free-flow times by the speeds and by the echo
_FASTEST = 60.0  # m/s. Where no echo can check them, higher usual speeds are taken for a mistake of unit


@dataclass(frozen=True)
class StepPosition:
    settled: int = 0  # the steps before this one are in the pool and the log
    floor: int = 0  # the filter does not go back beyond this step, at which `Occupancy.start` holds
    blocks: int = 0  # blocks seen so far
    from_the_start: bool = True  # the steps go back to the link's first record
    bad_speeds: int = 0


class Occupancy:
    """Its parts are never changed in place, so a shallow copy can take the pending records."""

    steps: SparseSteps | None
    echo: FreeFlow | None
    noise: CountNoise | None
    storage: Storage
    start: InitialQueue
    position: StepPosition
    spells: Ints  # the settled steps that did not flow freely
    pooled: PooledTrips
    log: TripLog
    trend: TripTrend

    def __init__(self, settings: Settings) -> None:
        self._settings, self._cache = settings, FilterCache()
        self._period = Period.parse(settings.period, settings.timezone)
        self.steps, self.echo, self.noise, self.spells = None, None, None, NO_SPANS
        self.storage, self.start, self.position = Storage(), UNKNOWN, StepPosition()
        self.pooled, self.log, self.trend = PooledTrips(), TripLog(), TripTrend()

    def advance(self, block: CountBlock) -> Ints:
        """Take the next block, and return the times in which trips were not the usual ones."""
        blocks = self.position.blocks + 1
        self.position = replace(self.position, blocks=blocks)
        # Ever more rarely on a link that shows nothing: at 1, 2, 3, 4, 6, 8, 12, 16, ...
        is_due = blocks % (1 << max(blocks.bit_length() - 2, 0)) == 0
        self._take(block, None, search_below=_SETTLED_SCORE * is_due)
        if self._can_wait(block) or (trips := self._follow(block, to_the_end=False)[0]) is None:
            return NO_SPANS
        self._settle(trips)
        return union(trips.unusual_times(), self._late_start(block))

    def evidence(self, pending: CountBlock, hint: float | None) -> tuple[OccupancyEvidence, Ints]:
        """What the counts show, the pending ones included, and the unusual times. `hint` is a fit's median."""
        ahead, settings = copy.copy(self), self._settings
        ahead._take(pending, hint, search_below=CLEAR_SCORE)
        self._cache.begin_estimate()
        trips, conflict = ahead._follow(pending, to_the_end=True)
        self._cache.end_estimate()
        if trips is None:
            return OccupancyEvidence(bad_speeds=ahead.position.bad_speeds, speed_conflict=conflict), NO_SPANS
        pool, size, step_times = ahead.pooled, len(trips.series.seen), trips.step_times
        # Trips that are all usual are left to the fit, unless there are speeds.
        if trips.uses_speeds or len(pool.unusual.cells) or pool.unknown or not step_times.are_all_usual:
            pool = trips.pooled(pool, size, self._period, settings.half_life)
        spread, unusual, total = trips.free_flow.spread, pool.unusual.total, max(pool.total, 1e-300)
        return OccupancyEvidence(
            free_flow=trips.free_flow,
            step=trips.steps.grid.width / NS,
            tick=trips.steps.grid.tick / NS,
            steadiness=partial(step_times.balance.steadiness, step_times.flowing, step_times.noise.ratio),
            moments=trips.moments(ahead.log, pending.end, round(settings.every * NS) if settings.every else None),
            usual=pool.usual.distribution(spread) if trips.uses_speeds or unusual else None,
            unusual=pool.unusual.distribution(min(spread, 0.25), may_be_alike=True) if unusual else None,
            unusual_share=unusual / total,
            unknown_share=pool.unknown / total,
            changed_ago=trips.changed_ago(bool(settings.half_life)) if settings.every or settings.half_life else None,
            slide=trips.trend(ahead.trend, size).slide(),
            uses_speeds=trips.uses_speeds,
            bad_speeds=ahead.position.bad_speeds,
            speed_conflict=conflict,
        ), union(trips.unusual_times(), ahead._late_start(pending))

    @property
    def trip(self) -> float | None:
        """The free-flow trip in seconds, if its echo has been found."""
        return self.echo.mean if self.echo else None

    def _take(self, block: CountBlock, hint: float | None, search_below: float) -> None:
        ends = block.arrivals, block.departures
        if bad := sum(_bad_speeds(end.speed, end.count, usable_speeds(end)) for end in ends if end.speed is not None):
            self.position = replace(self.position, bad_speeds=self.position.bad_speeds + bad)
        if self.steps is not None and length(self.steps.grid.too_long(block)) > (block.end - block.start) / 2:
            # The feed has turned to longer bins.
            self.steps, self.echo, self.noise, self.spells = None, None, None, NO_SPANS
            self.position = StepPosition(from_the_start=False, bad_speeds=self.position.bad_speeds)
        if self.steps is not None:
            steps = self.steps.extended(block)
        elif all(len(end.time) for end in ends):
            grid = choose_grid(block, sample_end(block) or block.end, 1)
            bits = ((block.end - block.start) // grid.tick // _MOST_UNSORTED).bit_length()
            steps = SparseSteps.of(block, replace(grid, width=grid.tick << bits))
        else:
            self.position = replace(self.position, from_the_start=False)
            return
        while self.noise is None and steps.now - steps.first > _MOST_UNSORTED:
            steps = steps.coarser(2)
        self.steps = steps
        if (self.echo.score if self.echo else 0) < search_below:
            self.echo = free_flow.search(steps, block, self.echo)
        if self.echo is None and self.position.from_the_start and (seconds := free_flow.first_trips(steps)):
            found = free_flow.confirm(steps, block, seconds)
            self.echo = found and replace(found, from_first_trips=True)
        if self.echo is None and hint:
            self.echo = free_flow.confirm(steps, block, hint)

    def _follow(self, block: CountBlock, to_the_end: bool) -> tuple[TripSeries | None, float | None]:
        """The trips of the held steps; and the free-flow time by the speeds, if they had to be set aside."""
        if self.steps is None:
            return None, None
        series = self.steps.series()
        usual, metres, conflict = self._usual_trip(series, self.steps.grid.tick)
        if usual is None:
            return None, conflict
        width = usual.width(self.steps)
        if width != self.steps.grid.width and (self.noise is None or not 0.4 < width / self.steps.grid.width < 2.5):
            self._change_width(self.steps, width, block)
            series = self.steps.series()
        if len(late := self._late_start(block)):
            self.steps = replace(self.steps, gaps=union(self.steps.gaps, self.steps.grid.touched(late)))
            series = self.steps.series()
        steps, position = self.steps, self.position
        if series.seen.sum() < 2:
            return None, conflict
        grid = steps.grid
        spot = spot_times(series, metres * NS / grid.width) if metres else None
        balance = FlowBalance.of(
            series.counts, series.seen, max((usual.mean * NS - grid.skew) / grid.width, 1e-6), usual.spread
        )
        settled, floor = series.edges[:-1].searchsorted([position.settled, position.floor]).tolist()
        estimator = StepTimeEstimator(
            balance,
            (series.edges - series.edges[0]).astype(float),
            None if spot is None else np.maximum(spot - grid.skew / grid.width, 1e-6),
            settled,
            min(floor, len(series.seen) - 1),
            self.start,
            to_the_end,
            self._cache if to_the_end else FilterCache(),
        )
        step_times = estimator.estimate(self._outside_spells(series.edges[:-1]), self.noise, self.storage)
        return TripSeries(steps, series, usual, step_times, settled, spot is not None) if step_times else None, conflict

    def _can_wait(self, block: CountBlock) -> bool:
        """Following has a fixed cost. On a busy link whose counts plainly balance, several blocks share it."""
        steps, noise, settled = self.steps, self.noise, self.position.settled
        if (
            not (steps and noise and self.echo)
            or len(block.arrivals.time) < _BUSY
            or len(steps.gaps)
            or len(steps.sums) > 2
        ):
            return False
        first, last = steps.numbers.searchsorted([settled, steps.now])
        if not 0 < last - first == steps.now - settled < _MOST_WAITING or self.start.length:
            return False
        came, place, trip = (
            steps.sums[0, :last].cumsum(),
            np.arange(first, last),
            self.echo.mean * NS / steps.grid.width,
        )
        difference = np.interp(place - trip, np.arange(last), came) - noise.ratio * steps.sums[1, first:last].cumsum()
        counted = came[-1] - came[first]
        chance = np.sqrt((noise.jitter + self.echo.spread * trip) * counted / len(place) + noise.walk * counted / 4 + 1)
        return bool(np.ptp(difference) < min(8 * chance, trip * counted / len(place) / 2))

    def _usual_trip(self, series: DenseSteps, tick: int) -> tuple[FreeFlow | None, float | None, float | None]:
        """The free-flow trip; the length to use with the speeds, if they agree with it; and if not, their own trip."""
        echo, metres, starts = self.echo, self._settings.length, series.edges[:-1]
        if not metres:
            return echo, None, None
        settled = (starts < self.position.settled) & self._outside_spells(starts)
        if not (by_speeds := free_flow.from_speeds(series, metres, settled) or free_flow.from_speeds(series, metres)):
            return echo, None, None
        apart, is_plausible = (
            float(np.log(by_speeds.mean / echo.mean)) if echo else np.inf,
            metres / by_speeds.mean <= _FASTEST,
        )
        if abs(apart) <= _SPEEDS_CONFLICT:
            return echo, metres * float(np.exp(np.clip(apart, -_SPEEDS_AGREE, _SPEEDS_AGREE) - apart)), None
        if is_plausible and not (echo and echo.score >= CLEAR_SCORE and by_speeds.mean * NS > tick):
            return by_speeds, metres, None
        return echo, None, by_speeds.mean

    def _outside_spells(self, steps: Ints) -> Flags:
        return np.asarray(self.spells.ravel().searchsorted(steps, "right") & 1 == 0)

    def _late_start(self, block: CountBlock) -> Ints:
        """The time before one end's first record, if that came far too late for a link that fills up."""
        ends = block.arrivals, block.departures
        if not (block.opens_run and self.echo and all(len(end.time) for end in ends)):
            return NO_SPANS
        begun = max(int(end.time[0]) for end in ends)
        ahead = max(int(end.time.searchsorted(begun)) for end in ends)
        is_late = begun - block.start > _LATE_TRIPS * self.echo.mean * NS and ahead > _LATE_TRIPS
        return spans([block.start], [begun]) if is_late else NO_SPANS

    def _change_width(self, steps: SparseSteps, width: int, block: CountBlock) -> None:
        """Finer steps can be made of the latest block alone. What was learned in steps is learned again."""
        settled = self.position.settled * steps.grid.width // width if self.noise else 0
        if width > steps.grid.width:
            self.steps = steps.coarser(width // steps.grid.width)
        else:
            self.steps = SparseSteps.of(block, replace(steps.grid, width=width))
            unsettled = steps.sums[1, steps.numbers >= self.position.settled].sum()
            self.pooled = replace(
                self.pooled, unsorted=self.pooled.unsorted + max(float(unsettled - self.steps.sums[1].sum()), 0)
            )
        self.noise, self.storage, self.start, self.spells = None, Storage(), UNKNOWN, NO_SPANS
        self.position = replace(self.position, settled=settled, floor=settled)

    def _settle(self, trips: TripSeries) -> None:
        """Pool the steps that no later count can change, and let go of old ones."""
        step_times, edges, size = trips.step_times, trips.series.edges, len(trips.series.seen)
        spells = runs(~step_times.flowing)
        until, history = max(size - REACH, trips.settled), _HISTORY
        for first, last in spells[::-1].tolist():
            if last == size and size - first > _LONGEST_SPELL:
                until = size
            elif first - LEAD < until < last:
                until = max(first - LEAD, trips.settled) if last == size else last
        if len(spells := spells[spells[:, 1] <= until]):
            self.spells = union(self.spells, edges[spells])
            self.start, self.position = InitialQueue(), replace(self.position, floor=int(edges[spells[-1, 1]]))
        if until == size and not step_times.flowing[-1]:
            history += round(np.nan_to_num(step_times.times[0, -1]))
            self._outlasted(trips)
        self._learn(trips, until)
        self.pooled = trips.pooled(self.pooled, until, self._period, self._settings.half_life)
        self.log = trips.logged(self.log, until, step_times).thinned()
        self.storage = [storage for step, storage in step_times.storages if step <= until][-1]
        first = int(edges[max(until - min(history, _MOST_HISTORY), 0)])
        self.steps, self.spells = trips.steps.since(first), self.spells[self.spells[:, 1] > first]
        is_whole = self.position.from_the_start and first == trips.steps.first
        self.position = replace(self.position, settled=int(edges[until]), from_the_start=is_whole)

    def _learn(self, trips: TripSeries, until: int) -> None:
        step_times, balance = trips.step_times, trips.step_times.balance
        free = step_times.flowing & self._outside_spells(trips.series.edges[:-1])
        noise = balance.noise(free, self.noise) or step_times.noise
        self.noise = noise if noise is self.noise else calibrated(balance, noise, free)
        self.trend = trips.trend(self.trend, until)
        if self.echo and self.echo is trips.free_flow and trips.settled < len(free):
            (lag,), (variance,) = balance.lags(free, noise.ratio, np.array([trips.settled, len(free)]))
            prior = (FREE_SPREAD / 2 * balance.trip) ** 2
            moved = np.clip(lag * prior / (prior + variance) / balance.trip, -FREE_SPREAD, FREE_SPREAD)
            self.echo = replace(self.echo, mean=self.echo.mean * (1 + float(moved)))

    def _outlasted(self, trips: TripSeries) -> None:
        """A spell goes on for longer than its steps can be held."""
        path = trips.step_times.last
        assert path is not None
        queue, variance = (
            float(trips.step_times.balance.due[len(trips.series.seen)] - path.rank[-1]),
            float(path.rank_variance[-1]),
        )
        if path.regime[-1] != QUEUE:
            self.echo = self.echo and replace(self.echo, mean=float(trips.seconds(trips.step_times.times[0, -1])))
        elif queue**2 > variance:
            self.start = InitialQueue(1.0, queue, variance)
        else:  # the drift has swallowed it, or the echo was never true
            self.echo, self.start = None, UNKNOWN


def _bad_speeds(speed: np.ndarray, count: Ints | None, usable: np.ndarray) -> int:
    """An interval that counted nothing often has a speed of 0 or -1, which is no fault."""
    return int((~usable & ~np.isnan(speed) & (True if count is None else count > 0)).sum())
