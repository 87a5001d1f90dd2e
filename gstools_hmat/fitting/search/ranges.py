"""Finds the range of a term that ends there, as the spherical does.

Many pairs of points measure such a range together. If the noise is low, the exact
likelihood therefore has a narrow peak at the right one, and many lower peaks. The Vecchia
likelihood misses them, but together with the score of ``range_score.py`` it shows them all.
"""

import contextlib
import math
from collections.abc import Callable

import numpy as np

from ...arrays import Array
from ..names import Theta
from ..parameters.anisotropy import distortion
from ..parameters.coordinates import Coordinates
from ..parameters.space import Parameters
from ..vecchia.likelihood import FINE, Vecchia
from .range_score import HIGHEST_DIM, STEP, WIDTH, RangeScore
from .scale_starts import with_scaled_term
from .scoring import Adjustment, Ascent

# The score takes all pairs of this many times the root of the number of points.
_POINTS_PER_ROOT = 200  # higher: narrower peaks show, slower
# In the logarithm of a range: the steps at which the Vecchia likelihood is evaluated
_LINE_STEP = 0.07  # higher: quicker, misses more of its own peaks
_LINE_STEPS = 15  # each way; higher: needs a greater WIDTH of the score
_PLAUSIBLE = 10.0  # how far below its highest that likelihood may be; higher: slower
_PROMISING = 6.0  # how far below the highest a peak is kept; higher: more factorisations
_MOST_PEAKS = 4  # higher: likewise
_SEPARATION = 0.01  # the least between the ranges of two peaks; higher: misses some
# A peak at which that likelihood has lost this much is checked against its own maximum.
_DOUBTFUL = 3.0  # higher: fewer factorisations, more trust in the score
_SAME_SHAPE = 1.15  # the distortion up to which one search covers another maximum
_MOST_SEARCHES = 2  # higher: slower, fewer shortfalls for sums
_COORDINATE_STEP = 1e-5  # for the derivatives of the shifts
_SHIFT_STEP = 3 * STEP  # for those of the score; higher: smoother, blunter


def with_resolved_ranges(
    parameters: Parameters,
    fine: Vecchia,
    maxima: list[Ascent],
    show_progress: Callable[[], None],
) -> list[Ascent]:
    """Go from maxima of the fine likelihood to those with the scores, highest first."""
    suffixes = [term.suffix for term in fine.terms if term.ends(maxima[0].theta)]
    if fine.is_exact or not suffixes or len(fine.unstretched_points) > HIGHEST_DIM:
        return maxima
    matrix, name = parameters.anisotropy.matrix, f"len_scale{suffixes[0]}"

    def covers(searched: Theta, other: Theta) -> bool:
        return (
            len(fine.terms) == 1
            and distortion(matrix(searched), matrix(other)) < _SAME_SHAPE
            and abs(math.log(searched[name] / other[name])) < WIDTH / 2
        )

    searched, peaks = list[Theta](), list[Ascent]()
    for maximum in maxima:
        if any(covers(theta, maximum.theta) for theta in searched):
            continue
        found = []
        if len(maximum.x) and len(searched) < _MOST_SEARCHES:
            searched.append(maximum.theta)
            found = _Peaks(parameters, fine, maximum, suffixes, show_progress).find()
        peaks += found or [maximum]
    peaks.sort(key=lambda peak: -peak.value)
    peaks = [peak for peak in peaks if peak.value > peaks[0].value - _PROMISING]
    if peaks[0].innovations.loglik < maxima[0].value - _DOUBTFUL:
        peaks.insert(1, maxima[0])
    return peaks


class _Peaks:
    """Those around one ``maximum`` of the fine likelihood, for the terms' ``suffixes``."""

    def __init__(
        self,
        parameters: Parameters,
        fine: Vecchia,
        maximum: Ascent,
        suffixes: list[str],
        show_progress: Callable[[], None],
    ) -> None:
        self._parameters, self._fine, self._maximum = parameters, fine, maximum
        self._show_progress, size = show_progress, _POINTS_PER_ROOT * math.isqrt(fine.size)
        subsample = (
            fine if fine.size < 1.5 * size else fine.of_subsample(size).resized(FINE)
        )
        self._scores: dict[str, RangeScore] = {}
        if solution := subsample.solution(theta := maximum.theta):
            with contextlib.suppress(np.linalg.LinAlgError):  # singular within rounding
                self._scores = {
                    term.suffix: RangeScore(parameters, theta, solution, k, term.suffix)
                    for k, term in enumerate(fine.terms)
                    if term.suffix in suffixes
                }

    def find(self) -> list[Ascent]:
        """The terms are searched in turn, each from the highest peak so far."""
        peaks: list[Ascent] = []
        for suffix in self._scores:
            base = max(peaks, key=lambda peak: peak.value, default=self._maximum)
            peaks += filter(None, map(self._ascended, self._starts(base.theta, suffix)))
        return peaks

    def _ascended(self, theta: Theta) -> Ascent | None:
        self._show_progress()
        if ascent := Ascent.start(self._parameters, self._fine, theta):
            ascent.recentre()
            ascent.expected_difference = self._adjustment(ascent.coordinates)
            ascent.continue_adjusted(ascent.expected_difference)
        return ascent

    def _adjustment(self, coordinates: Coordinates) -> Adjustment:
        """The sum of the scores. Its Hessian is made negative semidefinite."""
        scores = [*self._scores.values()]

        def adjustment(x: Array) -> tuple[float, Array, Array]:
            value, gradient, hessian = 0.0, 0 * x, np.zeros((len(x), len(x)))
            for score in scores:
                shifts, slopes = _shifts(score, coordinates, x)
                nearby = shifts + _SHIFT_STEP * np.array([[-1], [0], [1]])
                low, here, high = score.at(nearby) / len(shifts)
                value += here.sum()
                gradient += slopes @ (high - low) / (2 * _SHIFT_STEP)
                hessian += slopes * (high - 2 * here + low) @ slopes.T / _SHIFT_STEP**2
            sizes, directions = np.linalg.eigh(hessian)
            return value, gradient, directions * np.minimum(sizes, 0) @ directions.T

        return adjustment

    def _starts(self, theta: Theta, suffix: str) -> list[Theta]:
        """The highest peaks over the term's range."""
        score, parameters = self._scores[suffix], self._parameters
        is_free = parameters.is_free(f"len_scale{suffix}")
        count = round(_LINE_STEP * _LINE_STEPS / STEP) if is_free else 0
        logs = STEP * np.arange(-count, count + 1).astype(float)
        heights = score.at(score.shifts(theta) + logs[:, None]).mean(axis=1)
        heights += self._line(theta, suffix, logs)
        starts, floor = list[Theta](), heights.max() - _PROMISING
        padded = np.pad(heights, 1, constant_values=-np.inf)
        heights[(heights <= padded[:-2]) | (heights < padded[2:])] = -np.inf
        while len(starts) < _MOST_PEAKS and heights[k := heights.argmax()] > floor:
            starts.append(with_scaled_term(parameters, theta, suffix, math.exp(logs[k])))
            heights[np.abs(logs - logs[k]) < _SEPARATION] = -np.inf
        return starts

    def _line(self, theta: Theta, suffix: str, logs: Array) -> Array:
        """The fine likelihood at these factors on the range; -inf where it rules them out.

        The score holds to first order, so it cannot overrule a strong likelihood.
        """
        fine, name, known = self._fine, f"len_scale{suffix}", dict[float, float]()
        for sign in -1, 1:
            for count in range(sign > 0, _LINE_STEPS + 1):
                self._show_progress()
                wanted = sign * count * _LINE_STEP
                trial = with_scaled_term(self._parameters, theta, suffix, math.exp(wanted))
                if not (found := fine(trial, fine.grouping(trial))):
                    break
                known[reached := math.log(trial[name] / theta[name])] = found.loglik
                is_held = abs(reached - wanted) > STEP
                if is_held or found.loglik < max(known.values()) - 2 * _PLAUSIBLE:
                    break
        if not (places := sorted(known)):
            return np.full(len(logs), -np.inf)
        line = np.interp(logs, places, [known[p] for p in places], -np.inf, -np.inf)
        return np.where(line > line.max() - _PLAUSIBLE, line, -np.inf)


def _shifts(score: RangeScore, coordinates: Coordinates, x: Array) -> tuple[Array, Array]:
    """Return the score's shifts at x, and their derivatives by each coordinate as rows."""
    shifts = score.shifts(coordinates.theta(x))
    offsets = np.where(x + _COORDINATE_STEP <= coordinates.high, 1, -1) * _COORDINATE_STEP
    moved = [score.shifts(coordinates.theta(x + step)) for step in np.diag(offsets)]
    return shifts, (np.array(moved) - shifts) / offsets[:, None]
