"""Both engines keep the accuracy contract for each of several variables."""

import gstools as gs
import numpy as np
import pytest
from exact import assert_contract, clusters, cube, targets_for, tracks, uniform
from exact_joint import Survey, matrix_of

import gstools_hmat as gh
from gstools_hmat.solvers.hierarchical.backend import Backend
from gstools_hmat.solvers.hierarchical.screening import Screening


def plane(family, length, **options):
    return family(dim=2, len_scale=length, **options)


# For each case: the model, the layout, and the share of the sites that has each variable
CASES = {
    "collocated, in any units": (
        gh.Coregionalization(
            plane(gs.Exponential, 0.2),
            matrix_of([1e-8, 1, 1e9], 0.9, -0.6, -0.5),
            matrix_of([1e-9, 0.5, 1e7], 0.7, 0.1, 0),
        ),
        uniform,
        [1, 1, 1],
    ),
    "rare, smooth and exact among noisy data": (
        gh.Coregionalization(
            [plane(gs.Matern, 0.6, nu=2.5), plane(gs.Exponential, 0.1)],
            [matrix_of([1, 1], 0.5), np.diag([0, 1])],
            [0, 0.3],
        ),
        uniform,
        [0.03, 1],
    ),
    "very rare and independent": (
        gh.Coregionalization(
            [plane(gs.Exponential, 2), plane(gs.Exponential, 0.02)],
            [np.diag([1, 0]), np.diag([0, 1])],
            [0, 0.5],
        ),
        clusters,
        [0.004, 1],
    ),
    "almost perfectly correlated": (
        gh.Coregionalization(plane(gs.Matern, 0.1, nu=1), matrix_of([1, 1], 0.999)),
        tracks,
        [0.1, 0.9],
    ),
    "zonal anisotropy": (
        gh.Coregionalization(
            [plane(gs.Exponential, 0.2), plane(gs.Exponential, 3, anis=0.02, angles=0.5)],
            [matrix_of([1, 1], 0.7), matrix_of([1, 0.5], -1)],
            [0.01, 0.1],
        ),
        uniform,
        [0.3, 0.8],
    ),
    "spherical in a cube": (
        gh.Coregionalization(
            gs.Spherical(dim=3, len_scale=0.4), matrix_of([1, 1], 0.8), [0.1, 0.01]
        ),
        cube,
        [0.2, 1],
    ),
}


def survey_of(case, size, rng):
    model, layout, shares = CASES[case]
    pos = layout(int(size / sum(shares)), rng)
    measured = rng.random((len(shares), pos.shape[1])) < np.c_[shares]
    used = measured.any(axis=0)
    return Survey(model, pos[:, used], measured[:, used], rng)


@pytest.mark.parametrize("case", CASES)
def test_the_contract_holds_for_every_variable(case, rng):
    """Leaves this small give 1,500 values several levels whose far field is sampled."""
    survey = survey_of(case, 1500, rng)
    data = survey.model, survey.pos, survey.values, 0
    targets = np.hstack([targets_for(survey.pos, rng, 60), survey.pos[:, :40]])
    expected = survey.simple(targets)
    for method in ("blocks", "nested", "whitened"):
        solver = gh.HMatrixSolver(leaf_size=16, method=method)
        found = gh.log_likelihood(*data, solver)
        assert found == pytest.approx(survey.log_likelihood(), abs=0.1)
        survey.assert_contract(gh.Cokriging(*data, solver)(targets), expected)


@pytest.mark.parametrize("method", ["blocks", "nested"])
@pytest.mark.parametrize("variables", [1, 2])
def test_very_close_pairs_do_not_spoil_the_cross_validation_of_others(
    method, variables, rng
):
    """Twin points, or two almost equal variables, have a lambda far below the others'."""
    pos, solver = uniform(900, rng), gh.HMatrixSolver(method=method)
    sills, measured = (
        matrix_of([1, 1], 0.9999),
        np.array([np.arange(900) < 250, [True] * 900]),
    )
    if variables == 1:
        pos[:, :200] = pos[:, 200:400] + 1e-4 * rng.normal(size=(2, 200))
        sills, measured = [[1]], measured[1:]
    model = plane(gs.Matern, 0.05, nu=1.5)
    survey = Survey(gh.Coregionalization(model, sills), pos, measured, rng)
    if variables == 1:
        kriging = gs.krige.Simple(model, pos, survey.long, solver=solver)
    else:
        kriging = gh.Cokriging(survey.model, pos, survey.values, 0, solver)
    found = np.reshape(gh.cross_validate(kriging), (2, *measured.shape))[:, measured]
    inverse = survey.dense.inverse()
    variances = 1 / inverse.diagonal()
    assert_contract(found, (survey.long - inverse @ survey.long * variances, variances))


def test_a_map_by_the_multipole_method_and_from_neighbourhoods(rng, monkeypatch):
    model = gh.Coregionalization(
        [plane(gs.Exponential, 0.3), plane(gs.Exponential, 0.03)],
        [matrix_of([1, 1e3], 0.8), matrix_of([0.5, 1e3], -0.3)],
        matrix_of([0.1, 100], 0.8),
    )
    pos = uniform(3400, rng)
    survey = Survey(model, pos, np.array([rng.random(3400) < 0.25, [True] * 3400]), rng)
    targets, calls = np.hstack([pos[:, :1000], uniform(5000, rng)]), []
    for owner, name in (Backend, "multipole"), (Screening, "_krige"):
        monkeypatch.setattr(owner, name, recorded(getattr(owner, name), calls))
    found = np.array(gh.Cokriging(model, pos, survey.values, 0)(targets))
    assert {"multipole", "_krige"} == set(calls)
    survey.assert_contract(found[..., ::25], survey.simple(targets[:, ::25]))


def recorded(function, calls):
    def wrapper(*arguments):
        calls.append(function.__name__)
        return function(*arguments)

    return wrapper
