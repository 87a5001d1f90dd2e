"""``calibrate``: local factors, and the allowance for the fit's own uncertainty."""

import logging
from dataclasses import replace

import gstools as gs
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.spatial.distance import cdist
from scipy.special import softmax

import gstools_hmat as gh
from gstools_hmat.solvers.neighbours import NeighbourKriging

# The validation of uneven fields rightly warns of them.
UNEVEN = pytest.mark.filterwarnings("ignore:The 95% intervals|Gross outliers")
HELD = {"family": "exponential", "hold": {"var": 1, "len_scale": 0.1, "nugget": 0.01}}
MODEL = gs.Exponential(dim=2, len_scale=0.1, nugget=0.01)


def survey(count, seed, contrast=1.0):
    """The standard deviation grows by the factor ``contrast`` from west to east."""
    x, y = pos = np.random.default_rng(seed).random((2, count))
    values = gh.simulate(MODEL, pos, seed=seed) * contrast ** (x - 0.75)
    return pd.DataFrame({"x": x, "y": y, "v": values})


def both(function, data, **options):
    """The results without and with calibration."""
    options = {"value": "v", "geographic": False} | options
    plain = function(data, **options)
    for name in {*options} & {"family", "hold", "normalizer", "trend"}:
        del options[name]
    return plain, function(data, model=gh.Fit.from_result(plain), calibrate=True, **options)


def test_errors_from_all_other_points_are_those_of_dense_kriging():
    table = survey(30, 0)
    pos, values = table[["x", "y"]].to_numpy(), table["v"].to_numpy()
    matrix = np.exp(-cdist(pos, pos) / 0.1) + 0.01 * np.eye(30)
    weights = np.linalg.solve(matrix[10:, 10:], matrix[10:, :10])
    variances = 1.01 - np.sum(weights * matrix[10:, :10], axis=0)
    kriging = NeighbourKriging(gh.factorize(MODEL, pos.T), values, 1)
    found = kriging.errors(np.arange(10), np.arange(10, 30))
    assert found == pytest.approx((values[:10] - values[10:] @ weights) / variances**0.5)


@UNEVEN
def test_variances_follow_the_roughness_and_estimates_stay(caplog):
    table = survey(1600, 1, contrast=10)
    with caplog.at_level(logging.INFO):
        plain, found = both(gh.validate, table[:1000], test=table[1000:], **HELD)
    assert "held-out blocks" in caplog.text
    assert found["estimate"].equals(plain["estimate"])

    def by_third(rows):
        squares = (rows["estimate"] - rows["v"]) ** 2 / rows["variance"]
        return np.sqrt(squares.groupby(rows["x"] * 3 // 1).mean())

    assert by_third(plain).min() < 0.35
    assert by_third(found).between(0.8, 1.2).all()


def test_factors_are_continuous_and_level_off_far_from_the_data():
    line = pd.DataFrame({"x": [*np.linspace(0, 1, 2000), -6.3, 7.1], "y": 0.5})
    plain, found = both(gh.interpolate, survey(400, 2, contrast=10), at=line, **HELD)
    logs = np.log(found["variance"] / plain["variance"]).to_numpy()
    assert logs[1999] - logs[0] > 2
    assert np.abs(np.diff(logs[:2000])).max() < 0.05
    assert logs[-2] == pytest.approx(logs[-1], abs=0.1)


def test_the_middle_of_a_wide_gap_does_not_take_the_roughness_of_its_edge():
    table = survey(2000, 9, contrast=30)
    table = table[(table["y"] - 0.5).abs() > 0.25]
    at = pd.DataFrame({"x": [0.1, 0.9, 0.1, 0.9], "y": [0.1, 0.1, 0.5, 0.5]})
    plain, found = both(gh.interpolate, table, at=at, **HELD)
    among, inside = np.diff((found["variance"] / plain["variance"]).to_numpy())[::2]
    assert inside < among / 3


def test_stationary_data_under_a_known_model_keep_their_variances():
    plain, found = both(gh.validate, survey(400, 3), **HELD)
    assert found["variance"].equals(plain["variance"])


@UNEVEN
@pytest.mark.parametrize("held_out", [{}, {"blocks": 0.2}])
def test_a_held_out_value_has_no_part_in_its_own_variance(held_out):
    table = survey(300, 4, contrast=30)
    changed = table.assign(v=table["v"] + 0.5 * (table.index == table["x"].idxmin()))
    options = HELD | {"hold": HELD["hold"] | {"mean": 0}} | held_out
    before, after = (
        gh.validate(each, "v", geographic=False, calibrate=True, **options)["variance"]
        for each in (table, changed)
    )
    assert after[table["x"].idxmin()] == before[table["x"].idxmin()]
    assert (after / before).max() > 1.5


def test_places_with_a_secondary_value_follow_what_it_leaves_unexplained():
    table = survey(240, 8, contrast=20)
    table["w"] = table["v"]
    table["v"] += 0.05 * np.random.default_rng(0).normal(size=240)  # even, unlike w
    at = pd.concat([table[200:], table[200:] + 0.02])[["x", "y"]]
    table.loc[200:, "v"] = np.nan
    hold = {"len_scale": 0.1, "nugget[w,w]": 0}
    plain, found = both(
        gh.interpolate, table, at=at, secondary=["w"], family="exponential", hold=hold
    )
    at_sites, beside = np.split((found["variance"] / plain["variance"]).to_numpy(), 2)
    assert at_sites == pytest.approx(1, abs=0.1)
    assert beside.max() / beside.min() > 10


def test_an_unknown_scale_gives_the_variance_of_students_distribution():
    table, hold = survey(14, 5), {"len_scale": 0.1, "nugget": 0}
    plain, found = both(
        gh.interpolate, table[:12], at=table[12:], family="exponential", hold=hold
    )
    assert found["variance"].to_numpy() == pytest.approx(plain["variance"] * 12 / 9, 1e-3)


def test_variances_are_near_those_of_the_posterior_on_a_dense_grid():
    table = survey(70, 6)
    plain, found = both(
        gh.interpolate, table[:30], at=table[30:], family="exponential", hold={"nugget": 0}
    )
    fitted, values = gh.Fit.from_result(plain).model.len_scale, table["v"][:30].to_numpy()
    distances = cdist(*2 * [table[["x", "y"]].to_numpy()])
    logs, squares = [], []
    for step in np.linspace(-6, 6, 61):
        matrix = np.exp(-distances / (fitted * np.exp(step)))
        system = np.pad(matrix[:30, :30], (0, 1), constant_values=1.0)
        system[-1, -1] = 0
        sides, inverse = np.vstack([matrix[:30, 30:], np.ones(40)]), np.linalg.inv(system)
        misfit, weights = values @ inverse[:30, :30] @ values, inverse @ sides
        logs.append(-(np.linalg.slogdet(system)[1] + 29 * np.log(misfit) + step**2 / 4) / 2)
        shift = values @ weights[:30] - plain["estimate"]
        squares.append(misfit / 27 * (1 - np.sum(weights * sides, axis=0)) + shift**2)
    expected = softmax(logs) @ np.array(squares)
    before, after = (np.sqrt(each["variance"] / expected) - 1 for each in (plain, found))
    assert after.abs().max() < 0.03 < before.abs().max()


def test_a_saved_fit_serves_data_too_few_to_show_its_uncertainty(caplog):
    table = survey(40, 7)
    fit = gh.Fit.from_result(gh.interpolate(table, "v", at=table[:1], **HELD))
    fit = replace(fit, stderr=dict.fromkeys(HELD["hold"], 0.1))
    with caplog.at_level(logging.INFO):
        plain, found = (
            gh.interpolate(table[:3], at=table[3:], model=fit, calibrate=calibrate)
            for calibrate in (False, True)
        )
    assert "these data cannot show it" in caplog.text
    assert found["variance"].equals(plain["variance"])


@pytest.mark.parametrize(
    ("count", "contrast", "options"),
    [(600, 30.0, HELD), (25, 1.0, {"family": "exponential"})],
)
def test_averages_and_draws_are_calibrated_as_points_are(count, contrast, options, run):
    table, at = survey(count, 1, contrast), pd.DataFrame({"x": [0.1, 0.9], "y": [0.5, 0.5]})
    plain, calibrated = both(gh.interpolate, table, at=at, **options)
    ratios = calibrated.variance / plain.variance
    assert np.abs(np.log(ratios)).max() > 0.1
    table.to_csv("data.csv", index=False)
    at.to_csv("at.csv", index=False)
    (fit := gh.Fit.from_result(plain)).save("fit.json")
    run(
        "simulate data.csv --model fit.json --at at.csv --calibrate "
        "--draws 3000 --seed 1 -o d.csv"
    )
    draws = pd.read_csv("d.csv").filter(like="draw_")
    np.testing.assert_allclose(draws.var(axis=1), calibrated.variance, rtol=0.1)
    # Three ways lead to the variance of a square's mean: blocks, zones and draws.
    given = {"model": fit, "calibrate": True}
    blocks = gh.interpolate(table, at=at, support=0.05, **given)
    squares = shapely.box(at.x - 0.025, 0.475, at.x + 0.025, 0.525)
    zones = gh.interpolate(table, zones=list(squares), **given)
    np.testing.assert_allclose(zones["std"][:2] ** 2, blocks.variance, rtol=0.05)
    run(
        "simulate data.csv --model fit.json --at at.csv --calibrate --support 0.05 "
        "--draws 3000 --seed 1 -o d.csv"
    )
    draws = pd.read_csv("d.csv").filter(like="draw_")
    np.testing.assert_allclose(draws.var(axis=1), blocks.variance, rtol=0.12)
    if contrast > 1:
        before = gh.interpolate(table, at=at, support=0.05, model=fit)
        np.testing.assert_allclose(blocks.variance / before.variance, ratios, rtol=0.2)
