"""The package's own exception and warning."""

import sys
import warnings
from types import FrameType

import numpy as np

_LIBRARIES = ("gstools_hmat", "gstools", "pykrige", "contextlib", "functools")


class NotPositiveDefiniteError(np.linalg.LinAlgError):
    """The model gives no valid covariance matrix at these points."""


class SolverWarning(UserWarning):
    """The problem had to be changed, or the result deserves a second look."""


def warn(message: str) -> None:
    """Issue a ``SolverWarning`` that points at the user's own line."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SolverWarning, stacklevel=level)
