"""Chooses how the covariances of targets are multiplied by weights."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..hmatrix.core.factorization import Factorization
from ..hmatrix.core.kernel_matrix import KernelMatrix
from ..hmatrix.nested.multipole.product import cells_for
from .backend import Backend


@dataclass(frozen=True)
class Products:
    """Uses the fast multipole method where it pays, and else the engine's own product."""

    matrix: KernelMatrix
    engine: Factorization
    backend: Backend
    threads: int

    def __call__(self, targets: Array, weights: Array, tol: float) -> Array:
        """Return K[targets, data] weights, with errors below lambda^1/2 tol / 10."""
        return self.prepared(targets, weights, tol)(targets)

    def prepared(
        self, targets: Array, weights: Array, tol: float
    ) -> Callable[[Array], Array]:
        """Return that product as a function, which takes any of these targets."""
        matrix, clustered = self.matrix, self.engine.clustered
        weights = np.ascontiguousarray(weights, dtype=float)
        cells = cells_for(matrix, clustered, targets, weights, tol, self.threads)
        if cells is None:
            return lambda some: self.engine.products(some, weights, tol)
        plain = self.backend.multipole(
            cells, clustered.tree, matrix.pos, weights, self.threads
        )
        if matrix.offset is None:
            return plain
        moments = np.einsum("nk,np->kp", matrix.offset_factors(matrix.pos)[1], weights)
        return lambda some: (
            plain(some) + np.einsum("mk,kp->mp", matrix.offset_factors(some)[0], moments)
        )
