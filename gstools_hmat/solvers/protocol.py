"""What a back end provides."""

from abc import ABC, abstractmethod
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ..covariance.kernel import Kernel

_ENTRIES_PER_CHUNK = 1 << 22


class Factor(ABC):
    """A factorised K = kernel(pos, pos) + diag(noise), in the caller's point order.

    A back end implements ``logdet``, ``nbytes`` and ``solve_columns``. Kriging
    and fitting work through those, and it overrides what it can do better.

    Attributes
    ----------
    jitter : float
        What had to be added to the diagonal; normally 0.
    """

    jitter = 0.0

    def __init__(self, kernel: Kernel, pos: Array, noise: Array) -> None:
        self.kernel, self.pos, self.noise = kernel, pos, noise

    @property
    @abstractmethod
    def logdet(self) -> float:
        """The logarithm of the determinant of K."""

    @property
    @abstractmethod
    def nbytes(self) -> int:
        """The memory that the factor holds."""

    @abstractmethod
    def solve_columns(self, columns: Array) -> Array:
        """Return K^-1 columns for a finite float array of shape (n, p)."""

    def solve(self, b: ArrayLike) -> Array:
        """Return K^-1 b for b of shape (n,) or (n, p)."""
        if np.iscomplexobj(b):
            raise TypeError("b is complex. Solve for its two parts separately.")
        columns: Array = np.ma.asarray(b, dtype=float).filled(np.nan)
        size = self.pos.shape[1]
        if columns.ndim not in (1, 2) or len(columns) != size:
            raise ValueError(
                f"b has shape {columns.shape}; it must be ({size},) or ({size}, p)."
            )
        if not np.isfinite(columns).all():
            raise ValueError("b has NaN, masked or infinite entries. Replace them.")
        return self.solve_columns(columns.reshape(size, -1)).reshape(columns.shape)

    def products(self, targets: Array, weights: Array) -> Array:
        """Return kernel(targets, pos) @ weights for weights of shape (n, p)."""
        return np.vstack(
            [self.kernel(some, self.pos) @ weights for some in self._chunks(targets)]
        )

    def quadratic_forms(self, targets: Array) -> Array:
        """Return k^T K^-1 k for each column k of kernel(pos, targets)."""
        blocks = (self.kernel(self.pos, some) for some in self._chunks(targets))
        return np.concatenate([(k * self.solve_columns(k)).sum(axis=0) for k in blocks])

    def correlate(self, white: Array) -> Array:
        """Return R @ white, of shape (n, p), for some R with R R^T = K."""
        raise NotImplementedError(f"{type(self).__name__} cannot simulate.")

    def improve(self, b: Array, x: Array, likelihood: bool) -> tuple[Array, float]:
        """Check x = solve(b) for data b, and correct it if need be.

        Returns it with an estimate of the error that is left, over what is allowed:
        the error of the log-likelihood of b, or else of kriging from b.
        """
        return x, 0.0

    def _chunks(self, targets: Array) -> list[Array]:
        count = -(-targets.shape[1] * self.pos.shape[1] // _ENTRIES_PER_CHUNK)
        return np.array_split(targets, max(count, 1), axis=1)


@runtime_checkable
class Solver(Protocol):
    """Any object with this one method."""

    def factorize(self, kernel: Kernel, pos: Array, noise: Array) -> Factor:
        """Factorise kernel(pos, pos) + diag(noise), where pos is (dim, n).

        Raise ``numpy.linalg.LinAlgError`` if that is not positive definite.
        """
