"""Finds the range of a term that ends there, as the spherical does, or oscillates.

Such a covariance has a feature at a long distance, which many pairs of points measure
together. If the noise is low, the exact likelihood therefore has a narrow peak at the
right range. An approximation with few neighbours misses it, and has maxima elsewhere.
The range is then searched again, under an approximation with far more neighbours.
"""

from collections.abc import Callable

import numpy as np

from ..names import Theta
from ..parameters.space import Parameters
from ..vecchia.likelihood import Vecchia
from .multistart import ascend_together
from .scale_starts import with_scaled_term
from .scoring import Ascent

_OTHER_RANGE = 1.15  # the factor between two ranges that the likelihoods must tell apart
_NOTICEABLE = 1.0  # how much better the wide one must do that; higher: quicker, shortfalls
_FACTORS = 1.04 ** np.arange(-26, 27)  # of the range; further apart, they miss peaks
_PLAUSIBLE = 8.0  # how far below the highest the fine likelihood may be; higher: slower
_PROMISING = 4.0  # the same for peaks of the wide one; higher: slower
_MOST_ASCENDED = 3  # of those peaks; higher: slower


def _divergence(likelihood: Vecchia, one: Theta, other: Theta) -> float:
    """Estimate by how many nats data from one model would favour it over the other.

    This is half of the Fisher information along the step between them.
    """
    grouping = likelihood.grouping(one)
    here, there = likelihood(one, grouping), likelihood(other, grouping)
    if here is None or there is None:
        return 0.0
    changes = [there.log_deviations - here.log_deviations, there.errors - here.errors]
    return float(np.square(changes).sum() / 2)


def unresolved_terms(
    parameters: Parameters, fine: Vecchia, wide: Vecchia, theta: Theta
) -> list[str]:
    """The terms about whose range the wide likelihood knows more than the fine one."""

    def is_unresolved(term: str) -> bool:
        pair = theta, with_scaled_term(parameters, theta, term, _OTHER_RANGE)
        return _divergence(wide, *pair) > _divergence(fine, *pair) + _NOTICEABLE

    terms = fine.multimodal_terms(theta)
    return [t for t in terms if parameters.is_free(f"len_scale{t}") and is_unresolved(t)]


def with_resolved_ranges(
    parameters: Parameters,
    fine: Vecchia,
    wide: Vecchia,
    maxima: list[Ascent],
    terms: list[str],
    show_progress: Callable[[], None],
) -> list[Ascent]:
    """Go from maxima of the fine likelihood to those of the wide one, highest first."""

    def loglik(likelihood: Vecchia, theta: Theta) -> float:
        show_progress()
        found = likelihood(theta, likelihood.grouping(theta))
        return found.loglik if found else -np.inf

    peaks = [(loglik(wide, other.theta), other.theta) for other in maxima[1:]]
    for term in terms:
        line = [with_scaled_term(parameters, maxima[0].theta, term, f) for f in _FACTORS]
        heights = np.array([loglik(fine, theta) for theta in line])
        plausible = heights > heights.max() - _PLAUSIBLE
        heights[~plausible] = -np.inf
        heights[plausible] = [loglik(wide, line[k]) for k in np.flatnonzero(plausible)]
        padded = np.pad(heights, 1, constant_values=-np.inf)
        is_peak = (heights > padded[:-2]) & (heights >= padded[2:])
        peaks += [(heights[k], line[k]) for k in np.flatnonzero(is_peak)]
    peaks.sort(key=lambda peak: -peak[0])
    starts = [
        t for height, t in peaks[:_MOST_ASCENDED] if height > peaks[0][0] - _PROMISING
    ]
    for rough in (True, False):
        ascents = (Ascent.start(parameters, wide, theta, rough) for theta in starts)
        found = ascend_together([*filter(None, ascents)], _PROMISING, show_progress)
        starts = [ascent.theta for ascent in found]
    return found
