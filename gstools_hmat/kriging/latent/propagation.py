"""Expectation propagation, with all pseudo-data updated at once.

A *sweep* factorises the covariance matrix of the pseudo-data, finds each datum's cavity,
and from that its new pseudo-datum. For the cavities' means this is Newton's method. Their
variances cost several factorisations, and often matter little. So on many data they are
computed anew only when their age is the largest error that is left.

At the fixed point the log-likelihood is stationary in the pseudo-data. Its error is
therefore of second order in theirs, and its gradient by the covariance's parameters is that
of the Gaussian likelihood of the pseudo-data.

See Minka (2001), "Expectation propagation for approximate Bayesian inference", UAI 17; and
Rasmussen and Williams (2006), "Gaussian Processes for Machine Learning", section 3.6.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import gstools as gs
import numpy as np

from ...arrays import Array
from ...covariance.kernel import Kernel
from ...covariance.models import model_kernel
from ...errors import warn
from ...runtime.progress import Progress
from ...solvers.adjustable import adapt
from ...solvers.jitter import factorize_with_jitter
from ...solvers.protocol import Factor, Solver
from ...solvers.registry import tolerance_of
from ..likelihood import Likelihood, gaussian_likelihood
from ..regression import Regression, regress
from .cavity_variances import cavity_variances, rescaled_variances, with_drift
from .data import LatentData, PseudoData, log_gaussian
from .independent import independent_cavities
from .mixing import Mixing, disagreement, leverages
from .quadrature import Cavities

_Factorize = Callable[[Kernel, Array, Array], Factor]

_MOST_SWEEPS = 200  # higher: fewer runs that do not converge
# The next three are in units of the solver's tol (test_latent_contract.py).
_LIKELIHOOD_SHARE = 0.2  # the disagreement that a log-likelihood allows; higher: quicker
_SHARE_OF_FEW = 0.02  # the same for few data, whose sweeps are cheap
_KRIGING_SHARE = 3e-3  # that of kriging, in standard deviations; higher: quicker
# A solver's own errors keep the disagreement from falling for ever. What is allowed grows
# by this factor whenever it has not fallen for so many sweeps, but stays in the contract.
_NOISE_MARGIN, _PATIENCE = 30.0, 4
_FEW_DATA = 4096  # up to which every sweep has new variances; higher: slower
_SAMPLED = 1024  # data that show how much the variances matter; higher: steadier, slower
_TRIAL_CHANGE = 0.1  # of their variances, to show that
# The least relative errors of variances that are all alike, and that are another model's
_TYPICAL_ERROR, _FORMER_ERROR = 0.5, 0.1
# The solver's usual error in a variance, in units of tol and of the typical 1 / K^-1[i, i]
_SOLVER_ERROR = 2e-3  # higher: tightens more often (benchmarks/latent.py)


@dataclass(frozen=True)
class Approximation:
    """The end of a propagation. The factor and the cavities are the pseudo-data's."""

    pseudo: PseudoData
    factor: Factor
    cavities: Cavities
    likelihood: Likelihood
    converged: bool

    def warn_unless_converged(self, what: str) -> None:
        if not self.converged:
            warn(
                f"Expectation propagation did not converge in {_MOST_SWEEPS} sweeps, so "
                f"{what} may be inaccurate. A nugget or a rougher model helps."
            )


class Propagation:
    """Runs for one model after another.

    With ``may_jitter``, a singular matrix gets a jitter and a warning, and raises no error.

    Attributes
    ----------
    usual_error : the nats by which a log-likelihood may err, to keep the contract.
    factorizations : how many were attempted.
    """

    def __init__(self, data: LatentData, solver: Solver, may_jitter: bool = True) -> None:
        self._data, self._tol = data, tolerance_of(solver)
        self._factorize: _Factorize = solver.factorize
        if may_jitter:
            self._factorize = partial(factorize_with_jitter, solver)
        self._start: tuple[Cavities, Any] | None = None
        share = _LIKELIHOOD_SHARE if len(data.values) > _FEW_DATA else _SHARE_OF_FEW
        self.usual_error, self.factorizations = share * self._tol, 0

    def start_from(self, cavities: Cavities, transform: Any) -> None:
        """Let later runs start from cavities that were found under this transform."""
        self._start = cavities, transform

    def for_likelihood(
        self, model: gs.CovModel, transform: Any, allowed: float = 0.0
    ) -> Approximation:
        """Run until the log-likelihood keeps the contract, or errs by so many nats."""
        return self._run(self._sweeps(model, transform), allowed or self.usual_error)

    def for_kriging(self, model: gs.CovModel, transform: Any) -> Approximation:
        """Run until estimates and variances keep the accuracy contract."""
        sweeps = self._sweeps(model, transform)
        rough = self._run(sweeps, len(self._data.indirect) * 1e-5)
        rows = self._data.indirect
        freedom = leverages(
            rough.pseudo.variances[rows], rough.cavities.variance[rows]
        ).sum()
        del rough  # frees the factor's memory before the next is made
        sweeps.is_adapted = True
        allowed = freedom * (_KRIGING_SHARE * self._tol) ** 2
        return self._run(sweeps, allowed)

    def _sweeps(self, model: gs.CovModel, transform: Any) -> "_Sweeps":
        data = self._data
        if self._start is None:
            start = independent_cavities(data, transform, model.sill)
            return _Sweeps(data, model, transform, start, _TYPICAL_ERROR, self._tol)
        start = data.moved(*self._start, transform)
        return _Sweeps(data, model, transform, start, _FORMER_ERROR, self._tol)

    def _run(self, sweeps: "_Sweeps", allowed: float) -> Approximation:
        history: list[float] = []
        with Progress("Propagating", "sweeps") as progress:
            while True:
                progress.show(len(history))
                self.factorizations += 1
                found, error = sweeps.next(self._factorize, allowed)
                history.append(error)
                waits = (len(history) - 1 - int(np.argmin(history))) // _PATIENCE
                noise = min(
                    _NOISE_MARGIN**waits * allowed, 2 * _LIKELIHOOD_SHARE * self._tol
                )
                converged = error < max(allowed, noise)
                if converged or len(history) == _MOST_SWEEPS:
                    return replace(found, converged=converged)
                del found  # frees the factor's memory before the next is made


class _Sweeps:
    """The sweeps under one model. The start's variances have at least this ``error``.

    With ``is_adapted``, each factor is made as accurate as kriging needs it.
    """

    def __init__(
        self,
        data: LatentData,
        model: gs.CovModel,
        transform: Any,
        start: Cavities,
        error: float,
        tol: float,
    ) -> None:
        self._data, self._transform, self._rows = data, transform, data.indirect
        self._kernel, self._points = model_kernel(model), data.points(model)
        self._nugget, self._tol, self._mixing = model.nugget, tol, Mixing(self._rows)
        self._pseudo = data.pseudo_data(transform, start)
        self._variances, self._error = start.variance, error
        self._basis = self._pseudo.variances  # of the pseudo-data behind those variances
        self._sensitivity, self._is_first, self.is_adapted = 0.0, True, False

    def next(self, factorize: _Factorize, allowed: float) -> tuple[Approximation, float]:
        """Make a sweep. Return its result, and an estimate of its error in nats."""
        data, pseudo = self._data, self._pseudo
        noise = data.errors + self._nugget + pseudo.variances
        factor = factorize(self._kernel, self._points, noise)
        if self.is_adapted:
            adapt(factor, self._nugget)
        values = pseudo.values - data.known
        fit = regress(factor, values, data.basis, likelihood=not self.is_adapted)
        stale = 0.0
        if is_lazy := len(noise) > _FEW_DATA:
            if self._is_first:
                guess = pseudo.variances, self._variances, self._rows
                self._variances, seen = rescaled_variances(factor, *guess)
                self._error, self._is_first = max(self._error, seen), False
            cavities, new, error = self._updated(fit)
            self._sensitivity = self._measured_sensitivity(cavities)
            stale = self._sensitivity * self._staleness()
        if not is_lazy or stale > max(error, allowed / 2):
            self._renew_variances(factor, fit, allowed)
            (cavities, new, error), stale = self._updated(fit), 0.0
        likelihood = self._likelihood(factor, fit, cavities, new)
        self._pseudo = self._mixing.next(pseudo, new, cavities, error)
        return Approximation(pseudo, factor, cavities, likelihood, False), error + stale

    def _updated(self, fit: Regression) -> tuple[Cavities, PseudoData, float]:
        """The cavities, the pseudo-data that they call for, and how far those are."""
        pseudo = self._pseudo
        mean = pseudo.values - fit.weights * (pseudo.variances + self._variances)
        new = self._data.pseudo_data(
            self._transform, cavities := Cavities(mean, self._variances)
        )
        return cavities, new, disagreement(pseudo, new, cavities, self._rows)

    def _renew_variances(self, factor: Factor, fit: Regression, allowed: float) -> None:
        own, rows = self._pseudo.variances, self._rows
        typical = 1 / np.mean(1 / (factor.noise + self._variances))
        error = _SOLVER_ERROR * self._tol * typical / np.median(self._variances[rows])
        if self._sensitivity * error**2 > allowed:
            adapt(factor, self._nugget)
        self._variances, self._error, self._basis = cavity_variances(factor, own), 0.0, own
        if self._data.restricted:
            self._variances = with_drift(self._variances, own, fit)

    def _staleness(self) -> float:
        """The mean square of the variances' relative errors.

        A cavity's variance changes by at most the share by which its neighbours'
        precisions do.
        """
        old, new = self._basis[self._rows], self._pseudo.variances[self._rows]
        weights = leverages(np.minimum(old, new), self._variances[self._rows])
        changes = np.square((new - old) / np.maximum(new, old))
        return self._error**2 + float(weights @ changes / weights.sum())

    def _measured_sensitivity(self, cavities: Cavities) -> float:
        """The error in nats from a relative error in all variances, over its square."""
        data, pseudo = self._data, self._pseudo
        rows = np.random.default_rng(0).permutation(self._rows)[:_SAMPLED]
        own, some = cavities.take(rows), data.take(rows, data.basis[rows])
        slope = (pseudo.values[rows] - own.mean) / (pseudo.variances[rows] + own.variance)
        change = _TRIAL_CHANGE * own.variance  # at the same estimates from all the data
        other = Cavities(own.mean - change * slope, own.variance + change)
        one, two = (some.pseudo_data(self._transform, each) for each in (own, other))
        # The log determinant also changes by each precision's change times the variance's.
        of_determinant = (
            np.abs(1 / (one.variances + own.variance) - 1 / (two.variances + own.variance))
            @ change
            / 2
        )
        nats = disagreement(one, two, own, some.indirect) + of_determinant
        return float(nats) * len(self._rows) / len(rows) / _TRIAL_CHANGE**2

    def _likelihood(
        self, factor: Factor, fit: Regression, cavities: Cavities, new: PseudoData
    ) -> Likelihood:
        """The Gaussian one, with each pseudo-datum's density replaced by the datum's."""
        pseudo = self._pseudo
        factors, rows = new.log_factors.copy(), self._rows
        mean, variance = cavities.take(rows)
        for sign, each in (1, new), (-1, pseudo):
            total = variance + each.variances[rows]
            factors[rows] += sign * log_gaussian((each.values[rows] - mean) / total, total)
        return gaussian_likelihood(factor, fit, self._data, factors, rescale=False)
