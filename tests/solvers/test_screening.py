"""Variances from neighbourhoods, where they suffice and where they do not."""

import gstools as gs
import numpy as np
import pykrige
import pytest
from exact import Reference, assert_contract, covariance, holes, tracks, uniform
from scipy.spatial.distance import cdist

import gstools_hmat as gh
from gstools_hmat.solvers.hierarchical.screening import Screening

SIZE = 4200


@pytest.fixture
def screened(monkeypatch):
    """The share of the vectors in each call that neighbourhoods sufficed for."""
    shares, forms = [], Screening._forms

    def record(screening, vectors):
        found = forms(screening, vectors)
        shares.append(np.isfinite(found).mean())
        return found

    monkeypatch.setattr(Screening, "_forms", record)
    return shares


@pytest.mark.parametrize(
    ("model", "layout", "method", "shares"),
    [
        (gs.Exponential(dim=2, len_scale=0.3), holes, "whitened", (0.5, 1)),
        (gs.Spherical(dim=2, len_scale=0.6, nugget=0.01), uniform, "blocks", (0.5, 1)),
        (gs.Exponential(dim=2, len_scale=0.3), tracks, "nested", (0, 0.5)),
        (gs.Gaussian(dim=2, len_scale=0.1, nugget=1e-5), uniform, "nested", (0, 0.5)),
    ],
)
def test_maps_and_cross_validation(model, layout, method, shares, screened, rng):
    pos, axis = layout(SIZE, rng), np.linspace(-0.02, 1.02, 90)
    dense, some = Reference(covariance(model, pos)), slice(None, None, 13)
    values, floor = dense.draw(rng), dense.typical_variance()
    kriging = gs.krige.Ordinary(model, pos, values, solver=gh.HMatrixSolver(method=method))
    result = np.reshape(kriging.structured([axis, axis]), (2, -1))
    assert shares[0] <= screened[0] <= shares[1]
    cross = covariance(model, pos, gs.generate_grid([axis, axis])[:, some])
    assert_contract(result[:, some], dense.ordinary(cross, model.sill, values), floor)
    rows = np.arange(SIZE)
    units, ones = (
        dense.whiten(1.0 * (rows[:, None] == rows[some])),
        dense.whiten(np.ones(SIZE)),
    )
    units -= np.outer(ones, ones @ units) / (ones @ ones)
    precisions = np.square(units).sum(axis=0)
    expected = values[some] - dense.whiten(values) @ units / precisions, 1 / precisions
    assert_contract(np.array(gh.cross_validate(kriging))[:, some], expected, floor)


def test_a_variogram_without_a_sill(screened, rng):
    pos, targets = uniform(SIZE, rng), uniform(800, rng)
    # For the linear variogram, |x| + |y| - |x - y| is a covariance.
    radii, target_radii = np.hypot(*pos), np.hypot(*targets)
    dense = Reference(radii[:, None] + radii - cdist(pos.T, pos.T))
    cross, values = radii[:, None] + target_radii - cdist(pos.T, targets.T), dense.draw(rng)
    kriging = pykrige.OrdinaryKriging(*pos, values, "linear", [1.0, 0.0], solver="hmatrix")
    result = kriging.execute("points", *targets)
    assert screened[0] > 0.9
    expected = dense.ordinary(cross, 2 * target_radii, values)
    assert_contract(result, expected, dense.typical_variance())
