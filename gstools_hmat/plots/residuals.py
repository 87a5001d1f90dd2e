"""Draws the standardised errors of predictions."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from ..kriging.observations import as_normalizer
from ..kriging.scores import finite_results
from .canvas import panels_in_a_row

_MOST_MARKERS = 2000  # of a scatter plot, beyond which they are partly transparent


def plot_residuals(
    values: ArrayLike, estimate: ArrayLike, variance: ArrayLike, normalizer: Any = None
) -> Any:
    """Draw the standardised errors of predictions, such as those of ``cross_validate``.

    Each error is divided by its kriging standard deviation. Under a good model the
    results are standard normal, for low and high estimates alike. Points whose variance
    is 0 are left out. Of several variables, give one at a time.

    Parameters
    ----------
    values : array of shape (n,)
        The true values.
    estimate : array of shape (n,)
        Their kriging estimates.
    variance : array of shape (n,)
        The kriging variances.
    normalizer : GSTools normalizer, optional
        The one that was used in kriging. The errors are then those of the transformed
        values.

    Returns
    -------
    matplotlib.figure.Figure
        A histogram, a normal quantile plot, and the errors against the estimates.

    Examples
    --------
    >>> import gstools_hmat as gh
    >>> figure = gh.plot_residuals([1, 2, 3, 9], [1.5, 2, 2, 4], [1, 1, 1, 1])
    >>> figure.axes[2].get_title()
    '75.0% within 95% bounds'
    """
    truth, guess, variances = finite_results(values, estimate, variance)
    transform, uncertain = as_normalizer(normalizer), variances > 0
    if not uncertain.any():
        raise ValueError("All variances are 0, so no error can be standardised.")
    errors = (transform.normalize(truth) - transform.normalize(guess))[uncertain]
    z, guess = errors / np.sqrt(variances[uncertain]), guess[uncertain]
    figure, (histogram, quantiles, scatter) = panels_in_a_row(3, (12, 3.8))
    label, axis = "standardised error", np.linspace(-5, 5, 200)
    bins = int(min(max(np.sqrt(len(z)), 10), 60))
    histogram.hist(z.clip(-5, 5), bins, range=(-5, 5), density=True)
    histogram.plot(axis, np.exp(-(axis**2) / 2) / np.sqrt(2 * np.pi))
    histogram.set(xlabel=label, title=f"mean {z.mean():.2f}, deviation {z.std():.2f}")
    normal = ndtri((np.arange(len(z)) + 0.5) / len(z))
    quantiles.plot(normal, np.sort(z), ".", rasterized=True)
    quantiles.axline((0, 0), slope=1, color="C1")
    quantiles.set(xlabel="normal quantile", ylabel=label, title="Tails")
    alpha = min(1, max(_MOST_MARKERS / len(z), 0.05))
    scatter.plot(guess, z, ".", alpha=alpha, rasterized=True)
    for bound in (-1.96, 1.96):
        scatter.axhline(bound, color="C1")
    inside = np.mean(np.abs(z) <= 1.96)
    scatter.set(xlabel="estimate", ylabel=label, title=f"{inside:.1%} within 95% bounds")
    return figure
