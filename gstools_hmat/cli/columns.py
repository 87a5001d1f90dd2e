"""Which columns hold coordinates and values, and the points that they describe."""

from dataclasses import dataclass

import numpy as np

from .._types import Array, Mask
from .messages import UserError, quoted, tell
from .names import role_of
from .table import Table


@dataclass(frozen=True)
class Layout:
    """The names of the coordinates, east before north, and of the values."""

    coordinates: tuple[str, ...]
    value: str
    geographic: bool

    def for_model(self, pos: Array) -> Array:
        """GSTools puts latitude first."""
        return pos[::-1] if self.geographic else pos


@dataclass(frozen=True)
class Measurements:
    """The ``complete`` rows of a table."""

    table: Table
    layout: Layout
    complete: Mask
    columns: list[int]  # of the coordinates, and then the values
    pos: Array  # in the order of the layout
    values: Array


def _by_role(table: Table, *roles: str) -> list[int] | None:
    found = [[k for k, name in enumerate(table.names) if role_of(name) == r] for r in roles]
    if not all(found):
        return None
    for places in found:
        if len(places) > 1:
            raise UserError(
                f"{table.path}: columns {places[0] + 1} and {places[1] + 1} "
                f"({', '.join(quoted(table.names[k]) for k in places[:2])}) look like the "
                "same coordinate. Choose with --coords, by name or number."
            )
    return [places[0] for places in found]


def _candidates(table: Table, taken: list[int]) -> list[int]:
    """The numeric columns that could hold the values."""
    return [
        k
        for k, name in enumerate(table.names)
        if k not in taken and role_of(name) in (None, "z") and table.is_numeric(k)
    ]


def _usual_coordinates(table: Table, value: int | None) -> list[int]:
    if not table.has_header and len(numeric := _candidates(table, [])) == 3:
        tell(f"{table.path}: there is no header, so the columns are taken in their order.")
        return [k for k in numeric if k != value][:2]
    if plane := _by_role(table, "x", "y"):
        up = _by_role(table, "z") or []
        is_value = value in up or (value is None and not _candidates(table, plane + up))
        return plane if is_value else plane + up
    if sphere := _by_role(table, "lon", "lat"):
        return sphere
    raise UserError(
        f"{table.path}: no columns are called x and y, easting and northing, or lon and "
        f"lat. Name them with --coords. {table.listing}"
    )


def _positions(table: Table, columns: list[int], geographic: bool) -> Array:
    pos = np.array([table.numbers(column) for column in columns])
    limits = {"longitude": 360, "latitude": 90} if geographic else {}
    for axis, column, (name, limit) in zip(pos, columns, limits.items(), strict=False):
        if (beyond := np.abs(axis) > limit).any():
            raise UserError(
                f"{table.where(int(beyond.argmax()), column)} is no {name} in degrees. "
                "For coordinates in a plane, give --no-geographic."
            )
    return pos


def measurements(
    table: Table, coords: list[str] | None, value: str | None, geographic: bool | None
) -> Measurements:
    """Choose columns where the user has not, say which, and drop incomplete rows."""
    chosen = None if value is None else table.column(value)
    places = [*map(table.column, coords)] if coords else _usual_coordinates(table, chosen)
    roles = [role_of(table.names[place]) for place in places]
    if geographic is None:
        geographic = set(roles[:2]) == {"lon", "lat"}
    if geographic and roles == ["lat", "lon"]:
        places.reverse()
    if len(places) > 3 or (geographic and len(places) != 2):
        raise UserError("--coords takes one to three columns, or longitude and latitude.")
    if chosen is None:
        candidates = _candidates(table, places)
        if len(candidates) != 1:
            raise UserError(
                f"{table.path}: say which column to use with --value. {table.listing}"
            )
        chosen = candidates[0]
    if len({*places, chosen}) <= len(places):
        raise UserError(
            f"{table.path}: one column cannot be two coordinates, or the value."
        )
    layout = Layout(tuple(table.names[k] for k in places), table.names[chosen], geographic)
    pos, values = _positions(table, places, geographic), table.numbers(chosen)
    complete = ~np.isnan(values + pos.sum(axis=0))
    if not complete.any():
        raise UserError(f"{table.path}: no row has both coordinates and a value.")
    kind = " (longitude and latitude; distances in km)" if geographic else ""
    tell(
        f"{table.path}: {complete.sum():,} points; coordinates "
        f"{', '.join(layout.coordinates)}{kind}; value {layout.value}"
    )
    if not complete.all():
        tell(
            f"{table.path}: dropped {np.sum(~complete):,} rows with a missing coordinate "
            f"or value, the first being row {table.cells.index[complete.argmin()]}."
        )
    return Measurements(
        table, layout, complete, [*places, chosen], pos[:, complete], values[complete]
    )


def target_positions(
    table: Table, layout: Layout, coords: list[str] | None
) -> tuple[list[int], Array]:
    """Find the data's kind of coordinates in another table. Gaps are NaN."""
    count = len(layout.coordinates)
    places: list[int] | None
    if coords:
        places = [*map(table.column, coords)]
    else:
        numeric = _candidates(table, [])
        names = [name for name in layout.coordinates if not name.isdigit()]
        places = [k for k in map(table.find, names) if k is not None]
        if not table.has_header and len(numeric) in (count, count + 1) and not names:
            places = [int(name) - 1 for name in layout.coordinates]
            places = numeric if len(numeric) == count else places
        elif not table.has_header and len(numeric) == count:
            places = numeric
        elif len(places) < count:
            places = _by_role(
                table, *(["lon", "lat"] if layout.geographic else "xyz"[:count])
            )
    if places is None or len(places) != count or max(places) >= len(table.names):
        raise UserError(
            f"{table.path}: it needs columns like {', '.join(layout.coordinates)}. Name "
            f"them with --at-coords, or change the data's with --coords. {table.listing}"
        )
    pos = _positions(table, places, layout.geographic)
    gaps = np.isnan(pos).any(axis=0)
    if gaps.all():
        raise UserError(f"{table.path}: no row has all its coordinates.")
    names = [table.names[k] for k in places]
    tell(f"{table.path}: {np.sum(~gaps):,} targets; coordinates {', '.join(names)}")
    if gaps.any():
        tell(f"{table.path}: {gaps.sum():,} rows lack a coordinate, and get no result.")
    return places, pos
