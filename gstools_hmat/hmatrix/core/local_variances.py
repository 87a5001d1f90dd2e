"""Estimates lambda, the variance of each point given its neighbours.

Lambda is the scale against which errors in a covariance matrix matter. It is close to
1 / K^-1[i, i], so the kriging weights K^-1 z have entries of about lambda^-1/2. For a
smooth model or dense points it is many orders of magnitude below the model's variance.
"""

import functools
from collections.abc import Iterator

import numpy as np

from ...arrays import Array, Indices
from ...runtime.threads import in_parts, map_in_threads
from .arena import Arena
from .covariance_table import CovarianceTable
from .groups import group_precisions
from .kernel_matrix import KernelMatrix, variables_of
from .nearest_data import NearestData
from .neighbours import border_groups
from .tree import ClusterTree

# A point is conditioned on the others in its run of this many points in tree order.
_GROUP_SIZE = 40  # higher: a truer lambda, slower (test_contract.py)
# If its nearest neighbour is in another leaf, it is also conditioned on a group of the
# points nearest to it, of this size.
_NEAREST_GROUP_SIZE = 12  # higher: a truer lambda, slower (test_contract.py)
# Next to the border of a leaf, squared truncation errors are about this many times the
# average. The lambda from the nearest points is divided by it.
_BORDER_FACTOR = 4.0  # higher: safer, higher ranks (test_contract.py)
# The largest lambda of a cluster, as a multiple of the median. A sparse cluster's errors
# also affect its denser neighbours, which tolerate less.
_LARGEST_OVER_MEDIAN = 4.0  # higher: lower ranks, larger errors (test_contract.py)
# With several variables, a run has at least this many points for each.
_SHARE_OF_RUN = 13  # higher: a truer lambda, slower (test_joint.py)
# A point whose run has fewer of its own variable is also conditioned on this many nearest
# data of every variable.
_FEWEST_OWN = 10  # higher: a truer lambda, slower (test_joint.py)
# A datum is precise among others if its noise is below this share of their median.
_PRECISE = 0.25  # higher: safer, more passes (test_hard_data.py)
# Points of each variable that give its typical lambda
_SAMPLED_POINTS = 64  # higher: steadier scales, slower (test_joint.py)
_GROUPS_PER_TASK = 256  # to factorise; higher: less overhead, fewer threads busy
_LEAVES_PER_TASK = 128  # to search for border points; higher: likewise


def local_variances(
    matrix: KernelMatrix, table: CovarianceTable, tree: ClusterTree, threads: int
) -> Array:
    """Estimate lambda for each point, in tree order. It is 0 where K is singular."""
    variables = variables_of(matrix.pos, matrix.label_rows)[tree.order]
    kinds = variables.max() + 1
    run = max(_GROUP_SIZE, _SHARE_OF_RUN * kinds)
    edges = _run_edges(tree.size, run)
    precisions = _precisions(matrix, table, tree.order, edges, threads)
    for some in more_precise(matrix.diagonal[tree.order]):
        members, own = tree.order[some], _run_edges(len(some), run)
        again = _precisions(matrix, table, members, own, threads)
        precisions[some] = np.maximum(precisions[some], again)
    if kinds > 1:
        cells = np.repeat(np.arange(len(edges) - 1), np.diff(edges)) * kinds + variables
        if len(rare := tree.order[np.bincount(cells)[cells] < _FEWEST_OWN]):
            again = _given_nearest(matrix, table, NearestData(matrix), rare, threads)
            precisions = np.maximum(precisions, again[tree.order])
    if tree.depth and tree.size > 1:
        count = min(_NEAREST_GROUP_SIZE, tree.size)
        leaves = range(1 << tree.depth, 2 << tree.depth)
        around = np.vstack(
            map_in_threads(
                functools.partial(border_groups, tree, count),
                in_parts(leaves, _LEAVES_PER_TASK),
                Arena,
                threads,
                "Preparing",
            )
        )
        if len(around):
            members, edges = tree.order[around.ravel()], count * np.arange(len(around) + 1)
            again = _precisions(matrix, table, members, edges, threads)[::count]
            on_border = around[:, 0]
            precisions[on_border] = np.maximum(
                precisions[on_border], _BORDER_FACTOR * again
            )
    return 1 / precisions


def _run_edges(size: int, run: int) -> Indices:
    """Divide so many points evenly into runs of at most this length."""
    count = -(-size // run)
    return np.arange(count + 1) * size // count


def more_precise(noise: Array) -> Iterator[Indices]:
    """Yield ever smaller sets of data, each with far less noise than most of the last.

    Precise data among noisy ones are predicted from each other, and a run of all the data
    holds too few of them.
    """
    some = np.arange(len(noise))
    while len(some := some[noise[some] < _PRECISE * np.median(noise[some])]) > 1:
        yield some


def typical_variances(matrix: KernelMatrix, count: int) -> Array:
    """Return the median lambda of each of ``count`` variables; 0 if it has no data."""
    nearest, table, typical = NearestData(matrix), matrix.table(), np.zeros(count)
    variables = variables_of(matrix.pos, matrix.label_rows)
    for members in nearest.members:
        some = members[:: -(-len(members) // _SAMPLED_POINTS)]
        precisions = _given_nearest(matrix, table, nearest, some, 1)[some]
        if (middle := np.median(precisions)) > 0:
            typical[variables[some[0]]] = 1 / middle
    return typical


def _given_nearest(
    matrix: KernelMatrix,
    table: CovarianceTable,
    nearest: NearestData,
    centres: Indices,
    threads: int,
) -> Array:
    """Return each datum's highest precision in the groups around some data, or else 0."""
    places = matrix.places(matrix.pos).take(centres, axis=1)
    groups = nearest.query(places, _FEWEST_OWN * len(nearest.members))
    edges = groups.shape[1] * np.arange(len(groups) + 1)
    highest = np.zeros(matrix.pos.shape[1])
    found = _precisions(matrix, table, groups.ravel(), edges, threads)
    np.maximum.at(highest, groups.ravel(), found)
    return highest


def cluster_variances(tree: ClusterTree, local: Array) -> Array:
    """Return each cluster's lambda, by cluster number, from ``local_variances``.

    It is the harmonic mean, because squared weights are about 1 / lambda.
    """
    precisions = cluster_means(tree, 1 / local)
    return 1 / np.maximum(precisions, 1 / (_LARGEST_OVER_MEDIAN * np.median(local)))


def point_variances(tree: ClusterTree, local: Array, by_cluster: Array) -> Array:
    """Return each point's lambda in the caller's order, capped at that of its leaf.

    The cap corrects the points at the ends of a run, which have few neighbours in it.
    """
    leaves = slice(1 << tree.depth, None)
    caps = np.repeat(by_cluster[leaves], tree.ranges()[1][leaves])
    variances = np.empty(tree.size)
    variances[tree.order] = np.minimum(local, caps)
    return variances


def cluster_means(tree: ClusterTree, values: Array) -> Array:
    """Average values in tree order over every cluster. An empty cluster gets 0."""
    start, size = tree.ranges()
    first_leaf = 1 << tree.depth
    filled = first_leaf + np.flatnonzero(size[first_leaf:])
    sums = np.zeros(len(size))
    sums[filled] = np.add.reduceat(values, start[filled])
    for level in reversed(range(tree.depth)):
        first = 1 << level
        sums[first : 2 * first] = sums[2 * first : 4 * first].reshape(-1, 2).sum(axis=1)
    return sums / np.maximum(size, 1)


def _precisions(
    matrix: KernelMatrix,
    table: CovarianceTable,
    members: Indices,
    edges: Indices,
    threads: int,
) -> Array:
    """Run ``group_precisions`` in threads."""
    offset = None if matrix.offset is None else matrix.offset(matrix.pos)
    parts = map_in_threads(
        lambda part, scratch: group_precisions(
            table, matrix.pos, matrix.diagonal, offset, members, part, scratch
        ),
        [
            edges[first : first + _GROUPS_PER_TASK + 1]
            for first in range(0, len(edges) - 1, _GROUPS_PER_TASK)
        ],
        Arena,
        threads,
        "Preparing",
    )
    return np.concatenate(parts)
