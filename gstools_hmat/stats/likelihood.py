"""The covariance matrix of a model at some points, and the Gaussian likelihood."""

import math
from typing import Any

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from .._geometry import centre_of
from .._types import Array
from ..covariance.models import check_model, isotropic, model_kernel
from ..solvers.jitter import factorize_surely
from ..solvers.protocol import Factor, Solver
from ..solvers.registry import resolve_solver
from .inputs import as_floats, as_points, check_finite, usable_rows
from .mean import Mean
from .regression import regress, warn_if_inaccurate


def gaussian_log_density(size: float, logdet: float, misfit: float) -> float:
    """-(n log 2 pi + log det K + z^T K^-1 z) / 2."""
    return -(size * math.log(2 * math.pi) + logdet + misfit) / 2


def observations(
    model: gs.CovModel, pos: ArrayLike, values: ArrayLike, mean: Any
) -> tuple[Array, Array, Mean]:
    """Check the input. Return the usable points, values less the known mean, and mean."""
    check_model(model)
    points, data = as_points(pos, model.field_dim), as_floats(values, "values").ravel()
    usable = usable_rows(points, data)
    trend = Mean(mean, points, usable)
    return points[:, usable], data[usable] - trend.known, trend


def factorize(
    model: gs.CovModel, pos: ArrayLike, solver: str | Solver = "hmatrix"
) -> Factor:
    """Factorise the covariance matrix of a model, nugget included.

    Parameters
    ----------
    model : gstools.CovModel
    pos : array of shape (dim, n)
    solver : str or solver object

    Returns
    -------
    Factor
        With ``logdet``, ``solve(b)`` and ``nbytes``, in the order of ``pos``.
    """
    check_model(model)
    points = as_points(pos, model.field_dim)
    if not points.size:
        raise ValueError("There are no points. Give at least one.")
    check_finite(points, "Coordinates")
    return factorize_surely(
        resolve_solver(solver),
        model_kernel(model),
        isotropic(model, points, centre_of(points)),
        np.full(points.shape[1], model.nugget),
    )


def log_likelihood(
    model: gs.CovModel,
    pos: ArrayLike,
    values: ArrayLike,
    mean: Any = 0.0,
    solver: str | Solver = "hmatrix",
) -> float:
    """Return the Gaussian log-likelihood of values under a model.

    Parameters
    ----------
    model : gstools.CovModel
    pos : array of shape (dim, n)
    values : array of shape (n,)
        Points whose value is NaN or masked are dropped, with a warning.
    mean : number, array, function of the coordinates, or str
        A known mean, or the "constant", "linear" or "quadratic" one that fits best.
    solver : str or solver object
    """
    points, centred, trend = observations(model, pos, values, mean)
    factor = factorize(model, points, solver)
    regression = regress(factor, centred, trend.basis, likelihood=True)
    warn_if_inaccurate(regression.error_ratio, "the log-likelihood")
    return gaussian_log_density(len(centred), factor.logdet, regression.misfit)
