"""What `streaming.views` asks for."""

from typing import Any

import numpy as np

from connectors.notebook.html import estimate_html as estimate_html
from connectors.notebook.libraries import optional
from streaming.estimate import Curve, Estimate


def plot_estimate(estimate: Estimate, ax: Any, label: str | None) -> Any:
    from connectors.notebook import plots

    return plots.distributions({estimate.link if label is None else label: estimate}, ax)


def curve_frame(curve: Curve | None) -> Any:
    names = ("x", "value", "low", "high")
    return optional("pandas").DataFrame({name: getattr(curve, name) if curve else np.empty(0) for name in names})
