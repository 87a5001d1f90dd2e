"""Bad input gets one line before the fit, and changes no file."""

import sys
from pathlib import Path

import numpy as np
import pytest
import shapely
from field_survey import (
    CRS,
    HEIGHT,
    MODEL,
    PLAIN,
    POS,
    SAMPLES,
    as_points,
    save_raster,
)

import gstools_hmat as gh
from gstools_hmat.workflow import modelling


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    dates = ["01/02/2020", "03/04/2020"] * 35
    extra = {
        "date": dates,
        "one": 1,
        "twice": 2 * SAMPLES.height,
        "name": SAMPLES.x.astype(str) + "a",
    }
    SAMPLES.assign(**extra).to_csv(folder / "data.csv", index=False)
    PLAIN.to_csv(folder / "plain.csv", index=False)
    areas = as_points(PLAIN).assign(geometry=as_points(PLAIN).buffer(30, 1))
    areas.to_file(folder / "areas.gpkg")
    areas.translate(50_000).to_file(folder / "far.gpkg")
    for name, frame in (("points", as_points(PLAIN)), ("areas", areas)):
        frame.to_file(folder / f"{name}.shp")
        (folder / f"{name}.prj").unlink()
    as_points(PLAIN, "EPSG:4326").to_file(folder / "false.geojson")
    for layer in "ab":
        as_points(PLAIN).to_file(folder / "layers.gpkg", layer=layer)
    save_raster(folder / "half.tif", HEIGHT[:10])
    save_raster(folder / "far.tif", HEIGHT, corner=(190_000, 331_000))
    save_raster(folder / "bare.tif", HEIGHT, None)
    save_raster(folder / "bands.tif", np.array([HEIGHT, HEIGHT]))
    save_raster(folder / "empty.tif", HEIGHT * np.nan)
    for name in ("half.tif", "areas.gpkg"):
        (folder / f"cut{Path(name).suffix}").write_bytes((folder / name).read_bytes()[:100])
    (folder / "out.tif").write_text("old")
    return folder


@pytest.fixture(autouse=True)
def _without_a_fit(_in_empty_folder, folder, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.setattr(modelling, "fit", lambda *_, **__: pytest.fail("It was fitted."))


MAP = "predict data.csv --value zinc --crs EPSG:28992 --cell-size 50"


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"{MAP} --mask far.gpkg", "far.gpkg: the mask lies outside the data"),
        (f"{MAP} --mask layers.gpkg/a", "needs polygons"),
        (f"{MAP} --mask areas.shp", "areas.shp has no coordinate reference system"),
        (f"{MAP} --mask plain.csv", "--mask takes a file of polygons"),
        (f"{MAP} --mask absent.gpkg", "absent.gpkg: No such file"),
        (f"{MAP} --mask areas.gpkg --bounds 181500 182000 330000 331000", "No target"),
        (f"{MAP} --raster h=half.tif", "half.tif: the raster does not cover the data"),
        (f"{MAP} --raster h=bare.tif", "bare.tif has no coordinate reference system"),
        (f"{MAP} --raster h=bands.tif", "Name one, as in bands.tif/1"),
        (f"{MAP} --raster h=empty.tif", "no row has all the covariates"),
        (f"{MAP} --raster h=cut.tif", "cut.tif: this raster cannot be read"),
        (f"{MAP} --raster h=plain.csv", "this is no raster"),
        (f"{MAP} --raster half.tif", "NAME=VALUE"),
        (f"{MAP} --crs EPSG:99999", "no known coordinate reference system"),
        (f"{MAP} --crs EPSG:4978", "neither a map projection nor"),
        (f"{MAP} --crs EPSG:4326", "is no longitude"),
        (f"{MAP} --covariates height", "needs the covariate 'height' everywhere"),
        (f"{MAP} --covariates one", "the same at all the data"),
        (f"{MAP} --covariates height twice", "'twice' follows exactly"),
        (f"{MAP} --covariates name", "categories at 70 points"),
        (f"{MAP} --covariates zinc", "both the value and a covariate"),
        (f"{MAP} --time date", "Give --date-order dmy or --date-order mdy"),
        (f"{MAP} --time name", "is not a date"),
        (f"{MAP} --time date --date-order dmy", "needs its times in --when"),
        (f"{MAP} --time date --date-order dmy --when 31/02/2020", "is not a date"),
        (f"{MAP} --when 2020-01-01", "--when needs a time axis"),
        (f"{MAP} --where soil=9", "no row has '9' in the column 'soil'. It has '1', '2'"),
        (f"{MAP} --cell-size 0", "--cell-size must be positive"),
        (f"{MAP} --cell-size 5000", "the whole map spans"),
        (f"{MAP} --cell-size 0.01", "beyond the limit of 2,000,000,000"),
        (f"{MAP} --cell-size 1e-300", "nodes along one axis"),
        (f"{MAP} --above nan", "--above takes finite numbers"),
        (f"{MAP} --family matern+", "is not a family"),
        ("predict plain.csv --cell-size 50 --mask far.gpkg", "Name the data's with --crs"),
        ("predict areas.gpkg --cell-size 50", "such as a Polygon"),
        ("predict points.shp --cell-size 50", "points.shp has no coordinate reference"),
        ("predict false.geojson --cell-size 50", "its coordinates are not degrees"),
        ("predict layers.gpkg --cell-size 50", "Name one, as in layers.gpkg/a"),
        ("predict cut.gpkg --cell-size 50", "cut.gpkg: this vector file cannot be read"),
        ("predict layers.gpkg/a --at areas.gpkg", "such as a Polygon"),
        ("predict layers.gpkg/a --at points.shp", "points.shp has no coordinate reference"),
        ("predict empty.tif", "none of its cells has a value"),
        ("predict data.csv --value zinc --covariates soil --at plain.csv", "lacks the"),
        ("predict layers.gpkg/a --like far.tif", "far.tif: the raster lies outside"),
        ("predict plain.csv --like out.tif", "in use"),
        ("validate data.csv --value zinc --group one", "two groups or more"),
        ("validate data.csv --value zinc --categorical soil --group soil", "Each category"),
        ("fit data.csv --value height --normalizer log", "--normalizer yeojohnson takes"),
        ("fit layers.gpkg/a --crs EPSG:4326 --anisotropy", "--anisotropy needs a plane"),
        ("validate plain.csv --blocks 5000", "One block"),
        ("validate data.csv --value height --test plain.csv", "needs the true values"),
    ],
    ids=lambda text: text[-28:],
)  # fmt: skip
def test_a_mistake_is_one_line(command, message, run):
    files = set(Path().iterdir())
    output = " -o out.tif" * command.startswith("predict")
    last = run(command + output, status=1).err.splitlines()[-1]
    assert last.startswith("error: ")
    assert message in last
    assert set(Path().iterdir()) == files
    assert Path("out.tif").read_text() == "old"


@pytest.mark.parametrize(
    ("package", "options"),
    [
        ("rasterio", {"output": "new.tif"}),
        ("pyogrio", {"output": "new.gpkg"}),
        ("pyproj", {"crs": CRS}),
        ("shapely", {"mask": "hull"}),
        ("xarray", {}),
    ],
)
def test_a_missing_library_names_the_extra(package, options, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match=rf"{package}.*\[gis\]"):
        gh.interpolate(PLAIN, cell_size=50, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": (5, 5), "cell_size": 4}, "either `grid` or `cell_size`"),
        ({"grid": 5}, "needs 2 sizes"),
        ({"at": POS}, "`at` takes a DataFrame"),
        ({"raster": "half.tif"}, "`raster` takes a dict"),
        ({"normalizer": "sqrt"}, "takes one of 'log'"),
        ({"model": MODEL}, "give `family`"),
        ({"model": PLAIN}, "holds no fit"),
        ({"mask": shapely.Point(0, 0)}, "needs polygons"),
    ],
)
def test_wrong_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        gh.interpolate(PLAIN, **options)
