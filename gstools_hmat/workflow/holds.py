"""Turns the settings of means, transforms and held parameters into arguments of ``fit``."""

import math
from dataclasses import dataclass
from typing import Any

import gstools as gs

from ..covariance.models import axis_names
from ..errors import warn
from ..fitting.joint.names import tagged
from ..fitting.names import VECTORS, scalar_names, vector_names
from ..io.reporting import InputError, counted, listed
from ..kriging.latent.distributions import DISTRIBUTIONS
from ..kriging.mean import DEGREES, PartlyHeld, term_names
from ..kriging.observations import as_normalizer
from .settings import Settings


@dataclass(frozen=True)
class Marginal:
    """What the settings say of one variable. None leaves a choice open."""

    mean: Any
    normalizer: Any
    holds: dict[str, float]  # of the normalizer, by its own names


def _for_each(settings: Settings, option: str, names: list[str]) -> tuple:
    """The option's entry for each variable."""
    given = getattr(settings, option) or (None,)
    if len(given) not in (1, len(names)):
        several = f", or one for each of {listed(names)}" * (len(names) > 1)
        raise InputError(
            f"`{option}` has {len(given)} entries for {counted(len(names), 'variable')}. "
            f"Give one{several}."
        )
    return given * (len(names) // len(given))


def _checked(
    settings: Settings, model: gs.CovModel, scalars: list[str], marginal: list[str]
) -> dict[str, Any]:
    """The held parameters: ``scalars`` of the model, anisotropy and ``marginal`` ones."""
    entries = vector_names(model)
    vectors = {kind: [n for n in entries if n.startswith(kind)] for kind in VECTORS}
    known = [*dict.fromkeys([*scalars, *filter(vectors.get, VECTORS), *entries, *marginal])]
    holds: dict[str, Any] = {}
    for name, values in settings.hold.items():
        if name.removesuffix("_0") in entries:  # the only ratio or angle has no number
            name = name.removesuffix("_0")
        if name not in known:
            remark = ""
            if name.startswith(VECTORS) and model.latlon:
                remark = " On the sphere there is no anisotropy."
            raise InputError(f"`hold` knows {', '.join(known)}, but not {name}.{remark}")
        most = len(vectors.get(name, [name]))
        if len(values) not in (1, most):
            amount = f"one number or {most}" if most > 1 else "one number"
            raise InputError(
                f"`hold` {name} takes {amount} here, not {len(values)}. Decimals are "
                "written with a point."
            )
        if name.startswith("angles") and abs(largest := max(values, key=abs)) > math.tau:
            warn(
                f"`hold` {name}={largest:g} is taken in radians, and is more than a full "
                f"turn. {largest:g} degrees are {math.radians(largest):.6g} radians."
            )
        holds[name] = list(values) if len(values) > 1 else values[0]
    return holds


def holds_of(
    settings: Settings, model: gs.CovModel, names: list[str]
) -> tuple[list[Marginal], dict[str, Any]]:
    """Return the settings of each variable, and the other held parameters.

    With several variables, a parameter of one is written like "mean[Cd]".
    """
    several = len(names) > 1
    suffixes = [tagged("", name) * several for name in names]
    trends, normalizers = (_for_each(settings, k, names) for k in ("trend", "normalizer"))
    terms = [term_names(axis_names(model), DEGREES[each or "constant"]) for each in trends]
    shapes = [list(as_normalizer(each).default_parameter) for each in normalizers]
    scalars = [n for n in scalar_names(model) if not (several and n.startswith("var"))]
    nuggets = ["nugget", *(tagged("nugget", name, name) for name in names)] * several
    known = nuggets[1:]
    if settings.likelihood:
        known += DISTRIBUTIONS[settings.likelihood].ranges
    for suffix, own_terms, own_shapes in zip(suffixes, terms, shapes, strict=True):
        known += [name + suffix for name in (*own_shapes, *own_terms)]
    holds = _checked(settings, model, scalars, known)
    if any(map(holds.get, nuggets)):
        raise InputError("With several variables, `hold` can set a nugget to 0 only.")

    def taken(own: list[str], suffix: str) -> dict[str, float]:
        return {name: holds.pop(name + suffix) for name in own if name + suffix in holds}

    marginals = []
    for index, suffix in enumerate(suffixes):
        mean = trends[index]
        if held := taken(terms[index], suffix):
            mean = held["mean"] if len(terms[index]) == 1 else PartlyHeld(mean, held)
        marginals.append(Marginal(mean, normalizers[index], taken(shapes[index], suffix)))
    return marginals, holds
