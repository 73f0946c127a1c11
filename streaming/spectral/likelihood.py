"""Whittle's likelihood of the departures given the arrivals.

With G = ρ·ĝ and r departures per arrival, at each frequency

    gain   H = G + c·(r − G)
    noise  N = s·(r − |G|²) + (c·(1 − c) + e)·S_aa·|r − G|² + f

r − |G|² is the noise of independent trips and Poisson counts: small where the signal is strong, which is what makes
the fit sharp. c is the share of arrival power that comes from a clock common to both ends, and so shows at lag 0.
s scales the noise for platoons, e lets it swell where demand swings, and f is a floor. c and s are smooth in frequency,
but peaks of arrival power have a c of their own: they may be a clock's (c near 1) or a timetable's (c near 0).
"""

import math
from dataclasses import dataclass

import numpy as np

from streaming.common.arrays import Complexes, Floats
from streaming.spectral.band import FrequencyBand, hats
from streaming.spectral.shape import BENDS, mass_and_slopes

CLOCK_KNOTS, NOISE_KNOTS = 5, 6

# Where each part lies in a vector of parameters.
THROUGH, FLOOR, SWELL = range(3)  # logit of ρ over its ceiling; log f; log e
CLOCK = slice(3, 4 + CLOCK_KNOTS)  # c at the knots, then in peaks
NOISE = slice(CLOCK.stop, CLOCK.stop + NOISE_KNOTS)  # log s at the knots
SHAPE = slice(NOISE.stop, None)
LOCATION, LOG_SCALE, SKEW, LIGHTNESS = range(SHAPE.start, SHAPE.start + 4)
FIRST_HUMP = LIGHTNESS + 1  # three parameters for each further hump
BENDING = slice(-BENDS, None)  # where the fit has bends

# The true noise at one frequency may stray from N, by about 1/√this. It makes the likelihood Student's, so that a
# spectral line at one end cannot steer the fit.
_FREEDOM = 10


@dataclass(frozen=True, eq=False)
class ModelPoint:
    """The model at one vector of parameters."""

    parameters: Floats
    cost: float  # minus the log likelihood
    mass: Floats
    mass_slopes: Floats
    through: float  # ρ
    signal: Complexes  # G
    clock: Floats
    scale: Floats
    mixing: Floats  # s·(r − |G|²)
    shared: Floats  # the factor of |r − G|² in the noise
    gain: Complexes
    residual: Floats
    noise: Floats


class Likelihood:
    def __init__(self, band: FrequencyBand, bends: Floats) -> None:
        self.band, self._bends = band, bends
        smooth, peak = hats(band.lags, CLOCK_KNOTS), band.peak_share
        # A peak at the lowest frequencies is the swing of demand, never a clock.
        self._clock = np.column_stack([smooth[:, 0], smooth[:, 1:] * (1 - peak)[:, None], peak * (1 - smooth[:, 0])])
        self._noise = hats(band.lags, NOISE_KNOTS)
        self._ceiling = min(1, band.ratio)

    def at(self, parameters: Floats) -> ModelPoint:
        band = self.band
        mass, slopes = mass_and_slopes(parameters[SHAPE], self._bends)
        through = self._ceiling / (1 + math.exp(-parameters[THROUGH]))
        signal = through * band.response(mass)
        clock, scale = self._clock @ parameters[CLOCK], np.exp(self._noise @ parameters[NOISE])
        rest = band.ratio - signal
        gain = signal + clock * rest
        residual = band.departures - 2 * (band.cross * gain.conj()).real + _power(gain) * band.arrivals
        shared = (clock * (1 - clock) + math.exp(parameters[SWELL])) * band.steady
        mixing = scale * (np.maximum(band.ratio - _power(signal), 0) + 1e-4 * band.ratio)
        noise = mixing + shared * _power(rest) + band.ratio * math.exp(parameters[FLOOR])
        misfit = np.log1p(band.samples / _FREEDOM * np.maximum(residual, 0) / noise) @ band.by_chance
        cost = float((band.samples + _FREEDOM + 1) * misfit + band.samples * (np.log(noise) @ band.by_chance))
        return ModelPoint(
            parameters, cost, mass, slopes, through, signal, clock, scale, mixing, shared, gain, residual, noise
        )

    def derivatives(self, point: ModelPoint) -> tuple[Floats, Floats]:
        """The cost's gradient, and Fisher's information."""
        band, signal, clock, noise = self.band, point.signal, point.clock, point.noise
        rest = band.ratio - signal
        trip = np.array([THROUGH, *range(SHAPE.start, len(point.parameters))])
        by_shape = point.through * band.response(point.mass_slopes).T
        by_trip = np.concatenate([[signal * (1 - point.through / self._ceiling)], by_shape])
        trust = (band.samples + _FREEDOM + 1) / (_FREEDOM + band.samples * np.maximum(point.residual, 0) / noise)
        gain_weight = np.sqrt(2 * trust * band.arrivals / noise)
        noise_weight = np.sqrt((_FREEDOM + 1) / (_FREEDOM + band.samples + 2)) / noise

        # Weighted derivatives of the real part of H, of its imaginary part, and of N, one row per parameter.
        rows = np.zeros((len(point.parameters), 3, len(noise)))
        gain_by_trip = by_trip * ((1 - clock) * gain_weight)
        gain_by_clock = self._clock.T * (rest * gain_weight)
        rows[trip, 0], rows[trip, 1] = gain_by_trip.real, gain_by_trip.imag
        rows[CLOCK, 0], rows[CLOCK, 1] = gain_by_clock.real, gain_by_clock.imag
        noise_by_signal = -2 * (point.scale * signal + point.shared * rest)
        rows[trip, 2] = (by_trip * (noise_by_signal.conj() * noise_weight)).real
        by_shared = band.steady * _power(rest) * noise_weight
        rows[CLOCK, 2] = self._clock.T * ((1 - 2 * clock) * by_shared)
        rows[NOISE, 2] = self._noise.T * (point.mixing * noise_weight)
        rows[FLOOR, 2] = band.ratio * math.exp(point.parameters[FLOOR]) * noise_weight
        rows[SWELL, 2] = math.exp(point.parameters[SWELL]) * by_shared
        flat = (rows * band.by_chance).reshape(len(rows), -1)

        by_gain = 2 * trust * (point.gain * band.arrivals - band.cross) / (noise * gain_weight + 1e-300)
        by_noise = (1 - trust * point.residual / noise) / (noise * noise_weight)
        gradient = flat @ np.concatenate([by_gain.real, by_gain.imag, by_noise])
        return band.samples * gradient, band.samples * (flat @ flat.T)


def _power(values: Complexes) -> Floats:
    return (values * values.conj()).real
