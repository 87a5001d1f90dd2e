"""Time cokriging of a scarce variable with a dense one, which has 100 times the values.

likelihood  one log-likelihood, beside that of one variable at all the same points
map         a fit and a map, beside those of the scarce variable alone

The two variables have different sites. ``cokriging_peer.py`` compares with other software.
"""

import gstools as gs
import numpy as np
from harness import Result, in_fresh_process, measure, option_parser, report, start, timed

import gstools_hmat as gh

CORRELATION, RARITY, REPEATS = 0.8, 100, 3
# The structure and the secondary variable's nugget are those of the KAUST field G13.
STRUCTURE = gh.matern(1, 0.06324, 1.5)
SILLS = 1.5 * np.array([[1, CORRELATION], [CORRELATION, 1]])
TRUTH = gh.Coregionalization(STRUCTURE, SILLS, [0.02, 0.27], ["primary", "secondary"])
HELD_OUT, MAP_SIDE = 5000, 500


def simulated(secondary: int) -> tuple[np.ndarray, ...]:
    """Return the points, the values, and further points with the primary's true values."""
    primary = secondary // RARITY
    pos = np.random.default_rng(0).random((2, HELD_OUT + primary + secondary))
    # Two independent fields, mixed by a root of the sills, do not rely on cokriging's code.
    random = np.random.default_rng(1)
    exact = gh.matern(1, 0.06324, 1.5, nugget=1e-6)
    fields = np.linalg.cholesky(SILLS) @ gh.simulate(exact, pos, random, size=2)
    values = fields + np.sqrt(TRUTH.nugget) @ random.normal(size=fields.shape)
    values[0, HELD_OUT + primary :] = values[1, : HELD_OUT + primary] = np.nan
    return pos[:, HELD_OUT:], values[:, HELD_OUT:], pos[:, :HELD_OUT], values[0, :HELD_OUT]


def likelihood(model: object, pos: np.ndarray, values: np.ndarray) -> Result:
    runs = [timed(gh.log_likelihood, model, pos, values) for _ in range(REPEATS)]
    return {"seconds": float(np.median([seconds for _, seconds in runs]))}


def one_field(pos: np.ndarray) -> np.ndarray:
    return gh.simulate(gh.matern(1.5, 0.06324, 1.5, nugget=0.27), pos, 2)


def compare_likelihoods(pos: np.ndarray, values: np.ndarray, *_: np.ndarray) -> None:
    model = gh.matern(1.5, 0.06324, 1.5, nugget=0.27)
    one = measure(likelihood, model, pos, in_fresh_process(one_field, pos))
    two = measure(likelihood, TRUTH, pos, values)
    report(f"one variable, {pos.shape[1]}", one)
    ratios = {f"{key}_ratio": two[key] / one[key] for key in ("seconds", "peak_gib")}
    report("two variables", two | ratios)


def fit_and_map(
    pos: np.ndarray, values: np.ndarray, targets: np.ndarray, true: np.ndarray, joint: bool
) -> Result:
    axes = (np.linspace(0, 1, MAP_SIDE),) * 2
    if joint:
        family = gh.Coregionalization(gs.Matern(dim=2), variables=TRUTH.variables)
        fit, fitting = timed(gh.fit, family, pos, values)
        krige, solving = timed(gh.Cokriging, fit.model, pos, values)
        options = {"variables": ["primary"]}
        name, sills = "sill_correlation[primary,secondary]", fit.model.sills[0]
        found = {
            "correlation": sills[0, 1] / np.sqrt(sills[0, 0] * sills[1, 1]),
            "its_standard_error": fit.stderr[name],
            "over_truth": fit.loglik - gh.log_likelihood(TRUTH, pos, values, "constant"),
        }
    else:
        data = pos[:, np.isfinite(values[0])], values[0, np.isfinite(values[0])]
        fit, fitting = timed(gh.fit, gs.Matern(dim=2), *data)
        krige, solving = timed(gs.krige.Ordinary, fit.model, *data, solver="hmatrix")
        options, found = {}, {}
    mapping = timed(krige, axes, mesh_type="structured", **options)[1]
    estimate, variance = map(np.ravel, krige(targets, **options))
    return found | {
        "fit_seconds": fitting,
        "factorisations": fit.factorizations,
        "converged": fit.converged,
        "map_seconds": solving + mapping,
        "rmse": float(np.sqrt(np.mean((estimate - true) ** 2))),
        "coverage": float(np.mean((estimate - true) ** 2 < 1.96**2 * variance)),
    }


def compare_maps(*problem: np.ndarray) -> None:
    report("primary alone", measure(fit_and_map, *problem, False))
    report("cokriging", measure(fit_and_map, *problem, True))


def main() -> None:
    parts = {"likelihood": compare_likelihoods, "map": compare_maps}
    options = start(option_parser(__doc__, *parts, points=200_000, kaust=False))
    problem = in_fresh_process(simulated, options.points)
    for name in options.only:
        parts[name](*problem)


if __name__ == "__main__":
    main()
