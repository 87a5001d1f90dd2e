"""A child that is forked while another thread works with the package can work too."""

import os
import signal
import sys
import threading
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import gstools as gs
import numpy as np
import pytest
from dask_threads import current_client
from exact import assert_contract, covariance, draw, log_likelihood, ordinary, uniform
from threadpoolctl import threadpool_info, threadpool_limits

import gstools_hmat as gh
from gstools_hmat.kriging.equations import Kriging
from gstools_hmat.kriging.normalizers import inverse
from gstools_hmat.runtime import blas, progress
from gstools_hmat.runtime.extras import require

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="a fork is safe only on Linux"),
    pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning"),
]

MODEL = gs.Exponential(dim=2, len_scale=0.2, nugget=0.05)
RANDOM = np.random.default_rng(0)
POS, TARGETS = uniform(100, RANDOM), uniform(10, RANDOM)
MATRIX, VALUES = covariance(MODEL, POS), draw(MODEL, POS, RANDOM)
EXPECTED = ordinary(MATRIX, covariance(MODEL, POS, TARGETS), MODEL.sill, VALUES)


def in_a_child(check):
    if not (child := os.fork()):
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(60)  # ends a child that hangs
            check()
            os._exit(0)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(1)
    assert os.waitpid(child, 0)[1] == 0


@contextmanager
def another_thread_in(context, seconds=None):
    """It stays there until the end of the block, or for a time if a fork waits for it."""
    entered, leave = threading.Event(), threading.Event()

    def stay():
        with context:
            entered.set()
            leave.wait(seconds)

    with ThreadPoolExecutor(1) as pool:
        staying = pool.submit(stay)
        assert entered.wait(60)
        try:
            yield
        finally:
            leave.set()
        staying.result()


def check_likelihood():
    found = gh.log_likelihood(MODEL, POS, VALUES)
    assert found == pytest.approx(log_likelihood(MATRIX, VALUES), abs=0.1)


def test_the_lock_on_blas():
    with another_thread_in(blas._lock, 0.2):
        in_a_child(check_likelihood)


def test_the_child_gets_back_the_threads_of_blas():
    def check():
        assert threadpool_info() == before
        check_likelihood()
        assert threadpool_info() == before

    with threadpool_limits(2, "blas"):
        before = threadpool_info()
        with another_thread_in(blas.serial_blas()):
            in_a_child(check)
        assert threadpool_info() == before


def test_a_product_in_the_threads_of_blas(rng):
    factor, white = gh.factorize(MODEL, uniform(400, rng), "dense"), np.eye(400)
    done = threading.Event()

    def multiply():
        while not done.is_set():
            factor.correlate(white)

    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as pool:
        pool.submit(multiply)
        try:
            for _ in range(3):
                in_a_child(lambda: factor.correlate(white))
        finally:
            done.set()


def test_the_locks_of_a_kriging_object_and_of_a_normalizer():
    def check():
        assert_contract(krige(TARGETS), EXPECTED)
        with inverse._without_range_warnings():
            pass

    krige = gs.krige.Ordinary(MODEL, POS, VALUES, solver="hmatrix")
    with another_thread_in(krige._hmat.lock), another_thread_in(inverse._FILTERS_LOCK):
        in_a_child(check)


@pytest.mark.skipif(sys.version_info >= (3, 12), reason="properties have no locks")
def test_the_lock_of_a_cached_property():
    def check():
        assert all(each.lock.acquire(blocking=False) for each in properties)

    properties = [each for each in vars(Kriging).values() if hasattr(each, "lock")]
    with another_thread_in(properties[0].lock):
        in_a_child(check)


def test_a_module_that_is_being_imported(tmp_path, monkeypatch):
    (tmp_path / "slow_extra.py").write_text("import time\ntime.sleep(0.3)\nanswer = 42\n")
    monkeypatch.syspath_prepend(tmp_path)
    with ThreadPoolExecutor(1) as pool:
        importing = pool.submit(require, "slow_extra", "all", "This")
        while "slow_extra" not in sys.modules and not importing.done():
            time.sleep(0.001)
        in_a_child(lambda: require("slow_extra", "all", "This").answer)
    del sys.modules["slow_extra"]


def test_a_bar_that_is_being_drawn(monkeypatch):
    drawing = threading.Event()

    class Terminal:
        isatty = flush = staticmethod(lambda: True)

        def write(self, text):
            if not drawing.is_set():
                drawing.set()
                time.sleep(0.2)

    def show():
        with progress.Progress("Waiting") as bar:
            bar.show(0.5)

    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", Terminal())
    with ThreadPoolExecutor(1) as pool:
        showing = pool.submit(show)
        assert drawing.wait(60)
        in_a_child(show)
    showing.result()


def test_the_parents_dask_client_is_refused():
    def check():
        for use in (lambda: factor.solve(VALUES), lambda: gh.factorize(MODEL, POS, solver)):
            with pytest.raises(ConnectionError, match="forked process"):
                use()

    with current_client() as client:
        factor = gh.factorize(MODEL, POS, solver := gh.DaskSolver(client))
        with another_thread_in(factor._cholesky._connection._lock):
            in_a_child(check)
        np.testing.assert_allclose(MATRIX @ factor.solve(VALUES), VALUES, atol=1e-6)
