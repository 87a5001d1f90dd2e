"""A fit's variables one by one, whether there is one or there are several."""

from typing import Any, NamedTuple

import numpy as np

from ..covariance.coregionalization import Coregionalization
from ..kriging.observations import Normalizer
from .result import Fit


class FittedVariable(NamedTuple):
    """One variable's part of a fit."""

    name: str | None  # None in the fit of a GSTools model
    normalizer: Normalizer  # or the link of a likelihood
    mean: Any
    trend: str | None
    sill: float  # with the nugget
    nugget: float


def variables_of(fit: Fit) -> list[FittedVariable]:
    """Return them in the model's order."""
    if not isinstance(model := fit.model, Coregionalization):
        normalizer = fit.likelihood.link() if fit.likelihood else fit.normalizer
        own = normalizer, fit.mean, fit.trend, model.sill, model.nugget
        return [FittedVariable(None, *own)]
    nuggets = np.diagonal(np.asarray(model.nugget))
    sills = np.sum(np.asarray(model.sills), axis=0).diagonal() + nuggets
    own = fit.normalizer, fit.mean, fit.trend or [None] * len(sills), sills, nuggets
    return [*map(FittedVariable, model.variables, *own)]


def primary_of(fit: Fit) -> FittedVariable:
    """The variable that is mapped: the first that the fit has not as a secondary one."""
    others = {each.name for each in fit.secondary}
    return next(each for each in variables_of(fit) if each.name not in others)
