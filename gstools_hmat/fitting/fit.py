"""The function ``fit``, which leads from a user's data and options to a ``Fit``."""

from dataclasses import replace
from typing import Any

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from ..covariance.coregionalization import Coregionalization
from ..errors import warn
from ..kriging.joint.table import normalizers, read_table
from ..kriging.mean import Mean
from ..kriging.normalizers.tukey import TukeyGH
from ..kriging.observations import Data, Normalizer, as_normalizer, observations
from ..kriging.regression import warn_if_inaccurate
from ..solvers.protocol import Solver
from ..solvers.registry import resolve_solver
from .checks import check_variation, without_copies
from .joint.fit import fit_several
from .names import assign, read, scalar_names, vector_names
from .parameters.space import Parameters
from .report import doubts, notes, reported_normalizer, standard_errors
from .result import Fit
from .search.stages import Search


def fit(
    model: gs.CovModel | Coregionalization,
    pos: ArrayLike,
    values: ArrayLike,
    mean: Any = "constant",
    *,
    solver: str | Solver = "hmatrix",
    method: str = "ml",
    normalizer: Any = None,
    fit_normalizer: bool = True,
    ext_drift: ArrayLike | None = None,
    cond_err: ArrayLike | None = None,
    optimizer: str = "scoring",
    **holds: Any,
) -> Fit:
    """Fit a covariance model by maximum likelihood. It needs no starting values.

    Parameters
    ----------
    model : gstools.CovModel or Coregionalization
        Gives the family, the geometry and the bounds. Its values are one start among
        many. It is not changed. For several variables, the data and the options are those
        of ``Cokriging``, and the model's matrices count only if they are held.
    pos : array of shape (dim, n)
        The coordinates. Latitudes come before longitudes, and time is last.
    values : array of shape (n,)
        Points whose value is NaN or masked are dropped, with a warning.
    mean : str, number, array or function of the coordinates
        "constant", "linear" or "quadratic" to estimate it, or else the known mean.
    solver : str or solver object
        What factorises the covariance matrix of all the points.
    method : str
        "ml", or "reml" for the likelihood of the contrasts that are free of the mean.
    normalizer : GSTools normalizer or its class, optional
        A transform that makes the values Gaussian. The model and the mean describe the
        transformed values.
    fit_normalizer : bool
        Whether the normalizer's parameters are fitted too.
    ext_drift : array of shape (p, n), optional
        Covariates, whose linear effects are estimated with the mean.
    cond_err : number or array of shape (n,), optional
        The known variances of measurement errors. They add to the nugget, which is
        then held at 0 unless you give ``nugget=True``.
    optimizer : str
        "scoring", or "brent" for a derivative-free search on a Matern model.
    **holds
        Parameters to hold, as in ``fit_variogram``: ``nu=1.5`` holds that value and
        ``nugget=False`` the model's. Everything else is fitted, except for spatial
        anisotropy: ask for that with ``anis=True, angles=True``. The matrices of a
        Coregionalization are held by ``sills=`` and ``nugget=``.

    Returns
    -------
    Fit
        The fitted model, mean and normalizer, with standard errors and notes.

    Raises
    ------
    ValueError
        If the data or the options define no fit.
    NotPositiveDefiniteError
        If the model is not a valid covariance at these points.

    Warns
    -----
    SolverWarning
        If the result may not be the highest maximum, if a parameter ends at a bound of
        the search, or if the data or the nugget had to be changed.

    Examples
    --------
    >>> import gstools as gs, numpy as np
    >>> import gstools_hmat as gh
    >>> pos = np.random.default_rng(0).random((2, 600))
    >>> truth = gs.Exponential(dim=2, len_scale=0.1, nugget=0.1)
    >>> values = gh.simulate(truth, pos, seed=1)
    >>> fit = gh.fit(gs.Exponential(dim=2), pos, values)
    >>> list(fit.stderr)
    ['var', 'len_scale', 'nugget']
    >>> fit.loglik > gh.log_likelihood(truth, pos, values)
    True
    """
    if optimizer not in ("scoring", "brent"):
        raise ValueError(f'optimizer must be "scoring" or "brent", not {optimizer!r}.')
    if isinstance(model, Coregionalization):
        if optimizer == "brent":
            raise ValueError('optimizer="brent" fits only a Matern model of one variable.')
        table = read_table(model, pos, values, mean, ext_drift, cond_err)
        each, chosen = normalizers(normalizer, model.variables), resolve_solver(solver)
        return fit_several(model, table, each, method, fit_normalizer, holds, chosen)
    transform = as_normalizer(normalizer)
    if not fit_normalizer:
        holds = dict.fromkeys(transform.default_parameter, False) | holds
    if cond_err is not None:
        holds = {"nugget": 0.0} | holds
    # If Tukey's location xi is fitted, it takes the place of the constant in the mean.
    located = isinstance(transform, TukeyGH) and holds.get("xi", True) is True
    if located and isinstance(mean, str) and mean == "constant" and ext_drift is None:
        mean = 0.0
    data, trend = observations(model, pos, values, mean, ext_drift, cond_err, method)
    if located and "mean" in trend.names:
        trend.drop_constant()
        data = replace(data, basis=trend.basis)
    return fit_data(model, transform, data, trend, holds, resolve_solver(solver), optimizer)


def adopt(model: gs.CovModel, result: Fit) -> None:
    """Copy a fit's parameters into the model that it started from."""
    for name in (*scalar_names(model), *vector_names(model)):
        assign(model, name, read(result.model, None, name))


def fit_data(
    model: gs.CovModel,
    normalizer: Normalizer,
    data: Data,
    trend: Mean | None,
    holds: dict[str, Any],
    solver: Solver,
    optimizer: str = "scoring",
) -> Fit:
    """Fit prepared data. Without a ``trend``, the result does not describe the mean."""
    hold = holds.get("nugget", True)
    noiseless = model.nugget == 0 if hold is False else hold == 0
    data, to_old_basis = without_copies(data, model, noiseless)
    check_variation(data, normalizer)
    stable = data.stable(normalizer)
    parameters = Parameters(model, stable, holds, data, optimizer != "brent")
    count = parameters.count + data.basis.shape[1]
    if len(data.values) <= count:
        wanted = [*parameters.names, "the mean"] if data.basis.size else parameters.names
        raise ValueError(
            f"{len(data.values)} points are too few to fit {', '.join(wanted)}. "
            "Give more points, or hold some of these."
        )
    search = Search(parameters, data, solver, optimizer)
    best = search.maximum.best
    errors = standard_errors(search, data.freedom, parameters.names)
    search.exact.release(best)
    fitted, transform, unit = parameters.result(best.theta, best.scale)
    serious, beta = doubts(search, fitted.var), best.beta
    remarks = notes(search, fitted, errors, data.pos)
    transform, offset, remark = reported_normalizer(normalizer, transform, data.values)
    beta, remarks = beta + offset * data.basis.sum(axis=0), remarks + remark
    for doubt in serious:
        warn(doubt)
    warn_if_inaccurate(best.error_ratio, "the log-likelihood")
    result = Fit(
        model=fitted,
        mean=None,
        loglik=best.loglik,
        stderr=errors,
        converged=search.maximum.converged,
        factorizations=search.exact.factorizations,
        normalizer=transform,
        notes=(*serious, *remarks),
        method="reml" if data.restricted else "ml",
        aic=2 * (count - best.loglik),
    )
    if trend is None:
        return result
    to_coefficients = trend.to_coefficients @ to_old_basis / unit
    coefficients = trend.coefficients(to_coefficients @ beta)
    spreads = np.linalg.norm(to_coefficients @ best.beta_root, axis=1)
    return replace(
        result,
        mean=trend.fitted(coefficients),
        trend=trend.estimated,
        coefficients=coefficients,
        coefficient_stderr=dict(zip(trend.names, spreads.tolist(), strict=True)),
    )
