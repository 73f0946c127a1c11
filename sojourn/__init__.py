"""Travel-time and delay distributions from anonymous counts at two points.

`estimate` takes two arrays of times, `replay` takes files and data frames, and a `Tracker` takes records as they come.
The public API is `__all__` and `sojourn.kernel`. A name is imported when first used, so `import sojourn` is quick.

Examples
--------
>>> import sojourn
>>> queue = sojourn.simulate("constant:0.5", "lognormal:60,sd=6", "2h")
>>> estimate = sojourn.estimate(queue.entry, queue.exit, max_delay="5m")
>>> estimate.status, round(estimate.mean.value, -1)
('ok', 60.0)
"""

import importlib
from typing import TYPE_CHECKING, Any

from streaming import views as _views

if TYPE_CHECKING:
    from connectors.notebook.calls import estimate, replay
    from connectors.notebook.results import Results, to_frame
    from sojourn import kernel as kernel
    from streaming import Estimate, Links, Settings, SojournError, Tracker
    from streaming.simulate import simulate

__all__ = [
    "Estimate",
    "Links",
    "Results",
    "Settings",
    "SojournError",
    "Tracker",
    "estimate",
    "replay",
    "simulate",
    "to_frame",
]

_MODULES = {
    **dict.fromkeys(("Estimate", "Links", "Settings", "SojournError", "Tracker"), "streaming"),
    **dict.fromkeys(("estimate", "replay"), "connectors.notebook.calls"),
    **dict.fromkeys(("Results", "to_frame"), "connectors.notebook.results"),
    "simulate": "streaming.simulate",
}

_views.supply(lambda: importlib.import_module("connectors.notebook.views"))

if not TYPE_CHECKING:  # so that a type checker reports a misspelt name

    def __getattr__(name: str) -> Any:
        if name == "kernel":
            return importlib.import_module("sojourn.kernel")
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version("sojourn")
        if name not in _MODULES:
            raise AttributeError(f"module 'sojourn' has no attribute {name!r}")
        return getattr(importlib.import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return sorted([*__all__, "kernel"])
