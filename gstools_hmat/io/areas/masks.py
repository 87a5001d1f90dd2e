"""Turns the setting ``mask`` into an area, and checks that it belongs to the data."""

from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array, Mask
from ...errors import warn
from ..crs import as_crs, is_degrees, reproject
from ..formats.vector import has_geometry
from ..measurements import Measurements
from ..rasters.cf.variables import is_xarray
from ..rasters.raster import Raster
from ..reading import read_areas
from ..reporting import InputError, counted
from ..tables.sheet import Dialect
from .date_line import on_the_sphere
from .hull import hull_of
from .polygons import Area, Polygons, shapely

HULL = "hull"


class _Cells:
    """The cells of a raster that have a value other than 0."""

    def __init__(self, raster: Raster) -> None:
        raster.check_one_band()
        self.path, self.crs, self._raster = raster.path, raster.crs, raster

    def covers(self, pos: Array, crs: str | None) -> Mask:
        return np.nan_to_num(self._raster.sample(pos, crs)) != 0

    def outline(self, crs: str | None) -> Array:
        return self._raster.outline(crs)


def _hull(data: Measurements) -> Area | None:
    return hull_of(data.pos, data.layout.crs, data.layout.geographic)


def _polygons(name: Path | str, shapes: Any, crs: str | None, data: Measurements) -> Area:
    kinds = shapely().get_dimensions(shapes)
    if 2 in kinds and (others := np.isin(kinds, (0, 1)).sum()):
        warn(
            f"{name}: the mask leaves out {counted(others, 'feature')} of points or lines."
        )
    if is_degrees(crs):
        if np.any(np.abs(shapely().bounds(shapes)) > [720, 90.001] * 2):
            raise InputError(
                f"{name}: it is marked as longitude and latitude, but its coordinates are "
                "not degrees. Assign its true CRS in your GIS."
            )
        shapes = on_the_sphere(shapes, reproject(data.pos, data.layout.crs, crs))
    return Polygons(name, shapes, crs)


def open_area(given: Any, data: Measurements, dialect: Dialect) -> Area:
    """Return the hull, or the area in a file or in an object.

    A bare geometry is in the data's CRS.
    """
    if isinstance(given, str) and given == HULL:
        if (hull := _hull(data)) is None:
            raise InputError("`mask`: the data lie on one line, so their hull has no area.")
        return hull
    name = given if isinstance(given, Path) else "mask"
    is_read = isinstance(given, Path) or is_xarray(given)
    found = read_areas(given, dialect) if is_read else given
    if isinstance(found, Raster):
        return _Cells(found)
    if isinstance(found, shapely().Geometry):
        return _polygons(name, [found], data.layout.crs, data)
    if hasattr(found, "to_crs") and (found.ndim == 1 or has_geometry(found)):
        shapes, crs = np.asarray(found.geometry), as_crs(found.crs, str(name))
        return _polygons(name, shapes, crs, data)
    raise InputError(
        f"{name}: `mask` takes a file of polygons, a raster, a GeoDataFrame, a geometry or "
        "the word hull."
    )


def check_overlap(area: Area, what: str, data: Measurements) -> None:
    """Refuse an area that holds no datum, unless it lies in a gap among the data."""
    if area.covers(data.pos, data.layout.crs).any():
        return
    hull = _hull(data)
    if not (hull and hull.covers(area.outline(hull.crs), hull.crs).any()):
        raise InputError(
            f"{area.path}: the {what} lies outside the data. Check that it is the right "
            "file, that `crs` is that of the data, and that `coords` has east first."
        )
