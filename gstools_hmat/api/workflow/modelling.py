"""Fits the model that the settings describe, and makes its kriging object."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import gstools as gs
import numpy as np

from ...arrays import Array
from ...covariance.models import axis_names
from ...fitting.covariates import term_count
from ...fitting.fit import fit
from ...fitting.names import VECTORS, scalar_names, vector_names
from ...fitting.result import Fit
from ...io.crs import WGS84
from ...io.layout import Layout
from ...io.measurements import Measurements
from ...io.reporting import InputError, counted
from ...kriging.drift import polynomial_drift
from ...kriging.mean import DEGREES, PartlyHeld, term_names
from ...kriging.observations import as_normalizer
from ...solvers.protocol import Solver
from ..families import family_model
from ..model_choice import choose_model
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


def _holds(settings: Settings, model: gs.CovModel) -> tuple[Any, dict[str, Any]]:
    """Return the mean, or None if the settings leave it open, and the held parameters."""
    entries, trend = vector_names(model), settings.trend or "constant"
    vectors = {kind: [n for n in entries if n.startswith(kind)] for kind in VECTORS}
    known = [*scalar_names(model), *(kind for kind in VECTORS if vectors[kind]), *entries]
    terms = term_names(axis_names(model), DEGREES[trend])
    transform = as_normalizer(settings.normalizer).default_parameter
    known = [*dict.fromkeys([*known, *transform, *terms])]
    holds: dict[str, Any] = {}
    for name, values in settings.hold.items():
        if name.removesuffix("_0") in entries:  # the only ratio or angle has no number
            name = name.removesuffix("_0")
        if name not in known:
            remark = ""
            if name.startswith(VECTORS) and model.latlon:
                remark = " On the sphere there is no anisotropy."
            raise InputError(f"`hold` knows {', '.join(known)}, but not {name}.{remark}")
        most = len(vectors.get(name, [name]))
        if len(values) not in (1, most):
            amount = f"one number or {most}" if most > 1 else "one number"
            raise InputError(
                f"`hold` {name} takes {amount} here, not {len(values)}. Decimals are "
                "written with a point."
            )
        holds[name] = list(values) if len(values) > 1 else values[0]
    held = {name: holds.pop(name) for name in terms if name in holds}
    if not held:
        return settings.trend, holds
    return held["mean"] if trend == "constant" else PartlyHeld(trend, held), holds


def _check_range(normalizer: Any, data: Measurements) -> None:
    transform = as_normalizer(normalizer)
    low, high = transform.normalize_range
    if (outside := (data.values <= low) | (data.values >= high)).any():
        row = int(np.flatnonzero(data.complete)[outside.argmax()])
        raise InputError(
            f"{data.table.where(row, data.columns[-1])} is outside the range of "
            f"{transform.name}, as in {counted(outside.sum(), 'row')} in all. "
            "`normalizer='yeojohnson'` takes any value."
        )


def fit_survey(
    settings: Settings, survey: Survey, solver: Solver, show: Callable[[object], None]
) -> Fit:
    """Fit the model. With ``auto``, the comparison of the candidates goes to ``show``."""
    layout, values = survey.data.layout, survey.data.values
    model = unfitted_model(settings, layout)
    mean, holds = _holds(settings, model)
    if settings.anisotropy and model.latlon:
        raise InputError(
            "`anisotropy` needs a plane, but the data are on the sphere. Give a projection "
            "as `crs`."
        )
    _check_range(settings.normalizer, survey.data)
    shared = {
        "normalizer": settings.normalizer,
        "ext_drift": survey.drift if len(survey.drift) else None,
        "method": "reml" if settings.reml else "ml",
        "solver": solver,
    }
    if settings.auto:
        comparison = choose_model(
            survey.pos, values, _geometry(layout), family=settings.family, mean=mean,
            anisotropy=settings.anisotropy or None, holds=holds, **shared,
        )  # fmt: skip
        show(comparison)
        return _described(comparison.best, survey)
    if settings.anisotropy:
        holds = dict.fromkeys(VECTORS, True) | holds
    mean = "constant" if mean is None else mean
    return _described(fit(model, survey.pos, values, mean, **shared, **holds), survey)


def _described(result: Fit, survey: Survey) -> Fit:
    """Add to a fit what is needed to apply it to a table again."""
    data, layout = survey.data, survey.data.layout
    terms = [term for each in survey.covariates.described for term in each.terms]
    # A covariate may be called like a parameter, or like a term of the trend.
    taken = {*result.coefficients, *result.stderr, *scalar_names(result.model), "mean"}
    names = {
        f"ext_drift_{index}": f"covariate {term}" if term in taken else term
        for index, term in enumerate(terms)
    }
    rasters = {name: raster.reference for name, raster in survey.covariates.rasters.items()}
    return replace(
        result,
        coefficients={names.get(k, k): v for k, v in result.coefficients.items()},
        coefficient_stderr={
            names.get(k, k): v for k, v in result.coefficient_stderr.items()
        },
        columns=tuple(map(data.table.reference, data.columns)),
        covariates=tuple(
            replace(each, raster=rasters.get(each.name))
            for each in survey.covariates.described
        ),
        time=layout.time.name if layout.time else None,
        dated=bool(layout.time and layout.time.dated),
        crs=None if layout.geographic and layout.crs == WGS84 else layout.crs,
    )


def kriging_object(
    result: Fit, pos: Array, values: Array, drift: Array, solver: Solver
) -> gs.krige.Krige:
    """Krige with the terms of the mean that the fit held, and estimate the others anew."""
    terms = list(result.coefficients)[
        : len(result.coefficients) - term_count(result.covariates)
    ]
    free = np.isin(terms, list(result.coefficient_stderr))
    mean, functions = None, []
    if not free.all():
        units = np.eye(len(free))[1:][free[1:]]
        functions = [replace(result.mean, coefficients=tuple(unit)) for unit in units]
        held = np.where(free, 0, result.mean.coefficients)
        mean = replace(result.mean, coefficients=tuple(held))
    elif result.trend:
        functions = polynomial_drift(result.model.field_dim, DEGREES[result.trend])
    else:
        mean = result.mean
    return gs.krige.Krige(
        result.model,
        pos,
        values,
        drift_functions=functions,
        ext_drift=drift if len(drift) else None,
        mean=mean,
        unbiased=bool(result.trend and free[:1].all()),
        normalizer=result.normalizer,
        solver=solver,
    )
