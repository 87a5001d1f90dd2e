"""Combines the results of plausible models, each of which has a weight."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from ..arrays import Array, Indices

Model = TypeVar("Model")
Moments = Array | tuple[Array, Array]
"""Estimates, and then their variances."""


def mean_square_errors(
    alternatives: Sequence[tuple[float, Model]],
    fitted: Model,
    own: Moments,
    krige: Callable[[Model], Moments],
) -> Array:
    """Those of the ``fitted`` model's ``own`` estimates, if any alternative may be true."""
    variance = np.zeros_like(own[1])
    for weight, other in alternatives:
        found = own if other is fitted else krige(other)
        variance += weight * (found[1] + np.square(found[0] - own[0]))
    return variance


def shares_of(weights: Sequence[float], size: int, random: np.random.Generator) -> Indices:
    """Divide so many draws among alternatives, by systematic sampling."""
    ends = np.floor(np.cumsum([0, *weights]) / sum(weights) * size + random.random())
    return np.diff(np.minimum(ends, size)).astype(np.intp)
