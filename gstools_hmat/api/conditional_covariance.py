"""``conditional_covariance``, for a kriging object of any kind."""

from typing import Any

from numpy.typing import ArrayLike

from ..arrays import Array
from ..kriging import posterior
from ..solvers.protocol import Solver
from .krige_objects import adapter_for


def conditional_covariance(
    krige: Any,
    pos: ArrayLike,
    *,
    ext_drift: ArrayLike | None = None,
    solver: str | Solver | None = None,
) -> Array:
    """Return the covariance matrix of the kriging errors at the targets.

    This is the covariance of the field given the data. The matrix is dense, so it suits
    up to a few thousand targets. For more, use draws from ``simulate``.

    Parameters
    ----------
    krige : kriging object of GSTools or PyKrige, or Cokriging
        It supplies the data, model and drift, and need not have a solver.
    pos : array of shape (dim, m)
        The targets.
    ext_drift : array of shape (p, m), optional
        The external drift at the targets, or PyKrige's specified drift.
    solver : str or solver object, optional
        By default the object's own, or else "auto".

    Returns
    -------
    array of shape (m, m)
        The diagonal holds the kriging variances, nugget included. With a normalizer, the
        covariances belong to the transformed values. In cokriging, the shape is
        (p, m, p, m), and entry [i, s, j, t] is for variable i at s and variable j at t.

    Raises
    ------
    MemoryError
        If the matrix would not fit in memory.

    Examples
    --------
    >>> import gstools as gs, gstools_hmat as gh
    >>> krige = gs.krige.Simple(gs.Exponential(dim=1), [0.0], [1.0])
    >>> gh.conditional_covariance(krige, [1.0, 2.0]).round(3)
    array([[0.865, 0.318],
           [0.318, 0.982]])
    """
    adapter = adapter_for(krige, solver)
    query = adapter.query(pos, ext_drift)
    matrix = posterior.covariance(adapter.kriging, query.points, query.terms)
    return query.scaling.covariances(matrix)
