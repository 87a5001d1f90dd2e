"""The commands, against the plain host, and on tables as people save them."""

import datetime
import gzip
import io
import logging
import sys
from dataclasses import replace
from pathlib import Path
from unittest.mock import Mock

import gstools as gs
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray
from exact import covariance, draw, krige, log_likelihood

import gstools_hmat as gh
from gstools_hmat.cli.main import main
from gstools_hmat.io import writing
from gstools_hmat.workflow import modelling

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
    assert list(out) == ["name", "X", "Y", "estimate", "variance", "uninformed"]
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


@pytest.fixture(scope="module")
def outputs():
    return {}


@pytest.fixture
def clean(run, outputs):
    """What is predicted from the tidy table."""
    if PREDICT not in outputs:
        outputs[PREDICT] = run(PREDICT).out
    return outputs[PREDICT]


@pytest.mark.parametrize("name", [*SAVED, "workbook"])
def test_tables_as_people_save_them(name, run, clean):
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


def test_no_data_codes(run, clean):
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
        (CSV, "fit wells.csv --decimal .,", "invalid choice"),
        ("x,y,v\n1,2,a\n3,4,b\n", "fit wells.csv --value v", "Nor is any other cell"),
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


def test_advice_names_options_that_work(run):
    clean = run(PREDICT).out
    Path("wells.csv").write_text(CSV + "1500,5500,1E31\n")
    advice = run(PREDICT).err.partition("give ")[2].splitlines()[0]
    assert advice == "--na=1e+31"
    assert run(f"{PREDICT} {advice}").out == clean
    Path("wells.csv").write_text("x,y,v\n48,120,1\n49,122,2\n50,121,4\n")
    told = run("fit wells.csv --hold nu=1 --hold len_scale=1 --hold nugget=0").err
    assert "give --geographic and --coords y x;" in told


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


@pytest.fixture
def no_fit(monkeypatch):
    monkeypatch.setattr(modelling, "fit", lambda *_, **__: pytest.fail("It was fitted."))


@pytest.mark.usefixtures("no_fit")
@pytest.mark.parametrize(
    ("command", "names"),
    [
        ("predict wells.csv --grid 3x3 -o", "asc geojson shp xls json nc.gz tif.gz"),
        ("predict wells.csv --grid 3x3 --plot", "tif csv"),
        ("predict wells.csv --at targets.csv -o", "tif nc"),
        ("validate wells.csv -o", "parquet TIFF nc xlsx.gz png"),
        ("fit wells.csv -o", "csv xlsx nc pkl json.gz"),
        ("simulate wells.csv --at targets.csv --draws 16382 -o", "xlsx"),
    ],
)  # fmt: skip
def test_what_cannot_be_written_is_refused_before_the_fit(command, names, run):
    for name in names.split():
        assert f"error: out.{name}: " in run(f"{command} out.{name}", status=1).err
    assert not list(Path().glob("out*"))


def test_text_is_written_under_any_other_name(run):
    expected = run(PREDICT).out
    for name in ("out", "out.txt", "out.dat", "out.0.5", "a.tif.csv", "o.csv.xz", "o.tsv"):
        run(f"{PREDICT} -o {name}")
        table = pd.read_csv(name, sep="\t" if name == "o.tsv" else ",", dtype=str)
        assert table.to_csv(index=False, lineterminator="\n") == expected


def test_a_workbook_keeps_types(run):
    day, moment = datetime.datetime(2020, 3, 31), datetime.datetime(2020, 3, 1, 6, 30)
    columns = {
        "height": (["12,5", "NA"], [12.5, None]),
        "count": (["3", "-4"], [3, -4]),
        "code": (["007", "12"], ["007", "12"]),
        "serial": (["12345678901234567", "1"], ["12345678901234567", "1"]),
        "formula": (["=1+1", "@a"], ["=1+1", "@a"]),
        "day": (["2020-03-31", ""], [day, None]),
        "time": (["1.3.2020 6:30", "31.03.2020"], [moment, day]),
        "american": (["3/31/2020", "3/1/2020 06:30:00"], [day, moment]),
        "named": (["31 Mar 2020", "NA"], [day, None]),
        "unclear": (["01/02/2020", "03/04/2020"], ["01/02/2020", "03/04/2020"]),
    }
    place = {"x": [1200, 1300], "y": [5300, 5400]}
    texts, values = ({name: pair[k] for name, pair in columns.items()} for k in (0, 1))
    pd.DataFrame(texts | place).to_csv("targets.csv", sep=";", index=False)

    def written(path):
        sheet = openpyxl.load_workbook(path).active
        assert sheet["E2"].data_type == "s"
        return {name: rest for name, *rest in sheet.iter_cols(max_col=10, values_only=True)}

    run(PREDICT + " -o out.xlsx")
    assert written("out.xlsx") == values
    run("predict wells.csv --model fit.json --at out.xlsx -o again.xlsx")
    assert written("again.xlsx") == values


def test_a_saved_fit_remembers_numbered_columns(run):
    expected = run(PREDICT.replace("targets", "wells")).out
    WELLS.assign(other=1.5).to_csv("wells.csv", header=False)
    run("fit wells.csv --coords 2 3 --value 4 -o fit.json")
    for _ in range(2):
        printed = run(PREDICT.replace("targets", "wells"))
        out, plain = (pd.read_csv(io.StringIO(text)) for text in (printed.out, expected))
        np.testing.assert_allclose(out.estimate, plain.estimate, rtol=1e-9)
        WELLS.to_csv("wells.csv", header=False, index=False)  # which has no column 4


def test_a_saved_fit_remembers_that_degrees_were_planar(run):
    Path("wells.csv").write_text(CSV.replace("x,y", "lon,lat"))
    run("fit wells.csv --no-geographic --hold nu=1 -o fit.json")
    assert "km" not in run("validate wells.csv --model fit.json").err


def test_every_printed_name_can_be_held(run):
    WELLS.assign(z=np.arange(60)).to_csv("wells.csv", index=False)
    held = {"var": 400, "len_scale": 200, "nu": 1.5, "anis_0": 0.5, "anis_1": 0.01}
    held |= {"angles_0": 0.3, "angles_1": -0.1, "angles_2": 0.2, "lmbda": 1, "mean": 1490}
    options = "".join(f" --hold {name}={value}" for name, value in held.items())
    printed = run("fit wells.csv --normalizer boxcox" + options).out
    rows = [line.split() for line in printed.splitlines() if line.startswith("  ")]
    assert {row[0]: float(row[1]) for row in rows if row[2] == "held"} == held
    assert [row[0] for row in rows if row[2] != "held"] == ["nugget"]
    run("fit wells.csv --hold anis=1,0.001 --hold nu=0.5 --hold mean=1490 -o fit.json")
    model = gh.Fit.load("fit.json").model
    assert list(model.anis) == [1, 0.001]
    out = pd.read_csv(
        io.StringIO(run("predict wells.csv --model fit.json --grid 2x2x2").out)
    )
    simple = gs.krige.Simple(model, (*POS, np.arange(60)), VALUES, mean=1490)
    np.testing.assert_allclose(out.estimate, simple((out.x, out.y, out.z))[0], rtol=1e-6)


@pytest.mark.parametrize(
    "held", [{"x": 0.02}, {"mean": 1490, "y": -0.01}, {"mean": 1490, "x": 0, "y": 0.03}]
)
def test_held_terms_of_a_trend_stay_held_in_kriging(held, run):
    options = "".join(f" --hold {name}={value}" for name, value in held.items())
    printed = run("fit wells.csv --trend linear --hold nu=1 -o fit.json" + options).out
    assert printed.count("held") == 1 + len(held)
    fit, out = gh.Fit.load("fit.json"), pd.read_csv(io.StringIO(run(PREDICT).out))
    targets, origin = np.array([out.X, out.Y]), np.c_[list(fit.mean.origin)]
    terms, at_targets = (np.vstack([p[0] ** 0, p - origin]) for p in (POS, targets))
    known = np.array([held.get(name, 0) for name in ("mean", "x", "y")])
    free = [name not in held for name in ("mean", "x", "y")]
    matrix, rest = covariance(fit.model, POS), VALUES - known @ terms
    weighted = np.linalg.solve(matrix, terms[free].T).T
    best = known.astype(float)
    best[free] = np.linalg.solve(weighted @ terms[free].T, weighted @ rest)
    np.testing.assert_allclose(list(fit.coefficients.values()), best, rtol=1e-6)
    assert fit.loglik == pytest.approx(log_likelihood(matrix, VALUES - best @ terms))
    cross = covariance(fit.model, POS, targets)
    estimate, variance = krige(
        matrix, cross, fit.model.sill, rest, terms[free], at_targets[free]
    )
    np.testing.assert_allclose(out.estimate, estimate + known @ at_targets, rtol=1e-7)
    np.testing.assert_allclose(out.variance, variance, rtol=1e-6)


@pytest.mark.usefixtures("no_fit")
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--hold nu=1,5", "takes one number"),
        ("--hold anis_1=2", "knows var, len_scale, nu, nugget, anis, angles, mean, but"),
        ("--hold z=2 --trend linear", "mean, x, y, but not z"),
        ("--hold mean=nan", "is not like"),
    ],
)
def test_what_cannot_be_held(options, message, run):
    assert message in run("fit wells.csv " + options, status=1).err


@pytest.mark.parametrize(
    ("west", "start", "bounds", "ends"),
    [(176, -180, "176 -176", [176, 184]), (-4, 0, "356 4", [-4, 4])],
)
def test_grids_across_the_end_of_the_longitudes(
    west, start, bounds, ends, run, fit, monkeypatch
):
    lon, lat = west + (POS[0] - 1000) / 110, POS[1] / 100
    table = pd.DataFrame({"lon": (lon - start) % 360 + start, "lat": lat, "v": VALUES})
    table.to_csv("wells.csv", index=False)
    model = gs.Exponential(latlon=True, geo_scale=gs.KM_SCALE, var=400, len_scale=200)
    replace(fit, model=model).save("fit.json")
    command = "predict wells.csv --model fit.json "
    for options, span in (("", [min(lon), max(lon)]), (f"--bounds {bounds} 50 59", ends)):
        out = pd.read_csv(io.StringIO(run(f"{command} --grid 5x2 {options}").out))
        np.testing.assert_allclose(out.lon[:5], np.linspace(*span, 5))
        expected = gs.krige.Ordinary(model, (lat, lon), VALUES)((out.lat, out.lon))[0]
        np.testing.assert_allclose(out.estimate, expected, rtol=1e-6)
    swapped = f"{command} --grid 5x2 --bounds {west + 3} {west + 1} 50 59"
    assert "Swap" in run(swapped, status=1).err
    figures = []
    monkeypatch.setattr(writing, "write_picture", lambda _, figure: figures.append(figure))
    run(command + "--at wells.csv --plot map.png")
    assert np.ptp(figures[0].axes[0].get_xlim()) < 12


@pytest.mark.parametrize(
    ("third", "attributes"),
    [
        ("z (m)", {"units": "m", "axis": "Z", "positive": "up"}),
        ("depth_ft", {"units": "ft", "axis": "Z", "positive": "down"}),
        ("year", {}),
    ],
)
def test_netcdf_axes(third, attributes, run, fit):
    table = pd.DataFrame(
        {"X, km": POS[0], "Y, km": POS[1], third: np.arange(60), "v": VALUES}
    )
    table.to_csv("wells.csv", index=False)
    replace(fit, model=gs.Exponential(dim=3)).save("fit.json")
    run("predict wells.csv --model fit.json --coords 1 2 3 --grid 2x2x2 -o map.nc")
    grid = xarray.load_dataset("map.nc")
    assert grid.x.units == grid.y.units == "km"
    assert grid.z.attrs == attributes | {"long_name": third}


def test_a_failure_of_the_cluster_is_one_line(run, monkeypatch):
    distributed = pytest.importorskip("distributed")
    failures = {
        "lost its workers": distributed.KilledWorker("task", None, 3),
        "cancelled the work": distributed.CancelledError("task"),
        "stopped answering": distributed.comm.CommClosedError(),
    }
    with distributed.LocalCluster(
        n_workers=0, processes=False, protocol="tcp://", host="127.0.0.1",
        dashboard_address="127.0.0.1:0", scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
    ) as cluster:  # fmt: skip
        for message, failure in failures.items():
            monkeypatch.setattr(gh.DaskSolver, "factorize", Mock(side_effect=failure))
            options = f"--scheduler {cluster.scheduler_address} --threads 2"
            printed = run(f"{PREDICT} {options}", status=1)
            assert "--threads has no effect" in printed.err
            assert printed.err.splitlines()[-1].startswith("error: The Dask cluster")
            assert message in printed.err
