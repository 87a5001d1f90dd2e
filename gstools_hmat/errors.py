"""The package's own exception and warning."""

import sys
import warnings
from types import FrameType

import numpy as np

from .public_names import public

# A warning is attributed to the first caller outside these packages.
_LIBRARIES = ("gstools_hmat", "gstools", "pykrige", "contextlib", "functools")


@public
class NotPositiveDefiniteError(np.linalg.LinAlgError):
    """The covariance matrix is not positive definite, and rounding is not the cause.

    Either the model is not valid at these points, or a crude ``eps`` or ``rank`` has
    spoilt the matrix. It is a ``numpy.linalg.LinAlgError``.

    Examples
    --------
    >>> import numpy as np, gstools_hmat as gh
    >>> model, pos = gh.matern(1, 0.1, 2.5), np.random.default_rng(0).random((2, 600))
    >>> try:
    ...     gh.factorize(model, pos, gh.HMatrixSolver(rank=1, leaf_size=32))
    ... except gh.NotPositiveDefiniteError as error:
    ...     print(str(error).split(".")[0])
    At this eps or rank the H-matrix is not positive definite
    """


@public
class SolverWarning(UserWarning):
    """This package's warning: the problem was changed, or a result is in doubt.

    Examples
    --------
    Two values at one site make the matrix singular unless the model has a nugget.

    >>> import warnings, gstools_hmat as gh
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", gh.SolverWarning)
    ...     factor = gh.factorize(gh.matern(1, 1, 0.5, dim=1), [[0.0, 0.0, 1.0]])
    >>> caught[0].category is gh.SolverWarning, factor.jitter > 0
    (True, True)
    """


def warn(message: str) -> None:
    """Issue a ``SolverWarning`` that points at the user's own line."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SolverWarning, stacklevel=level)
