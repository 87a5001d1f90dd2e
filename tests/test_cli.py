"""The commands, against the plain host, and on tables as people save them."""

import gzip
import sys
from pathlib import Path

import gstools as gs
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray
from exact import draw

import gstools_hmat as gh
from gstools_hmat.cli.main import main

RANDOM = np.random.default_rng(0)
POS = (RANDOM.random((2, 60)) * 900 + [[1000], [5000]]).round(2)
VALUES = (1500 + 20 * draw(gh.matern(1, 200, 1, 0.05), POS, RANDOM)).round(2)
WELLS = pd.DataFrame({"x": POS[0], "y": POS[1], "depth": VALUES})
CSV = WELLS.to_csv(index=False, lineterminator="\n")
PREDICT = "predict wells.csv --model fit.json --at targets.csv"


@pytest.fixture(scope="module")
def fit():
    return gh.fit(gs.Matern(dim=2), POS, VALUES)


@pytest.fixture
def run(fit, tmp_path, monkeypatch, capsys):
    """Run a command among the files above; return its output and its messages."""
    monkeypatch.chdir(tmp_path)
    Path("wells.csv").write_text(CSV)
    Path("targets.csv").write_text("name,X,Y\n007,1200,5300\nb,1700.5,5800\n")
    fit.save("fit.json")

    def run(command, status=0):
        found, printed = main(command.split()), capsys.readouterr()
        assert found == status, printed.err
        return printed

    return run


def test_predict_fits_first_and_equals_the_host(run, fit):
    printed = run("predict wells.csv --value depth --at targets.csv -o out.csv")
    assert "60 points; coordinates x, y; value depth" in printed.err
    out = pd.read_csv("out.csv", dtype={"name": str})
    assert list(out) == ["name", "X", "Y", "estimate", "variance"]
    assert list(out.name) == ["007", "b"]
    expected = gs.krige.Ordinary(fit.model, POS, VALUES)((out.X, out.Y))
    np.testing.assert_allclose([out.estimate, out.variance], expected, rtol=1e-6)


def test_geographic_grid(run):
    lon, lat = (POS[0] / 100 + 165 + 180) % 360 - 180, POS[1] / 100
    table = pd.DataFrame({"Latitude": lat, "LON": lon, "depth": VALUES})
    table.to_csv("wells.csv", index=False)
    run("fit wells.csv -o fit.json --plot variogram.png --family exponential")
    run("predict wells.csv --model fit.json --grid 5x4 -o map.nc --plot map.png")
    model, grid = gh.Fit.load("fit.json").model, xarray.load_dataset("map.nc")
    assert model.latlon
    assert np.ptp(grid.lon.values) < 10  # across the date line
    assert grid.lat.units == "degrees_north"
    assert grid.estimate.dims == ("lat", "lon")
    expected = gs.krige.Ordinary(model, (lat, lon), VALUES).structured((grid.lat, grid.lon))
    np.testing.assert_allclose([grid.estimate, grid.variance], expected, rtol=1e-5)
    assert Path("map.png").read_bytes()[1:4] == b"PNG"


def test_validate_and_simulate(run, fit):
    printed = run("validate wells.csv --model fit.json -o out.csv --plot errors.png")
    out = pd.read_csv("out.csv")
    expected = gs.krige.Ordinary(fit.model, POS[:, 1:], VALUES[1:])(POS[:, :1])
    np.testing.assert_allclose([out.estimate[:1], out.variance[:1]], expected, rtol=1e-6)
    assert f"{np.sqrt(np.mean((out.estimate - VALUES) ** 2)):.5g}" in printed.out
    command = "simulate wells.csv --model fit.json --grid 3x2 --draws 2 --seed 5"
    assert run(command).out == run(command).out
    assert run(command).out.startswith("x,y,draw_1,draw_2\n")
    run(command + " -o draws.nc")
    assert xarray.load_dataset("draws.nc").simulation.shape == (2, 2, 3)


def test_a_normalizer_adds_intervals(run):
    run("predict wells.csv --at targets.csv --normalizer log --trend linear -o out.csv")
    out = pd.read_csv("out.csv")
    half = 1.959964 * np.sqrt(out.variance)
    np.testing.assert_allclose(np.log(out.upper / out.estimate), half, rtol=1e-5)


def grouped(separator, marks):
    rows = (
        separator.join(f"{v:,.2f}".translate(marks) for v in row) for row in WELLS.values
    )
    return separator.join(WELLS) + "\n" + "\n".join(rows)


SAVED = {
    "gzip": gzip.compress(CSV.encode()),
    "mark": CSV.encode("utf-8-sig"),
    "utf-16": CSV.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-le"),
    "code page": ("Höhen über Normalnull\n" + CSV).encode("cp1252"),
    "old line ends": CSV.replace("\n", "\r"),
    "spaces": CSV.replace(",", "   "),
    "decimal commas": CSV.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CSV.replace(",", " ").replace(".", ","),
    "German groups": grouped(";", {44: ".", 46: ","}),
    "French groups": grouped(";", {44: "\u202f", 46: ","}),
    "English groups": grouped("\t", {}),
    "quoted": WELLS.to_csv(index=False, decimal=","),
    "titles": "Survey of 2020\nsheet 1, of 2\n\n" + CSV.replace("\n", "\n\n") + ",,\n",
    "padded header": CSV.replace("x,y,depth", " Easting (m) , NORTHING , depth "),
    "no header": CSV.partition("\n")[2],
    "row numbers": WELLS.to_csv(),
    "totals": WELLS.to_csv() + "Total,87000,327000,90000\nMean,1450,5450,1500\n",
    "gaps": CSV + "1,2,NA\n3,4,\n",
}


@pytest.mark.parametrize("name", [*SAVED, "workbook"])
def test_tables_as_people_save_them(name, run):
    clean = run(PREDICT).out
    if name == "workbook":
        WELLS.to_excel("wells.xlsx", index=False, startrow=2, startcol=1)
        Path("wells.xlsx").replace("wells.csv")
    else:
        content = SAVED[name]
        Path("wells.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
    printed = run(PREDICT + " --value depth" * (name in ("row numbers", "totals")))
    assert printed.out == clean
    assert ("dropped 2 rows" in printed.err) == (name == "gaps")


def test_no_data_codes(run):
    clean = run(PREDICT).out
    Path("wells.csv").write_text(CSV + "1500,5500,-9999\n")
    assert "'-9999' looks like a no-data code" in run(PREDICT).err
    assert run(PREDICT + " --na=-9999").out == clean


@pytest.mark.parametrize(
    ("content", "command", "message"),
    [
        (CSV + "1,2,deep\n", PREDICT, "wells.csv, row 62, column 'depth': 'deep' is not"),
        (CSV + "1,2,3,5\n", PREDICT, "wells.csv, row 62, column 4"),
        (CSV + '1,2,"3\n', PREDICT, "never closed"),
        ("x;y;v\n1;2;1,234\n2;3;5,678\n", PREDICT, "ambiguous"),
        ("lon,lat,v\n10,95,1\n", "fit wells.csv", "row 2, column 'lat'"),
        ("a,b,c,d\n1,2,3,4\n", PREDICT, "--coords"),
        ("x,y,a,b\n1,2,3,4\n", PREDICT, "--value"),
        ("x,y,v\n", PREDICT, "no rows"),
        ("", PREDICT, "empty"),
        ("x,y,v\n1,2,3\n2,3,3\n", "fit wells.csv", "constant"),
        (CSV, "fit absent.csv", "absent.csv: No such file"),
        (CSV, "fit wells.csv --value height", "no column 'height'"),
        (CSV, "fit wells.csv --hold solver=1", "--hold knows"),
        (CSV, "fit wells.csv --tol -1", "tol"),
        (CSV, "fit wells.csv -o wells.csv", "in use"),
        (CSV, "fit wells.csv -o absent/fit.json", "no folder"),
        (CSV, "predict wells.csv", "--grid"),
        (CSV, "predict wells.csv --grid 99999x99999", "limit of 25,000,000"),
        (
            CSV,
            "predict wells.csv --grid 5x5 --model targets.csv",
            "cannot be read as a fit",
        ),
    ],
    ids=lambda text: text[-25:],
)
def test_a_mistake_is_one_line(content, command, message, run):
    Path("wells.csv").write_text(content)
    *before, last = run(command, status=1).err.splitlines()
    assert last.startswith("error: ")
    assert message in last
    assert all("coordinates" in line for line in before)


def test_text_stays_text(run):
    Path("targets.csv").write_text("x,y,note\n1200,5300,=1+1\n,5300,-5\n")
    run(PREDICT + " -o out.csv")
    out = pd.read_csv("out.csv")
    assert list(out.note) == ["'=1+1", "-5"]
    assert list(out.estimate.isna()) == [False, True]
    run(PREDICT + " -o out.xlsx")
    cell = openpyxl.load_workbook("out.xlsx").active["C2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


def test_a_missing_library_names_its_extra(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    assert "[netcdf]" in run("predict wells.csv --grid 5x5 -o map.nc", status=1).err
