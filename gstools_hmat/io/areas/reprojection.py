"""Moves polygons to another CRS, in which their edges may bend."""

from typing import Any

import numpy as np

from ..crs import are_same, is_degrees, reproject
from .date_line import in_one_turn, short_way_polygon
from .polygons import SEGMENTS, Polygons, polygons_in, shapely

_MARGIN = 0.01  # of a shape's perimeter: what is kept of an area around that shape


def _collected(parts: Any, owners: Any, count: int) -> Any:
    """A shape for each of so many owners, made of its parts."""
    order = np.argsort(owners, kind="stable")
    shapes = np.full(count, shapely().Polygon())
    if len(parts):
        shapely().geometrycollections(parts[order], indices=owners[order], out=shapes)
    return shapes


def _reprojected(shapes: Any, source: str | None, target: str | None) -> Any:
    parts, sources = polygons_in(shapes)
    parts = shapely().segmentize(parts, shapely().length(parts) / SEGMENTS)
    points, owners = shapely().get_coordinates(parts, return_index=True)
    points = reproject(points.T, source, target)
    parts = shapely().set_coordinates(parts, np.nan_to_num(points.T))
    if is_degrees(target):  # where a ring may cross the date line, or go round a pole
        west, _, east, _ = shapely().bounds(parts).T
        for wide in np.flatnonzero(east - west > 180):
            parts[wide] = short_way_polygon(parts[wide])
    moved = _collected(shapely().make_valid(parts), sources, len(shapes))
    moved[sources[owners[np.isnan(points).any(axis=0)]]] = None
    return moved


def in_crs(shapes: Any, source: str | None, target: str | None, seam: float | None) -> Any:
    """Return the shapes in ``target``, with longitudes from any ``seam`` to 360 further.

    A shape is None if a part of it has no place in the ``target``.
    """
    shapes = np.asarray(shapes, dtype=object)
    if source and target and not are_same(source, target):
        shapes = _reprojected(shapes, source, target)
    if seam is None or not np.any(shapely().area(shapes) > 0):
        return shapes
    turned = _collected(*in_one_turn(shapes, seam), len(shapes))
    return np.where(shapely().is_missing(shapes), None, turned)


def around(area: Polygons, shape: Any, crs: str | None) -> Any:
    """Return an area in the CRS of a shape, or None if it has no place there.

    It may be cut off beyond the shape, as a projection distorts or folds far places.
    """
    own, (west, _, east, _) = area.shape, shape.bounds
    if is_degrees(area.crs) and crs and not is_degrees(crs):
        hull = shape.convex_hull
        hull = hull.buffer(_MARGIN * hull.length)
        if (near := in_crs([hull], crs, area.crs, -180)[0]) is not None:
            own = in_crs([own], area.crs, area.crs, -180)[0]
            own = shapely().intersection(*map(shapely().union_all, [own, near]))
    seam = (west + east) / 2 - 180 if is_degrees(crs) else None
    (moved,) = in_crs([own], area.crs, crs, seam)
    return None if moved is None else shapely().union_all(polygons_in([moved])[0])
