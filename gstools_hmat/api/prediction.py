"""Kriges with a GSTools object, and keeps the whole distribution at each target."""

from typing import Any

import gstools as gs
from numpy.typing import ArrayLike

from ..arrays import Array
from ..kriging.inputs import as_points
from ..kriging.predictive import Predictive


def predict(
    krige: gs.krige.Krige, pos: ArrayLike, ext_drift: ArrayLike | None = None
) -> Predictive:
    """Return the distribution of the field at targets of the shape (dim, m).

    The Gaussian estimates are kept as they are. A median would lose those that lie
    outside the normalizer's range.
    """
    points = as_points(pos, krige.dim)

    def at_targets(term: Any) -> Array | float:
        return term(*points) if callable(term) else 0.0 if term is None else term

    residual, variance = krige(points, ext_drift=ext_drift, post_process=False, store=False)
    centre = residual + at_targets(krige.mean)
    return Predictive(krige.normalizer, centre, variance, at_targets(krige.trend))
