"""Conjugate gradients for K x = b, with the whitening as the preconditioner."""

from collections.abc import Callable

import numpy as np

from ...arrays import Array
from .whitening import Whitening

# Each step gains half a digit or more, so only rounding errors can make them so many.
_MOST_STEPS = 60


def _column_products(a: Array, b: Array) -> Array:
    return np.einsum("np,np->p", a, b)


class Iteration:
    """Solves for several columns at once, starting from 0.

    Attributes
    ----------
    solution, residual : array
        x and b - K x.
    squares : array
        |W residual|^2 for each column. That is about the error of b^T x.
    """

    def __init__(self, whitening: Whitening, columns: Array) -> None:
        self._whitening, self.solution = whitening, np.zeros(columns.shape)
        self.steps = 0
        self._direction: Array | None
        self.restart(columns)

    def restart(self, residual: Array) -> None:
        """Go on from a residual that was computed afresh."""
        self.residual, self._direction = np.array(residual, order="C"), None
        self._ratios = self._shortfalls = np.zeros(residual.shape[1])
        self._whiten()

    def scale(self, factors: Array) -> None:
        """Multiply the columns by these factors, before the first step."""
        self.residual *= factors
        self._white *= factors
        self.squares *= factors**2

    def _whiten(self) -> None:
        self._white = self._whitening.whiten(self.residual)
        self.squares = _column_products(self._white, self._white)

    def _next_direction(self) -> Array:
        direction = self._whitening.transposed(self._white)
        if self._direction is not None:
            direction += self._ratios * self._direction
        return direction

    def run(self, multiply: Callable[[Array], Array], is_done: Callable[[], bool]) -> bool:
        """Take steps until it ``is_done``. Return false if they are too many."""
        while not is_done():
            if self.steps >= _MOST_STEPS:
                return False
            self.step(multiply)
        return True

    def step(self, multiply: Callable[[Array], Array]) -> None:
        self._direction = direction = self._next_direction()
        image, before = multiply(direction), self.squares
        curvatures = _column_products(direction, image)
        lengths = _quotients(before, curvatures)
        self.solution += lengths * direction
        image *= lengths
        self.residual -= image
        self._whiten()
        self._ratios, self.steps = _quotients(self.squares, before), self.steps + 1
        self._shortfalls = self._ratios * _quotients(curvatures, before)

    def extrapolated(self) -> Array:
        """Return the solution after a further step, which needs no product.

        Its length takes W K W^T as I for the new residual. That leaves b^T x an error of
        ``squares`` times an eigenvalue of E.
        """
        return self.solution + self._next_direction() / np.maximum(
            1 - self._shortfalls, 0.5
        )


def _quotients(a: Array, b: Array) -> Array:
    """a / b, or 0 for a column that is solved already."""
    return np.divide(a, b, out=np.zeros(len(a)), where=b > 0)
