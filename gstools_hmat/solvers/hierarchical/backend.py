"""Where a factor's work is done. ``solvers/dask/backend.py`` has the subclass for Dask."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from ...arrays import Array
from ...hmatrix.blocks.cholesky import BlockCholesky, LocalCholesky
from ...hmatrix.core.arena import Arena
from ...hmatrix.core.factorization import Settings
from ...hmatrix.core.kernel_matrix import KernelMatrix
from ...hmatrix.multipole.cells import CellTree
from ...hmatrix.multipole.product import product_in_threads
from ...hmatrix.multipole.sources import Cells
from ...hmatrix.nested.cholesky import LocalNestedCholesky, NestedCholesky
from ...runtime.threads import map_in_threads

Item = TypeVar("Item")
Result = TypeVar("Result")


class Backend:
    """Works in the threads of this process."""

    # How many times larger than in a thread a task of ``map`` should be
    task_scale = 1
    # Whether ``multipole`` takes a kernel with kinks
    multiplies_across_kinks = True
    # The most points for which "auto" tries the whitened engine. Its factor stays here.
    most_whitened = math.inf

    def block_engine(self, matrix: KernelMatrix, settings: Settings) -> BlockCholesky:
        return LocalCholesky(matrix, settings)

    def nested_engine(
        self, matrix: KernelMatrix, settings: Settings, blocks: BlockCholesky
    ) -> NestedCholesky:
        return LocalNestedCholesky(matrix, settings, blocks.plan)

    def multipole(
        self, cells: Cells, tree: CellTree, weights: Array, threads: int
    ) -> Callable[[Array | None], Array]:
        """Return the function that ``product_in_threads`` describes."""
        return product_in_threads(cells, tree, weights, threads)

    def map(
        self,
        function: Callable[..., Result],
        arguments: Callable[[Item], tuple[Any, ...]],
        items: Sequence[Item],
        threads: int,
        label: str,
    ) -> list[Result]:
        """Return ``function(*arguments(item), scratch)`` for every item, in order.

        ``arguments`` always runs in this process. Its results must survive pickling.
        """
        return map_in_threads(
            lambda item, scratch: function(*arguments(item), scratch),
            items, Arena, threads, label,
        )  # fmt: skip
