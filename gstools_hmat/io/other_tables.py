"""Finds the places and times in a further table, by comparing it with the data's."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..errors import warn
from ..geometry import central_longitude, unwrapped_longitudes
from ..runtime.column_names import direction_of, usual_role
from . import coordinates
from .coordinates import columns_by_role
from .crs import WGS84, are_same, check_comparable, is_degrees, is_lon_lat, reproject
from .layout import Layout
from .measurements import Measurements, in_crs
from .reporting import InputError, quoted
from .tables.dates import TimeAxis, times_in
from .tables.table import Table


def measurements_beside(
    data: Measurements, table: Table, column: int, coords: Sequence[str], setting: str
) -> Measurements:
    """Return another variable in the data's CRS, from their own table or from another.

    ``coords`` are the other table's columns of coordinates, as the user gave them in
    ``setting``. The result may have no rows.
    """
    axes, layout = data.columns[:-1], data.as_read
    if table is not data.table:
        axes, layout = place_columns(table, data, coords, setting)
        warn_of_units(table, axes, layout)
    if column in axes:
        raise InputError(
            f"{table.path}: {quoted(table.names[column])} cannot be both a coordinate and "
            "a variable."
        )
    pos = coordinates.positions(table, axes, layout.geographic)
    times = times_like(table, layout.time) if layout.time else None
    flags = data.flag_column if table is data.table else None
    values = coordinates.checked_numbers(table, column, is_value=True, flags=flags)
    complete = coordinates.without_gaps(pos, values, times)
    pos = in_crs(pos, layout.crs, data.layout.crs, table, axes[0], complete)
    name, everything = table.names[column], np.ones(len(values), dtype=bool)
    return Measurements(
        table, replace(data.layout, value=name), replace(layout, value=name), everything,
        [*axes, column], pos, values, times,
    ).subset(complete)  # fmt: skip


def warn_of_units(table: Table, columns: list[int], layout: Layout) -> None:
    """Warn of coordinates whose header names another unit than the data's does."""
    for column, own in zip(columns, layout.units, strict=True):
        if own and (unit := table.unit(column)) not in ("", own):
            warn(
                f"{table.path}: {quoted(table.names[column])} is in {unit}, but the data's "
                f"coordinate is in {own}. Units are not converted."
            )


def times_like(table: Table, axis: TimeAxis, advice: str = "") -> Array:
    """The table's times on the data's axis. ``advice`` is for a table that has none."""
    if (column := table.find(axis.name)) is None:
        raise InputError(
            f"{table.path}: it needs a column {quoted(axis.name)} like the data's{advice}. "
            f"{table.listing}"
        )
    times, own = times_in(table, column, axis.order)
    if own.dated != axis.dated:
        kinds = ("dates", "numbers")[:: 1 if own.dated else -1]
        raise InputError(
            f"{table.path}: {quoted(own.name)} holds {kinds[0]}, but the data's times are "
            f"{kinds[1]}."
        )
    return times


def place_columns(
    table: Table, data: Measurements, coords: Sequence[str] | None, setting: str
) -> tuple[list[int], Layout]:
    """The columns of the coordinates, and what their numbers mean.

    ``coords`` are the columns that the user gave in ``setting``, if any.
    """
    layout, crs = data.as_read, data.layout.crs
    columns: list[int] | None = [table.column(name) for name in coords or ()]
    own = list(table.point_columns)
    if own and len(data.pos) > 1 and (not columns or columns[:2] == own):
        third = [table.find(name) for name in layout.coordinates[2:]]
        columns = columns or own + [k for k in third if k is not None]
        own_crs = coordinates.crs_of_points(table, None)
        check_comparable(table.path, own_crs, crs)
        if own_crs and not are_same(own_crs, layout.crs):
            layout = layout.in_crs(own_crs)
    else:
        columns = columns or _like_the_data(table, data, setting)
        if crs and not columns and len(data.pos) == 2:
            columns = columns_by_role(table, ["lon", "lat"], longer=True)
            if not (columns or is_degrees(crs)):
                columns = columns_by_role(table, ["x", "y"], longer=True)
        if crs and columns:
            layout = _layout_by_names(table, columns, data)
    if columns is None or len(columns) != len(layout.coordinates):
        raise InputError(
            f"{table.path}: it needs columns like {', '.join(layout.coordinates)}. Name "
            f"them with `{setting}`, or change the data's with `coords`. {table.listing}"
        )
    if len(set(columns)) < len(columns):
        raise InputError(f"{table.path}: one column cannot be two coordinates.")
    # The table follows the data, which have north first only in a local plane or an old
    # fit.
    of_table = [direction_of(table.names[k]) for k in columns[:2]]
    of_data = [direction_of(name) for name in layout.coordinates[:2]]
    if None in of_data and layout.crs:
        of_data = ["east", "north"]
    if of_table == of_data[::-1] and set(of_table) == {"east", "north"}:
        columns[:2] = columns[1::-1]
    return columns, layout


def _layout_by_names(table: Table, columns: list[int], data: Measurements) -> Layout:
    """Columns that are named like the data's mean the same. Other names tell the CRS."""
    layout = data.as_read
    names = {table.names[k].casefold() for k in columns}
    if names == {name.casefold() for name in layout.coordinates} or not table.has_header:
        return layout
    if not coordinates.named_as_degrees(table, columns):
        return data.layout
    return layout if is_lon_lat(layout.crs) else layout.in_crs(WGS84)


def _like_the_data(table: Table, data: Measurements, setting: str) -> list[int] | None:
    """The columns with the data's names, or else the same roles, or else by position."""
    layout, count = data.as_read, len(data.pos)
    if table.has_header:
        names = [name for name in layout.coordinates if not name.isdigit()]
        if len(columns := [k for k in map(table.find, names) if k is not None]) == count:
            return columns
        roles = ["lon", "lat"] if layout.geographic else list("xyz"[:count])
        if found := columns_by_role(table, roles, longer=True):
            return found
    if not table.goes_by_order:
        return None
    numeric = [k for k in table.numeric_columns() if usual_role(table.names[k]) != "id"]
    same = data.columns[:-1]
    if data.table.goes_by_order and set(same) <= set(numeric):
        return same
    if len(numeric) != count:
        return None
    if same != sorted(same):
        warn(
            f"{table.path}: its columns are taken as {', '.join(layout.coordinates)}, "
            f"though {data.table.path} has them in another order. Say which is which with "
            f"`{setting}`."
        )
    return numeric


def warn_if_far(data: Measurements, pos: Array, crs: str | None, subject: str) -> None:
    """Warn if the gap between targets and data is wider than the data's extent.

    That mostly comes from swapped axes, other units or another projection.
    """
    own, pos = data.pos, reproject(pos, crs, data.layout.crs)
    pos = pos[:, ~np.isnan(pos).any(axis=0)]
    if not pos.size:
        raise InputError(f"{subject} where the data's projection is not defined.")
    if data.layout.geographic:
        if np.ptp(pos[0]) > 180:  # such a range may enclose the data in either numbering
            return
        centre = central_longitude(own[0])
        own, pos = (
            np.array([unwrapped_longitudes(p[0], centre), p[1]]) for p in (own, pos)
        )
    gaps = np.maximum(pos.min(axis=1) - own.max(axis=1), own.min(axis=1) - pos.max(axis=1))
    if 0 < np.linalg.norm(np.ptp(own, axis=1)) < np.linalg.norm(np.maximum(gaps, 0)):
        warn(
            f"{subject} far outside the data. Check that the coordinates have the data's "
            "order, units and projection."
        )
