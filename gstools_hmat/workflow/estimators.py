"""Kriging and cokriging of a survey's primary variable, behind one interface."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import gstools as gs
import numpy as np

from ..api.cokriging import Cokriging
from ..api.cokriging_validation import left_out
from ..api.cross_validation import cross_validate
from ..api.prediction import predict
from ..api.simulation import simulate
from ..arrays import Array, Indices
from ..covariance.coregionalization import Coregionalization
from ..covariance.models import axis_names
from ..fitting.joint.names import tagged
from ..fitting.result import Fit
from ..kriging.drift import polynomial_drift
from ..kriging.mean import DEGREES, term_names
from ..kriging.observations import Normalizer
from ..kriging.predictive import Predictive
from ..solvers.protocol import Solver
from .survey import Survey


class Estimator(Protocol):
    """``pos`` are the model's coordinates, and ``drift`` the covariates' terms there."""

    normalizer: Normalizer

    def distribution(self, pos: Array, drift: Array | None) -> Predictive:
        """The distribution at each target."""

    def draws(self, pos: Array, drift: Array | None, seed: int, size: int) -> Array:
        """Conditional fields, a row for each."""

    def left_out(self, labels: Indices) -> Predictive:
        """Each datum's distribution, without the data that share its label."""


def estimator_for(fit: Fit, survey: Survey, solver: Solver, rows: Indices) -> Estimator:
    """Use these rows of the primary variable, and all values of any secondary ones."""
    kind = _WithSecondary if isinstance(fit.model, Coregionalization) else _Alone
    return kind(fit, survey, solver, rows)


class _Alone:
    def __init__(self, fit: Fit, survey: Survey, solver: Solver, rows: Indices) -> None:
        mean = _mean_terms(fit, fit.trend, fit.mean)
        self._krige = gs.krige.Krige(
            fit.model,
            survey.pos[:, rows],
            survey.data.values[rows],
            drift_functions=mean.functions,
            ext_drift=survey.drift[:, rows] if len(survey.drift) else None,
            mean=mean.known,
            unbiased=mean.constant,
            normalizer=fit.normalizer,
            solver=solver,
        )
        self.normalizer = self._krige.normalizer

    def distribution(self, pos: Array, drift: Array | None) -> Predictive:
        return predict(self._krige, pos, drift)

    def draws(self, pos: Array, drift: Array | None, seed: int, size: int) -> Array:
        return simulate(self._krige, pos, seed, size=size, ext_drift=drift)

    def left_out(self, labels: Indices) -> Predictive:
        return Predictive.from_median(self.normalizer, *cross_validate(self._krige, labels))


class _WithSecondary:
    def __init__(self, fit: Fit, survey: Survey, solver: Solver, rows: Indices) -> None:
        self._name, self._index = survey.name, fit.model.variables.index(survey.name)
        samples = survey.cokriging_data
        values = samples.in_order(fit.model.variables, rows)
        used = ~np.isnan(values).all(axis=0)
        self._measured = ~np.isnan(values[self._index, used])
        pos, means = samples.pos[:, used], []
        drift: dict[str, Array] = {}
        # The terms of a partly held trend count as covariates, beside its known part.
        self._terms: dict[str, list[Callable[..., Array]]] = {}
        trends = fit.trend or [None] * len(values)
        for name, trend, mean in zip(fit.model.variables, trends, fit.mean, strict=True):
            known, constant, functions = _mean_terms(fit, trend, mean, tagged("", name))
            means.append(trend if known is None else known)
            self._terms[name] = [] if known is None else [*[_one] * constant, *functions]
            covariates = samples.drift[name][:, used] if name in samples.drift else None
            drift |= self._drift(name, pos, covariates)
        self._krige = Cokriging(
            fit.model, pos, values[:, used], means, solver,
            normalizer=list(fit.normalizer), ext_drift=drift or None,
        )  # fmt: skip
        self.normalizer = self._krige.normalizer[self._index]

    def _drift(self, name: str, pos: Array, covariates: Array | None) -> dict[str, Array]:
        rows = [term(*pos) for term in self._terms[name]]
        rows += [] if covariates is None else list(covariates)
        return {name: np.array(rows)} if rows else {}

    def _primary(self, pos: Array, drift: Array | None) -> dict[str, Any]:
        """The keywords that ask for the primary variable alone."""
        terms = self._drift(self._name, pos, drift)
        return {"variables": [self._name], "ext_drift": terms or None}

    def distribution(self, pos: Array, drift: Array | None) -> Predictive:
        centre, variance = self._krige(pos, post_process=False, **self._primary(pos, drift))
        return Predictive(self.normalizer, centre[0], variance[0])

    def draws(self, pos: Array, drift: Array | None, seed: int, size: int) -> Array:
        options = self._primary(pos, drift)
        return simulate(self._krige, pos, seed, size=size, **options)[:, 0]

    def left_out(self, labels: Indices) -> Predictive:
        groups = np.full(len(self._measured), labels[0])
        groups[self._measured] = labels
        found = left_out(self._krige, groups, [self._name])
        centre, variance = (each[self._index, self._measured] for each in found)
        return Predictive(self.normalizer, centre, variance)


def _one(*pos: Array) -> Array:
    return np.ones_like(pos[0])


class _MeanTerms(NamedTuple):
    """A mean, with the terms that the fit held as known and the others to estimate anew."""

    known: Any  # a number, a function or None
    constant: bool  # whether a constant is estimated
    functions: Sequence[Callable[..., Array]]  # the other terms that are


def _mean_terms(fit: Fit, trend: str | None, mean: Any, suffix: str = "") -> _MeanTerms:
    """Divide a variable's fitted ``mean``, whose coefficients' names end in ``suffix``."""
    if trend is None:
        return _MeanTerms(mean, False, [])
    names = term_names(axis_names(fit.model), DEGREES[trend])
    held = {*fit.coefficients} - {*fit.coefficient_stderr}
    free = np.array([name + suffix not in held for name in names])
    if free.all():
        return _MeanTerms(None, True, polynomial_drift(fit.model.field_dim, DEGREES[trend]))
    units = np.eye(len(free))[1:][free[1:]]
    known = replace(mean, coefficients=tuple(np.where(free, 0, mean.coefficients)))
    return _MeanTerms(
        known, bool(free[0]), [replace(mean, coefficients=tuple(u)) for u in units]
    )
