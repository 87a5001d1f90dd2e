"""The kinds of array that all layers share, and helpers for them."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Kind = TypeVar("Kind", bound=np.generic)


def compilable(array: NDArray[Kind]) -> NDArray[Kind]:
    """Return an array in C order and aligned, as one from another process need not be."""
    return np.require(array, requirements=["C", "A"])


def ranges(starts: Indices, sizes: Indices) -> Indices:
    """Return the numbers in several ranges, one range after another."""
    return np.repeat(starts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())


def places_in_runs(counts: Indices) -> tuple[Indices, Indices]:
    """For runs of these lengths: each entry's run, and its place in that."""
    return np.repeat(np.arange(len(counts)), counts), ranges(np.zeros_like(counts), counts)
