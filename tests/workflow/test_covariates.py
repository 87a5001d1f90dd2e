"""Covariates from columns and rasters, and the results that are derived from kriging."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
from exact import covariance, draw, krige
from field_survey import (
    CRS,
    HEIGHT,
    HELD,
    HELD_OPTIONS,
    HOLD,
    MODEL,
    NORTH,
    PLAIN,
    POS,
    SAMPLES,
    SOIL,
    TARGETS,
    WEST,
    assert_results,
    cell_of,
    converted,
    dense,
    frame_at,
    read_raster,
    save_raster,
    terms,
)
from scipy.stats import lognorm

import gstools_hmat as gh

COLUMNS = {"covariates": "height", "categorical": "soil", **HELD}
RASTERS = {"height": "height.tif", "soil": "soil.tif"}


def test_columns_equal_universal_kriging_and_the_frame_stays_as_it_is():
    targets = TARGETS.set_axis(list("abcdefghi")).assign(estimate="mine")
    before = targets.copy()
    result = gh.interpolate(SAMPLES, at=targets, **COLUMNS)
    assert_results(result, dense(TARGETS, covariates=True))
    pd.testing.assert_frame_equal(targets, before)
    assert list(result.index) == list("abcdefghi")
    assert set(result.estimate_input) == {"mine"}
    design = terms(SAMPLES, True)
    weighted = np.linalg.solve(covariance(MODEL, POS), design.T).T
    effects = np.linalg.solve(weighted @ design.T, weighted @ SAMPLES.zinc)
    expected = dict(zip(["mean", "height", "soil=2", "soil=3"], effects, strict=True))
    assert gh.Fit.from_result(result).coefficients == pytest.approx(expected)


@pytest.mark.parametrize(
    ("in_data", "in_targets"),
    [
        (lambda s: s.map({1: "sand", 2: "None", 3: "Löss"}),) * 2,
        (lambda s: s.astype("category"), lambda s: s.astype(float)),
        (
            lambda s: "s" + s.astype(str),
            lambda s: (" s" + s.astype(str)).astype("category"),
        ),
    ],
)
def test_text_is_categorical_anyway(in_data, in_targets):
    data, targets = SAMPLES.assign(soil=in_data(SAMPLES.soil)), TARGETS.copy()
    targets["soil"] = in_targets(targets.soil)
    result = gh.interpolate(data, covariates=["height", "soil"], at=targets, **HELD)
    assert_results(result, dense(TARGETS, covariates=True))


def test_other_spellings_of_a_category():
    names = SAMPLES.soil.map({1: "Löss", 2: "sand", 3: "clay"})
    data = SAMPLES.assign(soil=names.where(names.index > 9, names.str.normalize("NFD")))
    result = gh.interpolate(data, "zinc", covariates="soil", at=data[:1], **HELD)
    assert gh.Fit.from_result(result).covariates[0].levels == ("Löss", "clay", "sand")
    data = SAMPLES.assign(soil=names.where(names.index > 9, names.str.upper()))
    with pytest.warns(gh.SolverWarning, match=r"'LÖSS' and 'Löss' .* count as different"):
        gh.interpolate(data, "zinc", covariates="soil", at=data[:1], **HELD)


def test_many_data_meet_the_accuracy_contract(rng):
    data = frame_at(rng.random((2, 900)) * [[1200], [-1000]] + [[WEST], [NORTH]])
    data["zinc"] = draw(MODEL, np.array([data.x, data.y]), rng) + data.height
    result = gh.interpolate(data, at=TARGETS, **COLUMNS)
    estimate, variance = dense(TARGETS, data, covariates=True)
    assert np.all(np.abs(result.estimate - estimate) < 0.01 * np.sqrt(variance))
    np.testing.assert_allclose(result.variance, variance, rtol=0.005)


def test_a_held_mean_stays_held_beside_covariates():
    options = {"family": "exponential", "hold": HOLD | {"mean": 8}}
    result = gh.interpolate(SAMPLES, "zinc", covariates="height", at=TARGETS, **options)
    cross = covariance(MODEL, POS, np.array([TARGETS.x, TARGETS.y]))
    drifts = (np.array([frame.height]) for frame in (SAMPLES, TARGETS))
    rest = SAMPLES.zinc.to_numpy() - 8
    estimate, variance = krige(covariance(MODEL, POS), cross, MODEL.sill, rest, *drifts)
    assert_results(result, [estimate + 8, variance])


def test_missing_and_unseen_values_give_no_data_with_a_count():
    data, targets = SAMPLES.copy(), TARGETS.astype(float)
    data.loc[4, "height"] = np.nan
    targets.loc[0, "height"], targets.loc[1:3, "soil"] = np.nan, [np.nan, 7, 7]
    with pytest.warns(gh.SolverWarning) as caught:
        result = gh.interpolate(data, at=targets, **COLUMNS)
    assert [str(each.message) for each in caught] == [
        "data: dropped 1 row, as 'height' is missing at 1.",
        "There is no result for 4 targets: 'height' is missing at 1; 'soil' is missing at "
        "1; 'soil' has a category that the fit has not seen at 2 ('7').",
    ]
    assert result.estimate[:4].isna().all()
    assert_results(result[4:], dense(TARGETS[4:], SAMPLES.drop(4), covariates=True))


def test_rasters_are_sampled_at_data_and_cells_and_remembered(run):
    stored = SOIL.astype("uint8")
    free = np.setdiff1d(
        np.arange(SOIL.size), np.ravel_multi_index(cell_of(POS), SOIL.shape)
    )
    stored.flat[free[:3]] = 255, 255, 9
    save_raster("soil.tif", stored, nodata=255)
    save_raster("height.tif", (HEIGHT - 5) / 2)
    with rasterio.open("height.tif", "r+") as file:
        file.scales, file.offsets = [2], [5]
    PLAIN.to_csv("data.csv", index=False)
    rasters = "--raster height=height.tif --raster soil=soil.tif --categorical soil"
    run(f"fit data.csv --crs {CRS} {rasters} {HELD_OPTIONS} -o fit.json")
    told = run("predict data.csv --model fit.json --like soil.tif -o map.tif").err
    assert "no result for 3 targets: 'soil' is missing at 2;" in told
    bands, cells, crs = read_raster("map.tif")
    expected = dense(frame_at(np.array([cells.x, cells.y])), covariates=True)
    expected[:, free[:3]] = np.nan
    assert_results(bands, expected)
    assert crs == CRS
    with pytest.warns(gh.SolverWarning, match="no result for 3"):
        same = gh.interpolate(
            PLAIN, crs=CRS, raster=RASTERS, categorical="soil", like="soil.tif", **HELD
        )
    np.testing.assert_allclose(same["estimate"], bands["estimate"], rtol=1e-12)
    command = "predict data.csv --model fit.json --cell-size 100 -o"
    assert "in use" in run(f"{command} soil.tif", status=1).err
    Path("height.tif").rename("moved.tif")
    assert "--raster height=FILE" in run(f"{command} new.tif", status=1).err
    run(f"{command} new.tif --raster height=moved.tif")


def test_a_raster_in_degrees_is_sampled_at_the_reprojected_points():
    lon = 5.7 + (np.arange(1500) + 0.5) * 1e-4
    save_raster("lon.tif", np.tile(lon, (1500, 1)), "EPSG:4326", (5.7, 51.05), 1e-4)

    def with_lon(frame):
        exact = converted(frame.x, frame.y, CRS, 4326)[0]
        return frame.assign(wave=lon[((exact - 5.7) // 1e-4).astype(int)])

    options = {"crs": CRS, **HELD}
    sampled = gh.interpolate(PLAIN, raster={"wave": "lon.tif"}, at=TARGETS, **options)
    given = gh.interpolate(
        with_lon(PLAIN), covariates="wave", at=with_lon(TARGETS), **options
    )
    assert_results(sampled, [given.estimate, given.variance])


def test_a_column_that_disagrees_with_its_raster_is_warned_of():
    save_raster("feet.tif", HEIGHT * 3.28 + 10)
    options = {"covariates": "height", "raster": {"height": "feet.tif"}, "crs": CRS}
    with pytest.warns(gh.SolverWarning, match="differs from the column 'height'"):
        gh.interpolate(SAMPLES, "zinc", cell_size=200, **options, **HELD)


def test_a_fit_survives_files_and_pickles_with_its_covariates():
    result = gh.interpolate(SAMPLES, crs=CRS, at=TARGETS, **COLUMNS)
    fit = gh.Fit.from_result(result)
    fit.save("fit.json")
    assert json.loads(Path("fit.json").read_text())["version"] == 2
    for model in (result, "fit.json", pickle.loads(pickle.dumps(fit))):
        again = gh.interpolate(SAMPLES[::-1], model=model, at=TARGETS[:1])
        assert_results(again, dense(TARGETS[:1], covariates=True))
    gh.Fit.from_result(gh.interpolate(PLAIN, at=TARGETS, **HELD)).save("plain.json")
    assert json.loads(Path("plain.json").read_text())["version"] == 1


def test_a_category_that_only_the_fit_knows_gives_no_data():
    fitted = gh.interpolate(SAMPLES, at=TARGETS, **COLUMNS)
    with pytest.warns(gh.SolverWarning, match=r"has not seen at \d \('1'\)"):
        result = gh.interpolate(SAMPLES, model=fitted, where={"soil": [2, 3]}, at=TARGETS)
    anew = gh.interpolate(
        SAMPLES[SAMPLES.soil > 1], at=TARGETS[TARGETS.soil > 1], **COLUMNS
    )
    assert list(result.estimate.isna()) == list(TARGETS.soil == 1)
    assert_results(result.dropna(), [anew.estimate, anew.variance])


def test_an_undeclared_code_in_a_raster_is_warned_of():
    coded = np.vstack([HEIGHT, np.full((2, 24), -9999.0)])
    options = {"raster": {"h": save_raster("h.tif", coded)}, "like": "h.tif", **HELD}
    with pytest.warns(gh.SolverWarning, match="-9999 looks like a no-data code"):
        gh.interpolate(PLAIN, crs=CRS, **options)


def test_decisions_under_a_normalizer():
    result = gh.interpolate(
        SAMPLES, at=TARGETS, normalizer="log", above=[8, 9.5], **COLUMNS
    )
    centre, variance = dense(TARGETS, covariates=True, values=np.log(SAMPLES.zinc.values))
    law = lognorm(np.sqrt(variance), scale=np.exp(centre))
    expected = {
        "estimate": law.median(), "variance": variance, "lower": law.ppf(0.025),
        "upper": law.ppf(0.975), "mean": law.mean(), "std": law.std(),
        "probability_above_8": law.sf(8), "probability_above_9.5": law.sf(9.5),
    }  # fmt: skip
    pd.testing.assert_frame_equal(result.iloc[:, 4:-1], pd.DataFrame(expected))


def test_draws_follow_the_covariates(run):
    SAMPLES.to_csv("data.csv", index=False)
    TARGETS.assign(height=TARGETS.height.where(TARGETS.index > 0)).to_csv(
        "at.csv", index=False
    )
    options = f"--covariates height --categorical soil {HELD_OPTIONS} --seed 1"
    run(f"simulate data.csv {options} --at at.csv --draws 400 -o out.csv")
    draws = pd.read_csv("out.csv").filter(like="draw_").to_numpy()
    estimate, variance = dense(TARGETS[1:], covariates=True)
    assert np.isnan(draws[0]).all()
    assert np.all(np.abs(draws[1:].mean(axis=1) - estimate) < 4 * np.sqrt(variance / 400))


def test_auto_and_sums_are_wired(run):
    options = {"family": "exponential", "hold": {"len_scale": 250}, "normalizer": "log"}
    result = gh.interpolate(PLAIN[:30], at=TARGETS, auto=True, **options)
    chosen = next(
        line for line in result.attrs["comparison"].splitlines() if line[0] == "*"
    )
    assert f"{gh.Fit.from_result(result).aic:.1f}" in chosen
    PLAIN.to_csv("data.csv", index=False)
    holds = ["var_0=1", "var_1=2", "len_scale_0=50", "len_scale_1=300", "nugget=0.1"]
    printed = run(
        f"fit data.csv --family Gaussian+exponential --hold {' --hold '.join(holds)}"
    )
    assert printed.out.startswith("Gaussian + Exponential model")


def test_effects_have_intervals_under_their_own_names():
    result = gh.interpolate(SAMPLES, "zinc", covariates="height", at=TARGETS, **HELD)
    fit = gh.Fit.from_result(result)
    assert {*fit.intervals} == {"mean", "height"}
    effect, error = fit.coefficients["height"], fit.coefficient_stderr["height"]
    expected = effect - 1.96 * error, effect + 1.96 * error
    assert fit.intervals["height"] == pytest.approx(expected, rel=1e-3)
