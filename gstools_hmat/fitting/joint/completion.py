"""Fills in the nugget between variables that were hardly ever measured in one sample.

The likelihood says nothing of those entries, but a prediction at a sample can. They are
chosen to maximise the determinant, so that each such pair is independent given the other
variables. See Dempster (1972), "Covariance selection", Biometrics 28, 157-175.
"""

import numpy as np

from ...arrays import Array, Mask

_MOST_SWEEPS = 200  # higher: slower on almost singular matrices
_SETTLED = 1e-13  # the change that ends the sweeps; higher: a less smooth likelihood


def completed(matrix: Array, known: Mask) -> Array:
    """Change the entries of a covariance matrix that are not ``known``, one at a time."""
    if known.all():
        return matrix
    spreads = np.sqrt(matrix.diagonal())
    scales = np.outer(spreads, spreads)
    correlations = matrix / np.where(scales > 0, scales, 1)
    for _ in range(_MOST_SWEEPS):
        before = correlations.copy()
        for i, j in np.argwhere(np.triu(~known)):
            rest = np.setdiff1d(np.arange(len(matrix)), [i, j])
            inverse = np.linalg.pinv(
                correlations[np.ix_(rest, rest)], 1e-12, hermitian=True
            )
            value = correlations[i, rest] @ inverse @ correlations[rest, j]
            correlations[i, j] = correlations[j, i] = value
        if np.abs(correlations - before).max() < _SETTLED:
            break
    # Rounding may leave a singular matrix slightly indefinite.
    shift = max(-np.linalg.eigvalsh(correlations)[0], 0)
    return (correlations + shift * np.eye(len(matrix))) * scales
