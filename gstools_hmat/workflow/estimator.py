"""Kriges a survey's primary variable with a fit, alone or with the secondary ones."""

import numpy as np

from ..api.cross_validation import left_out
from ..arrays import Array, Indices
from ..kriging.predictive import Predictive
from ..kriging.simulation import posterior_draws
from .kriging_object import KrigingObject


class Estimator:
    """``pos`` are the model's coordinates, and ``drift`` the covariates' terms there."""

    def __init__(self, own: KrigingObject) -> None:
        self._own, self.normalizer = own, own.normalizer

    def distribution(self, pos: Array, drift: Array | None) -> Predictive:
        """The distribution at each target."""
        query = self._own.query(pos, drift)
        centre, variance = self._own.adapter.kriging.predict(
            query.points, query.terms, True
        )
        found = query.scaling.latent(centre), query.scaling.variances(variance)
        return Predictive(self.normalizer, *map(np.ravel, found))

    def draws(self, pos: Array, drift: Array | None, seed: int, size: int) -> Array:
        """Conditional fields, a row for each."""
        adapter, query = self._own.adapter, self._own.query(pos, drift)
        draws = posterior_draws(
            adapter.kriging, adapter.solver, query.points, query.terms, size,
            np.random.default_rng(seed),
        )  # fmt: skip
        return query.scaling.field(draws).reshape(size, -1)

    def left_out(self, labels: Indices) -> Predictive:
        """Each datum's distribution, without the data that share its label."""
        own = self._own
        groups, scaling = np.full(len(own.measured), labels[0]), own.adapter.data_scaling()
        groups[own.measured] = labels
        centre, variance = left_out(own.adapter, groups, own.variables)
        found = np.atleast_2d(scaling.latent(centre), scaling.variances(variance))
        return Predictive(self.normalizer, *(a[own.row, own.measured] for a in found))
