"""Conditional draws of averages in the data's units, in bounded memory."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ...arrays import Array, Indices
from ...geometry import compact_parts, depth_for
from ...runtime.progress import Progress
from ...supports import runs_of
from ..alternatives import shares_of
from ..normalizers.inverse import BackTransform
from .draw_nodes import block_orders, region_rule
from .ensemble import Ensemble
from .error_draws import ErrorDraws
from .expectations import Expectations
from .field import Field
from .regions import Boxes, Regions, Rule

# Each draw is used with both signs. So many pairs fix a standard deviation within 3%.
_FEWEST_PAIRS = 500  # higher: smaller errors, slower (averages.py draws)
_MOST_PAIRS = 4000
_FREE_VALUES = 1 << 22  # few nodes get more pairs, up to this many values in all
_FEWEST_ANCHORS = 4096  # higher: more is exact, slower (test_draws_in_pieces.py)
_DATA_PER_ANCHOR = 2  # at most; higher: quicker, less true under a large nugget
_NODES_PER_ANCHOR = 128  # at most; higher: less memory, more independent pieces
_PIECE = 1 << 16  # nodes; higher: fewer seams, more memory
_WIDEST_PIECE = 4  # a block counts as at least so many nodes, for the memory of its draws


def _anchor_share(field: Field, nodes: int) -> float:
    """The share of so many nodes at which the errors are drawn exactly."""
    data = len(field.adapter.kriging.values)
    wanted = max(_FEWEST_ANCHORS, data / _DATA_PER_ANCHOR, nodes / _NODES_PER_ANCHOR)
    return min(wanted / nodes, 1)


class _Draws:
    """Draws that agree from one piece to the next. Without a ``size``, they are pairs.

    ``pieces`` yields the positions of all the ``nodes``, among which anchors are chosen.
    """

    def __init__(
        self,
        ensemble: Ensemble,
        pieces: Iterable[Array],
        nodes: int,
        size: int | None,
        seed: int,
    ) -> None:
        self._ensemble, self._signs = ensemble, (1,) if size else (1, -1)
        own, random = ensemble.own, np.random.default_rng(seed)
        self._back, share = BackTransform(own.normalizer), _anchor_share(own, nodes)
        anchors = np.hstack([pos[:, random.random(pos.shape[1]) < share] for pos in pieces])
        free = _FREE_VALUES // (nodes + len(own.adapter.kriging.values))
        count = size or min(max(free, _FEWEST_PAIRS), _MOST_PAIRS)
        weights, fields = zip(*ensemble.alternatives, strict=True)
        self._members = [
            (field, ErrorDraws(field.adapter, field.points(anchors), each, random))
            for field, each in zip(fields, shares_of(weights, count, random), strict=True)
            if each
        ]
        self.size = count * len(self._signs)

    def sums(
        self,
        pos: Array,
        covariates: Array,
        weights: Array,
        rows: Indices,
        limits: Sequence[float],
    ) -> Array:
        """Return weighted sums over one piece's nodes, by function, row and draw.

        The functions are those of ``Expectations``. ``rows`` rise from 0 without a gap.
        """
        own, factors = self._ensemble.own, self._ensemble.factors(pos)
        query = own.locate(pos, covariates)
        centres, u = own.estimates(query)
        sums = np.zeros((1 + 2 * len(limits), rows[-1] + 1, self.size))
        sums[0] = np.bincount(rows, weights * query.scaling.trend)[:, None]
        first = 0
        for field, draws in self._members:
            its = query if field is own else field.locate(pos, covariates)
            estimates, its_u = (centres, u) if field is own else field.estimates(its)
            errors = draws.at(field.smooth(its.points), its_u)
            errors *= field.unit
            errors += (estimates - centres).astype(np.float32)[:, None]
            errors *= np.sqrt(factors, dtype=np.float32)[:, None]
            reach = np.maximum(errors.max(axis=1), -errors.min(axis=1))
            ends = np.min(centres - reach), np.max(centres + reach)
            tables = Expectations(self._back, limits, field.nugget * factors, *ends)
            for sign in self._signs:
                out = sums[:, :, first : (first := first + errors.shape[1])]
                tables.add_sums(out, weights, rows, centres, errors, sign)
        return sums


def block_draws(
    ensemble: Ensemble,
    boxes: Boxes,
    variances: Array,
    size: int | None = None,
    seed: int = 0,
) -> Iterator[tuple[Indices, Array]]:
    """Yield some boxes, and a row of draws of each one's mean, until all have had theirs.

    ``variances`` are those of their Gaussian means. A box with NaN there is left out. The
    draws are joint, and without a ``size`` they are enough to describe the distribution.
    """
    own, known = ensemble.own, np.flatnonzero(~np.isnan(variances))
    if not len(known):
        return
    orders = block_orders(own, boxes, variances)
    counts = orders.prod(axis=0)
    nodes, places = counts[known].sum(), own.places(boxes.centres[:, known])
    parts = compact_parts(places, depth_for(max(nodes, _WIDEST_PIECE * len(known)), _PIECE))
    pieces = [
        known[part[run]]
        for part in parts
        for run in runs_of(counts[known[part]], 2 * _PIECE)
    ]

    def rules() -> Iterator[Rule]:
        return (boxes.rule(some, orders[:, some]) for some in pieces)

    draws = _Draws(ensemble, (rule.supports.nodes for rule in rules()), nodes, size, seed)
    with Progress("Drawing") as progress:
        for done, (some, rule) in enumerate(zip(pieces, rules(), strict=True), 1):
            each = rule.supports
            yield (
                some,
                draws.sums(each.nodes, own.covariates(rule), rule.weights, each.rows, ())[
                    0
                ],
            )
            progress.show(done / len(pieces))


def region_draws(
    ensemble: Ensemble, regions: Regions, limits: Sequence[float] = ()
) -> Array:
    """Return joint draws of the regions' means of the functions of ``Expectations``.

    They are by function, region and draw, and NaN where a node lacks a covariate.
    """
    own, everyone = ensemble.own, np.arange(regions.coarsest.shape[1])
    rule = region_rule(own, regions, bool(limits))
    pos, rows, covariates = rule.supports.nodes, rule.supports.rows, own.covariates(rule)
    lacking = np.unique(rows[np.isnan(own.locate(pos, covariates).terms).any(axis=1)])
    if not len(known := np.flatnonzero(~np.isin(rows, lacking))):
        return np.full((1 + 2 * len(limits), len(everyone), 1), np.nan)
    draws = _Draws(ensemble, [pos[:, known]], len(known), None, 0)
    sums = np.zeros((1 + 2 * len(limits), len(everyone), draws.size))
    sums[:, lacking] = np.nan
    pieces = compact_parts(own.places(pos[:, known]), depth_for(len(known), _PIECE))
    with Progress("Drawing") as progress:
        for done, piece in enumerate(pieces, 1):
            nodes = known[np.sort(piece)]
            some, places = np.unique(rows[nodes], return_inverse=True)
            given = pos[:, nodes], covariates[:, nodes], rule.weights[nodes], places
            sums[:, some] += draws.sums(*given, limits)
            progress.show(done / len(pieces))
    return sums
