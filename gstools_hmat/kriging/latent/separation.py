"""Finds terms of the mean whose coefficients the data drive to infinity.

That happens if some combination of the terms is 0 wherever a datum pins the field, and has
the right sign wherever a datum only bounds it, as a count of 0 or a non-detect does. See
Albert and Anderson (1984), "On the existence of maximum likelihood estimates in logistic
regression models", Biometrika 71, 1-10.
"""

import numpy as np
from scipy.optimize import linprog

from ...arrays import Array, Mask

_ROUNDING = 1e-6  # of a combination whose mean square is 1
_ROWS_ADDED = 200  # to the linear programme in each round; higher: fewer, slower rounds


def separating_direction(basis: Array, falling: Mask, rising: Mask) -> Array | None:
    """Return the coefficients of such a combination of orthonormal columns, or None."""
    pinned = basis[~falling & ~rising]
    sizes, directions = np.linalg.eigh(pinned.T @ pinned)
    free = directions[:, sizes < _ROUNDING**2]
    if not free.size:
        return None
    signed = np.vstack([-basis[falling], basis[rising]]) @ free * np.sqrt(len(basis))
    # Only the constraints that bind are needed, so the most violated are added in turn.
    rows = np.zeros(0, dtype=np.intp)
    while True:
        found = linprog(
            -signed.sum(axis=0), -signed[rows], np.zeros(len(rows)), bounds=(-1, 1)
        )
        if found.x is None or np.abs(found.x).max() < 0.5:
            return None
        margins = signed @ found.x
        violated = np.setdiff1d(np.flatnonzero(margins < -_ROUNDING), rows)
        if not len(violated):
            return free @ found.x if margins.max() > 1e3 * _ROUNDING else None
        rows = np.append(rows, violated[np.argsort(margins[violated])[:_ROWS_ADDED]])
