"""Zones as regions to average over: polygons, or in 3-D the prisms above and below them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import gstools as gs
import numpy as np

from ...arrays import Array, Indices, places_in_runs
from ...geometry import unit_vectors
from ...io.areas.coverage import Coverage, coverage
from ...io.areas.polygons import shapely
from ...io.areas.solid import Solid
from ...io.crs import are_same, reproject
from ...io.reporting import InputError
from ...kriging.averages.regions import Rule
from ...supports import Supports
from .space import Space

# Zones get at least the first number of nodes, and up to the second while all together
# have no more than the third. Higher: smaller errors, slower (averages.py zones).
_FEWEST_NODES, _AMPLE_NODES, _FREE_NODES = 16, 4096, 1 << 17
_FEWEST_LAYERS = 4  # of nodes in a prism; higher: slower
# The two-point Gauss rule has its nodes this far beyond the middles of two cells.
_GAUSS_SHIFT = 3**-0.5 - 0.5
_STEP = 1e-7  # of the largest coordinate, for the derivatives of a projection
_FINER = 8  # than its nodes, along each axis, a solid's volume is found; higher: slower


@dataclass(frozen=True)
class Levels:
    """The heights between which prisms stand, and any solid that cuts them further."""

    low: float
    high: float
    solid: Solid | None

    def at(self, pos: Array, crs: str | None) -> Array:
        ends = np.repeat([[self.low], [self.high]], pos.shape[1], axis=1)
        return self.solid.levels_at(pos, crs).clip(*ends) if self.solid else ends


def _node_places(covered: Coverage) -> Array:
    """In units of cells. Four full cells get a Gauss rule, which is exact for cubics."""
    squares = np.vstack([covered.cells // 2, covered.shapes])
    squares = np.ravel_multi_index(tuple(squares + 1), squares.max(axis=1) + 2)
    square = np.unique(squares, return_inverse=True)[1]
    is_full = np.bincount(square, covered.shares)[square] > 4 - 1e-9
    shifts = is_full * _GAUSS_SHIFT * (2 * (covered.cells % 2) - 1)
    return covered.cells + covered.centroids + shifts


@dataclass(frozen=True)
class ZoneRegions:
    """``Regions`` for shapes that are not empty, at a ``time`` if the model has times."""

    space: Space
    shapes: Any
    levels: Levels | None
    time: float | None = None

    @cached_property
    def coarsest(self) -> Array:
        count = np.clip(_FREE_NODES / len(self.shapes), _FEWEST_NODES, _AMPLE_NODES)
        layers = max(2 * int(count ** (1 / 3) / 2), _FEWEST_LAYERS) if self.levels else 1
        count = max(count / layers, _FEWEST_NODES)
        # A long and thin zone would have far more cells than its area suggests.
        side = np.maximum(
            np.sqrt(shapely().area(self.shapes) / count),
            shapely().length(self.shapes) / count,
        )
        others = [(self.levels.high - self.levels.low) / layers] if self.levels else []
        others += [] if self.time is None else [0.0]
        return np.vstack([side, side, np.outer(others, np.ones(len(side)))])

    def take(self, some: Indices) -> "ZoneRegions":
        return replace(self, shapes=self.shapes[some])

    def _true_areas(self, pos: Array, sides: Array) -> Array:
        """Those of cells at these places, in the data's plane or in km^2 on the sphere."""
        own, data = self.space.layout, self.space.survey.data.layout
        if not data.in_degrees and (not own.crs or are_same(own.crs, data.crs)):
            return sides.prod(axis=0)
        slopes, step = [], _STEP * np.abs(pos).max(initial=1)
        for move in step / 2 * np.eye(2)[:, :, None]:
            ends = [reproject(pos + sign * move, own.crs, data.crs) for sign in (1, -1)]
            if data.in_degrees:
                ends = [gs.KM_SCALE * unit_vectors(end) for end in ends]
            slopes.append(np.pad(ends[0] - ends[1], [(0, 3 - len(ends[0])), (0, 0)]) / step)
        areas = np.linalg.norm(np.cross(slopes[0], slopes[1], axis=0), axis=0)
        if np.isnan(areas).any():
            raise InputError("A zone reaches beyond the data's projection.")
        return areas * sides.prod(axis=0)

    def nodes(
        self, some: Indices, sides: Array, through: Array | None = None
    ) -> tuple[Array, Array, Indices]:
        """Return nodes, the area or volume of each, and its zone's place among ``some``.

        The borders of the nodes' cells pass ``through`` a point, if one is given.
        """
        corners = shapely().bounds(self.shapes[some]).T[:2]
        if through is not None:
            corners -= (corners - through) % sides[:2]
        covered = coverage(self.shapes[some], corners, sides[:2])
        zones, own = covered.shapes, sides[:, covered.shapes]
        pos = corners[:, zones] + own[:2] * _node_places(covered)
        sizes = covered.shares * self._true_areas(pos, own[:2])
        if self.levels:
            low, high = self.levels.at(pos, self.space.layout.crs)
            heights = np.maximum(high - low, 0)
            counts = 2 * np.ceil(heights / own[2] / 2 - 1e-9).astype(np.intp)
            column, layer = places_in_runs(counts)
            steps = heights[column] / counts[column]
            places = layer + 0.5 + _GAUSS_SHIFT * (2 * (layer % 2) - 1)
            pos = np.vstack([pos[:, column], low[column] + places * steps])
            sizes, zones = sizes[column] * steps, zones[column]
        if self.time is not None:
            pos = np.vstack([pos, np.full(len(zones), self.time)])
        return pos, sizes, zones

    def sizes(self) -> Array:
        """The true areas or volumes."""
        sides = self.coarsest.copy()
        if self.levels and self.levels.solid:
            sides[:2] /= _FINER
            sides[2] = self.levels.high - self.levels.low
        _, sizes, zones = self.nodes(np.arange(len(self.shapes)), sides)
        return np.bincount(zones, sizes, len(self.shapes)).astype(float)

    def rule(self, some: Indices, sides: Array, through: Array | None = None) -> Rule:
        pos, sizes, zones = self.nodes(some, sides, through)
        counts = np.bincount(zones, minlength=len(some))
        return Rule(Supports.normalised(pos, sizes, counts), some[zones], sides)
