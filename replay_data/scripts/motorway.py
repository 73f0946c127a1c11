"""A motorway with ramps and a bottleneck, simulated vehicle by vehicle. It needs only numpy.

Drivers follow Newell's rule: the speed is the desired one, or the room ahead over the driver's time gap if that is
less. Acceleration is bounded and a little uneven. They change lane to go faster, and otherwise keep right. In the
bottleneck, a tunnel say, everybody keeps a longer time gap: it costs no time in light traffic, but caps the flow.
Queues, their spilling back and the overtaking all follow from these rules.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

STEP = 1.2  # seconds: the shortest time gap, which keeps anybody from running into the vehicle ahead
ACCELERATION = 1.6  # m/s², at most
MERGE_LENGTH = 250  # metres of an on-ramp beside the road
TRUCK_SHARE = 0.1
CAR_ROOM, TRUCK_ROOM = 7.0, 16.0  # metres taken up at a standstill
_FAR = 1e6  # metres: further than any road

# Vehicles an hour at the start of the road, at times in seconds.
Demand = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Road:
    """Places are metres from the start. A ramp is a place and a share: of the demand, or of those who pass it."""

    stations: tuple[float, ...]
    bottleneck: tuple[float, float]
    on_ramps: tuple[tuple[float, float], ...] = ()
    off_ramps: tuple[tuple[float, float], ...] = ()
    lanes: int = 2
    caution: float = 1.55  # how many times longer the time gap is in the bottleneck

    @property
    def length(self) -> float:
        return max(*self.stations, self.bottleneck[1]) + 300


@dataclass(frozen=True)
class Passages:
    """A row for each vehicle and a column for each station: seconds and m/s, or NaN where it did not pass."""

    time: np.ndarray
    speed: np.ndarray


def simulate(road: Road, demand: Demand, duration: float, random: np.random.Generator) -> Passages:
    """The road starts empty at time 0. Vehicles come as a Poisson process, and wait if there is no room to enter."""
    traffic = _Traffic(road, demand, duration, random)
    for step in range(int(duration / STEP)):
        traffic.enter(step * STEP)
        traffic.change_lanes(1 if step % 2 else -1)  # one way at a time, so that no two take the same gap
        traffic.move(step * STEP)
    return traffic.passages


class _Traffic:
    """The arrays have an entry for each vehicle of the whole run. `on_road` lists those now on it."""

    def __init__(self, road: Road, demand: Demand, duration: float, random: np.random.Generator) -> None:
        self.road, self.random = road, random
        seconds = np.arange(duration)
        entrances = [(0.0, 1.0), *road.on_ramps]
        counts = [random.poisson(share * demand(seconds) / 3600) for _, share in entrances]
        due = [np.sort(seconds.repeat(each) + random.random(each.sum())) for each in counts]
        self.due, origin = np.concatenate(due), np.repeat([place for place, _ in entrances], list(map(len, due)))
        self.waiting = {place: deque(np.flatnonzero(origin == place).tolist()) for place, _ in entrances}

        size = len(self.due)
        truck = random.random(size) < TRUCK_SHARE
        self.desired = np.where(truck, random.normal(24, 0.8, size), random.normal(31, 2.8, size).clip(24, 40))
        self.room = np.where(truck, TRUCK_ROOM, CAR_ROOM)
        self.time_gap = random.uniform(STEP, 1.5, size)
        self.leaves = np.full(size, road.length)
        for place, share in sorted(road.off_ramps, reverse=True):
            self.leaves[(origin + MERGE_LENGTH < place) & (random.random(size) < share)] = place

        self.place, self.speed, self.lane = np.zeros(size), self.desired.copy(), np.zeros(size, int)
        self.on_road = np.zeros(0, int)
        self.passages = Passages(*np.full((2, size, len(road.stations)), np.nan))

    def enter(self, now: float) -> None:
        for place, waiting in self.waiting.items():
            while waiting and self.due[waiting[0]] <= now:
                if not (self._merge(waiting[0], place) if place else self._start(waiting[0], now)):
                    break
                self.on_road = np.append(self.on_road, waiting.popleft())

    def change_lanes(self, side: int) -> None:
        cars, key = self._sorted()
        beside = np.searchsorted(key[1:-1], key[1:-1] + side * _FAR)
        ahead, behind = key[beside + 1] - key[1:-1] - side * _FAR, key[1:-1] + side * _FAR - key[beside]
        follower = cars[np.maximum(beside - 1, 0)]
        # Drivers look a little further ahead than they must, and so pull out before they have to brake.
        here, there = (self._speed_with(cars, 0.7 * spacing) for spacing in (np.diff(key)[1:], ahead))
        wanted = there > here + 1 if side > 0 else there >= np.minimum(here + 1, self.desired[cars])
        safe = (self._speed_with(cars, ahead) > 0.9 * self.speed[cars]) & (
            self._speed_with(follower, behind) > 0.9 * self.speed[follower]
        )
        exists = (self.lane[cars] + side >= 0) & (self.lane[cars] + side < self.road.lanes)
        self.lane[cars[wanted & safe & exists & (self.random.random(len(cars)) < 0.5)]] += side

    def move(self, now: float) -> None:
        cars, key = self._sorted()
        eager = self.speed[cars] + ACCELERATION * STEP * self.random.uniform(0.3, 1, len(cars))
        speed = np.minimum(self._speed_with(cars, np.diff(key)[1:]), eager)
        before, after = self.place[cars], self.place[cars] + speed * STEP
        stations = np.array(self.road.stations)
        rows, passed = np.nonzero((before[:, None] < stations) & (stations <= after[:, None]))
        self.passages.time[cars[rows], passed] = now + (stations[passed] - before[rows]) / speed[rows]
        self.passages.speed[cars[rows], passed] = speed[rows]
        self.place[cars], self.speed[cars] = after, speed
        self.on_road = cars[after < self.leaves[cars]]

    def _sorted(self) -> tuple[np.ndarray, np.ndarray]:
        """The vehicles by lane and place, and their places with the lanes laid end to end, between two sentinels."""
        key = self.lane[self.on_road] * _FAR + self.place[self.on_road]
        order = np.argsort(key, kind="stable")
        return self.on_road[order], np.concatenate([[-np.inf], key[order], [np.inf]])

    def _speed_with(self, cars: np.ndarray, spacing: np.ndarray) -> np.ndarray:
        """Newell's rule. The time gap grows over the first half of the bottleneck."""
        first, last = self.road.bottleneck
        caution = np.interp(self.place[cars], [first, (first + last) / 2, last], [1, *[self.road.caution] * 2], right=1)
        return np.minimum(
            np.maximum(spacing - self.room[cars], 0) / (self.time_gap[cars] * caution), self.desired[cars]
        )

    def _start(self, car: int, now: float) -> bool:
        """Into the lane with the most room, if it can keep up there, and as far as it has come since it was due."""
        places, lanes = self.place[self.on_road], self.lane[self.on_road]
        last = [places[lanes == lane].min(initial=_FAR) for lane in range(self.road.lanes)]
        speed = self.speed[self.on_road[places == max(last)]].min(initial=self.desired[car])
        spare = max(last) - self.room[car] - speed * self.time_gap[car]
        if spare < 0:
            return False
        self.lane[car], self.speed[car] = np.argmax(last), speed
        self.place[car] = min(speed * min(now - self.due[car], STEP), spare)
        return True

    def _merge(self, car: int, ramp: float) -> bool:
        """Into the right lane, at the place along the ramp that is furthest from anybody."""
        right = self.on_road[self.lane[self.on_road] == 0]
        spots = np.linspace(ramp, ramp + MERGE_LENGTH, 100)
        distances = abs(spots[:, None] - self.place[right])
        clear = distances.min(axis=1, initial=_FAR)
        best = clear.argmax()
        speed = self.speed[right[distances[best].argmin()]] if len(right) else self.desired[car]
        if clear[best] < CAR_ROOM + 0.5 * speed:
            return False
        self.place[car], self.speed[car] = spots[best], speed
        return True
