"""``prediction_error``: how far a solver's estimates are from those of exact algebra."""

from typing import Any

from numpy.typing import ArrayLike

from ..arrays import Array
from ..kriging.equations import FactorCache, Kriging
from ..solvers.refined import RefinedFactor
from .krige_objects import adapter_for


def prediction_error(
    krige: Any, pos: ArrayLike, *, ext_drift: ArrayLike | None = None
) -> Array:
    """Estimate the difference between the solver's estimates and those of exact algebra.

    The kriging equations are solved again by iteration with the kernel itself, and the
    two sets of estimates are compared. This measures the error of the H-matrix
    approximation, and not the statistical error, which the kriging variance describes.

    Parameters
    ----------
    krige : kriging object of GSTools or PyKrige, or Cokriging
        Its solver is the one that is checked.
    pos : array of shape (dim, m)
        The targets.
    ext_drift : array of shape (p, m), optional
        The external drift at the targets, or PyKrige's specified drift.

    Returns
    -------
    array of shape (m,), or (p, m) in cokriging
        Each estimate minus its exact value, in the units of the data.

    Examples
    --------
    >>> import gstools as gs, numpy as np, gstools_hmat as gh
    >>> x, y, z = np.random.default_rng(0).random((3, 600))
    >>> model = gs.Exponential(dim=2, var=0.05, len_scale=0.2, nugget=0.05)
    >>> krige = gs.krige.Ordinary(model, (x, y), z, solver="hmatrix")
    >>> targets = [[0.2, 0.5], [0.7, 0.5]]
    >>> deviation = np.sqrt(krige(targets)[1])
    >>> abs(gh.prediction_error(krige, targets)) < 0.01 * deviation
    array([ True,  True])
    """
    adapter = adapter_for(krige)
    query, rough = adapter.query(pos, ext_drift), adapter.kriging
    refined = Kriging(rough.problem, FactorCache(RefinedFactor(rough.factor)))
    ours, exact = (
        query.scaling.field(kriging.predict(query.points, query.terms, False)[0])
        for kriging in (rough, refined)
    )
    return ours - exact
