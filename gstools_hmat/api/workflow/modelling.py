"""Fits the model that the settings describe."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import gstools as gs
import numpy as np

from ...covariance.coregionalization import Coregionalization
from ...covariance.models import model_parts
from ...fitting.covariates import Covariate
from ...fitting.fit import fit
from ...fitting.joint.names import tagged
from ...fitting.names import VECTORS, scalar_names
from ...fitting.result import Fit
from ...io.crs import WGS84
from ...io.layout import Layout
from ...io.measurements import Measurements
from ...io.reporting import InputError, counted
from ...kriging.observations import as_normalizer
from ...solvers.protocol import Solver
from ..families import family_model
from ..model_choice import choose_model
from .holds import Marginal, holds_of
from .settings import Settings
from .survey import Survey


def _geometry(layout: Layout) -> dict[str, Any]:
    """GSTools' keywords for a model of these coordinates."""
    time = {"temporal": True} if layout.time else {}
    if layout.geographic:
        return {"latlon": True, "geo_scale": gs.KM_SCALE, **time}
    return {"dim": len(layout.coordinates) + len(time), **time}


def unfitted_model(settings: Settings, layout: Layout) -> gs.CovModel:
    """The model that a fit starts from."""
    return family_model(settings.family or "matern", **_geometry(layout))


def _check_range(normalizer: Any, data: Measurements, several: bool) -> None:
    transform = as_normalizer(normalizer)
    low, high = transform.normalize_range
    if (outside := (data.values <= low) | (data.values >= high)).any():
        row = int(np.flatnonzero(data.complete)[outside.argmax()])
        raise InputError(
            f"{data.table.where(row, data.columns[-1])} is outside the range of "
            f"{transform.name}, as in {counted(outside.sum(), 'row')} in all. "
            "`normalizer='yeojohnson'` takes any value."
            + " Each variable may have its own, as in `normalizer='log,none'`."
            * several
        )


def fit_survey(
    settings: Settings, survey: Survey, solver: Solver, show: Callable[[object], None]
) -> Fit:
    """Fit the model. With ``auto``, the comparison of the candidates goes to ``show``."""
    model = unfitted_model(settings, survey.data.layout)
    marginals, holds = holds_of(settings, model, survey.names)
    if settings.anisotropy and model.latlon:
        raise InputError(
            "`anisotropy` needs a plane, but the data are on the sphere. Give a projection "
            "as `crs`."
        )
    parts = [[survey.data], *(each.parts for each in survey.secondary)]
    for marginal, own in zip(marginals, parts, strict=True):
        for part in own:
            _check_range(marginal.normalizer, part, bool(survey.secondary))
    fitting = _fit_several if survey.secondary else _fit_one
    return _described(fitting(settings, survey, marginals, holds, solver, show), survey)


def _method(settings: Settings) -> str:
    return "reml" if settings.reml else "ml"


def _mean(marginal: Marginal) -> Any:
    return "constant" if marginal.mean is None else marginal.mean


def _with_anisotropy(settings: Settings, holds: dict[str, Any]) -> dict[str, Any]:
    return dict.fromkeys(VECTORS if settings.anisotropy else (), True) | holds


def _fit_one(
    settings: Settings,
    survey: Survey,
    marginals: list[Marginal],
    holds: dict[str, Any],
    solver: Solver,
    show: Callable[[object], None],
) -> Fit:
    (pos, values, drift), (own,), layout = (
        survey.for_fitting(),
        marginals,
        survey.data.layout,
    )
    shared: dict[str, Any] = {
        "normalizer": own.normalizer,
        "ext_drift": drift,
        "method": _method(settings),
        "solver": solver,
    }
    if not settings.auto:
        holds = _with_anisotropy(settings, holds | own.holds)
        return fit(
            unfitted_model(settings, layout), pos, values, _mean(own), **shared, **holds
        )
    comparison = choose_model(
        pos, values, _geometry(layout), family=settings.family, mean=own.mean,
        anisotropy=settings.anisotropy or None, holds=holds | own.holds, **shared,
    )  # fmt: skip
    show(comparison)
    return comparison.best


def _fit_several(
    settings: Settings,
    survey: Survey,
    marginals: list[Marginal],
    holds: dict[str, Any],
    solver: Solver,
    show: Callable[[object], None],
) -> Fit:
    if settings.auto:
        settings, marginals, holds = _chosen(
            settings, survey, marginals, holds, solver, show
        )
    holds = _with_anisotropy(settings, holds)
    for name, marginal in zip(survey.names, marginals, strict=True):
        holds |= {tagged(shape, name): value for shape, value in marginal.holds.items()}
    structures = model_parts(unfitted_model(settings, survey.data.layout))
    pos, values, drift = survey.for_fitting()
    return fit(
        Coregionalization(structures, variables=survey.names), pos, values,
        [*map(_mean, marginals)], normalizer=[each.normalizer for each in marginals],
        ext_drift=drift, method=_method(settings), solver=solver, **holds,
    )  # fmt: skip


def _chosen(
    settings: Settings,
    survey: Survey,
    marginals: list[Marginal],
    holds: dict[str, Any],
    solver: Solver,
    show: Callable[[object], None],
) -> tuple[Settings, list[Marginal], dict[str, Any]]:
    """Choose each variable's trend and transform on its own data.

    The family and the anisotropy are shared. They are chosen with the variable that has
    the most values, as that says the most about them.
    """
    samples, marginals, tables = survey.samples, list(marginals), []
    family = settings.family
    anisotropy: bool | None = settings.anisotropy or None
    counts = [np.sum(~np.isnan(samples.values[name])) for name in survey.names]
    for index in np.argsort(np.negative(counts), kind="stable"):
        name, own = survey.names[index], marginals[index]
        rows = ~np.isnan(samples.values[name])
        # A fit of one variable calls its nugget "nugget".
        alone = {key: held for key, held in holds.items() if "[" not in key} | own.holds
        alone |= {"nugget": 0} if tagged("nugget", name, name) in holds else {}
        comparison = choose_model(
            samples.pos[:, rows], samples.values[name][rows], _geometry(survey.data.layout),
            family=family, mean=own.mean, normalizer=own.normalizer, anisotropy=anisotropy,
            ext_drift=samples.drift[name][:, rows] if name in samples.drift else None,
            solver=solver, holds=alone, refit=False,
        )  # fmt: skip
        mean, normalizer, stretched = comparison.options
        marginals[index] = Marginal(mean, normalizer, own.holds)
        family, anisotropy, holds = comparison.chosen.family, False, stretched | holds
        tables.append(f"{name}: {comparison}")
    show("\n".join(tables))
    return replace(settings, family=family), marginals, holds


def _described(result: Fit, survey: Survey) -> Fit:
    """Add to a fit what is needed to apply it to a table again."""
    data, layout = survey.data, survey.data.layout
    rasters = {name: raster.reference for name, raster in survey.covariates.rasters.items()}

    def with_rasters(covariates: Sequence[Covariate]) -> tuple[Covariate, ...]:
        return tuple(replace(each, raster=rasters.get(each.name)) for each in covariates)

    covariates = with_rasters(survey.covariates.described)
    secondary = tuple(
        replace(each.described, covariates=with_rasters(each.described.covariates))
        for each in survey.secondary
    )
    # A covariate may be called like a parameter, or like a term of the trend.
    taken = {*result.coefficients, *result.stderr}
    reserved = ["mean"] if secondary else ["mean", *scalar_names(result.model)]
    names = {}
    for name, own in zip(
        survey.names, [covariates, *(s.covariates for s in secondary)], strict=True
    ):
        suffix = tagged("", name) * bool(secondary)
        for index, term in enumerate(term for each in own for term in each.terms):
            prefix = "covariate " * (term in reserved or term + suffix in taken)
            names[f"ext_drift_{index}{suffix}"] = prefix + term + suffix
    return replace(
        result,
        coefficients={names.get(k, k): v for k, v in result.coefficients.items()},
        coefficient_stderr={
            names.get(k, k): v for k, v in result.coefficient_stderr.items()
        },
        columns=tuple(map(data.table.reference, data.columns)),
        covariates=covariates,
        secondary=secondary,
        time=layout.time.name if layout.time else None,
        dated=bool(layout.time and layout.time.dated),
        crs=None if layout.geographic and layout.crs == WGS84 else layout.crs,
    )
