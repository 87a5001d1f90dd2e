"""``support``, and draws that are calibrated or pass through the data."""

import io

import numpy as np
import pandas as pd
import pytest
import shapely
from exact_averages import assert_averages, averages, box, exceeding, lognormal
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
    as_points,
    converted,
    frame_at,
    nodes,
    save_raster,
    terms,
)  # fmt: skip

import gstools_hmat as gh
from gstools_hmat.kriging.averages import draw_nodes
from gstools_hmat.workflow.averages import zone_regions

GIVEN = MODEL, POS, SAMPLES.zinc.to_numpy()
BOUNDS = WEST, WEST + 600, NORTH - 400, NORTH


def boxes(frame, sides, count=24):
    return [box(centre, sides, count) for centre in frame[["x", "y"]].to_numpy()]


def moments(found):
    return np.array([np.ravel(found[name]) for name in ("estimate", "variance")])


def test_cells_with_the_means_of_finer_rasters():
    rasters = {"height": save_raster("h.tif", HEIGHT), "soil": save_raster("s.tif", SOIL)}
    found = gh.interpolate(
        PLAIN, crs=CRS, raster=rasters, categorical="soil", cell_size=[150, 200],
        bounds=BOUNDS, support="cell", above=9, **HELD,
    )  # fmt: skip
    rules = boxes(nodes(found.x, found.y), [150, 200], 36)
    expected = averages(*GIVEN, rules, lambda pos: terms(frame_at(pos), True))
    assert_averages(moments(found), expected)
    shares = np.ravel(found["probability_above_9"])
    np.testing.assert_allclose(shares, exceeding(*expected, 9)[0], atol=0.005)


def test_rows_of_a_table_bring_the_covariates_of_their_blocks(run):
    SAMPLES.to_csv("data.csv", index=False)
    TARGETS.assign(height=TARGETS.height.where(TARGETS.index > 0)).to_csv("at.csv")
    printed = run(
        f"predict data.csv --value zinc --covariates height --at at.csv --support 40 20 "
        f"{HELD_OPTIONS}"
    )
    assert "means over blocks of 40 x 20" in printed.err
    found = moments(pd.read_csv(io.StringIO(printed.out)))
    assert np.isnan(found[:, 0]).all()
    for k, rule in list(enumerate(boxes(TARGETS, [40, 20])))[1:4]:

        def drift(pos, k=k):
            heights = SAMPLES.height if pos is POS else TARGETS.height[k]
            return np.vstack(np.broadcast_arrays(np.ones(pos.shape[1]), heights))

        assert_averages(found[:, [k]], averages(*GIVEN, [rule], drift))


def test_cells_in_degrees_for_data_in_a_projection():
    corner = converted(WEST + 100, NORTH - 100, CRS, "EPSG:4326")
    like = save_raster("like.tif", np.ones((2, 2)), "EPSG:4326", corner, 0.002)
    found = gh.interpolate(PLAIN, crs=CRS, like=like, support="cell", **HELD)
    rules = boxes(nodes(found.lon, found.lat), [0.002] * 2, 32)
    rules = [(np.array(converted(*x, "EPSG:4326", CRS)), w) for x, w in rules]
    assert_averages(moments(found), averages(*GIVEN, rules))


def test_layers_under_a_transform_and_draws_are_those_of_the_blocks():
    data = PLAIN.assign(zinc=np.exp(PLAIN.zinc))
    at = pd.concat([TARGETS[:3], TARGETS[:1].assign(x=WEST + 1e4)], ignore_index=True)
    found = gh.interpolate(data, at=at, support=80, normalizer="log", above=8e3, **HELD)
    rules = boxes(at, [80, 80], 16)
    mean, variance = np.transpose([lognormal(*GIVEN, *rule) for rule in rules])
    np.testing.assert_allclose(found["mean"], mean, rtol=0.05)
    np.testing.assert_allclose(found["std"][:3], np.sqrt(variance[:3]), rtol=0.1)
    np.testing.assert_allclose(found.variance, averages(*GIVEN, rules)[1], rtol=0.01)
    # A small block's mean is nearly lognormal.
    spread = np.sqrt(np.log1p(variance / mean**2))
    centre = np.log(mean) - spread**2 / 2
    for name, score in ("lower", -1.96), ("estimate", 0), ("upper", 1.96):
        np.testing.assert_allclose(
            (np.log(found[name]) - centre) / spread, score, atol=0.15
        )
    shares = exceeding(centre, spread**2, np.log(8e3))[0]
    np.testing.assert_allclose(found["probability_above_8000"], shares, atol=0.025)
    assert found.uninformed.tolist() == [0, 0, 0, 1]


def draws(run, options):
    printed = run(f"simulate data.csv --at at.csv --seed 1 {HELD_OPTIONS} {options}")
    return pd.read_csv(io.StringIO(printed.out)).filter(like="draw_").to_numpy()


def test_draws_of_blocks(run):
    PLAIN.to_csv("data.csv", index=False)
    TARGETS[:3].to_csv("at.csv", index=False)
    found = draws(run, "--support 100 --draws 2000")
    mean, variance = averages(*GIVEN, boxes(TARGETS[:3], [100, 100]))
    assert np.all(np.abs(found.mean(axis=1) - mean) < 4 * np.sqrt(variance / 2000))
    np.testing.assert_allclose(found.var(axis=1), variance, rtol=0.12)


def test_exact_draws_pass_through_the_data_in_spite_of_a_nugget(run):
    PLAIN.to_csv("data.csv", index=False)
    pd.concat([PLAIN[:4], TARGETS[:1]])[["x", "y"]].to_csv("at.csv", index=False)
    exact, plain = draws(run, "--exact --draws 5"), draws(run, "--draws 5")
    np.testing.assert_allclose(exact[:4].T, np.tile(PLAIN.zinc[:4], (5, 1)), rtol=1e-9)
    assert exact[4].std() > 0.05
    assert plain.std(axis=1).min() > 0.02
    grid = run(f"simulate data.csv --grid 3x3 --exact {HELD_OPTIONS}")
    assert "no target lies on a datum" in grid.err
    refused = run("simulate data.csv --at at.csv --exact --support 5", status=1)
    assert "cannot pass through the data" in refused.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": TARGETS, "support": "cell"}, "not the nodes of a regular grid"),
        ({"cell_size": 100, "support": [1, 2, 3]}, "each of the 2 axes"),
    ],
)
def test_sides_that_cannot_be_meant(options, message):
    with pytest.raises(ValueError, match=message):
        gh.interpolate(PLAIN, **options)


def test_files_say_that_they_hold_block_means():
    result = gh.interpolate(PLAIN, crs=CRS, cell_size=400, support="cell", **HELD)
    assert result.attrs["support"] == "blocks of 400 x 400 m"
    title = "estimate of the block mean of zinc, for blocks of 400 x 400 m"
    assert result.estimate.attrs["long_name"] == title


def test_sides_that_are_taken_as_degrees_are_told():
    points = as_points(TARGETS[["x", "y"]].head(1)).to_crs("EPSG:4326")
    with pytest.warns(gh.SolverWarning, match="0.01 x 0.01 degrees.*unlike the data"):
        gh.interpolate(PLAIN, crs=CRS, at=points, support=0.01, **HELD)


def test_a_table_with_blocks_of_two_sizes_is_told():
    large, small = nodes([50, 150], [50, 150]), nodes([225, 275], [225, 275])
    blocks = pd.concat([large, small, nodes([250], [50, 150]), nodes([50, 150], [250])])
    blocks = blocks.reset_index(drop=True).add([WEST, NORTH - 400])
    with pytest.warns(gh.SolverWarning, match="of several sizes"):
        gh.interpolate(PLAIN, crs=CRS, at=blocks, support="cell", **HELD)


def test_under_a_transform_a_rough_covariate_counts_with_its_spread(monkeypatch):
    monkeypatch.setattr(draw_nodes, "_FREE_NODES", 0)  # as for many blocks and zones
    monkeypatch.setattr(zone_regions, "_FREE_NODES", 0)
    data = PLAIN.assign(zinc=np.exp(PLAIN.zinc))
    options = {"raster": {"height": save_raster("h.tif", HEIGHT)}, "crs": CRS}
    options |= {"normalizer": "log", "family": "gaussian", "hold": {**HOLD, "var": 0.05}}
    found = gh.interpolate(data, cell_size=200, bounds=BOUNDS, support="cell", **options)
    cells = nodes(found.x, found.y)
    squares = shapely.box(cells.x - 100, cells.y - 100, cells.x + 100, cells.y + 100)
    zones = gh.interpolate(data, zones=list(squares), **options)
    given = gh.Fit.from_result(found).model, *GIVEN[1:]

    def drift(pos):
        return terms(frame_at(pos), True)[:2]

    rules = boxes(cells, [200, 200], 12)
    mean, variance = np.transpose([lognormal(*given, *rule, drift) for rule in rules])
    for own in np.ravel(found["mean"]), zones["mean"][:-1]:
        assert np.max(np.abs(own - mean) / np.sqrt(variance)) < 0.4
