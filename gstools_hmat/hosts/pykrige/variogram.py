"""Converts a PyKrige object's variogram to a covariance kernel.

PyKrige kriges with a variogram, whereas a solver factorises a covariance matrix. A
variogram with a sill has the covariance sill - variogram. One without a sill, or a custom
function, gets an ``AnchoredKernel``, which gives the same results in ordinary and
universal kriging.
"""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gstools as gs
import numpy as np
from pykrige import variogram_models

from ...arrays import Array
from ...covariance.kernel import AnchoredKernel, Kernel
from ...covariance.models import ModelProfile, check_model
from ...covariance.table import DefinedProfile
from ...geometry import reach
from ..custom_models import profile_matches
from ..overrides import overridden

# PyKrige's built-in variograms without a sill, and with one
_UNBOUNDED = ("linear", "power")
_BOUNDED = ("gaussian", "exponential", "spherical", "hole_effect")


def on_unit_sphere(lon_lat: Array) -> Array:
    """Map longitudes and latitudes in degrees to 3-D points on the unit sphere."""
    lon, lat = np.radians(lon_lat)
    return np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def arc_degrees(squared_chords: Array) -> Array:
    """Convert squared chords to great-circle distances, accurately up to the antipode."""
    cosines = np.sqrt(np.maximum(4 - squared_chords, 0))
    return np.degrees(2 * np.arctan2(np.sqrt(squared_chords), cosines))


@dataclass(frozen=True)
class Variogram:
    """A variogram as a kernel and a nugget, and as a function for local kriging.

    ``semivariance`` takes squared distances in the kernel's space, and omits the nugget.
    """

    kernel: Kernel
    nugget: float
    semivariance: Callable[[Array], Array]


class _Covariance(DefinedProfile):
    """sill - semivariance, as a function of (distance / unit)^2."""

    def __init__(
        self,
        semivariance: Callable[[Array], Array],
        sill: float,
        unit: float,
        definition: object,
    ) -> None:
        self._semivariance, self._sill, self._unit = semivariance, sill, unit
        self._definition = definition

    def definition(self) -> object:
        return self._definition

    def __call__(self, u: Array) -> Array:
        return self._sill - self._semivariance(self._unit**2 * u)


def _gstools_model(function: Any) -> gs.CovModel | None:
    """Return the GSTools model whose ``pykrige_vario`` this function is, or None.

    A model whose variogram is not its sill minus its covariance also gives None. The
    function is then treated as a custom variogram.
    """
    model: Any = getattr(function, "__self__", None)
    if not (isinstance(model, gs.CovModel) and function.__name__ == "pykrige_vario"):
        return None
    check_model(model)
    if overridden(model, gs.CovModel, ["pykrige_vario", "vario_yadrenko"]):
        return None
    covariances = model.covariance, lambda r: model.var + model.nugget - model.variogram(r)
    return model if all(profile_matches(model, c) for c in covariances) else None


def _built_in_name(function: Any) -> str | None:
    """Return the name of one of PyKrige's own variogram functions, or None."""
    for name in (*_UNBOUNDED, *_BOUNDED):
        if function is getattr(variogram_models, f"{name}_variogram_model"):
            return name
    return None


def _from_model(model: gs.CovModel, geographic: bool, where: str) -> Variogram:
    """Convert a GSTools model. ``where`` names the geometry, for error messages.

    With geographic coordinates, a ``latlon`` model takes chords on its own sphere, and
    any other model takes great-circle distances in degrees.
    """
    model = copy.deepcopy(model)
    name = f"{model.name} model {where}"
    radius = model.geo_scale if geographic and model.latlon else 1.0

    def covariance(squares: Array) -> Array:
        arcs = geographic and not model.latlon
        return model.covariance(arc_degrees(squares) if arcs else radius * np.sqrt(squares))

    if geographic and not model.latlon:
        kernel = Kernel(covariance, 1.0, name)
    else:
        profile = ModelProfile(model)
        kernel = Kernel(profile, profile.unit / radius, name)
    return Variogram(kernel, model.nugget, lambda squares: model.var - covariance(squares))


def read_variogram(host: Any, pos: Array, geographic: bool) -> Variogram:
    """Check and convert the object's variogram. ``pos`` is the data in kernel space."""
    function = host.variogram_function
    where = "on the sphere" if geographic else f"in {len(pos)} dimensions"
    if (model := _gstools_model(function)) is not None:
        return _from_model(model, geographic, where)
    parameters = copy.deepcopy(host.variogram_model_parameters)
    family = _built_in_name(function)
    if family is None:
        # A custom function's value at 0 is taken as the nugget. If the function jumps
        # just after 0, the jump remains a part of the kernel.
        nugget = offset = float(np.ravel(function(parameters, np.zeros(1)))[0])
    else:
        nugget, offset, parameters = float(parameters[-1]), 0.0, [*parameters[:-1], 0.0]
        if not (np.isfinite(parameters).all() and min(parameters) >= 0) or (
            family in _BOUNDED and parameters[1] == 0
        ):
            raise ValueError(
                f"The {family} variogram cannot have the parameters "
                f"{list(host.variogram_model_parameters)}. None may be negative, the "
                "range must be above 0, and the sill must be at least the nugget."
            )
    if not 0 <= nugget < math.inf:
        raise ValueError(f"The variogram is {nugget} at distance 0; it must be 0 or more.")

    def semivariance(squares: Array) -> Array:
        lags = arc_degrees(squares) if geographic else np.sqrt(squares)
        return np.asarray(function(parameters, lags), dtype=float) - offset

    name = f"{(family or 'custom').replace('_', '-')} variogram {where}"
    # Dividing distances by a power of two adds no rounding error. That matters near the
    # antipode, where a tiny change of the chord is a large change of the arc.
    unit = 2.0 ** math.floor(math.log2(reach(pos) or 1))
    definition = family and (function, geographic, *map(float, parameters))
    kernel: Kernel
    if family in _BOUNDED:
        unit = unit if geographic else float(parameters[1])
        kernel = Kernel(
            _Covariance(semivariance, parameters[0], unit, definition), unit, name
        )
    else:
        kernel = AnchoredKernel(
            _Covariance(semivariance, 0, unit, definition), unit, name, pos
        )
    return Variogram(kernel, nugget, semivariance)
