"""Computes v^T K^-1 v' for many vectors v, at a cost in proportion to their number.

With K = F F^T, that is the inner product of F^-1 v and F^-1 v'. Kriging variances need it
for columns of K[data, targets], and cross-validation for unit vectors, where it gives
selected entries of K^-1.

On each level, a vector involves only the steps around its place. So the vectors pass up
a tree of their own, in clusters about as wide as the level's boxes. Before a cluster
takes a level's steps, it is reduced to a skeleton of vectors, from which the others can be
interpolated. So the number of vectors in a cluster stays bounded. On the way back down,
the inner products of each skeleton give those of the vectors that it stood for.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array, Indices
from ...geometry import depth_for
from ...runtime.threads import map_in_threads
from ..core.arena import Arena
from ..core.task_sizes import task_depth
from ..core.tree import ClusterTree
from .factor import NestedFactor
from .level import Level
from .sparse_forward import SparseForward

_LEAF_SIZE = 24  # of the vectors' tree; higher: a smaller tree, coarser clusters
# A cluster of more vectors than this is divided if it is wider than the leaf boxes.
_FEW = 48  # higher: wider products, more steps for each (million.py targets)
# A cluster of more vectors than this is always divided.
_MANY = 256  # higher: likewise
# A cluster takes the steps of boxes that are at least this share of its diameter wide.
_WIDE_ENOUGH = 0.8  # higher: narrower clusters on each level (million.py targets)
# Vectors are compressed if there are this many times more than points in their box.
_WORTH_COMPRESSING = 1.2  # higher: fewer compressions, more vectors (test_nested.py)
# Compressions are wasted if so many in a row keep over this share, as far from the data.
_WASTED, _IN_A_ROW = 0.75, 3  # higher: more compressions (cliffs.py)
# They then stop, if a vector's remaining steps take at most about this many operations.
_CHEAP = 2e5  # higher: fewer compressions, more steps (cliffs.py)
# The fewest vectors that a thread takes through all levels. Each batch repeats the top.
_LEAST_BATCH = 256  # higher: less repeated work, fewer threads busy (million.py targets)
# The most vectors in one batch
_MOST_BATCH = 1 << 16  # higher: less repeated work, more memory

# Receives the inner products of some vectors: a matrix, or one row with only its diagonal.
Receiver = Callable[[Array], None]


@dataclass(frozen=True)
class Vectors:
    """The columns of (K - U)[active points of a level, points]; see ``SparseForward``.

    What the remaining levels add to their inner products goes to ``receive``, which needs
    more than the diagonal if ``paired``.
    """

    points: Array
    boxes: Indices
    updates: Array
    receive: Receiver
    paired: bool
    level: int = 0

    @property
    def count(self) -> int:
        return self.points.shape[1]


def vector_tree(places: Array, per_place: float = 1) -> ClusterTree:
    """Return the tree for vectors, or for groups of about so many, at these places."""
    leaf_size = max(int(_LEAF_SIZE / per_place), 1)
    return ClusterTree(places, depth_for(places.shape[1], leaf_size))


@dataclass
class _Batch:
    """One task's scratch space, and how many of its latest compressions were wasted."""

    scratch: Arena
    wasted: int = 0


class InnerProducts:
    """Takes the clusters of ``places`` through ``passes``, one for each level of a factor.

    ``places`` is a ``vector_tree``, and ``counts`` has the number of vectors at each of
    its places, in tree order. ``start(first, end)`` returns those of a range of places.
    """

    def __init__(
        self,
        factor: NestedFactor[Level],
        passes: list[SparseForward],
        places: ClusterTree,
        counts: Indices,
        start: Callable[[int, int], Vectors],
    ) -> None:
        tree, levels, self._threads = factor.tree, factor.levels, factor.threads
        self._passes, self._start, self._depth = passes, start, places.depth
        self._sizes = [level.sizes()[0] for level in levels]
        self._firsts, self._lengths = places.ranges()
        before = np.append(0, np.cumsum(counts))
        self._counts = before[self._firsts + self._lengths] - before[self._firsts]
        # For each cluster: the leaf box at its centre, and its first level
        low, high = places.bounds()
        self._leaves = tree.locate((low + high) / 2)
        self._levels = np.zeros(len(self._leaves), dtype=np.intp)
        box_low, box_high = tree.bounds()
        widths = np.linalg.norm(box_high - box_low, axis=0)
        least = _WIDE_ENOUGH * np.linalg.norm(high - low, axis=0)
        for level in range(len(levels) - 1):
            self._levels += widths[(self._leaves + (1 << tree.depth)) >> level] < least

    def run(self, label: str) -> None:
        """Send all inner products to the receivers of the vectors that ``start`` made."""
        depth = min(task_depth(self._counts[1], _LEAST_BATCH, _MOST_BATCH), self._depth)
        batches = [c for c in range(1 << depth, 2 << depth) if self._lengths[c]]

        def finish(cluster: int, scratch: Arena) -> None:
            vectors = self._upward_pass(cluster, len(self._passes), _Batch(scratch))
            vectors.receive(_zero_products(vectors))

        map_in_threads(finish, batches, Arena, self._threads, label)

    def _upward_pass(self, cluster: int, level: int, batch: _Batch) -> Vectors:
        """Return what remains of a cluster's vectors at the start of a level."""
        own, first = min(self._levels[cluster], level), self._firsts[cluster]
        halves = 2 * cluster, 2 * cluster + 1
        divide = self._counts[cluster] > (_FEW if own else _MANY)
        if divide and cluster < 1 << self._depth and self._lengths[[*halves]].all():
            left, right = (self._upward_pass(half, own, batch) for half in halves)
            vectors = _joined(left, right, self._sizes[own])
        else:
            vectors = self._start(first, first + self._lengths[cluster])
        if vectors.level == level:
            return self._compressed(cluster, vectors, batch)
        while vectors.level < level:
            vectors = self._compressed(cluster, vectors, batch)
            vectors = self._advanced(cluster, vectors, batch.scratch)
        return vectors

    def _compressed(self, cluster: int, vectors: Vectors, batch: _Batch) -> Vectors:
        level, receive, paired = vectors.level, vectors.receive, vectors.paired
        box_size = self._sizes[level][self._leaves[cluster] >> level]
        # On the lowest level, only unit vectors have updates, and those are independent.
        independent = not level and len(vectors.boxes)
        if independent or vectors.count <= max(_WORTH_COMPRESSING * box_size, _FEW):
            return vectors
        work = len(vectors.updates) * box_size * (len(self._passes) - level)
        if batch.wasted >= _IN_A_ROW and work <= _CHEAP:
            is_wide = vectors.count > _MANY // 2
            return self._finished(cluster, vectors, batch.scratch) if is_wide else vectors
        order, coefficients = self._passes[level].compress(
            cluster, vectors.points, vectors.boxes, vectors.updates, batch.scratch
        )
        kept, rest = np.split(order, [len(coefficients)])
        batch.wasted = (batch.wasted + 1) * (len(kept) > _WASTED * vectors.count)

        def interpolate(products: Array) -> None:
            basis = np.zeros((len(kept), len(order)))
            basis[np.arange(len(kept)), kept], basis[:, rest] = 1, coefficients
            weighted = products @ basis
            receive(basis.T @ weighted if paired else (basis * weighted).sum(axis=0)[None])

        points, updates = (a.take(kept, axis=1) for a in (vectors.points, vectors.updates))
        return Vectors(points, vectors.boxes, updates, interpolate, True, level)

    def _finished(self, cluster: int, vectors: Vectors, scratch: Arena) -> Vectors:
        """Take vectors through all remaining levels as they are, and return none."""
        none = Vectors(
            vectors.points[:, :0], vectors.boxes[:0], np.empty((0, 0)), lambda _: None,
            False, vectors.level,
        )  # fmt: skip
        while vectors.level < len(self._passes):
            vectors = self._advanced(cluster, vectors, scratch)
        vectors.receive(_zero_products(vectors))
        return none

    def _advanced(self, cluster: int, vectors: Vectors, scratch: Arena) -> Vectors:
        level, receive, gram = vectors.level, vectors.receive, _zero_products(vectors)
        boxes, updates = vectors.boxes[:0], vectors.updates[:0]
        if vectors.count:
            boxes, updates = self._passes[level].advance(
                cluster, vectors.points, vectors.boxes, vectors.updates, gram, scratch
            )
        if vectors.paired:
            gram = np.where(np.tri(len(gram), dtype=bool), gram, gram.T)
        return replace(
            vectors, boxes=boxes, updates=updates, level=level + 1,
            receive=lambda products: receive(products + gram),
        )  # fmt: skip


def _zero_products(vectors: Vectors) -> Array:
    return np.zeros((vectors.count if vectors.paired else 1, vectors.count))


def _joined(left: Vectors, right: Vectors, sizes: Indices) -> Vectors:
    """Put two sets of vectors side by side. ``sizes`` are those of their level's boxes."""
    boxes, paired = np.union1d(left.boxes, right.boxes), left.paired or right.paired
    updates = np.zeros((sizes[boxes].sum(), left.count + right.count))
    parts = []
    for side, columns in (left, slice(left.count)), (right, slice(left.count, None)):
        listed = np.zeros(len(boxes), dtype=bool)
        listed[np.searchsorted(boxes, side.boxes)] = True
        updates[np.repeat(listed, sizes[boxes]), columns] = side.updates
        parts.append((side.receive, side.paired, columns))

    def divide(products: Array) -> None:
        diagonal = products.diagonal()[None] if paired else products
        for receive, wants_pairs, columns in parts:
            receive(products[columns, columns] if wants_pairs else diagonal[:, columns])

    points = np.hstack([left.points, right.points])
    return Vectors(points, boxes, updates, divide, paired, left.level)
