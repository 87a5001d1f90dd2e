"""Stores the registered solvers in a pickled scikit-learn estimator.

``register_solver`` affects one process only. With ``n_jobs=``, scikit-learn pickles
estimators and fits clones of them in worker processes, where a name such as
``solver="fine"`` would be unknown. So an estimator's pickled state includes the registry.
"""

import contextlib
import pickle
from typing import Any

from .registry import registered_solvers

# The estimator's attribute that maps names to solvers. Each solver is pickled separately,
# so that an unused one which cannot be loaded does not stop the estimator from loading.
_NAMES_ATTRIBUTE = "_hmat_names"


def state_with_solver_names(state: dict[str, Any]) -> dict[str, Any]:
    """Add all registered solvers to an estimator's state; a grid search may choose any."""
    from joblib import wrap_non_picklable_objects  # slow to import

    names = dict(state.get(_NAMES_ATTRIBUTE, {}))
    for name, solver in registered_solvers().items():
        # A solver that cannot be pickled is left out, so the worker reports it as unknown.
        with contextlib.suppress(Exception):
            names[name] = pickle.dumps(wrap_non_picklable_objects(solver, False))
    return {**state, _NAMES_ATTRIBUTE: names} if names else state


def copy_solver_names(estimator: Any, clone: Any) -> Any:
    """Copy the stored solvers from an estimator to its clone, and return the clone."""
    if _NAMES_ATTRIBUTE in vars(estimator):
        vars(clone)[_NAMES_ATTRIBUTE] = vars(estimator)[_NAMES_ATTRIBUTE]
    return clone


def solver_parameter(estimator: Any) -> Any:
    """Return ``estimator.solver``, or the stored solver if that name came in a pickle."""
    solver, names = estimator.solver, vars(estimator).get(_NAMES_ATTRIBUTE, {})
    if isinstance(solver, str) and solver in names and solver not in registered_solvers():
        return pickle.loads(names[solver])
    return solver
