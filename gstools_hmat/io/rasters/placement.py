"""Where the cells of a raster lie: by a transform, along two axes, or each by itself."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ...arrays import Array, Indices
from ...geometry import search_tree, unit_vectors, unwrapped_longitudes
from ..grids import Grid

_POINTS_ON_SIDE = 100  # enough to follow a side that reprojection bends
_ON_BORDER = 1e-6  # a point this near to the border of two cells, in cells, is on it
# A point this far outside an axis, in cells, is on its end. Coordinates in single
# precision would otherwise leave a sliver between the two ends of a global grid.
_ON_END = 1e-3
# A point belongs to a curvilinear grid up to this many cells beyond the outermost centres.
# It exceeds a half, because the size of those cells is known from one side only.
_OUTER_REACH = 0.6


class Placement(Protocol):
    """The cells of a raster, in its own CRS."""

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of columns and of rows."""

    @property
    def grid(self) -> Grid | None:
        """The centres as two axes, or None if the rows do not run along the first."""

    def cells(self, pos: Array) -> Indices:
        """The column and the row that hold each point; both -1 if there is no such cell."""

    def centres(self, columns: Indices, rows: Indices) -> Array:
        """The coordinates of these cells."""

    def outline(self) -> Array:
        """Closely spaced points along the outer edge."""


def _around_unit_square() -> Array:
    along = np.linspace(0, 4, 4 * _POINTS_ON_SIDE + 1)
    corners = [0, 1, 1, 0, 0], [0, 0, 1, 1, 0]
    return np.array([np.interp(along, range(5), each) for each in corners])


@dataclass(frozen=True)
class Affine:
    """Equal cells, which may be rotated: position = matrix (column, row) + corner."""

    matrix: Array
    corner: Array  # the outer corner of the first cell, as a column
    shape: tuple[int, int]
    in_degrees: bool

    @property
    def grid(self) -> Grid | None:
        if self.matrix[0, 1] or self.matrix[1, 0]:
            return None
        steps = self.matrix.diagonal().tolist()
        return Grid.of_cells(self.corner[:, 0].tolist(), steps, self.shape)

    def cells(self, pos: Array) -> Indices:
        size = np.c_[list(self.shape)]
        if self.in_degrees:
            middle = (self.matrix @ size / 2 + self.corner)[0, 0]
            pos = np.array([unwrapped_longitudes(pos[0], middle), pos[1]])
        places = np.linalg.inv(self.matrix) @ (pos - self.corner)
        inside = np.all((places >= -_ON_BORDER) & (places <= size + _ON_BORDER), axis=0)
        # A point on the border between two cells belongs to the later, despite rounding.
        return np.where(inside, np.clip(places + _ON_BORDER, 0, size - 1), -1).astype(
            np.intp
        )

    def centres(self, columns: Indices, rows: Indices) -> Array:
        return self.matrix @ (np.array([columns, rows]) + 0.5) + self.corner

    def outline(self) -> Array:
        return self.matrix @ (np.c_[list(self.shape)] * _around_unit_square()) + self.corner


@dataclass(frozen=True)
class Axis:
    """Cells in a line. They ascend or descend, may differ in size, and may leave gaps."""

    centres: Array
    lower: Array
    upper: Array

    @property
    def step(self) -> float:
        """The mean distance from one centre to the next, with its sign."""
        if len(self.centres) == 1:
            return float(self.upper[0] - self.lower[0])
        return float(self.centres[-1] - self.centres[0]) / (len(self.centres) - 1)

    @cached_property
    def borders(self) -> Array:
        """The start of the first cell, the places between the cells, and the last's end."""
        starts, ends = (self.lower, self.upper)[:: 1 if self.step > 0 else -1]
        return np.r_[starts[0], (ends[:-1] + starts[1:]) / 2, ends[-1]]

    @property
    def gaps(self) -> Array:
        """Both ends of each stretch between two cells that belongs to neither."""
        ends = np.c_[np.sort(self.upper)[:-1], np.sort(self.lower)[1:]]
        return ends[ends[:, 1] - ends[:, 0] > 2 * _ON_END * abs(self.step)]

    def find(self, values: Array, tie: int) -> Indices:
        """The cell of each value, or -1. The sign of ``tie`` decides on a border."""
        order = np.arange(len(self.centres))[:: 1 if self.step > 0 else -1]
        lower, upper = self.lower[order], self.upper[order]
        borders = np.sort(self.borders[1:-1])
        found = np.searchsorted(borders, values + tie * _ON_BORDER * abs(self.step))
        slack = _ON_END * (upper - lower)
        inside = (values >= (lower - slack)[found]) & (values <= (upper + slack)[found])
        return np.where(inside, order[found], -1)


@dataclass(frozen=True)
class Rectilinear:
    """Cells with a coordinate for each column and one for each row."""

    east: Axis
    north: Axis
    in_degrees: bool

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.east.centres), len(self.north.centres)

    @property
    def grid(self) -> Grid:
        axes = self.east, self.north
        return Grid([axis.centres for axis in axes], tuple(axis.step for axis in axes))

    @property
    def _ends(self) -> Array:
        return np.array([[a.lower.min(), a.upper.max()] for a in (self.east, self.north)])

    def cells(self, pos: Array) -> Indices:
        east, north = pos
        if self.in_degrees:
            east = unwrapped_longitudes(east, self._ends[0].mean())
        # A point on a border belongs to the east and the south, as in a north-up GeoTIFF.
        found = np.array([self.east.find(east, 1), self.north.find(north, -1)])
        return np.where((found >= 0).all(axis=0), found, -1)

    def centres(self, columns: Indices, rows: Indices) -> Array:
        return np.array([self.east.centres[columns], self.north.centres[rows]])

    def outline(self) -> Array:
        return self._ends[:, :1] + np.diff(self._ends) * _around_unit_square()


@dataclass(frozen=True)
class Curvilinear:
    """Cells that each have their own centre, as in ocean models and satellite swaths."""

    pos: Array  # of shape (2, rows, columns), with NaN for a cell that has no place
    in_degrees: bool
    grid = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.pos.shape[2], self.pos.shape[1]

    def _cartesian(self, pos: Array) -> Array:
        return unit_vectors(pos) if self.in_degrees else pos

    @cached_property
    def _search(self) -> tuple[Indices, Any]:
        """The numbers of the cells that have a place, and a tree of their centres."""
        placed = np.flatnonzero(~np.isnan(self.pos).any(axis=0))
        return placed, search_tree(self._cartesian(self.pos.reshape(2, -1)[:, placed]))

    def _side(self, cells: Indices, move: Indices) -> Array:
        """The vector across each cell, to the next column or row as ``move`` says."""
        last = np.c_[list(self.shape)] - 1
        behind, own, ahead = (
            self._cartesian(self.centres(*np.clip(cells + k * move, 0, last)))
            for k in (-1, 0, 1)
        )
        sides = np.nan_to_num([ahead - own, own - behind])
        return sides.sum(axis=0) / np.maximum(sides.any(axis=1).sum(axis=0), 1)

    def cells(self, pos: Array) -> Indices:
        """Take the nearest centre, unless the point lies beyond that cell."""
        found, known = np.full(pos.shape, -1), np.flatnonzero(~np.isnan(pos).any(axis=0))
        (placed, tree), points = self._search, self._cartesian(pos[:, known])
        cells = np.array(np.divmod(placed[tree.query(points.T)[1]], self.shape[0])[::-1])
        offset = points - self._cartesian(self.centres(*cells))
        u, v = (self._side(cells, move[:, None]) for move in np.eye(2, dtype=np.intp))
        # Solve offset = a u + b v by least squares, for the offset (a, b) in cells.
        uu, uv, vv, ou, ov = (
            np.einsum("ij,ij->j", *pair)
            for pair in ((u, u), (u, v), (v, v), (offset, u), (offset, v))
        )
        with np.errstate(divide="ignore", invalid="ignore"):  # a cell without neighbours
            moves = np.array([ou * vv - ov * uv, ov * uu - ou * uv]) / (uu * vv - uv**2)
        half = (np.c_[list(self.shape)] - 1) / 2
        inside = np.all(np.abs(cells + moves - half) <= half + _OUTER_REACH, axis=0)
        # This leaves out holes in the grid, and the far side of the sphere.
        inside &= np.square(offset).sum(axis=0) <= uu + vv
        found[:, known[inside]] = cells[:, inside]
        return found

    def centres(self, columns: Indices, rows: Indices) -> Array:
        return self.pos[:, rows, columns]

    def outline(self) -> Array:
        """The first and the last centre of each row and of each column."""
        placed, ends = ~np.isnan(self.pos.sum(axis=0)), []
        for axis, step in ((0, 1), (0, -1), (1, 1), (1, -1)):
            lines = placed if axis else placed.T
            along = np.arange(lines.shape[1])[::step][lines[:, ::step].argmax(axis=1)]
            across = np.arange(len(lines))
            ends.append(self.centres(*((along, across) if axis else (across, along))))
        points = np.hstack(ends)
        return points[:, ~np.isnan(points).any(axis=0)]
