"""How far a model's correlation reaches, and along which axes."""

import warnings
from typing import NamedTuple

import gstools as gs
import numpy as np

from ..arrays import Array

PRACTICAL_CORRELATION = 0.05  # at the practical range, by convention
# The distances, in length scales, between which the practical range is looked for. Their
# ratio is the square root of 2, too small to step over the first hole of a hole effect.
_LADDER = 2.0 ** np.arange(-16, 40, 0.5)
_BISECTIONS = 16  # which leave five digits


class Range(NamedTuple):
    """A distance along the model's main axis. NaN means that none was found."""

    distance: float
    is_true: bool  # whether the correlation is 0 from there on, as in a spherical model


def range_of(model: gs.CovModel) -> Range:
    """The true range, or else the least distance at which the correlation falls to 5%."""
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            return _range_of(model)
        except Exception:  # a user's formula may raise anything, at distances of no use
            return Range(np.nan, False)


def _range_of(model: gs.CovModel) -> Range:
    scale = model.len_rescaled
    inside, *outside = model.correlation(scale * np.array([0.9, 1 + 1e-9, 1.3, 2.9]))
    if inside and not np.any(outside):
        return Range(scale, True)

    def has_fallen(distance: float) -> bool:
        return bool(model.correlation(np.array([distance]))[0] <= PRACTICAL_CORRELATION)

    low = 0.0
    for high in scale * _LADDER:
        if has_fallen(high):
            for _ in range(_BISECTIONS):
                middle = (low + high) / 2
                low, high = (low, middle) if has_fallen(middle) else (middle, high)
            return Range(float(high), False)
        low = high
    return Range(np.nan, False)


def principal_axes(model: gs.CovModel) -> list[tuple[float, Array]]:
    """The axes in space, longest first: each one's ratio to the main axis, and its vector.

    A model that is isotropic in space has none.
    """
    count = model.spatial_dim
    ratios = np.append(1.0, model.anis)[:count]
    if model.latlon or np.allclose(ratios, 1):
        return []
    vectors = model.main_axes()[:count, :count]
    return [(float(ratios[k]), vectors[k]) for k in np.argsort(-ratios, kind="stable")]
