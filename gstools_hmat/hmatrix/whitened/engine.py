"""The whitened engine's ``Factorization``: K = W^-1 (I + E) W^-T, with a small E.

W is the sparse inverse Cholesky factor of Vecchia's approximation, and E is known only by
products with K. ``spectrum.py`` gives its log-determinant, conjugate gradients give solves,
and the binomial series of (I + E)^1/2 gives draws. Where that is dearer than a
factorisation, another engine makes one, once.
"""

import functools
import itertools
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
from .iteration import Iteration
from .probing import PROBE_ERROR, Probing, Products, product_tol, signs
from .whitening import Covariance

# The next five are in units of tol.
# The Frobenius norm of the error that a product may add to E, for data or for a draw
_DATA_ERROR = 0.1  # higher: a quicker product, larger errors (whitened.py honesty)
# The same for the series of a draw
_SERIES_ERROR = 0.2  # higher: fewer products, less exact draws (test_whitened.py)
# The same for rounding errors
_ROUNDING_ERROR = 0.15  # higher: takes smoother models, less safe (test_whitened.py)
# What conjugate gradients may leave of the log-likelihood's error, at worst
_REMAINDER = 0.15  # higher: fewer steps, larger errors (test_whitened.py)
# The largest residual of a solve for data that fit the model, over lambda^1/2
_RESIDUAL = 0.02  # higher: fewer steps, larger errors (test_whitened.py)
# Rounding errors in E are about this many times those of a kernel value over lambda.
_ROUNDING_GROWTH = 70.0  # higher: hands over sooner (test_whitened.py)
# Errors that add up are at most this many times larger than independent ones.
_MOST_COHERENCE = 100.0  # higher: safer for data that fit badly, slower (test_contract.py)
_LARGEST_NORMAL = 5.0  # about the largest of very many standard normal values
# A solve checks its residual afresh if it must be this many times smaller than expected.
_SURPRISE = 3.0  # higher: fewer products, larger errors (test_whitened.py)
# However small a step, its product adds no larger error to E, or the steps would stall.
_STEP_ERROR = 0.3  # higher: quicker products, more steps (hosts.py map)
_SMALLEST_UNIT = 1e-30  # of a step, which keeps a column of zeros finite
_USUAL_STEPS = 8  # of a solve, in a forecast of its cost
_ENTRIES_AT_ONCE = 1 << 22  # of the columns; higher: fewer products, more memory
_FEWEST_COLUMNS = 8  # that are taken at once however long they are


@dataclass(frozen=True)
class Alternative:
    """Makes a factorisation for a tolerance, at about this ``cost``; see ``design.py``.

    The whitened engine hands over unless its own cost is within the ``affordable`` one.
    """

    factorize: Callable[[float], Factorization]
    cost: float
    affordable: float


class Whitened(Factorization):
    """``factorize`` raises ``HandOverError`` if it cannot keep to the tolerance cheaply.

    ``error`` is the measured standard error of the log-likelihood.
    """

    has_inverse_entries = inverts_selectively = is_iterative = True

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
        self._size = len(matrix.diagonal)
        self._width = max(_ENTRIES_AT_ONCE // self._size // 4 * 4, _FEWEST_COLUMNS)

    def factorize(self, tol: float) -> None:
        matrix, clustered, settings = self._matrix, self.clustered, self._settings
        if not self._rounding_error <= _ROUNDING_ERROR * tol:
            raise HandOverError
        places, covariance = (
            matrix.places(matrix.pos),
            Covariance.of(matrix, clustered.table),
        )
        design = Design(places, clustered.tree, clustered.has_kink, settings.threads)
        affordable = self._alternative.affordable
        probing = Probing(covariance, design, self._products, settings, affordable)
        probing.run(tol, self.local_variances)
        self.cost_before_variances = self._alternative.cost * self._size
        self._tol, self._costs, self._spent = tol, probing.costs, 0.0
        self._whitening, self._spectrum = probing.whitening, probing.spectrum
        self._probing, self.nbytes = probing, self._whitening.nbytes
        for name in "_helper", "_for_draws", "_measured":
            vars(self).pop(name, None)

    @functools.cached_property
    def _measured(self) -> tuple[float, float]:
        """The log-determinant, and the standard error that it gives the log-likelihood."""
        try:
            spectrum = self._probing.finish()
        except HandOverError:
            return self._alternative.factorize(self._tol).logdet, 0.0
        return self._whitening.logdet + spectrum.logdet, spectrum.error()

    @property
    def logdet(self) -> float:  # type: ignore[override]
        return self._measured[0]

    @property
    def error(self) -> float:
        return self._measured[1]

    @functools.cached_property
    def _rounding_error(self) -> float:
        """The norm of the rounding errors in E, from all points or from the closest."""
        matrix, table = self._matrix, self.clustered.table
        variance = np.abs(matrix.variances(Supports(matrix.pos))).max()
        noise = max(table.noise, np.finfo(float).eps * variance)
        typical = _ROUNDING_GROWTH * math.sqrt(self._size) / self.typical_variance
        return noise * max(typical, 4 / self.local_variances.min())

    def _multiplier(self, tol: float) -> Callable[[Array], Array]:
        return lambda weights: self._products.operator(weights, tol)(weights)

    def _in_parts(self, function: Callable[[Array], Array], columns: Array) -> Array:
        result = np.empty(columns.shape)
        for first in range(0, columns.shape[1], self._width):
            some = slice(first, first + self._width)
            result[:, some] = function(np.ascontiguousarray(columns[:, some]))
        return result

    def _normalized(self, columns: Array) -> tuple[Iteration, Array]:
        """Start an iteration on columns whose innovations have the size 1, like data's."""
        largest = np.abs(columns).max(axis=0)
        largest[largest == 0] = 1
        iteration = Iteration(self._whitening, columns / largest)
        sizes = np.sqrt(iteration.squares / self._size)
        sizes[sizes == 0] = 1
        iteration.scale(1 / sizes)
        return iteration, largest * sizes

    def solve(self, columns: Array) -> Array:
        if not self.prefers_solves(columns.shape[1]) and self._helper:
            return self._helper.solve(columns)
        self._spent += _USUAL_STEPS * self._costs.of(columns.shape[1], self._width)
        floor = min(self._rounding_error / self._tol, 1)
        return self._in_parts(functools.partial(self._solve, floor), columns)

    def solve_for_mean(self, columns: Array, likelihood: bool) -> Array:
        solve = self._solve_roughly if likelihood else functools.partial(self._solve, 1)
        return self._in_parts(solve, columns)

    def _solve(self, floor: float, columns: Array) -> Array:
        """Iterate until the residual is small beside lambda times the solution.

        A factorisation has such residuals too. The solution for a target's covariances is
        far smaller than that for data with innovations of the same size. It counts as at
        least the share ``floor`` of that.
        """
        (iteration, scales), variances = self._normalized(columns), self.local_variances
        roots = np.sqrt(variances)[:, None]
        inverse = 1 / np.sqrt(np.maximum(variances, np.median(variances)))[:, None]
        expected, tol = np.ones(len(scales)), self._tol * math.sqrt(len(scales))
        loosest = product_tol(_STEP_ERROR, self._size, len(scales))

        def sizes() -> Array:
            if floor == 1 or not iteration.steps:
                return expected
            largest = np.abs(iteration.solution * roots).max(axis=0) / _LARGEST_NORMAL
            return np.clip(largest, floor, 1)

        def is_done() -> bool:
            residuals = np.abs(iteration.residual * inverse).max(axis=0)
            wanted = np.maximum(sizes(), expected / (2 * _SURPRISE))
            return bool(np.all(residuals <= _RESIDUAL * self._tol * wanted))

        def multiply(weights: Array, units: Array) -> Array:
            return self._multiplier(tol)(weights / units) * units

        def multiply_direction(weights: Array) -> Array:
            own = np.sqrt(iteration.squares / self._size) * loosest / tol
            return multiply(weights, np.clip(own, _SMALLEST_UNIT * expected, expected))

        iteration.run(multiply_direction, is_done)
        while np.any(_SURPRISE * sizes() < expected):
            expected = np.minimum(sizes(), expected)
            iteration.restart(columns / scales - multiply(iteration.solution, expected))
            iteration.run(multiply_direction, is_done)
        return iteration.solution * scales

    def _solve_roughly(self, columns: Array) -> Array:
        iteration, scales = self._normalized(columns)
        tol = product_tol(PROBE_ERROR * self._tol, self._size, len(scales))
        iteration.step(self._multiplier(tol))
        return iteration.extrapolated() * scales

    def settle(self, b: Array, x: Array) -> tuple[Array, float]:
        """For any x with the residual r, b^T K^-1 b = x^T (b + r) + r^T K^-1 r.

        One accurate product gives the first term, and the second is small.
        """
        # About 1 for data that the model fits. The weights of others are larger, and can
        # be smooth, so that the product's errors add up.
        misfit = np.max([np.mean(np.square(x) * self.local_variances), np.mean(b * x), 1])
        excess = math.sqrt(misfit) * min(math.sqrt(misfit), _MOST_COHERENCE)
        tol = product_tol(_DATA_ERROR * self._tol, self._size, 1) / excess
        multiply, radius = self._multiplier(tol), self._spectrum.radius
        product = multiply(x[:, None])[:, 0]
        iteration = Iteration(self._whitening, (residual := b - product)[:, None])

        def remainder() -> float:
            return (
                iteration.squares[0] * radius / (1 - radius) / 2 / (_REMAINDER * self._tol)
            )

        iteration.run(multiply, lambda: remainder() <= 1)
        correction = iteration.extrapolated()[:, 0]
        form = np.sum(x * (b + residual)) + np.sum(residual * correction)
        ratio = max(remainder(), self._products.error_ratio(x, product, tol))
        # b^T x has an error of first order. A factor very near 1 takes that out.
        x = x + correction
        return (x * (form / plain) if (plain := np.sum(b * x)) else x), ratio

    @functools.cached_property
    def _for_draws(self) -> list[Callable[[Array], Array]]:
        """Products for the first term of the series, and for the others."""
        typical = self._whitening.transposed(signs(self._size, 4, 0))
        tols = (
            product_tol(e * self._tol, self._size, 4) for e in (_DATA_ERROR, PROBE_ERROR)
        )
        return [self._products.operator(typical, tol) for tol in tols]

    def correlate(self, columns: Array) -> Array:
        whitening, allowed = self._whitening, _SERIES_ERROR * self._tol

        def draw(white: Array) -> Array:
            total, power, coefficient = white.copy(), white, 0.5
            for order in itertools.count(1):
                multiply = self._for_draws[order > 1]
                power = whitening.whiten(multiply(whitening.transposed(power))) - power
                total += coefficient * power
                coefficient *= (0.5 - order) / (order + 1)
                if (
                    2 * abs(coefficient) * self._spectrum.norm_of_power(order + 1)
                    <= allowed
                ):
                    break
            return whitening.colour(total)

        return self._in_parts(draw, columns)

    def draws(self, white: Array) -> tuple[Array, Array]:
        """With x = W^T white, K x has nearly the covariance K, and needs no solve."""
        solved = self._in_parts(self._whitening.transposed, white)
        share = math.sqrt(min(self._width / white.shape[1], 1))
        return self._in_parts(self._multiplier(share * self._tol), solved), solved

    @functools.cached_property
    def _helper(self) -> Factorization | None:
        """The factorisation, or None if there is no room for it."""
        try:
            helper = self._alternative.factorize(self._tol)
        except (MemoryError, np.linalg.LinAlgError):
            return None
        self.nbytes += helper.nbytes
        return helper

    def prefers_solves(self, count: int) -> bool:
        """They are preferred until all so far have cost as much as a factorisation."""
        if "_helper" in vars(self):
            return self._helper is None and count <= _FEWEST_COLUMNS
        cost = _USUAL_STEPS * self._costs.of(count, self._width)
        return (count <= _FEWEST_COLUMNS and not self._spent) or (
            self._spent + cost <= self._alternative.cost
        )

    def _required_helper(self) -> Factorization:
        if self._helper is None:
            raise NoRoomError(
                "There is no room for a factorisation, so each result that its neighbours "
                "do not determine takes a solve. That is slow: free some memory, or leave "
                "out the targets in large gaps and beyond the data."
            )
        return self._helper

    def quadratic_forms(self, targets: Supports, share: float) -> Array:
        return self._required_helper().quadratic_forms(targets, share)

    def inverse_entries(self, pairs: Indices, tightening: float) -> Array:
        return self._required_helper().inverse_entries(pairs, tightening)

    def layout(self) -> Indices:
        return self._required_helper().layout()
