"""By how much the likelihood of pseudo-data is more curved than that of the data.

With the cavities held, the likelihood has the information H. The cavities' response to the
parameters takes R of that away, as missing data do in the EM algorithm: see Louis (1982),
"Finding the observed information matrix when using the EM algorithm", J. R. Stat. Soc. B
44, 226-233. If the cavities are those of a model that is a step s away, the gradient
changes by R s.
"""

import numpy as np
from scipy.linalg import cholesky, solve_sylvester

from ...arrays import Array

_RIDGE = 1e-2  # on H, so that flat directions have a length
_SHORT = 0.2  # in standard errors; shorter steps show mostly noise, and count less
_SHRINKAGE = 1e-2  # of R, in directions that the steps hardly span; higher: more turns


def _root(information: Array) -> Array:
    return cholesky(information + _RIDGE * np.eye(len(information)))


def missing_share(
    information: Array, steps: Array, changes: Array, weights: Array, most: float
) -> Array:
    """Fit R to rows of steps and of changes in the gradient, in the units where H is 1.

    No eigenvalue goes above ``most``, so that a maximum remains.
    """
    root = _root(information)
    steps, changes = steps @ root.T, changes @ np.linalg.inv(root)
    weights = weights / np.maximum(np.square(steps).sum(axis=1), _SHORT**2)
    normal = (steps.T * weights) @ steps + _SHRINKAGE * np.eye(len(root))
    cross = (steps.T * weights) @ changes
    shares, directions = np.linalg.eigh(solve_sylvester(normal, normal, cross + cross.T))
    return (directions * np.clip(shares, -1, most)) @ directions.T


def reduced(information: Array, share: Array) -> Array:
    """H - R."""
    root = _root(information)
    return root.T @ (np.eye(len(root)) - share) @ root
