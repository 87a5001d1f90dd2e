"""Cokriging by dense SciPy, from the definition of the model alone.

Several variables are one long vector here: all values of the first, then of the second.
"""

from functools import partial

import numpy as np
from exact import Reference, assert_contract, correlation, in_place, krige
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist


def matrix_of(spreads, *correlations):
    """A covariance matrix, given the correlations above its diagonal row by row."""
    matrix = np.eye(len(spreads))
    matrix[np.triu_indices(len(spreads), 1)] = correlations
    return (matrix + matrix.T - np.eye(len(spreads))) * np.outer(spreads, spreads)


def covariances(model, rows, cols, together=None):
    """Between two lists of (variables, points). ``together`` marks pairs in one sample."""
    (i, a), (j, b) = rows, cols
    origin, total = 0 if model.latlon else a[:, :1], 0
    for sills, each in zip(model.sills, model.models, strict=True):
        distances = cdist(each.isometrize(a - origin).T, each.isometrize(b - origin).T)
        term = in_place(partial(correlation, each), distances)
        term *= sills[:, j][i]
        total += term
    if together is None:
        together = cdist(a.T, b.T) == 0
    row, col = np.nonzero(np.atleast_2d(together))
    total[row, col] += model.nugget[i[row], j[col]]
    return total


def stacked(pos, measured):
    variables, columns = np.nonzero(measured)
    return variables, pos[:, columns]


def everywhere(model, targets):
    return stacked(targets, np.ones((len(model.variables), targets.shape[1]), bool))


def drift(points, count, terms):
    """Rows of a drift in which each of ``count`` variables has its own ``terms``."""
    variables, pos = points
    return block_diag(*(terms(pos[:, variables == v]) for v in range(count)))


def constant(pos):
    return np.ones((1, pos.shape[1]))


def linear(pos):
    return np.vstack([constant(pos), pos])


class Survey:
    """Some values that were drawn from a model, and the exact answers for them."""

    def __init__(self, model, pos, measured, rng):
        self.model, self.pos, self.measured = model, pos, measured
        self.points, columns = stacked(pos, measured), np.nonzero(measured)[1]
        self.together = columns[:, None] == columns
        self.matrix = covariances(model, self.points, self.points, self.together)
        self.dense = Reference(self.matrix)
        self.long = self.dense.draw(rng)
        self.values = np.full(measured.shape, np.nan)
        self.values[measured] = self.long
        self.variances = (model.sills.sum(axis=0) + model.nugget).diagonal()

    def log_likelihood(self):
        return self.dense.log_likelihood(self.long)

    def simple(self, targets):
        points = everywhere(self.model, targets)
        cross = covariances(self.model, self.points, points)
        found = self.dense.simple(cross, self.variances[points[0]], self.long)
        return np.reshape(found, (2, len(self.variances), -1))

    def universal(self, targets, terms=constant):
        """Solve the system with Lagrange multipliers, in units of standard deviations."""
        points, count = everywhere(self.model, targets), len(self.variances)
        own, theirs = (self.variances[each[0]] ** 0.5 for each in (self.points, points))
        estimates, variances = krige(
            self.matrix / np.outer(own, own),
            covariances(self.model, self.points, points) / np.outer(own, theirs),
            1, self.long / own,
            drift(self.points, count, terms), drift(points, count, terms),
        )  # fmt: skip
        return np.reshape([estimates * theirs, variances * theirs**2], (2, count, -1))

    def typical_variances(self):
        """The contract's lambda for each variable."""
        found, size = [], len(self.long)
        for v in range(len(self.variances)):
            some = np.flatnonzero(self.points[0] == v)
            units = np.equal.outer(np.arange(size), some[:: len(some) // 30 + 1])
            found.append(
                np.median(1 / np.square(self.dense.whiten(1.0 * units)).sum(axis=0))
            )
        return found

    def assert_contract(self, found, expected):
        for v, floor in enumerate(self.typical_variances()):
            assert_contract(np.asarray(found)[:, v], expected[:, v], floor)
