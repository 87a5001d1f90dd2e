"""What all maps share: the marks of the samples, the hatching, the legend and the shape."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..runtime.extras import require
from .colours import ColourScale

MOST_OUTLINED = 2000  # samples; the outlines of more would hide the map
_MOST_DOTS = 100_000  # samples, beyond which a subsample is drawn; higher: slower
VEIL, LINES, GREY = (1, 1, 1, 0.65), "///", "0.55"
HATCH = {"hatch": LINES, "facecolor": VEIL, "edgecolor": GREY, "linewidth": 0}
_HATCH_LEGEND = "the samples say almost nothing"
SAMPLE_MARKER = {"marker": "o", "markerfacecolor": "w", "color": "k", "markersize": 4}
# By the side on which the true value lies: a sample's shape, and its entry in the legend
SHAPES = {0: ("o", "samples"), -1: ("v", "below a limit"), 1: ("^", "above a limit")}


def true_aspect(y: Array, geographic: bool) -> float:
    """A degree of longitude is shorter than one of latitude, by the latitude's cosine."""
    return 1 / np.cos(np.radians(min(abs(y.min() + y.max()) / 2, 89))) if geographic else 1


def mark_samples(panel: Any, samples: Array, scale: ColourScale | None = None) -> None:
    """Draw samples, whose rows are x, y, value and side: on a ``scale``, or in white."""
    if not (count := samples.shape[1]):
        return
    if count > _MOST_DOTS:
        samples = samples[:, np.random.default_rng(0).choice(count, _MOST_DOTS, False)]
    style: dict[str, Any] = {"s": min(2, 1e4 / samples.shape[1]), "rasterized": True}
    style |= {"linewidths": 0, "alpha": 1 if scale else 0.6}
    if count <= MOST_OUTLINED:
        area = min(26, max(7000 / count, 7)) if scale else min(14, max(3000 / count, 3))
        style = {"s": area, "edgecolors": "k", "linewidths": 0.5, "zorder": 3}
    for side in np.unique(samples[3]):
        own, style["marker"] = samples[:, samples[3] == side], SHAPES[side][0]
        if scale is None:
            panel.scatter(*own[:2], c="w", **style)
            continue
        if count <= MOST_OUTLINED:  # a black outline would vanish on the darkest colours
            is_dark = np.ma.filled(scale.norm(own[2]), 1) < 0.3
            style["edgecolors"] = np.where(is_dark, "w", "k").tolist()
        panel.scatter(*own[:2], c=own[2], **style, **scale.style)


def add_legend(figure: Any, marker: dict[str, Any], hatched: bool, sides: Array) -> None:
    """Explain the samples' ``marker``, if there is one, their sides, and the hatching."""
    pyplot, entries = require("matplotlib.pyplot", "plot", "Plotting"), []
    if marker:
        entries.append(pyplot.Line2D([], [], linestyle="", label="samples", **marker))
    for side in np.unique(sides[sides != 0]):
        shape, label = SHAPES[side]
        own = marker | {"marker": shape}
        entries.append(pyplot.Line2D([], [], linestyle="", label=label, **own))
    if hatched:
        entries.append(pyplot.Rectangle((0, 0), 1, 1, label=_HATCH_LEGEND, **HATCH))
    if entries:
        figure.legend(handles=entries, loc="outside lower center", ncols=4, frameon=False)
