"""Makes the figure that a plot draws on."""

from typing import Any

from ..runtime.extras import require


def panels_in_a_row(panels: int, size: tuple[float, float]) -> tuple[Any, Any]:
    """Return a figure of this size in inches, and its axes."""
    pyplot = require("matplotlib.pyplot", "plot", "Plotting")
    return pyplot.subplots(1, panels, figsize=size, layout="constrained")
