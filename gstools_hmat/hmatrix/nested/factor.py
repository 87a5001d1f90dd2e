"""The finished factor F, a list of levels, and its products with dense vectors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from ...arrays import Array, Indices, Mask
from ...runtime.threads import in_parts, map_in_threads
from ..core.arena import Arena
from ..core.tree import ClusterTree

# The sizes of tasks are fixed, so that no result depends on the number of threads.
_COLUMNS_PER_TASK = 32  # of a solve; higher: wider products, fewer threads busy
# Up to this many columns are each a task of their own, since one column is much quicker.
_FEW_COLUMNS = 4  # higher: more threads busy, more passes over the factor


class AnyLevel(Protocol):
    """The methods of a ``Level`` that do not need its steps to be in this process."""

    @property
    def count(self) -> int: ...
    def sizes(self) -> tuple[Indices, Indices]: ...
    def in_skeleton(self) -> Mask: ...
    def forward(self, x: Array, scratch: Arena) -> None: ...
    def backward(self, x: Array, scratch: Arena) -> None: ...
    def correlate(self, x: Array, scratch: Arena) -> None: ...


SomeLevel = TypeVar("SomeLevel", bound=AnyLevel, covariant=True)
Operation = Callable[[Array, Arena], Array]


@dataclass(frozen=True)
class NestedFactor(Generic[SomeLevel]):
    """``levels`` run from the leaves of ``tree`` up. Vectors are in the caller's order.

    Without ``single_columns``, a few columns stay together in one pass over the levels.
    """

    tree: ClusterTree
    levels: Sequence[SomeLevel]
    threads: int
    single_columns: bool = True

    def solve(self, columns: Array) -> Array:
        """Return (F F^T)^-1 columns."""

        def substitute(x: Array, scratch: Arena) -> Array:
            parts = []
            for level in self.levels:
                level.forward(x, scratch)
                parts.append(x)
                x = x[level.in_skeleton()]
            return self._descend("backward", parts, scratch)

        return self._by_columns([substitute], columns, "Solving")[0]

    def correlate(self, columns: Array) -> Array:
        """Return F columns."""
        return self._by_columns([self._from_white("correlate")], columns, "Simulating")[0]

    def draws(self, white: Array) -> tuple[Array, Array]:
        """Return z = F white, and (F F^T)^-1 z, which is F^-T white."""
        operations = [self._from_white("correlate"), self._from_white("backward")]
        draws, solved = self._by_columns(operations, white, "Simulating")
        return draws, solved

    def _from_white(self, method: str) -> Operation:
        def apply(x: Array, scratch: Arena) -> Array:
            parts = [x]
            for level in self.levels[:-1]:
                parts.append(parts[-1][level.in_skeleton()])
            return self._descend(method, parts, scratch)

        return apply

    def _descend(self, method: str, parts: list[Array], scratch: Arena) -> Array:
        """Apply a method from the top level down, given the vectors of each level."""
        above = parts[-1][:0]
        for level in reversed(self.levels):
            x = parts.pop()
            x[level.in_skeleton()] = above
            getattr(level, method)(x, scratch)
            above = x
        return above

    def _by_columns(
        self, operations: list[Operation], columns: Array, label: str
    ) -> list[Array]:
        """Apply operations that work in tree order, to a few columns in each task."""
        results, count = [np.empty(columns.shape) for _ in operations], columns.shape[1]

        def apply(task: tuple[int, range], scratch: Arena) -> None:
            which, part = task
            some = self.tree.order, slice(part.start, part.stop)
            given = np.ascontiguousarray(columns[some], dtype=float)
            results[which][some] = operations[which](given, scratch)

        singly = self.single_columns and count <= _FEW_COLUMNS
        parts = in_parts(range(count), 1 if singly else _COLUMNS_PER_TASK)
        tasks = [(which, part) for part in parts for which in range(len(operations))]
        map_in_threads(apply, tasks, Arena, self.threads, label)
        return results
