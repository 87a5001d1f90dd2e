"""The time axis, the choice of rows, and what validation holds out."""

from pathlib import Path

import gstools as gs
import numpy as np
import pandas as pd
import pytest
import xarray
from exact import covariance, draw, krige
from field_survey import (
    CRS,
    HELD,
    HELD_OPTIONS,
    HOLD,
    PLAIN,
    POS,
    SAMPLES,
    TARGETS,
    as_points,
    assert_results,
    dense,
    read_raster,
    terms,
)

import gstools_hmat as gh
from gstools_hmat.io import writing

IN_TIME = gs.Exponential(spatial_dim=2, temporal=True, anis=[1, 0.02], **HOLD)
TIMED = {"family": "exponential", "hold": HOLD | {"anis_1": 0.02}, "time": "date"}
DAYS = pd.concat([PLAIN[:12].assign(day=day) for day in (0, 1, 3, 20)], ignore_index=True)
DAYS["date"] = pd.Timestamp("2021-03-01") + pd.to_timedelta(DAYS.day, "D")
DAYS["zinc"] = draw(IN_TIME, DAYS[["x", "y", "day"]].to_numpy().T, np.random.default_rng(0))
DAYS["station"] = "S" + (DAYS.index % 12).astype(str)


def dense_in_time(targets, data=DAYS):
    pos, other = (frame[["x", "y", "day"]].to_numpy(float).T for frame in (data, targets))
    matrices = covariance(IN_TIME, pos), covariance(IN_TIME, pos, other)
    ones = terms(data, False), terms(targets, False)
    return np.array(krige(*matrices, IN_TIME.sill, data.zinc.to_numpy(), *ones))


def test_a_map_for_each_date(run, monkeypatch):
    figures = []
    monkeypatch.setattr(writing, "write_picture", lambda _, figure: figures.append(figure))
    typed = DAYS.assign(date=DAYS.date.dt.strftime("%d/%m/%Y"))
    typed.drop(columns="day").to_csv("data.csv", index=False)
    run(
        f"fit data.csv --time date --crs {CRS} {HELD_OPTIONS} --hold anis_1=.02 -o fit.json"
    )
    command = (
        "predict data.csv --model fit.json --grid 4x3 --when 05/03/2021 2021-03-02T12:00"
    )
    for name in ("map.nc", "map.tif --plot map.png", "map.csv"):
        run(f"{command} -o {name}")
    grid, rows = xarray.load_dataset("map.nc"), pd.read_csv("map.csv", parse_dates=["date"])
    assert list(grid.time.values) == list(
        pd.to_datetime(["2021-03-02 12:00", "2021-03-05 00:00"])
    )
    expected = dense_in_time(
        rows.assign(day=(rows.date - DAYS.date[0]) / pd.Timedelta("1D"))
    )
    assert_results(rows, expected)
    assert_results(grid, expected)
    assert "2021-03-02 12:00" in figures[0].axes[0].get_title()
    bands, cells, _ = read_raster("map.tif")
    later = {
        name: bands[f"{name} 2021-03-05 00:00:00"] for name in ("estimate", "variance")
    }
    assert_results(later, dense_in_time(cells.assign(day=4)))


def test_targets_have_their_own_times_or_are_repeated():
    targets = TARGETS.assign(day=np.arange(9))
    dated = targets.assign(date=[f"{day + 1} March 2021" for day in targets.day])
    result = gh.interpolate(DAYS, "zinc", at=dated, **TIMED)
    assert_results(result, dense_in_time(targets))
    twice = gh.interpolate(DAYS, model=result, at=TARGETS, when=DAYS.date[[0, 47]])
    assert_results(twice, dense_in_time(twice.assign(day=np.repeat([0, 20], 9))))
    assert list(twice.date.unique()) == list(DAYS.date[[0, 47]])
    with pytest.warns(gh.SolverWarning, match="2012-03-01 lies far from the data's times"):
        gh.interpolate(DAYS, model=result, at=TARGETS, when="2012-03-01")
    numbered = gh.interpolate(DAYS, "zinc", at=targets, **TIMED | {"time": "day"})
    assert_results(numbered, dense_in_time(targets))


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ({"date": "4 Mar 2021"}, DAYS.day == 3),
        ({"day": "3.0"}, DAYS.day == 3),
        ({"day": 0, "station": ["s1", "S2", "S7"]}, DAYS.index.isin([1, 2, 7])),
    ],
)
def test_where(where, kept):
    result = gh.interpolate(DAYS, "zinc", where=where, at=TARGETS, **HELD)
    assert_results(result, dense(TARGETS, DAYS[kept]))


def refitted(data, labels, answer):
    expected = np.empty((2, len(data)))
    for label in set(labels):
        expected[:, labels == label] = answer(data[labels == label], data[labels != label])
    return expected


def test_whole_stations_are_left_out():
    expected = refitted(DAYS, DAYS.station, dense_in_time)
    for options in ({}, {"group": "station"}):
        assert_results(gh.validate(DAYS, "zinc", **TIMED, **options), expected)
    by_date = gh.validate(DAYS, "zinc", group="date", **TIMED)
    assert_results(by_date, refitted(DAYS, DAYS.day, dense_in_time))


def test_blocks_with_covariates():
    result = gh.validate(
        SAMPLES, covariates="height", categorical="soil", blocks=400, **HELD
    )
    column, row = (POS - POS.min(axis=1, keepdims=True)) // 400
    expected = refitted(SAMPLES, 10 * row + column, lambda *pair: dense(*pair, True))
    assert_results(result, expected)
    rmse = np.sqrt(np.mean((expected[0] - SAMPLES.zinc) ** 2))
    assert result.attrs["scores"]["rmse"] == pytest.approx(rmse)


def test_a_test_table(run):
    train, test = SAMPLES[:50], SAMPLES[50:].copy()
    test.loc[50, "zinc"], test.loc[51, "soil"] = np.nan, 8
    train.to_csv("train.csv", index=False)
    as_points(test).to_file("test.gpkg")
    options = f"--crs {CRS} --covariates height --categorical soil {HELD_OPTIONS}"
    printed = run(f"validate train.csv {options} --test test.gpkg -o out.csv")
    expected = dense(test[2:], train, covariates=True)
    assert_results(pd.read_csv("out.csv")[2:], expected)
    assert "19 points of test.gpkg" in printed.out
    assert "1 could not be predicted" in printed.out
    assert f"{np.sqrt(np.mean((expected[0] - test.zinc[2:]) ** 2)):.5g}" in printed.out
    with pytest.warns(gh.SolverWarning, match="50 of the 70 test points are at sites"):
        gh.validate(train, "zinc", test=SAMPLES, **HELD)


def test_format_2_opens():
    fit = gh.Fit.load(Path(__file__).parents[1] / "stored" / "fit-2.json")
    assert (fit.time, fit.dated, fit.crs, fit.model) == ("date", True, CRS, IN_TIME)
    levels = {each.name: each.levels for each in fit.covariates}
    assert levels == {"height": (), "soil": ("1", "2", "3")}
    assert list(fit.coefficients) == ["mean", "height", "soil=2", "soil=3"]


def test_a_column_number_is_not_carried_to_a_table_with_names():
    PLAIN[:50].to_csv("train.csv", index=False, header=False)
    result = gh.validate("train.csv", test=PLAIN[50:][["zinc", "x", "y"]], **HELD)
    errors = dense(PLAIN[50:], PLAIN[:50])[0] - PLAIN.zinc[50:]
    assert result.attrs["scores"]["mae"] == pytest.approx(errors.abs().mean())
    with pytest.raises(ValueError, match="its only other column"):
        gh.validate("train.csv", test=SAMPLES[50:], **HELD)
