"""Plots of a variogram, of standardised errors, and of a factor's blocks."""

from typing import Any

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from ..api.cokriging import Cokriging, data_of
from ..covariance.coregionalization import Coregionalization
from ..fitting.result import Fit
from ..geometry import reach
from ..kriging.joint.data import joint_observations
from ..kriging.joint.table import normalizers, read_table
from ..kriging.observations import as_normalizer, observations
from ..kriging.scores import finite_results
from ..kriging.variogram import residuals_of, short_lag_variogram
from ..runtime.extras import require
from ..solvers.protocol import Factor
from .cross_variograms import draw_variograms

_MOST_MARKERS = 2000  # of a scatter plot, beyond which they are partly transparent
_MOST_LABELS = 400  # blocks that are labelled with their rank; higher: slower, crowded


def _figure(panels: int, size: tuple[float, float]) -> tuple[Any, Any]:
    pyplot = require("matplotlib.pyplot", "plot", "Plotting")
    return pyplot.subplots(1, panels, figsize=size, layout="constrained")


def plot_variogram(
    fit: Fit | gs.CovModel | Coregionalization | Cokriging,
    pos: ArrayLike | None = None,
    values: ArrayLike | None = None,
    *,
    ext_drift: Any = None,
) -> Any:
    """Draw a model's variogram over the data's empirical one, on linear and log axes.

    Distances are in the model's isotropic coordinates: they are measured as along its
    main axis, and as chords on the sphere.

    Several variables get a panel for each pair. It shows their cross-variogram, or their
    cross-covariance if they share too few sites for that. If the structures differ in
    anisotropy, distances are those of the first, and the model is averaged over the same
    pairs of points as the data.

    Parameters
    ----------
    fit : Fit, gstools.CovModel, Coregionalization or Cokriging
        The model. A ``Fit`` also supplies a normalizer and a mean, which are applied to
        the data first. A ``Cokriging`` supplies all the other arguments too.
    pos : array of shape (dim, n)
        The coordinates of the data.
    values : array of shape (n,), or (p, n) for several variables
        The data.
    ext_drift : array of shape (q, n), or a dict of them by variable, optional
        Covariates, whose effects are estimated by least squares and removed first.

    Returns
    -------
    matplotlib.figure.Figure
        For one variable, two panels. The logarithmic one shows the short distances.

    Examples
    --------
    >>> import gstools as gs, numpy as np, gstools_hmat as gh
    >>> model = gs.Exponential(dim=2, len_scale=0.1)
    >>> pos = np.random.default_rng(0).random((2, 200))
    >>> figure = gh.plot_variogram(model, pos, gh.simulate(model, pos, seed=0))
    >>> [axes.get_xscale() for axes in figure.axes]
    ['linear', 'log']
    """
    if isinstance(fit, Cokriging):
        if any(given is not None for given in (pos, values, ext_drift)):
            raise ValueError("A Cokriging has its own data. Give nothing beside it.")
        return draw_variograms(fit.model, data_of(fit), fit.normalizer)
    if pos is None or values is None:
        raise TypeError("plot_variogram needs the data, as pos and values.")
    model = fit.model if isinstance(fit, Fit) else fit
    mean, normalizer = (fit.mean, fit.normalizer) if isinstance(fit, Fit) else (0, None)
    if isinstance(model, Coregionalization):
        table = read_table(model, pos, values, mean, ext_drift, None)
        joint = joint_observations(model, table)[0]
        return draw_variograms(model, joint, normalizers(normalizer, model.variables))
    data, _ = observations(model, pos, values, mean, ext_drift, None, "ml")
    points = data.points(model)
    longest = min(reach(points) / 2, 8 * model.len_scale or np.inf)
    residuals = residuals_of(data, as_normalizer(normalizer))
    lags, gamma = short_lag_variogram(points, residuals, longest)
    figure, panels = _figure(2, (10, 4))
    curve = np.geomspace(lags.min(initial=longest / 100), longest, 300)
    for axes, scale in zip(panels, ("linear", "log"), strict=True):
        axes.plot(lags, gamma, "o", label="data")
        axes.plot(curve, model.variogram(curve), label=f"{model.name} model")
        axes.set(xscale=scale, yscale=scale, xlabel="distance", ylabel="semivariance")
    panels[0].set(xlim=0, ylim=0, title="Variogram")
    panels[1].set(title="Short distances, which decide kriging")
    panels[0].legend()
    return figure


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
    figure, (histogram, quantiles, scatter) = _figure(3, (12, 3.8))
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


def plot_blocks(factor: Factor) -> Any:
    """Draw the blocks of a factor: low-rank ones in green by rank, and dense ones in red.

    Parameters
    ----------
    factor : Factor
        A result of ``factorize``. On Dask, only the nested engine's can be drawn.

    Returns
    -------
    matplotlib.figure.Figure
        The lower triangle, in the factor's own order of the points.

    Examples
    --------
    >>> import gstools as gs, numpy as np, gstools_hmat as gh
    >>> pos = np.random.default_rng(0).random((2, 600))
    >>> figure = gh.plot_blocks(gh.factorize(gs.Exponential(dim=2), pos))
    >>> figure.axes[0].get_title()[:10]
    '600 points'
    """
    figure, axes = _figure(1, (7.5, 6.5))
    collections = require("matplotlib.collections", "plot", "Plotting")
    top, left, height, width, rank = factor.blocks().T
    size = len(factor.noise)
    across, down = np.array([0, 1, 1, 0]), np.array([0, 0, 1, 1])
    corners = np.dstack(
        [left[:, None] + np.outer(width, across), top[:, None] + np.outer(height, down)]
    )
    style = {"edgecolors": "k", "linewidths": min(0.5, 15 / np.sqrt(len(rank)) / 2)}
    dense = rank < 0
    axes.add_collection(
        collections.PolyCollection(corners[dense], facecolors="C3", **style)
    )
    thin = collections.PolyCollection(corners[~dense], array=rank[~dense], cmap="Greens")
    thin.set(clim=(0, 1.3 * max(rank.max(), 1)), **style)
    figure.colorbar(axes.add_collection(thin), label="rank")
    for k in np.flatnonzero(~dense & (height > size / 40))[:_MOST_LABELS]:
        centre = left[k] + width[k] / 2, top[k] + height[k] / 2
        font = min(14, 220 * height[k] / size)
        axes.text(*centre, rank[k], ha="center", va="center", fontsize=font)
    share = factor.nbytes / (8 * size * (size + 1) / 2)
    title = f"{size:,} points in {share:.1%} of a dense triangle's memory"
    axes.set(xlim=(0, size), ylim=(size, 0), aspect="equal", title=title)
    return figure
