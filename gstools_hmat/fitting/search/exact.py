"""The exact likelihood of a trial, from the solver."""

import math
from dataclasses import replace

import numpy as np

from ...solvers.protocol import Factor, Solver
from ..family import Family, TrialMatrix
from ..names import Theta
from .correction import Trial

# In nats: a guess of the scale is kept if the best scale would gain less than this. If it
# is lower, kriging can less often use the fit's factor.
_NEGLIGIBLE_GAIN = 1e-3
# Solvers take powers of the variances. Beyond this scale, or its inverse, those could leave
# the range of doubles, so K is factorised at a scale of 1.
_EXTREME_SCALE = 1e60


class ExactLikelihood:
    """Factorises the very model that the fit would report, so kriging can use the factor.

    Attributes
    ----------
    factorizations : int
        How many were attempted.
    """

    def __init__(self, family: Family, solver: Solver) -> None:
        self._family, self._solver, self.factorizations = family, solver, 0
        # The values that the latest factor depends on, its matrix, and that factor
        self._latest: tuple[Theta, TrialMatrix, Factor] | None = None

    def __call__(self, theta: Theta, scale: float) -> Trial | None:
        """The likelihood at its best mean and scale; None if K does not factorise.

        ``scale`` is a guess of the best one.
        """
        try:
            matrix, factor = self._factorized(theta, scale)
            best = Trial(theta=theta, **vars(matrix.likelihood(factor, theta)))
        except np.linalg.LinAlgError:
            return None
        ratio = best.scale / scale
        gain = self._family.data.freedom * (ratio - 1 - math.log(ratio)) / 2
        if gain > _NEGLIGIBLE_GAIN:
            return best
        root = best.beta_root / math.sqrt(ratio)
        return replace(best, loglik=best.loglik - gain, scale=scale, beta_root=root)

    def _factorized(self, theta: Theta, scale: float) -> tuple[TrialMatrix, Factor]:
        values = self._family.parameters.of_model(theta)
        if self._latest is None or self._latest[0] != values:
            self._latest = None  # frees its memory before the next is made
            scale = scale if 1 / _EXTREME_SCALE < scale < _EXTREME_SCALE else 1.0
            matrix = self._family.matrix(theta, scale)
            self.factorizations += 1
            self._latest = values, matrix, self._solver.factorize(*matrix.arguments)
        return self._latest[1:]

    def release(self, theta: Theta) -> Factor | None:
        """Let go of the latest factor, and return it if it is for this trial."""
        latest, self._latest = self._latest, None
        is_same = latest and latest[0] == self._family.parameters.of_model(theta)
        return latest[2] if latest and is_same else None
