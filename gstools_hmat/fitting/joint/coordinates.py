"""Local coordinates in which every matrix is positive semi-definite.

Around a matrix with the eigenvectors T and the eigenvalues d, largest first, the matrices
are T L diag(d) L^T T^T, with a unit lower triangle L. Each d has a coordinate that is
logarithmic where it is large and linear near 0, so a step can reach a singular matrix.
The maximum is often at one. The eigenvectors of the eigenvalue 0 are chosen to diagonalise
the gradient there, so that an ascent goes on as long as any direction leads uphill.
"""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from ...arrays import Array, Indices, Mask
from ..names import Theta
from ..parameters.coordinates import Coordinates
from ..parameters.space import Parameters
from .matrices import Matrices, as_theta

# An eigenvalue d, relative to a sample's local covariance, is searched as log(d + this).
_SHIFT = 0.1  # higher: 0 is reached in fewer steps, small d are resolved worse
_LARGEST = 1e16  # the bound on d
_ROUNDING = 1e-14  # below this share of the largest, d is 0
_NEGLIGIBLE = 1e-9  # and so it is below this
_TURN = 0.5  # the change of a correlation for a step of 1 in L; higher: more rejected steps
_STEP = 1e-3 * _SHIFT  # of the differences that give the gradient


class _Block:
    """The coordinates of one matrix: one for each eigenvalue, and then those of L."""

    def __init__(self, name: str, variables: Indices, matrix: Array, root: Array) -> None:
        self.name, self.index = name, np.ix_(variables, variables)
        # A square root of these variables' part of the local covariance
        self.basis = np.linalg.qr(root[variables].T)[1].T
        sizes, directions = np.linalg.eigh(self.in_basis(matrix))
        sizes[sizes < max(_ROUNDING * sizes[-1], _NEGLIGIBLE)] = 0
        self.sizes, self.basis = sizes[::-1], self.basis @ directions[:, ::-1]
        self.rank = np.count_nonzero(sizes)
        rows, cols = np.tril_indices(len(sizes), -1)
        self._lower = rows, cols = rows[cols < self.rank], cols[cols < self.rank]
        shifted = self.sizes + _SHIFT
        self._units = _TURN * np.sqrt(shifted[rows] / shifted[cols])
        room = np.full(len(rows), _LARGEST)
        self.origin = np.append(np.log(shifted), 0 * room)
        self.low = np.append(np.full(len(sizes), np.log(_SHIFT)), -room)
        self.high = np.append(np.full(len(sizes), np.log(_LARGEST)), room)

    def orient(self, gain: Callable[[Array], float]) -> None:
        """Turn the null space. ``gain`` tells what adding v v^T does to the likelihood."""
        null = self.basis[:, self.rank :]
        if null.shape[1] < 2:
            return
        gradient = np.diag([gain(v) for v in null.T])
        for i, j in itertools.combinations(range(len(gradient)), 2):
            both = gain(null[:, i] + null[:, j]) - gradient[i, i] - gradient[j, j]
            gradient[i, j] = gradient[j, i] = both / 2
        self.basis[:, self.rank :] = null @ np.linalg.eigh(gradient)[1][:, ::-1]

    def matrix(self, x: Array) -> Array:
        count = len(self.sizes)
        sizes = np.where(x[:count] > self.low[0] + 1e-12, np.exp(x[:count]) - _SHIFT, 0)
        lower = np.eye(count)
        lower[self._lower] = x[count:] * self._units
        root = self.basis @ lower * np.sqrt(sizes)
        return root @ root.T

    def in_basis(self, matrix: Array) -> Array:
        inverse = np.linalg.inv(self.basis)
        return inverse @ matrix[self.index] @ inverse.T

    def of(self, matrix: Array) -> Array:
        rest, lower = self.in_basis(matrix), np.eye(len(self.sizes))
        least, sizes = max(_ROUNDING * rest.trace(), _NEGLIGIBLE), np.zeros(len(lower))
        for j in range(len(lower)):
            if rest[j, j] > least:
                sizes[j], lower[:, j] = rest[j, j], rest[:, j] / rest[j, j]
                rest = rest - sizes[j] * np.outer(lower[:, j], lower[:, j])
        return np.append(np.log(sizes + _SHIFT), lower[self._lower] / self._units)

    def bending(self, gradient: Array) -> Array:
        """L[i, j] adds its square times d[j] to d[i], which may be pressed against 0."""
        (rows, cols), count = self._lower, len(self.sizes)
        pressure = np.maximum(-gradient[:count], 0) * (self.sizes == 0) / _SHIFT
        curvatures = 2 * pressure[rows] * self.sizes[cols] * self._units**2
        return np.append(np.zeros(count), curvatures)


class JointCoordinates(Coordinates):
    """The coordinates of the normalizers and the structures, then those of the matrices.

    ``local_root`` is a square root of a sample's typical covariance given its neighbours.
    ``gain_of`` tells by how much a trial is more likely than ``theta``, or None if it is
    singular. If the common factor of the matrices is profiled out, the largest eigenvalue
    among them has no coordinate.
    """

    def __init__(
        self,
        parameters: Parameters,
        joint: Matrices,
        theta: Theta,
        local_root: Array,
        gain_of: Callable[[Theta], float | None],
    ) -> None:
        super().__init__(parameters, theta, 1.0, joint.names)
        self._joint, self._first = joint, len(self.origin)
        if self._reference:
            local_root = local_root / np.sqrt(theta[self._reference])
        matrices = self._matrices(self._theta)
        self._blocks = [
            _Block(name, variables, matrices[name], local_root)
            for name, variables in joint.blocks
        ]
        self._orient(matrices, gain_of)
        self._edges = np.cumsum([0, *(len(block.origin) for block in self._blocks)])
        self._full_origin, low, high = (
            np.concatenate([[], *(getattr(block, name) for block in self._blocks)])
            for name in ("origin", "low", "high")
        )
        self._searched = np.ones(len(low), dtype=bool)
        self._fixed = None
        if self._reference:
            self._fixed = int(np.argmax([block.sizes[0] for block in self._blocks]))
            self._searched[self._edges[self._fixed]] = False
        self.origin = np.append(self.origin, self._full_origin[self._searched])
        self.low = np.append(self.low, low[self._searched])
        self.high = np.append(self.high, high[self._searched])

    def _matrices(self, theta: Theta) -> dict[str, Array]:
        return {name: self._joint.matrix(theta, name) for name, _ in self._joint.blocks}

    def _orient(
        self, matrices: dict[str, Array], gain_of: Callable[[Theta], float | None]
    ) -> None:
        def gain(block: _Block, v: Array) -> float:
            matrix = matrices[block.name].copy()
            matrix[block.index] += _STEP * np.outer(v, v)
            there = gain_of(self._theta | as_theta({block.name: matrix}))
            return 0.0 if there is None else there

        for block in self._blocks:
            block.orient(functools.partial(gain, block))

    def _by_block(self, x: Array, fixed: Array) -> list[Array]:
        full = fixed.copy()
        full[self._searched] = x[self._first :]
        return np.split(full, self._edges[1:-1])

    def theta(self, x: Array) -> Theta:
        theta, changed = super().theta(x[: self._first]), {}
        matrices = self._matrices(self._theta)
        for block, own in zip(
            self._blocks, self._by_block(x, self._full_origin), strict=False
        ):
            if not np.array_equal(own, block.origin):
                changed[block.name] = matrices[block.name]
                changed[block.name][block.index] = block.matrix(own)
        return theta | as_theta(changed)

    def of(self, theta: Theta) -> Array:
        matrices, factor = self._matrices(theta), 1.0
        if self._fixed is not None:
            block = self._blocks[self._fixed]
            size = block.in_basis(matrices[block.name])[0, 0]
            factor = block.sizes[0] / size if size > 0 else 1.0
        own = [block.of(factor * matrices[block.name]) for block in self._blocks]
        return np.append(super().of(theta), np.concatenate([[], *own])[self._searched])

    def bending(self, gradient: Array) -> Array:
        parts = zip(
            self._blocks, self._by_block(gradient, 0 * self._full_origin), strict=False
        )
        own = np.concatenate([[], *(block.bending(some) for block, some in parts)])
        return np.append(np.zeros(self._first), own[self._searched])

    def moving(self, x: Array, name: str) -> Mask:
        """An entry depends on all of its matrix's coordinates, so none counts as held."""
        return super().moving(x, name) | (np.arange(len(x)) >= self._first)
