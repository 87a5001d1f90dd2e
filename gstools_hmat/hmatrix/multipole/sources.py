"""Chooses the cells and the bases for a product, and finds whether the method pays."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import pdist

from ...arrays import Array, compilable
from ...runtime.threads import map_in_threads
from ..core.arena import Arena
from ..core.cubic_table import CubicTable, cubic_tables
from ..core.kernel_table import KernelTable
from ..core.points import Evaluator
from .bases import HIGHEST_DIM, Bases, Basis
from .cells import CellTree
from .equivalents import Equivalents, Space
from .interactions import Interactions

# In the unit of ``Sources.cells``: the error that the cells of one size may add at a target
CELL_SHARE = 1e-3  # higher: smaller bases, larger errors (test_multipole.py)
# Errors at the worst targets are about this many times the typical ones.
_PEAKS = 8.0  # higher: larger bases, smaller errors (test_multipole.py)
# The error that the kernel's table may add, and the kernel beyond the cutoff
_TABLE_SHARE = 6e-5  # higher: a smaller table, larger errors (test_multipole.py)
_FIRST_DEPTH = 2  # larger cells all touch each other
# The smallest cells that may get a basis are at this depth.
_LAST_DEPTH = 30  # higher: serves tighter clusters, more bases to find
# Cells get no basis unless one of their size has this many points.
_FEWEST_POINTS = 24  # higher: fewer bases, more plain sums (peers.py)
# With fewer targets, the bases cost more than they save.
_FEWEST_TARGETS = 256  # higher: more by cross approximation (hosts.py plain)
# By dimension: the same for pairs of a target and a datum
_FEWEST_PAIRS = {1: 1e7, 2: 2e7, 3: 2e8}  # higher: likewise
_MOST_KINKS = 4  # higher: more proxies, fewer cells that are clear of them
# By dimension: cross approximation costs as much for each point as this many kernel values.
_ENTRIES_PER_POINT = {1: 4e3, 2: 8e3, 3: 4e4}  # higher: less by it (peers.py)
# Blocks across a kink add this many, times the root of the number of points.
_ENTRIES_AT_KINKS = 200  # higher: likewise
# A kernel value costs as much as multiplying it by this many columns.
_COLUMNS_PER_ENTRY = 32  # higher: smaller cells get equivalent sources (peers.py)
# Passing between cells costs this share of their plain sums, in kernel values.
_OVERHEAD = 0.1  # higher: fewer cells get equivalent sources (peers.py)
_FEWEST_COLUMNS = 4  # fewer cost as much
# Cells with up to so many points are summed plainly across a kink; see interactions.pyx.
_PLAIN_POINTS = 128
_KINK_BAND = 0.56  # their distances from it reach this share of the sum of their sides
_SUBSAMPLE = 384  # points whose distances stand for all
_CUTOFF_SAMPLES = 4096  # distances at which the kernel is seen to be negligible


@dataclass(frozen=True)
class Cells:
    """A cube, and the arguments of its ``Space``, in a form that can be pickled."""

    table: KernelTable
    cubics: list[CubicTable]
    centre: Array
    side: float
    bases: list[Basis | None]
    kinks: list[float]
    cutoff: float
    crowding: float  # of ``Equivalents``

    def space(self) -> Space:
        cubics = [replace(each, pieces=compilable(each.pieces)) for each in self.cubics]
        bases = [basis and Basis(*map(compilable, basis)) for basis in self.bases]
        evaluator = Evaluator(self.table, False, cubics)
        return Space(evaluator, self.side, bases, self.kinks, self.cutoff)

    def tree(self, pos: Array) -> CellTree:
        return CellTree(pos, np.array(self.centre), self.side)


def _crowding(columns: int) -> float:
    """The points for each equivalent source, beyond which those save a cell time.

    Plain sums evaluate and multiply count^2 entries. Equivalent ones multiply rank^2.
    """
    multiplying = 2 * max(columns, _FEWEST_COLUMNS) / _COLUMNS_PER_ENTRY
    return math.sqrt((multiplying + _OVERHEAD) / (multiplying + 1))


class Sources:
    """Points in their cells, for products with any weights at some targets.

    All lie within the ``widths`` from a ``corner``, and the widest is the side of the cube.
    The kernel's ``table`` covers the diagonal of that.
    """

    def __init__(
        self, table: KernelTable, pos: Array, corner: Array, widths: Array
    ) -> None:
        self.table, self.pos, self.box = table, pos, np.array([corner, widths])
        self._side = side = float(widths.max())
        self._centre, self._reach = corner + side / 2, side * math.sqrt(len(pos))
        self.tree = CellTree(pos, self._centre, side)
        self.kinks = table.kinks_within(self._reach)
        self._depth, self._start, self._count, self._children = self.tree.table()
        # The most points in a cell of each depth
        self._fullest, deepest = self._largest_by_depth(self._count), self._depth.max()
        self._fullest[deepest:] *= 0.5 ** (
            len(pos) * np.arange(len(self._fullest[deepest:]))
        )
        self._bases = {
            depth: Bases(table, widths, side * 0.5**depth, self._reach)
            for depth in range(_FIRST_DEPTH, _LAST_DEPTH + 1)
        }

    def _largest_by_depth(self, values: Array) -> Array:
        """The largest of the cells' values. Below the tree, its lowest cells stand in."""
        largest = np.zeros(max(self._depth.max(), _LAST_DEPTH) + 1)
        np.maximum.at(largest, self._depth, values)
        largest[self._depth.max() :] = largest[self._depth.max()]
        return largest

    def cells(
        self, weights: Array, targets: int, unit: float, threads: int
    ) -> Cells | None:
        """Return cells for errors below unit / 10, or None if they would not pay.

        In kriging, the unit is tol lambda^1/2. The errors of the sources around a cell add
        up like independent ones. So many ``targets`` are taken to lie like the sources.
        """
        size, crowding = len(weights), _crowding(weights.shape[1])
        sums = np.append(
            0, np.cumsum(np.einsum("np,np->n", weights, weights)[self.tree.order])
        )
        norms = np.sqrt(sums[self._start + self._count] - sums[self._start])
        leaves = norms[self._children == 0].max()
        strengths = np.maximum(self._largest_by_depth(norms), leaves) + unit

        fullest = self._fullest * max(targets / size, 1)
        depths = [depth for depth in self._bases if fullest[depth] >= _FEWEST_POINTS]
        if size * targets < _FEWEST_PAIRS[len(self._centre)]:
            depths = []

        def basis(depth: int, scratch: Arena) -> Basis | None:
            error = CELL_SHARE * unit / strengths[depth - 1] / _PEAKS
            return self._bases[depth].within(error, fullest[depth] / crowding, scratch)

        bases = map_in_threads(basis, depths, Arena, threads, "Multiplying")
        error, cutoff = _TABLE_SHARE * unit / strengths[0], self.cutoff(strengths[0], unit)
        cells = Cells(
            self.table, cubic_tables(self.table, self._reach, error) or [], self._centre,
            self._side, [*[None] * _FIRST_DEPTH, *bases], self.kinks, cutoff, crowding,
        )  # fmt: skip
        crosses = _ENTRIES_PER_POINT[len(self._centre)] * (size + targets)
        crosses += targets * bool(self.kinks) * _ENTRIES_AT_KINKS * math.sqrt(size)
        # Finer cells have smaller bases, so none is missing but for too few points.
        is_complete = len(self._centre) < HIGHEST_DIM and bases and bases[0]
        if is_complete or size * targets <= crosses:
            return cells
        cost = self.cost(cells) @ [1, _FEWEST_COLUMNS]
        return cells if targets * cost <= crosses else None

    def cost(self, cells: Cells) -> Array:
        """The time of a product among the sources: without columns, and for each column.

        It is in kernel values for each source.
        """
        own = Equivalents(cells.space(), self.tree, cells.crowding)
        evaluated, multiplied = Interactions(own, own).work()
        return np.array([evaluated, multiplied / _COLUMNS_PER_ENTRY]) / len(self.tree.order)

    def cost_across_kinks(self, columns: int, are_targets: bool) -> float:
        """That part of the time for each target, as in ``cost``, from a subsample.

        If the sources ``are_targets``, each kernel value serves twice.
        """
        multiplying = max(columns, _FEWEST_COLUMNS) / _COLUMNS_PER_ENTRY
        return self._entries_across_kinks * (1 / (1 + are_targets) + multiplying)

    @cached_property
    def _entries_across_kinks(self) -> float:
        parts, size = np.array(self.tree.parts(_PLAIN_POINTS)), len(self.tree.order)
        parts = parts[np.argsort(self._start[parts])]
        some = np.random.default_rng(0).integers(size, size=_SUBSAMPLE)
        own = parts[np.searchsorted(self._start[parts], some, side="right") - 1]
        sides = self._side * 0.5 ** self._depth[own]
        bands = _KINK_BAND * np.add.outer(sides, sides)[np.triu_indices(_SUBSAMPLE, 1)]
        distances = pdist(self.pos.take(self.tree.order[some], axis=1).T)
        gaps = np.abs(distances - np.array(self.kinks)[:, None])
        return size * float(np.mean(gaps.min(axis=0, initial=math.inf) < bands))

    @cached_property
    def _envelope(self) -> tuple[Array, Array]:
        """Distances, and the largest size of the kernel from each on."""
        even = np.linspace(0, 1, _CUTOFF_SAMPLES)
        distances = self._reach * np.union1d(even, 0.5 ** (_LAST_DEPTH * even))
        sizes = np.abs(self.table.block(np.zeros((1, 1)), distances[None])[0])
        return distances, np.maximum.accumulate(sizes[::-1])[::-1]

    def cutoff(self, strength: float, unit: float) -> float:
        """The distance beyond which the kernel has no kink, and is negligible.

        That is for weights whose norm is the ``strength``, and the unit of ``cells``.
        """
        distances, sizes = self._envelope
        error = _TABLE_SHARE * unit / strength / math.sqrt(len(self.tree.order))
        beyond = distances[sizes <= max(error, self.table.noise)]
        return max([beyond.min(initial=math.inf), *self.kinks])


def sources_for(
    tabulate: Callable[[float], KernelTable],
    pos: Array,
    targets: Array,
    known: Iterable[Sources] = (),
) -> Sources | None:
    """Return the points as sources for these targets, or None if that cannot pay.

    Any that are ``known`` are of the same points, and save finding the bases again.
    """
    dim, count = targets.shape
    if dim > HIGHEST_DIM or count < _FEWEST_TARGETS:
        return None
    low = np.minimum(pos.min(axis=1), targets.min(axis=1))
    high = np.maximum(pos.max(axis=1), targets.max(axis=1))
    # Among the points themselves, even plain sums are quick, as each value serves twice.
    is_small = count * pos.shape[1] < _FEWEST_PAIRS[dim] and targets is not pos
    if is_small or not (high > low).any():
        return None
    corner, widths = _box(low, high)
    table = tabulate(reach := widths.max() * math.sqrt(dim))
    if len(table.kinks_within(reach)) > _MOST_KINKS:
        return None
    same = (
        s for s in known if s.table is table and np.array_equal(s.box, [corner, widths])
    )
    return next(same, None) or Sources(table, pos, corner, widths)


def _box(low: Array, high: Array) -> tuple[Array, Array]:
    """Return the corner and the widths of a box around another, which cells fill exactly.

    The numbers have few digits, so that the centres of the cells have no rounding errors.
    """
    step = 2.0 ** (math.frexp(np.max(high - low))[1] - 10)
    corner = np.floor(low / step) * step
    steps = np.floor((high - corner) / step) + 1
    return corner, step * steps.max() / 2 ** np.floor(np.log2(steps.max() / steps))
