"""``factorize`` and ``log_likelihood``, and the likelihood formula that fits maximise.

The likelihood is the Gaussian one, or the restricted one (REML) of Patterson and Thompson
(1971), "Recovery of inter-block information when block sizes are unequal", Biometrika 58,
545-554.
"""

import math
from dataclasses import dataclass
from typing import Any

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..covariance.coregionalization import Coregionalization
from ..covariance.joint_kernel import JointForm
from ..covariance.kernel import Kernel
from ..covariance.models import check_model, isotropic, model_kernel
from ..geometry import centre_of
from ..solvers.jitter import factorize_with_jitter
from ..solvers.protocol import Factor, Solver
from ..solvers.registry import resolve_solver
from .inputs import checked_points
from .joint.data import Transforms, joint_observations
from .joint.dependence import check_no_copies, check_not_singular
from .joint.table import normalizers, read_table
from .observations import Data, Normalizer, as_normalizer, observations
from .regression import regress, warn_if_inaccurate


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


def log_likelihood(
    model: gs.CovModel | Coregionalization,
    pos: ArrayLike,
    values: ArrayLike,
    mean: Any = 0.0,
    solver: str | Solver = "hmatrix",
    *,
    method: str = "ml",
    normalizer: Any = None,
    ext_drift: ArrayLike | None = None,
    cond_err: ArrayLike | None = None,
) -> float:
    """Return the Gaussian log-likelihood of data under a covariance model.

    Parameters
    ----------
    model : gstools.CovModel or Coregionalization
        The covariance model. For several variables, the data and the options are those
        of ``Cokriging``.
    pos : array of shape (dim, n)
        The coordinates of the data.
    values : array of shape (n,)
        The data. Points whose value is NaN or masked are dropped, with a warning.
    mean : number, array, function of the coordinates, or str
        A known mean. With "constant", "linear" or "quadratic", the mean of that form is
        estimated by generalised least squares.
    solver : str or solver object
        How to factorise the covariance matrix.
    method : str
        "ml" for the full likelihood, or "reml" for the restricted one, which allows for
        the estimation of the mean.
    normalizer : GSTools normalizer, optional
        A transform that makes the values Gaussian. Its parameters are used as they are,
        and its Jacobian is included in the result.
    ext_drift : array of shape (p, n), optional
        Covariates, whose coefficients are estimated with the mean.
    cond_err : number or array of shape (n,), optional
        Known variances of measurement errors, in addition to the nugget.

    Returns
    -------
    float
        The natural logarithm of the density. With the default solver, it is within 0.1 of
        the exact value.

    Examples
    --------
    >>> import gstools as gs, numpy as np, gstools_hmat as gh
    >>> model = gs.Exponential(dim=2, len_scale=0.2)
    >>> pos = np.random.default_rng(0).random((2, 600))
    >>> values = gh.simulate(model, pos, seed=0)
    >>> exact = gh.log_likelihood(model, pos, values, solver="dense")
    >>> abs(gh.log_likelihood(model, pos, values) - exact) < 0.1
    True
    """
    data: Data
    matrix: tuple[Kernel, Array, Array]
    if isinstance(model, Coregionalization):
        form = JointForm(model)
        table = read_table(model, pos, values, mean, ext_drift, cond_err)
        data = joint_observations(model, table, method)[0]
        check_no_copies(data, data.values)
        check_not_singular(model, data)
        transform = Transforms(normalizers(normalizer, model.variables), form.units)
        matrix = form.kernel, *data.matrix(form)
    else:
        data, _ = observations(model, pos, values, mean, ext_drift, cond_err, method)
        transform = as_normalizer(normalizer)
        matrix = model_kernel(model), data.points(model), data.errors + model.nugget
    transform = data.stable(transform)
    data.latent(transform)  # refuse values outside its range before factorising
    factor = factorize_with_jitter(resolve_solver(solver), *matrix)
    result = evaluate(factor, data, transform, rescale=False)
    warn_if_inaccurate(result.error_ratio, "the log-likelihood")
    return result.loglik
