"""Starting values, bounds and scales for the parameters of a normalizer."""

import copy
from typing import Any, Protocol

import gstools as gs
import numpy as np

from ...arrays import Array
from ...kriging.normalizers.normal_score import table_of
from ...kriging.normalizers.power import CentredPower
from ...kriging.normalizers.tukey import TukeyGH, quantile_estimates
from ...kriging.observations import Normalizer, check_range
from ..names import Theta
from .bounds import Parameter

# How far a parameter may move from its start, in its own typical steps. Too little shows
# as a warning that it is at a bound of the search.
_WIDEST = 1e4
# The bound on lmbda t in a power transform. The fitted variance goes with
# exp(2 lmbda t), and its square has to stay within double precision.
_LARGEST_EXPONENT = 140.0
_START_VALUES = 2000  # from which the first power is chosen; more only take longer


class FreeTransforms(Protocol):
    """The normalizers' parameters that are searched, and their starting values."""

    free: list[Parameter]
    given: Theta
    tabulated: int  # how many further numbers the data have set, as in normal scores

    def at(self, theta: Theta) -> Any:
        """Return what ``Data.latent`` takes for a trial."""


class FreeNormalizer:
    """``FreeTransforms`` for the ``names`` of one normalizer, which is set to their start.

    With ``free_scale``, the field's variance is fitted freely and its mean is not known.
    Tukey's omega would then only repeat that variance, and is not searched.
    """

    def __init__(
        self, normalizer: Normalizer, names: list[str], values: Array, free_scale: bool
    ) -> None:
        self._normalizer, found = normalizer, _parameters(normalizer, names, values)
        self.absorbs_the_variance = free_scale and _can_undo_scaling(normalizer, names)
        self.free = [p for p in found if p.name != "omega" or not self.absorbs_the_variance]
        self.given = {p.name: float(getattr(normalizer, p.name)) for p in self.free}
        self.tabulated = table.parameter_count if (table := table_of(normalizer)) else 0

    def at(self, theta: Theta) -> Normalizer:
        """Return a new normalizer."""
        normalizer = copy.copy(self._normalizer)
        for name in self.given:
            setattr(normalizer, name, theta[name])
        return normalizer


def _linear(name: str, start: float, unit: float) -> tuple[Parameter, float]:
    """A parameter that is searched on a linear scale, and its start."""
    room = _WIDEST * unit
    return Parameter(name, start - room, start + room, unit=unit), start


def _tukey(
    tukey: TukeyGH, name: str, names: list[str], values: Array
) -> tuple[Parameter, float]:
    """Start from the quantiles. With h held at 0, only g = 0 admits every value."""
    start = quantile_estimates(values)
    omega = start["omega"]
    return {
        "xi": _linear(name, start["xi"], omega / 4),
        "omega": (Parameter(name, omega / _WIDEST, omega * _WIDEST), omega),
        "g": _linear(name, start["g"] * ("h" in names or tukey.h > 0), 0.25),
        "h": (Parameter(name, 0, 100, shift=0.1, imposed=(False, True)), start["h"]),
    }[name]


def _power(normalizer: CentredPower, values: Array) -> tuple[Parameter, float]:
    """Start at the power that suits the values best, if they were independent."""
    t = normalizer.argument(values)
    # The power at which neither sign of t is bent
    middle = float(isinstance(normalizer, gs.normalizer.YeoJohnson))
    room, unit = _LARGEST_EXPONENT / np.abs(t).max(), 0.25 / np.std(t)
    parameter = Parameter("lmbda", middle - room, middle + room, unit=unit)
    trial, some = (
        copy.copy(normalizer),
        np.sort(values)[:: len(values) // _START_VALUES + 1],
    )
    trial.centre = float(np.median(values))

    def loglik(lmbda: float) -> float:
        trial.lmbda = lmbda
        with np.errstate(all="ignore"):
            found = np.log(trial.derivative(some) / np.std(trial.normalize(some))).sum()
        return found if np.isfinite(found) else -np.inf

    # Starts stay well inside the bounds, and bend the data moderately.
    powers = middle + np.clip(unit * np.linspace(-6, 6, 25), -room / 2, room / 2)
    return parameter, float(max(powers, key=loglik))


def _parameters(normalizer: Normalizer, names: list[str], values: Array) -> list[Parameter]:
    """Describe the free parameters, and set the normalizer to their start.

    A step of 1 in a coordinate should bend the data visibly, in any units.
    """
    spread, least = float(np.std(values)), float(values.min())
    found = []
    for name in names:
        if isinstance(normalizer, TukeyGH):
            parameter, start = _tukey(normalizer, name, names, values)
        elif isinstance(normalizer, gs.normalizer.BoxCoxShift) and name == "shift":
            # The likelihood can grow without bound as the least value nears -shift.
            low, high = 1e-3 * spread - least, _WIDEST * spread - least
            parameter, start = Parameter(name, low, high, shift=least), spread - least
        elif isinstance(normalizer, CentredPower):
            check_range(normalizer, values)
            parameter, start = _power(normalizer, values)
        else:
            given = float(getattr(normalizer, name))
            unit = 0.5 if name == "lmbda" else (abs(given) or 1) / 4
            parameter, start = _linear(name, given, unit)
        found.append(parameter)
        setattr(normalizer, name, start)
    return found


def _can_undo_scaling(normalizer: Normalizer, names: list[str]) -> bool:
    """Whether the free parameters can undo any scaling of the Gaussian field.

    The field's variance is then not identifiable, and is set to 1 by ``in_units``.
    """
    return (
        type(normalizer) is TukeyGH
        and "omega" in names
        and all(name in names or not getattr(normalizer, name) for name in "gh")
    )


def in_units(tukey: TukeyGH, unit: float) -> TukeyGH:
    """The transform that gives the same values from the Gaussian field Z / unit."""
    return TukeyGH(
        xi=tukey.xi, omega=tukey.omega * unit, g=tukey.g * unit, h=tukey.h * unit**2
    )
