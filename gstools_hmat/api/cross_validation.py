"""``cross_validate``, for a kriging object of either host or for cokriging.

This module turns the ``groups`` argument into group numbers. The formulas are in
``kriging.validation``.
"""

from typing import Any

import numpy as np

from ..arrays import Array, Indices
from ..errors import warn
from ..hosts.adapters import HostAdapter, adapter_for
from ..kriging.groups import group_numbers
from ..kriging.sites import first_at_site, first_within_rounding
from ..kriging.validation import leave_out
from ..solvers.protocol import Solver
from .cokriging import Cokriging, to_fields
from .cokriging_validation import left_out


def cross_validate(
    krige: Any,
    groups: Any = None,
    *,
    solver: str | Solver | None = None,
    variables: Any = None,
) -> tuple[Array, Array]:
    """Predict each datum from the others, leaving out one datum or one group at a time.

    The drift is estimated anew for each group, and the model stays as it is. All results
    come from the object's one factor, except that a group with thousands of sites needs a
    factor of the remaining data.

    Parameters
    ----------
    krige : kriging object of GSTools or PyKrige, or Cokriging
        It supplies the data, model and drift, and need not have a solver.
    groups : array of n labels, or "sites", optional
        Data with equal labels are left out together. Labels may be numbers, strings,
        dates or tuples, in the order of the object's data. "sites" groups the data whose
        positions are equal or differ by rounding only. By default, each datum is left out
        alone. In cokriging, n labels leave out whole columns of the values, and an array of
        the shape (p, n) has a label for each value.
    solver : str or solver object, optional
        By default the object's own, or else "auto".
    variables : list of names or numbers, optional
        In cokriging, the variables to leave out and predict. All values of the others stay
        among the data, as they will when a map is made. By default, all are tested.

    Returns
    -------
    estimate : array of shape (n,)
        The predictions, in the order and the units of the object's data. In cokriging,
        both results have the shape (p, n), with NaN where nothing was left out.
    variance : array of shape (n,)
        Their kriging variances. With a normalizer, these belong to the transformed
        values, as in GSTools.

    Warns
    -----
    SolverWarning
        If sites repeat and each row is left out alone, because it is then predicted from
        the others at its site. Also if a term of the drift cannot be estimated without
        some group; the results that depend on that term are NaN.

    Examples
    --------
    >>> import gstools as gs, gstools_hmat as gh
    >>> model = gs.Exponential(dim=1, len_scale=2)
    >>> krige = gs.krige.Ordinary(model, [0, 1, 2, 3], [1.0, 2.0, 4.0, 3.0])
    >>> estimate, variance = gh.cross_validate(krige)
    >>> estimate.round(2)
    array([2.29, 2.48, 2.45, 3.38])
    >>> estimate, variance = gh.cross_validate(krige, groups=["a", "a", "b", "b"])
    >>> variance.round(2)
    array([1.19, 0.76, 0.76, 1.19])
    """
    if isinstance(krige, Cokriging):
        means, variances = left_out(krige, groups, variables, solver)
        return to_fields(krige, means), variances
    if variables is not None:
        raise ValueError("Only a Cokriging object has variables to choose from.")
    adapter = adapter_for(krige, solver)
    means, variances = leave_out(
        adapter.kriging, adapter.solver, _numbered(adapter, groups)
    )
    return adapter.to_field(adapter.data_pos, means), variances


def _sites(adapter: HostAdapter) -> Indices:
    """Return, for each datum, the index of the first datum at the same site.

    Points are first matched in the problem's coordinates, where longitudes of 180 and
    -180 coincide, and then up to rounding in the user's coordinates.
    """
    problem = adapter.kriging.problem
    first = first_at_site(problem.pos, adapter.kriging.radius)
    return first_within_rounding(
        adapter.data_pos[:, first], problem.values, adapter.longitude
    )


def _numbered(adapter: HostAdapter, groups: Any) -> Indices:
    """Check ``groups``, and return each datum's group as a number from 0."""
    count = adapter.data_pos.shape[1]
    by_site = isinstance(groups, str) and groups == "sites"
    labels = _sites(adapter) if by_site else groups
    numbers = np.arange(count) if groups is None else group_numbers(labels, count)
    single_rows = not by_site and numbers.max() == count - 1
    if single_rows and (sites := len(np.unique(_sites(adapter)))) < count:
        warn(
            f"The data are {count:,} rows at {sites:,} sites. Each row was left out "
            "alone and predicted from the others at its site, so the errors are "
            'smaller than at new sites. To leave out whole sites, give groups="sites".'
        )
    if groups is not None and not numbers.any() and adapter.kriging.drift.columns.size:
        raise ValueError(
            "All the data are in one group, so none are left to predict it from. Give at "
            "least two groups."
        )
    return numbers
