"""The block engine on a Dask cluster.

The factor is cut into block rows ("strips") of tiles. The strips are assigned to the
workers in turn, and a task prefers the worker that holds its strip. The tasks themselves
are in ``hmatrix/blocks/strips.py``.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...arrays import Array, Indices
from ...hmatrix.blocks import strips
from ...hmatrix.blocks.cholesky import BlockCholesky, RowMaker
from ...hmatrix.blocks.plan import TargetBatch
from ...hmatrix.blocks.thresholds import total_sides
from ...hmatrix.core.factorization import Settings
from ...hmatrix.core.kernel_matrix import KernelMatrix
from .checksums import Contents
from .connection import Connection, Future
from .recovery import DaskFactorization

# The entries of the right-hand sides that pass through the workers at a time (16 MiB)
_ENTRIES_PER_SOLVE = 1 << 21  # higher: fewer tasks, more memory
# At least this many columns pass together.
_LEAST_COLUMNS = 8  # higher: likewise


class DaskBlockCholesky(DaskFactorization, BlockCholesky):
    """Keeps the tiles as futures. Each tree node on ``level`` has a strip."""

    rows_per_elimination = 1 << 13  # higher: fewer tasks, each with more memory

    def __init__(
        self, matrix: KernelMatrix, settings: Settings, connection: Connection, level: int
    ) -> None:
        super().__init__(matrix, settings)
        self._rows = self.plan.clusters(min(level, self.plan.tree.depth))
        self._connection = connection
        self._owners: dict[int, str] = {}

    def _compute(self, tol: float) -> list[Future]:
        rows, connection = self._rows, self._connection
        sides = sum(
            total_sides(self.plan.lower([(row, col) for col in rows])) for row in rows
        )
        tiles: dict[int, dict[int, Future]] = {row: {} for row in rows}
        logs = []
        plan = connection.keep(self.plan)
        self._owners = dict(zip(rows, itertools.cycle(connection.workers(plan))))
        scales = connection.keep(self._scales(sides, tol))
        for row, col in itertools.product(rows, rows):
            if col <= row:
                inputs = {row: dict(tiles[row]), col: dict(tiles[col])}
                tiles[row][col] = self._submit(
                    strips.factor_tile, plan, scales, row, col, inputs,
                    near=row, label=f"{row}_{col}", checked=strips.tile_arrays,
                )  # fmt: skip
            if col == row:
                tile = tiles[row][row]
                logs.append(self._submit(strips.log_pivots, plan, row, tile, near=row))
        self.logdet = math.fsum(connection.results(logs, len(logs), "Factorising"))
        parts = [tile for strip in tiles.values() for tile in strip.values()]
        keys = [tile.key for tile in parts]
        self.nbytes = sum(connection.client.nbytes(keys, summary=False).values())
        self._plan, self.tiles = plan, tiles
        return [plan, *parts]

    def solve(self, columns: Array) -> Array:
        def substitute(x: Future) -> list[Future]:
            for transpose, rows in ((False, self._rows), (True, self._rows[::-1])):
                for row in rows:
                    inputs = self._plan, row, self.tiles[row], x, transpose
                    x = self._submit(strips.substitute, *inputs, near=row)
            return [x]

        return self._using_factor(lambda: self._by_columns(substitute, columns))

    def correlate(self, columns: Array) -> Array:
        def multiply(x: Future) -> list[Future]:
            return [
                self._submit(strips.multiply, self._plan, row, strip, x, near=row)
                for row, strip in self.tiles.items()
            ]

        return self._using_factor(lambda: self._by_columns(multiply, columns))

    def layout(self) -> Indices:
        raise NotImplementedError("The blocks are on the cluster.")

    def _by_columns(
        self, operation: Callable[[Future], list[Future]], columns: Array
    ) -> Array:
        result = np.empty(columns.shape)
        step = max(_ENTRIES_PER_SOLVE // len(columns), _LEAST_COLUMNS)
        for first in range(0, columns.shape[1], step):
            some = self.plan.tree.order, slice(first, first + step)
            parts = operation(self._connection.keep(np.ascontiguousarray(columns[some])))
            self._connection.let_go()  # so that Dask frees the intermediate vectors
            result[some] = np.vstack(self._connection.gather(parts))
        return result

    def _multiply(
        self, batches: list[TargetBatch], weights: Array, tol: float, out: Array
    ) -> None:
        with self._connection.working():
            plan = self._connection.keep(self.plan)
            weighting = self._connection.keep(self.plan.weighting(weights))
            tasks = (
                self._submit(strips.product, plan, batch, weighting, tol)
                for batch in batches
            )
            for places, values in self._connection.results(
                tasks, len(batches), "Estimates"
            ):
                out[places] = values

    def _row_squares(self, batches: list[RowMaker], out: Array) -> None:
        def eliminate(make: RowMaker) -> Future:
            rows = self._submit(
                strips.make_rows, self._plan, make, checked=strips.row_arrays
            )
            columns: dict[int, Future] = {}
            for col, strip in self.tiles.items():
                inputs = self._plan, rows, col, strip, dict(columns)
                columns[col] = self._submit(
                    strips.eliminate_column, *inputs, near=col, checked=strips.column_arrays
                )
            self._connection.let_go()  # so that Dask frees the rows once they are summed
            return self._submit(strips.placed_squares, rows, columns[col], near=col)

        def fill() -> None:
            tasks = map(eliminate, batches)
            for places, values in self._connection.results(
                tasks, len(batches), "Variances"
            ):
                out[places] = values

        self._using_factor(fill)

    def _submit(
        self,
        function: Callable[..., Any],
        *args: Any,
        near: int = 0,
        label: str = "",
        checked: Contents | None = None,
    ) -> Future:
        """Submit a task, preferably to the worker that holds the strip ``near``."""
        owner = self._owners.get(near, "")
        return self._connection.submit(
            function, *args, on=owner, label=label, checked=checked
        )
