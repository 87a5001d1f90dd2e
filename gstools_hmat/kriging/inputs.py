"""Converts users' lists, tables and masked arrays to float arrays, and checks them."""

from typing import Any

import numpy as np

from ..arrays import Array, Mask
from ..errors import warn

# The squares of larger coordinates overflow.
_LARGEST_COORDINATE = 1e150
_DATES_ADVICE = ' Give times as numbers, such as (t - t.min()) / np.timedelta64(1, "D").'


def as_floats(data: Any, name: str) -> Array:
    """Return a new float array, with NaN for masked and missing entries."""
    try:
        return _floats(data)
    except (TypeError, ValueError) as cause:
        raise ValueError(
            f"{name} must be real numbers in rows of equal length: {cause}"
        ) from None


def _floats(data: Any) -> Array:
    if isinstance(data, list | tuple) and len(data) and np.ndim(data[0]):
        return np.stack([_floats(part) for part in data])
    if hasattr(data, "isna") and data.isna().to_numpy().any():  # pandas
        data = data.to_numpy(dtype=float, na_value=np.nan)
    array: Any = np.ma.asarray(data)
    if array.dtype.kind in "cmM":
        advice = "" if array.dtype.kind == "c" else _DATES_ADVICE
        raise TypeError(f"they are of type {array.dtype}.{advice}")
    return np.array(array.astype(float).filled(np.nan), dtype=float)


def as_points(pos: Any, dim: int, name: str = "pos", transpose: bool = False) -> Array:
    """Return points as an array of shape (dim, n). ``name`` is used in messages.

    With ``transpose``, the shape (n, dim) is accepted too, with a warning.
    """
    points = as_floats(pos, name)
    if points.ndim and len(points) == dim:
        return points.reshape(dim, points.size // dim)
    if dim == 1 and max(points.shape, default=1) == points.size:
        return points.reshape(1, -1)
    if points.size == 0:
        return np.empty((dim, 0))
    advice = "Check the model's dim."
    if points.ndim == 2 and points.shape[1] == dim:
        if transpose:
            warn(f"{name} has shape {points.shape}, so each row was taken as a point.")
            return np.ascontiguousarray(points.T)
        advice = f"Pass its transpose, {name}.T."
    raise ValueError(
        f"{name} has shape {points.shape}, but this model needs ({dim}, n), "
        f"a row for each coordinate. {advice}"
    )


def covariate_rows(given: Any, count: int) -> Array:
    """Return ``ext_drift`` as a row of ``count`` numbers for each covariate.

    A table may have a column for each instead, and a row may have the shape of a grid.
    """
    rows = np.atleast_2d(as_floats([] if given is None else given, "ext_drift"))
    if given is None or (count and not rows.size):
        return np.empty((0, count))
    if rows.ndim == 2 and len(rows) == count != rows.shape[1]:
        return rows.T
    if rows.size == len(rows) * count:
        return rows.reshape(len(rows), count)
    if rows.size == count:
        return rows.reshape(1, count)
    raise ValueError(
        f"ext_drift has shape {rows.shape}, but needs a row of {count} numbers for each "
        "covariate."
    )


def check_finite(points: Array, name: str, among: Mask | bool = True) -> None:
    """Raise if a column has a NaN, infinite or huge entry. ``among`` selects columns."""
    bad = np.flatnonzero(~(np.abs(points) < _LARGEST_COORDINATE).all(axis=0) & among)
    if len(bad):
        raise ValueError(
            f"{name} must be finite, but {len(bad)} of {points.shape[1]} points have "
            f"NaN, masked, infinite or huge entries, the first at index {bad[0]}. "
            "Remove or correct them."
        )


def usable_rows(points: Array, values: Array) -> Mask:
    """Return a mask of the points that have a finite value, and warn of any others.

    Raises if the sizes differ, if no point is usable, or if a usable point has bad
    coordinates.
    """
    if points.shape[1] != len(values):
        raise ValueError(
            f"The shapes do not match: there are {points.shape[1]} points but "
            f"{len(values)} values. Give one value for each point."
        )
    usable = np.isfinite(values)
    if not usable.any():
        raise ValueError("There are no points with a finite value. Give at least one.")
    check_finite(points, "Coordinates", usable)
    if not usable.all():
        warn(
            f"Dropped {np.sum(~usable)} of {len(values)} points, whose values are NaN, "
            "masked or infinite."
        )
    return usable


def check_latitudes(points: Array, name: str) -> None:
    """Warn of latitudes beyond 90 degrees. They must be the first row of ``points``."""
    latitudes = np.abs(points[0])
    if count := np.sum(latitudes > 90 * (1 + 1e-6)):
        warn(
            f"{name}: {count} of {len(latitudes)} latitudes lie beyond 90 degrees, up to "
            f"{np.nanmax(latitudes):.6g}. Check that latitude and longitude are not "
            "swapped, and that both are in degrees."
        )


def checked_points(model: Any, pos: Any) -> Array:
    """Return at least one finite point for a model, in the shape (dim, n)."""
    points = as_points(pos, model.field_dim)
    if not points.size:
        raise ValueError("There are no points. Give at least one.")
    check_finite(points, "Coordinates")
    if model.latlon:
        check_latitudes(points, "pos")
    return points
