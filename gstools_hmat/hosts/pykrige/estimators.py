"""Adds ``solver=`` to PyKrige's scikit-learn wrappers.

``compat.Krige`` creates a kriging object in ``fit``, and ``RegressionKriging`` and
``ClassificationKriging`` are built on it. scikit-learn clones estimators and sends them
to worker processes, so the solver has to survive cloning and pickling.

``import pykrige`` leaves out these modules, because scikit-learn is slow to import. Each
is patched when the user imports it.
"""

from __future__ import annotations

import importlib
from types import ModuleType
from typing import TYPE_CHECKING, Any

import pykrige

from ...kriging.binding import binding_of
from ...kriging.inputs import as_floats
from ...runtime.imports import when_imported
from ...solvers.pickled_names import (
    copy_solver_names,
    solver_parameter,
    state_with_solver_names,
)
from ...solvers.protocol import Solver
from ...solvers.registry import host_solver
from ..patching import Original, context_value, restored_on_failure
from .classes import inherited_solver, patcher
from .execute import variance_is_discarded

if TYPE_CHECKING:
    from pykrige.ck import ClassificationKriging
    from pykrige.compat import Krige
    from pykrige.rk import RegressionKriging


class _Importer:
    """An attribute whose unpickling imports this package, and so patches PyKrige.

    A worker process that unpickles a PyKrige estimator would otherwise import PyKrige
    alone, and ignore the solver. Where this package is not installed, the attribute
    unpickles as None, so an estimator without a solver still loads.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        import pydoc

        return pydoc.locate, (f"{__name__}.IMPORTER",)


IMPORTER = _Importer()


def _construct(
    original: Original,
    estimator: Krige,
    *args: Any,
    solver: str | Solver | None = None,
    **kwargs: Any,
) -> None:
    """Wrap ``Krige.__init__``, and remember the default solver that ``use`` has set."""
    original(estimator, *args, **kwargs)
    # scikit-learn wants parameters stored as given, and checked only by fit.
    estimator.solver = solver
    estimator._hmat_default, estimator._hmat_importer = host_solver(None), IMPORTER


def _state(original: Original, estimator: Krige) -> dict[str, Any]:
    """Wrap ``__getstate__``, to add the registered solvers to the pickle."""
    return state_with_solver_names(original(estimator))


def _clone(original: Original, estimator: Krige) -> Krige:
    """Wrap ``__sklearn_clone__``, to copy the default and the registered solvers."""
    clone = copy_solver_names(estimator, original(estimator))
    if estimator._hmat_default is not None:
        clone._hmat_default = estimator._hmat_default
    return clone


def _coordinates(estimator: Krige, x: Any, fitting: bool) -> Any:
    """Convert ``x`` to an array. A table's columns must match those given to ``fit``."""
    from sklearn.utils.validation import validate_data

    validate_data(estimator, x, reset=fitting, skip_check_array=True)
    points = as_floats(x, "x")
    if points.ndim != 2:
        raise ValueError(f"x needs a row for each point, but has shape {points.shape}.")
    return points


def _fit(original: Original, estimator: Krige, x: Any, *args: Any, **kwargs: Any) -> Any:
    """Wrap ``fit``. With a solver it returns the estimator, as scikit-learn expects."""
    given = solver_parameter(estimator)
    solver = host_solver(estimator._hmat_default if given is None else given)
    if solver is None:
        return original(estimator, x, *args, **kwargs)
    with restored_on_failure(estimator), context_value(inherited_solver, solver):
        original(estimator, _coordinates(estimator, x, True), *args, **kwargs)
    return estimator


def _predict(
    original: Original, estimator: Krige, x: Any, *args: Any, **kwargs: Any
) -> Any:
    """Wrap ``predict``, which discards the variances, so that they are not computed."""
    from pykrige.compat import Krige

    if estimator.model is not None and binding_of(estimator.model) is not None:
        x = _coordinates(estimator, x, False)
    # A subclass's own ``execute`` may use the variances.
    execute = getattr(estimator.execute, "__func__", None)
    with context_value(variance_is_discarded, execute is Krige.execute):
        return original(estimator, x, *args, **kwargs)


def _construct_regression(
    original: Original,
    model: RegressionKriging,
    *args: Any,
    solver: str | Solver | None = None,
    **kwargs: Any,
) -> None:
    host_solver(solver)  # raises for an unknown name
    original(model, *args, **kwargs)
    model.krige.solver = solver


def _construct_classification(
    original: Original,
    model: ClassificationKriging,
    *args: Any,
    solver: str | Solver | None = None,
    **kwargs: Any,
) -> None:
    chosen = host_solver(solver)
    original(model, *args, **kwargs)
    if chosen is not None:
        model._kriging_kwargs["solver"] = chosen


def _patch_estimator(compat: ModuleType) -> None:
    # Class-level defaults, for estimators that were pickled without this package
    compat.Krige.solver = compat.Krige._hmat_default = None
    patcher.wrap(compat.Krige, "__init__", _construct, solver=None)
    patcher.wrap(compat.Krige, "__getstate__", _state)
    patcher.wrap(compat.Krige, "__sklearn_clone__", _clone)
    patcher.wrap(compat.Krige, "fit", _fit, ("x",))
    patcher.wrap(compat.Krige, "predict", _predict, ("x",))


def _patch_regression(rk: ModuleType) -> None:
    patcher.wrap(rk.RegressionKriging, "__init__", _construct_regression, solver=None)


def _patch_classification(ck: ModuleType) -> None:
    patcher.wrap(
        ck.ClassificationKriging, "__init__", _construct_classification, solver=None
    )


def _submodule(name: str) -> ModuleType:
    """Serve as ``pykrige.__getattr__``, for programs that leave these imports to us."""
    if name not in ("compat", "rk", "ck"):
        raise AttributeError(f"module 'pykrige' has no attribute {name!r}")
    return importlib.import_module(f"pykrige.{name}")


def install() -> None:
    """Patch the host. Estimators without a solver fit as before."""
    vars(pykrige).setdefault("__getattr__", _submodule)
    when_imported("pykrige.compat", _patch_estimator)
    when_imported("pykrige.rk", _patch_regression)
    when_imported("pykrige.ck", _patch_classification)
