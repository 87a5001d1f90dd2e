"""Paths that only large problems take, reached here by lowering their thresholds."""

import gstools as gs
import numpy as np
import pytest
from dask_threads import current_client
from exact import Reference, covariance, uniform
from exact_joint import Survey, matrix_of
from scipy.spatial.distance import cdist
from spies import spy

import gstools_hmat as gh
from gstools_hmat.covariance.joint_kernel import JointForm
from gstools_hmat.hmatrix.blocks import cholesky
from gstools_hmat.hmatrix.blocks.cholesky import BlockCholesky, LocalCholesky
from gstools_hmat.hmatrix.blocks.plan import Plan
from gstools_hmat.hmatrix.multipole import sources
from gstools_hmat.hmatrix.nested import inner_products
from gstools_hmat.solvers.dask import backend, blocks
from gstools_hmat.solvers.dask.connection import Connection
from gstools_hmat.solvers.hierarchical import factor, few_data, screening
from gstools_hmat.solvers.hierarchical.backend import Backend
from gstools_hmat.solvers.hierarchical.screening import Screening

MODEL, SIZE = gs.Exponential(dim=2, len_scale=0.2, nugget=0.01), 1200


def factorised(pos, solver):
    """Return a factor whose coordinates are the given ones."""
    kernel = gh.factorize(MODEL, pos[:, :1]).kernel
    return solver.factorize(kernel, pos, np.full(pos.shape[1], MODEL.nugget))


def assert_variances(found, targets):
    dense = Reference(covariance(MODEL, found.pos))
    explained = np.square(dense.whiten(covariance(MODEL, found.pos, targets))).sum(axis=0)
    np.testing.assert_allclose(
        MODEL.sill - found.quadratic_forms(targets), MODEL.sill - explained, rtol=0.005
    )


def assert_estimates(found, targets, rng):
    dense = Reference(covariance(MODEL, found.pos))
    weights = found.solve(dense.draw(rng))[:, None]
    expected = covariance(MODEL, found.pos, targets).T @ weights
    errors = found.products(targets, weights) - expected
    assert np.abs(errors).max() < 0.01 * np.sqrt(dense.typical_variance())


def test_all_threads_share_each_batch_of_variances(rng, monkeypatch):
    monkeypatch.setattr(cholesky, "_MOST_POINTS_FOR_OWN_BATCHES", SIZE - 1)
    monkeypatch.setattr(BlockCholesky, "rows_per_elimination", 250)
    solver = gh.HMatrixSolver(threads=2, leaf_size=48, method="blocks")
    found = factorised(uniform(SIZE, rng), solver)
    shared = spy(monkeypatch, LocalCholesky, "_run")
    assert_variances(found, uniform(1000, rng))
    assert len(shared) == 4


@pytest.mark.parametrize("factorization", ["cholesky", "ldlt"])
def test_entries_of_the_inverse_from_pairs_of_batches(factorization, rng, monkeypatch):
    monkeypatch.setattr(factor, "_MOST_SOLVES", 100)
    monkeypatch.setattr(cholesky, "_ROWS_PER_PAIRING", SIZE // 2)
    monkeypatch.setattr(cholesky, "_PAIRS_PER_TASK", 2000)
    batches, pos = spy(monkeypatch, Plan, "inverse_rows"), uniform(SIZE, rng)
    solver = gh.HMatrixSolver(leaf_size=48, method="blocks", factorization=factorization)
    groups = np.floor(5 * pos[0]) + 5 * np.floor(5 * pos[1])
    pairs = np.array(np.nonzero(groups[:, None] == groups))
    found, reached = factorised(pos, solver).inverse_entries(pairs, 1)
    assert (len(batches), reached) == (3, 1)  # the second batch is needed twice
    true = np.linalg.inv(covariance(MODEL, pos))
    scale = np.sqrt(true.diagonal()[pairs].prod(axis=0))
    assert np.max(np.abs(found - true[tuple(pairs)]) / scale) < 0.005


def test_nested_variances_in_batches_that_memory_limits(rng, monkeypatch):
    monkeypatch.setattr(inner_products, "_MOST_BATCH", 64)
    found = factorised(uniform(SIZE, rng), gh.HMatrixSolver(leaf_size=24, method="nested"))
    batches = spy(monkeypatch, inner_products, "map_in_threads")
    assert_variances(found, uniform(1000, rng))
    assert len(batches[0]) == 16


def test_neighbourhoods_are_checked_in_several_parts(rng, monkeypatch):
    monkeypatch.setattr(screening, "_FEWEST_DATA", SIZE)
    monkeypatch.setattr(screening, "_NODES_AT_ONCE", 700)
    parts = spy(monkeypatch, Screening, "_krige")
    checks = spy(monkeypatch, Screening, "_try")
    assert_variances(factorised(uniform(SIZE, rng), gh.HMatrixSolver()), uniform(2000, rng))
    assert [len(part) for part in parts[:3]] == [700, 700, len(checks[0]) - 1400]
    assert np.mean(checks[0] <= 1) > 0.5


def test_variances_from_few_data_in_several_tasks(rng, monkeypatch):
    tasks = spy(monkeypatch, few_data, "group_kriging")
    assert_variances(
        factorised(uniform(100, rng), gh.HMatrixSolver()), uniform(17_000, rng)
    )
    assert len(tasks) == 3


@pytest.mark.parametrize("affordable", [True, False])
def test_large_cells_without_a_basis(affordable, rng, monkeypatch):
    """Their children's bases serve, or else cross approximation takes the product."""

    def within(self, *given, find=sources.Bases.within):
        return find(self, *given) if self._half < 0.1 else None

    monkeypatch.setattr(sources.Bases, "within", within)
    monkeypatch.setattr(sources, "_FEWEST_PAIRS", {2: 0})
    if not affordable:
        monkeypatch.setattr(sources, "_ENTRIES_PER_POINT", {2: 1})
    found = factorised(uniform(SIZE, rng), gh.HMatrixSolver(leaf_size=32))
    bases = spy(monkeypatch, sources.Bases, "within")
    fast = spy(monkeypatch, Backend, "multipole")
    assert_estimates(found, uniform(3000, rng), rng)
    assert {each is None for each in bases} == {True, False}
    assert len(fast) == affordable


def test_a_variable_with_few_targets_beside_a_map_of_another(rng, monkeypatch):
    monkeypatch.setattr(sources, "_FEWEST_PAIRS", {2: 0})
    model = gh.Coregionalization(
        gs.Exponential(dim=2, len_scale=0.2), matrix_of([1, 1], 0.8), [0.1, 0.1]
    )
    survey = Survey(model, uniform(700, rng), rng.random((2, 700)) < [[0.3], [1]], rng)
    form = JointForm(model)
    variables, sites = np.nonzero(~np.isnan(survey.values))
    origin, wanted = np.zeros((2, 1)), (np.arange(2000) < 50).astype(int)
    data = form.points(form.places(survey.pos[:, sites], origin), variables, sites)
    targets = form.points(form.places(uniform(2000, rng), origin), wanted, -1 - wanted)
    found = gh.HMatrixSolver().factorize(form.kernel, data, np.zeros(len(sites)))
    fast = spy(monkeypatch, Backend, "multipole")
    weights = found.solve(survey.long / form.units[variables])[:, None]
    estimates = found.products(targets, weights)
    assert len(fast) == 2
    sills = model.sills[0] / np.outer(form.units, form.units)
    cross = sills[wanted][:, variables] * np.exp(-cdist(targets[:2].T, data[:2].T))
    assert np.abs(estimates - cross @ weights).max() < 0.01 * np.sqrt(0.1 / 1.1)


def test_dask_solves_many_columns_in_several_passes(rng, monkeypatch):
    monkeypatch.setattr(blocks, "_ENTRIES_PER_SOLVE", 600 * 10)
    pos, b = uniform(600, rng), rng.normal(size=(600, 25))
    with current_client():
        found = factorised(pos, gh.DaskSolver(tol=1e-6, strips=2, method="blocks"))
        passes = spy(monkeypatch, Connection, "gather")
        x = found.solve(b)
    assert [parts[0].shape[1] for parts in passes] == [10, 10, 5]
    np.testing.assert_allclose(covariance(MODEL, pos) @ x, b, atol=1e-6)


def test_dask_products_with_far_regions_and_limited_batches(rng, monkeypatch):
    monkeypatch.setattr(sources, "_FEWEST_PAIRS", {2: 0})
    monkeypatch.setattr(backend, "_MOST_TARGETS", 100)
    near = spy(monkeypatch, backend, "too_near")
    with current_client():
        solver = gh.DaskSolver(leaf_size=64, strips=2, method="blocks")
        found = factorised(uniform(SIZE, rng) * [[1], [0.3]], solver)
        assert_estimates(found, uniform(800, rng) * [[1], [0.3]], rng)
    assert len(near) == 8
    assert {len(regions) for regions in near} == {1, 2}
