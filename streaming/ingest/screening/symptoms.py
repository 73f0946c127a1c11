"""The statistics that tell a sick detector from unusual traffic.

A false alarm throws good counts away, so each rule asks for evidence from the other end, and allows for trips' time.
"""

from dataclasses import dataclass, replace

import numpy as np

from streaming.common.arrays import Ints
from streaming.common.spans import NO_SPANS, spans, union
from streaming.common.units import HOUR, MINUTE
from streaming.ingest.events import ARRIVAL
from streaming.ingest.records import NEVER, Records

STUCK_RUN = 20  # equal counts in a row; for Poisson counts the chance is below 1e-8 at any rate

CHATTER_CELL = 5 * MINUTE
CHATTER_FACTOR = 3  # times the usual count, and times what the other end implies
CHATTER_EXCESS = 100  # counts in a cell on top of that

# A silence of both ends: its least length, and the least number of records that were to be expected in it.
SHORT_SILENCE, LONG_SILENCE = (10 * MINUTE, 1_000), (20 * HOUR, 100)
NEIGHBOURS = 50  # records on either side of a short one, whose rate must make it unlikely too


@dataclass(frozen=True, slots=True)
class DetectorCounts:
    """What a rule sees of a detector: counts over [start, horizon), of which those before `cut` are judged for good."""

    kind: int
    own: Records
    opposite: Records  # the whole other end
    start: int
    cut: int
    horizon: int
    allowance: int  # how long a trip may take


@dataclass(slots=True)
class Silence:
    """A detector is out if it counts nothing while the other end counts more than trips in progress can explain.

    The fields describe the silence in progress, which may outlast many blocks.
    """

    since: int  # the end of the detector's last count
    heard: int = 0  # what the other end has counted against it since
    proved: int | None = None  # when that became enough

    def outages(self, seen: DetectorCounts, past: tuple[float, float], enough: int, edge_allowance: int) -> Ints:
        """`past` is what this detector and the other end counted in health, and `enough` how many must be missed."""
        active = seen.own if seen.own.count is None else seen.own.where(seen.own.count > 0)
        before, found = replace(self), []
        if passed := active.index(seen.cut):
            self.since, self.heard, self.proved = max(self.since, int(active.stop[:passed].max())), 0, None
        for number, begin, end in _silences(active, before.since, seen, enough):
            heard, proved = (0, None) if number else (before.heard, before.proved)
            # Departures go on for a while after the last arrival, and begin a while after the first.
            if seen.kind == ARRIVAL:
                ends_log = end == seen.cut == seen.horizon
                head, tail = max(seen.allowance, edge_allowance * ends_log), 0
            else:
                starts_log = number == 0 and not past[0]
                head, tail = 0, max(seen.allowance, edge_allowance * starts_log)
            during = seen.opposite.before(end)[seen.opposite.index(begin + head) :]
            if proved is None:
                own, opposite = past[0] + active.total(), past[1] + seen.opposite.total() - during.total()
                share = min(own / opposite, 1) if own and opposite else 1
                row = int(during.counts.cumsum().searchsorted(enough / share - heard))
                proved = int(during.time[row]) if row < len(during) else None
            if proved is not None and proved + tail < end:
                found.append((begin, end))
            if number == passed:
                self.heard = heard + during.before(seen.cut).total()
                self.proved = proved if proved is not None and proved < seen.cut else None
        return union(np.array(found)) if found else NO_SPANS


def _silences(active: Records, since: int, seen: DetectorCounts, enough: int) -> list[tuple[int, int, int]]:
    """Those worth a closer look: how many of the detector's counts come before each, its beginning and its end."""
    if not len(active):
        return [(0, since, seen.horizon)]
    stop = active.time if active.interval is None else np.maximum.accumulate(active.stop)
    inner = (active.time[1:] - stop[:-1] > seen.allowance).nonzero()[0]
    if len(inner):
        inner = inner[seen.opposite.counted(spans(stop[inner], active.time[inner + 1])) >= enough]
    silences = [
        (0, since, int(active.time[0])),
        *((row + 1, int(stop[row]), int(active.time[row + 1])) for row in inner.tolist()),
        (len(active), int(stop[-1]), seen.horizon),
    ]
    # One that lasts through the whole look ahead may yet grow long.
    return [
        (n, begin, end)
        for n, begin, end in silences
        if end - begin > seen.allowance or begin < seen.cut < end == seen.horizon
    ]


@dataclass(slots=True)
class Repetition:
    """A detector is stuck if it repeats one count, while the other end varies as random traffic does."""

    value: int = 0  # the count that it is stuck on now
    served: int = 0  # a count that has proved to be a bottleneck's rate

    def stuck(self, seen: DetectorCounts, share: float, usual: float) -> Ints:
        if seen.own.interval is None:
            return NO_SPANS
        own = seen.own.where(seen.own.interval > 0)
        changes = (own.counts[1:] != own.counts[:-1]).nonzero()[0]
        edges = np.concatenate([[0], changes + 1, [len(own)]])
        goes_on = bool(len(own) and self.value and own.counts[0] == self.value)
        runs = edges[1:] - edges[:-1] >= STUCK_RUN
        runs[0] |= goes_on
        found, passed = [], own.index(seen.cut)
        self.value = 0 if passed else self.value
        for number in runs.nonzero()[0].tolist():
            first, last = edges[number : number + 2].tolist()
            run = own[first:last]
            value = int(run.counts[0])
            opposite = seen.opposite.counted(spans(run.time, run.stop))
            if value and (value == self.served or _is_bottleneck(seen, run, share, usual)):
                self.served = value
            elif value and ((goes_on and first == 0) or _is_random(opposite)):
                found.append((run.time[0], run.stop[-1]))
                self.value = value if first < passed <= last else self.value
        return union(np.array(found)) if found else NO_SPANS


def _is_bottleneck(seen: DetectorCounts, run: Records, share: float, usual: float) -> bool:
    """Whether equal departures are a queue being served. `share` is their usual part of the arrivals, and `usual` their
    usual rate.

    A queue that grows does so at the highest rate seen, or comes out later. One that shrinks has grown just before.
    """
    start, end = int(run.time[0]), int(run.stop[-1])
    edges = [start - 4 * (end - start), start, end, end + 2 * (end - start)]
    rows = spans(edges[:-1], edges[1:])
    before, during, after = share * seen.opposite.counted(rows) - seen.own.counted(rows)
    is_highest = usual * (end - start) < run.total() and run.counts[0] >= np.quantile(seen.own.counts, 0.95)
    if seen.kind == ARRIVAL or (is_highest and max(during, before) > 0):
        return seen.kind != ARRIVAL
    return bool(abs(during) > 3 * np.sqrt(run.total()) and (before if during < 0 else -after) > abs(during) / 2)


def _is_random(counts: Ints) -> bool:
    """Whether counts scatter at least half as widely as Poisson's. Medians ignore a steady sender's start and stop."""
    middle = np.median(counts)
    return bool(np.median(np.abs(counts - middle)) > 0.34 * np.sqrt(middle))


@dataclass(slots=True)
class Chatter:
    """Remembers a chattering cell that reaches into the next block, where too little of it may be left to judge."""

    until: int = NEVER

    def spells(self, seen: DetectorCounts, usual: tuple[float, float] | None, lanes: int) -> Ints:
        found = _chattering_cells(seen, usual, lanes)
        if self.until > seen.start:
            found = union(found, spans([seen.start], [self.until]))
        if len(found):
            self.until = int(found[found[:, 0] < seen.cut, 1].max(initial=self.until))
        return found


def _chattering_cells(seen: DetectorCounts, usual: tuple[float, float] | None, lanes: int) -> Ints:
    """The cells in which a detector counts far above its usual rate, with no like rise at the other end.

    `usual` is the rate of this detector and of the other end, per nanosecond, in their healthy past.
    """
    own, opposite = seen.own, seen.opposite
    if own.total() < CHATTER_EXCESS or seen.horizon - seen.start < MINUTE:
        return NO_SPANS
    size = CHATTER_CELL if own.interval is None else max(CHATTER_CELL, 3 * int(own.interval.max()))
    # A cell with enough single events to matter holds one of every so many.
    sample = own.time[:: CHATTER_EXCESS if own.count is None and usual else 1]
    starts = sample // size * size
    starts = starts[np.concatenate([[True], starts[1:] != starts[:-1]])]
    cells = spans(np.maximum(starts, seen.start), np.minimum(starts + size, seen.horizon))
    counted, lengths = own.counted(cells), np.maximum(cells[:, 1] - cells[:, 0], 1)
    if usual is None:
        usual = float(np.median(counted / lengths)), float(np.median(opposite.counted(cells) / lengths))
    high = (counted > CHATTER_FACTOR * usual[0] * lengths + CHATTER_EXCESS) & (lengths >= min(MINUTE, lengths.max()))
    if not high.any() or not usual[1]:
        return NO_SPANS
    starts, cells, counted, lengths = starts[high], cells[high], counted[high], lengths[high]

    # Lanes take very different shares by night and by day, so none is held to less than an even one.
    share = max(usual[0] / usual[1], 1 / lanes)
    reach = (0, seen.allowance) if seen.kind == ARRIVAL else (-seen.allowance, 0)
    reachable = np.clip(cells + reach, seen.start, seen.horizon)
    before, after = (
        _rate(seen, reachable[:, side, None] + shift) for side, shift in enumerate(((-size, 0), (0, size)))
    )
    level = np.nan_to_num(np.fmin(before, after), nan=usual[1])
    rise = opposite.counted(reachable) - level * (reachable[:, 1] - reachable[:, 0])
    unmatched = counted > CHATTER_FACTOR * share * opposite.counted(cells) + CHATTER_EXCESS
    unmatched &= share * rise < (counted - share * level * lengths) / 2
    return union(spans(starts, starts + size)[unmatched])


def _rate(seen: DetectorCounts, rows: Ints) -> np.ndarray:
    """The other end's rate over each span, or NaN where the span is out of view."""
    rows = np.clip(rows, seen.start, seen.horizon)
    lengths = rows[:, 1] - rows[:, 0]
    return seen.opposite.counted(rows) / np.where(lengths > 0, lengths, np.nan)


def joint_silences(records: Records, allowance: int) -> Ints:
    """Where a log of single events has nothing at all for far too long, as when a day's file is missing."""
    time = records.time
    steps = time[1:] - (time if records.interval is None else np.maximum.accumulate(records.stop))[:-1]
    rows = (steps > max(allowance, SHORT_SILENCE[0])).nonzero()[0]
    if not len(rows):
        return NO_SPANS
    ordinary = np.sort(steps[steps > 0])
    ordinary = ordinary[: len(ordinary) * 99 // 100]
    if not len(ordinary):
        return NO_SPANS
    # Single events only: where intervals are missing, their coverage says so.
    rate = np.count_nonzero((records.intervals == 0) & (records.counts > 0)) / ordinary.sum()
    # Traffic fades into a quiet night, but a recording stops and starts at full rate.
    before = time[rows] - time.take(rows - NEIGHBOURS, mode="clip")
    after = time.take(rows + 1 + NEIGHBOURS, mode="clip") - time[rows + 1]
    nearby = np.minimum(rate, NEIGHBOURS / np.maximum(np.maximum(before, after), 1))
    lengths = steps[rows]
    is_silent = (lengths * nearby >= SHORT_SILENCE[1]) | (
        (lengths > LONG_SILENCE[0]) & (lengths * rate >= LONG_SILENCE[1])
    )
    return spans(time[rows + 1] - lengths + 1, time[rows + 1])[is_silent]
