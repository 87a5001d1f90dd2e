"""Reads NetCDF files and xarray objects whose places are a list of points, as a table."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...crs import WGS84, is_degrees, is_lon_lat, parsed
from ...reporting import InputError
from ...tables.frames import FrameTable
from ...tables.sheet import Dialect
from ..raster import MOST_CELLS
from .axes import degrees_in_unit, lengths_in_unit, metres_in_unit, role
from .grid_mapping import crs_of_mapping, mapping_of
from .variables import Contents, Variable


def _coordinates(contents: Contents) -> tuple[Variable, Variable] | None:
    """Two coordinates along one dimension: in degrees if there are such, or else planar."""
    lines = [each for each in contents.variables.values() if len(each.dims) == 1]
    for kinds in (("lon", "lat"), ("x", "y")):
        easts, norths = ([each for each in lines if role(each) == kind] for kind in kinds)
        for east in easts:
            for north in (each for each in norths if each.sizes == east.sizes):
                return east, north
    return None


def table_of_stations(
    contents: Contents, dialect: Dialect, wanted: Sequence[str]
) -> FrameTable:
    """Return a row for each station, at each time or level.

    The rows are those of the last variable in ``wanted``, or else of the largest.
    """
    if (pair := _coordinates(contents)) is None:
        raise InputError(
            f"{contents.path}: it does not say where its cells or points lie. That takes "
            "two coordinates such as x and y, or lon and lat."
        )
    (dim,), variables = pair[0].dims, contents.variables.values()
    bounds = {each.text("bounds") for each in variables}
    measured = [
        v for v in variables if dim in v.dims and v.is_numeric and v.leaf not in bounds
    ]
    main = max(
        measured, key=lambda v: ([v.leaf] == wanted[-1:], math.prod(v.shape), v not in pair)
    )
    chosen = [v for v in variables if v.dims and v.sizes.items() <= main.sizes.items()]
    if (count := math.prod(main.shape) * len(chosen)) > MOST_CELLS:
        raise InputError(
            f"{contents.path}: {count:,} values are beyond the limit of {MOST_CELLS:,}."
        )
    mapping, unit = mapping_of(contents, main), metres_in_unit(pair[0]) or 1
    crs = crs_of_mapping(mapping, unit, str(contents.path))
    if role(pair[0]) == "lon":
        crs = next(filter(is_lon_lat, (crs, dialect.crs, WGS84)))
    columns = {}
    for each in chosen:
        is_measured = each in measured and " since " not in each.text("units")
        values = each.values(..., contents.path) if is_measured else each.labels()
        if each in pair and is_degrees(crs):
            values = degrees_in_unit(each) * each.numbers()
        elif each in pair and crs:
            metres = parsed(crs).axis_info[0].unit_conversion_factor
            values = lengths_in_unit(contents, each, metres, None) * each.numbers()
        columns[each.leaf] = np.broadcast_to(
            each.spread(values, main.dims), main.shape
        ).ravel()
    frame = pd.DataFrame(columns, pd.RangeIndex(1, math.prod(main.shape) + 1))
    table = FrameTable(contents.path, frame, dialect)
    units = {v.leaf: v.text("units") * (v not in pair or not crs) for v in chosen}
    table.remarks = [units[name] * (" since " not in units[name]) for name in table.names]
    table.index_columns = [k for k, name in enumerate(table.names) if name in main.dims]
    if crs:
        table.crs, table.point_columns = crs, [table.names.index(v.leaf) for v in pair]
    return table
