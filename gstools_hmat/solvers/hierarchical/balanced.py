"""Gives several variables one scale, so that the engines' thresholds suit each of them.

The engines measure errors against lambda, the variance of a datum given its neighbours,
and average that over clusters of points. A rare variable with a small lambda would be lost
in those averages. So D K D is factorised, where the diagonal matrix D brings every
variable's typical lambda to 1.
"""

import copy
from collections.abc import Callable

import numpy as np

from ...arrays import Array, Indices
from ...covariance.joint_kernel import JointKernel, variables_at
from ...covariance.kernel import Kernel, kernel_matrix
from ...hmatrix.core.local_variances import typical_variances
from ...supports import Supports
from ..adjustable import AdjustableFactor


class BalancedFactor(AdjustableFactor):
    """A factor of K, from the one that ``factorize`` makes of D K D."""

    def __init__(
        self,
        kernel: JointKernel,
        pos: Array,
        noise: Array,
        factorize: Callable[[Kernel, Array, Array], AdjustableFactor],
    ) -> None:
        super().__init__(kernel, pos, noise)
        matrix, variances = kernel_matrix(kernel, pos, noise), kernel.variances()
        typical = typical_variances(matrix, len(variances))
        self._scales = np.where(typical > 0, typical, variances) ** -0.5
        self._own = self._at(pos)
        self._inner = factorize(kernel.scaled(self._scales), pos, noise * self._own**2)

    def _at(self, points: Array) -> Array:
        """The diagonal of D at some points."""
        return self._scales[variables_at(points)]

    def adapt(self, included: float) -> None:
        self._inner.adapt(included * self._scales.min() ** 2)

    def tightened(self, share: float) -> AdjustableFactor | None:
        if (inner := self._inner.tightened(share)) is None:
            return None
        other = copy.copy(self)
        other._inner = inner
        return other

    @property
    def logdet(self) -> float:
        return self._inner.logdet - 2 * float(np.log(self._own).sum())

    @property
    def nbytes(self) -> int:
        return self._inner.nbytes

    def blocks(self) -> Indices:
        return self._inner.blocks()

    def solve_columns(self, columns: Array) -> Array:
        return self._own[:, None] * self._inner.solve_columns(self._own[:, None] * columns)

    def solve_for_mean(self, columns: Array, likelihood: bool) -> Array:
        own = self._own[:, None]
        return own * self._inner.solve_for_mean(own * columns, likelihood)

    def products(self, targets: Array, weights: Array) -> Array:
        found = self._inner.products(targets, weights / self._own[:, None])
        return found / self._at(targets)[:, None]

    def exact_products(self, targets: Array, weights: Array) -> Array:
        found = self._inner.exact_products(targets, weights / self._own[:, None])
        return found / self._at(targets)[:, None]

    def quadratic_forms(self, targets: Array) -> Array:
        return self._inner.quadratic_forms(targets) / self._at(targets) ** 2

    def residuals(self, b: Array, x: Array) -> Array:
        own = self._own[:, None]
        return self._inner.residuals(b * own, x / own) / own

    def small_averages(self, averages: Supports, priors: Array, weights: Array) -> Array:
        scales, weights = self._at(averages.centres), weights / self._own[:, None]
        found = self._inner.small_averages(averages, priors * scales**2, weights)
        found[:, 0] /= scales
        return found / scales[:, None]

    def inverse_diagonal(self) -> Array:
        return self._inner.inverse_diagonal() * self._own**2

    def inverse_entries(self, pairs: Indices, tightening: float) -> tuple[Array, float]:
        entries, reached = self._inner.inverse_entries(pairs, tightening)
        return entries * self._own[pairs].prod(axis=0), reached

    def correlate(self, white: Array) -> Array:
        return self._inner.correlate(white) / self._own[:, None]

    def improve(self, b: Array, x: Array, likelihood: bool) -> tuple[Array, float]:
        refined, ratio = self._inner.improve(b * self._own, x / self._own, likelihood)
        return refined * self._own, ratio
