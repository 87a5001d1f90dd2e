"""``simulate``, from a model or from either host's kriging object.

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
from ..hosts.adapters import adapter_for
from ..kriging.inputs import as_points, checked_points
from ..kriging.joint.data import naming
from ..kriging.joint.table import for_each, normalizers
from ..kriging.likelihood import factorize
from ..kriging.normalizers.ranges import to_field
from ..kriging.observations import Normalizer, as_normalizer
from ..kriging.simulation import posterior_draws, prior_draws
from ..solvers.jitter import factorize_with_jitter
from ..solvers.protocol import Solver
from ..solvers.registry import resolve_solver
from .cokriging import Cokriging, solved, targets_of, to_fields
from .krige_objects import make_krige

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
    joint = isinstance(model, Coregionalization)
    if variables is not None and not (
        isinstance(model, Cokriging) or (joint and cond_pos is not None)
    ):
        raise ValueError(
            "variables applies only to draws that are conditioned by cokriging."
        )
    if not (joint or isinstance(model, gs.CovModel)):
        if any(given is not None for given in (cond_pos, mean, normalizer)):
            raise ValueError("A kriging object has its own data, mean and normalizer.")
        fields = _conditional(model, pos, ext_drift, variables, solver, count, random)
    elif cond_pos is not None and cond_val is not None:
        mean, solver = "constant" if mean is None else mean, solver or "hmatrix"
        if joint:
            krige = Cokriging(
                model, cond_pos, cond_val, mean, solver, normalizer=normalizer
            )
        else:
            krige = make_krige(model, mean, normalizer, cond_pos, cond_val, solver)
        fields = _conditional(krige, pos, ext_drift, variables, None, count, random)
    elif isinstance(mean, str) or ext_drift is not None:
        raise ValueError(_NO_TREND)
    elif joint:
        fields = _several(model, pos, mean, normalizer, solver or "hmatrix", count, random)
    else:
        transform, points = as_normalizer(normalizer), as_points(pos, model.field_dim)
        fields = prior_draws(factorize(model, points, solver or "hmatrix"), count, random)
        fields = _as_measured(fields, points, mean, transform)
    return fields[0] if size is None else fields


def _as_measured(fields: Array, points: Array, mean: Any, normalizer: Normalizer) -> Array:
    if isinstance(mean, str):
        raise ValueError(_NO_TREND)
    if mean is not None:
        fields += mean(*points) if callable(mean) else mean
    return fields if type(normalizer) is Normalizer else to_field(normalizer, fields)


def _several(
    model: Coregionalization,
    pos: ArrayLike,
    mean: Any,
    normalizer: Any,
    solver: str | Solver,
    size: int,
    random: np.random.Generator,
) -> Array:
    """Draw all the variables at each point, which is a sample of its own."""
    names, form, points = model.variables, JointForm(model), checked_points(model, pos)
    means, transforms = for_each(mean, names, "mean", None), normalizers(normalizer, names)
    places = np.tile(form.places(points, centre_of(points)), len(names))
    labels = np.indices((len(names), points.shape[1])).reshape(2, -1)
    factor = factorize_with_jitter(
        resolve_solver(solver),
        form.kernel,
        form.points(places, *labels),
        np.zeros(places.shape[1]),
    )
    fields = prior_draws(factor, size, random).reshape(size, len(names), -1)
    for v, name in enumerate(names):
        with naming(name):
            own = fields[:, v] * form.units[v]
            fields[:, v] = _as_measured(own, points, means[v], transforms[v])
    return fields


def _conditional(
    krige: Any,
    pos: ArrayLike,
    ext_drift: Any,
    variables: Any,
    solver: str | Solver | None,
    size: int,
    random: np.random.Generator,
) -> Array:
    if isinstance(krige, Cokriging):
        kriging, problem = solved(krige, solver)
        chosen = resolve_solver(krige.solver if solver is None else solver)
        joint = targets_of(krige, problem, pos, ext_drift, variables)
        draws = posterior_draws(kriging, chosen, joint.points, joint.terms, size, random)
        return to_fields(krige, joint.means(draws), variables)
    adapter = adapter_for(krige, solver)
    points, targets, terms = adapter.targets(pos, ext_drift)
    draws = posterior_draws(adapter.kriging, adapter.solver, targets, terms, size, random)
    return adapter.to_field(points, draws)
