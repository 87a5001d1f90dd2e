"""The ``Family`` of a GSTools model, for data that are not Gaussian."""

import copy
import math
from dataclasses import replace
from typing import Any, Self

import gstools as gs

from ...kriging.latent.data import ExposedData, LatentData
from ...kriging.latent.distributions import Distribution
from ...kriging.latent.independent import independent_cavities, independent_variance
from ...kriging.latent.inputs import check_determined, check_informative
from ...kriging.latent.quadrature import Cavities
from ...kriging.mean import Mean
from ...kriging.observations import Normalizer
from ..names import Theta
from ..parameters.bounds import Parameter
from ..parameters.space import Parameters
from ..univariate import UnivariateFamily
from .pseudo_likelihood import HeldData, PseudoVecchia
from .transforms import FreeDistribution

# A variance on the scale of a link goes no higher. There it parts certain presence from
# certain absence, and the likelihood may rise for ever.
_LARGEST_VARIANCE = 1e3
# With fewer values beside the zeros or the non-detects, 95% intervals cover about 90%
# (benchmarks/latent.py); higher: more notes
_FEW_INFORMATIVE = 150
# From this variance of its logarithm, a rate has most of its mean from its top 4%; higher:
# fewer notes
_LONG_TAIL = 3.0


class LatentFamily(UnivariateFamily):
    """``data`` hold the cavities of a field without correlation. ``source`` has none."""

    approximation = PseudoVecchia
    is_gaussian = False
    data: HeldData

    def __init__(
        self,
        model: gs.CovModel,
        transform: Distribution | Normalizer,
        data: LatentData,
        mean: Mean,
        holds: dict[str, Any],
    ) -> None:
        check_informative(data, transform)
        check_determined(data, mean, transform)
        self._free_distribution: FreeDistribution | None = None
        if isinstance(data, ExposedData) and isinstance(transform, Distribution):
            self._free_distribution = FreeDistribution(transform, holds, data)
            holds = {name: holds[name] for name in holds if name not in transform.ranges}
            if transform.mimics_nugget(data.exposures):
                holds = {"nugget": 0.0} | holds
            transform = Normalizer()
        super().__init__(model, transform, data, mean, holds, may_profile=False)
        parameters = self.parameters
        free = parameters.free
        if self._free_distribution:
            self.names = [*self.names, *self._free_distribution.given]
            free = _capped(free, _LARGEST_VARIANCE)
        self.parameters = replace(parameters, free=free, transforms_change_noise=True)
        self.source: LatentData = self.variables[0].data  # type: ignore[assignment]
        start = self.transform(parameters.given)
        cavities = independent_cavities(self.source, start, parameters.variances.typical)
        self.data = HeldData.of(self.source, cavities, start)

    def _free_transform(self, normalizer: Normalizer, *options: Any) -> Any:
        return self._free_distribution or super()._free_transform(normalizer, *options)

    def _typical_variance(self, data: Any) -> float:
        return independent_variance(data, self.transform(self._normalizer.given))

    def transform(self, theta: Theta) -> Any:
        """A trial's distribution or normalizer."""
        return self._normalizer.at(theta)

    def holding(self, cavities: Cavities, theta: Theta) -> Self:
        """The same family with the cavities that were found for a trial."""
        other = copy.copy(self)
        other.data = HeldData.of(self.source, cavities, self.transform(theta))
        return other

    def for_global_search(self, start: Theta, sill: float) -> Parameters:
        """The models for which pseudo-data stand well, if they were found under this sill.

        A log-likelihood with a straight tail gives a pseudo-datum whose density rises
        without end as the variance does. The distribution's own parameters are held too.
        """
        parameters = replace(self.parameters, given=start)
        if not (own := self._free_distribution):
            return parameters
        free = _capped([p for p in parameters.free if p.name not in own.given], sill)
        parameters = replace(parameters, free=free, transforms=own.holding(start))
        return replace(parameters, given=parameters.allowed(start))

    def distribution(self, theta: Theta) -> Distribution | None:
        return self._free_distribution.at(theta) if self._free_distribution else None

    def transforms(self, theta: Theta, scale: float) -> list[tuple[Normalizer, float]]:
        if self._free_distribution:
            return [(Normalizer(), 1.0)]
        return super().transforms(theta, scale)

    def estimates(self, theta: Theta, scale: float) -> Theta:
        own = self.distribution(theta)
        return (own.parameters if own else {}) | super().estimates(theta, scale)

    def notes(
        self, theta: Theta, model: gs.CovModel, errors: dict[str, float]
    ) -> list[str]:
        found = super().notes(theta, model, errors)
        if errors:
            found += self._of_few_informative(theta)
        if own := self.distribution(theta):
            return found + _of_long_tail(own, model.sill)
        count, total = len(self.source.indirect), len(self.source.values)
        return [f"{count:,} of {total:,} values are censored.", *found]

    def _of_few_informative(self, theta: Theta) -> list[str]:
        falling, rising = self.source.at_ends(self.transform(theta))
        alike, kind = max((falling.sum(), "0"), (rising.sum(), "all successes"))
        if (others := len(falling) - alike) >= min(_FEW_INFORMATIVE, alike):
            return []
        kind = kind if self._free_distribution else "censored"
        return [
            f"All but {others} of the values are {kind}, so the model is uncertain. "
            "Predictions take it as known, and their intervals may be too narrow."
        ]

    def _suggestions(self) -> list[str]:
        return []


def _of_long_tail(distribution: Distribution, sill: float) -> list[str]:
    if distribution.link is not gs.normalizer.LogNormal or sill < _LONG_TAIL:
        return []
    return [
        f"Far from the data, the expected rate is {math.exp(min(sill / 2, 700)):.3g} times "
        "its median. So totals rest on the model's upper tail, and may be too high. "
        "Compare them with the data's average rate, and add covariates if you have any."
    ]


def _capped(free: list[Parameter], most: float) -> list[Parameter]:
    return [
        replace(each, high=max(most, each.low), imposed=(each.imposed[0], True))
        if each.kind in ("var", "nugget") and each.high > most
        else each
        for each in free
    ]
