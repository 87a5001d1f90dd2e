"""Checks on covariance models whose methods a user has redefined.

In GSTools' built-in models, ``cor``, ``covariance``, ``variogram`` and ``sill`` are
consistent with each other, and our kernels rely on that. A subclass may redefine one
without the others. Such a model is evaluated numerically, to find out whether the usual
kernel is still right, whether it needs a general one, or whether it must be refused.
"""

import copy
from collections.abc import Callable

import gstools as gs
import numpy as np

from ..arrays import Array
from ..covariance.kernel import Kernel
from ..covariance.models import ModelProfile, is_built_in, model_kernel
from .overrides import overridden

# Where two covariance functions are compared. A difference elsewhere goes unnoticed.
_NEAREST = 1e-9  # over the shortest term's length scale
_FARTHEST = 1e3  # over the longest term's
_DISTANCES = 1000  # between those


def profile_matches(model: gs.CovModel, covariance: Callable[[Array], Array]) -> bool:
    """Whether our ``ModelProfile`` of the model agrees with the function ``covariance``."""
    if is_built_in(model):
        return True
    profile = ModelProfile(model)
    ratios = np.geomspace(_NEAREST * profile.shortest / profile.unit, _FARTHEST, _DISTANCES)
    with np.errstate(all="ignore"):
        ours, theirs = profile(ratios**2), covariance(profile.unit * ratios)
    return not np.any(np.abs(ours - theirs) > 1e-9 * model.sill)


def covariance_kernel(model: gs.CovModel) -> Kernel:
    """Return a kernel that equals ``model.covariance``, the method GSTools kriges with."""
    kernel = model_kernel(model)
    if profile_matches(model, model.covariance):
        return kernel
    snapshot, unit = copy.deepcopy(model), ModelProfile(model).unit
    return Kernel(lambda u: snapshot.covariance(unit * np.sqrt(u)), unit, kernel.name)


def why_model_unsupported(model: gs.CovModel, exact: bool) -> str | None:
    """Return why a solver cannot reproduce GSTools' kriging with this model, or None."""
    if is_built_in(model):
        return None
    if exact and overridden(model, gs.CovModel, ["cov_nugget"]):
        return f"The {model.name} model overrides cov_nugget, which a solver does not run"
    with np.errstate(all="ignore"):
        total = model.covariance(np.zeros(1))[0] + model.nugget
    if abs(total - model.sill) > 1e-6 * model.sill:
        return (
            f"The {model.name} model has the sill {model.sill:.6g}, but a solver takes "
            f"covariance(0) + nugget, which is {total:.6g}"
        )
    return None
