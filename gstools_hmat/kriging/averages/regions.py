"""Boxes and regions, and the quadrature rules that turn them into weighted nodes.

All coordinates here are the targets' own.
"""

import functools
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, Indices, Mask
from ...supports import Supports
from ..inputs import as_floats

# Beyond this order, a rule is made of two-point panels, whose nodes are spread more evenly.
HIGHEST_ORDER = 8
# A box on the sphere is far from flat if it spans this angle, or its width varies as much.
_CURVED = 0.1  # higher: quicker near the poles, larger errors (test_averages.py)


Nodes = tuple[Array, Array]
"""The places of a rule's nodes in the cube from -1/2 to 1/2, and their weights."""


@dataclass(frozen=True)
class Rule:
    """The nodes of some averages."""

    supports: Supports
    owners: Indices  # for each node, the target or zone whose covariates it has
    sides: Array  # for each average, those of the box that one of its nodes stands for

    @property
    def weights(self) -> Array:
        assert self.supports.weights is not None
        return self.supports.weights


class Regions(Protocol):
    """Parts of space, each of which has one mean."""

    @property
    def coarsest(self) -> Array:
        """For each region, a column with the longest sides that ``rule`` is given."""

    def rule(self, some: Indices, sides: Array) -> Rule:
        """Return nodes for some regions, which stand for boxes with at most these sides."""


@functools.cache
def gauss_rule(order: int) -> Nodes:
    """Gauss-Legendre nodes and weights for the mean from -1/2 to 1/2."""
    panels = 1 if order <= HIGHEST_ORDER else order // 2
    nodes, weights = np.polynomial.legendre.leggauss(order // panels)
    middles = np.arange(panels)[:, None] + 0.5
    return ((middles + nodes / 2) / panels - 0.5).ravel(), np.tile(
        weights / 2 / panels, panels
    )


def product_rule(rules: list[Nodes]) -> Nodes:
    """Combine the nodes and weights along each axis into those of a box."""
    nodes, weights = (
        np.reshape(np.meshgrid(*each), (len(rules), -1))
        for each in zip(*rules, strict=True)
    )
    return nodes, weights.prod(axis=0)


def box_rule(orders: Indices) -> Nodes:
    """The Gauss rule with so many nodes along each axis."""
    return product_rule([*map(gauss_rule, orders.tolist())])


def distinct_columns(numbers: Indices) -> tuple[Indices, Indices]:
    """Return one of each kind among the columns of small integers, and each one's kind."""
    kinds = np.zeros(numbers.shape[1], dtype=np.intp)
    for row in numbers[np.ptp(numbers, axis=1) > 0]:
        kinds = kinds * (np.ptp(row) + 1) + row - row.min()
        kinds = np.unique(kinds, return_inverse=True)[1]
    chosen = np.empty(kinds.max() + 1, dtype=np.intp)
    chosen[kinds] = np.arange(len(kinds))
    return chosen, kinds


def box_sides(support: ArrayLike, dim: int, has_time: bool, latitude: int | None) -> Array:
    """Check the user's sides, and return one for each axis. In time, 0 is the default."""
    sides, in_space = as_floats(support, "support"), dim - has_time
    if sides.ndim > 1 or sides.size not in (1, in_space, dim):
        raise ValueError(
            f"`support` takes one number, or a side for each of the {in_space} axes in "
            f"space{' and perhaps one for time' * has_time}, but has {sides.size}."
        )
    if not (np.all((sides >= 0) & np.isfinite(sides)) and sides.any()):
        raise ValueError(f"`support` takes finite sides above 0, not {sides.tolist()}.")
    sides = np.resize(sides, max(sides.size, in_space))
    if latitude is not None and (sides[latitude] > 180 or sides[:2].max() > 360):
        raise ValueError(
            f"On the sphere, `support` is in degrees, so it cannot be {sides[:2].max():g}."
        )
    return np.pad(sides, (0, dim - len(sides)))


class Boxes:
    """Boxes along the axes. On the sphere, ``latitude`` is the row of the latitudes.

    A box ends at a pole, and its nodes are weighted by the area that they stand for.
    """

    def __init__(self, centres: Array, sides: Array, latitude: int | None) -> None:
        self.centres, self.latitude = centres, latitude
        self.sides = np.broadcast_to(sides.reshape(len(centres), -1), centres.shape)
        if latitude is not None:
            self.centres, self.sides = centres.copy(), self.sides.copy()
            ends = centres[latitude] + np.outer([-0.5, 0.5], self.sides[latitude])
            south, north = ends.clip(-90, 90)
            self.centres[latitude], self.sides[latitude] = (
                (south + north) / 2,
                north - south,
            )

    def __len__(self) -> int:
        return self.centres.shape[1]

    @property
    def relative_sizes(self) -> Array:
        """Numbers in proportion to the true lengths, areas or volumes."""
        sizes = np.where(self.sides > 0, self.sides, 1).prod(axis=0)
        if (row := self.latitude) is not None and self.sides.any():
            sizes *= np.cos(np.radians(self.centres[row])) * np.sinc(self.sides[row] / 360)
        return sizes

    @property
    def are_curved(self) -> Mask:
        """Mark the boxes that are unlike any parallelogram."""
        if (row := self.latitude) is None:
            return np.zeros(len(self), dtype=bool)
        spans, slopes = np.radians(self.sides[:2]), np.tan(np.radians(self.centres[row]))
        return np.maximum(spans.max(axis=0), spans[row] * np.abs(slopes)) > _CURVED

    def rule(self, some: Indices, orders: Indices) -> Rule:
        """Return the Gauss rules of some boxes, with a column of ``orders`` for each."""
        sides = self.sides.take(some, axis=1)
        orders = np.where(
            orders > HIGHEST_ORDER, orders + orders % 2, np.maximum(orders, 2)
        )
        orders[sides == 0] = 1
        sizes, (chosen, kinds) = orders.prod(axis=0), distinct_columns(orders)
        starts, centres = np.cumsum(sizes) - sizes, self.centres.take(some, axis=1)
        nodes, weights = np.empty((len(sides), sizes.sum())), np.empty(sizes.sum())
        for kind, own in enumerate(orders[:, chosen].T):
            offsets, shares = box_rule(own)
            boxes: Indices | slice = slice(None)
            places: Indices | slice = slice(None)
            if len(chosen) > 1:
                boxes = np.flatnonzero(kinds == kind)
                places = (starts[boxes, None] + np.arange(len(shares))).ravel()
            for row, centre, side, offset in zip(
                nodes, centres, sides, offsets, strict=True
            ):
                row[places] = (centre[boxes, None] + np.outer(side[boxes], offset)).ravel()
            weights[places] = np.tile(shares, len(starts[boxes]))
        if self.latitude is not None:
            weights *= np.cos(np.radians(nodes[self.latitude]))
        return Rule(
            Supports.normalised(nodes, weights, sizes),
            np.repeat(some, sizes),
            sides / orders,
        )


class BoxGroups:
    """``Regions`` that consist of weighted boxes. Boxes without extent are points.

    Region r has the boxes members[edges[r]:edges[r + 1]], with those ``weights``.
    """

    def __init__(
        self, boxes: Boxes, members: Indices, weights: Array, sizes: Indices
    ) -> None:
        self._boxes, self._members = boxes, members
        self._groups = Supports.normalised(boxes.sides[:, members], weights, sizes)

    @classmethod
    def singly(cls, boxes: Boxes, members: Indices) -> "BoxGroups":
        """Each of these boxes as a region."""
        return cls(boxes, members, np.ones(len(members)), np.ones(len(members), np.intp))

    @property
    def coarsest(self) -> Array:
        return self._groups.bounds[1] / 2

    def rule(self, some: Indices, sides: Array) -> Rule:
        groups = self._groups.take(some)
        assert groups.weights is not None
        assert groups.edges is not None
        most = np.repeat(np.where(sides > 0, sides, 1), groups.sizes, axis=1)
        orders = np.ceil(groups.nodes / most - 1e-9).astype(np.intp)
        each = self._boxes.rule(self._members[self._groups.members(some)], orders)
        weights = each.weights * np.repeat(groups.weights, each.supports.sizes)
        starts = groups.edges[:-1]
        sizes = np.add.reduceat(each.supports.sizes, starts)
        largest = np.maximum.reduceat(each.sides, starts, axis=1)
        return Rule(
            Supports.normalised(each.supports.nodes, weights, sizes), each.owners, largest
        )
