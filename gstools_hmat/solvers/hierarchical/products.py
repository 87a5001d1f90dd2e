"""Chooses how the covariances of targets are multiplied by weights."""

import math
from collections.abc import Callable

import numpy as np

from ...arrays import Array, Indices
from ...hmatrix.blocks.cholesky import BlockCholesky
from ...hmatrix.core.joint_table import JointTable
from ...hmatrix.core.kernel_matrix import KernelMatrix, structures_of, variables_of
from ...hmatrix.core.kernel_table import KernelTable
from ...hmatrix.multipole.sources import sources_for
from .backend import Backend
from .summation import Summation, Summations

Product = Callable[[Array], Array]
# A structure's number, its summation, and its sills for the targets' variable
_Term = tuple[int, Summation, Array]

# Cross approximation costs as much for each point as this many kernel values.
_ENTRIES_BY_CROSSES = 5e4  # higher: the whitened engine hands over sooner (cliffs.py)
# So many columns double that.
_COLUMNS_BY_CROSSES = 100  # higher: it takes more probes and solves (cliffs.py)
_CHECKED_ROWS = 12  # of a product; higher: safer, slower (peers.py)


class Products:
    """Uses the fast multipole method where it pays, and else cross approximation.

    That is the product of ``blocks``, which need not be factorised. All products have
    errors below lambda^1/2 tol / 10. Unless only that ``pointwise`` bound matters, they are
    also small enough to be summed over all data, as in a likelihood.
    """

    def __init__(
        self, matrix: KernelMatrix, blocks: BlockCholesky, backend: Backend, threads: int
    ) -> None:
        self.matrix, self.backend, self._threads = matrix, backend, threads
        self._blocks, self._structures = blocks, structures_of(blocks.clustered.table)
        # For each structure: the latest for the data as targets, and for other targets
        self._known: list[dict[bool, Summations]] = [{} for _ in self._structures]

    def __call__(
        self, targets: Array, weights: Array, tol: float, pointwise: bool = False
    ) -> Array:
        """Return K[targets, data] weights, without the noise."""
        return self.prepared(targets, weights, tol, pointwise)(targets)

    def prepared(
        self, targets: Array, weights: Array, tol: float, pointwise: bool
    ) -> Product:
        """Return that product as a function, which takes any of these targets."""
        return self._product(self._terms(targets, weights, tol, pointwise), weights, tol)

    def operator(self, typical: Array, tol: float, pointwise: bool = False) -> Product:
        """Return the product with K, noise included, for weights like the ``typical`` ones.

        The columns may be any number, and one's result does not depend on the others.
        """
        pos = self.matrix.pos
        terms = self._terms(pos, typical, tol, pointwise)

        def multiply(weights: Array) -> Array:
            result = self._product(terms, weights, tol)(pos)
            result += self.matrix.diagonal[:, None] * weights
            return result

        return multiply

    def cost(self, typical: Array, tol: float) -> tuple[float, float]:
        """An ``operator``'s time in kernel values a point: without columns, and each."""
        pos = self.matrix.pos
        terms = self._terms(pos, typical, tol, pointwise=False)
        if len(terms) < len(np.unique(self._variables(pos))):
            fixed = min(_ENTRIES_BY_CROSSES, pos.shape[1])
            return fixed, fixed / _COLUMNS_BY_CROSSES
        costs = [np.sum([s.cost() for _, s, _ in own], 0) for own in terms.values()]
        fixed, column = np.max(costs, axis=0)
        return fixed * (2 if self.matrix.label_rows else 1), column

    def error_ratio(self, weights: Array, product: Array, tol: float) -> float:
        """Check an ``operator``'s result for one column against a few exact rows."""
        matrix, size = self.matrix, len(weights)
        table, order = self._blocks.clustered.table, self._blocks.clustered.tree.order
        rows = order[(2 * np.arange(_CHECKED_ROWS) + 1) * size // (2 * _CHECKED_ROWS)]
        u, v = matrix.offset_factors(matrix.pos)
        exact = (
            u[rows] @ np.einsum("nk,n->k", v, weights) + (matrix.diagonal * weights)[rows]
        )
        for k, row in enumerate(rows):
            exact[k] += np.sum(table.block(matrix.pos[:, [row]], matrix.pos)[0] * weights)
        allowed = math.sqrt(self._blocks.typical_variance) * tol / 10
        return float(np.abs(product[rows] - exact).max() / allowed)

    def _variables(self, points: Array) -> Indices:
        return variables_of(points, self.matrix.label_rows)

    def _places(self, structure: int, points: Array) -> Array:
        """Return points in the coordinates in which a structure is isotropic."""
        places, stretch = self.matrix.places(points), self._structures[structure][3]
        return places if stretch is None else np.einsum("ab,bn->an", stretch, places)

    def _summations(self, structure: int, targets: Array) -> Summations | None:
        def tabulate(reach: float) -> KernelTable:
            stretch = self._structures[structure][3]
            widest = 1 if stretch is None else np.linalg.norm(stretch, 2)
            return structures_of(self.matrix.tabulate(reach / widest))[structure][0]

        pos = self._places(structure, self.matrix.pos)
        others = pos if targets is self.matrix.pos else self._places(structure, targets)
        known = {each.sources: each for each in [*self._known[structure].values()]}
        sources = sources_for(tabulate, pos, others, known)
        if not sources or (sources.kinks and not self.backend.multiplies_across_kinks):
            return None
        found = known.get(sources) or Summations(sources)
        self._known[structure][targets is self.matrix.pos] = found
        return found

    def _terms(
        self, targets: Array, weights: Array, tol: float, pointwise: bool
    ) -> dict[int, list[_Term]]:
        """The multipole products for each variable of the targets for which they pay.

        For the targets of one variable, a structure's sills only change the weights.
        """
        unit = (
            tol * math.sqrt(self._blocks.typical_variance) / max(len(self._structures), 1)
        )
        counts, own = (
            np.bincount(self._variables(targets)),
            self._variables(self.matrix.pos),
        )
        terms: dict[int, list[_Term]] = {v: [] for v in np.flatnonzero(counts).tolist()}
        for k, (_, _, sills, _) in enumerate(self._structures):
            ways = self._summations(k, targets) if weights.size else None
            for variable in [v for v in terms if sills[v].any()]:
                factors = sills[variable, own, None]
                scaled = factors * weights if self.matrix.label_rows else weights
                count = (
                    None
                    if targets is self.matrix.pos and len(counts) == 1
                    else counts[variable]
                )
                wanted = scaled, count, unit, pointwise, self._threads
                if summation := ways and ways.within(*wanted):
                    terms[variable].append((k, summation, factors))
                else:
                    del terms[variable]
        return terms

    def _product(
        self, terms: dict[int, list[_Term]], weights: Array, tol: float
    ) -> Product:
        matrix, weights = self.matrix, np.ascontiguousarray(weights, dtype=float)
        if not terms:
            return lambda targets: self._blocks.products(targets, weights, tol)
        if isinstance(table := self._blocks.clustered.table, JointTable):
            return self._joint(table, terms, weights, tol)
        ((_, summation, _),) = terms[0]
        fast = summation.product(weights, self.backend, self._threads)
        moments = np.einsum("nk,np->kp", matrix.offset_factors(matrix.pos)[1], weights)

        def product(targets: Array) -> Array:
            result = fast(None if targets is matrix.pos else targets)
            if matrix.offset:
                result += np.einsum("mk,kp->mp", matrix.offset_factors(targets)[0], moments)
            return result

        return product

    def _joint(
        self, table: JointTable, terms: dict[int, list[_Term]], weights: Array, tol: float
    ) -> Product:
        fast = [
            (variable, k, summation.product(f * weights, self.backend, self._threads))
            for variable, own in terms.items()
            for k, summation, f in own
        ]
        nuggets = _nugget_product(table, self.matrix.pos, weights)

        def product(targets: Array) -> Array:
            result, variables = nuggets(targets), self._variables(targets)
            for variable, k, term in fast:
                if (rows := variables == variable).any():
                    result[rows] += term(self._places(k, targets.compress(rows, axis=1)))
            if (rows := ~np.isin(variables, [*terms])).any():
                result[rows] = self._blocks.products(
                    targets.compress(rows, 1), weights, tol
                )
            return result

        return product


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
