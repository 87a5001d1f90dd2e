"""Repairs polygons in degrees whose rings cross the date line or go round a pole.

An edge whose longitudes differ by more than 180 has two readings. Taken *literally*, as a
GIS draws it, it runs the long way round. That is meant in a box around most of the world,
and in a continent that is closed along the edge of the map. Taken the *short way*, it jumps
across the seam of the numbering. That is meant in an outline that was reprojected point by
point. The ring's own shape decides where it can, and otherwise the data do.
"""

import math
from typing import Any

import numpy as np

from ...arrays import Array, Indices
from ...geometry import central_longitude, unwrapped_longitudes
from ..grids import continuous_longitudes
from .polygons import polygons_in, shapely

_SAME_MERIDIAN = 1e-3  # degrees; world maps end at numbers such as 179.99999
# A ring with more is an outline, whose edges are all of a similar length
_FEW_CORNERS = 8  # higher: more rings count as boxes (test_areas.py)
# The factor by which one of those edges may exceed the longest other
_SIMILAR = 3  # higher: more edges go the short way (test_areas.py)
_GLOBAL = 270  # degrees of longitude; data that span more have no far side


def short_way(ring: Array) -> Any:
    """The region inside a ring whose edges all take the short way."""
    lon, lat = np.unwrap(ring[0], period=360), ring[1]
    if abs(turn := lon[-1] - lon[0]) < 180:
        return shapely().polygons(np.c_[np.append(lon[:-1], lon[0]), lat])
    # The ring goes round both poles. It means the smaller side.
    heights = np.sin(np.radians(lat[:-1] + lat[1:]) / 2)
    pole = 90 if heights @ np.diff(lon) / turn >= 0 else -90
    # From the corner nearest to that pole, a meridian reaches it without meeting the ring.
    start = int(np.argmax(lat * pole))
    lon = np.r_[lon[start:-1], lon[: start + 1] + turn, lon[start] + turn, lon[start]]
    lat = np.r_[lat[start:-1], lat[: start + 1], pole, pole]
    return shapely().polygons(np.c_[lon, lat])


def _holds(region: Any, data: Array) -> int:
    """How many of the data lie in a region."""
    west = region.bounds[0]
    return shapely().intersects_xy(region, west + (data[0] - west) % 360, data[1]).sum()


def _suits_the_data(short: Any, lon: Array) -> bool:
    """Whether the data lie in the longitudes of a region, or closely around them."""
    west, _, east, _ = short.bounds
    offsets = unwrapped_longitudes(lon - (west + east) / 2, 0)
    if np.mean(np.abs(offsets) <= (east - west) / 2) > 0.5:
        return True
    surround = offsets.min() < 0 < offsets.max()
    faces = abs(unwrapped_longitudes(np.array(central_longitude(offsets)), 0)) < 90
    return bool(surround and faces and np.ptp(offsets) < 270)


def _is_literal(ring: Array, data: Array) -> bool:
    """Whether the long edges of a closed ring are meant as they are written."""
    ring = ring[:, np.append(True, np.diff(ring).any(axis=0))]
    moves = np.diff(ring)
    jumps = np.abs(moves[0]) > 180
    if not jumps.any():
        return True
    short_moves = np.abs(unwrapped_longitudes(moves[0], 0))
    is_meridian = ~jumps & (short_moves < _SAME_MERIDIAN)
    before, after = np.roll(is_meridian, 1), np.roll(is_meridian, -1)
    on_pole = np.minimum(np.abs(ring[1, :-1]), np.abs(ring[1, 1:])) > 90 - _SAME_MERIDIAN
    # An edge across the whole map that ends at the map's side, or an edge along a pole
    if np.any(jumps & (short_moves < _SAME_MERIDIAN) & (before | after | on_pole)):
        return True
    literal, short = shapely().polygons(ring.T), short_way(ring)
    if literal.is_valid != short.is_valid:
        return literal.is_valid
    goes_round = np.sign(moves[0, jumps]).sum() != 0
    is_box_side = np.any(jumps & before & after)
    if goes_round and is_box_side:
        return True
    is_outline = len(jumps) > _FEW_CORNERS and not is_box_side
    if is_outline and short_moves[jumps].max() <= _SIMILAR * short_moves[~jumps].max():
        return False
    if goes_round:
        return _holds(literal, data) > _holds(short, data)
    return not _suits_the_data(short, data[0])


def short_way_polygon(polygon: Any) -> Any:
    """A valid shape for a polygon whose edges all take the short way, its holes' too."""
    outer, *holes = (
        shapely().get_coordinates(each).T for each in shapely().get_rings(polygon)
    )
    region = shapely().make_valid(short_way(outer))
    for hole in holes:
        hollow = shapely().make_valid(short_way(hole))
        for turn in (-720, -360, 0, 360, 720):
            region = region.difference(
                shapely().transform(hollow, np.array([turn, 0]).__add__)
            )
    return region


def on_the_sphere(polygons: Any, data: Array) -> Any:
    """Return for each polygon a shape whose edges can all be taken literally.

    ``data`` is in their CRS.
    """
    shapes = polygons.copy()
    west, _, east, _ = shapely().bounds(shapes).T
    for wide in np.flatnonzero(east - west > 180):
        outer = shapely().get_coordinates(shapes[wide].exterior).T
        if not _is_literal(outer, data[:2, ~np.isnan(data[0])]):
            shapes[wide] = short_way_polygon(shapes[wide])
    return shapes


def seam_opposite(lon: Array, shapes: Any) -> float:
    """The west end of a turn of longitude around the data, numbered like the shapes."""
    west, _, east, _ = shapely().total_bounds(shapes)
    if not len(lon) or np.ptp(lon := continuous_longitudes(lon)) > _GLOBAL:
        return -180 if west < 0 else 0
    middle = (lon.min() + lon.max()) / 2
    return round(middle + 360 * round(((west + east) / 2 - middle) / 360)) - 180


def in_one_turn(shapes: Any, seam: float) -> tuple[Any, Indices]:
    """Cut valid shapes at a meridian, and renumber them from there to 360 degrees east.

    Return single polygons, and the place of the shape that each is from.
    """
    parts, sources = polygons_in(shapes)
    west, _, east, _ = shapely().bounds(parts).T
    first, last = (west.min() - seam) / 360, (east.max() - seam) / 360
    window, pieces, owners = shapely().box(seam, -91, seam + 360, 91), [], []
    for turn in 360 * np.arange(math.floor(first), math.ceil(last)):
        meets = (west - turn < seam + 360) & (east - turn > seam)
        moved = shapely().transform(parts[meets], np.array([-turn, 0]).__add__)
        moved = shapely().make_valid(moved)  # the new longitudes are rounded
        juts = ((west - turn < seam) | (east - turn > seam + 360))[meets]
        moved[juts] = shapely().intersection(moved[juts], window)
        pieces.append(moved)
        owners.append(sources[meets])
    parts, places = polygons_in(np.concatenate(pieces))
    return parts, np.concatenate(owners)[places]
