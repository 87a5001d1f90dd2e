"""The share of a zone's blocks whose means exceed a limit, for grade-tonnage tables."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from ...arrays import Array, Indices
from ...errors import warn
from ...io.areas.coverage import coverage
from ...io.areas.polygons import in_crs
from ...io.grid_targets import GridTargets, lattice_of_rows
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
        found = (
            lattice_of_rows(targets) if isinstance(targets, Targets) else (targets, None)
        )
        if not (found and found[0].grid.is_regular):
            raise InputError(
                "For shares of blocks, the targets must be the nodes of a regular grid. "
                "Give `cell_size` in their place."
            )
        self._grid = found[0]
        self._nodes: Indices | None = found[1]
        if (count := self._grid.grid.size) > _MOST_BLOCKS:
            raise InputError(
                f"{count:,} blocks are beyond the limit of {_MOST_BLOCKS:,} for `zones`. "
                "Choose larger blocks or fewer zones."
            )

    def _weights(
        self, shapes: Any, crs: str | None, levels: Levels | None
    ) -> tuple[Any, Array]:
        """A row for each shape and a column for each cell, and each shape's whole size."""
        grid, layout = self._grid.grid, self._grid.layout
        shapes = in_crs(shapes, crs, layout.crs, float(grid.edges[0].mean()))
        steps, ones = np.abs(grid.steps), np.ones(len(shapes))
        zones, cells, weights, _ = coverage(
            shapes, np.outer(grid.edges[:2, 0], ones), np.outer(steps[:2], ones)
        )
        centres = grid.edges[:2, :1] + (cells + 0.5) * steps[:2, None]
        if layout.in_degrees:
            weights = weights * np.cos(np.radians(centres[1])).clip(0)
            cells[0] = (centres[0] - grid.edges[0, 0]) % 360 // steps[0]
        whole = np.bincount(zones, weights, len(shapes))
        if levels:
            ends = (levels.at(centres, layout.crs) - grid.edges[2, 0]) / steps[2]
            whole = np.bincount(
                zones, weights * np.diff(ends, axis=0)[0].clip(0), len(shapes)
            )
            filled = np.diff(
                ends[:, :, None].clip(layers := np.arange(len(grid.axes[2])), layers + 1),
                axis=0,
            )[0]
            column, layer = np.nonzero(filled > 0)
            zones, weights = zones[column], weights[column] * filled[column, layer]
            cells = np.vstack([cells[:, column], layer])
        shape = np.array([*map(len, grid.axes)])[:, None]
        inside = np.all((cells >= 0) & (cells < shape), axis=0)
        cells = np.where(np.array(grid.steps)[:, None] > 0, cells, shape - 1 - cells)
        nodes = np.ravel_multi_index(tuple(cells[::-1, inside]), tuple(shape[::-1, 0]))
        entries = weights[inside], (zones[inside], nodes)
        return csc_array(entries, (len(shapes), grid.size)), whole.astype(float)

    def _targets(self, time: float | None) -> tuple[Targets, Indices]:
        """Those of one time, and their cells."""
        if self._rows is None or self._nodes is None:
            own = replace(self._grid, area=None, known=None)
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
        (targets, cells), (weights, whole) = (
            self._targets(time),
            self._weights(shapes, crs, levels),
        )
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
        if (
            lacking := np.max(1 - counted / whole, initial=0, where=whole > 0)
        ) > _NOTICEABLE:
            warn(
                f"Up to {lacking:.0%} of a zone has no blocks, as it lies beyond the "
                "targets or lacks a covariate. The shares are those of the rest."
            )
        return sums / np.where(counted > 0, counted, np.nan)[:, None]
