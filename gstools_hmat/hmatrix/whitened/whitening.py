"""The sparse inverse Cholesky factor W of Vecchia's approximation: W K W^T is about I."""

import math
import threading
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, compilable
from ...runtime.threads import in_parts, map_in_threads
from ..core.arena import Arena
from ..core.covariance_table import CovarianceTable
from ..core.factorization import PivotError
from ..core.joint_table import JointTable
from ..core.kernel_matrix import KernelMatrix, structures_of
from ..vecchia.innovations import group_innovations
from ..vecchia.neighbourhoods import Neighbourhoods
from .products import Multiply
from .rows import Rows

_COLUMNS_PER_TASK = 12  # of W^-1; higher: wider products, fewer threads busy


@dataclass(frozen=True)
class Covariance:
    """A ``KernelMatrix`` as the compiled code of Vecchia's approximation takes it."""

    kernel: JointTable
    pos: Array
    diagonal: Array
    offset: Array | None

    @classmethod
    def of(cls, matrix: KernelMatrix, table: CovarianceTable) -> "Covariance":
        if not isinstance(table, JointTable):
            table = JointTable(structures_of(table), None, len(matrix.pos))
        offset = matrix.offset(matrix.pos) if matrix.offset else None
        return cls(table, matrix.pos, matrix.diagonal, offset)

    def log_deviations(self, groups: Neighbourhoods, threads: int) -> Array:
        """For each group, the sum of the logarithms of its conditional deviations."""
        deviations, no_values = np.empty((1, len(groups.order))), np.empty((0, 0))

        def condition(number: int, scratch: Arena) -> None:
            edges, given, start = groups.tasks[number]
            if not group_innovations(
                self.kernel, self.pos, self.diagonal, no_values, groups.members, edges,
                given, deviations[:, start:], scratch, self.offset,
            ):  # fmt: skip
                raise PivotError

        map_in_threads(condition, range(len(groups.tasks)), Arena, threads, "Preparing")
        return np.add.reduceat(np.log(deviations[0]), groups.starts[:-1])


def bytes_for(groups: Neighbourhoods) -> int:
    """The memory of a ``Whitening``."""
    sizes = np.diff(groups.edges)
    return 8 * int(sizes @ (sizes - groups.given + 1))


class Whitening:
    """Takes values in the caller's order to innovations in the order of the groups.

    ``logdet`` is that of the approximation (W^T W)^-1 of K. It raises ``PivotError`` if a
    group's matrix is not positive definite.
    """

    def __init__(self, own: Covariance, groups: Neighbourhoods, threads: int) -> None:
        self._threads, self.nbytes = threads, bytes_for(groups)
        sizes, tasks = np.diff(groups.edges), groups.tasks
        ends = np.cumsum(sizes * (sizes - groups.given))
        ends = ends[np.cumsum([len(given) for _, given, _ in tasks]) - 1]
        # In one piece, the memory goes back to the system when it is freed.
        weights = np.split(np.empty(ends[-1]), ends[:-1])

        def compute(number: int, scratch: Arena) -> tuple[Rows, int]:
            edges, given, start = groups.tasks[number]
            rows = Rows(groups.members, edges, given, weights[number])
            if not rows.compute(own.kernel, own.pos, own.diagonal, own.offset, scratch):
                raise PivotError
            return rows, start

        numbers = range(len(groups.tasks))
        self._runs = map_in_threads(compute, numbers, Arena, threads, "Factorising")
        self.logdet = 2 * math.fsum(rows.log_deviations for rows, _ in self._runs)

    def whiten(self, values: Array) -> Array:
        """Return W values."""
        values, result = compilable(values), np.empty(values.shape)

        def whiten(run: tuple[Rows, int], scratch: Arena) -> None:
            run[0].whiten(values, result[run[1] :], scratch)

        map_in_threads(whiten, self._runs, Arena, self._threads, "Solving")
        return result

    def transposed(self, innovations: Array) -> Array:
        """Return W^T innovations. The runs' terms are added in their order."""
        innovations, result = compilable(innovations), np.zeros(innovations.shape)
        waiting: dict[int, Array] = {}
        adding, added = threading.Lock(), 0

        def multiply(number: int, _: Arena) -> None:
            nonlocal added
            rows, start = self._runs[number]
            terms = rows.transposed_terms(innovations[start:])
            with adding:
                waiting[number] = terms
                while added in waiting:
                    self._runs[added][0].add_terms(waiting.pop(added), result)
                    added += 1

        map_in_threads(multiply, range(len(self._runs)), Arena, self._threads, "Solving")
        return result

    def remainder(self, multiply: Multiply, columns: Array) -> Array:
        """Return E columns, where E = W K W^T - I, given the product with K."""
        images = self.whiten(multiply(self.transposed(columns)))
        images -= columns
        return images

    def colour(self, innovations: Array) -> Array:
        """Return W^-1 innovations."""

        def substitute(some: range, scratch: Arena) -> Array:
            own = compilable(innovations[:, some.start : some.stop])
            values = np.empty(own.shape)
            for rows, start in self._runs:
                rows.colour(own[start:], values, scratch)
            return values

        parts = in_parts(range(innovations.shape[1]), _COLUMNS_PER_TASK)
        return np.hstack(
            map_in_threads(substitute, parts, Arena, self._threads, "Simulating")
        )
