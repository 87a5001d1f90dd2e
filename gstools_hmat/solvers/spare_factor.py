"""Passes a fit's last factor to the kriging that usually follows it at once.

One factor is kept, for a few seconds, and until the next factorisation at the latest. It
is given out only for the very same matrix and settings. It is then the factor that would
have been computed anyway, so no result depends on whether it was still there.
"""

import os
import threading

import numpy as np

from ..arrays import Array
from ..covariance.kernel import Kernel, kernel_fingerprint
from ..runtime.memory import free_memory
from .hierarchical import HMatrixSolver
from .protocol import Factor, Solver
from .registry import AutoSolver

_KEPT_SECONDS = 5.0
_FEWEST_POINTS = 5000  # a smaller matrix is factorised again in a moment
# These depend on nothing but their frozen settings. Another solver may have been changed
# since the fit, or may have lost its cluster.
_REPEATABLE = (HMatrixSolver, AutoSolver)

# At most one entry. Its operations are atomic, so threads need no lock.
_spare: dict[str, tuple[Solver, Factor, threading.Timer]] = {}


def offer(solver: Solver, factor: Factor) -> None:
    """Keep a factor that this solver has made, unless memory is short."""
    discard()
    worthwhile = type(solver) in _REPEATABLE and len(factor.noise) >= _FEWEST_POINTS
    if not worthwhile or factor.nbytes > free_memory():
        return
    timer = threading.Timer(_KEPT_SECONDS, discard)
    timer.daemon = True
    _spare["latest"] = solver, factor, timer
    try:
        timer.start()
    except RuntimeError:  # the system refuses another thread
        discard()


def _take() -> tuple[Solver, Factor] | None:
    if (entry := _spare.pop("latest", None)) is None:
        return None
    entry[2].cancel()
    return entry[:2]


def discard() -> None:
    """Free the spare factor, if there is one."""
    _take()


def claim(solver: Solver, kernel: Kernel, pos: Array, noise: Array) -> Factor | None:
    """Return the spare factor if it is of this matrix. In any case it is kept no longer."""
    if (entry := _take()) is None:
        return None
    maker, factor = entry
    same = (
        type(solver) is type(maker)
        and solver == maker
        and np.array_equal(pos, factor.pos)
        and np.array_equal(noise, factor.noise)
        and kernel_fingerprint(kernel, pos) == kernel_fingerprint(factor.kernel, pos)
    )
    return factor if same else None


if hasattr(os, "register_at_fork"):  # a child would inherit the factor without its timer
    os.register_at_fork(before=discard)
