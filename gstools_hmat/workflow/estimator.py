"""Kriges a survey's primary variable with a fit, alone or with the secondary ones."""

from collections.abc import Callable

import numpy as np

from ..api.cross_validation import left_out
from ..arrays import Array, Indices
from ..fitting.variables import FittedVariable
from ..kriging.predictive import Predictive
from ..kriging.simulation import posterior_draws
from .calibration import Calibration
from .kriging_object import KrigingObject

# The data say almost nothing where this share of the variance they could explain is left.
_UNEXPLAINED = 0.8

Moments = tuple[Array, Array]
"""Estimates and variances of the Gaussian field."""


class Estimator:
    """``pos`` are the model's coordinates, and ``drift`` the covariates' terms there."""

    def __init__(
        self,
        own: KrigingObject,
        variable: FittedVariable,
        calibration: Calibration | None,
    ) -> None:
        self._variable = variable
        self._own, self.normalizer, self._calibration = own, own.normalizer, calibration
        self._alternatives = calibration.alternatives if calibration else [(1.0, own)]

    def _mixed(self, own: Moments, krige: Callable[[KrigingObject], Moments]) -> Array:
        """The mean square errors of the fit's ``own`` estimates, over the alternatives."""
        variance = np.zeros_like(own[1])
        for weight, other in self._alternatives:
            found = own if other is self._own else krige(other)
            variance += weight * (found[1] + np.square(found[0] - own[0]))
        return variance

    def _factors(self, pos: Array) -> Array | float:
        return self._calibration.factors(pos) if self._calibration else 1.0

    def _uninformed(self, variance: Array) -> Array:
        """1 where the kriging variance is almost that of a place far from all data.

        That is taken as the variance that the model expects among the data. It is near the
        sill, unless the range is so long that the data cannot vary as much.
        """
        own = self._variable
        explicable = self._own.dispersion_variance - own.nugget
        return (variance - own.nugget >= _UNEXPLAINED * explicable).astype(float)

    def at_points(self, pos: Array, drift: Array | None) -> tuple[Array, Array, Array]:
        """The Gaussian field's estimates and variances, and where the data say little."""

        def krige(each: KrigingObject) -> Moments:
            query = each.query(pos, drift)
            centre, variance = each.adapter.kriging.predict(query.points, query.terms, True)
            scaling = query.scaling
            return scaling.latent(centre).ravel(), scaling.variances(variance).ravel()

        own = krige(self._own)
        variance = self._mixed(own, krige) * self._factors(pos)
        return own[0], variance, self._uninformed(own[1])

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

        def krige(each: KrigingObject) -> Moments:
            groups = np.full(len(each.measured), labels[0])
            groups[each.measured] = labels
            centre, variance = left_out(each.adapter, groups, each.variables)
            scaling = each.adapter.data_scaling()
            found = np.atleast_2d(scaling.latent(centre), scaling.variances(variance))
            return found[0][each.row, each.measured], found[1][each.row, each.measured]

        own = krige(self._own)
        centre, variance = own[0], self._mixed(own, krige)
        if self._calibration:
            variance *= self._calibration.factors_without(labels)
        # A datum has its measurement error, which a map leaves out.
        return Predictive(self.normalizer, centre, variance + self._own.error_variances)
