"""The stages of the search, from cheap and global to exact and local.

1. Find the local maxima of a rough Vecchia likelihood of a sample of the data.
2. Follow them through larger samples to a finer Vecchia likelihood of all the data.
   If that gains more than chance explains, search a larger sample and follow again.
3. If a term ends at a range, search that again with many more neighbours.
4. Evaluate the exact likelihood at the highest few, and correct them to its maxima.
5. Lengthen any range that the data cannot tell from 0, if the map would be flat.
"""

import itertools
from dataclasses import replace

import numpy as np

from ...arrays import Array, Indices
from ...covariance.models import model_kernel
from ...errors import NotPositiveDefiniteError
from ...hmatrix.vecchia.neighbourhoods import (
    Sizes,
)
from ...kriging.observations import Data
from ...runtime.blas import serial_blas
from ...runtime.progress import Progress
from ...runtime.threads import available_cores
from ...solvers.protocol import Solver
from ..names import Theta
from ..parameters.anisotropy import distortion
from ..parameters.space import Parameters
from ..subsamples import random_order, subsample_of_all_scales
from ..vecchia.likelihood import FINE, RESOLUTION, ROUGH, WIDE, Vecchia
from ..vecchia.terms import terms_of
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
# where K is numerically singular. Rounding errors add up, so beyond _POINTS_PER_FLOOR
# points these grow in proportion to the number of points.
_FLOORS, _POINTS_PER_FLOOR = (0.0, 1e-11, 1e-9, 1e-7), 5000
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


class Search:
    """Runs the whole search when it is constructed.

    Attributes
    ----------
    maximum : Maximum
    exact : ExactLikelihood
    settled : bool
        False if there are signs of higher maxima that the search has not found.
    is_map_flat : bool
        Whether the highest maximum gives a flat map, through a range that is uncertain.
    given_up : float or None
        The log-likelihood that ``maximum`` has given up for longer ranges, if it has.
    """

    is_map_flat = False
    given_up: float | None = None

    def __init__(
        self, parameters: Parameters, data: Data, solver: Solver, optimizer: str
    ) -> None:
        self.parameters, self._data, self.settled = parameters, data, True
        self.exact = ExactLikelihood(parameters, data, solver)
        self._threads = getattr(solver, "threads", None) or available_cores()
        self._terms = terms_of(parameters)
        self._fine = self._vecchia(data, FINE)
        with Progress("Fitting", "factorisations") as self._progress:
            if optimizer == "brent":
                self.maximum = brent_search(parameters, self._fine, self._evaluate)
            else:
                self.maximum = self._with_ranges_that_map(self._run())

    def _vecchia(self, data: Data, sizes: Sizes) -> Vecchia:
        return Vecchia(self.parameters, self._terms, data, sizes, self._threads)

    def _show_progress(self) -> None:
        self._progress.show(self.exact.factorizations, "finding a start")

    def _sample(self, size: int) -> Vecchia:
        """The rough Vecchia likelihood of about so many points, or of all if few more."""
        data = self._data
        if len(data.values) <= 1.5 * size:
            return self._vecchia(data, ROUGH)
        if self.parameters.free_ratios:  # the axes may have any units
            points = self._fine.in_unit_cube()
        else:
            points = self._fine.points(self.parameters.given)
        return self._vecchia(data.subset(self._sampled_rows(points, size)), ROUGH)

    def _sampled_rows(self, points: Array, size: int) -> Indices:
        return subsample_of_all_scales(points, random_order(self._data.pos), size)

    def _samples(self) -> list[Vecchia]:
        """The rough Vecchia likelihoods of ever larger samples."""
        sizes = [_FIRST_SAMPLE]
        while 2 * _SAMPLE_GROWTH * sizes[-1] < len(self._data.values):
            sizes.append(_SAMPLE_GROWTH * sizes[-1])
        return [self._sample(size) for size in sizes]

    def _run(self) -> Maximum:
        samples, count = self._samples(), len(self._data.values)
        for floor in _FLOORS:
            self.parameters.floor = floor * max(1, count / _POINTS_PER_FLOOR)
            with serial_blas():
                climbs = self._approximate_maxima(samples)
            if not climbs or (floor != _FLOORS[-1] and self._is_blocked(climbs[0])):
                continue
            with serial_blas():
                climbs = self._with_resolved_ranges(climbs) or climbs
            if maximum := self._exact_maximum(climbs):
                return maximum
        if samples[0].failure and not samples[0].singularities:
            raise samples[0].failure
        name = model_kernel(self.parameters.template).name
        raise NotPositiveDefiniteError(
            f"The {name} is not positive definite at these points. Choose one that is "
            "valid there, such as Exponential or Matern."
        )

    def _approximate_maxima(self, samples: list[Vecchia]) -> list[Climb]:
        """Stages 1 and 2. The highest maximum comes first."""
        exploration = Exploration(samples[0], self._show_progress)
        maxima = exploration.from_scratch(self.parameters)
        self.settled = exploration.settled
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
        matrix = self.parameters.matrix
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
        parameters, surprised = self.parameters, False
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
        samples = samples[1:] or [self._sample(_FIRST_SAMPLE * _SAMPLE_GROWTH)]
        exploration = Exploration(samples[0], self._show_progress)
        if not (known := exploration.climbed(self.parameters, self._starts(maxima))):
            return maxima
        found = exploration.again(self.parameters, known)
        higher = [climb for climb in found if climb.value > known[0].value + _NEW_HEIGHT]
        new = self._followed(self._starts(higher), samples)[0]
        # On so many points, rough likelihoods differ by many nats with the choice of
        # neighbours alone. A gain is a sign of further maxima only if the fine one agrees.
        if new and new[0].value > maxima[0].value + _CONFIRMED_GAIN:
            self.settled &= exploration.settled
        return climb_together([*maxima, *new], _EVALUATED_MARGIN, self._show_progress)

    def _with_resolved_ranges(self, maxima: list[Climb]) -> list[Climb]:
        """Stage 3. Returns no maxima if the fine likelihood resolves every range."""
        parameters, fine, theta = self.parameters, self._fine, maxima[0].theta
        if fine.is_exact or not fine.multimodal_terms(theta):
            return []
        wide = self._vecchia(self._data, WIDE)
        if not (terms := unresolved_terms(parameters, fine, wide, theta)):
            return []
        return with_resolved_ranges(
            parameters, fine, wide, maxima, terms, self._show_progress
        )

    def _is_blocked(self, climb: Climb) -> bool:
        """Whether singular matrices, rather than a maximum, ended a climb."""
        least = 10 * RESOLUTION * self.parameters.partial_sill(climb.theta)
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
        return correction.maximum(len(self.parameters.of_normalizer), trial)

    def _with_ranges_that_map(self, highest: Maximum) -> Maximum:
        """Stage 5."""
        parameters, fine, best = self.parameters, self._fine, highest.best
        with serial_blas():
            flat = FlatRanges(
                parameters, self._terms, fine, best.theta, self._show_progress
            )
            self.is_map_flat, alternatives = flat.is_map_flat, flat.alternatives()
        for _, theta in alternatives[:_MOST_ALTERNATIVES]:
            with serial_blas():
                if (climb := Climb.start(parameters, fine, theta)) is None:
                    continue
                climb.differentiate()
            trial = self._evaluate(climb.theta, climb.innovations.scale)
            if trial and best.loglik - trial.loglik < ALLOWED_LOSS:
                self.given_up = max(best.loglik - trial.loglik, 0.0)
                return replace(Maximum.of(climb, trial), converged=highest.converged)
        return highest

    def _evaluate(self, theta: Theta, scale: float = 1.0) -> Trial | None:
        self._progress.show(self.exact.factorizations)
        return self.exact(theta, scale)
