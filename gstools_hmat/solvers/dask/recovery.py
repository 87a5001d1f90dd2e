"""Computes a factor again if Dask has lost it, or has not reproduced a lost part."""

import traceback
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from ...hmatrix.core.factorization import Factorization, PivotError
from .checksums import NotReproducedError
from .connection import Connection, Future

Result = TypeVar("Result")

# An operation is given up after this many attempts. Each has lost at least one worker.
_MOST_ATTEMPTS = 10  # higher: survives more losses, fails later


class DaskFactorization(Factorization):
    """An engine with its factor on Dask. Every use goes through ``_using_factor``."""

    _connection: Connection
    _parts: Sequence[Future] = ()  # of the factor, if there is one

    @abstractmethod
    def _compute(self, tol: float) -> list[Future]:
        """Compute the factor, and return its parts. The connection is ``working``."""

    def factorize(self, tol: float) -> None:
        self._tol, self._parts = tol, ()
        self._with_retries(lambda: None)

    def _using_factor(self, operation: Callable[[], Result]) -> Result:
        """Return the result of an operation, all of which comes from the same factor."""
        try:
            return self._with_retries(operation)
        except PivotError:
            raise np.linalg.LinAlgError(
                "The cluster lost the factor, and a pivot was not positive when it was "
                "computed again. The matrix is almost singular. Add a small nugget."
            ) from None

    def _with_retries(self, operation: Callable[[], Result]) -> Result:
        connection = self._connection
        with connection.working():
            for _ in range(_MOST_ATTEMPTS):
                try:
                    if not self._parts or connection.has_lost(self._parts[0]):
                        self._parts = self._compute(self._tol)
                        connection.let_go()  # so that a later error does not release them
                    return operation()
                except NotReproducedError as mismatch:
                    stale, self._parts = self._parts, ()
                    connection.release(also=stale)
                    # The client keeps a task's error, and through it these frames' futures.
                    traceback.clear_frames(mismatch.__traceback__)
        raise ConnectionError(
            f"The Dask cluster lost workers during each of {_MOST_ATTEMPTS} attempts, and "
            "the others did not reproduce their results. Use workers that last longer, or "
            "give all the same kind of processor and the same libraries."
        )
