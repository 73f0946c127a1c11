"""What the filter needs to know of each step besides its counts. All of it is worked out for many steps at once."""

from dataclasses import replace

import numpy as np

from streaming.common.arrays import Flags, Floats, Ints
from streaming.occupancy.balance import CountNoise, FlowBalance
from streaming.occupancy.smoothing import fading_mean

FREEDOM = 5  # of Student's distribution, for all errors
POWER = -(FREEDOM + 1) / 2

# In a queue the ratio of the ends strays further: drivers turn off, and loops miscount in stop-and-go traffic.
_LEAST_SLIP, _SLIP_PER_WANDER, _SLIP_PER_WAVE = 0.005, 2.0, 0.5
_RATIO_PER_DEMAND = 0.25  # the share of the ramps changes with the demand: night traffic is not rush-hour traffic
_SHIFT_STEPS, _MOST_SHIFT = 12, 0.1  # over which a shift of the ratio shows, and the most that is allowed at once
_RAMPS = 0.2  # the walk of a link that surely has ramps. One without cannot shift
_LEAST_LEAD, _CLEAR_LEAD = 0.03, 0.25  # of the echo over a queue's model, in log likelihood a step of free flow
_PLAIN_LEAD = 0.1  # with less, the echo comes and goes even in free flow
_RISING, _ODDS_WHILE_RISING = 1.15, 0.4  # departures over their level just before; a step's odds against free flow
_ROUGH = 3.5  # times the usual variance from step to step: stop-and-go traffic
_ODDS_BY_SPEEDS = (1.1, 1.3, 2.0), (0.85, 1.0, 8.0)  # spot time over free flow's, and a step's odds against free flow
_GAP_ERROR = 0.85  # of the sum of guessed counts, for each step
SURE_ECHO, _ECHO_STEPS = 5.0, 60  # a log likelihood ratio, and the steps over which it may gather
_FAINT_ECHO = 0.1  # by which that ratio may sink in a step of free flow with busy ramps
_CHANCE_SWING = 2.5  # standard deviations of a Poisson count
_WARM_UP = 50  # steps, for the fading means


def step_terms(balance: FlowBalance, noise: CountNoise, spot: Floats | None, first: int) -> Floats:
    """A row for each step from `first` on: its departures; the flow; the jitter, or 0 in a gap; the variances that the
    rank and the ratio gain; more for the ratio in free flow, and for the rank in a queue; and the odds of slow flow and
    of a queue."""
    rows = slice(max(first - _WARM_UP, 0), None)
    left, flow, known = balance.left[rows], balance.flow[rows], balance.known[rows]
    level, waves, _ = stop_and_go(left, noise)
    slip = ((_LEAST_SLIP + _SLIP_PER_WANDER * noise.wander + _SLIP_PER_WAVE * waves) * (left + flow) / 2) ** 2
    drift = np.where(known, noise.walk * (flow + left) / 2, (_GAP_ERROR * flow) ** 2 + flow)
    shortfall = fading_mean((np.diff(balance.due[rows])[: len(left)] - noise.ratio * left) * known, _SHIFT_STEPS)

    # Where the echo is clear it tells a queue from a change of ratio, so the ratio may be given more freedom: when
    # the demand changes, and when a lasting shortfall or surplus may be a ramp that has become busier.
    clarity = min(max(noise.lead / _CLEAR_LEAD, 0), 1) ** 2
    demand = np.log(fading_mean(fading_mean(flow, 8), 8) + 2)
    by_demand = _RATIO_PER_DEMAND**2 * noise.walk * _changes(demand)
    chance = (noise.walk / 2 + noise.jitter / _SHIFT_STEPS) * level / _SHIFT_STEPS + (noise.wander * level) ** 2
    shifted = np.sqrt(np.maximum(shortfall**2 - 4 * chance, 0))
    if noise.walk < _RAMPS and shifted.any():  # a link has ramps after all if its echo outlasts the shift
        has_echoed = _ECHO_STEPS * fading_mean(echo_evidence(balance, rows) * (shifted > 0), _ECHO_STEPS) > SURE_ECHO
        shifted *= np.where(has_echoed, 1, noise.walk / _RAMPS)
    wander, drift = noise.wander**2 / 64 + clarity * by_demand, drift + clarity * shifted
    shift = clarity * np.minimum(shifted / level, _MOST_SHIFT) ** 2 / _SHIFT_STEPS

    # Where it is faint, its model may fit free flow no better than a queue's. That must not count for a queue.
    queue_odds = np.exp((_queue_density(left, flow, noise.ratio) - max(0.0, _LEAST_LEAD - noise.lead)) * known)
    # Slow flow is smooth, and needs steps short enough to show its echo.
    slow_odds = (waves == 0) * float(balance.trip >= 1)
    # A queue grows because departures are held down. While they rise fast, a shortfall is more likely a ramp's.
    is_rising = (level > _RISING * fading_mean(level, _SHIFT_STEPS)) & (shortfall > 0) & (waves == 0)
    odds = np.where(is_rising, 1 - (1 - _ODDS_WHILE_RISING) * min(noise.walk / _RAMPS, 1), 1.0)
    odds *= 1.0 if spot is None else np.interp(spot[rows] / balance.trip, *_ODDS_BY_SPEEDS)
    jitter = (noise.jitter * flow + 0.1) * known
    terms = np.array([left, flow, jitter, drift, wander, shift, slip, slow_odds * odds, queue_odds * odds])
    return terms[:, first - rows.start :].T


def stop_and_go(left: Floats, noise: CountNoise) -> tuple[Floats, Floats, Flags]:
    """The level of the departures; the size of their waves, as a share of it; and the steps where they are plain."""
    level, swing = fading_mean(left, 8) + 1, _swing(left)
    usual = noise.swing * level
    if not (is_rough := swing > _ROUGH * usual).any():
        return level, np.zeros(len(left)), is_rough
    was_rough = fading_mean(is_rough.astype(float), 10) > 0
    return level, 2 * np.sqrt(np.maximum(swing - 2 * usual, 0)) / level * was_rough, is_rough


def echo_evidence(balance: FlowBalance, rows: slice) -> Floats:
    """For each step, the log likelihood ratio for its departures repeating the chance swings of what is due.

    Both models take the level from the departures' own past, so it holds whatever share of the traffic passes.
    """
    left, due = balance.left[rows] + 0.5, np.diff(balance.due[: len(balance.left) + 1])[rows] + 0.5
    level, due_level = (np.concatenate([row[:1], fading_mean(row, 3)[:-1]]) for row in (left, due))
    ratio = _student((left - level * due / due_level) ** 2, level / 2) - _student((left - level) ** 2, level / 2)
    # Swings beyond chance are a queue's waves, which may well reach both ends in step. No one step decides.
    by_chance = (due - due_level) ** 2 < _CHANCE_SWING**2 * due_level
    return np.asarray(np.minimum(ratio, by_chance).clip(-1) * balance.known[rows])


def is_echo_lost(evidence: Floats, steps: Ints | int, noise: CountNoise) -> Flags:
    """Whether these sums of `echo_evidence`, over so many steps, show that a plain echo has stopped.

    Ramps cannot stop it, but they can make it so faint that the sums sink slowly.
    """
    return np.asarray((evidence < -SURE_ECHO - _FAINT_ECHO * steps) & (noise.lead > _PLAIN_LEAD))


def echo_losses(balance: FlowBalance, noise: CountNoise) -> Floats:
    """As `FlowBalance.surprises`, for a queue that grows so slowly that the counts pass for a drift."""
    lately = _ECHO_STEPS * fading_mean(echo_evidence(balance, slice(None)), _ECHO_STEPS)
    return np.where(is_echo_lost(lately, _ECHO_STEPS, noise), 2.0 * _ECHO_STEPS, 0.0)


def calibrated(balance: FlowBalance, noise: CountNoise, free: Flags) -> CountNoise:
    """With the swing of the departures in these steps, and the lead of the echo over a queue's model."""
    if not (free := free & balance.known).any():
        return noise
    errors = (np.diff(balance.due[: len(free) + 1]) - balance.left * noise.ratio) ** 2
    echo = _student(errors, (1.5 * noise.jitter + noise.walk) * balance.flow + 0.2)
    lead = (echo - _queue_density(balance.left, balance.flow, noise.ratio)).clip(-3, 3)[free].mean()
    swing = np.median((_swing(balance.left) / (fading_mean(balance.left, 8) + 1))[free])
    return replace(noise, lead=float(lead), swing=max(float(swing), 1.0))


def _queue_density(left: Floats, flow: Floats, ratio: float) -> Floats:
    """How likely each step's departures are from the ones before alone, as a logarithm."""
    left = left * ratio
    level = np.concatenate([left[:1], fading_mean(left, 2)[:-1]])
    squares, poisson = (left - level) ** 2, np.maximum(level, 0.2 * flow) * ratio + 0.5
    lately = 0.15 + 0.7 * fading_mean(np.minimum(squares / poisson, 30), 10)
    return _student(squares, poisson * np.concatenate([[1], lately[:-1]]))


def _swing(left: Floats) -> Floats:
    """The recent variance of the departures from step to step. It is made of sizes, so that one jump is no wave."""
    return np.pi / 4 * fading_mean(_changes(left), 8) ** 2


def _changes(values: Floats) -> Floats:
    """The size of each one's difference from the last."""
    changes = np.zeros(len(values))
    changes[1:] = abs(values[1:] - values[:-1])
    return changes


def _student(squares: Floats, variance: Floats) -> Floats:
    return np.asarray(np.log1p(squares / variance / FREEDOM) * POWER - np.log(variance) / 2)
