"""Derives the errors that one step may make from the accuracy contract.

All of them are weighted, as ``skeleton.pyx`` explains. The errors of different steps are
nearly independent, so they add to the log-likelihood in squares.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Indices

# The next three are in units of tol.
# The root of the sum of squares of the thresholds of all leaves
_LEAVES_SHARE = 0.2  # higher: smaller skeletons, larger errors (accuracy.py)
# The largest threshold that keeps kriging within the contract. It matters for few boxes.
_LARGEST_THRESHOLD = 0.02  # higher: smaller skeletons, larger errors (test_nested.py)
# The same for the error from single precision
_LARGEST_ROUNDING = 0.01  # higher: less memory, larger errors (test_nested.py)
# A level with half as many boxes has a threshold larger by 2 to this power. Below 1/2, the
# sum over all levels stays bounded however many there are.
_GROWTH = 0.25  # higher: a quicker top, larger errors (million.py contract)
# The kernel's table may err by this share of the threshold, over a pair of boxes. A box is
# in about 25 pairs.
_TABLE_SHARE = 0.1  # higher: a smaller table, larger errors (test_nested.py)


@dataclass(frozen=True)
class Thresholds:
    """The errors that are allowed on one level."""

    skeleton: float
    single_precision: float
    table: float  # absolute, for one covariance


def thresholds(tol: float, leaves: int, sizes: Indices, weights: Array) -> Thresholds:
    """Return those of a level whose boxes have these ``sizes`` and points' ``weights``."""
    share = _LEAVES_SHARE / math.sqrt(leaves) * (leaves / len(sizes)) ** _GROWTH
    skeleton = tol * min(share, _LARGEST_THRESHOLD)
    squares = np.bincount(np.repeat(np.arange(len(sizes)), sizes), np.square(weights), 1)
    table = _TABLE_SHARE * skeleton / squares.max() if squares.any() else 0.0
    return Thresholds(skeleton, min(skeleton, tol * _LARGEST_ROUNDING), table)
