"""What the whitened engine asks of the products with K, and how accurate they must be."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from ...arrays import Array

Multiply = Callable[[Array], Array]

# In units of tol: the Frobenius norm of the error that the probes' product may add to E
PROBE_ERROR = 0.7  # higher: a quicker product, a biased estimate (whitened.py)
# A product has errors of at most this times its tol in the innovations. W filters them.
WHITENED_ERROR = 5e-5  # higher: safer, slower (whitened.py)


class Products(Protocol):
    """Products with K, whose errors are below lambda^1/2 tol / 10 over all columns."""

    def operator(self, typical: Array, tol: float, pointwise: bool = False) -> Multiply:
        """Return the product, for weights like the typical ones.

        Unless only that ``pointwise`` bound matters, it also keeps to ``WHITENED_ERROR``.
        """

    def cost(self, typical: Array, tol: float) -> tuple[float, float]:
        """Return its time in kernel values a point, without columns and for each."""

    def error_ratio(self, weights: Array, product: Array, tol: float) -> float:
        """Return the error of a product with one column, over that which is allowed."""


def product_tol(error: float, size: int, columns: int) -> float:
    """The tol at which a product adds an error of this Frobenius norm to E."""
    return error / WHITENED_ERROR * math.sqrt(columns / size)


def batch_width(entries: int, size: int, multiple: int) -> int:
    """How many columns of this length have about so many entries; at least one multiple."""
    return max(entries // (size * multiple), 1) * multiple


def signs(size: int, columns: int, *seed: int) -> Array:
    """Random signs, which are the same on any machine."""
    bits = np.random.default_rng(seed).integers(0, 2, (size, columns), np.int8)
    return 2.0 * bits - 1
