"""Measures the training data around each held-out row: those that it was predicted from."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Indices
from ...geometry import search_tree

_NEIGHBOURS = 30  # whose standard deviation is the local roughness
# The neighbours are at most this share of the data. If they were nearly all, the roughness
# would be lowest where the most extreme value is held out.
_LARGEST_SHARE = 0.1
_MOST_ROWS = 100_000  # whose surroundings are measured; higher: steadier, slower
_MOST_COUNTED = 2000  # rows whose companions are counted; higher: likewise
# A group up to this size is searched past, and a larger one is left out of the tree.
_SMALL_GROUP = 64  # higher: fewer trees, longer searches
_ROWS_PER_QUERY = 10_000  # bounds the memory of a search


@dataclass(frozen=True)
class Points:
    """Rows in coordinates in which the model is isotropic."""

    pos: Array
    groups: Indices  # a row is not predicted from the data of its own group


@dataclass(frozen=True)
class Surroundings:
    """The local roughness, and how much the errors of the held-out rows have in common."""

    rows: Indices  # the held-out rows that were measured: all, or a random subsample
    roughness: Array  # at those; NaN if there are too few data
    design_effect: float  # this many rows say as much as one independent row


def surroundings_of(
    held: Points, variance: Array, training: Points, values: Array
) -> Surroundings:
    """``variance`` is that of the held-out rows, and ``values`` are the transformed data.

    Rows that are nearer to each other than to any training datum have much the same error.
    The design effect (Kish 1965, "Survey Sampling") is taken as the mean number of such
    rows, weighted by the variances. It is 1 if single points are left out.
    """
    order = np.random.default_rng(0).permutation(len(variance))[:_MOST_ROWS]
    rows = np.sort(order)
    fewest = len(values) - np.sum(training.groups == np.bincount(held.groups).argmax())
    count = int(np.clip(_LARGEST_SHARE * fewest, 1, _NEIGHBOURS))
    distances, nearest = nearest_outside(
        held.pos[:, rows], held.groups[rows], training, count
    )
    roughness = np.full(len(rows), np.nan)
    if count > 2:
        roughness = values[nearest].std(axis=1, ddof=1)
    some = order[:_MOST_COUNTED]
    radii = distances[np.searchsorted(rows, some), 0] * (1 - 1e-9)
    counts = search_tree(held.pos).query_ball_point(
        held.pos.T[some], radii, return_length=True
    )
    weights = variance[some] if variance[some].any() else None
    return Surroundings(rows, roughness, float(np.average(counts, weights=weights)))


def nearest_outside(
    pos: Array, groups: Indices, training: Points, count: int
) -> tuple[Array, Indices]:
    """For each point, the distances and numbers of the nearest data of other groups.

    Large groups are divided into two sets, and the points of each search the data of the
    other. That is repeated within each set, so the work grows with the logarithm of the
    number of groups.
    """
    distances = np.full((len(groups), count), np.inf)
    nearest = np.zeros(distances.shape, dtype=np.intp)

    def search(rows: Indices, data: Indices, spare: int) -> None:
        if not (len(rows) and len(data)):
            return
        tree = search_tree(training.pos[:, data])
        # Rows that have nearer neighbours than the box around these data can skip them.
        beside = pos.T[rows] - pos.T[rows].clip(tree.mins, tree.maxes)
        rows = rows[np.linalg.norm(beside, axis=1) < distances[rows, -1]]
        ranks = np.arange(min(count + spare, len(data))) + 1
        for first in range(0, len(rows), _ROWS_PER_QUERY):
            part = rows[first : first + _ROWS_PER_QUERY]
            far, found = tree.query(pos.T[part], ranks)
            found = data[found]
            far[training.groups[found] == groups[part, None]] = np.inf
            far, found = (
                np.hstack([distances[part], far]),
                np.hstack([nearest[part], found]),
            )
            best = np.argsort(far, axis=1, kind="stable")[:, :count]
            distances[part] = np.take_along_axis(far, best, axis=1)
            nearest[part] = np.take_along_axis(found, best, axis=1)

    def divide(rows: Indices, data: Indices) -> None:
        labels, sizes = np.unique(training.groups[data], return_counts=True)
        largest = sizes[np.isin(labels, groups[rows])].max(initial=0)
        if largest <= _SMALL_GROUP:
            search(rows, data, largest)
        elif len(labels) > 1:
            middle = labels[len(labels) // 2]
            low_rows, low_data = groups[rows] < middle, training.groups[data] < middle
            for own_rows, own_data in ((low_rows, low_data), (~low_rows, ~low_data)):
                divide(rows[own_rows], data[own_data])
                search(rows[own_rows], data[~own_data], 0)

    divide(np.arange(len(groups)), np.arange(len(training.groups)))
    return distances, nearest
