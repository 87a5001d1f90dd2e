"""Sends the engines, the products and the small dense problems to a Dask cluster."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...arrays import Array
from ...geometry import compact_parts, depth_for
from ...hmatrix.blocks.cholesky import BlockCholesky
from ...hmatrix.core.arena import Arena
from ...hmatrix.core.factorization import Settings
from ...hmatrix.core.kernel_matrix import KernelMatrix
from ...hmatrix.multipole.cells import CellTree
from ...hmatrix.multipole.regions import bounding_box, equivalent_sources, sum_at, too_near
from ...hmatrix.multipole.sources import Cells
from ...hmatrix.nested.cholesky import NestedCholesky
from ...runtime.blas import serial_blas
from ..hierarchical.backend import Backend, Item, Result
from .blocks import DaskBlockCholesky
from .connection import Connection, Future
from .division import Division
from .nested import DaskNestedCholesky

# The fewest targets in one task of a product
_FEWEST_TARGETS = 1 << 8  # higher: fewer tasks, fewer workers busy (cluster.py g5)
# The most targets in such a task
_MOST_TARGETS = 1 << 18  # higher: fewer tasks, each with more memory


def _with_scratch(function: Callable[..., Result], *args: Any) -> Result:
    with serial_blas():
        return function(*args, Arena())


class DaskBackend(Backend):
    """``parts`` is the number of strips or regions, or None for the default."""

    task_scale = 32  # higher: fewer tasks to schedule, fewer workers busy (cluster.py g5)
    multiplies_across_kinks = False
    most_whitened = 1e6  # higher: quicker, more memory in the client (cluster.py g5)

    def __init__(self, connection: Connection, parts: int | None) -> None:
        self._connection, self._division = connection, Division(connection, parts)

    def block_engine(self, matrix: KernelMatrix, settings: Settings) -> BlockCholesky:
        depth = self._division.strip_depth(len(matrix.diagonal))
        return DaskBlockCholesky(matrix, settings, self._connection, depth)

    def nested_engine(
        self, matrix: KernelMatrix, settings: Settings, blocks: BlockCholesky
    ) -> NestedCholesky:
        return DaskNestedCholesky(
            matrix, settings, blocks, self._connection, self._division
        )

    def multipole(
        self, cells: Cells, tree: CellTree, weights: Array, threads: int
    ) -> Callable[[Array | None], Array]:
        connection, pos = self._connection, np.empty_like(tree.coordinates)
        pos[:, tree.order] = tree.coordinates
        with connection.working():
            depth = self._division.batch_depth(len(weights))
            parts = compact_parts(pos, depth)
            shared = connection.keep(cells)
            sources = [connection.keep((pos.take(p, axis=1), weights[p])) for p in parts]
            far = [connection.submit(equivalent_sources, shared, each) for each in sources]
            equivalents = connection.submit(list, far)
        bounds = np.array([bounding_box(pos.take(some, axis=1)) for some in parts])

        def submit(targets: Array) -> Future:
            near = {k: sources[k] for k in too_near(bounds, targets).tolist()}
            return connection.submit(sum_at, shared, targets, near, equivalents)

        def product(given: Array | None) -> Array:
            targets = pos if given is None else given
            result = np.empty((targets.shape[1], weights.shape[1]))
            halvings = min(depth, depth_for(len(result), _FEWEST_TARGETS))
            halvings = max(halvings, depth_for(len(result), _MOST_TARGETS))
            batches = compact_parts(targets, halvings)
            tasks = (submit(targets.take(batch, axis=1)) for batch in batches)
            with connection.working():
                sums = connection.results(tasks, len(batches), "Estimates")
                for batch, values in zip(batches, sums, strict=True):
                    result[batch] = values
            return result

        return product

    def map(
        self,
        function: Callable[..., Result],
        arguments: Callable[[Item], tuple[Any, ...]],
        items: Sequence[Item],
        threads: int,
        label: str,
    ) -> list[Result]:
        connection = self._connection

        def submit(item: Item) -> Any:
            connection.let_go()
            return connection.submit(_with_scratch, function, *arguments(item))

        with connection.working():
            return list(connection.results(map(submit, items), len(items), label))
