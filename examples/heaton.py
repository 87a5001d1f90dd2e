"""Predict land surface temperatures under clouds, in a real and a simulated image.

The images are those of Heaton et al. (2019), "A case study competition among methods for
analyzing large spatial data", Journal of Agricultural, Biological and Environmental
Statistics 24, 398-425.

The models were chosen on the training data alone. The test values are used only for the
scores.
"""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gstools_hmat as gh

KM_PER_DEGREE = 111.2
MODELS: dict[str, dict[str, Any]] = {
    # This has a lower AIC than with a constant or linear trend, or with two scales and a
    # linear trend, and lower errors in artificial gaps: the real ones, mirrored north to
    # south. To shorten the search, the held values are those of that two-scale model,
    # "matern+exponential", fitted to the training data.
    "satellite": {
        "family": "matern+matern+exponential",
        "trend": "quadratic",
        "normalizer": "boxcox",
        "hold": {"nugget": 0, "anis": 0.477, "angles": 0.662, "lmbda": 1.705},
    },
    # This has a lower AIC than with an exponential term added, and than an isotropic
    # exponential model with a constant mean.
    "simulated": {"family": "matern", "trend": "linear", "anisotropy": True},
}
# The best scores among the competition's entries, for comparison
BEST_ENTRIES = {
    "satellite": {"rmse": 1.53, "mae": 1.10, "crps": 0.83},
    "simulated": {"rmse": 0.83},
}


def predict(folder: Path, name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Fit and krige one image. Return its training rows, and its predicted test rows."""
    training, testing = (
        pd.read_csv(folder / f"heaton_{name}_{part}.csv.gz").dropna()
        for part in ("training", "testing")
    )
    # Project to kilometres on a plane, because GSTools has no anisotropy on the sphere.
    km = KM_PER_DEGREE * np.array([np.cos(np.radians(training["lat"].mean())), 1])
    for table in (training, testing):
        table[["x", "y"]] = km * table[["lon", "lat"]].to_numpy()
    rows = gh.validate(training, "temp", coords=["x", "y"], test=testing, **MODELS[name])
    print(f"{name}: {gh.Fit.from_result(rows)}\n", file=sys.stderr, flush=True)
    return training, rows


def study(folder: Path, name: str, plots: Path | None) -> dict[str, float]:
    """Return one image's scores on the test values, and draw it if asked to."""
    training, rows = predict(folder, name)
    if plots:
        # Under a transform, "variance" is not in the data's units.
        variance = rows["std"] ** 2 if "std" in rows else rows["variance"]
        figure = gh.plot_maps(
            pd.concat([training, rows])[["lon", "lat"]].to_numpy().T,
            np.append(training["temp"], rows["estimate"]),
            np.append(np.zeros(len(training)), variance),
            ("longitude", "latitude", "°C"),
        )
        figure.savefig(plots / f"heaton_{name}.png", dpi=80)
    return {key: rows.attrs["scores"][key] for key in ("rmse", "mae", "crps", "coverage")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with heaton_*.csv.gz")
    parser.add_argument("--json", action="store_true", help="print the scores as JSON")
    parser.add_argument("--plots", type=Path, help="a folder to save maps in")
    options = parser.parse_args()
    results = {name: study(options.data, name, options.plots) for name in MODELS}
    best = {f"{name}, best entry": row for name, row in BEST_ENTRIES.items()}
    table = pd.DataFrame(results | best).T.sort_index().round(3).to_string(na_rep="")
    print(json.dumps(results) if options.json else table)


if __name__ == "__main__":
    main()
