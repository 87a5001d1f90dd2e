"""Score ``interpolate`` and ``validate`` on the field's classic data sets.

The folder must hold:

    classics/meuse.csv, meuse_grid.csv, meuse_area.geojson   from the R package sp
    classics/jura_pred.csv, jura_val.csv   of Goovaerts (1997), from the R package gstat
    classics/pm10.csv.gz     DE_RB_2005 of the R package gstat: station, x, y, date, pm10
    classics/sic_full.dat, sic_obs.dat   of the Spatial Interpolation Comparison 97
    heaton_satellite_{training,testing}.csv.gz   lon, lat, temp of Heaton et al. (2019)

Test values are read for the scores only. The exit status is 1 if a target is missed.
"""

import argparse
import runpy
import sys
import tempfile
import time
from pathlib import Path

import gstools as gs
import numpy as np
import pandas as pd
import rasterio
from harness import Result, report

import gstools_hmat as gh

MEUSE_MODEL = {"covariates": ["dist", "soil", "ffreq"], "categorical": ["soil", "ffreq"]}
HEATON_EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "heaton.py"


def scored(rows: pd.DataFrame, value: str, most: float) -> Result:
    """The estimates' scores. Under a transform they are medians, so the means' is added."""
    scores = dict(rows.attrs["scores"])
    if "mean" in rows:
        scores["rmse_of_means"] = gh.scores(rows[value], rows["mean"])["rmse"]
    return {"rows": len(rows), **scores, "target": most, "met": scores["rmse"] <= most}


def meuse(folder: Path) -> Result:
    """Leave-one-out scores of the logarithm of zinc, with three covariates."""
    soil = pd.read_csv(folder / "classics/meuse.csv")
    soil["log_zinc"] = np.log(soil["zinc"])
    return scored(gh.validate(soil, "log_zinc", **MEUSE_MODEL), "log_zinc", 0.325)


def meuse_map(folder: Path) -> Result:
    """Whether a masked GeoTIFF has values at the cells of the data set's own grid."""
    classics = folder / "classics"
    cells = pd.read_csv(classics / "meuse_grid.csv")[["x", "y"]].to_numpy()
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "zinc.tif")
        gh.interpolate(
            classics / "meuse.csv", "zinc", normalizer="log", crs="EPSG:28992",
            cell_size=40, mask=classics / "meuse_area.geojson", output=path,
        )  # fmt: skip
        with rasterio.open(path) as image:
            count, epsg = int(image.read(1, masked=True).count()), image.crs.to_epsg()
            found = int(np.ma.vstack([*image.sample(cells, 1, masked=True)]).count())
    met = epsg == 28992 and count == found == len(cells)
    return {
        "epsg": epsg,
        "cells": count,
        "in_place": found,
        "target": len(cells),
        "met": met,
    }


def jura(folder: Path) -> Result:
    """Cadmium at 100 sites, from itself at 259 others and nickel and zinc at all 359.

    The model has one exponential structure and a full nugget matrix, for the logarithms.
    It is fitted both to arrays and to the files, which must give the same errors.
    """
    paths = [folder / f"classics/jura_{part}.csv" for part in ("pred", "val")]
    training, testing = map(pd.read_csv, paths)
    metals, coords, known = ["Cd", "Ni", "Zn"], ["Xloc", "Yloc"], len(training)
    sites = pd.concat([training, testing])
    pos, logs = sites[coords].to_numpy().T, np.log(sites[metals].to_numpy().T)
    logs[0, known:] = np.nan
    fit = gh.fit(gh.Coregionalization(gs.Exponential(dim=2), variables=metals), pos, logs)
    estimate = gh.Cokriging(fit.model, pos, logs)(pos[:, known:], variables=["Cd"])[0]
    mae = float(np.abs(np.exp(estimate[0]) - testing["Cd"]).mean())

    def mae_from_files(**secondary: object) -> float:
        rows = gh.validate(
            paths[0], "Cd", coords=coords, geographic=False, test=paths[1],
            family="exponential", normalizer="log", **secondary,
        )  # fmt: skip
        return rows.attrs["scores"]["mae"]

    from_files = mae_from_files(secondary=metals[1:], secondary_data=paths[1])
    return {
        "loglik": f"{fit.loglik:.2f}",
        "mae": mae,
        "mae_from_files": from_files,
        "mae_of_cd_alone": mae_from_files(),
        "target": [-254.2, 0.42],
        "met": fit.loglik >= -254.2 and max(mae, from_files) <= 0.42,
    }


def pm10(folder: Path) -> Result:
    """Leave-station-out scores of daily means, with one model for space and time."""
    path = folder / "classics/pm10.csv.gz"
    return scored(gh.validate(path, "pm10", time="date", group="station"), "pm10", 6.15)


def rainfall(folder: Path) -> Result:
    """Scores at 367 stations, of the model that ``auto`` chooses on the other 100."""
    classics = folder / "classics"
    columns = ["id", "x", "y", "rainfall"]
    stations = pd.read_csv(classics / "sic_full.dat", skiprows=6, names=columns)
    given = stations["id"].isin(pd.read_csv(classics / "sic_obs.dat", names=columns)["id"])
    rows = gh.validate(stations[given], "rainfall", auto=True, test=stations[~given])
    print(rows.attrs["comparison"], file=sys.stderr)
    plain = gh.validate(stations[given], "rainfall", anisotropy=True, test=stations[~given])
    untransformed = {"rmse_with_anisotropy_alone": plain.attrs["scores"]["rmse"]}
    return scored(rows, "rainfall", 56) | untransformed


def satellite(folder: Path) -> Result:
    """Scores under the clouds, of the model in examples/heaton.py."""
    _, rows = runpy.run_path(str(HEATON_EXAMPLE))["predict"](folder, "satellite")
    return scored(rows, "temp", 1.53)


STUDIES = {
    study.__name__: study for study in (meuse, meuse_map, jura, pm10, rainfall, satellite)
}


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path, help="the folder with the data sets")
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=STUDIES)
    options = parser.parse_args()
    if not options.data.is_dir():
        parser.error(f"There is no folder {options.data}.")
    missed = False
    for name in options.only:
        start = time.process_time()
        result = STUDIES[name](options.data)
        report(name, result | {"cpu_seconds": time.process_time() - start})
        missed |= not result["met"]
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
