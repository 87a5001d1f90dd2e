"""Leaving out groups, against kriging each of them anew with dense algebra."""

import exact
import gstools as gs
import numpy as np
import pandas as pd
import pykrige
import pytest
from exact import assert_contract, assert_same, covariance, draw, uniform

import gstools_hmat as gh
from gstools_hmat.hmatrix.blocks import cholesky
from gstools_hmat.kriging import validation
from gstools_hmat.solvers.hierarchical import factor as hierarchical

MODEL = gs.Exponential(dim=2, var=2, len_scale=0.2, nugget=0.1)
NO_NUGGET = gs.Exponential(dim=2, var=2, len_scale=0.2)


def krige_without_groups(model, pos, values, groups, drift, errors=None, most=None):
    """Return the first ``most`` groups' rows, and their estimates and variances."""
    signal = covariance(model, pos, pos)
    matrix = signal + np.diag(
        np.broadcast_to(model.nugget if errors is None else errors, len(values))
    )
    rows, results = [], []
    for label in list(dict.fromkeys(groups))[:most]:
        out, rest = np.flatnonzero(groups == label), np.flatnonzero(groups != label)
        system = matrix[np.ix_(rest, rest)], signal[np.ix_(rest, out)], model.sill
        rows.append(out)
        results.append(exact.krige(*system, values[rest], drift[:, rest], drift[:, out]))
    return np.concatenate(rows), np.hstack(results)


def check(krige, groups, drift=None, most=None):
    """Compare ``cross_validate`` with dense kriging, for the first ``most`` groups."""
    pos, values = krige.cond_pos, krige.cond_val
    drift = np.vstack([np.ones(len(values)), *([] if drift is None else drift)])
    rows, expected = krige_without_groups(
        krige.model, pos, values, groups, drift, krige.cond_err, most
    )
    assert_contract(np.array(gh.cross_validate(krige, groups))[:, rows], expected)


@pytest.fixture(params=["solves", "inverse rows"])
def route(request, monkeypatch):
    """Run with the solves that small problems use, and the method of large problems."""
    if request.param == "inverse rows":
        monkeypatch.setattr(hierarchical, "_MOST_SOLVES", 0)
        monkeypatch.setattr(cholesky, "_ROWS_PER_PAIRING", 400)


@pytest.mark.parametrize("model", [MODEL, gh.matern(1, 0.05, 1.5)], ids=["rough", "smooth"])
def test_groups_keep_the_contract_with_one_factor(model, route, rng):
    pos, solver = uniform(700, rng), exact.CountingSolver()
    values = draw(model, pos, rng) + 5 * pos[0]
    krige = gs.krige.Universal(model, pos, values, "linear", solver=solver)
    cells = np.floor(4 * pos[0]) + 4 * np.floor(4 * pos[1])
    for groups in (cells, np.arange(700) % 5, np.arange(700) // 3, pos[0] > 0.5):
        check(krige, groups, pos, most=3)
    assert solver.calls == 1


@pytest.mark.parametrize("factorization", ["cholesky", "ldlt"])
def test_entries_of_the_inverse(factorization, rng):
    pos = uniform(2200, rng)
    factor = gh.factorize(MODEL, pos, gh.HMatrixSolver(factorization=factorization))
    pairs = np.array([rng.integers(0, 2200, 4400), np.arange(4400) % 2200])
    pairs[0, :2200] = np.argsort(np.argsort(pos[0]))
    found, reached = factor.inverse_entries(pairs, 1e-4)
    assert reached == 1e-4
    expected = factor.solve(np.eye(2200)[:, :300])[pairs[0, :300], pairs[1, :300]]
    np.testing.assert_allclose(found[:300], expected, atol=1e-6)


def test_many_small_groups_need_no_solves(rng, monkeypatch):
    pos = uniform(2400, rng)
    krige = gs.krige.Ordinary(MODEL, pos, gh.simulate(MODEL, pos, 0), solver="hmatrix")
    monkeypatch.setattr(hierarchical.HierarchicalFactor, "solve_columns", None)
    assert np.isfinite(gh.cross_validate(krige, np.arange(2400) // 3)).all()


def test_whole_sites_need_only_the_diagonal(rng, monkeypatch):
    pos = np.tile(uniform(600, rng), 3)
    krige = gs.krige.Ordinary(MODEL, pos, rng.normal(size=1800), solver="hmatrix")
    monkeypatch.setattr(hierarchical.HierarchicalFactor, "inverse_entries", None)
    check(krige, np.arange(1800) % 600, most=1)
    assert_same(
        gh.cross_validate(krige, "sites"), gh.cross_validate(krige, np.arange(1800) % 600)
    )


def test_scattered_groups_get_a_factor_sooner_than_compact_ones(rng, monkeypatch):
    monkeypatch.setattr(validation, "_FEW_SITES", 100)
    monkeypatch.setattr(validation, "_MOST_SCATTERED", 100)
    pos, solver = uniform(600, rng), exact.CountingSolver()
    krige = gs.krige.Ordinary(MODEL, pos, draw(MODEL, pos, rng), solver=solver)
    check(krige, np.floor(3 * pos[0]))
    assert solver.calls == 1
    check(krige, np.arange(600) % 3)
    assert solver.calls == 4


def test_huge_groups_get_a_factor_of_the_rest(rng, monkeypatch):
    monkeypatch.setattr(validation, "_MOST_SITES_OF_FEW", 100)
    pos, solver = uniform(800, rng), exact.CountingSolver()
    pos[:, -50:] = pos[:, :50]
    krige = gs.krige.Universal(MODEL, pos, draw(MODEL, pos, rng), "linear", solver=solver)
    check(krige, np.digitize(np.arange(800), [20, 200]), pos)
    assert solver.calls == 3


@pytest.mark.parametrize("errors", ["nugget", "various", "some exact"])
def test_groups_that_split_sites(errors, rng):
    site, day = np.arange(120) % 30, np.arange(120) // 30
    pos = uniform(30, rng)[:, site]
    noise = "nugget" if errors == "nugget" else 10 ** rng.uniform(-4, 2, 120)
    if errors == "some exact":
        noise[:10] = 0
    krige = gs.krige.Universal(MODEL, pos, draw(MODEL, pos, rng), "linear", cond_err=noise)
    for groups in (day, site, site // 4, rng.integers(0, 7, 120)):
        check(krige, groups, pos)
    with pytest.warns(gh.SolverWarning, match="120 rows at 30 sites"):
        check(krige, np.arange(120), pos)


@pytest.mark.parametrize(
    ("corner", "extent", "written"),
    [
        ((0, 0), 1, lambda pos: pos.round(4)),
        ((0, 0), 1, lambda pos: np.floor(pos * 1e4) / 1e4),
        ((5e5, 6e6), 4000, lambda pos: pos.astype(np.float32)),
        ((5e5, 6e6), 5000, np.round),
    ],
    ids=["decimals", "truncated", "single precision", "whole metres"],
)
def test_copies_with_fewer_digits_are_one_site(corner, extent, written, rng):
    pos = exact.grid(100, rng) + rng.uniform(0, 0.05, (2, 100))
    values = np.tile(draw(MODEL, pos, rng), 2) + rng.normal(0, 0.01, 200)
    model, pos = (
        gs.Exponential(dim=2, len_scale=extent, nugget=0.1),
        extent * pos + np.c_[[*corner]],
    )
    krige = gs.krige.Ordinary(model, np.hstack([pos, written(pos)]), values)
    with pytest.warns(gh.SolverWarning, match="200 rows at 100 sites"):
        gh.cross_validate(krige)
    assert_same(
        gh.cross_validate(krige, "sites"), gh.cross_validate(krige, np.arange(200) % 100)
    )


def test_close_pairs_by_design_are_separate_sites(rng):
    stations, bearings = 400 * np.mgrid[:10, :10].reshape(2, -1), rng.uniform(0, 7, 100)
    pos = np.hstack(
        [stations, stations + 0.4 * np.array([np.cos(bearings), np.sin(bearings)])]
    )
    model = gs.Exponential(dim=2, len_scale=2000)
    krige = gs.krige.Ordinary(model, pos, np.sin(pos.sum(axis=0) / 900))
    assert_same(gh.cross_validate(krige, "sites"), gh.cross_validate(krige))


def test_rounded_copies_in_another_numbering_of_longitudes(rng):
    model, pos = (
        gs.Exponential(latlon=True, nugget=0.1),
        10 * uniform(50, rng) + [[35], [-120]],
    )
    lat, lon = np.hstack([pos, pos.round(5) + np.c_[[0, 360]]])
    values = rng.normal(size=100)
    for krige in (
        gs.krige.Ordinary(model, (lat, lon), values),
        pykrige.OrdinaryKriging(lon, lat, values, model, coordinates_type="geographic"),
    ):
        with pytest.warns(gh.SolverWarning, match="100 rows at 50 sites"):
            gh.cross_validate(krige)


def test_twins_without_any_error_predict_each_other(rng):
    pos, values = np.tile(uniform(20, rng), 2), rng.normal(size=40)
    krige = gs.krige.Ordinary(NO_NUGGET, pos, values)
    with pytest.warns(gh.SolverWarning, match="Merged 40"):
        found = gh.cross_validate(krige, np.arange(40) // 20)
    assert_same(found, (np.roll(values, 20), np.zeros(40)))


@pytest.mark.parametrize("size", [1, 3])
def test_data_with_large_errors(size, route, rng):
    pos = uniform(600, rng)
    errors = np.append(10.0 ** np.array([16, 300, 0, 2, 4, 8]), np.full(594, 0.05))
    values = draw(NO_NUGGET, pos, rng) + np.minimum(errors, 1e8) ** 0.5 * rng.normal(
        size=600
    )
    pos[:, 1:3] = pos[:, :1] + [[0.01, 0], [0, 0.01]]
    krige = gs.krige.Ordinary(NO_NUGGET, pos, values, cond_err=errors, solver="hmatrix")
    check(krige, np.arange(600) // size, most=6 // size)


@pytest.mark.parametrize("most_sites", [2048, 5])
def test_group_that_alone_determines_a_drift_term(most_sites, rng, monkeypatch):
    monkeypatch.setattr(validation, "_MOST_SITES_OF_FEW", most_sites)
    pos, groups = uniform(60, rng), np.arange(60) // 10
    values, indicator = draw(MODEL, pos, rng), (np.arange(60) < 4) * 1.0
    with pytest.warns(gh.SolverWarning, match="4 data alone"):
        found = gh.cross_validate(gs.krige.ExtDrift(MODEL, pos, values, indicator), groups)
    assert np.isnan(np.array(found)[:, :4]).all()
    expected = gs.krige.Ordinary(MODEL, pos[:, 10:], values[10:])(pos[:, 4:10])
    assert_same(np.array(found)[:, 4:10], expected, 1e-6)


def test_groups_equal_the_plain_hosts(rng):
    pos, groups = uniform(40, rng), np.arange(40) % 3
    values = np.exp(draw(MODEL, pos, rng) / 2) + 2

    def with_gstools(rows):
        options = {"trend": lambda x, y: x, "normalizer": gs.normalizer.LogNormal}
        return gs.krige.Simple(MODEL, pos[:, rows], values[rows], mean=1, **options)

    def with_pykrige(rows):
        data = *pos[:, rows], values[rows], "linear", [2, 0.1]
        return pykrige.UniversalKriging(*data, drift_terms=["regional_linear"])

    out = groups == 0
    found = np.array(gh.cross_validate(with_gstools(slice(None)), groups))
    assert_same(found[:, out], with_gstools(~out)(pos[:, out]), 1e-6)
    found = np.array(gh.cross_validate(with_pykrige(slice(None)), groups))
    assert_same(found[:, out], with_pykrige(~out).execute("points", *pos[:, out]), 1e-6)


def test_solver_with_only_the_required_methods(rng):
    class Inverse(gh.Factor):
        logdet, nbytes = 0.0, 0

        def solve_columns(self, columns):
            return np.linalg.solve(
                self.kernel(self.pos, self.pos) + np.diag(self.noise), columns
            )

    class Plain:
        factorize = Inverse

    pos = uniform(50, rng)
    check(
        gs.krige.Ordinary(MODEL, pos, draw(MODEL, pos, rng), solver=Plain()),
        np.arange(50) % 7,
    )


def test_labels_of_any_kind(rng):
    pos, numbers = uniform(12, rng), np.arange(12) % 3
    krige = gs.krige.Ordinary(MODEL, pos, draw(MODEL, pos, rng))
    names = [["well", "1", 1][k] for k in numbers]
    days = np.datetime64("2020-01-01") + numbers
    for labels in (
        names, days, numbers[:, None], numbers / 3, [(k, "a") for k in numbers],
        pd.Series(names, index=range(12, 0, -1)), pd.Categorical(numbers.astype(str)),
        pd.Series(days).dt.tz_localize("UTC"), pd.Series(numbers, dtype="Int64"),
    ):  # fmt: skip
        assert_same(gh.cross_validate(krige, labels), gh.cross_validate(krige, numbers))
    for labels in (
        [*names[1:], np.nan], [*names[1:], None], np.append(days[1:], np.datetime64("NaT")),
        np.append(numbers[1:], np.nan), np.ma.masked_equal(np.arange(12), 11),
        pd.Series([*"abcdefghijk", None], dtype="string"),
    ):  # fmt: skip
        with pytest.raises(ValueError, match=r"missing.*index 11"):
            gh.cross_validate(krige, labels)
    for labels, message in [
        (range(13), "13 labels.*12 data.*NaN"), (range(11), "11 labels"), ("well", "sites"),
        (5, "one label for each"), (pos, r"shape \(2, 12\)"), (np.zeros(12), "one group"),
    ]:  # fmt: skip
        with pytest.raises(ValueError, match=message):
            gh.cross_validate(krige, labels)


def test_one_group_under_a_known_mean_gets_the_prior(rng):
    krige = gs.krige.Simple(MODEL, uniform(9, rng), rng.normal(size=9), mean=3)
    assert_same(gh.cross_validate(krige, np.zeros(9)), np.tile([[3], [MODEL.sill]], 9))
