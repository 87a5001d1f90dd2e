"""Reads the data for a finished fit from the columns that it remembers, and checks them."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import warn
from ..fitting import storage
from ..fitting.result import Fit
from ..fitting.secondary import Secondary
from ..fitting.variables import primary_of, variables_of
from ..io.crs import WGS84, are_same, crs_name, is_degrees
from ..io.formats.archives import split_path
from ..io.measurements import Measurements, measurements_in
from ..io.reading import fit_text_in
from ..io.reporting import InputError, listed, note, quoted
from ..io.tables.table import Table
from ..runtime.column_names import bare, role_of, unit_in
from .settings import Settings


def fit_in(given: Any) -> Fit:
    """Return the fit that the setting ``model`` gives."""
    if isinstance(given, Fit):
        return given
    if isinstance(given, Path):
        text = fit_text_in(given)  # None unless the file is a map
        return (
            Fit.load(given)
            if text is None
            else Fit(**storage.from_json(text, (), str(given)))
        )
    if not hasattr(given, "attrs"):
        raise InputError(
            "`model` takes a Fit, the path of a saved one or of a map, or an earlier "
            f"result, not this {type(given).__name__}. To choose a covariance model, give "
            "`family`."
        )
    return Fit.from_result(given)


def _name(settings: Settings) -> object:
    return settings.model if isinstance(settings.model, Path) else "`model`"


def with_primary(saved: Fit, value: str | None) -> Fit:
    """Return the fit, with ``value`` as the primary variable if it is a secondary one."""
    if (primary := primary_of(saved).name) is None:
        return saved
    if not saved.secondary:  # it was fitted to arrays
        first, *names = saved.model.variables
        secondary = tuple(Secondary(name, name) for name in names)
        saved = replace(saved, columns=saved.columns or (first,), secondary=secondary)
    *coords, own = saved.columns
    columns = [own, *(each.column for each in saved.secondary)]
    if not (place := columns.index(covariate_named(value or own, columns) or own)):
        return saved
    if saved.error_variance:
        raise InputError(
            f"The fit has known errors of {quoted(own)}, so only that can be the value. "
            f"To map {quoted(columns[place])}, fit again."
        )
    others = list(saved.secondary)
    chosen = others.pop(place - 1)
    former = Secondary(primary, own, covariates=saved.covariates)
    return replace(
        saved,
        columns=(*coords, chosen.column),
        covariates=chosen.covariates,
        secondary=(former, *others),
    )


def _secondary_settings(settings: Settings, saved: Fit) -> dict[str, Any]:
    """The columns of the fit's secondary variables, in its order, and their file."""
    name, columns = _name(settings), [each.column for each in saved.secondary]
    if not columns:
        if given := settings.given("secondary", "secondary_data", "secondary_coords"):
            raise InputError(
                f"{name} was fitted to one variable, so it takes no `{given[0]}`."
            )
        return {}
    if len(settings.secondary) not in (0, len(columns)):
        raise InputError(
            f"{name} was fitted with the secondary variables {listed(columns)}. Give "
            "`secondary` a column for each, or leave it out."
        )
    # Columns that are not called like the fit's take the places of the others in turn.
    alike = {covariate_named(each, columns): each for each in settings.secondary}
    alike.pop(None, None)
    unlike = (each for each in settings.secondary if each not in alike.values())
    found: dict[str, Any] = {
        "secondary": tuple(alike.get(own) or next(unlike, own) for own in columns)
    }
    if filed := next((each for each in saved.secondary if each.in_file), None):
        found["secondary_coords"] = settings.secondary_coords or filed.coords
        if settings.secondary_data is None:
            if not (filed.file and split_path(Path(filed.file))[0].is_file()):
                gone = (
                    f"{filed.file}, which is no longer there" if filed.file else "a frame"
                )
                raise InputError(
                    f"{name} has {quoted(filed.name)} from {gone}. Give `secondary_data`."
                )
            found["secondary_data"] = Path(filed.file)
    elif settings.secondary_coords and settings.secondary_data is None:
        raise InputError("`secondary_coords` belongs to `secondary_data`.")
    return found


def with_remembered(settings: Settings, saved: Fit) -> Settings:
    """Return the settings, with the fit's likelihood, further columns and files."""
    of_others = [each for other in saved.secondary for each in other.covariates]
    name, known = _name(settings), {c.name: c for c in (*of_others, *saved.covariates)}
    unnamed = any(term.startswith("ext_drift_0") for term in saved.coefficients)
    if any(np.size(each.mean) > 1 for each in variables_of(saved)) or (
        unnamed and not known
    ):
        raise InputError(
            f"{name}: its covariates came from arrays, and have no names. Fit again with "
            "`covariates`."
        )
    for given in (*settings.covariates, *settings.categorical, *settings.raster):
        if covariate_named(given, list(known)) is None:
            own = f"Its covariates are {listed(list(known))}." if known else "It has none."
            raise InputError(
                f"{name} was fitted without the covariate {quoted(given)}. {own}"
            )
    if settings.time and not saved.model.temporal:
        raise InputError(f"{name} was fitted without `time`.")
    if settings.error_variance and not saved.error_variance and np.any(saved.model.nugget):
        warn(
            f"{name} names no column of known errors. If it was fitted without them, its "
            "nugget holds them already, and they now count twice."
        )
    if settings.exposure and saved.likelihood and not saved.exposure:
        warn(
            f"{name} names no column of exposures. If it was fitted without them, its "
            "parameters may not suit rates."
        )
    given_rasters = {
        covariate_named(k, [*known]) or k: v for k, v in settings.raster.items()
    }
    rasters = {k: Path(each.raster) for k, each in known.items() if each.raster}
    return replace(
        settings,
        time=settings.time or saved.time,
        error_variance=settings.error_variance or saved.error_variance,
        likelihood=saved.likelihood.name if saved.likelihood else None,
        exposure=settings.exposure or saved.exposure,
        raster=rasters | given_rasters,
        **_secondary_settings(settings, saved),
    )


def covariate_named(name: str, names: list[str]) -> str | None:
    """The one of the names that is meant: exactly, or but for its case or unit."""
    alike = [each for each in names if bare(each) == bare(name) != ""]
    return name if name in names else alike[0] if len(alike) == 1 else None


def _check(name: object, saved: Fit, data: Measurements) -> None:
    """Refuse data that the model cannot take, and warn if it was fitted to others."""
    layout, model, table = data.layout, saved.model, data.table
    timed = layout.time is not None
    if (model.field_dim - timed, model.latlon) != (len(data.pos), layout.geographic):
        kind = "longitude and latitude" if model.latlon else "a flat space"
        raise InputError(
            f"{name}: the model is for {model.field_dim} coordinates in {kind}. Choose "
            f"the data's with `coords`{', `time`' * model.temporal} and "
            "`geographic=True` or `geographic=False`."
        )
    if layout.time and saved.time and layout.time.dated != saved.dated:
        raise InputError(
            f"{name} was fitted with times as {'dates' if saved.dated else 'numbers'}, "
            f"which {quoted(layout.time.name)} does not hold."
        )
    column = data.columns[-1]
    same = [layout.value, table.reference(column), str(column + 1) * table.goes_by_order]
    if saved.columns and bare(saved.columns[-1]) not in map(bare, same):
        warn(f"{name} was fitted to {saved.columns[-1]}, not {layout.value}.")
    for stored, own, unit in zip(
        saved.columns[:-1], layout.coordinates, layout.units, strict=False
    ):
        roles = {role_of(stored), role_of(own)}
        if roles == {"x", "y"} or (unit and unit_in(stored) not in ("", unit)):
            warn(
                f"{name} was fitted with {quoted(stored)} where the data have "
                f"{quoted(own)}. The model is not converted to other units or axes."
            )


def _flags(name: object, saved: Fit, table: Table, value: str | None) -> str | None:
    """The fit's column of flags, if the table has it and it can be about these values."""
    if saved.censored is None:
        return None
    own = table.find(saved.columns[-1]) if saved.columns else None
    if table.find(saved.censored) is None:
        reason = f"{table.path} lacks"
    elif value and own not in (None, table.column(value)):
        reason = f"belong to {quoted(saved.columns[-1])}"
    else:
        return saved.censored
    warn(
        f"{name} was fitted with the flags in {quoted(saved.censored)}, which {reason}. "
        "Only cells like <0.5 count as censored, unless `censored` names a column."
    )
    return None


def measurements_for(
    saved: Fit, table: Table, settings: Settings, crs: str | None, reserved: list[int]
) -> Measurements:
    """Return the data, from the columns in the settings or else those of the fit."""
    name, latlon = _name(settings), saved.model.latlon
    coords, value, geographic = list(settings.coords), settings.value, settings.geographic
    if crs and saved.crs and not are_same(crs, saved.crs):
        raise InputError(
            f"{name} was fitted in {crs_name(saved.crs)}, but `crs` is {crs_name(crs)}."
        )
    crs = crs or saved.crs or (WGS84 if latlon and table.crs else None)
    *stored_coords, stored_value = saved.columns or ("",)
    if crs and table.point_columns:
        stored_coords[:2] = map(table.reference, table.point_columns)
    places = [table.find(each) for each in stored_coords]
    chosen = [table.column(each) for each in coords]
    if stored_value and not value:
        if table.find(stored_value) not in (None, *chosen):
            value = stored_value
        else:
            note(f"{name} was fitted to a column {quoted(stored_value)}.")
            if stored_value.isdecimal():  # its column numbers are for another table
                places = []
    remembered = places and None not in places and chosen in ([], places)
    if remembered:
        coords = stored_coords
    # Under a projection, or with a CRS of its own, the table says what its numbers are.
    is_open = (crs is None or is_degrees(crs)) and not (latlon and table.crs)
    if geographic is None and is_open and (remembered or (coords and latlon) or crs):
        geographic = latlon
    if (
        settings.exposure
        and table.find(settings.exposure) is None
        and settings.exposure == saved.exposure
    ):
        raise InputError(
            f"{name} was fitted with the exposures in {quoted(settings.exposure)}. Give "
            f"their column in {table.path} as `exposure`. {table.listing}"
        )
    data = measurements_in(
        table, coords, value, geographic, crs=crs, time=settings.time,
        date_order=settings.date_order, reserved=reserved, warn_if_planar=False,
        keep_order=bool(remembered),  # which the model's anisotropy and trend rely on
        censorable=True, censored=settings.censored or _flags(name, saved, table, value),
    )  # fmt: skip
    _check(name, saved, data)
    return data
