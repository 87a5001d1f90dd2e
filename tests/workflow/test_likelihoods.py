"""Counts, presences and amounts from tables, against the direct interface."""

import json
from pathlib import Path

import gstools as gs
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
from hidden_survey import HELD, KNOWN, MODEL, PLANE, pos_of, survey
from scipy import stats

import gstools_hmat as gh
from gstools_hmat.workflow import model_choice, modelling

TABLE, TARGETS = survey(), survey(6, seed=5)
POS, EFFORT = pos_of(TABLE), TABLE["effort (h)"]
COUNTS = {"value": "birds", "likelihood": "poisson", "exposure": "effort"}
STORED = Path(__file__).parents[1] / "stored"


def poisson(**options):
    return gh.LatentKriging(MODEL, POS, TABLE.birds, "poisson", exposure=EFFORT, **options)


@pytest.mark.parametrize(
    ("value", "likelihood", "own"),
    [
        ("birds", "poisson", {}),
        ("birds", "negbin", {"size": 4.0}),
        ("ill", "binomial", {}),
        ("size", "gamma", {"shape": 3.0}),
        ("catch (kg)", "tweedie", {"dispersion": 2.0, "power": 1.4}),
    ],
)
def test_results_are_the_moments_of_the_rate(value, likelihood, own):
    options = KNOWN | {"hold": HELD | own, "exposure": "effort", "above": 0.6}
    found = gh.interpolate(TABLE, value, likelihood=likelihood, at=TARGETS, **options)
    assert gh.Fit.from_result(found).likelihood.parameters == own
    given = MODEL, POS, TABLE[value], {"name": likelihood, **own}
    centre, variance = gh.LatentKriging(*given, exposure=EFFORT)(pos_of(TARGETS))
    inverse = stats.logistic.cdf if likelihood == "binomial" else np.exp
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    rates = inverse(centre[:, None] + np.sqrt(variance)[:, None] * nodes)
    mean, square = (rates**k @ weights / weights.sum() for k in (1, 2))
    lower, upper = inverse(stats.norm.interval(0.95, centre, np.sqrt(variance)))
    level = stats.logistic.ppf(0.6) if likelihood == "binomial" else np.log(0.6)
    effort = TARGETS["effort (h)"]
    expected = {
        "estimate": mean, "variance": square - mean**2, "lower": lower, "upper": upper,
        "std": np.sqrt(square - mean**2),
        "probability_above_0.6": stats.norm.sf(level, centre, np.sqrt(variance)),
        "expected": effort * mean, "expected_lower": effort * lower,
        "expected_upper": effort * upper,
    }  # fmt: skip
    assert list(found)[TARGETS.shape[1] :] == [*expected, "uninformed"]
    for name, column in expected.items():
        np.testing.assert_allclose(found[name], column, rtol=1e-4, err_msg=name)


def test_a_fit_with_covariates_is_saved_and_serves_other_data():
    table = TABLE.rename(columns={"height": "power", "size": "other"})
    at = TARGETS.rename(columns={"height": "power"}).drop(columns="effort (h)")
    options = COUNTS | PLANE | {"likelihood": "negbin", "family": "exponential"}
    found = gh.interpolate(table, covariates=["power", "soil"], reml=True, at=at, **options)

    def drift(rows):
        return [rows.power, rows.soil == "peat", rows.soil == "sand"]

    fit, kind = gh.Fit.from_result(found), {"exposure": EFFORT, "ext_drift": drift(table)}
    direct = gh.fit(
        gs.Exponential(dim=2), POS, table.birds, likelihood="negbin", method="reml", **kind
    )
    assert fit.loglik == pytest.approx(direct.loglik, abs=1e-6)
    assert list(fit.coefficients) == ["mean", "power", "soil=peat", "soil=sand"]
    assert "expected" not in found
    fit.save("fit.json")
    assert json.loads(Path("fit.json").read_text())["version"] == 5
    half = table[::2].rename(columns={"effort (h)": "hours"})
    with pytest.raises(ValueError, match=r"exposures in 'effort \(h\)'. Give their column"):
        gh.interpolate(half, model="fit.json", at=at)
    again = gh.interpolate(half, model="fit.json", exposure="hours", at=at)
    kind = {"exposure": half.hours, "ext_drift": drift(half)}
    krige = gh.LatentKriging(fit.model, pos_of(half), half.birds, fit.likelihood, **kind)
    mean = krige.expected(pos_of(at), ext_drift=drift(at))[0]
    np.testing.assert_allclose(again.estimate, mean, rtol=1e-6)


def test_a_stored_fit_keeps_its_meaning():
    fit = gh.Fit.load(STORED / "fit-5.json")
    assert (fit.likelihood.name, fit.exposure) == ("negbin", "effort (h)")
    found = gh.interpolate(TABLE, model=STORED / "fit-5.json", at=TARGETS)
    own = {"name": "negbin", "size": 4}
    krige = gh.LatentKriging(MODEL, POS, TABLE.birds, own, exposure=EFFORT)
    np.testing.assert_allclose(found.estimate, krige.expected(pos_of(TARGETS))[0], 1e-6)


def test_time_and_a_partly_held_trend():
    table = TABLE.assign(year=np.arange(len(TABLE)) % 3)
    hold = HELD | {"anis_1": 2.0, "y": 0.1, "t": 0.0}
    options = KNOWN | COUNTS | {"hold": hold, "trend": "linear", "time": "year"}
    found = gh.interpolate(table, at=TARGETS, when=1, **options)
    model = gs.Exponential(spatial_dim=2, temporal=True, anis=[1, 2], **HELD)
    krige = gh.LatentKriging(
        model, [*POS, table.year], table.birds, "poisson", exposure=EFFORT,
        mean=lambda x, y, t: 0.1 * y, ext_drift=[np.ones(len(table)), table.x],
    )  # fmt: skip
    ones = np.ones(len(TARGETS))
    mean = krige.expected([*pos_of(TARGETS), ones], ext_drift=[ones, TARGETS.x])[0]
    np.testing.assert_allclose(found.estimate, mean, rtol=1e-3)


def test_equal_counts_at_a_site_all_count():
    """Without a nugget, two counts at a site say what their sum does."""
    options = KNOWN | COUNTS | {"hold": HELD | {"nugget": 0}, "at": TARGETS}
    with pytest.warns(gh.SolverWarning, match="also the 150 that repeat a value"):
        twice = gh.interpolate(pd.concat([TABLE, TABLE]), **options)
    summed = TABLE.assign(birds=2 * TABLE.birds, **{"effort (h)": 2 * EFFORT})
    once = gh.interpolate(summed, **options)
    np.testing.assert_allclose(twice.estimate, once.estimate, rtol=0.02)
    np.testing.assert_allclose(twice["std"], once["std"], rtol=0.02)


@pytest.mark.parametrize("support", [None, 0.5])
def test_a_lone_zero_informs_its_surroundings(support):
    lone = pd.DataFrame({"x": [30], "y": [5], "birds": [0], "effort (h)": [0.1]})
    at = pd.DataFrame({"x": [30.5, 36], "y": [5, 5]})
    table = pd.concat([TABLE, lone])
    found = gh.interpolate(table, at=at, support=support, **KNOWN | COUNTS)
    assert found.uninformed.tolist() == [0, 1]


def test_an_exposure_called_time_is_not_taken_for_a_date():
    visits = [TABLE[["x", "y", "birds"]].assign(time=time) for time in (1, 2)]
    with pytest.warns(gh.SolverWarning, match="150 sites. Each row counts .* remove them"):
        gh.interpolate(
            pd.concat(visits), at=TARGETS, **KNOWN | COUNTS | {"exposure": "time"}
        )


def test_a_covariate_from_a_raster():
    axis = np.arange(10) + 0.5
    slope = xr.DataArray(np.add.outer(axis, axis), {"y": axis, "x": axis})
    found = gh.interpolate(TABLE, raster={"slope": slope}, at=TARGETS, **KNOWN | COUNTS)
    at_data, there = (np.floor(pos_of(each)).sum(axis=0) + 1 for each in (TABLE, TARGETS))
    mean = poisson(ext_drift=[at_data]).expected(pos_of(TARGETS), ext_drift=[there])[0]
    np.testing.assert_allclose(found.estimate, mean, rtol=1e-6)


@pytest.mark.parametrize("words", [(False, True), ("no", "Yes"), ("absent", "present")])
def test_presences_may_be_words(words):
    table = TABLE.assign(seen=np.array(words)[np.sign(TABLE.ill)], one=np.sign(TABLE.ill))
    options = KNOWN | {"likelihood": "binomial", "at": TARGETS}
    found, expected = (gh.interpolate(table, each, **options) for each in ("seen", "one"))
    np.testing.assert_array_equal(found.estimate, expected.estimate)


def test_files_name_the_rate_and_its_unit():
    found = gh.interpolate(TABLE, grid=(3, 3), output="map.nc", **KNOWN | COUNTS)
    with xr.open_dataset("map.nc") as stored:
        assert (
            stored.estimate.long_name == "estimate of expected birds per effort (1 per h)"
        )
        assert (stored["std"].units, stored.variance.units) == ("1 per h", "(1 per h)^2")
    again = gh.interpolate(TABLE, grid=(3, 3), model="map.nc")
    np.testing.assert_allclose(again.estimate, found.estimate, rtol=1e-6)
    options = KNOWN | COUNTS | {"value": "ill", "likelihood": "binomial"}
    shares = gh.interpolate(TABLE, grid=(3, 3), **options).estimate
    assert (shares.long_name, shares.units) == ("estimate of probability of ill", "1")


def test_the_cells_of_a_raster_of_counts_become_rates():
    counts = TABLE.birds[:100].to_numpy(float).reshape(10, 10)
    with rasterio.open(
        "counts.tif", "w", width=10, height=10, count=1, dtype="float64", crs="EPSG:3035",
        transform=rasterio.Affine(1, 0, 4e6, 0, -1, 3e6),
    ) as file:  # fmt: skip
        file.write(counts, 1)
    found = gh.interpolate(
        "counts.tif", likelihood="poisson", family="exponential", hold=HELD
    )
    assert (counts == 0).any()
    assert (found.lower > 0).all()
    assert (found["std"] > 0).all()


def test_zones_and_blocks_average_the_expected_rate():
    axis = 3 + (np.arange(30) + 0.5) / 15
    mean = poisson().expected([axis, axis], mesh_type="structured")[0].mean()
    zone = gh.interpolate(TABLE, zones=shapely.box(3, 3, 5, 5), **KNOWN | COUNTS).iloc[0]
    assert zone.total == pytest.approx(4 * mean, abs=0.1 * 4 * zone["std"])
    at = pd.DataFrame({"x": [4], "y": [4], "effort": [10]})
    block = gh.interpolate(TABLE, at=at, support=2, **KNOWN | COUNTS).iloc[0]
    assert block.estimate == pytest.approx(mean, abs=0.1 * zone["std"])
    assert block.variance == pytest.approx(zone["std"] ** 2, rel=0.2)
    assert block.expected == pytest.approx(10 * block.estimate)


def test_auto_compares_the_likelihoods_of_the_counts(monkeypatch):
    """In the first subsample, the category "rare" has only zeros."""
    monkeypatch.setattr(model_choice, "_SUBSAMPLE", 64)
    some = model_choice._subsample(POS, MODEL, 64)
    outside = np.setdiff1d(np.flatnonzero(TABLE.birds), some)[0]
    rare = np.isin(TABLE.index, [outside, *some[TABLE.birds[some] == 0][:2]])
    table = TABLE.assign(kind=np.where(rare, "rare", "common"))
    hold = HELD | {"anis": 1}
    options = KNOWN | COUNTS | {"hold": hold, "covariates": "kind", "at": table[:2]}
    found = gh.interpolate(table, auto=True, **options)
    rows = [line[1:].split() for line in found.attrs["comparison"].splitlines()[2:]]
    assert {(row[0], row[1]) for row in rows} == {("none", "constant"), ("none", "linear")}
    for row in rows:
        kind = {"likelihood": "poisson", "exposure": EFFORT, "ext_drift": [rare]}
        loglik = gh.log_likelihood(MODEL, POS, TABLE.birds, row[1], **kind)
        assert float(row[-2]) == pytest.approx(2 * (int(row[-3]) - loglik), abs=0.1)


def changed(column, value):
    table = TABLE.astype({column: object})
    table.loc[7, column] = value
    return table


BINOMIAL = {"value": "ill", "likelihood": "binomial"}


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (changed("birds", -1), {}, "data, row 7, column 'birds': '-1' is negative"),
        (
            changed("birds", 2.5),
            {},
            "row 7, column 'birds': '2.5' is not whole.*`exposure`",
        ),
        (changed("birds", "<3"), {}, "row 7, column 'birds': '<3' is censored"),
        (changed("ill", 9), BINOMIAL, "row 7, column 'ill': '9' is more successes than"),
        (changed("effort (h)", 8.5), BINOMIAL, "row 7, .*no whole number of trials"),
        (
            changed("effort (h)", 0),
            {},
            r"row 7, column 'effort \(h\)': '0' is not positive",
        ),
        (changed("effort (h)", None), {}, r"row 7, column 'effort \(h\)'.* is missing"),
        (TABLE, {"likelihood": "gamma"}, r"'0' is one of \d+ values that are zero"),
        (TABLE.assign(birds=0), {}, "all 150 values of 'birds' are 0"),
        (TABLE.assign(ill=EFFORT), BINOMIAL, "all 150 values of 'ill' are successes"),
        (TABLE, {"at": changed("effort (h)", -2)}, "at, row 7, .*'-2' is negative"),
        (TABLE, {"exposure": "birds"}, "`exposure` cannot be a coordinate or the value"),
        (TABLE, {"likelihood": None}, "`exposure` needs `likelihood`"),
        (TABLE, {"likelihood": "normal"}, "`likelihood` takes one of 'poisson'"),
        (TABLE, {"normalizer": "log"}, "`normalizer` cannot be combined with the poisson"),
        (TABLE, {"error_variance": "size"}, "`error_variance` cannot be combined"),
        (TABLE, {"censored": "Pb_flag"}, "`censored` cannot be combined"),
        (TABLE, {"secondary": "height"}, "Secondary variables cannot be combined"),
        (TABLE, {"calibrate": True}, "`calibrate` cannot be combined"),
        (TABLE, {"hold": {"size": 2}}, "`hold` knows .*, but not size"),
    ],
)
def test_refusals_come_before_the_fit(monkeypatch, table, options, message):
    monkeypatch.delattr(modelling, "fit")
    with pytest.raises(ValueError, match=message):
        gh.interpolate(table, **COUNTS | PLANE | {"at": TARGETS} | options)


def test_a_saved_likelihood_refuses_the_same():
    with pytest.raises(ValueError, match="`calibrate` cannot be combined with the negbin"):
        gh.interpolate(TABLE, model=STORED / "fit-5.json", at=TARGETS, calibrate=True)


def test_separation_names_the_covariate_and_the_category():
    hold = HELD | {"x": 0}  # which puts terms of the trend among those of the covariates
    options = {"covariates": ["height", "soil"], "trend": "linear", "hold": hold}
    options = KNOWN | COUNTS | options | {"at": TARGETS}
    earlier = gh.interpolate(TABLE, **options)
    table = TABLE.assign(birds=TABLE.birds * (TABLE.soil != "clay"))
    message = "separation by 'soil':.* Where 'soil' is 'clay', all the values are 0"
    for own in (options, {"model": earlier, "at": TARGETS}):
        with pytest.raises(ValueError, match=message):
            gh.interpolate(table, **own)


@pytest.mark.parametrize(
    "options", [{"likelihood": "poisson"}, {"censored": np.arange(150) % 2}]
)
def test_the_regressor_refuses_what_it_could_not_predict(options):
    with pytest.raises(ValueError, match="Use LatentKriging"):
        gh.KrigingRegressor(fit_options=options).fit(POS.T, TABLE.birds)
