"""Coordinate reference systems (CRS), and the reprojection of points, by pyproj.

A CRS is passed around as text: a code such as "EPSG:28992" if it has one, and else WKT.
So pyproj is needed only where two of them meet. Coordinates are always east before north,
whatever order of axes a CRS defines.
"""

import math
import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ..arrays import Array, Mask
from ..runtime.column_names import unit_in
from ..runtime.extras import require
from .reporting import InputError, quoted

WGS84 = "EPSG:4326"  # of longitudes and latitudes that come without a CRS
_SURE = 90  # PROJ's confidence that a CRS is the one with a code, but for its spelling
# Ocean models number their longitudes from a meridian on land, such as 74 to 434.
MOST_LONGITUDE = 540
_WIDEST_SPAN = 365  # degrees; they also repeat a few columns at the seam
_ROUND_THE_GLOBE = (
    5  # an outline with no wider gap in its longitudes goes all the way round
)


def _pyproj() -> Any:
    return require("pyproj", "gis", "A coordinate reference system")


@lru_cache(maxsize=32)
def parsed(crs: str) -> Any:
    """Return the ``pyproj.CRS``."""
    return _pyproj().CRS.from_user_input(crs)


def as_crs(given: Any, source: str) -> str | None:
    """Return the text for anything that pyproj takes, or None for a local system.

    ``source`` starts the message of an error.
    """
    if given is None:
        return None
    pyproj = _pyproj()
    try:
        crs = pyproj.CRS(pyproj.CRS.from_user_input(given)).to_2d()  # fails for subclasses
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"{source}: {quoted(str(given))} is no known coordinate reference system. "
            "Give a code such as EPSG:28992, or WKT."
        ) from None
    # A GeoPackage has to name a CRS, and uses these names for none.
    if crs.is_engineering or re.fullmatch("undefined .*srs", crs.name.lower()):
        return None
    in_degrees = math.isclose(crs.axis_info[0].unit_conversion_factor, math.radians(1))
    if not (crs.is_projected or (crs.is_geographic and in_degrees)):
        raise InputError(
            f"{source}: {crs.name} is neither a map projection nor longitude and latitude "
            "in degrees."
        )
    if crs.equals(WGS84, ignore_axis_order=True):
        return WGS84
    code = crs.to_authority(min_confidence=_SURE)
    return ":".join(code) if code else crs.to_wkt()


def crs_name(crs: str) -> str:
    """A short name for messages."""
    return quoted(parsed(crs).name) if "[" in crs else crs


def is_degrees(crs: str | None) -> bool:
    """Whether the coordinates are longitude and latitude."""
    return crs is not None and (crs == WGS84 or parsed(crs).is_geographic)


def is_rotated(crs: str | None) -> bool:
    """Whether the coordinates are degrees about a rotated pole, as in regional models."""
    if crs is None or crs == WGS84:
        return False
    system = parsed(crs).source_crs if parsed(crs).is_bound else parsed(crs)
    return system.is_geographic and system.coordinate_operation is not None


def is_lon_lat(crs: str | None) -> bool:
    """Whether the coordinates are true longitude and latitude."""
    return is_degrees(crs) and not is_rotated(crs)


def axis_names(crs: str | None) -> tuple[str, str]:
    """The usual names of the two coordinates."""
    if not is_degrees(crs):
        return "x", "y"
    return ("rlon", "rlat") if is_rotated(crs) else ("lon", "lat")


def are_longitudes(lon: Array) -> Mask:
    """Which of the numbers can be longitudes. NaN can."""
    known = lon[np.abs(lon) <= MOST_LONGITUDE]
    is_one_turn = not known.size or np.ptp(known) <= _WIDEST_SPAN
    return ~(np.abs(lon) > (MOST_LONGITUDE if is_one_turn else 360))


def are_degrees(pos: Sequence[Array] | Array) -> bool:
    """Whether all the numbers can be longitudes and latitudes, but for rounding."""
    return bool(are_longitudes(pos[0]).all() and not np.any(np.abs(pos[1]) > 90.001))


def with_poles(
    outline: Array, crs: str | None, covers: Callable[[Array, str | None], Mask]
) -> Array:
    """Add what a map in degrees must span besides an area's outline.

    That is any pole that the area ``covers``, and all longitudes if it goes round the
    globe.
    """
    if not is_degrees(crs) or np.isnan(outline).all():
        return outline
    lon, lat = outline
    poles = np.array([[0.0, 0.0], [-90, 90]])
    latitudes = poles[1, covers(poles, crs)].tolist()
    ring = np.sort(lon[~np.isnan(lon)] % 360)
    if not latitudes and np.diff(ring, append=ring[0] + 360).max() > _ROUND_THE_GLOBE:
        return outline
    west = 0 if np.nanmin(lon) >= 0 and np.nanmax(lon) <= 360 else -180
    circle = np.linspace(west, west + 360, 73)
    rings = [np.array([circle, 0 * circle + each]) for each in [*latitudes, np.nanmin(lat)]]
    return np.hstack([np.array([west + (lon - west) % 360, lat]), *rings])


def unit_of(crs: str) -> str:
    """The symbol of the coordinates' unit, or "" if it is an unusual one."""
    return "degree" if is_degrees(crs) else unit_in(parsed(crs).axis_info[0].unit_name)


def are_same(first: str | None, second: str | None) -> bool:
    """Whether coordinates mean the same in both. None equals only None."""
    if first is None or second is None or first == second:
        return first == second
    return parsed(first).equals(parsed(second), ignore_axis_order=True)


@lru_cache(maxsize=32)
def _transformer(source: str, target: str) -> Any:
    pyproj = _pyproj()
    try:
        return pyproj.Transformer.from_crs(parsed(source), parsed(target), always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"There is no way to reproject {crs_name(source)} to {crs_name(target)}."
        ) from None


def reproject(pos: Array, source: str | None, target: str | None) -> Array:
    """Convert the first two rows of ``pos``, with NaN where the target has no such place.

    If either CRS is unknown, the numbers stay as they are.
    """
    if source is None or target is None or are_same(source, target):
        return pos
    # Lists would be slow, and pyproj takes an array of one number for a scalar.
    east, north = pos[:2].tolist() if pos.shape[1] == 1 else pos[:2]
    plane = np.array(_transformer(source, target).transform(east, north))
    plane[:, ~np.isfinite(plane).all(axis=0)] = np.nan
    return np.vstack([plane, pos[2:]])


def check_comparable(name: object, crs: str | None, of_data: str | None) -> None:
    """Refuse a file of places that has no CRS, unless the data have none either."""
    if crs is None and of_data is not None:
        raise InputError(
            f"{name} has no coordinate reference system (CRS), so it cannot be placed "
            f"among the data, which are in {crs_name(of_data)}. Assign its CRS in your GIS."
        )
