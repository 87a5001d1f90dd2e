"""Attaches a solver, and results that can be reused, to a host's kriging object.

The ``Binding`` is stored in the object's attribute ``_hmat``. An object without that
attribute runs the host's own code.
"""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from ..arrays import Array
from ..runtime.forking import RenewedLock
from ..solvers.protocol import Solver
from .equations import FactorCache, Kriging, Problem


class Binding:
    """An object's solver, with its latest factor, solved problem and prediction.

    Both hosts let users edit models and data in place. The problem is therefore read anew
    for each call and compared with the previous one, and only the work that depends on a
    change is repeated.

    Threads may share a binding. They hold ``lock`` while they read or change the host
    object's data and targets, and release it while they predict.

    ``required`` is true if the user passed ``solver=``, and false if the solver is the
    default from ``use``. It decides between an error and a warning for an object that a
    solver cannot handle.
    """

    def __init__(self, solver: Solver, required: bool = False) -> None:
        self.solver = solver
        self.required = required
        self.lock = RenewedLock()
        self._factors = FactorCache()
        # The fingerprint of the latest problem, and its solution
        self._solved: tuple[object, Kriging] | None = None
        # The latest prediction: solution, targets, drift terms, estimates, variances
        self._predicted: tuple[Kriging, Array, Array, Array, Array] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        # Users' pickles name this class and these arguments; the factor is rebuilt.
        return Binding, (self.solver, self.required)

    def kriging(self, problem: Problem) -> Kriging:
        """Return the solved problem, from the cache if the problem is unchanged."""
        key = problem.fingerprint()
        with self.lock:
            if self._solved is None or self._solved[0] != key:
                self._solved = self._predicted = None
                self._solved = key, Kriging(problem, self.solver, self._factors)
            return self._solved[1]

    def predict(
        self, problem: Problem, targets: Array, terms: Array, with_variance: bool
    ) -> tuple[Array, Array]:
        """Like ``Kriging.predict``, but cache the latest result that has variances.

        ``CondSRF`` requests the same estimates and variances for every field that it draws.
        """
        kriging, last = self.kriging(problem), self._predicted
        if not with_variance:
            return kriging.predict(targets, terms, False)
        if not (
            last is not None
            and last[0] is kriging
            and np.array_equal(last[1], targets)
            and np.array_equal(last[2], terms, equal_nan=True)
        ):
            results = kriging.predict(targets, terms, True)
            last = self._predicted = kriging, targets.copy(), terms, *results
        return last[3].copy(), last[4].copy()


def binding_of(host_object: object) -> Binding | None:
    """Return the object's binding, or None if it has no solver."""
    return vars(host_object).get("_hmat")


def bind(host_object: object, solver: Solver, required: bool) -> None:
    """Give the object a solver."""
    vars(host_object)["_hmat"] = Binding(solver, required)


def unbind(host_object: object) -> None:
    """Remove the object's solver, so that it runs the host's own code again."""
    vars(host_object).pop("_hmat", None)


def lock_of(host_object: object) -> AbstractContextManager[Any]:
    """Return the lock on the object's data and targets; without a solver, a dummy."""
    binding = binding_of(host_object)
    return nullcontext() if binding is None else binding.lock
