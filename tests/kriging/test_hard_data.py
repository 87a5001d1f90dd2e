"""The accuracy contract holds for data with known errors, and at and beside outliers."""

import exact
import gstools as gs
import numpy as np
import pytest

import gstools_hmat as gh

SOLVERS = [gh.HMatrixSolver(method=method) for method in ("blocks", "nested", "whitened")]
ERRORS = {
    "equal": lambda n, rng: np.ones(n),
    "a few exact": lambda n, rng: np.where(np.arange(n) < 15, 0.0, 2.0),
    "over four decades": lambda n, rng: 10 ** rng.uniform(-3, 1, n),
}


@pytest.mark.parametrize("kind", ERRORS)
def test_maps_from_data_with_known_errors(kind, rng):
    pos, errors = exact.uniform(3000, rng), ERRORS[kind](3000, rng)
    model = gs.Matern(dim=2, nu=2.5, len_scale=0.25)
    reference = exact.Reference(exact.covariance(model, pos) + np.diag(errors))
    values, targets = reference.draw(rng), exact.grid(14_400, rng)
    expected = reference.simple(exact.covariance(model, pos, targets[:, ::29]), 1, values)
    floor = np.median(expected[1]) / 2
    for solver in SOLVERS:
        found = gs.krige.Simple(model, pos, values, cond_err=errors, solver=solver)(targets)
        exact.assert_contract(np.array(found)[:, ::29], expected, floor)


def test_leaving_out_outliers_and_their_neighbours(rng):
    pos, model = exact.uniform(3000, rng), gs.Matern(dim=2, nu=1.5, len_scale=0.15)
    reference = exact.Reference(exact.covariance(model, pos))
    values, inverse = reference.draw(rng), reference.inverse()
    values[:4] += 40
    variances = 1 / inverse.diagonal()
    expected = values - variances * (inverse @ values), variances
    for solver in SOLVERS:
        found = gh.cross_validate(gs.krige.Simple(model, pos, values, solver=solver))
        exact.assert_contract(found, expected, np.median(variances))
