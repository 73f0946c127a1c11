"""From one run's sorted records to blocks: duplicates out, counters differenced, gaps marked.

Records are judged in blocks, with a look ahead into the next. A block's edges depend on the sorted records alone, so a
method gets the same blocks however the records were batched, and in whatever order they came.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from streaming.common.arrays import Ints
from streaming.common.spans import NO_SPANS, clip, spans, subtract, union
from streaming.ingest.blocks import CountBlock, Counts
from streaming.ingest.events import MISSING
from streaming.ingest.records import NEVER, READING, Records, join
from streaming.ingest.screening.counters import difference
from streaming.ingest.screening.faults import CAUSES, WHOLE_ENDS, Fault, FaultLog
from streaming.ingest.screening.health import HealthMonitor
from streaming.ingest.screening.repeats import deduplicate
from streaming.ingest.totals import RecordTotals

BLOCK, LOOK_AHEAD = 16_384, 4_096  # single events
BLOCK_PER_CHANNEL = 256  # interval records, of which thousands of links must each hold a block; half as many ahead


@dataclass(slots=True)
class Screening:
    health: HealthMonitor
    replicated: bool
    held: Records = field(default_factory=Records)
    frontier: int | None = None  # where the last block ended
    latest: int = NEVER  # the last record's time
    reach: int = NEVER  # the furthest that a judged record's interval goes

    def copy(self) -> "Screening":
        return Screening(self.health.copy(), self.replicated, self.held, self.frontier, self.latest, self.reach)

    def hold(self, records: Records) -> None:
        """Take the next sorted records. Those with one stamp must come together."""
        if len(records):
            self.held = join([self.held, records])
            self.latest = int(records.time[-1])

    def take(self, records: Records, totals: RecordTotals) -> Iterator[CountBlock]:
        """Hold these too, and give the blocks that are then full."""
        self.hold(records)
        while extent := self._next_block():
            cut, rows = extent
            yield self._judge(self.held[:rows], cut, int(self.held.time[rows - 1]) + 1, totals)
            self.held = self.held.since(cut)

    def rest(self, totals: RecordTotals, end: int | None = None) -> Iterator[CountBlock]:
        """Everything held, up to `end` or else as far as the records reach."""
        yield from self.take(Records(), totals)
        if len(self.held):
            end = max(self.latest + 1, self.extent()) if end is None else end
            yield self._judge(self.held, end, end, totals)
            self.held = Records()

    def extent(self) -> int:
        """The end of the time that the records cover."""
        return int(self.held.stop.max(initial=self.reach))

    def _next_block(self) -> tuple[int, int] | None:
        """The time at which the next block ends, and how many records it has with its look ahead."""
        size = min(BLOCK_PER_CHANNEL * max(2, len(self.health.channels)), BLOCK)
        ahead = min(size // 2, LOOK_AHEAD)
        if len(self.held) < size + ahead:
            return None
        if self.held.interval is None or not self.held.interval[: self._through(size + ahead)].any():
            size, ahead = BLOCK, LOOK_AHEAD
        if len(self.held) < size or len(self.held) < (rows := self._through(size)) + ahead:
            return None
        return int(self.held.time[rows]), self._through(rows + ahead)

    def _through(self, rows: int) -> int:
        """So many rows, and the rest that share the last one's stamp."""
        return self.held.index(int(self.held.time[rows - 1]) + 1)

    def _judge(self, raw: Records, cut: int, horizon: int, totals: RecordTotals) -> CountBlock:
        raw = raw.plain()
        opens_run = self.frontier is None
        start = (0 if self.replicated else int(raw.time[0])) if self.frontier is None else self.frontier
        self.frontier, self.reach = cut, int(raw.before(cut).stop.max(initial=self.reach))

        records, faults = _tidy(raw, cut, totals)
        ends = records.by_end()
        found, all_seen = self.health.examine(records, ends, start, cut, horizon)
        gaps = _enter(faults + found, start, cut, totals.fault_log)
        if cut < horizon:  # or else it is the last block
            self.health.learn(all_seen, gaps)

        arrivals, departures = (_counted(end.before(cut)) for end in ends)
        # The totals stop at the most that a snapshot or a Parquet column can hold.
        totals.arrivals = min(totals.arrivals + arrivals.total(), 2**63 - 1)
        totals.departures = min(totals.departures + departures.total(), 2**63 - 1)
        counts = (Counts(end.time, end.count, end.interval, end.speed) for end in (arrivals, departures))
        return CountBlock(start, cut, next(counts), next(counts), gaps, opens_run, self.replicated)


def _tidy(raw: Records, cut: int, totals: RecordTotals) -> tuple[Records, list[Fault]]:
    """One count for each interval of each detector."""
    if raw.interval is None:
        return raw, []
    unique = deduplicate(raw)
    conflicts = unique.conflicts.before(cut)
    totals.duplicate += len(unique.duplicates.before(cut))
    totals.invalid += len(conflicts)
    if totals.conflict is None and len(nameless := conflicts.where(conflicts.channel < 2)):
        totals.conflict = int(nameless.time[0]), int(nameless.channel[0])
    records, faults = difference(unique.kept)
    for channel, rows in conflicts.by_channel().items():
        # The counter's next reading bridges a contested one, but the warning still needs a time to point at.
        stop = np.where(rows.intervals == READING, rows.time + 1, rows.stop)
        faults.append(Fault("conflicting_counts", channel, union(spans(rows.time, stop))))
    return records, faults


def _enter(faults: list[Fault], start: int, end: int, fault_log: FaultLog) -> Ints:
    """Enter each piece of lost time under its first cause, a whole end's before its lanes'. Returns the gaps."""
    faults = [fault for fault in faults if len(fault.spans)]
    gaps = NO_SPANS
    for code in (*CAUSES, None):
        found = [(fault.channel, clip(fault.spans, start, end)) for fault in faults if fault.code == code]
        whole = {channel: rows for channel, rows in found if channel in WHOLE_ENDS}
        for channel, rows in found:
            if channel >= 0:
                rows = subtract(rows, whole.get(WHOLE_ENDS[channel % 2], NO_SPANS))
            if code and len(rows := subtract(rows, gaps)):
                fault_log.enter(code, channel, rows)
        if found and code != "detector_lost":
            gaps = union(gaps, *(rows for _, rows in found))
    return gaps


def _counted(records: Records) -> Records:
    """Without heartbeats and missing counts."""
    if records.count is None:
        return records
    return records.where((records.count != MISSING) & ((records.count > 0) | (records.intervals > 0))).plain()
