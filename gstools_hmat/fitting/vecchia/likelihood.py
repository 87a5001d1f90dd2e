"""Vecchia's approximation of the likelihood, in its grouped form.

The density of the data is the product of each point's density given all earlier points.
The approximation conditions each small group of points on only a few earlier neighbours,
so that its cost is linear in their number.

References: Vecchia (1988), "Estimation and model identification for continuous spatial
processes", J. R. Stat. Soc. B 50; Guinness (2018), "Permutation and grouping methods for
sharpening Gaussian process approximations", Technometrics 60.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array, Indices
from ...geometry import nearest_distances
from ...hmatrix.core.arena import Arena
from ...hmatrix.core.joint_table import JointTable
from ...hmatrix.vecchia.innovations import group_innovations
from ...hmatrix.vecchia.neighbourhoods import Neighbourhoods, Sizes, neighbourhoods
from ...kriging.observations import Data
from ...runtime.threads import map_in_threads
from ..names import Theta
from ..parameters import anisotropy
from ..parameters.coordinates import Coordinates
from ..parameters.space import Parameters
from ..subsamples import random_order, subsample_of_all_scales
from .gradient import Terms, group_gains
from .solution import Solution
from .terms import Term

# Higher sizes are slower, and need fewer factorisations (benchmarks/surveys.py). ROUGH
# guides the global search, and FINE the final one.
ROUGH = Sizes(first_level=160, group=14, conditions=32, candidates=10)
FINE = Sizes(512, group=48, conditions=120, candidates=40, growth=4, richer_share=1 / 16)
# A conditional variance below this share of the variance is mostly rounding error.
RESOLUTION = 1e-13
# Neighbours chosen under one anisotropy also serve another, if the ellipsoid of the one
# has at most this ratio of axes in the coordinates of the other; higher: quicker, rougher.
_TOLERABLE_DISTORTION = 1.5


@dataclass(frozen=True)
class Innovations:
    """The approximate likelihood, and each point's part in it given its neighbours."""

    log_deviations: Array  # of the conditional distributions
    errors: Array  # the values less their conditional means, in standard deviations
    log_jacobians: Array  # of the normalizer
    reml_term: float  # what REML adds to the log-likelihood
    loglik: float
    scale: float  # the profiled factor of the model's variances, or else 1
    basis: Array  # of the mean, whitened like the errors but without the scale
    beta: Array  # its coefficients

    @functools.cached_property
    def local_variance(self) -> float:
        """A typical conditional variance, before the factor ``scale``."""
        return math.exp(2 * np.median(self.log_deviations) - math.log(self.scale))

    def beta_root(self) -> Array:
        """A square root of the covariance of the mean's coefficients."""
        _, sizes, directions = np.linalg.svd(self.basis, full_matrices=False)
        return directions.T / sizes * math.sqrt(self.scale)


@dataclass(frozen=True)
class Grouping:
    """Neighbourhoods, and the anisotropy matrix under which they were chosen.

    If they are a subsample of the groups, each point stands for its ``weights`` in all.
    """

    neighbourhoods: Neighbourhoods
    matrix: Array
    weights: Array | None = None

    def subsample(self, chances: Array) -> "Grouping":
        """Draw groups with these probabilities, by systematic sampling."""
        some = np.flatnonzero(np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0))
        groups = self.neighbourhoods.take(some)
        return Grouping(
            groups, self.matrix, np.repeat(1 / chances[some], np.diff(groups.starts))
        )


def _least_squares(basis: Array, values: Array) -> tuple[Array, Array]:
    """The coefficients of a regression on some columns, and their singular values."""
    if basis.shape[1] > 1:
        beta, _, _, singular_values = np.linalg.lstsq(basis, values, None)
        return beta.astype(float), singular_values.astype(float)
    squares = np.einsum("np,np->p", basis, basis)
    return values @ basis / squares, np.sqrt(squares)


class Vecchia:
    """The approximate likelihood of some data. Call it with BLAS held to one thread.

    With a fixed ``Grouping`` it is a smooth function of the parameters.

    Attributes
    ----------
    unstretched_points : array
        The points in the coordinates of the model without its fitted anisotropy.
    is_exact : bool
        Whether all points fit in one group, so that nothing is approximated.
    singularities : int
        How many trials were not clearly positive definite.
    failure : ValueError or None
        The latest error from a trial outside the domain of the model or the normalizer.
    """

    _EXACT_GROWTH = 1  # the factor on the number of points that are treated exactly

    def __init__(
        self,
        parameters: Parameters,
        terms: list[Term],
        data: Data,
        sizes: Sizes,
        threads: int,
    ) -> None:
        self._parameters, self.terms, self._data = parameters, terms, data
        self._sizes = replace(sizes, first_level=self._EXACT_GROWTH * sizes.first_level)
        self._threads, self._scratch = threads, Arena()
        self.unstretched_points = data.points(parameters.anisotropy.unstretched)
        extents = np.ptp(self.unstretched_points, axis=1)
        self._extents = np.where(extents > 0, extents, extents.max())
        self._least_distance = float(nearest_distances(self.in_unit_cube()).min())
        self._order = random_order(data.pos)
        self._normalizer_names = list(parameters.transforms.given)
        self._latent = functools.lru_cache(1)(self._normalized)
        self._latest: Grouping | None = None
        self.size, self.is_exact = (
            len(data.values),
            len(data.values) <= self._sizes.first_level,
        )
        self.singularities = 0
        self.failure: ValueError | None = None

    def resized(self, sizes: Sizes) -> "Vecchia":
        """The same likelihood with other numbers of neighbours."""
        return self._of(self._data, sizes)

    def of_subsample(self, size: int) -> "Vecchia":
        """The rough likelihood of about so many points, or of all if there are few more."""
        if self.size <= 1.5 * size:
            return self.resized(ROUGH)
        if self._parameters.anisotropy.free_ratios:  # the axes may have any units
            points = self.in_unit_cube()
        else:
            points = self.points(self._parameters.given)
        return self._of(self._data.subset(self._subsample(points, size)), ROUGH)

    def _of(self, data: Data, sizes: Sizes) -> "Vecchia":
        return type(self)(self._parameters, self.terms, data, sizes, self._threads)

    def _subsample(self, points: Array, size: int) -> Indices:
        return subsample_of_all_scales(points, self._order, size)

    def in_unit_cube(self) -> Array:
        """The points with each axis in units of its extent."""
        return self.unstretched_points / self._extents[:, None]

    def points(self, theta: Theta) -> Array:
        """The points in the isotropic coordinates of a trial."""
        return self._parameters.anisotropy.matrix(theta) @ self.unstretched_points

    def multimodal_terms(self, theta: Theta) -> list[str]:
        """The suffixes of the terms that can have many local maxima in their length."""
        return [term.suffix for term in self.terms if term.reaches_zero(theta)]

    def grouping(self, theta: Theta, current: Grouping | None = None) -> Grouping:
        """Neighbourhoods that suit a trial's anisotropy; if possible, the current ones."""
        matrix = self._parameters.anisotropy.matrix(theta)
        for known in (current, self._latest):
            if known and (
                self.is_exact
                or anisotropy.distortion(matrix, known.matrix) < _TOLERABLE_DISTORTION
            ):
                return known
        self._latest = Grouping(self._neighbourhoods(self.points(theta)), matrix)
        return self._latest

    def _neighbourhoods(self, points: Array) -> Neighbourhoods:
        return neighbourhoods(points, self._order, self._sizes, self._threads)

    def coordinates(
        self, parameters: Parameters, theta: Theta, grouping: Grouping, here: Innovations
    ) -> Coordinates:
        """Coordinates for a step from ``theta``, where the likelihood is ``here``."""
        return Coordinates(parameters, theta, here.local_variance)

    def __call__(self, theta: Theta, grouping: Grouping) -> Innovations | None:
        """Return None if the trial is not valid, or not clearly positive definite."""
        return self.at_all([theta], grouping)[0]

    def at_all(self, thetas: list[Theta], grouping: Grouping) -> list[Innovations | None]:
        """Evaluate several trials. Successive ones with the same model share a pass."""
        found: list[Innovations | None] = []
        for _, alike in itertools.groupby(thetas, self._parameters.of_model):
            found += self._under_one_model(list(alike), grouping)
        return found

    def _under_one_model(
        self, thetas: list[Theta], grouping: Grouping
    ) -> list[Innovations | None]:
        """Evaluate trials that differ only in the normalizer."""
        found: list[Innovations | None] = [None] * len(thetas)
        groups = grouping.neighbourhoods
        if not self._parameters.variances.keeps_total_bounds(thetas[0]):
            return found
        values, jacobians = [], {}
        for k, theta in enumerate(thetas):
            with self._recording_failure():
                latent, jacobians[k] = self._latent_at(theta)
                values.append(latent)
        if not values:
            return found
        with self._recording_failure():
            columns = np.ascontiguousarray(np.column_stack([*values, self._data.basis]))
            rows = self._whitened(thetas[0], groups, columns)
            least = RESOLUTION * self._parameters.variances.partial_sill(thetas[0])
            if rows is None or rows[0].min() ** 2 < least:
                self.singularities += 1
                return found
            basis = rows[1 + len(values) :].T
            for errors, (k, logs) in zip(rows[1:], jacobians.items(), strict=False):
                own = rows[0], errors, basis, logs[groups.order]
                found[k] = self._profiled(*own, grouping.weights)
        return found

    def group_gains(
        self,
        theta: Theta,
        here: Innovations,
        grouping: Grouping,
        steps: Iterable[Iterable[Theta]],
        size: float,
    ) -> tuple[Array, Indices] | None:
        """Return what short steps from ``theta`` add to each group's log density.

        Of each list of ``steps``, the first valid one is taken. Their numbers are returned
        too. ``size`` is about their length. None means that one had none that is valid.
        """
        taken, numbers = [], []
        for trials in steps:
            for number, trial in enumerate(trials):
                with self._recording_failure():
                    taken.append(self._terms(trial)[0])
                    numbers.append(number)
                    break
            else:
                return None
        (own, pos), basis = self._terms(theta), self._data.basis
        misfits = (own.values - basis @ here.beta)[:, None]
        if self._data.freedom < self.size:
            misfits = np.hstack([misfits, basis @ here.beta_root() / math.sqrt(here.scale)])
        groups = grouping.neighbourhoods
        gains = group_gains(
            own, pos, misfits, here.scale, taken, size, groups, self._threads
        )
        return None if gains is None else (gains, np.array(numbers))

    def solution(self, theta: Theta) -> Solution | None:
        """Return None if the trial is not valid, or not clearly positive definite."""
        if (here := self(theta, grouping := self.grouping(theta))) is None:
            return None
        misfits = self._latent_at(theta)[0] - self._data.basis @ here.beta
        misfits, groups = misfits / math.sqrt(here.scale), grouping.neighbourhoods
        return Solution(*self._covariance(theta), misfits, groups, self._threads)

    def _terms(self, theta: Theta) -> tuple[Terms, Array]:
        kernel, pos, noise = self._covariance(theta)
        matrix = self._parameters.anisotropy.matrix(theta)
        return Terms(kernel, matrix, noise, *self._latent_at(theta)), pos

    def _latent_at(self, theta: Theta) -> tuple[Array, Array]:
        return self._latent(tuple(theta[name] for name in self._normalizer_names))

    @contextmanager
    def _recording_failure(self) -> Iterator[None]:
        try:
            yield
        except ValueError as failure:
            self.failure = failure

    def _normalized(self, shape: tuple[float, ...]) -> tuple[Array, Array]:
        """The Gaussian values, and their log Jacobians."""
        theta = dict(zip(self._normalizer_names, shape, strict=True))
        values, jacobians = self._data.latent(self._parameters.transforms.at(theta))
        basis = self._data.basis
        return values - basis @ (values @ basis), jacobians  # a large mean costs digits

    def _whitened(
        self, theta: Theta, groups: Neighbourhoods, columns: Array
    ) -> Array | None:
        """A row of conditional standard deviations, and one for each whitened column."""
        kernel, pos, noise = self._covariance(theta)
        rows = np.empty((1 + columns.shape[1], len(groups.order)))

        def whiten(task: tuple[Indices, Indices, int], scratch: Arena) -> bool:
            edges, given, out = *task[:2], rows[:, task[2] :]
            return group_innovations(
                kernel, pos, noise, columns, groups.members, edges, given, out, scratch
            )

        if len(groups.tasks) == 1:
            return rows if whiten(groups.tasks[0], self._scratch) else None
        definite = map_in_threads(
            whiten, groups.tasks, Arena, self._threads, "Approximating"
        )
        return rows if all(definite) else None

    def _covariance(self, theta: Theta) -> tuple[JointTable, Array, Array]:
        """A trial's kernel, its points and the noise."""
        matrix = self._parameters.anisotropy.matrix(theta)
        pos = matrix @ self.unstretched_points
        # The tables must cover all distances. Singular values bound those cheaply.
        stretches = np.linalg.svd(matrix * self._extents, compute_uv=False)
        least, most = (
            self._least_distance * stretches[-1],
            math.sqrt(len(pos)) * stretches[0],
        )
        return self._matrix(theta, pos, least, most)

    def _matrix(
        self, theta: Theta, pos: Array, least: float, most: float
    ) -> tuple[JointTable, Array, Array]:
        """The kernel for distances from ``least`` to ``most``, its points and the noise."""
        tables = [(*term.table(theta, least, most), None) for term in self.terms]
        noise = self._data.errors + (
            theta["nugget"] + self._parameters.variances.jitter(theta)
        )
        return JointTable(tables, None, len(pos)), pos, noise

    def _profiled(
        self,
        deviations: Array,
        errors: Array,
        basis: Array,
        jacobians: Array,
        weights: Array | None,
    ) -> Innovations | None:
        """Estimate the mean by least squares and, if it is profiled out, the scale.

        With the ``weights`` of a subsample, only the points' parts mean anything.
        """
        freedom, roots = float(self._data.freedom), np.ones(1)
        removed = self.size - self._data.freedom  # the terms of the mean under REML
        if weights is not None:
            freedom, removed, roots = weights.sum(), 0, np.sqrt(weights)
        beta, singular_values = _least_squares(roots[:, None] * basis, roots * errors)
        errors = errors - np.dot(basis, beta)
        with np.errstate(over="ignore"):
            misfit = float((weighted := roots * errors) @ weighted)
        scale = misfit / freedom if self._parameters.variances.profiled else 1.0
        if not (0 < scale < math.inf and misfit < math.inf):
            return None
        logs, errors = np.log(deviations) + math.log(scale) / 2, errors / math.sqrt(scale)
        reml_term = removed * math.log(2 * math.pi * scale) / 2
        reml_term -= np.log(singular_values[:removed]).sum()
        density = -logs.sum() - (misfit / scale + self.size * math.log(2 * math.pi)) / 2
        loglik = float(density + jacobians.sum() + reml_term)
        return Innovations(logs, errors, jacobians, reml_term, loglik, scale, basis, beta)
