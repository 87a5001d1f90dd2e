"""Draws a model's variogram over that of the data."""

from typing import Any

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from ..api.cokriging import Cokriging, data_of
from ..covariance.coregionalization import Coregionalization
from ..fitting.result import Fit
from ..geometry import reach
from ..kriging.joint.data import joint_observations
from ..kriging.joint.table import normalizers, read_table
from ..kriging.observations import as_normalizer, observations
from ..kriging.variogram import residuals_of, short_lag_variogram
from .canvas import panels_in_a_row
from .cross_variograms import draw_variograms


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
    figure, panels = panels_in_a_row(2, (10, 4))
    curve = np.geomspace(lags.min(initial=longest / 100), longest, 300)
    for axes, scale in zip(panels, ("linear", "log"), strict=True):
        axes.plot(lags, gamma, "o", label="data")
        axes.plot(curve, model.variogram(curve), label=f"{model.name} model")
        axes.set(xscale=scale, yscale=scale, xlabel="distance", ylabel="semivariance")
    panels[0].set(xlim=0, ylim=0, title="Variogram")
    panels[1].set(title="Short distances, which decide kriging")
    panels[0].legend()
    return figure
