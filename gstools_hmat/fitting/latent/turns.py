"""Maximises the likelihood of expectation propagation.

A *turn* maximises the Gaussian likelihood of the pseudo-data within a trust region, goes on
by as much as the missing information calls for, and propagates there.

1. Search globally, with the pseudo-data of a field without correlation.
2. Take turns on Vecchia's likelihood, which need no factorisation but the propagation's.
3. Search globally again with those pseudo-data, and follow a higher maximum likewise.
4. Take turns that are corrected by the exact likelihood.
5. If the data say little about the range, try others with the exact likelihood.
6. Measure the missing information in every direction, for the standard errors.
"""

import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cholesky

from ...arrays import Array
from ...kriging.latent.propagation import Propagation
from ...runtime.blas import serial_blas
from ...solvers.protocol import Solver
from ...solvers.registry import threads_of
from ..names import JITTER, Theta
from ..parameters.coordinates import Coordinates
from ..search.correction import Correction, Maximum, Trial
from ..search.exact import ExactLikelihood
from ..search.flat_ranges import ALLOWED_LOSS
from ..search.scale_starts import coarse_grid
from ..search.scoring import Ascent, bounded_step
from ..search.stages import Outcome, Search
from ..vecchia.likelihood import FINE
from .family import LatentFamily
from .missing_information import missing_share, reduced
from .pseudo_likelihood import PseudoVecchia

# The constants were set with benchmarks/latent.py.
_MOST_TURNS = 40  # higher: fewer fits that do not converge
# The expected gains that end the turns of stage 2, of stage 4, and where Vecchia's
# likelihood is exact. Higher: quicker, shortfalls.
_ROUGH_GAIN, _CORRECTED_GAIN, _EXACT_GAIN = 0.2, 0.02, 0.004
_OTHER_MAXIMUM = 0.1  # the gain of a second search that is followed; higher: shortfalls
_GROWTH = 2.0  # of the sill, that a second search may try; higher: it is misled
_WEAK_INFORMATION = 10.0  # on the logarithm of a range; higher: slower, fewer shortfalls
_PROMISING = 1.5  # nats below the maximum, for another range to be followed; likewise
_FIRST_ERROR = 1e-3  # of the first propagation, in nats for each datum
_ERROR_SHARE = 0.01  # of the expected gain, by which a later one may err
_WEIGHTS = np.array([1, 0.3, 0.1])  # of the latest turns, in the missing information
# The largest share of the information that is missing: in a step, in a standard error
_MOST_IN_STEP, _MOST_MISSING = 0.9, 0.97
_FIRST_RADIUS, _LARGEST_RADIUS = 1.0, 2.0  # along each coordinate; higher: lost turns
_NEARBY = 6.0  # times a turn's step, within which others show the missing information
_LONGEST_PROBE = 3.0, 0.3  # in standard errors, and along each coordinate
_PROBE_ERROR = 1e-3  # in nats, over the square of a probe's length in standard errors


@dataclass(frozen=True)
class _Turn:
    """A propagation's result, with the family and the approximation of its pseudo-data."""

    trial: Trial
    family: LatentFamily
    vecchia: PseudoVecchia
    converged: bool


@dataclass(frozen=True)
class _End:
    """The last turn of a stage, and the maximum of its pseudo-data's likelihood."""

    turn: _Turn
    ascent: Ascent
    maximum: Maximum


class Turns:
    """Runs once.

    Attributes
    ----------
    family : with the cavities at the maximum, once that has been found.
    """

    def __init__(self, family: LatentFamily, solver: Solver) -> None:
        self.family, self._solver, self._parameters = family, solver, family.parameters
        self._propagation = Propagation(family.source, solver, may_jitter=False)
        self._recent: list[_Turn] = []
        self._factorizations = 0

    @property
    def factorizations(self) -> int:
        """How many were attempted."""
        return self._factorizations + self._propagation.factorizations

    def run(self) -> Outcome | None:
        """Return None if the model is nowhere positive definite."""
        family, threads = self.family, threads_of(self._solver)
        vecchia = PseudoVecchia(family.parameters, family.terms, family.data, FINE, threads)
        sill = family.parameters.variances.typical
        first = self._searched(family, vecchia, family.parameters.given, sill)
        if not first or not (end := self._followed(first, family, vecchia)):
            return None
        turn, theta = end.turn, end.turn.trial.theta
        sill = _GROWTH * family.model(theta, 1.0).sill
        outcome = self._searched(turn.family, turn.vecchia, theta, sill) or first
        if self._is_higher(outcome, end):
            other = self._followed(outcome, turn.family, turn.vecchia)
            end = other if other and other.turn.trial.loglik > turn.trial.loglik else end
        if not vecchia.is_exact:
            end = self._climbed(end.turn, is_corrected=True) or end
            end = self._with_other_ranges(end)
        given_up = None
        if outcome.given_up is not None and (longer := self._staying_at(outcome, end)):
            loss = end.turn.trial.loglik - longer.turn.trial.loglik
            if loss < ALLOWED_LOSS:
                end, given_up = longer, max(loss, 0.0)
        return replace(outcome, maximum=self._final(end), given_up=given_up)

    def _searched(
        self, family: LatentFamily, vecchia: PseudoVecchia, start: Theta, sill: float
    ) -> Outcome | None:
        exact = ExactLikelihood(family, self._solver)
        parameters = family.for_global_search(start, sill)
        found = Search(parameters, exact, vecchia, is_corrected=False).run()
        self._factorizations += exact.factorizations
        if found:
            jitter = {JITTER: found.maximum.best.theta[JITTER]}
            given = self._parameters.given | jitter
            self._parameters = replace(self._parameters, given=given)
        return found

    def _followed(
        self, outcome: Outcome, family: LatentFamily, vecchia: PseudoVecchia
    ) -> _End | None:
        allowed = _FIRST_ERROR * len(family.source.indirect)
        turn = self._propagated(outcome.maximum.best.theta, family, vecchia, allowed)
        return self._climbed(turn, is_corrected=False) if turn else None

    def _is_higher(self, outcome: Outcome, end: _End) -> bool:
        theta, vecchia = outcome.maximum.best.theta, end.turn.vecchia
        with serial_blas():
            there = vecchia(theta, vecchia.grouping(theta))
        return there is not None and there.loglik > end.ascent.value + _OTHER_MAXIMUM

    def _propagated(
        self, theta: Theta, family: LatentFamily, vecchia: PseudoVecchia, allowed: float
    ) -> _Turn | None:
        """Start from the family's cavities. None if the matrix is singular."""
        propagation = self._propagation
        if family is not self.family:
            propagation.start_from(family.data.cavities, family.data.transform)
        try:
            model = family.model(theta, 1.0)
            found = propagation.for_likelihood(model, family.transform(theta), allowed)
        except np.linalg.LinAlgError:
            return None
        family, trial = (
            family.holding(found.cavities, theta),
            Trial(theta=theta, **vars(found.likelihood)),
        )
        turn = _Turn(trial, family, vecchia.with_data(family.data), found.converged)
        self._recent = [turn, *self._recent][: len(_WEIGHTS) + 1]
        return turn

    def _ascent(self, turn: _Turn) -> Ascent | None:
        with serial_blas():
            if ascent := Ascent.start(self._parameters, turn.vecchia, turn.trial.theta):
                ascent.recentre()
        return ascent

    def _climbed(self, turn: _Turn, is_corrected: bool) -> _End | None:
        """Stage 2 or 4."""
        least = _CORRECTED_GAIN if is_corrected else _ROUGH_GAIN
        least, end = _EXACT_GAIN if turn.vecchia.is_exact else least, None
        here, radius = self._ascent(turn), _FIRST_RADIUS
        for _ in range(_MOST_TURNS):
            if here is None:
                break
            ascent, coordinates = copy.copy(here), here.coordinates
            ascent.radius = radius
            maximum, gain = self._maximised(ascent, turn, is_corrected)
            step = coordinates.of(maximum.best.theta) - here.x
            further, extra = self._further(here, turn, step, radius)
            expected = gain + extra
            end = _End(turn, ascent, maximum)
            if gain < -least / 2 and np.abs(step).max(initial=0) > _FIRST_RADIUS / 2:
                radius = np.abs(step).max() / 3  # the correction has lost its way
                continue
            if gain <= 0 or expected < least:
                return end
            thetas = [maximum.best.theta]
            if further.any() and extra > least / 2:
                thetas.insert(0, coordinates.theta(here.x + step + further))
            higher = self._first_gain(turn, thetas, expected)
            achieved = higher.trial.loglik - turn.trial.loglik if higher else 0
            if higher:
                turn, here = higher, self._ascent(higher)
            elif gain < 5 * least:  # which the errors of the likelihoods can hide
                return end
            radius = min(2 * radius, _LARGEST_RADIUS)
            if achieved < gain / 4:
                radius = np.abs(step).max() / 3
        return end and replace(end, maximum=replace(end.maximum, converged=False))

    def _further(
        self, here: Ascent, turn: _Turn, step: Array, radius: float
    ) -> tuple[Array, float]:
        """What the missing information adds to a step, and to its gain."""
        coordinates, information = here.coordinates, here.information

        def is_nearby(other: _Turn) -> bool:
            away = coordinates.of(other.trial.theta) - here.x
            return away @ information @ away < _NEARBY**2 * (step @ information @ step)

        others = [other for other in self._recent if other is not turn and is_nearby(other)]
        if not others:
            return 0 * step, 0.0
        others = others[: len(_WEIGHTS)]
        steps, changes = _changes(here, turn, others, at_own_places=False)
        weights = _WEIGHTS[: len(others)]
        share = missing_share(information, steps, changes, weights, _MOST_IN_STEP)
        curvature, there = reduced(information, share), here.x + step
        slope = (reduced(information, 0 * share) - curvature) @ step
        room = np.clip([coordinates.low - there, coordinates.high - there], -radius, radius)
        further = bounded_step(slope, curvature, *room)
        return further, float(slope @ (step + further)) / 2

    def _maximised(
        self, ascent: Ascent, turn: _Turn, is_corrected: bool
    ) -> tuple[Maximum, float]:
        """The maximum for the turn's pseudo-data, and what it gains."""
        before = ascent.value
        with serial_blas():
            ascent.continue_adjusted()
        if is_corrected and len(ascent.x):
            exact = ExactLikelihood(turn.family, self._solver)
            is_rugged = bool(turn.vecchia.multimodal_terms(ascent.theta))
            maximum = Correction(ascent, exact, is_rugged).maximum(0, None)
            self._factorizations += exact.factorizations
            if maximum:
                return maximum, maximum.best.loglik - turn.trial.loglik
        maximum = Maximum.of(ascent, replace(turn.trial, theta=ascent.theta))
        return maximum, ascent.value - before

    def _first_gain(
        self, turn: _Turn, thetas: list[Theta], expected: float
    ) -> _Turn | None:
        """Propagate at one trial after another, until one is likelier than the turn's."""
        allowed = max(_ERROR_SHARE * expected, self._propagation.usual_error)
        for theta in map(self._parameters.allowed, thetas):
            found = self._propagated(theta, turn.family, turn.vecchia, allowed)
            if found and found.trial.loglik > turn.trial.loglik:
                return found
        return None

    def _with_other_ranges(self, end: _End) -> _End:
        """Stage 5. Where each datum says little, a few neighbours do not show a range."""
        own, ascent = end.turn, end.ascent
        axes = zip(ascent.coordinates.axes, ascent.information.diagonal(), strict=False)
        sizes = [size for axis, size in axes if axis.kind == "len_scale"]
        if not sizes or max(sizes) > _WEAK_INFORMATION:
            return end
        points = own.vecchia.points(own.trial.theta)
        found = (
            self._propagated(theta, own.family, own.vecchia, _ROUGH_GAIN)
            for theta in coarse_grid(self._parameters, own.trial.theta, points)
        )
        best = max(filter(None, found), key=lambda turn: turn.trial.loglik, default=None)
        if best is None or best.trial.loglik < own.trial.loglik - _PROMISING:
            return end
        other = self._climbed(best, is_corrected=True)
        return other if other and other.turn.trial.loglik > own.trial.loglik else end

    def _staying_at(self, outcome: Outcome, end: _End) -> _End | None:
        """End where a search did, which has lengthened a range."""
        theta, allowed = outcome.maximum.best.theta, self._propagation.usual_error
        turn = self._propagated(theta, end.turn.family, end.turn.vecchia, allowed)
        if turn is None or (ascent := self._ascent(turn)) is None:
            return None
        maximum = replace(Maximum.of(ascent, turn.trial), converged=end.maximum.converged)
        return _End(turn, ascent, maximum)

    def _final(self, end: _End) -> Maximum:
        """Stage 6, which also brings the log-likelihood within the accuracy contract."""
        turn, ascent, maximum = end.turn, end.ascent, end.maximum
        coordinates, theta = ascent.coordinates, turn.trial.theta
        x = coordinates.of(theta)
        units = np.linalg.inv(cholesky(ascent.information + np.eye(len(x)))).T
        longest = np.abs(units).max(axis=1, initial=0)
        lengths = np.minimum(_LONGEST_PROBE[0], _LONGEST_PROBE[1] / longest)
        errors = _PROBE_ERROR * lengths**2
        allowed = errors.min(initial=self._propagation.usual_error)
        turn = self._propagated(theta, turn.family, turn.vecchia, allowed) or turn
        probes = []
        for step, error in zip(lengths[:, None] * units, errors, strict=True):
            ends = np.clip([x + step, x - step], coordinates.low, coordinates.high)
            there = coordinates.theta(ends[np.square(ends - x).sum(axis=1).argmax()])
            if probe := self._propagated(there, turn.family, turn.vecchia, error):
                probes.append(probe)
        steps, changes = _changes(ascent, turn, probes, at_own_places=True)
        changes += steps @ ascent.information
        weights = np.full(len(probes), 10.0)  # which outweigh the shrinkage
        share = missing_share(ascent.information, steps, changes, weights, _MOST_MISSING)
        self.family, information = turn.family, reduced(maximum.information, share)
        return replace(
            maximum,
            best=_with_uncertain_covariance(turn, probes, coordinates, information),
            information=information,
            converged=maximum.converged and turn.converged,
        )


def _changes(
    ascent: Ascent, turn: _Turn, others: list[_Turn], at_own_places: bool
) -> Array:
    """The steps to other turns, and what their pseudo-data change in the gradient.

    That is taken at the turn's place, or else at their own.
    """
    found = np.zeros((2, len(others), len(x := ascent.coordinates.of(turn.trial.theta))))
    with serial_blas():
        own = ascent.gradient_of(turn.vecchia, x) if at_own_places else ascent.gradient
        for k, other in enumerate(others):
            place = ascent.coordinates.of(other.trial.theta)
            gradient = ascent.gradient_of(other.vecchia, place if at_own_places else x)
            if own is not None and gradient is not None:
                found[:, k] = place - x, gradient - own
    return found


def _with_uncertain_covariance(
    turn: _Turn, probes: list[_Turn], coordinates: Coordinates, information: Array
) -> Trial:
    """Add to the coefficients' errors what follows from those of the other parameters.

    The two are not independent, as they are for Gaussian data. Counts, for example,
    determine the mean plus half the variance.
    """
    trial = turn.trial
    if not probes or not len(trial.beta):
        return trial
    x = coordinates.of(trial.theta)
    steps = np.array([coordinates.of(probe.trial.theta) - x for probe in probes])
    changes = np.array([probe.trial.beta - trial.beta for probe in probes])
    slopes, moving = np.linalg.lstsq(steps, changes, None)[0], coordinates.moving(x, "")
    # The ridge limits a flat direction to the few steps for which the slopes hold.
    curvature = (information + np.eye(len(x)) / 4)[np.ix_(moving, moving)]
    added = slopes[moving].T @ np.linalg.solve(curvature, slopes[moving])
    root = cholesky(trial.beta_root @ trial.beta_root.T + added, lower=True)
    return replace(trial, beta_root=root)
