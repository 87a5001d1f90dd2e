"""The global part of the search: finds the local maxima of one Vecchia likelihood.

Nested models are searched first (isotropic, then unrotated), and their maxima are starts
for the next, so that freeing a parameter does not lower the result. The best maxima are
then varied in the ways that a local ascent cannot take, until that finds no new one.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator

from ...arrays import Array
from ..names import Theta
from ..parameters.anisotropy import distortion
from ..parameters.space import Parameters
from ..vecchia.likelihood import Vecchia
from . import anisotropy_starts, scale_starts
from .multistart import ascend_together, coincide
from .scale_starts import Candidates
from .scoring import Ascent

KEPT = 8.0  # how far below the highest a maximum is kept; higher: slower
_VARIED = 2.0  # how far below it a second one is varied; higher: slower
_MOST_ROUNDS = 4  # of variations; higher: slower, fewer warnings of many maxima
_ROUNDS_AGAIN = 2  # the same in a second search
_SOME_NUGGET = 0.25  # of the variance, while directions are compared; higher: wider peaks
_NESTED_MAXIMA = 3  # that become starts for the next model; higher: slower
_NEW_ANISOTROPY = 4.0  # the distortion that repeats the grid of scales; higher: shortfalls


class Exploration:
    """Searches one likelihood. Lists of maxima are distinct, with the highest first.

    Attributes
    ----------
    settled : bool
        False if the last round of variations still found a much higher maximum.
    of_nested_models : list of Ascent
        The highest maximum of each simpler model.
    """

    def __init__(self, likelihood: Vecchia, show_progress: Callable[[], None]) -> None:
        self._likelihood, self._show_progress = likelihood, show_progress
        self._gridded_anisotropies: list[Array] = []
        self.settled = True
        self.of_nested_models: list[Ascent] = []

    def from_scratch(self, parameters: Parameters) -> list[Ascent]:
        """Return the maxima; none if every start is singular.

        The values of the user's model are one start among the others.
        """
        points = self._likelihood.unstretched_points
        given, simpler = parameters.allowed(parameters.given), parameters.nested()
        nested_maxima = self.from_scratch(simpler)[:_NESTED_MAXIMA] if simpler else []
        self.of_nested_models += nested_maxima[:1]
        starts = [*(ascent.theta for ascent in nested_maxima), given]
        candidates: list[Candidates] = []
        if nested_maxima and any(map(parameters.is_free, parameters.anisotropy.angles)):
            candidates += self._directions(parameters, starts[0])
        else:
            candidates += anisotropy_starts.in_proportion_to_extents(
                parameters, given, points
            )
        starts += self._best_of(candidates or self._grid(parameters, given))
        return self.varied(parameters, self.ascended(parameters, starts), _MOST_ROUNDS)

    def again(self, parameters: Parameters, maxima: list[Ascent]) -> list[Ascent]:
        """Look for maxima beyond those that a smaller subsample has led to."""
        if starts := self._best_of(self._directions(parameters, maxima[0].theta)):
            maxima = self.ascended(parameters, starts, maxima)
        return self.varied(parameters, maxima, _ROUNDS_AGAIN)

    def ascended(
        self, parameters: Parameters, starts: list[Theta], known: Iterable[Ascent] = ()
    ) -> list[Ascent]:
        """Ascend from these starts, and merge their maxima with those that are known."""
        ascents = (
            Ascent.start(parameters, self._likelihood, s, rough=True) for s in starts
        )
        return ascend_together([*known, *filter(None, ascents)], KEPT, self._show_progress)

    def varied(
        self, parameters: Parameters, maxima: list[Ascent], rounds: int
    ) -> list[Ascent]:
        """Ascend from variations of the highest maximum, and of a close second."""
        visited: list[Ascent] = []

        def is_new(maximum: Ascent) -> bool:
            return not any(coincide(maximum, old) for old in visited)

        for _ in range(rounds):
            high = [m for m in maxima[:2] if m.value > maxima[0].value - _VARIED]
            if (maximum := next(filter(is_new, high), None)) is None:
                break
            visited.append(maximum)
            starts = self._best_of(self._variations(parameters, maximum.theta))
            maxima = self.ascended(parameters, starts, maxima)
        if maxima and is_new(maxima[0]):
            self.settled = maxima[0].value < max(m.value for m in visited) + _VARIED
        return maxima

    def _directions(self, parameters: Parameters, theta: Theta) -> Iterator[Candidates]:
        """Other directions of the anisotropy, if any angle is fitted."""
        if any(map(parameters.is_free, parameters.anisotropy.angles)):
            theta = _with_some_nugget(parameters, _with_less_nugget(parameters, theta))
            points = self._likelihood.unstretched_points
            yield from anisotropy_starts.in_other_directions(parameters, theta, points)
            yield from anisotropy_starts.sheared_across_lines(parameters, theta, points)

    def _grid(self, parameters: Parameters, theta: Theta) -> Iterator[Candidates]:
        """The grid of scales, unless it has been tried under a similar anisotropy."""
        matrix, tried = parameters.anisotropy.matrix(theta), self._gridded_anisotropies
        if all(distortion(matrix, old) > _NEW_ANISOTROPY for old in tried):
            tried.append(matrix)
            points = self._likelihood.points(theta)
            yield from scale_starts.full_grid(parameters, theta, points)

    def _variations(self, parameters: Parameters, theta: Theta) -> Iterator[Candidates]:
        likelihood = self._likelihood
        yield from self._grid(parameters, theta)
        yield from scale_starts.with_other_terms(
            parameters, theta, likelihood.points(theta)
        )
        for term in likelihood.multimodal_terms(theta):
            yield scale_starts.with_nearby_lengths(parameters, theta, term)
        if parameters.terms:
            yield from anisotropy_starts.with_other_ranges(
                parameters,
                _with_less_nugget(parameters, theta),
                likelihood.unstretched_points,
            )

    def _best_of(self, all_candidates: Iterable[Candidates]) -> list[Theta]:
        """Evaluate each candidate once, and return those that deserve an ascent."""
        logliks: dict[tuple[float, ...], float] = {}

        def loglik(theta: Theta) -> float:
            if (key := tuple(theta.values())) not in logliks:
                self._show_progress()
                found = self._likelihood(theta, self._likelihood.grouping(theta))
                logliks[key] = found.loglik if found else -math.inf
            return logliks[key]

        chosen: list[Theta] = []
        for candidates in all_candidates:
            winners = [max(similar, key=loglik) for similar in candidates.sets if similar]
            ranked = sorted(winners, key=loglik, reverse=True)
            new = (theta for theta, _ in itertools.groupby(ranked) if theta not in chosen)
            chosen += itertools.islice(new, candidates.keep)
        return chosen


def _with_less_nugget(parameters: Parameters, theta: Theta) -> Theta:
    """Cap the nugget at half of the sill.

    Under a wrong anisotropy the best model is often almost pure nugget, and then no other
    anisotropy would raise the likelihood enough to be noticed.
    """
    nugget = min(theta["nugget"], parameters.variances.partial_sill(theta))
    return parameters.allowed(theta | {"nugget": nugget})


def _with_some_nugget(parameters: Parameters, theta: Theta) -> Theta:
    """Raise a small nugget, which widens the likelihood's peak around the right direction.

    Without noise, a smooth model that is almost aligned predicts its neighbours with false
    confidence. It is then less likely than one which does not correlate them at all.
    """
    nugget = max(theta["nugget"], _SOME_NUGGET * parameters.variances.partial_sill(theta))
    return parameters.allowed(theta | {"nugget": nugget})
