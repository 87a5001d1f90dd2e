"""Chooses the covariates, reads them at the data, and checks that they can be fitted."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import warn
from ..fitting.covariates import Covariate
from ..io.measurements import Measurements
from ..io.rasters.raster import Raster
from ..io.reporting import InputError, counted, note, quoted
from ..io.table_targets import targets_at_data
from ..io.tables.categories import labels_of, warn_of_spellings
from ..io.tables.numerals import has_unit, is_quantity
from ..io.tables.table import Table
from .covariates import Covariates, Gaps, Values, terms_of, values_at
from .saved_fit import covariate_named
from .settings import Settings

_MOST_LEVELS = 200  # of one covariate; each takes a solve, and memory at every target
# A column and a raster of one covariate should differ by less than this many standard
# deviations at most data.
_MOST_DIFFERENCE = 0.5


def _warn_of_quantities(table: Table, column: int) -> None:
    """Warn of a column of text that is mostly numbers with units."""
    texts = [text for text in table.texts(column).unique() if not table.is_gap(text)]
    with_units = [text for text in texts if has_unit(text)]
    if with_units and len(with_units) + sum(map(is_quantity, texts)) > len(texts) / 2:
        name = table.reference(column)
        warn(
            f"{table.path}: {quoted(name)} has units in cells such as "
            f"{quoted(with_units[0])}, so it is taken as categories. "
            f"`categorical={name!r}` confirms that. For numbers, convert it to one unit, "
            "and name that in its header only."
        )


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
            if is_text and not {given, name} & set(settings.categorical):
                _warn_of_quantities(table, column)
        else:
            covariate, is_text = Covariate(raster, in_table=False), False
        covariate, is_text = found.get(covariate.name, (covariate, is_text))
        found[covariate.name] = covariate, is_text or given in settings.categorical
    return dict(found.values())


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
        differs = own[both].to_numpy() != labels_of(sampled[both]).to_numpy()
    else:
        differs = np.abs(own - sampled)[both] > _MOST_DIFFERENCE * np.nanstd(own)
    if differs.mean() > 0.5:
        warn(
            f"{raster.path} differs from the column {quoted(name)} at {differs.sum():,} of "
            f"{both.sum():,} points. Check that they have the same units or codes."
        )


def _learned(covariate: Covariate, values: Values, whose: str) -> Covariate:
    """Add the levels that the data have, and refuse a covariate that cannot be fitted."""
    name, distinct = quoted(covariate.name), len(pd.unique(values))
    if distinct < 2:
        raise InputError(
            f"The covariate {name} is the same at all the data{whose}. Leave it out."
        )
    if not isinstance(values, pd.Categorical):
        return covariate
    if distinct > min(_MOST_LEVELS, len(values) / 2):
        raise InputError(
            f"The covariate {name} has {distinct:,} categories at {len(values):,} points"
            f"{whose}. The limit is {_MOST_LEVELS}, and half the points. Merge some."
        )
    return replace(covariate, levels=tuple(values.remove_unused_categories().categories))


def _check_independent(described: Sequence[Covariate], drift: Array, whose: str) -> None:
    """Refuse terms that are combinations of others, whose effects are not defined."""
    names = [term for covariate in described for term in covariate.terms]
    centred = drift - drift.mean(axis=1, keepdims=True)
    centred /= np.linalg.norm(centred, axis=1, keepdims=True)
    rests = np.abs(np.diag(np.linalg.qr(centred.T, mode="r")))
    if (dependent := rests < 1e-9).any():
        raise InputError(
            f"The covariate {quoted(names[dependent.argmax()])} follows exactly from those "
            f"before it at the data{whose}, so their effects cannot be told apart. Leave "
            "one out."
        )


def _read(
    covariate: Covariate, categorical: bool, raster: Raster | None, data: Measurements
) -> Values:
    """A covariate at the data, from its column or else from its raster."""
    name, rows = covariate.name, targets_at_data(data)
    column = data.table.find(name) if covariate.in_table or not raster else None
    if column == data.columns[-1]:
        raise InputError(f"{quoted(name)} cannot be both the value and a covariate.")
    if raster and column is None:
        _check_covers(raster, data)
    values = values_at(name, categorical, raster if column is None else None, rows)
    if categorical and column is not None:
        warn_of_spellings(data.table, column, values)
    if raster and column is not None:
        _check_agreement(name, values, raster, data)
    return values


def _joined(parts: list[Values]) -> Values:
    if not isinstance(parts[0], pd.Categorical):
        return np.concatenate(parts)
    levels = list(dict.fromkeys(level for part in parts for level in part.categories))
    codes = np.concatenate([part.set_categories(levels).codes for part in parts])
    return pd.Categorical.from_codes(codes, levels)


def at_data(
    kinds: Mapping[Covariate, bool],
    rasters: Mapping[str, Raster],
    parts: Sequence[Measurements],
    learn: bool,
    whose: str = "",
) -> tuple[Covariates, list[Measurements], Array]:
    """Return the covariates, the data that have all of them, and ``ext_drift`` there.

    ``parts`` are one variable's data from each table, and ``whose`` names it in messages,
    as in " of 'Ni'". ``kinds`` tells which covariates are categorical. With ``learn`` their
    levels are taken from the data, and without it they are those of a finished fit.
    """
    ends = np.cumsum([len(part.values) for part in parts])
    if not kinds:
        return Covariates((), {}, {}, {}), list(parts), np.empty((0, ends[-1]))
    gaps, found, kept = Gaps(), {}, np.ones(ends[-1], dtype=bool)
    for covariate, categorical in kinds.items():
        raster = rasters.get(covariate.name)
        values = _joined([_read(covariate, categorical, raster, part) for part in parts])
        unusable = (
            np.isnan(terms_of(covariate, values)[0])
            if covariate.levels
            else pd.isna(values)
        )
        gaps.count(covariate, values[unusable])
        found[covariate], kept = values, kept & ~unusable
    paths = " and ".join(str(part.table.path) for part in parts)
    if not kept.any():
        raise InputError(f"{paths}: no row{whose} has all the covariates: {gaps}.")
    if not kept.all():
        warn(f"{paths}: dropped {counted(np.sum(~kept), 'row')}{whose}, as {gaps}.")
    described, terms = [], []
    for covariate, values in found.items():
        described.append(_learned(covariate, values[kept], whose) if learn else covariate)
        terms.append(terms_of(described[-1], values[kept]))
    drift = np.vstack(terms)
    if learn:
        _check_independent(described, drift, whose)
    note(f"Covariates{whose}: {', '.join(_description(c, rasters) for c in described)}")
    seen = {c.name: list(found[c][kept].unique()) for c in found if kinds[c]}
    usable = [*map(Measurements.subset, parts, np.split(kept, ends[:-1]))]
    numeric = [each for each in found if not kinds[each]]
    ranges = {c.name: _range(found[c][kept], rasters.get(c.name), usable) for c in numeric}
    return Covariates(tuple(described), rasters, seen, ranges), usable, drift


def _range(
    values: Array, raster: Raster | None, parts: Sequence[Measurements]
) -> tuple[float, float]:
    """The least and the greatest value at the data, in the column or in the raster."""
    sampled = [raster.sample(part.pos, part.layout.crs) for part in parts] if raster else []
    both = np.concatenate([values, *sampled])
    return np.nanmin(both), np.nanmax(both)


def _description(covariate: Covariate, rasters: Mapping[str, Raster]) -> str:
    kind = "numeric"
    if covariate.levels:
        kind = f"{len(covariate.levels)} categories, against {quoted(covariate.levels[0])}"
    raster = rasters.get(covariate.name)
    return f"{covariate.name} ({kind}{f'; {raster.path}' if raster else ''})"
