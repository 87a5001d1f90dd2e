"""Reads the kriging problem from any of PyKrige's four classes."""

from typing import Any

import numpy as np
from pykrige import core

from .._types import Array
from ..stats.inputs import as_floats, check_finite
from ..stats.kriging import Problem
from .pykrige_variogram import Variogram, on_unit_sphere, read_variogram

# What the host puts for the logarithm of a well's distance from itself.
_LOG_OF_ZERO = -100.0


def axes_of(host: Any) -> str:
    """The letters of the object's coordinates."""
    return "XYZ" if hasattr(host, "VALUES") else "XY"


def is_geographic(host: Any) -> bool:
    """Whether x and y are longitude and latitude."""
    return getattr(host, "coordinates_type", None) == "geographic"


def adjusted(host: Any, pos: Array) -> Array:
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


def embedded(host: Any, adjusted_pos: Array) -> Array:
    """Adjusted points in the coordinates of the kernel."""
    points = on_unit_sphere(adjusted_pos) if is_geographic(host) else adjusted_pos
    return np.ascontiguousarray(points)


def _bracket(nodes: Array, points: Array) -> tuple[Any, Any, Array]:
    """The nodes on either side of each point, and the weight of the second."""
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


def drift_terms(
    host: Any, pos: Array, adjusted_pos: Array, specified: list[Array]
) -> Array:
    """The drift at some points, without the constant."""
    rows = list(specified)
    if getattr(host, "regional_linear_drift", False):
        rows += list(adjusted_pos)
    if getattr(host, "point_log_drift", False):
        for x, y, strength in host.point_log_array:
            distance = np.hypot(adjusted_pos[0] - x, adjusted_pos[1] - y)
            logs = np.full_like(distance, _LOG_OF_ZERO)
            rows.append(-strength * np.log(distance, out=logs, where=distance > 0))
    if getattr(host, "external_Z_drift", False):
        rows.append(external_drift_at(host, *pos))
    if getattr(host, "functional_drift", False):
        rows += [function(*adjusted_pos) for function in host.functional_drift_terms]
    terms = np.empty((len(rows), pos.shape[1]))
    for term, row in zip(terms, rows, strict=True):
        term[:] = as_floats(row, "Drift terms").ravel()
    check_finite(terms, "Drift terms")
    return terms.T


def read_problem(host: Any, with_drift: bool = True) -> tuple[Problem, Variogram]:
    """The problem as the object's attributes define it now."""
    if with_drift and not getattr(host, "UNBIAS", True):
        raise ValueError(
            "With UNBIAS = False, a variogram does not define a kriging problem. For a "
            "known mean use gs.krige.Simple, or leave out solver=."
        )
    axes = axes_of(host)
    original = np.array([getattr(host, f"{axis}_ORIG") for axis in axes])
    stretched = np.array([getattr(host, f"{axis}_ADJUSTED") for axis in axes])
    values = np.array(host.VALUES if len(axes) == 3 else host.Z, dtype=float)
    check_finite(np.vstack([stretched, values]), "Coordinates and values")
    pos = embedded(host, stretched)
    variogram = read_variogram(host, pos, is_geographic(host))
    terms = np.empty((len(values), 0))
    if with_drift:
        given = getattr(host, "specified_drift", False)
        specified = host.specified_drift_data_arrays if given else []
        terms = drift_terms(host, original, stretched, specified)
    problem = Problem(
        kernel=variogram.kernel,
        pos=pos,
        values=values,
        noise=np.full(len(values), variogram.nugget),
        nugget=variogram.nugget,
        terms=terms,
        constant=True,
        exact=host.exact_values,
        radius=np.radians(host.eps) if is_geographic(host) else host.eps,
    )
    return problem, variogram
