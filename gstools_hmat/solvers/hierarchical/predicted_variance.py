"""Estimates the contract's lambda for predictions that leave out measurement errors.

The engines' lambda is a datum's variance given its neighbours, with all its noise. The
field under noisy data is known far better than that, from many more data than any small
neighbourhood holds. So its variance is computed with the factor, at a subsample.
"""

import numpy as np

from ...arrays import Array, Indices
from ...hmatrix.core.factorization import Factorization
from ...hmatrix.core.kernel_matrix import KernelMatrix, by_variable
from ...hmatrix.core.local_variances import more_precise
from ...hmatrix.core.nearest_data import kriged_from_nearest
from ...supports import Supports

# Errors matter for a datum if they make up more than this share of its lambda.
_NOTICEABLE = 0.3  # higher: tightens less often (test_hard_data.py)
# The subsample has this many data of each variable.
_SAMPLED_DATA = 16  # higher: steadier, more solves (test_hard_data.py)
# The quantile of the subsample that counts as typical. It is low, to err on the safe side.
_QUANTILE = 0.15  # higher: quicker, less safe (test_hard_data.py)
# Typical averages are kriged from this many data, which overstates their variance.
_NEIGHBOURS = 256  # higher: a truer share, slower (test_averages.py)
# The least share. Below it, the subsample's own errors could decide.
_LEAST_SHARE = 1e-6  # higher: quicker, less safe


def predicted_share(matrix: KernelMatrix, engine: Factorization, included: float) -> float:
    """Return the lambda of what is predicted, over the engine's. It is at most 1.

    Predictions include the variance ``included`` of the noise on the matrix's diagonal.
    """
    noisy = matrix.diagonal - included > _NOTICEABLE * engine.local_variances
    order, least = engine.clustered.tree.order, engine.typical_variance
    for members in by_variable(matrix.pos.take(order, axis=1), matrix.label_rows):
        # Taken from the tree's order, the subsample is spread evenly over the data.
        places = (np.arange(_SAMPLED_DATA) + 0.5) * len(members) / _SAMPLED_DATA
        chosen = order[members[places.astype(np.intp)]]
        variances = engine.local_variances[chosen]
        if (some := noisy[chosen]).any():
            variances[some] = included + _kriging_variances(matrix, engine, chosen[some])
            least = min(least, float(np.quantile(variances, _QUANTILE)))
    return max(least / engine.typical_variance, _LEAST_SHARE)


def averaged_share(
    matrix: KernelMatrix, engine: Factorization, typical: Supports, priors: Array
) -> float:
    """Return the same for averages, given ``typical`` ones and their prior variances."""
    if not len(typical):
        return 1.0
    variances = priors - kriged_from_nearest(matrix, typical, _NEIGHBOURS, 0)[:, 0]
    median = np.median(np.nan_to_num(variances))
    return float(np.clip(median / engine.typical_variance, _LEAST_SHARE, 1))


def has_precise_among_noisy(matrix: KernelMatrix, engine: Factorization) -> bool:
    """Whether noise matters for most data, while some have far less."""
    noisy = matrix.diagonal > _NOTICEABLE * engine.local_variances
    return bool(noisy.mean() > 0.5) and any(map(len, more_precise(matrix.diagonal)))


def _kriging_variances(matrix: KernelMatrix, engine: Factorization, data: Indices) -> Array:
    """The variances of the field without noise at some data, given all data."""
    points = matrix.pos.take(data, axis=1)
    columns = engine.clustered.table.block(matrix.pos, points)
    columns += matrix.offset_factors(matrix.pos)[0] @ matrix.offset_factors(points)[1].T
    explained = np.einsum("nk,nk->k", columns, engine.solve(columns))
    return columns[data, np.arange(len(data))] - explained
