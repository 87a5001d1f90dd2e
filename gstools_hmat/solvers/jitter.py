"""Jitter: a small term on the diagonal that lets a nearly singular matrix factorise."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..arrays import Array
from ..covariance.kernel import Kernel
from ..errors import NotPositiveDefiniteError, warn
from .protocol import Factor, Solver

Result = TypeVar("Result")

# The jitters to try, 1e-15 to 1e-8 of the variance. A matrix that needs more is indefinite
# because of its model, and not because of rounding.
_JITTERS = 10.0 ** np.arange(-15, -7.5)


def with_least_jitter(
    attempt: Callable[[float], Result], variance: float, name: str
) -> tuple[Result, float]:
    """Return ``attempt(jitter)`` and the jitter, for the least that raises no LinAlgError.

    It warns unless that jitter is 0. ``name`` is what an error message calls the model.
    """
    for jitter in (0.0, *(variance * _JITTERS)):
        try:
            result = attempt(float(jitter))
        except NotPositiveDefiniteError:  # its cause is known, and jitter is no remedy
            raise
        except np.linalg.LinAlgError:
            continue
        if jitter:
            warn(
                f"The covariance matrix is numerically singular, so a jitter of "
                f"{jitter:.1e} was added to its diagonal. The cause is duplicate or very "
                "close points, or a very smooth model; a small nugget cures it."
            )
        return result, float(jitter)
    raise NotPositiveDefiniteError(
        f"The {name} is not positive definite at these points. Choose a model that is "
        "valid in this geometry, such as Exponential or Matern, with a variance above 0."
    )


def factorize_with_jitter(
    solver: Solver, kernel: Kernel, pos: Array, noise: Array
) -> Factor:
    """Factorise. If that fails, add the least jitter that works, and warn."""
    factor, jitter = with_least_jitter(
        lambda jitter: solver.factorize(kernel, pos, noise + jitter),
        float(np.abs(kernel.diagonal(pos)).max()),
        kernel.name,
    )
    factor.jitter = jitter
    return factor
