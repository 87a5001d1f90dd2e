"""The scikit-learn estimators with tables, clones and worker processes."""

import pickle
import threading

import gstools as gs
import numpy as np
import pandas as pd
import pytest
from exact import CountingSolver, assert_same
from pykrige.compat import Krige
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import gstools_hmat as gh
from gstools_hmat.kriging.binding import binding_of
from gstools_hmat.solvers import registry

X = np.random.default_rng(0).random((40, 2))
Y = np.sin(4 * X[:, 0]) + X[:, 1]


def test_pykrige_estimator_takes_tables_and_returns_itself():
    plain, table = Krige(), pd.DataFrame(X, columns=["east", "north"])
    assert plain.fit(X, Y) is None
    expected, ours = plain.predict(X + 0.01), Krige(solver="hmatrix")
    assert ours.fit(table, pd.Series(Y)) is ours
    assert_same([ours.predict(table + 0.01)], [expected])
    with pytest.raises(ValueError, match="same order"):
        ours.predict(table[["north", "east"]])
    pipeline = make_pipeline(Krige(solver="hmatrix")).fit(X.tolist(), Y)
    assert_same([pipeline.predict(X + 0.01)], [expected])


def test_clones_keep_the_solver_from_use():
    with gh.use(solver := CountingSolver()):
        estimator = Krige(n_closest_points=None)
    twin = clone(estimator)
    assert twin.get_params() == estimator.get_params()
    twin.fit(X, Y).predict(X)
    assert solver.calls == 1


@pytest.mark.parametrize(
    "estimator",
    [Krige(), gh.KrigingRegressor(gs.Exponential(dim=2), fit_model=False)],
    ids=["pykrige", "ours"],
)
def test_registered_names_travel_with_an_estimator(estimator, monkeypatch):
    def solver_used(fitted):
        return binding_of(getattr(fitted, "krige_", fitted.model)).solver

    fine, coarse, locked = gh.HMatrixSolver(0.01), gh.HMatrixSolver(1), CountingSolver()
    locked.lock = threading.Lock()  # cannot be pickled
    with monkeypatch.context() as first_process:
        first_process.setattr(registry, "_solvers", dict(registry._solvers))
        for name, solver in {"fine": fine, "hmatrix": coarse, "locked": locked}.items():
            gh.register_solver(name, solver)
        sent = pickle.dumps(clone(estimator).set_params(solver="fine"))
    arrived = clone(pickle.loads(sent))
    assert arrived.get_params()["solver"] == "fine"
    assert solver_used(arrived.fit(X, Y)) == fine
    assert solver_used(arrived.set_params(solver="hmatrix").fit(X, Y)) == coarse
    assert registry.registered_solvers() == {}
    with pytest.raises(ValueError, match="Unknown solver 'locked'"):
        arrived.set_params(solver="locked").fit(X, Y)
