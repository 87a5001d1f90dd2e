"""``factorize``, and the likelihood formula that fits maximise.

The likelihood is the Gaussian one, or the restricted one (REML) of Patterson and Thompson
(1971), "Recovery of inter-block information when block sizes are unequal", Biometrika 58,
545-554.
"""

import math
from dataclasses import dataclass

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..covariance.models import check_model, isotropic, model_kernel
from ..geometry import centre_of
from ..solvers.jitter import factorize_with_jitter
from ..solvers.protocol import Factor, Solver
from ..solvers.registry import resolve_solver
from .inputs import checked_points
from .observations import Data, Normalizer
from .regression import Regression, regress


@dataclass(frozen=True)
class Likelihood:
    """The log-likelihood for the covariance matrix ``scale`` * K, at the best mean."""

    loglik: float
    scale: float
    beta: Array  # the coefficients of the mean, in the data's orthonormal basis
    beta_root: Array  # beta_root @ beta_root.T is the covariance of beta
    error_ratio: float  # the estimated error, divided by the error that is allowed


def evaluate(
    factor: Factor, data: Data, normalizer: Normalizer, rescale: bool
) -> Likelihood:
    """Return the log-likelihood of the data, given a factor of K.

    With r the residuals of the transformed values from their estimated mean, it is

        -(n log 2 pi + log det K + r^T K^-1 r) / 2 + log Jacobian of the normalizer.

    REML replaces n by n - p for a mean with p terms, and adds log det F^T K^-1 F inside
    the brackets. With ``rescale``, K is multiplied by the number that maximises the
    result.
    """
    values, jacobian = data.latent(normalizer)
    fit = regress(factor, values, data.basis, likelihood=True, rescale=rescale)
    return gaussian_likelihood(factor, fit, data, jacobian, rescale)


def gaussian_likelihood(
    factor: Factor, fit: Regression, data: Data, jacobian: Array, rescale: bool
) -> Likelihood:
    """The same, given the regression of the transformed values and their log Jacobians."""
    scale = fit.misfit / data.freedom if rescale else 1.0
    logdet = factor.logdet
    if data.restricted:
        logdet -= 2 * np.linalg.slogdet(fit.root)[1]
    deviance = data.freedom * math.log(2 * math.pi * scale) + logdet + fit.misfit / scale
    loglik = float(jacobian.sum() - deviance / 2)
    return Likelihood(loglik, scale, fit.beta, fit.root * math.sqrt(scale), fit.error_ratio)


def factorize(
    model: gs.CovModel, pos: ArrayLike, solver: str | Solver = "hmatrix"
) -> Factor:
    """Factorise the covariance matrix of a model at some points, nugget included.

    Parameters
    ----------
    model : gstools.CovModel
        The covariance model.
    pos : array of shape (dim, n)
        The points.
    solver : str or solver object
        "hmatrix", "dense", "auto", a registered name, or an object such as
        ``HMatrixSolver(tol=0.01)``.

    Returns
    -------
    Factor
        It has ``logdet``, ``solve(b)`` and ``nbytes``. Vectors are in the order of ``pos``.

    Raises
    ------
    NotPositiveDefiniteError
        If the model is not a valid covariance at these points.
    MemoryError
        If the factor would not fit in memory.

    Warns
    -----
    SolverWarning
        If the matrix is singular up to rounding, so that a small term (``Factor.jitter``)
        had to be added to its diagonal.

    Examples
    --------
    >>> import gstools as gs, numpy as np, gstools_hmat as gh
    >>> model = gs.Exponential(dim=2, len_scale=0.2, nugget=0.1)
    >>> pos = np.random.default_rng(0).random((2, 600))
    >>> factor = gh.factorize(model, pos)
    >>> factor.solve(np.ones(600)).shape
    (600,)
    >>> bool(abs(factor.logdet - gh.factorize(model, pos, "dense").logdet) < 0.1)
    True
    """
    check_model(model)
    points = checked_points(model, pos)
    return factorize_with_jitter(
        resolve_solver(solver),
        model_kernel(model),
        isotropic(model, points, centre_of(points)),
        np.full(points.shape[1], model.nugget),
    )
