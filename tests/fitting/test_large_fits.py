"""A fit that is large enough for several subsamples and for the nested engine."""

import sys

import gstools as gs
import numpy as np
import pytest
from scipy.optimize import minimize

import gstools_hmat as gh
from gstools_hmat.hmatrix.blocks.cholesky import LocalCholesky
from gstools_hmat.hmatrix.nested.cholesky import LocalNestedCholesky
from gstools_hmat.hmatrix.vecchia.innovations import group_innovations

SIDE = 112  # 12,544 points
AXIS = np.arange(SIDE) / SIDE
TRUTH = {"var": 2.0, "len_scale": 0.08, "nugget": 0.3}


def spectrum_of(var, len_scale, nugget):
    """On a grid, the Gaussian model's matrix is a Kronecker product, plus the nugget."""
    along_axis = np.exp(-np.pi / 4 * np.square((AXIS[:, None] - AXIS) / len_scale))
    sizes, modes = np.linalg.eigh(along_axis)
    return var * np.outer(sizes, sizes) + nugget, modes


def exact_loglik(field, *parameters):
    """The log-likelihood at the best constant mean."""
    spectrum, modes = spectrum_of(*parameters)
    white, ones = (modes.T @ z @ modes / spectrum**0.5 for z in (field, field**0))
    white -= ones * np.sum(white * ones) / np.sum(ones**2)
    return -np.sum(np.log(2 * np.pi * spectrum) + white**2) / 2


@pytest.fixture
def vecchia_sizes(monkeypatch):
    """The numbers of points whose Vecchia likelihood was evaluated."""
    sizes = set()

    def record(kernel, pos, *arguments):
        sizes.add(pos.shape[1])
        return group_innovations(kernel, pos, *arguments)

    assert gh.fit  # imports the modules that are patched below
    for name, module in [*sys.modules.items()]:
        if name.startswith("gstools_hmat.fitting") and "group_innovations" in vars(module):
            monkeypatch.setattr(module, "group_innovations", record)
    return sizes


@pytest.fixture
def engines(monkeypatch):
    """The classes of the engines that finished a factorisation."""
    finished = set()
    for engine in LocalCholesky, LocalNestedCholesky:

        def record(self, tol, factorize=engine.factorize):
            factorize(self, tol)
            finished.add(type(self))

        monkeypatch.setattr(engine, "factorize", record)
    return finished


def test_two_subsamples_and_the_nested_engine_reach_the_maximum(
    vecchia_sizes, engines, rng
):
    spectrum, modes = spectrum_of(**TRUTH)
    field = 5 + modes @ (rng.normal(size=(SIDE, SIDE)) * spectrum**0.5) @ modes.T
    fit = gh.fit(gs.Gaussian(dim=2), gs.generate_grid([AXIS, AXIS]), field.ravel())

    assert engines == {LocalNestedCholesky}
    assert sorted(vecchia_sizes) == pytest.approx([1000, 6000, SIDE**2], rel=0.25)
    assert fit.converged
    fitted = [getattr(fit.model, name) for name in TRUTH]
    assert fit.loglik == pytest.approx(exact_loglik(field, *fitted), abs=0.1)
    best = minimize(
        lambda logs: -exact_loglik(field, *np.exp(logs)),
        np.log([*TRUTH.values()]),
        method="Nelder-Mead",
    )
    assert best.success
    assert exact_loglik(field, *fitted) > -best.fun - 0.1
