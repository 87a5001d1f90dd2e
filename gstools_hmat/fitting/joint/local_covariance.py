"""The covariance matrix of one sample's variables, given the data around it.

The likelihood resolves a fitted matrix about as finely as this one in each direction, and
so very finely in the difference of two almost equal variables. It sets the scale of the
search's coordinates.
"""

import numpy as np

from ...arrays import Array, Indices
from ...covariance.joint_kernel import labelled, variables_at
from ...hmatrix.core.joint_table import LABEL_ROWS, JointTable

_NEIGHBOURS = 16  # of each variable
# A regression coefficient is shrunk if its regressor happens to have less than this share
# of its typical variance.
_LEAST_SHARE = 0.01


def local_root(
    kernel: JointTable, points: Array, noise: Array, order: Indices, variances: Array
) -> Array:
    """Return a square root of that matrix at a typical site.

    The points enter Vecchia's approximation in this ``order``, one variable after another,
    and get these conditional ``variances``. As in Cholesky's method, a column of the root
    is one variable's standard deviation, times the regression of the later ones on it.
    """
    variables = variables_at(points)[order]
    is_later = np.ones(len(order), dtype=bool)  # than another value of its sample
    is_later[np.unique(points[-1, order], return_index=True)[1]] = False
    entering = variables[np.diff(variables, prepend=-1) != 0]
    last = np.flatnonzero(variables == entering[-1])
    site = order[last[np.argsort(variances[last])[len(last) // 2]]]
    rest = _given_neighbours(kernel, points, noise, site)
    root = np.zeros_like(rest)
    for k, v in enumerate(entering):
        own, later = variables == v, entering[k + 1 :]
        typical = min(
            np.median(variances[some]) for some in (own, own & is_later) if some.any()
        )
        slopes = rest[later, v] / max(rest[v, v], _LEAST_SHARE * typical)
        rest[later] -= np.outer(slopes, rest[v])
        root[v, v], root[later, v] = np.sqrt(typical), np.sqrt(typical) * slopes
    return root


def _given_neighbours(kernel: JointTable, points: Array, noise: Array, site: int) -> Array:
    """The covariance of a new sample, in place of that which has the point ``site``."""
    variables, places = variables_at(points), points[:-LABEL_ROWS]
    distances = np.square(places - places[:, [site]]).sum(axis=0)
    each, nearest, errors = np.arange(variables.max() + 1), [], []
    for v in each:
        own = np.flatnonzero((variables == v) & (points[-1] != points[-1, site]))
        nearest.append(own[np.argsort(distances[own])[:_NEIGHBOURS]])
        errors.append(np.median(noise[variables == v]))
    near = np.concatenate(nearest)
    new = labelled(
        places[:, [site] * len(each)], each, np.full(len(each), points[-1, site])
    )
    both = np.ascontiguousarray(np.hstack([points[:, near], new]))
    matrix = kernel.block(both, both) + np.diag(np.append(noise[near], errors))
    known, unknown = slice(len(near)), slice(len(near), None)
    weights = np.linalg.lstsq(matrix[known, known], matrix[known, unknown], 1e-15)[0]
    return matrix[unknown, unknown] - matrix[unknown, known] @ weights
