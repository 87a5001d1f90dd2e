"""``cross_validate``, for a kriging object of any kind.

This module turns the ``groups`` argument into group numbers. The formulas are in
``kriging.validation``.
"""

from typing import Any

import numpy as np

from ..arrays import Array, Indices, Mask
from ..errors import warn
from ..kriging.adapter import Adapter
from ..kriging.groups import group_numbers
from ..kriging.validation import leave_out
from ..solvers.protocol import Solver
from .krige_objects import adapter_for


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
    krige : kriging object of GSTools or PyKrige, Cokriging or LatentKriging
        It supplies the data, model and drift, and need not have a solver. A
        ``LatentKriging`` keeps the pseudo-data that it has found from all the data, which
        flatters large groups a little.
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
    adapter = adapter_for(krige, solver)
    means, variances = left_out(adapter, groups, variables)
    scaling = adapter.data_scaling()
    return scaling.field(means), scaling.variances(variances)


def left_out(adapter: Adapter, groups: Any, variables: Any) -> Array:
    """Return estimates and variances as two rows, for the adapter's ``data_scaling``."""
    tested, kriging = adapter.chosen(variables), adapter.kriging
    by_site = isinstance(groups, str) and groups == "sites"
    own = adapter.sites().first[tested] if by_site else _labels(groups, adapter, tested)
    own = np.unique(own, return_inverse=True)[1]
    count = own.max() + 1
    if count == len(own) and not by_site and (said := adapter.describe_repeats(tested)):
        warn(
            f"{said} Each row was left out alone and predicted from the others at its "
            "site, so the errors are smaller than at new sites. To leave out whole sites, "
            'give groups="sites".'
        )
    if groups is not None and count == 1 and tested.all() and kriging.drift.columns.size:
        raise ValueError(
            "All the data are in one group, so none are left to predict it from. Give at "
            "least two groups."
        )
    numbers = np.full(len(tested), count)  # data that always stay are a last group
    numbers[tested] = own
    results = np.full((2, adapter.measured.size), np.nan)
    results[:, adapter.measured.ravel()] = leave_out(
        kriging, adapter.solver, numbers, count
    )
    return results


def _labels(groups: Any, adapter: Adapter, tested: Mask) -> Indices:
    """Check ``groups``, and return a number for the group of each tested datum."""
    shape = adapter.measured.shape
    entries = tuple(indices[tested] for indices in np.nonzero(adapter.measured))
    count = len(entries[0])
    if groups is None or len(shape) == 1:
        return np.arange(count) if groups is None else group_numbers(groups, count)
    # Labels count only where a tested variable has a value, so others may be missing.
    is_list = isinstance(groups, list | tuple)
    if is_list and len(groups) == shape[1]:
        return group_numbers([groups[k] for k in entries[1]], count)
    labels = np.asanyarray(groups, object if is_list else None)
    if labels.shape not in (shape, shape[1:]):
        raise ValueError(
            f'groups must be "sites", a label for each of the {shape[1]} columns of the '
            f"values, or an array of labels of the shape {shape}."
        )
    return group_numbers(labels[entries[-labels.ndim :]], count)
