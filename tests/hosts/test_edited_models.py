"""A kriging object notices every edit of its model, and keeps its factor otherwise."""

import gstools as gs
import numpy as np
import pykrige
import pytest
from exact import CountingSolver, assert_same

import gstools_hmat as gh

RANDOM = np.random.default_rng(0)
# Plots of 30 m, in a region of 1,000 km
POS = np.repeat(1e6 * RANDOM.random((2, 10)), 10, axis=1) + 30 * RANDOM.random((2, 100))
VALUES, TARGETS = RANDOM.normal(size=100), POS[:, ::5] + 3


def two_scales(var=0.5, len_scale=10):
    local = gs.Spherical(dim=2, var=var, len_scale=len_scale)
    return local + gs.Exponential(dim=2, len_scale=5e6)


def hidden_two_scales(state):
    """A model whose short term is in none of its attributes."""

    class Hidden(gs.CovModel):
        def correlation(self, r):
            short = np.maximum(1 - r / state["range"], 0) ** 2
            return (short + np.exp(-r / self.len_scale)) / 2

    return Hidden(dim=2, len_scale=5e6)


@pytest.mark.parametrize("edit", [{"var_0": 2}, {"len_scale_0": 20}])
def test_a_very_short_term(edit):
    model, solver = two_scales(), CountingSolver()
    krige = gs.krige.Ordinary(model, POS, VALUES, solver=solver)
    krige(TARGETS)
    assert solver.calls == 1
    setattr(model, *edit.copy().popitem())
    assert_same(krige(TARGETS), gs.krige.Ordinary(model, POS, VALUES)(TARGETS), 1e-6)


def test_a_model_that_depends_on_something_outside_it():
    state, solver = {"range": 10}, CountingSolver()
    model = hidden_two_scales(state)
    krige = gs.krige.Ordinary(model, POS, VALUES, solver=solver)
    krige(3 * TARGETS), krige(TARGETS)
    assert solver.calls == 1
    state["range"] = 20
    assert_same(krige(TARGETS), gs.krige.Ordinary(model, POS, VALUES)(TARGETS), 1e-6)


def test_a_structure_in_cokriging():
    state, values = {"range": 10}, [VALUES, VALUES[::-1]]
    model = gh.Coregionalization(hidden_two_scales(state), np.eye(2))
    krige = gh.Cokriging(model, POS, values)
    krige(TARGETS)
    state["range"] = 20
    expected = gs.krige.Ordinary(model.models[0], POS, VALUES)(TARGETS)
    assert_same(np.array(krige(TARGETS))[:, 0], expected, 1e-6)


def test_a_variogram_function_in_pykrige():
    def variogram(parameters, h):
        return h / 1e6 + 1 - np.maximum(1 - h / parameters[0], 0) ** 2

    options = {"variogram_model": "custom", "variogram_function": variogram}
    solver = CountingSolver()
    ours = pykrige.OrdinaryKriging(
        *POS, VALUES, variogram_parameters=[5], **options, solver=solver
    )
    ours.execute("points", *TARGETS), ours.execute("points", *TARGETS[::-1])
    assert solver.calls == 1
    ours.variogram_model_parameters = [12]
    host = pykrige.OrdinaryKriging(*POS, VALUES, variogram_parameters=[12], **options)
    assert_same(ours.execute("points", *TARGETS), host.execute("points", *TARGETS), 1e-6)
