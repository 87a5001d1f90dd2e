"""The gradient and the Fisher information of the Vecchia likelihood.

Both follow from first derivatives. Those are taken by finite differences, so that any
model and any normalizer can be fitted.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ..parameters.coordinates import Coordinates
from ..vecchia.likelihood import Innovations

_CENTRAL_STEP = 2e-3  # in the coordinates; higher: less rounding error, more bias
_FORWARD_STEP = 5e-4  # likewise
_FORWARD_ERRORS = 0.02  # its limit, in the least standard error of n points, 1 / sqrt(n)
# The rounding error of one point's log density, if its neighbours explain nothing
_ROUNDING = 10 * float(np.finfo(float).eps)
_TOLERABLE_ROUNDING = 0.05  # in the gradient, in nats for a step of 1


@dataclass(frozen=True)
class Derivatives:
    """The derivatives by the coordinates, at x."""

    x: Array
    gradient: Array
    information: Array
    scores: Array  # each point's part in the gradient, with a row for each coordinate
    scale_gradient: Array  # of the logarithm of the profiled scale


@dataclass(frozen=True)
class Differences:
    """A rule for finite differences. Central ones take twice the evaluations."""

    step: float
    central: bool


CENTRAL, COARSE = Differences(_CENTRAL_STEP, True), Differences(_FORWARD_STEP, False)


def accurate_differences(here: Innovations, sill: float) -> Differences:
    """Forward differences, unless rounding errors would swamp so short a step."""
    root = math.sqrt(len(here.errors))
    step = min(_FORWARD_STEP, _FORWARD_ERRORS / root)
    rounding = _ROUNDING * sill / here.local_variance * root / step
    return Differences(step, False) if rounding < _TOLERABLE_ROUNDING else CENTRAL


def _stacked(at: Innovations) -> Array:
    """All that is differentiated: log s and z of each point, the REML term, log scale."""
    log_spreads = at.log_deviations - at.log_jacobians
    return np.concatenate([log_spreads, at.errors, [at.reml_term, math.log(at.scale)]])


def differentiate(
    evaluate: Callable[[list[Array]], list[Innovations | None]],
    coordinates: Coordinates,
    x: Array,
    here: Innovations,
    rule: Differences,
) -> Derivatives:
    """Differentiate the likelihood at x, where it is ``here``.

    A value with the standardised error z and the spread s = d value / dz has the log
    density -log s - z^2 / 2. By Stein's identity, its expected contribution to the
    information is (d log s)^2 + dz^2.
    """
    z, base, units = here.errors, _stacked(here), np.eye(len(x))
    slopes = np.zeros((len(x), len(base)))
    # Each axis takes the first one or two offsets at which the model is valid.
    used: list[list[float]] = [[] for _ in x]
    for offset in rule.step * np.array([1, -1, 2, -2]):
        inside = (coordinates.low <= x + offset) & (x + offset <= coordinates.high)
        axes = [k for k in np.flatnonzero(inside) if len(used[k]) < 1 + rule.central]
        found = evaluate([x + offset * units[k] for k in axes])
        for k, there in zip(axes, found, strict=True):
            if there:
                quotient = (_stacked(there) - base) / offset
                for first in used[k]:  # extrapolate to an offset of 0
                    quotient = (offset * slopes[k] - first * quotient) / (offset - first)
                slopes[k] = quotient
                used[k].append(offset)
    d_log_s, d_z = slopes[:, : len(z)], slopes[:, len(z) : -2]
    single = np.array([offsets[0] if len(offsets) == 1 else 0.0 for offsets in used])
    scores = -d_log_s - d_z * (z + single[:, None] * d_z / 2)
    information = coordinates.information(d_log_s @ d_log_s.T + d_z @ d_z.T, scores)
    # A single offset h leaves an error in the gradient whose mean is -h information / 2.
    gradient = scores.sum(axis=1) + slopes[:, -2] + single * information.diagonal() / 2
    information += np.diag(coordinates.bending(gradient))
    return Derivatives(x, gradient, information, scores, slopes[:, -1].copy())
