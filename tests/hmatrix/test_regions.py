"""The nested engine cut into regions, with its tasks run one by one in this process."""

import pickle

import gstools as gs
import numpy as np
import pytest
from exact import (
    Reference,
    assert_contract,
    boreholes,
    clusters,
    covariance,
    holes,
    line,
    targets_for,
)
from exact_joint import Survey, matrix_of

import gstools_hmat as gh
from gstools_hmat.hmatrix.core.tree import ClusterTree
from gstools_hmat.hmatrix.nested.adjacency import near_pairs
from gstools_hmat.hmatrix.nested.regions import elimination, in_parts
from gstools_hmat.hmatrix.nested.regions.plan import level_plans
from gstools_hmat.solvers.dask import nested
from gstools_hmat.solvers.dask.backend import DaskBackend
from gstools_hmat.solvers.dask.connection import Connection
from gstools_hmat.solvers.dask.division import Division
from gstools_hmat.solvers.hierarchical.factor import hierarchical_factor
from gstools_hmat.solvers.hierarchical.solver import engine_settings

SIZE = 1600


class Result:
    """A finished task. Its value is sent as Dask may send it: read-only and unaligned."""

    def __init__(self, client, value):
        buffers = []
        self.client, self.header = (
            client,
            pickle.dumps(value, 5, buffer_callback=buffers.append),
        )
        self.buffers = [memoryview(b"x" + each.raw().tobytes())[1:] for each in buffers]

    def result(self):
        return pickle.loads(self.header, buffers=self.buffers)

    def cancelled(self):
        return False

    def release(self):
        pass


class ImmediateClient:
    status = "running"

    def __init__(self, workers=3, memory=0):
        self.workers, self.memory = [f"worker {k}" for k in range(workers)], memory

    def nthreads(self):
        return dict.fromkeys(self.workers, 1)

    def scheduler_info(self):
        return {"workers": {"any": {"memory_limit": self.memory, "nthreads": 1}}}

    def submit(self, function, *args, **_):
        inputs = self.gather(args)
        before = pickle.dumps(inputs)
        result = Result(self, function(*inputs))
        assert pickle.dumps(inputs) == before
        return result

    def gather(self, value):
        if type(value) in (list, tuple):
            return type(value)(map(self.gather, value))
        if type(value) is dict:
            return {key: self.gather(each) for key, each in value.items()}
        return value.result() if isinstance(value, Result) else value


class InRegions:
    """Leaves this small give 1,600 points interiors, thinned far fields and merges."""

    def __init__(self, regions):
        self.regions = regions

    def factorize(self, kernel, pos, noise):
        backend = DaskBackend(Connection(ImmediateClient()), self.regions)
        settings = engine_settings(gh.HMatrixSolver(leaf_size=8))
        factor = hierarchical_factor(kernel, pos, noise, settings, "nested", backend)
        assert isinstance(
            getattr(factor, "_inner", factor)._cholesky, nested.DaskNestedCholesky
        )
        return factor


@pytest.mark.parametrize(
    ("model", "layout", "regions"),
    [
        (gs.Exponential(dim=2, len_scale=0.3, nugget=0.1), holes, 16),
        (gh.matern(1, 0.05, 1.5, 1e-5), clusters, 4),
        (gs.Exponential(dim=1, len_scale=0.2), line, 16),
        (gs.Exponential(dim=3, len_scale=0.3), boreholes, 2),
    ],
)
def test_the_factor_keeps_the_contract_without_refinement(
    model, layout, regions, rng, monkeypatch
):
    monkeypatch.setattr(in_parts, "_PART_BYTES", 50_000)
    pos = layout(SIZE, rng)
    dense, kernel = (
        Reference(covariance(model, pos)),
        gh.factorize(model, pos[:, :1]).kernel,
    )
    factor = InRegions(regions).factorize(kernel, pos, np.full(SIZE, model.nugget))
    white = rng.normal(size=(SIZE, 20))
    draws = dense.lower @ white
    solved, logdet = factor.solve(draws), 2 * np.log(dense.lower.diagonal()).sum()
    errors = (factor.logdet - logdet + (draws * solved - white**2).sum(axis=0)) / 2
    assert np.abs(errors).max() < 0.1
    # For a square root R of K, L^-1 R is orthogonal.
    rotated = dense.whiten(factor.correlate(white))
    np.testing.assert_allclose(rotated.T @ rotated, white.T @ white, atol=0.1)
    targets = targets_for(pos, rng, 200)
    cross = covariance(model, pos, targets)
    assert_contract(
        (
            factor.products(targets, solved)[:, 0],
            model.sill - factor.quadratic_forms(targets),
        ),
        dense.simple(cross, model.sill, draws[:, 0]),
        dense.typical_variance(),
    )


def test_results_do_not_pile_up_old_versions_of_the_updates(rng, monkeypatch):
    """Reading a very large result back from disk can kill a worker."""
    stage, excesses = elimination._stage, []

    def measured(*arguments):
        outcome = stage(*arguments)
        updates = outcome.region.updates
        present = updates.only(np.ones(updates.linked.shape[1], bool))
        held, needed = (sum(v.size for _, v in each.dumps) for each in (updates, present))
        excesses.append(held / (needed + 100))
        return outcome

    monkeypatch.setattr(elimination, "_stage", measured)
    gh.factorize(gs.Exponential(dim=2, len_scale=0.3), holes(SIZE, rng), InRegions(8))
    assert 1 < max(excesses) < 1.5


@pytest.mark.parametrize("layout", [holes, clusters, boreholes])
def test_near_boxes_of_different_regions_are_in_different_phases(layout, rng):
    tree = ClusterTree(np.ascontiguousarray(layout(20_000, rng)), 10, None, 0)
    for plan in level_plans(tree, near_pairs(tree), 16):
        pairs = np.array(plan.near.nonzero())
        pairs = pairs[:, np.not_equal(*pairs // plan.size)]
        assert np.all(np.not_equal(*plan.phases[pairs]))
        boxes = [boxes for region in plan.regions for boxes in region.stages.values()]
        np.testing.assert_array_equal(np.sort(np.hstack(boxes)), range(len(plan.phases)))


def test_only_corners_wait_for_more_than_one_phase():
    tree = ClusterTree(np.indices((256, 256), float).reshape(2, -1), 10, None, 0)
    plan = level_plans(tree, near_pairs(tree), 16)[0]
    corners = 3 * 3
    assert np.bincount(plan.phases)[2:].tolist() == [corners, corners]


@pytest.mark.parametrize(
    ("workers", "gib", "points", "is_noisy", "regions"),
    [
        (2, 12, 10**6, True, 2),
        (2, 12, 10**6, False, 8),  # for the memory
        (3, 64, 10**7, True, 8),  # with 4, one worker would have half of the work
        (64, 64, 10**6, True, 8),  # more would keep the scheduler busy for longer
        (64, 64, 10**8, True, 64),
        (0, 0, 1000, True, 1),
    ],
)
def test_the_default_number_of_regions(workers, gib, points, is_noisy, regions):
    division = Division(Connection(ImmediateClient(workers, gib << 30)), None)
    assert 2 ** division.region_depth(points, is_noisy) == regions


def test_entries_of_the_inverse_get_wider_margins_where_needed(monkeypatch, rng):
    model, pos = gs.Exponential(dim=2, len_scale=0.2, nugget=0.3), holes(SIZE, rng)
    outcomes, on_cutout = [], nested.cutouts.on_cutout

    def record(*arguments):
        outcomes.append(on_cutout(*arguments))
        return outcomes[-1]

    monkeypatch.setattr(nested, "_FIRST_MARGIN", 0)
    monkeypatch.setattr(nested.cutouts, "on_cutout", record)
    groups = np.floor(12 * pos[0]) + 12 * np.floor(12 * pos[1])
    pairs = np.array(np.nonzero(groups[:, None] == groups))
    found = gh.factorize(model, pos, InRegions(4))._cholesky.inverse_entries(pairs, 1)
    assert any(outcome is None for outcome in outcomes)
    true = np.linalg.inv(covariance(model, pos))
    scale = np.sqrt(true.diagonal()[pairs].prod(axis=0))
    assert np.max(np.abs(found - true[tuple(pairs)]) / scale) < 0.005


def test_workers_with_little_memory_get_variances_from_solves(monkeypatch, rng):
    model, pos, targets = (
        gs.Exponential(dim=2, len_scale=0.2),
        holes(600, rng),
        holes(50, rng),
    )
    kernel, matrix = gh.factorize(model, pos[:, :1]).kernel, covariance(model, pos)
    factor, cross = (
        InRegions(2).factorize(kernel, pos, np.zeros(600)),
        covariance(model, pos, targets),
    )
    monkeypatch.setattr(Connection, "memory_per_thread", lambda _: 1e4)
    with pytest.warns(gh.SolverWarning, match="a solve each"):
        forms, diagonal = factor.quadratic_forms(targets), factor.inverse_diagonal()
    inverse = np.linalg.inv(matrix)
    np.testing.assert_allclose(
        1 - forms, 1 - np.sum(cross * (inverse @ cross), 0), rtol=0.005
    )
    np.testing.assert_allclose(diagonal, inverse.diagonal(), rtol=0.005)


def test_a_rare_variable_is_kept_in_the_thinned_far_fields(rng):
    models = [gs.Exponential(dim=2, len_scale=2), gs.Exponential(dim=2, len_scale=0.05)]
    sills = [np.diag([1, 0]), matrix_of([0.01, 1e5], 0.9)]
    model = gh.Coregionalization(models, sills, matrix_of([0.01, 1e5], 0.5))
    measured = np.array([np.arange(900) < 8, [True] * 900])
    survey = Survey(model, holes(900, rng), measured, rng)
    data = model, survey.pos, survey.values, 0, InRegions(8)
    targets = targets_for(survey.pos, rng, 20)
    survey.assert_contract(gh.Cokriging(*data)(targets), survey.simple(targets))
