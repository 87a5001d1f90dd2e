"""How much a quadrature rule errs on a box, as computed from the variogram g.

A box is given by its frame, the matrix whose columns are its edges in the kernel's
coordinates. Write g(A, B) for the mean of g between the points of A and those of B. The
mean over A errs as an estimate of that over B with the extension variance

    2 g(A, B) - g(A, A) - g(B, B).

See Chiles and Delfiner (2012), "Geostatistics: Modeling Spatial Uncertainty", 2nd edition,
Wiley.
"""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from ...arrays import Array, Indices
from .regions import box_rule, distinct_columns, product_rule

Variogram = Callable[[Array], Array]

# The share of a variance by which the nodes may change it, by a cautious estimate
ALLOWED = 0.008  # higher: fewer nodes, larger errors (test_averages.py)
NEGLIGIBLE = 1e-10  # of the sill: a variance that is not resolved any further
# The nodes along a box's longest edge, in the rules that are tried in turn
ORDERS = (2, 3, 4, 6, 8)  # higher: fewer blocks count as regions (averages.py blocks)
# In half diagonals from the centre: where the rings for a box's nearest datum begin
RINGS = np.array([0, 0.6, 1.05, 1.4, 2, 3, 5])  # more: fewer nodes, a slower set-up
_MOST_NODES = 700  # of a rule in four dimensions or more; higher: much more memory
_PROBES = 16  # places of a datum that are tried in each ring; higher: safer, slower
_FARTHEST_PROBE = 20  # in half diagonals
# By the number of axes: the order of the reference rule along each. Higher: truer, slower.
_REFERENCE_ORDERS = {1: 24, 2: 12, 3: 8}
_LEAST_REFERENCE_ORDER = 6
# Boxes count as alike if their squared sides, or the cosines between them, differ by this.
_ALIKE = 0.02  # higher: fewer shapes, larger errors (test_averages.py)
# This share of the flat boxes that fill a cube err as one.
_STACKED_SHARE = 0.6  # higher: more nodes (test_averages.py)
_LAGS_AT_ONCE = 1 << 21  # higher: fewer calls, more memory


def shapes_of(frames: Array) -> tuple[Array, Indices]:
    """Return one frame for each shape of box, and the shape of each box."""
    lengths = np.sqrt(np.einsum("nkd,nkd->dn", frames, frames)) + np.finfo(float).tiny
    features = [*(2 * np.log(lengths))]
    for i, j in itertools.combinations(range(len(lengths)), 2):
        features.append(
            np.einsum("nk,nk->n", frames[..., i], frames[..., j]) / lengths[i] / lengths[j]
        )
    chosen, kinds = distinct_columns(np.round(np.divide(features, _ALIKE)).astype(np.intp))
    return frames[chosen], kinds


@functools.cache
def _graded_rule(dim: int) -> tuple[Array, Array]:
    """A rule for the unit cube whose nodes crowd at the origin, where g is not smooth."""
    order = _REFERENCE_ORDERS.get(dim, _LEAST_REFERENCE_ORDER)
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return product_rule([((nodes + 1) ** 2 / 4, weights * (nodes + 1) / 2)] * dim)


def _orthants(dim: int) -> Array:
    return np.array([*itertools.product([1.0, -1.0], repeat=dim)])[:, :, None]


def _means_within(variogram: Variogram, frames: Array) -> tuple[Array, Array]:
    """Return g(centre, box) and g(box, box) for each frame."""
    nodes, weights = _graded_rule(dim := frames.shape[2])
    signs = _orthants(dim)[: 2 ** (dim - 1)]  # the other half are their mirror images
    lags = frames @ np.hstack([*(signs * nodes)])
    # The difference of two uniform points has a triangular density along each axis.
    densities = weights, weights * np.prod(2 * (1 - nodes), axis=0)
    centre, pairs = (np.tile(each / len(signs), len(signs)) for each in densities)
    return variogram(lags / 2) @ centre, variogram(lags) @ pairs


def extension_variances(variogram: Variogram, frames: Array) -> Array:
    """The variance with which each box's centre estimates its mean."""
    shapes, kinds = shapes_of(frames)
    each = _graded_rule(shapes.shape[2])[1].size << shapes.shape[2]
    parts = np.array_split(shapes, -(-len(shapes) // max(_LAGS_AT_ONCE // each, 1)))
    centre, within = np.hstack([_means_within(variogram, part) for part in parts])
    return np.maximum(2 * centre - within, 0)[kinds]


def stack_sizes(frames: Array, across: Array | Indices | float) -> Array:
    """How many boxes fill the cube on a box's longest edge, if so many lie ``across``."""
    lengths = np.linalg.norm(frames, axis=1)
    divisors = np.where(lengths > 0, lengths, np.inf)
    units, unused = (
        frames / divisors[:, None],
        (lengths == 0)[:, None] * np.eye(frames.shape[2]),
    )
    # The volume of a box with these edges, over that of one with right angles
    squares = np.linalg.det(units.transpose(0, 2, 1) @ units + unused)
    counts = np.minimum(lengths.max(axis=1, keepdims=True) / divisors, across).clip(1)
    return counts.prod(axis=1) / np.sqrt(squares.clip(np.finfo(float).eps))


def errors_alike(frames: Array, across: Array | Indices) -> Array:
    """In a lattice of such boxes, how many times more they err than independent ones."""
    return np.maximum(_STACKED_SHARE * stack_sizes(frames, across), 1)


def _means_from(variogram: Variogram, frame: Array, probes: Array) -> Array:
    """Return g(probe, box). The box is divided at its nearest point to each probe."""
    nodes, weights = _graded_rule(dim := frame.shape[1])
    nearest = (np.linalg.pinv(frame) @ probes).clip(-0.5, 0.5).T[:, :, None]
    total = np.zeros(probes.shape[1])
    for signs in _orthants(dim):
        spans = signs / 2 - nearest
        lags = frame @ (nearest + spans * nodes) - probes.T[:, :, None]
        total += np.abs(spans).prod(axis=(1, 2)) * (variogram(lags) @ weights)
    return total


class RuleErrors:
    """The errors of the rules of ``ORDERS`` on one shape of box.

    Attributes
    ----------
    radius : half of the longest diagonal.
    orders : for each rule, its order along each axis.
    surplus : for each rule, how much it overstates the variance of the box's mean.
    at_data : for each rule and ring, its largest error in the covariance with a datum that
        lies there or farther out.
    extensions : for each ring, the least extension variance of a datum there.
    """

    def __init__(self, variogram: Variogram, frame: Array) -> None:
        lengths = np.linalg.norm(frame, axis=0)
        shares = lengths / (lengths.max() or 1)
        self.orders = np.maximum(np.ceil(np.outer(ORDERS, shares) - _ALIKE), 2).astype(
            np.intp
        )
        self.orders[:, lengths == 0] = 1
        spanned = lengths >= min(lengths.max(), np.finfo(float).tiny)
        frame = frame[:, spanned]
        self.orders = np.minimum(
            self.orders, max(int(_MOST_NODES ** (1 / spanned.sum())), 2)
        )
        self.radius = (
            np.linalg.norm(frame @ _orthants(spanned.sum())[:, :, 0].T, axis=0).max() / 2
        )
        probes = self._probes(frame)
        exact, within = (
            _means_from(variogram, frame, probes),
            _means_within(variogram, frame[None])[1],
        )
        self.extensions = (2 * exact - within).reshape(len(RINGS), -1).min(axis=1)
        self.surplus, self.at_data = (
            np.empty(len(ORDERS)),
            np.empty((len(ORDERS), len(RINGS))),
        )
        for k, orders in enumerate(self.orders[:, spanned]):
            nodes, weights = box_rule(orders)
            nodes = frame @ nodes
            self.surplus[k] = (
                within[0] - weights @ variogram(nodes - nodes.T[:, :, None]) @ weights
            )
            errors = np.abs(variogram(nodes - probes.T[:, :, None]) @ weights - exact)
            largest = errors.reshape(len(RINGS), -1).max(axis=1)
            # A datum within the box may lie on a node, where the rule errs most.
            node = nodes[:, [weights.argmax()]]
            on_node = variogram(nodes - node) @ weights - _means_from(
                variogram, frame, node
            )
            largest[RINGS < 1] = np.maximum(largest[RINGS < 1], np.abs(on_node))
            self.at_data[k] = np.maximum.accumulate(largest[::-1])[::-1]

    def _probes(self, frame: Array) -> Array:
        """Places for a datum, by ring. They favour the directions of the box's corners."""
        random, dim = np.random.default_rng(0), frame.shape[1]
        directions = frame @ random.uniform(-1, 1, (dim, len(RINGS) * _PROBES))
        directions /= np.linalg.norm(directions, axis=0) + np.finfo(float).tiny
        widths = np.diff(RINGS, append=_FARTHEST_PROBE)
        radii = RINGS[:, None] + np.outer(widths, np.linspace(0, 1, _PROBES) ** 3)
        return directions * radii.ravel() * self.radius
