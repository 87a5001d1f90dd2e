"""Chooses the next pseudo-data from those of the latest sweeps.

Updating all pseudo-data at once overshoots where many of them say the same thing, and
creeps where they say little. Anderson's method cures both: it takes the combination of the
latest updates whose changes cancel best. See Walker and Ni (2011), "Anderson acceleration
for fixed-point iterations", SIAM Journal on Numerical Analysis 49, 1715-1735.
"""

import math

import numpy as np

from ...arrays import Array, Indices
from .data import PseudoData
from .quadrature import Cavities

# The next five were set with benchmarks/latent.py.
_MEMORY = 5  # earlier sweeps that are combined; higher: more memory
_QUICK = 0.03  # a sweep that cuts the disagreement to this share needs no help
_SETBACK = 3.0  # the growth of the disagreement that halves the steps; higher: wilder
_LEAST_DAMPING = 0.05  # higher: fewer runs converge
_TRUSTED = 3.0  # the factor by which a combined precision may leave the last two


def leverages(own: Array, cavity: Array) -> Array:
    """Each pseudo-datum's weight in the estimate at its place, given both variances."""
    return cavity / (cavity + own)


def _natural(pseudo: PseudoData, rows: Indices) -> Array:
    """Two rows: the precisions, and the values times those."""
    precisions = 1 / pseudo.variances[rows]
    return np.array([precisions, precisions * pseudo.values[rows]])


class _Metric:
    """Scales changes of pseudo-data, so that their squares add up to nats.

    A change g of a log-likelihood's slope is worth at most g^2 / (2 t), for the precision
    t. A relative change r of that is worth at most h r^2 / 4, for the leverage h.
    """

    def __init__(self, old: Array, new: Array, cavities: Cavities) -> None:
        (mean, variance), precision = cavities, np.maximum(old[0], new[0])
        self._estimates = (mean + variance * new[1]) / (1 + variance * new[0])
        self._of_slope = 1 / np.sqrt(2 * precision)
        self._of_precision = np.sqrt(leverages(1 / precision, variance)) / (2 * precision)

    def __call__(self, change: Array) -> Array:
        slope = change[1] - change[0] * self._estimates
        return np.append(slope * self._of_slope, change[0] * self._of_precision)


def disagreement(
    old: PseudoData, new: PseudoData, cavities: Cavities, rows: Indices
) -> float:
    """About how many nats the log-likelihood is from its value at the fixed point."""
    pair = _natural(old, rows), _natural(new, rows)
    return float(np.square(_Metric(*pair, cavities.take(rows))(pair[1] - pair[0])).sum())


class Mixing:
    """Remembers the latest pseudo-data of some ``rows``, and the changes called for."""

    def __init__(self, rows: Indices) -> None:
        self._rows, self._damping = rows, 1.0
        self._history: list[tuple[Array, Array]] = []
        self._error = math.inf

    def next(
        self, old: PseudoData, new: PseudoData, cavities: Cavities, error: float
    ) -> PseudoData:
        """The cavities of the ``old`` call for the ``new``, which are ``error`` away."""
        rows = self._rows
        here, target = _natural(old, rows), _natural(new, rows)
        if error > _SETBACK * self._error:
            self._history, self._damping = [], max(self._damping / 2, _LEAST_DAMPING)
        elif error < _QUICK * self._error:
            self._history, self._damping = [], min(2 * self._damping, 1)
        change, self._error = target - here, error
        result = damped = here + self._damping * change
        if self._history:
            metric = _Metric(here, target, cavities.take(rows))
            columns = np.array([metric(change - other) for _, other in self._history])
            weights = np.linalg.lstsq(columns @ columns.T, columns @ metric(change), 1e-10)[
                0
            ]
            result = damped - sum(
                weight * (damped - place - self._damping * other)
                for weight, (place, other) in zip(weights, self._history, strict=True)
            )
            least, most = np.minimum(here[0], target[0]), np.maximum(here[0], target[0])
            trusted = (result[0] > least / _TRUSTED) & (result[0] < most * _TRUSTED)
            result = np.where(trusted, result, damped)
        self._history = [(here, change), *self._history][:_MEMORY]
        values, variances = new.values.copy(), new.variances.copy()
        values[rows], variances[rows] = result[1] / result[0], 1 / result[0]
        return PseudoData(values, variances, new.log_factors)
