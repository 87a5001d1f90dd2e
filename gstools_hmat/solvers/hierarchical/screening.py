"""Variances from each target's nearest data, wherever a check shows that those suffice.

The nearest data usually screen off the rest, so that v^T C^-1 v, with C the covariance
matrix of a neighbourhood, falls only a little short of v^T K^-1 v. The shortfall can be
measured. For a draw z with the covariance K, the difference

    v^T K^-1 z - v^T C^-1 z

has exactly the shortfall as its variance. So a few draws estimate it for every vector, at
the cost of kriging estimates. If the estimate is small, it is added. Otherwise a larger
neighbourhood is tried, and in the end the vector is left to the engine. This is the
Rao-Blackwellised Monte Carlo method of Siden, Lindgren, Bolin and Villani (2018),
"Efficient covariance approximations for large sparse precision matrices", Journal of
Computational and Graphical Statistics 27, 898-909.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, Indices, compilable
from ...hmatrix.core.arena import Arena
from ...hmatrix.core.covariance_table import CovarianceTable
from ...hmatrix.core.cubic_table import CubicTable, cubics_for_targets
from ...hmatrix.core.factorization import Factorization, Settings
from ...hmatrix.core.groups import group_kriging
from ...hmatrix.core.nearest_data import NearestData
from ...runtime.threads import in_parts
from ...supports import Supports, runs_of
from .cells import Cells
from .products import Products

# An estimated shortfall is accepted up to this share of the error that is allowed.
_ACCEPTED = 0.2  # higher: more targets pass, less safe (test_screening.py)
# With so many draws, a shortfall that breaks the contract passes once in a million times.
_DRAWS = 24  # higher: safer, slower (hosts.py map)
# No neighbourhood screens off a kink. Its shortfalls need more draws, to be as safe.
_ACCEPTED_AT_KINKS, _DRAWS_AT_KINKS = 0.6, 64  # higher: more pass, slower (cliffs.py)
_SIZES_AT_KINKS = 3  # of the neighbourhoods below; higher: more attempts that fail
# In units of tol: the error that is allowed in a variance
_VARIANCE_SHARE = 0.05
# Errors in v^T K^-1 z add to the shortfall only in squares, so its tol may be this loose.
_PRODUCTS_LOOSENING = 4.0  # higher: quicker products, fewer targets pass (hosts.py map)
# The numbers of data in the neighbourhoods that are tried in turn
_NEIGHBOURS = (
    128,
    208,
    336,
    544,
    880,
    1424,
    2304,
)  # higher: more pass, slower (hosts.py map)
# A shortfall of more than this many times the accepted one gets no larger neighbourhood.
_HOPELESS = 100.0  # higher: more attempts, fewer left to the engine (hosts.py map)
# Left to the engine, a target costs about as much as factorising a neighbourhood whose
# size, cubed, is this many times the factor's bytes per datum.
_ENGINE_COST = 6e3  # higher: larger neighbourhoods are tried (hosts.py map)
# If neighbourhoods may spare the engine a factorisation, their cubed sizes may add up to
# this many times its nanoseconds. That takes about a third of its time.
_CUBES_PER_NANOSECOND = 12.0  # higher: fewer factorisations, more time lost (cliffs.py)
# A shortfall is then hopeless only if it is this many times larger still.
_PERSISTENCE = 100.0  # higher: likewise
_BEYOND_HOPE = 1e9  # stands for the shortfall of a singular neighbourhood
# Beyond this many targets in one cell, they share that cost.
_SHARING = 8  # higher: likewise
# A size of neighbourhood is first tried on this many cells.
_TRIAL_CELLS = 64  # higher: a steadier choice, slower (hosts.py map)
# It is used if it suffices for the typical vector in this share of those not hopeless.
_WORTHWHILE = 0.85  # higher: more sizes are skipped (test_screening.py)
# With fewer data, the engine is as quick.
_FEWEST_DATA = 4096  # higher: more is left to the engine (hosts.py plain)
# With fewer targets for each datum, the engine is as quick.
_FEWEST_TARGETS_PER_DATUM = 1 / 32  # higher: likewise
# Vectors with about this many nodes are checked together.
_NODES_AT_ONCE = 1 << 18  # higher: fewer products, more memory
# One task kriges this many cells.
_CELLS_PER_TASK = 16  # higher: less overhead, fewer threads busy


def is_worth_screening(data: int, vectors: int, settings: Settings) -> bool:
    """Whether to try neighbourhoods. ``eps`` and ``rank`` ask for the factor's result."""
    enough = data >= _FEWEST_DATA and vectors >= _FEWEST_TARGETS_PER_DATUM * data
    return enough and not settings.classical


@dataclass
class _Vectors:
    """The covariances with the targets in the ``cells``, or the unit vectors of those data.

    Given the indices of some, ``times_solved`` returns their v^T K^-1 z. ``scale`` also
    takes their v^T K^-1 v, and returns what its error is measured against.
    """

    cells: Cells
    are_units: bool
    times_solved: Callable[[Indices], Array]
    scale: Callable[[Indices, Array], Array]
    draws: int
    cubics: list[CubicTable] | None = None  # for averages

    def __post_init__(self) -> None:
        self._rows, self._kept = (
            np.full(len(self.cells.targets), -1),
            np.empty((0, self.draws)),
        )

    def remembered(self, some: Indices) -> Array:
        """Return ``times_solved``, but compute it only where it was not kept."""
        rows, result = self._rows[some], np.empty((len(some), self.draws))
        result[rows >= 0] = self._kept[rows[rows >= 0]]
        if (rows < 0).any():
            result[rows < 0] = self.times_solved(some[rows < 0])
        return result

    def remember(self, some: Indices, solved: Array) -> None:
        """Keep those for the next neighbourhood. A product for scattered ones is slow."""
        if len(self._kept) < _NODES_AT_ONCE:
            is_new = self._rows[some] < 0
            self._rows[some[is_new]] = len(self._kept) + np.arange(is_new.sum())
            self._kept = np.vstack([self._kept, solved[is_new]])


class Screening:
    """Computes what neighbourhoods can, and leaves NaN for the rest."""

    def __init__(
        self, engine: Factorization, products: Products, settings: Settings
    ) -> None:
        self._engine, self._products, self._settings = engine, products, settings
        self._matrix = matrix = products.matrix
        size = matrix.pos.shape[1]
        self._offset = matrix.offset(matrix.pos) if matrix.offset else None
        self._nearest = NearestData(matrix)
        has_kink = engine.clustered.has_kink
        share, count = (
            (_ACCEPTED_AT_KINKS, _DRAWS_AT_KINKS) if has_kink else (_ACCEPTED, _DRAWS)
        )
        self._sizes = _NEIGHBOURS[:_SIZES_AT_KINKS] if has_kink else _NEIGHBOURS
        self._accepted = share * _VARIANCE_SHARE * settings.tol
        # With this variance, the sum of a difference's squares estimates the shortfall.
        white = np.random.default_rng(0).normal(0, 1 / math.sqrt(count), (size, count))
        self._draws, self._solved = engine.draws(white)

    def quadratic_forms(self, cells: Cells, priors: Array, share: float) -> Array:
        """Return k^T K^-1 k for the targets, whose variances without data are ``priors``.

        The lambda of what is predicted is this ``share`` of the engine's.
        """
        targets, least = cells.targets, share * self._engine.typical_variance
        tol = _PRODUCTS_LOOSENING * self._settings.tol * math.sqrt(share)
        product = self._products.prepared(targets.nodes, self._solved, tol, pointwise=True)

        allowed, cubics = _ACCEPTED * _VARIANCE_SHARE * self._settings.tol * least, None
        if targets.edges is not None:
            cubics = cubics_for_targets(self._matrix, targets, allowed)

        def times_solved(some: Indices) -> Array:
            own = targets.take(some)
            return own.mean(product(own.nodes))

        vectors = _Vectors(
            cells,
            False,
            times_solved,
            lambda some, forms: np.maximum(priors[some] - forms, least),
            self._draws.shape[1],
            cubics,
        )
        return self._forms(vectors)

    def inverse_diagonal(self) -> Array:
        """Return the diagonal p of K^-1. The kriging variances are 1 / p - noise."""

        def scale(some: Indices, p: Array) -> Array:
            signal = p - self._matrix.diagonal[some] * p**2
            return np.maximum(signal, np.minimum(self._engine.typical_variance * p**2, p))

        cells = Cells(self._matrix, Supports(self._matrix.pos))
        solved, draws = self._solved.__getitem__, self._draws.shape[1]
        return self._forms(_Vectors(cells, True, solved, scale, draws))

    def _forms(self, vectors: _Vectors) -> Array:
        cells = vectors.cells.of_targets
        forms, pending = np.full(len(cells), np.nan), np.argsort(cells, kind="stable")
        affordable = _ENGINE_COST * self._engine.nbytes / len(self._draws)
        spare, hopeless = 0.0, _HOPELESS
        if self._engine.prefers_solves(int(np.sum(~vectors.cells.are_near))):
            spare = _CUBES_PER_NANOSECOND * self._engine.cost_before_variances
            hopeless *= _PERSISTENCE
        else:
            pending = pending[vectors.cells.are_near[pending]]
        for neighbours in self._sizes:
            occupied, counts = np.unique(cells[pending], return_counts=True)
            shares = np.minimum(counts, _SHARING).sum()
            spare -= max(neighbours**3 * len(occupied) - affordable * shares, 0)
            if spare < 0 or not len(pending):
                break
            chosen = np.random.default_rng(0).permutation(occupied)[:_TRIAL_CELLS]
            is_tried = np.isin(cells[pending], chosen)
            trial, excess = pending[is_tried], np.full(len(pending), 2.0)
            excess[is_tried] = found = self._try(vectors, trial, cells, neighbours, forms)
            # Cells count equally, so that a few with many targets in a gap do not decide.
            by_cell = np.split(found, np.flatnonzero(np.diff(cells[trial])) + 1)
            typical = np.array([np.median(x) for x in by_cell])
            if np.median(typical) > hopeless:
                break
            if np.sum(typical <= 1) >= _WORTHWHILE * np.sum(typical <= hopeless):
                rest = pending[~is_tried]
                excess[~is_tried] = self._try(vectors, rest, cells, neighbours, forms)
                pending = pending[excess < hopeless]
            pending = pending[np.isnan(forms[pending])]
        return forms

    def _try(
        self,
        vectors: _Vectors,
        some: Indices,
        cells: Indices,
        neighbours: int,
        forms: Array,
    ) -> Array:
        """Store the forms that pass, and return each shortfall over the accepted one."""
        excess = np.empty(len(some))
        for run in runs_of(vectors.cells.targets.sizes[some], _NODES_AT_ONCE):
            part = some[run]
            local = self._krige(vectors, part, cells[part], neighbours)
            solved = vectors.remembered(part)
            differences = solved - local[:, 1:]
            shortfall = np.einsum("ij,ij->i", differences, differences)
            found = local[:, 0] + shortfall
            ratio = shortfall / (self._accepted * vectors.scale(part, found))
            forms[part[ratio <= 1]] = found[ratio <= 1]
            vectors.remember(part[failed := ~(ratio <= 1)], solved[failed])
            excess[run] = np.fmin(ratio, _BEYOND_HOPE)
        return excess

    def _krige(
        self, vectors: _Vectors, some: Indices, cells: Indices, neighbours: int
    ) -> Array:
        """Run ``group_kriging`` for vectors that are sorted by their ``cells``."""
        matrix, backend = self._matrix, self._products.backend
        targets = vectors.cells.targets.take(some)
        edges = np.flatnonzero(np.diff(cells, prepend=-1, append=-1))
        centres = np.add.reduceat(matrix.places(targets.centres), edges[:-1], axis=1)
        table, centres = matrix.table(targets.nodes), centres / np.diff(edges)
        offsets = (
            matrix.offsets(targets) if matrix.offset and not vectors.are_units else None
        )

        def arguments(part: range) -> tuple[Any, ...]:
            own = edges[part.start : part.stop + 1]
            served = np.arange(own[0], own[-1])
            nearest = self._nearest.query(centres[:, part.start : part.stop], neighbours)
            data, members = np.unique(nearest, return_inverse=True)
            return (
                table,
                vectors.cubics,
                _Groups(
                    matrix.pos.take(data, axis=1),
                    matrix.diagonal[data],
                    None if self._offset is None else self._offset[data],
                    self._draws[data],
                    members.reshape(nearest.shape),
                    own - own[0],
                    None if vectors.are_units else targets.take(served),
                    None if offsets is None else offsets[served],
                    _places_among(data, some[served]) if vectors.are_units else None,
                ),
            )

        parts = in_parts(range(len(edges) - 1), _CELLS_PER_TASK * backend.task_scale)
        return np.vstack(
            backend.map(
                _krige_groups, arguments, parts, self._settings.threads, "Variances"
            )
        )


class _Groups(NamedTuple):
    """The arguments of ``group_kriging``, with only the data that the groups include."""

    pos: Array
    diagonal: Array
    offset: Array | None
    values: Array
    members: Indices
    edges: Indices
    targets: Supports | None
    target_offset: Array | None
    units: Indices | None


def _krige_groups(
    table: CovarianceTable, cubics: list[CubicTable] | None, groups: _Groups, scratch: Arena
) -> Array:
    arrays: list[Any] = [compilable(x) if isinstance(x, np.ndarray) else x for x in groups]
    return group_kriging(table, *_Groups(*arrays), scratch, cubics)


def _places_among(data: Indices, points: Indices) -> Indices:
    """Return where the points are in the sorted ``data``, or -1 for those that are not."""
    places = np.minimum(np.searchsorted(data, points), len(data) - 1)
    return np.where(data[places] == points, places, -1)
