"""The parameters of a distribution, as a fit searches them."""

import copy
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, Self

from ...kriging.latent.data import ExposedData
from ...kriging.latent.distributions import Distribution, with_parameters
from ..names import Theta
from ..parameters.bounds import Parameter
from ..parameters.holds import apply_hold

_STEPS_IN_RANGE = 10  # along a range that is too narrow for a logarithmic scale


class FreeDistribution:
    """``FreeTransforms`` for a distribution, of whose parameters some may be held."""

    tabulated, absorbs_the_variance = 0, False

    def __init__(
        self, distribution: Distribution, holds: dict[str, Any], data: ExposedData
    ) -> None:
        values, self.free = SimpleNamespace(), list[Parameter]()
        for name, (low, high, _) in distribution.ranges.items():
            if apply_hold(values, name, holds.get(name, True)):
                unit = (high - low) / _STEPS_IN_RANGE if high < 10 * low else None
                self.free.append(Parameter(name, low, high, unit=unit))
            elif name in distribution.unknown and name not in vars(values):
                raise ValueError(f"Give a number to hold {name} at, since it has no value.")
        distribution = with_parameters(distribution, vars(values))
        starts = distribution.with_starts(data.values, data.exposures).parameters
        self._distribution = replace(
            distribution, **{name: starts[name] for name in distribution.unknown}
        )
        known = self._distribution.parameters
        self.given = {each.name: each.clipped(known[each.name]) for each in self.free}

    def at(self, theta: Theta) -> Distribution:
        return replace(self._distribution, **{name: theta[name] for name in self.given})

    def holding(self, theta: Theta) -> Self:
        """The same with all the parameters held."""
        other = copy.copy(self)
        other._distribution, other.free, other.given = self.at(theta), [], {}
        return other
