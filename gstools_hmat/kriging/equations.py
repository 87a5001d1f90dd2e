"""The equations of simple, ordinary and universal kriging, for both hosts.

Let C be the covariance function, y the data, K = C(data, data) + diag(noise), and F the
drift terms at the data. For a target, let k be its covariances with the data and f its
drift terms. With beta from generalised least squares,

    estimate = f^T beta + k^T K^-1 (y - F beta)
    variance = C(0) + nugget - k^T K^-1 k + u^T (F^T K^-1 F)^-1 u,  u = f - F^T K^-1 k

This equals the usual system with Lagrange multipliers, but only needs a factor of the
positive definite K. See Chiles and Delfiner (2012), "Geostatistics: Modeling Spatial
Uncertainty", 2nd edition, Wiley.
"""

import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array, Indices
from ..covariance.kernel import Kernel, kernel_fingerprint
from ..errors import NotPositiveDefiniteError, warn
from ..geometry import search_tree
from ..solvers.adjustable import adapt, tightened
from ..solvers.averages import moments_of, refined
from ..solvers.jitter import factorize_with_jitter
from ..solvers.protocol import Factor, Solver
from ..supports import Supports
from .drift import DriftBasis
from .regression import regress, warn_if_inaccurate
from .sites import Sites, coincidence_radius, sites_within

# Warn of an estimate that lies outside the data's range by this multiple of that range.
_MOST_OVERSHOOT = 2.0
# An overshoot of this share of the data's magnitude is rounding, as for constant data.
_ROUNDING = 1e-9
# A variance below this share of the sill cannot come from rounding or from the solver's
# approximation. It proves that the model is not positive definite.
_IMPOSSIBLE = -1e-2


@dataclass(frozen=True, eq=False)
class Problem:
    """The data and model of a kriging problem, in one form for both hosts."""

    kernel: Kernel
    pos: Array  # (dim, n), in coordinates in which the kernel is isotropic
    values: Array  # after the host has applied any trend, normalizer and known mean
    noise: Array  # the variance of each datum's error
    nugget: float  # added to the kriging variances
    terms: Array  # (n, p), the drift terms other than the constant
    constant: bool  # whether the drift has a constant term as well
    exact: bool  # whether a target on a datum takes its value in spite of noise
    radius: float  # the distance up to which the host takes two points as equal

    def fingerprint(self) -> tuple[object, ...]:
        """Return a key that is equal for equal problems, for use in caches."""
        arrays = self.pos, self.values, self.noise, self.terms
        flags = self.nugget, self.constant, self.exact, self.radius
        kernel = kernel_fingerprint(self.kernel, self.pos)
        return kernel, *(a.tobytes() for a in arrays), *flags


class FactorCache:
    """A solver with its latest factor, which new values at the same sites reuse.

    A fit may hand on its last ``factor``. That is used if it is of the very same matrix.
    """

    def __init__(self, solver: Solver, factor: Factor | None = None) -> None:
        self.solver, self._factor = solver, factor
        self._key = factor and _matrix_key(factor.kernel, factor.pos, factor.noise)
        self._nugget: float | None = None  # to which the factor has been adapted

    def factorize(self, kernel: Kernel, pos: Array, noise: Array, nugget: float) -> Factor:
        """Return a factor. ``nugget`` is the part of the noise that predictions include."""
        key = _matrix_key(kernel, pos, noise)
        is_same = key == self._key and self._nugget in (None, nugget)
        # The old factor is freed before a new one is made, and none is kept after an error.
        factor, self._factor = self._factor if is_same else None, None
        if factor is None:
            self._nugget = None
            factor = factorize_with_jitter(self.solver, kernel, pos, noise)
        if self._nugget is None:
            adapt(factor, nugget + factor.jitter)
        self._factor, self._key, self._nugget = factor, key, nugget
        return factor


def _matrix_key(kernel: Kernel, pos: Array, noise: Array) -> object:
    return kernel_fingerprint(kernel, pos), pos.tobytes(), noise.tobytes()


def warn_if_overshooting(
    estimates: Array, data: Array, magnitude: float, leverage: Array | float = 1.0
) -> None:
    """Warn if estimates lie far outside the range of the data.

    That happens when a very smooth model is forced through close data that disagree.
    ``magnitude`` is the size of the values before any trend was removed, which sets their
    rounding error. ``leverage`` widens the allowed range for each target.
    """
    low, high = data.min(), data.max()
    overshoot = np.maximum(estimates - high, low - estimates)
    wild = ~(
        overshoot <= leverage * (_MOST_OVERSHOOT * (high - low) + _ROUNDING * magnitude)
    )
    if wild.any():
        warn(
            f"{wild.sum()} estimates overshoot the data by up to "
            f"{overshoot[wild].max():.3g}, while the data span only {high - low:.3g}. The "
            "model is probably too smooth for them: add a nugget or choose a rougher one."
        )


def checked_variances(variances: Array, sill: Array | float, name: str) -> Array:
    """Set slightly negative variances to 0, and raise for clearly negative ones."""
    if np.any(variances < _IMPOSSIBLE * sill):
        raise NotPositiveDefiniteError(
            f"The {name} is not positive definite at these points and targets: it gives "
            f"a variance of {variances.min():.3g}. Choose a model that is valid in this "
            "geometry, such as Exponential or Matern."
        )
    return np.maximum(variances, 0)


def _with_equal_drift(places: Sites, terms: Array) -> Sites:
    """Data at one place with different external drifts have different means."""
    differences = np.abs(terms - terms[places.first])
    apart = (differences > 1e-6 * np.ptp(terms, axis=0)).any(axis=1)
    return places.divided_by(apart, *(terms.T * apart)) if apart.any() else places


class Kriging:
    """A problem whose covariance matrix has been factorised, ready to predict at targets.

    Data that share a site are merged first, so the factor has a row for each site.

    Attributes
    ----------
    places : which data coincide.
    sites : which of those are merged, since their drift terms are equal too.
    values : the pooled value at each site.
    radius : the distance up to which two points are one site.
    drift : the ``DriftBasis`` at the sites.
    regression : the estimated drift, and the residuals multiplied by K^-1.
    zero_variance : whether the model and the errors have no variance at all.
    """

    def __init__(
        self, problem: Problem, factors: FactorCache, report_duplicates: bool = True
    ) -> None:
        self.problem = problem
        self.radius = coincidence_radius(problem.pos, problem.radius)
        variance = float(np.abs(problem.kernel.diagonal(problem.pos)).max())
        self.places = sites_within(problem.pos, self.radius)
        self.sites = _with_equal_drift(self.places, problem.terms)
        self.values, self._noise = self.sites.merge(
            problem.values, problem.noise, variance, report_duplicates
        )
        self._pos = problem.pos.take(self.sites.distinct, axis=1)
        self.drift = DriftBasis(problem.terms[self.sites.distinct], problem.constant)
        # PyKrige fits a variogram of 0 to constant data. K is then 0 and cannot be
        # factorised. Unit noise stands in for it, as the estimates under pure noise do
        # not depend on its size, and the variances are reported as 0.
        self.zero_variance = not (variance or self._noise.any())
        noise = np.ones(self.sites.count) if self.zero_variance else self._noise
        nugget = 1.0 if self.zero_variance else problem.nugget
        self._solve(factors.factorize(problem.kernel, self._pos, noise, nugget))
        warn_if_inaccurate(self.regression.error_ratio, "the estimates")

    def _solve(self, factor: Factor) -> None:
        self.factor = factor
        vars(self).pop("weights_for_averages", None)
        self.regression = regress(
            self.factor, self.values, self.drift.columns, likelihood=False
        )

    def tightened(self, share: float) -> "Kriging | None":
        """Solve the problem again at a share of the tolerance. None if that cannot help."""
        if (factor := tightened(self.factor, share)) is None:
            return None
        factor.jitter, other = self.factor.jitter, copy.copy(self)
        other._solve(factor)
        return other

    def made_exact(self) -> "Kriging":
        """The same, but a target on a datum takes its value in spite of noise."""
        other = copy.copy(self)
        other.problem = replace(self.problem, exact=True)
        return other

    def without_nugget(self) -> "Kriging":
        """The same, but targets lack the nugget. The data keep it as an error."""
        other = copy.copy(self)
        other.problem = replace(self.problem, nugget=0.0)
        return other

    def basis_at(self, terms: Array) -> Array:
        """The drift's basis at points with these terms. Warns where it is undetermined."""
        self.drift.warn_if_undetermined(terms)
        return self.drift.at(terms)

    def mean(self, terms: Array) -> Array:
        """The estimated mean at points with these drift terms."""
        return np.einsum("np,p->n", self.basis_at(terms), self.regression.beta)

    @property
    def weights(self) -> Array:
        """The columns by which ``combined`` needs each target's k multiplied."""
        return np.column_stack([self.regression.weights, self.regression.drift_weights])

    @cached_property
    def weights_for_averages(self) -> Array:
        """The same with smaller errors."""
        own = self.regression
        b = np.column_stack([own.residual, self.drift.columns @ own.root])
        return refined(self.factor, b, self.weights)

    def combined(self, products: Array, basis: Array) -> tuple[Array, Array]:
        """Return the estimates, and rows u, scaled so that the drift adds u^T u."""
        mean = np.einsum("np,p->n", basis, self.regression.beta)
        u = np.einsum("np,pq->nq", basis, self.regression.root)
        return mean + products[:, 0], u - products[:, 1:]

    def averages(
        self, averages: Supports, terms: Array, guesses: Array, threads: int
    ) -> Array:
        """Return three rows: estimates, their variances, and the variances without data.

        ``terms`` are the means of the drift terms. The nugget is left out. ``guesses`` of
        the variances save time.
        """
        given = self.factor, averages, self.weights_for_averages, guesses, threads
        priors, forms, products = moments_of(*given)
        basis = self.basis_at(terms)
        estimates, u = self.combined(products, basis)
        self._warn_if_overshooting(estimates, basis)
        variances = (priors - forms + np.square(u).sum(axis=1)) * (not self.zero_variance)
        sill = np.abs(self.problem.kernel.diagonal(averages.centres))
        return np.array(
            [
                estimates,
                checked_variances(variances, sill, self.problem.kernel.name),
                priors,
            ]
        )

    def predict(
        self, targets: Array, terms: Array, with_variance: bool
    ) -> tuple[Array, Array]:
        """Return estimates and variances at targets (dim, m) with drift ``terms`` (m, p).

        The variances are an empty array unless ``with_variance`` is true. Both results
        are NaN at targets whose drift is NaN.
        """
        known = ~np.isnan(terms).any(axis=1)
        if known.all():
            return self._predict(targets, terms, with_variance)
        found = self._predict(targets.compress(known, axis=1), terms[known], with_variance)
        estimates, variances = np.full((2, len(terms)), np.nan)
        estimates[known] = found[0]
        if not with_variance:
            return estimates, np.empty(0)
        variances[known] = found[1]
        return estimates, variances

    def _predict(
        self, targets: Array, terms: Array, with_variance: bool
    ) -> tuple[Array, Array]:
        if not targets.shape[1]:
            return np.empty(0), np.empty(0)
        problem, regression = self.problem, self.regression
        products, basis = self.factor.products(targets, self.weights), self.basis_at(terms)
        estimates, u = self.combined(products, basis)
        # For a target on a datum that it must reproduce, k is a column of K, so K^-1 k is
        # a unit vector. Using that fact avoids the solver's approximation error there.
        # ``surplus`` is u, which is 0 unless the target's drift differs from the datum's.
        hit, site = self.targets_on_data(targets)
        surplus = basis[hit] - self.drift.columns[site]
        estimates[hit] = self.values[site] + surplus @ regression.beta
        self._warn_if_overshooting(estimates, basis)
        if not with_variance:
            return estimates, np.empty(0)
        if self.zero_variance:
            return estimates, np.zeros(len(estimates))

        prior = problem.kernel.diagonal(targets)
        unexplained = prior - self.factor.quadratic_forms(targets)
        variances = unexplained + np.square(u).sum(axis=1)
        variances[hit] = np.square(surplus @ regression.root).sum(axis=1)
        nugget = np.full(len(variances), problem.nugget)
        if problem.exact:
            nugget[hit] = 0
        checked_variances(variances + nugget, prior + nugget, problem.kernel.name)
        return estimates, np.maximum(variances, 0) + nugget

    def _warn_if_overshooting(self, estimates: Array, basis: Array) -> None:
        """Check for overshoot after removing the ordinary least-squares trend.

        A trend may rightly lead far outside the data's range. Its own uncertainty grows
        with the distance from the data, so the allowed range grows with the target's
        leverage.
        """
        trend = np.einsum("np,n->p", self.drift.columns, self.values)
        departures = self.values - self.drift.columns @ trend
        leverage = np.sqrt(len(departures) * np.square(basis).sum(axis=1))
        warn_if_overshooting(
            estimates - basis @ trend,
            np.append(departures, 0),
            np.abs(self.values).max(),
            np.maximum(leverage, 1),
        )

    @cached_property
    def _tree(self) -> KDTree:
        return search_tree(self._pos)

    def targets_on_data(self, targets: Array) -> tuple[Indices, Indices]:
        """Return the indices of the targets that must reproduce a datum, and of its site.

        Those are the targets on a site whose datum has no error, or on any site in exact
        kriging.
        """
        honoured = self.problem.exact | (self._noise == 0)
        if not honoured.any():
            return np.empty(0, dtype=np.intp), np.empty(0, dtype=np.intp)
        distance, site = self._tree.query(targets.T, distance_upper_bound=self.radius)
        hit = np.flatnonzero(np.isfinite(distance))
        hit = hit[honoured[site[hit]]]
        return hit, site[hit]
