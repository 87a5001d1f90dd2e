"""Kriges a survey's primary variable with a fit, alone or with the secondary ones."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..api.cross_validation import left_out
from ..api.latent_kriging import LatentKriging
from ..arrays import Array, Indices
from ..errors import warn
from ..fitting.variables import FittedVariable
from ..kriging.adapter import Query
from ..kriging.alternatives import Moments, mean_square_errors, shares_of
from ..kriging.averages.ensemble import Ensemble
from ..kriging.averages.field import Field
from ..kriging.averages.regions import Rule
from ..kriging.equations import Kriging
from ..kriging.predictive import Predictive
from ..kriging.simulation import posterior_draws
from .calibration import Calibration
from .kriging_object import KrigingObject

# The data say almost nothing where this share of the variance they could explain is left.
_UNEXPLAINED = 0.8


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
        return mean_square_errors(self._alternatives, self._own, own, krige)

    def _factors(self, pos: Array) -> Array:
        return (
            self._calibration.factors(pos) if self._calibration else np.ones(pos.shape[1])
        )

    def _uninformed(self, variance: Array) -> Array:
        """1 where the kriging variance is almost that of a place far from all data.

        That is taken as the variance that the model expects among the data. It is near the
        sill, unless the range is so long that the data cannot vary as much.
        """
        own = self._variable
        explicable = self._own.dispersion_variance - own.nugget
        return (variance - own.nugget >= _UNEXPLAINED * explicable).astype(float)

    def _may_be_uninformed(self, pos: Array) -> Array | float:
        """0 beside a zero or a limit, which says much but leaves a large variance."""
        if not isinstance(self._own.krige, LatentKriging):
            return 1.0
        return self._uninformed(self._own.variance_given_nearest(pos))

    def uninformed_blocks(
        self, centres: Array, variance: Array, without_data: Array
    ) -> Array:
        """The same for blocks, whose variances lack the nugget and what varies within."""
        own = self._variable
        explicable = without_data - (own.sill - self._own.dispersion_variance)
        explicable = np.where(explicable > 0, explicable, without_data)
        is_vague = variance >= _UNEXPLAINED * explicable
        return is_vague.astype(float) * self._may_be_uninformed(centres)

    def at_points(self, pos: Array, drift: Array | None) -> tuple[Array, Array, Array]:
        """The Gaussian field's estimates and variances, and where the data say little."""

        def krige(each: KrigingObject) -> Moments:
            query = each.query(pos, drift)
            centre, variance = each.adapter.kriging.predict(query.points, query.terms, True)
            scaling = query.scaling
            return scaling.latent(centre).ravel(), scaling.variances(variance).ravel()

        own = krige(self._own)
        variance = self._mixed(own, krige) * self._factors(pos)
        return own[0], variance, self._uninformed(own[1]) * self._may_be_uninformed(pos)

    def draws(
        self, pos: Array, drift: Array | None, seed: int, size: int, exact: bool
    ) -> Array:
        """Conditional fields, a row for each. ``exact`` ones pass through the data."""
        random, query = np.random.default_rng(seed), self._own.query(pos, drift)

        def solved(each: KrigingObject) -> Kriging:
            return each.adapter.kriging.made_exact() if exact else each.adapter.kriging

        def draw(each: KrigingObject, own: Query, count: int) -> Array:
            given = own.points, own.terms, count, random
            return posterior_draws(solved(each), each.adapter.solver, *given)

        if exact and not len(solved(self._own).targets_on_data(query.points)[0]):
            warn(
                "`exact` has no effect, as no target lies on a datum. Add the data's sites "
                "to the targets."
            )
        scaling = query.scaling
        if not self._calibration:
            return scaling.field(draw(self._own, query, size)).reshape(size, -1)
        weights, objects = zip(*self._alternatives, strict=True)
        parts = []
        for each, count in zip(objects, shares_of(weights, size, random), strict=True):
            if count:
                own = each.query(pos, drift)
                # The models of several variables differ in their units.
                parts.append(draw(each, own, count) * own.scaling.units / scaling.units)
        centre = solved(self._own).predict(query.points, query.terms, False)[0]
        errors = (random.permutation(np.vstack(parts)) - centre) * np.sqrt(
            self._factors(pos)
        )
        return scaling.field(centre + errors).reshape(size, -1)

    def ensemble(
        self,
        to_model: Callable[[Array], Array],
        covariates: Callable[[Rule], Array],
        covariate_count: int,
        somewhere: Array,
    ) -> Ensemble:
        """The field for averages, whose coordinates ``to_model`` converts."""

        def locate(each: KrigingObject, pos: Array, drift: Array) -> Query:
            return each.query(to_model(pos), drift)

        def field(each: KrigingObject) -> Field:
            given = partial(locate, each), covariates, covariate_count, somewhere
            return Field(each.adapter, *given)

        own = field(self._own)
        if not self._calibration:
            return Ensemble.of(own)
        others = [(w, own if k is self._own else field(k)) for w, k in self._alternatives]
        return Ensemble(own, others, lambda pos: self._factors(to_model(pos)))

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
