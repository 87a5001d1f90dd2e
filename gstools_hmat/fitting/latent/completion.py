"""Estimates the parameters of a distribution that a user has left out, under a model."""

import copy
from typing import Any

import gstools as gs

from ...errors import NotPositiveDefiniteError, warn
from ...kriging.latent.data import LatentData
from ...kriging.latent.distributions import Distribution
from ...kriging.mean import Mean
from ...solvers.protocol import Solver
from ..names import scalar_names, vector_names
from .family import LatentFamily
from .turns import Turns


def completed_transform(
    model: gs.CovModel, data: LatentData, mean: Mean, transform: Any, solver: Solver
) -> Any:
    """Return a normalizer as it is, and a distribution with all its parameters."""
    if not isinstance(transform, Distribution) or not transform.unknown:
        return transform
    holds = dict.fromkeys([*scalar_names(model), *vector_names(model)], False)
    holds |= {name: name in transform.unknown for name in transform.ranges}
    family = LatentFamily(model, transform, data, copy.copy(mean), holds)
    if (found := Turns(family, solver).run()) is None:
        raise NotPositiveDefiniteError(
            f"The {family.title} is not positive definite at these points."
        )
    if not found.maximum.converged:
        warn(f"The estimate of {' and '.join(transform.unknown)} did not converge.")
    return family.distribution(found.maximum.best.theta)
