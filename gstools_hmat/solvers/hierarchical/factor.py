"""The factor of the H-matrix solver.

An engine (a ``Factorization``) computes an approximate factor. This file chooses its
tolerance, tries again or takes another engine if it fails, and refines solutions.
"""

import copy
import functools
import math
from dataclasses import replace

import numpy as np

from ...arrays import Array, Indices
from ...covariance.joint_kernel import JointKernel
from ...covariance.kernel import Kernel, kernel_matrix
from ...errors import NotPositiveDefiniteError, warn
from ...hmatrix.core.factorization import Factorization, NoRoomError, PivotError, Settings
from ...hmatrix.core.kernel_matrix import KernelMatrix, structures_of
from ...runtime.memory import release_freed_memory
from ...supports import Supports
from ..adjustable import AdjustableFactor
from ..protocol import Factor
from ..residual import error_ratio
from . import few_data
from .backend import Backend
from .balanced import BalancedFactor
from .cells import Cells
from .engines import Engines
from .predicted_variance import averaged_share, has_precise_among_noisy, predicted_share
from .screening import Screening, is_worth_screening

# The most coordinates that a point of the cluster tree can have
HIGHEST_DIM = 4
# Up to this many points, accuracy near rounding error costs almost nothing.
_SMALL = 512  # higher: more problems are nearly exact, slower (test_limits.py)
# They run at tol times this.
_SMALL_TIGHTENING = 1e-9  # higher: larger errors (test_limits.py)
# From this many points, the memory of earlier factors is released first, which takes time.
_LARGE = 500_000  # higher: quicker, higher peaks (latent_peers.py million)
# Structures with different anisotropies have slowly falling singular values, so that errors
# come closer to their thresholds. They run at tol times this.
_STRETCHED_TIGHTENING = 0.4  # higher: quicker, larger errors (test_joint.py)
# Among noisy data, a few precise ones take nearly all the kriging weight, so that errors do
# not average out. Predictions from such data run at tol times this.
_MIXED_TIGHTENING = 0.1  # higher: quicker, larger errors (test_hard_data.py)
# A datum is an outlier at this many standard deviations from what the others predict.
_OUTLIER = 40.0  # higher: refines less often (test_hard_data.py)
_MOST_REFINEMENTS = 4  # steps; higher: serves worse data, slower (test_contract.py)
# Beyond this norm of the standardised weights, residuals get more digits in proportion.
_USUAL_WEIGHTS = 50  # higher: quicker, larger errors (test_contract.py)
# Refinement goes on while the log-likelihood may err by more than tol over this.
_REMAINDER_MARGIN = 10  # higher: more steps, smaller errors (test_contract.py)
# A factor is accurate enough for predictions whose lambda is this share of its own.
_SPARE_ACCURACY = 0.5  # higher: factorises again more often (test_hard_data.py)
# ``exact_products`` works at tol times this.
_EXACT_TIGHTENING = 1e-3  # higher: quicker, a worse ``error`` (test_classical.py)
# And ``residuals`` at tol times this
_RESIDUALS_TIGHTENING = 0.03  # higher: quicker, larger errors (test_averages.py)
# For fewer averages, a solve each is quicker than the engine's way to variances.
_FEWEST_AVERAGES = 64  # higher: more by solves (averages.py blocks)
# For entries in more columns of K^-1 than this, inverting the factor is quicker than
# solving for each column.
_MOST_SOLVES = 2048  # higher: more by solves, which are more accurate
# The same for an engine that inverts only as much as is asked for
_MOST_SOLVES_IF_SELECTIVE = 64  # higher: likewise
# If noise is this share of lambda, neighbours screen badly and the skeletons are small, so
# the engine finds the diagonal of K^-1 sooner than neighbourhoods do.
_MOSTLY_NOISE = 0.9  # higher: neighbourhoods are tried more often (latent.py likelihood)


def hierarchical_factor(
    kernel: Kernel,
    pos: Array,
    noise: Array,
    settings: Settings,
    method: str,
    backend: Backend,
) -> Factor:
    """Factorise with these settings, wherever the backend works."""
    factorize = functools.partial(
        HierarchicalFactor, settings=settings, method=method, backend=backend
    )
    if isinstance(kernel, JointKernel):
        return BalancedFactor(kernel, _doubles(pos), _doubles(noise), factorize)
    return factorize(kernel, pos, noise)


def _doubles(array: Array) -> Array:
    return np.ascontiguousarray(array, dtype=float)


def _tightening(matrix: KernelMatrix) -> float:
    if len(matrix.diagonal) <= _SMALL:
        return _SMALL_TIGHTENING
    structures = structures_of(matrix.table()) if matrix.label_rows else []
    return _STRETCHED_TIGHTENING if any(s[3] is not None for s in structures) else 1.0


class HierarchicalFactor(AdjustableFactor):
    """A ``Factor`` that is computed by the first of some engines to succeed.

    Arrays may have any precision and memory layout here.
    """

    # The lambda of what is predicted, as a share of the engine's
    _share = 1.0
    _cholesky: Factorization

    def __init__(
        self,
        kernel: Kernel,
        pos: Array,
        noise: Array,
        settings: Settings,
        method: str,
        backend: Backend,
    ) -> None:
        pos, noise = _doubles(pos), _doubles(noise)
        super().__init__(kernel, pos, noise)
        self._matrix, self._backend = kernel_matrix(kernel, pos, noise), backend
        if (dim := len(self._matrix.places(pos))) > HIGHEST_DIM:
            raise ValueError(
                f"The H-matrix solver works in 1 to {HIGHEST_DIM} dimensions, not in "
                f'{dim}. Use solver="dense".'
            )
        self._method, self._tol = method, settings.tol
        self._settings = replace(settings, tol=settings.tol * _tightening(self._matrix))
        self._run_engines()

    @property
    def _prediction_tol(self) -> float:
        """The tolerance for the factor and its products, given what is predicted."""
        return self._settings.tol * math.sqrt(self._share)

    def _run_engines(self) -> None:
        matrix, settings = self._matrix, self._settings
        if len(self.noise) >= _LARGE:
            release_freed_memory()
        try:
            engines = Engines(matrix, settings, self._method, self._backend)
        except PivotError:
            raise np.linalg.LinAlgError("A diagonal block is singular.") from None
        self._products = engines.products
        if settings.classical:
            self._cholesky = engines.blocks
            self._factorize_classically()
        else:
            self._cholesky = engines.factorized(self._prediction_tol)

    def _factorize_classically(self) -> None:
        """Factorise by ``eps`` or ``rank``. A failure gets neither a retry nor jitter."""
        remedy = "Lower eps or raise rank, or leave both out for the accuracy contract."
        try:
            self._cholesky.factorize(0)
        except PivotError:
            raise NotPositiveDefiniteError(
                f"At this eps or rank the H-matrix is not positive definite. {remedy}"
            ) from None
        if self._cholesky.negative_pivots:
            warn(
                "At this eps or rank the H-matrix is not positive definite, so logdet is "
                f"that of the pivots' absolute values. {remedy}"
            )

    @property
    def _is_adjustable(self) -> bool:
        """Whether the errors follow ``tol``, and are not negligible anyway."""
        return len(self.noise) > _SMALL and not self._settings.classical

    def adapt(self, included: float) -> None:
        if not self._is_adjustable or self.noise.max() <= included:
            return
        share = predicted_share(self._matrix, self._cholesky, included)
        tol = self._tol * _tightening(self._matrix)
        if has_precise_among_noisy(self._matrix, self._cholesky):
            tol *= _MIXED_TIGHTENING
        if share < _SPARE_ACCURACY * self._share or tol < self._settings.tol:
            self._share, self._settings = share, replace(self._settings, tol=tol)
            del self._cholesky  # frees its memory before the next is made
            self._run_engines()

    def tightened(self, share: float) -> AdjustableFactor | None:
        if not self._is_adjustable or self._cholesky.at_rounding_level:
            return None
        other = copy.copy(self)
        other._tol = share * self._tol
        other._settings = replace(self._settings, tol=share * self._settings.tol)
        other._run_engines()
        return other

    @property
    def logdet(self) -> float:
        return self._cholesky.logdet

    @property
    def nbytes(self) -> int:
        return self._cholesky.nbytes

    def blocks(self) -> Indices:
        return self._cholesky.layout()

    def solve_columns(self, columns: Array) -> Array:
        return self._cholesky.solve(np.asarray(columns, dtype=float))

    def solve_for_mean(self, columns: Array, likelihood: bool) -> Array:
        return self._cholesky.solve_for_mean(np.asarray(columns, dtype=float), likelihood)

    def products(self, targets: Array, weights: Array) -> Array:
        return self._products(
            _doubles(targets), weights, self._prediction_tol, pointwise=True
        )

    def _tight_products(self, targets: Array, weights: Array, tightening: float) -> Array:
        # The thresholds assume weights of about lambda^-1/2, so scale them to that size.
        size = np.abs(weights).max(axis=0) * math.sqrt(self._cholesky.typical_variance)
        size[size == 0] = 1
        return (
            self._products(targets, weights / size, tightening * self._settings.tol) * size
        )

    def exact_products(self, targets: Array, weights: Array) -> Array:
        return self._tight_products(_doubles(targets), weights, _EXACT_TIGHTENING)

    def residuals(self, b: Array, x: Array) -> Array:
        products = self._tight_products(self.pos, x, _RESIDUALS_TIGHTENING)
        return b - products - self.noise[:, None] * x

    def inverse_diagonal(self) -> Array:
        cholesky, size = self._cholesky, len(self.noise)
        if not cholesky.inverts_selectively:
            return cholesky.inverse_diagonal()
        diagonal = np.full(size, np.nan)
        is_noisy = np.median(self.noise / cholesky.local_variances) > _MOSTLY_NOISE
        if is_worth_screening(size, size, self._settings) and not is_noisy:
            diagonal = Screening(
                cholesky, self._products, self._settings
            ).inverse_diagonal()
        if len(left := np.flatnonzero(np.isnan(diagonal))):
            diagonal[left] = self._selected_entries(np.array([left, left]), 1)[0]
        return diagonal

    def inverse_entries(self, pairs: Indices, tightening: float) -> tuple[Array, float]:
        selective = self._cholesky.inverts_selectively
        most = _MOST_SOLVES_IF_SELECTIVE if selective else _MOST_SOLVES
        if (
            tightening
            and self._cholesky.has_inverse_entries
            and np.count_nonzero(np.bincount(pairs[1])) > most
        ):
            return self._selected_entries(pairs, tightening)
        return super().inverse_entries(pairs, tightening)

    def _selected_entries(self, pairs: Indices, tightening: float) -> tuple[Array, float]:
        try:
            if not self._cholesky.prefers_solves(len(np.unique(pairs[1]))):
                return self._cholesky.inverse_entries(pairs, tightening), tightening
        except NoRoomError as shortage:
            warn(str(shortage))
        return super().inverse_entries(pairs, tightening)

    def quadratic_forms(self, targets: Array) -> Array:
        targets = _doubles(targets)
        forms = self._forms(Supports(targets), self.kernel.diagonal(targets), self._share)
        if (left := np.isnan(forms)).any():
            forms[left] = super().quadratic_forms(targets.compress(left, axis=1))
        return forms

    def _forms(
        self, targets: Supports, priors: Array, share: float, cells: Cells | None = None
    ) -> Array:
        """Return k^T K^-1 k, or NaN where a solve each is the way."""
        size, settings = len(self.noise), self._settings
        forms = np.full(len(targets), np.nan)
        if size <= few_data.MOST_DATA and not settings.classical:
            forms = few_data.dense_quadratic_forms(self._matrix, targets, settings.threads)
        elif is_worth_screening(size, len(targets), settings):
            screening = Screening(self._cholesky, self._products, settings)
            forms = screening.quadratic_forms(
                cells or Cells(self._matrix, targets), priors, share
            )
        left = np.flatnonzero(np.isnan(forms))
        if len(left) and not self._cholesky.prefers_solves(len(left)):
            try:
                forms[left] = self._cholesky.quadratic_forms(targets.take(left), share)
            except NoRoomError as shortage:
                warn(str(shortage))
        return forms

    def small_averages(self, averages: Supports, priors: Array, weights: Array) -> Array:
        found = np.full((len(averages), 1 + weights.shape[1]), np.nan)
        matrix, cells = self._matrix, Cells(self._matrix, averages)
        is_narrow = cells.are_narrow | (len(self.noise) <= few_data.MOST_DATA)
        if len(some := np.flatnonzero(is_narrow)) < _FEWEST_AVERAGES:
            return found
        cells, priors = cells.take(some), priors[some]
        averages, typical = cells.targets, cells.typical()
        share = averaged_share(
            matrix, self._cholesky, averages.take(typical), priors[typical]
        )
        share = min(share, self._share)
        found[some, 0] = self._forms(averages, priors, share, cells)
        tol = self._settings.tol * math.sqrt(share)
        found[some, 1:] = averages.mean(self._products(averages.nodes, weights, tol))
        return found

    def correlate(self, white: Array) -> Array:
        if self._cholesky.negative_pivots:
            raise NotPositiveDefiniteError("A factor with negative pivots cannot simulate.")
        return self._cholesky.correlate(np.asarray(white, dtype=float))

    def improve(self, b: Array, x: Array, likelihood: bool) -> tuple[Array, float]:
        """Apply iterative refinement to x = K^-1 b, if its residual may be too large.

        The thresholds assume data that the model fits. Other data have larger weights x,
        which magnify the factor's errors.
        """
        if self._settings.classical:
            return x, 0.0
        if likelihood and self._cholesky.is_iterative:
            return self._cholesky.settle(b, x)
        # About 1 for a datum that the model fits
        misfits = np.square(x) * self._cholesky.local_variances
        residual_tol = self._residual_tol(misfits, likelihood)
        ratio = self._error_ratio(b, x, likelihood)
        must_refine = self._may_hide_errors(misfits, likelihood)
        for _ in range(_MOST_REFINEMENTS):
            if self._cholesky.at_rounding_level or not (must_refine or ratio > 1):
                break
            refined, loglik_error = self._refinement_step(b, x, residual_tol)
            refined_ratio = self._error_ratio(b, refined, likelihood)
            if not refined_ratio < max(ratio, 1):  # the step did not help
                break
            x, ratio = refined, refined_ratio
            must_refine = likelihood and loglik_error > self._tol / _REMAINDER_MARGIN
        return x, ratio

    def _allowed_tol(self, likelihood: bool) -> float:
        """The tolerance that a solution must keep, in the likelihood or in estimates."""
        return self._tol if likelihood else self._tol * math.sqrt(self._share)

    def _error_ratio(self, b: Array, x: Array, likelihood: bool) -> float:
        """The error that a subsample of the residual shows, over the error allowed."""
        ratio = error_ratio(self, self._cholesky.local_variances, b, x, likelihood)
        return ratio / self._allowed_tol(likelihood)

    def _residual_tol(self, misfits: Array, likelihood: bool) -> float:
        """An error r in the residual changes the log-likelihood by about x^T r."""
        excess = max(1, np.sqrt(misfits.sum()) / _USUAL_WEIGHTS) if likelihood else 1
        return self._allowed_tol(likelihood) / excess

    def _may_hide_errors(self, misfits: Array, likelihood: bool) -> bool:
        """Whether errors that matter may lie in so few rows that a subsample misses them.

        Those of an outlier always matter. Those of an engine that samples, or of a rare
        variable, hardly change the likelihood, but spoil the nearby estimates.
        """
        has_outlier = misfits.max() > _OUTLIER**2
        has_rare_errors = self._cholesky.is_sampled or bool(self._matrix.label_rows)
        return has_outlier or (has_rare_errors and not likelihood)

    def _refinement_step(self, b: Array, x: Array, tol: float) -> tuple[Array, float]:
        """Return x + K^-1 r for the residual r, and the error left in the log-likelihood.

        That is r^T K^-1 r / 2. Its terms have one sign, so ``_error_ratio`` understates it.
        """
        product = self._products(self.pos, x[:, None], tol)[:, 0] + self.noise * x
        residual = b - product
        correction = self._cholesky.solve(residual[:, None])[:, 0]
        return x + correction, abs(np.sum(residual * correction)) / 2
