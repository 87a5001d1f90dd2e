"""Refuses variables that determine each other, since their joint matrix is singular."""

import itertools
from collections.abc import Iterator

import numpy as np

from ...arrays import Array, Indices
from ...covariance.coregionalization import Coregionalization, total_covariance
from .data import JointData

# A relation must hold at this many more samples than it has variables, or it may be chance.
_SPARE_SAMPLES = 4
# It is exact if it leaves this share of a standard deviation, as single precision does.
_EXACT = 1e-6
_ROUNDING_MARGIN = 1.5  # it may also leave this multiple of the error of rounded decimals
_COARSEST = 1e-2  # but at most this share; higher: merely similar variables are refused
# An eigenvalue of a model's correlation matrix that is 0 but for rounding
_SINGULAR = 1e-13
# Beyond pairs, only so many of the commonest combinations of variables are examined.
_MOST_PATTERNS = 16


def _by_sample(data: JointData, values: Array) -> Array:
    """Return a row for each variable and a column for each sample, with NaN in the gaps."""
    numbers, column = np.unique(data.samples, return_inverse=True)
    table = np.full((len(data.parts), len(numbers)), np.nan)
    table[data.variables, column] = values
    return table


def _measured_together(table: Array) -> Iterator[tuple[Indices, Array]]:
    """Yield sets of variables, pairs first, with their values where all were measured."""
    measured = ~np.isnan(table)
    sets = [np.array(pair) for pair in itertools.combinations(range(len(table)), 2)]
    if (many := measured[:, measured.sum(axis=0) > 2]).size:
        keys = np.ascontiguousarray(np.packbits(many, axis=0).T)
        keys = keys.view(f"V{keys.shape[1]}").ravel()
        _, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
        commonest = firsts[np.argsort(-counts, kind="stable")[:_MOST_PATTERNS]]
        sets += [np.flatnonzero(many[:, first]) for first in commonest]
    for some in sets:
        if (complete := measured[some].all(axis=0)).any():
            yield some, table[some][:, complete]


def _listed(data: JointData, some: Indices, weights: Array) -> list[str]:
    """The quoted names of the variables that take part in a relation."""
    return [repr(data.names[v]) for v in some[np.abs(weights) > 1e-3]]


def check_no_copies(data: JointData, values: Array) -> None:
    """Raise if a variable is a linear function of others, wherever all were measured."""
    for some, rows in _measured_together(_by_sample(data, values)):
        # Repeated combinations, such as the zeros of dry days, are no further evidence.
        varying = np.ptp(rows, axis=1) > 0
        some, rows = some[varying], rows[varying]
        if len(some) < 2 or rows.shape[1] < len(some) + _SPARE_SAMPLES:
            continue
        steps = np.array([_decimal_step(row) for row in rows])
        largest = np.abs(rows).max(axis=1)
        rows = rows / largest[:, None]
        spreads = rows.std(axis=1)
        rows = (rows - rows.mean(axis=1, keepdims=True)) / spreads[:, None]
        sizes, directions = np.linalg.eigh(np.einsum("in,jn->ij", rows, rows) / len(rows.T))
        # Rounding to a step adds an error whose variance is a twelfth of its square.
        rounding = np.linalg.norm(directions[:, 0] * steps / largest / spreads) / 12**0.5
        allowed = np.clip(_ROUNDING_MARGIN * rounding, _EXACT, _COARSEST)
        if sizes[0] < allowed**2 and _is_evident(rows):
            *others, last = _listed(data, some, directions[:, 0])
            relation = (
                f"a copy of {others[0]}, perhaps in other units"
                if len(others) == 1
                else f"a linear combination of {' and '.join(others)}"
            )
            raise ValueError(
                f"The variable {last} is {relation}, in all {rows.shape[1]:,} samples that "
                "have them. It adds nothing there, and makes the covariance singular. "
                "Leave it out, or use it to fill the other's gaps."
            )


def _decimal_step(values: Array) -> float:
    """The last decimal place that the values use, or 0 if they have all their digits."""
    some = values[:: len(values) // 100 + 1]
    for decimals in range(10):
        if np.array_equal(some.round(decimals), some):
            return 10.0**-decimals
    return 0.0


def _is_evident(rows: Array) -> bool:
    """Whether the relation is more than chance. Two indicators may agree at a few sites."""
    distinct = np.unique(rows, axis=1).shape[1]
    return distinct >= len(rows) + _SPARE_SAMPLES or rows.shape[1] > 10 * _SPARE_SAMPLES


def check_not_singular(model: Coregionalization, data: JointData) -> None:
    """Raise if the model makes error-free values of one sample determine each other."""
    total = total_covariance(model)
    spreads = np.sqrt(total.diagonal())
    correlations = total / spreads / spreads[:, None]
    if np.linalg.eigvalsh(correlations)[0] > _SINGULAR:
        return
    exact = np.where(data.errors > 0, np.nan, 0)
    for some, _ in _measured_together(_by_sample(data, exact)):
        sizes, directions = np.linalg.eigh(correlations[np.ix_(some, some)])
        if sizes[0] <= _SINGULAR:
            *others, last = _listed(data, some, directions[:, 0])
            raise ValueError(
                f"Under this model the variable {last} is a copy or a combination of "
                f"{' and '.join(others)}, so their covariance matrix is singular where "
                "they were measured together. Leave it out, or give it its own nugget."
            )
