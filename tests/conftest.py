import os
import sys
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import gstools_hmat as gh
from gstools_hmat.hmatrix.core import dense


def pytest_configure():
    if build := os.environ.get("GSTOOLS_HMAT_BUILD"):
        assert Path(gh.__file__).resolve().is_relative_to(Path(build).resolve())


@pytest.fixture(autouse=True, scope="module")
def _one_blas_thread(request):
    """Idle BLAS threads spin, which starves the tests that run beside these.

    The engine's own tests keep the threads that a user would have.
    """
    with threadpool_limits(None if request.path.stem == "test_engine" else 1, "blas"):
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture
def without_intervals(monkeypatch):
    """For tests that repeat fits and read no intervals, which take a third of the time."""
    monkeypatch.setattr(sys.modules["gstools_hmat.fitting.fit"], "intervals", lambda *_: {})


@pytest.fixture(params=dense.INSTRUCTION_SETS)
def instruction_set(request):
    dense.use_instruction_set(request.param)
    yield
    dense.use_instruction_set(dense.INSTRUCTION_SETS[-1])
