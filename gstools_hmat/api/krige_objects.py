"""Makes the kriging object that suits a model, and the adapter for any such object."""

from typing import Any

import gstools as gs

from ..covariance.coregionalization import Coregionalization
from ..hosts.gstools.problem import GSToolsAdapter
from ..hosts.pykrige import problem as pykrige
from ..kriging.adapter import Adapter
from ..kriging.drift import polynomial_drift
from ..kriging.mean import DEGREES, check_polynomial
from ..solvers.protocol import Solver
from .cokriging import Cokriging, joint_adapter
from .latent_kriging import LatentKriging, latent_adapter


def make_krige(model: Any, pos: Any, values: Any, mean: Any, **options: Any) -> Any:
    """Take the arguments as ``fit`` does: ``solver``, ``normalizer`` and ``ext_drift``.

    ``cond_err`` has the meaning that it has for the kind of object.
    """
    if isinstance(model, Coregionalization):
        return Cokriging(model, pos, values, mean, **options)
    estimated = isinstance(mean, str)
    degree = DEGREES[check_polynomial(mean)] if estimated else 0
    drift = polynomial_drift(model.field_dim, degree)
    if "ext_drift" in options:
        options |= {"unbiased": estimated, "mean": None if estimated else mean}
        return gs.krige.Krige(model, pos, values, drift, **options)
    if degree:
        return gs.krige.Universal(model, pos, values, drift, **options)
    if estimated:
        return gs.krige.Ordinary(model, pos, values, **options)
    return gs.krige.Simple(model, pos, values, mean=mean, **options)


def adapter_for(krige: Any, solver: str | Solver | None = None) -> Adapter:
    """Wrap a kriging object of any kind. Without a ``solver``, it uses its own."""
    if isinstance(krige, Cokriging):
        return joint_adapter(krige, solver)
    if isinstance(krige, LatentKriging):
        return latent_adapter(krige, solver)
    if isinstance(krige, gs.krige.Krige):
        return GSToolsAdapter(krige, solver)
    if isinstance(krige, pykrige.CLASSES):
        return pykrige.PyKrigeAdapter(krige, solver)
    raise TypeError(
        "A kriging object of GSTools or PyKrige is needed here, such as "
        f"gs.krige.Ordinary(model, pos, values), not {type(krige).__name__}."
    )
