"""Which boxes a region owns, in what order, and what it exchanges with which neighbour.

All of this follows from the bounding boxes, so all tasks can be set up before any has run.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ....arrays import Array, Indices
from ...core.tree import ClusterTree
from ..adjacency import greedy_colours, pattern, patterns
from .subsamples import Request

# Regions merge to keep at least this many boxes.
_FEWEST_BOXES = 4  # higher: fewer messages, less parallel (cluster.py projection)
# On a level with no more boxes than ``FEW_BOXES`` of ``far_field.pyx``, none is thinned.
_FEW_BOXES = 32
# A cluster is thinned if its diameter is at most this many times its distance from the
# region. That is a little less than ``WIDEST`` in ``far_field.pyx``, so that no box of the
# region looks inside it.
_WIDEST = 1.9


class RegionPlan(NamedTuple):
    """What the tasks of one region need to know of their level."""

    number: int
    own: range
    box_count: int  # on the whole level
    near: Indices  # the pairs (own box, any box), of shape (2, pairs)
    linked: Indices  # likewise
    whole: Indices  # the boxes whose points it needs in full, in increasing order
    turns: Indices  # of those
    stages: dict[int, Indices]  # its boxes by phase. Phase 0 is there even if it has none.
    far: Indices  # the regions of the level below that it needs only thinned
    clusters: Indices  # those that the sampler of the far field may visit
    bounds: Array  # their low and high corners, of shape (2, dim, clusters)

    def pairs_of(self, boxes: Indices) -> list[Indices]:
        """Return the ``near`` and the ``linked`` pairs of some own boxes."""
        first, is_chosen = self.own.start, np.zeros(len(self.own), dtype=bool)
        is_chosen[boxes - first] = True
        return [pairs[:, is_chosen[pairs[0] - first]] for pairs in (self.near, self.linked)]

    def involved(self, phase: int) -> Indices:
        """Return the boxes of a stage and those near them, in increasing order."""
        return np.unique(self.near[1, np.isin(self.near[0], self.stages[phase])])


@dataclass(frozen=True)
class LevelPlan:
    """The regions of one level.

    Attributes
    ----------
    phases : array
        For each box. Near boxes of different regions are in different phases.
    requests : list of dict
        For each region, the points that it needs from regions of the level below. For the
        leaves, their own regions take the place of those.
    """

    regions: list[RegionPlan]
    near: csr_array
    turns: Indices
    phases: Indices
    requests: list[dict[int, Request]]

    @property
    def size(self) -> int:
        """The number of boxes in a region."""
        return len(self.regions[0].own)

    def receivers(self, region: int, phase: int) -> list[int]:
        """Return the other regions to which the boxes of a stage are linked."""
        boxes, others = self.regions[region].linked
        found = np.unique(others[self.phases[boxes] == phase] // self.size).tolist()
        return [other for other in found if other != region]


def level_plans(tree: ClusterTree, near_pairs: list[Indices], most: int) -> list[LevelPlan]:
    """Divide the levels, from the leaves up, into ``most`` regions or fewer."""
    plans: list[LevelPlan] = []
    bounds = np.array(tree.bounds())
    for near, linked in patterns(near_pairs):
        count = near.shape[0]
        regions = min(most, max(count // _FEWEST_BOXES, 1))
        sources = len(plans[-1].regions) if plans else regions
        plans.append(_level_plan(bounds, near, linked, regions, sources))
    return plans


def _level_plan(
    bounds: Array, near: csr_array, linked: csr_array, regions: int, sources: int
) -> LevelPlan:
    count = near.shape[0]
    size, source_size = count // regions, count // sources
    near_pairs, links = np.stack(near.nonzero()), np.stack(linked.nonzero())
    phases = _phases(near_pairs, count, size)
    turns = np.argsort(np.argsort(phases, kind="stable"))
    visited, whole, runs = _needed_clusters(bounds, links, count, regions, sources)
    plans, requests = [], []
    for region in range(regions):
        own = range(region * size, (region + 1) * size)
        boxes, clusters, thin = whole[region][0], visited[region][0], runs[region]
        is_far = thin[1] - thin[0] == source_size
        plans.append(
            RegionPlan(
                number=region,
                own=own,
                box_count=count,
                near=near_pairs[:, slice(*near.indptr[[own.start, own.stop]])].copy(),
                linked=links[:, slice(*linked.indptr[[own.start, own.stop]])].copy(),
                whole=boxes,
                turns=turns[boxes],
                stages={
                    phase: own.start + np.flatnonzero(phases[own] == phase)
                    for phase in np.union1d(0, phases[own]).tolist()
                },
                far=thin[0, is_far] // source_size,
                clusters=clusters,
                bounds=bounds[..., clusters],
            )
        )
        requests.append(_by_source(Request(boxes, thin[:, ~is_far]), source_size))
    return LevelPlan(plans, near, turns, phases, requests)


def _by_source(request: Request, size: int) -> dict[int, Request]:
    """Divide a request among regions of ``size`` boxes."""
    of_boxes, of_runs = request.whole // size, request.runs[0] // size
    return {
        source: Request(
            request.whole[of_boxes == source], request.runs[:, of_runs == source]
        )
        for source in np.union1d(of_boxes, of_runs).tolist()
    }


def across_borders(pairs: Indices, size: int) -> Indices:
    """Return the pairs whose boxes are in different regions, each of ``size`` boxes."""
    return pairs[:, np.not_equal(*pairs // size)]


def _phases(near: Indices, count: int, size: int) -> Indices:
    """Colour the boxes so that near ones of different regions differ.

    Boxes that are near only one other region come first. So along a border, one region
    eliminates its boxes in phase 0, with its interior, and the other in phase 1. Only
    the boxes at corners are left for later phases.
    """
    pairs = across_borders(near, size)
    border, regions_near = np.unique(
        np.unique(pairs[0] * count + pairs[1] // size) // count, return_counts=True
    )
    border = border[np.argsort(regions_near > 1, kind="stable")]
    places, phases = np.zeros((2, count), dtype=np.intp)
    places[border] = np.arange(len(border))
    phases[border] = greedy_colours(pattern(places[pairs], len(border)))
    return phases


def _needed_clusters(
    bounds: Array, links: Indices, count: int, regions: int, sources: int
) -> tuple[list[Indices], list[Indices], list[Indices]]:
    """Go down the tree for all regions at once.

    Return for each region: the clusters that were visited and the boxes that it needs
    whole, each as one row, and the ``runs`` of a ``Request``.
    """
    low, high = bounds
    region: Indices
    cluster: Indices
    linked = np.unique(links[0] // (count // regions) * count + links[1])
    region, cluster = np.arange(regions), np.ones(regions, dtype=np.intp)
    visited, runs = [], []
    for depth in range(count.bit_length()):
        visited.append(np.stack([region, cluster]))
        width, own = count >> depth, regions + region
        first = cluster * width - count
        gaps = np.maximum(low[:, own] - high[:, cluster], low[:, cluster] - high[:, own])
        gap = np.linalg.norm(np.maximum(gaps, 0), axis=0)
        diameter = np.linalg.norm(high[:, cluster] - low[:, cluster], axis=0)
        ends = np.searchsorted(linked, [region * count + first + k for k in (0, width)])
        thin = (ends[0] == ends[1]) & (diameter <= _WIDEST * gap)
        thin &= 1 << depth >= sources and count > _FEW_BOXES
        runs.append(np.stack([region, first, first + width])[:, thin])
        whole = np.stack([region, first])[:, ~thin]
        region = region[~thin].repeat(2)
        cluster = np.add.outer(2 * cluster[~thin], np.arange(2)).ravel()

    def by_region(table: Indices) -> list[Indices]:
        table = table[:, np.argsort(table[0], kind="stable")]
        return np.hsplit(table[1:], np.searchsorted(table[0], np.arange(1, regions)))

    return by_region(np.hstack(visited)), by_region(whole), by_region(np.hstack(runs))
