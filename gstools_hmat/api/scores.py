"""``scores``, and the checks of its arguments, which ``plot_residuals`` shares."""

from typing import Any

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import warn
from ..kriging.latent.data import CensoredData, ExposedData, tilted_by
from ..kriging.latent.distributions import Distribution, as_distribution
from ..kriging.latent.inputs import observed
from ..kriging.latent.outcomes import CensoredOutcomes, ExposedOutcomes, Outcomes
from ..kriging.latent.quadrature import Cavities
from ..kriging.normalizers.inverse import BackTransform
from ..kriging.observations import Normalizer, as_normalizer
from ..kriging.predictive import Predictive
from ..kriging.scores import (
    checked_results,
    finite_results,
    losses,
    pooled,
    warn_of_piled_estimates,
)

_FEWEST_FOR_HINT = 30  # values, from which their estimates may look like a link's
_WORSE_THAN_CONSTANT = 1.1  # a mean squared error over the variance; higher: fewer hints
_COMPARED = 2000  # rows that show on which scale the estimates are; higher: slower
_CLEAR_GAIN = 10.0  # in their log-likelihood, which shows that; higher: fewer warnings


def scores(
    values: ArrayLike,
    estimate: ArrayLike,
    variance: ArrayLike | None = None,
    *,
    level: float = 0.95,
    normalizer: Any = None,
    likelihood: Any = None,
    exposure: ArrayLike | None = None,
    censored: ArrayLike | None = None,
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
    likelihood : str, dict or the ``likelihood`` of a fit, optional
        That of counts, presences or amounts, with all its parameters. The estimates and
        variances are then those of the Gaussian field, as ``LatentKriging`` gives them by
        default.
    exposure : number or array of shape (n,), optional
        Under a likelihood, the time, area or number of trials of each value.
    censored : array of shape (n,), optional
        True or "<" where the true value lies below the given one, and ">" where above.

    Returns
    -------
    dict
        ``rmse`` and ``mae`` are the root mean square error and the mean absolute error.
        With variances, there are also ``crps`` (the continuous ranked probability score),
        ``interval_score`` (the intervals' width plus a penalty for misses) and
        ``coverage`` (the share of values inside their interval). Coverage should be near
        ``level``; for the others, lower is better.

        Under a likelihood, ``rmse`` and ``mae`` are those of the expected values, and there
        are ``log_score`` (minus the mean log probability or density) and, except for
        presences, ``coverage``. A binomial likelihood adds ``brier`` (the mean squared
        error of each trial's probability) and ``auc`` (the chance that a success has a
        higher probability than a failure; higher is better).

        If any value is censored, there are ``log_score``, ``coverage``, ``clipped_rmse``,
        ``clipped_mae`` and ``clipped_crps``. For the last three, all values and predictions
        are clipped to the range from the highest "<" limit to the lowest ">" limit. They
        are missing if that is empty.

    Warns
    -----
    SolverWarning
        If predictions reach outside the normalizer's range. They are scored as ending at
        the field's bound or, if it has none, at ten times the largest magnitude of the
        values and estimates. Also if estimates are values that pile up under
        ``NormalScore``: the scores that use variances are then approximate. Also if
        the estimates seem to be on another scale than the ``likelihood`` says.

    Examples
    --------
    >>> import gstools_hmat as gh
    >>> gh.scores([1, 2, 3, 8], [1, 2, 3, 4])
    {'rmse': 2.0, 'mae': 1.0}
    >>> gh.scores([1, 2, 3, 8], [1, 2, 3, 4], variance=[1, 1, 1, 1])["coverage"]
    0.75
    >>> logits, variances = [-2, 0.5, 0, 3], [1, 1, 1, 1]
    >>> gh.scores([0, 0, 1, 1], logits, variances, likelihood="binomial")["auc"]
    0.75
    """
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, not {level!r}.")
    results = values, estimate, variance
    if outcomes := outcomes_of(results, normalizer, likelihood, exposure, censored):
        return outcomes.scores(outcomes.losses(level))
    y, guess, *rest = finite_results(
        values, estimate, *([] if variance is None else [variance])
    )
    if rest:
        warn_if_of_link(y, guess, normalizer)
    return pooled(losses(y, guess, rest[0] if rest else None, level, normalizer))


def outcomes_of(
    results: tuple[ArrayLike, ArrayLike, ArrayLike | None],
    normalizer: Any,
    likelihood: Any,
    exposure: ArrayLike | None,
    censored: ArrayLike | None,
) -> Outcomes | None:
    """Check values, estimates and variances. Return None for measured Gaussian values."""
    distribution, transform = as_distribution(likelihood), as_normalizer(normalizer)
    if distribution is None and exposure is None and censored is None:
        return None
    if results[2] is None:
        raise ValueError("likelihood, exposure and censored need the variances too.")
    rows, known = checked_results(results[0], results[1], results[2])
    estimate, variance = rows[1][known], rows[2][known]
    # The checks of a fit's data apply. Their model and positions do not matter.
    data = observed(
        gs.Exponential(dim=1), np.arange(len(known)), rows[0], 0.0, normalizer=transform,
        likelihood=distribution, exposure=exposure, censored=censored,
    ).data  # fmt: skip
    kept = known[np.isfinite(rows[0])]
    values = data.values[kept]
    if not isinstance(data, ExposedData):
        sides = (
            data.sides[kept] if isinstance(data, CensoredData) else np.zeros(len(values))
        )
        warn_of_piled_estimates(transform, estimate)
        centre = BackTransform(transform).latent(estimate)
        return CensoredOutcomes(values, sides, Predictive(transform, centre, variance))
    assert distribution is not None
    if distribution.unknown:
        raise ValueError(
            f"The {distribution.name} likelihood needs its {distribution.unknown[0]}. Give "
            "the likelihood of the fit or of the kriging object."
        )
    exposures = data.exposures[kept]
    _warn_if_rates(distribution, values, exposures, Cavities(estimate, variance))
    return ExposedOutcomes(distribution, values, exposures, estimate, variance)


def _warn_if_rates(distribution: Distribution, y: Array, e: Array, field: Cavities) -> None:
    """Warn if the estimates predict clearly better when they are read as rates."""
    link = distribution.link()
    low, high = link.normalize_range
    if field.mean.min() < low or field.mean.max() > high:
        return
    rows = np.flatnonzero(field.variance > 0)[:: len(y) // _COMPARED + 1]
    mean, variance = field.take(rows)
    as_given, as_rates = (
        tilted_by(distribution, y[rows], e[rows], Cavities(each, variance)).log_mass.sum()
        for each in (mean, BackTransform(link).latent(mean))
    )
    if as_rates > as_given + _CLEAR_GAIN:
        warn(
            "The estimates look like rates or probabilities, but are taken as those of the "
            'Gaussian field. Use a LatentKriging with scale="link".'
        )


def warn_if_of_link(values: Array, estimate: Array, normalizer: Any) -> None:
    """Warn if the estimates look like the logarithms or the logits of expected values.

    Those predict worse than a constant, and a logarithm is below half its argument.
    """
    is_transformed = type(as_normalizer(normalizer)) is not Normalizer
    if len(values) < _FEWEST_FOR_HINT or values.min() < 0 or is_transformed:
        return
    is_poor = np.mean((values - estimate) ** 2) > _WORSE_THAN_CONSTANT * values.var() > 0
    are_logits = np.isin(values, (0, 1)).all() and estimate.mean() > 1
    if is_poor and (estimate.mean() < values.mean() / 2 or are_logits):
        warn(
            "The estimates are far off the values. If they are those of a LatentKriging, "
            "give its likelihood and the exposure too."
        )
