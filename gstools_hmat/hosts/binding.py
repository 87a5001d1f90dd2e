"""What a host's kriging object keeps of this package: a solver, and work to reuse."""

from typing import Any

import numpy as np

from .._types import Array
from ..solvers.protocol import Solver
from ..stats.kriging import FactorCache, Kriging, Problem


class Binding:
    """Redoes only what a change of the problem requires.

    Both hosts let users edit models and data in place, so the problem is read
    afresh for each call and compared with the last.
    """

    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        self._factors = FactorCache()
        self._solved: tuple[object, Kriging] | None = None
        self._predicted: tuple[Array, Array, Array, Array] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        # Users' pickles name this class and this argument; the factor is rebuilt.
        return Binding, (self.solver,)

    def kriging(self, problem: Problem) -> Kriging:
        """Return the solved problem."""
        key = problem.fingerprint()
        if self._solved is None or self._solved[0] != key:
            self._solved = self._predicted = None
            self._solved = key, Kriging(problem, self.solver, self._factors)
        return self._solved[1]

    def predict(
        self, problem: Problem, targets: Array, terms: Array, with_variance: bool
    ) -> tuple[Array, Array]:
        """Like ``Kriging.predict``. An ensemble asks again and again for one map."""
        kriging, last = self.kriging(problem), self._predicted
        if not with_variance:
            return kriging.predict(targets, terms, False)
        if last is None or not (
            np.array_equal(last[0], targets) and np.array_equal(last[1], terms)
        ):
            last = self._predicted = targets, terms, *kriging.predict(targets, terms, True)
        return last[2].copy(), last[3].copy()


def binding_of(host_object: object) -> Binding | None:
    """None if the object was created without a solver."""
    return vars(host_object).get("_hmat")


def bind(host_object: object, solver: Solver) -> None:
    """Give the object a solver."""
    vars(host_object)["_hmat"] = Binding(solver)
