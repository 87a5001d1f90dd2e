"""Ordinary kriging in a moving neighbourhood, for PyKrige's ``n_closest_points``.

Each target has its own small dense system, written with the variogram and a Lagrange
multiplier. No solver and no n-by-n matrix is involved.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Indices
from ..geometry import search_tree
from ..runtime.progress import Progress
from .equations import Problem, checked_variances, warn_if_overshooting
from .sites import coincidence_radius, sites_within

# The systems are solved in batches with about this many matrix entries in all.
_ENTRIES_PER_BATCH = 1 << 20
# A diagonal term, relative to the largest semivariance in a neighbourhood. It is below
# the rounding error of the solve, and only keeps an exactly singular system from failing.
_RIDGE = 1e-16


@dataclass(frozen=True)
class LocalKriging:
    """Data and a variogram, for kriging from given sets of neighbours.

    ``semivariance`` is a function of squared distance, and omits the nugget.
    """

    semivariance: Callable[[Array], Array]
    pos: Array
    values: Array
    nugget: float

    def from_neighbours(self, targets: Array, neighbours: Indices) -> tuple[Array, Array]:
        """Return estimates and variances. Row i of ``neighbours`` has target i's data."""
        count = neighbours.shape[1]
        around = self.pos[:, neighbours]
        between = np.square(around[..., None] - around[:, :, None, :]).sum(axis=0)
        system = np.ones((len(neighbours), count + 1, count + 1))
        side = np.ones((len(neighbours), count + 1))
        side[:, :-1] = self._gamma(np.square(around - targets[..., None]).sum(axis=0))
        system[:, :-1, :-1] = self._gamma(between)
        # Scale the semivariances to at most 1, like the entries of the constraint.
        size = np.abs(system[:, :-1, :-1]).max(axis=(1, 2))[:, None]
        size[size == 0] = 1
        system[:, :-1, :-1] /= size[..., None]
        side[:, :-1] /= size
        system[:, np.arange(count), np.arange(count)] = -_RIDGE
        system[:, -1, -1] = 0
        try:
            solution = np.linalg.solve(system, side[..., None])[..., 0]
        except np.linalg.LinAlgError:
            solution = (np.linalg.pinv(system) @ side[..., None])[..., 0]
        estimates = (solution[:, :-1] * self.values[neighbours]).sum(axis=1)
        return estimates, (solution * side).sum(axis=1) * size[:, 0]

    def _gamma(self, squares: Array) -> Array:
        return self.semivariance(squares.ravel()).reshape(squares.shape) + self.nugget


def krige_locally(
    problem: Problem, semivariance: Callable[[Array], Array], targets: Array, count: int
) -> tuple[Array, Array]:
    """Return estimates and variances from the ``count`` nearest data of each target."""
    radius = coincidence_radius(problem.pos, problem.radius)
    sites, pos, values = sites_within(problem.pos, radius), problem.pos, problem.values
    sill = float(np.abs(problem.kernel.diagonal(pos)).max())
    site_values = sites.merge(values, problem.noise, sill)[0][sites.index]
    # Repeats with errors count as separate neighbours, as in PyKrige.
    if sites.exact_repeats(problem.noise, sill).any():
        pos = pos[:, sites.distinct]
        values = site_values = site_values[sites.distinct]
    local = LocalKriging(semivariance, pos, values, problem.nugget)
    tree, count = search_tree(pos), min(count, len(values))
    estimates, variances = np.empty((2, targets.shape[1]))
    step = max(_ENTRIES_PER_BATCH // count**2, 1)
    with Progress("Local kriging") as progress:
        for start in range(0, len(estimates), step):
            some = slice(start, start + step)
            distances, nearest = tree.query(targets.T[some], np.arange(1, count + 1))
            estimates[some], variances[some] = local.from_neighbours(
                targets[:, some], nearest
            )
            if problem.exact or problem.nugget == 0:
                hit = distances[:, 0] <= radius
                estimates[some][hit] = site_values[nearest[hit, 0]]
                variances[some][hit] = 0
            progress.show(start / len(estimates))
    warn_if_overshooting(estimates, values, np.abs(values).max())
    return estimates, checked_variances(
        variances, sill + problem.nugget, problem.kernel.name
    )
