"""The data in compact groups of a few, and where targets lie among those."""

import copy

import numpy as np

from ...arrays import Indices, Mask, compilable
from ...geometry import depth_for
from ...hmatrix.core.kernel_matrix import KernelMatrix
from ...hmatrix.core.tree import ClusterTree
from ...supports import Supports

# The targets in a cell of up to this many data share a neighbourhood.
_CELL_SIZE = 32  # higher: fewer factorisations, fewer targets pass (hosts.py map)
# An average is narrow up to this many widths of its cell, or its distance from the cell.
_NARROW = 4.0  # higher: fewer solves, more dense blocks in the engine (averages.py blocks)
_TYPICAL = 64  # targets that stand for all; higher: steadier, slower


class Cells:
    """``of_targets`` has each target's cell."""

    def __init__(self, matrix: KernelMatrix, targets: Supports) -> None:
        self._matrix, self.targets, size = matrix, targets, matrix.pos.shape[1]
        tree = ClusterTree(matrix.places(matrix.pos), depth_for(size, _CELL_SIZE))
        low, high = (corner[:, 1 << tree.depth :] for corner in tree.bounds())
        self._centres, places = (
            (low + high).T / 2,
            compilable(matrix.places(targets.centres)),
        )
        self.of_targets = cells = tree.locate(places)
        self._widths = np.linalg.norm(high - low, axis=0)[cells]
        self._distances = np.linalg.norm(places - self._centres.T.take(cells, 1), axis=0)

    def take(self, some: Indices) -> "Cells":
        """The same for some of the targets."""
        if len(some) == len(self.targets):
            return self
        own = copy.copy(self)
        own.targets, own.of_targets = self.targets.take(some), self.of_targets[some]
        own._widths, own._distances = self._widths[some], self._distances[some]
        return own

    @property
    def are_near(self) -> Mask:
        """Mark the targets that lie among the data of their cell."""
        return self._distances <= self._widths

    @property
    def are_narrow(self) -> Mask:
        """Mark the averages that have only a few cells within their own diameter."""
        low, high = self.targets.bounds
        diameters = np.linalg.norm(self._matrix.places(high - low), axis=0)
        return diameters <= np.maximum(_NARROW * self._widths, self._distances)

    def typical(self) -> Indices:
        """Choose a target from each of some cells, and so as the data lie."""
        random, chosen = np.random.default_rng(0), np.full(len(self._centres), -1)
        near = random.permutation(np.flatnonzero(self.are_near))
        chosen[self.of_targets[near]] = near
        return random.permutation(chosen[chosen >= 0])[:_TYPICAL]
