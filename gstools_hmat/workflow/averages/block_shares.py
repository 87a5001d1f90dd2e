"""The share of a zone's blocks whose means exceed a limit, for grade-tonnage tables."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from ...arrays import Array, Indices
from ...errors import warn
from ...io.areas.coverage import coverage
from ...io.areas.polygons import shapely
from ...io.areas.reprojection import in_crs
from ...io.grid_targets import GridTargets, regular_grid_of
from ...io.reporting import InputError
from ...io.targets import Targets
from .blocks import BlockPredictor
from .zone_regions import Levels

_MOST_BLOCKS = 25_000_000  # of the grid; higher: more memory
_NOTICEABLE = 0.02  # the share of a zone without blocks that gets a warning


class BlockShares:
    """The blocks are at the nodes of a grid. Each counts by its cell's part in a zone."""

    def __init__(self, targets: Targets | GridTargets) -> None:
        self._rows = targets if isinstance(targets, Targets) else None
        if not (found := regular_grid_of(targets)):
            raise InputError(
                "For shares of blocks, the targets must be the nodes of a regular grid, "
                "with three or more along each axis. Give `cell_size` in their place."
            )
        self._grid, self._nodes = found
        if (count := self._grid.grid.size) > _MOST_BLOCKS:
            raise InputError(
                f"{count:,} blocks are beyond the limit of {_MOST_BLOCKS:,} for `zones`. "
                "Choose larger blocks or fewer zones."
            )

    def _columns(
        self, shapes: Any, crs: str | None
    ) -> tuple[Indices, Indices, Array, Array]:
        """For each part of a shape in a cell: the shape, the cell, its centre and its area.

        Cells count from the south-west corner, and may lie beyond the grid.
        """
        grid, layout = self._grid.grid, self._grid.layout
        corner, steps = grid.edges[:2, :1], np.abs(grid.steps)[:2, None]
        shapes = in_crs(
            shapes, crs, layout.crs, corner[0, 0] if layout.in_degrees else None
        )
        if shapely().is_missing(shapes).any():
            raise InputError("A zone reaches beyond the projection of the blocks.")
        zones, cells, areas, _ = coverage(
            shapes, corner.repeat(len(shapes), axis=1), steps.repeat(len(shapes), axis=1)
        )
        centres = corner + (cells + 0.5) * steps
        if layout.in_degrees:
            # A cell ends at a pole.
            ends = (centres[1] + steps[1] * [[-0.5], [0.5]]).clip(-90, 90)
            areas = areas * np.cos(np.radians(ends.mean(axis=0)))
        return zones, cells, centres, areas

    def _nodes_of(self, cells: Indices) -> Indices:
        """The grid's numbers of such cells, or -1 beyond it."""
        grid = self._grid.grid
        counts = np.array([[len(axis)] for axis in grid.axes])
        inside = np.all((cells >= 0) & (cells < counts), axis=0)
        cells = np.where(np.array(grid.steps)[:, None] > 0, cells, counts - 1 - cells)
        nodes = np.ravel_multi_index(tuple(cells[::-1]), tuple(counts[::-1, 0]), "clip")
        return np.where(inside, nodes, -1)

    def _weights(
        self, shapes: Any, crs: str | None, levels: Levels | None
    ) -> tuple[Any, Array]:
        """A row for each shape and a column for each cell, and each shape's whole size."""
        grid = self._grid.grid
        zones, cells, centres, sizes = self._columns(shapes, crs)
        whole = np.bincount(zones, sizes, len(shapes))
        if levels:
            heights = levels.at(centres, self._grid.layout.crs)
            low, high = (heights - grid.edges[2, 0]) / abs(grid.steps[2])  # in layers
            whole = np.bincount(zones, sizes * (high - low).clip(0), len(shapes))
            floors = np.arange(len(grid.axes[2]))
            filled = np.minimum(high[:, None], floors + 1) - np.maximum(
                low[:, None], floors
            )
            column, layer = np.nonzero(filled > 0)
            zones, sizes = zones[column], sizes[column] * filled[column, layer]
            cells = np.vstack([cells[:, column], layer])
        inside = (nodes := self._nodes_of(cells)) >= 0
        entries = sizes[inside], (zones[inside], nodes[inside])
        return csc_array(entries, (len(shapes), grid.size)), whole.astype(float)

    def _targets(self, time: float | None) -> tuple[Targets, Indices]:
        """Those of one time, and their cells."""
        if self._rows is None or self._nodes is None:
            own = replace(self._grid, area=None)
            own = own if time is None else replace(own, times=np.array([time]))
            return own.at(own.whole), np.arange(own.size)
        wanted = self._nodes >= 0
        if time is not None:
            wanted &= self._rows.times == time
        return replace(self._rows, wanted=wanted), self._nodes % self._grid.grid.size

    def draws(
        self,
        predictor: BlockPredictor,
        limits: tuple[float, ...],
        time: float | None,
        crs: str | None,
        levels: Levels | None,
        shapes: Any,
    ) -> Array:
        """For each limit, draws of the shapes' shares above it, and of share times mean."""
        targets, cells = self._targets(time)
        weights, whole = self._weights(shapes, crs, levels)
        targets = replace(
            targets, wanted=targets.wanted & (np.diff(weights.indptr)[cells] > 0)
        )
        sums, counted = np.zeros((2 * len(limits), len(shapes), 1)), np.zeros(len(shapes))
        for some, draws in predictor.draws_in_pieces(targets):
            own = weights[:, cells[some]].tocsr()
            if sums.shape[2] < draws.shape[1]:
                sums = np.repeat(sums, draws.shape[1], axis=2)
            counted += own.sum(axis=1)
            own = own[zones := np.flatnonzero(np.diff(own.indptr))]
            for k, limit in enumerate(limits):
                sums[2 * k, zones] += own @ (draws > limit).astype(float)
                sums[2 * k + 1, zones] += own @ np.where(draws > limit, draws, 0)
        lacking = np.max(1 - counted[whole > 0] / whole[whole > 0], initial=0)
        if lacking > _NOTICEABLE:
            warn(
                f"Up to {lacking:.0%} of a zone has no blocks, as it lies beyond the "
                "targets or lacks a covariate. The shares are those of the rest."
            )
        return sums / np.where(counted > 0, counted, np.nan)[:, None]
