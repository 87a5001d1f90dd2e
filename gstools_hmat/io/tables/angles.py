"""Longitudes and latitudes as navigators write them: with minutes, seconds and hemispheres.

The parts may share a cell, as in 51°30'15"N, or have columns of their own.
"""

import re

import numpy as np

from ...arrays import Array
from ...runtime.column_names import angle_part, folded, role_of
from ..reporting import InputError, note, quoted
from .numerals import angle_in, is_number
from .table import Table

_HEMISPHERES = {"lon": ("e", "w"), "lat": ("n", "s")}
# Names that are enough for a column that follows the degrees
_NEIGHBOURS = {
    "minutes": re.compile(r"min(s|utes?)?\.?"),
    "seconds": re.compile(r"sec(s|onds?)?\.?"),
    "hemisphere": re.compile(r"[ns]/?[sn]|[ew]/?[we]|hemi?(sphere)?"),
}


def further_parts(table: Table, column: int) -> dict[str, int]:
    """The columns with the "minutes", "seconds" and "hemisphere" of a column of degrees."""
    axis, own = angle_part(table.names[column]) or (role_of(table.names[column]), "degrees")
    if axis not in _HEMISPHERES or own != "degrees":
        return {}
    parts = [angle_part(name) for name in table.names]
    if (axis, "maximum") in parts:  # so "min" is a minimum
        return {}
    found, following = {}, column + 1
    for part, pattern in _NEIGHBOURS.items():
        if (axis, part) in parts:
            found[part] = parts.index((axis, part))
        elif pattern.fullmatch(folded("".join(table.names[following : following + 1]))):
            found[part] = following
        following += found.get(part) == following
    return found


def _has_angles(table: Table, column: int) -> bool:
    """Whether any cell is an angle that is no plain number."""
    if table.cells[column].dtype.kind in "iuf":
        return False
    return any(angle_in(text) and not is_number(text) for text in table.texts(column))


def is_plain(table: Table, column: int) -> bool:
    """Whether the column's own numbers are the whole coordinate."""
    return not (further_parts(table, column) or _has_angles(table, column))


def _from_cells(table: Table, column: int, axis: str | None) -> Array:
    values = np.full(len(table.cells), np.nan)
    for row, text in enumerate(table.texts(column)):
        if table.is_gap(text):
            continue
        if (angle := angle_in(text)) is None:
            raise InputError(
                f"{table.where(row, column)} is no angle. Write decimal degrees, or "
                "degrees with minutes and seconds below 60."
            )
        values[row], letter = angle
        if axis and letter and letter not in _HEMISPHERES[axis]:
            raise InputError(
                f"{table.where(row, column)} is no "
                f"{'longitude' if axis == 'lon' else 'latitude'}. Check the names of the "
                "columns, and that `coords` has east first."
            )
    return values


def _with_fractions(
    table: Table, column: int, parts: dict[str, int], degrees: Array
) -> Array:
    """Add minutes and seconds to whole degrees. A minus before any part counts for all."""
    total, is_negative = np.abs(degrees), np.signbit(degrees)
    for part, size in (("minutes", 60), ("seconds", 3600)):
        if part in parts:
            numbers = table.numbers(parts[part])
            if (wrong := np.abs(numbers) > 60).any():
                raise InputError(
                    f"{table.where(int(wrong.argmax()), parts[part])} is too large for the "
                    f"{part} of {quoted(table.names[column])}. If those are not meant, "
                    "rename the column."
                )
            # Seconds are often left empty, but degrees alone are too coarse.
            numbers = np.nan_to_num(numbers) if part == "seconds" else numbers
            total, is_negative = total + np.abs(numbers) / size, is_negative | (numbers < 0)
    return np.where(is_negative, -total, total)


def degrees_in(table: Table, column: int, axis: str | None = None) -> Array:
    """Return a coordinate in decimal degrees. ``axis`` is "lon" or "lat", if known."""
    if _has_angles(table, column):
        return _from_cells(table, column, axis)
    degrees, parts = table.numbers(column), further_parts(table, column)
    used = []
    if "minutes" in parts and not np.any(degrees % 1 > 0):
        degrees = _with_fractions(table, column, parts, degrees)
        used = [k for part, k in parts.items() if part != "hemisphere"]
    if "hemisphere" in parts:
        letters = table.texts(parts["hemisphere"]).str[:1].str.lower().to_numpy()
        degrees = np.where(np.isin(letters, ["w", "s"]), -np.abs(degrees), degrees)
        used.append(parts["hemisphere"])
    if used and axis:
        others = " and ".join(quoted(table.names[k]) for k in used)
        note(
            f"{table.path}: {quoted(table.names[column])} is taken together with {others}."
        )
    return degrees
