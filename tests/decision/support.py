"""Random links by seed, and evidence made by hand for the rules that simulated counts reach only slowly."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.special import ndtri

from benchmarks.random_links.__main__ import estimate
from benchmarks.random_links.links import draw
from streaming import Settings
from streaming.common.distribution import LEVELS, Distribution
from streaming.decision import status
from streaming.decision.evidence import Evidence
from streaming.estimate import Interval
from streaming.occupancy.evidence import OccupancyEvidence, PresentState
from streaming.occupancy.free_flow import FreeFlow
from streaming.occupancy.pairing.delays import Delays
from streaming.occupancy.pairing.pairs import Pairs
from streaming.occupancy.trip_log import TripLog
from streaming.spectral.evidence import SpectralFit


@cache
def random_link(seed):
    """Its estimate, and its true trips."""
    link = draw(seed)
    return estimate(link), link.trips


def lognormal(median=60.0, spread=0.2):
    """With no error at all."""
    return Distribution.exact(median * np.exp(spread * ndtri(LEVELS)), median * np.exp(spread**2 / 2))


def fit(**changes):
    """Of Poisson traffic that all passes in about a minute."""
    times = {"bound": 300.0, "width": 2.0, "is_finest": False, "skew": 0.0, "watched": 1e5}
    shares = {"through": 1.0, "share": 1.0, "cut_off": 0.0, "mass_at_bound": 0.0, "clock": 0.0, "other_match": 0.0}
    noise = {"excess_noise": 0.0, "irregularity": 0.0, "bunching": 1.0, "randomness": 1.0, "backward_score": 0.0}
    plain = SpectralFit(lognormal(), evidence=100.0, events=5e4, in_step=False, **times, **shares, **noise)
    return replace(plain, **changes)


def state(chance=1.0, slowdown=1.0, most_slowdown=None):
    """A reading of the link, with exact figures."""
    recent, inside = Interval(*[60 * slowdown] * 3), Interval(*[30 * slowdown] * 3)
    return PresentState(chance, recent, 1e9, inside, slowdown, most_slowdown or slowdown)


def occupancy(*states, **changes):
    """With a clear echo after a minute."""
    plain = OccupancyEvidence(FreeFlow(60.0, 0.2, 20.0), 100.0, lambda: 50.0, states or (state(),), lognormal())
    return replace(plain, **changes)


def no_pairs():
    return Pairs(Delays(None), broken=False, blurred=False, inside=0, follows=False, slide=None, log=TripLog())


def decide(fitted=None, inside=None, tail=None, difference=None):
    evidence = Evidence(fitted, inside or OccupancyEvidence(), tail, difference, no_pairs(), 0, False)
    return status.decide_spectral(evidence, Settings(quantiles=(0.1, 0.5, 0.9, 0.99)))
