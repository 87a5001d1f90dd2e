"""Reads the data for a finished fit from the columns that it remembers, and checks them."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import warn
from ...fitting.result import Fit
from ...io.crs import WGS84, are_same, crs_name, is_degrees
from ...io.measurements import Measurements, measurements_in
from ...io.reporting import InputError, listed, note, quoted
from ...io.tables.column_names import bare, role_of, unit_in
from ...io.tables.table import Table
from .settings import Settings


def fit_in(given: Any) -> Fit:
    """Return the fit that the setting ``model`` gives."""
    if isinstance(given, Fit):
        return given
    if isinstance(given, Path):
        return Fit.load(given)
    if not hasattr(given, "attrs"):
        raise InputError(
            "`model` takes a Fit, the path of a saved one, or an earlier result, not this "
            f"{type(given).__name__}. To choose a covariance model, give `family`."
        )
    return Fit.from_result(given)


def _name(settings: Settings) -> object:
    return settings.model if isinstance(settings.model, Path) else "`model`"


def with_remembered(settings: Settings, saved: Fit) -> Settings:
    """Return the settings, with the time column and the covariates of the fit."""
    name, known = _name(settings), {each.name: each for each in saved.covariates}
    if np.size(saved.mean) > 1 or ("ext_drift_0" in saved.coefficients and not known):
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
    given_rasters = {
        covariate_named(k, [*known]) or k: v for k, v in settings.raster.items()
    }
    rasters = {k: Path(each.raster) for k, each in known.items() if each.raster}
    return replace(
        settings, time=settings.time or saved.time, raster=rasters | given_rasters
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
    data = measurements_in(
        table, coords, value, geographic, crs=crs, time=settings.time,
        date_order=settings.date_order, reserved=reserved, doubt_plane=False,
    )  # fmt: skip
    _check(name, saved, data)
    return data
