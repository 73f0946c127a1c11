"""The methods that condition on the observed arrivals: `spectral` and `fifo`.

Both gather the same three kinds of evidence: the echo in the spectra, the number inside, and first-in-first-out pairs.
They differ only in what they decide from it. `Settings` cites their sources.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from streaming.common.arrays import Ints
from streaming.common.period import Period
from streaming.common.spans import NO_SPANS, clip, complement, union
from streaming.common.units import NS
from streaming.decision import belief, status
from streaming.decision.evidence import Evidence
from streaming.estimate import MethodResult
from streaming.ingest.blocks import NO_COUNTS, CountBlock, join_blocks
from streaming.ingest.history import RunningHistory
from streaming.ingest.records import FOREVER, counted_before
from streaming.occupancy.evidence import OccupancyEvidence
from streaming.occupancy.inside import Occupancy
from streaming.occupancy.little import RunningDifference
from streaming.occupancy.pairing.pairs import Pairing, Pairs
from streaming.occupancy.tail import TailEvidence, weigh_tail
from streaming.settings import Settings
from streaming.spectral.evidence import SpectralFit, fit_spectra
from streaming.spectral.multiresolution import MultiresolutionSpectra

# A periodic estimate reuses the last one's fit of the usual trips until the counts have grown by this factor, or this
# share of a half-life has passed, or it has been used so often. Jams and `recent` are always up to date.
_GROWTH, _HALF_LIVES, _MOST_USES = 1.2, 0.5, 48
_GROWTH_WHEN_SURE, _SURE = 1.5, 30  # for a fit with so much evidence
_HISTORY_CELLS, _WIDEST_CELL = 512, 24  # of the history in which tails are looked for; in free-flow trips


@dataclass(frozen=True, eq=False)
class KeptFit:
    """The costly part of an estimate, and when it was made."""

    departures: float
    end: int
    windows: int
    too_long: bool
    fit: SpectralFit | None = None
    tail: TailEvidence | None = None
    uses: int = 0


class ConditionalMethod:
    takes_one_series = True

    spectra: MultiresolutionSpectra
    occupancy: Occupancy
    pairing: Pairing
    difference: RunningDifference
    history: RunningHistory  # in which tails are looked for
    departures: float  # in the period
    end: int  # of the blocks so far
    has_runs: bool  # more than one
    kept: KeptFit | None  # by the last periodic estimate

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._decide = status.decide_fifo if settings.method_name == "fifo" else status.decide_spectral
        self._period = Period.parse(settings.period, settings.timezone)
        self.spectra = MultiresolutionSpectra(settings.max_delay, settings.half_life)
        self.occupancy, self.pairing, self.difference = Occupancy(settings), Pairing(settings), RunningDifference()
        self.history = RunningHistory(cells=np.zeros((3, _HISTORY_CELLS)))
        self.departures, self.end, self.has_runs, self.kept = 0.0, 0, False, None

    def advance(self, block: CountBlock) -> None:
        self.pairing.advance(block)
        unusual = NO_SPANS if block.replicated or block.is_pause else self.occupancy.advance(block)
        self.spectra.advance(self._usual(block, unusual), self.occupancy.trip)
        self._remember(self.history, block, unusual)
        self.difference = self.difference.extended(block)
        self.departures += self._counted(block)
        self.end, self.has_runs = block.end, self.has_runs or block.is_pause

    def estimate(self, pending: Sequence[CountBlock] = (), periodic: bool = False) -> MethodResult:
        has_runs = self.has_runs or any(block.is_pause for block in pending)
        rest = join_blocks(pending or [CountBlock(self.end, self.end, NO_COUNTS, NO_COUNTS, NO_SPANS)])
        rest = replace(rest, replicated=any(block.replicated for block in pending) or has_runs)
        pairs = self.pairing.pairs(pending)
        fitted = self.kept if periodic and self._is_fresh(rest) else None
        inside, unusual = self._look_inside(rest, fitted)
        if fitted is None:
            fitted = self._fit(rest, inside, unusual, pairs, has_runs)
            if inside.free_flow is None and belief.likely_trip(fitted.fit):
                inside, unusual = self._look_inside(rest, fitted)  # its echo may be too faint to find unaided
                fitted = self._fit(rest, inside, unusual, pairs, has_runs) if len(unusual) else fitted
        if periodic:
            self.kept = replace(fitted, uses=fitted.uses + 1) if fitted.fit else None
        difference = None if rest.replicated else self.difference.extended(rest)
        evidence = Evidence(fitted.fit, inside, fitted.tail, difference, pairs, rest.end, fitted.too_long)
        return replace(self._decide(evidence, self._settings), windows=fitted.windows)

    def _look_inside(self, rest: CountBlock, fitted: KeptFit | None) -> tuple[OccupancyEvidence, Ints]:
        if rest.replicated:
            return OccupancyEvidence(), NO_SPANS
        return self.occupancy.evidence(rest, belief.likely_trip(fitted.fit) if fitted else None)

    def _fit(self, rest: CountBlock, inside: OccupancyEvidence, unusual: Ints, pairs: Pairs, has_runs: bool) -> KeptFit:
        trip = inside.free_flow.mean if inside.free_flow and inside.free_flow.score else None
        spectra = self.spectra.copy()
        if rest.end > rest.start:
            spectra.advance(self._usual(rest, unusual), trip)
        spectra = spectra.settled(trip)
        resolutions = [] if belief.pairs_suffice(pairs) else spectra.resolutions()
        (fit, windows), tail = fit_spectra(resolutions, spectra.bound, has_runs, belief.longest_pair(pairs)), None
        if fit and fit.evidence > 0 and not rest.replicated:
            history = self.history.copy()
            self._remember(history, rest, unusual)
            tail = weigh_tail(history.history(), fit.distribution, 1 - fit.share, fit.bunching, fit.skew * fit.width)
        departures = self.departures + self._counted(rest)
        return KeptFit(departures, rest.end, windows if resolutions else spectra.windows(), spectra.too_long, fit, tail)

    def _is_fresh(self, rest: CountBlock) -> bool:
        if (kept := self.kept) is None or kept.uses >= _MOST_USES:
            return False
        has_faded = (rest.end - kept.end) / NS >= _HALF_LIVES * (self._settings.half_life or np.inf)
        growth = _GROWTH_WHEN_SURE if kept.fit and kept.fit.evidence > _SURE else _GROWTH
        return not has_faded and self.departures + self._counted(rest) < growth * kept.departures

    def _usual(self, block: CountBlock, unusual: Ints) -> CountBlock:
        """As the spectra take it: without the times outside the period, and those of jams."""
        return replace(block, gaps=union(block.gaps, self._period.outside(block.start, block.end), unusual))

    def _remember(self, history: RunningHistory, block: CountBlock, unusual: Ints) -> None:
        trip, gaps = self.occupancy.trip, union(block.gaps, clip(unusual, block.start, block.end))
        if block.end > block.start:
            history.add(replace(block, gaps=gaps), 0, round(_WIDEST_CELL * trip * NS) if trip else FOREVER)

    def _counted(self, block: CountBlock) -> float:
        if self._period.is_always:
            return block.departures.total()
        within = complement(self._period.outside(block.start, block.end), block.start, block.end)
        return float(np.diff(counted_before(block.departures.time, block.departures.count, within)).sum())
