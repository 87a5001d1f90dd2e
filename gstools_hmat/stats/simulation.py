"""Draws of a Gaussian field with the model's covariance."""

import numbers

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ..solvers.protocol import Solver
from .likelihood import factorize


def simulate(
    model: gs.CovModel,
    pos: ArrayLike,
    seed: int | np.random.Generator | None = None,
    *,
    size: int | None = None,
    solver: str | Solver = "hmatrix",
) -> Array:
    """Draw values of mean 0 with the covariance of a model, nugget included.

    Parameters
    ----------
    model : gstools.CovModel
    pos : array of shape (dim, n)
    seed : int or numpy.random.Generator, optional
        The same seed, points and solver settings give the same values.
    size : int, optional
        The number of independent fields to draw from one factorisation.
    solver : str or solver object

    Returns
    -------
    array of shape (n,), or (size, n)
    """
    if size is not None and not (isinstance(size, numbers.Integral) and size > 0):
        raise ValueError(f"size must be a positive whole number, not {size!r}.")
    random = np.random.default_rng(seed)
    factor = factorize(model, pos, solver)
    fields = factor.correlate(random.standard_normal((size or 1, len(factor.noise))).T).T
    return fields[0] if size is None else fields
