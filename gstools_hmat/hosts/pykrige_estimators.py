"""``solver=`` on PyKrige's scikit-learn wrappers."""

import pydoc
from typing import Any

from pykrige.ck import ClassificationKriging
from pykrige.compat import Krige
from pykrige.rk import RegressionKriging

from ..solvers.protocol import Solver
from ..solvers.registry import host_solver
from .pykrige_classes import inherited_solver, seams
from .pykrige_execute import variance_is_discarded
from .seams import Original, passing


class _Importer:
    """Unpickling it imports this package, which a worker process has not done.

    Where the package is not installed it unpickles as None, so an estimator
    without a solver still opens there.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return pydoc.locate, (f"{__name__}.IMPORTER",)


IMPORTER = _Importer()


def _construct(
    original: Original,
    estimator: Krige,
    *args: Any,
    solver: str | Solver | None = None,
    **kwargs: Any,
) -> None:
    original(estimator, *args, **kwargs)
    # scikit-learn wants parameters stored as given, and checked only by fit.
    estimator.solver = solver
    estimator._hmat_default, estimator._hmat_importer = host_solver(None), IMPORTER


def _fit(original: Original, estimator: Krige, *args: Any, **kwargs: Any) -> Any:
    solver = estimator._hmat_default if estimator.solver is None else estimator.solver
    with passing(inherited_solver, host_solver(solver)):
        return original(estimator, *args, **kwargs)


def _predict(original: Original, estimator: Krige, *args: Any, **kwargs: Any) -> Any:
    with passing(variance_is_discarded, type(estimator).execute is Krige.execute):
        return original(estimator, *args, **kwargs)


def _construct_regression(
    original: Original,
    model: RegressionKriging,
    *args: Any,
    solver: str | Solver | None = None,
    **kwargs: Any,
) -> None:
    host_solver(solver)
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


def install() -> None:
    """Patch the host. Estimators without a solver fit as before."""
    Krige.solver = Krige._hmat_default = None  # for those pickled without this package
    seams.wrap(Krige, "__init__", _construct, solver=None)
    seams.wrap(Krige, "fit", _fit)
    seams.wrap(Krige, "predict", _predict)
    seams.wrap(RegressionKriging, "__init__", _construct_regression, solver=None)
    seams.wrap(ClassificationKriging, "__init__", _construct_classification, solver=None)
