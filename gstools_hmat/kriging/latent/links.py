"""The logit as a normalizer, so that probabilities come back like any transformed value."""

import gstools as gs
from scipy.special import expit, logit

from ...arrays import Array


class Logit(gs.normalizer.Normalizer):
    """Maps a probability p to log(p / (1 - p))."""

    normalize_range = (0.0, 1.0)

    def _normalize(self, data: Array) -> Array:
        return logit(data)

    def _denormalize(self, data: Array) -> Array:
        return expit(data)

    def _derivative(self, data: Array) -> Array:
        return 1 / (data * (1 - data))
