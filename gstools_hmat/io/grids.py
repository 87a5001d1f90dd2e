"""Regular grids: by their number of nodes or by their cells, also across the date line."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Indices
from ..geometry import central_longitude, unwrapped_longitudes
from .reporting import InputError, note

MOST_NODES = 1_000_000  # along one axis
_SLACK = 1e-6  # an end beyond a cell's border by this share of the cell is on the border
_DEFAULT_CELLS = 200  # along the longest side, at least, if the user chooses no grid
# Points count as a grid if each is this near to a node, as a share of a cell.
_ON_NODE = 0.01  # higher: more rounded or scattered points count
# They must also fill this share of its nodes.
_LEAST_FILLED = 0.02  # higher: fewer sparse grids count


@dataclass(frozen=True)
class Grid:
    """Nodes along x, y and z. Each is the centre of a cell.

    Only the grid of a NetCDF raster may have unequal steps. ``steps`` are then their means.
    """

    axes: list[Array]
    steps: tuple[float, ...]  # negative where an axis descends, as a raster's y does

    @classmethod
    def of_cells(
        cls, corner: Sequence[float], steps: Sequence[float], shape: Sequence[int]
    ) -> "Grid":
        """The grid whose first cell has its outer corner there."""
        _check_nodes(shape)
        sides = zip(corner, steps, shape, strict=True)
        return cls([a + (np.arange(n) + 0.5) * step for a, step, n in sides], tuple(steps))

    @property
    def size(self) -> int:
        return math.prod(map(len, self.axes))

    @property
    def is_regular(self) -> bool:
        return all(map(has_equal_steps, self.axes))

    @property
    def edges(self) -> Array:
        """For each axis, the lower and the upper outer edge of the cells."""
        ends = np.sort([axis[[0, -1]] for axis in self.axes])
        return ends + np.outer(np.abs(self.steps), [-0.5, 0.5])

    def between_poles(self) -> "Grid":
        """Drop the rows of a grid in degrees whose centres lie beyond a pole."""
        lon, lat, *others = self.axes
        return Grid([lon, lat[np.abs(lat) <= 90], *others], self.steps)

    def matches(self, other: "Grid") -> bool:
        """Whether the other grid has the same nodes in the same order."""
        return self.steps == other.steps and all(map(np.array_equal, self.axes, other.axes))


def has_equal_steps(axis: Array) -> bool:
    """Whether the nodes are evenly spaced, but for rounding, as to float32."""
    if len(axis) < 3:
        return True
    even, step = np.linspace(axis[0], axis[-1], len(axis), retstep=True)
    is_single = np.array_equal(axis, axis.astype(np.float32))
    rounding = min(is_single * np.spacing(np.float32(np.abs(axis).max())), abs(step) / 2)
    return bool(np.abs(axis - even).max() <= _ON_NODE * abs(step) + rounding)


def _check_nodes(shape: Sequence[float]) -> None:
    if max(shape) > MOST_NODES:
        raise InputError(
            f"The grid would have {max(shape):,.0f} nodes along one axis, beyond the limit "
            f"of {MOST_NODES:,}. Choose larger cells or a smaller area."
        )


def continuous_longitudes(lon: Array) -> Array:
    """Renumber longitudes so that they do not jump: 179 and -179 become 179 and 181."""
    joined = unwrapped_longitudes(lon, central_longitude(lon))
    # Data that renumbering narrows by under 90 degrees, such as global data, stay as given.
    if np.ptp(joined) > np.ptp(lon) - 90:
        return lon
    return joined + 360 * (int(joined.min() < -180) - int(joined.max() > 360))


def _eastward(west: float, east: float, lon: Array) -> tuple[float, float]:
    """Turn bounds that decrease, such as 176 -176 or 350 10, into 176 184 or -10 10."""
    width = (east - west) % 360
    if width > 180 and np.any((lon - west) % 360 > width):
        raise InputError(
            f"`bounds` goes east from {west:g} to {east:g}, which is more than 180 degrees "
            f"and misses data. Swap the two, or if that is meant, give {west:g} "
            f"{west + width:g}."
        )
    ends = (west, west + width) if west + width <= 360 else (east - width, east)
    note(f"The grid's longitudes run east from {ends[0]:g} to {ends[1]:g}.")
    return ends


def extent(bounds: Sequence[float] | None, pos: Array, geographic: bool) -> Array:
    """Return both ends of each axis: those in ``bounds``, or else those of the points."""
    if bounds and len(bounds) != 2 * len(pos):
        raise InputError(
            f"The data have {len(pos)} coordinates, so `bounds` needs {2 * len(pos)} "
            "numbers."
        )
    if geographic:
        pos = np.array([continuous_longitudes(pos[0]), pos[1]])
    ends = np.c_[pos.min(axis=1), pos.max(axis=1)]
    if bounds:
        ends = np.array(bounds, dtype=float).reshape(-1, 2)
    if geographic and np.isfinite(ends).all() and ends[0, 0] > ends[0, 1]:
        ends[0] = _eastward(ends[0, 0], ends[0, 1], pos[0])
    if np.any(ends[:, 0] > ends[:, 1]):
        raise InputError("The grid has no extent, as `bounds` takes each lower end first.")
    if not (np.isfinite(ends).all() and np.all(ends[:, 0] < ends[:, 1])):
        raise InputError("The grid has no extent. Give `bounds` XMIN XMAX YMIN YMAX.")
    if geographic and np.abs(ends[1]).max() > 90:
        raise InputError("`bounds` takes longitudes, and then latitudes within 90 degrees.")
    return ends


def grid_of_nodes(shape: Sequence[int], ends: Array) -> Grid:
    """Return so many nodes along each axis, the first and the last on its ends."""
    if len(shape) != len(ends):
        raise InputError(
            f"The data have {len(ends)} coordinates, so `grid` needs {len(ends)} sizes."
        )
    _check_nodes(shape)
    axes = [np.linspace(a, b, count) for (a, b), count in zip(ends, shape, strict=True)]
    return Grid(axes, tuple(np.ptp(axis) / (len(axis) - 1) for axis in axes))


def grid_of_cells(sizes: Sequence[float], ends: Array, snap: bool, unit: str) -> Grid:
    """Return cells that cover the extent, from its lower ends.

    With ``snap``, their borders lie on multiples of their size, so that maps of different
    extents line up.
    """
    if len(sizes) not in (1, len(ends)):
        raise InputError(
            f"The data have {len(ends)} coordinates, so `cell_size` takes one number or "
            f"{len(ends)}."
        )
    steps = np.resize(np.array(sizes, dtype=float), len(ends))
    spans = np.ptp(ends, axis=1)
    if np.all(steps >= spans):
        raise InputError(
            f"`cell_size` is {steps[0]:g}, but the whole map spans {spans[0]:g}. It has "
            f"the unit of the coordinates{f' ({unit})' if unit else ''}."
            + " For cells in metres, give a projection as `crs`."
            * (unit == "degree")
        )
    corner = np.floor(ends[:, 0] / steps + _SLACK) * steps if snap else ends[:, 0]
    shape = np.maximum(np.ceil((ends[:, 1] - corner) / steps - _SLACK), 1)
    _check_nodes(shape.tolist())
    return Grid.of_cells(corner.tolist(), steps.tolist(), shape.astype(int).tolist())


def round_cell_size(ends: Array) -> list[float]:
    """Sizes like 2, 5 or 10, for some hundred cells across and ten or more upward."""
    spans = np.ptp(ends, axis=1)
    wanted = [spans[:2].max() / _DEFAULT_CELLS] * len(spans[:2])
    wanted += [span / 10 for span in spans[2:]]
    powers = 10 ** np.floor(np.log10(wanted))
    return [
        float(
            max(digit for digit in (1, 2, 5) if digit == 1 or digit * power <= size) * power
        )
        for size, power in zip(wanted, powers, strict=True)
    ]


def lattice_of(pos: Array) -> tuple[Grid, Indices] | None:
    """If the points are distinct nodes of a grid, return it and each point's node.

    Nodes are numbered with east varying fastest.
    """
    axes, places = [], []
    for values in pos:
        gaps = np.diff(np.unique(values))
        gaps = gaps[gaps > _ON_NODE * gaps.max(initial=0) / len(values) ** 0.5]
        if len(gaps) < 2:
            return None
        # Each gap is counted by itself, so that rounded coordinates add up to no error.
        count = np.round(gaps / np.median(gaps[gaps < 1.5 * gaps.min()])).sum()
        place = (values - values.min()) / np.ptp(values) * count
        if count >= MOST_NODES or np.abs(place - place.round()).max() > _ON_NODE:
            return None
        axes.append(int(count) + 1)
        places.append(place.round().astype(np.intp))
    if pos.shape[1] < _LEAST_FILLED * math.prod(axes):
        return None
    nodes = np.ravel_multi_index(places[::-1], axes[::-1])
    if len(np.unique(nodes)) < len(nodes):
        return None
    return grid_of_nodes(axes, np.c_[pos.min(axis=1), pos.max(axis=1)]), nodes
