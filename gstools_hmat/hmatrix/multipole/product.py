"""Sets up a product K[targets, data] @ weights, and computes it in threads."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array, Indices, compilable
from ...geometry import compact_parts
from ...runtime.threads import map_in_threads
from ..core.arena import Arena
from ..core.cubic_table import CubicTable, cubic_tables
from ..core.kernel_table import KernelTable
from ..core.local_variances import cluster_means
from ..core.points import Evaluator
from ..core.task_sizes import task_depth
from ..core.tree import ClusterTree
from .bases import HIGHEST_DIM, Basis, cell_basis
from .cells import Space
from .sources import SourceTree
from .targets import sum_sources

# In the unit of ``cells_for``: the error that the cells of one size may add at a target
CELL_SHARE = 1e-3  # higher: smaller bases, larger errors (test_multipole.py)
# The same for the kernel's table
_TABLE_SHARE = 1e-3  # higher: a smaller table, larger errors (test_multipole.py)
_FIRST_DEPTH = 2  # larger cells all touch each other
# The smallest cells that may get a basis are at this depth.
_LAST_DEPTH = 30  # higher: serves tighter clusters, more bases to find
# The smallest cells with a basis are about this share of the smallest leaf's diameter.
_SMALLEST_SIDE = 0.25  # higher: fewer bases, more plain sums (hosts.py map)
# With fewer targets, the bases cost more than they save.
_FEWEST_TARGETS = 256  # higher: more by cross approximation (hosts.py plain)
# By dimension: the same for pairs of a target and a datum
_FEWEST_PAIRS = {1: 1e7, 2: 2e7, 3: 5e8}  # higher: likewise
# If even the smallest cells need larger bases, cross approximation is quicker.
_MOST_LEAF_RANK = 150  # higher: less by cross approximation
# Cross approximation costs about as much for each point as this many pairs in a plain sum.
_PAIRS_PER_POINT = 4000  # higher: less by cross approximation
# A cell interacts with about this many others.
_FAR_CELLS = 27  # higher: more by cross approximation
# The fewest points in a task
_LEAST_TASK = 4096  # higher: less overhead, fewer threads busy (hosts.py map)
# The most points in a task
_MOST_TASK = 1 << 16  # higher: less repeated work, more memory


@dataclass(frozen=True)
class Cells:
    """The arguments of a ``Space``, in a form that can be pickled."""

    table: KernelTable
    cubics: list[CubicTable]
    centre: Array
    side: float
    bases: list[Basis | None]

    def space(self) -> Space:
        cubics = [replace(each, pieces=compilable(each.pieces)) for each in self.cubics]
        bases = [basis and Basis(*map(compilable, basis)) for basis in self.bases]
        evaluator = Evaluator(self.table, False, cubics)
        return Space(evaluator, compilable(self.centre), self.side, bases)


def cells_for(
    tabulate: Callable[[float], KernelTable],
    tree: ClusterTree,
    targets: Array,
    weights: Array,
    unit: float,
    threads: int,
) -> Cells | None:
    """Return cells for errors below unit / 10, or None if they would not pay.

    ``tree`` is that of the sources. In kriging, the unit is tol lambda^1/2.
    """
    dim, count = targets.shape
    if dim > HIGHEST_DIM or not weights.size:
        return None
    if count < _FEWEST_TARGETS or count * tree.size < _FEWEST_PAIRS[dim]:
        return None
    lows, highs = tree.bounds()
    low = np.minimum(lows[:, 1], targets.min(axis=1))
    high = np.maximum(highs[:, 1], targets.max(axis=1))
    side = float(np.max(high - low))
    reach = side * math.sqrt(dim)
    if not side or (table := tabulate(reach)).has_kink_within(reach):
        return None
    squares = np.einsum("np,np->n", weights, weights)[tree.order]
    strengths = np.sqrt(cluster_means(tree, squares) * tree.ranges()[1]) + unit
    diameters, leaves = np.linalg.norm(highs - lows, axis=0), slice(1 << tree.depth, None)
    smallest = max(_SMALLEST_SIDE * diameters[leaves].min(), side * 0.5**_LAST_DEPTH)
    diameters[leaves] = 0

    def basis(depth: int, scratch: Arena) -> Basis | None:
        """The errors of the sources around a cell add up like independent ones."""
        own = side * 0.5**depth
        error = CELL_SHARE * unit / strengths[diameters <= 2 * own].max()
        return cell_basis(table, dim, own, reach, error, scratch)

    depths = range(_FIRST_DEPTH, math.floor(math.log2(side / smallest)) + 1)
    bases = map_in_threads(basis, depths, Arena, threads, "Estimates")
    occupied = [int(np.sum(diameters > 2 * side * 0.5**depth)) + 1 for depth in depths]
    if not _bases_suffice(bases, occupied, tree.size, count):
        return None
    cubics = cubic_tables(table, reach, _TABLE_SHARE * unit / strengths[1]) or []
    return Cells(table, cubics, low / 2 + high / 2, side, [*[None] * _FIRST_DEPTH, *bases])


def _bases_suffice(
    bases: list[Basis | None], occupied: list[int], data: int, targets: int
) -> bool:
    """Whether the method is still the quickest, given the cells with data at each depth.

    Where a depth has no basis, its cells interact through those of a lower depth.
    """
    sources, sinks, pairs = data, targets, 0.0
    for basis, cells in zip(bases[::-1], occupied[::-1], strict=True):
        if basis:
            sources, sinks = (min(n, cells * len(basis.lower)) for n in (data, targets))
        else:
            pairs += sources * sinks * min(_FAR_CELLS / cells, 1)
    least = min((len(basis.lower) for basis in bases if basis), default=0)
    return least <= _MOST_LEAF_RANK and pairs <= _PAIRS_PER_POINT * (data + targets)


def product_in_threads(
    cells: Cells, tree: ClusterTree, pos: Array, weights: Array, threads: int
) -> Callable[[Array], Array]:
    """Return k(targets, pos) @ weights as a function of targets. ``tree`` is of ``pos``."""
    space = cells.space()

    def reduce(some: Indices, scratch: Arena) -> SourceTree:
        return SourceTree(space, pos.take(some, axis=1), weights[some], scratch)

    depth = task_depth(tree.size, _LEAST_TASK, _MOST_TASK)
    regions = np.array_split(tree.order, 1 << depth)
    trees = map_in_threads(reduce, regions, Arena, threads, "Estimates")

    def product(targets: Array) -> Array:
        result = np.empty((targets.shape[1], weights.shape[1]))

        def add(some: Indices, scratch: Arena) -> None:
            result[some] = sum_sources(trees, targets.take(some, axis=1), scratch)

        batches = compact_parts(targets, task_depth(len(result), _LEAST_TASK, _MOST_TASK))
        map_in_threads(add, batches, Arena, threads, "Estimates")
        return result

    return product
