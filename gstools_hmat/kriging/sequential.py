"""The errors of ordinary kriging when each datum is predicted from those before it.

PyKrige's residual statistics are based on these errors. It solves a kriging system for
each datum, whereas one Cholesky factorisation gives them all.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from ..arrays import Array, Indices
from ..errors import warn
from ..geometry import search_tree
from ..solvers.jitter import with_least_jitter
from .equations import Kriging, Problem
from .local import LocalKriging
from .sites import coincidence_radius, sites_within

MOST_EXACT = 5000  # data whose errors come from a dense factor, which takes 200 MB
_NEIGHBOURS = 40  # that predict each later datum; higher: slower, nearer to the host
_BATCH = 512  # of those small systems in one call; higher: more memory


def _exact_errors(problem: Problem, rows: Indices) -> tuple[Array, Array]:
    """Return the errors and their standard deviations, for all ``rows`` but the first.

    Subtracting the first datum from the others removes the unknown mean. If L is the
    Cholesky factor of the covariance of those increments, its diagonal holds the standard
    deviations, and L^-1 increments holds the standardised errors.
    """
    pos = problem.pos[:, rows]
    covariance = problem.kernel(pos, pos)
    covariance[np.diag_indices(len(rows))] += problem.nugget
    increments = covariance[1:, 1:] - covariance[:1, 1:] - covariance[1:, :1]
    increments += covariance[0, 0]
    lower, _ = with_least_jitter(
        lambda jitter: linalg.cholesky(increments + jitter * np.eye(len(rows) - 1), True),
        float(covariance.diagonal().max()) or 1.0,
        problem.kernel.name,
    )
    values = problem.values[rows]
    white = linalg.solve_triangular(lower, values[1:] - values[0], lower=True)
    return white * lower.diagonal(), lower.diagonal().copy()


def _earlier_neighbours(pos: Array, start: int, end: int) -> Indices:
    """For each point in start:end, return the indices of near points that precede it.

    The candidates are its nearest points before ``start``, and those of its nearest
    points in start:end that have a lower index.
    """
    points = pos.T[start:end]
    old_distances, old = search_tree(pos[:, :start]).query(points, _NEIGHBOURS)
    distances, new = search_tree(pos[:, start:end]).query(points, 2 * _NEIGHBOURS)
    distances[new >= np.arange(end - start)[:, None]] = np.inf
    best = np.hstack([old_distances, distances]).argsort(axis=1)[:, :_NEIGHBOURS]
    return np.take_along_axis(np.hstack([old, start + new]), best, axis=1)


def sequential_errors(
    problem: Problem, semivariance: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """Return the errors and their standard deviations.

    As in PyKrige, there is none for the first datum, or for a datum that repeats a site.
    """
    sites = sites_within(problem.pos, coincidence_radius(problem.pos, problem.radius))
    new_site = sites.first == np.arange(len(sites.first))
    rows = np.flatnonzero(new_site | (problem.nugget > 0))
    parts = [_exact_errors(problem, rows[:MOST_EXACT])]
    local = LocalKriging(
        semivariance, problem.pos[:, rows], problem.values[rows], problem.nugget
    )
    start = MOST_EXACT
    if start < len(rows):
        warn(
            f"After the first {MOST_EXACT} points, delta, sigma, epsilon and Q1 come "
            f"from {_NEIGHBOURS} nearby earlier points and not from all. "
            "Q2 and cR use all points."
        )
    while start < len(rows):
        # At most double the points in each round, so that most neighbours lie before it.
        end = min(start + min(start, 1 << 16), len(rows))
        neighbours = _earlier_neighbours(local.pos, start, end)
        for low in range(start, end, _BATCH):
            some = slice(low, min(low + _BATCH, end))
            estimates, variances = local.from_neighbours(
                local.pos[:, some], neighbours[low - start : low - start + _BATCH]
            )
            parts.append((local.values[some] - estimates, np.sqrt(np.abs(variances))))
        start = end
    errors, deviations = (np.concatenate(part) for part in zip(*parts, strict=True))
    return errors[new_site[rows[1:]]], deviations[new_site[rows[1:]]]


def sequential_summaries(kriging: Kriging) -> tuple[float, float]:
    """Return the sum of squared standardised errors, and the mean log of their variances.

    Neither depends on the order of the data, so any factor of K gives them. The sum is
    r^T K^-1 r for the residuals r, and the product of the variances is det K (1^T K^-1
    1).
    """
    regression, size = kriging.regression, len(kriging.regression.residual)
    ones = size / float(regression.root[0, 0]) ** 2
    return regression.misfit, (kriging.factor.logdet + float(np.log(ones))) / (size - 1)
