"""A fit's last factor serves the kriging of the same problem, and nothing else."""

import copy
import pickle
import weakref

import gstools as gs
import numpy as np
import pytest
from exact import CountingSolver, draw, uniform

import gstools_hmat as gh
from gstools_hmat.solvers import spare_factor

MODEL = gs.Exponential(dim=2, len_scale=0.1, nugget=0.05)
POS = uniform(520, np.random.default_rng(0))
VALUES = 3 * draw(MODEL, POS, np.random.default_rng(1))


@pytest.fixture
def made(monkeypatch):
    """Weak references to the factors that ``HMatrixSolver`` has made."""
    factors, factorize = [], gh.HMatrixSolver.factorize

    def recorded(*problem):
        factors.append(weakref.ref(factor := factorize(*problem)))
        return factor

    monkeypatch.setattr(gh.HMatrixSolver, "factorize", recorded)
    monkeypatch.setattr(spare_factor, "_FEWEST_POINTS", 0)
    monkeypatch.setattr(spare_factor, "_KEPT_SECONDS", 1000)
    yield factors
    spare_factor.discard()


def test_kriging_after_a_fit_is_the_same_without_a_factorisation(made):
    fit = gh.fit(MODEL, POS, VALUES)
    assert len(pickle.dumps(fit)) < 10_000
    results = []
    for more in (0, 1):
        krige = gs.krige.Ordinary(fit.model, POS, VALUES, solver="hmatrix")
        results.append(krige(POS + 0.01))
        assert len(made) == fit.factorizations + more
    np.testing.assert_array_equal(*results)


def test_objects_that_fit_their_own_model_use_it(made):
    regressor = gh.KrigingRegressor(MODEL, solver="hmatrix").fit(POS.T, VALUES)
    assert len(made) == regressor.fit_.factorizations
    model = copy.deepcopy(MODEL)
    gs.krige.Ordinary(model, POS, VALUES, solver="hmatrix", fit_likelihood=True)
    assert len(made) == 2 * regressor.fit_.factorizations


@pytest.mark.parametrize(
    ("changes", "pos", "solver"),
    [
        ({"var": 1 + 1e-12}, POS, "hmatrix"),
        ({"len_scale": 0.1 + 1e-12}, POS, "hmatrix"),
        ({"nugget": 0.05 + 1e-12}, POS, "hmatrix"),
        ({"anis": 0.5}, POS, "hmatrix"),
        ({}, POS[:, ::-1], "hmatrix"),
        ({}, POS[:, 1:], "hmatrix"),
        ({}, POS, gh.HMatrixSolver(tol=0.01)),
    ],
)
def test_another_problem_frees_it(changes, pos, solver, made):
    spare_factor.offer(gh.HMatrixSolver(), gh.factorize(MODEL, POS))
    assert made[0]() is not None
    model = copy.deepcopy(MODEL)
    for name, value in changes.items():
        setattr(model, name, value)
    assert gh.factorize(model, pos, solver) is made[1]()
    assert made[0]() is None


def test_it_is_freed_after_a_while(made, monkeypatch):
    monkeypatch.setattr(spare_factor, "_KEPT_SECONDS", 0.3)
    spare_factor.offer(gh.HMatrixSolver(), gh.factorize(MODEL, POS))
    spare_factor._spare["latest"][2].join()
    assert made[0]() is None


def test_it_is_not_kept_for_another_solver_or_in_scarce_memory(made, monkeypatch):
    spare_factor.offer(CountingSolver(), gh.factorize(MODEL, POS))
    assert made[0]() is None
    monkeypatch.setattr(spare_factor, "free_memory", lambda: 1000)
    spare_factor.offer(gh.HMatrixSolver(), gh.factorize(MODEL, POS))
    assert made[1]() is None
