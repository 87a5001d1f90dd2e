"""Recognises boreholes among points in three dimensions, from their positions alone."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..arrays import Array, Indices
from ..geometry import compact_parts, search_tree
from .pairs import equal_columns

_MOST_POINTS = 100_000  # that are examined; higher: slower, less noise in the variogram
_HALVINGS = 7  # of the plan, into parts that are examined whole or not at all
_NEIGHBOURS = 4  # of a sample, which lie in its hole; higher: short holes are missed
# Neighbours are in line if this share of their scatter lies along one axis. That allows for
# bends and for rounded coordinates.
_IN_LINE = 0.97  # higher: fewer lines by chance, and fewer holes with rounded coordinates
_PARALLEL = np.cos(np.radians(15))  # the least cosine between two pieces of one hole
_LEAST_DIP = np.radians(10)  # of a hole; lower: flight lines and traverses count too


def boreholes(pos: Array) -> Indices | None:
    """Number the points by their hole, or return None unless most of them lie in holes.

    A point that is in no hole, or was not examined, has a number to itself.
    """
    size = pos.shape[1]
    rows = np.arange(size)
    if size > _MOST_POINTS:
        parts = compact_parts(pos[:2], _HALVINGS)
        count = max(len(parts) * _MOST_POINTS // size, 1)
        some = np.random.default_rng(0).permutation(len(parts))[:count]
        rows = np.concatenate([parts[k] for k in some])
    site = equal_columns(pos[:, rows])
    sites = pos[:, rows[np.unique(site, return_index=True)[1]]]
    first, second = np.hstack([_vertical_links(sites), _inclined_links(sites)])
    graph = coo_array((np.ones(len(first)), (first, second)), (sites.shape[1],) * 2)
    holes = connected_components(graph.tocsr(), directed=False)[1]
    if np.mean(np.bincount(holes)[holes] > 1) < 0.5:
        return None
    numbers = np.arange(size, 2 * size)
    numbers[rows] = holes[site]
    return numbers


def _vertical_links(sites: Array) -> Indices:
    """Join each site to the first one that has its x and y."""
    _, firsts, column = np.unique(
        equal_columns(sites[:2]), return_index=True, return_inverse=True
    )
    return np.array([np.arange(len(column)), firsts[column]])


def _inclined_links(sites: Array) -> Indices:
    """Join neighbours if each lies on a line of sites, and the two lines are one."""
    if sites.shape[1] <= _NEIGHBOURS:
        return np.empty((2, 0), dtype=np.intp)
    nearest = search_tree(sites).query(sites.T, _NEIGHBOURS + 1)[1]
    offsets = sites.T[nearest] - sites.T[nearest].mean(axis=1, keepdims=True)
    scatter, axes = np.linalg.eigh(offsets.transpose(0, 2, 1) @ offsets)
    along = axes[:, :, -1]
    in_hole = scatter[:, -1] >= _IN_LINE * scatter.sum(axis=1)
    in_hole &= np.abs(along[:, 2]) >= np.sin(_LEAST_DIP)
    first, second = nearest[:, 0].repeat(_NEIGHBOURS), nearest[:, 1:].ravel()
    parallel = np.abs(np.sum(along[first] * along[second], axis=1)) >= _PARALLEL
    return np.array([first, second])[:, in_hole[first] & in_hole[second] & parallel]
