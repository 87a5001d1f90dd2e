"""The nested engine: its sampled far field, its single precision and its inverse."""

import gstools as gs
import numpy as np
import pytest
from exact import Reference, assert_contract, clusters, covariance, islands, tracks, uniform

import gstools_hmat as gh
from gstools_hmat.hmatrix.nested.cholesky import NestedCholesky

# Leaves this small give 3,000 points several levels whose far field is sampled.
SIZE, SOLVER = 3000, gh.HMatrixSolver(leaf_size=24, method="nested")


def nested_factor(model, pos, noise=0.0):
    kernel = gh.factorize(model, pos[:, :1]).kernel
    factor = SOLVER.factorize(kernel, pos, np.zeros(pos.shape[1]) + model.nugget + noise)
    assert isinstance(factor._cholesky, NestedCholesky)
    return factor


LONG, SHORT = (
    gs.Gaussian(dim=2, len_scale=0.1, nugget=1e-5),
    gs.Gaussian(dim=2, len_scale=0.02, nugget=1e-3),
)


@pytest.mark.parametrize(
    ("model", "layout"),
    [
        (SHORT, islands),
        (SHORT, tracks),
        (SHORT, clusters),
        (LONG, islands),
        (LONG, tracks),
        (gs.Exponential(dim=2, len_scale=0.3), clusters),
    ],
)
def test_the_factor_keeps_the_contract_without_refinement(model, layout, rng):
    """A kernel that decays quickly, on such layouts, defeats a plain subsample."""
    pos = layout(SIZE, rng)
    dense, factor = Reference(covariance(model, pos)), nested_factor(model, pos)
    white = rng.normal(size=(SIZE, 30))
    draws = dense.lower @ white
    solved = factor.solve(draws)
    logdet = 2 * np.log(dense.lower.diagonal()).sum()
    errors = (factor.logdet - logdet + (draws * solved - white**2).sum(axis=0)) / 2
    assert np.abs(errors).max() < 0.1
    assert errors.std() < 0.03
    around = pos[:, :700] + 10 ** rng.uniform(-3, -0.5, 700) * rng.normal(size=(2, 700))
    cross = covariance(model, pos, around)
    assert_contract(
        (solved[:, 0] @ cross, model.sill - factor.quadratic_forms(around)),
        dense.simple(cross, model.sill, draws[:, 0]),
        dense.typical_variance(),
    )


@pytest.mark.usefixtures("instruction_set")
def test_dense_targets_are_compressed_within_the_contract(rng):
    model, pos = gs.Exponential(dim=2, len_scale=0.2, nugget=0.05), uniform(1200, rng)
    targets = rng.uniform(-0.3, 1.3, (2, 12_000))
    dense, factor = Reference(covariance(model, pos)), nested_factor(model, pos)
    assert factor._cholesky.flops.sum() > 0
    expected = np.square(dense.whiten(covariance(model, pos, targets[:, ::8]))).sum(axis=0)
    found = factor.quadratic_forms(targets)[::8]
    np.testing.assert_allclose(model.sill - found, model.sill - expected, rtol=0.005)


def test_entries_of_the_inverse_for_compact_and_scattered_groups(rng):
    model, pos = gs.Exponential(dim=2, len_scale=0.2), uniform(2100, rng)
    groups = np.floor(12 * pos[0]) + 12 * np.floor(12 * pos[1])
    groups[:300] = -rng.integers(1, 40, 300)
    pairs, factor = (
        np.array(np.nonzero(groups[:, None] == groups)),
        nested_factor(model, pos),
    )
    true, own = Reference(covariance(model, pos)).inverse(), factor.solve(np.eye(2100))
    scale = np.sqrt(true.diagonal()[pairs].prod(axis=0))
    for tightening in (1, 1e-4):
        found, reached = factor.inverse_entries(pairs, tightening)
        assert reached == tightening
        assert np.max(np.abs(found - true[tuple(pairs)]) / scale) < 0.005
        assert np.max(np.abs(found - own[tuple(pairs)]) / scale) < 0.005 * tightening


def test_cross_validation_with_errors_of_very_different_sizes(rng):
    model, pos = gs.Exponential(dim=2, len_scale=0.3), uniform(1500, rng)
    noise = 10 ** rng.uniform(-5, 2, 1500)
    noise[:20] = 1e12
    matrix = covariance(model, pos) + np.diag(noise)
    values = Reference(matrix).draw(rng)
    kriging = gs.krige.Simple(model, pos, values, cond_err=noise, solver=SOLVER)
    inverse = np.linalg.inv(matrix[20:, 20:])
    precisions = inverse.diagonal()
    expected = values[20:] - inverse @ values[20:] / precisions, 1 / precisions - noise[20:]
    assert_contract(np.array(gh.cross_validate(kriging))[:, 20:], expected)


@pytest.mark.parametrize("unit", [1e-60, 1e60])
def test_single_precision_suits_any_units(unit, rng):
    pos = uniform(1500, rng)
    model = gs.Exponential(dim=2, len_scale=0.2, nugget=0.3)
    scaled = gs.Exponential(dim=2, var=unit, len_scale=0.2 * unit, nugget=0.3 * unit)
    logdet = np.linalg.slogdet(covariance(model, pos))[1] + 1500 * np.log(unit)
    assert nested_factor(scaled, pos * unit).logdet == pytest.approx(logdet, abs=0.1)
