"""What the whitened engine computes from products with K: solves and draws."""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from .iteration import Iteration
from .products import PROBE_ERROR, Multiply, Products, batch_width, product_tol, signs
from .spectrum import Spectrum
from .whitening import Whitening

# The next four are in units of tol.
# The Frobenius norm of the error that a product may add to E, for data or for a draw
_DATA_ERROR = 0.1  # higher: a quicker product, larger errors (whitened.py)
# The same for the series of a draw
_SERIES_ERROR = 0.2  # higher: fewer products, less exact draws (test_whitened.py)
# What conjugate gradients may leave of the log-likelihood's error, at worst
_REMAINDER = 0.15  # higher: fewer steps, larger errors (test_whitened.py)
# The largest residual of a solve for data that fit the model, over lambda^1/2
_RESIDUAL = 0.02  # higher: fewer steps, larger errors (test_whitened.py)
# Errors that add up are at most this many times larger than independent ones.
_MOST_COHERENCE = 100.0  # higher: safer for data that fit badly, slower (test_contract.py)
_LARGEST_NORMAL = 5.0  # about the largest of very many standard normal values
# A solve checks its residual afresh if it must be this many times smaller than expected.
_SURPRISE = 3.0  # higher: fewer products, larger errors (test_whitened.py)
# However small a step, its product adds no larger error to E, or the steps would stall.
_STEP_ERROR = 0.3  # higher: quicker products, more steps (hosts.py map)
_SMALLEST_UNIT = 1e-30  # of a step, which keeps a column of zeros finite
_ENTRIES_AT_ONCE = 1 << 22  # of the columns; higher: fewer products, more memory
_FEWEST_COLUMNS = 8  # that are taken at once however long they are
_TYPICAL_COLUMNS = 4  # that stand for the weights of any draw


class StalledError(ArithmeticError):
    """Conjugate gradients did not reach their tolerance."""


@dataclass(frozen=True)
class System:
    """K, its whitening, the spectrum that remains, and each point's lambda."""

    products: Products
    whitening: Whitening
    spectrum: Spectrum
    local_variances: Array
    tol: float

    @property
    def size(self) -> int:
        return len(self.local_variances)

    @property
    def width(self) -> int:
        """How many columns are taken at once."""
        return max(batch_width(_ENTRIES_AT_ONCE, self.size, 4), _FEWEST_COLUMNS)

    def _multiplier(self, tol: float, pointwise: bool = False) -> Multiply:
        return lambda weights: self.products.operator(weights, tol, pointwise)(weights)

    def _in_parts(self, function: Callable[[Array], Array], columns: Array) -> Array:
        result = np.empty(columns.shape)
        for first in range(0, columns.shape[1], self.width):
            some = slice(first, first + self.width)
            result[:, some] = function(np.ascontiguousarray(columns[:, some]))
        return result

    def _normalized(self, columns: Array) -> tuple[Iteration, Array]:
        """Start an iteration on columns whose innovations have the size 1, like data's."""
        largest = np.abs(columns).max(axis=0)
        largest[largest == 0] = 1
        iteration = Iteration(self.whitening, columns / largest)
        sizes = np.sqrt(iteration.squares / self.size)
        sizes[sizes == 0] = 1
        iteration.scale(1 / sizes)
        return iteration, largest * sizes

    def solve(self, columns: Array, floor: float) -> Array:
        """Iterate until the residual is small beside lambda times the solution.

        A factorisation has such residuals too. The solution for a target's covariances is
        far smaller than that for data with innovations of the same size. It counts as at
        least the share ``floor`` of that.
        """
        return self._in_parts(lambda some: self._solve(some, floor), columns)

    def _solve(self, columns: Array, floor: float) -> Array:
        (iteration, scales), variances = self._normalized(columns), self.local_variances
        roots = np.sqrt(variances)[:, None]
        inverse = 1 / np.sqrt(np.maximum(variances, np.median(variances)))[:, None]
        expected, tol = np.ones(len(scales)), self.tol * math.sqrt(len(scales))
        loosest = product_tol(_STEP_ERROR, self.size, len(scales))

        def sizes() -> Array:
            if floor == 1 or not iteration.steps:
                return expected
            largest = np.abs(iteration.solution * roots).max(axis=0) / _LARGEST_NORMAL
            return np.clip(largest, floor, 1)

        def is_done() -> bool:
            residuals = np.abs(iteration.residual * inverse).max(axis=0)
            wanted = np.maximum(sizes(), expected / (2 * _SURPRISE))
            return bool(np.all(residuals <= _RESIDUAL * self.tol * wanted))

        def multiply(weights: Array, units: Array) -> Array:
            return self._multiplier(tol, pointwise=True)(weights / units) * units

        def multiply_direction(weights: Array) -> Array:
            own = np.sqrt(iteration.squares / self.size) * loosest / tol
            return multiply(weights, np.clip(own, _SMALLEST_UNIT * expected, expected))

        while iteration.run(multiply_direction, is_done):
            if np.all(_SURPRISE * sizes() >= expected):
                return iteration.solution * scales
            expected = np.minimum(sizes(), expected)
            iteration.restart(columns / scales - multiply(iteration.solution, expected))
        raise StalledError

    def solve_roughly(self, columns: Array) -> Array:
        """Take one product, after which b^T x has an error of third order in E."""

        def solve(some: Array) -> Array:
            iteration, scales = self._normalized(some)
            tol = product_tol(PROBE_ERROR * self.tol, self.size, len(scales))
            iteration.step(self._multiplier(tol))
            return iteration.extrapolated() * scales

        return self._in_parts(solve, columns)

    def settle(self, b: Array, x: Array) -> tuple[Array, float]:
        """For any x with the residual r, b^T K^-1 b = x^T (b + r) + r^T K^-1 r.

        One accurate product gives the first term, and the second is small.
        """
        # About 1 for data that the model fits. The weights of others are larger, and can
        # be smooth, so that the product's errors add up.
        misfit = np.max([np.mean(np.square(x) * self.local_variances), np.mean(b * x), 1])
        excess = math.sqrt(misfit) * min(math.sqrt(misfit), _MOST_COHERENCE)
        tol = product_tol(_DATA_ERROR * self.tol, self.size, 1) / excess
        multiply, radius = self._multiplier(tol), self.spectrum.radius
        product = multiply(x[:, None])[:, 0]
        iteration = Iteration(self.whitening, (residual := b - product)[:, None])

        def remainder() -> float:
            error = iteration.squares[0] * radius / (1 - radius) / 2
            return error / (_REMAINDER * self.tol)

        iteration.run(multiply, lambda: remainder() <= 1)
        correction = iteration.extrapolated()[:, 0]
        form = np.sum(x * (b + residual)) + np.sum(residual * correction)
        ratio = max(_REMAINDER * remainder(), self.products.error_ratio(x, product, tol))
        # b^T x has an error of first order. A factor very near 1 takes that out.
        x = x + correction
        return (x * (form / plain) if (plain := np.sum(b * x)) else x), ratio

    def correlate(self, columns: Array) -> Array:
        """Return W^-1 (I + E)^1/2 columns, by the binomial series.

        The products' accuracy is fixed, so that no draw depends on the others.
        """
        whitening, allowed = self.whitening, _SERIES_ERROR * self.tol

        @functools.cache
        def operator(error: float) -> Multiply:
            typical = whitening.transposed(signs(self.size, _TYPICAL_COLUMNS, 0))
            tol = product_tol(error * self.tol, *typical.shape)
            return self.products.operator(typical, tol)

        def draw(white: Array) -> Array:
            total, power, coefficient = white.copy(), white, 0.5
            for order in itertools.count(1):
                multiply = operator(_DATA_ERROR if order == 1 else PROBE_ERROR)
                power = whitening.remainder(multiply, power)
                total += coefficient * power
                coefficient *= (0.5 - order) / (order + 1)
                if 2 * abs(coefficient) * self.spectrum.norm_of_power(order + 1) <= allowed:
                    break
            return whitening.colour(total)

        return self._in_parts(draw, columns)

    def rough_draws(self, white: Array) -> tuple[Array, Array]:
        """With x = W^T white, K x has nearly the covariance K, and needs no solve."""
        solved = self._in_parts(self.whitening.transposed, white)
        share = math.sqrt(min(self.width / white.shape[1], 1))
        multiply = self._multiplier(share * self.tol, pointwise=True)
        return self._in_parts(multiply, solved), solved
