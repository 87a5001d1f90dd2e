"""Scores that compare predictions with values that were held out.

The continuous ranked probability score (CRPS) and the interval score are those of
Gneiting and Raftery (2007), "Strictly proper scoring rules, prediction, and estimation",
Journal of the American Statistical Association 102, 359-378.
"""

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

# Standard normal quantiles at which the CRPS of a transformed field is integrated
_NODES = np.linspace(-7, 7, 561)
# A predictive distribution that has probability at infinity is cut off at this multiple
# of the largest value or estimate.
_CUT = 10.0
# The standard normal quantile of 99.9%. Scores warn if a prediction is infinite there.
_NOTICEABLE = 3.09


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
) -> tuple[Array, Array, Array]:
    """Like ``_gaussian_scores``, for a field that is Gaussian after the normalizer.

    Gaussian values outside the normalizer's range may correspond to an infinite field.
    Any probability there would make the CRPS infinite, so such tails are cut off.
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
    # Cross-validation of several variables has NaN throughout where one was not measured.
    present = ~np.isnan(rows).all(axis=0)
    if lost := np.sum(present & ~known):
        warn(
            f"Left out {lost} of {present.sum()} points that have a NaN or an "
            "infinite entry. A normalizer gives those for estimates outside its range."
        )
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
    """Score predictions against the true values. All entries are pooled.

    So give several variables one at a time, as ``values[0]``, ``estimate[0]`` and so on.

    Parameters
    ----------
    values : array of shape (n,)
        The true values. Points with a NaN in any array are left out, with a warning.
    estimate : array of shape (n,)
        The kriging estimates.
    variance : array of shape (n,), optional
        The kriging variances.
    level : float
        The probability of the central prediction intervals.
    normalizer : GSTools normalizer, optional
        The one that was used in kriging. The estimates are then medians, and the
        variances belong to the transformed values, as GSTools returns them.

    Returns
    -------
    dict
        ``rmse`` and ``mae`` are the root mean square error and the mean absolute error.
        With variances, there are also ``crps`` (the continuous ranked probability score),
        ``interval_score`` (the intervals' width plus a penalty for misses) and
        ``coverage`` (the share of values inside their interval). Coverage should be near
        ``level``; for the others, lower is better.

    Warns
    -----
    SolverWarning
        If predictions reach outside the normalizer's range. They are scored as ending at
        the field's bound or, if it has none, at ten times the largest magnitude of the
        values and estimates. Also if estimates are values that pile up under
        ``NormalScore``: the scores that use variances are then approximate.

    Examples
    --------
    >>> import gstools_hmat as gh
    >>> gh.scores([1, 2, 3, 8], [1, 2, 3, 4])
    {'rmse': 2.0, 'mae': 1.0}
    >>> gh.scores([1, 2, 3, 8], [1, 2, 3, 4], variance=[1, 1, 1, 1])["coverage"]
    0.75
    """
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, not {level!r}.")
    y, guess, *rest = finite_results(
        values, estimate, *([] if variance is None else [variance])
    )
    return pooled(losses(y, guess, rest[0] if rest else None, level, normalizer))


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


def pooled(terms: dict[str, Array]) -> dict[str, float]:
    """The scores of all the points, from their ``losses``."""
    means = {name: float(np.mean(each)) for name, each in terms.items()}
    return means | {"rmse": float(np.sqrt(means["rmse"]))}
