"""The ``mean`` argument of the likelihood and of fitting."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._geometry import centre_of
from .._types import Array, Mask
from .drift import DriftBasis, monomials
from .inputs import as_floats

_DEGREES = {"constant": 0, "linear": 1, "quadratic": 2}


@dataclass(frozen=True)
class Trend:
    """A fitted polynomial mean. Call it with coordinates, as GSTools does.

    ``coefficients`` belong to 1, x, y, x^2, xy, y^2 and so on, up to ``degree``,
    with the coordinates measured from ``origin``.
    """

    degree: int
    origin: tuple[float, ...]
    coefficients: tuple[float, ...]

    def __call__(self, *pos: Any) -> Array:
        axes = np.broadcast_arrays(*pos)
        points = np.reshape(axes, (len(self.origin), -1)) - np.c_[list(self.origin)]
        varying = monomials(points, self.degree) @ self.coefficients[1:]
        return (self.coefficients[0] + varying).reshape(axes[0].shape)


class Mean:
    """A ``known`` part to subtract, and the ``basis`` of a part to estimate."""

    def __init__(self, mean: Any, pos: Array, usable: Mask) -> None:
        pos = pos[:, usable]
        self._given, self._origin = mean, centre_of(pos)
        self.known = np.zeros(pos.shape[1])
        self._degree = 0
        if isinstance(mean, str):
            if mean not in _DEGREES:
                raise ValueError(
                    f"mean must be a number or one of {list(_DEGREES)}, not {mean!r}."
                )
            self._degree = _DEGREES[mean]
        else:
            known = as_floats(mean(*pos) if callable(mean) else mean, "mean").ravel()
            if len(known) == len(usable):
                known = known[usable]
            if len(known) not in (1, len(self.known)) or not np.isfinite(known).all():
                raise ValueError("mean must be one finite number, or one for each point.")
            self.known += known
        self._terms = monomials(pos - self._origin, self._degree)
        self._drift = DriftBasis(self._terms, isinstance(mean, str))
        self.basis = self._drift.columns

    def fitted(self, beta: Array) -> Any:
        """The mean in a form that GSTools accepts: a number or a function."""
        if not isinstance(self._given, str):
            return self._given
        count = self._terms.shape[1]
        level = float(self._drift.at(np.zeros((1, count)))[0] @ beta)
        if not count:
            return level
        size = np.abs(self._terms).max(axis=0, initial=np.finfo(float).tiny)
        slopes = (self._drift.at(np.diag(size)) @ beta - level) / size
        origin = tuple(self._origin.ravel().tolist())
        return Trend(self._degree, origin, (level, *slopes.tolist()))
