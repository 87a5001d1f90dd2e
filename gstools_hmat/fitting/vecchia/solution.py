"""The solution x = K^-1 y of Vecchia's approximation, and each group's part in it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...arrays import Array, Indices
from ...hmatrix.core.arena import Arena
from ...hmatrix.core.joint_table import JointTable
from ...hmatrix.vecchia.neighbourhoods import Neighbourhoods
from ...runtime.threads import map_in_threads


class GroupSolution(NamedTuple):
    """The solutions for all the ``members`` of a group, and for its conditions alone."""

    members: Indices
    whole: Array
    given: Array  # padded with zeros


@dataclass(frozen=True)
class Solution:
    """The kernel at ``pos``, plus the ``noise``, is the covariance of the ``residuals``."""

    kernel: JointTable
    pos: Array
    noise: Array
    residuals: Array
    neighbourhoods: Neighbourhoods
    threads: int

    @cached_property
    def groups(self) -> list[GroupSolution]:
        """Raises ``LinAlgError`` if a group's matrix is not positive definite."""
        own = self.neighbourhoods

        def solve(group: int, _: Arena) -> GroupSolution:
            members = own.members[own.edges[group] : own.edges[group + 1]]
            points = self.pos.take(members, axis=1)
            matrix = self.kernel.block(points, points) + np.diag(self.noise[members])
            upper = linalg.cholesky(matrix.T, overwrite_a=True, check_finite=False)
            white = linalg.solve_triangular(
                upper, self.residuals[members], "T", check_finite=False
            )
            both = np.c_[white, white * (np.arange(len(white)) < own.given[group])]
            solved = linalg.solve_triangular(upper, both, check_finite=False)
            return GroupSolution(members, *solved.T)

        return map_in_threads(solve, range(len(own.given)), Arena, self.threads, "Solving")

    @cached_property
    def weights(self) -> Array:
        weights = np.zeros(len(self.residuals))
        for members, whole, given in self.groups:
            weights[members] += whole - given
        return weights
