"""The terms of the drift (the unknown mean), and a well-conditioned basis for them.

Kriging depends only on the space that the terms span. Raw terms such as x and x^2 are
often nearly collinear, so the equations use an orthonormal basis of that space.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Mask
from ..errors import warn
from ..runtime.blas import serial_blas

# With each term scaled to a size of 1, a combination of terms that is this small at the
# data is zero up to rounding, and is dropped from the basis.
_ROUNDING = 4e-15
# If a dropped combination exceeds this at a target, the mean there is undetermined.
_CLEARLY_NOT_ROUNDING = 1e-9
# Rasters mark gaps with NaN, infinity or the largest float. Any term beyond this size
# counts as missing, since its square could overflow.
_NO_DATA = 1e150


def monomials(pos: Array, degree: int) -> Array:
    """Evaluate ``polynomial_drift`` at points, with a column for each monomial."""
    terms = [monomial(*pos) for monomial in polynomial_drift(len(pos), degree)]
    return np.array(terms).reshape(len(terms), pos.shape[1]).T


@dataclass(frozen=True)
class Monomial:
    """A drift function: the product of the coordinates with the indices ``axes``.

    GSTools' own polynomial drift functions are closures, which cannot be pickled. This
    class can, so users' pickles name it.
    """

    axes: tuple[int, ...]

    def __call__(self, *pos: Any) -> Any:
        return math.prod(np.asarray(pos[axis], dtype=float) for axis in self.axes)


def polynomial_drift(dim: int, degree: int) -> list[Monomial]:
    """Return all products of 1 to ``degree`` coordinates, the lowest degree first."""
    return [
        Monomial(axes)
        for order in range(1, degree + 1)
        for axes in itertools.combinations_with_replacement(range(dim), order)
    ]


def mark_missing(terms: Array) -> Array:
    """Given drift terms (m, p), set a target's whole row to NaN if any term is missing."""
    return np.where((np.abs(terms) < _NO_DATA).all(axis=1, keepdims=True), terms, np.nan)


class DriftBasis:
    """An orthonormal basis for the columns of ``terms`` (n, p), and optionally a constant.

    ``columns`` holds the basis at the data, with the constant first. If there is a
    constant, the terms are centred, so that large coordinates such as UTM keep their
    digits. Combinations of terms that are zero at all the data are left out, because
    their coefficients cannot be estimated.
    """

    def __init__(self, terms: Array, constant: bool) -> None:
        self._constant = np.full(int(constant), len(terms) ** -0.5)
        self._centre = terms.mean(axis=0) * constant
        self._size = np.abs(terms).max(axis=0)
        self._size[self._size == 0] = 1
        # A second pass removes the rounding error of the first mean.
        scaled = self._scaled(terms)
        self._centre += scaled.mean(axis=0) * constant * self._size
        with serial_blas():
            triangle = np.linalg.qr(self._scaled(terms), mode="r")
            _, spread, directions = np.linalg.svd(triangle)
        rank = np.sum(spread > _ROUNDING * np.sqrt(terms.size))
        self._map = directions[:rank].T / spread[:rank]
        self._undetermined = directions[rank:].T
        self.columns = self.at(terms)

    def _scaled(self, terms: Array) -> Array:
        return (terms - self._centre) / self._size

    def at(self, terms: Array) -> Array:
        """Return the basis functions at other points, given the terms at those points."""
        constant = np.tile(self._constant, (len(terms), 1))
        varying = np.einsum("np,pr->nr", self._scaled(terms), self._map)
        basis = np.hstack([constant, varying])
        basis[np.isnan(terms).any(axis=1)] = np.nan
        return basis

    def undetermined(self, terms: Array) -> Mask:
        """Mark the points where a combination of terms that was left out is not zero."""
        parts = np.einsum("np,pr->nr", self._scaled(terms), self._undetermined)
        return (np.abs(parts) > _CLEARLY_NOT_ROUNDING).any(axis=1)

    def warn_if_undetermined(self, terms: Array) -> None:
        """Warn if the mean is not determined at some targets."""
        if count := self.undetermined(terms).sum():
            warn(
                "The drift is rank-deficient: its terms are linearly dependent at the "
                f"data, but not at {count} targets. The part that the data cannot "
                "determine was left out there."
            )
