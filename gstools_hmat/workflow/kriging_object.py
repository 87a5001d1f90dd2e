"""Makes the kriging object for a survey and its fit."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..api.krige_objects import adapter_for, make_krige
from ..api.latent_kriging import LatentKriging
from ..arrays import Array, Indices
from ..covariance.coregionalization import Coregionalization
from ..covariance.models import axis_names, isotropic
from ..fitting.joint.names import tagged
from ..fitting.result import Fit
from ..fitting.variables import FittedVariable, variables_of
from ..geometry import centre_of, search_tree
from ..kriging.adapter import Query
from ..kriging.mean import DEGREES, term_names
from ..solvers.protocol import Solver
from .known_errors import transformed_errors
from .survey import Survey

Term = Callable[..., Array]

_PAIRS = 10_000  # of data, in the dispersion variance; higher: steadier, slower


class KrigingObject:
    """Uses these ``rows`` of the primary variable, and all values of any secondary ones.

    Attributes
    ----------
    krige, adapter : the object, and its adapter.
    normalizer : that of the primary variable, or the link of a likelihood.
    variables : what chooses the primary variable in a query.
    row, measured : its row in results at the data, and the columns in which it has a value.
    error_variances : the known ones of the ``rows``, on the Gaussian scale; 0 if unknown.
        Predictions leave them out.
    """

    def __init__(self, fit: Fit, survey: Survey, solver: Solver, rows: Indices) -> None:
        variables, table = variables_of(fit), survey.cokriging_data
        names = [each.name or survey.name for each in variables]
        self.row = names.index(survey.name)
        self.normalizer = variables[self.row].normalizer
        values = table.in_order(names, rows)
        used = ~np.isnan(values).all(axis=0)
        pos, values = table.pos[:, used], values[:, used]
        means, terms = zip(*(_divided_mean(fit, each) for each in variables), strict=True)
        self._terms, self.measured = terms[self.row], ~np.isnan(values[self.row])
        self._model, self._pos = fit.model, pos[:, self.measured]
        self._sill = variables[self.row].sill
        covariates = {name: own[:, used] for name, own in table.drift.items()}
        drift: Any = {
            name: _drift(own, pos, covariates.get(name))
            for name, own in zip(names, terms, strict=True)
        }
        self.error_variances = np.zeros(self.measured.sum())
        cond_err: Any = None
        if (errors := survey.sample_errors) is not None:
            errors = transformed_errors(errors[used], values[self.row], self.normalizer)
            self.error_variances, cond_err = errors[self.measured], {survey.name: errors}
        self.variables: list[str] | None = [survey.name]
        if variables[0].name is None:  # GSTools takes the arguments of one variable
            values, means, drift = values[0], means[0], drift[survey.name]
            # Its cond_err takes the place of the nugget in the data's covariance matrix.
            total = self.error_variances + fit.model.nugget
            self.variables, cond_err = None, "nugget" if errors is None else total
        options = {"normalizer": fit.normalizer, "ext_drift": drift, "solver": solver}
        if survey.is_latent:
            options |= survey.observation(np.flatnonzero(used))
            with survey.naming_separation(len(self._terms)):
                self.krige = LatentKriging(
                    fit.model, pos, values, fit.likelihood, mean=means, scale="response",
                    cond_err=self.error_variances, **options,
                )  # fmt: skip
        else:
            self.krige = make_krige(
                fit.model, pos, values, means, cond_err=cond_err, **options
            )
        self.adapter = adapter_for(self.krige)

    @cached_property
    def dispersion_variance(self) -> float:
        """The variance that the model expects among the data: their mean semivariance."""
        if (count := self._pos.shape[1]) < 2:
            return self._sill
        random, model = np.random.default_rng(0), self._model
        first = random.integers(count, size=_PAIRS)
        second = (first + random.integers(1, count, size=_PAIRS)) % count

        def correlation(part: Any) -> float:
            points = isotropic(part, self._pos, centre_of(self._pos))
            lags = np.linalg.norm(points[:, first] - points[:, second], axis=0)
            return float(np.mean(part.correlation(lags)))

        if not isinstance(model, Coregionalization):
            return self._sill - model.var * correlation(model)
        sills = np.asarray(model.sills)[:, self.row, self.row]
        return self._sill - float(sills @ [*map(correlation, model.models)])

    @cached_property
    def _tree(self) -> KDTree:
        return search_tree(isotropic(self._model, self._pos, centre_of(self._pos)))

    def variance_given_nearest(self, pos: Array) -> Array:
        """What one variable would have left, had only its nearest datum been measured."""
        points = isotropic(self._model, pos, centre_of(self._pos))
        covariances = self._model.covariance(self._tree.query(points.T)[0])
        return self._sill - covariances**2 / (self._sill or 1)

    def query(self, pos: Array, drift: Array | None) -> Query:
        """The primary variable at the model's coordinates, with the covariates' terms."""
        return self.adapter.query(pos, _drift(self._terms, pos, drift), self.variables)


def _drift(terms: list[Term], pos: Array, covariates: Array | None) -> Array | None:
    rows = [*(term(*pos) for term in terms), *([] if covariates is None else covariates)]
    return np.array(rows) if rows else None


def _divided_mean(fit: Fit, variable: FittedVariable) -> tuple[Any, list[Term]]:
    """Return the ``mean`` to krige with, and further terms to estimate as covariates.

    What the fit has estimated is estimated anew, and what it has held is known.
    """
    mean, suffix = variable.mean, tagged("", variable.name) if variable.name else ""
    if variable.trend is None:
        return mean, []
    names = term_names(axis_names(fit.model), DEGREES[variable.trend])
    held = {*fit.coefficients} - {*fit.coefficient_stderr}
    free = np.array([name + suffix not in held for name in names])
    if free.all():
        return variable.trend, []
    known = replace(mean, coefficients=tuple(np.where(free, 0, mean.coefficients)))
    units = np.eye(len(free))[free]
    return known, [replace(mean, coefficients=tuple(unit)) for unit in units]
