"""Fits the model that the settings describe."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import gstools as gs
import numpy as np

from ..arrays import Array
from ..covariance.coregionalization import Coregionalization
from ..covariance.models import model_parts
from ..errors import warn
from ..fitting.covariates import Covariate
from ..fitting.fit import fit
from ..fitting.joint.names import tagged
from ..fitting.names import VECTORS, scalar_names
from ..fitting.result import Fit
from ..fitting.variables import primary_of
from ..io.crs import WGS84
from ..io.layout import Layout
from ..io.measurements import Measurements
from ..io.reporting import InputError, counted, quoted
from ..kriging.observations import as_normalizer
from ..solvers.protocol import Solver
from .families import family_model
from .holds import Marginal, holds_of
from .known_errors import fit_with_errors, too_large_errors
from .model_choice import choose_model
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
    request = _Request(settings, survey, marginals, holds, solver, show)
    if survey.secondary:
        result = _fit_several(_chosen(request) if settings.auto else request)
    else:
        with survey.naming_separation():
            result = _fit_one(request)
    table = survey.data.table
    exposure, censored = (
        name and table.reference(table.column(name))
        for name in (settings.exposure, settings.censored)
    )
    result = replace(_described(result, survey), exposure=exposure, censored=censored)
    return _with_errors(result, survey, settings.error_variance)


def _with_errors(result: Fit, survey: Survey, name: str | None) -> Fit:
    """Let a fit remember the column of the known errors, and say what it made of them."""
    if name is None or survey.errors is None:
        return result
    table, normalizer = survey.data.table, primary_of(result).normalizer
    notes = [
        f"The error variances in {quoted(table.names[table.column(name)])} add to the "
        "nugget. Predictions are of values without those errors."
    ]
    if count := too_large_errors(survey.errors, survey.data.values, normalizer):
        notes.append(
            f"{normalizer.name} bends or ends within one standard deviation of the error "
            f"of {counted(count, 'value')}. Their errors are converted only roughly, which "
            "can bias the map. Check that the column holds variances, or fit without a "
            "normalizer."
        )
        warn(notes[-1])
    column = table.reference(table.column(name))
    return replace(result, error_variance=column, notes=(*result.notes, *notes))


@dataclass(frozen=True)
class _Request:
    """All that a fit needs. ``holds`` are those of the covariance and the likelihood."""

    settings: Settings
    survey: Survey
    marginals: list[Marginal]
    holds: dict[str, Any]
    solver: Solver
    show: Callable[[object], None]

    @property
    def method(self) -> str:
        return "reml" if self.settings.reml else "ml"

    @property
    def errors(self) -> Array | None:
        """The known error variances of the data that are fitted."""
        errors = self.survey.sample_errors
        return (
            errors
            if errors is None or self.survey.secondary
            else errors[self.survey.fitted_rows]
        )

    @property
    def observation(self) -> dict[str, Any]:
        return self.survey.observation(self.survey.fitted_rows)

    def fitted(self, model: Any, mean: Any, normalizer: Any, holds: dict[str, Any]) -> Fit:
        """Fit the survey. ``holds`` are those of the normalizers."""
        pos, values, drift = self.survey.for_fitting()
        free = VECTORS if self.settings.anisotropy else ()
        holds = dict.fromkeys(free, True) | self.holds | holds
        errors = self.errors
        fitting = fit if errors is None else partial(fit_with_errors, errors=errors)
        return fitting(
            model, pos, values, mean, normalizer=normalizer, ext_drift=drift,
            method=self.method, solver=self.solver, likelihood=self.survey.likelihood,
            **self.observation, **holds,
        )  # fmt: skip


def _mean(marginal: Marginal) -> Any:
    return "constant" if marginal.mean is None else marginal.mean


def _fit_one(request: _Request) -> Fit:
    settings, layout = request.settings, request.survey.data.layout
    (own,) = request.marginals
    if not settings.auto:
        model = unfitted_model(settings, layout)
        return request.fitted(model, _mean(own), own.normalizer, own.holds)
    pos, values, drift = request.survey.for_fitting()
    comparison = choose_model(
        pos, values, _geometry(layout), family=settings.family, mean=own.mean,
        normalizer=own.normalizer, anisotropy=settings.anisotropy or None, ext_drift=drift,
        method=request.method, solver=request.solver, holds=request.holds | own.holds,
        errors=request.errors, likelihood=request.survey.likelihood, **request.observation,
    )  # fmt: skip
    request.show(comparison)
    return comparison.best


def _fit_several(request: _Request) -> Fit:
    names, marginals = request.survey.names, request.marginals
    structures = model_parts(unfitted_model(request.settings, request.survey.data.layout))
    holds = {
        tagged(shape, name): value
        for name, marginal in zip(names, marginals, strict=True)
        for shape, value in marginal.holds.items()
    }
    return request.fitted(
        Coregionalization(structures, variables=names),
        [*map(_mean, marginals)],
        [each.normalizer for each in marginals],
        holds,
    )


def _chosen(request: _Request) -> _Request:
    """Choose each variable's trend and transform on its own data.

    The family and the anisotropy are shared. They are chosen with the variable that has
    the most values, as that says the most about them.
    """
    settings, survey, holds = request.settings, request.survey, request.holds
    table, marginals, tables = survey.cokriging_data, list(request.marginals), []
    family = settings.family
    anisotropy: bool | None = settings.anisotropy or None
    counts = [np.sum(~np.isnan(table.values[name])) for name in survey.names]
    for index in np.argsort(np.negative(counts), kind="stable"):
        name, own = survey.names[index], marginals[index]
        rows = ~np.isnan(table.values[name])
        # A fit of one variable calls its nugget "nugget".
        alone = {key: held for key, held in holds.items() if "[" not in key} | own.holds
        alone |= {"nugget": 0} if tagged("nugget", name, name) in holds else {}
        errors = None if index else survey.errors
        comparison = choose_model(
            table.pos[:, rows], table.values[name][rows], _geometry(survey.data.layout),
            family=family, mean=own.mean, normalizer=own.normalizer, anisotropy=anisotropy,
            ext_drift=table.drift[name][:, rows] if name in table.drift else None,
            solver=request.solver, holds=alone, errors=errors, refit=False,
        )  # fmt: skip
        mean, normalizer, stretched = comparison.options
        marginals[index] = Marginal(mean, normalizer, own.holds)
        family, anisotropy, holds = comparison.chosen.family, False, stretched | holds
        tables.append(f"{name}: {comparison}")
    request.show("\n".join(tables))
    settings = replace(settings, family=family)
    return replace(request, settings=settings, marginals=marginals, holds=holds)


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
    reserved += result.likelihood.parameters if result.likelihood else ()
    names = {}
    for name, own in zip(
        survey.names, [covariates, *(s.covariates for s in secondary)], strict=True
    ):
        suffix = tagged("", name) * bool(secondary)
        for index, term in enumerate(term for each in own for term in each.terms):
            prefix = "covariate " * (term in reserved or term + suffix in taken)
            names[f"ext_drift_{index}{suffix}"] = prefix + term + suffix

    def renamed(by_name: dict[str, Any]) -> dict[str, Any]:
        return {names.get(name, name): entry for name, entry in by_name.items()}

    return replace(
        result,
        coefficients=renamed(result.coefficients),
        coefficient_stderr=renamed(result.coefficient_stderr),
        intervals=renamed(result.intervals),
        columns=tuple(map(data.table.reference, data.columns)),
        covariates=covariates,
        secondary=secondary,
        time=layout.time.name if layout.time else None,
        dated=bool(layout.time and layout.time.dated),
        crs=None if layout.geographic and layout.crs == WGS84 else layout.crs,
    )
