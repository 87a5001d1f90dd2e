"""Targets that are points, or weighted means over points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from .arrays import Array, Indices, ranges


@dataclass(frozen=True, eq=False)
class Supports:
    """Target t is the mean over nodes[:, edges[t]:edges[t + 1]], of which it has some.

    The weights of each target sum to 1, and its nodes have equal labels. Without
    ``weights``, each node is a target.
    """

    nodes: Array
    weights: Array | None = None
    edges: Indices | None = None

    @classmethod
    def normalised(cls, nodes: Array, weights: Array, sizes: Indices) -> "Supports":
        """The means over runs of so many nodes, for weights of any sum."""
        edges = np.append(0, np.cumsum(sizes))
        return cls(
            nodes, weights / np.repeat(np.add.reduceat(weights, edges[:-1]), sizes), edges
        )

    def __reduce__(self) -> tuple[type, tuple]:
        """Leave what is cached out of pickles."""
        return Supports, (self.nodes, self.weights, self.edges)

    def __len__(self) -> int:
        return self.nodes.shape[1] if self.edges is None else len(self.edges) - 1

    @property
    def sizes(self) -> Indices:
        """The number of nodes of each target."""
        return np.ones(len(self), np.intp) if self.edges is None else np.diff(self.edges)

    @property
    def rows(self) -> Indices:
        """The target of each node."""
        return np.repeat(np.arange(len(self)), self.sizes)

    def mean(self, values: Array) -> Array:
        """Turn a value, or a row of them, for each node into one for each target."""
        if self.weights is None:
            return values
        shape = len(self), len(self.weights)
        return csr_array((self.weights, np.arange(shape[1]), self.edges), shape) @ values

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The low and the high corner of each target's bounding box."""
        if self.edges is None:
            return self.nodes, self.nodes
        low = np.minimum.reduceat(self.nodes, self.edges[:-1], axis=1)
        return low, np.maximum.reduceat(self.nodes, self.edges[:-1], axis=1)

    @cached_property
    def centres(self) -> Array:
        """The middle of that box, with the target's labels."""
        return self.nodes if self.edges is None else (self.bounds[0] + self.bounds[1]) / 2

    def members(self, some: Indices) -> Indices:
        """The indices of the nodes of some targets."""
        if self.edges is None:
            return some
        starts = self.edges[some]
        return ranges(starts, self.edges[some + 1] - starts)

    def take(self, some: Indices) -> "Supports":
        """Return some of the targets, in that order."""
        nodes = self.nodes.take(members := self.members(some), axis=1)
        if self.weights is None or self.edges is None:
            return Supports(nodes)
        sizes = self.edges[some + 1] - self.edges[some]
        return Supports(nodes, self.weights[members], np.append(0, np.cumsum(sizes)))


def runs_of(sizes: Indices, total: int, most: int | None = None) -> list[Indices]:
    """Divide items into runs whose ``sizes`` have about this total, of ``most`` items."""
    sizes = sizes if most is None else np.maximum(sizes, -(-total // most))
    run = (np.cumsum(sizes) - sizes) // total
    return (
        np.split(np.arange(len(run)), np.flatnonzero(np.diff(run)) + 1) if len(run) else []
    )
