"""Reads the data and the files that go with them, and brings all to one CRS."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array, Indices, Mask
from ..fitting.covariates import Covariate
from ..fitting.result import Fit
from ..fitting.variables import primary_of
from ..io.areas.masks import adopted_crs, check_overlap, open_area
from ..io.areas.polygons import Area
from ..io.crs import check_comparable
from ..io.measurements import Measurements, dropped_rows, measurements_in
from ..io.rasters.raster import ANY, Raster
from ..io.reading import read_raster, read_table
from ..io.reporting import InputError, note
from ..io.tables.conditions import rows_where
from ..io.tables.sheet import Dialect
from ..io.tables.table import Table
from ..kriging.latent.distributions import Distribution, as_distribution
from ..kriging.sites import Sites
from . import data_covariates
from .checks import check_fully_measured
from .covariate_rasters import open_rasters, with_classes
from .covariates import Covariates
from .known_errors import errors_of
from .likelihoods import at_ends, check_not_at_one_end, exposures_of, naming_separation
from .repeated_sites import copies_among, sites_of
from .saved_fit import measurements_for
from .secondary import CokrigingData, SecondaryData, joined, measurements_of, secondary_data
from .secondary_sources import find_sources
from .settings import Settings


@dataclass(frozen=True)
class Survey:
    """All that a job reads."""

    data: Measurements
    sites: Sites  # which data are at one place and time
    covariates: Covariates
    drift: Array  # the covariates' terms at the data, a row for each
    targets: Table | None  # that of ``at`` or ``test``
    template: Raster | None  # that of ``like``
    area: Area | None
    dropped: list[str]  # a sentence for each table with rows that give no value
    name: str  # of the primary variable, which ``data`` holds
    secondary: list[SecondaryData]
    errors: Array | None  # the known error variances of ``data``, in its units squared
    likelihood: Distribution | None  # without its parameters, which the fit has
    exposures: Array | None  # of ``data``, if there is a likelihood
    exposure_column: int | None  # that gave them; without one, all are 1

    @property
    def is_latent(self) -> bool:
        """Whether some data are not values of the field: counts, say, or only limits."""
        return self.likelihood is not None or self.data.sides is not None

    @property
    def at_ends(self) -> dict[str, Mask]:
        """By what they are, the data that only bound the field."""
        return at_ends(self.data, self.likelihood, self.exposures)

    def observation(self, rows: Indices) -> dict[str, Any]:
        """The argument ``exposure`` or ``censored`` of ``fit`` for some data, if needed."""
        if self.exposures is not None:
            return {"exposure": self.exposures[rows]}
        if self.data.sides is None:
            return {}
        return {"censored": np.array(["<", "", ">"])[self.data.sides[rows].astype(int) + 1]}

    def naming_separation(self, before: int = 0) -> AbstractContextManager[None]:
        """See ``likelihoods.naming_separation``."""
        return naming_separation(
            self.data, self.covariates, self.drift, self.at_ends, before
        )

    @property
    def pos(self) -> Array:
        """The model's coordinates. All the rows at a site get those of its first row."""
        return self.data.layout.for_model(self.data.pos, self.data.times)[
            :, self.sites.first
        ]

    @cached_property
    def originals(self) -> Sites:
        """Joins each datum with its copies. Only the ``distinct`` ones count."""
        errors = [] if self.errors is None else [self.errors]
        alike = self.sites.divided_by(*self.drift, *errors)
        return copies_among(self.data, alike, self.likelihood is not None)

    @property
    def names(self) -> list[str]:
        """Those of all the variables, the primary first."""
        return [self.name, *(each.described.name for each in self.secondary)]

    @cached_property
    def cokriging_data(self) -> CokrigingData:
        """The primary and the secondary variables together."""
        return joined(self.name, self.data, self.pos, self.drift, self.secondary)

    @property
    def sample_errors(self) -> Array | None:
        """The ``errors`` for each column of the ``cokriging_data``."""
        if self.errors is None:
            return None
        return np.pad(self.errors, (0, self.cokriging_data.pos.shape[1] - len(self.errors)))

    @property
    def fitted_rows(self) -> Indices:
        """Those of ``for_fitting`` for one variable. A Gaussian fit finds copies itself."""
        return (
            self.originals.distinct if self.is_latent else np.arange(len(self.sites.first))
        )

    def for_fitting(self) -> tuple[Array, Array, Any]:
        """``pos``, ``values`` and ``ext_drift`` for ``fit``, the primary variable first."""
        if not self.secondary:
            rows = self.fitted_rows
            drift = self.drift[:, rows] if len(self.drift) else None
            return self.pos[:, rows], self.data.values[rows], drift
        table = self.cokriging_data
        values = table.in_order(self.names, self.originals.distinct)
        return table.pos, values, table.drift or None


def read_survey(settings: Settings, saved: Fit | None) -> Survey:
    """Read and check the inputs. ``saved`` is the fit that ``model`` gives."""
    dialect = settings.dialect
    stored = saved.columns if saved else ()
    others = [settings.time, *_attributes(settings), *settings.covariates, *settings.where]
    others.append(saved.censored if saved else None)
    wanted = [*filter(None, [*others, *(settings.coords or stored), settings.value])]
    if wanted:  # the last name chooses a raster's band, so it must not be a secondary one
        wanted[:0] = settings.secondary
    table = read_table(settings.data, dialect, wanted)
    table = rows_where(table, settings.where, settings.date_order)
    if saved:
        kinds = {each: bool(each.levels) for each in saved.covariates}
    else:
        kinds = data_covariates.requested(settings, table)
    data = _measurements(settings, saved, table, dialect.crs, list(kinds))
    likelihood = as_distribution(settings.likelihood)
    if data.sides is not None:
        _check_censored(settings, data, likelihood)
    targets = _table_of_targets(settings, data)
    sources = find_sources(settings, data, saved.secondary if saved else ())
    tables = [targets, *(each.columns[0][0] for each in sources)]
    of_others = [each for source in sources for each in source.described.covariates]
    beside = settings.dialect_beside(data.layout.crs)
    rasters = open_rasters(settings, [*kinds, *of_others], beside)
    template = (
        None if settings.like is None else read_raster(settings.like, "like", ANY, beside)
    )
    area = _area(settings, data, beside)
    maps: list[Area] = [*filter(None, [template, *rasters.values(), area])]
    if maps and len(data.pos) < 2:
        raise InputError(f"{maps[0].path} is a map, but the data have only one coordinate.")
    if data.layout.crs is None and (found := adopted_crs(data, maps, tables)):
        data = data.assuming(found)
        area = _area(settings, data, beside)  # a hull or a bare geometry is in that CRS
    for each in filter(None, [template, *rasters.values(), area]):
        check_comparable(each.path, each.crs, data.layout.crs)
    for what, region in {"mask": area, "raster": template}.items():
        if region:
            check_overlap(region, what, data)
    if not saved:
        kinds = with_classes(kinds, rasters, data, settings)
    parts = [measurements_of(source, data) for source in sources]
    dropped = _dropped([data, *(part for each in parts for part in each)])
    terms, (data,), drift = data_covariates.at_data(kinds, rasters, [data], saved is None)
    column = table.column(settings.exposure) if settings.exposure else None
    exposures = exposures_of(data, column, likelihood) if likelihood else None
    if not saved:
        check_not_at_one_end(data, at_ends(data, likelihood, exposures))
    sites = sites_of(data, likelihood is not None, column)
    secondary = [
        secondary_data(source.described, each, data, None if saved else kinds, rasters)
        for source, each in zip(sources, parts, strict=True)
    ]
    name = table.reference(data.columns[-1])
    if saved:
        name = primary_of(saved).name or name
    errors = errors_of(data, settings.error_variance) if settings.error_variance else None
    return Survey(
        data, sites, terms, drift, targets, template, area, dropped, name, secondary,
        errors, likelihood, exposures, column,
    )  # fmt: skip


def _check_censored(
    settings: Settings, data: Measurements, likelihood: Distribution | None
) -> None:
    """Refuse censored cells beside options that cannot take them."""
    assert data.sides is not None
    row = int(np.flatnonzero(data.complete)[np.flatnonzero(data.sides)[0]])
    first = f"{data.table.where(row, data.columns[-1])} is censored."
    if likelihood:
        raise InputError(
            f"{first} The {likelihood.name} likelihood takes no censored values. Fit "
            "without it, perhaps with `normalizer='log'`."
        )
    try:
        check_fully_measured(settings, "censored values")
    except InputError as error:
        raise InputError(f"{first} {error}") from None


def _attributes(settings: Settings) -> list[str]:
    """The columns that describe the data's rows, and so are not the value."""
    return [*filter(None, [settings.group, settings.by]), *settings.describing]


def _dropped(parts: list[Measurements]) -> list[str]:
    """Note, for each table, the rows that give none of the variables."""
    by_table: dict[Table, list[Measurements]] = {}
    for part in parts:
        by_table.setdefault(part.table, []).append(part)
    sentences = [*filter(None, (dropped_rows(*each) for each in by_table.values()))]
    for sentence in sentences:
        note(sentence)
    return sentences


def _measurements(
    settings: Settings,
    saved: Fit | None,
    table: Table,
    crs: str | None,
    described: list[Covariate],
) -> Measurements:
    names = [each.name for each in described if each.in_table]
    names += [*settings.where, *settings.secondary]
    names += _attributes(settings)
    reserved = [column for column in map(table.find, names) if column is not None]
    if saved:
        return measurements_for(saved, table, settings, crs, reserved)
    data = measurements_in(
        table, settings.coords, settings.value, settings.geographic, crs=crs,
        time=settings.time, date_order=settings.date_order, reserved=reserved,
        censorable=True, censored=settings.censored,
    )  # fmt: skip
    if data.times is not None and not np.ptp(data.times):
        raise InputError(f"{table.path}: all the rows have one time. Leave out `time`.")
    return data


def _table_of_targets(settings: Settings, data: Measurements) -> Table | None:
    """The table of ``at``, or that of ``test``, which is filtered as the data are."""
    if not (given := settings.given("at", "test")):
        return None
    wanted = [*(settings.at_coords or data.as_read.coordinates)]
    if given == ["test"]:
        others = [*settings.selecting, *filter(None, [settings.by]), *settings.describing]
        wanted = [*others, *wanted, data.layout.value]
    dialect = settings.dialect_beside(data.layout.crs)
    table = read_table(getattr(settings, given[0]), dialect, wanted, name=given[0])
    return table if given == ["at"] else settings.filtered(table)


def _area(settings: Settings, data: Measurements, dialect: Dialect) -> Area | None:
    if settings.mask is None:
        return None
    if len(data.pos) < 2:
        raise InputError("`mask` is an area, but the data have only one coordinate.")
    return open_area(settings.mask, data, dialect)
