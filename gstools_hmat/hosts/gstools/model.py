"""Adds the method ``fit_likelihood`` to GSTools' covariance models."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import gstools as gs
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from ...fitting.result import Fit


def fit_likelihood(
    self: gs.CovModel,
    pos: ArrayLike,
    values: ArrayLike,
    mean: Any = "constant",
    **options: Any,
) -> Fit:
    """Fit this model to data by maximum likelihood, in place.

    Importing ``gstools_hmat`` adds this method to every ``gstools.CovModel``. If the fit
    fails, the model is left as it was. ``gstools_hmat.fit`` does the same on a copy.

    Parameters
    ----------
    pos : array of shape (dim, n)
        The coordinates of the data.
    values : array of shape (n,)
        The data. Points whose value is NaN or masked are dropped, with a warning.
    mean : str, number, array or function of the coordinates
        "constant", "linear" or "quadratic" for a mean to estimate, or a known mean.
    **options
        Further arguments of ``gstools_hmat.fit``, such as ``nu=1.5`` to hold a parameter.

    Returns
    -------
    Fit
        The result, with the log-likelihood and the standard errors.

    Examples
    --------
    >>> import gstools as gs, numpy as np, gstools_hmat as gh
    >>> pos = np.random.default_rng(0).random((2, 100))
    >>> truth = gs.Exponential(dim=2, len_scale=0.1)
    >>> values = gh.simulate(truth, pos, seed=0, solver="dense")
    >>> model = gs.Exponential(dim=2)
    >>> model.fit_likelihood(pos, values, nugget=0).converged
    True
    >>> bool(0.03 < model.len_scale < 0.3)
    True
    """
    from ...fitting.fit import adopt, fit  # only now, to keep the package's import quick

    result = fit(self, pos, values, mean, **options)
    adopt(self, result)
    return result


def install() -> None:
    """Add the method to every model."""
    gs.CovModel.fit_likelihood = fit_likelihood
