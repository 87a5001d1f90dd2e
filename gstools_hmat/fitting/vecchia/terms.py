"""The terms of a model as kernel tables, which many trials of a fit can share.

Making a table costs more than a Vecchia likelihood of a thousand points. So a term is
tabulated at a variance and a length of 1, and only a new shape needs a new table.
"""

import copy
import functools
import math

import gstools as gs
import numpy as np

from ...arrays import Array
from ...covariance.models import is_built_in, model_table
from ...hmatrix.core.kernel_table import KernelTable
from ..names import LENGTHS, Theta, assign, scalar_names

_CACHED_TABLES = 64
_KNOWN_TO_SCALE = (gs.Matern, gs.Exponential, gs.Gaussian, gs.Spherical)
# In length scales: the distances at which any other model has to show that it scales
_LAGS = np.geomspace(1e-12, 1e3, 150)
_FAR_LAGS = np.linspace(0.5, 3, 11)  # likewise: those at which it may reach 0


def _with_values(model: gs.CovModel, values: Theta) -> gs.CovModel:
    """A copy with these values. The user's bounds on its scales do not apply to it."""
    model = copy.deepcopy(model)
    unbounded = {name: [0, np.inf] for name in values if name in ("var", *LENGTHS)}
    model.set_arg_bounds(False, **unbounded)
    for name, value in values.items():
        assign(model, name, value)
    return model


def _is_scalable(model: gs.CovModel) -> bool:
    """Whether C(r) = var * f(r / len_scale). A user's own model need not be like that."""
    if isinstance(model, gs.SumModel):
        return False
    if type(model) in _KNOWN_TO_SCALE and is_built_in(model):
        return True

    def curve(var: float, length: float) -> Array:
        values = {"var": var, "len_scale": length}
        values |= {"len_low": length / 8} if "len_low" in model.opt_arg else {}
        with np.errstate(all="ignore"):
            return _with_values(model, values).covariance(length * _LAGS) / var

    # Powers of two scale the distances without rounding errors.
    own = 2.0 ** math.frexp(model.len_scale)[1]
    curves = [curve(1, 1), curve(4, 2**-6), curve(0.5, 2**9), curve(2, own)]
    return bool(np.allclose(curves, curves[0], rtol=0, atol=1e-12, equal_nan=True))


class Term:
    """One term of a model. Its parameters' names end in ``suffix``."""

    def __init__(self, model: gs.CovModel, suffix: str) -> None:
        self._model, self.suffix = model, suffix
        self._shape_names = [name for name in scalar_names(model) if name != "nugget"]
        self._scalable = _is_scalable(model)
        if self._scalable:
            self._model = _with_values(model, {"var": 1.0, "len_scale": 1.0})
            self._shape_names = list(model.opt_arg)
        self._cached_table = functools.lru_cache(_CACHED_TABLES)(self._tabulate)

    def _split(self, theta: Theta) -> tuple[tuple[float, ...], float, float]:
        """The values that the table depends on, and the length and variance to scale it."""
        length = variance = 1.0
        if self._scalable:
            length, variance = theta[f"len_scale{self.suffix}"], theta[f"var{self.suffix}"]
        shape = (
            theta[name + self.suffix] / (length if name in LENGTHS else 1)
            for name in self._shape_names
        )
        return tuple(shape), length, variance

    def _with_shape(self, shape: tuple[float, ...]) -> gs.CovModel:
        values = dict(zip(self._shape_names, shape, strict=True))
        if not self._scalable:
            return _with_values(self._model, values)
        model = copy.copy(self._model)
        for name, value in values.items():
            object.__setattr__(model, name, value)  # skips GSTools' slow check of bounds
        return model

    def _tabulate(self, shape: tuple[float, ...], least: float, most: float) -> KernelTable:
        return model_table(self._with_shape(shape), most, least)

    def table(
        self, theta: Theta, least: float, most: float
    ) -> tuple[KernelTable, float, float]:
        """A table for these distances, and the length and variance that scale it."""
        shape, length, variance = self._split(theta)
        # Rounded outwards to powers of 16 and 8, so that nearby trials share a table.
        least = 2.0 ** (4 * math.floor(math.log2(max(least / length, 1e-150)) / 4))
        most = 2.0 ** (3 * math.ceil(math.log2(max(most / length, 1e-150)) / 3))
        if self._scalable:
            least, most = min(least, 2**-12), max(most, 64)
        return self._cached_table(shape, least, most), length, variance

    def _correlations(self, theta: Theta) -> Array:
        """Those at ``_FAR_LAGS``, which are 1 for a term without variance."""
        model = self._with_shape(self._split(theta)[0])
        with np.errstate(all="ignore"):
            curve = model.covariance(model.len_scale * _FAR_LAGS)
        return np.asarray(curve / model.var) if model.var > 0 else np.ones(len(_FAR_LAGS))

    def reaches_zero(self, theta: Theta) -> bool:
        """Whether the covariance ends at a range, as the spherical does, or oscillates."""
        return bool(self._correlations(theta).min() <= 0)

    def ends(self, theta: Theta) -> bool:
        """Whether it ends at a range."""
        return not self._correlations(theta)[-2:].any()
