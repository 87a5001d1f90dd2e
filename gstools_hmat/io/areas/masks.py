"""Turns the setting ``mask`` into an area, and checks that it belongs to the data."""

from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Indices
from ...errors import warn
from ..crs import as_crs, crs_name, is_degrees, reproject
from ..formats.vector import has_geometry
from ..measurements import Measurements
from ..rasters.cf.variables import is_xarray
from ..rasters.raster import Raster
from ..reading import read_areas
from ..reporting import InputError, counted
from ..tables.sheet import Dialect
from ..tables.table import Table
from .cells import Cells
from .date_line import on_the_sphere
from .hull import hull_of
from .polygons import Area, Polygons, Region, polygons_in, shapely
from .solid import solid_hull

HULL = "hull"


def _hull_on_map(data: Measurements) -> Region | None:
    return hull_of(data.pos, data.layout.crs, data.layout.geographic)


def open_hull(setting: str, data: Measurements) -> Region:
    """Return the data's convex hull, which is a solid if they have three coordinates."""
    hull, fault = _hull_on_map(data), "on one line, so their hull has no area"
    if len(data.pos) == 3:
        hull = hull and solid_hull(data.pos, hull.as_polygons())
        fault = "in one upright plane, so their hull has no volume"
    if hull is None:
        raise InputError(f"`{setting}`: the data lie {fault}.")
    return hull


def features_in(
    found: Any, name: Path | str, data: Measurements
) -> tuple[Any, str | None] | None:
    """Return an array of the geometries in an object and their CRS, or None for none.

    Bare geometries are in the data's CRS.
    """
    if hasattr(found, "to_crs") and (found.ndim == 1 or has_geometry(found)):
        return np.asarray(found.geometry), as_crs(found.crs, str(name))
    is_list = isinstance(found, list | tuple) or getattr(found, "ndim", 0) == 1
    shapes = list(found) if is_list else [found]
    if not all(isinstance(each, shapely().Geometry) for each in shapes):
        return None
    return np.array(shapes, dtype=object), data.layout.crs


def valid_parts(
    name: Path | str, shapes: Any, crs: str | None, data: Measurements
) -> tuple[Any, Indices]:
    """Return the repaired polygons in geometries, and the place of each one's geometry."""
    parts, sources = polygons_in(shapely().force_2d(shapes))
    if not np.isfinite(shapely().get_coordinates(parts)).all():
        raise InputError(
            f"{name}: some corners of its polygons are not finite, as after a reprojection "
            "that failed."
        )
    if is_degrees(crs):
        if np.any(np.abs(shapely().bounds(parts)) > [720, 90.001] * 2):
            raise InputError(
                f"{name}: it is marked as longitude and latitude, but its coordinates are "
                "not degrees. Assign its true CRS in your GIS."
            )
        parts = on_the_sphere(parts, reproject(data.pos, data.layout.crs, crs))
    # Repairs may leave lines beside the polygons.
    parts, places = polygons_in(shapely().make_valid(parts))
    return parts, sources[places]


def open_area(given: Any, data: Measurements, dialect: Dialect) -> Region:
    """Return the hull, or the area in a file or in an object."""
    if isinstance(given, str) and given == HULL:
        return open_hull("mask", data)
    name = given if isinstance(given, Path) else "mask"
    is_read = isinstance(given, Path) or is_xarray(given)
    found = read_areas(given, dialect) if is_read else given
    if isinstance(found, Raster):
        return Cells(found)
    if (features := features_in(found, name, data)) is None:
        raise InputError(
            f"{name}: `mask` takes a file of polygons, a raster, a GeoDataFrame, a "
            "geometry or the word hull."
        )
    shapes, crs = features
    if not len(parts := valid_parts(name, shapes, crs, data)[0]):
        raise InputError(f"{name}: `mask` needs polygons, and there are none.")
    if others := np.isin(shapely().get_dimensions(shapes), (0, 1)).sum():
        warn(
            f"{name}: the mask leaves out {counted(others, 'feature')} of points or lines."
        )
    return Polygons(name, parts, crs)


def check_overlap(area: Area, what: str, data: Measurements) -> None:
    """Refuse an area that holds no datum, unless it lies in a gap among the data."""
    if area.covers(data.pos, data.layout.crs).any():
        return
    hull = _hull_on_map(data)
    if not (hull and hull.covers(area.outline(hull.crs), hull.crs).any()):
        raise InputError(
            f"{area.path}: the {what} lies outside the data. Check that it is the right "
            "file, that `crs` is that of the data, and that `coords` has east first."
        )


def adopted_crs(
    data: Measurements, maps: list[Area], tables: list[Table | None]
) -> str | None:
    """For data without a CRS: that of another input, if their numbers fall within it."""
    pos = data.pos[:2]
    others = [(each.path, each.crs, each.covers(pos, None).any()) for each in maps]
    for table in filter(None, tables):
        if table.point_columns and len(pos) == 2:
            own = np.array([table.numbers(k) for k in table.point_columns])
            low, high = np.nanmin(own, axis=1), np.nanmax(own, axis=1)
            meets = np.all((low <= pos.max(axis=1)) & (high >= pos.min(axis=1)))
            others.append((table.path, table.crs, meets))
    lacking = f"{data.table.path} names no coordinate reference system (CRS)"
    for name, crs, overlaps in others:
        if crs and overlaps and not is_degrees(crs):
            warn(
                f"{lacking}, and is taken to be in {crs_name(crs)}, as {name} is. `crs` "
                "confirms or changes that."
            )
            return crs
    for name, crs, _ in others:
        if crs:
            raise InputError(
                f"{lacking}, and cannot be matched with {name}, which is in "
                f"{crs_name(crs)}. Name the data's with `crs`."
            )
    return None
