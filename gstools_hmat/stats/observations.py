"""Data as the likelihood sees them, under any model and any normalizer."""

import copy
import warnings
from dataclasses import dataclass
from typing import Any, TypeAlias

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from .._geometry import centre_of
from .._types import Array
from ..covariance.models import axis_names, check_model, isotropic
from .inputs import as_floats, as_points, usable_rows
from .mean import Mean, at_usable

Normalizer: TypeAlias = gs.normalizer.Normalizer


@dataclass(frozen=True)
class Data:
    """normalize(values) = known + basis beta + field + error."""

    pos: Array
    values: Array
    known: Array
    basis: Array  # orthonormal
    errors: Array  # known variances, besides the nugget
    restricted: bool = False  # whether only contrasts count, as in REML

    @property
    def freedom(self) -> int:
        """How many values the likelihood is the density of."""
        return len(self.values) - self.restricted * self.basis.shape[1]

    def points(self, model: gs.CovModel) -> Array:
        """The points in the model's isotropic coordinates."""
        return isotropic(model, self.pos, centre_of(self.pos))

    def latent(self, normalizer: Normalizer) -> tuple[Array, Array]:
        """Return the Gaussian values less the known mean, and each one's log Jacobian.

        For contrasts, the Jacobian counts in proportion, which keeps units out of it.
        """
        if type(normalizer) is Normalizer:
            return self.values - self.known, np.zeros(len(self.values))
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            values = normalizer.normalize(self.values)
            logs = np.log(normalizer.derivative(self.values))
        if len(bad := np.flatnonzero(~np.isfinite(values + logs))):
            raise ValueError(
                f"{len(bad)} values, such as {self.values[bad[0]]:g}, are outside the "
                f"range of {normalizer}. Choose another normalizer, such as YeoJohnson."
            )
        return values - self.known, logs * (self.freedom / len(values))


def as_normalizer(normalizer: Any) -> Normalizer:
    """A new object, from a class, an object or None."""
    made = normalizer() if isinstance(normalizer, type) else copy.deepcopy(normalizer)
    if not isinstance(made, Normalizer | None):
        raise TypeError(
            f"normalizer must be a GSTools Normalizer or its class, not {normalizer!r}."
        )
    return made or Normalizer()


def observations(
    model: gs.CovModel,
    pos: ArrayLike,
    values: ArrayLike,
    mean: Any,
    ext_drift: ArrayLike | None,
    cond_err: ArrayLike | None,
    method: str,
) -> tuple[Data, Mean]:
    """Check the input, and keep the points that have a value."""
    check_model(model)
    if str(method).lower() not in ("ml", "reml"):
        raise ValueError(f'method must be "ml" or "reml", not {method!r}.')
    points, data = as_points(pos, model.field_dim), as_floats(values, "values").ravel()
    usable = usable_rows(points, data)
    trend = Mean(mean, points, usable, ext_drift, axis_names(model))
    errors = at_usable(0 if cond_err is None else cond_err, usable, "cond_err")
    if errors.min() < 0:
        raise ValueError("cond_err is a variance; it must not be negative.")
    arrays = points[:, usable], data[usable], trend.known, trend.basis, errors
    return Data(*arrays, restricted=method.lower() == "reml"), trend
