"""The interface between an engine and ``solvers/hierarchical/factor.py``."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ...arrays import Array, Indices
from ...supports import Supports

if TYPE_CHECKING:
    from .clustered_matrix import ClusteredMatrix


class PivotError(ArithmeticError):
    """A part of the matrix was singular within its rounding or truncation errors."""


class HandOverError(Exception):
    """The engine cannot keep to the tolerance, or another one would do so sooner."""


class NoRoomError(MemoryError):
    """The engine's way to variances or to entries of K^-1 does not fit, but solves do."""


@dataclass(frozen=True)
class Settings:
    """The arguments of ``HMatrixSolver``, with the defaults filled in.

    An ``eps`` or ``rank`` of 0 means that none was given.
    """

    tol: float
    leaf_size: int
    eta: float
    threads: int
    max_memory: float | None = None
    eps: float = 0.0
    rank: int = 0
    ldlt: bool = False

    @property
    def classical(self) -> bool:
        """Whether blocks are truncated by ``eps`` or ``rank``, and not by ``tol``."""
        return bool(self.eps or self.rank)


class Factorization(ABC):
    """An approximate factorisation of a ``KernelMatrix`` K.

    An engine is made from the matrix and the ``Settings``, and then ``factorize`` is
    called. Both steps may raise ``PivotError``, and the second ``HandOverError``. All
    arrays are in the caller's point order, vectors are columns, and targets have the shape
    (dim, m).

    Attributes
    ----------
    clustered : ClusteredMatrix
        The tree of the points, and their lambda.
    logdet, nbytes, negative_pivots
        Set by ``factorize``. With negative pivots, ``logdet`` is that of |det K|.
    at_rounding_level : bool
        Whether the last ``factorize``, even a failed one, was already limited by rounding
        errors, so that a lower tolerance cannot help.
    has_inverse_entries : bool
        Whether the engine implements ``inverse_entries``.
    inverts_selectively : bool
        Whether its cost falls in proportion to the number of entries.
    is_sampled : bool
        Whether the engine checks its errors only on subsamples, and may miss rare ones.
    is_iterative : bool
        Whether solves take products with K. The engine then implements ``settle``.
    cost_before_variances : float
        About how many nanoseconds the first ``quadratic_forms`` or ``inverse_entries``
        takes beyond later ones.
    """

    clustered: "ClusteredMatrix"
    logdet: float
    nbytes: int
    negative_pivots = 0
    at_rounding_level = False
    has_inverse_entries = inverts_selectively = False
    is_sampled = is_iterative = False
    cost_before_variances = 0.0

    @property
    def local_variances(self) -> Array:
        """For each point, lambda: its variance given its neighbours."""
        return self.clustered.local_variances

    @property
    def typical_variance(self) -> float:
        """One lambda that stands for all points."""
        return self.clustered.variances[1]

    @abstractmethod
    def factorize(self, tol: float) -> None:
        """Compute the factor for this tolerance, replacing any earlier one."""

    @abstractmethod
    def solve(self, columns: Array) -> Array:
        """Return K^-1 columns."""

    @abstractmethod
    def correlate(self, columns: Array) -> Array:
        """Return R columns, for a square root R with R R^T = K."""

    @abstractmethod
    def quadratic_forms(self, targets: Supports, share: float) -> Array:
        """Return k^T K^-1 k for each column k of K[data, targets].

        Errors are measured against the kriging variances, or where those are lower, against
        this ``share`` of lambda.
        """

    @abstractmethod
    def layout(self) -> Indices:
        """Return the table of blocks that ``Factor.blocks`` describes."""

    def draws(self, white: Array) -> tuple[Array, Array]:
        """Return draws z, whose covariance need only be near K, and K^-1 z."""
        draws = self.correlate(white)
        return draws, self.solve(draws)

    def solve_for_mean(self, columns: Array, likelihood: bool) -> Array:
        """See ``AdjustableFactor.solve_for_mean``."""
        return self.solve(columns)

    def settle(self, b: Array, x: Array) -> tuple[Array, float]:
        """Return an x for which b^T x keeps to the tolerance, and its error over that."""
        raise NotImplementedError

    def prefers_solves(self, count: int) -> bool:
        """Whether so many solves are quicker than the engine's way to their variances."""
        return False

    def inverse_diagonal(self) -> Array:
        """Return the diagonal of K^-1. An engine that inverts selectively needs none."""
        raise NotImplementedError

    def inverse_entries(self, pairs: Indices, tightening: float) -> Array:
        """Return K^-1[pairs[0], pairs[1]], more cheaply than by solving for columns.

        The errors may be ``tightening`` times those of ``inverse_diagonal``.
        """
        raise NotImplementedError
