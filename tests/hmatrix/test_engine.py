"""The factor itself: its algebra, its determinism and its use of resources."""

import os
import signal
import threading
from dataclasses import replace

import gstools as gs
import numpy as np
import pytest
from exact import clusters, covariance, cube, grid, uniform
from scipy.spatial import KDTree
from spies import spy

import gstools_hmat as gh
from gstools_hmat.covariance.kernel import kernel_matrix
from gstools_hmat.hmatrix.blocks import cholesky, plan
from gstools_hmat.hmatrix.blocks.block_matrix import HMatrix
from gstools_hmat.hmatrix.blocks.cholesky import LocalCholesky
from gstools_hmat.hmatrix.core.arena import Arena
from gstools_hmat.hmatrix.core.neighbours import border_groups
from gstools_hmat.hmatrix.core.tree import ClusterTree
from gstools_hmat.solvers.hierarchical.backend import Backend
from gstools_hmat.solvers.hierarchical.products import Products
from gstools_hmat.solvers.hierarchical.solver import engine_settings

MODEL = gh.matern(2.0, 0.05, 1.5, nugget=1e-4)
all_engines = pytest.mark.parametrize("method", ["blocks", "nested", "whitened"])


@pytest.fixture(scope="module")
def dense_problem():
    rng = np.random.default_rng(7)
    pos, model = uniform(2500, rng), gs.Exponential(dim=2, len_scale=0.2)
    matrix = covariance(model, pos)
    return model, pos, matrix, np.linalg.slogdet(matrix)[1], rng.normal(size=(2500, 37))


@all_engines
@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("leaf_size", [20, 128])
def test_factor_matches_lapack(leaf_size, method, dense_problem):
    model, pos, matrix, logdet, b = dense_problem
    factor = gh.factorize(
        model, pos, gh.HMatrixSolver(tol=1e-6, leaf_size=leaf_size, method=method)
    )
    assert factor.logdet == pytest.approx(logdet, abs=1e-6)
    np.testing.assert_allclose(matrix @ factor.solve(b), b, atol=1e-6)
    assert factor.solve(b[:, 0]).shape == (2500,)
    assert factor.nbytes < matrix.nbytes / 2


@pytest.mark.usefixtures("instruction_set")
def test_blocks_large_enough_for_sketching(rng):
    pos, model = clusters(9000, rng), gs.Exponential(dim=2, len_scale=0.3)
    b = rng.normal(size=9000)
    x = gh.factorize(model, pos, gh.HMatrixSolver(tol=1e-4, method="blocks")).solve(b)
    rows = rng.choice(9000, 300)
    np.testing.assert_allclose(covariance(model, pos[:, rows], pos) @ x, b[rows], atol=1e-4)


def test_separable_kernel_on_a_grid():
    """Cross approximation reproduces many rows of such blocks long before the rest."""
    side = 109
    pos = np.mgrid[:side, :side].reshape(2, -1) / side
    model = gs.Gaussian(dim=2, len_scale=0.1, nugget=1e-4)
    sizes, modes = np.linalg.eigh(
        model.covariance(np.abs(pos[1, :side, None] - pos[1, :side]))
    )
    spectrum = np.outer(sizes, sizes) + model.nugget
    white = np.random.default_rng(0).normal(size=(8, side, side))
    fields = (modes @ (white * np.sqrt(spectrum)) @ modes.T).reshape(8, -1).T
    expected = (modes @ (white / np.sqrt(spectrum)) @ modes.T).reshape(8, -1).T
    factor = gh.factorize(model, pos, gh.HMatrixSolver(method="blocks"))
    assert factor.logdet == pytest.approx(np.log(spectrum).sum(), abs=0.1)
    error = factor.solve(fields) - expected
    assert np.abs(error).max() * np.sqrt(model.nugget) < 0.005


def test_data_that_fit_need_no_refinement(rng):
    model, pos = gh.matern(1, 0.03, 2.3), grid(10_000, rng) + 0.008 * uniform(10_000, rng)
    factor = gh.factorize(model, pos)
    values = factor.correlate(rng.normal(size=(10_000, 1)))[:, 0]
    weights = factor.solve(values)
    for likelihood in (True, False):
        assert factor.improve(values, weights, likelihood)[0] is weights


@all_engines
def test_result_depends_on_neither_threads_nor_run(method, rng):
    pos, targets, values = uniform(5000, rng), uniform(3000, rng), rng.normal(size=5000)
    model, outcomes = gs.Exponential(dim=2, len_scale=0.1, nugget=0.5), []
    for threads in (1, 2, 7):
        solver = gh.HMatrixSolver(threads=threads, leaf_size=48, method=method)
        kriged = gs.krige.Ordinary(model, pos, values, solver=solver)(targets)
        outcomes.append([gh.log_likelihood(model, pos, values, solver=solver), *kriged])
    for outcome in outcomes[1:]:
        assert all(map(np.array_equal, outcome, outcomes[0]))


@all_engines
def test_points_at_one_site_do_not_break_the_tree(method):
    model, solver = (
        gs.Gaussian(dim=2, nugget=0.5),
        gh.HMatrixSolver(tol=1e-6, method=method),
    )
    factor = gh.factorize(model, np.ones((2, 1000)), solver)
    assert factor.logdet == pytest.approx(999 * np.log(0.5) + np.log(1000.5), abs=1e-6)


@all_engines
def test_the_blocks_cover_the_lower_triangle_once(method, rng):
    solver = gh.HMatrixSolver(leaf_size=16, method=method)
    blocks, covered = (
        gh.factorize(MODEL, clusters(900, rng), solver).blocks(),
        np.zeros((900, 900)),
    )
    for top, left, height, width, _ in blocks:
        covered[top : top + height, left : left + width] += 1
    assert np.array_equal(np.tril(covered), np.tri(900))
    assert blocks[:, 4].min() == -1 < 0 < blocks[:, 4].max()


def test_a_refined_tree_equals_a_deeper_one(rng):
    pos = clusters(3000, rng)
    refined, deeper = ClusterTree(pos, 4).refined(), ClusterTree(pos, 5)
    assert np.array_equal(refined.order, deeper.order)
    assert np.array_equal(refined.bounds(), deeper.bounds())
    leaves = np.repeat(np.arange(32), deeper.ranges()[1][32:])
    assert np.array_equal(refined.locate(pos)[refined.order], leaves)


def test_points_whose_nearest_neighbour_is_in_another_leaf(rng):
    pos = clusters(2000, rng)
    tree = ClusterTree(pos, 6)
    points, leaves = pos.T[tree.order], tree.locate(pos)[tree.order]
    nearest = KDTree(points).query(points, 5)[1]
    expected = nearest[leaves != leaves[nearest[:, 1]]]
    assert np.array_equal(border_groups(tree, 5, range(64, 128), Arena()), expected)


def test_tree_halves_grids_whose_coordinates_tie():
    tree = ClusterTree(np.mgrid[:3.0, :999].reshape(2, -1), 6)
    assert sorted(tree.order) == list(range(2997))
    assert np.diff(tree.leaf_edges()).max() < 1.5 * 2997 / 64


@all_engines
def test_simulated_fields_have_the_models_covariance(method, rng):
    pos = uniform(600, rng)
    solver = gh.HMatrixSolver(leaf_size=32, method=method)
    fields = gh.simulate(MODEL, pos, seed=1, size=500, solver=solver)
    white = np.linalg.solve(np.linalg.cholesky(covariance(MODEL, pos)), fields.T)
    assert white.var() == pytest.approx(1, abs=0.01)
    assert np.abs(white @ white.T / 500 - np.eye(600)).max() < 0.3
    np.testing.assert_allclose(
        gh.simulate(MODEL, pos, 1, solver=solver), fields[0], atol=1e-12
    )


@pytest.fixture
def interruptible():
    """A shell starts background jobs with Ctrl-C ignored."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.mark.usefixtures("interruptible")
@all_engines
def test_ctrl_c_stops_the_threads_and_leaves_the_process_usable(method, rng, monkeypatch):
    shares, solver = [], gh.HMatrixSolver(method=method)

    def interrupt(progress, share, remark=""):
        if progress._label == "Factorising":
            shares.append(share)
            os.kill(os.getpid(), signal.SIGINT)

    threads = threading.active_count()
    with monkeypatch.context() as patch:
        patch.setattr(gh.runtime.progress.Progress, "show", interrupt)
        with pytest.raises(KeyboardInterrupt):
            gh.factorize(gh.matern(1, 0.1, 1.5, dim=3), cube(60_000, rng), solver)
    assert len(shares) == 1
    for thread in threading.enumerate()[threads:]:
        thread.join(5)
    assert threading.active_count() == threads
    assert np.isfinite(gh.factorize(MODEL, uniform(2000, rng), solver).logdet)


@all_engines
def test_max_memory_is_honoured(method, rng):
    pos, solver = uniform(6000, rng), gh.HMatrixSolver(method=method)
    with pytest.raises(MemoryError, match=r"needs about \d.*max_memory.*tol"):
        gh.factorize(MODEL, pos, replace(solver, max_memory=5e6))
    needed = gh.factorize(MODEL, pos, solver).nbytes
    assert gh.factorize(MODEL, pos, replace(solver, max_memory=1.02 * needed)).nbytes


@pytest.fixture(scope="module")
def large_product():
    """The targets leave some tiles empty, and reach beyond the data."""
    rng, model = np.random.default_rng(7), gh.matern(1.0, 0.05, 1.5, nugget=0.25)
    pos, targets = uniform(140_000, rng), uniform(270_000, rng) * [[0.6], [1.2]]
    kernel, weights = gh.factorize(model, pos[:, :1]).kernel, rng.normal(0, 2, (140_000, 2))
    matrix = kernel_matrix(kernel, pos, np.full(140_000, model.nugget))
    engine = LocalCholesky(matrix, engine_settings(gh.HMatrixSolver()))
    rows = rng.choice(270_000, 100)
    expected = covariance(model, targets[:, rows], pos) @ weights

    def check(multiply):
        # The contract allows 1% of the nugget's standard deviation.
        assert np.abs(multiply(targets, weights, 0.1)[rows] - expected).max() < 0.005

    return matrix, engine, check


def test_cross_approximation_in_tiles_and_large_batches(large_product, monkeypatch):
    _, engine, check = large_product
    tile_counts = []

    def blocks(*arguments, tiles):
        tile_counts.append(len(tiles))
        return HMatrix(*arguments, tiles=tiles)

    monkeypatch.setattr(plan, "HMatrix", blocks)
    batches = spy(monkeypatch, plan, "kernel_product")
    check(engine.products)
    assert min(map(len, batches)) > cholesky._TARGETS_PER_PRODUCT
    assert min(tile_counts) == 4 < max(tile_counts)


def test_a_large_product_by_the_multipole_method(large_product, monkeypatch):
    matrix, engine, check = large_product
    calls = spy(monkeypatch, Backend, "multipole")
    check(Products(matrix, engine, Backend(), 2))
    assert len(calls) == 1
