"""The accuracy contract on every reference problem, and the main job on G5."""

from pathlib import Path

import gstools as gs
import numpy as np
from harness import Result, arguments, isolated, kaust, reference, report, timed

import gstools_hmat as gh

# The test RMSE of kriging G5 with its true parameters from the 80 nearest points
G5_FLOOR = 0.004661


def contract(path: Path) -> Result:
    """The worst errors; those of kriging relative to each target's own variance."""
    model, pos, stored = reference(path)
    loglik, seconds = timed(gh.log_likelihood, model, pos, stored["values"])
    errors = {"loglik": abs(loglik - stored["loglik"]), "estimate_sd": 0, "variance": 0}
    for kind in ("Simple", "Ordinary") if "test_pos" in stored else ():
        krige = getattr(gs.krige, kind)(model, pos, stored["values"], solver="hmatrix")
        estimate, variance = krige(stored["test_pos"].T)
        mean, exact = stored[f"{kind.lower()}_mean"], stored[f"{kind.lower()}_var"]
        errors["estimate_sd"] = max(
            errors["estimate_sd"], *abs(estimate - mean) / exact**0.5
        )
        errors["variance"] = max(errors["variance"], *abs(variance / exact - 1))
    met = all(np.less_equal(list(errors.values()), [0.1, 0.01, 0.005]))
    if "test_pos" not in stored:
        errors = {"loglik": errors["loglik"]}
    return {**errors, "met": met, "seconds": seconds}


def main_job(material: Path) -> Result:
    pos, values = kaust(material, 5, "training")
    targets, truth = kaust(material, 5, "testing")
    fit, fitting = timed(gh.fit, gs.Matern(dim=2), pos, values)
    (estimate, variance), kriging = timed(
        lambda: gs.krige.Ordinary(fit.model, pos, values, solver="hmatrix")(targets)
    )
    true_model = reference(material / "reference" / "kaust_g5.npz")[0]
    return {
        "nu": fit.model.nu,
        "nugget": fit.model.nugget,
        "loglik_over_truth": fit.loglik - gh.log_likelihood(true_model, pos, values),
        "rmse_over_floor": np.sqrt(np.mean((estimate - truth) ** 2)) / G5_FLOOR,
        "coverage": np.mean(abs(estimate - truth) <= 1.96 * np.sqrt(variance)),
        "factorizations": fit.factorizations,
        "fit_seconds": fitting,
        "krige_seconds": kriging,
    }


def main() -> None:
    options = arguments(__doc__, "contract", "fit")
    if "contract" in options.only:
        for path in sorted((options.material / "reference").glob("*.npz")):
            report(path.stem, contract(path))
    if "fit" in options.only:
        report("fit and krige G5", isolated(main_job, options.material))


if __name__ == "__main__":
    main()
