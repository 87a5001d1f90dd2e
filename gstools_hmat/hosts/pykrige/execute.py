"""Replaces ``execute`` of PyKrige's four classes, for objects with a solver.

The arguments, errors, shapes and array types follow the host's, for each ``style`` and
``backend``.
"""

import warnings
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import numpy as np
from pykrige import OrdinaryKriging

from ...arrays import Array
from ...kriging.binding import binding_of
from ...kriging.inputs import as_floats, check_finite
from ...kriging.local import krige_locally
from ..overrides import refuse_or_warn
from ..patching import named_arguments
from .problem import (
    adjust_for_anisotropy,
    axes_of,
    current_problem,
    drift_terms,
    targets_in_kernel_space,
    why_unsupported,
)

# True within a scikit-learn wrapper's ``predict``, which returns estimates only
variance_is_discarded = ContextVar("variance_is_discarded", default=False)


def _check_options(host: Any, style: str, backend: str, neighbours: int | None) -> None:
    """Refuse the options that the host refuses.

    A solver does not use ``backend``, but a script should also run with ``solver=``
    removed.
    """
    if style not in ("grid", "masked", "points"):
        raise ValueError(f"style must be 'grid', 'masked' or 'points', not {style!r}.")
    if neighbours is not None and neighbours < 2:
        raise ValueError(f"n_closest_points must be 2 or more, not {neighbours}.")
    backends = ["loop", "C"] if isinstance(host, OrdinaryKriging) else ["loop"]
    if neighbours is None:
        backends.append("vectorized")
    if backend not in backends:
        raise ValueError(f"For this call, backend must be in {backends}, not {backend!r}.")


def _flattened(array: Any, shape: tuple[int, ...], name: str) -> Any:
    """Flatten an array with an entry for each target. Like the host, accept a transpose."""
    if array.shape not in (shape, shape[::-1]):
        raise ValueError(f"{name} has shape {array.shape}, but the targets have {shape}.")
    return (array if array.shape == shape else array.T).ravel()


def _targets(axes: list[Array], style: str) -> tuple[Array, tuple[int, ...]]:
    """Return the targets (dim, m) and the result's shape. On a grid, x varies fastest."""
    sizes = tuple(len(axis) for axis in axes)
    if style != "points":
        grids = np.meshgrid(*axes[::-1], indexing="ij")
        return np.array([grid.ravel() for grid in grids[::-1]]), sizes[::-1]
    if len(set(sizes)) > 1:
        raise ValueError(f"Target coordinates must be equally long, not of sizes {sizes}.")
    return np.array(axes), sizes[:1]


def _specified_drift(host: Any, arrays: Any, shape: tuple[int, ...]) -> list[Array]:
    """Check ``specified_drift_arrays``, and return each one flattened."""
    arrays = [] if arrays is None else arrays
    if not getattr(host, "specified_drift", False):
        if len(arrays):
            message = "specified_drift_arrays is ignored: there is no 'specified' drift."
            warnings.warn(message, RuntimeWarning, stacklevel=4)
        return []
    if len(arrays) and not isinstance(arrays, list):
        raise TypeError("specified_drift_arrays must be a list of arrays.")
    if len(arrays) != len(host.specified_drift_data_arrays):
        raise ValueError(
            f"specified_drift_arrays needs {len(host.specified_drift_data_arrays)} "
            f"arrays, one for each specified drift term, but has {len(arrays)}."
        )
    name = "A specified drift array"
    return [_flattened(as_floats(array, name), shape, name) for array in arrays]


def execute(original: Callable[..., Any], host: Any, *args: Any, **kwargs: Any) -> Any:
    """Return estimates and variances in the host's shapes and array types."""
    binding = binding_of(host)
    if binding is None:
        return original(host, *args, **kwargs)
    if reason := why_unsupported(host):
        refuse_or_warn(reason, binding.required)
        return original(host, *args, **kwargs)
    given = named_arguments(original, host, *args, **kwargs)
    style, neighbours = given["style"], given.get("n_closest_points")
    _check_options(host, style, given["backend"], neighbours)
    names = [f"{axis.lower()}points" for axis in axes_of(host)]
    pos, shape = _targets([as_floats(given[name], name).ravel() for name in names], style)
    hidden = np.zeros(pos.shape[1], dtype=bool)
    if style == "masked":
        if given["mask"] is None:
            raise OSError("The style 'masked' needs a mask.")  # as the host raises
        hidden = _flattened(np.array(given["mask"], dtype=bool), shape, "The mask")
    specified = _specified_drift(host, given.get("specified_drift_arrays"), shape)
    check_finite(pos, "Target coordinates", ~hidden)
    pos = pos[:, ~hidden]
    with binding.lock:
        stretched = adjust_for_anisotropy(host, pos)
        targets = targets_in_kernel_space(host, stretched)
        problem, variogram = current_problem(host)
        terms = drift_terms(host, pos, stretched, [array[~hidden] for array in specified])
    if neighbours is None:
        results = binding.predict(problem, targets, terms, not variance_is_discarded.get())
    else:
        results = krige_locally(problem, variogram.semivariance, targets, neighbours)

    def laid_out(values: Array) -> Array:
        """Fill in the masked targets, and give the host's shape and array type."""
        full = np.zeros(len(hidden))
        full[~hidden] = values if len(values) else np.nan
        if style == "masked" or given["backend"] == "vectorized":
            full = np.ma.array(full, mask=hidden.copy())
        return full.reshape(shape)

    return laid_out(results[0]), laid_out(results[1])
