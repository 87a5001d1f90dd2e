import os
from pathlib import Path

import numpy as np
import pytest

import gstools_hmat as gh
from gstools_hmat.hmatrix import _dense


def pytest_configure():
    if build := os.environ.get("GSTOOLS_HMAT_BUILD"):
        assert Path(gh.__file__).resolve().is_relative_to(Path(build).resolve())


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture(params=_dense.INSTRUCTION_SETS)
def instruction_set(request):
    _dense.use_instruction_set(request.param)
    yield
    _dense.use_instruction_set(_dense.INSTRUCTION_SETS[-1])
