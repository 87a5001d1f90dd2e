"""Which engine ``solver="hmatrix"`` takes, and its results where that is nested."""

import gstools as gs
import numpy as np
import pytest
from exact import assert_contract, covariance, cube, line, uniform

import gstools_hmat as gh
from gstools_hmat.covariance.kernel import kernel_matrix
from gstools_hmat.hmatrix.blocks.cholesky import LocalCholesky
from gstools_hmat.hmatrix.core.factorization import PivotError, Settings
from gstools_hmat.hmatrix.nested.cholesky import LocalNestedCholesky, NestedCholesky
from gstools_hmat.hmatrix.whitened.engine import Whitened
from gstools_hmat.solvers.hierarchical.backend import Backend
from gstools_hmat.solvers.hierarchical.engines import Engines

ALL = [Whitened, LocalNestedCholesky, LocalCholesky]


@pytest.mark.parametrize(
    ("model", "layout", "size", "expected"),
    [
        (gs.Exponential(dim=2, len_scale=0.1), uniform, 20_000, ALL),
        (gs.Spherical(dim=2, len_scale=3), uniform, 20_000, ALL),
        (gs.Exponential(dim=2, nugget=1), uniform, 20_000, ALL[1:]),
        (gs.Exponential(dim=1, len_scale=0.1), line, 20_000, ALL[1:]),
        (gs.Spherical(dim=2, len_scale=0.3), uniform, 20_000, ALL[::2]),
        (gs.Exponential(dim=3, len_scale=0.1), cube, 20_000, ALL[::2]),
        (gs.Exponential(dim=2, len_scale=0.1), uniform, 5000, ALL[2:]),
        (gs.Exponential(dim=2, len_scale=0.003), uniform, 20_000, ALL[2:]),
    ],
)
def test_the_choice(model, layout, size, expected, rng):
    pos = layout(size, rng)
    kernel = gh.factorize(model, pos[:, :1]).kernel
    matrix = kernel_matrix(kernel, pos, np.full(size, model.nugget))
    engines = Engines(matrix, Settings(0.1, 128, 6, 2), "auto", Backend())
    assert [*map(type, engines.to_try)] == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "fast"}, "method must be one of"),
        ({"method": "nested", "rank": 5}, "blocks"),
    ],
)
def test_impossible_methods(options, message):
    with pytest.raises(ValueError, match=message):
        gh.HMatrixSolver(**options)


@pytest.mark.parametrize("cause", ["rounding", "pivot"])
def test_an_inaccurate_nested_factor_is_replaced(cause, rng, monkeypatch):
    def fail(engine, tol):
        raise PivotError

    if cause == "pivot":
        monkeypatch.setattr(LocalNestedCholesky, "factorize", fail)
    model, pos = gs.Exponential(dim=2), uniform(1000, rng)
    tol = 1e-12 if cause == "rounding" else 1e-4
    factor = gh.factorize(model, pos, gh.HMatrixSolver(tol, leaf_size=32, method="nested"))
    assert isinstance(factor._cholesky, LocalCholesky)
    expected = np.linalg.slogdet(covariance(model, pos))[1]
    assert factor.logdet == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("method", ["nested", "blocks"])
def test_targets_in_fortran_order(method, rng):
    """The transpose of a table of points has this layout."""
    model, pos = gs.Exponential(dim=2, len_scale=0.2, nugget=0.1), uniform(4200, rng)
    factor = gh.factorize(model, pos, gh.HMatrixSolver(method=method))
    targets, weights = rng.uniform(-0.5, 0.5, (9000, 2)).T, rng.normal(size=(4200, 2))
    for compute in (
        factor.quadratic_forms,
        lambda places: factor.products(places, weights),
        lambda places: factor.exact_products(places, weights),
    ):
        np.testing.assert_array_equal(compute(targets), compute(targets.copy(order="C")))


def test_data_in_fortran_order_and_single_precision(rng):
    model, pos = gs.Exponential(dim=2, len_scale=0.2), rng.random((600, 2), np.float32).T
    kernel, b = gh.factorize(model, pos[:, :1]).kernel, rng.random((600, 1), np.float32)
    factor = gh.HMatrixSolver(1e-4).factorize(kernel, pos, np.ones(600, np.float32))
    matrix = covariance(model, pos.astype(float))
    np.testing.assert_allclose(
        (matrix + np.eye(600)) @ factor.solve_columns(b), b, atol=1e-4
    )
    np.testing.assert_allclose(factor.products(pos, b), matrix @ b, atol=1e-4)


@pytest.mark.parametrize("variance", [1e-200, 1e200])
def test_a_variance_whose_square_does_not_exist_is_refused(variance, rng):
    model = gs.Exponential(dim=2, var=variance, len_scale=0.1)
    with pytest.raises(ValueError, match="other units"):
        gh.factorize(model, uniform(600, rng))


def test_all_defaults_against_the_spectrum_of_a_grid(rng):
    """On a grid, the Gaussian model's matrix is a Kronecker product, plus the nugget."""
    side, model = 128, gs.Gaussian(dim=2, len_scale=0.15, nugget=0.01)
    axis, other = np.arange(side) / side, np.linspace(-0.1, 1.1, 70)
    sizes, modes = np.linalg.eigh(model.covariance(np.abs(axis[:, None] - axis)))
    spectrum, pos = np.outer(sizes, sizes) + model.nugget, gs.generate_grid([axis, axis])
    white = rng.normal(size=(40, side, side))
    fields = (modes @ (white * np.sqrt(spectrum)) @ modes.T).reshape(40, -1)
    factor = gh.factorize(model, pos)
    assert isinstance(factor._cholesky, NestedCholesky)
    misfits = (fields * factor.solve(fields.T).T).sum(axis=1) - (white**2).sum(axis=(1, 2))
    assert np.abs(factor.logdet - np.log(spectrum).sum() + misfits).max() / 2 < 0.1

    kriging = gs.krige.Simple(model, pos, fields[0], solver="hmatrix")
    cross, weights = (
        model.covariance(np.abs(other[:, None] - axis)) @ modes,
        white[0] / spectrum**0.5,
    )
    explained = cross**2 @ (1 / spectrum) @ cross.T**2
    expected = cross @ weights @ cross.T, model.sill - explained
    assert_contract(kriging.structured([other, other]), expected)
    precisions = (modes**2 @ (1 / spectrum) @ modes.T**2).ravel()
    left_out = fields[0] - (modes @ weights @ modes.T).ravel() / precisions
    assert_contract(gh.cross_validate(kriging), (left_out, 1 / precisions))
