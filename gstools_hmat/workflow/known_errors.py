"""Known variances of measurement errors, from a column of a table.

They are in the data's units squared, and add to the nugget. The model describes the
transformed values, so under a normalizer g an error variance s^2 at the value x becomes
(g'(x) s)^2, by the delta method.
"""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array, Mask
from ..covariance.coregionalization import Coregionalization
from ..errors import warn
from ..fitting.fit import fit
from ..fitting.joint.names import tagged
from ..fitting.result import Fit
from ..fitting.variables import primary_of
from ..io.coordinates import checked_numbers
from ..io.measurements import Measurements
from ..io.reporting import InputError, counted, note, quoted
from ..io.tables.table import Table
from ..kriging.latent.inputs import observed
from ..kriging.normalizers.inverse import BackTransform
from ..kriging.normalizers.normal_score import NormalScore, lacks_data, table_of
from ..kriging.observations import Normalizer, as_normalizer
from ..runtime.column_names import words

# An error is too large to convert if the transform's mean slopes over one standard
# deviation up and down differ by more than this factor. Under the logarithm, that is an
# error of 62% of the value. Higher warns later.
_MOST_BEND = 2.0
_MOST_BENT = 0.1  # the share of such errors that passes; higher warns later
# Words in a column's name that mean a standard deviation, unless one of the others is there
_DEVIATIONS = {"sd", "std", "stdev", "stddev", "sigma", "se", "stderr", "deviation", "rmse"}
_SQUARES = {"var", "variance", "2", "sq", "square", "squared"}


def errors_of(data: Measurements, name: str) -> Array:
    """Return the error variance of each datum, from the column with this name."""
    if (column := data.table.column(name)) in data.columns:
        raise InputError(
            f"{data.table.path}: `error_variance` cannot be a coordinate or the value."
        )
    return _checked(data.table, column, data.complete)[data.complete]


def errors_in_test(table: Table, name: str, values: Array) -> Array:
    """Return the error variances of test ``values``, which are NaN where there is none."""
    if (column := table.find(name)) is None:
        note(f"{table.path} has no {quoted(name)}, so its values count as free of error.")
        return np.zeros(len(values))
    return _checked(table, column, ~np.isnan(values))


def _checked(table: Table, column: int, needed: Mask) -> Array:
    errors = table.numbers(column)
    for faulty, fault, remedy in (
        (np.isnan(errors), "missing", "Give each value one, which is 0 if it is exact."),
        (errors < 0, "negative", "A variance is a squared standard deviation."),
    ):
        if (rows := faulty & needed).any():
            raise InputError(
                f"{table.where(int(rows.argmax()), column)} is no error variance. That is "
                f"{fault} in {counted(rows.sum(), 'row')}. {remedy}"
            )
    checked_numbers(table, column, is_value=False)  # which warns of no-data codes
    named = set(words(table.names[column]))
    if named & _DEVIATIONS and not named & _SQUARES:
        warn(
            f"{table.path}: {quoted(table.names[column])} is named like a standard "
            "deviation, but is used as a variance. If it is one, give a column of its "
            "squares."
        )
    return np.where(needed, errors, 0)


def _steps(errors: Array, values: Array, normalizer: Normalizer) -> tuple[Array, Mask]:
    """How far one standard deviation down and up move the transformed values.

    A step out of the normalizer's range is marked, and has a length of 0.
    """
    back, (low, high) = BackTransform(normalizer), normalizer.normalize_range
    ends = values + np.outer([-1, 1], np.sqrt(errors))
    outside = (ends <= low) | (ends >= high)
    moved = back.latent(np.where(outside, values, ends))
    return np.abs(moved - back.latent(values)), outside


def transformed_errors(errors: Array, values: Array, normalizer: Normalizer) -> Array:
    """Convert error variances to the Gaussian scale. A value without a transform gets 0."""
    if type(normalizer) is Normalizer:
        return errors
    low, high = normalizer.normalize_range
    rows, converted = (values > low) & (values < high), np.zeros(len(errors))
    if table_of(normalizer):  # its slope jumps at piles, so the secant's is taken
        steps, outside = _steps(errors[rows], values[rows], normalizer)
        converted[rows] = (steps.sum(axis=0) / (2 - outside.any(axis=0))) ** 2
    else:
        converted[rows] = errors[rows] * normalizer.derivative(values[rows]) ** 2
    return converted


def too_large_errors(errors: Array, values: Array, normalizer: Normalizer) -> int:
    """How many errors are too large for the delta method; 0 if those are few."""
    rows = ~np.isnan(values)
    steps, outside = _steps(errors[rows], values[rows], normalizer)
    bent = outside.any(axis=0) | (steps.max(axis=0) > _MOST_BEND * steps.min(axis=0))
    return int(bent.sum()) if bent.mean() > _MOST_BENT else 0


def fit_with_errors(
    model: Any, pos: Array, values: Array, mean: Any, errors: Array, **options: Any
) -> Fit:
    """Call ``fit``, with these error variances of the first variable beside a nugget.

    The converted errors must stay the same during a search. So a normalizer's parameters
    come from a first fit, in which the nugget stands for the errors, and are then held.
    """
    several = isinstance(model, Coregionalization)
    given = options.pop("normalizer")
    first, *others = given if several else [given]
    own, transform = values[0] if several else values, as_normalizer(first)
    if lacks_data(transform) and options.get("censored") is not None:
        data = observed(model, pos, values, 0.0, censored=options["censored"]).data
        transform = data.completed(transform)
    elif lacks_data(transform):
        transform = NormalScore(own, pos=pos, latlon=model.latlon)
    suffix = tagged("", model.variables[0]) if several else ""
    shapes = {name + suffix: name for name in transform.default_parameter}

    def fitted(holds: dict[str, Any]) -> Fit:
        normalizer = [transform, *others] if several else transform
        return fit(model, pos, values, mean, normalizer=normalizer, **options | holds)

    rough = None
    if free := [key for key in shapes if key not in options]:
        with warnings.catch_warnings(action="ignore"):  # they concern another model
            rough = fitted({} if several else {"nugget": True})
        transform = primary_of(rough).normalizer
        options |= {key: getattr(transform, shapes[key]) for key in free}
    for key, name in shapes.items():
        setattr(transform, name, options[key])
    converted = transformed_errors(errors, own, transform)
    cond_err = {model.variables[0]: converted} if several else converted
    found = fitted({"cond_err": cond_err, "nugget": options.get("nugget", True)})
    if rough is None:
        return found
    # Both fits have the same parameters, but for a nugget that only the second may hold.
    held_nugget = not several and "nugget" in options
    return replace(
        found,
        aic=rough.aic + 2 * (rough.loglik - found.loglik - held_nugget),
        stderr=found.stderr | {k: rough.stderr[k] for k in free if k in rough.stderr},
        intervals=found.intervals | {k: x for k, x in rough.intervals.items() if k in free},
    )
