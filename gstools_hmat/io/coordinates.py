"""Which columns of a table hold coordinates, and whether those are degrees or planar."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..arrays import Array, Mask
from ..errors import warn
from ..geometry import unwrapped_longitudes
from ..runtime.column_names import counts_west_or_south, direction_of, role_of, usual_role
from .crs import WGS84, are_degrees, are_longitudes, crs_name, is_degrees, parsed, reproject
from .reporting import InputError, counted, note, quoted
from .tables import angles, lab_reports
from .tables.nodata import likely_codes, likely_longitude_codes
from .tables.table import Table

_MARGIN = 10  # degrees of common use beyond a projection's area; higher: fewer warnings
_NEAR = 1  # degrees by which data in that area may pass it; higher: likewise
# So many distinct fractions of degrees, all below 0.6, would be chance once in a million.
_MANY_FRACTIONS = 27


def _parts_of_angles(table: Table) -> set[int]:
    """The columns with the minutes, seconds or hemisphere of another."""
    return {
        k
        for own in range(len(table.names))
        for k in angles.further_parts(table, own).values()
    }


def columns_by_role(table: Table, roles: list[str], longer: bool) -> list[int] | None:
    """Return a column for each role, such as "x", or None if one is missing.

    A usual name is preferred. With ``longer``, one like ``collar_x_m`` is accepted too.
    """

    def having(role: str, test: Callable[[str], str | None]) -> list[int]:
        return [
            k for k, name in enumerate(table.names) if test(name) == role and k not in parts
        ]

    parts = _parts_of_angles(table)
    found = [having(r, usual_role) or (having(r, role_of) if longer else []) for r in roles]
    if not all(found):
        return None
    for columns in found:
        if len(columns) > 1:
            raise InputError(
                f"{table.path}: columns {columns[0] + 1} and {columns[1] + 1} "
                f"({', '.join(quoted(table.names[k]) for k in columns[:2])}) look like the "
                "same coordinate. Choose with `coords`, by name or number."
            )
    return [columns[0] for columns in found]


def value_candidates(table: Table, taken: list[int]) -> list[int]:
    """Return the numeric columns that could hold the values, other than those taken."""
    names, taken = table.names, [*taken, *table.index_columns, *_parts_of_angles(table)]
    found = [
        k
        for k in range(len(names))
        if k not in taken and usual_role(names[k]) in (None, "z") and table.is_numeric(k)
    ]
    return [k for k in found if role_of(names[k]) in (None, "z")] or found


def detect_coordinates(
    table: Table, value: int | None, flags: Sequence[int] = ()
) -> list[int]:
    """Choose the coordinates by their names, or by position if there are three columns.

    Columns of ``flags`` do not count.
    """
    for longer in (False, True):
        if plane := columns_by_role(table, ["x", "y"], longer):
            up = columns_by_role(table, ["z"], longer) or []
            z_is_value = value in up or (
                value is None and not value_candidates(table, [*plane, *up, *flags])
            )
            return plane if z_is_value else plane + up
        if sphere := columns_by_role(table, ["lon", "lat"], longer):
            return sphere
    numeric = [k for k in table.numeric_columns() if k not in flags]
    has_id = any(usual_role(table.names[k]) == "id" for k in numeric)
    if table.goes_by_order and len(numeric) == 3 and not has_id:
        why = "no usual name of a coordinate" if table.has_header else "no header"
        note(f"{table.path}: there is {why}, so the columns are taken in their order.")
        return [k for k in numeric if k != value][:2]
    raise InputError(
        f"{table.path}: no columns are called x and y, easting and northing, or lon and "
        f"lat. Name them with `coords`. {table.listing}"
    )


def names_north_first(table: Table, columns: list[int]) -> bool:
    """Whether the names say latitude and then longitude, or northing and then easting."""
    return [direction_of(table.names[k]) for k in columns[:2]] == ["north", "east"]


def fit_degrees(table: Table, columns: list[int]) -> bool:
    """Whether all the numbers in two columns are small enough for degrees."""
    return all(are_longitudes(angles.degrees_in(table, k)).all() for k in columns[:2])


def named_as_degrees(table: Table, columns: list[int]) -> bool:
    """Whether the names say longitude and latitude.

    A longer name, such as ``lon_utm``, counts only if its unit and numbers suit degrees.
    """
    names = [table.names[k] for k in columns[:2]]
    if set(map(usual_role, names)) == {"lon", "lat"}:
        return True
    if len(columns) != 2 or set(map(role_of, names)) != {"lon", "lat"}:
        return False
    small = all(np.any(np.abs(angles.degrees_in(table, k)) <= 360) for k in columns)
    return small and set(map(table.unit, columns)) <= {"", "degree"}


def crs_of_points(table: Table, assumed: str | None) -> str | None:
    """The CRS of a file's own points, or ``assumed`` if it has none.

    GeoJSON counts as longitude and latitude unless it says otherwise, but programs also
    write projected coordinates into it.
    """
    if not is_degrees(table.crs):
        return table.crs or assumed
    if are_degrees([table.numbers(k) for k in table.point_columns]):
        return table.crs
    if assumed is None or is_degrees(assumed):
        raise InputError(
            f"{table.path}: it is marked as longitude and latitude, but its coordinates "
            "are not degrees. Name their projection with `crs`."
        )
    warn(
        f"{table.path}: its coordinates are not degrees, and are taken as in "
        f"{crs_name(assumed)}."
    )
    return assumed


def checked_numbers(
    table: Table, column: int, is_value: bool, flags: int | None = None
) -> Array:
    """Return the numbers of a variable to krige, or else of a covariate. None is censored.

    ``flags`` is a column that is known to be about another variable.
    """
    values = table.numbers(column)
    warn_of_codes(table, column, values, likely_codes(values))
    if is_value:
        lab_reports.check_values(table, column, values, None, flags)
    else:
        lab_reports.check_units(table, column, values, is_value=False)
    return values


def warn_of_codes(table: Table, column: int, values: Array, codes: list[float]) -> None:
    """Warn that these likely no-data codes are used as numbers."""
    for code in codes:
        rows = np.flatnonzero(values == code)
        warn(
            f"{table.where(int(rows[0]), column)} looks like a no-data code, but was used "
            f"as a number in {counted(len(rows), 'cell')}. To drop those rows, give "
            f"`na={str(code).removesuffix('.0')}`"
        )


def _warn_if_packed_minutes(table: Table, pos: Array) -> None:
    """Warn of numbers like 51.30 for 51 degrees and 30 minutes."""
    fractions = [np.unique(np.abs(axis[~np.isnan(axis)]).round(9) % 1) for axis in pos]
    # Only an axis that passes whole degrees twice over would show larger fractions.
    wide = [
        each
        for each, axis in zip(fractions, pos, strict=True)
        if len(each) and np.nanmax(axis) - np.nanmin(axis) > 2
    ]
    count = sum(len(np.unique(each.round(2))) for each in wide)
    if count >= _MANY_FRACTIONS and all(each.max(initial=0) < 0.6 for each in fractions):
        warn(
            f"{table.path}: no coordinate has a fraction of 0.6 or more, as if 51.30 meant "
            "51 degrees and 30 minutes. They are taken as decimal degrees. For minutes, "
            "write 51 30."
        )


def positions(table: Table, columns: list[int], geographic: bool) -> Array:
    """Return the coordinates, of shape (dim, rows), with NaN for gaps."""
    if geographic:
        pos = np.array([*map(partial(angles.degrees_in, table), columns, ("lon", "lat"))])
    else:
        pos = np.array([table.numbers(k) for k in columns])
    for k, (axis, column) in enumerate(zip(pos, columns, strict=True)):
        is_longitude = geographic and k == 0
        codes = likely_longitude_codes(axis) if is_longitude else likely_codes(axis, True)
        warn_of_codes(table, column, axis, codes)
        lab_reports.check_units(table, column, axis, is_value=False)
    if not geographic:
        return pos
    _warn_if_packed_minutes(table, pos)
    wrong = {"longitude": ~are_longitudes(pos[0]), "latitude": np.abs(pos[1]) > 90}
    for axis, column, (name, beyond) in zip(pos, columns, wrong.items(), strict=True):
        if beyond.any():
            raise InputError(
                f"{table.where(int(beyond.argmax()), column)} is no {name} in degrees. "
                "Write any minutes apart from their degrees, as in 51 30.5. For "
                "coordinates in a plane, give `geographic=False`."
            )
        if counts_west_or_south(table.label(column)) and not np.any(axis < 0):
            warn(
                f"{table.path}: {quoted(table.label(column))} seems to count west or "
                "south, but its positive numbers are taken as east or north, which "
                "mirrors the map. Make them negative in the file."
            )
    return pos


def without_gaps(*arrays: Array | None) -> Mask:
    """Which points have no NaN in any of the arrays, of shape (n,) or (dim, n)."""
    rows = np.vstack([array for array in arrays if array is not None])
    return np.asarray(~np.isnan(rows).any(axis=0))


def warn_if_outside_area_of_use(table: Table, pos: Array, crs: str) -> None:
    """Warn if the data lie far from where their projection is meant to be used."""
    if (area := parsed(crs).area_of_use) is None:
        return
    middle = np.median(pos[:2], axis=1)
    lon, lat = reproject(np.c_[middle, middle[::-1]], crs, WGS84)
    half = ((area.east - area.west) % 360 or 360) / 2
    offsets = unwrapped_longitudes(lon - area.west - half, 0)
    beyond, if_swapped = np.max(
        [abs(offsets) - half, area.south - lat, lat - area.north], 0
    )
    place = f"at longitude {lon[0]:.1f} and latitude {lat[0]:.1f}"
    if beyond > _NEAR and if_swapped <= 0 and not table.point_columns:
        warn(
            f"{table.path}: in {crs_name(crs)} the data lie {place}, outside that "
            "projection's area. They would lie inside it with easting and northing "
            "swapped. Check the order in `coords`, which has east first."
        )
    elif not beyond <= _MARGIN:
        warn(
            f"{table.path}: in {crs_name(crs)} the data lie {place}, far from where "
            "that projection is used. Check `crs`, and the order and the units of the "
            "coordinates."
        )
    elif np.abs(pos[0]).max() <= 360 and np.abs(pos[1]).max() <= 90:
        warn(
            f"{table.path}: the coordinates are taken as in {crs_name(crs)}, but look like "
            "degrees. If they are, give `geographic=True` to have them reprojected."
        )


def warn_if_like_degrees(table: Table, columns: list[int], pos: Array) -> None:
    """Warn if coordinates that were taken as planar may be longitude and latitude."""
    units = {table.unit(k) for k in columns[:2]} - {""}
    if len(pos) < 2 or units - {"degree"}:
        return
    low, high = pos[:2].min(axis=1), pos[:2].max(axis=1)
    size = np.maximum(-low, high)
    if size.max() > 360 or size.min() > 90 or low.min() < -180:
        return
    # Small numbers are also usual in a local system. That has its origin near a corner of
    # the survey or near its middle, which degrees have only if they span the world.
    span = high - low
    local = np.all(np.abs(low) <= span / 4) or np.all(np.abs(low + high) <= span / 5)
    worldwide = span.max() > 300 and span.min() > 100
    if local and not worldwide and not units:
        return
    swapped = size[1] > 90  # the second column cannot be a latitude
    east, north = (table.reference(k) for k in columns[:2][:: -1 if swapped else 1])
    order = f" and `coords={[east, north]}`" if swapped or len(pos) > 2 else ""
    warn(
        f"{table.path}: the coordinates are taken as planar, but look like degrees. If "
        f"{east} is longitude and {north} latitude, give `geographic=True`{order}; "
        "`geographic=False` confirms a plane."
    )


def plain_columns(table: Table, columns: list[int], pos: Array) -> dict[int, Array]:
    """The coordinates by their columns, but for angles, whose text results keep."""
    return {
        k: axis for k, axis in zip(columns, pos, strict=True) if angles.is_plain(table, k)
    }
