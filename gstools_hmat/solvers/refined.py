"""Nearly exact solutions by GMRES, with an approximate factor as the preconditioner.

``prediction_error`` takes them as its reference. Unlike iterative refinement, GMRES also
converges when the factor is very crude. See Saad and Schultz (1986), "GMRES: a generalized
minimal residual algorithm for solving nonsymmetric linear systems", SIAM Journal on
Scientific and Statistical Computing 7(3), 856-869.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from ..arrays import Array
from ..covariance.kernel import Kernel
from .protocol import Factor

# GMRES stops once it has cut the rough solution's residual to this share.
_RESIDUAL_SHARE = 1e-2  # higher: quicker, a worse reference
# It also stops after this many products with K.
_MOST_STEPS = 30  # higher: serves cruder factors, slower


class RefinedFactor(Factor):
    """Solves with the matrix that ``rough`` approximates. The log-determinant stays rough.

    It also implements ``Solver``, by returning itself, so that kriging can be run on it.
    """

    def __init__(self, rough: Factor) -> None:
        super().__init__(rough.kernel, rough.pos, rough.noise)
        self._rough = rough

    def factorize(self, kernel: Kernel, pos: Array, noise: Array) -> Factor:
        return self

    @property
    def logdet(self) -> float:
        return self._rough.logdet

    @property
    def nbytes(self) -> int:
        return self._rough.nbytes

    def exact_products(self, targets: Array, weights: Array) -> Array:
        return self._rough.exact_products(targets, weights)

    def solve_columns(self, columns: Array) -> Array:
        def preconditioned(x: Array) -> Array:
            return self.multiply(self._rough.solve_columns(x.reshape(-1, 1)))

        operator = LinearOperator((len(columns),) * 2, preconditioned, dtype=float)
        first = self._rough.solve_columns(columns)
        corrections = [
            gmres(operator, r, rtol=_RESIDUAL_SHARE, restart=_MOST_STEPS, maxiter=1)[0]
            for r in (columns - self.multiply(first)).T
        ]
        return first + self._rough.solve_columns(np.transpose(corrections))
