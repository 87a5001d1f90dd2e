"""``KrigingRegressor`` against scikit-learn's own checks and Gaussian process."""

import gstools as gs
import numpy as np
import pytest
from exact import assert_contract, assert_same, draw, uniform
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import gstools_hmat as gh

MODEL = gh.matern(2, 0.1, 1.5, nugget=0.05)


# The checks concern the interface, and fit many times. Holding the smoothness
# makes that cheap. The tests below fit the default model.
@pytest.mark.filterwarnings("ignore::gstools_hmat.SolverWarning")
@pytest.mark.usefixtures("without_intervals")
@parametrize_with_checks([gh.KrigingRegressor(fit_options={"nu": 0.5})])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_equals_a_gaussian_process(rng):
    X, new = uniform(600, rng).T, uniform(10, rng).T
    y = draw(MODEL, X.T, rng)
    kernel = 2 * kernels.Matern(0.1 * 3**0.5, nu=1.5) + kernels.WhiteKernel(0.05)
    theirs = GaussianProcessRegressor(kernel, optimizer=None).fit(X, y)
    ours = gh.KrigingRegressor(MODEL, mean=0, fit_model=False).fit(X, y)
    for option in ({"return_std": True}, {"return_cov": True}):
        assert_same(ours.predict(new, **option), theirs.predict(new, **option), 1e-7)
    # At this size "auto" is dense. The H-matrix solver has to keep its contract.
    ours.set_params(solver="hmatrix").fit(X, y)
    (mean, deviation), expected = ours.predict(new, True), theirs.predict(new, True)
    assert_contract((mean, deviation**2), (expected[0], expected[1] ** 2))
    draws = ours.sample_y(new, 4000, random_state=3)
    np.testing.assert_allclose(draws.std(axis=1), theirs.predict(new, True)[1], rtol=0.05)
    np.testing.assert_array_equal(draws, ours.sample_y(new, 4000, random_state=3))


def test_features_in_different_units_get_a_range_each(rng):
    X = uniform(130, rng).T
    y, units = draw(MODEL, X.T, rng), np.array([1e-2, 1e5])
    alike = gh.KrigingRegressor(fit_options={"anis": True}).fit(X[:100], y[:100])
    unlike = gh.KrigingRegressor().fit(units * X[:100], y[:100])
    assert unlike.fit_.loglik == pytest.approx(alike.fit_.loglik, abs=0.1)
    estimate, deviation = alike.predict(X[100:], return_std=True)
    assert np.max(np.abs(unlike.predict(units * X[100:]) - estimate) / deviation) < 0.1


def test_more_than_four_features_use_dense_algebra(rng):
    X, model = rng.random((1600, 5)), gs.Exponential(dim=5, nugget=0.01)
    regressor = gh.KrigingRegressor(model, fit_model=False)
    assert regressor.fit(X, X.sum(axis=1)).score(X[:50] + 0.01, X[:50].sum(axis=1)) > 0.9
    with pytest.raises(ValueError, match="1 to 4 dimensions"):
        regressor.set_params(solver="hmatrix").fit(X, X.sum(axis=1))


def test_grid_search_in_a_pipeline_finds_the_family(rng):
    X = uniform(150, rng).T
    pipeline = make_pipeline(StandardScaler(), gh.KrigingRegressor())
    grid = {"krigingregressor__model": [gs.Nugget(dim=2), gs.Exponential(dim=2)]}
    search = GridSearchCV(pipeline, grid, cv=2).fit(X, draw(MODEL, X.T, rng))
    assert search.best_index_ == 1
    assert search.best_score_ > 0.5
