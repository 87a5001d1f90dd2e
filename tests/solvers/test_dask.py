"""The Dask back end, on clusters of its own that listen on loopback only."""

import gc
import multiprocessing
import os
import pickle
import re
import time
from dataclasses import replace

import dask
import exact
import gstools as gs
import numpy as np
import pykrige
import pytest
from dask.sizeof import sizeof
from distributed import Client, LocalCluster, WorkerPlugin, get_task_stream
from distributed.utils import get_mp_context
from exact import assert_contract, covariance, draw, uniform
from exact_averages import assert_averages, averages, box
from exact_joint import Survey, matrix_of

import gstools_hmat as gh
from gstools_hmat.cli.main import main

MODEL = gh.matern(2.0, 0.05, 1.5, nugget=1e-4)


@pytest.fixture(scope="module")
def _quick_workers():
    """Fork workers from a process that has imported the package, which takes seconds."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        yield
        return
    with dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}):
        get_mp_context().set_forkserver_preload(["distributed", "gstools_hmat"])
        yield


@pytest.fixture(scope="module")
def client(_quick_workers):
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


@pytest.fixture
def solver(client):
    return gh.DaskSolver(client, leaf_size=48, strips=4)


@pytest.fixture(params=["blocks", "nested"])
def either_engine(request, client):
    return gh.DaskSolver(client, leaf_size=128, strips=2, method=request.param)


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def stored_bytes(client):
    def held(dask_worker):
        return sum(map(sizeof, dask_worker.data.values()))

    return list(client.run(held).values())


def test_likelihood_and_kriging_meet_the_contract(solver, rng):
    pos, targets = uniform(2000, rng), uniform(400, rng)
    dense = exact.Reference(covariance(MODEL, pos))
    values = dense.draw(rng)
    assert gh.log_likelihood(MODEL, pos, values, solver=solver) == pytest.approx(
        dense.log_likelihood(values), abs=0.1
    )
    assert_contract(
        gs.krige.Ordinary(MODEL, pos, values, solver=solver)(targets),
        dense.ordinary(covariance(MODEL, pos, targets), MODEL.sill, values),
    )


def test_a_map_by_the_nested_engine_is_made_on_the_workers(client, rng):
    model, pos = gs.Exponential(dim=2, len_scale=0.3), exact.holes(4200, rng)
    dense, targets = exact.Reference(covariance(model, pos)), uniform(5000, rng)
    values, solver = dense.draw(rng), gh.DaskSolver(client, strips=2, method="nested")
    with get_task_stream(client) as stream:
        result = np.array(gs.krige.Ordinary(model, pos, values, solver=solver)(targets))
    ran = {task["key"].split("-")[0] for task in stream.data}
    assert ran >= {"continue_level", "apply_stage", "sum_at", "with_scratch", "on_cutout"}
    expected = dense.ordinary(covariance(model, pos, targets[:, ::8]), model.sill, values)
    assert_contract(result[:, ::8], expected, dense.typical_variance())


def test_the_whitened_engine_sends_its_products_to_the_workers(client, rng):
    model, pos = gs.Exponential(dim=2, len_scale=0.3), uniform(4200, rng)
    dense, targets = exact.Reference(covariance(model, pos)), uniform(400, rng)
    values, solver = dense.draw(rng), gh.DaskSolver(client, strips=2, method="whitened")
    with get_task_stream(client) as stream:
        loglik = gh.log_likelihood(model, pos, values, solver=solver)
    ran = {task["key"].split("-")[0] for task in stream.data}
    assert "sum_at" in ran
    assert not ran & {"begin_level", "factor_tile"}
    assert loglik == pytest.approx(dense.log_likelihood(values), abs=0.1)
    assert_contract(
        gs.krige.Ordinary(model, pos, values, solver=solver)(targets),
        dense.ordinary(covariance(model, pos, targets), model.sill, values),
    )


def test_simulation_and_diagonal_of_the_inverse(either_engine, rng):
    pos = uniform(900, rng)
    factor, matrix = gh.factorize(MODEL, pos, either_engine), covariance(MODEL, pos)
    root = factor.correlate(np.eye(900))
    np.testing.assert_allclose(root @ root.T, matrix, atol=1e-5)
    expected = np.linalg.inv(matrix).diagonal()
    np.testing.assert_allclose(factor.inverse_diagonal(), expected, rtol=0.005)


@pytest.mark.parametrize("size", [2, 900])
def test_pykrige_with_a_variogram_that_has_no_sill(size, either_engine, rng):
    data = *uniform(size, rng), rng.normal(size=size), "linear", [1.0, 0.1]
    targets = uniform(40, rng)
    assert_contract(
        pykrige.OrdinaryKriging(*data, solver=either_engine).execute("points", *targets),
        pykrige.OrdinaryKriging(*data).execute("points", *targets),
    )


def test_fit_of_a_users_own_model(solver, rng):
    class Own(gs.CovModel):
        def cor(self, h):
            return np.exp(-h) * (1 + h)

    pos = uniform(700, rng)
    values = draw(MODEL, pos, rng)
    fits = [gh.fit(Own(dim=2), pos, values, solver=s) for s in (solver, "dense")]
    assert fits[0].loglik == pytest.approx(fits[1].loglik, abs=0.1)


def test_factor_is_spread_over_the_workers_until_it_is_dropped(client, either_engine, rng):
    factor = gh.factorize(MODEL, uniform(4000, rng), replace(either_engine, strips=4))
    assert min(stored_bytes(client)) > factor.nbytes / 5 > 1e6
    del factor
    gc.collect()
    wait_until(lambda: not any(stored_bytes(client)))


def test_errors_are_those_of_the_local_solver(client, rng):
    pos, messages = uniform(900, rng), []
    with pytest.warns(UserWarning, match="not appropriate"):
        model = gs.Linear(dim=2, len_scale=0.5)
    for each in (gh.DaskSolver(client, strips=1, method="nested"), "hmatrix"):
        with pytest.raises(gh.NotPositiveDefiniteError) as caught:
            gh.factorize(model, pos, each)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]
    with pytest.raises(TypeError, match="Client"):
        gh.DaskSolver("tcp://127.0.0.1:1")


def test_kriging_object_pickles_without_its_client(client, solver, rng):
    pos = uniform(600, rng)
    krige = gs.krige.Simple(MODEL, pos, draw(MODEL, pos, rng), solver=solver)
    with client.as_current():
        again = pickle.loads(pickle.dumps(krige))
        np.testing.assert_array_equal(again(pos + 0.01), krige(pos + 0.01))


@pytest.mark.parametrize(
    ("method", "strips", "task"),
    [("blocks", 8, "-13_11$"), ("nested", 2, "^begin_level.*-1$")],
)
def test_a_killed_worker_changes_nothing(method, strips, task, client, rng, tmp_path):
    mark = tmp_path / "killed"

    class DiesOnce(WorkerPlugin):
        def transition(self, key, start, finish, **_):
            if re.search(task, key) and finish == "executing" and not mark.exists():
                mark.touch()
                os._exit(1)

    client.wait_for_workers(2)
    pos, b = uniform(2000, rng), rng.normal(size=2000)
    solver = gh.DaskSolver(client, strips=strips, method=method)
    calm = gh.factorize(MODEL, pos, solver)
    expected = calm.logdet, calm.solve(b)
    client.register_plugin(DiesOnce())
    disturbed = gh.factorize(MODEL, pos, solver)
    assert mark.exists()
    for factor in (disturbed, calm):
        assert factor.logdet == expected[0]
        np.testing.assert_array_equal(factor.solve(b), expected[1])


def test_the_command_line_uses_a_scheduler(client, rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pos = uniform(600, rng)
    np.savetxt("data.txt", np.c_[pos.T, draw(MODEL, pos, rng)], header="x y value")
    command = ["predict", "data.txt", "--grid", "4x4", "-o"]
    with get_task_stream(client) as stream:
        assert main([*command, "far.csv", "--scheduler", client.scheduler.address]) == 0
    assert any(task["key"].startswith("factor_tile") for task in stream.data)
    assert main([*command, "near.csv"]) == 0
    far, near = (np.loadtxt(f"{n}.csv", delimiter=",", skiprows=1) for n in ("far", "near"))
    assert_contract(far.T[2:], near.T[2:])


def test_cokriging(either_engine, rng):
    model = gh.Coregionalization(
        gs.Exponential(dim=2, len_scale=0.2),
        matrix_of([1, 1e6], 0.8),
        matrix_of([0.3, 1e5], 0.5),
    )
    survey = Survey(model, uniform(1100, rng), rng.random((2, 1100)) < [[0.1], [1]], rng)
    data, targets = (model, survey.pos, survey.values, 0, either_engine), uniform(40, rng)
    assert gh.log_likelihood(*data) == pytest.approx(survey.log_likelihood(), abs=0.1)
    survey.assert_contract(gh.Cokriging(*data)(targets), survey.simple(targets))


def test_averages(either_engine, rng):
    pos, targets = uniform(900, rng), uniform(70, rng)
    values = draw(MODEL, pos, rng)
    krige = gs.krige.Ordinary(MODEL, pos, values, solver=either_engine)
    found = np.array(gh.aggregate(krige, targets, support=0.02))
    rules = [box(centre, [0.02, 0.02], 32) for centre in targets.T[:4]]
    assert_averages(found[:, :4], averages(MODEL, pos, values, rules))
