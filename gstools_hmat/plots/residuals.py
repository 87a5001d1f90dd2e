"""Draws the standardised errors of predictions."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from ..arrays import Array, Indices
from ..geometry import central_longitude, unwrapped_longitudes
from ..kriging.observations import as_normalizer
from ..kriging.scores import finite_results, warn_of_piled_estimates
from ..runtime.extras import require
from .canvas import panels_in_a_row

_MOST_MARKERS = 2000  # of a scatter plot, beyond which they are partly transparent
_MOST_MAPPED = 50_000  # markers of a map; higher: slower
_ALWAYS_MAPPED = 1000  # of the largest errors, where there are more rows than that
_COLOUR_LIMIT = 4.0  # the standardised error with the darkest colour
_LABEL = "standardised error"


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
    warn_of_piled_estimates(transform, guess)
    errors = (transform.normalize(truth) - transform.normalize(guess))[uncertain]
    figure, panels = panels_in_a_row(3, (12, 3.8))
    _draw_distribution(panels, errors / np.sqrt(variances[uncertain]), guess[uncertain])
    return figure


def draw_errors(
    z: Array, estimate: Array, places: list[Any], names: list[str], dim: int, degrees: bool
) -> Any:
    """The panels of ``plot_residuals``, and below them where the errors ``z`` lie.

    ``places`` holds ``dim`` coordinates in space, east first, and then any times. The first
    two make a map. A third one is drawn as a section, and time as a series.
    """
    if not (known := np.flatnonzero(~np.isnan(z))).size:
        raise ValueError("All variances are 0, so no error can be standardised.")
    pyplot = require("matplotlib.pyplot", "plot", "Plotting")
    figure = pyplot.figure(
        figsize=(12, 9.5 if len(places) > 1 else 7), layout="constrained"
    )
    upper, lower = figure.subfigures(2, height_ratios=[3.6, figure.get_figheight() - 3.6])
    _draw_distribution(upper.subplots(1, 3), z[known], estimate[known])
    shown = _mapped_rows(z, known)
    z, axes = z[shown], [*(place[shown] for place in places), z[shown]]
    if degrees:
        axes[0] = unwrapped_longitudes(axes[0], central_longitude(axes[0]))
    views = [(0, 1, "Map of the errors" if dim > 1 else "Errors along the line")]
    if dim == 3:
        views.append((int(np.ptp(axes[1]) > np.ptp(axes[0])), 2, "Seen from the side"))
    if len(places) > dim:
        views.append((dim, len(places), "Over time"))
    panels, names = lower.subplots(1, len(views), squeeze=False)[0], [*names, _LABEL]
    area = np.clip(2e4 / len(z), 1.5, 40) * np.clip(np.abs(z) / 2, 0.7, 2)
    for panel, (across, up, title) in zip(panels, views, strict=True):
        markers = panel.scatter(
            axes[across], axes[up], area, z, cmap="RdBu_r", vmin=-_COLOUR_LIMIT,
            vmax=_COLOUR_LIMIT, linewidths=0, rasterized=True,
        )  # fmt: skip
        panel.set(title=title, facecolor="0.75")
        for axis, k in ((panel.xaxis, across), (panel.yaxis, up)):
            axis.set_label_text(names[k], parse_math=False, usetex=False)
            _set_ticks(axis, axes[k].dtype.kind == "M")
    # A degree of longitude is shorter than one of latitude, by the cosine of the latitude.
    if dim > 1 and 0.1 * np.ptp(axes[0]) < np.ptp(axes[1]) < 10 * np.ptp(axes[0]):
        latitude = np.radians(min(abs(axes[1].min() + axes[1].max()) / 2, 89))
        panels[0].set_aspect(1 / np.cos(latitude) if degrees else 1, adjustable="datalim")
    label = f"{_LABEL}; red: the value is above its estimate"
    lower.colorbar(
        markers, ax=panels, label=label if len(places) > 1 else _LABEL, extend="both"
    )
    return figure


def _mapped_rows(z: Array, known: Indices) -> Indices:
    """All the rows, or a subsample and the worst. The largest errors are drawn last."""
    ranked = known[np.argsort(np.abs(z[known]))]
    step = -(-len(ranked) // _MOST_MAPPED)
    return np.append(ranked[:-_ALWAYS_MAPPED:step], ranked[-_ALWAYS_MAPPED:])


def _set_ticks(axis: Any, dated: bool) -> None:
    if dated:
        dates = require("matplotlib.dates", "plot", "Plotting")
        axis.set_major_formatter(dates.ConciseDateFormatter(axis.get_major_locator()))
    else:
        axis.axes.ticklabel_format(axis=axis.axis_name, useOffset=False, style="plain")
        axis.axes.locator_params(axis.axis_name, nbins=5)


def _draw_distribution(panels: Any, z: Array, guess: Array) -> None:
    histogram, quantiles, scatter = panels
    axis = np.linspace(-5, 5, 200)
    bins = int(min(max(np.sqrt(len(z)), 10), 60))
    histogram.hist(z.clip(-5, 5), bins, range=(-5, 5), density=True)
    histogram.plot(axis, np.exp(-(axis**2) / 2) / np.sqrt(2 * np.pi))
    histogram.set(xlabel=_LABEL, title=f"mean {z.mean():.2f}, deviation {z.std():.2f}")
    normal = ndtri((np.arange(len(z)) + 0.5) / len(z))
    quantiles.plot(normal, np.sort(z), ".", rasterized=True)
    quantiles.axline((0, 0), slope=1, color="C1")
    quantiles.set(xlabel="normal quantile", ylabel=_LABEL, title="Tails")
    alpha = min(1, max(_MOST_MARKERS / len(z), 0.05))
    scatter.plot(guess, z, ".", alpha=alpha, rasterized=True)
    scatter.locator_params("x", nbins=5)
    for bound in (-1.96, 1.96):
        scatter.axhline(bound, color="C1")
    inside = np.mean(np.abs(z) <= 1.96)
    scatter.set(xlabel="estimate", ylabel=_LABEL, title=f"{inside:.1%} within 95% bounds")
