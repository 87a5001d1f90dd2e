"""Makes the figure that a plot draws on."""

from typing import Any

from ..runtime.extras import require


def panels_in_a_row(
    panels: int, size: tuple[float, float], **options: Any
) -> tuple[Any, Any]:
    """Return a figure of this size in inches, and its axes."""
    pyplot = require("matplotlib.pyplot", "plot", "Plotting")
    return pyplot.subplots(1, panels, figsize=size, layout="constrained", **options)


def keep_as_text(figure: Any) -> None:
    """Keep dollar signs in users' titles and labels from starting formulas."""
    for panel in figure.axes:
        for text in (panel.title, panel.xaxis.label, panel.yaxis.label):
            text.set(parse_math=False, usetex=False)
