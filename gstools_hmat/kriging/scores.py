"""Scores that compare predictions with values that were held out.

The continuous ranked probability score (CRPS) and the interval score are those of
Gneiting and Raftery (2007), "Strictly proper scoring rules, prediction, and estimation",
Journal of the American Statistical Association 102, 359-378.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from ..arrays import Array, Mask
from ..errors import warn
from .inputs import as_floats
from .normalizers.inverse import BackTransform
from .normalizers.normal_score import table_of
from .normalizers.ranges import warn_of_range
from .observations import Normalizer, as_normalizer
from .predictive import Predictive

# Standard normal quantiles at which the CRPS of a transformed field is integrated
_NODES = np.linspace(-7, 7, 561)
# A predictive distribution that has probability at infinity is cut off at this multiple
# of the largest value or estimate.
_CUT = 10.0
# The standard normal quantile of 99.9%. Scores warn if a prediction is infinite there.
_NOTICEABLE = 3.09
# A deviation below this share of the range of the transformed estimates is only rounding.
_ROUNDING = 1e-7


def _density(z: Array) -> Array:
    """The standard normal density."""
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def _gaussian_scores(
    values: Array, estimate: Array, spread: Array, width: float
) -> tuple[Array, Array, Array]:
    """Return each point's CRPS, and the lower and upper limits of its interval.

    ``spread`` holds the standard deviations, and the limits lie ``width`` of them from
    the estimate.
    """
    errors = np.abs(values - estimate)
    # The two bounds keep z finite for a variance of 0, where the CRPS is the absolute
    # error.
    z = np.minimum(errors / np.maximum(spread, 1e-150), 40)
    crps = errors * (2 * ndtr(z) - 1) + spread * (2 * _density(z) - np.pi**-0.5)
    return crps, estimate - width * spread, estimate + width * spread


def warn_of_piled_estimates(normalizer: Normalizer, estimate: Array) -> None:
    """Warn of estimates from which the centre of the prediction cannot be recovered."""
    if (table := table_of(normalizer)) and (count := table.is_piled(estimate).sum()):
        warn(
            f"{count} of {len(estimate)} estimates are tied values, which stand for an "
            "interval of normal scores. Its mean was taken, so whatever depends on the "
            "variances is approximate. `validate` has the exact figures."
        )


def _transformed_scores(
    normalizer: Normalizer,
    centre: Array | None,
    values: Array,
    estimate: Array,
    spread: Array,
    width: float,
    within: tuple[float, float] = (-np.inf, np.inf),
) -> tuple[Array, Array, Array]:
    """Like ``_gaussian_scores``, for a field that is Gaussian after the normalizer.

    Gaussian values outside the normalizer's range may correspond to an infinite field.
    Any probability there would make the CRPS infinite, so such tails are cut off. The CRPS
    is that of predictions which are clipped to the range ``within``.
    """
    back = BackTransform(normalizer)
    if centre is None:
        warn_of_piled_estimates(normalizer, estimate)
        centre = back.latent(estimate)

    def both_sides(z: float) -> tuple[Array, Mask]:
        """Return the field at -z and +z deviations, and where those leave the range."""
        return back.quantiles(centre + np.outer([-z, z], spread))

    cut = _CUT * max(np.abs(values).max(), np.abs(estimate).max())
    unbounded = np.isinf(both_sides(max(_NODES[-1], width) + 1)[0])
    bounds = np.where(unbounded, cut, np.inf) * [[-1], [1]]
    bounds = np.clip(bounds, *within)
    # The CRPS is twice the quantile (pinball) loss, integrated over all probabilities.
    crps = np.zeros(len(values))
    for z, weight in zip(_NODES, _density(_NODES) / _density(_NODES).sum(), strict=True):
        excess = np.clip(back.quantiles(centre + z * spread)[0], *bounds) - values
        crps += 2 * weight * excess * ((excess > 0) - ndtr(z))
    limits, outside = both_sides(width)
    infinite = np.isinf(both_sides(max(_NOTICEABLE, width))[0])
    end = f"a magnitude of {cut:.3g}" if infinite.any() else "the field's bound"
    effect = f"The scores are those of predictions that end at {end}."
    warn_of_range(
        normalizer, np.logical_or(*(outside | infinite)), "predictions reach", effect
    )
    low, high = np.where(np.isinf(limits), bounds, limits)
    return crps, low, high


def finite_results(*arrays: ArrayLike) -> list[Array]:
    """Check values, estimates and any variances; keep the points where all are finite."""
    rows, known = checked_results(*arrays)
    return [row[known] for row in rows]


def checked_results(*arrays: ArrayLike) -> tuple[list[Array], Mask]:
    """Like ``finite_results``, but the points to keep are only marked."""
    names = ("values", "estimate", "variance")
    rows = [
        as_floats(array, name).ravel() for array, name in zip(arrays, names, strict=False)
    ]
    if len({len(row) for row in rows}) > 1:
        sizes = [len(row) for row in rows]
        raise ValueError(f"Values, estimates and variances differ in size: {sizes}.")
    known = np.asarray(np.isfinite(rows).all(axis=0))
    if not known.any():
        raise ValueError("There are no finite values to compare.")
    # Cross-validation of several variables has NaN throughout where one was not measured.
    present = ~np.isnan(rows).all(axis=0)
    if lost := np.sum(present & ~known):
        warn(
            f"Left out {lost} of {present.sum()} points that have a NaN or an "
            "infinite entry. A normalizer gives those for estimates outside its range."
        )
    if len(rows) > 2 and rows[2][known].min() < 0:
        raise ValueError("A variance is negative.")
    return rows, known


def standardised_errors(values: Array, predictive: Predictive) -> Array:
    """Value minus estimate, after any transform, in kriging standard deviations.

    It is NaN where the variance is 0, or where the transform does not allow the value.
    """
    low, high = predictive.normalizer.normalize_range
    allowed = np.where((values > low) & (values < high), values, np.nan)
    latent = BackTransform(predictive.normalizer).latent(allowed)
    deviation, centre = np.sqrt(predictive.variance), predictive.centre
    extent = np.fmax.reduce(centre) - np.fmin.reduce(centre)
    return (latent - centre) / np.where(deviation > _ROUNDING * extent, deviation, np.nan)


def losses(
    values: Array,
    estimate: Array,
    variance: Array | None,
    level: float,
    normalizer: Any,
    centre: Array | None = None,
) -> dict[str, Array]:
    """Each point's term in each of the ``scores``. That of "rmse" is the squared error.

    ``centre`` holds the estimates of the transformed values. Without it they are recovered
    from ``estimate``, which is not exact where normal scores map a range to one tied value.
    """
    result = {"rmse": (values - estimate) ** 2, "mae": np.abs(values - estimate)}
    if variance is not None:
        transform = as_normalizer(normalizer)
        given = values, estimate, np.sqrt(variance), ndtri((1 + level) / 2)
        result["crps"], low, high = (
            _gaussian_scores(*given)
            if type(transform) is Normalizer
            else _transformed_scores(transform, centre, *given)
        )
        miss = np.maximum(low - values, 0) + np.maximum(values - high, 0)
        result["interval_score"] = high - low + 2 / (1 - level) * miss
        result["coverage"] = (miss == 0).astype(float)
    return result


def clipped_losses(
    values: Array, estimate: Array, predictive: Predictive, low: float, high: float
) -> dict[str, Array]:
    """The ``losses`` in the data's units, of values and predictions clipped to a range.

    The CRPS is then a threshold-weighted one, and so stays proper.
    """
    values, estimate = values.clip(low, high), estimate.clip(low, high)
    terms = losses(values, estimate, None, 0, None)
    given = values, estimate, np.sqrt(predictive.variance), 0, (low, high)
    terms["crps"] = _transformed_scores(predictive.normalizer, predictive.centre, *given)[0]
    return {f"clipped_{name}": each for name, each in terms.items()}


def pooled(terms: dict[str, Array]) -> dict[str, float]:
    """The scores of all the points, from their ``losses``."""
    means = {name: float(np.mean(each)) for name, each in terms.items()}
    return {name: math.sqrt(x) if name.endswith("rmse") else x for name, x in means.items()}
