"""A grid as targets. Its nodes are made one window at a time, so it may be very large."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array, Indices
from .areas.polygons import Area
from .areas.solid import Solid
from .coordinates import without_gaps
from .grids import Grid, continuous_longitudes, lattice_of
from .layout import Layout
from .reporting import InputError
from .targets import Layers, Targets

TILE = 256  # cells a side of a tile in a file. No window cuts a tile.
WINDOW_SIDE = 4 * TILE  # a window has at most the square of this many nodes
_LIGHT = 8  # with more numbers than this for each node, windows are made smaller

Window = tuple[slice, ...]
"""A box of nodes, as a slice for each dimension of ``GridTargets.shape``."""


@dataclass(frozen=True)
class Chunk:
    """The results in a window. Each layer has its shape, after any dimension for draws."""

    window: Window
    layers: Layers


@dataclass(frozen=True)
class GridTargets:
    """The nodes of a grid, at each of the times."""

    layout: Layout  # of the grid, whose CRS may differ from the data's
    grid: Grid
    times: Array | None = None
    area: Area | None = None
    known: Array | None = None  # for a raster that is filled: its values, NaN in holes

    @property
    def axes(self) -> list[Array]:
        """x, y, z and time, as far as there are such."""
        return self.grid.axes + ([] if self.times is None else [self.times])

    @property
    def shape(self) -> tuple[int, ...]:
        """The lengths of the axes in reverse, so that east varies fastest."""
        return tuple(len(axis) for axis in reversed(self.axes))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def whole(self) -> Window:
        return tuple(slice(0, length) for length in self.shape)

    def windows(self, numbers_per_node: int = 0) -> Iterator[Window]:
        """Cover the grid with windows. Their tiles count from the north-west corner."""
        shrink = math.sqrt(max(numbers_per_node / _LIGHT, 1))
        side = max(int(WINDOW_SIDE / shrink) // TILE, 1) * TILE
        room, cuts = side**2, []
        for place, length in enumerate(reversed(self.shape)):
            most = side if place == 0 and len(self.shape) > 1 else room
            if place == 1 and most < length:
                most -= most % TILE
            spans = [(start, min(start + most, length)) for start in range(0, length, most)]
            if place < len(self.grid.axes[:2]) and (self.grid.steps[place] > 0) == place:
                spans = [(length - stop, length - start) for start, stop in spans]
            cuts.append([slice(*span) for span in spans])
            room //= min(most, length)
        return itertools.product(*reversed(cuts))

    def at(self, window: Window) -> Targets:
        """Return the nodes of a window, of which those outside the area get no result."""
        parts = [axis[cut] for axis, cut in zip(self.axes[::-1], window, strict=True)]
        nodes = np.reshape(np.meshgrid(*parts, indexing="ij")[::-1], (len(parts), -1))
        pos = nodes[: len(self.grid.axes)]
        wanted = np.ones(pos.shape[1], dtype=bool)
        if self.area:  # which is the same at all times, and at all levels unless a solid
            varying = parts[::-1][: 3 if isinstance(self.area, Solid) else 2]
            first = pos[:, : math.prod(map(len, varying))]
            wanted = np.resize(self.area.covers(first, self.layout.crs), len(wanted))
        return Targets(
            self.layout,
            pos,
            wanted,
            times=None if self.times is None else nodes[-1],
            known=None if self.known is None else self.known[window].ravel(),
        )


def lattice_of_rows(rows: Targets) -> tuple[GridTargets, Indices] | None:
    """Return any grid that a table's rows lie on, and each row's node, or -1 for none."""
    placed = without_gaps(rows.pos, rows.times)
    pos = rows.pos[:, placed]
    if rows.layout.geographic:
        pos[0] = continuous_longitudes(pos[0])
    distinct, place = np.unique(pos, axis=1, return_inverse=True)
    if lattice := lattice_of(distinct):
        nodes, times = np.full(rows.size, -1), None
        nodes[placed] = lattice[1][place.ravel()]
        if rows.times is not None:
            times, time = np.unique(rows.times[placed], return_inverse=True)
            nodes[placed] += time * lattice[0].size
        if len(np.unique(nodes[placed])) == placed.sum():
            return GridTargets(rows.layout, lattice[0], times), nodes
    return None


def regular_grid_of(
    targets: Targets | GridTargets,
) -> tuple[GridTargets, Indices | None] | None:
    """Return any evenly spaced grid that the targets lie on, and for rows, their nodes."""
    found = lattice_of_rows(targets) if isinstance(targets, Targets) else (targets, None)
    return found if found and found[0].grid.is_regular else None


def rows_on_grid(rows: Targets, path: Path) -> tuple[GridTargets, Indices]:
    """Like ``lattice_of_rows``, for the file ``path``, which needs a grid."""
    if found := lattice_of_rows(rows):
        return found
    raise InputError(
        f"{path}: this format is for a grid, but the targets are not the distinct nodes of "
        "one. Use .gpkg or .csv, or give `cell_size` in place of `at`."
    )


def chunk_of(window: Window, layers: Layers) -> Chunk:
    """Give flat results the shape of their window."""
    shape = [cut.stop - cut.start for cut in window]
    return Chunk(window, {k: v.reshape(*v.shape[:-1], *shape) for k, v in layers.items()})


class Mosaic:
    """Joins chunks into whole layers, keeping every so many nodes along each axis."""

    def __init__(self, targets: GridTargets, most_nodes: int | None = None) -> None:
        self._strides = [-(-length // (most_nodes or length)) for length in targets.shape]
        pairs = zip(targets.axes, self._strides[::-1], strict=True)
        self.axes = [axis[::stride] for axis, stride in pairs]
        self.layers: Layers = {}

    def add(self, chunk: Chunk) -> None:
        pairs = list(zip(chunk.window, self._strides, strict=True))
        taken: list[Any] = [
            slice(-cut.start % stride, None, stride) for cut, stride in pairs
        ]
        put: list[Any] = [
            slice(-(-cut.start // stride), -(-cut.stop // stride)) for cut, stride in pairs
        ]
        for name, layer in chunk.layers.items():
            if name not in self.layers:
                shape = *layer.shape[: -len(pairs)], *map(len, self.axes[::-1])
                self.layers[name] = np.full(shape, np.nan)
            self.layers[name][..., *put] = layer[..., *taken]


def joined(targets: GridTargets, chunks: Iterable[Chunk]) -> Layers:
    """Return the whole layers."""
    mosaic = Mosaic(targets)
    for chunk in chunks:
        mosaic.add(chunk)
    return mosaic.layers


def as_rows(targets: GridTargets, layers: Layers) -> tuple[Targets, Layers]:
    """Return whole layers as a table, which has no rows for the nodes outside the area."""
    nodes = targets.at(targets.whole)
    rows = np.flatnonzero(nodes.wanted) if targets.area else slice(None)
    flat = {
        name: layer.reshape(*layer.shape[: -len(targets.shape)], -1)[..., rows]
        for name, layer in layers.items()
    }
    times = None if nodes.times is None else nodes.times[rows]
    return Targets(nodes.layout, nodes.pos[:, rows], nodes.wanted[rows], times), flat
