"""Reads the kriging problem from any of PyKrige's four classes.

Points occur in three forms: as the user gave them (``X_ORIG`` and so on), rotated and
stretched for anisotropy (``X_ADJUSTED``), and in the kernel's space. The last two are the
same, except that geographic coordinates become points on the unit sphere.
"""

from typing import Any

import numpy as np
import pykrige
from pykrige import core

from ...arrays import Array
from ...geometry import reach
from ...kriging.binding import binding_of, lock_of
from ...kriging.drift import mark_missing
from ...kriging.equations import Problem
from ...kriging.inputs import as_floats, check_finite, check_latitudes
from ...solvers.protocol import Solver
from ..adapter import HostAdapter
from ..overrides import (
    check_problem_readable,
    describe_overrides,
    methods_reached_from,
    overridden,
)
from .variogram import Variogram, on_unit_sphere, read_variogram

# In the ``point_log`` drift, the host uses this value for the logarithm of a distance of 0.
_LOG_OF_ZERO = -100.0
CLASSES = (
    pykrige.OrdinaryKriging,
    pykrige.UniversalKriging,
    pykrige.OrdinaryKriging3D,
    pykrige.UniversalKriging3D,
)
# For each class, the methods that the host's ``execute`` calls and a solver bypasses
_SKIPPED = {
    cls: methods_reached_from(cls, ["execute"], ["_calculate_data_point_zscalars"])
    for cls in CLASSES
}


def _base_of(host: Any) -> Any:
    """Return the PyKrige class from which the object derives."""
    return next(cls for cls in type(host).__mro__ if cls in CLASSES)


def why_class_unsupported(host: Any) -> str | None:
    """The checks of ``why_unsupported`` that are possible before the object has data."""
    base = _base_of(host)
    if not getattr(host, "UNBIAS", True):
        return (
            "With UNBIAS = False, a variogram does not define a problem that a solver "
            "takes (for a known mean, use gs.krige.Simple)"
        )
    return describe_overrides(host, overridden(host, base, _SKIPPED[base]))


def why_unsupported(host: Any) -> str | None:
    """Return why a solver would change the object's result, or None if it would not."""
    # The host gives a datum's value to all targets within ``eps`` of it. A solver does so
    # only within a millionth of the data's extent.
    raised = host.exact_values and host.eps > _base_of(host).eps
    if raised and host.eps > 1e-6 * reach(_data(host, "ADJUSTED")):
        return f"eps is {host.eps:.3g}, but to a solver only equal points coincide"
    return why_class_unsupported(host)


def _data(host: Any, kind: str) -> Array:
    """Return the data's coordinates (dim, n); ``kind`` is "ORIG" or "ADJUSTED"."""
    return np.array([getattr(host, f"{axis}_{kind}") for axis in axes_of(host)])


def axes_of(host: Any) -> str:
    """Return "XY" or "XYZ". Only the 3-D classes have the attribute ``VALUES``."""
    return "XYZ" if hasattr(host, "VALUES") else "XY"


def is_geographic(host: Any) -> bool:
    """Whether x and y are longitude and latitude."""
    return getattr(host, "coordinates_type", None) == "geographic"


def adjust_for_anisotropy(host: Any, pos: Array) -> Array:
    """Rotate and stretch points exactly as the host did its data."""
    if is_geographic(host):
        return pos
    if len(pos) == 2:
        scaling, angles = [host.anisotropy_scaling], [host.anisotropy_angle]
    else:
        scaling = [getattr(host, f"anisotropy_scaling_{axis}") for axis in "yz"]
        angles = [getattr(host, f"anisotropy_angle_{axis}") for axis in "xyz"]
    centre = [getattr(host, f"{axis}CENTER") for axis in axes_of(host)]
    return core._adjust_for_anisotropy(pos.T.copy(), centre, scaling, angles).T


def _to_kernel_space(host: Any, adjusted_pos: Array) -> Array:
    points = on_unit_sphere(adjusted_pos) if is_geographic(host) else adjusted_pos
    return np.ascontiguousarray(points)


def targets_in_kernel_space(host: Any, adjusted_pos: Array) -> Array:
    """Map adjusted targets to the kernel's space, and warn of impossible latitudes."""
    if is_geographic(host):
        check_latitudes(adjusted_pos[::-1], "Targets (x is longitude, y latitude)")
    return _to_kernel_space(host, adjusted_pos)


def warn_about_positions(host: Any) -> None:
    """Warn of impossible latitudes in the data."""
    if is_geographic(host):
        check_latitudes(_data(host, "ORIG")[::-1], "Data (x is longitude, y latitude)")


def _bracket(nodes: Array, points: Array) -> tuple[Any, Any, Array]:
    """Return the grid nodes below and above each point, and the upper node's weight.

    A point on a node gets that node twice, so that a NaN at the next node has no effect.
    """
    order = np.argsort(nodes)
    if np.any((points < nodes[order[0]]) | (points > nodes[order[-1]])):
        raise ValueError(
            "The external drift grid does not cover all points. Extend it, or leave "
            "those points out."
        )
    low = order[np.searchsorted(nodes[order], points, side="right") - 1]
    high = order[np.searchsorted(nodes[order], points, side="left")]
    width = np.where(nodes[high] > nodes[low], nodes[high] - nodes[low], 1)
    return low, high, (points - nodes[low]) / width


def external_drift_at(host: Any, x: Array, y: Array) -> Array:
    """Interpolate the ``external_Z`` grid bilinearly, for all points at once."""
    grid = np.asarray(host.external_Z_array, dtype=float)
    left, right, across = _bracket(np.asarray(host.external_Z_array_x, dtype=float), x)
    below, above, up = _bracket(np.asarray(host.external_Z_array_y, dtype=float), y)
    rows = [(1 - across) * grid[i, left] + across * grid[i, right] for i in (below, above)]
    return (1 - up) * rows[0] + up * rows[1]


def _terms(host: Any, adjusted_pos: Array, given: list[Array]) -> Array:
    """Return a row for each drift term. ``given`` holds the specified and raster terms."""
    rows = list(given)
    if getattr(host, "regional_linear_drift", False):
        rows += list(adjusted_pos)
    if getattr(host, "point_log_drift", False):
        for x, y, strength in host.point_log_array:
            distance = np.hypot(adjusted_pos[0] - x, adjusted_pos[1] - y)
            logs = np.full_like(distance, _LOG_OF_ZERO)
            rows.append(-strength * np.log(distance, out=logs, where=distance > 0))
    if getattr(host, "functional_drift", False):
        rows += [function(*adjusted_pos) for function in host.functional_drift_terms]
    terms = np.empty((len(rows), adjusted_pos.shape[1]))
    for term, row in zip(terms, rows, strict=True):
        term[:] = as_floats(row, "Drift terms").ravel()
    return terms


def drift_terms(
    host: Any, pos: Array, adjusted_pos: Array, specified: list[Array]
) -> Array:
    """Return the drift terms (m, p) at targets, without the constant; NaN if missing."""
    external = getattr(host, "external_Z_drift", False)
    heights = [host._calculate_data_point_zscalars(*pos)] if external else []
    return mark_missing(_terms(host, adjusted_pos, [*specified, *heights]).T)


def current_problem(host: Any, with_drift: bool = True) -> tuple[Problem, Variogram]:
    """Return the problem and variogram that the object's attributes define at present."""
    stretched = _data(host, "ADJUSTED")
    values = np.array(host.VALUES if len(stretched) == 3 else host.Z, dtype=float)
    check_finite(np.vstack([stretched, values]), "Coordinates and values")
    pos = _to_kernel_space(host, stretched)
    variogram = read_variogram(host, pos, is_geographic(host))
    terms = np.empty((0, len(values)))
    if with_drift:
        specified = getattr(host, "specified_drift", False)
        given = list(host.specified_drift_data_arrays) if specified else []
        given += [host.z_scalars] if getattr(host, "external_Z_drift", False) else []
        terms = _terms(host, stretched, given)
        check_finite(terms, "Drift terms at the data")
    problem = Problem(
        kernel=variogram.kernel,
        pos=pos,
        values=values,
        noise=np.full(len(values), variogram.nugget),
        nugget=variogram.nugget,
        terms=terms.T,
        constant=True,
        exact=host.exact_values,
        radius=np.radians(host.eps) if is_geographic(host) else host.eps,
    )
    return problem, variogram


def read_problem(host: Any) -> tuple[Problem, Variogram]:
    """Return the problem for ``HostAdapter``, after checking that it is supported.

    The object need not have a solver.
    """
    check_problem_readable(
        host, why_unsupported(host), overridden(host, _base_of(host), ["execute"])
    )
    if binding_of(host) is None:
        warn_about_positions(host)
    with lock_of(host):
        return current_problem(host)


class PyKrigeAdapter(HostAdapter):
    """The object need not have a solver."""

    def __init__(self, host: Any, solver: str | Solver | None) -> None:
        pos = np.array([getattr(host, f"{axis}_ORIG") for axis in axes_of(host)])
        longitude = 0 if is_geographic(host) else None
        super().__init__(host, read_problem(host)[0], solver, pos, longitude)
        specified = getattr(host, "specified_drift", False)
        self._external_count = len(host.specified_drift_data_arrays) if specified else 0

    def _coordinates_and_drift(self, points: Array, external: Array) -> tuple[Array, Array]:
        stretched = adjust_for_anisotropy(self._host, points)
        terms = drift_terms(self._host, points, stretched, list(external))
        return targets_in_kernel_space(self._host, stretched), terms
