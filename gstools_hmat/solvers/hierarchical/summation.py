"""Sums one structure's kernel: by the multipole method, and across kinks with a mesh."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...covariance.table import tabulate
from ...hmatrix.mesh.convolution import Mesh, affordable_nodes, rounded
from ...hmatrix.mesh.spacing import Meshes
from ...hmatrix.multipole.sources import Cells, Sources
from ...hmatrix.whitened.products import WHITENED_ERROR
from .backend import Backend

# What choosing a mesh and its short kernel costs, in kernel values
_SETTING_UP = 1e7  # higher: more plain sums in small problems (cliffs.py)
# The short kernel's errors are less smooth than usual, so it gets this share of the unit.
_SHORT_SHARE = 0.1  # higher: smaller bases, larger errors in likelihoods (test_mesh.py)
_KEPT_RADII = 3  # higher: fewer trees to build again, more memory


@dataclass(frozen=True)
class Summation:
    """With a ``mesh``, the ``cells`` hold only what its rounded kernel leaves."""

    sources: Sources
    cells: Cells
    mesh: Mesh | None

    def cost(self) -> Array:
        """As ``Sources.cost``. The transform of a mesh's kernel costs about a column."""
        cost, size = self.sources.cost(self.cells), self.sources.pos.shape[1]
        return cost + (self.mesh.cost(2 * size) / size if self.mesh else 0)

    def product(
        self, weights: Array, backend: Backend, threads: int
    ) -> Callable[[Array | None], Array]:
        """Return the sums as a function of targets. None stands for the points."""
        tree = self.sources.tree
        plain = backend.multipole(self.cells, tree, weights, threads)
        if not self.mesh:
            return plain
        smooth = self.mesh.product(self.sources.pos, tree.order, weights, threads)

        def product(targets: Array | None) -> Array:
            result = plain(targets)
            result += smooth(targets)
            return result

        return product


class Summations:
    """Chooses the quicker way for some ``sources``, and keeps what can serve again."""

    def __init__(self, sources: Sources) -> None:
        self.sources = sources
        self._meshes = Meshes(sources.table, sources.pos, sources.tree.order, *sources.box)
        self._near = functools.lru_cache(_KEPT_RADII)(functools.partial(_near, sources))

    def within(
        self,
        weights: Array,
        targets: int | None,
        unit: float,
        pointwise: bool,
        threads: int,
    ) -> Summation | None:
        """The arguments are as in ``Sources.cells`` and ``Products``.

        For the sources as targets, ``targets`` is None.
        """
        mesh = self._mesh(weights, targets, unit, pointwise)
        sources = self.sources
        if mesh:
            sources, unit = self._near(mesh.radius), _SHORT_SHARE * unit
        cells = sources.cells(weights, targets or len(weights), unit, threads)
        return Summation(sources, cells, mesh) if cells else None

    def _mesh(
        self, weights: Array, targets: int | None, unit: float, pointwise: bool
    ) -> Mesh | None:
        """Return one if it is quicker than the plain sums across the kinks."""
        sources, (size, columns) = self.sources, weights.shape
        if len(sources.pos) != 2 or not sources.kinks:
            return None
        count = targets or size
        plain = count * sources.cost_across_kinks(columns, targets is None)
        # The transform of the kernel costs about as much as a column.
        nodes = affordable_nodes((plain - _SETTING_UP) / (columns + 1), size + count)
        strength = math.sqrt(np.einsum("np,np->", weights, weights)) + unit
        cutoff = sources.cutoff(strength, unit)
        share = math.inf if pointwise else WHITENED_ERROR
        return self._meshes.within(weights, cutoff, unit, share, nodes)


def _near(sources: Sources, radius: float) -> Sources:
    """The same points under the kernel less the rounded one, which ends at the radius."""

    def difference(u: Array) -> Array:
        table, distances = sources.table, radius * np.sqrt(u)
        return rounded(table, 0, distances) - rounded(table, radius, distances)

    magnitude = np.abs(rounded(sources.table, 0, np.array([0, radius]))).max()
    short = tabulate(difference, radius, 2 * radius, magnitude=magnitude)
    return Sources(short, sources.pos, *sources.box)
