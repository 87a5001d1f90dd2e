"""Back-transforms estimates and draws, and warns if they leave the range.

``inverse`` finds the normalizer's range. This module adds the warnings, so that no result
is replaced without the user being told.
"""

import numpy as np

from ...arrays import Array, Mask
from ...errors import warn
from ..observations import Normalizer
from .inverse import BackTransform


def warn_of_range(normalizer: Normalizer, outside: Mask, what: str, effect: str) -> None:
    """Warn if any entry of ``outside`` is true. ``effect`` says what was done about it."""
    if outside.any():
        warn(
            f"{outside.sum():,} of {outside.size:,} {what} outside the range of "
            f"{normalizer}, where it has no finite inverse. {effect} If that matters, "
            "choose another normalizer, or hold its parameters at other values."
        )


def _extremes(values: Array) -> str:
    return " or ".join(f"{x:.3g}" for x in np.unique([values.min(), values.max()]))


def to_field(normalizer: Normalizer, latent: Array) -> Array:
    """Back-transform, with a warning if values had to be moved into the range."""
    field, outside = BackTransform(normalizer).draws(latent)
    if outside.any():
        effect = f"They were set to the last value within it, {_extremes(field[outside])}."
        warn_of_range(normalizer, outside, "Gaussian values lie", effect)
    return field
