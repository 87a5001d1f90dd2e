"""Detects a normalizer whose formula loses the data's variation to rounding.

For example, ``BoxCox(lmbda=-8)`` maps all temperatures near 290 K to the same number,
because 290^-8 vanishes beside the 1 that it is subtracted from.
"""

import numpy as np

from ...arrays import Array
from ...errors import warn
from ..observations import Normalizer

# At most this many distinct values are tried.
_SUBSAMPLE = 200
# A change of this share of the data's spread must still change the transformed value.
_RESOLUTION = 1e-3


def warn_if_rounded_away(normalizer: Normalizer, values: Array) -> None:
    """Warn if most values both ignore a small change and fail to transform back.

    One of the two symptoms alone can be intended, as in a table of normal scores.
    """
    if type(normalizer) is Normalizer:
        return
    distinct = np.unique(values)
    some = distinct[:: len(distinct) // _SUBSAMPLE + 1]
    offsets = some - np.median(some)
    step = _RESOLUTION * np.median(np.abs(offsets))
    if step <= np.spacing(np.median(np.abs(some))):  # the data lack such digits too
        return
    latent = normalizer.normalize(some)
    unmoved = normalizer.normalize(some - step * np.sign(offsets)) == latent
    if unmoved.mean() <= 0.5:
        return
    with np.errstate(all="ignore"):
        restored = np.abs(normalizer._denormalize(latent) - some) < step / 4
    if restored.mean() <= 0.5:
        warn(
            f"The normalizer {normalizer!r} loses the data's variation to rounding: it "
            f"maps {len(some)} distinct values from {some[0]:.6g} to {some[-1]:.6g} "
            f"to {len(np.unique(latent))} that differ by {np.ptp(latent):.2g} at most, so "
            "the results are unreliable. Divide the values by a typical value, such as "
            f"{np.median(np.abs(some)):.3g}, and fit the model to those."
        )
