"""Leads from the data of several variables to their ``Fit``."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...covariance.coregionalization import Coregionalization
from ...errors import warn
from ...kriging.joint.data import JointData, joint_observations, naming
from ...kriging.joint.dependence import check_no_copies
from ...kriging.joint.samples import Samples
from ...kriging.joint.table import Table
from ...kriging.mean import Mean
from ...kriging.normalizers.tukey import TukeyGH
from ...kriging.observations import Normalizer
from ...kriging.regression import warn_if_inaccurate
from ...solvers.protocol import Solver
from ..checks import check_variation, merged_rows
from ..report import doubts, reported_normalizer, standard_errors
from ..result import Fit
from .holds import JointHolds, read_holds
from .names import tagged
from .parameters import JointParameters
from .report import fitted_names, joint_notes
from .search import JointSearch

# A variable needs this many more values than its mean has terms.
_SPARE_VALUES = 3


def fit_several(
    model: Coregionalization,
    table: Table,
    normalizers: tuple[Normalizer, ...],
    method: str,
    fit_normalizer: bool,
    keywords: dict[str, Any],
    solver: Solver,
) -> Fit:
    """Fit everything that the ``keywords`` do not hold."""
    has_errors = np.any((table.errors > 0) & ~np.isnan(table.values), axis=1)
    holds = read_holds(model, normalizers, has_errors, fit_normalizer, keywords)
    data, means = _observations(model, table, normalizers, holds, method)
    parameters = JointParameters(model, normalizers, holds, data)
    check_no_copies(data, data.latent(parameters.normalizer(parameters.given))[0])
    count = parameters.count + data.basis.shape[1]
    if len(data.values) <= count:
        raise ValueError(
            f"{len(data.values)} values are too few to fit {count} parameters. Give more, "
            f"or hold some of {', '.join(parameters.names)}."
        )
    search = JointSearch(parameters, data, solver, "scoring")
    best = search.maximum.best
    fitted = parameters.fitted_model(best.theta, best.scale)
    errors = standard_errors(search, data.freedom, fitted_names(search, fitted))
    serious = doubts(search, None)
    remarks = joint_notes(search, fitted, errors, holds.diagonal_nugget)
    edges = np.cumsum([0, *(part.basis.shape[1] for part in data.parts)])
    reported, fitted_means = [], []
    coefficients, spreads = dict[str, float](), dict[str, float]()
    transforms = parameters.normalizer(best.theta)
    for v, (name, part, mean) in enumerate(zip(data.names, data.parts, means, strict=True)):
        normalizer, offset, remark = reported_normalizer(
            normalizers[v], transforms.normalizers[v], part.values
        )
        own, unit = slice(edges[v], edges[v + 1]), transforms.units[v]
        beta = unit * best.beta[own] + offset * part.basis.sum(axis=0)
        found = mean.coefficients(mean.to_coefficients @ beta)
        sizes = unit * np.linalg.norm(mean.to_coefficients @ best.beta_root[own], axis=1)
        coefficients |= {tagged(term, name): value for term, value in found.items()}
        spreads |= {
            tagged(t, name): float(s) for t, s in zip(mean.names, sizes, strict=True)
        }
        reported.append(normalizer)
        fitted_means.append(mean.fitted(found))
        remarks += [f"Variable {name!r}: {each}" for each in remark]
    for doubt in serious:
        warn(doubt)
    warn_if_inaccurate(best.error_ratio, "the log-likelihood")
    return Fit(
        model=fitted,
        mean=tuple(fitted_means),
        loglik=best.loglik,
        stderr=errors,
        converged=search.maximum.converged,
        factorizations=search.exact.factorizations,
        normalizer=tuple(reported),
        notes=(*serious, *remarks),
        method="reml" if data.restricted else "ml",
        aic=2 * (count - best.loglik),
        trend=tuple(mean.estimated for mean in means),
        coefficients=coefficients,
        coefficient_stderr=spreads,
    )


def _observations(
    model: Coregionalization,
    table: Table,
    normalizers: tuple[Normalizer, ...],
    holds: JointHolds,
    method: str,
) -> tuple[JointData, list[Mean]]:
    """Return the data to fit and their means. Raise if they define no fit."""
    # If Tukey's location xi is fitted, it takes the place of the constant in the mean.
    located = [
        isinstance(normalizer, TukeyGH) and held["xi"] is True
        for normalizer, held in zip(normalizers, holds.normalizers, strict=True)
    ]
    given = [
        0.0 if is_located and isinstance(m, str) and m == "constant" and own is None else m
        for is_located, m, own in zip(located, table.means, table.covariates, strict=True)
    ]
    table = replace(_without_copies(model, table, holds), means=tuple(given))
    data, means, _ = joint_observations(model, table, method)
    if not np.ptp(data.sites):
        raise ValueError("All points are at one site. A fit needs several.")
    parts = []
    for v, (part, mean) in enumerate(zip(data.parts, means, strict=True)):
        if located[v] and "mean" in mean.names:
            mean.drop_constant()
        parts.append(replace(part, basis=mean.basis))
        with naming(data.names[v]):
            least = len(mean.names) + _SPARE_VALUES
            if holds.sills is None and len(part.values) < least:
                raise ValueError(
                    f"a fit needs {least} values, but it has {len(part.values)}."
                )
            check_variation(parts[-1], normalizers[v])
    check_no_copies(data, data.values)
    return data.with_parts(parts), means


def _without_copies(model: Coregionalization, table: Table, holds: JointHolds) -> Table:
    """Keep the ``merged_rows`` of each variable."""
    values = table.values.copy()
    site = Samples(model.models[0], table.pos, ~np.isnan(values)).site
    for row, errors, noiseless in zip(
        values, table.errors, holds.without_nugget, strict=True
    ):
        columns = np.flatnonzero(~np.isnan(row))
        kept, merged = merged_rows(site[columns], row[columns], errors[columns], noiseless)
        row[columns], row[columns[kept]] = np.nan, merged
    return replace(table, values=values)
