"""Weights that keep clustered samples from biasing a histogram.

This is polygonal declustering: a site's weight is the volume that is nearer to it than to
any other site (Isaaks and Srivastava 1989, "An Introduction to Applied Geostatistics",
chapter 10). The volumes are integrated with quasi-random points, which works in any
dimension. They end at about the sites' convex hull, and at a largest distance.
"""

import numpy as np
from scipy.stats import qmc

from ...arrays import Array, Mask
from ...geometry import central_longitude, search_tree, unit_vectors, unwrapped_longitudes

# Integration points for each site, and their least and greatest number. Higher is slower.
_NODES_PER_SITE, _FEWEST_NODES, _MOST_NODES = 100, 1 << 13, 1 << 18
# How far a site's volume reaches, in mean spacings. Higher declusters more extreme surveys,
# and gives more weight to sites beside gaps. ``benchmarks/normal_scores.py`` shows both.
_REACH = 3.0
_HULL_SIDES = 32  # pairs of parallel planes that stand for the hull; higher is slower
_REMOTE = 0.01  # the share of the sites at each end of an axis that may be far-off strays
_LEAST_WEIGHT = 0.01  # of the mean weight, so that no value drops out of the histogram


def declustering_weights(pos: Array, latlon: bool = False) -> Array:
    """Return weights that sum to 1. The points at one site share its weight.

    With ``latlon``, the first two rows are latitudes and longitudes. Other axes count in
    proportion to their extents, so their units do not matter.
    """
    pos = np.array(pos, dtype=float)
    if latlon:  # an equal-area projection
        longitudes = unwrapped_longitudes(pos[1], central_longitude(pos[1]))
        pos[:2] = np.sin(np.radians(pos[0])), longitudes
    order = np.lexsort(pos)
    is_new = np.append(True, np.diff(pos[:, order]).any(axis=0))
    site = np.empty(len(order), dtype=np.intp)
    site[order] = np.cumsum(is_new) - 1
    volumes = _volumes(pos[:, order[is_new]], latlon)
    weights = (volumes / np.bincount(site))[site]
    return weights / weights.sum()


def _volumes(sites: Array, latlon: bool) -> Array:
    """The volume around each of these distinct sites, in any unit."""
    dim, count = sites.shape
    if count < 3:
        return np.ones(count)
    sites = _without_strays(sites)
    low, extent = sites.min(axis=1, keepdims=True), np.ptp(sites, axis=1, keepdims=True)
    varies = extent[:, 0] > 0
    unit = (sites - low) / np.where(extent > 0, extent, 1)
    # The outer nodes of a regular grid get whole cells.
    margin = np.array([_outer_gap(axis) / 2 for axis in unit])
    size = int(np.clip(_NODES_PER_SITE * count, _FEWEST_NODES, _MOST_NODES))
    nodes = qmc.Halton(dim, scramble=False).random(size)
    nodes = (nodes * (varies + 2 * margin) - margin).T
    nodes = nodes[:, _within_hull(nodes, unit, margin)]
    spacing = (nodes.shape[1] / size / count) ** (1 / max(varies.sum(), 1))
    if latlon:
        both = np.hstack([unit, nodes])
        sines, longitudes = low[:2] + extent[:2] * both[:2]
        latitudes = np.degrees(np.arcsin(np.clip(sines, -1, 1)))
        places = unit_vectors(np.array([longitudes, latitudes]))
        area = extent[0, 0] * np.radians(extent[1, 0])
        side = np.sqrt(area) or np.ptp(places, axis=1).max() or 1.0
        unit, nodes = np.hsplit(np.vstack([places / side, both[2:]]), [count])
    nearest = search_tree(unit).query(nodes.T, distance_upper_bound=_REACH * spacing)[1]
    hits = np.bincount(nearest, minlength=count + 1)[:count]
    return hits + _LEAST_WEIGHT * hits.mean() if hits.any() else np.ones(count)


def _outer_gap(axis: Array) -> float:
    """The smaller of the first and the last gap between the coordinates along an axis."""
    gaps = np.diff(np.unique(axis))
    return min(gaps[0], gaps[-1]) if len(gaps) else 0.0


def _without_strays(sites: Array) -> Array:
    """Move the few sites that lie far outside the survey to half its extent from it."""
    low = np.quantile(sites, _REMOTE, axis=1, method="higher", keepdims=True)
    high = np.quantile(sites, 1 - _REMOTE, axis=1, method="lower", keepdims=True)
    room = np.where(high > low, (high - low) / 2, np.inf)
    return np.clip(sites, low - room, high + room)


def _within_hull(nodes: Array, sites: Array, margin: Array) -> Mask:
    """Mark the nodes that go beyond the sites by at most the margin, in many directions."""
    inside = np.ones(nodes.shape[1], dtype=bool)
    for direction in np.random.default_rng(0).normal(size=(_HULL_SIDES, len(sites))):
        own, along, slack = direction @ sites, direction @ nodes, np.abs(direction) @ margin
        inside &= (along >= own.min() - slack) & (along <= own.max() + slack)
    return inside
