"""An area that consists of the cells of a raster."""

from typing import Any

import numpy as np

from ...arrays import Array, Mask
from ...runtime.extras import require
from ..crs import is_degrees
from ..rasters.placement import Affine, Rectilinear
from ..rasters.raster import Raster
from ..reporting import InputError
from .polygons import Polygons, shapely


def _on_axes(shapes: Any, placement: Rectilinear) -> Any:
    """Move shapes from columns and rows to two axes, and cut out the gaps between cells."""
    east, north = placement.east, placement.north

    def placed(corners: Array) -> Array:
        columns, rows = corners.astype(np.intp).T
        return np.c_[east.borders[columns], north.borders[rows]]

    (left, right), (bottom, top) = east.borders[[0, -1]], north.borders[[0, -1]]
    gaps = [shapely().box(start, bottom, end, top) for start, end in east.gaps]
    gaps += [shapely().box(left, start, right, end) for start, end in north.gaps]
    shapes = shapely().transform(shapes, placed)
    return shapely().difference(shapes, shapely().union_all(gaps)) if gaps else shapes


class Cells:
    """The cells of a raster that have a value other than 0."""

    def __init__(self, raster: Raster) -> None:
        raster.check_one_band()
        self.path, self.crs, self._raster = raster.path, raster.crs, raster

    def covers(self, pos: Array, crs: str | None) -> Mask:
        return np.nan_to_num(self._raster.sample(pos, crs)) != 0

    def outline(self, crs: str | None) -> Array:
        return self._raster.outline(crs)

    def as_polygons(self) -> Polygons:
        placement = self._raster.placement
        if not isinstance(placement, Affine | Rectilinear):
            raise InputError(
                f"{self.path}: its rows and columns are curved, so its cells have no known "
                "borders. Give `zones` as polygons."
            )
        if not (inside := self._raster.nonzero_cells()).any():
            raise InputError(f"{self.path}: all the cells of the mask are 0 or empty.")
        features = require("rasterio.features", "gis", "A raster as a zone")
        traced = features.shapes(inside.view(np.uint8), inside)
        shapes = [shapely().geometry.shape(patch) for patch, _ in traced]
        if isinstance(placement, Affine):
            matrix, corner = placement.matrix, placement.corner
            shapes = shapely().transform(shapes, lambda at: (matrix @ at.T + corner).T)
        else:
            shapes = _on_axes(shapes, placement)
        if is_degrees(self.crs):  # a cell whose centre is a pole reaches beyond it
            shapes = shapely().intersection(shapes, shapely().box(-720, -90, 720, 90))
        return Polygons(self.path, shapes, self.crs)
