"""An area of polygons, in a plane or in longitude and latitude."""

import math
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ...arrays import Array, Indices, Mask
from ...runtime.extras import require
from ..crs import is_degrees, reproject, with_poles

SEGMENTS = 500  # into which an outline is cut at least, so that it can be reprojected


def shapely() -> Any:
    return require("shapely", "gis", "A mask or a raster")


class Area(Protocol):
    """A region of the map."""

    path: Any  # its name in messages
    crs: str | None

    def covers(self, pos: Array, crs: str | None) -> Mask:
        """Which of the points lie in the area or on its border."""

    def outline(self, crs: str | None) -> Array:
        """Closely spaced points around the area, and any pole within it, in ``crs``."""


@runtime_checkable
class Region(Area, Protocol):
    """An area that can be a zone, as every mask can."""

    def as_polygons(self) -> "Polygons":
        """The same area, or its footprint if it is a solid."""


def polygons_in(shapes: Any) -> tuple[Any, Indices]:
    """The single polygons in any geometries, and the place of the one that each is from."""
    parts, sources = np.asarray(shapes, dtype=object), np.arange(len(shapes))
    while np.any(shapely().get_type_id(parts) > shapely().GeometryType.POLYGON):
        parts, places = shapely().get_parts(parts, return_index=True)
        sources = sources[places]
    kept = (shapely().get_dimensions(parts) == 2) & ~shapely().is_empty(parts)
    return parts[kept], sources[kept]


class Polygons:
    """The union of valid polygons. Their edges are straight in their own CRS."""

    def __init__(self, path: Path | str, shapes: Any, crs: str | None) -> None:
        self.path, self.crs = path, crs
        self.shape = shapely().union_all(polygons_in(shapes)[0])
        shapely().prepare(self.shape)

    def as_polygons(self) -> "Polygons":
        return self

    def covers(self, pos: Array, crs: str | None) -> Mask:
        east, north = reproject(pos[:2], crs, self.crs)
        if not is_degrees(self.crs):
            return shapely().intersects_xy(self.shape, east, north)
        # Try each meridian under all of its numbers that the polygons reach.
        west_end, _, east_end, _ = self.shape.bounds
        first = east + 360 * np.ceil((west_end - east) / 360)
        turns = range(math.floor((east_end - west_end) / 360) + 1)
        inside = [
            shapely().intersects_xy(self.shape, first + 360 * k, north) for k in turns
        ]
        return np.any(inside, axis=0)

    def outline(self, crs: str | None) -> Array:
        fine = shapely().segmentize(self.shape, self.shape.length / SEGMENTS)
        edge = reproject(shapely().get_coordinates(fine).T, self.crs, crs)
        return with_poles(edge, crs, self.covers)
