"""``fit``: from a user's data to a ``Fit``."""

from collections.abc import Callable
from typing import Any

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from ..._geometry import centre_of
from ..._types import Array
from ...covariance.models import isotropic
from ...errors import warn
from ...solvers.protocol import Solver
from ...solvers.registry import resolve_solver
from ..likelihood import observations
from ..regression import warn_if_inaccurate
from ..sites import coincidence_radius, first_at_site, merge_repeats
from .report import notes, standard_errors
from .result import Fit
from .search import Search
from .surrogate import Data


def fit(
    model: gs.CovModel,
    pos: ArrayLike,
    values: ArrayLike,
    mean: Any = "constant",
    *,
    solver: str | Solver = "hmatrix",
    **holds: float | bool,
) -> Fit:
    """Fit a covariance model by maximum likelihood. It needs no starting values.

    Parameters
    ----------
    model : gstools.CovModel
        Gives the family, anisotropy and bounds. It is not changed.
    pos : array of shape (dim, n)
    values : array of shape (n,)
        Points whose value is NaN or masked are dropped, with a warning.
    mean : str, number, array or function of the coordinates
        "constant", "linear" or "quadratic" to estimate it, or else the known mean.
    solver : str or solver object
    **holds
        Parameters to hold, as in ``fit_variogram``: ``nu=1.5`` holds that value and
        ``nugget=False`` the model's. The variance, the length scale, the nugget and
        the family's own parameters are fitted otherwise.

    Returns
    -------
    Fit
    """
    points, centred, trend = observations(model, pos, values, mean)
    iso = isotropic(model, points, centre_of(points))
    prepared = Data(iso, centred, trend.basis, None)
    return fit_data(model, prepared, holds, resolve_solver(solver), trend.fitted)


def adopt(model: gs.CovModel, result: Fit, holds: dict[str, Any]) -> None:
    """Copy a fit's parameters into the model that it started from."""
    for name in (*result.stderr, *holds, "nugget"):
        setattr(model, name, getattr(result.model, name))


def _without_copies(data: Data, noiseless: bool) -> tuple[Data, Array]:
    """Merge duplicates that the model cannot explain, or that would force a nugget of 0.

    Also returns the map from coefficients of the new basis to those of the old.
    """
    first = first_at_site(data.pos, coincidence_radius(data.pos, 0))
    copies = data.errors is None and np.array_equal(data.values, data.values[first])
    if not (noiseless or copies) or np.array_equal(first, np.arange(len(first))):
        return data, np.eye(data.basis.shape[1])
    merged = merge_repeats(first, data.values, np.zeros(len(first)), 1)
    basis, triangle = np.linalg.qr(data.basis[merged.kept])
    errors = None if data.errors is None else data.errors[merged.kept]
    pos = data.pos.take(merged.kept, axis=1)
    return Data(pos, merged.values, basis, errors), np.linalg.pinv(triangle)


def fit_data(
    model: gs.CovModel,
    data: Data,
    holds: dict[str, Any],
    solver: Solver,
    fitted_mean: Callable[[Array], Any],
) -> Fit:
    """Fit prepared data. ``fitted_mean`` turns the coefficients into ``Fit.mean``."""
    if data.errors is None:
        hold = holds.get("nugget", True)
        noiseless = model.nugget == 0 if hold is False else hold == 0
    else:
        holds, noiseless = {**holds, "nugget": False}, not data.errors.any()
    data, to_old_basis = _without_copies(data, noiseless)
    if not np.ptp(data.pos, axis=1).any():
        raise ValueError("All points are at one site. A fit needs several.")
    rest = data.values - data.basis @ (data.basis.T @ data.values)
    if np.abs(rest).max() <= 1e-13 * np.abs(data.values).max():
        raise ValueError(
            "The values are constant, or equal to their mean or trend everywhere, "
            "so there is no variance to fit."
        )
    search = Search(model, data, holds, solver)
    best, parameters = search.best, search.parameters
    fitted = parameters.model(best.x, best.scale)
    errors = standard_errors(search, len(data.values))
    serious = []
    if parameters.floor:
        serious.append(
            f"A diagonal term of {parameters.floor * fitted.var:.1e} was added to the "
            "nugget, because the covariance matrix is numerically singular without it."
        )
    if not search.summit.converged:
        serious.append("The fit did not converge. Hold some parameters, as in nu=1.5.")
    for note in serious:
        warn(note)
    warn_if_inaccurate(best.error_ratio, "the log-likelihood")
    return Fit(
        model=fitted,
        mean=fitted_mean(to_old_basis @ best.beta),
        loglik=best.loglik,
        stderr=errors,
        converged=search.summit.converged,
        factorizations=search.factorizations,
        normalizer=gs.normalizer.Normalizer(),
        notes=(*serious, *notes(search, errors)),
    )
