"""Measure whether error bars hold: those of ``calibrate``, and those of a fit's parameters.

    stationary   coverage and CRPS, with and without ``calibrate``, on simulated fields
    uneven       the same on fields whose standard deviation changes from place to place
    parameters   how often a fit's 95% intervals hold the true values
    baja         held-out 10 km squares of the soundings in GMT's tutorial. It needs --baja,
                 a table of longitude, latitude and bathymetry_m.

The exit status is 1 if a target is missed.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

import gstools as gs
import numpy as np
import pandas as pd
from harness import Result, describe_machine, report
from scipy.spatial import KDTree

import gstools_hmat as gh

FAMILIES = {"exponential": (gs.Exponential, {}), "matern": (gs.Matern, {"nu": 1.0})}
LENGTHS = (0.1, 0.2, 0.3)  # in the unit square, taken in turn
TEST_POINTS = 100
UNEVENNESS = 0.6  # the standard deviation of the logarithm of the local standard deviation
SQUARE_KM, KM_PER_DEGREE = 10, 111.2
ONE_THREAD = gh.HMatrixSolver(threads=1)


def fields(
    family: str, points: int, seeds: range
) -> Iterator[tuple[dict[str, float], np.ndarray, np.ndarray]]:
    """True parameters, positions and values, with a nugget of a tenth of the variance."""
    cls, shape = FAMILIES[family]
    for seed in seeds:
        rng = np.random.default_rng([seed, points])
        truth = {"var": 1, "len_scale": LENGTHS[seed % 3], "nugget": 0.1, **shape}
        pos = rng.random((2, points))
        values = gh.simulate(cls(dim=2, **truth), pos, seed=int(rng.integers(2**31)))
        yield truth | {"mean": 0}, pos, values


def predictions(family: str, points: int, seeds: range, unevenness: float) -> Result:
    """Scores at new points of the same fields."""
    scores, smooth = [], gs.Gaussian(dim=2, len_scale=0.3)
    for seed, (_, pos, values) in zip(
        seeds, fields(family, points + TEST_POINTS, seeds), strict=True
    ):
        values = values * np.exp(unevenness * gs.SRF(smooth, seed=seed, mode_no=100)(pos))
        table = pd.DataFrame({"x": pos[0], "y": pos[1], "v": values})
        given = {"data": table[:points], "test": table[points:], "geographic": False}
        plain = gh.validate(**given, family=family, solver=ONE_THREAD)
        fit = gh.Fit.from_result(plain)
        found = gh.validate(**given, model=fit, calibrate=True, solver=ONE_THREAD)
        scores.append([each.attrs["scores"] for each in (plain, found)])
    before, after = (pd.DataFrame(each).mean() for each in zip(*scores, strict=True))
    cost = after["crps"] / before["crps"] - 1
    return {
        "coverage": before["coverage"],
        "calibrated": after["coverage"],
        "crps_change": cost,
        "met": bool(cost < 0.01 and after["coverage"] >= 0.93),
    }


def parameters(family: str, points: int, seeds: range) -> Result:
    """The coverage of each interval, and of two standard errors around the range."""
    hits = []
    for truth, pos, values in fields(family, points, seeds):
        fit = gh.fit(FAMILIES[family][0](dim=2), pos, values, solver=ONE_THREAD)
        hit = {n: low <= truth[n] <= high for n, (low, high) in fit.intervals.items()}
        error = abs(fit.model.len_scale - truth["len_scale"]) / fit.stderr["len_scale"]
        hits.append(hit | {"len_scale_by_stderr": error <= 2})
    shares = pd.DataFrame(hits).mean()
    return shares.to_dict() | {"met": bool(shares.iloc[:-1].min() >= 0.9)}


def baja(path: Path, seed: int) -> Result:
    """Hold out a tenth of the squares. Roughness is the spread of the 30 nearest data."""
    rows = pd.read_csv(path).groupby(["longitude", "latitude"], as_index=False).mean()
    east = (rows["longitude"] - 250) * np.cos(np.radians(25))
    pos = KM_PER_DEGREE * np.array([east, rows["latitude"] - 25])
    table = pd.DataFrame({"x": pos[0], "y": pos[1], "depth": rows["bathymetry_m"]})
    square = np.unique(pos // SQUARE_KM, axis=1, return_inverse=True)[1].ravel()
    held = (np.random.default_rng(seed).random(square.max() + 1) < 0.1)[square]
    data, test = table[~held], table[held]
    seconds, results, options = [], [], {"test": test, "geographic": False}
    for calibrate in (False, False, True):  # the first also fits
        start = time.process_time()
        results.append(gh.validate(data, calibrate=calibrate, solver=ONE_THREAD, **options))
        seconds.append(time.process_time() - start)
        options["model"] = gh.Fit.from_result(results[0])
    nearest = KDTree(pos.T[~held]).query(pos.T[held], 30)[1]
    fifths = np.array_split(np.argsort(data["depth"].to_numpy()[nearest].std(axis=1)), 5)

    def by_roughness(found: pd.DataFrame) -> list[float]:
        squares = ((found["estimate"] - found["depth"]) ** 2 / found["variance"]).to_numpy()
        return [round(float(np.sqrt(np.mean(squares[some]))), 2) for some in fifths]

    before, after = (each.attrs["scores"]["crps"] for each in results[1:])
    spreads = by_roughness(results[2])
    return {
        "crps": before,
        "calibrated": after,
        "fall": 1 - after / before,
        "rms_by_roughness": by_roughness(results[1]),
        "calibrated_rms": spreads,
        "fit_seconds": seconds[0] - seconds[1],
        "calibration_seconds": seconds[2] - seconds[1],
        "met": after <= 0.83 * before and min(spreads) >= 0.45 and max(spreads) <= 1.25,
    }


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parts = ["stationary", "uneven", "parameters", "baja"]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=FAMILIES)
    parser.add_argument("--points", nargs="+", type=int, default=[30, 100, 300])
    parser.add_argument("--runs", type=int, default=200, help="fields of each kind")
    parser.add_argument("--splits", type=int, default=5, help="of the soundings")
    parser.add_argument("--seed", type=int, default=1000, help="the first")
    parser.add_argument("--baja", type=Path, metavar="FILE")
    options = parser.parse_args()
    describe_machine()
    warnings.simplefilter("ignore", gh.SolverWarning)
    met, seeds = True, range(options.seed, options.seed + options.runs)
    studies = {
        "stationary": partial(predictions, unevenness=0),
        "uneven": partial(predictions, unevenness=UNEVENNESS),
        "parameters": parameters,
    }
    names = [name for name in studies if name in options.only]
    for name, family, points in product(names, options.families, options.points):
        report(f"{name} {family} {points}", result := studies[name](family, points, seeds))
        met &= result["met"]
    if options.baja and "baja" in options.only:
        for seed in range(options.seed, options.seed + options.splits):
            report(f"baja {seed}", result := baja(options.baja, seed))
            met &= result["met"]
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
