"""Sums a kernel whose cusp is rounded off, by a circular convolution on a mesh."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from ...arrays import Array, Indices
from ...runtime.threads import map_in_threads
from ..core.arena import Arena
from ..core.kernel_table import KernelTable
from .stencils import ORDER, Stencils

# The rounded kernel joins the true one with one derivative fewer than this.
_SMOOTHNESS = 8  # higher: a smoother joint, a sharper top (cliffs.py)
# Nodes beyond the longest lag. A spline's error from the period's end decays over these.
MARGIN = 24  # higher: safer, larger meshes (test_mesh.py)
_ALIASES = np.arange(-4, 5)[:, None]  # further ones are below rounding errors
_NODES_AT_ONCE = 1 << 26  # in all threads; higher: more of them busy, more memory
# In kernel values of a plain sum: what a column costs for each node, and for each point
_NODE_COST, _POINT_COST = 5.0, 10.0  # higher: more by the multipole method (cliffs.py)


def rounded(table: KernelTable, radius: float, distances: Array) -> Array:
    """The kernel, but within the ``radius`` a smooth function of the squared distance.

    With u = (distance / radius)^2, it is the kernel at u + (1 - u)^q / q.
    """
    lengthened = distances.flatten()
    u = np.square(lengthened[within := lengthened < radius] / radius)
    lengthened[within] = radius * np.sqrt(u + (1 - u) ** _SMOOTHNESS / _SMOOTHNESS)
    return table.block(np.zeros((1, 1)), lengthened[None]).reshape(distances.shape)


def damping(period: int) -> Array:
    """By how much spreading and interpolating damp each frequency, on average over places.

    The kernel is divided by this. Its errors then have no mean, which would add up.
    """
    frequencies = np.arange(period // 2 + 1) / period
    return np.sum(np.sinc(frequencies + _ALIASES) ** (2 * ORDER), axis=0)


def period_for(nodes: int, reach: float) -> int:
    """An even length for so many nodes, if the kernel is 0 beyond a ``reach`` in nodes."""
    least = max(nodes, 2 * MARGIN) + math.ceil(min(reach, nodes)) + 2 * MARGIN
    return 2 * int(fft.next_fast_len(-(-least // 2), real=True))


def affordable_nodes(cost: float, points: int) -> float:
    """The ``size`` of a mesh with this ``cost``."""
    return (cost - _POINT_COST * points) / _NODE_COST


@dataclass(frozen=True)
class Mesh:
    """Nodes over the ``widths`` from a ``corner``, for a kernel that is ``rounded``.

    The ``table`` covers the diagonal of the widths, and is 0 beyond the ``cutoff``.
    """

    table: KernelTable
    corner: Array
    widths: Array
    spacing: float
    radius: float
    cutoff: float

    @cached_property
    def _shape(self) -> list[int]:
        return [int(width / self.spacing) + 1 + ORDER for width in self.widths]

    @cached_property
    def _periods(self) -> list[int]:
        return [period_for(nodes, self.cutoff / self.spacing) for nodes in self._shape]

    @property
    def size(self) -> int:
        """The number of nodes that are transformed."""
        return math.prod(self._periods)

    def cost(self, points: int) -> float:
        """That of a column in kernel values, for so many sources and targets in all."""
        return _NODE_COST * self.size + _POINT_COST * points

    @cached_property
    def _spectrum(self) -> Array:
        """The kernel is even, so its transform is real, and a quarter determines it."""
        down, across = (self.spacing * np.arange(n // 2 + 1) for n in self._periods)
        distances = np.sqrt(down[:, None] ** 2 + across**2)
        quarter = fft.dctn(rounded(self.table, self.radius, distances), 1, overwrite_x=True)
        quarter /= np.outer(*map(damping, self._periods))
        return np.asarray(quarter)

    def product(
        self, pos: Array, order: Indices, weights: Array, threads: int
    ) -> Callable[[Array | None], Array]:
        """Return k(targets, pos) @ weights as a function of targets; None stands for pos.

        In the given ``order``, points that follow each other are near each other.
        """

        def stencils(points: Array) -> Stencils:
            return Stencils((points - self.corner[:, None]) / self.spacing)

        def product(targets: Array | None) -> Array:
            sources, spectrum = stencils(pos.take(order, axis=1)), self._spectrum
            own = sources if targets is None else stencils(targets)
            columns = np.ascontiguousarray(weights.take(order, axis=0).T)
            sums = columns
            if targets is not None:
                sums = np.empty((len(columns), targets.shape[1]))

            def convolve(column: int, _: Arena) -> None:
                nodes = np.zeros((self._shape[0], self._periods[1]))
                sources.spread(columns[column], nodes)
                own.interpolate(_convolved(nodes, spectrum), sums[column])

            most = max(min(threads, _NODES_AT_ONCE // self.size), min(threads, 1))
            map_in_threads(convolve, range(len(columns)), Arena, most, "Multiplying")
            if targets is not None:
                return sums.T
            result = np.empty(weights.shape)
            result[order] = sums.T
            return result

        return product


def _convolved(nodes: Array, quarter: Array) -> Array:
    """The rows of zeros that fill the period are never transformed."""
    half = len(quarter)
    waves = fft.fft(fft.rfft(nodes), 2 * half - 2, axis=0)
    waves[:half] *= quarter
    waves[half:] *= quarter[-2:0:-1]
    waves = fft.ifft(waves, axis=0, overwrite_x=True)[: len(nodes)]
    return np.ascontiguousarray(fft.irfft(waves, nodes.shape[1]))
