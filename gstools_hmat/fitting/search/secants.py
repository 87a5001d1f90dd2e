"""Corrects the Fisher information by the gradients at earlier steps.

For data that the model does not fit exactly, the curvature can be twice the information in
some direction, and Fisher scoring then goes to and fro. These are the updates of Broyden,
Fletcher, Goldfarb and Shanno, from the present information. See Nocedal and Wright (2006),
"Numerical Optimization", 2nd edition, Springer, chapter 6.
"""

import itertools

import numpy as np

from ...arrays import Array
from ..parameters.coordinates import Coordinates
from .derivatives import Derivatives

_REMEMBERED = 3  # steps; higher: older curvatures count (surveys.py)
# A step counts only if the information foresees its curvature within these factors.
_RATIOS = 0.4, 4.0  # wider: more trust in steps over which the curvature changes
# It must also be shorter than this many standard errors.
_LONGEST = 30.0  # higher: likewise
_STEP = 1e-5  # for the derivatives of one set of coordinates by another


class Secants:
    """The gradients of one likelihood, at the latest places of an ascent."""

    def __init__(self) -> None:
        self._known: list[tuple[Coordinates, Derivatives]] = []

    def add(self, coordinates: Coordinates, derivatives: Derivatives) -> None:
        self._known = [*self._known[-_REMEMBERED:], (coordinates, derivatives.bare())]

    def curvature(self) -> Array:
        """Return it at the latest place, and in its coordinates."""
        coordinates, latest = self._known[-1]
        curvature = latest.information + np.eye(len(latest.x)) * 1e-9
        points = [_converted(*known, coordinates) for known in self._known]
        for (start, before), (end, after) in itertools.pairwise(points):
            step, change = end - start, before - after
            expected = curvature @ step
            foreseen, found = step @ expected, step @ change
            if 0 < foreseen < _LONGEST**2 and _RATIOS[0] < found / foreseen < _RATIOS[1]:
                curvature = curvature + np.outer(change, change) / found
                curvature -= np.outer(expected, expected) / foreseen
        return curvature


def _converted(
    old: Coordinates, derivatives: Derivatives, new: Coordinates
) -> tuple[Array, Array]:
    """A place and the gradient there, in other coordinates."""
    if old is new:
        return derivatives.x, derivatives.gradient
    x = derivatives.x
    place, slopes = new.of(old.theta(x)), []
    for offset in np.diag(np.where(x + _STEP <= old.high, _STEP, -_STEP)):
        slopes.append((new.of(old.theta(x + offset)) - place) / offset.sum())
    if not np.isfinite([place, *slopes]).all():
        return new.origin, np.full(len(x), np.nan)
    return place, np.linalg.lstsq(np.array(slopes), derivatives.gradient, None)[0]
