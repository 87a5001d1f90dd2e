"""``log_likelihood``, for data of any kind."""

from typing import Any

import gstools as gs
from numpy.typing import ArrayLike

from ..arrays import Array
from ..covariance.coregionalization import Coregionalization
from ..covariance.joint_kernel import JointForm
from ..covariance.kernel import Kernel
from ..covariance.models import model_kernel
from ..fitting.latent.completion import completed_transform
from ..kriging.joint.data import Transforms, joint_observations
from ..kriging.joint.dependence import check_no_copies, check_not_singular
from ..kriging.joint.table import normalizers, read_table
from ..kriging.latent.data import LatentData
from ..kriging.latent.inputs import check_determined, check_one_variable, observed
from ..kriging.latent.propagation import Propagation
from ..kriging.likelihood import evaluate
from ..kriging.observations import Data
from ..kriging.regression import warn_if_inaccurate
from ..solvers.jitter import factorize_with_jitter
from ..solvers.protocol import Solver
from ..solvers.registry import resolve_solver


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
    likelihood: Any = None,
    exposure: ArrayLike | None = None,
    censored: ArrayLike | None = None,
) -> float:
    """Return the log-likelihood of data under a covariance model.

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
    likelihood, exposure, censored : optional
        For counts, presences, amounts and non-detects, as in ``LatentKriging``. The
        result is then that of expectation propagation.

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
    solver = resolve_solver(solver)
    kind = {"likelihood": likelihood, "exposure": exposure, "censored": censored}
    if isinstance(model, Coregionalization):
        check_one_variable(**kind)
        form = JointForm(model)
        table = read_table(model, pos, values, mean, ext_drift, cond_err)
        data = joint_observations(model, table, method)[0]
        check_no_copies(data, data.values)
        check_not_singular(model, data)
        transform = Transforms(normalizers(normalizer, model.variables), form.units)
        matrix = form.kernel, *data.matrix(form)
    else:
        data, trend, transform = observed(
            model, pos, values, mean, method=method, normalizer=normalizer,
            ext_drift=ext_drift, cond_err=cond_err, **kind,
        )  # fmt: skip
        matrix = model_kernel(model), data.points(model), data.errors + model.nugget
    transform = data.stable(transform)
    if isinstance(data, LatentData):
        check_determined(data, trend, transform)
        transform = completed_transform(model, data, trend, transform, solver)
        found = Propagation(data, solver).for_likelihood(model, transform)
        found.warn_unless_converged("the log-likelihood")
        result = found.likelihood
    else:
        data.latent(transform)  # refuse values outside its range before factorising
        factor = factorize_with_jitter(solver, *matrix)
        result = evaluate(factor, data, transform, rescale=False)
    warn_if_inaccurate(result.error_ratio, "the log-likelihood")
    return result.loglik
