"""Chooses how the covariances of targets are multiplied by weights."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...hmatrix.core.factorization import Factorization
from ...hmatrix.core.joint_table import JointTable
from ...hmatrix.core.kernel_matrix import KernelMatrix, structures_of, variables_of
from ...hmatrix.core.kernel_table import KernelTable
from ...hmatrix.multipole.product import cells_for
from .backend import Backend

Product = Callable[[Array], Array]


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

    def prepared(self, targets: Array, weights: Array, tol: float) -> Product:
        """Return that product as a function, which takes any of these targets."""
        matrix, table = self.matrix, self.engine.clustered.table
        weights = np.ascontiguousarray(weights, dtype=float)
        if isinstance(table, JointTable):
            fast = self._joint(table, targets, weights, tol)
        else:
            fast = self._multipole(0, targets, weights, tol)
        if fast is None:
            return lambda some: self.engine.products(some, weights, tol)
        if matrix.offset is None:
            return fast
        moments = np.einsum("nk,np->kp", matrix.offset_factors(matrix.pos)[1], weights)
        return lambda some: (
            fast(some) + np.einsum("mk,kp->mp", matrix.offset_factors(some)[0], moments)
        )

    def _multipole(
        self, structure: int, places: Array, weights: Array, tol: float
    ) -> Product | None:
        """Return the product with one function of distance, or None if it would not pay."""
        matrix, clustered = self.matrix, self.engine.clustered

        def tabulate(reach: float) -> KernelTable:
            return structures_of(matrix.tabulate(reach))[structure][0]

        unit = tol * math.sqrt(self.engine.typical_variance)
        cells = cells_for(tabulate, clustered.tree, places, weights, unit, self.threads)
        if cells is None:
            return None
        return self.backend.multipole(
            cells, clustered.tree, matrix.places(matrix.pos), weights, self.threads
        )

    def _joint(
        self, table: JointTable, targets: Array, weights: Array, tol: float
    ) -> Product | None:
        """For the targets of one variable, a structure's sills only change the weights."""
        matrix, labels = self.matrix, self.matrix.label_rows
        if any(stretch is not None for *_, stretch in table.structures):
            return None
        own, share = variables_of(matrix.pos, labels), tol / max(len(table.structures), 1)
        terms: dict[int, list[Product]] = {}
        for variable in np.unique(wanted := variables_of(targets, labels)).tolist():
            places = matrix.places(targets).compress(wanted == variable, axis=1)
            found = [
                self._multipole(k, places, factors * weights, share)
                for k, (_, _, sills, _) in enumerate(table.structures)
                if (factors := sills[variable, own, None]).any()
            ]
            if all(found):
                terms[variable] = [*filter(None, found)]
        nuggets = _nugget_product(table, matrix.pos, weights)

        def product(some: Array) -> Array:
            result, variables = nuggets(some), variables_of(some, labels)
            for variable, own in terms.items():
                if (rows := variables == variable).any():
                    places = matrix.places(some).compress(rows, axis=1)
                    result[rows] += sum(term(places) for term in own)
            if (rows := ~np.isin(variables, [*terms])).any():
                result[rows] = self.engine.products(some.compress(rows, 1), weights, tol)
            return result

        return product if terms else None


def _nugget_product(table: JointTable, pos: Array, weights: Array) -> Product:
    """Return the nugget's part of the product, which links the points of one sample."""
    samples, place = np.unique(pos[-1], return_inverse=True)
    count, variables = len(table.nugget), variables_of(pos, table.label_rows)
    sums = np.zeros((len(samples), count, weights.shape[1]))
    np.add.at(sums, (place, variables), weights)

    def product(targets: Array) -> Array:
        place = np.minimum(np.searchsorted(samples, targets[-1]), len(samples) - 1)
        rows = np.flatnonzero(samples[place] == targets[-1])
        nuggets = table.nugget[variables_of(targets, table.label_rows)[rows]]
        result = np.zeros((targets.shape[1], weights.shape[1]))
        result[rows] = np.einsum("mv,mvp->mp", nuggets, sums[place[rows]])
        return result

    return product
