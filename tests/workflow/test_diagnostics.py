"""The tables of a validation against direct sums, its warnings, and its picture."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from exact import draw
from field_survey import HELD, HELD_OPTIONS, HOLD, MODEL, PLAIN, SAMPLES
from scipy.spatial.distance import cdist
from scipy.stats import norm

import gstools_hmat as gh
from gstools_hmat.io import writing
from gstools_hmat.workflow.diagnostics.surroundings import Points, nearest_outside

_RANDOM = np.random.default_rng(1)
POS = 2000 * _RANDOM.random((2, 400))
FIELD = pd.DataFrame({"x": POS[0], "y": POS[1], "v": draw(MODEL, POS, _RANDOM)})


def rms(numbers):
    return np.sqrt(np.mean(np.square(numbers)))


def test_the_tables_are_those_of_the_rows():
    data = FIELD.assign(v=np.exp(FIELD.v))
    rows = gh.validate(data, normalizer="log", above=2, **HELD)
    found, z = rows.attrs, np.log(data.v / rows.estimate) / np.sqrt(rows.variance)
    assert list(rows.columns[-2:]) == ["error", "standardised_error"]
    np.testing.assert_allclose(rows.error, data.v - rows.estimate)
    np.testing.assert_allclose(rows.standardised_error, z)
    constant = rms((data.v.sum() - data.v) / 399 - data.v)
    for name in ("estimate", "mean"):
        excess, own = rows[name] - data.v, found["bias"][name]
        assert own["bias"] == pytest.approx(excess.mean())
        assert own["standard_error"] == pytest.approx(excess.sem())
        assert own["ratio"] == pytest.approx(rows[name].sum() / data.v.sum())
        assert own["skill"] == pytest.approx(1 - (rms(excess) / constant) ** 2)
    assert {each["level"]: each["coverage"] for each in found["coverage"]} == {
        p: np.mean(z.abs() < norm.ppf(0.5 + p / 2)) for p in (0.5, 0.8, 0.9, 0.95, 0.99)
    }
    nearest = cdist(POS.T, POS.T).argsort()[:, 1:31]
    fifths = FIELD.v.to_numpy()[nearest].std(axis=1).argsort().reshape(5, -1)
    assert [each["rms_standardised"] for each in found["roughness"]] == pytest.approx(
        [rms(z[fifth]) for fifth in fifths]
    )
    (above,), stated, exceeds = found["above"], rows.probability_above_2, data.v > 2
    assert above["brier"] == pytest.approx(np.mean((stated - exceeds) ** 2))
    assert above["classes"][0]["observed"] == pytest.approx(exceeds[stated < 0.1].mean())
    assert [each["row"] for each in found["worst"]] == list(z.abs().nlargest(10).index)
    assert json.loads(json.dumps(found, allow_nan=False)) == found
    assert pd.concat([rows, rows]).attrs == found


@pytest.mark.parametrize("groups", [2, 7, 40, 900])
def test_neighbours_come_from_other_groups(groups, rng):
    pos = rng.random((2, 900))
    labels = (pos[0] ** 2 * groups).astype(np.intp)
    distances = np.where(labels == labels[:, None], np.inf, cdist(pos.T, pos.T))
    found = nearest_outside(pos[:, ::3], labels[::3], Points(pos, labels), 30)[1]
    np.testing.assert_array_equal(found, distances.argsort()[::3, :30])


def test_errors_in_one_gap_are_no_evidence_of_bias():
    far = FIELD[:100].assign(x=FIELD.x / 100 + 2900, y=FIELD.y / 100)
    far["v"] = 1.5 + 0.2 * FIELD.v
    assert gh.validate(FIELD, test=far, **HELD).attrs["bias"]["estimate"]["bias"] < -1
    shifted = FIELD[300:].assign(v=FIELD.v + 0.6)
    with pytest.warns(gh.SolverWarning) as caught:
        gh.validate(FIELD[:300], test=shifted, **HELD)
    assert caught[0].message.args[0].startswith("The estimate is biased")
    assert "too low" in caught[0].message.args[0]


def test_a_mean_that_the_transform_inflates(rng):
    latent = 0.7 * (FIELD.v + rng.normal(size=400))
    data = FIELD.assign(v=np.log1p(np.exp(3.5 * latent - 1)))
    with pytest.warns(gh.SolverWarning, match="mean is biased.*too high.*'nscore'"):
        found = gh.validate(data, normalizer="log", family="exponential").attrs
    assert found["bias"]["mean"]["ratio"] > 1.7
    assert found["scores"]["coverage"] > 0.92


@pytest.mark.parametrize(
    ("factor", "finding"),
    [
        (1.4, "too narrow overall"),
        (0.5, "too wide overall"),
        (np.where(POS[0] > 1500, 1.9, 0.6), "are too narrow in the roughest fifth"),
    ],
)
def test_failing_intervals(factor, finding):
    with pytest.warns(gh.SolverWarning) as caught:
        gh.validate(FIELD.assign(v=FIELD.v * factor), **HELD)
    assert finding in caught[-1].message.args[0]
    assert "`calibrate=True`" in caught[-1].message.args[0]


def test_calibration_is_not_advised_twice(monkeypatch):
    monkeypatch.setattr("gstools_hmat.workflow.job.calibrate", lambda *_: None)
    test = FIELD[100:].assign(v=2 * FIELD.v)
    with pytest.warns(gh.SolverWarning, match="too narrow") as caught:
        gh.validate(FIELD[:100], test=test, calibrate=True, **HELD)
    assert not any("calibrate" in str(each.message) for each in caught)


def test_a_faulty_batch_is_named_by_the_rows_of_the_file(run):
    data = FIELD.copy()
    data.loc[200:207, "v"] += 12
    data.loc[3, "v"] = np.nan
    Path("data.csv").write_text("A title\n" + data.to_csv(index=False))
    printed = run(f"validate data.csv {HELD_OPTIONS}")
    assert "Rows 203 to 210 hold 8 of them" in printed.err
    lines = printed.out.splitlines()
    names = ["rmse", "mae", "crps", "interval_score", "coverage"]
    assert [line.split()[0] for line in lines[1:6]] == names
    assert not any(name in line for name in names for line in lines[6:])
    heading = next(k for k, line in enumerate(lines) if line.startswith("Worst"))
    row, *cells = lines[heading + 2].split()
    np.testing.assert_allclose([*map(float, cells[:3])], data.loc[int(row) - 3], rtol=1e-5)


def test_a_value_that_the_transform_does_not_allow():
    test = PLAIN[50:].copy()
    test.loc[55, "zinc"] = 0
    with pytest.warns(
        gh.SolverWarning, match="range of LogNormal in 1 row, first in row 55"
    ):
        rows = gh.validate(PLAIN[:50], test=test, normalizer="log", family="exponential")
    assert list(rows.index[rows.standardised_error.isna()]) == [55]


def test_piled_values_are_scored_by_the_intervals_that_are_reported():
    data = FIELD[:120].assign(v=np.exp(FIELD.v).clip(1))
    rows = gh.validate(data, normalizer="nscore", family="exponential")
    inside = data.v.between(rows.lower, rows.upper).mean()
    assert rows.attrs["scores"]["coverage"] == rows.attrs["intervals"]["coverage"] == inside


def test_scores_by_label():
    data = FIELD[:70].assign(lab=np.resize(["007", "10", "", "007", "9"], 70))
    data.to_csv("data.csv", index=False)
    rows = gh.validate("data.csv", by="lab", **HELD)
    assert list(rows.attrs["by"]) == ["007", "9", "10", ""]
    for label, found in rows.attrs["by"].items():
        own = rows[data.lab == label]
        expected = gh.scores(own.v, own.estimate, own.variance)
        expected |= {"rows": len(own), "bias": -own.error.mean()}
        assert found == pytest.approx(
            expected | {"rms_standardised": rms(own.standardised_error)}
        )
    assert "(no label)" in rows.attrs["report"]
    tested = gh.validate(FIELD[:50], test=data[50:], by="lab", **HELD)
    assert tested.attrs["by"]["007"]["rows"] == 8


def test_many_labels_are_kept_but_not_all_printed():
    found = gh.validate(FIELD.assign(well=range(400)), by="well", **HELD).attrs
    assert len(found["by"]) == 400
    assert len(found["report"].splitlines()) < 60


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "lab"}, "no column 'lab'"),
        ({"by": "empty"}, "'empty' has 0"),
        ({"by": "soil", "test": PLAIN[50:]}, "test: there is no column 'soil'"),
    ],
)
def test_labels_are_checked_before_the_fit(options, message, monkeypatch):
    monkeypatch.setattr("gstools_hmat.workflow.job.fit_survey", None)
    with pytest.raises(ValueError, match=message):
        gh.validate(SAMPLES[:50].assign(empty=""), "zinc", **options)


def test_a_column_of_measurement_errors_keeps_its_name():
    rows = gh.validate(FIELD.assign(error=0.25), "v", **HELD)
    assert (rows.error == 0.25).all()
    np.testing.assert_allclose(rows.validation_error, rows.v - rows.estimate)


DATES = pd.Timestamp("2021-03-01") + pd.to_timedelta(np.arange(70) % 9, "D")


@pytest.mark.parametrize(
    ("data", "options", "titles"),
    [
        (PLAIN, {"coords": "x", "value": "zinc"}, ["Errors along the line"]),
        (
            PLAIN.assign(z=np.arange(70), date=DATES),
            {"time": "date", "hold": HOLD | {"anis_2": 0.01}},
            ["Map of the errors", "Seen from the side", "Over time"],
        ),
        (
            PLAIN.assign(x=(PLAIN.x / 100 - 6) % 360 - 180, y=PLAIN.y / 100 - 3300),
            {"geographic": True},  # across the date line
            ["Map of the errors"],
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::gstools_hmat.SolverWarning")
def test_the_picture_shows_where_the_errors_are(data, options, titles, monkeypatch):
    figures = []
    monkeypatch.setattr(writing, "write_picture", lambda _, figure: figures.append(figure))
    rows = gh.validate(data, plot="errors.png", **HELD | options)
    panels = figures[0].axes[3:-1]
    assert [panel.get_title() for panel in panels] == titles
    markers, worst = panels[0].collections[0], rows.standardised_error.abs().idxmax()
    assert markers.get_array()[-1] == rows.standardised_error[worst]
    assert markers.get_offsets()[-1, 0] % 360 == pytest.approx(data.x[worst] % 360)
    assert np.ptp(markers.get_offsets()[:, 0]) < 20 or not options.get("geographic")
