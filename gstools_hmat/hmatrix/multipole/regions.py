"""The tasks of a product whose sources are spread over Dask workers, in compact regions.

A batch of targets gets the sources of the regions near it in full. For every other region
it gets a few equivalent sources. Those do not hold across a kink.
"""

import numpy as np

from ...arrays import Array, Indices
from .equivalents import Equivalents
from .product import product_in_threads, reduced_weights
from .sources import Cells

Weighted = tuple[Array, Array]  # places and weights

# Equivalent sources are valid from this share of their region's longest side on.
_CLEARANCE = 0.5  # higher: fewer equivalents, more regions sent whole (cluster.py g5)


def bounding_box(pos: Array) -> Array:
    """Return the low and the high corner, as two rows."""
    return np.array([pos.min(axis=1), pos.max(axis=1)])


def too_near(boxes: Array, targets: Array) -> Indices:
    """Given their bounding boxes, return the regions whose own sources are needed."""
    (low, high), (lows, highs) = bounding_box(targets), boxes.swapaxes(0, 1)
    gaps = np.maximum(low - highs, lows - high).max(axis=1)
    return np.flatnonzero(gaps <= _CLEARANCE * (highs - lows).max(axis=1))


def equivalent_sources(cells: Cells, sources: Weighted) -> Weighted:
    pos, weights = sources
    own = Equivalents(cells.space(), cells.tree(pos), 1)
    places, rows = own.few_sources(_CLEARANCE / 2 * np.ptp(pos, axis=1).max())
    return places, reduced_weights(own, weights, 0)[rows, : weights.shape[1]]


def sum_at(
    cells: Cells, targets: Array, near: dict[int, Weighted], equivalents: list[Weighted]
) -> Array:
    """Return k(targets, sources) @ weights, over all regions."""
    parts = [near.get(region, far) for region, far in enumerate(equivalents)]
    pos, weights = np.hstack([p[0] for p in parts]), np.vstack([p[1] for p in parts])
    tree = cells.tree(pos)
    return product_in_threads(cells, tree, weights, 0)(targets)
