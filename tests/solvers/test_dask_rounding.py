"""A worker is lost, and its results are computed again by one that rounds otherwise."""

import gc
import itertools
import re
import time
from contextlib import contextmanager

import numpy as np
import pytest
from dask_threads import current_client
from distributed import SchedulerPlugin
from exact import covariance, uniform

import gstools_hmat as gh
from gstools_hmat.hmatrix.blocks import strips
from gstools_hmat.hmatrix.core import dense
from gstools_hmat.hmatrix.core.factorization import PivotError
from gstools_hmat.solvers.dask import checksums, connection, recovery

SIZE, MODEL = 700, gh.matern(1, 0.1, 1.5, nugget=1e-4)
RANDOM = np.random.default_rng(0)
POS, TARGETS = uniform(SIZE, RANDOM), uniform(60, RANDOM)
LOWER = np.linalg.cholesky(covariance(MODEL, POS))
WHITEN, WHITE = np.linalg.inv(LOWER), RANDOM.normal(size=(SIZE, 3))


@pytest.fixture(scope="module")
def client():
    with current_client() as connected:
        connected.cluster.scheduler.allowed_failures = 100
        yield connected


@pytest.fixture(autouse=True)
def _usual_processor(monkeypatch):
    monkeypatch.setattr(connection, "_PATIENCE_SECONDS", 0.05)
    yield
    dense.use_instruction_set(dense.INSTRUCTION_SETS[-1])


def factorize(client, method):
    solver = gh.DaskSolver(client, strips=2, leaf_size=64, method=method)
    return gh.factorize(MODEL, POS, solver)


@contextmanager
def losing_the_worker(client, after, successor):
    """Once a task named ``after`` is done, replace the worker. Yield the tasks' keys."""
    cluster, keys = client.cluster, []

    async def replace(worker):
        await cluster.scheduler.remove_worker(worker, stimulus_id="test")
        dense.use_instruction_set(successor)
        cluster.scale(len(cluster.worker_spec) + 1)

    class Loss(SchedulerPlugin):
        def transition(self, key, start, finish, *args, worker=None, **kwargs):
            if (start, finish) == ("processing", "memory"):
                if key.startswith(after) and not any(k.startswith(after) for k in keys):
                    cluster.loop.add_callback(replace, worker)
                keys.append(key)

    cluster.scheduler.add_plugin(Loss(), name="loss")
    try:
        yield keys
    finally:
        cluster.scheduler.remove_plugin("loss")
    assert any(key.startswith(after) for key in keys)


def check_solve(factor):
    assert np.linalg.norm(LOWER.T @ factor.solve(LOWER @ WHITE) - WHITE) < 0.1


def check_draws(factor):
    draws, solved = factor._cholesky.draws(WHITE)
    rotated = WHITEN @ draws
    np.testing.assert_allclose(rotated.T @ rotated, WHITE.T @ WHITE, atol=0.1)
    assert np.linalg.norm(LOWER.T @ solved - rotated) < 0.1


def check_variances(factor):
    exact = np.square(WHITEN @ covariance(MODEL, POS, TARGETS)).sum(axis=0)
    forms = factor.quadratic_forms(TARGETS + (factor.pos - POS)[:, :1])
    np.testing.assert_allclose(MODEL.sill - forms, MODEL.sill - exact, rtol=0.005)


def check_inverse(factor):
    exact = np.square(WHITEN).sum(axis=0)
    np.testing.assert_allclose(factor.inverse_diagonal(), exact, rtol=0.005)


def token_of(factor):
    return factor._cholesky._connection._token


def factorizations(factor, keys):
    """Count the different tasks for the factor's first tile, or its first region."""
    first = rf"(factor_tile|begin_leaves)-{token_of(factor)}_\d+-(2_2|0)"
    return len({key for key in keys if re.fullmatch(first, key)})


other_processor = pytest.mark.skipif(
    len(dense.INSTRUCTION_SETS) < 2, reason="needs two instruction sets"
)


@other_processor
def test_new_parts_are_not_mixed_with_those_that_survive(rng):
    """With so many points, rounding changes the size of some skeleton."""
    model, pos = gh.matern(1, 0.05, 1.5, nugget=0.01), uniform(3000, rng)
    lower, white = np.linalg.cholesky(covariance(model, pos)), rng.normal(size=3000)
    with current_client(workers=2) as client:
        factor = gh.factorize(model, pos, gh.DaskSolver(client, strips=2, method="nested"))
        with losing_the_worker(client, "apply_stage", "baseline"):
            solved = factor.solve(lower @ white)
    assert np.linalg.norm(lower.T @ solved - white) < 0.1


@other_processor
@pytest.mark.parametrize(
    ("method", "after", "check"),
    [
        ("nested", "apply_stage", check_solve),
        ("nested", "apply_stage", check_draws),
        ("nested", "step_reaches", check_variances),
        ("nested", "cut", check_inverse),
        ("blocks", "keep", check_draws),
        ("blocks", "make_rows", check_variances),
    ],
)
def test_a_loss_during_an_operation(method, after, check, client):
    factor = factorize(client, method)
    parts = factor._cholesky._parts
    with losing_the_worker(client, after, "baseline"):
        check(factor)
    assert factor._cholesky._parts is not parts


@other_processor
@pytest.mark.parametrize(
    ("method", "after"), [("nested", "begin_level"), ("blocks", "factor_tile")]
)
def test_a_loss_during_the_factorisation(method, after, client):
    with losing_the_worker(client, after, "baseline") as keys:
        factor = factorize(client, method)
        check_solve(factor)
    assert factor.logdet == pytest.approx(2 * np.log(LOWER.diagonal()).sum(), abs=0.1)
    assert factorizations(factor, keys) == 2
    token = token_of(factor)
    del factor
    gc.collect()
    deadline = time.monotonic() + 60
    while any(token in key for key in [*client.cluster.scheduler.tasks]):
        assert time.monotonic() < deadline, "the abandoned attempt is still held"
        time.sleep(0.01)


@pytest.mark.parametrize("method", ["nested", "blocks"])
def test_the_same_kind_of_processor_needs_no_new_start(method, client):
    factor = factorize(client, method)
    before, parts = factor.correlate(WHITE), factor._cholesky._parts
    after = {"nested": "apply_stage", "blocks": "keep"}[method]
    with losing_the_worker(client, after, dense.INSTRUCTION_SETS[-1]):
        np.testing.assert_array_equal(factor.correlate(WHITE), before)
    assert factor._cholesky._parts is parts


def test_a_pivot_that_fails_only_the_second_time_is_a_mismatch(client):
    def tile(runs=itertools.count()):  # noqa: B008
        if next(runs):
            raise PivotError
        return np.ones(3)

    def twice():
        for _ in range(2):
            checksums.run_checked(tile, strips.tile_arrays)

    with pytest.raises(checksums.NotReproducedError):
        client.submit(twice).result()


def test_endless_mismatches_end_in_an_error(client, monkeypatch):
    def mismatch(*_):
        raise checksums.NotReproducedError

    monkeypatch.setattr(recovery, "_MOST_ATTEMPTS", 2)
    monkeypatch.setattr(checksums, "_compare_with_earlier_runs", mismatch)
    with pytest.raises(ConnectionError, match="same kind of processor"):
        factorize(client, "blocks")


def test_an_error_leaves_the_client_usable(client):
    """The task that is given up has a dependent whose own future was dropped."""
    link = connection.Connection(client)

    def fail():
        with link.working():
            first = link.keep(-1)
            last = link.submit(abs, link.submit(abs, first))
            link.let_go(but=[first, last])
            link.gather([last])
            raise PivotError

    with pytest.raises(PivotError):
        fail()
    assert client.submit(abs, -2).result(timeout=60) == 2


def test_a_checksum_notices_any_one_bit_and_an_exchange(rng):
    words = rng.normal(size=5000)
    changed = [words[:-1], np.append(words, 0), words[np.r_[1, 0, 2:5000]]]
    for place, bit in itertools.product((0, 2500, 4999), (0, 31, 63)):
        changed.append(words.copy())
        changed[-1].view(np.uint64)[place] ^= np.uint64(1 << bit)
    sums = {checksums.checksum([each]) for each in (words, words.copy(), *changed)}
    assert len(sums) == len(changed) + 1
