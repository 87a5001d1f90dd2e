"""The tasks of a factor that is cut into tiles, for Dask. Each runs in one thread.

A strip is one block row of tiles, as a dict from column cluster to the flat array of
``tiles.dump``. A task builds an ``HMatrix`` of just the tiles that it needs, which points
into those arrays, and then runs the same routines as the local solver.
"""

import numpy as np

from ...arrays import Array, Indices
from ...runtime.blas import serial_blas
from ..core.arena import Arena
from .block_matrix import HMatrix
from .cholesky import RowMaker
from .elimination import Elimination
from .plan import Plan, Rows, TargetBatch
from .schedule import Schedule
from .tiles import dump, load

Strip = dict[int, Array]


def _assemble(plan: Plan, strips: dict[int, Strip], *missing: tuple[int, int]) -> HMatrix:
    """The part of L with the tiles of these strips, and ``missing`` as empty tiles."""
    given = [(row, col) for row, strip in strips.items() for col in strip]
    lower = plan.lower([*given, *missing])
    for row, col in given:
        load(lower, [(row, col)], strips[row][col])
    return lower


def _run(elimination: Elimination) -> None:
    with serial_blas():
        Schedule(elimination).work(Arena())


def factor_tile(
    plan: Plan, scales: Array, row: int, col: int, strips: dict[int, Strip]
) -> Array:
    """Return L[row, col], given the tiles to its left and the strip of ``col``."""
    lower = _assemble(plan, strips, (row, col))
    _run(plan.elimination(lower, scales))
    return dump(lower, [(row, col)])


def tile_arrays(tile: Array) -> list[Array]:
    """What a second run of ``factor_tile`` must reproduce."""
    return [tile]


def log_pivots(plan: Plan, row: int, tile: Array) -> float:
    """A diagonal tile's part of the log-determinant."""
    return float(np.log(_assemble(plan, {row: {row: tile}}).pivots()).sum())


def substitute(plan: Plan, row: int, strip: Strip, x: Array, transpose: bool) -> Array:
    """Do one strip's part of L^-1 x, or of L^-T x."""
    x = x.copy()
    with serial_blas():
        _assemble(plan, {row: strip}).solve(x, transpose, Arena())
    return x


def multiply(plan: Plan, row: int, strip: Strip, x: Array) -> Array:
    """Return one strip's rows of L x."""
    start, size = (int(values[row]) for values in plan.tree.ranges())
    x = np.require(x, float, ["C", "A"])
    with serial_blas():
        product = _assemble(plan, {row: strip}).multiply(x, Arena())
    return product[start : start + size].copy()


def product(
    plan: Plan, targets: TargetBatch, weighting: tuple[Array, Array, Array], tol: float
) -> tuple[Indices, Array]:
    """Return a batch's places, and its ``Plan.product``."""
    with serial_blas():
        return targets.places, plan.product(targets, weighting, tol, Arena())


def make_rows(plan: Plan, make: RowMaker) -> Rows:
    return make(plan)


def row_arrays(rows: Rows) -> list[Indices]:
    """What a second run of ``make_rows`` must reproduce."""
    return [rows.places.astype(np.int64)]


def eliminate_column(
    plan: Plan, rows: Rows, col: int, strip: Strip, earlier: dict[int, tuple[Array, Array]]
) -> tuple[Array, Array]:
    """Compute one column of tiles of rows below the factor, from the strip of ``col``.

    Return those tiles, and each row's sum of squares up to this column. ``earlier`` has
    the same two results for all columns to the left.
    """
    clusters = plan.clusters(col.bit_length() - 1, rows.tree)
    columns = {k: [(row, k) for row in clusters] for k in (*earlier, col)}
    below = plan.below(rows, [tile for tiles in columns.values() for tile in tiles])
    for k, (array, _) in earlier.items():
        load(below, columns[k], array)
    _run(plan.row_elimination(rows, below, _assemble(plan, {col: strip})))
    with serial_blas():
        squares = below.row_squares(Arena())
    return dump(below, columns[col]), squares + (earlier[max(earlier)][1] if earlier else 0)


def column_arrays(column: tuple[Array, Array]) -> list[Array]:
    """What a second run of ``eliminate_column`` must reproduce."""
    return [column[0]]


def placed_squares(rows: Rows, last: tuple[Array, Array]) -> tuple[Indices, Array]:
    """Return the rows' places and sums of squares, from the last ``eliminate_column``."""
    return rows.places, last[1]
