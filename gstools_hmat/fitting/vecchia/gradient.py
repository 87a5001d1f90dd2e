"""The gradient of the Vecchia likelihood by all parameters, in one pass over the groups.

A trial that lies a short step away differs in its sills, its distances, its tables, its
noise and its values. Each difference is taken to first order, so no model needs to have
derivatives, and no further matrix is factorised.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Indices
from ...hmatrix.core.arena import Arena
from ...hmatrix.core.joint_table import JointTable
from ...hmatrix.vecchia.neighbourhoods import Neighbourhoods
from ...hmatrix.vecchia.scores import Sums
from ...runtime.threads import map_in_threads


@dataclass(frozen=True)
class Terms:
    """All that the likelihood takes from a trial. ``anisotropy`` has given the points."""

    kernel: JointTable
    anisotropy: Array
    noise: Array
    values: Array
    log_jacobians: Array


def _metric_changes(here: Terms, there: Terms) -> list[Array]:
    """For each structure, Q such that |d|^2 gains d^T Q d, for d in its own coordinates."""
    changes, identity = [], np.eye(len(here.anisotropy))
    # The difference comes first, so that Q is exactly 0 if nothing has changed.
    moved = (there.anisotropy - here.anisotropy) @ np.linalg.inv(here.anisotropy)
    for old, new in zip(here.kernel.structures, there.kernel.structures, strict=True):
        own = moved if old[3] is None else old[3] @ moved @ np.linalg.inv(old[3])
        ratio = (old[1] / new[1]) ** 2
        changes.append(ratio * (own + own.T + own.T @ own) + (ratio - 1) * identity)
    return changes


def _combinations(here: Terms, steps: list[Terms], step: float) -> tuple[Sums, Array]:
    """Return the sums, and for each step the coefficients that give its dC."""
    kernel, dim = here.kernel, len(here.anisotropy)
    directions = any(not np.array_equal(s.anisotropy, here.anisotropy) for s in steps)
    axes = np.triu_indices(dim if directions else 1)
    others = [
        (number, k, (new[0], *old[1:]))
        for number, there in enumerate(steps)
        for k, (old, new) in enumerate(
            zip(kernel.structures, there.kernel.structures, strict=True)
        )
        if new[0] is not old[0]
    ]
    owners = np.array([k for _, k, _ in others], np.intp)
    tables = JointTable([structure for *_, structure in others], kernel.nugget, dim)
    sums = Sums(kernel, tables, owners, directions, step)
    shape = kernel.structures[0][2].shape if kernel.structures else (1, 1)
    shape = shape if kernel.nugget is None else kernel.nugget.shape
    coefficients, each = np.zeros((len(steps), sums.count, *shape)), 1 + len(axes[0])
    for own, there in zip(coefficients, steps, strict=True):
        for k, change in enumerate(_metric_changes(here, there)):
            sills = kernel.structures[k][2]
            own[k * each] = there.kernel.structures[k][2] - sills
            slopes = (2 - np.eye(dim))[axes] * change[axes]
            own[k * each + 1 : (k + 1) * each] = np.multiply.outer(slopes, sills)
        if kernel.nugget is not None and there.kernel.nugget is not None:
            own[-1] = there.kernel.nugget - kernel.nugget
    for place, (number, k, structure) in enumerate(others, -1 - len(others)):
        coefficients[number, place] = structure[2]
        coefficients[number, k * each] -= structure[2]
    return sums, coefficients.reshape(len(steps), -1)


def group_gains(
    here: Terms,
    pos: Array,
    misfits: Array,
    scale: float,
    steps: list[Terms],
    step: float,
    groups: Neighbourhoods,
    threads: int,
) -> Array | None:
    """Return what each of the ``steps`` adds to each group's log density, to first order.

    The first column of ``misfits`` has the residuals from the mean. Under REML, the others
    are terms of the mean whose innovations are orthonormal. Mean and ``scale`` are at
    their best, so their changes add nothing. ``step`` is about the size of the steps.
    """
    sums, coefficients = _combinations(here, steps, step)
    noisy = [k for k, s in enumerate(steps) if not np.array_equal(s.noise, here.noise)]
    moved = [k for k, s in enumerate(steps) if not np.array_equal(s.values, here.values)]
    changes = np.empty((len(here.noise), len(noisy)))
    for column, k in enumerate(noisy):
        changes[:, column] = steps[k].noise - here.noise
    values = np.column_stack([misfits, *(steps[k].values - here.values for k in moved)])
    values[:, [0, *range(misfits.shape[1], values.shape[1])]] /= np.sqrt(scale)

    def gains(task: tuple[Indices, Indices, int], scratch: Arena) -> Array | None:
        found = sums.of_groups(
            pos, here.noise, values, changes, groups.members, *task[:2], misfits.shape[1],
            scratch,
        )  # fmt: skip
        if found is None:
            return None
        result = coefficients @ found[0].T
        result[noisy] += found[1].T
        result[moved] -= found[2].T
        return result

    parts = map_in_threads(gains, groups.tasks, Arena, threads, "Approximating")
    if len(found := [part for part in parts if part is not None]) < len(parts):
        return None
    result = np.hstack(found)
    for own, there in zip(result, steps, strict=True):
        if there.log_jacobians is not here.log_jacobians:
            # Like the values, the Jacobians change linearly. Both can change by far more
            # than the likelihood does, as a power does for values far from 0.
            changes = np.expm1(there.log_jacobians - here.log_jacobians)[groups.order]
            own += np.add.reduceat(changes, groups.starts[:-1])
    return result
