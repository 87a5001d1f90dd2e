"""``solver="dense"``: LAPACK's Cholesky factorisation of the whole matrix."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..arrays import Array
from ..covariance.kernel import Kernel, is_tabulated, places_of
from ..runtime.memory import format_bytes, free_memory
from .hierarchical.factor import HIGHEST_DIM
from .protocol import Factor
from .residual import error_ratio

# Rounding errors are reported if they exceed the accuracy contract at this tolerance.
_TOL = 0.1
# For a matrix of up to this many bytes, the free memory is not looked up.
_ALWAYS_FITS = 1 << 26


class _DenseFactor(Factor):
    def __init__(self, kernel: Kernel, pos: Array, noise: Array) -> None:
        super().__init__(kernel, pos, noise)
        needed = 8 * len(noise) ** 2
        if needed > _ALWAYS_FITS and needed > (free := free_memory()):
            remedy = 'Use solver="hmatrix".'
            if not is_tabulated(kernel):
                remedy = 'Use fewer points, or "hmatrix" with a plain Kernel.'
            elif len(places_of(kernel, pos)) > HIGHEST_DIM:
                remedy = (
                    f'Use fewer points, or "hmatrix" in up to {HIGHEST_DIM} dimensions.'
                )
            raise MemoryError(
                f"A dense matrix for {len(noise):,} points needs {format_bytes(needed)}, "
                f"but there is room for {format_bytes(free)}. {remedy}"
            )
        matrix = kernel(pos, pos)
        matrix[np.diag_indices_from(matrix)] += noise
        self._lower = linalg.cholesky(
            matrix.T, lower=True, overwrite_a=True, check_finite=False
        )

    @property
    def logdet(self) -> float:
        return 2 * float(np.log(self._lower.diagonal()).sum())

    @property
    def nbytes(self) -> int:
        return self._lower.nbytes

    def solve_columns(self, columns: Array) -> Array:
        return linalg.cho_solve((self._lower, True), columns, check_finite=False)

    def quadratic_forms(self, targets: Array) -> Array:
        def squares(some: Array) -> Array:
            k = self.kernel(some, self.pos).T
            white = linalg.solve_triangular(
                self._lower, k, lower=True, overwrite_b=True, check_finite=False
            )
            return np.einsum("ij,ij->j", white, white)

        return np.concatenate([squares(some) for some in self._chunks(targets)])

    def inverse_diagonal(self) -> Array:
        inverse = linalg.lapack.dtrtri(self._lower, lower=True)[0]
        return np.einsum("ij,ij->j", inverse, inverse)

    def correlate(self, white: Array) -> Array:
        return self._lower @ white

    def improve(self, b: Array, x: Array, likelihood: bool) -> tuple[Array, float]:
        # Refinement cannot remove rounding errors, so they are only estimated. A pivot is
        # a point's variance given the points before it, and stands in for lambda.
        pivots = np.square(self._lower.diagonal())
        return x, error_ratio(self, pivots, b, x, likelihood) / _TOL


@dataclass(frozen=True)
class DenseSolver:
    """``solver="dense"``: exact, in 8 n^2 bytes and time that grows like n^3."""

    def factorize(self, kernel: Kernel, pos: Array, noise: Array) -> Factor:
        return _DenseFactor(kernel, pos, noise)
