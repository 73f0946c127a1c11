"""Which evidence can be believed: the fit of the spectra, and the echo in the number inside."""

from dataclasses import dataclass
from typing import NamedTuple

from streaming.common.distribution import LEVELS
from streaming.decision import thresholds
from streaming.decision.allowances import bins_per_trip
from streaming.decision.evidence import Evidence
from streaming.decision.pairs import judge, too_far_apart_to_overtake
from streaming.estimate import Check
from streaming.occupancy.evidence import OccupancyEvidence
from streaming.occupancy.free_flow import CLEAR_SCORE
from streaming.occupancy.pairing.pairs import Pairs
from streaming.spectral.evidence import SpectralFit


class FitChecks(NamedTuple):
    """A fit that fails any of these gives no figure."""

    trace: Check
    bins: Check
    cut_off: Check
    response_at_zero: Check
    randomness: Check
    other_match: Check

    @property
    def is_regular(self) -> bool:
        """Whether there is a trace, but one that a pace or a timetable can explain."""
        return self.trace.passed and not (self.randomness.passed and self.other_match.passed)


@dataclass(frozen=True, eq=False)
class Belief:
    """The part of the evidence that passed its checks."""

    checks: FitChecks | None  # None without a fit
    fit: SpectralFit | None  # if it passed them all
    has_echo: bool  # the number inside can be believed
    from_occupancy: bool  # and it gives the whole distribution, in place of the fit


def assess(evidence: Evidence) -> Belief:
    checks = check_fit(evidence.fit) if evidence.fit else None
    fit = evidence.fit if checks and all(check.passed for check in checks) else None
    has_echo = _has_echo(evidence, checks, fit is not None)
    return Belief(checks, fit, has_echo, has_echo and _replaces_fit(evidence.inside, fit))


def check_fit(fit: SpectralFit) -> FitChecks:
    # Ends that report out of step share counts between neighbouring bins even at no delay.
    least_bins = thresholds.LEAST_BINS_FOR_MEAN + abs(fit.skew) / 2
    return FitChecks(
        at_least("trace_evidence", fit.evidence, thresholds.CLEAR_EVIDENCE),
        at_least("bins_per_trip_for_mean", bins_per_trip(fit), least_bins),
        at_most("cut_off_share", fit.cut_off, thresholds.MOST_CUT_OFF),
        at_most("response_at_zero", fit.clock, thresholds.MOST_AT_ZERO),
        at_least("randomness", fit.randomness, thresholds.LEAST_RANDOMNESS),
        at_most("match_at_other_lags", fit.other_match, thresholds.MOST_OTHER_MATCH),
    )


def at_least(name: str, statistic: float, threshold: float) -> Check:
    return Check(name, statistic, threshold, statistic >= threshold)


def at_most(name: str, statistic: float, threshold: float) -> Check:
    return Check(name, statistic, threshold, statistic <= threshold)


def has_clear_echo(inside: OccupancyEvidence) -> bool:
    return inside.free_flow is not None and inside.free_flow.score >= CLEAR_SCORE


def _has_echo(evidence: Evidence, checks: FitChecks | None, fit_is_believed: bool) -> bool:
    """The number inside makes its own search for an echo, which a shared rhythm can mislead."""
    fit, inside, free_flow = evidence.fit, evidence.inside, evidence.inside.free_flow
    if free_flow is None:
        return False
    if inside.uses_speeds or fit_is_believed:
        return True
    if fit and fit.is_finest and free_flow.mean < fit.width:  # within a bin, only the fit can check an echo
        return False
    if checks and checks.is_regular:
        return False
    least = thresholds.STEADINESS_AFTER_FILLING if free_flow.from_first_trips else thresholds.LEAST_STEADINESS
    return inside.steadiness() >= least


def _replaces_fit(inside: OccupancyEvidence, fit: SpectralFit | None) -> bool:
    """Speeds replace a fit that failed, has too long bins, or is of slow traffic.

    Counts alone do so only in a jam, and if the fit failed or lacks the trips of a clear echo.
    """
    if inside.free_flow is None or not (inside.usual or inside.unusual):
        return False
    if not inside.uses_speeds:
        is_of_no_use = fit is None or (has_clear_echo(inside) and _lacks_trips_of(inside.free_flow.mean, fit))
        return is_of_no_use and inside.unusual_share >= thresholds.LEAST_UNUSUAL_SHARE
    if fit is None or not _resolves_trips(fit):
        return True
    return fit.distribution.median > thresholds.CONGESTED * inside.free_flow.mean


def _lacks_trips_of(seconds: float, fit: SpectralFit) -> bool:
    """A fit that explains all the traffic lacks none, and then the echo is the one in error."""
    quick = fit.distribution.value[LEVELS.searchsorted(thresholds.QUICK_LEVEL)]
    return bool(fit.share < thresholds.WHOLE_SHARE and quick > thresholds.LEEWAY * seconds)


def _resolves_trips(fit: SpectralFit) -> bool:
    return bins_per_trip(fit) >= thresholds.LEAST_BINS_FOR_SPREAD


# What follows is asked while the evidence is still being gathered.


def likely_trip(fit: SpectralFit | None) -> float | None:
    """Where the number inside may look for an echo that it cannot find unaided. A faint trace will do for that."""
    if fit is None or not _resolves_trips(fit):
        return None
    trace, *others = check_fit(fit)
    is_faint = fit.evidence >= thresholds.FAINT_EVIDENCE and fit.share >= thresholds.MOST_TRAFFIC
    return fit.distribution.median if (trace.passed or is_faint) and all(each.passed for each in others) else None


def pairs_suffice(pairs: Pairs) -> bool:
    """Whether the pairs are the trips, whatever a fit would show."""
    return too_far_apart_to_overtake(pairs) and judge(pairs, None).delays is not None


def longest_pair(pairs: Pairs) -> float | None:
    """Where to look for a fit, if pairs hold. A busy queue's sharpest trace is of the few who did not wait."""
    delays = judge(pairs, None).delays
    return float(delays.value[-1]) if delays else None
