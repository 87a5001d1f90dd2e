"""Finds points that coincide, and merges their data."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .._geometry import reach, search_tree
from .._types import Array, Indices
from ..errors import warn

_EPS = float(np.finfo(float).eps)


def coincidence_radius(pos: Array, nominal: float) -> float:
    """A host's radius for equal points, kept above rounding and far below the extent."""
    return max(16 * _EPS * np.abs(pos).max(), min(nominal, 1e-6 * reach(pos)), 1e-150)


def _first_of_kind(rows: Array | Indices) -> Indices:
    """For each column, the index of the first that equals it."""
    order = np.lexsort(rows)
    starts = np.append(True, np.diff(rows[:, order]).any(axis=0))
    first = np.empty_like(order)
    first[order] = order[starts][np.cumsum(starts) - 1]
    return first


def first_at_site(pos: Array, radius: float) -> Indices:
    """For each point, the index of the first point at its site."""
    first = _first_of_kind(pos)
    distinct = np.flatnonzero(first == np.arange(len(first)))
    pairs = search_tree(pos[:, distinct]).query_pairs(radius, output_type="ndarray")
    if not len(pairs):
        return first
    links = coo_array((np.ones(len(pairs)), distinct[pairs.T]), shape=(len(first),) * 2)
    return _first_of_kind(connected_components(links, directed=False)[1][None, first])


@dataclass(frozen=True)
class Merged:
    """Data with one row for each site: the points ``kept``, with pooled values."""

    kept: Indices
    values: Array
    noise: Array
    forced: bool  # whether that changed the problem


def merge_repeats(first: Indices, values: Array, noise: Array, variance: float) -> Merged:
    """Replace the data that share an entry of ``first`` by their weighted mean.

    Under measurement error this changes no kriging result. Without it the data
    contradict the model unless they are equal, so the user is told.
    """
    kept, site, counts = np.unique(first, return_inverse=True, return_counts=True)
    if len(kept) == len(first):
        return Merged(kept, values, noise, False)
    least = np.full(len(kept), np.inf)
    np.minimum.at(least, site, noise)
    weights = np.divide(least[site], noise, out=np.ones(len(noise)), where=noise > 0)
    totals = np.bincount(site, weights)
    means = np.bincount(site, weights * values) / totals
    forced = (counts > 1) & (least <= 1e-10 * variance)
    if forced.any():
        spread = np.abs(values - means[site])[forced[site]].max()
        warn(
            f"Merged {counts[forced].sum()} duplicate points into {forced.sum()}, at the "
            f"mean of their values, which moved by up to {spread:.3g}. To treat them as "
            "repeated measurements, give the model a nugget."
        )
    return Merged(kept, means, least / totals, bool(forced.any()))
