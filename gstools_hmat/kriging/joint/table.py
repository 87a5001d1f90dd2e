"""Checks the arrays of several variables, and takes them apart by variable."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array, Indices
from ...covariance.coregionalization import Coregionalization
from ...covariance.variable_names import in_order
from ...errors import warn
from ..inputs import as_floats, as_points, check_finite, check_latitudes, covariate_rows
from ..observations import Normalizer, as_normalizer


@dataclass(frozen=True)
class Table:
    """The user's data, with a column for each sample, and an entry for each variable.

    A mean is as ``Mean`` takes it. Covariates have the shape (q, n).
    """

    pos: Array  # (dim, n)
    values: Array  # (p, n), NaN where nothing was measured
    means: tuple[Any, ...]
    covariates: tuple[Array | None, ...]  # None in pickles of release 0.2.0
    errors: Array  # (p, n), known error variances


def read_table(
    model: Coregionalization, pos: Any, values: Any, mean: Any, ext_drift: Any, errors: Any
) -> Table:
    """Check the arguments that ``Cokriging``, ``fit`` and ``log_likelihood`` share."""
    names, points = model.variables, as_points(pos, model.field_dim)
    data = _values(values, names, points.shape[1])
    measured = np.sum(~np.isnan(data), axis=0) > 0
    check_finite(points, "Coordinates", measured)
    if model.latlon:
        check_latitudes(points[:, measured], "pos")
    variances = np.zeros(data.shape)
    for row, given in zip(variances, for_each(errors, names, "cond_err", 0), strict=True):
        own = as_floats(0 if given is None else given, "cond_err").ravel()
        if len(own) not in (1, len(row)):
            raise ValueError("A variable's cond_err must be one number, or one per column.")
        row[:] = own
    means = for_each(mean, names, "mean", "constant")
    return Table(points, data, means, covariates(ext_drift, names, len(data.T)), variances)


def _values(given: Any, names: tuple[str, ...], count: int) -> Array:
    data = np.atleast_2d(as_floats(in_order(given, names, "values"), "values"))
    if len(data) == len(names) and data.size == len(names) * count:
        data = data.reshape(len(names), count)
    else:
        transposed = data.shape == (count, len(names))
        raise ValueError(
            f"values has the shape {data.shape}, but {len(names)} variables at {count} "
            f"points need {len(names), count}: a row for each variable, with NaN where it "
            "was not measured." + " Pass its transpose, values.T." * transposed
        )
    if infinite := np.isinf(data).sum():
        warn(f"Dropped {infinite} of the values, which are infinite.")
        data[np.isinf(data)] = np.nan
    for name, row in zip(names, data, strict=True):
        if np.isnan(row).all():
            raise ValueError(
                f"The variable {name!r} has no data: all its values are NaN. Give some, or "
                "leave it out of the model."
            )
    return data


def for_each(
    given: Any, names: tuple[str, ...], what: str, default: Any
) -> tuple[Any, ...]:
    """Return an entry for each variable, from one for all, a list or a dict by name."""
    if isinstance(given, Mapping):
        for name in given:
            if name not in names:
                raise ValueError(f"{what} names {name!r}, but the variables are {names}.")
        return tuple(given.get(name, default) for name in names)
    if not (isinstance(given, list | tuple) or np.ndim(given)):
        return (given,) * len(names)
    if len(given) != len(names):
        raise ValueError(
            f"{what} has {len(given)} entries. Give one for all the variables, or one for "
            f"each of {names}."
        )
    return tuple(in_order(given, names, what))


def normalizers(given: Any, names: tuple[str, ...]) -> tuple[Normalizer, ...]:
    """Return a new normalizer for each variable."""
    return tuple(map(as_normalizer, for_each(given, names, "normalizer", None)))


def covariates(given: Any, names: tuple[str, ...], count: int) -> tuple[Array, ...]:
    """Return each variable's covariates at ``count`` points, from shared ones or a dict."""
    if isinstance(given, Mapping):
        each = for_each(given, names, "ext_drift", None)
        return tuple(covariate_rows(own, count) for own in each)
    return (covariate_rows(given, count),) * len(names)


def chosen_variables(given: Any, names: tuple[str, ...]) -> Indices:
    """Return the numbers of some variables, given as names or numbers; None means all."""
    if given is None:
        return np.arange(len(names))
    chosen = []
    for each in [given] if np.ndim(given) == 0 else given:
        if isinstance(each, str) and each in names:
            chosen.append(names.index(each))
        elif np.asarray(each).dtype.kind in "iu" and 0 <= each < len(names):
            chosen.append(int(each))
        else:
            raise ValueError(f"There is no variable {each!r}. The variables are {names}.")
    if not chosen or len(set(chosen)) < len(chosen):
        raise ValueError("variables must list at least one variable, and each only once.")
    return np.array(chosen)
