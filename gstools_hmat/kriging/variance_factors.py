"""Factors by which kriging variances follow the local roughness of the data.

Blocks of data are left out, and kriged from the data around them. Where the model holds,
their squared standardised errors have a mean of 1. A target's factor is the weighted mean
of those squares around it. The bandwidth is chosen by the log score of held-out blocks,
and there are no factors unless that score clearly favours them.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Indices, Mask
from ..covariance.kernel import places_of
from ..geometry import compact_parts, search_tree
from ..runtime.threads import in_parts
from ..solvers.neighbours import NeighbourKriging
from .equations import Kriging
from .sites import Sites

# The numbers below were set with benchmarks/calibration.py.
_FEWEST_SITES = 64  # for local factors; higher: more small surveys keep one scale
_FEWEST_BLOCKS = 16  # higher: smaller blocks in small surveys
# Sites in a block. A site's squared errors in blocks of each size are averaged, which
# scores better than any one size. Higher: suits wider gaps, noisier factors.
_BLOCK_SIZES = (4, 16, 64)
_BLOCK_FOLDS = 4  # every fourth block is left out at once; higher: slower
_CLUSTER_SIZES = (4, 8, 16, 32, 64, 128)  # the bandwidths to choose from, in sites
_CLUSTERS = 24  # around a target that get a weight; higher: slower, smoother
_EFFECTIVE_CLUSTERS = 4  # about so many have most of the weight; higher: narrower intervals
_OWN_CLUSTERS = 16  # so many are worth one more datum at the overall mean; higher: less
_MEASURED_CLUSTERS = 256  # that show how far those usually reach; higher: slower
# At this share of that reach from the data, the overall mean has half the weight. Higher:
# the edge of a wide gap sets the variances deep inside it, and they cover too seldom.
_HALF_GAP = 0.7
_SCORED_SITES = 10_000  # on which bandwidths are compared; higher: slower, steadier
# Beyond this squared standardised error, the score grows with its logarithm only. Higher:
# a few outliers decide, and choose a wider bandwidth.
_OUTLIER = 9.0
# The gain in log score, in all and for each site, that factors must bring. Higher: fewer
# stationary surveys get factors by chance, and fewer others get them at all.
_LEAST_GAIN, _LEAST_GAIN_PER_SITE = 4.0, 0.005
_VALIDATION_FOLDS = 5  # higher: slower, and a held-out row's factor rests on more data
_TARGETS_PER_CHUNK = 16_384  # higher: more memory


def _leaves(pos: Array, size: int) -> Indices:
    """Number compact parts of about so many points. Shifting out bits merges them."""
    levels = np.log2(pos.shape[1] / size)
    halvings = max(min(round(levels), int(np.log2(pos.shape[1]))), 0)  # no part is empty
    parts = compact_parts(pos, halvings)
    labels = np.empty(pos.shape[1], dtype=np.intp)
    labels[np.concatenate(parts)] = np.repeat(np.arange(len(parts)), [*map(len, parts)])
    return labels


def _merged(leaves: Indices, size: int) -> Indices:
    """Join neighbouring ``_leaves`` until they have about so many points."""
    return leaves >> max(round(np.log2(size * (leaves.max() + 1) / len(leaves))), 0)


class _Smoother:
    """A weighted mean of squared errors, as a continuous function of the position.

    The sites are pooled in ``clusters``. One at the distance d has the weight
    (d^2 + h^2 / 2)^-2 for each site, tapered to 0 at the farthest. h is the distance to
    the second nearest, so the bandwidth adapts to the density of the data. One more datum
    has the overall mean. That mean prevails in wide gaps, whose edges say little of them.

    A variance that rests on m errors is itself uncertain, and would cover too few values.
    So it gets the factor m / (m - 2), the variance of Student's distribution.
    """

    def __init__(self, pos: Array, squares: Array, clusters: Indices) -> None:
        known = ~np.isnan(squares)
        labels, squares = np.unique(clusters[known], return_inverse=True)[1], squares[known]
        self._counts = counts = np.bincount(labels)
        freedom = _EFFECTIVE_CLUSTERS * len(labels) / max(len(counts), 1)
        self._means = np.bincount(labels, squares) / counts * freedom / (freedom - 2)
        self._overall = float(squares.mean()) if squares.any() else None
        centres = [np.bincount(labels, axis[known]) / counts for axis in pos]
        self._tree = tree = search_tree(np.array(centres))
        self._count = min(_CLUSTERS + 1, len(counts))
        if self._count > 1:
            some = tree.data[:: len(counts) // _MEASURED_CLUSTERS + 1]
            self._reach = np.quantile(tree.query(some, [self._count])[0], 0.9) or np.inf

    def __call__(self, targets: Array, threads: int = 1) -> Array:
        factors = np.empty(targets.shape[1])
        for part in in_parts(range(len(factors)), _TARGETS_PER_CHUNK):
            factors[part] = self._at(targets[:, part], threads)
        return factors

    def _at(self, targets: Array, threads: int) -> Array:
        counts = self._counts
        if self._overall is None or len(counts) < 2:
            return np.full(targets.shape[1], self._overall or 1.0)
        distances, nearest = self._tree.query(targets.T, self._count, workers=threads)
        squares = np.square(distances / np.maximum(distances[:, -1:], 1e-150))
        weights = counts[nearest] / np.square(squares + squares[:, 1:2] / 2 + 1e-12)
        if len(counts) > _CLUSTERS:
            weights *= 1 + 1e-9 - squares
        local = np.einsum("tc,tc->t", weights, self._means[nearest]) / weights.sum(axis=1)
        worth, gaps = _OWN_CLUSTERS * counts.mean(), distances[:, 0] / self._reach
        share = worth / (worth + 1) / (1 + (gaps / _HALF_GAP) ** 4)
        return share * local + (1 - share) * self._overall


class _BlockErrors:
    """The errors at some ``sites`` of a kriging problem, for each way to form ``blocks``.

    Other variables stay among the data, but at the very places that are left out only if
    they are ``collocated``.
    """

    def __init__(
        self,
        kriging: Kriging,
        sites: Indices,
        blocks: list[Indices],
        collocated: bool,
        threads: int,
    ) -> None:
        factor, self._sites, self.blocks = kriging.factor, sites, blocks
        self._kriging = NeighbourKriging(factor, kriging.regression.residual, threads)
        joined = factor.pos if collocated else places_of(factor.kernel, factor.pos)
        self._place = Sites.of(*joined).first

    def squares(self, used: Mask) -> Array:
        """Each site's mean square, as if there were only the ``used`` sites."""
        squares, sites = np.full((len(self.blocks), len(used)), np.nan), self._sites
        for row, labels in zip(squares, self.blocks, strict=True):
            for fold in range(_BLOCK_FOLDS):
                out = used & (labels % _BLOCK_FOLDS == fold)
                given = ~np.isin(self._place, self._place[sites[out | ~used]])
                row[out] = self._kriging.errors(sites[out], np.flatnonzero(given)) ** 2
        with np.errstate(invalid="ignore"):
            return np.nansum(squares, axis=0) / np.sum(~np.isnan(squares), axis=0)


def _blocks(pos: Array, space: int, leaves: Indices) -> list[Indices]:
    """Labels for each size of block. A block holds all times, unless stations are few."""
    stations = Sites.of(*pos[:space])
    index: Indices | slice = slice(None)
    if space < len(pos) and stations.count >= _FEWEST_BLOCKS:
        leaves, index = _leaves(pos[:space, stations.distinct], 1), stations.index
    sizes = {min(size, len(leaves) // _FEWEST_BLOCKS) for size in _BLOCK_SIZES}
    found = {own.max(): own[index] for own in (_merged(leaves, s) for s in sorted(sizes))}
    return [*found.values()]


def _log_score(squares: Array, factors: Array | float) -> float:
    """The Gaussian one, less a constant, and made robust. Lower is better."""
    ratios = squares / factors
    beyond = np.log(np.maximum(ratios / _OUTLIER, 1))
    return float(np.sum(np.log(factors) + np.minimum(ratios, _OUTLIER) * (1 + beyond))) / 2


def _gains(
    pos: Array, squares: Array, blocks: Indices, candidates: list[Indices]
) -> tuple[Array, int]:
    """How much factors from other blocks lower the log score, and on how many sites."""
    known = np.flatnonzero(~np.isnan(squares))
    scored = np.random.default_rng(0).permutation(known)[:_SCORED_SITES]
    gains = np.full(len(candidates), _log_score(squares[scored], 1.0))
    for fold in range(_BLOCK_FOLDS):
        out = blocks % _BLOCK_FOLDS == fold
        own, others = scored[out[scored]], np.where(out, np.nan, squares)
        for index, clusters in enumerate(candidates):
            factors = _Smoother(pos, others, clusters)(pos[:, own])
            gains[index] -= _log_score(squares[own], factors)
    return gains, len(scored)


@dataclass(frozen=True)
class VarianceFactors:
    """The factors for one variable. Positions are in isotropic coordinates."""

    pos: Array  # of its sites
    site: Indices  # of each of its data
    errors: _BlockErrors
    clusters: Indices  # of the sites, at the chosen bandwidth
    smoother: _Smoother
    gain: float  # in the log score of a held-out site
    threads: int

    @property
    def bandwidth(self) -> int:
        """About so many of the nearest sites decide a factor."""
        return round(_EFFECTIVE_CLUSTERS * len(self.clusters) / (self.clusters.max() + 1))

    def factors(self, targets: Array) -> Array:
        """Return a factor for each target."""
        return self.smoother(targets, self.threads)

    def factors_without(self, labels: Indices) -> Array:
        """Return a factor for each datum, from errors in which its label has no part.

        A value shows in its neighbours' errors too. So the labels are dealt into a few
        folds, and all errors are computed anew without each.
        """
        labels = np.unique(labels, return_inverse=True)[1]
        folds = np.random.default_rng(0).permutation(labels.max() + 1) % _VALIDATION_FOLDS
        factors = np.empty(len(labels))
        for fold in np.unique(folds):
            out, used = folds[labels] == fold, np.ones(len(self.clusters), dtype=bool)
            used[self.site[out]] = False
            smoother = _Smoother(self.pos, self.errors.squares(used), self.clusters)
            factors[out] = smoother(self.pos[:, self.site[out]], self.threads)
        return factors


def variance_factors(
    kriging: Kriging, chosen: Mask, pos: Array, space: int, collocated: bool, threads: int
) -> VarianceFactors | None:
    """Return the factors for the ``chosen`` data, or None if they would not help.

    ``pos`` are those data's isotropic coordinates. The first ``space`` are not time. With
    ``collocated``, the factors are for targets at which other variables were measured.
    """
    sites, first, site = np.unique(
        kriging.sites.index[chosen], return_index=True, return_inverse=True
    )
    if len(sites) < _FEWEST_SITES:
        return None
    pos = pos[:, first]
    leaves = _leaves(pos, min(*_BLOCK_SIZES, *_CLUSTER_SIZES))
    errors = _BlockErrors(kriging, sites, _blocks(pos, space, leaves), collocated, threads)
    squares = errors.squares(np.ones(len(sites), dtype=bool))
    candidates = [_merged(leaves, size) for size in _CLUSTER_SIZES]
    gains, count = _gains(pos, squares, errors.blocks[-1], candidates)
    if gains.max() < _LEAST_GAIN + _LEAST_GAIN_PER_SITE * count:
        return None
    clusters = candidates[gains.argmax()]
    smoother, gain = _Smoother(pos, squares, clusters), gains.max() / count
    return VarianceFactors(pos, site, errors, clusters, smoother, gain, threads)
