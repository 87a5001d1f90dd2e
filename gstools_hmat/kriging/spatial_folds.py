"""Divides a map into square blocks, to be left out in turn by cross-validation."""

import math

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Indices
from ..geometry import central_longitude, unwrapped_longitudes
from .inputs import as_points, check_finite

# A point that is this share of a block below an edge counts as on the edge, so that
# rounding does not tear a row of gridded data apart.
_ROUNDING = 1e-7


def block_labels(model: gs.CovModel, pos: ArrayLike, size: float) -> Indices:
    """Return the number of each point's block, from 0. Only the model's geometry is used.

    The blocks have the side ``size``, and start at the lowest coordinates. On the sphere
    that is a length in the unit of ``model.geo_scale``. Time is ignored, so a block
    holds all dates.
    """
    if not 0 < size < math.inf:
        raise ValueError(f"The size of the blocks must be a positive number, not {size:g}.")
    points = as_points(pos, model.field_dim)[: model.field_dim - model.temporal]
    check_finite(points, "The coordinates")
    if model.latlon:
        cells = _cells_on_sphere(points[0], points[1], math.degrees(size / model.geo_scale))
    else:
        cells = _cell_of(points - points.min(axis=1, keepdims=True), size)
    labels = np.unique(cells, axis=1, return_inverse=True)[1].ravel()
    if not labels.any():
        raise ValueError(
            f"One block of size {size:g} holds all the data, so none are left to predict "
            "it from. Choose smaller blocks."
        )
    return labels


def _cell_of(offsets: Array, side: Array | float) -> Array:
    return np.floor(offsets / side + _ROUNDING)


def _cells_on_sphere(lat: Array, lon: Array, side: float) -> Array:
    """Cut bands of latitude, ``side`` degrees high, into cells about as wide as high."""
    band = _cell_of(lat - lat.min(), side)
    south = lat.min() + band * side
    middle = (south + np.minimum(south + side, lat.max())) / 2
    per_band = np.maximum(np.round(360 * np.cos(np.radians(middle)) / side), 1)
    lon = unwrapped_longitudes(lon, central_longitude(lon))
    east = np.where(np.abs(lat) < 90, lon - lon.min(), 0)  # a pole is one site
    return np.array([band, _cell_of(east, 360 / per_band) % per_band])
