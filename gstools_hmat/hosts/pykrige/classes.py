"""Adds ``solver=`` to PyKrige's four kriging classes.

PyKrige's constructors compute an empirical variogram from all pairs of points, and some
compute residual statistics from n kriging systems. Neither is affordable for large n.
With a solver, the variogram comes from a subsample of the pairs, and the statistics are
postponed until they are read.

Each wrapper receives the host's original function first, and calls it unchanged for an
object without a solver.
"""

import sys
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np
import pykrige
from pykrige import core

from ...arrays import Array
from ...errors import warn
from ...kriging.binding import bind, binding_of, lock_of
from ...kriging.inputs import as_floats, usable_rows
from ...kriging.variogram import MOST_FOR_ALL_PAIRS, sampled_variogram
from ...solvers.protocol import Solver
from ...solvers.registry import host_solver
from ..overrides import refuse_or_warn
from ..patching import (
    HostPatcher,
    Original,
    context_value,
    named_arguments,
    restored_on_failure,
)
from . import statistics
from .execute import execute
from .problem import CLASSES, external_drift_at, warn_about_positions, why_class_unsupported
from .variogram import arc_degrees, on_unit_sphere

patcher = HostPatcher("PyKrige", "1.7.3")


@dataclass
class _Construction:
    """The state of a running constructor or ``update_variogram_model``, under a solver.

    Those call module-level functions of PyKrige, without passing the object. Our wrappers
    of those functions find the object here.
    """

    host: Any
    postponed_statistics: bool = False


_construction: ContextVar[_Construction | None] = ContextVar("construction", default=None)
# A scikit-learn wrapper's solver, for the kriging object that its ``fit`` creates
inherited_solver: ContextVar[Solver | None] = ContextVar("inherited_solver", default=None)


def _clean_data(given: dict[str, Any]) -> None:
    """Check the constructor's arguments, and update them in ``given``.

    Points without a value are dropped, together with their specified drift.
    """
    names = [name for name in ("x", "y", "z", "val") if name in given]
    *axes, values = (as_floats(given[name], name).ravel() for name in names)
    if len({len(axis) for axis in axes}) > 1:
        sizes = [len(axis) for axis in axes]
        raise ValueError(f"The coordinates must be equally long, not of sizes {sizes}.")
    usable = usable_rows(np.array(axes), values)
    for name, array in zip(names, (*axes, values), strict=True):
        given[name] = array[usable]
    if np.ma.isMaskedArray(given.get("external_drift")):  # the host drops the mask
        given["external_drift"] = as_floats(given["external_drift"], "external_drift")
    if isinstance(given.get("specified_drift"), list):
        terms = [as_floats(term, "specified_drift") for term in given["specified_drift"]]
        given["specified_drift"] = [
            term.ravel()[usable] if term.size == len(usable) else term for term in terms
        ]


def _run_construction(original: Original, given: dict[str, Any]) -> None:
    """Run the host's constructor or update, with sampling and postponed statistics."""
    state = _Construction(given["self"])
    with context_value(_construction, state):
        original(**given)
    if state.postponed_statistics:
        statistics.forget(state.host)


def _construct(
    original: Original,
    host: Any,
    *args: Any,
    solver: str | Solver | None = None,
    **kwargs: Any,
) -> None:
    """Wrap ``__init__``."""
    chosen = host_solver(inherited_solver.get() if solver is None else solver)
    if chosen is None:
        return original(host, *args, **kwargs)
    patcher.check_supported()
    if reason := why_class_unsupported(host):
        refuse_or_warn(reason, required=solver is not None)
        return original(host, *args, **kwargs)
    bind(host, chosen, required=solver is not None)
    given = named_arguments(original, host, *args, **kwargs)
    _clean_data(given)
    _run_construction(original, given)
    return warn_about_positions(host)


def _update(original: Original, host: Any, *args: Any, **kwargs: Any) -> None:
    """Wrap ``update_variogram_model``."""
    if binding_of(host) is None:
        return original(host, *args, **kwargs)
    with lock_of(host), restored_on_failure(host):
        return _run_construction(original, named_arguments(original, host, *args, **kwargs))


def _initialize_variogram(original: Original, *args: Any, **kwargs: Any) -> Any:
    """Wrap ``_initialize_variogram_model``: return lags, semivariances and parameters.

    The empirical variogram and the fit are done separately, so that the first can use a
    subsample of the pairs, and the second can be skipped for constant values.
    """
    if _construction.get() is None:
        return original(*args, **kwargs)
    given = named_arguments(original, *args, **kwargs)
    pos, values, family = given["X"].T, given["y"], given["variogram_model"]
    parameters = given["variogram_model_parameters"]
    if parameters is None and family == "custom":
        raise ValueError("A custom variogram needs variogram_parameters.")
    if len(values) == 1:
        lags = gamma = np.empty(0)
    elif len(values) <= MOST_FOR_ALL_PAIRS:
        # For a "custom" model, the host computes the empirical variogram and fits nothing.
        lags, gamma, _ = original(
            **{**given, "variogram_model": "custom", "variogram_model_parameters": []}
        )
    elif given["coordinates_type"] == "geographic":
        lags, gamma = sampled_variogram(
            on_unit_sphere(pos), values, given["nlags"], lambda h: arc_degrees(h**2)
        )
    else:
        lags, gamma = sampled_variogram(pos, values, given["nlags"], lambda h: h)
    if parameters is not None:
        return lags, gamma, parameters
    if not gamma.any():
        warn("The values are constant, so the variogram and all kriging variances are 0.")
        return lags, gamma, [0.0, 0.0] if family == "linear" else [0.0, 1.0, 0.0]
    if len(lags) < 2:
        raise ValueError(
            "A variogram cannot be fitted to a single lag. Give more points, "
            "or give variogram_parameters."
        )
    function, weight = given["variogram_function"], given["weight"]
    return (
        lags,
        gamma,
        core._calculate_variogram_model(lags, gamma, family, function, weight),
    )


def _find_statistics(original: Original, *args: Any, **kwargs: Any) -> Any:
    """Wrap ``_find_statistics``: postpone the statistics, unless they are to be printed."""
    state = _construction.get()
    if state is None:
        return original(*args, **kwargs)
    if state.host.verbose:  # the host prints them at once
        return statistics.residuals(state.host)
    state.postponed_statistics = True
    # The host goes on to compute Q1, Q2 and cR from these placeholders.
    # ``_run_construction`` deletes all of them afterwards.
    return np.ones((3, 2))


def _external_drift(
    original: Original, host: Any, x: Array, y: Array, *args: Any, **kwargs: Any
) -> Any:
    """Wrap the host's point-by-point interpolation of the drift raster with a fast one."""
    if binding_of(host) is None:
        return original(host, x, y, *args, **kwargs)
    return external_drift_at(host, np.asarray(x, dtype=float), np.asarray(y, dtype=float))


def install() -> None:
    """Patch the host. Objects without a solver run its own code throughout."""
    variogram = (
        *("X", "y", "variogram_model", "variogram_model_parameters"),
        *("variogram_function", "nlags", "weight", "coordinates_type"),
    )
    for cls in CLASSES:
        module = sys.modules[cls.__module__]
        patcher.wrap(cls, "__init__", _construct, ("x", "y", "z"), solver=None)
        patcher.wrap(cls, "update_variogram_model", _update)
        patcher.wrap(cls, "execute", execute, ("style", "xpoints", "mask", "backend"))
        patcher.wrap(
            module, "_initialize_variogram_model", _initialize_variogram, variogram
        )
        patcher.wrap(module, "_find_statistics", _find_statistics)
        statistics.install(cls)
    patcher.wrap(
        pykrige.UniversalKriging, "_calculate_data_point_zscalars", _external_drift
    )
    patcher.expect(core, "_adjust_for_anisotropy", "X", "center", "scaling", "angle")
    patcher.expect(core, "_calculate_variogram_model", "lags", "semivariance", "weight")
