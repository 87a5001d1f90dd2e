"""Our own callers krige with their fit's last factor, and nothing else keeps it."""

import copy
import gc
import weakref

import gstools as gs
import numpy as np
import pandas as pd
import pytest
from exact import draw, uniform

import gstools_hmat as gh
from gstools_hmat.kriging.binding import Binding

MODEL = gs.Exponential(dim=2, len_scale=0.1, nugget=0.05)
POS = uniform(520, np.random.default_rng(0))
VALUES = 3 * draw(MODEL, POS, np.random.default_rng(1))
OTHER = VALUES + draw(MODEL, POS, np.random.default_rng(2))


@pytest.fixture
def made(monkeypatch):
    """Weak references to the factors that ``HMatrixSolver`` has made."""
    factors, factorize = [], gh.HMatrixSolver.factorize

    def recorded(*problem):
        factors.append(weakref.ref(factor := factorize(*problem)))
        return factor

    monkeypatch.setattr(gh.HMatrixSolver, "factorize", recorded)
    return factors


def test_a_plain_fit_keeps_no_factor(made):
    gc.disable()  # its memory must not wait for the collector
    try:
        assert gh.fit(MODEL, POS, VALUES).factorizations == len(made)
        assert all(factor() is None for factor in made)
    finally:
        gc.enable()


def test_objects_that_fit_their_own_model_use_it(made):
    regressor = gh.KrigingRegressor(MODEL, solver="hmatrix").fit(POS.T, VALUES)
    assert len(made) == regressor.fit_.factorizations
    model = copy.deepcopy(MODEL)
    krige = gs.krige.Ordinary(model, POS, VALUES, solver="hmatrix", fit_likelihood=True)
    assert len(made) == 2 * regressor.fit_.factorizations
    anew = gs.krige.Ordinary(model, POS, VALUES, solver="hmatrix")
    np.testing.assert_array_equal(krige(POS + 0.01), anew(POS + 0.01))


@pytest.mark.parametrize("secondary", [None, "b"])
def test_a_map_uses_it_and_is_the_same_as_without(secondary, made):
    rows = slice(250 if secondary else None)
    table = pd.DataFrame({"x": POS[0], "y": POS[1], "a": VALUES, "b": OTHER})[rows]
    targets = table[["x", "y"]] + 0.01
    first = gh.interpolate(
        table, "a", at=targets, secondary=secondary, family="exponential"
    )
    count = gh.Fit.from_result(first).factorizations
    assert len(made) == count
    again = gh.interpolate(table, at=targets, model=first)
    assert len(made) == count + 1
    pd.testing.assert_frame_equal(first, again, check_exact=True)


@pytest.mark.parametrize(
    ("changes", "rows"),
    [
        ({"var": 1 + 1e-12}, slice(None)),
        ({"len_scale": 0.1 + 1e-12}, slice(None)),
        ({"nugget": 0.05 + 1e-12}, slice(None)),
        ({"anis": 0.5}, slice(None)),
        ({}, slice(None, None, -1)),
        ({}, slice(1, None)),
    ],
)
def test_another_problem_frees_it(changes, rows, made):
    binding, model = Binding(gh.HMatrixSolver()), copy.deepcopy(MODEL)
    binding.receive(gh.factorize(MODEL, POS))
    for name, value in changes.items():
        setattr(model, name, value)
    gs.krige.Ordinary(model, POS[:, rows], VALUES[rows], solver=binding)
    assert [factor() is None for factor in made] == [True, False]
