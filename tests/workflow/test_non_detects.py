"""Censored values from tables, against the direct interface."""

import gstools as gs
import numpy as np
import pandas as pd
import pytest
import rasterio
from hidden_survey import HELD, KNOWN, LIMIT, MODEL, PLANE, pos_of, survey

import gstools_hmat as gh
from gstools_hmat.workflow import modelling

TABLE, TARGETS = survey(), survey(6, seed=5)
POS, BELOW = pos_of(TABLE), (TABLE.Pb_flag == "U").to_numpy()
LOG = gs.normalizer.LogNormal
OPTIONS = KNOWN | {"normalizer": "log", "at": TARGETS}


def assert_like_direct(found, table=TABLE, **options):
    options = {"normalizer": LOG, "censored": table.Pb_flag == "U"} | options
    krige = gh.LatentKriging(MODEL, pos_of(table), table.Pb, **options)
    median, variance = krige(pos_of(TARGETS))
    np.testing.assert_allclose(found.estimate, median, rtol=1e-6)
    np.testing.assert_allclose(found.variance, variance, rtol=1e-6)


def test_cells_and_flags_give_the_same_map():
    assert_like_direct(gh.interpolate(TABLE, "As", **OPTIONS))
    assert_like_direct(gh.interpolate(TABLE, "Pb", censored="Pb_flag", **OPTIONS))


def test_limits_on_both_sides():
    flags = np.where(TABLE.Pb > 3, ">", np.where(BELOW, "<", ""))
    table = TABLE.assign(Pb=TABLE.Pb.clip(upper=3))
    found = gh.interpolate(table.assign(As=flags + table.Pb.astype(str)), "As", **OPTIONS)
    assert ">" in flags
    assert_like_direct(found, table, censored=flags)


def test_a_saved_fit_uses_its_flags_only_for_its_own_values():
    earlier = gh.interpolate(TABLE, "Pb", censored="Pb_flag", **OPTIONS)
    assert gh.Fit.from_result(earlier).censored == "Pb_flag"
    assert_like_direct(gh.interpolate(TABLE[:99], model=earlier, at=TARGETS), TABLE[:99])
    with pytest.warns(gh.SolverWarning, match="flags in 'Pb_flag', which data lacks"):
        gh.interpolate(TABLE.drop(columns="Pb_flag"), model=earlier, at=TARGETS)
    other = TABLE.assign(Cd=TABLE.Pb)
    with pytest.warns(gh.SolverWarning) as caught:
        found = gh.interpolate(other, "Cd", model=earlier, at=TARGETS)
    assert any("which belong to 'Pb'" in str(each.message) for each in caught)
    assert_like_direct(found, censored=None)


def test_known_errors_add_to_the_nugget():
    errors = 0.01 * (1 + np.arange(len(TABLE)) % 3)
    table = TABLE.assign(err=errors * TABLE.Pb**2)
    found = gh.interpolate(table, "As", error_variance="err", **OPTIONS)
    assert_like_direct(found, cond_err=errors)


def test_normal_scores_are_the_same_with_known_errors():
    options = OPTIONS | {"normalizer": "nscore"}
    scores = gh.LatentKriging(
        MODEL, POS, TABLE.Pb, censored=BELOW, normalizer=gh.NormalScore
    ).normalizer
    for own in ({"error_variance": "err"}, {}):
        found = gh.interpolate(TABLE.assign(err=0.0), "As", **options | own)
        assert gh.Fit.from_result(found).normalizer == scores
        assert_like_direct(found, normalizer=scores)


def test_a_copied_table_counts_once():
    with pytest.warns(gh.SolverWarning, match="keep one of them"):
        found = gh.interpolate(pd.concat([TABLE, TABLE]), "As", **OPTIONS)
    assert_like_direct(found)
    once = gh.fit(MODEL, POS, TABLE.Pb, normalizer=LOG, censored=BELOW, **HELD)
    assert gh.Fit.from_result(found).loglik == pytest.approx(once.loglik, abs=1e-6)


def test_repeated_non_detects_all_count():
    table = pd.concat([TABLE, TABLE[BELOW][:20]])
    with pytest.warns(gh.SolverWarning, match="Equal limits count too"):
        assert_like_direct(gh.interpolate(table, "As", **OPTIONS), table)


def test_auto_chooses_among_transforms():
    options = KNOWN | {"hold": {"len_scale": 2, "anis": 1}, "trend": "constant"}
    found = gh.interpolate(TABLE, "As", auto=True, at=TARGETS, **options)
    rows = [line[1:].split() for line in found.attrs["comparison"].splitlines()[2:]]
    assert {row[0] for row in rows} == {"none", "log", "boxcox", "nscore"}
    assert all(row[5].isdecimal() for row in rows)  # all were fitted
    direct = gh.fit(MODEL, POS, TABLE.Pb, normalizer=LOG, censored=BELOW, len_scale=2)
    (log,) = (row for row in rows if row[0] == "log")
    assert float(log[6]) == pytest.approx(direct.aic, abs=0.1)


def test_a_raster_keeps_only_its_measured_cells():
    bands = np.reshape([TABLE.Pb[:100], BELOW[:100]], (2, 10, 10))
    with rasterio.open(
        "bands.tif", "w", width=10, height=10, count=2, dtype="float64", crs="EPSG:3035",
        transform=rasterio.Affine(1, 0, 4e6, 0, -1, 3e6),
    ) as file:  # fmt: skip
        file.write(bands)
    options = {"family": "exponential", "hold": HELD, "normalizer": "log"}
    found = gh.interpolate("bands.tif", "3", censored="band_2", **options)
    np.testing.assert_array_equal(found["std"] > 0, bands[1] == 1)
    assert found.estimate.values[bands[1] == 1].mean() < LIMIT


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TABLE.assign(As="<1"), {}, "all 150 values of 'As' are below their limits"),
        (TABLE, {"secondary": "height"}, r"row \d+, .* is censored. Secondary variables"),
        (TABLE, {"calibrate": True}, "is censored. `calibrate` cannot be combined"),
        (TABLE.replace(f"<{LIMIT}", "ND"), {}, "'ND' is a non-detect .* without its limit"),
    ],
)
def test_refusals_come_before_the_fit(monkeypatch, table, options, message):
    monkeypatch.delattr(modelling, "fit")
    with pytest.raises(ValueError, match=message):
        gh.interpolate(table, "As", at=TARGETS, **PLANE | options)
