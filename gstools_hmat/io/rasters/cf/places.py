"""Finds where the cells of a variable lie, from its coordinates and its grid mapping."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....arrays import Array, Indices
from ....errors import warn
from ...crs import WGS84, are_degrees, is_degrees, is_lon_lat, is_rotated, parsed, reproject
from ...reporting import InputError, quoted
from ...tables.sheet import Dialect
from ..placement import Affine, Axis, Curvilinear, Placement, Rectilinear
from ..raster import MOST_CELLS
from .axes import axis_of, degrees_in_unit, lengths_in_unit, metres_in_unit, role
from .grid_mapping import crs_of_mapping, mapping_of
from .variables import Contents, Variable

Pair = tuple[Variable, Variable]  # of coordinates, east before north
_TRUE, _ROTATED, _PLANE = ("lon", "lat"), ("rlon", "rlat"), ("x", "y")


@dataclass(frozen=True)
class Places:
    """The cells of a variable."""

    placement: Placement
    crs: str | None
    dims: tuple[str, str]  # along which the columns and the rows are counted
    orders: tuple[Indices, Indices]  # the index in the file of each column and each row


def _pairs(contents: Contents, variable: Variable) -> dict[tuple[str, str], Pair]:
    """The coordinates of each kind that span two of the variable's dimensions."""
    usable = [
        each
        for each in contents.near(variable)
        if role(each)
        and 0 < len(each.dims) <= 3
        and each.sizes.items() <= variable.sizes.items()
        and math.prod(each.shape[-2:]) <= MOST_CELLS
    ]
    listed = variable.text("coordinates").split()
    usable.sort(key=lambda each: (each.dims != (each.leaf,), each.leaf not in listed))
    roles = [role(each) for each in usable]
    found = {}
    for kind in (_ROTATED, _PLANE, _TRUE):
        easts, norths = (
            [v for v, r in zip(usable, roles, strict=True) if r == k] for k in kind
        )
        for pair in ((east, north) for east in easts for north in norths):
            if len(_spanned(pair)) == 2 and kind not in found:
                found[kind] = pair
    return found


def _spanned(pair: Pair) -> list[str]:
    """The dimensions of two coordinates, that of the columns first."""
    east, north = pair
    if len(east.dims) == len(north.dims) == 1:
        return list(dict.fromkeys([*east.dims, *north.dims]))
    return list(dict.fromkeys([*east.dims[:-3:-1], *north.dims[:-3:-1]]))


def _without_time(contents: Contents, coordinate: Variable) -> Variable:
    """WRF repeats the coordinates of its cells for each time."""
    if len(coordinate.dims) < 3:
        return coordinate
    first = coordinate.numbers(0)
    if not np.array_equal(first, coordinate.numbers(-1), equal_nan=True):
        raise InputError(
            f"{contents.path}: {quoted(coordinate.name)} changes along "
            f"{quoted(coordinate.dims[0])}. Save one layer as a file of its own."
        )
    return coordinate.holding(coordinate.dims[1:], first)


def has_places(contents: Contents, variable: Variable) -> bool:
    """Whether a variable is a raster."""
    if not variable.is_numeric or len(variable.dims) < 2 or 0 in variable.shape:
        return False
    return bool(_pairs(contents, variable)) or _transform(contents, variable) is not None


def _transform(contents: Contents, variable: Variable) -> Array | None:
    """GDAL's transform, whose rows give x and y from 1, the column and the row."""
    try:
        text = mapping_of(contents, variable)["GeoTransform"]
        return np.array(text.split() if isinstance(text, str) else text, float).reshape(
            2, 3
        )
    except (KeyError, ValueError):
        return None


def _by_transform(contents: Contents, variable: Variable, crs: str | None) -> Places:
    move, (height, width) = _transform(contents, variable), variable.shape[-2:]
    assert move is not None
    warn(
        f"{contents.path}: it has no coordinate variables, so its cells are placed by the "
        "attribute GeoTransform. That is wrong if the raster was cropped or flipped since."
    )
    placement = Affine(move[:, 1:], move[:, :1], (width, height), is_degrees(crs))
    dims = variable.dims[-1], variable.dims[-2]
    # GDAL stores the southern row first.
    rows = np.arange(height)[:: -1 if "GDAL" in contents.attrs else 1]
    return Places(placement, crs, dims, (np.arange(width), rows))


def _factors(
    contents: Contents, pair: Pair, crs: str | None, mapping: Mapping[str, Any]
) -> list[float]:
    """The factors that bring the coordinates to the unit of the CRS."""
    if crs is None:
        return [1, 1]
    if is_degrees(crs):
        return [degrees_in_unit(each) for each in pair]
    metres = parsed(crs).axis_info[0].unit_conversion_factor
    height = float(np.squeeze(mapping.get("perspective_point_height", 0))) or None
    return [lengths_in_unit(contents, each, metres, height) for each in pair]


def _on_cells(pair: Pair, dims: tuple[str, str], factors: list[float]) -> Array:
    """Both coordinates of each cell, of shape (2, rows, columns)."""
    arrays = [
        f * each.spread(each.numbers(), dims[::-1])
        for each, f in zip(pair, factors, strict=True)
    ]
    return np.array(np.broadcast_arrays(*arrays))


def _as_axes(pair: Pair, dims: tuple[str, str]) -> tuple[Pair, tuple[str, str]] | None:
    """Two coordinates of one dimension each, if the pair is or only repeats such."""
    if len(pair[0].dims) == len(pair[1].dims) == 1:
        return pair, dims
    pos = _on_cells(pair, dims, [1, 1])
    for (east, north), order in ((pos, dims), (pos.transpose(0, 2, 1), dims[::-1])):
        if np.all(east == east[:1]) and np.all(north == north[:, :1]):
            lines = (
                pair[0].holding(order[:1], east[0]),
                pair[1].holding(order[1:], north[:, 0]),
            )
            return lines, order
    return None


def _placed(
    contents: Contents, pair: Pair, crs: str | None, mapping: Mapping[str, Any]
) -> Places:
    across, down = _spanned(pair)
    factors, in_degrees = _factors(contents, pair, crs, mapping), is_degrees(crs)
    if (separate := _as_axes(pair, (across, down))) is None:
        pos = _on_cells(pair, (across, down), factors)
        if in_degrees:  # a swath marks cells without a place by codes such as -999
            pos[:, (np.abs(pos[0]) > 720) | (np.abs(pos[1]) > 90)] = np.nan
        if np.isnan(pos).any(axis=0).all():
            raise InputError(f"{contents.path}: none of its cells has coordinates.")
        in_order = np.arange(pos.shape[2]), np.arange(pos.shape[1])
        return Places(Curvilinear(pos, in_degrees), crs, (across, down), in_order)
    pair, dims = separate
    steps = [
        abs(f * np.diff(each.numbers(slice(2))))
        for each, f in zip(pair, factors, strict=True)
    ]
    size = float(
        np.concatenate([*steps, [1]])[0]
    )  # a single row is taken to have square cells
    axes, orders = [], []
    for variable, factor, kind in zip(pair, factors, _TRUE, strict=True):
        axis, order = axis_of(contents, variable, factor, kind * in_degrees, size)
        # An object keeps its direction. A file's rows run from the north, as a GeoTIFF's
        # do.
        from_north = kind == "lat" and not contents.in_memory
        if from_north or order[0] > order[-1] == 0:
            axis = Axis(axis.centres[::-1], axis.lower[::-1], axis.upper[::-1])
            order = order[::-1]
        axes.append(axis)
        orders.append(order)
    placement = Rectilinear(axes[0], axes[1], in_degrees)
    return Places(placement, crs, dims, (orders[0], orders[1]))


def _warn_if_at_odds(contents: Contents, places: Places, true: Pair) -> None:
    """Compare the corners under the grid mapping with their stated longitudes."""
    if set(_spanned(true)) != set(places.dims):
        return
    corners = (
        np.array([[0, -1, 0, -1], [0, 0, -1, -1]]) % np.c_[list(places.placement.shape)]
    )
    stated = np.empty((2, 4))
    for k, corner in enumerate(corners.T):
        index = {
            d: order[i]
            for d, order, i in zip(places.dims, places.orders, corner, strict=True)
        }
        for axis, each in enumerate(true):
            value = each.numbers(tuple(index.get(dim, 0) for dim in each.dims))
            stated[axis, k] = degrees_in_unit(each) * value
    pos = reproject(stated, WGS84, places.crs)
    is_off = (places.placement.cells(pos) != corners).any(axis=0) & ~np.isnan(pos[0])
    if is_off.any() and are_degrees(stated):
        warn(
            f"{contents.path}: its grid mapping puts the cells elsewhere than "
            f"{quoted(true[0].name)} and {quoted(true[1].name)} do. The mapping is used. "
            "To use those instead, remove it."
        )


def places_of(contents: Contents, variable: Variable, dialect: Dialect) -> Places:
    """Place a variable for which ``has_places`` holds.

    Axes in the CRS of a grid mapping are preferred to longitudes and latitudes.
    """
    mapping = mapping_of(contents, variable)
    pairs = {
        kind: (_without_time(contents, east), _without_time(contents, north))
        for kind, (east, north) in _pairs(contents, variable).items()
    }
    if _TRUE in pairs and len(pairs[_TRUE][0].dims) == 1:
        lon, lat = (degrees_in_unit(each) * each.numbers() for each in pairs[_TRUE])
        if not are_degrees((lon, lat)):  # GDAL calls any axes without a CRS lon and lat
            pairs.setdefault(_PLANE, pairs.pop(_TRUE))
    true, plane = pairs.get(_TRUE), pairs.get(_PLANE)
    metres = (metres_in_unit(plane[0]) if plane else None) or 1
    crs = crs_of_mapping(mapping, metres, str(contents.path))
    if not pairs:
        return _by_transform(contents, variable, crs)
    own = plane if crs and not (is_degrees(crs) and true) else None
    if is_rotated(crs):
        # Some programs call the rotated axes lon and lat.
        own = (
            pairs.get(_ROTATED)
            or plane
            or (true if true and len(true[0].dims) == 1 else None)
        )
        if own and own is true:
            warn(
                f"{contents.path}: its axes are called longitude and latitude, but are "
                "taken as rotated, as its grid mapping says. If they are not, remove that."
            )
    if own:
        places = _placed(contents, own, crs, mapping)
        if true and true is not own:
            _warn_if_at_odds(contents, places, true)
        return places
    if plane and not crs and not (true and (len(true[0].dims) == 1 or not dialect.planar)):
        return _placed(contents, plane, dialect.crs, mapping)
    if true:
        return _placed(
            contents, true, next(filter(is_lon_lat, (crs, dialect.crs, WGS84))), {}
        )
    raise InputError(
        f"{contents.path}: its coordinates are rotated, but it has no grid mapping that "
        "says where their pole lies. In xarray, open the file with decode_coords='all'."
    )
