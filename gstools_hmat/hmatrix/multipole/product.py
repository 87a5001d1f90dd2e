"""Computes a product K[targets, data] @ weights in threads, given its ``Cells``."""

import threading
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from ...arrays import Array
from ...runtime.threads import map_in_threads
from ..core.arena import Arena
from ..core.task_sizes import task_depth
from .cells import CellTree
from .equivalents import Equivalents
from .interactions import Interactions
from .sources import Cells

# The fewest points in a task's cell
_LEAST_TASK = 4096  # higher: less overhead, fewer threads busy (peers.py)
# The most points in it
_MOST_TASK = 1 << 17  # higher: blocks are shared more, fewer threads busy
# Columns are padded to a multiple of this, which fills whole vectors.
_LANES = 4

Pair = tuple[int, int]


def product_in_threads(
    cells: Cells, tree: CellTree, weights: Array, threads: int
) -> Callable[[Array | None], Array]:
    """Return k(targets, sources) @ weights as a function of targets in the cells' cube.

    ``tree`` is that of the sources. None stands for those as targets, and is quicker.
    """
    space, crowding = cells.space(), cells.crowding
    sources, width = Equivalents(space, tree, crowding), weights.shape[1]
    reduced = reduced_weights(sources, weights, threads)

    def product(targets: Array | None) -> Array:
        own = sources
        if targets is not None:
            own = Equivalents(space, cells.tree(targets), crowding)
        sums, order = np.zeros((own.length, reduced.shape[1])), own.tree.order
        _interact(own, sources, reduced, sums, threads)
        _transfer(own, sums, False, threads)
        result = np.empty((len(order), width))
        result[order] = sums[: len(order), :width]
        return result

    return product


def reduced_weights(sources: Equivalents, weights: Array, threads: int) -> Array:
    """Return the weights in the tree's order, and then those of the equivalent sources."""
    size, width = weights.shape
    reduced = np.zeros((sources.length, -(-width // _LANES) * _LANES))
    reduced[:size, :width] = weights.take(sources.tree.order, axis=0)
    _transfer(sources, reduced, True, threads)
    return reduced


def _task_size(points: int) -> int:
    return (points >> task_depth(points, _LEAST_TASK, _MOST_TASK)) + 1


def _transfer(own: Equivalents, values: Array, upward: bool, threads: int) -> None:
    """Pass weights up or sums down: within each part in a task, and above those in one."""
    most = _task_size(len(own.tree.order))
    stages = [[(cell, 0) for cell in own.tree.parts(most)], [(0, most)]]

    def transfer(task: Pair, scratch: Arena) -> None:
        own.transfer(values, *task, upward, scratch)

    for tasks in stages if upward else stages[::-1]:
        map_in_threads(transfer, tasks, Arena, threads * (len(tasks) > 1), "Multiplying")


def _interact(
    targets: Equivalents, sources: Equivalents, weights: Array, sums: Array, threads: int
) -> None:
    interactions = Interactions(targets, sources)
    pairs = interactions.tasks(_task_size(len(targets.tree.order)))
    tasks = _symmetric_tasks(pairs) if targets is sources else _tasks_by_target(pairs)
    finished = [threading.Event() for _ in tasks]

    def add(number: int, scratch: Arena) -> None:
        own, earlier = tasks[number]
        try:
            for other in earlier:
                finished[other].wait()
            interactions.add(own, weights, sums, scratch)
        finally:
            finished[number].set()

    map_in_threads(add, range(len(tasks)), Arena, threads, "Multiplying")


def _tasks_by_target(pairs: list[Pair]) -> list[tuple[list[Pair], list[int]]]:
    by_target = defaultdict(list)
    for pair in pairs:
        by_target[pair[0]].append(pair)
    return [(own, []) for own in by_target.values()]


def _symmetric_tasks(pairs: list[Pair]) -> list[tuple[list[Pair], list[int]]]:
    """Give each pair the earlier tasks that add to its cells, for which it must wait.

    That fixes the order of the additions. Pairs are put into rounds in which no cell comes
    twice (a greedy edge colouring), so that they seldom have to wait.
    """
    taken: dict[int, int] = defaultdict(int)  # the bits are a cell's rounds
    rounds = []
    for one, other in sorted(pairs, key=lambda pair: pair[0] != pair[1]):
        both = taken[one] | taken[other]
        free = ~both & (both + 1)
        taken[one] |= free
        taken[other] |= free
        rounds.append((free, (one, other)))
    latest: dict[int, int] = {}
    tasks = []
    for number, (_, pair) in enumerate(sorted(rounds)):
        tasks.append(([pair], [latest[cell] for cell in pair if cell in latest]))
        latest |= dict.fromkeys(pair, number)
    return tasks
