"""What a coordinate variable means, and the cells along it."""

import math
import re
from functools import lru_cache

import numpy as np

from ....arrays import Array, Indices
from ....geometry import unwrapped_longitudes
from ....runtime.column_names import counts_west_or_south, role_of, usual_role, words
from ...grids import continuous_longitudes, has_equal_steps
from ...reporting import InputError, quoted
from ..placement import Axis
from .variables import Contents, Variable

_STANDARD_NAMES = {
    "longitude": "lon", "latitude": "lat",
    "grid_longitude": "rlon", "grid_latitude": "rlat",
    "projection_x_coordinate": "x", "projection_y_coordinate": "y",
    "projection_x_angular_coordinate": "x", "projection_y_angular_coordinate": "y",
}  # fmt: skip
_SHORT_NAMES = {"rlon": "rlon", "rlat": "rlat", "xc": "x", "yc": "y"}
_AXIS_TYPES = {"x": "x", "y": "y", "geox": "x", "geoy": "y", "lon": "lon", "lat": "lat"}
_DEGREES = re.compile(
    r"(?:decimal|arc)?deg(?:ree)?s?(?:(e|east|w|west)|(n|north|s|south))?|°"
)
_METRES = {
    r"m|met(er|re)s?": 1.0,
    r"km|kilomet(er|re)s?": 1000.0,
    r"cm|centimet(er|re)s?": 0.01,
    r"ft|f(oo|ee)t|internationalf(oo|ee)t": 0.3048,
    r"us(survey)?f(oo|ee)?t|f(oo|ee)?tus": 1200 / 3937,
}


def _unit(variable: Variable) -> str:
    return re.sub(r"[\s_-]", "", variable.text("units").lower())


def _in_radians(variable: Variable) -> bool:
    return _unit(variable) in ("rad", "radian", "radians")


def _metres(unit: str) -> float | None:
    number, name = re.findall(r"([0-9]*\.?[0-9]+(?:e\+?[0-9]+)?)?(.*)", unit)[0]
    found = [size for pattern, size in _METRES.items() if re.fullmatch(pattern, name)]
    return float(number or 1) * found[0] if found else None


def metres_in_unit(variable: Variable) -> float | None:
    """The length of a coordinate's unit, such as "km" or "100 m", or else None."""
    return _metres(_unit(variable))


def role(variable: Variable) -> str | None:
    """Return "lon", "lat", "rlon", "rlat", "x", "y" or None."""
    if not variable.is_numeric:
        return None
    standard, title = variable.text("standard_name"), variable.text("long_name")
    kind = variable.text("axis") or variable.text("_CoordinateAxisType")
    return _role(variable.leaf, standard.lower(), title, _unit(variable), kind.lower())


@lru_cache(maxsize=4096)
def _role(name: str, standard: str, title: str, unit: str, kind: str) -> str | None:
    """CF's attributes decide first, and then the names."""
    degrees = _DEGREES.fullmatch(unit)
    found = (
        _STANDARD_NAMES.get(standard)
        or _SHORT_NAMES.get(name.lower())
        or (degrees and degrees.lastindex and ("lon", "lat")[degrees.lastindex - 1])
        or role_of(name)
        or usual_role(title)
        or _AXIS_TYPES.get(kind)
    )
    if found in ("lon", "lat") and "rotated" in words(title):
        return f"r{found}"
    if found in ("lon", "lat") and _metres(unit):
        return "x" if found == "lon" else "y"
    if found in ("x", "y") and degrees:
        return "lon" if found == "x" else "lat"
    return None if found in ("z", "id") else found


def degrees_in_unit(variable: Variable) -> float:
    """The factor that turns a longitude or a latitude into degrees east or north."""
    sign = -1 if counts_west_or_south(variable.text("units")) else 1
    return sign * (math.degrees(1) if _in_radians(variable) else 1)


def lengths_in_unit(
    contents: Contents, variable: Variable, metres: float, satellite: float | None
) -> float:
    """The factor that brings a projected coordinate to a unit of so many ``metres``.

    A geostationary ``satellite``, at that height, gives its coordinates as angles.
    """
    own = satellite if _in_radians(variable) else metres_in_unit(variable)
    # GDAL writes degrees as the unit of any axis without a CRS.
    unstated = "", "1", "none", "unknown", "degreeseast", "degreesnorth"
    if own is None and _unit(variable) not in unstated:
        raise InputError(
            f"{contents.path}: {quoted(variable.name)} is in "
            f"{quoted(variable.text('units'))}, which is no known unit of length. Convert "
            "it to m or km."
        )
    # "feet" stands for whichever of the two feet the projection has.
    return 1 if own is None or math.isclose(own, metres, rel_tol=1e-5) else own / metres


def _halfway(centres: Array, size: float) -> Array:
    """The borders of ascending cells, halfway between their centres."""
    if len(centres) == 1:
        return centres + np.c_[[-size, size]] / 2
    steps = np.diff(centres)
    if has_equal_steps(centres):  # whose rounding must not move the borders
        centres, step = np.linspace(centres[0], centres[-1], len(centres), retstep=True)
        steps = np.full(len(steps), step)
    else:
        # Where whole rows were dropped from a regular grid, there is a gap and no wide
        # cell.
        counts = steps / steps.min()
        is_wide = counts > 1.5
        is_lattice = np.allclose(counts, counts.round(), rtol=0.001, atol=0.01)
        if is_lattice and is_wide.mean() < 0.5 and not np.any(is_wide[1:] & is_wide[:-1]):
            steps = np.full(len(steps), steps.min())
    return centres + np.array([-np.r_[steps[0], steps], np.r_[steps, steps[-1]]]) / 2


def _stated_bounds(contents: Contents, variable: Variable, factor: float) -> Array | None:
    bounds = contents.named_by(variable, variable.text("bounds") or "/")
    if bounds is None or not bounds.is_numeric or len(bounds.shape) != 2:
        return None
    ends = factor * bounds.numbers()
    ends = ends.T if bounds.dims[0] == variable.dims[0] else ends
    return ends if ends.shape == (2, *variable.shape) else None


def axis_of(
    contents: Contents, variable: Variable, factor: float, kind: str, size: float
) -> tuple[Axis, Indices]:
    """Return the ascending cells along a coordinate, and the index of each in the file.

    ``factor`` converts the coordinate. ``kind`` is "lon" or "lat" if it is in degrees.
    ``size`` is that of a cell with neither neighbours nor bounds.
    """
    centres = factor * variable.numbers()
    # A grid that crosses the date line or Greenwich jumps by almost a turn.
    if kind == "lon" and np.any(np.abs(np.diff(centres)) > 180):
        unwrapped = np.unwrap(centres, period=360)
        is_in_order = abs(np.sign(np.diff(unwrapped)).sum()) == len(centres) - 1
        centres = unwrapped if is_in_order else continuous_longitudes(centres)
        centres -= 360 * (centres.max() > 360 and centres.min() >= 180)
    order = np.argsort(centres)
    centres = centres[order]
    if np.isnan(centres).any() or np.any(np.diff(centres) == 0):
        raise InputError(
            f"{contents.path}: the coordinate {quoted(variable.name)} has a gap or the "
            "same value twice, so its cells have no places."
        )
    borders = _halfway(centres, size)
    if kind == "lat":  # the last row of a Gaussian grid reaches the pole
        reach = np.diff(borders, axis=0)[0] / 2
        borders[0, 0] = -90 if borders[0, 0] - reach[0] < -90 else borders[0, 0]
        borders[1, -1] = 90 if borders[1, -1] + reach[-1] > 90 else borders[1, -1]
    if (bounds := _stated_bounds(contents, variable, factor)) is not None:
        bounds = bounds[:, order]
        if kind == "lon":
            bounds = centres + unwrapped_longitudes(bounds - centres, 0)
        lower, upper = np.sort(bounds, axis=0)
        # Bounds that miss their centres were left behind when those were changed.
        if np.all((lower <= centres) & (centres <= upper) & (lower < upper)):
            borders = np.array([lower, upper])
    return Axis(centres, *borders), order
