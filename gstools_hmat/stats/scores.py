"""How well predictions match values that were held out."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from .._types import Array
from ..errors import warn
from .inputs import as_floats
from .observations import Normalizer, as_normalizer

_NODES = np.linspace(-7, 7, 561)  # standard normal quantiles, for integrals


def to_field(normalizer: Normalizer, latent: Array) -> Array:
    """Transform back; what lies beyond the transform's range goes to that end."""
    ends = np.array(normalizer.denormalize_range, dtype=float)
    return normalizer.denormalize(np.clip(latent, *ends * (1 - 1e-12)))


def interval(
    normalizer: Normalizer, estimate: Array, variance: Array, level: float
) -> tuple[Array, Array]:
    """The central interval, from a median and the variance of the Gaussian field."""
    centre, half = (
        normalizer.normalize(estimate),
        ndtri((1 + level) / 2) * np.sqrt(variance),
    )
    return to_field(normalizer, centre - half), to_field(normalizer, centre + half)


def _density(z: Array) -> Array:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def _crps(normalizer: Normalizer, values: Array, estimate: Array, spread: Array) -> Array:
    if type(normalizer) is Normalizer:
        errors = np.abs(values - estimate)
        z = np.minimum(errors / np.maximum(spread, 1e-150), 40)
        return errors * (2 * ndtr(z) - 1) + spread * (2 * _density(z) - np.pi**-0.5)
    # Twice the integral over p of the pinball loss of the quantile at p
    centre, total = normalizer.normalize(estimate), np.zeros(len(values))
    for z, weight in zip(_NODES, _density(_NODES) / _density(_NODES).sum(), strict=True):
        excess = to_field(normalizer, centre + z * spread) - values
        total += 2 * weight * excess * ((excess > 0) - ndtr(z))
    return total


def comparable(*arrays: ArrayLike) -> list[Array]:
    """Check values, estimates and variances, and keep the points that have all."""
    names = ("values", "estimate", "variance")
    rows = [
        as_floats(array, name).ravel() for array, name in zip(arrays, names, strict=False)
    ]
    if len({len(row) for row in rows}) > 1:
        sizes = [len(row) for row in rows]
        raise ValueError(f"Values, estimates and variances differ in size: {sizes}.")
    known = np.isfinite(rows).all(axis=0)
    if not known.any():
        raise ValueError("There are no finite values to compare.")
    if not known.all():
        warn(f"Left out {np.sum(~known)} of {known.size} points that have a NaN.")
    if len(rows) > 2 and rows[2][known].min() < 0:
        raise ValueError("A variance is negative.")
    return [row[known] for row in rows]


def scores(
    values: ArrayLike,
    estimate: ArrayLike,
    variance: ArrayLike | None = None,
    *,
    level: float = 0.95,
    normalizer: Any = None,
) -> dict[str, float]:
    """Return ``rmse`` and ``mae``, and given variances ``crps``, ``interval_score``
    and ``coverage``. Lower is better, except that coverage should equal ``level``.

    Parameters
    ----------
    values, estimate, variance : arrays of one size
        The truth, and the two results of kriging.
    level : float
        The probability of the intervals.
    normalizer : GSTools normalizer, optional
        The one used in kriging. Estimates are then medians, and variances belong to
        the Gaussian field, as GSTools returns them.
    """
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, not {level!r}.")
    y, guess, *rest = comparable(
        values, estimate, *([] if variance is None else [variance])
    )
    result = {"rmse": np.sqrt(np.mean((y - guess) ** 2)), "mae": np.mean(np.abs(y - guess))}
    if rest:
        transform = as_normalizer(normalizer)
        low, high = interval(transform, guess, rest[0], level)
        miss = np.maximum(low - y, 0) + np.maximum(y - high, 0)
        result["crps"] = np.mean(_crps(transform, y, guess, np.sqrt(rest[0])))
        result["interval_score"] = np.mean(high - low + 2 / (1 - level) * miss)
        result["coverage"] = np.mean(miss == 0)
    return {name: float(value) for name, value in result.items()}
