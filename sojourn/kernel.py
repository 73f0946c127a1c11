"""The rates, kernels, weights and theorems of Goldenshluger and Koops's estimator: all of `streaming.kernel`."""

from streaming.kernel import *  # noqa: F403
from streaming.kernel import __all__ as __all__
