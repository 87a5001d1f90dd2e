"""The convex hull of the data, in a plane or on the sphere."""

from typing import Any

import numpy as np
from scipy import linalg, optimize

from ...arrays import Array, Mask
from ...geometry import (
    central_longitude,
    nearest_distances,
    unit_vectors,
    unwrapped_longitudes,
)
from ..crs import reproject, with_poles
from ..grids import continuous_longitudes
from .date_line import short_way
from .polygons import SEGMENTS, Polygons, Region, shapely

_NAME = "the data's hull"
# Data count as within a hemisphere if they keep this far from its rim, in radians.
_INSIDE_RIM = 1e-3
# Data all round the globe reach a pole unless it is this many times farther from them than
# any datum is from its nearest neighbour.
_POLAR_GAP = 3  # higher: more hulls reach a pole (test_areas.py)
_LEAST_GAP = 30  # degrees of longitude without data, if those do not go all round the globe
# Straight lines in degrees that stand for the great circles around a hull as a zone
_CHORDS = 4000  # higher: a truer area, and slower overlays (test_zones.py)


def _planar_hull(pos: Array) -> Any:
    """The hull, with a margin that keeps the outermost data inside despite rounding."""
    # A line through the points has the same hull as they, and is far quicker to make.
    hull = shapely().linestrings(np.c_[pos[:2], pos[:2, :1]].T).convex_hull
    return (
        hull.buffer(1e-10 * hull.length, 1) if hull.area > 1e-14 * hull.length**2 else None
    )


def _middle_of_hemisphere(points: Array) -> Array | None:
    """The centre of the smallest cap that holds unit vectors, if under a hemisphere.

    It is the direction of the point of their convex hull that is nearest to the origin.
    """
    weights = optimize.nnls(np.vstack([points, np.ones(points.shape[1])]), [0, 0, 0, 1.0])[
        0
    ]
    nearest = points @ weights
    if (length := np.linalg.norm(nearest)) < _INSIDE_RIM:
        return None
    return nearest / length if np.min(nearest @ points) > 0 else None


class _SphericalHull:
    """A hull whose edges are great circles.

    They are straight in the gnomonic projection, from the globe's centre onto the plane
    that touches it at ``middle``.
    """

    path = _NAME

    def __init__(self, pos: Array, crs: str | None, middle: Array) -> None:
        self.crs, self._longitude = crs, central_longitude(continuous_longitudes(pos[0]))
        self._frame = np.vstack([linalg.null_space(middle[None]).T, middle])
        self.shape = _planar_hull(self._projected(pos))

    def _projected(self, pos: Array) -> Array:
        x, y, height = self._frame @ unit_vectors(pos[:2])
        return np.array([x, y]) / np.where(height > 0, height, np.nan)

    def covers(self, pos: Array, crs: str | None) -> Mask:
        shapely().prepare(self.shape)
        return shapely().intersects_xy(
            self.shape, *self._projected(reproject(pos[:2], crs, self.crs))
        )

    def _ring(self, segments: int) -> Array:
        """The longitudes and latitudes of the corners, and of points between them."""
        plane = shapely().get_coordinates(self.shape).T
        corners = self._frame.T @ np.vstack([plane, np.ones(plane.shape[1])])
        corners /= np.linalg.norm(corners, axis=0)
        along = np.append(0, np.cumsum(np.linalg.norm(np.diff(corners), axis=0)))
        places = np.union1d(along, np.linspace(0, along[-1], segments))
        x, y, z = (np.interp(places, along, axis) for axis in corners)
        lon, lat = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
        return np.array([unwrapped_longitudes(lon, self._longitude), lat])

    def outline(self, crs: str | None) -> Array:
        return with_poles(reproject(self._ring(SEGMENTS), self.crs, crs), crs, self.covers)

    def as_polygons(self) -> Polygons:
        shape = shapely().make_valid(short_way(self._ring(_CHORDS)))
        return Polygons(self.path, [shape], self.crs)


def _beyond_a_hemisphere(pos: Array) -> Any:
    """Such data have the whole sphere as their hull. This is a tighter one, in degrees."""
    lon = unwrapped_longitudes(pos[0], central_longitude(pos[0]))
    if np.ptp(lon) < 360 - _LEAST_GAP:
        return _planar_hull(np.array([lon, pos[1]]))
    reach = _POLAR_GAP * np.degrees(nearest_distances(unit_vectors(pos)).max())
    south, north = (
        90 if end + reach > 90 else end for end in (-pos[1].min(), pos[1].max())
    )
    west = 0 if pos[0].min() >= 0 else -180
    return shapely().box(west, -south, west + 360, north) if north > -south else None


def hull_of(pos: Array, crs: str | None, on_sphere: bool) -> Region | None:
    """Return the hull of points on the map, or None if they lie on one line there."""
    if not on_sphere:
        shape = _planar_hull(pos)
    elif (middle := _middle_of_hemisphere(unit_vectors(pos[:2]))) is None:
        shape = _beyond_a_hemisphere(pos[:2])
    else:
        hull = _SphericalHull(pos, crs, middle)
        return hull if hull.shape else None
    return Polygons(_NAME, [shape], crs) if shape else None
