"""Kriges the Gaussian field's means over boxes, with as many nodes as their variances need.

A block gets a Gauss rule of low order. Its variance without data is corrected for the
rule's error, so that only errors in its covariances with near data remain. If just a few
data are that near, kriging from its neighbours tells what a finer rule would change.
"""

import numpy as np

from ...arrays import Array, Indices
from ...supports import runs_of
from .field import Field
from .regions import Boxes, BoxGroups, box_rule, distinct_columns
from .rule_errors import ALLOWED, NEGLIGIBLE, ORDERS, RINGS, RuleErrors, shapes_of
from .zones import region_moments

# A block's variance is first guessed as this share of that from its nearest datum alone.
_FIRST_GUESS = 0.5  # higher: fewer nodes at first, more repeats (averages.py blocks)
# Blocks get higher orders than they need, while all together have no more nodes than this.
_FREE_NODES = 200_000  # higher: smaller errors, slower for few blocks
_NODES_AT_ONCE = 1 << 23  # higher: less repeated work, more memory (averages.py blocks)
_FINE_NODES_AT_ONCE = 1 << 21  # higher: likewise
_NEAR_DATA = 4  # that may need the finer rule; higher: quicker, larger errors
_GROWTH_ON_A_LINE = 32  # of the finest rule over the highest order; higher: slower
_BEYOND = len(ORDERS)  # the number of the rule that none of ORDERS can replace


def block_moments(field: Field, boxes: Boxes) -> Array:
    """Return three rows: estimates, their variances, and the variances without data."""
    rules, results = _Rules(field, boxes), np.full((3, len(boxes)), np.nan)
    pending, chosen = np.flatnonzero(~boxes.are_curved), np.full(len(boxes), _BEYOND)
    chosen[pending] = rules.first(pending)
    while len(pending):
        orders = rules.orders(pending, chosen[pending])
        for run in runs_of(orders.prod(axis=0), _NODES_AT_ONCE):
            results[:, pending[run]] = field.kriged(
                boxes.rule(pending[run], orders[:, run])
            )
        results[1:, pending] -= rules.surplus(pending, chosen[pending])
        pending = pending[~np.isnan(results[1, pending])]
        needed = rules.refine(pending, chosen[pending], results)
        pending, needed = (each[needed > chosen[pending]] for each in (pending, needed))
        chosen[pending] = needed
        pending = pending[needed < _BEYOND]
    if len(large := np.flatnonzero(chosen == _BEYOND)):
        results[:, large] = region_moments(field, BoxGroups.singly(boxes, large))
    results[1:] = np.maximum(results[1:], 0)
    return results


class _Rules:
    """Chooses among the rules of ``ORDERS``, by their numbers, for some of the boxes."""

    def __init__(self, field: Field, boxes: Boxes) -> None:
        self._field, self._centres = field, boxes.centres
        self._frames = field.frames(boxes.centres, boxes.sides)
        frames, self._shape = shapes_of(self._frames)
        errors = [RuleErrors(field.variogram, frame) for frame in frames]
        radii, self._orders, self._surplus, self._at_data, self._extensions = (
            np.array([getattr(each, name) for each in errors])
            for name in ("radius", "orders", "surplus", "at_data", "extensions")
        )
        distances = field.distances_to_data(boxes.centres, [1, _NEAR_DATA + 1])
        # The rings of the nearest datum, and of the first that is not one of the near data
        self._inner, self._outer = np.searchsorted(
            RINGS[1:], distances / radii[self._shape]
        )
        counts = self._orders.prod(axis=2).max(axis=0)
        axes = np.sum(self._orders.max(axis=(0, 1)) > 1)
        self._growth = _GROWTH_ON_A_LINE if axes == 1 else 2
        # A rule's error at a datum falls faster than the weight of its nearest node.
        self._gain = float(self._growth) ** (axes + 0.5)
        self._free = np.sum(counts[1:] * len(boxes) <= _FREE_NODES)

    def orders(self, some: Indices, rules: Indices) -> Indices:
        """A column for each box. The rule ``_BEYOND`` multiplies the highest orders."""
        orders = self._orders[self._shape[some], np.minimum(rules, _BEYOND - 1)].T
        return np.where((rules == _BEYOND) & (orders > 1), self._growth * orders, orders)

    def surplus(self, some: Indices, rules: Indices) -> Array:
        return self._surplus[self._shape[some], rules]

    def _allowed(self, variances: Array) -> Array:
        """The error that a covariance with a datum may have.

        An error d changes the variance V by 2 w d, for the datum's weight w. That is at
        most 1, and about (V / noise)^1/2 for a noisy datum.
        """
        variances = np.maximum(variances, NEGLIGIBLE * self._field.sill)
        return ALLOWED / 2 * np.sqrt(variances * (variances + self._field.least_noise))

    def _least(self, some: Indices, rings: Indices, variances: Array) -> Indices:
        """The first rule that suits data in these rings."""
        variances = np.maximum(variances, NEGLIGIBLE * self._field.sill)
        allowed = self._allowed(variances)
        shape, least = self._shape[some], np.full(len(some), _BEYOND)
        for rule in reversed(range(_BEYOND)):
            passes = self._at_data[shape, rule, rings[some]] <= allowed
            least[passes & (np.abs(self._surplus[shape, rule]) <= variances)] = rule
        return least

    def first(self, some: Indices) -> Indices:
        guesses = _FIRST_GUESS * self._extensions[self._shape[some], self._inner[some]]
        return self._least(some, self._outer, guesses).clip(self._free, _BEYOND - 1)

    def refine(self, some: Indices, used: Indices, results: Array) -> Indices:
        """Correct ``results`` for the near data, and return the rules for the others."""
        needed = self._least(some, self._inner, results[1, some])
        finer = np.minimum(np.maximum(needed, used) + (self._free > 0), _BEYOND)
        outer = self._least(some, self._outer, results[1, some])
        beyond = np.flatnonzero(needed == _BEYOND)
        errors = self._at_data[self._shape[some[beyond]], -1, self._inner[some[beyond]]]
        is_rough = errors > self._gain * self._allowed(results[1, some[beyond]])
        outer[beyond[is_rough]] = _BEYOND
        if not len(local := np.flatnonzero((finer > used) & (outer <= used))):
            return outer
        pairs = np.vstack([self.orders(some[local], each[local]) for each in (used, finer)])
        examples, kinds = distinct_columns(pairs)
        for kind, orders in enumerate(pairs[:, examples].T):
            coarse, fine = map(box_rule, orders.reshape(2, -1))
            alike = local[kinds == kind]
            for run in runs_of(np.full(len(alike), len(fine[1])), _FINE_NODES_AT_ONCE):
                own = some[places := alike[run]]
                allowed = ALLOWED * max(results[1, own].min(), 0)
                changes = self._field.refinements(
                    self._centres[:, own], self._frames[own], coarse, fine, allowed
                )
                results[:2, own] += np.nan_to_num(changes)
                failed = places[np.isnan(changes[0])]
                outer[failed] = needed[failed]
        return outer
