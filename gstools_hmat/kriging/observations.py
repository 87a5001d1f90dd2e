"""The checked data of a likelihood evaluation or a fit.

``observations`` turns the user's arguments into ``Data``. That holds nothing which
depends on the parameters of the model or the normalizer, so one object serves a whole
fit.
"""

import copy
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Indices, Mask
from ..covariance.models import axis_names, check_model, isotropic
from ..geometry import centre_of
from .inputs import as_floats, as_points, check_latitudes, usable_rows
from .mean import Mean, per_usable_point
from .normalizers.normal_score import NormalScore, lacks_data, table_of
from .normalizers.power import centred
from .normalizers.tukey import TukeyGH, normalized_with_derivative

Normalizer: TypeAlias = gs.normalizer.Normalizer


@dataclass(frozen=True)
class Data:
    """Observations that follow normalize(values) = known + basis beta + field + error."""

    pos: Array  # (dim, n), in the user's coordinates
    values: Array  # before the normalizer
    known: Array  # the known part of the mean
    basis: Array  # (n, p), orthonormal columns for the estimated part of the mean
    errors: Array  # known error variances, in addition to the nugget
    restricted: bool = False  # whether the likelihood is the restricted one (REML)
    latlon: bool = False  # whether ``pos`` starts with latitudes and longitudes

    @property
    def freedom(self) -> int:
        """The degrees of freedom: n, or under REML n minus the number of mean terms."""
        return len(self.values) - self.restricted * self.basis.shape[1]

    @property
    def indirect(self) -> Indices:
        """The rows whose values are not those of the field: see ``latent.data``."""
        return np.empty(0, dtype=np.intp)

    def error_variances(self, normalizer: Any) -> Array:
        """What each row adds to the nugget, under a transform."""
        return self.errors

    def points(self, model: gs.CovModel) -> Array:
        """The points in the model's isotropic coordinates."""
        return isotropic(model, self.pos, centre_of(self.pos))

    def latent(self, normalizer: Normalizer) -> tuple[Array, Array]:
        """Return the transformed values minus the known mean, and their log Jacobians.

        REML is the density of only n - p combinations of the values, so the Jacobians are
        multiplied by (n - p) / n. Otherwise the fitted normalizer would depend on the
        units of the values.
        """
        if type(normalizer) is Normalizer:
            return self.values - self.known, np.zeros(len(self.values))
        check_range(normalizer, self.values)
        with np.errstate(all="ignore"):
            values, slopes = _with_derivative(normalizer, self.values)
            logs = np.log(slopes)
        _refuse(self.values[~np.isfinite(values + logs)], normalizer)
        return values - self.known, logs * (self.freedom / len(values))

    def residual_variance(self, normalizer: Normalizer) -> float:
        """The mean square of the transformed values around their least-squares mean."""
        values = self.latent(normalizer)[0]
        return float(np.mean((values - self.basis @ (values @ self.basis)) ** 2))

    def completed(self, normalizer: Normalizer) -> Normalizer:
        """Make normal scores that have no data yet from these, declustered."""
        if lacks_data(normalizer):
            return NormalScore(self.values, pos=self.pos, latlon=self.latlon)
        return normalizer

    def stable(self, normalizer: Normalizer) -> Normalizer:
        """Return the ``completed`` normalizer, in a form that loses fewer digits.

        If the mean has a constant to estimate, the transformed values may be shifted, as
        that leaves the likelihood unchanged.
        """
        ones = np.ones(len(self.values))
        has_constant = np.allclose(self.basis @ (ones @ self.basis), ones)
        centre = float(np.median(self.values)) if has_constant else None
        return centred(self.completed(normalizer), centre)

    def subset(self, rows: Indices) -> Self:
        """Return the data at ``rows``, with a new orthonormal basis for their mean."""
        directions, sizes, _ = np.linalg.svd(self.basis[rows], full_matrices=False)
        return self.take(rows, directions[:, sizes > 1e-8])

    def take(self, rows: Indices, basis: Array) -> Self:
        """Return the data at ``rows``, with this basis for their mean."""
        own = {name: getattr(self, name)[rows] for name in ("values", "known", "errors")}
        return replace(self, pos=self.pos[:, rows], basis=basis, **own)


def _with_derivative(normalizer: Normalizer, values: Array) -> tuple[Array, Array]:
    if type(normalizer) is TukeyGH:
        return normalized_with_derivative(normalizer, values)
    if table := table_of(normalizer):
        return table.scores_and_slopes(values)
    return normalizer.normalize(values), normalizer.derivative(values)


def _refuse(outside: Array, normalizer: Normalizer) -> None:
    """Raise if there are any values ``outside`` the normalizer's range."""
    if len(outside):
        name = str(normalizer).removeprefix("Centred")
        other = "" if name.startswith("YeoJohnson") else ", such as YeoJohnson"
        raise ValueError(
            f"{len(outside)} values, such as {outside[0]:g}, are outside the range of "
            f"{name}. Choose another normalizer{other}."
        )


def check_range(normalizer: Normalizer, values: Array) -> None:
    """Raise unless the normalizer is defined at all of these values."""
    low, high = normalizer.normalize_range
    _refuse(values[(values <= low) | (values >= high)], normalizer)


def as_normalizer(normalizer: Any) -> Normalizer:
    """Return a new normalizer, from a class or an object. None gives the identity."""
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
    restricted = is_restricted(method)
    points, data = as_points(pos, model.field_dim), as_floats(values, "values").ravel()
    usable = usable_rows(points, data)
    if model.latlon:
        check_latitudes(points[:, usable], "pos")
    found, trend = usable_data(
        points, data, usable, mean, ext_drift, cond_err, axis_names(model)
    )
    return replace(found, restricted=restricted), trend


def is_restricted(method: str) -> bool:
    """Whether the ``method`` is REML."""
    if str(method).lower() not in ("ml", "reml"):
        raise ValueError(f'method must be "ml" or "reml", not {method!r}.')
    return method.lower() == "reml"


def usable_data(
    points: Array,
    values: Array,
    usable: Mask,
    mean: Any,
    ext_drift: ArrayLike | None,
    cond_err: ArrayLike | None,
    axes: list[str],
) -> tuple[Data, Mean]:
    """Describe the ``usable`` points of one variable."""
    trend = Mean(mean, points, usable, ext_drift, axes)
    errors = per_usable_point(0 if cond_err is None else cond_err, usable, "cond_err")
    if errors.min() < 0:
        raise ValueError("cond_err is a variance; it must not be negative.")
    arrays = points[:, usable], values[usable], trend.known, trend.basis, errors
    return Data(*arrays, latlon=axes[0] == "lat"), trend
