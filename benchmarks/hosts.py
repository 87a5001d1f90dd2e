"""Kriging through both hosts: beside their own algebra, and at sizes beyond it."""

from pathlib import Path

import gstools as gs
import numpy as np
import pykrige
from harness import Result, arguments, isolated, kaust, reference, report, timed

import gstools_hmat as gh

MODEL = gs.Exponential(dim=2, len_scale=0.1, nugget=0.01)
TARGETS = 1000
# A plain host gets no larger problem once one has taken this long.
PATIENCE_SECONDS = 60


def small_job(host: str, size: int, solver: str | None) -> Result:
    random = np.random.default_rng(0)
    pos, targets = random.random((2, size)), random.random((2, TARGETS))
    values = gs.SRF(MODEL, seed=0, mode_no=100)(pos)

    def run(count: int) -> None:
        data = pos[:, :count], values[:count]
        if host == "GSTools":
            gs.krige.Ordinary(MODEL, *data, solver=solver)(targets)
        else:
            kriging = pykrige.OrdinaryKriging(*data[0], data[1], solver=solver)
            kriging.execute("points", *targets)

    run(20)
    return {"seconds": min(timed(run, size)[1] for _ in range(3 if size < 2000 else 1))}


def beside_the_hosts() -> None:
    for host in ("GSTools", "PyKrige"):
        for size in (100, 500, 2500, 5000, 10_000, 20_000):
            mine = isolated(small_job, host, size, "hmatrix")
            theirs = isolated(small_job, host, size, None)
            report(f"{host}, {size}, ours", mine)
            ratio = theirs.get("seconds", np.nan) / mine["seconds"]
            report(f"{host}, {size}, plain", {**theirs, "times_ours": ratio})
            if theirs.get("seconds", np.inf) > PATIENCE_SECONDS:
                break


def pykrige_defaults(material: Path) -> Result:
    (pos, values), (targets, truth) = (
        kaust(material, 6, p) for p in ("training", "testing")
    )
    (estimate, _), seconds = timed(
        lambda: pykrige.OrdinaryKriging(*pos, values, solver="hmatrix").execute(
            "points", *targets
        )
    )
    return {"seconds": seconds, "rmse": float(np.sqrt(np.mean((estimate - truth) ** 2)))}


def large_map(material: Path) -> Result:
    model, pos, stored = reference(material / "reference" / "kaust_g5.npz")
    factorising = timed(gh.factorize, model, pos)[1]
    krige = gs.krige.Ordinary(model, pos, stored["values"], solver="hmatrix")
    axes = [np.linspace(0, 1, 1000)] * 2
    return {
        "factorise_seconds": factorising,
        "estimates_over_that": timed(krige.structured, axes, return_var=False)[1]
        / factorising,
        "with_variances_over_that": timed(krige.structured, axes)[1] / factorising,
    }


def leave_one_out(material: Path) -> Result:
    model, pos, stored = reference(material / "reference" / "kaust_g5.npz")
    factorising = timed(gh.factorize, model, pos)[1]
    krige = gs.krige.Universal(model, pos, stored["values"], "linear", solver="hmatrix")
    (estimate, variance), seconds = timed(gh.cross_validate, krige)
    return {
        "factorise_seconds": factorising,
        "over_that": seconds / factorising,
        "standardised_sd": float(np.std((estimate - stored["values"]) / variance**0.5)),
    }


def main() -> None:
    options = arguments(__doc__, "plain", "defaults", "map", "validate")
    if "plain" in options.only:
        beside_the_hosts()
    if "defaults" in options.only:
        report("PyKrige's defaults on G6", isolated(pykrige_defaults, options.material))
    if "map" in options.only:
        report("1000 x 1000 map from G5", isolated(large_map, options.material))
    if "validate" in options.only:
        report("leave-one-out on G5", isolated(leave_one_out, options.material))


if __name__ == "__main__":
    main()
