"""Secondary variables from columns, tables and rasters give what dense cokriging gives."""

from dataclasses import replace
from pathlib import Path

import gstools as gs
import numpy as np
import pandas as pd
import pytest
from exact import krige
from field_survey import (
    CRS,
    HEIGHT,
    NORTH,
    SAMPLES,
    TARGETS,
    WEST,
    as_points,
    assert_results,
    converted,
    nodes,
    read_raster,
    save_raster,
)
from scipy import linalg
from scipy.spatial.distance import cdist

import gstools_hmat as gh

SILLS, NUGGET = np.array([[1, 14], [14, 400]]), np.array([[0.1, 1], [1, 30]])
MODEL = gh.Coregionalization(
    gs.Exponential(dim=2, len_scale=250), SILLS, NUGGET, ["zinc", "lead"]
)
GIVEN = gh.Fit(
    model=MODEL, mean=(9.0, 200.0), normalizer=(gs.normalizer.Normalizer(),) * 2,
    trend=("constant",) * 2, loglik=0, stderr={}, converged=True, factorizations=0,
    notes=(),
)  # fmt: skip
HELD = {"family": "exponential", "hold": {"len_scale": 250}}
# Zinc is in the first 45 rows, and lead in the last 55.
BOTH = SAMPLES.assign(lead=0.0)
BOTH[["zinc", "lead"]] = gh.simulate(MODEL, BOTH[["x", "y"]].T, seed=1).T + np.array(
    [9, 200]
)
BOTH.loc[45:, "zinc"], BOTH.loc[:14, "lead"] = np.nan, np.nan
ZINC, LEAD = (BOTH.dropna(subset=name)[["x", "y", name]] for name in MODEL.variables)


def dense(targets, *tables, model=MODEL, terms=None, axes=("x", "y"), names=None):
    """Cokrige the first table's variable. ``terms`` give each variable's drift."""
    names = names or model.variables
    kinds = np.repeat([model.variables.index(n) for n in names], [*map(len, tables)])
    structure = model.models[0]

    def points(frame):
        return structure.isometrize(frame[list(axes)].to_numpy(float).T).T

    def covariance(these, rows, those, columns):
        lags, pairs = cdist(these, those), np.ix_(rows, columns)
        return model.sills[0][pairs] * structure.correlation(lags) + model.nugget[pairs] * (
            lags == 0
        )

    terms = terms or [lambda frame: np.ones((1, len(frame)))] * 2
    drift = linalg.block_diag(*(f(table) for f, table in zip(terms, tables, strict=True)))
    at_targets = np.zeros((len(drift), len(targets)))
    at_targets[: len(terms[0](targets))] = terms[0](targets)
    pos, own = np.vstack([*map(points, tables)]), kinds[0]
    values = np.concatenate([t[n] for t, n in zip(tables, names, strict=True)])
    matrix = covariance(pos, kinds, pos, kinds)
    cross = covariance(pos, kinds, points(targets), [own] * len(targets))
    return np.array(krige(matrix, cross, matrix[0, 0], values, drift, at_targets))


@pytest.fixture(scope="module")
def fitted():
    return gh.interpolate(BOTH, "zinc", secondary="lead", at=TARGETS, **HELD)


def test_columns_of_one_table(fitted):
    fit = gh.Fit.from_result(fitted)
    assert_results(fitted, dense(TARGETS, ZINC, LEAD, model=fit.model))
    arrays = BOTH[["x", "y"]].T.to_numpy(), BOTH[["zinc", "lead"]].T.to_numpy()
    unfitted = gh.Coregionalization(gs.Exponential(dim=2), variables=2)
    assert fit.loglik == pytest.approx(
        gh.fit(unfitted, *arrays, len_scale=250).loglik, abs=0.01
    )


def test_any_variable_of_a_fit_can_be_mapped(fitted):
    found = gh.interpolate(BOTH, "lead", model=fitted, at=TARGETS)
    model = gh.Fit.from_result(fitted).model
    assert_results(found, dense(TARGETS, LEAD, ZINC, model=model, names=["lead", "zinc"]))
    assert_results(
        gh.interpolate(BOTH, model=found, at=TARGETS), found[["estimate", "variance"]].T
    )


def in_degrees(frame):
    lon, lat = converted(frame.x, frame.y, CRS, "EPSG:4326")
    return frame.drop(columns=["x", "y"]).assign(lon=lon.round(10), lat=lat.round(10))


@pytest.mark.parametrize(
    ("data", "other", "options"),
    [
        (ZINC, LEAD, {}),
        (BOTH[:45], LEAD[-25:], {}),
        (BOTH, LEAD[-30:], {}),
        (ZINC, LEAD.rename(columns={"x": "a", "y": "b"}), {"secondary_coords": ["a", "b"]}),
        (ZINC, as_points(LEAD).to_crs("EPSG:32631"), {"crs": CRS}),
        (as_points(ZINC), in_degrees(LEAD), {}),
        (ZINC.assign(day=1), pd.concat([LEAD.assign(day=1), LEAD.assign(day=2, lead=0)]),
         {"where": {"day": 1}}),
        (ZINC, pd.concat([LEAD, LEAD[:9]]), {}),
    ],
    ids=["apart", "in both", "overlap", "coords", "crs", "degrees", "where", "copies"],
)  # fmt: skip
def test_two_tables_are_joined(data, other, options):
    found = gh.interpolate(data, model=GIVEN, secondary_data=other, at=TARGETS, **options)
    assert_results(found, dense(TARGETS, ZINC, LEAD))


def test_copies_of_rows_count_once():
    with pytest.warns(gh.SolverWarning, match="65 rows at 45 sites"):
        found = gh.interpolate(pd.concat([BOTH, BOTH[10:30]]), model=GIVEN, at=TARGETS)
    assert_results(found, dense(TARGETS, ZINC, LEAD))


@pytest.mark.filterwarnings("ignore::gstools_hmat.SolverWarning")
@pytest.mark.parametrize("copies", [0, 5])
def test_copies_of_a_secondary_value_are_noted_only_if_there_are_any(copies, caplog):
    table = SAMPLES[["x", "y", "zinc"]].assign(lead=SAMPLES.zinc + SAMPLES.x % 7)
    table = pd.concat([table, table[:copies]])
    with caplog.at_level("INFO", "gstools_hmat.io"):
        gh.interpolate(table, "zinc", at=TARGETS, secondary="lead", family="exponential")
    assert ("counts once there" in caplog.text) == bool(copies)


def test_gauges_and_a_raster(run):
    grid = nodes(WEST + np.arange(100, 1200, 200), NORTH - np.arange(100, 1000, 200))
    grid["radar"] = 200 + gh.simulate(MODEL, grid.T, seed=1)[1]
    grid.loc[7, "radar"] = np.nan
    save_raster("radar.tif", grid.radar.to_numpy().reshape(5, 6), size=200)
    ZINC.to_csv("gauges.csv", index=False)
    options = "--family exponential --hold len_scale=250 --plot fit.png -o fit.json"
    printed = run(f"fit gauges.csv --secondary-data radar.tif {options}")
    assert f"is taken to be in {CRS}" in printed.err
    assert "correlation[zinc,radar]" in printed.out
    run("predict gauges.csv --model fit.json --like radar.tif -o map.tif --plot map.png")
    model = gh.Fit.load("fit.json").model
    assert_results(read_raster("map.tif")[0], dense(grid, ZINC, grid.dropna(), model=model))
    command = "predict gauges.csv --model fit.json --like map.tif"
    assert "in use" in run(f"{command} -o radar.tif", status=1).err
    Path("radar.tif").rename("today.tif")
    assert "no longer there. Give --secondary-data" in run(command, status=1).err
    run(f"{command} --secondary-data today.tif -o again.tif")
    assert_results(
        read_raster("again.tif")[0], dense(grid, ZINC, grid.dropna(), model=model)
    )


def test_covariates_trends_and_normalizers():
    def linear(frame):
        return np.array(
            [frame.x**0, frame.y - NORTH, frame.height, frame.soil == 2, frame.soil == 3]
        )

    def level(frame):
        return np.array([frame.x**0, frame.height])

    zinc, lead = BOTH.dropna(subset="zinc"), BOTH.dropna(subset="lead")
    found = gh.interpolate(
        zinc.drop(columns=["lead", "height"]).assign(zinc=np.exp(zinc.zinc)), "zinc",
        secondary_data=LEAD, raster={"height": save_raster("height.tif", HEIGHT)},
        categorical="soil", crs=CRS, trend=["linear", "constant"], normalizer=["log", None],
        family="exponential", hold={"len_scale": 250, "x[zinc]": 0}, reml=True, at=TARGETS,
    )  # fmt: skip
    fit = gh.Fit.from_result(found)
    assert {"soil=2[zinc]", "height[lead]"} <= set(fit.coefficient_stderr)
    expected = dense(TARGETS, zinc, lead, model=fit.model, terms=[linear, level])
    assert_results(found.assign(estimate=np.log(found.estimate)), expected)
    np.testing.assert_allclose(
        found["mean"], np.exp(expected[0] + expected[1] / 2), rtol=1e-5
    )


def test_time():
    structure = gs.Exponential(spatial_dim=2, temporal=True, len_scale=250, anis=[1, 0.02])
    model = gh.Coregionalization(structure, SILLS, NUGGET, MODEL.variables)
    zinc, lead = (t.assign(day=np.arange(len(t)) % 4) for t in (ZINC, LEAD))
    found = gh.interpolate(
        zinc, model=replace(GIVEN, model=model), time="day", secondary_data=lead,
        at=TARGETS, when=2,
    )  # fmt: skip
    axes = "x", "y", "day"
    assert_results(found, dense(TARGETS.assign(day=2), zinc, lead, model=model, axes=axes))


def test_validation_keeps_the_secondary_values():
    found = gh.validate(BOTH, model=GIVEN, group="soil")
    for _, rows in found.groupby("soil"):
        assert_results(rows, dense(rows, ZINC.drop(rows.index), LEAD))
    assert len(found) == len(ZINC)
    with pytest.warns(gh.SolverWarning, match="known only where zinc is"):
        gh.validate(BOTH[:45], model=GIVEN)


def test_a_test_table_gives_data_only_if_asked():
    data, test = BOTH[:30], BOTH[30:45]
    with pytest.warns(gh.SolverWarning, match="'lead' are not among the data"):
        found = gh.validate(data, model=GIVEN, test=test)
    assert_results(found, dense(test, ZINC[:30], LEAD.loc[:29]))
    found = gh.validate(
        data, model=GIVEN, test=test, secondary_data=test[["x", "y", "lead"]]
    )
    assert_results(found, dense(test, ZINC[:30], LEAD.loc[:44]))


def test_simulation(run):
    GIVEN.save("fit.json")
    BOTH.to_csv("both.csv", index=False)
    BOTH[43:47][["x", "y"]].to_csv("at.csv", index=False)
    run("simulate both.csv --model fit.json --at at.csv --draws 600 --seed 1 -o draws.csv")
    draws = pd.read_csv("draws.csv").filter(like="draw").to_numpy()
    mean, variance = dense(BOTH[43:47], ZINC, LEAD)
    assert np.all(
        np.abs(draws.mean(axis=1) - mean) < 4 * np.sqrt(np.abs(variance) / 600) + 1e-6
    )
    np.testing.assert_allclose(draws.var(axis=1), variance, rtol=0.25, atol=1e-8)


def test_auto_chooses_a_transform_for_each_variable():
    skewed = BOTH.assign(zinc=BOTH.zinc - 9, lead=np.exp(BOTH.lead / 10 - 20))
    found = gh.validate(
        skewed, "zinc", secondary="lead", auto=True, trend="constant", **HELD
    )
    assert [each.name for each in gh.Fit.from_result(found).normalizer] == [
        "Normalizer",
        "LogNormal",
    ]
    assert "lead: Models by AIC" in found.attrs["comparison"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"secondary": "zinc"}, "both the value and a secondary"),
        ({"secondary": "x"}, "both a coordinate and a variable"),
        ({"secondary": ["lead", "LEAD"]}, "twice"),
        ({"secondary": "tin"}, "no column 'tin'"),
        ({"secondary": "empty"}, "no row has both coordinates and a value of 'empty'"),
        ({"secondary": "grams"}, "cop(y|ies)"),
        ({"secondary": "height", "covariates": "height"}, "both .* and a covariate"),
        ({"secondary": "height", "secondary_data": LEAD}, "none of the secondary"),
        ({"secondary_data": BOTH}, "say which columns"),
        ({"secondary_data": LEAD.rename(columns={"x": "a"})}, "secondary_coords"),
        ({"secondary": "lead", "secondary_coords": ["x", "y"]}, "belongs to"),
        ({"secondary": "height", "normalizer": "log"}, "column 'height'.*log,none"),
        ({"secondary": "lead", "trend": "linear,linear,linear"}, "3 entries for 2"),
        ({"normalizer": "log,none"}, "2 entries for 1 variable"),
        ({"secondary": "lead", "hold": {"mean": 9}}, r"mean\[zinc\].*but not mean"),
        ({"secondary": "lead", "hold": {"nugget": 1}}, "to 0 only"),
        ({"secondary": ["lead", "height"], "model": GIVEN}, "a column for each"),
    ],
)
def test_refusals(options, message):
    table = BOTH.assign(empty=np.nan, grams=BOTH.zinc / 1000)[:45]
    with pytest.raises(ValueError, match=message):
        gh.interpolate(table, "zinc", at=TARGETS[["x", "y"]], **options)
