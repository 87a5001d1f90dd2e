"""Interprets the ``mean`` and ``ext_drift`` arguments of ``log_likelihood`` and ``fit``.

``Mean`` turns them into a known part and a basis for the part to estimate. After a fit,
it converts the estimate to a number or a ``Trend``, which GSTools accepts as a mean.
"""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Mask
from ..geometry import central_longitude, centre_of, unwrapped_longitudes
from .drift import DriftBasis, mark_missing, monomials
from .inputs import as_floats, covariate_rows

DEGREES = {"constant": 0, "linear": 1, "quadratic": 2}


@dataclass(frozen=True)
class Trend:
    """A fitted polynomial mean. Call it with an array for each coordinate.

    ``coefficients`` belong to 1, x, y, x^2, xy, y^2 and so on, up to ``degree``, with the
    coordinates measured from ``origin``. With ``latlon``, the second coordinate is a
    longitude, and its difference from the origin is taken between -180 and 180 degrees.
    """

    degree: int
    origin: tuple[float, ...]
    coefficients: tuple[float, ...]
    latlon: bool = False

    def __call__(self, *pos: Any) -> Array:
        axes = np.broadcast_arrays(*pos)
        points = np.reshape(axes, (len(self.origin), -1)) - np.c_[list(self.origin)]
        if self.latlon:
            points[1] = unwrapped_longitudes(points[1], 0)
        varying = monomials(points, self.degree) @ self.coefficients[1:]
        return (self.coefficients[0] + varying).reshape(axes[0].shape)


@dataclass(frozen=True)
class PartlyHeld:
    """A ``mean`` argument: a polynomial of ``DEGREES``, with some coefficients known."""

    polynomial: str
    held: dict[str, float]  # by the names of ``term_names``


def check_polynomial(mean: str) -> str:
    """Return the name of a mean to estimate, if it is one of ``DEGREES``."""
    if mean not in DEGREES:
        raise ValueError(f"mean must be a number or one of {list(DEGREES)}, not {mean!r}.")
    return mean


def term_names(axes: list[str], degree: int) -> list[str]:
    """Name the coefficients of a ``Trend``: "mean", "x", "y", "x x", "x y" and so on."""
    return [
        " ".join(factors) or "mean"
        for order in range(degree + 1)
        for factors in itertools.combinations_with_replacement(axes, order)
    ]


def known_at(term: Any, points: Array) -> Array:
    """Evaluate a known mean or trend: a number, a function of the coordinates, or None."""
    given = term(*points) if callable(term) else 0 if term is None else term
    return np.zeros(points.shape[1]) + given


def per_usable_point(given: Any, usable: Mask, name: str) -> Array:
    """Return a number for each usable point, given one number or one for each point."""
    values = as_floats(given, name).ravel()
    if len(values) == len(usable):
        values = values[usable]
    if len(values) not in (1, usable.sum()) or not np.isfinite(values).all():
        raise ValueError(f"{name} must be one finite number, or one for each point.")
    return np.zeros(usable.sum()) + values


class Mean:
    """The mean of the data: a known part plus a linear combination of terms to estimate.

    Attributes
    ----------
    known : the known part at each usable point.
    estimated : "constant", "linear" or "quadratic"; None if the mean is known.
    held : the coefficients of that polynomial which are known, by name.
    basis : orthonormal columns that span its other terms and the covariates.
    covariate_count : the number of those covariates.
    names : the names of those terms, such as "mean", "x y" and "ext_drift_0".
    to_coefficients : the matrix that maps coefficients of ``basis`` to those of the terms.
    """

    def __init__(
        self, mean: Any, pos: Array, usable: Mask, ext_drift: Any, axes: list[str]
    ) -> None:
        pos = pos[:, usable]
        self.held: dict[str, float] = {}
        if isinstance(mean, PartlyHeld):
            mean, self.held = mean.polynomial, mean.held
        self._given, self._origin, self._latlon = mean, centre_of(pos), "lon" in axes
        if self._latlon:
            self._origin[1] = central_longitude(pos[1])
        self.estimated = check_polynomial(mean) if isinstance(mean, str) else None
        degree = DEGREES[self.estimated or "constant"]
        self._terms = term_names(axes, degree) if self.estimated else []
        self.names = [name for name in self._terms if name not in self.held]
        constant, rows = "mean" in self.names, covariate_rows(ext_drift, len(usable))
        covariates = [per_usable_point(r, usable, "Each row of ext_drift") for r in rows]
        self.known, terms = self._known_and_terms(pos, usable, covariates)
        self._drift = drift = DriftBasis(terms, constant)
        self.basis, self.covariate_count = drift.columns, len(covariates)
        self.names += [f"ext_drift_{index}" for index in range(len(covariates))]
        # The basis is an affine function of the terms. Evaluating it at zero, and at a
        # step along each term, gives its intercepts and slopes.
        intercepts = drift.at(np.zeros((1, terms.shape[1])))
        size = np.abs(terms).max(axis=0, initial=np.finfo(float).tiny)
        gradients = (drift.at(np.diag(size)) - intercepts) / size[:, None]
        self.to_coefficients = np.vstack([intercepts[:constant], gradients])

    def _known_and_terms(
        self, pos: Array, usable: Mask, covariates: list[Array]
    ) -> tuple[Array, Array]:
        """At some points: the known part, and the terms other than the constant."""
        offsets, mean = pos - self._origin, self._given
        if self._latlon:
            offsets[1] = unwrapped_longitudes(offsets[1], 0)
        given = mean(*pos) if callable(mean) else mean
        known = per_usable_point(0 if self.estimated else given, usable, "mean")
        varying = monomials(offsets, DEGREES[self.estimated or "constant"])
        if self.held:
            level, *slopes = (self.held.get(name, 0) for name in self._terms)
            known += level + varying @ slopes
        free = np.isin(self._terms[1:], self.names)
        return known, np.column_stack([varying[:, free], *covariates])

    def at(self, pos: Array, covariates: Array) -> tuple[Array, Array]:
        """Return ``known`` and ``basis`` at targets, given their covariates as rows."""
        rows = [*covariates]
        if len(rows) != self.covariate_count:
            raise ValueError(
                f"the data have {self.covariate_count} covariates, but ext_drift gives "
                f"{len(rows)} at the targets."
            )
        known, terms = self._known_and_terms(pos, np.ones(pos.shape[1], bool), rows)
        self._drift.warn_if_undetermined(terms := mark_missing(terms))
        return known, self._drift.at(terms)

    def drop_constant(self) -> Array:
        """Remove any constant from the basis, so that the estimated mean averages 0."""
        if "mean" in self.names:
            self.basis, self.to_coefficients = (
                self.basis[:, 1:],
                self.to_coefficients[:, 1:],
            )
        return self.basis

    def coefficients(self, estimates: Array) -> dict[str, float]:
        """Name the estimates, and put the held coefficients in their places."""
        estimated = dict(zip(self.names, estimates.tolist(), strict=True))
        return dict.fromkeys(self._terms, 0.0) | self.held | estimated

    def fitted(self, coefficients: dict[str, float]) -> Any:
        """Return the fitted mean without its covariates, as a number or a function."""
        if not self.estimated:
            return self._given
        values = tuple(coefficients[name] for name in self._terms)
        origin = tuple(self._origin.ravel().tolist())
        degree = DEGREES[self.estimated]
        return Trend(degree, origin, values, self._latlon) if degree else values[0]
