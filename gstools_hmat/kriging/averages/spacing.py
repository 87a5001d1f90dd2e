"""Chooses the spacing of regions' nodes, by the variance that those add to the means.

A node errs for its own small box with the extension variance. If the boxes are cubes in the
kernel's coordinates, those errors are nearly independent. If they are flat, the errors of
boxes that are stacked on each other are alike.
"""

import numpy as np

from ...arrays import Array, Indices, Mask
from .field import Field
from .regions import Regions, Rule
from .rule_errors import NEGLIGIBLE, errors_alike, extension_variances, stack_sizes

MOST_NODES = 1 << 22  # of one region; higher: fewer warnings, more memory
_REFINEMENT = 2 ** (-1 / 4)  # the ratio of the spacings that are tried in turn
_PROBES = 32  # nodes at which a region's distance from the data is measured
# The spacing of data over the typical distance from the nearest of them
_SPACING = 1.8  # higher: fewer nodes at first, more repeats (averages.py zones)
# Boxes count as cubes if they fill this share of the cube on their longest edge.
_CUBIC = 0.75  # higher: fewer corrections
# A field is rough if halving a box divides its extension variance by less than this.
_ROUGH = 3.5  # higher: more corrections, which are too large for smooth fields
# For cubes in a rough field, the added variance is predicted within this share.
_UNCERTAIN = 0.25  # higher: more nodes (test_averages.py)


class Spacing:
    """Predicts the variance that regions' nodes add, from their coarsest rules.

    The caller takes it off a region's variance if that has over ``many`` nodes, and if the
    prediction is good. Such a region needs fewer.
    """

    def __init__(self, field: Field, regions: Regions, many: float = np.inf) -> None:
        self._field, self._many, count = field, many, regions.coarsest.shape[1]
        rule = regions.rule(np.arange(count), regions.coarsest)
        own = rule.supports
        assert own.weights is not None
        assert own.edges is not None
        # Nodes at even steps of the weight. The golden ratio keeps them off a grid's lines.
        steps = np.arange(count)[:, None] + np.arange(0.5, _PROBES) * (5**0.5 - 1) / 2 % 1
        probes = np.searchsorted(np.cumsum(own.weights), steps)
        probes = probes.clip(own.edges[:-1, None], own.edges[1:, None] - 1)
        self._probes = own.nodes[:, probes]
        # A short step measures the map to the kernel's space, and passes no pole.
        self._frames = 1e3 * field.frames(self._probes[:, :, 0], 1e-3 * rule.sides)
        self._lengths = np.linalg.norm(self._frames, axis=1)
        self._sides, self._counts, self._squares = (
            rule.sides,
            own.sizes,
            own.mean(own.weights),
        )
        self._spacings = self._lengths.max(axis=1)
        extents = own.bounds[1] - own.bounds[0]
        self._across = (1 + extents / np.where(rule.sides > 0, rule.sides, np.inf)).T

    def _ratios(self, some: Indices, spacings: Array) -> Array:
        """By axis, the sides for a spacing over those of the coarsest rule."""
        lengths = self._lengths[some]
        return np.divide(
            spacings[:, None], lengths, np.ones_like(lengths), where=lengths > 0
        )

    def _extensions(self, some: Indices, ratios: Array) -> Array:
        return extension_variances(
            self._field.variogram, self._frames[some] * ratios[:, None]
        )

    def _added(self, some: Indices, ratios: Array, squares: Array) -> tuple[Array, Mask]:
        """The variance for weights with this sum of ``squares``, and if it is taken off."""
        frames = self._frames[some] * ratios[:, None]
        flatness = stack_sizes(frames, np.inf)
        alike = errors_alike(frames, self._across[some] / ratios)
        each = self._extensions(some, ratios)
        if (is_known := (squares * self._many < 1) & (flatness * _CUBIC < 1)).any():
            is_known &= each < _ROUGH * self._extensions(some, ratios / 2)
        return each * np.minimum(squares * alike, 1), is_known

    def guessed_variances(self) -> Array:
        """The kriging variances, if each datum stood for a box, as a node does."""
        probes, everyone = self._probes, np.arange(len(self._counts))
        distances = self._field.distances_to_data(probes.reshape(len(probes), -1))[0]
        typical = np.mean(distances.reshape(-1, _PROBES) ** 3, axis=1) ** (1 / 3)
        axes = np.maximum(np.sum(self._lengths > 0, axis=1), 1)
        widest = self._squares ** (-1 / axes)
        ratios = np.minimum(self._ratios(everyone, _SPACING * typical), widest[:, None])
        own, squares = (
            self._extensions(everyone, ratios),
            self._squares * ratios.prod(axis=1),
        )
        if not self._lengths.any():  # points, for which their bounding box stands
            places = self._field.places(probes.reshape(len(probes), -1))
            extents = np.ptp(places.reshape(len(places), -1, _PROBES), axis=2)
            sides = _SPACING * typical + np.finfo(float).tiny
            cubes = sides[:, None, None] * np.eye(len(places))
            own = extension_variances(self._field.variogram, cubes)
            squares = np.maximum(
                squares, np.prod(sides / np.maximum(extents, sides), axis=0)
            )
        own += self._field.least_noise / 2
        return np.maximum(own * squares, NEGLIGIBLE * self._field.sill)

    def for_errors(self, some: Indices, allowed: Array) -> tuple[Array, Indices]:
        """Return the sides for which the nodes add at most so much, and their numbers."""
        ratios, left = np.ones_like(self._lengths[some]), np.arange(len(some))
        while len(left):
            own = some[left]
            ratios[left] = np.minimum(self._ratios(own, self._spacings[own]), 1)
            shares = ratios[left].prod(axis=1)
            added, is_known = self._added(own, ratios[left], self._squares[own] * shares)
            added[is_known] *= _UNCERTAIN
            left = left[(added > allowed[left]) & (self._counts[own] < MOST_NODES * shares)]
            self.limit(some[left])
        counts = np.ceil(self._counts[some] / ratios.prod(axis=1)).astype(np.intp)
        return self._sides[:, some] * ratios.T, counts

    def limit(self, some: Indices) -> None:
        """From now on, give these regions closer nodes than the last ones."""
        self._spacings[some] *= _REFINEMENT

    def added_by(self, some: Indices, rule: Rule) -> tuple[Array, Array]:
        """The variance that a rule's nodes add: what to take off, and what may remain."""
        sides = self._sides[:, some]
        ratios = np.divide(rule.sides, sides, np.ones_like(sides), where=sides > 0)
        added, is_known = self._added(some, ratios.T, rule.supports.mean(rule.weights))
        return added * is_known, added * np.where(is_known, _UNCERTAIN, 1)
