"""Attaches a solver, and results that can be reused, to a kriging object.

A host's object keeps its ``Binding`` in the attribute ``_hmat``, and without that runs the
host's own code.

A ``Binding`` is itself a solver. Our own callers pass the same one to a fit and to the
kriging object that follows, which so receives the fit's last factor.
"""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from ..arrays import Array
from ..covariance.kernel import Kernel
from ..runtime.forking import RenewedLock
from ..solvers.protocol import Factor, Solver
from ..solvers.registry import resolve_solver
from .equations import FactorCache, Kriging, Problem


class Binding:
    """An object's solver, with its latest factor, solved problem and prediction.

    Users can edit models and data in place. The problem is therefore read anew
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
        self._factors = FactorCache(solver)
        # The fingerprint of the latest problem, and its solution
        self._solved: tuple[object, Kriging] | None = None
        # The latest prediction: solution, targets, drift terms, estimates, variances
        self._predicted: tuple[Kriging, Array, Array, Array, Array] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        # Users' pickles name this class and these arguments; the factor is rebuilt.
        return Binding, (self.solver, self.required)

    def factorize(self, kernel: Kernel, pos: Array, noise: Array) -> Factor:
        """Factorise with the solver, and keep nothing."""
        return self.solver.factorize(kernel, pos, noise)

    def receive(self, factor: Factor | None) -> None:
        """Drop all that is cached, and keep this factor for the problem that follows."""
        with self.lock:
            self._factors = FactorCache(self.solver, factor)
            self._solved = self._predicted = None

    def kriging(self, problem: Problem) -> Kriging:
        """Return the solved problem, from the cache if the problem is unchanged."""
        key = problem.fingerprint()
        with self.lock:
            if self._solved is None or self._solved[0] != key:
                self._solved = self._predicted = None
                self._solved = key, Kriging(problem, self._factors)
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


def as_binding(solver: str | Solver, required: bool = True) -> Binding:
    """Return the binding for a ``solver=`` argument."""
    return (
        solver if isinstance(solver, Binding) else Binding(resolve_solver(solver), required)
    )


def binding_of(host_object: object) -> Binding | None:
    """Return the object's binding, or None if it has no solver."""
    return vars(host_object).get("_hmat")


def bind(host_object: object, solver: Solver, required: bool) -> None:
    """Give the object a solver."""
    vars(host_object)["_hmat"] = as_binding(solver, required)


def unbind(host_object: object) -> None:
    """Remove the object's solver, so that it runs the host's own code again."""
    vars(host_object).pop("_hmat", None)


def lock_of(host_object: object) -> AbstractContextManager[Any]:
    """Return the lock on the object's data and targets; without a solver, a dummy."""
    binding = binding_of(host_object)
    return nullcontext() if binding is None else binding.lock
