"""The paper's fixed ranks, relative accuracies and L D L^T, and a factor's own error."""

import gstools as gs
import numpy as np
import pytest
from exact import Reference, assert_contract, covariance, cube, draw, ordinary, uniform

import gstools_hmat as gh
from gstools_hmat.hmatrix.blocks.cholesky import BlockCholesky


def true_error(factor, matrix):
    return np.abs(np.linalg.eigvals(np.eye(len(matrix)) - factor.solve(matrix))).max()


ACCURACIES = [{"eps": eps} for eps in (1e-3, 1e-6, 1e-9)]
RANKS = [{"rank": k} for k in (6, 20, 60)]


@pytest.mark.parametrize(
    ("rules", "layout", "factorization"),
    [
        (ACCURACIES, uniform, "cholesky"),
        (ACCURACIES, cube, "ldlt"),
        (RANKS, uniform, "ldlt"),
        (RANKS, cube, "cholesky"),
    ],
)
def test_errors_fall_as_the_rule_tightens(rules, layout, factorization, rng):
    pos = layout(1500, rng)
    model = gs.Exponential(dim=len(pos), len_scale=0.1, nugget=0.1)
    matrix, b = covariance(model, pos), rng.normal(size=1500)
    errors, sizes = [], []
    for rule in rules:
        solver = gh.HMatrixSolver(leaf_size=48, factorization=factorization, **rule)
        factor = gh.factorize(model, pos, solver)
        errors.append(np.linalg.norm(matrix @ factor.solve(b) - b) / np.linalg.norm(b))
        sizes.append(factor.nbytes)
        assert factor.blocks()[:, 4].max() <= rule.get("rank", 1500)
    assert errors[0] > 10 * errors[1] > 100 * errors[2]
    assert errors[2] < 1e-6
    assert sizes[0] < sizes[1] < sizes[2]
    assert factor.logdet == pytest.approx(np.linalg.slogdet(matrix)[1], abs=1e-5)


def test_ldlt_meets_the_contract(rng):
    model, pos, targets = gh.matern(1, 0.05, 1.5), uniform(1500, rng), uniform(300, rng)
    matrix, values = covariance(model, pos), draw(model, pos, rng)
    solver = gh.HMatrixSolver(leaf_size=48, factorization="ldlt")
    assert_contract(
        gs.krige.Ordinary(model, pos, values, solver=solver)(targets),
        ordinary(matrix, covariance(model, pos, targets), model.sill, values),
        floor=1e-4,
    )
    root = gh.factorize(model, pos, solver).correlate(np.eye(1500))
    np.testing.assert_allclose(root @ root.T, matrix, atol=1e-6)


def test_a_crude_rule_is_never_repaired_in_silence(rng):
    model, pos = gh.matern(1, 0.1, 2.3), uniform(2000, rng)
    with pytest.raises(gh.NotPositiveDefiniteError, match="eps or rank"):
        gh.factorize(model, pos, gh.HMatrixSolver(leaf_size=48, rank=2))
    with pytest.warns(gh.SolverWarning, match="absolute values"):
        gh.factorize(model, pos, gh.HMatrixSolver(rank=2, factorization="ldlt"))


@pytest.mark.parametrize("options", [{"eps": 1e-3}, {"rank": 8}, {"tol": 1}])
def test_estimate_of_the_error(options, rng):
    model, pos = gs.Exponential(dim=2, len_scale=0.1), uniform(900, rng)
    factor = gh.factorize(model, pos, gh.HMatrixSolver(leaf_size=32, **options))
    assert 0.5 < factor.error() / true_error(factor, covariance(model, pos)) < 1.2


@pytest.mark.parametrize(
    ("rows", "factorization"), [(300, "cholesky"), (300, "ldlt"), (1 << 15, "cholesky")]
)
def test_diagonal_of_the_inverse(rows, factorization, rng, monkeypatch):
    monkeypatch.setattr(BlockCholesky, "rows_per_elimination", rows)
    model, pos = gh.matern(3, 0.05, 1.5), uniform(1500, rng)
    solver = gh.HMatrixSolver(leaf_size=40, factorization=factorization)
    expected = Reference(covariance(model, pos)).inverse().diagonal()
    factor = gh.factorize(model, pos, solver)
    np.testing.assert_allclose(factor.inverse_diagonal(), expected, rtol=0.005)
    blocks = factor.blocks()
    diagonal = blocks[:, 0] == blocks[:, 1]
    assert np.sum(blocks[:, 2] * blocks[:, 3] * (2 - diagonal)) == 1500**2


@pytest.mark.parametrize(
    "options", [{"eps": 0}, {"eps": 1}, {"rank": -1}, {"factorization": "lu"}]
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        gh.HMatrixSolver(**options)
