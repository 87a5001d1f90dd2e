"""The stages of the search, from cheap and global to exact and local.

1. Find the local maxima of a rough Vecchia likelihood of a sample of the data.
2. Follow them through larger samples to a finer Vecchia likelihood of all the data.
   If that gains more than chance explains, search a larger sample and follow again.
3. If a term ends at a range, search that again with many more neighbours.
4. Evaluate the exact likelihood at the highest few, and correct them to its maxima.
5. Lengthen any range that the data cannot tell from 0, if the map would be flat.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from ...runtime.blas import serial_blas
from ...runtime.progress import Progress
from ..names import JITTER, Theta
from ..parameters.anisotropy import distortion
from ..parameters.space import Parameters
from ..vecchia.likelihood import RESOLUTION, WIDE, Vecchia
from .brent import brent_search
from .correction import Correction, Maximum, Trial
from .exact import ExactLikelihood
from .exploration import KEPT, Exploration
from .flat_ranges import ALLOWED_LOSS, FlatRanges
from .multistart import climb_together
from .ranges import unresolved_terms, with_resolved_ranges
from .scoring import Climb

_FIRST_SAMPLE, _SAMPLE_GROWTH = 1000, 6
# Shares of the variance that are added to the nugget, in turn, while the maximum lies
# where K is numerically singular. Rounding errors add up, so beyond _POINTS_PER_JITTER
# points these grow in proportion to the number of points.
_JITTERS, _POINTS_PER_JITTER = (0.0, 1e-11, 1e-9, 1e-7), 5000
# At most so many maxima go on to the next sample, and to the exact likelihood.
_MOST_FOLLOWED, _MOST_EVALUATED = 6, 4
# Only those within this many nats of the highest are evaluated exactly.
_EVALUATED_MARGIN = 6.0
# Maxima whose heights differ by less are taken for one model, written with other values
# of parameters that have no effect.
_SAME_HEIGHT = 0.05
# In nats: the most that fitting an anisotropy to a sample is taken to gain by chance.
_CHANCE_GAIN = 25.0
_ALIKE = 4.0  # the distortion up to which two anisotropies count as one shape
# A gain from r times the points is surprising above r (parameters + _SPARE_GAIN) nats.
_SPARE_GAIN = 5
_NEW_HEIGHT = 0.5  # in nats: what a second search must gain for its result to be followed
_CONFIRMED_GAIN = 2.0  # and what it must then gain on all the data to cast doubt
_MOST_ALTERNATIVES = 3  # with longer ranges, that are evaluated exactly


@dataclass(frozen=True)
class Outcome:
    """The result of a search."""

    maximum: Maximum
    settled: bool = True  # false if there are signs of higher maxima that were not found
    # Whether the highest maximum gives a flat map, through a range that is uncertain
    is_map_flat: bool = False
    given_up: float | None = None  # the log-likelihood that was given up for longer ranges


class Search:
    """Maximises the ``exact`` likelihood, guided by a ``fine`` approximation of it."""

    def __init__(
        self, parameters: Parameters, exact: ExactLikelihood, fine: Vecchia
    ) -> None:
        self._parameters, self._exact, self._fine = parameters, exact, fine
        self._progress, self._settled = Progress("Fitting", "factorisations"), True

    def run(self, optimizer: str = "scoring") -> Outcome | None:
        """Return None if the model is nowhere positive definite."""
        with self._progress:
            if optimizer == "brent":
                return Outcome(brent_search(self._parameters, self._fine, self._evaluate))
            highest = self._highest_maximum()
            return self._with_ranges_that_map(highest) if highest else None

    def _show_progress(self) -> None:
        self._progress.show(self._exact.factorizations, "finding a start")

    def _samples(self) -> list[Vecchia]:
        """The rough Vecchia likelihoods of ever larger subsamples."""
        sizes = [_FIRST_SAMPLE]
        while 2 * _SAMPLE_GROWTH * sizes[-1] < self._fine.size:
            sizes.append(_SAMPLE_GROWTH * sizes[-1])
        return [self._fine.of_subsample(size) for size in sizes]

    def _highest_maximum(self) -> Maximum | None:
        """Stages 1 to 4, with the least jitter that lets them reach a maximum."""
        samples, growth = self._samples(), max(1, self._fine.size / _POINTS_PER_JITTER)
        for jitter in _JITTERS:
            given = self._parameters.given | {JITTER: jitter * growth}
            self._parameters = replace(self._parameters, given=given)
            with serial_blas():
                climbs = self._approximate_maxima(samples)
            if not climbs or (jitter != _JITTERS[-1] and self._is_blocked(climbs[0])):
                continue
            with serial_blas():
                climbs = self._with_resolved_ranges(climbs) or climbs
            if maximum := self._exact_maximum(climbs):
                return maximum
        if samples[0].failure and not samples[0].singularities:
            raise samples[0].failure
        return None

    def _approximate_maxima(self, samples: list[Vecchia]) -> list[Climb]:
        """Stages 1 and 2. The highest maximum comes first."""
        exploration = Exploration(samples[0], self._show_progress)
        maxima = exploration.from_scratch(self._parameters)
        self._settled = exploration.settled
        if not maxima:
            return []
        # A sample may favour an anisotropy by chance, so simpler models stay in the race.
        least = maxima[0].value - _CHANCE_GAIN
        simpler = [m.theta for m in exploration.of_nested_models if m.value > least]
        maxima, surprised = self._followed(self._starts(maxima) + simpler, samples)
        if surprised and maxima:
            return self._searched_again(maxima, samples)
        return maxima

    def _starts(self, maxima: list[Climb]) -> list[Theta]:
        """Choose the maxima to follow: the highest, then first those of another shape."""
        chosen, alike = list[Theta](), list[Theta]()
        matrix = self._parameters.anisotropy.matrix
        for theta in (climb.theta for climb in maxima):
            shared = sum(distortion(matrix(theta), matrix(t)) < _ALIKE for t in chosen)
            (chosen if shared < _MOST_FOLLOWED // 2 else alike).append(theta)
        return [*chosen, *alike][:_MOST_FOLLOWED]

    def _followed(
        self, starts: list[Theta], samples: list[Vecchia]
    ) -> tuple[list[Climb], bool]:
        """Follow maxima of the first sample through the others, to all the data.

        Also tells whether more data raised the maximum by more than chance explains. With
        p parameters and r times the points, the expected gain is p (r - 1) / 2.
        """
        parameters, surprised = self._parameters, False
        maxima: list[Climb] = []
        for smaller, larger in itertools.pairwise([*samples, self._fine]):
            rough = larger is not self._fine
            begun = (Climb.start(parameters, larger, theta, rough) for theta in starts)
            climbs = [*filter(None, begun)]
            if not climbs:
                return [], False
            before, margin = climbs[0].value, KEPT if rough else _EVALUATED_MARGIN
            maxima = climb_together(climbs, margin, self._show_progress)
            starts, growth = self._starts(maxima), larger.size / smaller.size
            usual = (parameters.count + _SPARE_GAIN) * growth
            surprised |= growth > 1 and maxima[0].value - before > usual
        return maxima, surprised

    def _searched_again(self, maxima: list[Climb], samples: list[Vecchia]) -> list[Climb]:
        """Search the second sample, since the first did not represent the data."""
        samples = samples[1:] or [self._fine.of_subsample(_FIRST_SAMPLE * _SAMPLE_GROWTH)]
        exploration = Exploration(samples[0], self._show_progress)
        if not (known := exploration.climbed(self._parameters, self._starts(maxima))):
            return maxima
        found = exploration.again(self._parameters, known)
        higher = [climb for climb in found if climb.value > known[0].value + _NEW_HEIGHT]
        new = self._followed(self._starts(higher), samples)[0]
        # On so many points, rough likelihoods differ by many nats with the choice of
        # neighbours alone. A gain is a sign of further maxima only if the fine one agrees.
        if new and new[0].value > maxima[0].value + _CONFIRMED_GAIN:
            self._settled &= exploration.settled
        return climb_together([*maxima, *new], _EVALUATED_MARGIN, self._show_progress)

    def _with_resolved_ranges(self, maxima: list[Climb]) -> list[Climb]:
        """Stage 3. Returns no maxima if the fine likelihood resolves every range."""
        parameters, fine, theta = self._parameters, self._fine, maxima[0].theta
        if fine.is_exact or not fine.multimodal_terms(theta):
            return []
        wide = fine.resized(WIDE)
        if not (terms := unresolved_terms(parameters, fine, wide, theta)):
            return []
        return with_resolved_ranges(
            parameters, fine, wide, maxima, terms, self._show_progress
        )

    def _is_blocked(self, climb: Climb) -> bool:
        """Whether singular matrices, rather than a maximum, ended a climb."""
        least = 10 * RESOLUTION * self._parameters.variances.partial_sill(climb.theta)
        at_maximum = climb.converged and climb.innovations.local_variance > least
        return climb.singularities > 0 and not at_maximum

    def _exact_maximum(self, climbs: list[Climb]) -> Maximum | None:
        """Stage 4. Returns None if K does not factorise at any of the maxima."""
        is_final = self._fine.is_exact or not len(climbs[0].x)
        if len(climbs) == 1 and not is_final:
            return self._corrected(climbs[0], None)
        found: list[tuple[Climb, Trial]] = []
        for climb in climbs:
            repeated = any(other.value - climb.value < _SAME_HEIGHT for other, _ in found)
            if not repeated and (
                trial := self._evaluate(climb.theta, climb.innovations.scale)
            ):
                if is_final:
                    return Maximum.of(climb, trial)
                found.append((climb, trial))
            if len(found) == _MOST_EVALUATED:
                break
        # A lower trial is corrected too if twice the largest gain so far would lift it
        # above the best.
        best, height, gain = None, -np.inf, 0.0
        for climb, trial in sorted(found, key=lambda pair: -pair[1].loglik):
            promising = trial.loglik + 2 * gain > height + _SAME_HEIGHT
            if promising and (maximum := self._corrected(climb, trial)):
                gain = max(gain, maximum.best.loglik - trial.loglik)
                if maximum.best.loglik > height:
                    best, height = maximum, maximum.best.loglik
        return best

    def _corrected(self, climb: Climb, trial: Trial | None) -> Maximum | None:
        is_rugged = bool(self._fine.multimodal_terms(climb.theta))
        correction = Correction(climb, self._evaluate, is_rugged)
        return correction.maximum(len(self._parameters.transforms.free), trial)

    def _with_ranges_that_map(self, highest: Maximum) -> Outcome:
        """Stage 5."""
        parameters, fine, best = self._parameters, self._fine, highest.best
        with serial_blas():
            flat = FlatRanges(parameters, fine, best.theta, self._show_progress)
            alternatives = flat.alternatives()
        outcome = Outcome(highest, self._settled, flat.is_map_flat)
        for _, theta in alternatives[:_MOST_ALTERNATIVES]:
            with serial_blas():
                if (climb := Climb.start(parameters, fine, theta)) is None:
                    continue
                climb.differentiate()
            trial = self._evaluate(climb.theta, climb.innovations.scale)
            if trial and (loss := best.loglik - trial.loglik) < ALLOWED_LOSS:
                maximum = replace(Maximum.of(climb, trial), converged=highest.converged)
                return replace(outcome, maximum=maximum, given_up=max(loss, 0.0))
        return outcome

    def _evaluate(self, theta: Theta, scale: float = 1.0) -> Trial | None:
        self._progress.show(self._exact.factorizations)
        return self._exact(theta, scale)
