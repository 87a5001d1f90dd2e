"""Kriges the Gaussian field's means over regions of any size and shape.

A region gets evenly spread nodes, as many as its variance needs. Each errs for its own
small box, nearly independently of the others.
"""

from collections.abc import Iterator

import numpy as np

from ...arrays import Array, Indices
from ...errors import warn
from ...supports import runs_of
from .field import Field
from .regions import Regions, Rule
from .rule_errors import ALLOWED, NEGLIGIBLE, extension_variances

# Nodes are chosen for this share of what is allowed, so that they seldom need a second try.
_AIM = 0.7  # higher: fewer nodes, more repeats (averages.py zones)
_MOST_NODES = 1 << 22  # of one region; higher: fewer warnings, more memory
_REFINEMENT = 2 ** (-1 / 4)  # the ratio of the spacings that are tried in turn
_PROBES = 32  # nodes at which a region's distance from the data is measured
# The spacing of data over the typical distance from the nearest of them
_SPACING = 1.8  # higher: fewer nodes at first, more repeats (averages.py zones)


def region_moments(field: Field, regions: Regions) -> Array:
    """Return three rows: estimates, their variances, and the variances without data."""
    results = np.empty((3, regions.coarsest.shape[1]))
    for some, _, found in kriged_regions(field, regions):
        results[:, some] = found
    return results


def kriged_regions(field: Field, regions: Regions) -> Iterator[tuple[Indices, Rule, Array]]:
    """Yield some regions, a rule for them and its moments. A later yield is better."""
    spacing = Spacing(field, regions)
    pending = np.arange(regions.coarsest.shape[1])
    variances, excess = spacing.guessed_variances(), np.zeros(len(pending))
    while len(pending):
        sides, counts = spacing.for_errors(pending, _AIM * ALLOWED * variances[pending])
        for run in runs_of(counts, _MOST_NODES // 2):
            rule = regions.rule(some := pending[run], sides[:, run])
            found = field.kriged(rule)
            yield some, rule, found
            added = spacing.added_by(some, rule)
            # While the nodes' error is most of the variance, the rest is poorly known.
            variances[some] = np.maximum(found[1] - added, found[1] / 4)
            variances[some] = np.maximum(variances[some], NEGLIGIBLE * field.sill)
            excess[some] = added / (ALLOWED * variances[some] + np.finfo(float).tiny)
        pending = pending[(excess[pending] > 1) & (counts < _MOST_NODES)]
        spacing.limit(pending)
    if coarse := np.sum(excess > 2):
        warn(
            f"{coarse:,} of {len(excess):,} averages would need over {_MOST_NODES:,} "
            f"points each. Their variances may be up to {np.nanmax(excess) * ALLOWED:.0%} "
            "too high. Smaller parts of them would be more accurate."
        )


class Spacing:
    """Predicts the variance that regions' nodes add, from their coarsest rules."""

    def __init__(self, field: Field, regions: Regions) -> None:
        self._field, count = field, regions.coarsest.shape[1]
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

    def guessed_variances(self) -> Array:
        """The kriging variances, if each datum stood for a box, as a node does."""
        probes, everyone = self._probes, np.arange(len(self._counts))
        distances = self._field.distances_to_data(probes.reshape(len(probes), -1))[0]
        typical = np.mean(distances.reshape(-1, _PROBES) ** 3, axis=1) ** (1 / 3)
        axes = np.maximum(np.sum(self._lengths > 0, axis=1), 1)
        widest = self._squares ** (-1 / axes)
        ratios = np.minimum(self._ratios(everyone, _SPACING * typical), widest[:, None])
        own = self._extensions(everyone, ratios) + self._field.least_noise / 2
        squares = self._squares * ratios.prod(axis=1)
        return np.maximum(own * squares, NEGLIGIBLE * self._field.sill)

    def for_errors(self, some: Indices, allowed: Array) -> tuple[Array, Indices]:
        """Return the sides for which the nodes add at most so much, and their numbers."""
        ratios, left = np.ones_like(self._lengths[some]), np.arange(len(some))
        while len(left):
            own = some[left]
            ratios[left] = np.minimum(self._ratios(own, self._spacings[own]), 1)
            shares = ratios[left].prod(axis=1)
            added = self._extensions(own, ratios[left]) * self._squares[own] * shares
            left = left[
                (added > allowed[left]) & (self._counts[own] < _MOST_NODES * shares)
            ]
            self.limit(some[left])
        counts = np.ceil(self._counts[some] / ratios.prod(axis=1)).astype(np.intp)
        return self._sides[:, some] * ratios.T, counts

    def limit(self, some: Indices) -> None:
        """From now on, give these regions closer nodes than the last ones."""
        self._spacings[some] *= _REFINEMENT

    def added_by(self, some: Indices, rule: Rule) -> Array:
        """The variance that the nodes of a rule add."""
        sides = self._sides[:, some]
        ratios = np.divide(rule.sides, sides, np.ones_like(sides), where=sides > 0)
        return self._extensions(some, ratios.T) * rule.supports.mean(rule.weights)
