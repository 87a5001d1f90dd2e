"""Sets up the vectors of ``inner_products.py``, for variances and for entries of K^-1.

An error d in a vector v changes v^T K^-1 v by 2 a^T d, where a = K^-1 v. For a target with
the kriging variance s^2, a is about s times the data's weights or less, and the error must
be small beside s^2. For a unit vector, both a and the result are about 1 / lambda. So the
weights of the vectors are 1 / s and lambda^1/2, and then one threshold suits both.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...arrays import Array, Indices
from ...runtime.threads import in_parts, map_in_threads
from ...supports import Supports
from ..core.arena import Arena
from ..core.clustered_matrix import ClusteredMatrix
from ..core.covariance_table import CovarianceTable
from ..core.cubic_table import CubicTable, cubics_for_targets
from ..core.kernel_matrix import KernelMatrix, by_variable
from ..core.nearest_data import kriged_from_nearest
from ..core.points import Evaluator, as_points, as_targets, coordinates_of, numbers_of
from ..core.tree import ClusterTree
from .factor import NestedFactor
from .inner_products import InnerProducts, Vectors, vector_tree
from .level import Level
from .reach import ReachFinder
from .sparse_forward import SparseForward

# In units of tol: the weighted error that one step or compression may add to one vector
VECTOR_SHARE = 4e-3  # higher: quicker, larger errors (test_nested.py)
# Beyond this many lambdas of noise, cross-validation does not rely on those digits.
_MOST_NOISE = 1e4  # higher: more digits for noisy data, slower (test_nested.py)
# A target's variance is first guessed as this share of that from its nearest data.
_FIRST_GUESS = 0.3  # higher: looser thresholds, more repeats (test_nested.py)
# That takes this many nearest data of each variable.
_NEAREST = 12  # higher: better guesses, slower
# A guess may be this many times too high.
_GUESS_MARGIN = 3.0  # higher: fewer repeats, larger errors (test_nested.py)
# One task finds the reach of this many boxes.
_BOXES_PER_TASK = 16  # higher: less overhead, fewer threads busy


class Evaluated(NamedTuple):
    """The arguments of an ``Evaluator``, in a form that can be pickled."""

    table: CovarianceTable
    has_offsets: bool
    cubics: list[CubicTable] | None
    targets: Supports | None  # if they are averages

    def evaluator(self) -> Evaluator:
        return Evaluator(self.table, self.has_offsets, self.cubics, self.targets)


class Units(NamedTuple):
    """The unit vectors of some data, and the pairs whose inner products are wanted.

    Vectors that are connected by pairs form a group, and have to stay together.
    """

    rows: Indices  # of the data, in tree order
    points: Array  # the data's places, with the vectors' weights
    groups: Indices  # numbered from 0
    pairs: Indices  # of shape (2, count)

    def centres(self) -> Array:
        """Return the mean place of each group."""
        sums = [np.bincount(self.groups, x) for x in coordinates_of(self.points, 0)]
        return np.array(sums) / np.bincount(self.groups)


def quadratic_forms(
    matrix: KernelMatrix,
    clustered: ClusteredMatrix,
    targets: Supports,
    share: float,
    tol: float,
    threads: int,
    forms_of: Callable[[Evaluated, Array, float], Array],
) -> Array:
    """Return k^T K^-1 k for each column k of K[data, targets].

    The variances are guessed first. A target whose guess proves too high is done again.
    Under noise that is not predicted, they are lower by about the factor ``share``.
    ``forms_of`` is ``weighted_forms`` for the factor. It gets one variable at a time, since
    it lets a few targets stand for those around them.
    """
    table, centres = matrix.table(targets.nodes), targets.centres
    offsets, priors = matrix.offsets(targets), matrix.variances(targets)
    leaves = (1 << clustered.tree.depth) + clustered.tree.locate(centres)
    least = share * np.minimum(clustered.variances[leaves], clustered.variances[1])
    nearby = kriged_from_nearest(matrix, targets, _NEAREST, threads)[:, 0]
    guesses = np.fmax(_FIRST_GUESS * share * (priors - nearby), least)
    averages = None if targets.edges is None else targets
    cubics = cubics_for_targets(matrix, targets, VECTOR_SHARE * tol * least.min())
    evaluated = Evaluated(table, matrix.offset is not None, cubics, averages)
    forms, pending = np.empty(len(priors)), np.arange(len(priors))
    while len(pending):
        pos = centres.take(pending, axis=1)
        points = as_targets(pos, guesses[pending] ** -0.5, offsets[pending], pending)
        for some in by_variable(pos, matrix.label_rows):
            own = points.take(some, axis=1)
            forms[pending[some]] = forms_of(evaluated, own, VECTOR_SHARE * tol)
        variances = np.maximum(priors - forms, least)
        pending = np.flatnonzero(guesses > _GUESS_MARGIN * variances)
        guesses[pending] = np.maximum(variances[pending] / 2, least[pending])
    return forms


def sorted_targets(evaluated: Evaluated, points: Array) -> tuple[ClusterTree, Array]:
    """Return the ``vector_tree`` of targets, given as points, and those in its order."""
    places = vector_tree(coordinates_of(points, evaluated.table.label_rows))
    if evaluated.targets:
        places.cover(evaluated.targets, numbers_of(points))
    return places, points.take(places.order, axis=1)


def weighted_forms(
    factor: NestedFactor[Level], evaluated: Evaluated, points: Array, threshold: float
) -> Array:
    """Return k^T K^-1 k for targets that are given as ``points`` with weights."""
    tree, evaluator, result = factor.tree, evaluated.evaluator(), np.empty(points.shape[1])
    places, points = sorted_targets(evaluated, points)
    passes = []
    for level in factor.levels:
        setting = evaluator, tree, level, places
        reaches = map_in_threads(
            ReachFinder(*setting, points, threshold).reaches,
            in_parts(range(level.count), _BOXES_PER_TASK),
            Arena,
            factor.threads,
            "Variances",
        )
        passes.append(SparseForward(*setting, np.concatenate(reaches), threshold))

    def start(first: int, end: int) -> Vectors:
        def store(products: Array) -> None:
            result[places.order[first:end]] = products[0]

        none = np.empty(0, dtype=np.intp), np.empty((0, end - first))
        return Vectors(points[:, first:end].copy(), *none, store, False)

    counts = np.ones(places.size, dtype=np.intp)
    InnerProducts(factor, passes, places, counts, start).run("Variances")
    return result


def unit_vectors(matrix: KernelMatrix, clustered: ClusteredMatrix, pairs: Indices) -> Units:
    """Return the vectors whose ``unit_products`` are K^-1[pairs[0], pairs[1]]."""
    members, ends = np.unique(pairs, return_inverse=True)
    ends = ends.reshape(pairs.shape)
    graph = coo_array((np.ones(pairs.shape[1], bool), tuple(ends)), (len(members),) * 2)
    # A noisy datum's kriging variance is a small difference, so it needs more digits.
    variances = clustered.local_variances[members]
    variances = np.maximum(variances, clustered.unit_variances[members])
    noisiness = np.clip(matrix.diagonal[members] / variances, 1, _MOST_NOISE)
    return Units(
        np.argsort(clustered.tree.order)[members],
        as_points(matrix.places(matrix.pos)[:, members], noisiness * np.sqrt(variances)),
        connected_components(graph, directed=False)[1],
        ends,
    )


def unit_products(
    factor: NestedFactor[Level], table: CovarianceTable, units: Units, threshold: float
) -> Array:
    """Return an entry of K^-1 for each pair. A group has one place in the vectors' tree."""
    tree, result = factor.tree, np.empty(units.pairs.shape[1])
    places = vector_tree(units.centres(), np.bincount(units.groups).mean())
    # Number the vectors in the order of that tree, and sort the pairs likewise.
    order = np.argsort(np.argsort(places.order)[units.groups], kind="stable")
    rows, ends = units.rows[order], np.argsort(order)[units.pairs]
    counts = np.bincount(units.groups)[places.order]
    by_vector, edges = np.argsort(ends[0]), np.append(0, np.cumsum(counts))
    pair_edges = np.searchsorted(ends[0, by_vector], edges)
    starts, sizes = (column[1 << tree.depth :] for column in tree.ranges())

    def start(first: int, end: int) -> Vectors:
        own = slice(edges[first], edges[end])
        count = own.stop - own.start

        def store(products: Array) -> None:
            some = by_vector[pair_edges[first] : pair_edges[end]]
            i, j = ends[:, some] - own.start
            result[some] = products[i * (len(products) > 1), j]

        leaves = np.searchsorted(starts, rows[own], side="right") - 1
        boxes, which = np.unique(leaves, return_inverse=True)
        tops = np.append(0, np.cumsum(sizes[boxes]))
        updates = np.zeros((tops[-1], count))
        updates[tops[which] + rows[own] - starts[leaves], np.arange(count)] = -1
        points = units.points.take(order[own], axis=1)
        return Vectors(points, boxes, updates, store, count > end - first)

    evaluator = Evaluator(table, False)
    passes = [
        SparseForward(evaluator, tree, level, places, None, threshold)
        for level in factor.levels
    ]
    InnerProducts(factor, passes, places, counts, start).run("Inverting")
    return result
