"""``Coregionalization`` and ``Cokriging``, against dense algebra on small problems."""

import pickle

import gstools as gs
import numpy as np
import pandas as pd
import pytest
from exact import krige
from exact_joint import Survey, constant, covariances, drift, everywhere, linear, matrix_of
from scipy import linalg

import gstools_hmat as gh

UNITS = np.array([1e-9, 1, 1e7])
MODEL = gh.Coregionalization(
    [
        gs.Exponential(dim=2, len_scale=0.3, var=7, anis=0.5, angles=0.4),
        gs.Spherical(dim=2, len_scale=0.2, anis=2),
    ],
    [matrix_of(UNITS, 0.8, -0.5, -0.2), matrix_of(UNITS * [1, 0, 0.5], 0, 1, 0)],
    matrix_of(0.3 * UNITS, 0.5, 0.2, -0.4),
    ["Cd", "Ni", "Zn"],
)
PAIR = gh.Coregionalization(
    gs.Exponential(dim=2), [[1, 0.7], [0.7, 1]], [[0.2, 0.1], [0.1, 0.2]]
)


@pytest.fixture
def survey(rng):
    measured = rng.random((3, 120)) < np.c_[[0.2, 0.7, 0.9]]
    return Survey(MODEL, rng.random((2, 120)), measured, rng)


@pytest.fixture
def pair(rng):
    return Survey(PAIR, rng.random((2, 40)), np.ones((2, 40), bool), rng)


def assert_close(found, expected, units=UNITS):
    for ours, theirs, scale in zip(found, expected, [units, units**2], strict=True):
        np.testing.assert_allclose(
            ours / scale[:, None], theirs / scale[:, None], atol=1e-8
        )


class OwnFactor(gh.Factor):
    """The least that a user's factor has, written without a thought of cokriging."""

    logdet = nbytes = 0

    def __init__(self, kernel, pos, noise):
        super().__init__(kernel, pos, noise)
        self.matrix = kernel(pos, pos) + np.diag(noise)
        self.logdet = np.linalg.slogdet(self.matrix)[1]

    def solve_columns(self, columns):
        return np.linalg.solve(self.matrix, columns)


class OwnSolver:
    factorize = staticmethod(OwnFactor)


@pytest.mark.parametrize("solver", ["hmatrix", "dense", "auto", OwnSolver()])
def test_every_solver_gives_the_dense_results(survey, solver, rng):
    data = survey.pos, survey.values
    targets = np.hstack([rng.random((2, 30)), survey.pos[:, survey.measured.any(axis=0)]])
    for mean, terms in ("constant", constant), ("linear", linear):
        found = gh.Cokriging(MODEL, *data, mean, solver)(targets)
        assert_close(found, survey.universal(targets, terms))
    assert_close(gh.Cokriging(MODEL, *data, 0, solver)(targets), survey.simple(targets))
    found = gh.log_likelihood(MODEL, *data, solver=solver)
    assert found == pytest.approx(survey.log_likelihood(), abs=1e-7)


def test_the_restricted_likelihood_is_the_density_of_contrasts(pair):
    contrasts = linalg.null_space(drift(pair.points, 2, linear))
    matrix, values = contrasts.T @ pair.matrix @ contrasts, contrasts.T @ pair.long
    deviance = np.linalg.slogdet(2 * np.pi * matrix)[1] + values @ linalg.solve(
        matrix, values
    )
    found = gh.log_likelihood(PAIR, pair.pos, pair.values, "linear", method="reml")
    assert found == pytest.approx(-deviance / 2, abs=1e-8)


def test_one_variable_is_ordinary_kriging(rng):
    pos, values, targets = rng.random((2, 50)), rng.normal(size=50), rng.random((2, 9))
    model = gh.Coregionalization(gs.Matern(dim=2, nu=1.2), [[2.0]], 0.3)
    host = gs.krige.Ordinary(gs.Matern(dim=2, nu=1.2, var=2, nugget=0.3), pos, values)
    found = gh.Cokriging(model, pos, values)(targets)
    np.testing.assert_allclose(np.array(found)[:, 0], host(targets), atol=1e-9)


@pytest.mark.parametrize("temporal", [False, True])
def test_on_the_sphere(temporal, rng):
    options = {"latlon": True, "geo_scale": gs.KM_SCALE, "temporal": temporal}
    models = [
        gs.Exponential(len_scale=length, anis=[1, 1, ratio][: 2 + temporal], **options)
        for length, ratio in [(900, 0.01), (3000, 0.001)]
    ]
    model = gh.Coregionalization(models, [PAIR.sills[0], np.eye(2)], PAIR.nugget)
    pos, targets = np.split(rng.uniform(-40, 40, (2 + temporal, 80)), [60], axis=1)
    survey = Survey(model, pos, rng.random((2, 60)) < 0.7, rng)
    found = gh.Cokriging(model, pos, survey.values)(targets)
    assert_close(found, survey.universal(targets), np.ones(2))


def test_each_variable_has_its_own_mean_normalizer_covariates_and_errors(pair, rng):
    targets, (depth, at_targets) = rng.random((2, 7)), np.split(rng.random(47), [40])
    errors, known = rng.random(40), lambda x, y: 3 * x
    values = [np.exp(pair.values[0] + known(*pair.pos)), pair.values[1]]
    options = {
        "normalizer": [gs.normalizer.LogNormal, None],
        "ext_drift": {"z1": depth},
        "cond_err": [0, errors],
    }
    found = gh.Cokriging(PAIR, pair.pos, values, [known, "constant"], **options)(
        targets, ext_drift={"z1": at_targets}
    )
    terms = [
        np.pad([np.ones(len(d)), d], [(0, 0), (len(d), 0)]) for d in (depth, at_targets)
    ]
    matrix = pair.matrix + np.diag(np.append(np.zeros(40), errors))
    cross = covariances(PAIR, pair.points, everywhere(PAIR, targets))
    expected = np.reshape(krige(matrix, cross, 1.2, pair.long, *terms), (2, 2, 7))
    expected[0, 0] = np.exp(expected[0, 0] + known(*targets))
    assert_close(found, expected, np.ones(2))


def test_the_likelihood_includes_each_normalizers_jacobian(pair):
    values = [np.exp(pair.values[0]), pair.values[1]]
    found = gh.log_likelihood(
        PAIR, pair.pos, values, normalizer={"z0": gs.normalizer.LogNormal}
    )
    assert found == pytest.approx(pair.log_likelihood() - pair.values[0].sum(), abs=1e-8)


def test_tables_side_by_side_share_their_nuggets(pair, rng):
    values = linalg.block_diag(*pair.values)
    values[values == 0] = np.nan
    pos, targets = np.tile(pair.pos, 2), np.hstack([rng.random((2, 5)), pair.pos])
    assert gh.log_likelihood(PAIR, pos, values) == pytest.approx(pair.log_likelihood())
    found = gh.Cokriging(PAIR, pos, values)(targets)
    assert_close(found, pair.universal(targets), np.ones(2))


def test_repeated_samples_have_independent_nuggets(rng):
    pos = np.tile(rng.random((2, 20)), 2)
    survey = Survey(PAIR, pos, np.ones((2, 40), bool), rng)
    found = gh.log_likelihood(PAIR, pos, survey.values)
    assert found == pytest.approx(survey.log_likelihood())
    cross = covariances(PAIR, survey.points, everywhere(PAIR, pos), together=False)
    kriging = gh.Cokriging(PAIR, pos, survey.values, 0)
    expected = np.reshape(survey.dense.simple(cross, 1.2, survey.long), (2, 2, -1))
    assert_close(kriging(pos), expected, np.ones(2))
    with pytest.warns(gh.SolverWarning, match="repeat a variable"):
        gh.cross_validate(kriging)


def test_repeats_without_a_nugget_are_merged_with_a_warning():
    model = gh.Coregionalization(gs.Exponential(dim=1), PAIR.sills, [0, 0.2])
    with pytest.warns(gh.SolverWarning, match="Merged 2 duplicate"):
        kriging = gh.Cokriging(model, [0, 0, 1], [[1, 3, 5], [2, 1, 7]])
    np.testing.assert_allclose(np.array(kriging([0]))[:, 0, 0], [2, 0], atol=1e-12)


def test_some_variables_on_a_grid(survey):
    kriging = gh.Cokriging(MODEL, survey.pos, survey.values)
    axes = np.linspace(0, 1, 4), np.linspace(0, 1, 3)
    found = kriging(axes, mesh_type="structured", variables=["Zn", 0])
    expected = survey.universal(np.reshape(np.meshgrid(*axes, indexing="ij"), (2, -1)))
    assert np.shape(found) == (2, 2, 4, 3)
    assert_close(np.reshape(found, (2, 2, -1)), expected[:, [2, 0]], UNITS[[2, 0]])
    assert kriging(np.empty((2, 0)), return_var=False).shape == (3, 0)


@pytest.mark.parametrize("groups", [None, "sites", "columns", "values"])
@pytest.mark.parametrize("variables", [None, ["Cd"]])
def test_cross_validation_equals_kriging_without_each_group(survey, groups, variables, rng):
    labels = {
        None: np.arange(360).reshape(3, 120),
        "sites": np.arange(120),
        "columns": rng.integers(0, 5, 120),
        "values": rng.integers(0, 5, (3, 120)),
    }[groups]
    given = groups if groups in (None, "sites") else labels
    kriging = gh.Cokriging(MODEL, survey.pos, survey.values)
    found = np.array(gh.cross_validate(kriging, given, variables=variables))
    own, spreads = survey.points[0], survey.variances[survey.points[0]] ** 0.5
    labels = np.where(
        (own == 0) | (not variables), (labels + 0 * survey.measured)[survey.measured], -1
    )
    matrix, terms = (
        survey.matrix / np.outer(spreads, spreads),
        drift(survey.points, 3, constant),
    )
    expected = np.full((2, len(own)), np.nan)
    for label in np.unique(labels[labels >= 0]):
        out = labels == label
        expected[:, out] = krige(
            matrix[~out][:, ~out], matrix[~out][:, out], 1, (survey.long / spreads)[~out],
            terms[:, ~out], terms[:, out],
        )  # fmt: skip
    scaled = found[:, survey.measured] / [spreads, spreads**2]
    np.testing.assert_allclose(scaled, expected, atol=1e-7)
    assert np.isnan(found[:, ~survey.measured]).all()


def test_draws_have_the_models_covariance(rng):
    pos = rng.random((2, 4))
    draws = gh.simulate(MODEL, pos, 1, size=20_000, mean=[0, 5, 0])
    assert draws.shape == (20_000, 3, 4)
    assert draws[:, 1].mean() == pytest.approx(5, abs=0.05)
    points, units = everywhere(MODEL, pos), np.repeat(UNITS, 4)
    errors = np.cov(draws.reshape(20_000, -1).T) - covariances(MODEL, points, points)
    assert np.abs(errors / np.outer(units, units)).max() < 0.08
    assert gh.simulate(MODEL, pos, 1).shape == (3, 4)


def test_conditional_draws_and_covariances(survey, rng):
    only_zinc = np.flatnonzero((survey.measured == np.c_[[0, 0, 1]]).all(axis=0))[0]
    targets = np.hstack([rng.random((2, 3)), survey.pos[:, [only_zinc]]])
    points, units = everywhere(MODEL, targets), np.repeat(UNITS, 4)
    white = survey.dense.whiten(covariances(MODEL, survey.points, points))
    expected = (covariances(MODEL, points, points) - white.T @ white) / np.outer(
        units, units
    )
    kriging = gh.Cokriging(MODEL, survey.pos, survey.values, 0)
    found = gh.conditional_covariance(kriging, targets).reshape(12, 12)
    np.testing.assert_allclose(found / np.outer(units, units), expected, atol=1e-8)
    data = {"cond_pos": survey.pos, "cond_val": survey.values, "mean": 0}
    draws = gh.simulate(MODEL, targets, 0, size=8000, **data)
    np.testing.assert_allclose(draws[:, 2, 3], survey.values[2, only_zinc])
    draws = (draws - survey.simple(targets)[0]).reshape(8000, -1) / units
    assert np.abs(draws.T @ draws / 8000 - expected).max() < 0.08


@pytest.mark.parametrize("kind", ["frame", "series", "dict", "xarray"])
def test_labelled_rows_are_matched_by_name(survey, kind, rng):
    table = pd.DataFrame(survey.values.T, columns=MODEL.variables)[["Ni", "Zn", "Cd"]]
    values = {
        "frame": table.T,
        "series": [table[name] for name in table],
        "dict": dict(table),
        "xarray": table.to_xarray().to_array(),
    }[kind]
    targets, means = rng.random((2, 5)), pd.Series(UNITS, MODEL.variables)[table.columns]
    found = gh.Cokriging(MODEL, survey.pos, values, means)(targets)
    expected = gh.Cokriging(MODEL, survey.pos, survey.values, list(UNITS))(targets)
    np.testing.assert_array_equal(found, expected)
    with pytest.raises(ValueError, match=r"values is labelled \['Ni', 'zinc', 'Cd'\]"):
        gh.Cokriging(MODEL, survey.pos, table.rename(columns={"Zn": "zinc"}).T)


def test_labelled_matrices_are_matched_by_name():
    names, other = list(MODEL.variables), ["Zn", "Cd", "Ni"]
    first, second, nugget = (
        pd.DataFrame(matrix, names, names) for matrix in (*MODEL.sills, MODEL.nugget)
    )
    sills = [first, second.loc[other, other]]
    assert gh.Coregionalization(MODEL.models, sills, nugget[other]) == MODEL
    diagonal = pd.Series([3, 1, 2], other)
    model = gh.Coregionalization(MODEL.models[1], sills[1], diagonal, names)
    np.testing.assert_array_equal(model.sills[0], MODEL.sills[1])
    np.testing.assert_array_equal(model.nugget, np.diag([1, 2, 3]))


def test_pickles_and_changes_of_the_model(pair, rng):
    kriging, targets = gh.Cokriging(PAIR, pair.pos, pair.values), rng.random((2, 5))
    restored = pickle.loads(pickle.dumps(kriging))
    assert restored.model == PAIR
    np.testing.assert_array_equal(restored(targets), kriging(targets))
    restored.model.models[0].len_scale = 0.1
    expected = gh.Cokriging(restored.model, pair.pos, pair.values)(targets)
    np.testing.assert_array_equal(restored(targets), expected)
    restored.model = PAIR
    np.testing.assert_array_equal(restored(targets), kriging(targets))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"sills": [[1e-18, 1.1], [1.1, 1e18]]},
            "not positive semi-definite.*'z0' and 'z1'",
        ),
        ({"sills": matrix_of(UNITS, 0.9, 0.9, -0.9)}, "not positive semi-definite"),
        ({"sills": [[1, 0], [0, -1]]}, "variance of 'z1' is negative"),
        ({"sills": [[1, 0.5], [0.4, 1]]}, "not symmetric"),
        ({"sills": [[1, 0], [0, 0]]}, "'z1' has neither sill nor nugget"),
        ({"sills": [[1, 0], [0, np.nan]]}, "not finite"),
        ({"sills": np.eye(2), "nugget": [[0, 0.1], [0.1, 1]]}, "nugget matrix is not pos"),
        ({"sills": np.eye(2), "nugget": 0.1}, "nugget has the shape"),
        ({"sills": [np.eye(2)] * 2}, "sills has the shape"),
        ({"sills": np.eye(2), "variables": 3}, "3 variables, but the matrices have 2"),
        ({"variables": ["a", "a"]}, "different names"),
        ({"variables": "ab"}, "list of names"),
        ({}, "number or names"),
        ({"models": [gs.Gaussian(dim=1), gs.Gaussian(dim=2)]}, "the same dim"),
        ({"models": [gs.Nugget(dim=2)]}, "pure nugget"),
        ({"models": []}, "at least one structure"),
    ],
)
def test_a_bad_model_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        gh.Coregionalization(**{"models": gs.Exponential(dim=2)} | arguments)


def test_a_structures_own_nugget_is_not_dropped_in_silence():
    with pytest.warns(gh.SolverWarning, match="nugget of structure 0 is not used"):
        gh.Coregionalization(gs.Exponential(dim=2, nugget=0.1), variables=2)


@pytest.mark.parametrize("function", [gh.Cokriging, gh.log_likelihood])
def test_bad_data_are_refused(function, rng):
    pos, (a, b) = rng.random((2, 30)), rng.normal(size=(2, 30))
    model = gh.Coregionalization(
        gs.Exponential(dim=2), np.eye(3), variables=["a", "b", "c"]
    )
    gappy = np.where(b > 1, np.nan, 32 + 1.8 * a)
    for values, message in [
        ([a, b, a * np.nan], "'c' has no data"),
        ([a, b, gappy], "'c' is a copy of 'a'"),
        ([a.round(3), b, (2.54 * a).round(2)], "'c' is a copy of 'a'"),
        ([a, b, 100 - a - b], "'c' is a linear combination of 'a' and 'b'"),
        (np.transpose([a, b, a * b]), "transpose"),
    ]:
        with pytest.raises(ValueError, match=message):
            function(model, pos, values)
    with pytest.raises(ValueError, match=r"Variable 'b'.*outside the range"):
        function(model, pos, [a, b, a * b], normalizer={"b": gs.normalizer.LogNormal})
    with pytest.raises(ValueError, match="mean has 2 entries"):
        function(model, pos, [a, b, a * b], [0, 0])
    singular = gh.Coregionalization(gs.Exponential(dim=2), [[1, 2], [2, 4]])
    with pytest.raises(ValueError, match="Under this model the variable 'z1' is a copy"):
        function(singular, pos, [a, b])
    with pytest.raises(ValueError, match="no sills yet"):
        function(gh.Coregionalization(gs.Exponential(dim=2), variables=2), pos, [a, b])
