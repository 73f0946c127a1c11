"""The trip time in each step: usual where the counts balance, and from the filter around each surprise."""

from dataclasses import dataclass, replace

import numpy as np

from streaming.common.arrays import Flags, Floats
from streaming.occupancy.balance import SPANS, CountNoise, FlowBalance, in_reach
from streaming.occupancy.filter import FREE, FREE_SPREAD, UNKNOWN, FilterCache, InitialQueue, RegimeFilter, RegimePath
from streaming.occupancy.odds import calibrated, echo_losses
from streaming.occupancy.queue import PathReader, Storage
from streaming.occupancy.smoothing import centred_mean, runs

LEAD = 16  # steps of free flow that the filter sees before those in doubt
REACH = 2 * SPANS[-1] + LEAD  # the furthest back that a surprise can send it
UNUSUAL = 0.22  # in the logarithm: a trip time this far from the usual one is pooled apart from free flow
# For an estimate the filter always runs over so many steps, to follow the free-flow trip. It begins at a multiple of
# the stride, so that the next estimate can go on from its work.
_LATEST, _LATEST_STRIDE = 64, 32
_FREE_ROWS = np.exp(FREE_SPREAD * np.array([[0], [-2], [2]]))  # value, low and high, over the usual trip
_SPOT_ERROR = 0.03  # of a free-flow trip time by the detectors' speeds


@dataclass(frozen=True, eq=False)
class StepTimes:
    """Times are in steps, with rows for value, low and high."""

    balance: FlowBalance
    times: Floats
    flowing: Flags  # in the free regime
    unusual: Flags
    noise: CountNoise
    # As known after each run of the filter, from the step at which its last queue cleared.
    storages: list[tuple[int, Storage]]
    last: RegimePath | None = None  # the run that reaches the last step
    beyond: Floats | None = None  # the number inside beyond free flow, after the last step
    rival: "StepTimes | None" = None  # by the next likeliest path, if that ends in another regime

    @property
    def are_all_usual(self) -> bool:
        return bool(self.flowing.all() and not self.unusual.any())


@dataclass(frozen=True, eq=False)
class StepTimeEstimator:
    balance: FlowBalance
    clock: Floats
    spot: Floats | None
    settled: int  # the steps before this one are not looked at again
    floor: int  # the filter does not go back beyond this step...
    start: InitialQueue  # ...where this is known of the link
    to_the_end: bool
    cache: FilterCache

    def estimate(self, free: Flags, earlier: CountNoise | None, storage: Storage) -> StepTimes | None:
        """`free` is false for the settled steps that did not flow freely. None if there are too few counts."""
        if earlier:
            return self._pass(free, earlier, storage)
        if (rough := self.balance.calmest_noise()) is None:
            return None
        calm = free & ~in_reach(self.balance.surprises(rough))
        free = self._pass(free, calibrated(self.balance, rough, calm), storage).flowing
        return self._pass(free, calibrated(self.balance, self.balance.noise(free, None) or rough, free), storage)

    def _pass(self, free: Flags, noise: CountNoise, storage: Storage) -> StepTimes:
        balance, size = self.balance, len(free)
        reach = np.maximum(balance.surprises(noise), echo_losses(balance, noise))
        if self.spot is not None:
            reach = np.maximum(reach, self.spot > 1.5 * balance.trip)
        if (highest := noise.ratio * float(centred_mean(balance.left, 21).max())) > storage.capacity:
            storage = replace(storage, capacity=highest)
        times = (balance.trip * _FREE_ROWS).repeat(size, axis=1)
        found = StepTimes(balance, times, np.ones(size, bool), np.zeros(size, bool), noise, [(0, storage)])

        doubts = np.where(reach > 0, reach + LEAD, 0)
        doubts[: self.settled] = 0
        doubts[-1] = max(doubts[-1], (_LATEST + size % _LATEST_STRIDE) * self.to_the_end)
        in_doubt = in_reach(doubts)
        in_doubt[self.floor] |= bool(self.start.length or (self.start.queued and self.floor >= self.settled))
        regimes, done = None, self.floor
        while in_doubt[done:].any():
            regimes = regimes or RegimeFilter(balance, noise, free & ~in_reach(reach), self.spot, self.cache)
            first = done + int(in_doubt[done:].argmax())
            start = UNKNOWN if first > done and reach[first:].any() else InitialQueue()
            start = self.start if first == self.floor else start
            best, *others = regimes.run(first, start, ~in_doubt)
            if best.starts_unknown and first > done:  # it began inside a queue, whose onset was no surprise
                first, may_stop = done, ~in_doubt & (np.arange(size) > first)
                best, *others = regimes.run(first, self.start if first == self.floor else InitialQueue(), may_stop)
            done = first + len(best.regime)
            rival = self._with_path(found, others[0]) if others and done == size and self.to_the_end else None
            found = self._with_path(found, best, rival and self._with_speeds(rival))
        return self._with_speeds(found)

    def _with_path(self, found: StepTimes, path: RegimePath, rival: StepTimes | None = None) -> StepTimes:
        reader = PathReader(self.balance, found.noise, self.clock, self.spot, found.storages[-1][1])
        times, flowing = found.times.copy(), found.flowing.copy()
        steps = slice(path.first, path.first + len(path.regime))
        times[:, steps], beyond = reader.read(path)
        flowing[steps] = path.regime == FREE
        cleared = path.first + 1 + int((flowing[steps][1:] > flowing[steps][:-1]).nonzero()[0].max(initial=0))
        storages = [*found.storages, (cleared, reader.storage)]
        last, beyond_last = (path, beyond) if steps.stop == len(flowing) else (None, None)
        return StepTimes(self.balance, times, flowing, found.unusual, found.noise, storages, last, beyond_last, rival)

    def _with_speeds(self, found: StepTimes) -> StepTimes:
        """In free flow the detectors' speeds tell more than the echo. Then the unusual steps are marked."""
        times, trip = found.times, self.balance.trip
        if self.spot is not None:
            slower = np.maximum(np.log(self.spot / trip), 0)
            error = np.hypot(_SPOT_ERROR, np.minimum(slower, 0.3))
            times = np.where(found.flowing, self.spot * np.exp(np.outer([0, -2, 2], error)), times)
        elif len(found.storages) == 1:
            return found  # the filter did not run
        unusual = abs(np.log(times[0] / trip)) > UNUSUAL
        for first, last in runs(~found.flowing).tolist():  # a spell's mild beginning and end go with it
            unusual[first:last] |= unusual[first:last].any() & np.isfinite(times[0, first:last])
        return replace(found, times=times, unusual=unusual)
