"""The stages of the search, from cheap and global to exact and local.

1. Find the local maxima of a rough Vecchia likelihood of a subsample of the data.
2. Follow them through larger subsamples to a finer Vecchia likelihood of all the data.
   If that gains more than chance explains, or finds little but noise, search a larger
   subsample and follow again.
3. If a term ends at a range, search that again with all pairs of points.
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
from ..vecchia.likelihood import RESOLUTION, Vecchia
from .brent import brent_search
from .correction import Correction, Maximum, Trial
from .exact import ExactLikelihood
from .exploration import KEPT, Exploration
from .flat_ranges import ALLOWED_LOSS, FlatRanges
from .multistart import ascend_together, coincide
from .ranges import with_resolved_ranges
from .scoring import Ascent

_FIRST_SUBSAMPLE = (
    1000  # points that are searched globally; higher: slower, fewer shortfalls
)
_SUBSAMPLE_GROWTH = 6  # from one subsample to the next; higher: more steps on all the data
# Shares of the variance that are added to the nugget in turn, while K is singular at the
# maximum; higher: a lower likelihood for smooth data
_JITTERS = (0.0, 1e-11, 1e-9, 1e-7)
_POINTS_PER_JITTER = 5000  # beyond so many, jitters grow with n, as rounding errors do
_MOST_FOLLOWED = 6  # maxima that go on to the next subsample; higher: slower
_MOST_EVALUATED = 4  # maxima that are evaluated exactly; higher: more factorisations
_EVALUATED_MARGIN = 6.0  # below the highest, for those; higher: more factorisations
_SAME_HEIGHT = 0.05  # within which maxima are taken for one model; higher: shortfalls
_CHANCE_GAIN = 25.0  # of an anisotropy on a subsample; higher: simpler models stay longer
_ALIKE = 4.0  # the distortion within one shape; higher: fewer similar shapes are followed
# A gain from r times the points starts a second search above r (parameters + this);
_SPARE_GAIN = 5  # higher: a misleading subsample goes unnoticed (test_search.py)
# So does a nugget above this many partial sills, if angles are fitted;
_MOSTLY_NOISE = 2.0  # higher: quicker for noisy data, narrow anisotropies go unnoticed
_NEW_HEIGHT = 0.5  # that a second search must gain to be followed; higher: shortfalls
_CONFIRMED_GAIN = 2.0  # on all the data, to warn of further maxima; higher: fewer warnings
_MOST_ALTERNATIVES = 3  # with longer ranges to evaluate; higher: more factorisations


@dataclass(frozen=True)
class Outcome:
    """The result of a search."""

    maximum: Maximum
    settled: bool = True  # false if there are signs of higher maxima that were not found
    # Whether the highest maximum gives a flat map, through a range that is uncertain
    is_map_flat: bool = False
    given_up: float | None = None  # the log-likelihood that was given up for longer ranges


class Search:
    """Maximises the ``exact`` likelihood, guided by a ``fine`` approximation of it.

    Unless the search ``is_corrected``, it ends at the approximation's maximum.
    """

    def __init__(
        self,
        parameters: Parameters,
        exact: ExactLikelihood,
        fine: Vecchia,
        is_corrected: bool = True,
    ) -> None:
        self._is_corrected = is_corrected and not fine.is_exact
        self._parameters, self._exact, self._fine = parameters, exact, fine
        self._progress, self._settled = Progress("Fitting", "factorisations"), True
        # The maxima that were followed on from each subsample, by its size
        self._reached: dict[int, list[Ascent]] = {}

    def run(self, optimizer: str = "scoring") -> Outcome | None:
        """Return None if the model is nowhere positive definite."""
        with self._progress:
            if optimizer == "brent":
                return Outcome(brent_search(self._parameters, self._fine, self._evaluate))
            highest = self._highest_maximum()
            return self._with_ranges_that_map(highest) if highest else None

    def _show_progress(self) -> None:
        self._progress.show(self._exact.factorizations, "finding a start")

    def _subsamples(self) -> list[Vecchia]:
        """The rough Vecchia likelihoods of ever larger subsamples."""
        sizes = [_FIRST_SUBSAMPLE]
        while 2 * _SUBSAMPLE_GROWTH * sizes[-1] < self._fine.size:
            sizes.append(_SUBSAMPLE_GROWTH * sizes[-1])
        return [self._fine.of_subsample(size) for size in sizes]

    def _highest_maximum(self) -> Maximum | None:
        """Stages 1 to 4, with the least jitter that lets them reach a maximum."""
        subsamples, growth = (
            self._subsamples(),
            max(1, self._fine.size / _POINTS_PER_JITTER),
        )
        for jitter in _JITTERS:
            given = self._parameters.given | {JITTER: jitter * growth}
            self._parameters = replace(self._parameters, given=given)
            with serial_blas():
                ascents = self._approximate_maxima(subsamples)
            if not ascents or (jitter != _JITTERS[-1] and self._is_blocked(ascents[0])):
                continue
            with serial_blas():
                ascents = with_resolved_ranges(
                    self._parameters, self._fine, ascents, self._show_progress
                )
            if maximum := self._exact_maximum(ascents):
                return maximum
        if subsamples[0].failure and not subsamples[0].singularities:
            raise subsamples[0].failure
        return None

    def _approximate_maxima(self, subsamples: list[Vecchia]) -> list[Ascent]:
        """Stages 1 and 2. The highest maximum comes first."""
        exploration = Exploration(subsamples[0], self._show_progress)
        maxima = exploration.from_scratch(self._parameters)
        self._settled = exploration.settled
        self._reached.clear()
        if not maxima:
            return []
        # A subsample may favour an anisotropy by chance, so simpler models are kept too.
        least = maxima[0].value - _CHANCE_GAIN
        simpler = [m.theta for m in exploration.of_nested_models if m.value > least]
        maxima, surprised = self._followed(self._starts(maxima) + simpler, subsamples)
        if maxima and (surprised or self._may_hide_a_range(maxima[0].theta, subsamples[0])):
            return self._searched_again(maxima, subsamples)
        return maxima

    def _may_hide_a_range(self, theta: Theta, subsample: Vecchia) -> bool:
        """Whether what looks like noise may be a field with a narrow anisotropy.

        Few pairs of a subsample lie along such an ellipse.
        """
        parameters = self._parameters
        is_noisy = theta["nugget"] > _MOSTLY_NOISE * parameters.variances.partial_sill(
            theta
        )
        is_turned = any(map(parameters.is_free, parameters.anisotropy.angles))
        return is_noisy and is_turned and subsample.size < self._fine.size

    def _starts(self, maxima: list[Ascent]) -> list[Theta]:
        """Choose the maxima to follow: the highest, then first those of another shape."""
        chosen, alike = list[Theta](), list[Theta]()
        matrix = self._parameters.anisotropy.matrix
        for theta in (ascent.theta for ascent in maxima):
            shared = sum(distortion(matrix(theta), matrix(t)) < _ALIKE for t in chosen)
            (chosen if shared < _MOST_FOLLOWED // 2 else alike).append(theta)
        return [*chosen, *alike][:_MOST_FOLLOWED]

    def _followed(
        self, starts: list[Theta], subsamples: list[Vecchia]
    ) -> tuple[list[Ascent], bool]:
        """Follow maxima of the first subsample through the others, to all the data.

        Also tells whether more data raised the maximum by more than chance explains. With
        p parameters and r times the points, the expected gain is p (r - 1) / 2.
        """
        parameters, surprised = self._parameters, False
        maxima: list[Ascent] = []
        for smaller, larger in itertools.pairwise([*subsamples, self._fine]):
            rough = larger is not self._fine
            begun = (Ascent.start(parameters, larger, theta, rough) for theta in starts)
            ascents = [*filter(None, begun)]
            if not ascents:
                return [], False
            before, margin = ascents[0].value, KEPT if rough else _EVALUATED_MARGIN
            maxima = ascend_together(ascents, margin, self._show_progress)
            if rough:  # where one was followed from before, it would lead to the same place
                known = self._reached.setdefault(larger.size, [])
                new = [m for m in maxima if not any(coincide(m, old) for old in known)]
                starts = self._starts(new)
                known += [m for m in new if m.theta in starts]
            growth = larger.size / smaller.size
            usual = (parameters.count + _SPARE_GAIN) * growth
            surprised |= growth > 1 and maxima[0].value - before > usual
        return maxima, surprised

    def _searched_again(
        self, maxima: list[Ascent], subsamples: list[Vecchia]
    ) -> list[Ascent]:
        """Search the second subsample, since the first did not represent the data."""
        subsamples = subsamples[1:] or [
            self._fine.of_subsample(_FIRST_SUBSAMPLE * _SUBSAMPLE_GROWTH)
        ]
        exploration = Exploration(subsamples[0], self._show_progress)
        if not (known := exploration.ascended(self._parameters, self._starts(maxima))):
            return maxima
        found = exploration.again(self._parameters, known)
        higher = [ascent for ascent in found if ascent.value > known[0].value + _NEW_HEIGHT]
        new = self._followed(self._starts(higher), subsamples)[0]
        # On so many points, rough likelihoods differ by many nats with the choice of
        # neighbours alone. A gain is a sign of further maxima only if the fine one agrees.
        if new and new[0].value > maxima[0].value + _CONFIRMED_GAIN:
            self._settled &= exploration.settled
        return ascend_together([*maxima, *new], _EVALUATED_MARGIN, self._show_progress)

    def _is_blocked(self, ascent: Ascent) -> bool:
        """Whether singular matrices, rather than a maximum, ended an ascent."""
        least = 10 * RESOLUTION * self._parameters.variances.partial_sill(ascent.theta)
        at_maximum = ascent.converged and ascent.innovations.local_variance > least
        return ascent.singularities > 0 and not at_maximum

    def _exact_maximum(self, ascents: list[Ascent]) -> Maximum | None:
        """Stage 4. Returns None if K does not factorise at any of the maxima."""
        is_final = not self._is_corrected or not len(ascents[0].x)
        if len(ascents) == 1 and not is_final:
            return self._corrected(ascents[0], None)
        found: list[tuple[Ascent, Trial]] = []
        for ascent in ascents:
            repeated = any(abs(old.value - ascent.value) < _SAME_HEIGHT for old, _ in found)
            if not repeated and (
                trial := self._evaluate(ascent.theta, ascent.innovations.scale)
            ):
                if is_final:
                    return Maximum.of(ascent, trial)
                found.append((ascent, trial))
            if len(found) == _MOST_EVALUATED:
                break
        # A lower trial is corrected too if twice the largest gain so far would lift it
        # above the best.
        best, height, gain = None, -np.inf, 0.0
        for ascent, trial in sorted(found, key=lambda pair: -pair[1].loglik):
            promising = trial.loglik + 2 * gain > height + _SAME_HEIGHT
            if promising and (maximum := self._corrected(ascent, trial)):
                gain = max(gain, maximum.best.loglik - trial.loglik)
                if maximum.best.loglik > height:
                    best, height = maximum, maximum.best.loglik
        return best

    def _corrected(self, ascent: Ascent, trial: Trial | None) -> Maximum | None:
        is_rugged = bool(self._fine.multimodal_terms(ascent.theta))
        correction = Correction(ascent, self._evaluate, is_rugged)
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
                if (ascent := Ascent.start(parameters, fine, theta)) is None:
                    continue
                ascent.differentiate()
            trial = self._evaluate(ascent.theta, ascent.innovations.scale)
            if trial and (loss := best.loglik - trial.loglik) < ALLOWED_LOSS:
                maximum = replace(Maximum.of(ascent, trial), converged=highest.converged)
                return replace(outcome, maximum=maximum, given_up=max(loss, 0.0))
        return outcome

    def _evaluate(self, theta: Theta, scale: float = 1.0) -> Trial | None:
        self._progress.show(self._exact.factorizations)
        return self._exact(theta, scale)
