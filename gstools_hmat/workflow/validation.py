"""Predicts data that are held out: each site, each group or block, or a table of others."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..arrays import Array, Indices
from ..errors import warn
from ..io.crs import reproject
from ..io.measurements import Measurements
from ..io.reporting import InputError, counted, quoted
from ..io.table_targets import targets_at_data, targets_in
from ..io.tables.categories import labels_in, warn_of_spellings
from ..io.targets import Targets
from ..kriging.predictive import Predictive
from ..kriging.sites import sites_within
from ..kriging.spatial_folds import block_labels
from .known_errors import errors_in_test, transformed_errors
from .leaving_out import EstimatorOf, left_out
from .modelling import unfitted_model
from .places import check_predictable
from .predictor import Predictor
from .repeated_sites import stations_of, warn_of_twins
from .secondary import warn_of_unused_values
from .settings import Settings
from .survey import Survey
from .true_values import true_values

# pandas copies a result's ``attrs`` in every operation, so they must stay small.
_MOST_LABELS = 10_000


@dataclass(frozen=True)
class HeldOut:
    """The rows to predict, their true values, and how to predict them."""

    title: str
    targets: Targets
    values: Array  # NaN where a row has none
    scored: Indices  # the rows that count in the scores
    predict: Callable[[EstimatorOf], Predictive]
    pos: Array  # of the rows, in the model's coordinates
    groups: Indices  # a row is predicted from the training data of all other groups
    training: Indices  # the data that are used
    training_groups: Indices
    originals: Indices  # for each row, the first row of which it is a copy, or itself
    sides: Array | None  # of the values, if any is censored
    exposures: Array | None  # of the values, under a likelihood


def held_out(settings: Settings, survey: Survey) -> HeldOut:
    """Check what the settings hold out. Nothing is fitted or predicted yet."""
    if survey.targets is not None:
        return _test_table(settings, survey)
    data = survey.data
    title, labels = _groups(settings, survey)
    _check_shared_categories(survey, labels)
    # A copy counts only if it is in another group than its original.
    originals = survey.originals.divided_by(labels)
    used, place = originals.distinct, originals.index
    if survey.secondary:
        title += ", with all secondary values kept"
        _warn_if_only_at_data(survey)

    def predict(estimator_of: EstimatorOf) -> Predictive:
        found = left_out(survey, estimator_of, used, labels[used])
        return Predictive(found.normalizer, found.centre[place], found.variance[place])

    return HeldOut(
        title, targets_at_data(data), data.values, used, predict, survey.pos, labels, used,
        labels[used], originals.first, data.sides, survey.exposures,
    )  # fmt: skip


def labels_to_score_by(name: str, targets: Targets) -> pd.Categorical:
    """Each row's label, spelled as it first is in the table. A missing one is ""."""
    table = targets.table
    assert table is not None
    labels = labels_in(table, column := table.column(name))
    if not 0 < len(labels.categories) <= _MOST_LABELS:
        raise InputError(
            f"{table.path}: `by` takes a column with 1 to {_MOST_LABELS:,} different "
            f"labels, but {quoted(name)} has {len(labels.categories):,}."
        )
    warn_of_spellings(table, column, labels)
    codes, first = np.unique(labels.codes, return_index=True)
    spellings = table.select(first[codes >= 0]).texts(column).tolist()
    return labels.rename_categories(spellings).add_categories("").fillna("")


def _warn_if_only_at_data(survey: Survey) -> None:
    """Warn if the held-out rows have secondary values, but no other place has."""
    if sites_within(survey.cokriging_data.pos, 0).distinct[-1] < len(survey.data.values):
        warn(
            f"The secondary variables are known only where {survey.name} is, and stay when "
            "that is left out. So the errors are smaller than on a map, which has no such "
            "values. To score a map, give `test`."
        )


def _groups(settings: Settings, survey: Survey) -> tuple[str, Indices]:
    """A title for the scores, and for each datum a number that its group shares."""
    data, rows = survey.data, f"{len(survey.data.values):,} rows"
    if settings.blocks:
        labels = block_labels(
            unfitted_model(settings, data.layout), survey.pos, settings.blocks
        )
        return (
            f"Leave-one-block-out scores of {rows} in {labels.max() + 1:,} blocks",
            labels,
        )
    if settings.group:
        labels = _column_groups(data, settings.group)
        count, name = len(np.unique(labels)), quoted(settings.group)
        if count < 2:
            raise InputError(
                f"{data.table.path}: validation needs two groups or more in {name}."
            )
        return f"Leave-one-group-out scores of {rows} in {count:,} groups of {name}", labels
    sites = survey.sites if data.times is None else stations_of(data)
    if (count := sites.count) < 2:
        raise InputError(f"{data.table.path}: validation needs data at two sites or more.")
    warn_of_twins(data, sites)
    if sites.repeats:
        return f"Leave-one-site-out scores of {rows} at {count:,} sites", sites.first
    return f"Leave-one-out scores of {count:,} points", sites.first


def _check_shared_categories(survey: Survey, labels: Indices) -> None:
    """Refuse groups that leave no row predictable, as no two of them share a category."""
    first = 0
    for covariate in survey.covariates.described:
        terms = survey.drift[first : first + len(covariate.terms)]
        first += len(terms)
        if not covariate.levels:
            continue
        level = np.arange(1, len(terms) + 1) @ terms
        if np.unique([level, labels], axis=1).shape[1] == len(np.unique(level)):
            raise InputError(
                f"Each category of {quoted(covariate.name)} lies within one of the parts "
                "that are held out, so none can be predicted. Choose other parts."
            )


def _column_groups(data: Measurements, name: str) -> Indices:
    table, column = data.table, data.table.column(name)
    labels = labels_in(table, column)
    warn_of_spellings(table, column, labels)
    codes = labels.codes.astype(np.intp)
    if (missing := data.complete & (codes < 0)).any():
        raise InputError(
            f"{table.where(int(missing.argmax()), column)} names no group. Give each row "
            f"a label; it is missing in {counted(missing.sum(), 'row')}."
        )
    return codes[data.complete]


def _test_table(settings: Settings, survey: Survey) -> HeldOut:
    table, data = survey.targets, survey.data
    assert table is not None
    survey.covariates.check_available(table)
    targets = targets_in(table, data, settings.at_coords)
    check_predictable(targets, survey)
    warn_of_unused_values(targets, survey.data, survey.secondary)
    values, sides, exposures, scored = true_values(settings, survey, targets)
    name = settings.error_variance
    pos = reproject(targets.pos, targets.layout.crs, data.layout.crs)
    pos, used = data.layout.for_model(pos, targets.times), survey.originals.distinct
    _warn_of_shared_sites(pos[:, scored], data)
    errors = (
        errors_in_test(table, name, np.where(targets.wanted, values, np.nan))
        if name
        else np.zeros(len(values))
    )

    def predict(estimator_of: EstimatorOf) -> Predictive:
        predictor = Predictor(survey, estimator_of(used))
        found = predictor.distribution(targets)
        predictor.warn_of_gaps()
        added = transformed_errors(errors, values, found.normalizer)
        return replace(found, variance=found.variance + added)

    title = f"Scores at {counted(len(scored), 'point')} of {table.path}"
    groups, of_data = np.ones(targets.size, np.intp), np.zeros(len(used), np.intp)
    return HeldOut(
        title, targets, values, scored, predict, pos, groups, used, of_data,
        np.arange(targets.size), sides, exposures,
    )  # fmt: skip


def _warn_of_shared_sites(tested: Array, data: Measurements) -> None:
    layout, count = data.layout, len(data.values)
    pos = tested[:, ~np.isnan(tested).any(axis=0)]
    first = sites_within(np.hstack([layout.for_model(data.pos, data.times), pos]), 0).first
    if shared := np.sum(first[count:] < count):
        warn(
            f"{shared:,} of the {tested.shape[1]:,} test points are at sites of the data. "
            "Their errors are smaller than those at new sites."
        )
