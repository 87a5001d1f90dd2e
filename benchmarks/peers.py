"""One log-likelihood from raw points, beside hmat-oss and GPBoost's Vecchia method."""

import tempfile
from pathlib import Path

import numpy as np
from harness import Result, arguments, isolated, peer, reference, report, timed

import gstools_hmat as gh


def ours(path: Path, tol: float = 0.1, threads: int | None = None) -> Result:
    model, pos, stored = reference(path)
    solver = gh.HMatrixSolver(tol, threads)
    loglik, seconds = timed(gh.log_likelihood, model, pos, stored["values"], solver=solver)
    return {"seconds": seconds, "error": loglik - float(stored["loglik"])}


def median_of_three(path: Path, threads: int | None = None) -> Result:
    runs = [isolated(ours, path, 0.1, threads) for _ in range(3)]
    return sorted(runs, key=lambda run: run["seconds"])[1]


def parallelism(path: Path) -> Result:
    model, pos, _ = reference(path)
    factor = gh.factorize(model, pos)
    return {"work_over_critical_path": factor._cholesky.parallelism}


def beside(label: str, theirs: Result, mine: Result) -> None:
    ratio = (
        {"times_ours": theirs["seconds"] / mine["seconds"]} if "seconds" in theirs else {}
    )
    report(label, {**theirs, **ratio})


def headline(material: Path) -> None:
    path = material / "reference" / "kaust_g5.npz"
    mine = median_of_three(path)
    report("kaust_g5, ours", mine)
    beside("kaust_g5, hmat-oss", peer(material, "hmat", path), mine)
    for neighbours in (30, 100, 125, 150, 200):
        theirs = peer(material, "vecchia", path, f"m={neighbours}")
        beside("kaust_g5, Vecchia", theirs, mine)
        if abs(theirs.get("error") or np.inf) <= 0.1:
            break
    beside("kaust_g5, ours on 1 thread", isolated(ours, path, 0.1, 1), mine)
    report("kaust_g5, ours", isolated(parallelism, path))


def other_fields(material: Path) -> None:
    for name in ("kaust_g4", "kaust_g6", "kaust_g13"):
        path = material / "reference" / f"{name}.npz"
        mine = isolated(ours, path)
        report(f"{name}, ours", mine)
        beside(f"{name}, ours on 1 thread", isolated(ours, path, 0.1, 1), mine)


def other_fields_by_hmat(material: Path) -> None:
    for name, eps in (("kaust_g4", 1e-12), ("kaust_g6", 1e-7), ("kaust_g13", 1e-6)):
        path = material / "reference" / f"{name}.npz"
        theirs = peer(material, "hmat", path, f"eps={eps}")
        beside(f"{name}, hmat-oss", theirs, isolated(ours, path))


def draw_in_space(pos: np.ndarray, white: np.ndarray, path: Path) -> Result:
    """Run this apart: a peer would inherit the peak memory of its parent process."""
    factor = gh.factorize(gh.matern(1, 0.1, 0.5, dim=3), pos, gh.HMatrixSolver(0.003))
    values = factor.correlate(white[:, None])[:, 0]
    loglik = -(factor.logdet + white @ white + len(white) * np.log(2 * np.pi)) / 2
    np.savez(
        path, pos=pos.T, values=values, var=1, ell=0.1, nu=0.5, nugget=0, loglik=loglik
    )
    return {}


def space(material: Path) -> None:
    """100,000 points in 3-D. Errors are against our own result at tol = 0.003."""
    random = np.random.default_rng(0)
    holes = np.repeat(random.random((2, 400)), 250, axis=1)
    layouts = {
        "cube": random.random((3, 100_000)),
        "boreholes": np.vstack([holes, np.arange(100_000) % 250 / 1000]),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, pos in layouts.items():
            path = Path(folder) / f"{name}.npz"
            isolated(draw_in_space, pos, random.standard_normal(pos.shape[1]), path)
            mine = isolated(ours, path)
            report(f"{name}, ours", mine)
            beside(f"{name}, hmat-oss", peer(material, "hmat", path, "eps=1e-5"), mine)


def main() -> None:
    parts = {"g5": headline, "fields": other_fields, "fields-hmat": other_fields_by_hmat}
    parts["3d"] = space
    options = arguments(__doc__, *parts)
    for name in options.only:
        parts[name](options.material)


if __name__ == "__main__":
    main()
