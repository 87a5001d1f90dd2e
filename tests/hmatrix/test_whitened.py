"""The whitened engine against dense algebra, and the ways in which it gets help."""

from dataclasses import replace

import gstools as gs
import numpy as np
import pytest
from exact import (
    Reference,
    assert_contract,
    clusters,
    covariance,
    cube,
    grid,
    holes,
    uniform,
)
from scipy import linalg
from scipy.spatial.distance import cdist
from spies import spy

import gstools_hmat as gh
from gstools_hmat.hmatrix.core.arena import Arena
from gstools_hmat.hmatrix.core.dense import use_instruction_set
from gstools_hmat.hmatrix.core.tree import ClusterTree
from gstools_hmat.hmatrix.multipole import sources
from gstools_hmat.hmatrix.nested.cholesky import LocalNestedCholesky
from gstools_hmat.hmatrix.vecchia.neighbourhoods import Groups, Sizes
from gstools_hmat.hmatrix.whitened import design, iteration, probing
from gstools_hmat.hmatrix.whitened.engine import Whitened
from gstools_hmat.hmatrix.whitened.ordering import coarse_to_fine
from gstools_hmat.hmatrix.whitened.spectrum import estimated_spectrum
from gstools_hmat.solvers.hierarchical import engines

SOLVER, MODEL = gh.HMatrixSolver(method="whitened"), gh.matern(1, 0.1, 1.5)


@pytest.fixture(autouse=True)
def _multipole_as_for_many_points(monkeypatch):
    monkeypatch.setattr(sources, "_FEWEST_PAIRS", {1: 0, 2: 0, 3: 0})


def whitened(model, pos, solver=SOLVER):
    factor = gh.factorize(model, pos, solver)
    assert isinstance(factor._cholesky, Whitened)
    return factor


def assert_logdet(factor, dense):
    """The error is within the contract, and within what the engine reports."""
    logdet, stated = factor._cholesky.measured()
    error = abs(logdet / 2 - np.log(dense.lower.diagonal()).sum())
    assert stated <= 0.022
    assert error <= 4 * stated + 1e-3


@pytest.fixture(scope="module")
def survey():
    pos = uniform(2000, np.random.default_rng(3))
    return pos, Reference(covariance(MODEL, pos))


@pytest.mark.parametrize(
    ("model", "layout"),
    [
        (gh.matern(1, 0.05, 2.5), grid),
        (gh.matern(1, 0.05, 0.5, 0.02), clusters),
        (gs.Spherical(dim=2, len_scale=0.4, nugget=0.05), uniform),
        (gs.Exponential(dim=3, len_scale=0.2), cube),
    ],
)
def test_likelihoods_of_several_draws(model, layout, rng):
    pos = layout(2200, rng)
    dense, factor = Reference(covariance(model, pos)), whitened(model, pos)
    assert_logdet(factor, dense)
    for values in (dense.lower @ rng.normal(size=(2200, 3))).T:
        rough = factor.solve_for_mean(values[:, None], likelihood=True)[:, 0]
        x, ratio = factor.improve(values, rough, likelihood=True)
        assert ratio < 1
        assert abs(values @ x - np.square(dense.whiten(values)).sum()) / 2 < 0.02


def test_the_default_for_many_points_agrees_with_another_engine(rng):
    pos, targets = holes(12_500, rng), uniform(400, rng)
    model, tight = gh.matern(1, 0.1, 1), gh.HMatrixSolver(0.01, method="nested")
    values = whitened(model, pos, "hmatrix").correlate(rng.normal(size=(12_500, 1)))[:, 0]
    expected = gh.log_likelihood(model, pos, values, "linear", tight)
    assert gh.log_likelihood(model, pos, values, "linear") == pytest.approx(
        expected, abs=0.1
    )
    ours, theirs = (
        gs.krige.Ordinary(model, pos, values, solver=each)(targets)
        for each in ("hmatrix", tight)
    )
    assert_contract(ours, theirs, np.quantile(theirs[1], 0.3))


def test_the_reported_error_is_the_spread_over_probes(rng):
    sizes = np.append(rng.normal(0, 0.06, 597), [0.3, -0.25, 0.2])
    directions, sizes = linalg.qr(rng.normal(size=(600, 600)))[0], sizes - sizes.mean()
    matrix, ratios = ((directions * sizes) @ directions.T).astype(np.float32), []
    for _ in range(300):
        probes = rng.choice(np.float32([-1, 1]), (600, 12))
        spectrum = estimated_spectrum([probes], [matrix @ probes])
        ratios.append((spectrum.logdet - np.log1p(sizes).sum()) / 2 / spectrum.error())
    assert 0.7 < np.sqrt(np.mean(np.square(ratios))) < 1.1
    assert np.abs(ratios).max() < 4


def test_draws_have_the_covariance_of_the_model(rng):
    pos = clusters(1100, rng)
    dense = Reference(covariance(model := gh.matern(1, 0.03, 1.5, 1e-6), pos))
    root = dense.whiten(whitened(model, pos).correlate(np.eye(1100)))
    assert np.linalg.norm(root @ root.T - np.eye(1100)) < 0.03


def test_draws_depend_on_neither_threads_nor_processor_nor_each_other(instruction_set, rng):
    """On a grid, many distances tie."""
    pos, white = grid(2500, rng), rng.normal(size=(2500, 9))
    alone, together = (whitened(MODEL, pos, replace(SOLVER, threads=n)) for n in (1, 3))
    draws = alone.correlate(white)
    np.testing.assert_array_equal(together.correlate(white), draws)
    np.testing.assert_array_equal(together.solve(draws[:, 0]), alone.solve(draws[:, 0]))
    assert together.logdet == alone.logdet
    np.testing.assert_allclose(alone.correlate(white[:, :1]), draws[:, :1], atol=1e-9)
    use_instruction_set("baseline")
    np.testing.assert_allclose(whitened(MODEL, pos).correlate(white), draws, atol=1e-3)


def test_the_error_is_smooth_in_the_length(survey):
    pos, errors = survey[0], []
    for length in 0.099, 0.1, 0.101:
        model = gh.matern(1, length, 1.5)
        exact = 2 * np.log(Reference(covariance(model, pos)).lower.diagonal()).sum()
        errors.append(whitened(model, pos).logdet - exact)
    assert np.ptp(errors) < 0.002


def test_solves_for_columns_of_any_kind(survey, rng):
    pos, dense = survey
    factor, cross = whitened(MODEL, pos), covariance(MODEL, pos, uniform(3, rng))
    columns = np.column_stack([cross, np.zeros(2000), 1e-200 * dense.draw(rng)])
    solved = factor.solve(columns)
    assert factor._cholesky._helper is None
    assert not solved[:, 3].any()
    variances = 1 - np.square(dense.whiten(cross)).sum(axis=0)
    np.testing.assert_allclose(1 - (cross * solved[:, :3]).sum(0), variances, rtol=1e-3)
    white = dense.whiten(1e200 * columns[:, 4])
    assert np.linalg.norm(dense.lower.T @ (1e200 * solved[:, 4]) - white) < 0.05


@pytest.mark.parametrize("remedy", ["neighbours", "probes"])
def test_a_forecast_that_is_too_hopeful_is_made_up_for(remedy, survey, monkeypatch):
    monkeypatch.setattr(design, "_CONCENTRATION", 1e-4)
    monkeypatch.setattr(design, "_NEIGHBOURS", np.append(12, design._NEIGHBOURS))
    monkeypatch.setattr(probing, "_DEARER", 0 if remedy == "neighbours" else 100)
    rounds = spy(monkeypatch, probing, "Whitening")
    spectra = spy(monkeypatch, probing, "estimated_spectrum")
    assert_logdet(whitened(MODEL, survey[0]), survey[1])
    assert spectra[0].error() > 0.022
    assert len(rounds) > 1 if remedy == "neighbours" else spectra[-1].probes > 12


def test_it_hands_over_where_rounding_errors_matter(survey):
    model = gs.Gaussian(dim=2, len_scale=0.2, nugget=1e-11)
    assert not isinstance(gh.factorize(model, survey[0], SOLVER)._cholesky, Whitened)


def test_a_limit_on_memory_holds(survey):
    with pytest.raises(MemoryError, match="max_memory"):
        gh.factorize(MODEL, survey[0], replace(SOLVER, max_memory=1e6))


@pytest.mark.parametrize("has_room", [True, False])
def test_targets_far_from_the_data_get_one_factorisation(
    has_room, survey, rng, monkeypatch
):
    def refuse(*_):
        raise MemoryError("It needs more.")

    monkeypatch.setattr(engines, "_FEWEST_NESTED", 0)
    monkeypatch.setattr(engines.Engines, "_cost_of_factorising", lambda _: 1e4)
    if not has_room:
        monkeypatch.setattr(LocalNestedCholesky, "factorize", refuse)
    made = spy(monkeypatch, LocalNestedCholesky, "factorize")
    (pos, dense), targets = survey, 1.4 * uniform(12, rng)
    values = dense.draw(rng)
    kriging = gs.krige.Simple(MODEL, pos, values, solver=SOLVER)
    expected = dense.simple(covariance(MODEL, pos, targets), 1, values)
    assert_contract(kriging(targets[:, :2]), np.array(expected)[:, :2])
    assert not made
    if has_room:
        found = kriging(targets)
        np.testing.assert_array_equal(kriging(targets), found)
    else:
        with pytest.warns(gh.SolverWarning, match="slow solve each.*It needs more"):
            found = kriging(targets)
    assert len(made) == has_room
    assert_contract(found, expected, dense.typical_variance())


def test_a_solve_that_stalls_is_left_to_a_factorisation(survey, rng, monkeypatch):
    monkeypatch.setattr(iteration, "_MOST_STEPS", 1)
    factor, values = whitened(MODEL, survey[0]), survey[1].draw(rng)
    errors = survey[1].lower.T @ factor.solve(values) - survey[1].whiten(values)
    assert factor._cholesky._helper
    assert np.linalg.norm(errors) < 0.05


@pytest.mark.parametrize("size", [1, 2, 40, 600])
def test_few_points_and_copies(size, rng):
    model, pos = gh.matern(1, 0.1, 0.5, 0.1), uniform(size // 3 + 1, rng)
    pos = np.tile(pos, 3)[:, :size]
    dense, values = Reference(covariance(model, pos)), rng.normal(size=size)
    factor = gh.factorize(model, pos, SOLVER)
    found = -(size * np.log(2 * np.pi) + factor.logdet + values @ factor.solve(values)) / 2
    assert found == pytest.approx(dense.log_likelihood(values), abs=0.1)


@pytest.mark.parametrize("dim", [1, 2, 5])
def test_a_group_is_given_each_member_s_nearest_earlier_points(dim, rng):
    pos = rng.random((dim, 900)) ** 3
    groups = Groups(pos, np.arange(900), Sizes(40, 10, 1, 1, 3), 1)
    count = len(groups.richness)
    found = groups.neighbourhoods(*(np.full(count, n) for n in (999, 6, 2)))
    for members, given, start in zip(
        np.split(found.members, found.edges[1:-1])[1:], found.given[1:], found.starts[1:],
        strict=False,
    ):  # fmt: skip
        earlier = found.order[:start]
        nearest = earlier[cdist(pos.T[members[given:]], pos.T[earlier]).argsort()[:, :6]]
        assert set(nearest.flat) <= set(members[:given]) <= set(earlier)
        assert len(set(members)) == len(members) < 4 * len(set(nearest.flat)) + 20


def test_the_order_is_nearly_maximin(rng):
    pos = np.tile(clusters(400, rng), 2)
    order = coarse_to_fine(ClusterTree(pos, 4), 800, Arena())
    assert sorted(order) == [*range(800)]
    distances = np.minimum.accumulate(cdist(pos.T[order], pos.T[order]))
    assert np.all(distances.diagonal(1) >= 0.85 * distances.max(axis=1)[:-1])
