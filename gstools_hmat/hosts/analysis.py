"""Questions about a kriging object of either host."""

from typing import Any

from numpy.typing import ArrayLike

from .._types import Array
from ..solvers.protocol import Solver
from ..solvers.refined import RefinedFactor
from ..stats import posterior
from ..stats.kriging import FactorCache, Kriging
from .views import view_of


def cross_validate(
    krige: Any, *, solver: str | Solver | None = None
) -> tuple[Array, Array]:
    """Return what kriging from all the other data gives at each datum.

    It takes one factor. The drift is estimated anew each time, and the model is not.

    Parameters
    ----------
    krige : kriging object of GSTools or PyKrige
    solver : str or solver object, optional
        By default the object's own, or else "auto".

    Returns
    -------
    estimate, variance : arrays of shape (n,)
        In the order of the object's data, and on the scales that calling it gives.
    """
    view = view_of(krige, solver)
    means, variances = posterior.leave_one_out(view.kriging)
    return view.to_field(view.data_pos, means), variances


def conditional_covariance(
    krige: Any,
    pos: ArrayLike,
    *,
    ext_drift: ArrayLike | None = None,
    solver: str | Solver | None = None,
) -> Array:
    """Return the covariances between the kriging errors at up to some thousand targets.

    The diagonal holds the kriging variances.

    Parameters
    ----------
    krige : kriging object of GSTools or PyKrige
    pos : array of shape (dim, m)
    ext_drift : array of shape (p, m), optional
        The external drift at the targets, or PyKrige's specified drift.
    solver : str or solver object, optional
    """
    view = view_of(krige, solver)
    return posterior.covariance(view.kriging, *view.targets(pos, ext_drift)[1:])


def prediction_error(
    krige: Any, pos: ArrayLike, *, ext_drift: ArrayLike | None = None
) -> Array:
    """Estimate by how much each kriging estimate exceeds that of exact algebra.

    The equations are solved again by iteration on the kernel itself. The arguments
    are those of ``conditional_covariance``.
    """
    view = view_of(krige, None)
    points, targets, terms = view.targets(pos, ext_drift)
    rough = view.kriging
    refined = Kriging(rough.problem, RefinedFactor(rough.factor), FactorCache())
    ours, exact = (
        view.to_field(points, kriging.predict(targets, terms, False)[0])
        for kriging in (rough, refined)
    )
    return ours - exact
