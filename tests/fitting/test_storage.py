"""A saved fit comes back whole, in this release and in every later one."""

import json
from dataclasses import fields, replace
from pathlib import Path

import gstools as gs
import numpy as np
import pytest
from exact import draw, uniform

import gstools_hmat as gh
from gstools_hmat.fitting import storage_limits

STORED = Path(__file__).parents[1] / "stored" / "fit-1.json"
SEVERAL = STORED.with_name("fit-3.json")


class Tent(gs.CovModel):
    def cor(self, h):
        return np.maximum(1 - h, 0) ** 2


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (gs.Matern(dim=2), {"mean": "quadratic", "method": "reml", "anis": True}),
        (gs.Exponential(latlon=True, geo_scale=gs.KM_SCALE), {"mean": 0.5}),
        (gs.Exponential(spatial_dim=1, temporal=True), {"normalizer": gh.TukeyGH}),
        (
            gs.Exponential(dim=2, anis=0.5, angles=1)
            + gs.Gaussian(dim=2, anis=0.5, angles=1),
            {},
        ),
        (gs.TPLGaussian(dim=2, rescale=3), {"hurst": 0.4, "len_low": 0}),
        (gs.Nugget(dim=2), {"normalizer": gs.normalizer.YeoJohnson}),
        (Tent(dim=2), {"ext_drift": np.arange(60)}),
    ],
)
def test_round_trip(model, options, rng, tmp_path):
    pos = uniform(60, rng)
    fit = gh.fit(model, pos, draw(gh.matern(1, 0.2, 1, 0.1), pos, rng), **options)
    fit.save(tmp_path / "fit.json")
    loaded = gh.Fit.load(tmp_path / "fit.json", [Tent])
    for field in fields(fit):
        assert getattr(loaded, field.name) == getattr(fit, field.name)
    np.testing.assert_array_equal(
        loaded.model.cov_spatial(pos[[0, 1, 0][: model.dim]]),
        fit.model.cov_spatial(pos[[0, 1, 0][: model.dim]]),
    )
    assert loaded._repr_html_() == fit._repr_html_()
    assert (tmp_path / "fit.json").stat().st_size < 4000


@pytest.mark.parametrize("means", [["linear", 0.5], [0.5, 2.0]])
def test_round_trip_of_several_variables(means, tmp_path):
    stored = gh.Fit.load(SEVERAL)
    names = ['Cd, "total" [mg]', "=Nï\n"]
    trend = replace(stored.mean[0], coefficients=(1.0, 2.0, 3.0))
    fit = replace(
        stored,
        model=gh.Coregionalization(
            [Tent(dim=2, anis=0.5), gs.Matern(dim=2, nu=0.7)],
            stored.model.sills[[0, 0]] / 3, stored.model.nugget, names,
        ),
        mean=tuple(trend if mean == "linear" else mean for mean in means),
        trend=tuple(mean if mean == "linear" else None for mean in means),
        secondary=(replace(stored.secondary[0], name=names[1]),),
    )  # fmt: skip
    fit.save(tmp_path / "fit.json")
    loaded = gh.Fit.load(tmp_path / "fit.json", [Tent])
    for field in fields(fit):
        assert getattr(loaded, field.name) == getattr(fit, field.name)


def test_format_3_opens():
    fit, written = gh.Fit.load(SEVERAL), json.loads(SEVERAL.read_text())
    assert fit.model.variables == ("zinc", "lead")
    assert fit.model.sills.tolist() == written["model"]["sills"]
    assert fit.model.nugget.tolist() == written["model"]["nugget"]
    assert fit.normalizer[1].lmbda == written["normalizer"][1]["arguments"]["lmbda"]
    origin = written["mean"][0]["origin"]
    assert fit.mean[0](*origin) == written["coefficients"]["mean[zinc]"]
    assert (fit.trend, fit.stderr) == (("linear", "constant"), written["stderr"])
    assert (fit.secondary[0].in_file, fit.secondary[0].coords) == (True, ("E", "N"))
    assert fit.secondary[0].covariates[0].levels == ("1", "2", "3")


@pytest.mark.parametrize(
    ("part", "key", "entry", "message"),
    [
        ("model", "sills", [[[1, 2], [2, 1]]], "not positive semi-definite"),
        ("model", "sills", None, "needs lists"),
        ("model", "nugget", [[1]], "shape"),
        ("model", "variables", ["zinc", "zinc"], "different names"),
        ("model", "variables", ["zinc", "tin"], "not those of its model"),
        ("model", "structures", [], "at least one structure"),
        (None, "mean", [1], "a mean for each"),
        (None, "trend", ["cubic", None], "trend is unknown"),
        (None, "columns", [], "no columns"),
    ],
)
def test_damaged_fits_of_several_variables(part, key, entry, message, tmp_path):
    document = json.loads(SEVERAL.read_text())
    (document[part] if part else document)[key] = entry
    (tmp_path / "fit.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match=f"fit.json cannot be read.*{message}"):
        gh.Fit.load(tmp_path / "fit.json")


def test_format_1_opens():
    fit, written = gh.Fit.load(STORED), json.loads(STORED.read_text())
    assert isinstance(fit.model, gs.Matern)
    assert isinstance(fit.normalizer, gh.TukeyGH)
    for part in ("model", "normalizer"):
        for name, value in written[part]["arguments"].items():
            assert np.array_equal(getattr(getattr(fit, part), name), value)
    assert fit.mean(*written["mean"]["origin"]) == written["coefficients"]["mean"]
    for name in ("loglik", "aic", "stderr", "coefficient_stderr", "method", "trend"):
        assert getattr(fit, name) == written[name]
    assert fit.columns == ("x", "y", "depth")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 99', "newer"),
        ('"version": 1', '"version": "1"', "not a number"),
        ('"Matern"', '"os.system"', "needs the class"),
        ('"loglik"', '"other"', "lacks the entry 'loglik'"),
        ('"nu"', '"__class__"', "other parameters"),
        ("{", "", "not JSON"),
        ("gstools_hmat.Fit", "other", "not written by"),
    ],
)
def test_damaged_files_are_refused(old, new, message, tmp_path):
    (tmp_path / "fit.json").write_text(STORED.read_text().replace(old, new))
    with pytest.raises(ValueError, match=f"fit.json cannot be read.*{message}"):
        gh.Fit.load(tmp_path / "fit.json")


def nested(model, depth):
    for _ in range(depth):
        model = model | {"class": "SumModel", "terms": [model]}
    return model


@pytest.mark.parametrize(
    ("stored", "key", "change", "message"),
    [
        (STORED, "model", lambda m: nested(m, 1) | {"terms": [m] * 101}, "many terms"),
        (STORED, "model", lambda m: m | {"terms": [m | {"terms": [m] * 10}] * 10}, "terms"),
        (STORED, "model", lambda m: nested(m, 30), "too deeply"),
        (STORED, "model", lambda m: m | {"terms": [{"arguments": {"dim": 1e9}}]}, "dimens"),
        (STORED, "model", lambda m: m | {"class": "x" * 10**5}, "needs the class"),
        (STORED, "mean", lambda m: m | {"degree": 10**9}, "degree"),
        (STORED, "mean", lambda m: m | {"origin": [0] * 1000}, "number of coefficients"),
        (STORED, "notes", lambda _: [0] * 2**20, "many entries"),
        (STORED, "notes", lambda _: "x" * 2**21, "many characters"),
        (STORED, "mean", lambda _: [{}] * 2**16, "many objects"),
        (SEVERAL, "model", lambda m: m | {"structures": m["structures"] * 101}, "terms"),
        (SEVERAL, "model", lambda m: m | {"variables": ["a"] * 201}, "many variables"),
    ],
)
def test_oversized_fits_are_refused(stored, key, change, message, tmp_path):
    document = json.loads(stored.read_text())
    (tmp_path / "fit.json").write_text(json.dumps(document | {key: change(document[key])}))
    with pytest.raises(ValueError, match=f"fit.json cannot be read.*{message}") as caught:
        gh.Fit.load(tmp_path / "fit.json")
    assert len(str(caught.value)) < 1000


@pytest.mark.skipif(not Path("/dev/zero").exists(), reason="needs an endless device")
def test_an_endless_file_is_refused(monkeypatch):
    monkeypatch.setattr(storage_limits, "_LARGEST_FILE", 1 << 22)
    with pytest.raises(ValueError, match="too large"):
        gh.Fit.load("/dev/zero")


def test_a_large_real_fit_opens_and_saving_warns_of_one_that_would_not(rng, tmp_path):
    terms = [gs.Exponential(dim=2, len_scale=k + 1) for k in range(20)]
    mean, path = rng.normal(size=20_000), tmp_path / "fit.json"
    fit = replace(gh.Fit.load(STORED), model=gs.SumModel(*terms), mean=mean)
    fit.save(path)
    loaded = gh.Fit.load(path)
    assert loaded.model == fit.model
    np.testing.assert_array_equal(loaded.mean, mean)
    with pytest.warns(gh.SolverWarning, match="will refuse.*dimension"):
        replace(fit, model=gs.Gaussian(dim=101)).save(path)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def half(path, text, encoding):
        path.write_bytes(text[:20].encode(encoding))
        raise OSError("The disk is full")

    (tmp_path / "fit.json").write_text("old")
    monkeypatch.setattr(Path, "write_text", half)
    with pytest.raises(OSError, match="full"):
        gh.Fit.load(STORED).save(tmp_path / "fit.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
