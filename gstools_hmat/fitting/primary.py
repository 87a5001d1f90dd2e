"""The variable that a fit is used to map, whether it was fitted alone or with others."""

from typing import NamedTuple

from ..covariance.coregionalization import Coregionalization
from ..kriging.observations import Normalizer
from .result import Fit


class Primary(NamedTuple):
    """One variable's part of a fit."""

    normalizer: Normalizer
    sill: float  # with the nugget
    nugget: float


def primary_name(fit: Fit) -> str:
    """The first of a coregionalization's variables that the fit has not as secondary."""
    others = {each.name for each in fit.secondary}
    return next(name for name in fit.model.variables if name not in others)


def primary_of(fit: Fit) -> Primary:
    """Return what the fit says of its primary variable."""
    model = fit.model
    if not isinstance(model, Coregionalization):
        return Primary(fit.normalizer, model.sill, model.nugget)
    assert model.sills is not None
    assert model.nugget is not None
    own = model.variables.index(primary_name(fit))
    nugget = float(model.nugget[own, own])
    return Primary(fit.normalizer[own], model.sills[:, own, own].sum() + nugget, nugget)
