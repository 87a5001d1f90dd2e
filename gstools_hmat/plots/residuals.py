"""Draws the standardised errors of predictions."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from ..api.scores import outcomes_of, warn_if_of_link
from ..arrays import Array, Indices, Mask
from ..geometry import central_longitude, unwrapped_longitudes
from ..kriging.latent.outcomes import CensoredOutcomes, ExposedOutcomes, Outcomes
from ..kriging.observations import as_normalizer
from ..kriging.scores import finite_results, warn_of_piled_estimates
from ..runtime.extras import require
from .canvas import panels_in_a_row
from .ranks import draw_pit, draw_reliability

_MOST_MARKERS = 2000  # of a scatter plot, beyond which they are partly transparent
_MOST_MAPPED = 50_000  # markers of a map; higher: slower
_ALWAYS_MAPPED = 1000  # of the largest errors, where there are more rows than that
_COLOUR_LIMIT = 4.0  # the standardised error with the darkest colour
_WIDE_RATIO = 10.0  # of the largest estimate to the median, for a logarithmic axis
_LABEL = "standardised error"
_RANDOMISED = "randomised residual"


def plot_residuals(
    values: ArrayLike,
    estimate: ArrayLike,
    variance: ArrayLike,
    normalizer: Any = None,
    *,
    likelihood: Any = None,
    exposure: ArrayLike | None = None,
    censored: ArrayLike | None = None,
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
    likelihood, exposure, censored : optional
        As for ``scores``. The errors are then randomised quantile residuals, which are
        standard normal under a good model too.

    Returns
    -------
    matplotlib.figure.Figure
        A histogram, a normal quantile plot, and the errors against the estimates. With
        ``likelihood`` or ``censored``, the histogram is that of the randomised probability
        integral transform (PIT). A binomial likelihood has a reliability diagram instead.

    Examples
    --------
    >>> import gstools_hmat as gh
    >>> figure = gh.plot_residuals([1, 2, 3, 9], [1.5, 2, 2, 4], [1, 1, 1, 1])
    >>> figure.axes[2].get_title()
    '75.0% within 95% bounds'
    """
    results = values, estimate, variance
    if outcomes := outcomes_of(results, normalizer, likelihood, exposure, censored):
        known = _known_rows(outcomes.standardised)
        figure, panels = panels_in_a_row(3, (12, 3.8))
        _draw_outcomes(panels, outcomes, known)
        return figure
    truth, guess, variances = finite_results(values, estimate, variance)
    transform, uncertain = as_normalizer(normalizer), variances > 0
    if not uncertain.any():
        raise ValueError("All variances are 0, so no error can be standardised.")
    warn_of_piled_estimates(transform, guess)
    warn_if_of_link(truth, guess, transform)
    errors = (transform.normalize(truth) - transform.normalize(guess))[uncertain]
    figure, panels = panels_in_a_row(3, (12, 3.8))
    _draw_distribution(panels, errors / np.sqrt(variances[uncertain]), guess[uncertain])
    return figure


def draw_errors(
    z: Array,
    estimate: Array,
    places: list[Any],
    names: list[str],
    dim: int,
    degrees: bool,
    outcomes: Outcomes | None = None,
) -> Any:
    """The panels of ``plot_residuals``, and below them where the errors ``z`` lie.

    ``places`` holds ``dim`` coordinates in space, east first, and then any times. The first
    two make a map. A third one is drawn as a section, and time as a series. ``outcomes``
    are those behind the errors, if the values are not all measured and Gaussian.
    """
    known, what = _known_rows(z), _RANDOMISED if outcomes else _LABEL
    pyplot = require("matplotlib.pyplot", "plot", "Plotting")
    figure = pyplot.figure(
        figsize=(12, 9.5 if len(places) > 1 else 7), layout="constrained"
    )
    upper, lower = figure.subfigures(2, height_ratios=[3.6, figure.get_figheight() - 3.6])
    if outcomes:
        _draw_outcomes(upper.subplots(1, 3), outcomes, known)
    else:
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
    panels, names = lower.subplots(1, len(views), squeeze=False)[0], [*names, what]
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
    label = f"{what}; red: the value is above its estimate"
    lower.colorbar(
        markers, ax=panels, label=label if len(places) > 1 else what, extend="both"
    )
    return figure


def _known_rows(z: Array) -> Indices:
    if not (known := np.flatnonzero(~np.isnan(z))).size:
        raise ValueError("All variances are 0, so no error can be standardised.")
    return known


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
    _draw_errors_in_order(quantiles, scatter, z, guess, _LABEL)


def _draw_outcomes(panels: Any, outcomes: Outcomes, known: Indices) -> None:
    first, quantiles, scatter = panels
    z, guess, name = outcomes.standardised[known], outcomes.estimate[known], "estimate"
    if isinstance(outcomes, ExposedOutcomes) and outcomes.has_trials:
        draw_reliability(first, outcomes)
        guess, name = outcomes.rates[known], "stated probability"
    else:
        draw_pit(first, z)
        name = "expected value" if isinstance(outcomes, ExposedOutcomes) else name
    marked = outcomes.sides[known] != 0 if isinstance(outcomes, CensoredOutcomes) else None
    _draw_errors_in_order(quantiles, scatter, z, guess, _RANDOMISED, marked)
    scatter.set_xlabel(name + "; grey: censored" * (marked is not None))
    if guess.min() > 0 and guess.max() > _WIDE_RATIO * np.median(guess):
        scatter.set_xscale("log")


def _draw_errors_in_order(
    quantiles: Any,
    scatter: Any,
    z: Array,
    guess: Array,
    label: str,
    censored: Mask | None = None,
) -> None:
    """The normal quantile plot, and the errors against the estimates."""
    normal = ndtri((np.arange(len(z)) + 0.5) / len(z))
    quantiles.plot(normal, np.sort(z), ".", rasterized=True)
    quantiles.axline((0, 0), slope=1, color="C1")
    quantiles.set(xlabel="normal quantile", ylabel=label, title="Tails")
    alpha = min(1, max(_MOST_MARKERS / len(z), 0.05))
    rows = slice(None) if censored is None else ~censored
    scatter.plot(guess[rows], z[rows], ".", alpha=alpha, rasterized=True)
    if censored is not None:
        style = {"color": "0.55", "alpha": alpha, "rasterized": True, "zorder": 1}
        scatter.plot(guess[censored], z[censored], ".", **style)
    scatter.locator_params("x", nbins=5)
    for bound in (-1.96, 1.96):
        scatter.axhline(bound, color="C1")
    inside = np.mean(np.abs(z) <= 1.96)
    scatter.set(xlabel="estimate", ylabel=label, title=f"{inside:.1%} within 95% bounds")
