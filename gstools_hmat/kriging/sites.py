"""Finds points that lie at the same site, and merges their data.

There are two notions of the same site. ``sites_within`` joins points that are equal up
to floating-point error, which would make the covariance matrix singular.
``sites_within_rounding`` also joins copies of a position that were written with fewer
digits, which matters for cross-validation.
"""

from dataclasses import dataclass
from functools import cached_property

import gstools as gs
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..arrays import Array, Indices, Mask
from ..covariance.models import isotropic
from ..errors import warn
from ..geometry import central_longitude, reach, search_tree, unwrapped_longitudes

_EPS = float(np.finfo(float).eps)
# The radii at which rounded copies are sought, as shares of the extent, widest first
_ROUNDING_RADII = 3 * 10.0 ** -np.arange(4, 15)
# The two widest radii could also join real neighbours, so the values must agree as well:
# exactly for the first, and within 5% of their standard deviation for the second.
_VALUE_DIFFERENCES = (0.0, 0.05)
# The next site's typical distance, over a copy's; higher: copies are missed, lower: close
# neighbours are joined (test_repeated_sites.py)
_ISOLATION = 1000
# The same if the values are equal, or within those 5% at a position with fewer digits
_ISOLATION_OF_EVIDENT = 50
# Widening the radius to this multiple of the copies' distance must join few further
# points. Otherwise the small distances are just the low end of a continuous range.
_GAP = 20


@dataclass(frozen=True, eq=False)
class Sites:
    """Which points lie at the same site."""

    first: Indices  # for each point, the first point at its site

    @classmethod
    def of(cls, *keys: Array | Indices) -> "Sites":
        """Join the points that are equal in all the keys."""
        return cls(_first_of_kind(np.vstack(keys, dtype=float)))

    @cached_property
    def distinct(self) -> Indices:
        """The first point of each site."""
        return np.flatnonzero(self.first == np.arange(len(self.first)))

    @cached_property
    def index(self) -> Indices:
        """For each point, the place of its site in ``distinct``."""
        return np.searchsorted(self.distinct, self.first)

    @property
    def count(self) -> int:
        """The number of sites."""
        return len(self.distinct)

    @property
    def repeats(self) -> int:
        """The number of points that are not the first at their site."""
        return len(self.first) - self.count

    def divided_by(self, *keys: Array | Indices) -> "Sites":
        """Keep together only those points of a site that are equal in all the keys."""
        return Sites.of(self.first, *keys) if self.repeats else self

    def exact_repeats(self, noise: Array, variance: float) -> Mask:
        """Mark the data without error that share their site with another such datum."""
        exact = noise <= 1e-10 * variance
        return exact & (np.bincount(self.index, exact) > 1)[self.index]

    def merge(
        self, values: Array, noise: Array, variance: float, report: bool = True
    ) -> tuple[Array, Array]:
        """Return each site's mean, weighted by inverse error variance, and its noise.

        ``variance`` is that of the field. If the data have measurement errors, merging
        changes no kriging result. Several data without error at one site make the matrix
        singular, and contradict the model unless they are equal, so merging those gives a
        warning if ``report`` is true.
        """
        if not self.repeats:
            return values, noise
        site = self.index
        # Weights are relative to the site's smallest error variance, which may be 0.
        least = np.full(self.count, np.inf)
        np.minimum.at(least, site, noise)
        weights = np.divide(least[site], noise, out=np.ones(len(noise)), where=noise > 0)
        totals = np.bincount(site, weights)
        means = np.bincount(site, weights * values) / totals
        forced = self.exact_repeats(noise, variance)
        if report and forced.any():
            spread = np.abs(values - means[site])[forced].max()
            merged = f"Merged {forced.sum()} duplicate points into {len(set(site[forced]))}"
            if spread <= np.bincount(site).max() * _EPS * np.abs(values).max():
                warn(f"{merged}. They are copies with equal values, so each counts once.")
            else:
                warn(
                    f"{merged}, at the mean of their values, which moved by up to "
                    f"{spread:.3g}. To treat them as repeated measurements, their error "
                    "variance must be above 0: it is the nugget, or cond_err if that is "
                    "given."
                )
        return means, least / totals


def coincidence_radius(pos: Array, nominal: float) -> float:
    """Return the distance up to which points are equal, given the host's ``nominal`` one.

    The hosts' radii are absolute numbers. Here the radius is kept above the rounding
    error of the coordinates and below a millionth of their extent, so that it suits any
    unit.
    """
    return max(16 * _EPS * np.abs(pos).max(), min(nominal, 1e-6 * reach(pos)), 1e-150)


def _first_of_kind(rows: Array | Indices) -> Indices:
    """For each column, the index of the first that equals it."""
    order = np.lexsort(rows)
    starts = np.append(True, np.diff(rows[:, order]).any(axis=0))
    first = np.empty_like(order)
    first[order] = order[starts][np.cumsum(starts) - 1]
    return first


def sites_within(pos: Array, radius: float) -> Sites:
    """Points are at one site if a chain of steps no longer than ``radius`` joins them."""
    # Close points are also close along any direction, and most points have no such partner.
    direction = np.sqrt(np.arange(len(pos)) + np.pi)
    direction /= np.linalg.norm(direction)
    along = np.einsum("d,dn->n", direction, pos)
    rounding = 4 * len(pos) * _EPS * np.abs(pos).max(initial=0)
    order, first = np.argsort(along), np.arange(len(along))
    close = np.flatnonzero(np.diff(along[order]) <= radius + rounding)
    if len(some := np.union1d(order[close], order[close + 1])):
        first[some] = some[_first_within(pos[:, some], radius)]
    return Sites(first)


def _first_within(pos: Array, radius: float) -> Indices:
    first = _first_of_kind(pos)
    distinct = np.flatnonzero(first == np.arange(len(first)))
    pairs = search_tree(pos[:, distinct]).query_pairs(radius, output_type="ndarray")
    if not len(pairs):
        return first
    links = coo_array((np.ones(len(pairs)), distinct[pairs.T]), shape=(len(first),) * 2)
    return _first_of_kind(connected_components(links, directed=False)[1][None, first])


class SiteSpace:
    """Coordinates in which points within ``radius`` are equal up to floating-point error.

    Each axis is measured against its own size, since their units may differ. ``points``
    are the data in these coordinates.
    """

    radius = 16 * _EPS

    def __init__(self, model: gs.CovModel, pos: Array) -> None:
        self._model, sizes = model, np.abs(pos).max(axis=1)
        if model.latlon:
            sizes = np.append(np.full(3, model.geo_scale), sizes[2:] / model.anis[2:])
        self._sizes = np.where(sizes > 0, sizes, 1)[:, None]
        self.points = self.mapped(pos)

    def mapped(self, pos: Array) -> Array:
        """Return other points in these coordinates."""
        if self._model.latlon:
            pos = isotropic(self._model, pos, np.zeros((len(pos), 1)))
        return pos / self._sizes

    def sites(self) -> Sites:
        """Return the sites of the data."""
        return sites_within(self.points, self.radius)


def sites_within_rounding(pos: Array, values: Array, longitude: int | None = None) -> Sites:
    """Like ``sites_within``, for positions that are equal or differ by rounding only.

    The precision of the coordinates is not known, so copies are recognised by a gap in
    the distances: they are far closer to each other than any other points are. Tracks,
    boreholes and nested designs have no such gap. Each axis is divided by its own extent,
    because axes may have different units. ``longitude`` is the index of an axis in
    degrees, on which numbers that differ by 360 are the same.
    """
    if longitude is not None:
        pos, lon = pos.copy(), pos[longitude]
        pos[longitude] = unwrapped_longitudes(lon, central_longitude(lon))
    first = _first_of_kind(pos)
    distinct, place = np.unique(first, return_inverse=True)
    # The lower bound keeps an axis that is constant but for rounding from being magnified.
    extent = np.maximum(np.ptp(pos, axis=1), 1e-4 * np.abs(pos).max(axis=1))
    points = (pos[:, distinct] - pos[:, :1]) / np.maximum(extent, 1e-300)[:, None]
    nearest = _nearest_distances(points)
    for rung, radius in enumerate(_ROUNDING_RADII):
        if not np.any(nearest <= radius):
            break
        linked = _linked(points, radius)
        copies = np.flatnonzero(linked != np.arange(len(linked)))
        if not len(copies):
            continue
        copy, original = distinct[copies], distinct[linked[copies]]
        differences = np.abs(values[copy] - values[original])
        difference = np.quantile(differences, 0.9) / (np.std(values) or 1)
        # If most values are the same, such as zeros in rainfall, equal values are no
        # evidence of a copy.
        if 2 * np.unique(values, return_counts=True)[1].max() > len(values):
            difference = np.inf
        evident = difference == 0 or (
            difference <= _VALUE_DIFFERENCES[-1]
            and _differ_by_dropped_digits(pos[:, copy], pos[:, original])
        )
        allowed = _VALUE_DIFFERENCES[rung] if rung < len(_VALUE_DIFFERENCES) else np.inf
        isolation = _ISOLATION_OF_EVIDENT if evident else _ISOLATION
        if (evident or difference <= allowed) and _are_isolated(points, linked, isolation):
            return Sites(distinct[linked][place])
    return Sites(first)


def _last_digit(numbers: Array) -> Array:
    """Return the step of each number's last digit, in decimals or in single precision."""
    steps = np.zeros(numbers.shape)
    for decimals in range(9, -1, -1):
        # The margin allows for the error of adding 360 to a longitude.
        steps[np.abs(numbers.round(decimals) - numbers) < 1e-13] = 10.0**-decimals
    with np.errstate(over="ignore", invalid="ignore"):
        single = numbers.astype(np.float32)
        return np.maximum(steps, np.where(single == numbers, np.spacing(np.abs(single)), 0))


def _differ_by_dropped_digits(these: Array, those: Array) -> bool:
    """Whether in nine of ten pairs, one point is the other with fewer digits.

    Close pairs that a survey has by design are told apart by their constant distance.
    """
    offsets = np.abs(these - those)
    within = offsets <= 0.99 * np.maximum(_last_digit(these), _last_digit(those))
    distances = np.linalg.norm(offsets, axis=0)
    return within.all(axis=0).mean() >= 0.9 and distances.min() < 0.9 * distances.max()


def _nearest_distances(points: Array) -> Array:
    return search_tree(points).query(points.T, 2)[0][:, 1]


def _linked(points: Array, radius: float) -> Indices:
    """Approximate ``sites_within`` by first rounding the points to a grid.

    The grid's spacing is half the radius, which bounds the number of close pairs to
    examine.
    """
    return sites_within(np.round(2 * points / radius), 2.5).first


def _are_isolated(points: Array, first: Indices, isolation: float) -> bool:
    """Whether the points that ``first`` joins are far closer than all other pairs."""
    sites, counts = np.unique(first, return_counts=True)
    offsets = np.linalg.norm(points - points[:, first], axis=0)
    apart = np.median(_nearest_distances(points[:, sites])[counts > 1])
    if len(sites) < 3 or apart < isolation * np.median(offsets[offsets > 0]):
        return False
    further = len(sites) - len(np.unique(_linked(points, _GAP * offsets.max())))
    return 4 * further <= min(len(first) - len(sites), len(sites))
