"""The paper's Test 2b: krige 100,000 simulated values from 900,000 others."""

import tempfile
from pathlib import Path

import gstools as gs
import numpy as np
from harness import Result, arguments, isolated, jittered_grid, report, timed

import gstools_hmat as gh

SMOOTH = gh.matern(1.5, 0.06324, 1.5)
# Its factor is small enough to be computed 100 times more accurately as well.
NOISY = gh.matern(1.5, 0.06324, 1.5, nugget=0.27)


def split(side: int) -> tuple[np.ndarray, np.ndarray]:
    """The points, and which tenth of them is held out."""
    pos = jittered_grid(side)
    return pos, np.random.default_rng(1).permutation(side**2) < side**2 // 10


def draw(model: gs.CovModel, side: int, path: Path) -> Result:
    values, seconds = timed(gh.simulate, model, split(side)[0], seed=2)
    np.save(path, values)
    return {"seconds": seconds}


def krige(model: gs.CovModel, side: int, path: Path) -> Result:
    (pos, held), values = split(side), np.load(path)
    kriging, factorising = timed(
        gs.krige.Ordinary, model, pos[:, ~held], values[~held], solver="hmatrix"
    )
    (estimate, variance), predicting = timed(kriging, pos[:, held])
    errors = estimate - values[held]
    return {
        "factorise_seconds": factorising,
        "predict_seconds": predicting,
        "rmse": float(np.sqrt(np.mean(errors**2))),
        "standardised_sd": float(np.std(errors / np.sqrt(variance))),
    }


def at_tolerance(tol: float, path: Path) -> Result:
    """The likelihood, and simple kriging at 2,000 targets, from one factor."""
    (pos, held), values = split(1000), np.load(path)
    data = values[~held]
    factor, seconds = timed(gh.factorize, NOISY, pos[:, ~held], gh.HMatrixSolver(tol))
    weights = factor.solve(data)
    targets = pos[:, held][:, ::50] - (pos[:, ~held] - factor.pos)[:, :1]
    return {
        "seconds": seconds,
        "loglik": -(factor.logdet + data @ weights) / 2,
        "estimate": factor.products(targets, weights[:, None])[:, 0],
        "variance": NOISY.sill - factor.quadratic_forms(targets),
    }


def main() -> None:
    parts = arguments(__doc__, "krige", "contract", material=False).only
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "values.npy"
        if "krige" in parts:
            seconds = []
            for side in (316, 316, 316, 1000):
                if len(seconds) in (0, 3):
                    report(f"simulate {side**2}", isolated(draw, SMOOTH, side, path))
                result = isolated(krige, SMOOTH, side, path)
                report(f"krige from {side**2 * 9 // 10}", result)
                seconds.append(result["factorise_seconds"])
            report("growth", {"ratio": seconds[3] / float(np.median(seconds[:3]))})
        if "contract" in parts:
            report("simulate with a nugget", isolated(draw, NOISY, 1000, path))
            usual, tight = (isolated(at_tolerance, tol, path) for tol in (0.1, 1e-3))
            change = {key: abs(usual[key] - tight[key]) for key in usual}
            result = {
                "loglik": change["loglik"],
                "estimate_sd": (change["estimate"] / tight["variance"] ** 0.5).max(),
                "variance": (change["variance"] / tight["variance"]).max(),
                "seconds": [round(usual["seconds"]), round(tight["seconds"])],
                "peak_gib": [round(usual["peak_gib"], 1), round(tight["peak_gib"], 1)],
            }
            report("tol 0.1 against 0.001", result)


if __name__ == "__main__":
    main()
