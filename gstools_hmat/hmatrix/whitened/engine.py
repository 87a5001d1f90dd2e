"""The whitened engine's ``Factorization``: K = W^-1 (I + E) W^-T, with a small E.

W is the sparse inverse Cholesky factor of Vecchia's approximation, and E is known only by
products with K. ``spectrum.py`` gives its log-determinant, and ``system.py`` solves and
draws. Where those are dearer than a factorisation, another engine makes one, once.
"""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Indices
from ...supports import Supports
from ..core.clustered_matrix import ClusteredMatrix
from ..core.factorization import Factorization, HandOverError, NoRoomError, Settings
from ..core.kernel_matrix import KernelMatrix
from .design import Design
from .probing import Probing
from .products import Products
from .system import StalledError, System
from .whitening import Covariance

# At a larger tol, fewer neighbours would save less than solves would lose.
_LOOSEST_TOL = 0.2  # higher: quicker likelihoods, slower solves
# In units of tol: the largest Frobenius norm of the rounding errors in E
_ROUNDING_ERROR = 0.15  # higher: takes smoother models, less safe (test_whitened.py)
# Each row of those is about this many times a kernel value's error over lambda.
_ROUNDING_GROWTH = 70.0  # higher: hands over sooner (test_whitened.py)
_USUAL_STEPS = 8  # of a solve, in a forecast of its cost
_FEW_SOLVES = 8  # are never worth a factorisation at first, nor a warning without one


@dataclass(frozen=True)
class Alternative:
    """Makes a factorisation for a tolerance, at about this ``cost``; see ``design.py``.

    The whitened engine hands over unless its own cost is within the ``affordable`` one.
    """

    factorize: Callable[[float], Factorization]
    cost: float
    affordable: float
    has_inverse_entries: bool  # if not, only the diagonal is asked for


class Whitened(Factorization):
    """``factorize`` raises ``HandOverError`` if it cannot keep to the tolerance cheaply."""

    inverts_selectively = is_iterative = True

    def __init__(
        self,
        matrix: KernelMatrix,
        settings: Settings,
        clustered: ClusteredMatrix,
        products: Products,
        alternative: Alternative,
    ) -> None:
        self._matrix, self._settings, self.clustered = matrix, settings, clustered
        self._products, self._alternative = products, alternative
        self.has_inverse_entries = alternative.has_inverse_entries
        self.cost_before_variances = alternative.cost * len(matrix.diagonal)

    def factorize(self, tol: float) -> None:
        matrix, clustered, settings = self._matrix, self.clustered, self._settings
        self._tol, tol = tol, min(tol, _LOOSEST_TOL)
        self._rounding = self._rounding_error() / tol
        if not self._rounding <= _ROUNDING_ERROR:
            raise HandOverError
        places = matrix.places(matrix.pos)
        self._probing = probing = Probing(
            Covariance.of(matrix, clustered.table),
            Design(places, clustered.tree, clustered.has_kink, settings.threads),
            self._products,
            settings,
            self._alternative.affordable,
        )
        probing.run(tol, variances := self.local_variances)
        parts = self._products, probing.whitening, probing.spectrum
        self._system, self.nbytes = System(*parts, variances, tol), probing.whitening.nbytes
        self._measured: tuple[float, float] | None = None
        self._helper: Factorization | Exception | None = None  # or why there is none
        self._spent = 0.0  # on solves

    def _rounding_error(self) -> float:
        """The norm of the rounding errors in E, from all points or from the closest."""
        matrix, table = self._matrix, self.clustered.table
        variance = np.abs(matrix.variances(Supports(matrix.pos))).max()
        noise = max(table.noise, np.finfo(float).eps * variance)
        typical = _ROUNDING_GROWTH * math.sqrt(len(matrix.diagonal)) / self.typical_variance
        return noise * max(typical, 4 / self.local_variances.min())

    def measured(self) -> tuple[float, float]:
        """Return log det K, and the standard error that it gives the log-likelihood."""
        if self._measured is None:
            try:
                spectrum = self._probing.finish()
                logdet = self._system.whitening.logdet + spectrum.logdet
                self._measured = float(logdet), spectrum.error()
            except HandOverError:
                self._measured = self._factorization().logdet, 0.0
        return self._measured

    @property
    def logdet(self) -> float:  # type: ignore[override]
        return self.measured()[0]

    def solve(self, columns: Array) -> Array:
        if not self.prefers_solves(columns.shape[1]):
            with contextlib.suppress(NoRoomError):
                return self._factorization().solve(columns)
        self._spent += self._cost_of_solves(columns.shape[1])
        return self._iterated(columns, self._rounding)

    def solve_for_mean(self, columns: Array, likelihood: bool) -> Array:
        if likelihood:
            return self._system.solve_roughly(columns)
        return self._iterated(columns, 1)

    def _iterated(self, columns: Array, floor: float) -> Array:
        try:
            return self._system.solve(columns, floor)
        except StalledError:
            return self._factorization().solve(columns)

    def settle(self, b: Array, x: Array) -> tuple[Array, float]:
        return self._system.settle(b, x)

    def correlate(self, columns: Array) -> Array:
        return self._system.correlate(columns)

    def draws(self, white: Array) -> tuple[Array, Array]:
        return self._system.rough_draws(white)

    def _cost_of_solves(self, count: int) -> float:
        return _USUAL_STEPS * self._probing.costs.of(count, self._system.width)

    def prefers_solves(self, count: int) -> bool:
        """They are preferred until all so far have cost as much as a factorisation."""
        if self._helper is not None:
            return isinstance(self._helper, Exception) and count <= _FEW_SOLVES
        if count <= _FEW_SOLVES and not self._spent:
            return True
        return self._spent + self._cost_of_solves(count) <= self._alternative.cost

    def _factorization(self) -> Factorization:
        if self._helper is None:
            try:
                self._helper = self._alternative.factorize(self._tol)
                self.nbytes += self._helper.nbytes
            except (MemoryError, np.linalg.LinAlgError) as failure:
                self._helper = type(failure)(str(failure))  # without its frames' memory
        if isinstance(self._helper, Exception):
            raise NoRoomError(
                "Results that near data do not determine, as in large gaps, need a "
                "factorisation or else a slow solve each. The factorisation failed. "
                f"{self._helper}"
            )
        return self._helper

    def quadratic_forms(self, targets: Supports, share: float) -> Array:
        return self._factorization().quadratic_forms(targets, share)

    def inverse_entries(self, pairs: Indices, tightening: float) -> Array:
        helper = self._factorization()
        if helper.has_inverse_entries:
            return helper.inverse_entries(pairs, tightening)
        return helper.inverse_diagonal()[pairs[0]]

    def layout(self) -> Indices:
        return self._factorization().layout()
