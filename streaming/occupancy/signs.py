"""Whether a queue on the filter's path is really there, or is only traffic that has taken a ramp."""

import numpy as np

from streaming.common.arrays import Flags, Floats, Ints
from streaming.occupancy.balance import CountNoise, FlowBalance
from streaming.occupancy.odds import SURE_ECHO, echo_evidence, is_echo_lost, stop_and_go

_SHOWN = 3.5  # standard errors of the drift in free flow, beyond which the counts show a queue
_QUIET_RAMPS, _RAMP_CHANGE = 0.25, 0.25  # beyond this walk, the ratio may change by this much of the rest
_SLOW_SPOT = 1.3  # times the free-flow trip, by the speeds, that show a queue
_HELD_DOWN = 0.7  # of their level: departures that fall so far are held up
_WARM_UP = 40  # steps before a queue, for the fading means


class QueueSigns:
    """Of the queue in these steps. Each array has a value for each of them, from what was known by then."""

    def __init__(self, balance: FlowBalance, noise: CountNoise, spot: Floats | None, steps: Ints) -> None:
        self._trip, self._flow, self._noise, self._has_speeds = (
            balance.trip,
            balance.flow[steps],
            noise,
            spot is not None,
        )
        rows, own = slice(max(steps[0] - _WARM_UP, 0), steps[-1] + 1), slice(-len(steps), None)
        level, _, is_rough = stop_and_go(balance.left[rows], noise)
        self._level, self._evidence = level[own], echo_evidence(balance, rows)[own].cumsum()
        self._is_echo_lost = is_echo_lost(self._evidence, np.arange(len(steps)), noise)
        self._by_speeds = np.zeros(len(steps), bool) if spot is None else spot[steps] > _SLOW_SPOT * balance.trip
        self.has_waves: Flags = np.maximum.accumulate(is_rough[own])

    def last_echo(self) -> Ints:
        """The last step at which the departures were still echoing the arrivals; or −1."""
        most = np.maximum.accumulate(self._evidence)
        echoes = (most > SURE_ECHO) & (self._evidence > most - SURE_ECHO / 2)
        return np.maximum.accumulate(np.where(echoes, np.arange(len(most)), -1))

    def is_no_ramp(self) -> Flags:
        """From the first sign that a busier off-ramp would not give. Until then, there may be no queue at all."""
        has_fallen = self._level < _HELD_DOWN * np.maximum.accumulate(self._level)
        return np.maximum.accumulate(self.has_waves | self._by_speeds | has_fallen | self._is_echo_lost)

    def shown(self, length: Floats, is_anchored: bool, has_cleared: bool) -> Flags:
        """Where the counts, the speeds or the loss of the echo bear out a queue of this length."""
        return self._is_no_drift(length, is_anchored, has_cleared) | self._is_echo_lost

    def _is_no_drift(self, length: Floats, is_anchored: bool, has_cleared: bool) -> Flags:
        """A faint echo and a drift of the usual size are no queue, though they leave room for one.

        A queue rises by more than such a drift; and if it has cleared, it has fallen by more too.
        """
        by_speeds, place = self._by_speeds, np.arange(len(length))
        if self._trip < 1 and self._has_speeds:  # there is no echo to lose, so only speeds tell a queue from a drift
            return by_speeds
        onset = np.maximum.accumulate(np.where(length <= 0, place, 0))
        risen = by_speeds | (length > self._usual_drift(onset))
        peak = np.maximum.accumulate(np.where(length >= np.maximum.accumulate(length), place, 0))
        fallen = length[peak] - length > self._usual_drift(peak)
        if not risen.any() or (has_cleared and not (fallen | by_speeds).any()):
            return np.zeros(len(length), bool)
        # A queue that has doubled the trips is there until it clears, even if a drift takes the counts to none.
        is_deep = np.maximum.accumulate(by_speeds | (risen & (length > self._trip * self._flow))) | (not is_anchored)
        return np.asarray(is_deep | (np.bincount(onset, risen) > 0)[onset])

    def _usual_drift(self, since: Ints) -> Floats:
        """As far as the counts seldom drift in free flow. Busy ramps may change their share at any time."""
        noise, flow, total = self._noise, self._flow, self._flow.cumsum()
        counted, steps = total - total[since] + flow, np.arange(len(flow)) - since
        of_ratio = noise.wander**2 * (1 + np.minimum(steps, 256) / 64)
        of_ratio += (_RAMP_CHANGE * max(noise.walk - _QUIET_RAMPS, 0)) ** 2
        return _SHOWN * np.sqrt(2 * noise.jitter * flow + 0.5 + noise.walk * counted + of_ratio * counted**2)
