"""Fits the model of a ``Krige`` object: ``fit_variogram=`` and ``fit_likelihood=``."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import gstools as gs
import numpy as np

from ...arrays import Array
from ...covariance.models import axis_names
from ...kriging.observations import Normalizer, usable_data
from ...kriging.variogram import MOST_FOR_ALL_PAIRS
from ...solvers.protocol import Solver
from .problem import current_problem

# The empirical variogram of many points is pooled over random subsets: 7 million pairs.
_SUBSETS = 40  # higher: slower in proportion, less noise
_SUBSET_SIZE = 600  # higher: slower with its square, less noise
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


def fit_in_place(
    krige: gs.krige.Krige, holds: dict[str, Any], solver: str | Solver
) -> None:
    """Fit the object's model by likelihood, with its own drift and measurement errors.

    ``holds`` maps the names of parameters to the values at which they are held.
    """
    from ...fitting.fit import adopt, maximise  # only now, to keep the import quick
    from ...fitting.univariate import UnivariateFamily

    problem, model, errors = current_problem(krige), krige.model, None
    # In GSTools, numbers in cond_err replace the nugget in the data's covariance matrix.
    # The data then say nothing about the nugget, so the model keeps the one that it has.
    if not isinstance(krige._cond_err, str):
        errors, holds = problem.noise, {**holds, "nugget": 0.0}
    data, mean = usable_data(
        np.asarray(krige.cond_pos), problem.values, np.isfinite(problem.values),
        "constant" if problem.constant else 0.0, problem.terms.T, errors, axis_names(model),
    )  # fmt: skip
    result = maximise(UnivariateFamily(model, Normalizer(), data, mean, holds), solver)
    if errors is not None:
        result.model.nugget = model.nugget
    adopt(model, result)
