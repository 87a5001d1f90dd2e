"""The examples in the manual run, and its links lead somewhere."""

import functools
import re
import shlex
from pathlib import Path

import distributed
import geopandas
import gstools as gs
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

import gstools_hmat as gh
from gstools_hmat.cli.options import parser

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
CRS = "EPSG:28992"


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def readers_arrays():
    """The variables that the guides take their reader to have."""
    random = np.random.default_rng(0)
    pos, targets = random.random((2, 600)), random.random((2, 20))
    model = gs.Exponential(dim=2, len_scale=0.2, nugget=0.05)
    values = gh.simulate(model, pos, seed=0)
    collars = np.repeat(2000 * random.random((2, 10)), 20, axis=1)
    holes = np.vstack([collars, np.tile(-0.5 * np.arange(20), 10)])
    layers = gs.Exponential(dim=3, len_scale=[800, 800, 3], nugget=0.02)
    showers = gs.Exponential(dim=2, len_scale=0.2)
    rain = gh.Coregionalization(showers, sills=[[[1, 16], [16, 400]]], nugget=[0.05, 40])
    sites = pos[:, :200]
    gauge, radar = gh.simulate(rain, sites, seed=0)
    gauge[40:] = np.nan
    return {
        "model": model,
        "pos": pos,
        "values": values,
        "targets": targets,
        "skewed": gh.TukeyGH(xi=1, omega=2, g=0.5, h=0.1).denormalize(values),
        "holes": holes,
        "grades": gh.simulate(layers, holes, seed=1),
        "sites": sites,
        "gauge": gauge,
        "radar": radar,
    }


def write_readers_files():
    """Write an invented survey of zinc, which depends on the height and on the soil."""
    east, north = np.meshgrid(np.arange(20, 2000, 40), np.arange(1980, 0, -40))
    height = 8 + np.sin(east / 300) + north / 1000
    soil = 1 + (east > 700) + (east + north > 2600)
    for name, cells in {"height": height, "soil": soil}.items():
        with rasterio.open(
            f"{name}.tif", "w", width=50, height=50, count=1, dtype="float64", crs=CRS,
            transform=rasterio.Affine(40, 0, 180_000, 0, -40, 332_000),
        ) as file:  # fmt: skip
            file.write(cells, 1)
    area = shapely.Point(181_000, 331_000).buffer(950)
    geopandas.GeoSeries([area], crs=CRS).to_file("area.gpkg")
    halves = [shapely.box(x, 330_000, x + 1000, 332_000) for x in (180_000, 181_000)]
    districts = geopandas.GeoDataFrame({"name": ["West", "East"]}, geometry=halves, crs=CRS)
    districts.to_file("districts.gpkg")
    sites = np.random.default_rng(0).choice(2500, 150, replace=False)
    x, y = 180_000 + east.flat[sites], 330_000 + north.flat[sites]
    model = gs.Exponential(dim=2, var=0.1, len_scale=300, nugget=0.02)
    mean = 10 - 0.5 * height.flat[sites] + 0.6 * (soil.flat[sites] == 2)
    zinc = np.exp(mean + gh.simulate(model, [x, y], seed=1))
    pd.DataFrame({"x": x, "y": y, "zinc (mg/kg)": zinc}).to_csv("samples.csv", index=False)
    gardens = pd.DataFrame({"x": [180_700, 181_300], "y": [330_900, 331_400]})
    gardens.to_csv("gardens.csv", index=False)


def scores(text):
    return np.array(re.findall(r"RMSE (\S+) m, coverage (\S+)%", text), dtype=float)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_page(page, monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setattr(gh.solvers.registry, "_solvers", dict(gh.solvers.registry._solvers))
    # Worker processes take seconds to start. examples/on_a_cluster.py is tested with them.
    threads = functools.partial(distributed.LocalCluster, processes=False, protocol="tcp")
    monkeypatch.setattr(distributed, "LocalCluster", threads)
    text = page.read_text(encoding="utf-8")
    code, variables = "\n".join(blocks(text, "python")), {"__name__": "__main__"}
    if page.parent.name == "guides":  # all other pages must run as they stand
        variables |= readers_arrays()
        if "samples.csv" in code:
            write_readers_files()
    exec(code, variables)
    shown = "".join(blocks(text, "text"))
    assert scores(capsys.readouterr().out) == pytest.approx(scores(shown), abs=1)
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists()
    for command in re.findall(r"^    gstools-hmat (.*)", text, re.MULTILINE):
        parser().parse_args(shlex.split(command, comments=True))


def test_the_reference_lists_every_public_name():
    text = (DOCS / "api" / "index.md").read_text(encoding="utf-8")
    assert [name for name in gh.__all__ if f"`{name}`" not in text] == []


def test_the_reference_lists_every_option(capsys):
    for command in ("fit", "predict", "validate", "simulate"):
        with pytest.raises(SystemExit):
            parser().parse_args([command, "--help"])
    options = set(re.findall(r"^  (--[a-z-]+)", capsys.readouterr().out, re.MULTILINE))
    text = (DOCS / "reference" / "options.md").read_text(encoding="utf-8")
    assert "--cell-size" in options
    assert [option for option in options if f"`{option}`" not in text] == []
