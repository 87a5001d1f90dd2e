"""Draws a model's variogram over that of the data."""

import warnings
from dataclasses import replace
from typing import Any

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from ..api.cokriging import Cokriging, data_of
from ..api.latent_kriging import LatentKriging, latent_adapter
from ..arrays import Array
from ..covariance.coregionalization import Coregionalization
from ..fitting.frame import Frame
from ..fitting.result import Fit
from ..fitting.subsamples import random_order, subsample_of_all_scales
from ..geometry import reach
from ..kriging.directions import has_directions
from ..kriging.joint.data import joint_observations
from ..kriging.joint.table import normalizers, read_table
from ..kriging.latent.links import Logit
from ..kriging.observations import Data, Normalizer, as_normalizer, observations
from ..kriging.simulation import draws_at_data
from ..kriging.variogram import residuals_of, short_lag_bins
from .canvas import panels_in_a_row
from .cross_variograms import draw_variograms
from .directional_variograms import draw_directions, lag_label

_DRAWS = 16  # of a field that is not measured; higher: steadier dots, slower
_MOST_DRAWN = 20_000  # data at which it is drawn; higher: likewise


def plot_variogram(
    fit: Fit | gs.CovModel | Coregionalization | Cokriging | LatentKriging,
    pos: ArrayLike | None = None,
    values: ArrayLike | None = None,
    *,
    ext_drift: Any = None,
) -> Any:
    """Draw a model's variogram over the data's empirical one.

    An isotropic model gets a linear and a logarithmic panel, with distances as chords on
    the sphere. Under anisotropy or time, each of these has a panel, in true units:

    - Each principal axis, longest first. Its pairs of points lie within 22.5 degrees of it,
      both in space and in the model's isotropic coordinates, or within 45 if they are few.
      Azimuths are clockwise from north, which is y, and dips are below the horizontal.
    - Down the hole, if most points in three dimensions lie along vertical or inclined
      lines. The model is averaged over the directions of the holes.
    - Time, with pairs at the same place. The other panels then have pairs at the same time,
      and distances along the sphere. Without such pairs, the nearest in angle are taken.

    Several variables get a panel for each pair. It shows their cross-variogram, or their
    cross-covariance if they share too few sites for that. Its colours are the axes of
    the most anisotropic structure. Holes and time get further panels below.

    For counts, presences, amounts and censored values, give a ``LatentKriging``. The dots
    are then those of draws of the Gaussian field, given the data and the model. So they
    lean towards the curve, the more so the less the data tell.

    Parameters
    ----------
    fit : Fit, gstools.CovModel, Coregionalization, Cokriging or LatentKriging
        The model. A ``Fit`` also supplies a normalizer and a mean, which are applied to
        the data first, and any units. A kriging object supplies all the other arguments
        too.
    pos : array of shape (dim, n)
        The coordinates of the data.
    values : array of shape (n,), or (p, n) for several variables
        The data.
    ext_drift : array of shape (q, n), or a dict of them by variable, optional
        Covariates, whose effects are estimated by least squares and removed first.

    Returns
    -------
    matplotlib.figure.Figure
        In each panel, dots show the data and a curve shows the model. Known measurement
        errors raise the dots above the curve by their mean variance, except with a
        kriging object, which has its ``cond_err`` to subtract.

    Examples
    --------
    >>> import gstools as gs, numpy as np, gstools_hmat as gh
    >>> model = gs.Exponential(dim=2, len_scale=0.1)
    >>> pos = np.random.default_rng(0).random((2, 200))
    >>> figure = gh.plot_variogram(model, pos, gh.simulate(model, pos, seed=0))
    >>> [axes.get_xscale() for axes in figure.axes]
    ['linear', 'log']
    """
    if isinstance(fit, Cokriging | LatentKriging):
        if any(given is not None for given in (pos, values, ext_drift)):
            kind = type(fit).__name__
            raise ValueError(f"A {kind} has its own data. Give nothing beside it.")
        if isinstance(fit, LatentKriging):
            return draw_latent_variogram(fit, Frame.of(fit.model))
        return draw_variograms(fit.model, data_of(fit), fit.normalizer, Frame.of(fit.model))
    if isinstance(fit, Fit) and _is_latent(fit):
        raise ValueError(
            "The model is of a Gaussian field that these values do not show directly. Give "
            "plot_variogram a LatentKriging of them instead."
        )
    if pos is None or values is None:
        raise TypeError("plot_variogram needs the data, as pos and values.")
    return draw_fitted_variogram(fit, pos, values, ext_drift, None)


def _is_latent(fit: Fit) -> bool:
    """Only a note tells that a fit had censored values."""
    return bool(fit.likelihood) or any(
        n.endswith("values are censored.") for n in fit.notes
    )


def draw_fitted_variogram(
    fit: Fit | gs.CovModel | Coregionalization,
    pos: ArrayLike,
    values: ArrayLike,
    ext_drift: Any,
    cond_err: Any,
) -> Any:
    """As ``plot_variogram``. The error variances ``cond_err`` are taken off the dots."""
    model = fit.model if isinstance(fit, Fit) else fit
    mean, normalizer = (fit.mean, fit.normalizer) if isinstance(fit, Fit) else (0, None)
    origin = (
        (fit.columns, fit.crs, fit.dated) if isinstance(fit, Fit) else ((), None, False)
    )
    if isinstance(model, Coregionalization):
        table = read_table(model, pos, values, mean, ext_drift, cond_err)
        joint = joint_observations(model, table)[0]
        transforms = normalizers(normalizer, model.variables)
        return draw_variograms(model, joint, transforms, Frame.of(model, *origin))
    data, _ = observations(model, pos, values, mean, ext_drift, cond_err, "ml")
    normalizer, frame = as_normalizer(normalizer), Frame.of(model, *origin)
    return _draw(model, data, residuals_of(data, normalizer), normalizer, frame)


def draw_latent_variogram(krige: LatentKriging, frame: Frame) -> Any:
    """As ``plot_variogram``, for a field that some or all of the data only hint at."""
    adapter, pos = latent_adapter(krige), krige.cond_pos
    problem, rows = adapter.kriging.problem, np.arange(pos.shape[1])
    if len(rows) > _MOST_DRAWN:
        rows = subsample_of_all_scales(problem.pos, random_order(pos), _MOST_DRAWN)
    with warnings.catch_warnings(action="ignore"):  # a jitter is far too small to see
        given = adapter.kriging, adapter.solver, rows, _DRAWS, np.random.default_rng(0)
        draws = draws_at_data(*given)
    zeros = np.zeros(len(rows))
    data = Data(pos[:, rows], zeros, zeros, problem.terms[rows], zeros)
    residuals = [residuals_of(replace(data, values=each), Normalizer()) for each in draws]
    figure = _draw(krige.model, data, np.array(residuals), krige.normalizer, frame)
    hidden = "Censored values are"
    if krige.likelihood:
        link = "logit" if krige.likelihood.link is Logit else "log rate"
        figure.axes[0].set_ylabel(f"semivariance of the {link}")
        hidden = "The field is"
    figure.supxlabel(
        f"{hidden} simulated from the data and the model, so the dots lean towards the "
        "model's curve.",
        fontsize="medium",
        wrap=True,
    )
    return figure


def _draw(
    model: gs.CovModel, data: Data, residuals: Array, normalizer: Normalizer, frame: Frame
) -> Any:
    if has_directions(model):
        figure = draw_directions(model, data.pos, residuals, data.errors, frame)
    else:
        figure = _draw_isotropic(model, data.points(model), residuals, data.errors, frame)
    if type(normalizer) is not Normalizer:
        figure.axes[0].set_ylabel(f"semivariance under {normalizer.name}")
    return figure


def _draw_isotropic(
    model: gs.CovModel, points: Array, residuals: Array, errors: Array, frame: Frame
) -> Any:
    longest = min(reach(points) / 2, 8 * model.len_scale or np.inf)
    bins = short_lag_bins(points, longest)
    lags, gamma = bins.means(bins.lags), bins.semivariances(residuals, errors)
    figure, panels = panels_in_a_row(2, (10, 4))
    curve = np.geomspace(lags.min(initial=longest / 100), longest, 300)
    for axes, scale in zip(panels, ("linear", "log"), strict=True):
        axes.plot(lags, gamma, "o", label="data")
        axes.plot(curve, model.variogram(curve), label=f"{model.name} model")
        axes.set(xscale=scale, yscale=scale, xlabel=lag_label("distance", frame.unit))
    panels[0].set(xlim=0, ylim=0, title="Variogram", ylabel="semivariance")
    panels[1].set(title="Short distances, which decide kriging")
    panels[0].legend()
    return figure
