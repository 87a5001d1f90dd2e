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
from .rule_errors import ALLOWED, NEGLIGIBLE
from .spacing import MOST_NODES, Spacing

# Nodes are chosen for this share of what is allowed, so that they seldom need a second try.
_AIM = 0.7  # higher: fewer nodes, more repeats (averages.py zones)
# While there are fewer nodes than this, they are chosen for a share of that.
_FEW_NODES, _FINER = 1 << 15, 0.25  # higher: smaller errors and slower; larger errors
# Beyond this many nodes in all, the variance that they add is taken off, if it is known.
_MANY_NODES = 1 << 19  # higher: smaller errors of the estimates, slower (averages.py zones)


def region_moments(field: Field, regions: Regions) -> Array:
    """Return three rows: estimates, their variances, and the variances without data."""
    results = np.empty((3, regions.coarsest.shape[1]))
    for some, _, found in kriged_regions(field, regions):
        results[:, some] = found
    return results


def kriged_regions(field: Field, regions: Regions) -> Iterator[tuple[Indices, Rule, Array]]:
    """Yield some regions, a rule for them and its moments. A later yield is better."""
    pending = np.arange(regions.coarsest.shape[1])
    spacing = Spacing(field, regions, _MANY_NODES / len(pending))
    variances, excess = spacing.guessed_variances(), np.zeros(len(pending))
    while len(pending):
        allowed = _AIM * ALLOWED * variances[pending]
        sides, counts = spacing.for_errors(pending, allowed)
        if counts.sum() < _FEW_NODES:
            sides, counts = spacing.for_errors(pending, _FINER * allowed)
        for run in runs_of(counts, MOST_NODES // 2):
            rule = regions.rule(some := pending[run], sides[:, run])
            found = field.kriged(rule, variances[some])
            known, added = spacing.added_by(some, rule)
            found[1:] -= np.minimum(known, found[1] / 2)
            yield some, rule, found
            # While the nodes' error is most of the variance, the rest is poorly known.
            variances[some] = np.maximum(found[1] - added, found[1] / 4)
            variances[some] = np.maximum(variances[some], NEGLIGIBLE * field.sill)
            excess[some] = added / (ALLOWED * variances[some] + np.finfo(float).tiny)
        pending = pending[(excess[pending] > 1) & (counts < MOST_NODES)]
        spacing.limit(pending)
    if coarse := np.sum(excess > 2):
        warn(
            f"{coarse:,} of {len(excess):,} averages would need over {MOST_NODES:,} "
            f"points each. Their variances may be up to {np.nanmax(excess) * ALLOWED:.0%} "
            "too high. Smaller parts of them would be more accurate."
        )
