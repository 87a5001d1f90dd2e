"""The exact likelihood of a trial, from the solver."""

import math
from dataclasses import replace

import numpy as np

from ...kriging.likelihood import evaluate
from ...kriging.observations import Data
from ...solvers import spare_factor
from ...solvers.protocol import Factor, Solver
from ..names import Theta
from ..parameters.space import Parameters
from .correction import Trial

# In nats: a guess of the scale is kept if the best scale would gain less than this.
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

    def __init__(self, parameters: Parameters, data: Data, solver: Solver) -> None:
        self._parameters, self._data, self._solver = parameters, data, solver
        self.factorizations = 0
        # The latest factor, what it depends on, and the scale of its variances
        self._factor: Factor | None = None
        self._key: object = None
        self._scale = 1.0
        spare_factor.discard()

    def __call__(self, theta: Theta, scale: float) -> Trial | None:
        """The likelihood at its best mean and scale; None if K does not factorise.

        ``scale`` is a guess of the best one.
        """
        parameters = self._parameters
        try:
            factor, normalizer = (
                self._factor_for(theta, scale),
                parameters.normalizer(theta),
            )
            found = evaluate(factor, self._data, normalizer, parameters.profiled)
        except np.linalg.LinAlgError:
            return None
        best = replace(Trial(theta=theta, **vars(found)), scale=found.scale * self._scale)
        ratio = best.scale / scale
        gain = self._data.freedom * (ratio - 1 - math.log(ratio)) / 2
        if gain > _NEGLIGIBLE_GAIN:
            return best
        root = best.beta_root / math.sqrt(ratio)
        return replace(best, loglik=best.loglik - gain, scale=scale, beta_root=root)

    def _factor_for(self, theta: Theta, scale: float) -> Factor:
        data, parameters = self._data, self._parameters
        key = parameters.of_model(theta), parameters.floor
        if self._factor is None or self._key != key:
            self._factor = None  # frees its memory before the next is made
            scale = scale if 1 / _EXTREME_SCALE < scale < _EXTREME_SCALE else 1.0
            matrix, scale = parameters.covariance(data, theta, scale)
            self.factorizations += 1
            self._factor = self._solver.factorize(*matrix)
            self._key, self._scale = key, scale
        return self._factor

    def release(self, best: Trial) -> None:
        """Let go of the latest factor. If it is the best trial's, kriging may take it."""
        factor, self._factor = self._factor, None
        key = self._parameters.of_model(best.theta), self._parameters.floor
        if factor is not None and key == self._key:
            spare_factor.offer(self._solver, factor)
