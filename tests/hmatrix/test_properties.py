"""Random layouts, sizes around the leaf size, smoothness and tolerances."""

import gstools as gs
import numpy as np
from exact import LAYOUTS, Reference, assert_contract, covariance, targets_for
from hypothesis import given, settings
from hypothesis import strategies as st

import gstools_hmat as gh


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    layout=st.sampled_from(LAYOUTS),
    leaf_size=st.sampled_from([1, 2, 7, 16, 33, 70, 192]),
    doublings=st.integers(0, 6),
    surplus=st.integers(-1, 1),
    nu=st.floats(0.2, 3),
    ell=st.sampled_from([0.003, 0.05, 1.0]),
    nugget=st.sampled_from([1e-6, 1e-3, 1.0]),
    tol=st.sampled_from([1, 0.1, 1e-3]),
    eta=st.sampled_from([0.5, 4, 50]),
    method=st.sampled_from(["blocks", "nested", "whitened"]),
    seed=st.integers(0, 1000),
)
def test_contract(
    layout, leaf_size, doublings, surplus, nu, ell, nugget, tol, eta, method, seed
):
    rng, size = np.random.default_rng(seed), leaf_size << doublings
    while size > 1200:
        size //= 2
    pos = layout(max(size + surplus, 1), rng)
    model = gh.matern(1, ell, nu, nugget, dim=len(pos))
    solver = gh.HMatrixSolver(tol=tol, leaf_size=leaf_size, eta=eta, method=method)
    dense = Reference(covariance(model, pos))
    values = dense.draw(rng)
    targets = targets_for(pos, rng, 30)
    loglik = gh.log_likelihood(model, pos, values, solver=solver)
    assert abs(loglik - dense.log_likelihood(values)) <= tol
    assert_contract(
        gs.krige.Simple(model, pos, values, solver=solver)(targets),
        dense.simple(covariance(model, pos, targets), model.sill, values),
        dense.typical_variance(),
        tol,
    )
