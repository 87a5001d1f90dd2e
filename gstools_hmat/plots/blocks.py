"""Draws the blocks of a factor."""

from typing import Any

import numpy as np

from ..runtime.extras import require
from ..solvers.protocol import Factor
from .canvas import panels_in_a_row

_MOST_LABELS = 400  # blocks that are labelled with their rank; higher: slower, crowded


def plot_blocks(factor: Factor) -> Any:
    """Draw the blocks of a factor: low-rank ones in green by rank, and dense ones in red.

    Parameters
    ----------
    factor : Factor
        A result of ``factorize``. On Dask, only the nested engine's can be drawn.

    Returns
    -------
    matplotlib.figure.Figure
        The lower triangle, in the factor's own order of the points.

    Examples
    --------
    >>> import gstools as gs, numpy as np, gstools_hmat as gh
    >>> pos = np.random.default_rng(0).random((2, 600))
    >>> figure = gh.plot_blocks(gh.factorize(gs.Exponential(dim=2), pos))
    >>> figure.axes[0].get_title()[:10]
    '600 points'
    """
    figure, axes = panels_in_a_row(1, (7.5, 6.5))
    collections = require("matplotlib.collections", "plot", "Plotting")
    top, left, height, width, rank = factor.blocks().T
    size = len(factor.noise)
    across, down = np.array([0, 1, 1, 0]), np.array([0, 0, 1, 1])
    corners = np.dstack(
        [left[:, None] + np.outer(width, across), top[:, None] + np.outer(height, down)]
    )
    style = {"edgecolors": "k", "linewidths": min(0.5, 15 / np.sqrt(len(rank)) / 2)}
    dense = rank < 0
    axes.add_collection(
        collections.PolyCollection(corners[dense], facecolors="C3", **style)
    )
    thin = collections.PolyCollection(corners[~dense], array=rank[~dense], cmap="Greens")
    thin.set(clim=(0, 1.3 * max(rank.max(), 1)), **style)
    figure.colorbar(axes.add_collection(thin), label="rank")
    for k in np.flatnonzero(~dense & (height > size / 40))[:_MOST_LABELS]:
        centre = left[k] + width[k] / 2, top[k] + height[k] / 2
        font = min(14, 220 * height[k] / size)
        axes.text(*centre, rank[k], ha="center", va="center", fontsize=font)
    share = factor.nbytes / (8 * size * (size + 1) / 2)
    title = f"{size:,} points in {share:.1%} of a dense triangle's memory"
    axes.set(xlim=(0, size), ylim=(size, 0), aspect="equal", title=title)
    return figure
