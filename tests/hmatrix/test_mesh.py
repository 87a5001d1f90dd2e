"""Products across kinks on a mesh, against plain sums."""

import gstools as gs
import numpy as np
import pytest
from exact import (
    Reference,
    assert_contract,
    clusters,
    covariance,
    grid,
    holes,
    ordinary,
    tracks,
    uniform,
    utm,
)
from scipy.interpolate import BSpline

import gstools_hmat as gh
from gstools_hmat.covariance.kernel import kernel_matrix
from gstools_hmat.hmatrix.mesh.stencils import ORDER, Stencils, splines
from gstools_hmat.hmatrix.multipole import sources
from gstools_hmat.hmatrix.whitened.products import WHITENED_ERROR
from gstools_hmat.solvers.hierarchical import summation
from gstools_hmat.solvers.hierarchical.backend import Backend

SPHERICAL = gs.Spherical(dim=2, len_scale=0.3, nugget=0.05)


@pytest.fixture
def meshes(monkeypatch):
    """Few points take the way of many. Returns the meshes that were chosen."""
    found = []

    def record(*arguments, choose=summation.Summations._mesh):
        found.append(choose(*arguments))
        return found[-1]

    monkeypatch.setattr(sources, "_FEWEST_PAIRS", {1: 0, 2: 0, 3: 0})
    monkeypatch.setattr(sources.Sources, "cost_across_kinks", lambda *_: 1e9)
    monkeypatch.setattr(summation.Summations, "_mesh", record)
    return found


def summations(model, pos, targets=None):
    kernel = gh.factorize(model, pos[:, :1]).kernel
    matrix = kernel_matrix(kernel, pos, np.zeros(pos.shape[1]))
    targets = pos if targets is None else targets
    return summation.Summations(sources.sources_for(matrix.tabulate, pos, targets))


def strip(n, rng):
    return uniform(n, rng) * [[0.004], [1]]


def test_the_splines_are_scipys():
    fractions = np.array([0, 0.3, 0.999])
    spline = BSpline.basis_element(np.arange(ORDER + 1))
    expected = spline(fractions[:, None] + np.arange(ORDER)[::-1])
    np.testing.assert_allclose(splines(fractions), expected, atol=1e-15)


def test_stencils_refuse_a_mesh_that_does_not_hold_them():
    with pytest.raises(ValueError, match="not on the mesh"):
        Stencils(np.array([[1.0], [np.nan]]))
    with pytest.raises(ValueError, match="other points"):
        Stencils(np.array([[1.5], [3.5]])).spread(np.ones(1), np.zeros((7, 8)))


@pytest.mark.parametrize(
    ("model", "layout"),
    [
        (SPHERICAL, uniform),
        (gs.Spherical(dim=2, len_scale=1.2), grid),
        (gs.Cubic(dim=2, len_scale=0.4), tracks),
        (gs.Circular(dim=2, len_scale=0.6), clusters),
        (gs.Spherical(dim=2, len_scale=0.2) + gs.Exponential(dim=2, len_scale=0.5), utm),
        (SPHERICAL, strip),
    ],
)
def test_errors_at_targets_keep_to_their_bound(model, layout, meshes, rng):
    pos = np.ascontiguousarray(layout(2000, rng))
    targets = pos[:, :400] + np.ptp(pos, axis=1)[:, None] * rng.normal(0, 0.05, (2, 400))
    weights, unit = rng.normal(size=(2000, 3)), 0.05
    chosen = summations(model, pos, targets).within(weights, 400, unit, True, 2)
    errors = chosen.product(weights, Backend(), 2)(targets)
    errors -= covariance(model, pos, targets).T @ weights
    assert meshes[0]
    assert np.linalg.norm(errors, axis=1).max() < unit / 50


@pytest.mark.parametrize("layout", [uniform, grid])
def test_errors_among_the_data_are_small_symmetric_and_unbiased(layout, meshes, rng):
    """On a grid, an error between near points could be the same for all."""
    pos = np.ascontiguousarray(layout(2500, rng))
    weights, unit = rng.normal(size=(2500, 8)), 4.0
    chosen = summations(SPHERICAL, pos).within(weights, None, unit, False, 2)
    found, alone = (chosen.product(weights, Backend(), n)(None) for n in (2, 1))
    errors = found - covariance(SPHERICAL, pos, pos) @ weights
    allowed = WHITENED_ERROR * unit
    assert meshes[0]
    np.testing.assert_array_equal(found, alone)
    np.testing.assert_allclose(weights.T @ found, found.T @ weights, atol=1e-7)
    assert np.sqrt(np.square(errors).sum(axis=1).mean()) < allowed
    assert abs(np.sum(weights * errors)) < 4 * allowed * np.sqrt(2 * 2500)


@pytest.mark.parametrize(
    ("model", "unit"),
    [(gs.Spherical(dim=2, len_scale=0.02), 4.0), (gs.Cubic(dim=2, len_scale=0.4), 0.05)],
)
def test_errors_among_many_data(model, unit, meshes, rng):
    """Few pairs span the first range. Under the second, the short kernel has bases."""
    pos, weights = uniform(40_000, rng), rng.normal(size=(40_000, 1))
    chosen = summations(model, pos).within(weights, None, unit, False, 2)
    found = chosen.product(weights, Backend(), 2)(None)[:200]
    errors = found - covariance(model, pos, pos[:, :200]).T @ weights
    assert meshes[0]
    assert np.sqrt(np.mean(errors**2)) < WHITENED_ERROR * unit


def test_a_mesh_is_chosen_only_where_it_is_quicker(rng):
    pos, weights = uniform(60_000, rng), rng.normal(size=(60_000, 2))

    def has_mesh(model):
        return bool(summations(model, pos).within(weights, None, 1.0, False, 2).mesh)

    assert has_mesh(SPHERICAL)
    assert not has_mesh(gs.Spherical(dim=2, len_scale=0.01))
    assert not has_mesh(gs.Exponential(dim=2, len_scale=0.3))


def test_the_whitened_engine_on_a_mesh(meshes, rng):
    pos, targets = holes(1500, rng), uniform(300, rng)
    matrix, solver = covariance(SPHERICAL, pos), gh.HMatrixSolver(method="whitened")
    values = (dense := Reference(matrix)).draw(rng)
    found = gh.log_likelihood(SPHERICAL, pos, values, "constant", solver)
    assert found == pytest.approx(dense.profile_log_likelihood(values), abs=0.07)
    expected = ordinary(matrix, covariance(SPHERICAL, pos, targets), SPHERICAL.sill, values)
    assert_contract(
        gs.krige.Ordinary(SPHERICAL, pos, values, solver=solver)(targets), expected
    )
    assert all(meshes)


def test_the_short_kernel_is_a_small_difference_of_large_values(rng):
    model, radius = gs.Cubic(dim=2, len_scale=1.0), 1e-4
    short = summation._near(summations(model, uniform(500, rng)).sources, radius).table
    lags = radius * np.array([[0, 1, 50]])
    expected = [1 - model.covariance(radius / np.sqrt(8)), 0, 0]
    np.testing.assert_allclose(short.block(np.zeros((1, 1)), lags)[0], expected, atol=1e-14)
