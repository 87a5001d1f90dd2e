"""One variable of a kriging object, at nodes that are given in the targets' coordinates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ...arrays import Array
from ...covariance.joint_kernel import without_nugget
from ...covariance.kernel import kernel_matrix, places_of, semivariances
from ...geometry import search_tree
from ...solvers.averages import local_differences
from ...solvers.registry import threads_of
from ...supports import Supports
from ..adapter import Adapter, Query
from ..observations import Normalizer
from .regions import Nodes, Rule


@dataclass(frozen=True)
class Field:
    """``locate`` takes points and a row for each of the ``covariate_count`` covariates.

    ``covariates`` gives those at the nodes of a rule. ``somewhere`` is any valid point.
    """

    adapter: Adapter
    locate: Callable[[Array, Array], Query]
    covariates: Callable[[Rule], Array]
    covariate_count: int
    somewhere: Array

    def _plain_query(self, pos: Array) -> Query:
        return self.locate(pos, np.zeros((self.covariate_count, pos.shape[1])))

    @cached_property
    def _example(self) -> Query:
        return self._plain_query(self.somewhere)

    @cached_property
    def _tree(self) -> KDTree:
        factor = self.adapter.kriging.factor
        return search_tree(places_of(factor.kernel, factor.pos))

    @property
    def normalizer(self) -> Normalizer:
        return self._example.scaling.normalizers[0]

    @property
    def unit(self) -> float:
        """What multiplies the problem's values to give the Gaussian field."""
        return float(np.ravel(self._example.scaling.units)[0])

    @cached_property
    def least_noise(self) -> float:
        """The variance by which any datum errs at least, in the Gaussian field's units."""
        factor = self.adapter.kriging.factor
        noise = kernel_matrix(factor.kernel, factor.pos, factor.noise).diagonal
        return float(noise.min()) * self.unit**2

    @cached_property
    def sill(self) -> float:
        """The Gaussian field's variance, without the nugget."""
        points = self.smooth(self._example.points)
        return abs(self.adapter.kriging.factor.kernel(points, points).item()) * self.unit**2

    @cached_property
    def nugget(self) -> float:
        """The Gaussian field's nugget."""
        problem, point = self.adapter.kriging.problem, self._example.points
        in_kernel = problem.kernel(point, point) - problem.kernel(point, self.smooth(point))
        return (problem.nugget + in_kernel.item()) * self.unit**2

    def smooth(self, points: Array) -> Array:
        """Return the kernel's points for the field without its nugget."""
        return without_nugget(self.adapter.kriging.factor.kernel, points)

    def points(self, pos: Array) -> Array:
        """Return those points, for positions in the targets' coordinates."""
        return self.smooth(self._plain_query(pos).points)

    def places(self, pos: Array) -> Array:
        """Return their coordinates, without any labels."""
        return places_of(self.adapter.kriging.factor.kernel, self._plain_query(pos).points)

    def estimates(self, query: Query) -> tuple[Array, Array]:
        """Return the Gaussian field's estimates, and the u of ``Kriging.combined``."""
        kriging = self.adapter.kriging
        products = kriging.factor.products(
            self.smooth(query.points), kriging.weights_for_averages
        )
        estimates, u = kriging.combined(products, kriging.basis_at(query.terms))
        return query.scaling.latent(estimates).ravel(), u

    def distances_to_data(self, pos: Array, ranks: Sequence[int] = (1,)) -> Array:
        """A row for each rank: the distances to the first nearest datum, the second, ..."""
        threads = threads_of(self.adapter.solver)
        return self._tree.query(self.places(pos).T, ranks, workers=threads)[0].T

    def frames(self, centres: Array, sides: Array) -> Array:
        """The edges of boxes in the kernel's coordinates, as (boxes, coordinates, axes)."""
        edges = []
        for step in np.eye(len(centres))[:, :, None]:
            high, low = (self.places(centres + half * step * sides) for half in (0.5, -0.5))
            edges.append(high - low)
        return np.transpose(edges, (2, 1, 0))

    def variogram(self, lags: Array) -> Array:
        """The semivariance without the nugget, at lags (..., coordinates, count)."""
        flat = np.moveaxis(lags, -2, 0).reshape(lags.shape[-2], -1)
        kernel, point = (
            self.adapter.kriging.factor.kernel,
            self.smooth(self._example.points),
        )
        values = semivariances(kernel, point, flat) * self.unit**2
        return values.reshape(*lags.shape[:-2], -1)

    def kriged(self, rule: Rule, guesses: Array | None = None) -> Array:
        """The Gaussian field's averages: estimates, variances and variances without data.

        They are NaN where a node lacks a drift term. ``guesses`` of the variances help.
        """
        query, own = self.locate(rule.supports.nodes, self.covariates(rule)), rule.supports
        averages = Supports(self.smooth(query.points), own.weights, own.edges)
        guesses = np.full(len(own), self.sill) if guesses is None else guesses
        terms, results = own.mean(query.terms), np.full((3, len(own)), np.nan)
        if len(known := np.flatnonzero(~np.isnan(terms).any(axis=1))):
            averages = averages if len(known) == len(own) else averages.take(known)
            threads = threads_of(self.adapter.solver)
            results[:, known] = self.adapter.kriging.averages(
                averages, terms[known], guesses[known] / self.unit**2, threads
            )
        results *= [[self.unit], [self.unit**2], [self.unit**2]]
        results[0] += own.mean(np.ravel(query.scaling.known + query.scaling.trend))
        return results

    def refinements(
        self, centres: Array, frames: Array, coarse: Nodes, fine: Nodes, allowed: float
    ) -> Array:
        """What a fine rule in place of a coarse one adds to boxes' estimates and variances.

        The variances without data stay. The others may have an error that is ``allowed``.
        The result is NaN where it cannot be told.
        """
        offsets, weights = (np.hstack(each) for each in zip(coarse, fine, strict=True))
        nodes = np.repeat(self.points(centres)[:, :, None], len(weights), axis=2)
        nodes[: frames.shape[1]] += frames.transpose(1, 0, 2) @ offsets
        edges = np.append(0, np.tile([len(coarse[1]), len(fine[1])], len(frames))).cumsum()
        pairs = Supports(
            nodes.reshape(len(nodes), -1), np.tile(weights, len(frames)), edges
        )
        kriging, threads = self.adapter.kriging, threads_of(self.adapter.solver)
        forms, estimates = local_differences(
            kriging.factor,
            pairs,
            kriging.regression.residual,
            allowed / self.unit**2,
            threads,
        )
        return np.array([estimates * self.unit, -forms * self.unit**2])
