"""The covariance families and the normalizers that users can choose by name."""

import functools
import operator
from typing import Any

import gstools as gs

from ..kriging.normalizers.normal_score import NormalScore
from ..kriging.normalizers.tukey import TukeyGH

FAMILIES = {
    name.lower(): getattr(gs, name)
    for name in ("Matern", "Exponential", "Gaussian", "Spherical", "Stable", "Rational")
}
NORMALIZERS = {
    "log": gs.normalizer.LogNormal,
    "boxcox": gs.normalizer.BoxCox,
    "yeojohnson": gs.normalizer.YeoJohnson,
    "tukey": TukeyGH,
    "nscore": NormalScore,
}
UNTRANSFORMED = "none"  # the name for no normalizer


def family_model(family: str, **geometry: Any) -> gs.CovModel:
    """Return the model of a family, or of a sum such as "matern+exponential".

    ``geometry`` holds GSTools' keywords, such as ``dim``, ``latlon`` and ``temporal``.
    """
    names = [name.strip() for name in family.lower().replace("é", "e").split("+")]
    if not set(names) <= set(FAMILIES):
        raise ValueError(
            f"{family!r} is not a family. Choose from {', '.join(FAMILIES)}, or give a "
            "sum such as matern+exponential."
        )
    return functools.reduce(operator.add, (FAMILIES[name](**geometry) for name in names))
