"""Chooses the GSTools kriging class that matches a ``mean`` argument as in ``fit``."""

from typing import Any

import gstools as gs

from ..kriging.drift import polynomial_drift
from ..kriging.mean import DEGREES
from ..solvers.protocol import Solver


def make_krige(
    model: gs.CovModel,
    mean: Any,
    normalizer: Any,
    pos: Any,
    values: Any,
    solver: str | Solver,
) -> gs.krige.Krige:
    """Return ``Simple`` for a known mean, and else ``Ordinary`` or ``Universal``."""
    options = {"normalizer": normalizer, "solver": solver}
    if not isinstance(mean, str):
        return gs.krige.Simple(model, pos, values, mean=mean, **options)
    if mean not in DEGREES:
        raise ValueError(f"mean must be a number or one of {list(DEGREES)}, not {mean!r}.")
    if mean == "constant":
        return gs.krige.Ordinary(model, pos, values, **options)
    drift = polynomial_drift(model.field_dim, DEGREES[mean])
    return gs.krige.Universal(model, pos, values, drift, **options)
