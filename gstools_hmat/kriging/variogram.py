"""Empirical variograms from a subsample of the pairs of points.

Using all pairs takes a time that grows with n^2. The subsamples have a fixed seed, so the
results are repeatable.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Indices, Mask
from ..geometry import search_tree
from .observations import Data, Normalizer

MOST_FOR_ALL_PAIRS = 5000  # points, up to which the hosts use all pairs; higher: slower
_PAIRS = 8_000_000  # in a variogram that is to be fitted; higher: slower, less noise


def _diameter(pos: Array) -> float:
    """Estimate the largest distance between two points, from below.

    Starting at the extremes of each axis, it steps repeatedly to the farthest point.
    """
    longest = 0.0
    for current in (*pos.argmin(axis=1), *pos.argmax(axis=1)):
        for _ in range(3):
            squares = np.square(pos - pos[:, [current]]).sum(axis=0)
            current, longest = squares.argmax(), max(longest, squares.max())
    return float(np.sqrt(longest))


def sampled_variogram(
    pos: Array, values: Array, bins: int, to_lag: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """Return the mean lag and semivariance in bins of equal width, as PyKrige has them.

    The bins span all lags, and empty ones are left out. Every point takes part in equally
    many random pairs. ``to_lag`` maps Euclidean distances to lags.
    """
    nearest = search_tree(pos).query(pos.T[:: len(values) // 2000 + 1], 2)[0][:, 1]
    low, high = to_lag(np.array([nearest.min(), _diameter(pos)]))
    random = np.random.default_rng(0)
    order = random.permutation(len(values))
    pos, values = pos[:, order], values[order]
    sums = np.zeros((3, bins))
    for shift in range(1, max(_PAIRS // len(values), 8) + 1):
        differences = pos - np.roll(pos, shift, axis=1)
        lags = to_lag(np.sqrt(np.square(differences).sum(axis=0)))
        halves = np.square(values - np.roll(values, shift)) / 2
        places = ((lags - low) / (high - low or 1) * bins).astype(int).clip(0, bins - 1)
        sums += [np.bincount(places, weights, bins) for weights in (None, lags, halves)]
    counts, lags, halves = sums[:, sums[0] > 0]
    return lags / counts, halves / counts


def residuals_of(data: Data, normalizer: Normalizer) -> Array:
    """The transformed values, less a constant and the mean's terms by least squares."""
    latent = data.latent(normalizer)[0]
    terms = np.column_stack([np.ones(len(latent)), data.basis])
    return latent - terms @ np.linalg.lstsq(terms, latent, rcond=None)[0]


@dataclass(frozen=True)
class LagBins:
    """Pairs of points for a plot, in bins that widen with the lag.

    Few random pairs are close together, so pairs of near neighbours are added. Whether a
    pair is chosen depends on its positions and not on its values, so the means over a bin
    remain unbiased.
    """

    first: Indices
    second: Indices
    lags: Array
    places: Indices  # the bin of each pair
    steady: Mask  # which bins have enough pairs to be shown

    def means(self, of_pairs: Array) -> Array:
        """Average a quantity over the pairs in each steady bin."""
        sums, counts = np.bincount(self.places, of_pairs), np.bincount(self.places)
        return sums[self.steady] / counts[self.steady]

    def semivariances(self, values: Array, errors: Array) -> Array:
        """Half the mean squared differences, less what known error variances add to it.

        ``values`` may have a row for each of several draws, over which it is averaged.
        """
        draws = np.atleast_2d(values)
        squares = sum(np.square(x[self.first] - x[self.second]) for x in draws) / len(draws)
        return self.means(squares - errors[self.first] - errors[self.second]) / 2


def pairs_in_bin(points: int) -> int:
    """The least number of pairs whose mean is steady enough to be shown."""
    return min(200, points // 10 + 1)


def short_lag_bins(pos: Array, longest: float, others: Array | None = None) -> LagBins:
    """Pair the points with each other, or with ``others``, up to the ``longest`` lag."""
    random, partners = np.random.default_rng(0), pos if others is None else others
    size, count = pos.shape[1], partners.shape[1]
    if size * count <= _PAIRS // 4:
        first, second = np.divmod(np.arange(size * count), count)
        if others is None:
            first, second = first[first < second], second[first < second]
    else:
        some, ranks = random.permutation(size)[: _PAIRS // 400], np.arange(min(count, 20))
        neighbours = search_tree(partners).query(pos.T[some], ranks + 1)[1]
        first = np.append(random.integers(size, size=_PAIRS // 4), some.repeat(len(ranks)))
        second = np.append(random.integers(count, size=_PAIRS // 4), neighbours)
        if others is None:
            first, second = np.minimum(first, second), np.maximum(first, second)
        codes = np.sort(first * count + second)  # so that each pair counts once
        first, second = np.divmod(codes[np.diff(codes, prepend=-1) > 0], count)
    lags = np.linalg.norm(pos[:, first] - partners[:, second], axis=0)
    used = (lags > 0) & (lags <= longest)
    lags = lags[used]
    # The bins are logarithmic at short lags and nearly equal at long ones.
    places = np.floor(4 * np.log(longest / lags) + 12 * (1 - lags / longest)).astype(int)
    steady = np.bincount(places) >= pairs_in_bin(min(size, count))
    return LagBins(first[used], second[used], lags, places, steady)
