"""Groups and subsamples for the Vecchia approximation of several variables.

The variables enter one after another, the commonest first, and each is grouped as if it
were alone. A later one's groups are also given the nearest data of the earlier variables,
around their own points and around their conditions. So a rare variable is compared with
its own distant neighbours, and with the dense one at each of those places.
"""

import math
from dataclasses import replace

import numpy as np

from ...arrays import Array, Indices
from ...geometry import search_tree
from ...hmatrix.vecchia.neighbourhoods import Neighbourhoods, Sizes, neighbourhoods
from ..subsamples import subsample_of_all_scales

# Larger groups and subsamples are slower, and smaller ones need more factorisations. The
# joint fits of benchmarks/surveys.py show both.
_LARGER = 1.3  # a later variable's groups, over the usual number of points
_MOST_LARGER = 2.5  # the same for a rare variable, which can afford more
_FEWEST_OWN = 16  # points of its own variable in a group
_GROUP_SHARE = 0.4  # of those that are not conditions
_DISTINCT = 1.3  # nearest data that neighbouring points bring, for each that is among them
_DENSER = 1.5  # a variable with so many times more data gets a subsample of its own
_TOO_FEW = 0.7  # so does one whose data nearest to the others' are below this share of it
_MOST_SHARES = 3  # into which a subsample is divided, however many variables there are


def by_count(variables: Indices, order: Indices) -> list[Indices]:
    """The points of each variable in this order, with the commonest variable first."""
    ranked = np.argsort(-np.bincount(variables), kind="stable")
    return [order[variables[order] == variable] for variable in ranked]


def joint_neighbourhoods(
    pos: Array, variables: Indices, order: Indices, sizes: Sizes, threads: int
) -> Neighbourhoods:
    """Group points that are in isotropic coordinates and enter in this ``order``."""
    each, parts = by_count(variables, order), []
    trees = [search_tree(pos[:, own]) for own in each[:-1]]
    most = max(sizes.conditions // 10, 4)
    for done, own in enumerate(each):
        ratios = np.array([len(earlier) / len(own) for earlier in each[:done]])
        counts = np.clip(np.round(2 * np.sqrt(ratios)), 2, most).astype(int)
        width = 1 + np.minimum(counts, _DISTINCT * ratios).sum()
        rarity = max(len(order) / len(own) / len(each), 1) ** (1 / 3)
        smaller = _smaller(sizes, width, min(_LARGER * rarity, _MOST_LARGER))
        alone = neighbourhoods(
            pos[:, own], np.arange(len(own)), smaller if done else sizes, threads
        )
        nearest = [
            earlier[tree.query(pos.T[own], [*range(1, min(count, len(earlier)) + 1)])[1]]
            for earlier, tree, count in zip(each, trees, counts, strict=False)
        ]
        parts.append(_with_earlier(alone, own, nearest))
    members, given, entering = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("members", "given", "order")
    )
    edges = np.cumsum(np.concatenate([[0], *(np.diff(part.edges) for part in parts)]))
    return Neighbourhoods(members, edges, given, entering)


def _smaller(sizes: Sizes, width: float, growth: float) -> Sizes:
    """The sizes for a variable each of whose points brings ``width`` points in all."""
    usual = sizes.group + sizes.conditions
    own = min(max(round(growth * usual / width), _FEWEST_OWN), usual)
    group = round(_GROUP_SHARE * own)
    return Sizes(own, group, own - group, own - group)


def _with_earlier(
    alone: Neighbourhoods, own: Indices, nearest: list[Indices]
) -> Neighbourhoods:
    """Add each member's ``nearest`` data of other variables to its group's conditions.

    The conditions stay in the order from the farthest to the nearest. The remoteness of a
    new one is its own rank or that of its member, whichever is the later.
    """
    if not nearest:
        return replace(alone, members=own[alone.members], order=own[alone.order])
    sizes = np.diff(alone.edges)
    group = np.repeat(np.arange(len(sizes)), sizes)
    left = (alone.edges[:-1] + alone.given)[group] - np.arange(len(group))
    # From 1 to 0 among the conditions, and negative for the group's own points
    remoteness = (left - 0.5) / np.maximum(alone.given, 1)[group]
    points, remote = [own[alone.members, None]], [remoteness[:, None]]
    for data in nearest:
        points.append(data[alone.members])
        remote.append(np.maximum(remote[0], np.arange(data.shape[1]) / data.shape[1]))
    members, remoteness = np.hstack(points), np.hstack(remote).ravel()
    group, members = np.repeat(group, members.shape[1]), members.ravel()
    nearest_first = np.argsort(remoteness, kind="stable")
    keys = (group * (members.max() + 1) + members)[nearest_first]
    kept = nearest_first[np.unique(keys, return_index=True)[1]]
    kept = kept[np.lexsort([-remoteness[kept], group[kept]])]
    counts = np.bincount(group[kept])
    edges = np.append(0, np.cumsum(counts))
    return Neighbourhoods(
        members[kept], edges, alone.given + counts - sizes, own[alone.order]
    )


def joint_subsample(pos: Array, variables: Indices, order: Indices, size: int) -> Indices:
    """About ``size`` points with pairs at every distance, within and between variables."""
    each = by_count(variables, order)[::-1]
    share = math.ceil(size / min(len(each), _MOST_SHARES))
    chosen, densest = np.empty(0, dtype=np.intp), 0
    for own in each:
        found = own
        if len(own) > _DENSER * share:
            found = own[np.unique(search_tree(pos[:, own]).query(pos.T[chosen])[1])]
            if len(own) > _DENSER * densest or len(found) < _TOO_FEW * share:
                further = subsample_of_all_scales(pos[:, own], np.arange(len(own)), share)
                found = np.union1d(found, own[further])
        chosen, densest = np.append(chosen, found), len(own)
    return chosen
