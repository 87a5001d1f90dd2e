"""Lengthens a range that the data cannot tell from 0, so that the model maps something.

Far below the gaps between the data, as across rows or between boreholes, a range has
almost no effect on the likelihood. Its maximum there is a matter of chance, and gives a map
that is constant away from the data. Of the models that are about as likely, the one that
explains most of the variance between the data is taken instead.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...geometry import reach, search_tree
from ..names import LENGTHS, VECTORS, Theta
from ..parameters.space import Parameters
from ..vecchia.likelihood import Vecchia
from .anisotropy_starts import Axes, axis_groups, stretched
from .scoring import Ascent

ALLOWED_LOSS = 0.5  # that may be given up: that of one standard error; higher: shortfalls
_REJECTED_LOSS = 1.92  # that ends the lengthening: the limit of a 95% confidence interval
_HOPELESS_LOSS = 30.0  # beyond which other variances are not tried; higher: slower
_PLATEAU_LOSS = 0.05  # on the plateau around a range of 0; higher: larger first steps
# Ranges are too short for a map below this mean squared correlation of a place with its
# nearest datum; higher: more fits are examined (test_flat_ranges.py)
_POOR_CORRELATION = 0.3
_LEAST_GROWTH = 2.0  # of the variance explained between the data; higher: more flat maps
_LEAST_SHARE = 0.05  # of all variance that must be explained there; higher: more warnings
_STEP = math.sqrt(2)  # of the ranges beyond the plateau; higher: quicker, shorter results
_MOST_STEPS = 16  # of that size; higher: slower
_PLACES = 500  # at which a map is examined; higher: slower, steadier decisions
_NEAREST = 1e-12  # a place's least distance from a datum, over the extent
_GROWN = 1.01  # the factor from which a range counts as changed


class Alternative(NamedTuple):
    """A model, and the share of its variance that the nearest datum explains in a map."""

    share: float
    theta: Theta


class FlatRanges:
    """Examines the maximum ``theta`` of a fit. Use it with BLAS held to one thread.

    Attributes
    ----------
    axes : list of tuple of int
        The groups of axes along which the range is too short for a map, and could well be
        twice as long.
    is_map_flat : bool
        Whether there are such axes, and a map would explain next to nothing.
    """

    def __init__(
        self,
        parameters: Parameters,
        likelihood: Vecchia,
        theta: Theta,
        show_progress: Callable[[], None],
    ) -> None:
        self._parameters, self._likelihood = parameters, likelihood
        self._theta, self._show_progress = parameters.allowed(theta), show_progress
        self._geometry = [n for n in theta if n.startswith((*LENGTHS, *VECTORS))]
        self._places = _places_among(likelihood.unstretched_points, parameters)
        self.axes: list[Axes] = []
        self.is_map_flat = False
        is_fitted = any(map(parameters.is_free, self._geometry))
        if is_fitted and self._squared_correlation(self._theta) < _POOR_CORRELATION:
            self._height = self._loglik(self._theta)
            groups = axis_groups(parameters, likelihood.unstretched_points)
            self.axes = [*filter(self._may_double, groups)]
            self.is_map_flat = bool(self.axes) and self._share(self._theta) < _LEAST_SHARE

    def _may_double(self, axes: Axes) -> bool:
        longer = self._lengthened(self._theta, [axes], 2)
        loss = self._loss(longer)
        if longer and _REJECTED_LOSS < loss < _HOPELESS_LOSS:
            loss = self._refitted(longer)[1]
        return loss < _REJECTED_LOSS

    def alternatives(self) -> list[Alternative]:
        """Return the models that are about as likely and map clearly more, best first."""
        if not self.axes:
            return []
        start, choices = self._end_of_plateau(), [[axis] for axis in self.axes]
        if len(self.axes) > 1:
            choices.append(self.axes)
        thetas = [start, *(t for axes in choices for t in self._likely_steps(start, axes))]
        least = max(_LEAST_GROWTH * self._share(self._theta), _LEAST_SHARE)
        found = (Alternative(self._share(theta), theta) for theta in thetas)
        return sorted((a for a in found if a.share > least), key=lambda a: -a.share)

    def _end_of_plateau(self) -> Theta:
        """Double the ranges in turn, for as long as the likelihood stays level."""
        theta, axes = self._theta, list(self.axes)
        while axes:
            longer = self._lengthened(theta, axes[:1], 2)
            if longer and self._loss(longer) < _PLATEAU_LOSS:
                theta = longer
                axes.append(axes[0])
            del axes[0]
        return theta

    def _likely_steps(self, theta: Theta, axes: list[Axes]) -> Iterator[Theta]:
        """Lengthen the ranges step by step, and fit the variances and shapes anew."""
        for _ in range(_MOST_STEPS):
            if (longer := self._lengthened(theta, axes, _STEP)) is None:
                return
            theta, loss = self._refitted(longer)
            if loss > _REJECTED_LOSS:
                return
            if loss < ALLOWED_LOSS:
                yield theta

    def _refitted(self, theta: Theta) -> tuple[Theta, float]:
        """Fit the variances and shapes under these ranges. Return them, and the loss."""
        self._show_progress()
        held = self._parameters.holding({name: theta[name] for name in self._geometry})
        if (ascent := Ascent.start(held, self._likelihood, theta, rough=True)) is None:
            return theta, math.inf
        ascent.finish()
        return ascent.theta, self._height - ascent.value

    def _lengthened(self, theta: Theta, groups: list[Axes], factor: float) -> Theta | None:
        """Multiply the ranges along some axes. None if they are held or span the data."""
        axes = [axis for group in groups for axis in group]
        longer = stretched(self._parameters, theta, dict.fromkeys(groups, factor))
        before, after = (self._extents(each)[:, axes] for each in (theta, longer))
        return longer if before.max() > 1 and np.any(_GROWN * after < before) else None

    def _extents(self, theta: Theta) -> Array:
        """The extent of the data along each axis, in the length scale of each term."""
        lengths = [theta[f"len_scale{term}"] for term in self._parameters.terms]
        return np.ptp(self._likelihood.points(theta), axis=1) / np.array(lengths)[:, None]

    def _loglik(self, theta: Theta) -> float:
        self._show_progress()
        found = self._likelihood(theta, self._likelihood.grouping(theta))
        return found.loglik if found else -math.inf

    def _loss(self, theta: Theta | None) -> float:
        return self._height - self._loglik(theta) if theta else math.inf

    def _share(self, theta: Theta) -> float:
        sill = self._parameters.variances.partial_sill(theta)
        return self._squared_correlation(theta) * sill / (sill + theta["nugget"])

    def _squared_correlation(self, theta: Theta) -> float:
        """The mean over the places, for the nearest datum and the field without nugget."""
        points, origin = self._likelihood.points(theta), np.zeros((1, 1))
        places = self._parameters.anisotropy.matrix(theta) @ self._places
        distances = np.append(0, search_tree(points).query(places.T)[0])
        covariances, most = np.zeros(len(distances)), reach(points, places)
        for term in self._likelihood.terms:
            table, length, variance = term.table(theta, _NEAREST * most, most)
            covariances += variance * table.block(origin, distances[None] / length)[0]
        if not covariances[0] > 0:
            return 0.0
        return float(np.mean(np.square(covariances[1:] / covariances[0])))


def _places_among(points: Array, parameters: Parameters) -> Array:
    """Random places in triangles of data, which stand for a map under any anisotropy."""
    random, model = np.random.default_rng(0), parameters.anisotropy.unstretched
    corners = points[
        :, np.lexsort(points)[random.integers(len(points.T), size=(_PLACES, 3))]
    ]
    places = (corners * random.dirichlet(np.ones(3), _PLACES)).sum(axis=2)
    if model.latlon:
        places[:3] *= model.geo_scale / np.linalg.norm(places[:3], axis=0)
    return places
