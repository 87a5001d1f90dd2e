"""Covariates at data and targets, from columns and rasters, as terms of the mean."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Array
from ...errors import warn
from ...fitting.covariates import Covariate
from ...io.coordinates import checked_numbers
from ...io.formats.raster import Raster
from ...io.measurements import Measurements
from ...io.reporting import InputError, counted, listed, note, quoted
from ...io.tables.categories import labels_in, labels_of, warn_of_spellings
from ...io.tables.nodata import likely_codes
from ...io.tables.table import Table
from ...io.targets import Targets, targets_at_data
from .saved_fit import covariate_named
from .settings import Settings

_MOST_LEVELS = 200  # of one covariate; each takes a solve, and memory at every target
# A column and a raster of one covariate should differ by less than this many standard
# deviations at most data.
_MOST_DIFFERENCE = 0.5

Values = Any  # an array with NaN for gaps, or a pandas.Categorical


def requested(settings: Settings, table: Table) -> dict[Covariate, bool]:
    """The covariates that the settings name, and whether each is categorical.

    One that has a raster is sampled from it, unless it is also listed in ``covariates``
    and the table has its column.
    """
    found: dict[str, tuple[Covariate, bool]] = {}
    for given in (*settings.covariates, *settings.categorical, *settings.raster):
        raster = covariate_named(given, list(settings.raster))
        if raster is None or (
            given in settings.covariates and table.find(given) is not None
        ):
            column = table.column(given)
            name, is_text = table.reference(column), not table.is_numeric(column)
            covariate = Covariate(raster or name)
        else:
            covariate, is_text = Covariate(raster, in_table=False), False
        covariate, is_text = found.get(covariate.name, (covariate, is_text))
        found[covariate.name] = covariate, is_text or given in settings.categorical
    return dict(found.values())


def _values(
    name: str, categorical: bool, raster: Raster | None, targets: Targets
) -> Values:
    """A covariate at each target: from the raster if there is one, else from the table."""
    if raster:
        pos = np.where(targets.wanted, targets.pos, np.nan)
        numbers = raster.sample(pos, targets.layout.crs)
        return labels_of(numbers) if categorical else numbers
    assert targets.table is not None
    column = targets.table.column(name)
    if categorical:
        return labels_in(targets.table, column)
    return checked_numbers(targets.table, column, coordinate=False)


def _terms(covariate: Covariate, values: Values) -> Array:
    """The rows of ``ext_drift``, with NaN where a value is missing or a category unseen."""
    if not covariate.levels:
        return values[None]
    codes = values.set_categories(covariate.levels).codes
    return np.where(codes < 0, np.nan, codes == np.c_[1 : len(covariate.levels)])


class Covariates:
    """The covariates of a model, and the rasters that hold some of them."""

    def __init__(
        self, described: Sequence[Covariate], rasters: Mapping[str, Raster]
    ) -> None:
        self.described, self._rasters = tuple(described), rasters

    def _raster_for(self, covariate: Covariate, table: Table | None) -> Raster | None:
        """Targets get a covariate from the same kind of source as the data, if they can."""
        has_column = table is not None and table.find(covariate.name) is not None
        return (
            None if covariate.in_table and has_column else self._rasters.get(covariate.name)
        )

    def check_available(self, table: Table | None) -> None:
        """Refuse targets, a table or else a grid, at which a covariate cannot be known."""
        for name in (
            each.name for each in self.described if each.name not in self._rasters
        ):
            advice = f"`raster={{{name!r}: 'FILE'}}`"
            if table is None:
                raise InputError(
                    f"A grid needs the covariate {quoted(name)} in every cell. Give "
                    f"{advice}, or give `at` a table of targets that has this column."
                )
            if table.find(name) is None:
                raise InputError(
                    f"{table.path}: it lacks the covariate {quoted(name)}. Add that "
                    f"column, or give {advice}. {table.listing}"
                )

    def at(self, targets: Targets, gaps: "Gaps") -> Array:
        """Return ``ext_drift`` at the targets, and count those that lack a part of it."""
        rows = [np.empty((0, targets.size))]
        for covariate in self.described:
            raster = self._raster_for(covariate, targets.table)
            values = _values(covariate.name, bool(covariate.levels), raster, targets)
            rows.append(_terms(covariate, values))
            gaps.count(covariate, values[targets.wanted & np.isnan(rows[-1][0])])
        drift = np.vstack(rows)
        gaps.total += int(np.sum(targets.wanted & np.isnan(drift).any(axis=0)))
        return drift


class Gaps:
    """Counts the places at which covariates are missing, or have an unseen category."""

    def __init__(self) -> None:
        self.total = 0
        self._missing: Counter[str] = Counter()
        self._unseen: dict[str, Counter[str]] = {}

    def count(self, covariate: Covariate, unusable: Values) -> None:
        self._missing[covariate.name] += int(pd.isna(unusable).sum())
        if covariate.levels:
            counts = unusable.value_counts()
            unseen = self._unseen.setdefault(covariate.name, Counter())
            unseen.update(counts[counts > 0].to_dict())

    def __str__(self) -> str:
        missing = [
            f"{quoted(k)} is missing at {n:,}" for k, n in self._missing.items() if n
        ]
        unseen = [
            f"{quoted(name)} has a category that the fit has not seen at "
            f"{counts.total():,} ({listed(list(counts))})"
            for name, counts in self._unseen.items()
            if counts
        ]
        return "; ".join(missing + unseen)


def _check_covers(raster: Raster, data: Measurements) -> None:
    if not (covered := raster.covers(data.pos, data.layout.crs)).all():
        row = data.table.cells.index[data.complete][covered.argmin()]
        raise InputError(
            f"{raster.path}: the raster does not cover the data: {np.sum(~covered):,} of "
            f"{counted(len(covered), 'point')} lie outside it, the first in row {row}. "
            "Give a larger raster, or remove those rows."
        )


def _check_agreement(name: str, own: Values, raster: Raster, data: Measurements) -> None:
    """Warn if a column at the data is not what the raster will give at the targets."""
    sampled = raster.sample(data.pos, data.layout.crs)
    both = ~np.isnan(sampled) & ~pd.isna(own)
    if not both.any():
        return
    if isinstance(own, pd.Categorical):
        differs = np.asarray(own[both], object) != np.asarray(
            labels_of(sampled[both]), object
        )
    else:
        differs = np.abs(own - sampled)[both] > _MOST_DIFFERENCE * np.nanstd(own)
    if differs.mean() > 0.5:
        warn(
            f"{raster.path} differs from the column {quoted(name)} at {differs.sum():,} of "
            f"{both.sum():,} points. Check that they have the same units or codes."
        )


def _learned(covariate: Covariate, values: Values) -> Covariate:
    """Add the levels that the data have, and refuse a covariate that cannot be fitted."""
    name, distinct = quoted(covariate.name), len(pd.unique(values))
    if distinct < 2:
        raise InputError(f"The covariate {name} is the same at all the data. Leave it out.")
    if not isinstance(values, pd.Categorical):
        return covariate
    if distinct > min(_MOST_LEVELS, len(values) / 2):
        raise InputError(
            f"The covariate {name} has {distinct:,} categories at {len(values):,} points. "
            f"The limit is {_MOST_LEVELS}, and half the points. Merge some of them."
        )
    return replace(covariate, levels=tuple(values.remove_unused_categories().categories))


def _check_independent(described: Sequence[Covariate], drift: Array) -> None:
    """Refuse terms that are combinations of others, whose effects are not defined."""
    names = [term for covariate in described for term in covariate.terms]
    centred = drift - drift.mean(axis=1, keepdims=True)
    centred /= np.linalg.norm(centred, axis=1, keepdims=True)
    rests = np.abs(np.diag(np.linalg.qr(centred.T, mode="r")))
    if (dependent := rests < 1e-9).any():
        raise InputError(
            f"The covariate {quoted(names[dependent.argmax()])} follows exactly from those "
            "before it at the data, so their effects cannot be told apart. Leave one out."
        )


def at_data(
    kinds: Mapping[Covariate, bool],
    rasters: Mapping[str, Raster],
    data: Measurements,
    learn: bool,
) -> tuple[Covariates, Measurements, Array]:
    """Return the covariates, the data that have all of them, and ``ext_drift`` there.

    ``kinds`` tells which are categorical. With ``learn`` their levels are taken from the
    data, and without it they are those of a finished fit.
    """
    if not kinds:
        return Covariates((), {}), data, np.empty((0, len(data.values)))
    rows, gaps, found = targets_at_data(data), Gaps(), {}
    kept = np.ones(len(data.values), dtype=bool)
    for covariate, categorical in kinds.items():
        name, raster = covariate.name, rasters.get(covariate.name)
        column = data.table.find(name) if covariate.in_table or not raster else None
        if column == data.columns[-1]:
            raise InputError(f"{quoted(name)} cannot be both the value and a covariate.")
        if raster:
            _check_covers(raster, data)
        values = _values(name, categorical, raster if column is None else None, rows)
        if categorical and column is not None:
            warn_of_spellings(data.table, column, values)
        if raster and column is not None:
            _check_agreement(name, values, raster, data)
        elif raster and not categorical and (codes := likely_codes(values)):
            warn(
                f"{raster.path}: {codes[0]:g} looks like a no-data code, but was used as a "
                "number. Declare it as the raster's no-data value."
            )
        unusable = (
            np.isnan(_terms(covariate, values)[0]) if covariate.levels else pd.isna(values)
        )
        gaps.count(covariate, values[unusable])
        found[covariate], kept = values, kept & ~unusable
    if not kept.any():
        raise InputError(f"{data.table.path}: no row has all the covariates: {gaps}.")
    if not kept.all():
        warn(f"{data.table.path}: dropped {counted(np.sum(~kept), 'row')}, as {gaps}.")
    described, terms = [], []
    for covariate, values in found.items():
        described.append(_learned(covariate, values[kept]) if learn else covariate)
        terms.append(_terms(described[-1], values[kept]))
    drift = np.vstack(terms)
    if learn:
        _check_independent(described, drift)
    note(f"Covariates: {', '.join(_description(each, rasters) for each in described)}")
    return Covariates(described, rasters), data.subset(kept), drift


def _description(covariate: Covariate, rasters: Mapping[str, Raster]) -> str:
    kind = "numeric"
    if covariate.levels:
        kind = f"{len(covariate.levels)} categories, against {quoted(covariate.levels[0])}"
    raster = rasters.get(covariate.name)
    return f"{covariate.name} ({kind}{f'; {raster.path}' if raster else ''})"
