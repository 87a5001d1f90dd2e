"""Carries measured task graphs over to more points and nodes. Nothing here is a run."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Graph:
    """The seconds and bytes of each tile, in lower triangular arrays."""

    points: int
    seconds: np.ndarray
    sizes: np.ndarray


def _grown(graphs: list[Graph], name: str, points: int) -> np.ndarray:
    """Tiles on the diagonal and those off it each follow a power law of their own."""
    last, logs = getattr(graphs[-1], name), np.log([graph.points for graph in graphs])
    diagonal, result = np.eye(len(last), dtype=bool), np.zeros(last.shape)
    for part in (diagonal, ~diagonal):
        totals = [getattr(graph, name)[part].sum() for graph in graphs]
        power = np.polyfit(logs, np.log(totals), 1)[0]
        result[part] = last[part] * (points / graphs[-1].points) ** power
    return result


def _critical_path(seconds: np.ndarray) -> float:
    """A tile waits for those to its left, and for the strip of its column."""
    done = np.zeros(seconds.shape)
    for row, col in zip(*np.tril_indices(len(seconds)), strict=True):
        done[row, col] = seconds[row, col] + max(done[row].max(), done[col].max())
    return float(done.max())


def project(graphs: list[Graph], points: int, nodes: int) -> dict[str, float]:
    """Strips are dealt to the nodes in turn, and each node runs one thread."""
    seconds, sizes = (_grown(graphs, name, points) for name in ("seconds", "sizes"))
    strips, owner = sizes.sum(axis=1) / 2**30, np.arange(len(sizes)) % nodes
    readers = [len(set(owner[row + 1 :]) - {owner[row]}) for row in range(len(strips))]
    return {
        "factor_gib": strips.sum(),
        "most_gib_of_a_node": np.bincount(owner, strips).max(),
        "largest_task_gib": np.sort(strips)[-2:].sum(),
        "traffic_gib": strips @ readers,
        "work_minutes": seconds.sum() / 60,
        "critical_path_minutes": _critical_path(seconds) / 60,
    }
