"""The socket for what shows an estimate: plots, data frames and HTML.

Those need libraries and layers that this package must not import, so `import sojourn` supplies them, as a backend is
supplied to pandas' `plot`.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from streaming.estimate import Curve, Estimate


class Views(Protocol):
    def plot_estimate(self, estimate: "Estimate", ax: Any, label: str | None) -> Any: ...

    def curve_frame(self, curve: "Curve | None") -> Any: ...

    def estimate_html(self, estimate: "Estimate") -> str: ...


_load: Callable[[], Views] | None = None


def supply(load: Callable[[], Views]) -> None:
    """`load` is called at each use, and not before, so that supplying imports nothing."""
    global _load
    _load = load


def are_supplied() -> bool:
    return _load is not None


def supplied() -> Views:
    if _load is None:
        raise ImportError("plots and data frames come with the package sojourn: run `import sojourn` first")
    return _load()
