"""A switching Kalman filter that follows who is leaving a link.

Its state is the rank, among the arrivals, of whoever leaves now; the arrivals per departure; and the delay beyond the
usual free-flow trip. Each departure moves the rank on, with some drift. What else is known depends on the regime:

- FREE: the departures echo the arrivals at about the usual lag, which pins the rank.
- SLOW: they echo them at some other lag, which may change steadily.
- QUEUE: they come at a bottleneck's pace and echo nothing, so the rank drifts unchecked.

Each regime keeps one Gaussian, that of its likeliest predecessor (Viterbi's approximation; see Pavlović, Rehg and
MacCormick, 2000). The loop is on plain floats, because numpy's cost for each call would be most of the work.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import sqrt
from typing import NamedTuple, cast

import numpy as np

from streaming.common.arrays import Flags, Floats
from streaming.occupancy.balance import AHEAD, CountNoise, FlowBalance
from streaming.occupancy.odds import FREEDOM, POWER, step_terms

FREE, SLOW, QUEUE = range(3)
FREE_SPREAD = 0.09  # of the mean free-flow trip from hour to hour, as a share of it

# Chances in one step.
_ONSET = 1e-3  # of a queue, in free flow
_SLOWING = 1e-3  # of slow flow, in free flow that has just been surprised
_SWITCH = 0.005  # between a queue and slow flow
_CLEARING = 0.1  # of a queue that the counts say has gone
_SLIPPED = 1e-5  # of one that they say has not

_FREE_MEMORY, _RATIO_MEMORY = 200, 100  # steps in which the free-flow trip and the ratio go back to what is usual
_KEPT = 1 - 1 / _RATIO_MEMORY
_SLOW_CHANGE = 0.7  # of the delay in one step of slow flow, in standard deviations of a step's count
_SLIP_STEPS = 30  # for which the ratio strays the same way in a queue
_NEGLIGIBLE = 1e-5  # a chance of slow flow that is not worth following

# rank, ratio, delay; then the covariances rank·rank, rank·ratio, rank·delay, ratio·ratio, ratio·delay, delay·delay
_Gaussian = tuple[float, float, float, float, float, float, float, float, float]


class _Belief(NamedTuple):
    """All that the filter carries from one step to the next."""

    states: tuple[_Gaussian, _Gaussian, _Gaussian]  # by regime
    chances: tuple[float, float, float]  # by regime
    age: int  # of the queue, in steps
    surprise: float  # of the last step in free flow, in squared standard errors


# What is noted of each step, in columns: the chance of free flow; delay and its variance in free flow; rank and its
# variance in a queue; and all four in slow flow. Each regime's rank, rank variance, delay and delay variance are at:
_NOTED, _COLUMNS = 9, np.array([[3, 4, 1, 2], [5, 6, 7, 8], [3, 4, 1, 2]])
_SURELY_FREE = 0.98


@dataclass(frozen=True, eq=False)
class _Progress:
    """The steps of one run so far."""

    belief: _Belief  # after the last
    sources: bytes = b""  # three for each step: each regime's likeliest predecessor
    noted: Floats = field(default_factory=lambda: np.empty((0, _NOTED)))
    digest: int = 0  # of all the input that they rest on


@dataclass(eq=False)
class FilterCache:
    """Periodic estimates go over the same steps again and again, so each leaves its runs of the filter to the next.

    A run is reused only if all its input is the same. So this changes no result, and is not saved.
    """

    earlier: dict[object, _Progress] = field(default_factory=dict)
    latest: dict[object, _Progress] = field(default_factory=dict)

    def begin_estimate(self) -> None:
        self.earlier, self.latest = self.latest, {}

    def end_estimate(self) -> None:
        self.earlier = {}


@dataclass(frozen=True)
class InitialQueue:
    """What is known of the link where the filter begins."""

    queued: float = 0.0  # the chance of a queue
    length: float = 0.0  # of that queue, in counts; 0 if it is not known
    variance: float = 0.0


UNKNOWN = InitialQueue(queued=0.01)


@dataclass(frozen=True, eq=False)
class RegimePath:
    """One course of events from step `first` on. The arrays hold the state at the end of each step."""

    first: int
    chance: float
    regime: np.ndarray
    rank: Floats  # not defined in free flow
    rank_variance: Floats
    delay: Floats  # in steps; 0 in a queue
    delay_variance: Floats
    starts_queued: bool
    starts_unknown: bool  # it begins in a queue of unknown length


class RegimeFilter:
    def __init__(
        self, balance: FlowBalance, noise: CountNoise, free: Flags, spot: Floats | None, cache: FilterCache
    ) -> None:
        """`free` marks the steps that are taken to flow freely so far. `spot` is their trip time by the speeds."""
        self._balance, self._noise, self._spot, self._cache = balance, noise, spot, cache
        self._usable = free & balance.known
        self._due = cast(Sequence[float], balance.due.data)  # gives Python's floats, which are the quicker ones singly
        self._free_variance = (FREE_SPREAD * balance.trip) ** 2
        self._least_delay = max(-0.9 * balance.trip, 3.0 - AHEAD)
        self._terms = np.empty((0, 0))  # of the last steps, as far back as they have been needed

    def run(self, first: int, start: InitialQueue, may_stop: Flags) -> list[RegimePath]:
        """The likely paths, best first, as far as the first step of `may_stop` that surely flows freely."""
        size = len(may_stop)
        if len(self._terms) < size - first:
            self._terms = step_terms(self._balance, self._noise, self._spot, first)
        terms, may_stop = self._terms[first - size :], may_stop[first:]
        is_free, is_queue = self._first_states(first, start)
        chances, age = (1 - start.queued + 1e-30, 0.0, start.queued), _SLIP_STEPS * bool(start.length)
        done = _Progress(_Belief((is_free, is_free, is_queue), chances, age, 0.0))

        # A step sees what is due up to a trip ahead of it, and the last of that is a guess. The steps before are firm.
        ahead = int(self._balance.trip) + 4

        def digest(steps: int) -> int:
            return hash((terms[:steps].tobytes(), self._balance.due[: first + steps + ahead].tobytes()))

        key = first, done.belief, self._balance.trip, self._noise
        known = self._cache.earlier.get(key)
        if known and known.digest == digest(len(known.noted)) and not _stops(known, may_stop)[:-1].any():
            done = known
        done = self._extended(done, first, terms[: max(len(terms) - ahead, 0)], may_stop)
        self._cache.latest[key] = _Progress(done.belief, done.sources, done.noted, digest(len(done.noted)))
        done = self._extended(done, first, terms, may_stop)

        (top, best), *others = sorted(zip(done.belief.chances, range(3), strict=True), reverse=True)
        likely = [(top, best), *(other for other in others if other[0] > 0.03)]
        return [_trace_back(done, first, regime, chance, start) for chance, regime in likely]

    def _extended(self, done: _Progress, first: int, all_terms: Floats, may_stop: Flags) -> _Progress:
        """With the further steps of `all_terms`, as far as the run goes."""
        steps = len(done.noted)
        if steps >= len(all_terms) or (steps and _stops(done, may_stop)[-1]):
            return done
        (is_free, is_slow, is_queue), (free, slow, queue), age, surprise = done.belief
        free_change, free_kept = self._free_variance * 2 / _FREE_MEMORY, 1 - 1 / _FREE_MEMORY
        all_sources, noted, is_calm = list[int](), list[float](), may_stop.tolist()
        for step, terms in enumerate(all_terms[steps:].tolist(), first + steps):
            _, flow, jitter, _, _, shift, _, slow_odds, queue_odds = terms
            was, due = (is_free, is_slow, is_queue), self._due[step]
            from_slow = slow and slow * self._clearing(self._at(step - is_slow[2])[0] - due, is_slow[3], flow)
            # One that has only just formed was no queue.
            from_queue = queue * self._clearing(due - is_queue[0], is_queue[3] + jitter, flow) if age > 1 else 0.0
            in_lock = 1 / (1 + (is_queue[3] / flow / flow) ** 2)  # an echo is found only within a step or so
            to_free = free, from_slow, from_queue
            to_slow = free * _SLOWING * (surprise > 4), slow - from_slow, queue * _SWITCH * in_lock
            to_queue = free * _ONSET, slow * _SWITCH, queue - from_queue
            sources = to_free.index(max(to_free)), to_slow.index(max(to_slow)), to_queue.index(max(to_queue))

            state = is_free if sources[FREE] == FREE else self._cleared(was[sources[FREE]], step, flow, jitter)
            # With huge counts, free flow that could change faster than slow flow would always lose to a queue.
            change = _SLOW_CHANGE**2 / (flow + 1)
            is_free, free, surprise = self._flowing(state, step, terms, min(free_change, change), free_kept, shift)
            if (slow := sum(to_slow) * slow_odds) > _NEGLIGIBLE * (1 if sources[SLOW] == SLOW else 10):
                state = self._unqueued(is_queue, step, flow) if sources[SLOW] == QUEUE else was[sources[SLOW]]
                is_slow, density, _ = self._flowing(state, step, terms, change, 1.0, 0.0)
                slow *= density
            else:
                slow = 0.0
            age = age + 1 if sources[QUEUE] == QUEUE else 1
            is_queue, queue = self._queued(was[sources[QUEUE]], step, terms, age)

            free, queue = free * sum(to_free), queue * sum(to_queue) * queue_odds
            total = free + slow + queue + 1e-300
            free, slow, queue = free / total + 1e-30, slow / total, queue / total
            all_sources += sources
            noted += free, is_free[2], is_free[8], is_queue[0], is_queue[3]
            noted += is_slow[0], is_slow[3], is_slow[2], is_slow[8]
            if is_calm[step - first] and free > _SURELY_FREE:
                break
        belief = _Belief((is_free, is_slow, is_queue), (free, slow, queue), age, surprise)
        rows = np.concatenate([done.noted, np.array(noted).reshape(-1, _NOTED)])
        return _Progress(belief, done.sources + bytes(all_sources), rows)

    def _first_states(self, first: int, start: InitialQueue) -> tuple[_Gaussian, _Gaussian]:
        """In free flow and in a queue, with the ratio of the free flow just before."""
        balance, noise, rows = self._balance, self._noise, slice(max(first - _RATIO_MEMORY // 2, 0), first)
        due = float(np.diff(balance.due[rows.start : first + 1]) @ self._usable[rows])
        left = float(balance.left[rows] @ self._usable[rows]) + 1e-9
        error = (noise.walk + 2 * noise.jitter / (first - rows.start + 1)) / left + noise.wander**2 / 4
        prior, flow = 2 * noise.wander**2, float(balance.flow[first])
        ratio, inside = noise.ratio + (due / left - noise.ratio) * prior / (prior + error), balance.trip * flow
        length, variance = (start.length, start.variance) if start.length else (3 * inside, 25 * (inside**2 + 9))
        queued = (self._due[first] - length, ratio, 0.0, variance, 0.0, 0.0, prior * error / (prior + error), 0.0, 0.0)
        return self._cleared(queued, first, flow, noise.jitter * flow + 0.1), queued

    def _at(self, time: float) -> tuple[float, float]:
        """What is due by this time, and its rate."""
        due = self._due
        if not 0.5 <= time < len(due) - 2.501:
            time = min(max(time, 0.5), len(due) - 2.501)
        near = int(time + 0.5)
        here, offset = due[near], time - near
        before, after = here - due[near - 1], due[near + 1] - here
        return here + offset * (after if offset > 0 else before), after + (before - after) * (0.5 - offset)

    def _clearing(self, excess: float, variance: float, flow: float) -> float:
        """The chance that so many more than in free flow have in truth gone."""
        near = 4 * self._free_variance * flow * flow + flow
        variance = abs(variance) + near
        return float(_CLEARING * sqrt(near / variance) * (1 + excess * excess / variance / 8) ** -4.5 + _SLIPPED)

    def _cleared(self, state: _Gaussian, step: int, flow: float, jitter: float) -> _Gaussian:
        """Free flow at the usual lag, whatever the counts had added up to."""
        dd = self._free_variance
        return self._due[step], state[1], 0.0, flow * flow * dd + jitter, 0.0, -flow * dd, state[6], 0.0, dd

    def _unqueued(self, state: _Gaussian, step: int, flow: float) -> _Gaussian:
        """Slow flow, at the delay that the queue had."""
        rank, ratio, _, rr, rk, _, kk, _, _ = state
        due = self._due
        after = min(max(bisect_left(due, rank), 1), len(due) - 1)
        delay = step - after + min((due[after] - rank) / (due[after] - due[after - 1] + 1e-9), 1)
        return rank, ratio, delay, rr, rk, -rr / flow, kk, -rk / flow, (rr + flow) / flow / flow

    def _flowing(
        self, state: _Gaussian, step: int, terms: list[float], change: float, kept: float, shift: float
    ) -> tuple[_Gaussian, float, float]:
        """The state after a step with an echo, how likely its departures are, and their squared standard error.

        The delay keeps the share `kept`, and changes with the variance `change`. `shift` adds to the ratio's.
        """
        rank, ratio, delay, rr, rk, rd, kk, kd, dd = state
        left, _, jitter, drift, wander, _, _, _, _ = terms
        rank, delay = rank + ratio * left, delay * kept
        rr, rk, rd = rr + left * (2 * rk + left * kk) + drift, (rk + left * kk) * _KEPT, (rd + left * kd) * kept
        kk, kd, dd = kk * _KEPT * _KEPT + wander + shift, kd * _KEPT * kept, dd * kept * kept + change
        if not jitter:
            return (rank, ratio, delay, rr, rk, rd, kk, kd, dd), 1.0, 0.0

        due, rate = self._at(step + 1 - delay)
        error = due - rank
        by_rank, by_ratio, by_delay = rr + rate * rd, rk + rate * kd, rd + rate * dd
        variance = abs(by_rank + rate * by_delay) + jitter
        surprise = error * error / variance
        density = (1 + surprise * 1.3 / FREEDOM) ** POWER / sqrt(variance / 1.3)
        if surprise > 9:  # a burst of miscounts moves the rank, and says little about the rest
            burst = error * error - 9 * variance
            rr, by_rank, variance = rr + burst, by_rank + burst, variance + burst
        to_rank, to_ratio, to_delay = by_rank / variance, by_ratio / variance, by_delay / variance
        rank, ratio, delay = rank + to_rank * error, ratio + to_ratio * error, delay + to_delay * error
        rr, rk, rd = rr - by_rank * to_rank, rk - by_rank * to_ratio, rd - by_rank * to_delay
        kk, kd, dd = kk - by_ratio * to_ratio, kd - by_ratio * to_delay, dd - by_delay * to_delay
        return (rank, ratio, max(delay, self._least_delay), rr, rk, rd, kk, kd, dd), density, surprise

    def _queued(self, state: _Gaussian, step: int, terms: list[float], age: int) -> tuple[_Gaussian, float]:
        """The state after a step in a queue that is `age` steps old, and the chance that the queue is still there."""
        rank, ratio, _, rr, rk, _, kk, _, _ = state
        left, _, jitter, drift, wander, _, slip, _, _ = terms
        usual, due = self._noise.ratio, self._due[step + 1]
        rank, chance = rank + ratio * left, 1.0
        rr += left * (2 * rk + left * kk) + drift + slip * (2 * min(age, _SLIP_STEPS) - 1)
        if rank > due:
            rank, chance = due, 1 / (1 + (rank - due) ** 2 / (abs(rr) + jitter + 0.1))
        ratio, rk, kk = usual + (ratio - usual) * _KEPT, (rk + left * kk) * _KEPT, kk * _KEPT * _KEPT + wander
        return (rank, ratio, 0.0, rr, rk, 0.0, kk, 0.0, 0.0), chance


def _stops(done: _Progress, may_stop: Flags) -> Flags:
    return may_stop[: len(done.noted)] & (done.noted[:, 0] > _SURELY_FREE)


def _trace_back(done: _Progress, first: int, regime: int, chance: float, start: InitialQueue) -> RegimePath:
    regimes, end = np.empty(len(done.noted), np.int64), len(done.noted)
    while end:  # a spell at a time: back to the last step that came from another regime
        begin = max(len(done.sources[regime : 3 * end : 3].rstrip(bytes([regime]))) - 1, 0)
        regimes[begin:end] = regime
        regime, end = done.sources[3 * begin + regime], begin
    is_queued = regime == QUEUE
    rank, rank_variance, delay, delay_variance = done.noted[np.arange(len(regimes)), _COLUMNS[regimes].T]
    delay, delay_variance = delay * (regimes != QUEUE), delay_variance * (regimes != QUEUE)
    return RegimePath(
        first, chance, regimes, rank, rank_variance, delay, delay_variance, is_queued, is_queued and not start.length
    )
