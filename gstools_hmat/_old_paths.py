"""Keeps the module paths of earlier releases importable.

A pickle names each class by its module, so what users have stored opens only while that
path can be imported. Public classes have had their public names since release 0.3.0.
Before you move a module that any stored pickle names, add a line here.
"""

from .runtime.imports import add_alias

_MOVED = {
    "stats": "kriging",
    "stats.fitting": "fitting",
    "stats.fitting.result": "fitting.result",  # Fit
    "stats.mean": "kriging.mean",  # Trend
    "stats.tukey": "kriging.normalizers.tukey",  # TukeyGH
    "hosts.regressor": "api.regressor",  # KrigingRegressor
    "hosts.pykrige_estimators": "hosts.pykrige.estimators",  # IMPORTER
    "hmatrix._kernel": "hmatrix.core.kernel_table",  # KernelTable, in a dense factor
    "hosts.binding": "kriging.binding",  # Binding
    "solvers.cluster": "solvers.dask",  # DaskSolver
    "solvers.cluster.solver": "solvers.dask.solver",
    # No pickle names these three. Scripts that check the limits of a job import them.
    "_blas": "runtime.blas",
    "hmatrix.budget": "runtime.memory",
    "hmatrix.workers": "runtime.threads",
}


def install() -> None:
    """Make each old path another name of the module that took its place."""
    for old, new in _MOVED.items():
        add_alias(f"{__package__}.{old}", f"{__package__}.{new}")
