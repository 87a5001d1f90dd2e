"""Adjusts kriging variances to the local roughness and to the fit's own uncertainty."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array, Indices
from ..covariance.coregionalization import Coregionalization
from ..covariance.models import isotropic
from ..errors import SolverWarning
from ..fitting.family import Family
from ..fitting.fit import family_of
from ..fitting.result import Fit
from ..fitting.uncertainty.alternatives import holds_like, plausible_models
from ..fitting.variables import variables_of
from ..geometry import centre_of, search_tree
from ..io.reporting import counted, note
from ..kriging.binding import as_binding
from ..kriging.sites import coincidence_radius
from ..kriging.variance_factors import VarianceFactors, variance_factors
from ..solvers.protocol import Solver
from ..solvers.registry import threads_of
from .kriging_object import KrigingObject
from .survey import Survey

# With more data than this for each fitted parameter, the fit's uncertainty adds about 1% to
# a standard deviation, and is left out. Higher: more maps are kriged several times.
_DATA_PER_PARAMETER = 100
_MOST_DATA = 1000  # the same for any number of parameters
_MOST_VALUES = 20_000  # of all variables, for a factor of each model; higher: more memory
_SHOWN_SITES = 2000  # whose factors a note sums up


@dataclass(frozen=True)
class Calibration:
    """``alternatives`` are plausible models, with weights that sum to 1.

    Where a secondary variable was measured, the errors of cokriging come from what it does
    not explain. That has a roughness of its own, so those places get their own factors.
    """

    alternatives: list[tuple[float, KrigingObject]]
    to_isotropic: Callable[[Array], Array]
    local: VarianceFactors | None
    collocated: VarianceFactors | None  # for those places
    secondary: KDTree | None  # of those places, in the model's coordinates

    def factors(self, pos: Array) -> Array:
        """What multiplies the kriging variance at the model's coordinates."""
        factors, hit = np.ones(pos.shape[1]), np.zeros(pos.shape[1], dtype=bool)
        if self.secondary is not None:
            radius = coincidence_radius(self.secondary.data.T, 0)
            hit = np.isfinite(self.secondary.query(pos.T, distance_upper_bound=radius)[0])
        for own, some in (self.local, ~hit), (self.collocated, hit):
            if own and some.any():
                factors[some] = own.factors(self.to_isotropic(pos[:, some]))
        return factors

    def factors_without(self, labels: Indices) -> Array:
        """The same at the data, each without the data that share its label."""
        own = self.local if self.secondary is None else self.collocated
        return own.factors_without(labels) if own else np.ones(len(labels))


def calibrate(
    fit: Fit, survey: Survey, solver: Solver, rows: Indices, own: KrigingObject
) -> Calibration:
    """Calibrate the kriging object of these ``rows`` of the primary variable."""
    solver = as_binding(solver).solver  # a binding would keep only one model's factor
    threads = threads_of(solver)
    model, pos = fit.model, survey.pos[:, rows]
    geometry = model.models[0] if isinstance(model, Coregionalization) else model
    to_isotropic = partial(isotropic, geometry, origin=centre_of(pos))
    find = partial(
        variance_factors, own.adapter.kriging, own.adapter.chosen(own.variables),
        to_isotropic(pos), geometry.dim - geometry.temporal, threads=threads,
    )  # fmt: skip
    local, collocated, secondary = find(collocated=False), None, None
    note(f"Calibration: {_describe(local)}")
    if survey.secondary:
        table = survey.cokriging_data
        measured = ~np.isnan([table.values[name] for name in survey.names[1:]]).all(axis=0)
        collocated, secondary = find(collocated=True), search_tree(table.pos[:, measured])
        note(f"Calibration at the sites of secondary values: {_describe(collocated)}")
    with warnings.catch_warnings():
        # What there is to say about the data has been said for the fit's own model.
        warnings.simplefilter("ignore", SolverWarning)
        models, remark = _plausible_models(fit, survey, rows, own, threads)
        alternatives = [
            (weight, KrigingObject(replace(fit, model=other), survey, solver, rows))
            for weight, other in models
        ]
    note(f"Calibration: {remark}")
    alternatives = alternatives or [(1.0, own)]
    return Calibration(alternatives, to_isotropic, local, collocated, secondary)


def _describe(local: VarianceFactors | None) -> str:
    if local is None:
        return "the data show no clear change in roughness, so there is no local scaling."
    some = local.pos[:, :: max(len(local.clusters) // _SHOWN_SITES, 1)]
    low, high = np.sqrt(np.quantile(local.factors(some), [0.05, 0.95]))
    return (
        "standard deviations follow the errors of held-out blocks, mostly of the nearest "
        f"{local.bandwidth} sites. At nine in ten sites they are multiplied by {low:.2g} "
        f"to {high:.2g}, which improves the log score by {local.gain:.2g} for each."
    )


def _plausible_models(
    fit: Fit, survey: Survey, rows: Indices, own: KrigingObject, threads: int
) -> tuple[list[tuple[float, Any]], str]:
    """Return weights and models, or none, and a sentence that says which and why."""
    holds, left_out = holds_like(fit), "the fit's own uncertainty is left out"
    if not any(holds.values()):
        return [], "no parameter of the covariance was fitted, so none is uncertain."
    if len(rows) > min(_DATA_PER_PARAMETER * len(fit.stderr), _MOST_DATA):
        return [], f"{left_out}, as it is negligible with {len(rows):,} data."
    if own.adapter.measured.sum() > _MOST_VALUES:
        return [], f"{left_out}, as there are over {_MOST_VALUES:,} values in all."
    try:
        family = _gaussian_family(fit, survey, rows, own, holds)
    except ValueError as cause:  # the fit was made on other data
        return [], f"{left_out}, as these data cannot show it. {cause}"
    if not (models := plausible_models(family, fit.model, threads)):
        return [], f"{left_out}, as the models around it are singular."
    amount = counted(len(models), "plausible model")
    return models, f"variances allow for the fit's own uncertainty, by {amount}."


def _gaussian_family(
    fit: Fit, survey: Survey, rows: Indices, own: KrigingObject, holds: dict[str, Any]
) -> Family:
    """The fit's family, for the transformed values less their known means."""
    adapter, problem = own.adapter, own.adapter.kriging.problem
    if not isinstance(fit.model, Coregionalization):
        return family_of(
            fit.model, survey.pos[:, rows], problem.values,
            "constant" if problem.constant else 0.0, holds, ext_drift=problem.terms.T,
            cond_err=np.maximum(problem.noise - fit.model.nugget, 0),
        )  # fmt: skip

    def by_variable(entries: Array, missing: float) -> Array:
        table = np.full(adapter.measured.shape, missing)
        table[adapter.measured] = entries
        return table

    names, table = [str(each.name) for each in variables_of(fit)], survey.cokriging_data
    used = ~np.isnan(table.in_order(names, rows)).all(axis=0)
    units = adapter.data_scaling().units
    terms = np.array([by_variable(column, 0.0) for column in problem.terms.T])
    terms = terms.reshape(-1, *adapter.measured.shape)
    drift = {name: terms[terms[:, v].any(axis=1), v] for v, name in enumerate(names)}
    return family_of(
        fit.model, table.pos[:, used], by_variable(problem.values, np.nan) * units, 0.0,
        holds, ext_drift=drift, cond_err=by_variable(problem.noise, 0.0) * units**2,
    )  # fmt: skip
