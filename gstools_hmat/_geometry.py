"""Measures of point sets of shape (dim, n), shared by all layers."""

import numpy as np
from scipy.spatial import KDTree

from ._types import Array


def reach(*point_sets: Array) -> float:
    """An upper bound on the distance between any two of the points."""
    low = np.min([points.min(axis=1) for points in point_sets], axis=0)
    high = np.max([points.max(axis=1) for points in point_sets], axis=0)
    return float(np.linalg.norm(high - low))


def centre_of(pos: Array) -> Array:
    """The middle of the bounding box, as a column."""
    return pos.min(axis=1, keepdims=True) / 2 + pos.max(axis=1, keepdims=True) / 2


def search_tree(pos: Array) -> KDTree:
    """A tree that is quick to build, for few queries."""
    return KDTree(pos.T, balanced_tree=False, compact_nodes=False)
