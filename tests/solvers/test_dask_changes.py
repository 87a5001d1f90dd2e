"""The Dask back end when its cluster grows, closes or fails. Workers are threads here."""

import time
from concurrent.futures import ThreadPoolExecutor

import gstools as gs
import numpy as np
import pytest
from dask_threads import current_client
from distributed import KilledWorker, SchedulerPlugin
from distributed.core import Status
from exact import assert_contract, covariance, draw, ordinary, uniform

import gstools_hmat as gh
from gstools_hmat.runtime.progress import Progress
from gstools_hmat.solvers.dask import connection

MODEL = gs.Exponential(dim=2, len_scale=0.2, nugget=0.05)
RANDOM = np.random.default_rng(0)
POS, TARGETS = uniform(600, RANDOM), uniform(30, RANDOM)
VALUES = draw(MODEL, POS, RANDOM)
EXPECTED = ordinary(
    covariance(MODEL, POS), covariance(MODEL, POS, TARGETS), MODEL.sill, VALUES
)


def kriging(client=None, method="blocks"):
    solver = gh.DaskSolver(client, strips=2, method=method)
    return gs.krige.Ordinary(MODEL, POS, VALUES, solver=solver)


def test_an_adaptive_cluster_starts_a_worker():
    with ThreadPoolExecutor(1) as pool, current_client(workers=0) as client:
        client.cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=100)
        with pytest.warns(gh.SolverWarning, match="no workers yet"):
            krige = pool.submit(kriging, client).result(timeout=60)
        assert_contract(krige(TARGETS), EXPECTED)


def test_only_a_solver_without_a_client_moves_to_the_next():
    with current_client() as first:
        following, bound = kriging(None, "nested"), kriging(first)
    with pytest.raises(ValueError, match="none is open"):
        following(TARGETS)
    with current_client():
        assert_contract(following(TARGETS), EXPECTED)
        for use in (lambda: bound(TARGETS), lambda: kriging(first)):
            with pytest.raises(ConnectionError, match="client is closed"):
                use()


def test_products_and_the_inverse_are_divided_for_the_next_client(rng):
    pos, weights = uniform(4200, rng), rng.normal(size=(4200, 1))
    with current_client():
        large, small = (
            gh.factorize(MODEL, some, gh.DaskSolver(method="nested")) for some in (pos, POS)
        )
    with current_client():
        products = large.products(np.tile(large.pos, 2), weights)[:100]
        entry = small._cholesky.inverse_entries(np.array([[7], [7]]), 1)
    np.testing.assert_allclose(
        products, covariance(MODEL, pos[:, :100], pos) @ weights, atol=0.002
    )
    assert entry == pytest.approx(np.linalg.inv(covariance(MODEL, POS))[7, 7], rel=0.005)


def test_a_factor_outlives_a_restart():
    with current_client() as client:
        objects = kriging(client), kriging(client, "nested")
        client.restart(wait_for_workers=False)
        client.cluster.scale(2)
        client.wait_for_workers(1)
        for krige in objects:
            assert_contract(krige(TARGETS), EXPECTED)


def test_only_our_task_is_started_if_its_worker_died_while_the_others_were_paused(
    monkeypatch,
):
    def set_status(status, dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = False
        dask_worker.status = status

    def wait_for(condition):
        while not condition():
            time.sleep(0.01)

    monkeypatch.setattr(connection, "_PATIENCE_SECONDS", 0.1)
    with ThreadPoolExecutor(1) as pool, current_client() as client:
        scheduler, link = client.cluster.scheduler, connection.Connection(client)
        client.run(set_status, Status.paused)
        wait_for(lambda: not scheduler.running)
        dead = "tcp://127.0.0.1:1"  # only a name, never dialled
        task = link.submit(abs, -3, on=dead)
        other = client.submit(abs, -4, key=("a", 1), workers=dead, allow_other_workers=True)
        wait_for(lambda: len(scheduler.unrunnable) == 2)
        client.run(set_status, Status.running)
        assert pool.submit(link.gather, [task]).result(timeout=60) == [3]
        assert scheduler.tasks[other.key].state == "no-worker"


def test_a_client_that_closes_during_the_work_is_named(monkeypatch):
    with current_client() as client:
        krige = kriging(client)
        monkeypatch.setattr(Progress, "show", lambda *_: client.close())
        with pytest.raises(ConnectionError, match="client was closed"):
            krige(TARGETS)


def test_a_task_that_kills_its_workers_is_explained():
    class RemovesWorker(SchedulerPlugin):
        def start(self, scheduler):
            self.scheduler = scheduler

        def transition(self, key, start, finish, *args, **kwargs):
            if key.startswith("factor_tile") and finish == "processing":
                worker = self.scheduler.tasks[key].processing_on.address
                self.scheduler.loop.add_callback(
                    self.scheduler.remove_worker, worker, stimulus_id="test"
                )

    with current_client() as client:
        client.cluster.scheduler.allowed_failures = 0
        client.register_plugin(RemovesWorker())
        with pytest.raises(KilledWorker, match=r"worker died.*memory.*strips"):
            kriging(client)
