"""The accuracy contract at the default tolerance, at sizes where compression matters."""

import os
from dataclasses import replace

import exact
import gstools as gs
import numpy as np
import pykrige
import pytest
from exact import assert_contract, covariance, targets_for, uniform
from scipy.spatial.distance import cdist
from spies import spy

import gstools_hmat as gh
from gstools_hmat.hmatrix.blocks.cholesky import BlockCholesky, LocalCholesky
from gstools_hmat.hmatrix.blocks.plan import Plan

# Small leaves give these points the block structure of many more.
SIZE, LEAF_SIZES = 1500, {"blocks": 64, "nested": 32, "whitened": 64}
if points := os.environ.get("CONTRACT_POINTS"):  # slower, and with all defaults
    SIZE, LEAF_SIZES = int(points), dict.fromkeys(LEAF_SIZES, 128)
SOLVERS = [gh.HMatrixSolver(leaf_size=n, method=name) for name, n in LEAF_SIZES.items()]


def check(model, pos, rng, solvers=SOLVERS, tol=0.1):
    dense, targets = exact.Reference(covariance(model, pos)), targets_for(pos, rng)
    if model.latlon:  # targets beyond a pole move to the other side of it
        targets[0] = np.degrees(np.arcsin(np.sin(np.radians(targets[0]))))
    values = dense.draw(rng)
    expected = dense.ordinary(covariance(model, pos, targets), model.sill, values + 3)
    floor = dense.typical_variance()
    for solver in solvers:
        loglik = gh.log_likelihood(model, pos, values, solver=solver)
        assert abs(loglik - dense.log_likelihood(values)) <= tol
        kriged = gs.krige.Ordinary(model, pos, values + 3, solver=solver)(targets)
        assert_contract(kriged, expected, floor, tol)


def test_the_reference_solves_the_system_with_lagrange_multipliers(rng):
    model, pos, values = gs.Exponential(dim=2), uniform(60, rng), rng.normal(3, size=60)
    matrix = covariance(model, pos)
    problem = covariance(model, pos, targets_for(pos, rng)), model.sill, values
    dense = exact.Reference(matrix)
    exact.assert_same(dense.simple(*problem), exact.krige(matrix, *problem))
    exact.assert_same(dense.ordinary(*problem), exact.ordinary(matrix, *problem))


@pytest.mark.parametrize("nu", [0.5, 1.5, 2.5])
def test_the_reference_has_the_matern_model_of_gstools(nu):
    model, lags = gs.Matern(nu=nu, len_scale=0.3, rescale=2), np.linspace(0, 2, 50)
    assert exact.correlation(model, lags) == pytest.approx(model.correlation(lags), 1e-12)


class Smooth(gs.CovModel):
    """Matern 3/2, in a form that is quick to evaluate densely."""

    def cor(self, h):
        return (1 + h) * np.exp(-h)


@pytest.mark.parametrize("layout", exact.LAYOUTS)
@pytest.mark.parametrize("len_scale", [0.01, 0.3])
def test_layouts(layout, len_scale, rng):
    pos = layout(1500, rng)
    check(Smooth(dim=len(pos), len_scale=len_scale), pos, rng)


FAMILIES = [
    gh.matern(1.5, 0.03, 2.3),
    gs.Exponential(dim=2, len_scale=20, anis=0.05, angles=0.6),
    gs.Gaussian(dim=2, len_scale=0.1, nugget=1e-5),
    gs.Stable(dim=2, len_scale=0.2, alpha=1.7),
    gs.Rational(dim=2, len_scale=0.1, nugget=1e-4),
    gs.Integral(dim=2, len_scale=0.2, nu=2),
    gs.Cubic(dim=2, len_scale=0.3),
    gs.Linear(dim=1, len_scale=0.3),
    gs.Circular(dim=2, len_scale=0.3),
    gs.Spherical(dim=3, len_scale=0.5),
    gs.HyperSpherical(dim=2, len_scale=0.15),
    gs.SuperSpherical(dim=2, len_scale=0.4, nu=2),
    gs.JBessel(dim=2, len_scale=0.02, nugget=1e-3),
    gs.TPLGaussian(dim=2, len_scale=0.3, hurst=0.5),
    gs.TPLExponential(dim=2, len_scale=0.3, hurst=0.5),
    gs.TPLStable(dim=2, len_scale=0.3, hurst=0.75),
    gs.TPLSimple(dim=2, len_scale=0.3),
    gs.Spherical(dim=2, len_scale=0.13) + gs.Gaussian(dim=2, len_scale=0.5, nugget=0.01),
]


@pytest.mark.parametrize("model", FAMILIES, ids=lambda model: model.name)
def test_gstools_families(model, rng):
    check(model, rng.random((model.dim, SIZE)), rng)


@pytest.mark.parametrize("temporal", [False, True])
def test_sphere(temporal, rng):
    model = gs.Exponential(
        latlon=True, temporal=temporal, geo_scale=gs.KM_SCALE, len_scale=2000, anis=1e-3
    )
    pos = rng.uniform([[-90], [-180], [0]], [[90], [180], [5]], (3, SIZE))
    check(model, pos[: model.field_dim], rng)


def test_errors_shrink_with_tol(rng):
    solvers = ["dense", *(replace(solver, tol=1e-4) for solver in SOLVERS)]
    check(Smooth(dim=2, len_scale=0.05), uniform(1500, rng), rng, solvers, 1e-4)


@pytest.mark.parametrize("spoil", ["noise", "outlier", "offset"])
def test_data_that_the_model_fits_badly(spoil, rng):
    model, pos = Smooth(dim=2, len_scale=0.03), uniform(SIZE, rng)
    dense, targets = exact.Reference(covariance(model, pos)), targets_for(pos, rng)
    values = dense.draw(rng)
    values += {
        "noise": rng.normal(size=SIZE),
        "outlier": 100.0 * (np.arange(SIZE) == 5),
        "offset": 1e4,
    }[spoil]
    expected = dense.simple(covariance(model, pos, targets), model.sill, values)
    for solver in SOLVERS:
        loglik = gh.log_likelihood(model, pos, values, solver=solver)
        assert abs(loglik - dense.log_likelihood(values)) <= 0.1
        kriged = gs.krige.Simple(model, pos, values, solver=solver)(targets)
        assert_contract(kriged, expected, dense.typical_variance())


def logarithmic(parameters, h):
    return parameters[0] * np.log1p(h / parameters[1])


def tent(parameters, h):
    return np.where(h > 0, 0.1, 0) + 1 - np.maximum(1 - h / parameters[0], 0) ** 2


@pytest.mark.parametrize(
    ("family", "parameters", "coordinates"),
    [
        ("linear", [2.0, 0.0], "euclidean"),
        ("linear", [2.0, 0.1], "euclidean"),
        ("power", [1.0, 0.2, 0.0], "euclidean"),
        ("power", [1.0, 1.999, 0.0], "euclidean"),
        ("gaussian", [1.0, 0.3, 1e-4], "euclidean"),
        ("exponential", [1.0, 0.3, 0.0], "euclidean"),
        ("spherical", [1.0, 0.3, 0.0], "euclidean"),
        (logarithmic, [1.0, 0.05], "euclidean"),
        (tent, [0.37], "euclidean"),
        ("linear", [0.1, 0.0], "geographic"),
        ("spherical", [1.0, 50.0, 0.0], "geographic"),
    ],
)
def test_pykrige_families(family, parameters, coordinates, rng):
    pos = uniform(SIZE, rng)
    if coordinates == "geographic":
        pos = pos * [[360], [140]] - [[180], [70]]
    targets = targets_for(pos, rng)[:, :-2]
    options = {"variogram_parameters": parameters, "coordinates_type": coordinates}
    if callable(family):
        options.update(variogram_model="custom", variogram_function=family)
    else:
        options.update(variogram_model=family)
    host = pykrige.OrdinaryKriging(*pos[:, :3], [0, 1, 2], **options)

    def gamma(a, b):
        if coordinates == "geographic":
            h = pykrige.core.great_circle_distance(*a[:, :, None], *b)
        else:
            h = cdist(a.T, b.T)
        return host.variogram_function(host.variogram_model_parameters, h)

    matrix = gamma(pos, pos) * (1 - np.eye(SIZE))
    increments = exact.Reference(matrix[:1, 1:] + matrix[1:, :1] - matrix[1:, 1:])
    values = np.append(0, increments.draw(rng))
    # Ordinary kriging is simple kriging of the increments from the first datum.
    cross = gamma(pos, targets)
    expected = increments.simple(
        matrix[1:, :1] + cross[0] - cross[1:], 2 * cross[0], values[1:]
    )
    floor = increments.typical_variance()
    for solver in SOLVERS:
        ours = pykrige.OrdinaryKriging(*pos, values, **options, solver=solver)
        kriged = ours.execute("points", *targets)
        assert_contract(kriged, expected, floor)


def test_map_in_several_batches(rng, monkeypatch):
    """Of eight batches, three threads take two each and share the last two."""
    monkeypatch.setattr(BlockCholesky, "rows_per_elimination", 3000)
    solver = gh.HMatrixSolver(leaf_size=64, threads=3)
    model, pos = Smooth(dim=2, len_scale=0.05), uniform(1500, rng)
    matrix, values = covariance(model, pos), exact.draw(model, pos, rng)
    axes = np.linspace(-0.2, 1.2, 150), np.linspace(0, 1, 120)
    kriging = gs.krige.Ordinary(model, pos, values, solver=solver)
    batches = spy(monkeypatch, Plan, "target_rows")
    shared = spy(monkeypatch, LocalCholesky, "_run")
    result = np.reshape(kriging.structured(axes), (2, -1))
    assert (len(batches), len(shared)) == (8, 2)
    some = gs.generate_grid(axes)[:, ::11]
    expected = exact.ordinary(matrix, covariance(model, pos, some), model.sill, values)
    assert_contract(result[:, ::11], expected, exact.typical_variance(matrix))
    assert np.array_equal(kriging.structured(axes, return_var=False).ravel(), result[0])
