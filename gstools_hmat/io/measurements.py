"""The data in a table: the coordinates and the value of each complete row."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, Mask
from ..errors import warn
from . import coordinates
from .censoring import values_and_sides
from .crs import WGS84, are_same, crs_name, is_degrees, is_lon_lat, reproject, unit_of
from .layout import Layout
from .reporting import InputError, counted, note, quoted
from .tables.dates import times_in
from .tables.table import Table


@dataclass(frozen=True)
class Measurements:
    """The rows of a table that have all their coordinates and a value."""

    table: Table
    layout: Layout  # of ``pos``
    as_read: Layout  # of the table's columns, which differs if they were reprojected
    complete: Mask  # which rows of the table these are
    columns: list[int]  # of the coordinates in space, and then of the values
    pos: Array  # of shape (dim, n), east first
    values: Array  # for a censored row, its limit
    times: Array | None = None
    # -1 where the true value lies below the one given, +1 where above, and 0 where it was
    # measured; None if no row is censored
    sides: Array | None = None
    flag_column: int | None = None  # the column that ``censored`` named

    def subset(self, kept: Mask) -> "Measurements":
        """Return some of the measurements."""
        complete = self.complete.copy()
        complete[complete] = kept
        times = None if self.times is None else self.times[kept]
        pos, values = self.pos[:, kept], self.values[kept]
        sides = (
            self.sides[kept] if self.sides is not None and self.sides[kept].any() else None
        )
        return replace(
            self, complete=complete, pos=pos, values=values, times=times, sides=sides
        )

    def assuming(self, crs: str) -> "Measurements":
        """Return the same numbers, as coordinates in this CRS."""
        layout = replace(self.layout, crs=crs)
        return replace(self, layout=layout, as_read=layout)


def measurements_in(
    table: Table,
    coords: Sequence[str] | None = None,
    value: str | None = None,
    geographic: bool | None = None,
    *,
    crs: str | None = None,
    time: str | None = None,
    date_order: str | None = None,
    reserved: Sequence[int] = (),
    warn_if_planar: bool = True,
    keep_order: bool = False,
    censorable: bool = False,
    censored: str | None = None,
) -> Measurements:
    """Return the complete rows, and note which columns were taken.

    ``coords``, ``value`` and ``time`` give columns by name or number. The first two are
    detected if they are None, and the value is then none of the ``reserved`` columns.
    Coordinates are in ``crs``, or are reprojected to it if they are known to be in
    another. With ``warn_if_planar``, coordinates that were detected as planar get a warning
    if they look like degrees. ``keep_order`` leaves a northing before its easting.
    With ``censorable``, values may be like "<0.5", and ``censored`` may give a column of
    flags.
    """
    if censored is not None and not censorable:
        raise InputError(
            f"{table.path}: `censored` is given, but no value may be censored."
        )
    flags = None if censored is None else table.column(censored)
    flagged = [] if flags is None else [flags]
    timed = [] if time is None else [table.column(time)]
    axes = _choose_axes(table, coords, value, [*reserved, *timed, *flagged], flagged)
    if flags in (*axes, *timed):
        raise InputError(
            f"{table.path}: {quoted(table.names[flagged[0]])} cannot be both a coordinate "
            "and the flags of `censored`."
        )
    own_crs, degrees = _meaning(table, axes, geographic, crs)
    if coordinates.names_north_first(table, axes):
        axes = _east_first(table, axes, own_crs, keep_order)
    if len(axes) > 3 or (degrees and len(axes) != 2):
        raise InputError("`coords` takes one to three columns, or longitude and latitude.")
    if own_crs and len(axes) < 2:
        raise InputError("`crs` needs two coordinates, but there is only one.")
    chosen = _choose_value(table, value, [*axes, *timed], [*reserved, *flagged])
    times, axis = times_in(table, timed[0], date_order) if timed else (None, None)
    units = [table.unit(k) for k in axes]
    layout = as_read = Layout(
        tuple(table.names[k] for k in axes),
        table.names[chosen],
        degrees,
        tuple(units),
        tuple(map(table.label, [*axes, chosen])),
        own_crs,
        axis,
    )
    _check_units(table, as_read)
    pos = coordinates.positions(table, axes, degrees)
    if censorable:
        placed = coordinates.without_gaps(pos, times)
        values, sides = values_and_sides(table, chosen, flags, placed)
    else:
        values, sides = coordinates.checked_numbers(table, chosen, is_value=True), None
    complete = coordinates.without_gaps(pos, values, times)
    if not complete.any():
        raise InputError(f"{table.path}: no row has both coordinates and a value.")
    if crs and not are_same(own_crs, crs):
        layout, pos = (
            as_read.in_crs(crs),
            in_crs(pos, own_crs, crs, table, axes[0], complete),
        )
        layout = replace(layout, geographic=layout.geographic and geographic is not False)
    everything = np.ones(len(values), dtype=bool)
    data = Measurements(
        table,
        layout,
        as_read,
        everything,
        [*axes, chosen],
        pos,
        values,
        times,
        sides,
        flags,
    ).subset(complete)
    _report(data)
    if layout.crs and not is_degrees(layout.crs):
        coordinates.warn_if_outside_area_of_use(table, data.pos, layout.crs)
    elif warn_if_planar and geographic is None and not layout.crs:
        coordinates.warn_if_like_degrees(table, axes, data.pos)
    return data


def in_crs(
    pos: Array, source: str | None, crs: str | None, table: Table, east: int, needed: Mask
) -> Array:
    """Reproject a table's rows, and refuse it if a needed one has no place in ``crs``."""
    pos = reproject(pos, source, crs)
    if crs and (lost := needed & np.isnan(pos[0])).any():
        place = table.where(int(lost.argmax()), east)
        raise InputError(f"{place} cannot be reprojected to {crs_name(crs)}.")
    return pos


def _choose_axes(
    table: Table,
    coords: Sequence[str] | None,
    value: str | None,
    reserved: list[int],
    flags: list[int],
) -> list[int]:
    if coords:
        return [table.column(name) for name in coords]
    chosen = None if value is None else table.column(value)
    axes = list(table.point_columns) or coordinates.detect_coordinates(table, chosen, flags)
    return axes[:2] + [k for k in axes[2:] if k not in reserved]


def _east_first(table: Table, axes: list[int], crs: str | None, keep: bool) -> list[int]:
    """Put east before north, except in a local plane, whose ``bounds`` may follow suit."""
    north, east = (quoted(table.names[k]) for k in axes[:2])
    if is_degrees(crs) or (crs and not keep):
        note(
            f"{table.path}: {east} is taken as the first coordinate, and {north} as the "
            "second."
        )
        return [axes[1], axes[0], *axes[2:]]
    warn(
        f"{table.path}: {north} comes before {east}, so a grid has the northing as x, and "
        "is mirrored. For a true map, fit with east first in `coords`."
    )
    return axes


def _meaning(
    table: Table, axes: list[int], geographic: bool | None, crs: str | None
) -> tuple[str | None, bool]:
    """The CRS in which the columns are written, and whether they are on the sphere."""
    if table.point_columns and axes[:2] == list(table.point_columns):
        own = coordinates.crs_of_points(table, crs)
        if own is None and geographic is None:
            raise InputError(
                f"{table.path} has no coordinate reference system (CRS). Name it with "
                "`crs`, or give `geographic=False` for local coordinates."
            )
        if own and geographic and not is_degrees(own):
            raise InputError(
                f"{table.path} is in {crs_name(own)}, which is not geographic."
            )
    elif crs and not is_lon_lat(crs):
        named = coordinates.named_as_degrees(table, axes)
        small = named and coordinates.fit_degrees(table, axes)
        own = (
            WGS84
            if (small if geographic is None or is_degrees(crs) else geographic)
            else crs
        )
    else:
        own = crs
    if own is None:
        if geographic is None:
            geographic = coordinates.named_as_degrees(table, axes)
        return WGS84 if geographic else None, geographic
    return own, is_degrees(own) and geographic is not False


def _choose_value(
    table: Table, value: str | None, axes: list[int], reserved: Sequence[int]
) -> int:
    if value is None:
        candidates = coordinates.value_candidates(table, [*axes, *reserved])
        if len(candidates) != 1:
            raise InputError(
                f"{table.path}: say which column to use with `value`. {table.listing}"
            )
    chosen = candidates[0] if value is None else table.column(value)
    if len({*axes, chosen}) <= len(axes):
        raise InputError(
            f"{table.path}: one column cannot be two coordinates, or the value."
        )
    return chosen


def _check_units(table: Table, layout: Layout) -> None:
    """Refuse a header whose unit is not that of the projection."""
    if layout.crs is None or is_degrees(layout.crs) or not (unit := unit_of(layout.crs)):
        return
    for name, own in zip(layout.coordinates[:2], layout.units, strict=False):
        if own not in ("", unit):
            raise InputError(
                f"{table.path}: {quoted(name)} is in {own}, but {crs_name(layout.crs)} "
                f"is in {unit}. Convert the coordinates in the file."
            )


def dropped_rows(data: Measurements, *others: Measurements) -> str:
    """A sentence on the rows that give none of these variables of one table, or ""."""
    table, complete = data.table, np.any([v.complete for v in (data, *others)], axis=0)
    if complete.all():
        return ""
    what = "coordinate or value" if data.times is None else "coordinate, time or value"
    return (
        f"{table.path}: dropped {counted(np.sum(~complete), 'row')} with a missing {what}, "
        f"the first being row {table.cells.index[complete.argmin()]}."
    )


def _report(data: Measurements) -> None:
    """Say what was read, and what is odd about the coordinates."""
    table, layout, as_read = data.table, data.layout, data.as_read
    kind = " (longitude and latitude; distances in km)" if layout.geographic else ""
    if as_read.crs and as_read.crs != WGS84:
        kind += f" in {crs_name(as_read.crs)}"
    if layout.crs and layout is not as_read:
        kind += f", reprojected to {crs_name(layout.crs)}"
    if layout.time and data.times is not None:
        first, last = layout.time.texts(np.array([data.times.min(), data.times.max()]))
        kind += f"; time {layout.time.name}, from {first} to {last}"
        kind += " in UTC" * layout.time.is_zoned
    note(
        f"{table.path}: {counted(len(data.values), 'point')}; coordinates "
        f"{', '.join(as_read.coordinates)}{kind}; value {layout.value}"
    )
    if len(data.pos) == 3 and not np.ptp(data.pos[2]):  # usual in GSLIB's files of maps
        plane = [table.reference(k) for k in data.columns[:2]]
        note(
            f"{table.path}: {quoted(layout.coordinates[2])} is the same in every row. To "
            f"work in two dimensions, give `coords={plane}`."
        )
    units = list(dict.fromkeys(filter(None, layout.units)))
    if len(units) > 1 and not layout.geographic:
        warn(
            f"{table.path}: the coordinates are in {' and '.join(units)}. Units are not "
            "converted, so convert them in the file, or fit with `anisotropy=True`."
        )
