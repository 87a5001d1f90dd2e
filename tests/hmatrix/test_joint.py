"""Both engines keep the accuracy contract for each of several variables."""

import gstools as gs
import numpy as np
import pytest
from exact import clusters, cube, targets_for, tracks, uniform
from exact_joint import Survey, matrix_of

import gstools_hmat as gh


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
    """Leaves this small give 2,000 values several levels whose far field is sampled."""
    survey = survey_of(case, 2000, rng)
    data = survey.model, survey.pos, survey.values, 0
    targets = np.hstack([targets_for(survey.pos, rng, 60), survey.pos[:, :40]])
    expected = survey.simple(targets)
    for method in ("blocks", "nested"):
        solver = gh.HMatrixSolver(leaf_size=24, method=method)
        found = gh.log_likelihood(*data, solver)
        assert found == pytest.approx(survey.log_likelihood(), abs=0.1)
        survey.assert_contract(gh.Cokriging(*data, solver)(targets), expected)
