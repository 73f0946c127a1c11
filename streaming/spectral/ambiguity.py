"""Whether the fitted trips would match the counts as well at another lag, as they do with pacing or a timetable."""

import numpy as np
from numpy import fft

from streaming.common.arrays import Complexes, Floats, median
from streaming.spectral.running import HOP, WINDOW, Spectra

_FURTHEST = 3 * HOP // 4  # bins; windows show longer shifts too dimly
_CHANCE = 2.5  # standard errors, which the best of many matches reaches by chance
_FLOOR = 0.1  # of Poisson's power: fainter swings, such as a steady sender's jitter, are not relied on
_SHIFTS = np.arange(-_FURTHEST, _FURTHEST + 1)
_TURN = np.pi * abs(_SHIFTS) / WINDOW
_OVERLAP = (1 - _TURN / np.pi) * np.cos(_TURN) + np.sin(_TURN) / np.pi  # of the sine taper with itself


def best_other_match(spectra: Spectra, response: Floats) -> float:
    """The best match at a shift of the response, over the match where it is, less what chance would give.

    `response` is by lag in bins, from −1 on. Where lines match as well elsewhere, the chance swings between them may
    still settle it. Then their own share is given.
    """
    gain = _gain(response)
    powers = np.array([spectra.arrivals, spectra.departures / spectra.ratio])
    floor = [[max(median(power), _FLOOR)] for power in powers]
    # Where there are windows enough to tell them, lines are scaled down to the level of the chance swings.
    smooth = np.ones(2 * int(4 / max(spectra.samples, 0.1)) + 1)
    levels = np.maximum([np.convolve(power, smooth / len(smooth), "same") for power in powers], floor)
    with_lines, _ = _shares(spectra, gain, np.ones(HOP))
    without, at_most = _shares(spectra, gain, 1 / np.sqrt(levels.prod(axis=0)))
    return float(min(max(min(with_lines, at_most), without), 10))


def _shares(spectra: Spectra, gain: Complexes, weights: Floats) -> tuple[float, float]:
    """The least and the most that the best other match may be, over the response's own."""
    # A line against a line is no chance.
    lines = [np.maximum(power - 4 * median(power), 0) for power in (spectra.arrivals, spectra.departures)]
    noise = (
        (abs(gain * weights) ** 2 * (spectra.arrivals * spectra.departures - lines[0] * lines[1])).sum()
        / max(spectra.samples, 1)
        / 2
    )
    error = _CHANCE * np.sqrt(noise) / HOP
    likeness = fft.irfft(np.append(0, abs(gain) ** 2))[:HOP]
    apart = abs(_SHIFTS) >= max(int((likeness < 0.1 * likeness[0]).argmax()), 2)
    shares = []
    # A clock that both ends share repeats too, but only in the real part, and is no doubt about the trips.
    for cross in (spectra.cross, 1j * spectra.cross.imag):
        matches = fft.irfft(np.append(0, cross * gain.conj() * weights))[_SHIFTS] / _OVERLAP
        other, own = (matches - error / _OVERLAP)[apart].max(initial=0), max(matches[_FURTHEST], 1e-12)
        shares.append([other / own, (other + 2 * error) / own])
    least, most = np.min(shares, axis=0)
    return least, most


def randomness(spectra: Spectra, response: Floats) -> float:
    """The arrivals' median power over the frequencies that the trips let through. Lines hardly move a median."""
    order = spectra.arrivals.argsort()
    below = (abs(_gain(response)) ** 2)[order].cumsum()
    return float(spectra.arrivals[order[below.searchsorted(below[-1] / 2)]])


def _gain(response: Floats) -> Complexes:
    padded = np.zeros(WINDOW)
    padded[np.arange(-1, len(response) - 1)] = response
    return fft.rfft(padded)[1:]
