"""Kriges a survey's primary variable with a fit, alone or with the secondary ones."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..api.cross_validation import left_out
from ..api.krige_objects import adapter_for, make_krige
from ..api.simulation import simulate
from ..arrays import Array, Indices
from ..covariance.models import axis_names
from ..fitting.joint.names import tagged
from ..fitting.result import Fit
from ..fitting.variables import FittedVariable, variables_of
from ..kriging.mean import DEGREES, term_names
from ..kriging.predictive import Predictive
from ..solvers.protocol import Solver
from .survey import Survey

Term = Callable[..., Array]


class Estimator:
    """Uses these ``rows`` of the primary variable, and all values of any secondary ones.

    ``pos`` are the model's coordinates, and ``drift`` the covariates' terms there.
    """

    def __init__(self, fit: Fit, survey: Survey, solver: Solver, rows: Indices) -> None:
        variables, table = variables_of(fit), survey.cokriging_data
        names = [each.name or survey.name for each in variables]
        self._row = names.index(survey.name)
        self.normalizer = variables[self._row].normalizer
        values = table.in_order(names, rows)
        used = ~np.isnan(values).all(axis=0)
        pos, values = table.pos[:, used], values[:, used]
        means, terms = zip(*(_divided_mean(fit, each) for each in variables), strict=True)
        self._terms, self._measured = terms[self._row], ~np.isnan(values[self._row])
        covariates = {name: own[:, used] for name, own in table.drift.items()}
        drift: Any = {
            name: _drift(own, pos, covariates.get(name))
            for name, own in zip(names, terms, strict=True)
        }
        self._variables: list[str] | None = [survey.name]
        if variables[0].name is None:  # GSTools takes the arguments of one variable
            values, means, drift = values[0], means[0], drift[survey.name]
            self._variables = None
        options = {"normalizer": fit.normalizer, "ext_drift": drift, "solver": solver}
        self._krige = make_krige(fit.model, pos, values, means, **options)
        self._adapter = adapter_for(self._krige)

    def distribution(self, pos: Array, drift: Array | None) -> Predictive:
        """The distribution at each target."""
        query = self._adapter.query(pos, _drift(self._terms, pos, drift), self._variables)
        centre, variance = self._adapter.kriging.predict(query.points, query.terms, True)
        found = query.scaling.latent(centre), query.scaling.variances(variance)
        return Predictive(self.normalizer, *map(np.ravel, found))

    def draws(self, pos: Array, drift: Array | None, seed: int, size: int) -> Array:
        """Conditional fields, a row for each."""
        return simulate(
            self._krige, pos, seed, size=size, ext_drift=_drift(self._terms, pos, drift),
            variables=self._variables,
        ).reshape(size, -1)  # fmt: skip

    def left_out(self, labels: Indices) -> Predictive:
        """Each datum's distribution, without the data that share its label."""
        groups, scaling = (
            np.full(len(self._measured), labels[0]),
            self._adapter.data_scaling(),
        )
        groups[self._measured] = labels
        centre, variance = left_out(self._adapter, groups, self._variables)
        found = np.atleast_2d(scaling.latent(centre), scaling.variances(variance))
        return Predictive(self.normalizer, *(a[self._row, self._measured] for a in found))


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
