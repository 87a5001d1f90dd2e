"""The kinds of array that all layers share."""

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
