"""Measure the whitened engine's errors on seeded problems, against dense algebra.

Each seed gives a layout, a model and several draws. The script prints the error of
-log det K / 2 over the standard error that the engine reports, the worst error of a
log-likelihood, and the worst errors of ordinary kriging. The exit status is 1 if a limit
of the contract is exceeded.
"""

from typing import Any

import gstools as gs
import numpy as np
from accuracy import LIMITS
from harness import Result, option_parser, report, start
from scipy import linalg
from scipy.spatial.distance import cdist

import gstools_hmat as gh
from gstools_hmat.hmatrix.whitened.engine import Whitened

SOLVER = gh.HMatrixSolver(method="whitened")
DRAWS, TARGETS = 4, 400
LAYOUTS = "uniform", "grid", "clusters", "holes", "tracks", "cube", "boreholes"
FAMILIES = "Exponential", "Matern", "Stable", "Rational", "Spherical", "Cubic", "sum"


def layout(name: str, size: int, random: np.random.Generator) -> np.ndarray:
    pos = random.random((3 if name in ("cube", "boreholes") else 2, size))
    if name == "grid":
        return np.array(np.divmod(np.arange(size), side := int(size**0.5))) / side
    if name == "clusters":
        which, spreads = random.integers(25, size=size), random.uniform(0.005, 0.05, 25)
        return random.normal(pos[:, which], spreads[which])
    if name == "holes":
        more = random.random((2, 3 * size))
        return more[:, np.sin(11 * more[0]) * np.cos(8 * more[1]) > -0.2][:, :size]
    if name == "tracks":
        track = np.arange(size) % 30
        return np.array([pos[0], track / 30 + 0.05 * np.sin(6 * pos[0] + track)])
    if name == "boreholes":
        return np.vstack([pos[:2, np.arange(size) % (size // 40)], 0.3 * pos[2]])
    return pos


def model_of(name: str, dim: int, random: np.random.Generator) -> gs.CovModel:
    length = 10 ** random.uniform(-1.5, -0.3)
    nugget = random.choice([0, 0, 1e-4, 1e-2]) + 1e-3 * (name in ("Rational", "Cubic"))
    if name == "sum":
        short = gs.Matern(dim, nu=2, len_scale=0.02, nugget=nugget)
        return short + gs.Exponential(dim, var=5, len_scale=10 * length)
    shapes = {"Matern": {"nu": random.choice([1.0, 1.5, 2.3])}, "Stable": {"alpha": 1.5}}
    return getattr(gs, name)(dim, len_scale=length, nugget=nugget, **shapes.get(name, {}))


class Remembering:
    """Factorises once, so that all the draws share the factor."""

    factor: Any = None

    def factorize(self, *arguments: Any) -> gh.Factor:
        self.factor = self.factor or SOLVER.factorize(*arguments)
        return self.factor


def errors(seed: int, size: int, layouts: list[str], families: list[str]) -> Result:
    random = np.random.default_rng(seed)
    kind, family = random.choice(layouts), random.choice(families)
    pos = layout(kind, size, random)
    model, solver = model_of(family, len(pos), random), Remembering()
    gh.factorize(model, pos, solver)
    found: Result = {"problem": f"{kind} {family}"}
    if not isinstance(engine := solver.factor._cholesky, Whitened):
        return found
    # The kernel's table has its own tests, and Bessel functions would take minutes here.
    matrix = solver.factor.kernel(pos, pos)
    matrix[np.diag_indices(size)] += model.nugget
    lower = linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
    white, half = random.normal(size=(size, DRAWS)), np.log(lower.diagonal()).sum()
    exact = -half - (np.square(white).sum(axis=0) + size * np.log(2 * np.pi)) / 2
    draws, (logdet, stated) = lower @ white, engine.measured()
    ours = [gh.log_likelihood(model, pos, values, solver=solver) for values in draws.T]
    found |= {"stated": stated, "over_stated": (half - logdet / 2) / max(stated, 1e-4)}
    found["loglik"] = np.abs(ours - exact).max()

    spacing = size ** (-1 / len(pos))
    targets = random.normal(pos[:, random.choice(size, TARGETS)], spacing / 2)
    units = np.equal.outer(np.arange(size), random.choice(size, 100))
    columns = np.column_stack(
        [np.ones(size), model.covariance(cdist(pos.T, targets.T)), units]
    )
    ones, cross, units = np.split(
        linalg.solve_triangular(lower, columns, lower=True), [1, 1 + TARGETS], axis=1
    )
    unused, precision = 1 - ones[:, 0] @ cross, np.square(ones).sum()
    estimates = white[:, 0] @ cross + unused * (white[:, 0] @ ones) / precision
    variances = model.sill - np.square(cross).sum(axis=0) + unused**2 / precision
    scale = np.maximum(variances, np.median(1 / np.square(units).sum(axis=0)))
    kriged = gs.krige.Ordinary(model, pos, draws[:, 0], solver=solver)(targets)
    found["estimate_sd"] = np.max(np.abs(kriged[0] - estimates) / np.sqrt(scale))
    return found | {"variance": np.max(np.abs(kriged[1] - variances) / scale)}


def main() -> None:
    parser = option_parser(__doc__, "errors", points=6000, kaust=False)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=100, help="the number of seeds")
    parser.add_argument("--layouts", nargs="+", choices=LAYOUTS, default=LAYOUTS)
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=FAMILIES)
    options, results = start(parser), []
    for seed in range(options.first, options.first + options.count):
        result = errors(seed, options.points, options.layouts, options.families)
        report(str(seed), result)
        results += [result] * ("stated" in result)
    ratios = np.array([result["over_stated"] for result in results])
    worst = {key: max(result[key] for result in results) for key in LIMITS}
    summary = {
        "handed_over": options.count - len(results),
        "rms_over_stated": np.sqrt(np.mean(ratios**2)),
        "mean_over_stated": ratios.mean(),
        "most_over_stated": np.abs(ratios).max(),
    }
    report("all", summary | worst)
    if any(worst[key] > limit for key, limit in LIMITS.items()):
        raise SystemExit("The contract was not met.")


if __name__ == "__main__":
    main()
