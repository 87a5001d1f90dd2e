"""``simulate``, from a model or from a kriging object of any kind.

This module sorts out the arguments. The draws are made in ``kriging.simulation``.
"""

import numbers
from typing import Any

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..covariance.coregionalization import Coregionalization
from ..covariance.joint_kernel import JointForm
from ..geometry import centre_of
from ..kriging.adapter import Scaling
from ..kriging.inputs import as_points, checked_points
from ..kriging.joint.table import for_each, normalizers
from ..kriging.likelihood import factorize
from ..kriging.mean import known_at
from ..kriging.observations import as_normalizer
from ..kriging.simulation import posterior_draws, prior_draws
from ..solvers.jitter import factorize_with_jitter
from ..solvers.protocol import Factor, Solver
from ..solvers.registry import resolve_solver
from .krige_objects import adapter_for, make_krige

_NO_TREND = "Without data, no trend or drift can be estimated."


def simulate(
    model: Any,
    pos: ArrayLike,
    seed: int | np.random.Generator | None = None,
    *,
    size: int | None = None,
    solver: str | Solver | None = None,
    cond_pos: ArrayLike | None = None,
    cond_val: ArrayLike | None = None,
    mean: Any = None,
    normalizer: Any = None,
    ext_drift: ArrayLike | None = None,
    variables: Any = None,
) -> Array:
    """Draw Gaussian random fields from a model, with or without conditioning on data.

    The draws include the nugget. Conditional draws need one factor of the data and the
    targets together, whatever their number.

    Parameters
    ----------
    model : gstools.CovModel or Coregionalization, or a kriging object of any kind
        A kriging object supplies its data, drift, normalizer and solver, and the draws
        are conditioned on those data.
    pos : array of shape (dim, m)
        The points at which to draw.
    seed : int or numpy.random.Generator, optional
        The same seed, points and solver settings give the same values on one machine. For
        many points on another, that needs ``HMatrixSolver(method="blocks")``.
    size : int, optional
        The number of independent fields to draw.
    solver : str or solver object, optional
        For a model, "hmatrix" by default. For a kriging object, its own or else "auto".
    cond_pos : array of shape (dim, n), optional
        The coordinates of data on which to condition a model.
    cond_val : array of shape (n,), optional
        The values of those data.
    mean : number, function of the coordinates, or str, optional
        Without data, the default is 0. With data it is "constant", which means an unknown
        constant; "linear" and "quadratic" are allowed too.
    normalizer : GSTools normalizer, optional
        The transform that makes the field Gaussian. Its inverse is applied to the draws.
    ext_drift : array of shape (p, m), optional
        A kriging object's external or specified drift at ``pos``.
    variables : list of names or numbers, optional
        In cokriging, the variables to draw, given the data of all. By default, all.

    Returns
    -------
    array of shape (m,), or (size, m) if ``size`` is given
        The values of the fields. Several variables give (p, m), or (size, p, m). They take
        ``cond_val``, ``mean`` and ``normalizer`` as ``Cokriging`` does.

    Warns
    -----
    SolverWarning
        If draws lie outside the normalizer's range. They are set to the nearest finite
        value within it.

    Examples
    --------
    >>> import gstools as gs, numpy as np, gstools_hmat as gh
    >>> model = gs.Exponential(dim=1, len_scale=2)
    >>> gh.simulate(model, np.arange(1000), seed=0, size=3).shape
    (3, 1000)

    A conditional draw passes through the data:

    >>> data = {"cond_pos": [0, 4], "cond_val": [1.5, -1.0]}
    >>> gh.simulate(model, np.arange(5), seed=0, **data)[[0, 4]].round(6)
    array([ 1.5, -1. ])
    """
    if size is not None and not (isinstance(size, numbers.Integral) and size > 0):
        raise ValueError(f"size must be a positive whole number, not {size!r}.")
    if (cond_pos is None) != (cond_val is None):
        raise ValueError("Give both cond_pos and cond_val, or neither.")
    random, count = np.random.default_rng(seed), size or 1
    if not isinstance(model, gs.CovModel | Coregionalization):
        if any(given is not None for given in (cond_pos, mean, normalizer)):
            raise ValueError("A kriging object has its own data, mean and normalizer.")
        adapter = adapter_for(model, solver)
    elif cond_pos is not None:
        mean = "constant" if mean is None else mean
        options = {"normalizer": normalizer, "solver": solver or "hmatrix"}
        adapter = adapter_for(make_krige(model, cond_pos, cond_val, mean, **options))
    else:
        if variables is not None:
            raise ValueError(
                "variables applies only to draws that are conditioned by cokriging."
            )
        if ext_drift is not None:
            raise ValueError(_NO_TREND)
        prior = _prior_of_one if isinstance(model, gs.CovModel) else _prior_of_several
        factor, scaling = prior(model, pos, mean, normalizer, solver or "hmatrix")
        fields = scaling.field(prior_draws(factor, count, random))
        return fields[0] if size is None else fields
    query = adapter.query(pos, ext_drift, variables)
    draws = posterior_draws(
        adapter.kriging, adapter.solver, query.points, query.terms, count, random
    )
    return query.scaling.field(draws[0] if size is None else draws)


def _known_mean(mean: Any, points: Array) -> Array:
    if isinstance(mean, str):
        raise ValueError(_NO_TREND)
    return known_at(mean, points)


def _prior_of_one(
    model: Any, pos: ArrayLike, mean: Any, normalizer: Any, solver: str | Solver
) -> tuple[Factor, Scaling]:
    known = _known_mean(mean, points := as_points(pos, model.field_dim))
    return factorize(model, points, solver), Scaling(known, (as_normalizer(normalizer),))


def _prior_of_several(
    model: Any, pos: ArrayLike, mean: Any, normalizer: Any, solver: str | Solver
) -> tuple[Factor, Scaling]:
    """All the variables at each point, which is a sample of its own."""
    names, form, points = model.variables, JointForm(model), checked_points(model, pos)
    known = [_known_mean(each, points) for each in for_each(mean, names, "mean", None)]
    scaling = Scaling(np.array(known), normalizers(normalizer, names), form.units[:, None])
    places = np.tile(form.places(points, centre_of(points)), len(names))
    labels = np.indices((len(names), points.shape[1])).reshape(2, -1)
    matrix = form.kernel, form.points(places, *labels), np.zeros(places.shape[1])
    return factorize_with_jitter(resolve_solver(solver), *matrix), scaling
