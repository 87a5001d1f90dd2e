"""Sorts pairs of points by direction: along a model's axes, down the hole, or over time."""

from collections.abc import Callable, Iterator, Sequence
from typing import Literal, NamedTuple

import gstools as gs
import numpy as np

from ..arrays import Array, Indices, Mask
from ..covariance.models import anisotropy_matrix, isotropic
from ..covariance.ranges import principal_axes, range_of
from ..geometry import centre_of
from .boreholes import boreholes
from .pairs import equal_columns, pairs_within
from .variogram import LagBins, pairs_in_bin

# The angles in degrees by which a pair may miss a direction. The first is GSLIB's usual
# one. The second is for directions that then have fewer than ``_ENOUGH_PAIRS``.
_TOLERANCES = (22.5, 45.0)
_ENOUGH_PAIRS = 150  # higher: less noise, more blurred directions
_LEAST_BINS = 5  # into which few pairs are divided; higher: more noise
_BINS = 16  # of equal width, of which the first is divided further
_RANGES_SHOWN = 2.0  # higher: more of the sill, and less of the rise
_HOLE_DIRECTIONS = 100  # over which a model is averaged down the hole; higher: slower

Kind = Literal["space", "hole", "time"]


class Direction(NamedTuple):
    """The pairs of one variogram. Lags are in the coordinates' units, or arcs or times."""

    kind: Kind
    bins: LagBins
    longest: float  # the lag up to which pairs were taken
    vectors: Array  # (dim, k), of length 1: the model is averaged over these
    axis: Array | None = None  # a principal axis in space
    is_exact: bool = True  # whether pairs share their time or place, and not only nearly

    def curve(self, model: gs.CovModel, function: Callable[[Array], Array]) -> Array:
        """The rows are lags, and a ``function`` of the model's isotropic distance there."""
        lags = distances = self.longest * np.linspace(1e-3, 1, 150) ** 2
        if model.latlon and self.kind == "space":
            distances = gs.tools.geometric.great_circle_to_chordal(lags, model.geo_scale)
        stretched = np.outer(_lengths(anisotropy_matrix(model) @ self.vectors), distances)
        found = function(stretched.ravel()).reshape(stretched.shape)
        return np.array([lags, found.mean(axis=0)])


def has_directions(model: gs.CovModel) -> bool:
    """Whether one variogram over the distance does not describe the model."""
    return model.temporal or bool(principal_axes(model))


def _lengths(vectors: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->j", vectors, vectors))


class Directions:
    """Finds the variograms that show the ``models``, along the axes of the first.

    With ``sides``, each pair has one point where that is true and one where it is false.
    """

    def __init__(
        self, models: Sequence[gs.CovModel], pos: Array, sides: Mask | None = None
    ) -> None:
        self._model = model = models[0]
        self._pos, self._sides, self._stretch = pos, sides, anisotropy_matrix(model)
        self._points = isotropic(model, pos, centre_of(pos))
        self._shrink = np.linalg.inv(self._stretch)
        self._ranges = [
            (np.nan_to_num(range_of(each).distance, nan=np.inf), anisotropy_matrix(each))
            for each in models
        ]
        self._in_space = len(self._points) - model.temporal  # the number of such rows

    def __iter__(self) -> Iterator[Direction]:
        model, basis = self._model, np.eye(len(self._points))
        in_space, in_time = basis[: self._in_space], basis[self._in_space :]
        axes = [axis for _, axis in principal_axes(model)]
        if model.spatial_dim:
            times = self._pos[model.spatial_dim :]
            pairs, is_exact = self._pairs_sharing(times)
            offsets = self._offsets(pairs)
            for axis in axes:
                yield self._near(
                    np.array([axis @ in_space]), pairs, offsets, axis, is_exact
                )
            if not axes:
                yield self._near(in_space, pairs, offsets, None, is_exact)
            if model.spatial_dim == 3 and (holes := boreholes(self._pos[:3])) is not None:
                yield self._down(equal_columns(np.vstack([holes, times])))
        if model.temporal:
            pairs, is_exact = self._pairs_sharing(self._pos[:-1])
            yield self._near(in_time, pairs, self._offsets(pairs), None, is_exact)

    def _pairs(self, groups: Indices) -> Indices:
        pairs = np.array(pairs_within(self._points, groups))
        if self._sides is None:
            return pairs
        return pairs[:, self._sides[pairs[0]] != self._sides[pairs[1]]]

    def _pairs_sharing(self, coordinates: Array) -> tuple[Indices, bool]:
        """Pairs with equal ``coordinates``. Unless most points have one, take any pairs."""
        everything = np.zeros(self._pos.shape[1], dtype=np.intp)
        if not len(coordinates):
            return self._pairs(everything), True
        groups = equal_columns(coordinates)
        if np.mean(np.bincount(groups)[groups] > 1) >= 0.5:
            pairs = self._pairs(groups)
            if self._offsets(pairs).any():  # and not only repeated samples
                return pairs, True
        return self._pairs(everything), False

    def _offsets(self, pairs: Indices) -> Array:
        """In the model's isotropic coordinates."""
        return self._points.take(pairs[0], axis=1) - self._points.take(pairs[1], axis=1)

    def _near(
        self, span: Array, pairs: Indices, offsets: Array, axis: Array | None, exact: bool
    ) -> Direction:
        """Take the pairs that point nearly along the orthonormal rows of ``span``.

        The angle has to be small in the model's isotropic coordinates too. Otherwise the
        short ranges to either side would shorten a long one, which is what a bandwidth
        prevents in GSLIB.
        """
        model, images = self._model, span @ self._stretch.T
        images /= _lengths(images.T)[:, None]
        true = self._shrink @ offsets
        is_time = model.temporal and bool(span[0, -1])
        lags = np.abs(true[-1]) if is_time else _lengths(true[: self._in_space])
        with np.errstate(invalid="ignore"):  # points at one site have no direction
            cosines = _lengths(images @ offsets) / _lengths(offsets)
            if axis is not None:
                cosines = np.minimum(cosines, _lengths(span @ true) / lags)
        if model.latlon and not is_time:
            lags = gs.tools.geometric.chordal_to_great_circle(lags, model.geo_scale)
        for tolerance in np.radians(_TOLERANCES):
            used = cosines >= np.cos(tolerance) - 1e-9  # a grid's diagonals count
            bins, longest = self._binned(pairs[:, used], lags[used], span[:1].T)
            if len(bins.lags) >= _ENOUGH_PAIRS:
                break
        kind: Kind = "time" if is_time else "space"
        return Direction(kind, bins, longest, span[:1].T, axis, exact)

    def _down(self, holes: Indices) -> Direction:
        pairs = self._pairs(holes)
        true = self._shrink @ self._offsets(pairs)
        lags = _lengths(true)
        vectors = np.eye(len(true))[:, 2:3]
        if len(apart := np.flatnonzero(lags)):
            some = np.random.default_rng(0).choice(apart, _HOLE_DIRECTIONS)
            vectors = true[:, some] / lags[some]
        bins, longest = self._binned(pairs[:, apart], lags[apart], vectors)
        return Direction("hole", bins, longest, vectors)

    def _binned(self, pairs: Indices, lags: Array, vectors: Array) -> tuple[LagBins, float]:
        """Choose the longest lag, and merge neighbouring bins that have too few pairs."""
        longest = _RANGES_SHOWN * max(
            distance / _lengths(stretch @ vectors).mean()
            for distance, stretch in self._ranges
        )
        if len(lags):
            # Pairs beyond half the extent come from the edges alone.
            rank = min(_ENOUGH_PAIRS, len(lags) - 1)
            least = min(3 * np.partition(lags, rank)[rank], lags.max())
            longest = max(min(longest or np.inf, lags.max() / 2), least)
        longest = longest if 0 < longest < np.inf else 1.0
        pairs, lags = pairs[:, lags <= longest], lags[lags <= longest]
        edges = longest / _BINS * np.r_[1 / 8, 1 / 4, 1 / 2, 1:_BINS]
        places = np.searchsorted(edges, lags)
        enough = min(pairs_in_bin(self._pos.shape[1]), len(lags) // _LEAST_BINS + 1)
        merged, number, held = [], 0, 0
        for count in np.bincount(places):
            merged.append(number)
            held += count
            if held >= enough:
                number, held = number + 1, 0
        places = np.array(merged, dtype=np.intp)[places]
        steady = np.bincount(places) >= enough
        return LagBins(pairs[0], pairs[1], lags, places, steady), float(longest)
