"""The covariances of averages over very many nodes, in time proportional to their number.

Each structure of the kernel is a function of distance in its own coordinates. Its sums
come from the multipole method where that pays, and else from cross approximation.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from ..arrays import Array, Indices
from ..geometry import depth_for
from ..hmatrix.blocks.block_matrix import HMatrix
from ..hmatrix.blocks.cross_approximation import kernel_product
from ..hmatrix.core.arena import Arena
from ..hmatrix.core.kernel_matrix import KernelMatrix, structures_of, variables_of
from ..hmatrix.core.kernel_table import KernelTable
from ..hmatrix.core.tree import ClusterTree
from ..hmatrix.multipole.product import product_in_threads
from ..hmatrix.multipole.sources import CELL_SHARE, sources_for
from ..runtime.threads import map_in_threads
from ..supports import Supports

_LEAF_SIZE = 96  # higher: more plain sums, fewer small blocks (averages.py zones)
_ETA = 2.0  # of admissibility; higher: fewer blocks, higher ranks (averages.py zones)
# Cross approximation works on tiles of about this many points a side.
_POINTS_PER_TILE = 1 << 15  # higher: fewer blocks, more memory, fewer threads busy
_DEEPEST_TILES = 5  # higher: less memory, but their number grows fourfold
# Beyond this many nodes, an average has all the threads to itself.
_LARGE = 1 << 16  # higher: less overhead, fewer threads busy

# Takes sources, their weights as one column, targets and threads, and returns the sums.
_Sum = Callable[[Array, Array, Array, int], Array]


def average_covariances(
    matrix: KernelMatrix, averages: Supports, error: float, threads: int
) -> tuple[Array, Array]:
    """Return K[data, averages] and the averages' variances, but for any offsets.

    Each covariance of two points errs by about ``error`` at most.
    """
    size, labels = matrix.pos.shape[1], matrix.label_rows
    columns, variances = np.zeros((len(averages), size)), np.zeros(len(averages))
    places = matrix.places(matrix.pos), matrix.places(averages.nodes)
    of_data, own = (variables_of(x, labels) for x in (matrix.pos, averages.centres))
    # A cube around all the points has a longer diagonal than their bounding box.
    whole = matrix.tabulate(matrix.reach(averages.nodes) * math.sqrt(len(places[0])))
    for table, length, sills, stretch in structures_of(whole):
        data, nodes = (
            x / length if stretch is None else stretch @ x / length for x in places
        )
        sources = Supports(nodes, averages.weights, averages.edges)
        found = _radial_sums(table, data, sources, error / (sills.max() or 1), threads)
        for k, (at_data, at_itself) in enumerate(found):
            columns[k] += sills[own[k], of_data] * at_data
            variances[k] += sills[own[k], own[k]] * at_itself
    return columns.T, variances


def _radial_sums(
    table: KernelTable, data: Array, averages: Supports, error: float, threads: int
) -> list[tuple[Array, float]]:
    """For each average, the table's covariances with the data, and with itself."""
    summed, size = _method(table, data, averages, error, threads), data.shape[1]

    def sums(k: int, threads: int) -> tuple[Array, float]:
        own = averages.take(np.array([k]))
        assert own.weights is not None
        found = summed(
            own.nodes, own.weights[:, None], np.hstack([data, own.nodes]), threads
        )
        return found[:size, 0].copy(), own.mean(found[size:]).item()

    is_large = averages.sizes > _LARGE
    small = np.flatnonzero(~is_large).tolist()
    alone = map_in_threads(lambda k, _: sums(k, 0), small, Arena, threads, "Averages")
    return [sums(k, threads) if large else alone.pop(0) for k, large in enumerate(is_large)]


def _tree(
    points: Array, depth: int | None = None, guide: ClusterTree | None = None
) -> ClusterTree:
    depth = depth_for(points.shape[1], _LEAF_SIZE) if depth is None else depth
    return ClusterTree(np.ascontiguousarray(points), depth, guide)


def _method(
    table: KernelTable, data: Array, averages: Supports, error: float, threads: int
) -> _Sum:
    """Choose how to sum. The multipole method's bases serve all the averages."""
    assert averages.weights is not None
    # Errors of positive weights may add up, which those of their roots allow for.
    nodes, step = averages.nodes, min(len(averages.weights) // _LARGE + 1, _LEAF_SIZE // 8)
    roots = np.sqrt(step * averages.weights[::step])[:, None]  # of a sample
    everywhere = np.hstack([data, nodes])
    sample = sources_for(lambda _: table, nodes[:, ::step], everywhere)
    unit = error / CELL_SHARE
    if sample and (cells := sample.cells(roots, everywhere.shape[1], unit, threads)):
        return lambda sources, weights, targets, threads: product_in_threads(
            cells, cells.tree(sources), weights, threads
        )(targets)
    return lambda *given: _by_crosses(table, error, *given)


def _by_crosses(
    table: KernelTable,
    error: float,
    sources: Array,
    weights: Array,
    targets: Array,
    threads: int,
) -> Array:
    rows = _tree(targets)
    cols = _tree(sources, rows.depth, rows)
    sizes: list[Indices] = [tree.ranges()[1] for tree in (rows, cols)]
    scales, weights = (error * np.sqrt(sizes[0]), np.sqrt(sizes[1])), weights[cols.order]
    level = min(depth_for(rows.size, _POINTS_PER_TILE), _DEEPEST_TILES, rows.depth)
    clusters = range(1 << level, 2 << level)
    result = np.empty((rows.size, 1))

    def multiply(cluster: int, scratch: Arena) -> None:
        own = rows.part(cluster)
        tiles = itertools.product([cluster], filter(sizes[1].__getitem__, clusters))
        blocks = HMatrix(own, cols, table, _ETA, tiles=list(tiles))
        result[own.order] = kernel_product(table, blocks, weights, *scales, scratch)

    map_in_threads(
        multiply, [c for c in clusters if sizes[0][c]], Arena, threads, "Averages"
    )
    return result
