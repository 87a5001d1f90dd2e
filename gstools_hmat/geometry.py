"""Measures of point sets of shape (dim, n), shared by all layers."""

import math

import numpy as np
from scipy.spatial import KDTree

from .arrays import Array, Indices

# Data count as global unless their longitudes leave a gap of more than this many degrees.
_LEAST_GAP = 30.0  # higher: more surveys count as global
# ``spacing`` measures about this many sites.
_SPACING_SITES = 2000  # higher: steadier, slower


def reach(*point_sets: Array) -> float:
    """An upper bound on the distance between any two of the points."""
    low = np.min([points.min(axis=1) for points in point_sets], axis=0)
    high = np.max([points.max(axis=1) for points in point_sets], axis=0)
    return float(np.linalg.norm(high - low))


def centre_of(pos: Array) -> Array:
    """The middle of the bounding box, as a column."""
    return pos.min(axis=1, keepdims=True) / 2 + pos.max(axis=1, keepdims=True) / 2


def search_tree(pos: Array) -> KDTree:
    """A k-d tree for neighbour searches, tuned for a quick build and few queries."""
    return KDTree(pos.T, balanced_tree=False, compact_nodes=False)


def depth_for(count: int, most: int) -> int:
    """How often ``count`` points must be halved to leave about ``most`` or fewer."""
    return max(0, math.ceil(math.log2(count / most)))


def compact_parts(pos: Array, halvings: int) -> list[Indices]:
    """Halve the points again and again across their longest side, and return the parts."""
    parts = [np.arange(pos.shape[1])]
    for _ in range(halvings):
        halves = []
        for part in parts:
            own, half = pos.take(part, axis=1), len(part) // 2
            order = np.argpartition(own[np.ptp(own, axis=1).argmax()], half)
            halves += [some for some in np.split(part[order], [half]) if len(some)]
        parts = halves
    return parts


def central_longitude(lon: Array) -> float:
    """The middle of the shortest arc that holds all these longitudes, in degrees.

    The meridian is the same whether longitudes run from -180 or from 0. Its number is
    chosen within 180 of the middle of the given numbers. Global data are centred on
    Greenwich.
    """
    ring = np.sort(unwrapped_longitudes(lon, 0))
    gaps = np.diff(ring, prepend=ring[-1] - 360)
    widest = int(np.argmax(gaps > gaps.max() - 1e-9))  # of equal gaps, the first
    centre = ring[widest] + (360 - gaps[widest]) / 2 if gaps[widest] > _LEAST_GAP else 0
    own = float(lon.min() / 2 + lon.max() / 2)
    centre = float(unwrapped_longitudes(np.array(centre), own))
    return own if abs(centre - own) < 1e-9 else centre


def unwrapped_longitudes(lon: Array, centre: float) -> Array:
    """The same meridians, numbered from ``centre`` - 180 to below ``centre`` + 180."""
    return lon - 360 * np.floor((lon - centre) / 360 + 0.5)


def unit_vectors(pos: Array) -> Array:
    """The points on the unit sphere with these longitudes and latitudes, in degrees."""
    lon, lat = np.radians(pos)
    return np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def nearest_distances(pos: Array, most: int | None = None) -> Array:
    """The distance from each distinct site to the nearest other one.

    With ``most``, only an even subsample of about that many sites is measured.
    """
    sites = pos[:, np.lexsort(pos)]
    sites = sites[:, np.append(True, np.diff(sites).any(axis=0))]
    some = sites.T[:: max(1, sites.shape[1] // most) if most else 1]
    return search_tree(sites).query(some, 2)[0][:, 1]


def spacing(pos: Array) -> float:
    """The median distance from a site to the nearest other one."""
    return float(np.median(nearest_distances(pos, _SPACING_SITES)))
