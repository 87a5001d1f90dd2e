"""The H-matrix back end."""

import math
import numbers
from dataclasses import KW_ONLY, dataclass

import numpy as np

from .._types import Array
from ..covariance.kernel import Kernel
from ..hmatrix._elimination import PivotError
from ..hmatrix.cholesky import Cholesky, Settings
from ..hmatrix.workers import available_cores
from .protocol import Factor
from .residual import error_ratio

_HIGHEST_DIM = 4
# Up to this size, accuracy near rounding error costs next to nothing.
_SMALL, _SMALL_TIGHTENING = 512, 1e-9
# Truncation errors can cost a matrix its definiteness; rounding errors end the remedy.
_RETRY_TIGHTENING = 1e-3
# In standard deviations. Such a datum magnifies errors in too few rows for a sample.
_OUTLIER = 40.0
_MOST_REFINEMENTS = 4


@dataclass(frozen=True)
class HMatrixSolver:
    """``solver="hmatrix"``: a Cholesky factor in hierarchical low-rank blocks.

    Parameters
    ----------
    tol : float
        The accuracy against exact dense algebra: the log-likelihood within ``tol``,
        estimates within ``tol / 10`` of their standard deviation, and variances
        within the share ``tol / 20``.
    threads : int, optional
        How many threads to use; by default, one per core. It changes no result.
    leaf_size : int
        About the most points in a cluster that is not divided further.
    eta : float
        Clusters are far apart if the smaller diameter is at most ``eta`` times
        their distance. Like ``leaf_size``, it affects speed and not accuracy.
    max_memory : float, optional
        The most bytes that the factor may take. The limits of the machine and
        of its container apply in any case.
    """

    tol: float = 0.1
    threads: int | None = None
    leaf_size: int = 192
    eta: float = 4.0
    _: KW_ONLY
    max_memory: float | None = None

    def __post_init__(self) -> None:
        for name in ("tol", "threads", "leaf_size", "eta", "max_memory"):
            value = getattr(self, name)
            if value is None and name in ("threads", "max_memory"):
                continue
            whole = name in ("threads", "leaf_size")
            kind = "a positive whole number" if whole else "a positive number"
            if not isinstance(value, numbers.Integral if whole else numbers.Real):
                raise TypeError(f"{name} must be {kind}, not {value!r}.")
            if not 0 < float(value) < math.inf:
                raise ValueError(f"{name} must be {kind}, not {value!r}.")

    def factorize(self, kernel: Kernel, pos: Array, noise: Array) -> Factor:
        """Factorise kernel(pos, pos) + diag(noise)."""
        if len(pos) > _HIGHEST_DIM:
            raise ValueError(
                f"The H-matrix solver works in 1 to {_HIGHEST_DIM} dimensions, not in "
                f'{len(pos)}. Use solver="dense".'
            )
        settings = Settings(
            tol=self.tol * (_SMALL_TIGHTENING if len(noise) <= _SMALL else 1),
            leaf_size=int(self.leaf_size),
            eta=float(self.eta),
            threads=int(self.threads or available_cores()),
            max_memory=self.max_memory,
        )
        return _HierarchicalFactor(kernel, pos, noise, settings, self.tol)


class _HierarchicalFactor(Factor):
    def __init__(
        self, kernel: Kernel, pos: Array, noise: Array, settings: Settings, tol: float
    ) -> None:
        super().__init__(kernel, pos, noise)
        self._settings, self._tol = settings, tol
        try:
            self._cholesky = Cholesky(kernel._matrix(pos, noise), settings)
        except PivotError:
            raise np.linalg.LinAlgError("A diagonal block is singular.") from None
        for attempt in (settings.tol, settings.tol * _RETRY_TIGHTENING):
            try:
                self._cholesky.factorize(attempt)
                return
            except PivotError:
                if self._cholesky.at_rounding_level:
                    break
        raise np.linalg.LinAlgError("A pivot is not positive.")

    @property
    def logdet(self) -> float:
        return self._cholesky.logdet

    @property
    def nbytes(self) -> int:
        return self._cholesky.blocks.nbytes

    def solve_columns(self, columns: Array) -> Array:
        return self._cholesky.solve(columns)

    def products(self, targets: Array, weights: Array) -> Array:
        return self._cholesky.products(targets, weights, self._settings.tol)

    def quadratic_forms(self, targets: Array) -> Array:
        return self._cholesky.quadratic_forms(targets)

    def correlate(self, white: Array) -> Array:
        return self._cholesky.correlate(white)

    def improve(self, b: Array, x: Array, likelihood: bool) -> tuple[Array, float]:
        """Data that the model fits badly magnify errors; iterative refinement helps."""
        cholesky, variances = self._cholesky, self._cholesky.local_variances
        ratio = error_ratio(self, variances, b, x, likelihood) / self._tol
        misfit = np.square(x) * variances
        # An error r in the residual is an error x^T r in the likelihood.
        tol = self._tol / (max(1, np.sqrt(misfit.sum()) / 50) if likelihood else 1)
        suspect = misfit.max() > _OUTLIER**2
        for _ in range(_MOST_REFINEMENTS):
            if cholesky.at_rounding_level or not (suspect or ratio > 1):
                break
            product = cholesky.products(self.pos, x[:, None], tol)[:, 0] + self.noise * x
            refined = x + cholesky.solve((b - product)[:, None])[:, 0]
            left = error_ratio(self, variances, b, refined, likelihood) / self._tol
            if not left < max(ratio, 1):
                break
            x, ratio, suspect = refined, left, False
        return x, ratio
