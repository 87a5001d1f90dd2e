"""Cross-validation of a ``Cokriging`` object."""

from typing import Any

import numpy as np

from ..arrays import Array, Indices, Mask
from ..errors import warn
from ..kriging.groups import group_numbers
from ..kriging.joint.table import chosen_variables
from ..kriging.sites import first_within_rounding
from ..kriging.validation import leave_out
from ..solvers.protocol import Solver
from ..solvers.registry import resolve_solver
from .cokriging import Cokriging, data_of, solved


def left_out(
    krige: Cokriging,
    groups: Any = None,
    variables: Any = None,
    solver: str | Solver | None = None,
) -> tuple[Array, Array]:
    """Like ``cross_validate``, but the estimates are those of the transformed values."""
    data, measured = data_of(krige), ~np.isnan(krige.cond_val)
    tested = np.isin(data.variables, chosen_variables(variables, data.names))
    own = np.unique(_labels(krige, groups, measured, tested), return_inverse=True)[1]
    numbers = np.full(len(tested), own.max() + 1)
    numbers[tested] = own
    kriging, problem = solved(krige, solver)
    if tested.all() and not own.any() and data.basis.size and groups is not None:
        raise ValueError(
            "All the data are in one group, so none are left to predict it from. Give at "
            "least two groups."
        )
    anew = resolve_solver(krige.solver if solver is None else solver)
    means, variances = leave_out(kriging, anew, numbers, own.max() + 1)
    units, results = problem.units[data.variables], np.full((2, *measured.shape), np.nan)
    results[:, measured] = means * units + data.known, variances * units**2
    return results[0], results[1]


def _sites(krige: Cokriging) -> Indices:
    """Return a number for each value's site, joining positions that differ by rounding."""
    data = data_of(krige)
    own = (part.values for part in data.parts)
    standard = np.concatenate([(z - z.mean()) / (z.std() or 1) for z in own])
    longitude = 1 if krige.model.latlon else None
    return first_within_rounding(data.pos[:, data.first_at_site], standard, longitude)


def _labels(krige: Cokriging, groups: Any, measured: Mask, tested: Mask) -> Indices:
    """Return a number for the group of each value that is ``tested``."""
    data = data_of(krige)
    if isinstance(groups, str) and groups == "sites":
        return _sites(krige)[tested]
    if groups is None:
        pairs = (data.sites * len(data.parts) + data.variables)[tested]
        if repeats := len(pairs) - len(np.unique(pairs)):
            warn(
                f"{repeats:,} values repeat a variable at its site. Each was left out "
                "alone and predicted from the others there, so the errors are smaller than "
                'at new sites. To leave out whole sites, give groups="sites".'
            )
        return np.arange(len(pairs))
    rows, columns = (indices[tested] for indices in np.nonzero(measured))
    if isinstance(groups, list | tuple) and len(groups) == measured.shape[1]:
        return group_numbers([groups[k] for k in columns], len(columns))
    labels = np.asanyarray(groups, object if isinstance(groups, list | tuple) else None)
    if labels.shape == measured.shape:
        return group_numbers(labels[rows, columns], len(columns))
    if labels.shape != measured.shape[1:]:
        raise ValueError(
            f'groups must be "sites", a label for each of the {measured.shape[1]} columns '
            f"of the values, or an array of labels of the shape {measured.shape}."
        )
    return group_numbers(labels[columns], len(columns))
