"""The gradient and the Fisher information of the Vecchia likelihood.

The information follows from the derivatives of each point's innovation. Those take a
factorisation of each group for each coordinate, by finite differences as cheaply as in any
other way. So for many points they are taken on a subsample of the groups, and the gradient
comes from one pass over all (``vecchia/gradient.py``).
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ..names import Theta
from ..parameters.coordinates import Coordinates
from ..vecchia.likelihood import Grouping, Innovations, Vecchia

_CENTRAL_STEP = 2e-3  # in the coordinates; higher: less rounding error, more bias
_FORWARD_STEP = 5e-4  # likewise
_FORWARD_ERRORS = 0.02  # its limit, in the least standard error of n points, 1 / sqrt(n)
# The rounding error of one point's log density, if its neighbours explain nothing
_ROUNDING = 10 * float(np.finfo(float).eps)
_TOLERABLE_ROUNDING = 0.05  # in the gradient, in nats for a step of 1
# In one pass, a transform's steps are so much shorter. They need none of K's digits.
_TRANSFORM_SHORTENING = 0.01  # higher: less rounding error, more bias (test_vecchia.py)
# The information is taken from about this many groups.
_SAMPLED_GROUPS = 160  # higher: steadier steps and standard errors, slower (fits.py)
# That pays from this many times as many groups on.
_WORTH_SAMPLING = 3  # higher: more fits take differences on all groups (fits.py)


@dataclass(frozen=True)
class Derivatives:
    """The derivatives by the coordinates, at x."""

    x: Array
    gradient: Array
    information: Array
    scores: Array  # each point's part in the gradient, with a row for each coordinate
    scale_gradient: Array  # of the logarithm of the profiled scale
    # If the scores are those of a subsample: each group's probability of being in it
    chances: Array | None = None

    def bare(self) -> "Derivatives":
        """The same without the scores, which take much memory."""
        return replace(self, scores=self.scores[:, :0].copy(), chances=None)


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
    likelihood: Vecchia,
    grouping: Grouping,
    coordinates: Coordinates,
    x: Array,
    here: Innovations,
    rule: Differences,
    like: Derivatives | None = None,
) -> Derivatives:
    """Differentiate the likelihood at x, where it is ``here``.

    The scores are of the same points as those of the derivatives that they are ``like``.
    """

    def by_differences(groups: Grouping, there: Innovations) -> Derivatives:
        def evaluate(xs: list[Array]) -> list[Innovations | None]:
            return likelihood.at_all([*map(coordinates.theta, xs)], groups)

        return _by_differences(evaluate, coordinates, x, there, rule, groups.weights)

    is_large = len(grouping.neighbourhoods.given) >= _WORTH_SAMPLING * _SAMPLED_GROUPS
    if not (len(x) and (is_large if like is None else like.chances is not None)):
        return _with_bending(by_differences(grouping, here), coordinates)
    scores = _group_scores(likelihood, grouping, coordinates, x, here, rule.step)
    if like is not None:
        chances = like.chances
    else:
        chances = None if scores is None else _chances(scores)
    sample = grouping if chances is None else grouping.subsample(chances)
    there = likelihood(coordinates.theta(x), sample)
    found = by_differences(sample, there) if there else by_differences(grouping, here)
    gradient = by_differences(grouping, here).gradient if scores is None else scores.sum(1)
    found = replace(found, gradient=gradient, chances=chances if there else None)
    return _with_bending(found, coordinates)


def _with_bending(found: Derivatives, coordinates: Coordinates) -> Derivatives:
    bending = np.diag(coordinates.bending(found.gradient))
    return replace(found, information=found.information + bending)


def _group_scores(
    likelihood: Vecchia,
    grouping: Grouping,
    coordinates: Coordinates,
    x: Array,
    here: Innovations,
    step: float,
) -> Array | None:
    """Each group's part in the gradient, with a row for each coordinate."""
    forward = np.where(x + step <= coordinates.high, step, -step)
    forward[: coordinates.transform_count] *= _TRANSFORM_SHORTENING

    def trials(axis: int) -> Iterator[Theta]:
        for offset in forward[axis], -forward[axis]:
            if not coordinates.low[axis] <= x[axis] + offset <= coordinates.high[axis]:
                return
            yield coordinates.theta(x + offset * (np.arange(len(x)) == axis))

    steps = map(trials, range(len(x)))
    found = likelihood.group_gains(coordinates.theta(x), here, grouping, steps, step)
    return None if found is None else found[0] / (forward * (-1.0) ** found[1])[:, None]


def _chances(scores: Array) -> Array:
    """Favour the groups with a high leverage, on which some direction depends.

    Those are the coarsest ones for a range, and those with close pairs for a nugget.
    """
    scores = scores / (np.linalg.norm(scores, axis=1, keepdims=True) + 1e-300)
    _, sizes, directions = np.linalg.svd(scores, full_matrices=False)
    leverages = np.square(directions[sizes > 1e-7 * sizes.max()]).sum(axis=0)
    shares = leverages / max(leverages.sum(), 1) + 1 / len(leverages)
    return np.minimum(_SAMPLED_GROUPS * shares / 2, 1)


def _by_differences(
    evaluate: Callable[[list[Array]], list[Innovations | None]],
    coordinates: Coordinates,
    x: Array,
    here: Innovations,
    rule: Differences,
    weights: Array | None,
) -> Derivatives:
    """Differentiate each point's innovation. Those of a subsample have ``weights``.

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
    if weights is not None:
        for each in d_log_s, d_z, scores:
            each *= np.sqrt(weights)
    information = coordinates.information(d_log_s @ d_log_s.T + d_z @ d_z.T, scores)
    # A single offset h leaves an error in the gradient whose mean is -h information / 2.
    gradient = scores.sum(axis=1) + slopes[:, -2] + single * information.diagonal() / 2
    return Derivatives(x, gradient, information, scores, slopes[:, -1].copy())
