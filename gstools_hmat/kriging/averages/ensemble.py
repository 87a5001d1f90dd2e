"""The Gaussian field's averages when its errors are calibrated.

An error at x is that under a plausible model, times the root of a local factor f(x).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...arrays import Array
from ...supports import Supports
from ..alternatives import mean_square_errors
from .blocks import block_moments
from .field import Field
from .regions import Boxes, Regions
from .zones import kriged_regions

_FACTOR_NODES = 1 << 18  # at which blocks' factors are found; higher: truer, slower
_HIGHEST_ORDER = 8  # of their rule; higher: likewise


@dataclass(frozen=True)
class Ensemble:
    """The field as it was fitted, and what its errors come from.

    That is each of the ``alternatives`` in proportion to its weight. ``factors`` multiply
    the variances at positions in the targets' coordinates.
    """

    own: Field
    alternatives: list[tuple[float, Field]]
    factors: Callable[[Array], Array]

    @classmethod
    def of(cls, field: Field) -> "Ensemble":
        return cls(field, [(1.0, field)], lambda pos: np.ones(pos.shape[1]))

    def _mixed(self, own: Array, krige: Callable[[Field], Array]) -> Array:
        return mean_square_errors(self.alternatives, self.own, own, krige)

    def blocks(self, boxes: Boxes) -> tuple[Array, Array]:
        """Return the ``block_moments`` of the fitted field, and calibrated variances."""
        own = block_moments(self.own, boxes)
        order = int(
            (_FACTOR_NODES / len(boxes)) ** (1 / np.count_nonzero(boxes.sides[:, 0]))
        )
        nodes = Supports(boxes.centres)
        if order > 1:
            orders = np.full(boxes.sides.shape, min(order, _HIGHEST_ORDER))
            nodes = boxes.rule(np.arange(len(boxes)), orders).supports
        factors = nodes.mean(self.factors(nodes.nodes))
        return own, self._mixed(own, lambda field: block_moments(field, boxes)) * factors

    def regions(self, regions: Regions) -> Array:
        """Return two rows: the estimates and their variances."""
        results = np.empty((2, regions.coarsest.shape[1]))
        for some, rule, found in kriged_regions(self.own, regions):
            results[:, some], nodes = found[:2], rule.supports
            roots = np.sqrt(self.factors(nodes.nodes))
            if np.all(roots == 1) and all(
                each is self.own for _, each in self.alternatives
            ):
                continue
            # The mean of f^1/2 times the errors is a multiple of another weighted mean.
            scaled = Supports.normalised(nodes.nodes, rule.weights * roots, nodes.sizes)
            krige = partial(
                Field.kriged, rule=replace(rule, supports=scaled), guesses=found[1]
            )
            results[1, some] = self._mixed(krige(self.own), krige) * nodes.mean(roots) ** 2
        return results
