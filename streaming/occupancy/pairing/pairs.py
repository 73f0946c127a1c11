"""Following who is inside from chunk to chunk, and classing the pairs that come of it."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from streaming.common.arrays import Flags, Ints
from streaming.common.period import Period
from streaming.common.units import NS
from streaming.ingest.blocks import CountBlock, Counts
from streaming.occupancy.pairing.chunks import first_in_first_out, mend
from streaming.occupancy.pairing.delays import Delays
from streaming.occupancy.trend import LinearTrend, TripTrend
from streaming.occupancy.trip_log import TripLog
from streaming.settings import Settings

CHUNK = 4096  # records paired at a time
MAX_INSIDE = 16384  # records of arrivals that may wait for their departures
_PATIENCE = 4  # whole chunks in a row that cannot be paired, after which only one in _GLANCE is tried
_GLANCE = 32
_TREND_PAIRS = 100  # the fewest from which the shortest are taken

_REVERSE: Ints = np.array([[1], [-1]])  # times records, to turn arrivals into departures
_NOTHING: Ints = np.empty((2, 0), np.int64)


@dataclass(frozen=True, eq=False)
class Pairs:
    """What pairing has found so far."""

    delays: Delays
    broken: bool  # it started empty, and more have left than came, or too many are inside
    blurred: bool  # the records are intervals, or their stamps too coarse, so only the mean of the pairs is right
    inside: int
    follows: bool  # `inside` is what the link holds now
    slide: LinearTrend | None  # of the shortest pairs
    log: TripLog  # of the pairs, by the time of their departure


class Pairing:
    """Records are held as two rows: time, and count, which is negative for departures."""

    delays: Delays
    log: TripLog
    trend: TripTrend
    waiting: Ints  # records that do not yet fill a chunk
    inside: Ints  # arrivals that have no departure yet
    chained: bool  # `inside` is what the link really holds
    broken: bool
    blurred: bool
    failures: int  # whole chunks in a row that could not be paired
    skip: int  # records to pass over before the next try

    def __init__(self, settings: Settings) -> None:
        self._starts_empty = settings.starts_empty
        self._period = Period.parse(settings.period, settings.timezone)
        self.delays = Delays(settings.half_life and settings.half_life * NS)
        self.log, self.trend = TripLog(), TripTrend()
        self.waiting = self.inside = _NOTHING
        self.chained = self.broken = self.blurred = False
        self.failures = self.skip = 0

    def advance(self, block: CountBlock) -> None:
        if block.opens_run:
            self._cut()
            self.delays.settle(proved=False)  # this run's running empty will prove nothing about the last
            self.chained = self._starts_empty or block.replicated
            self.failures = self.skip = 0  # a chain needs every record from its start
        ends = block.arrivals, block.departures
        self.blurred |= any(end.interval is not None and bool(end.interval.any()) for end in ends)
        if self.blurred and not (self._starts_empty or block.replicated):
            # Idle spells cannot be seen in bins, and earlier pairs must not go on standing for the link.
            self._cut()
            self.delays.left_out += block.arrivals.total()
            return
        first = block.start
        for gap_start, gap_end in block.gaps.tolist():
            self._take(block, first, gap_start)
            self._cut()
            first = gap_end
        self._take(block, first, block.end)

    def pairs(self, pending: Sequence[CountBlock] = ()) -> Pairs:
        final = copy.copy(self)
        final.delays = replace(self.delays)
        for block in pending:
            final.advance(block)
        final._pair_rest()
        blurred = final.blurred or final.delays.within_one_stamp
        return Pairs(
            final.delays,
            final.broken,
            blurred,
            int(final.inside[1].sum()),
            final.chained,
            final.trend.slide(),
            final.log,
        )

    def _take(self, block: CountBlock, start: int, end: int) -> None:
        ends, edges = (block.arrivals, block.departures), np.array([start, end])
        if self.skip and all(counts.count is None for counts in ends):  # one record a vehicle, and none to look at
            came, gone = (int(np.diff(counts.time.searchsorted(edges))[0]) for counts in ends)
            if self.skip >= came + gone:
                self.skip, self.delays.left_out = self.skip - came - gone, self.delays.left_out + came
                return
        arrivals, departures = (_records(counts, start, end) for counts in ends)
        records = np.hstack([arrivals, departures * _REVERSE])
        records = np.hstack([self.waiting, records.take(np.argsort(records[0], kind="stable"), axis=1)])
        while True:
            self._leave_out(records[:, : self.skip])
            records, self.skip = records[:, self.skip :], max(0, self.skip - records.shape[1])
            if records.shape[1] < CHUNK:
                break
            records = records[:, self._pair(records[:, :CHUNK]) :]
        self.waiting, self.log = records.copy(), self.log.thinned()

    def _cut(self) -> None:
        """Whoever is inside at a gap or at the end of a run is lost from sight."""
        self._pair_rest()
        self._leave_out(self.inside)
        self.inside, self.chained = _NOTHING, False

    def _pair_rest(self) -> None:
        while self.waiting.shape[1]:
            self.waiting = self.waiting[:, self._pair(self.waiting) :]

    def _pair(self, chunk: Ints) -> int:
        """Pair as much of the chunk as can be, and return how many of its records that took."""
        records, held = np.hstack([self.inside, chunk]), self.inside.shape[1]
        level = np.cumsum(records[1])
        whole = self.chained and level.min() >= 0
        empty = np.flatnonzero(level == 0)
        proven = int(empty[-1]) + 1 if whole and len(empty) else 0
        if proven >= held + chunk.shape[1] / 2:
            self.delays.settle(proved=True)
            self.inside, self.failures = self._record(records[:, :proven], proven=True), 0
            return proven - held
        if not self.blurred and (mended := mend(records, held)) is not None:
            self.delays.settle(proved=False)
            self._record(mended, proven=True)
            lost = np.maximum(records[1, : mended.shape[1]] - mended[1], 0)
            self.delays.lost += float(lost[self._in_period(mended[0])].sum())
            self.inside, self.chained, self.failures = _NOTHING, True, 0
            return mended.shape[1] - held
        if whole:
            if proven:
                self.delays.settle(proved=True)
                self._record(records[:, :proven], proven=True)
            self.inside = self._record(records[:, proven:], proven=False)
            if self.inside.shape[1] <= MAX_INSIDE:
                return chunk.shape[1]
        self.broken |= self.chained
        self.delays.settle(proved=False)
        self._leave_out(records)
        self.inside, self.chained = _NOTHING, False
        if not self.blurred and mend(chunk * _REVERSE, 0) is not None:
            self.delays.backward += float(np.maximum(chunk[1], 0).sum())
        elif chunk.shape[1] == CHUNK:  # a scrap before a gap says little about the link
            self.failures += 1
            if self.failures >= _PATIENCE:
                self.skip = (_GLANCE - 1) * CHUNK
        return chunk.shape[1]

    def _leave_out(self, records: Ints) -> None:
        self.delays.left_out += float(np.maximum(records[1], 0).sum())

    def _record(self, records: Ints, proven: bool) -> Ints:
        """Count the pairs among the records, and return the arrivals that are left."""
        entry, delay, count, left = first_in_first_out(records)
        if len(entry):
            wanted = self._in_period(entry)
            self.delays.add(entry[wanted], delay[wanted], count[wanted], proven)
            if proven and (parts := min(len(entry) // _TREND_PAIRS, 8)):
                rows = len(entry) // parts
                quickest = np.partition(delay[: rows * parts].reshape(parts, rows), rows // 20)[:, rows // 20]
                self.trend = self.trend.extended(entry[rows // 2 :: rows][:parts], quickest / NS)
            edges = np.concatenate([entry[:1] + delay[:1], entry + delay])
            self.log = self.log.thinned().extended(edges, count, np.broadcast_to(delay / NS, (3, len(delay))))
        return left

    def _in_period(self, entry: Ints) -> Flags | slice:
        if not len(outside := self._period.outside(int(entry[0]), int(entry[-1]) + 1)):
            return slice(None)
        return np.searchsorted(outside.ravel(), entry, side="right") % 2 == 0


def _records(counts: Counts, start: int, end: int) -> Ints:
    rows = slice(*counts.time.searchsorted([start, end]))
    time = counts.time[rows]
    if counts.count is None:
        return np.stack([time, np.ones(len(time), np.int64)])
    return np.stack([time, counts.count[rows]])[:, counts.count[rows] > 0]
