"""Draws of the kriging errors at any number of points, a compact piece at a time.

The errors are drawn exactly at some anchors that are spread over all the pieces, by
Matheron's rule as in ``simulation``. A piece is then filled in by sequential simulation,
so pieces are independent given the anchors. The nugget is left out.
"""

import numpy as np

from ...arrays import Array
from ...solvers.jitter import factorize_with_jitter
from ...solvers.sequential_draws import SequentialDraws
from ..adapter import Adapter
from ..simulation import draws_in_chunks

# Every point gets white noise with this share of a low kriging variance. It keeps the
# covariance matrices of close points positive definite.
_NOISE = 1e-4  # higher: quicker factors, larger errors
_LEAST_NOISE = 1e-12  # of the sill, for the same reason
_SAMPLED = 32  # anchors whose kriging variances are computed for that


class ErrorDraws:
    """So many draws. All points are the kernel's, for the field without its nugget."""

    def __init__(
        self, adapter: Adapter, anchors: Array, size: int, random: np.random.Generator
    ) -> None:
        kriging, solver = adapter.kriging, adapter.solver
        self._random, self._size, factor = random, size, kriging.factor
        self._drift = random.standard_normal((kriging.regression.root.shape[1], size))
        self._between: SequentialDraws | None = None
        if kriging.zero_variance:
            return
        some = anchors[:, :: -(-anchors.shape[1] // _SAMPLED)]
        priors = factor.kernel(some, some).diagonal()
        low = np.quantile(priors - factor.quadratic_forms(some), 0.1)
        least = max(_NOISE * low, _LEAST_NOISE * priors.max(), factor.jitter)
        noise = np.append(factor.noise, np.full(anchors.shape[1], least))
        joint = factorize_with_jitter(
            solver, factor.kernel, np.hstack([factor.pos, anchors]), noise
        )
        errors = np.empty((anchors.shape[1], size), np.float32)
        first, count = 0, len(factor.noise)
        for fields in draws_in_chunks(joint, size, random):
            kriged = factor.products(anchors, factor.solve_columns(fields[:count]))
            errors[:, first : (first := first + fields.shape[1])] = fields[count:] - kriged
        self._between = SequentialDraws(factor, anchors, errors, least + joint.jitter)

    def at(self, points: Array, u: Array) -> np.ndarray:
        """Return a row of errors for each point of one piece. ``Kriging`` defines u."""
        if self._between is None:
            return np.zeros((len(u), self._size), np.float32)
        errors = self._between.at(points, self._random)
        errors += u.astype(np.float32) @ self._drift.astype(np.float32)
        return errors
