"""Fits the model of a ``Krige`` object: ``fit_variogram=`` and ``fit_likelihood=``."""

import copy
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import gstools as gs
import numpy as np

from ...arrays import Array
from ...kriging.drift import DriftBasis
from ...kriging.observations import Data, Normalizer
from ...kriging.variogram import MOST_FOR_ALL_PAIRS
from ...solvers.protocol import Solver
from .problem import current_problem

# The empirical variogram of many points is pooled over random subsets. These sizes give 7
# million pairs.
_SUBSETS, _SUBSET_SIZE = 40, 600
# True while ``set_condition`` runs for an object with a solver or a likelihood fit. Other
# calls of ``vario_estimate`` use all pairs.
sampling_pairs = ContextVar("sampling_pairs", default=False)


def estimate_variogram(
    original: Callable[..., Any], pos: Array, field: Array, *args: Any, **options: Any
) -> Any:
    """Wrap ``vario_estimate``, whose time grows with the square of the number of points.

    For many points, average its results over random subsets. The bins are those that it
    would choose for all the points.
    """
    if not sampling_pairs.get() or len(field) <= MOST_FOR_ALL_PAIRS:
        return original(pos, field, *args, **options)
    geometry = {key: options[key] for key in ("latlon", "geo_scale") if key in options}
    edges = gs.standard_bins(pos, len(pos), **geometry)
    random = np.random.default_rng(0)
    sums = counts = 0
    for _ in range(_SUBSETS):
        some = random.choice(len(field), _SUBSET_SIZE, replace=False)
        lags, gamma, count = original(
            pos[:, some], field[some], edges.copy(), return_counts=True, **options
        )
        sums, counts = sums + gamma * count, counts + count
    return lags, sums / np.maximum(counts, 1)


def fit_in_place(krige: gs.krige.Krige, holds: dict[str, Any], solver: Solver) -> None:
    """Fit the object's model by likelihood, with its own drift and measurement errors.

    ``holds`` maps the names of parameters to the values at which they are held.
    """
    from ...fitting.fit import adopt, fit_data  # only now, to keep the import quick

    problem = current_problem(krige)
    basis, zeros = DriftBasis(problem.terms, problem.constant).columns, 0 * problem.values
    model, errors = copy.deepcopy(krige.model), zeros
    # In GSTools, numbers in cond_err replace the nugget in the data's covariance matrix.
    # The data then say nothing about the nugget, so the model keeps the one that it has.
    has_own_errors = not isinstance(krige._cond_err, str)
    if has_own_errors:
        errors, holds = problem.noise, {**holds, "nugget": 0.0}
    data = Data(np.asarray(krige.cond_pos), problem.values, zeros, basis, errors)
    result = fit_data(model, Normalizer(), data, None, holds, solver)
    if has_own_errors:
        result.model.nugget = model.nugget
    adopt(krige.model, result)
