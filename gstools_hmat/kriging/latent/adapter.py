"""Turns data that are not Gaussian into a ``Problem`` of their pseudo-data."""

from dataclasses import replace
from typing import NamedTuple

import gstools as gs
import numpy as np

from ...arrays import Array
from ...covariance.models import isotropic, model_kernel
from ...geometry import centre_of
from ..adapter import Query, Scaling
from ..binding import Binding
from ..equations import Problem
from ..inputs import check_latitudes
from ..observations import Normalizer
from ..single_adapter import SingleAdapter
from ..sites import coincidence_radius, sites_within
from .data import LatentData
from .inputs import Observed
from .propagation import Propagation


class Propagated(NamedTuple):
    """A problem, and the data whose pseudo-data it holds."""

    model: gs.CovModel
    observed: Observed
    problem: Problem


def propagated(model: gs.CovModel, observed: Observed, binding: Binding) -> Propagated:
    """Find the pseudo-data. The ``binding`` receives their factor."""
    data, _, transform = observed
    binding.receive(None)  # frees the memory of an earlier factor
    values, noise = data.latent(transform)[0], data.errors + model.nugget
    if isinstance(data, LatentData):
        rows = data.indirect
        # Kriging allows for the uncertainty of an estimated mean, and so must the cavities.
        merged = replace(_without_exact_repeats(data, model), restricted=True)
        found = Propagation(merged, binding.solver).for_kriging(model, transform)
        found.warn_unless_converged("the predictions")
        binding.receive(found.factor)
        values[rows] = (found.pseudo.values - merged.known)[merged.indirect]
        noise[rows] += found.pseudo.variances[merged.indirect]
    problem = Problem(
        model_kernel(model), data.points(model), values, noise, model.nugget, data.basis,
        False, False, 0.0,
    )  # fmt: skip
    return Propagated(model, observed, problem)


def _without_exact_repeats(data: LatentData, model: gs.CovModel) -> LatentData:
    """Merge repeats without any error, which make K singular. Kriging warns of them."""
    rows, is_exact = np.arange(len(data.values)), data.errors + model.nugget == 0
    is_exact[data.indirect] = False
    if not is_exact.any():
        return data
    points = data.points(model)
    sites = sites_within(points, coincidence_radius(points, 0))
    if not (sites := sites.divided_by(np.where(is_exact, -1, rows))).repeats:
        return data
    means = sites.merge(data.values, np.zeros(len(rows)), 1, report=False)[0]
    return replace(data.subset(sites.distinct), values=means)


class LatentAdapter(SingleAdapter):
    """Results come back from the Gaussian scale through the ``normalizer``."""

    def __init__(self, found: Propagated, normalizer: Normalizer, binding: Binding) -> None:
        self._model, (self._data, self._mean, _), problem = found
        super().__init__(
            binding, problem, self._data.pos, 1 if self._model.latlon else None
        )
        self._normalizer, self._centre = normalizer, centre_of(self._data.pos)
        self._external_count = self._mean.covariate_count
        self.has_time = self._model.temporal

    def query_one(self, variable: int, points: Array, covariates: Array) -> Query:
        if self._model.latlon:
            check_latitudes(points, "Targets")
        known, basis = self._mean.at(points, covariates)
        scaling = Scaling(known, (self._normalizer,))
        return Query(isotropic(self._model, points, self._centre), basis, scaling)

    def data_scaling(self) -> Scaling:
        return Scaling(self._data.known, (self._normalizer,))
