"""Chooses the nodes at which averages are drawn.

They must resolve the field, and any covariates. The nodes have the right mean of those, but
a transform or a limit depends on their spread too.
"""

import numpy as np

from ...arrays import Array, Indices
from ...supports import runs_of
from ..normalizers.inverse import BackTransform
from .field import Field
from .regions import Boxes, Regions, Rule
from .rule_errors import NEGLIGIBLE, errors_alike, extension_variances, shapes_of
from .spacing import Spacing

# The share of a variance that the nodes may add. It is below the draws' own error.
_ALLOWED = 0.04  # higher: fewer nodes, wider intervals (test_draws_in_pieces.py)
# The same for errors in the spread of covariates, which the intervals do not allow for
_SPREAD_SHARE = 0.01  # higher: fewer nodes, larger errors (test_blocks.py)
_MOST_BLOCK_NODES = 4096  # higher: truer for large blocks, slower
_FREE_NODES = 2048  # blocks get higher orders while all together have fewer
# Covariates may raise the number of nodes to the first for each average, or to the second
# for all together. Higher: truer for rough covariates, slower.
_MOST_FOR_COVARIATES, _MOST_IN_ALL = 256, 1 << 19
_PROBE_ORDER = 4  # of the rule that finds a block's spread; higher: steadier, slower
_PROBES_AT_ONCE = 1 << 21  # higher: fewer reads, more memory


def _for_covariates(field: Field, rule: Rule, variances: Array, has_limits: bool) -> Array:
    """The numbers of nodes that the rule's averages need, for their covariates' spread.

    Let the field's mean have the spread s within an average, and the transform the
    curvature c. Then n nodes err with a variance of about (c s^2)^2 / (2 n). For a share
    above a limit, they add about s^2 / (2 n).
    """
    nodes, query = rule.supports, field.locate(rule.supports.nodes, field.covariates(rule))
    means = query.scaling.latent(field.adapter.kriging.mean(query.terms)).ravel()
    centre = nodes.mean(means)
    spread = np.sqrt(nodes.mean(np.square(means - centre[nodes.rows])))
    ends = np.nan_to_num([centre - spread, centre, centre + spread])
    low, middle, high = BackTransform(field.normalizer).quantiles(ends)[0]
    with np.errstate(divide="ignore", invalid="ignore"):
        bend = np.fmin(2 * np.abs(high + low - 2 * middle) / (high - low), 2) * spread
        return np.nan_to_num(
            (bend**2 + has_limits * spread**2) / (2 * _SPREAD_SHARE * variances)
        )


def _capped(counts: Array) -> Array:
    return np.minimum(counts, max(_MOST_FOR_COVARIATES, _MOST_IN_ALL / len(counts)))


def region_rule(field: Field, regions: Regions, has_limits: bool) -> Rule:
    """The nodes of all the regions."""
    spacing, everyone = Spacing(field, regions), np.arange(regions.coarsest.shape[1])
    variances = spacing.guessed_variances()
    sides = spacing.for_errors(everyone, _ALLOWED * variances)[0]
    rule = regions.rule(everyone, sides)
    if field.covariate_count:
        needed = _capped(_for_covariates(field, rule, variances, has_limits))
        if (ratios := np.minimum(rule.supports.sizes / needed.clip(1), 1)).min() < 1:
            sides[:2] *= np.sqrt(ratios)  # covariates are maps
            rule = regions.rule(everyone, sides)
    return rule


def block_orders(field: Field, boxes: Boxes, variances: Array) -> Indices:
    """For each box, a column of the orders whose nodes add little to its variance."""
    frames, shape = shapes_of(field.frames(boxes.centres, boxes.sides))
    lengths = np.linalg.norm(frames, axis=1)
    shares = lengths / (lengths.max(axis=1, keepdims=True) + np.finfo(float).tiny)
    variances = np.maximum(variances, NEGLIGIBLE * field.sill)
    orders, left, longest = np.ones(boxes.sides.shape, np.intp), np.arange(len(boxes)), 2
    while len(left):
        own = np.where(shares > 0, np.ceil(longest * shares - 1e-3).clip(2), 1).astype(
            np.intp
        )
        orders[:, left], counts = own[shape[left]].T, own.prod(axis=1)
        cells = frames / own[:, None]
        added = (
            extension_variances(field.variogram, cells) * errors_alike(cells, own) / counts
        )
        is_free = counts.max() > 1 and counts.max() * len(boxes) < _FREE_NODES
        needs_more = is_free | (added[shape[left]] > _ALLOWED * variances[left])
        left = left[needs_more & (counts[shape[left]] < _MOST_BLOCK_NODES)]
        longest += max(longest // 3, 1)
    if field.covariate_count:
        needed, known = np.zeros(len(boxes)), np.flatnonzero(~np.isnan(variances))
        probes = np.full(boxes.sides.shape, 2)
        probes[:2] = _PROBE_ORDER
        for run in runs_of(probes[:, known].prod(axis=0), _PROBES_AT_ONCE):
            rule = boxes.rule(some := known[run], probes[:, some])
            needed[some] = _for_covariates(field, rule, variances[some], False)
        least = np.sqrt(np.minimum(_capped(needed), _MOST_BLOCK_NODES))
        orders[:2] = np.maximum(orders[:2], np.ceil(least))
    return orders
