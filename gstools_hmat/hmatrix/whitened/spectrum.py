"""Estimates the spectrum of E = W K W^T - I, and so log det(I + E), from one product.

With the moments m_k = tr E^k, of which the first is 0 by construction,

    log det(I + E) = -m_2 / 2 + m_3 / 3 - m_4 / 4 + ...

For probes z_i of random signs, the matrices A_ij = z_i^T E z_j and B_ij = z_i^T E^2 z_j
need only E z. Their products around cycles of distinct probes have the moments as means:
B_ii for m_2, A_ij B_ji for m_3, B_ij B_ji for m_4, and so on. See Kong and Valiant (2017),
"Spectrum estimation from samples", Annals of Statistics 45, 2218-2247. The variances of
the estimates are moments too. So p probes estimate their own error from p (p - 1) / 2
numbers, and not just from p.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...arrays import Array
from ...runtime.blas import serial_blas

# If one eigenvalue makes up m_4, few probes can miss much of it. It then counts this much.
_CAUTION = 4.0  # higher: more probes where the errors are in one place (whitened.py)
# The bound on the eigenvalues allows for so many standard errors of m_6.
_MARGIN = 2.0  # higher: safer, more steps and terms (whitened.py)
_ROWS_AT_ONCE = 1 << 13  # that are summed in single precision

Single = NDArray[np.float32]


@dataclass(frozen=True)
class Spectrum:
    """``moments`` has tr E^k at the index k, up to 6, from so many ``probes``."""

    moments: Array
    probes: int

    @property
    def logdet(self) -> float:
        return sum((-1) ** (k + 1) * self.moments[k] / k for k in range(2, 7))

    @property
    def _cautious(self) -> tuple[float, float]:
        """The fourth and the sixth moment, erring on the high side."""
        fourth, sixth = self.moments[4], max(self.moments[6], 0)
        dominance = min(sixth / fourth**1.5, 1) ** 2 if fourth**1.5 else 0
        factor = 1 + (_CAUTION - 1) * dominance * min(12 / self.probes, 1)
        sixth += _MARGIN * fourth**1.5 / math.sqrt(math.comb(self.probes, 3))
        return factor * fourth, factor**1.5 * min(sixth, fourth**1.5)

    @property
    def radius(self) -> float:
        """A bound on the size of the eigenvalues."""
        return self._cautious[1] ** (1 / 6)

    def norm_of_power(self, power: int) -> float:
        """A bound on the Frobenius norm of E^power, for a power of 2 or more."""
        fourth, sixth = self._cautious
        return math.sqrt(fourth if power == 2 else sixth) * self.radius ** max(power - 3, 0)

    def error(self, probes: int | None = None) -> float:
        """The standard error of the log-likelihood, with these or with so many probes.

        It includes a bound on the series' remainder, which more probes hardly change.
        """
        if (radius := self.radius) >= 1:
            return math.inf
        remainder = self._cautious[1] * radius / (14 * (1 - radius))
        spread = standard_error(self.moments[2], self._cautious[0], probes or self.probes)
        return math.hypot(spread, remainder / 4)


def standard_error(second: float, fourth: float, probes: int) -> float:
    """That of -log det(I + E) / 2, by the terms of m_2 and of m_3."""
    return math.sqrt(fourth * (1 / (8 * probes) + second / (36 * math.comb(probes, 2))))


def estimated_spectrum(probes: list[Single], images: list[Single]) -> Spectrum:
    """Estimate it from batches of probes z, and their images E z."""
    count = sum(batch.shape[1] for batch in probes)
    first, second = np.zeros((2, count, count))
    with serial_blas():
        for top in range(0, len(probes[0]), _ROWS_AT_ONCE):
            z, y = (
                np.hstack([batch[top : top + _ROWS_AT_ONCE] for batch in batches])
                for batches in (probes, images)
            )
            first += z.T @ y
            second += y.T @ y
        diagonal = second.trace() / count
        for matrix in first, second:
            np.fill_diagonal(matrix, 0)
        pairs, paths = count * (count - 1), second @ second / (count - 2)
    cycles = [np.sum(a * b) / pairs for b in (second, paths) for a in (first, second)]
    return Spectrum(np.array([len(probes[0]), 0, diagonal, *cycles]), count)
