"""The area and the centroid of a polygon's part in each cell of a grid, exactly.

By Green's theorem, those are integrals along the boundary. With u and v from 0 to 1 in a
cell, the area is that of u dv, where u counts as 1 to the cell's right. The edges are cut
at the grid's lines, so that each piece lies in one cell. A cell without a piece is full or
empty, as the pieces to its right tell.
"""

from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, Indices, places_in_runs
from .polygons import polygons_in, shapely

_SLIVER = 1e-9  # of a polygon's largest part: smaller ones are rounding errors


class Coverage(NamedTuple):
    """An entry for each cell that a shape reaches, in the order of the shapes."""

    shapes: Indices
    cells: Indices  # a row of columns and one of rows
    shares: Array  # of the cell's area
    centroids: Array  # within the cell, from 0 to 1


def _edges(shapes: Any) -> tuple[Array, Array, Indices]:
    """The starts, ends and shapes of all edges. The inside is on their left."""
    parts, owners = polygons_in(shapes)
    rings, part = shapely().get_rings(parts, return_index=True)
    is_exterior = np.diff(part, prepend=-1) > 0
    rings = np.where(
        shapely().is_ccw(rings) == is_exterior, rings, shapely().reverse(rings)
    )
    points, ring = shapely().get_coordinates(rings, return_index=True)
    first = np.flatnonzero(np.diff(ring) == 0)
    return points[first].T, points[first + 1].T, owners[part[ring[first]]]


def _cut(start: Array, end: Array, axis: int) -> tuple[Array, Array, Indices]:
    """Cut edges where a coordinate is whole. Return the pieces, and each one's edge."""
    low, high = np.sort([start[axis], end[axis]], axis=0)
    edge, place = places_in_runs(
        np.maximum(np.ceil(high) - np.floor(low), 1).astype(np.intp)
    )
    start, end, lines = start[:, edge], end[:, edge], np.floor(low)[edge] + place
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = (np.array([lines, lines + 1]) - start[axis]) / (end - start)[axis]
    steps = np.where((low == high)[edge], [[0], [1]], np.sort(steps.clip(0, 1), axis=0))
    return start + steps[0] * (end - start), start + steps[1] * (end - start), edge


def coverage(shapes: Any, corners: Array, sides: Array) -> Coverage:
    """Each shape has its own grid: a column with its cell 0's low corner, and its sides."""
    start, end, owners = _edges(shapes)
    start, end = ((each - corners[:, owners]) / sides[:, owners] for each in (start, end))
    for axis in (0, 1):
        start, end, edge = _cut(start, end, axis)
        owners = owners[edge]
    cells = np.floor((start + end) / 2).astype(np.intp)
    (u, v), (du, dv) = (start + end) / 2 - cells, end - start
    # The integrals of 1, u and v: over the piece's own cell, and over one to its left
    own = dv * np.array([u, (u * u + du * du / 12) / 2, u * v + du * dv / 12])
    leftward = dv * np.array([np.ones_like(v), np.full_like(v, 0.5), v])
    keys = np.vstack([cells, owners])
    keys = keys[:, order := np.lexsort(keys)]
    firsts = np.flatnonzero(np.diff(keys, prepend=keys[:, :1] - 1).any(axis=0))
    own, leftward = (
        np.add.reduceat(each[:, order], firsts, axis=1) for each in (own, leftward)
    )
    # A row's integrals sum to 0, so those to the right are minus those up to here.
    from_right, keys = -np.cumsum(leftward, axis=1), keys[:, firsts]
    row_starts = np.flatnonzero(np.diff(keys[1:], prepend=keys[1:, :1] - 1).any(axis=0))
    rounding = (from_right + leftward)[:, row_starts]
    from_right -= np.repeat(rounding, np.diff(row_starts, append=len(firsts)), axis=1)
    sums = own + from_right
    before, place = places_in_runs(
        np.where(from_right[0, :-1] > 0.5, np.diff(keys[0]) - 1, 0)
    )
    full = keys[:, before] + np.outer([1, 0, 0], place + 1)
    keys = np.hstack([keys, full])
    sums = np.hstack([sums, np.outer([1, 0.5, 0.5], np.ones(len(place)))])
    largest = np.zeros(len(shapes))
    np.maximum.at(largest, keys[2], sums[0])
    kept = np.flatnonzero(sums[0] > _SLIVER * largest[keys[2]])
    kept = kept[np.argsort(keys[2, kept], kind="stable")]
    keys, sums = keys[:, kept], sums[:, kept]
    return Coverage(keys[2], keys[:2], sums[0], (sums[1:] / sums[0]).clip(0, 1))
