"""An area of polygons, in a plane or in longitude and latitude."""

import math
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ...arrays import Array, Mask
from ...runtime.extras import require
from ..crs import is_degrees, reproject, with_poles
from ..reporting import InputError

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


def polygons_in(shapes: Any) -> Any:
    """The single polygons in any geometries, which may be nested collections."""
    parts = shapely().get_parts(shapely().get_parts(shapes))
    return parts[(shapely().get_dimensions(parts) == 2) & ~shapely().is_empty(parts)]


class Polygons:
    """The union of polygons. Their edges are straight in their own CRS."""

    def __init__(self, path: Path | str, shapes: Any, crs: str | None) -> None:
        # Repairs may leave lines beside the polygons.
        if not len(parts := polygons_in(shapely().make_valid(shapes))):
            raise InputError(f"{path}: `mask` needs polygons, and there are none.")
        self.path, self.crs, self._shape = path, crs, shapely().union_all(parts)
        shapely().prepare(self._shape)

    def covers(self, pos: Array, crs: str | None) -> Mask:
        east, north = reproject(pos[:2], crs, self.crs)
        if not is_degrees(self.crs):
            return shapely().intersects_xy(self._shape, east, north)
        # Try each meridian under all of its numbers that the polygons reach.
        west_end, _, east_end, _ = self._shape.bounds
        first = east + 360 * np.ceil((west_end - east) / 360)
        turns = range(math.floor((east_end - west_end) / 360) + 1)
        inside = [
            shapely().intersects_xy(self._shape, first + 360 * k, north) for k in turns
        ]
        return np.any(inside, axis=0)

    def outline(self, crs: str | None) -> Array:
        fine = shapely().segmentize(self._shape, self._shape.length / SEGMENTS)
        edge = reproject(shapely().get_coordinates(fine).T, self.crs, crs)
        return with_poles(edge, crs, self.covers)
