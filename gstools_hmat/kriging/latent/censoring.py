"""The tilted distribution of a censored value, which is a truncated Gaussian."""

import math

import numpy as np
from scipy.special import erfcx, log_ndtr

from ...arrays import Array
from .quadrature import Cavities, Tilted

# If the cavity lies so many standard deviations on the wrong side of the limit, the
# variance loses its digits, and its asymptotic series takes over.
_FAR = 50.0


def truncated(limits: Array, sides: Array, cavities: Cavities) -> Tilted:
    """For a field below its limit where the side is -1, and above it where that is 1."""
    deviation = np.sqrt(cavities.variance)
    z = sides * (cavities.mean - limits) / deviation
    ratio = math.sqrt(2 / math.pi) / erfcx(-z / math.sqrt(2))  # density / probability
    removed, t = ratio * (z + ratio), np.minimum(z, -_FAR) ** -2
    left = np.where(z > -_FAR, 1 - removed, t * (1 - 6 * t + 50 * t**2))  # of the variance
    removed = np.where(z > -_FAR, removed, 1 - left)
    return Tilted(
        log_ndtr(z), sides * ratio / deviation, removed / left / cavities.variance
    )
