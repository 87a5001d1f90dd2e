"""The distribution of the field at each target, in the units of the data.

Kriging gives a Gaussian distribution for the transformed value. Quantiles and
probabilities follow from it exactly. The mean and the standard deviation are integrals
over its tails, and under some normalizers those integrals diverge.
"""

import math
from dataclasses import dataclass

import gstools as gs
import numpy as np
from scipy.special import ndtr, ndtri

from ..arrays import Array
from ..errors import warn
from .normalizers.inverse import BackTransform
from .normalizers.ranges import to_field, warn_of_range
from .observations import Normalizer

# The step of the trapezoidal rule, in standard deviations. The rule is accurate to
# rounding for a smooth transform; this step is for one that ends at a bound.
_STEP = 0.1
_NEAREST_END = 5.0  # standard deviations to which a tail is followed at least
_END_AT_BOUND = 8.0  # the same if the field has not left its bound by then
_FARTHEST_END = 37.0  # where the Gaussian density underflows
# A tail ends where its integrand falls below this share of its integral.
_NEGLIGIBLE = 1e-5
_TARGETS_PER_CHUNK = 1 << 15  # so that the work arrays stay in the cache


@dataclass(frozen=True)
class Predictive:
    """The field is denormalize(Y), for a Gaussian Y with this centre and variance.

    The arrays have an entry for each target. NaN in either gives NaN in every result.
    """

    normalizer: Normalizer
    centre: Array
    variance: Array

    def median(self) -> Array:
        """The estimate, as GSTools returns it."""
        return to_field(self.normalizer, self.centre)

    def interval(self, level: float) -> tuple[Array, Array]:
        """Return the limits of the central interval with the probability ``level``.

        A limit outside the normalizer's range becomes the field's bound, which may be
        infinite, with a warning.
        """
        half = ndtri((1 + level) / 2) * np.sqrt(self.variance)
        latent = np.array([self.centre - half, self.centre + half])
        limits, outside = BackTransform(self.normalizer).quantiles(latent)
        if outside.any():
            bounds = " or ".join(f"{bound:.3g}" for bound in np.unique(limits[outside]))
            effect = f"They were set to the field's bound, {bounds}."
            warn_of_range(self.normalizer, outside, "limits of intervals lie", effect)
        return limits[0], limits[1]

    def above(self, threshold: float) -> Array:
        """The probability that the value is greater than ``threshold``."""
        if not math.isfinite(threshold):
            raise ValueError(f"The threshold must be a finite number, not {threshold}.")
        level = np.array([threshold], dtype=float)
        excess = self.centre - BackTransform(self.normalizer).threshold(level)
        with np.errstate(divide="ignore", invalid="ignore"):
            uncertain = ndtr(excess / np.sqrt(self.variance))
        low, high = self.normalizer.normalize_range
        unknown = np.isnan(self.centre + self.variance + level)
        cases = [unknown, level < low, level >= high, self.variance == 0]
        return np.select(cases, [np.nan, 1.0, 0.0, excess > 0], uncertain)

    def moments(self) -> tuple[Array, Array]:
        """Return the mean and the standard deviation; NaN where one does not exist.

        Each tail is integrated until it adds nothing, and at least to a probability of
        3e-7. If the field becomes infinite before that, or the tail never stops adding,
        the moment does not exist, and there is a warning.
        """
        centre, variance = self.centre + 0 * self.variance, self.variance + 0 * self.centre
        if type(self.normalizer) is Normalizer:
            return centre, np.sqrt(variance)
        with np.errstate(over="ignore", invalid="ignore"):
            if type(self.normalizer) is gs.normalizer.LogNormal:
                mean = np.exp(centre + variance / 2)
                results = np.array([mean, mean * np.sqrt(np.expm1(variance))])
            else:
                results = _integrated(self.normalizer, centre, np.sqrt(variance))
        results[np.isinf(results)] = np.nan
        no_mean, no_deviation = (np.sum(np.isnan(r) & ~np.isnan(centre)) for r in results)
        if no_deviation:
            warn(
                f"Under {self.normalizer}, the tails are so heavy that {no_deviation:,} of "
                f"{centre.size:,} predictions have no standard deviation, and {no_mean:,} "
                "no mean. Those are NaN. Use the median and the interval there, or "
                "choose another normalizer."
            )
        return results[0], results[1]


def _integrated(normalizer: Normalizer, centres: Array, spreads: Array) -> Array:
    """The mean and the standard deviation of denormalize(centre + spread Z), stacked."""
    back, results = BackTransform(normalizer), np.empty((2, centres.size))
    for first in range(0, centres.size, _TARGETS_PER_CHUNK):
        chunk = slice(first, first + _TARGETS_PER_CHUNK)
        centre, spread = centres.ravel()[chunk], spreads.ravel()[chunk]
        median = back.quantiles(centre)[0]
        # Moments about the median, since a large level would cancel in those about 0
        lower, upper = (_tail(back, centre, side * spread, median) for side in (-1, 1))
        shift, square = upper[0] - lower[0], upper[1] + lower[1]
        results[:, chunk] = median + shift, np.sqrt(np.maximum(square - shift**2, 0))
    return results.reshape(2, *centres.shape)


def _tail(back: BackTransform, centre: Array, spread: Array, median: Array) -> Array:
    """Integrate |field - median| and its square over Z > 0; NaN if that diverges."""
    integrals = np.full((2, len(centre)), np.nan)
    rows = np.arange(len(centre))  # the targets whose tails have not ended
    sums = np.zeros_like(integrals)
    for z in np.arange(_STEP, _FARTHEST_END, _STEP):
        distance = np.abs(back.quantiles(centre[rows] + z * spread[rows])[0] - median[rows])
        weighted = distance * (math.exp(-(z**2) / 2) / math.sqrt(2 * math.pi))
        terms = np.array([weighted, weighted * distance])
        sums += _STEP * terms
        if z < _NEAREST_END:
            continue
        ended = (terms < _NEGLIGIBLE * sums) | ((sums == 0) & (z >= _END_AT_BOUND))
        # A later step of the other moment must not change one that has ended.
        unset = np.isnan(integrals[:, rows])
        integrals[:, rows] = np.where(unset & ended, sums, integrals[:, rows])
        going_on = (unset & ~ended & np.isfinite(sums)).any(axis=0)
        rows, sums = rows[going_on], sums[:, going_on]
        if not len(rows):
            break
    return integrals
