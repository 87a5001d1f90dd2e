"""The study area: polygons, the cells of a raster, or the convex hull of the data.

Points are reprojected to the area's own CRS and tested there, so no outline is distorted.
"""

from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ..arrays import Array, Mask
from ..geometry import unwrapped_longitudes
from ..runtime.extras import require
from .crs import as_crs, is_degrees, reproject
from .formats.raster import Raster
from .formats.vector import has_geometry
from .grids import continuous_longitudes
from .reading import read_areas
from .reporting import InputError

_SEGMENTS = 500  # into which an outline is cut at least, so that it can be reprojected


def _shapely() -> Any:
    return require("shapely", "gis", "A mask or a raster")


class Area(Protocol):
    """A region of the map."""

    path: Any  # its name in messages
    crs: str | None

    def covers(self, pos: Array, crs: str | None) -> Mask:
        """Which of the points lie in the area or on its border."""

    def outline(self) -> Array:
        """Closely spaced points around the area, in its own CRS."""


class Polygons:
    """The union of polygons."""

    def __init__(self, path: Path | str, shapes: Any, crs: str | None) -> None:
        shapely = _shapely()
        # Repairs may leave lines and nested collections beside the polygons.
        parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(shapes)))
        parts = parts[(shapely.get_dimensions(parts) == 2) & ~shapely.is_empty(parts)]
        if not len(parts):
            raise InputError(f"{path}: `mask` needs polygons, and there are none.")
        self.path, self.crs, self._shape = path, crs, shapely.union_all(parts)
        shapely.prepare(self._shape)
        if is_degrees(crs) and np.abs(self._shape.bounds[1::2]).max() > 90.001:
            raise InputError(
                f"{path}: it is marked as longitude and latitude, but its coordinates are "
                "not degrees. Assign its true CRS in your GIS."
            )

    def covers(self, pos: Array, crs: str | None) -> Mask:
        east, north = reproject(pos[:2], crs, self.crs)
        if is_degrees(self.crs):
            east = unwrapped_longitudes(east, float(np.mean(self._shape.bounds[::2])))
        return _shapely().intersects_xy(self._shape, east, north)

    def outline(self) -> Array:
        shapely = _shapely()
        fine = shapely.segmentize(self._shape, self._shape.length / _SEGMENTS)
        return shapely.get_coordinates(fine).T


class Cells:
    """The cells of a raster that have a value other than 0."""

    def __init__(self, raster: Raster) -> None:
        self.path, self.crs, self._raster = raster.path, raster.crs, raster

    def covers(self, pos: Array, crs: str | None) -> Mask:
        return np.nan_to_num(self._raster.sample(pos, crs)) != 0

    def outline(self) -> Array:
        return self._raster.outline()


def hull_of(pos: Array, crs: str | None) -> Any:
    """The convex hull of points, which may cross the date line."""
    east = continuous_longitudes(pos[0]) if is_degrees(crs) else pos[0]
    # A line through the points has the same hull as they, and is far quicker to make.
    return (
        _shapely()
        .linestrings(np.append(east, east[0]), np.append(pos[1], pos[1, 0]))
        .convex_hull
    )


def hull_area(pos: Array, crs: str | None) -> Area:
    """The area for ``mask="hull"``."""
    hull = hull_of(pos, crs)
    if not hull.area:
        raise InputError("`mask`: the data lie on one line, so their hull has no area.")
    # The margin keeps the outermost data inside in spite of rounding.
    return Polygons("the data's hull", [hull.buffer(1e-10 * hull.length, 1)], crs)


def _across_date_line(shapes: Any, lon: Array) -> Any:
    """Renumber the longitudes of polygons that jump from about 180 to about -180.

    Such an edge may also be meant to go the long way round. The polygon is renumbered only
    if that brings it nearer to the data.
    """
    shapely = _shapely()

    def joined(shape: Any) -> Any:
        own = shapely.get_coordinates(shape)[:, 0]
        jumps = np.abs(np.diff(own))
        if not np.any((jumps > 180) & (jumps < 360)) or np.ptp(own) >= 360:
            return shape
        centre = own.min() / 2 + own.max() / 2
        if np.mean(np.abs(unwrapped_longitudes(lon, centre) - centre) < 90) > 0.5:
            return shape
        return shapely.transform(
            shape, lambda xy: np.c_[unwrapped_longitudes(xy[:, 0], centre + 180), xy[:, 1]]
        )

    parts = shapely.get_parts(shapes)
    west, _, east, _ = shapely.bounds(parts).T
    for wide in np.flatnonzero(east - west > 180):
        parts[wide] = joined(parts[wide])
    return parts


def open_area(given: Any, pos: Array, crs: str | None) -> Area:
    """Return the area in a file, a GeoDataFrame or a geometry, for data at ``pos``.

    A bare geometry is in the data's CRS.
    """
    name = given if isinstance(given, Path) else "mask"
    shapes: Any
    found: Any = read_areas(given) if isinstance(given, Path) else given
    if isinstance(found, Raster):
        found.check_one_band()
        return Cells(found)
    if isinstance(found, _shapely().Geometry):
        shapes, own = [found], crs
    elif hasattr(found, "to_crs") and (found.ndim == 1 or has_geometry(found)):
        shapes, own = np.asarray(found.geometry), as_crs(found.crs, str(name))
    else:
        raise InputError(
            f"{name}: `mask` takes a file of polygons, a raster, a GeoDataFrame, a "
            "geometry or the word hull."
        )
    if is_degrees(own):
        shapes = _across_date_line(shapes, reproject(pos, crs, own)[0])
    return Polygons(name, shapes, own)


def check_overlap(area: Area, what: str, pos: Array, crs: str | None) -> None:
    """Refuse an area that holds no datum, unless it lies in a gap among the data."""
    if area.covers(pos, crs).any():
        return
    hull = hull_of(pos, crs)
    if not (hull.area and Polygons("", [hull], crs).covers(area.outline(), area.crs).any()):
        raise InputError(
            f"{area.path}: the {what} lies outside the data. Check that it is the right "
            "file, that `crs` is that of the data, and that `coords` has east first."
        )
