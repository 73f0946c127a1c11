"""Moving averages and runs in a series of steps."""

from functools import cache

import numpy as np

from streaming.common.arrays import Flags, Floats, Ints


def centred_mean(values: Floats, span: int) -> Floats:
    """The mean over about `span` steps around each; over fewer at the edges.

    >>> centred_mean(np.array([0.0, 3.0, 6.0]), 3).tolist()
    [1.5, 3.0, 4.5]
    """
    size, half = len(values), span // 2
    total = np.zeros(size + 2 * half + 1)
    values.cumsum(out=total[half + 1 : half + 1 + size])
    total[half + 1 + size :] = total[half + size]
    before = np.minimum(np.arange(size), half)
    return (total[2 * half + 1 :] - total[:size]) / (before + before[::-1] + 1)


def fading_mean(values: Floats, memory: int) -> Floats:
    """The mean up to each step, with weights that fall by e in `memory` steps."""
    weights, totals = _fading(memory)
    means = np.correlate(values, weights[-len(values) :], "full")[: len(values)]
    means[: len(totals)] /= totals[: len(values)]
    return means


def runs(flags: Flags) -> Ints:
    """A row [from, to) for each run of true flags.

    >>> runs(np.array([True, True, False, True])).tolist()
    [[0, 2], [3, 4]]
    """
    padded = np.zeros(len(flags) + 2, bool)
    padded[1:-1] = flags
    return (padded[1:] != padded[:-1]).nonzero()[0].reshape(-1, 2)


@cache
def _fading(memory: int) -> tuple[Floats, Floats]:
    """The weights, latest last; and how much of them the first steps have."""
    weights = np.exp(-np.arange(5 * memory + 1) / memory)
    return weights[::-1] / weights.sum(), weights.cumsum() / weights.sum()
