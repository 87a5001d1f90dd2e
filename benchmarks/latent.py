"""Check fits and predictions of counts, presences, amounts and censored values.

sampling   the error of expectation propagation itself, against importance sampling
surveys    whether fits reach the truth's likelihood, and how often intervals cover
classics   fits to public data, which need --data
totals     the cod's biomass by year, which needs --data too

The folder must hold missouri_dioxin.csv (from CensSpatial), rongelap.csv (geoR), and
pcod.csv and pcod_grid.csv.gz (sdmTMB).
"""

import argparse
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import gstools as gs
import harness
import latent_designs
import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import log_ndtr, logsumexp, ndtri_exp
from threadpoolctl import threadpool_limits

import gstools_hmat as gh

_SITES, _TARGETS, _DRAWS = 60, 10, 400_000  # of a problem for importance sampling
_FREEDOM = 20  # of the proposal's Student distribution, whose tails bound the weights
_CELL_KM = 2
# Estimates and 95% intervals from sdmTMB's article "Index standardization with sdmTMB"
_SDMTMB_TONNES = {
    2003: (936, 654, 1341), 2004: (1832, 1359, 2470), 2005: (1757, 1224, 2522),
    2007: (452, 329, 622), 2009: (723, 519, 1008), 2011: (1358, 1029, 1792),
    2013: (1423, 1038, 1950), 2015: (1487, 1116, 1982), 2017: (750, 544, 1035),
}  # fmt: skip


def _weighted_by_likelihood(
    krige: gh.LatentKriging, mean: float, exposure: np.ndarray, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return draws of the field at the sites and the targets, and their log weights."""
    posterior = krige(places)[0], gh.conditional_covariance(krige, places)
    proposal = stats.multivariate_t(*posterior, df=_FREEDOM, seed=0)
    draws, given = proposal.rvs(_DRAWS), (krige.cond_val, exposure)
    prior = stats.multivariate_normal(mean + 0 * places[0], _matrix(krige.model, places))
    terms = krige.likelihood.terms(draws[:, :_SITES], *given)[0]
    logs = (terms + krige.likelihood.constant(*given)).sum(axis=1)
    return draws, logs + prior.logpdf(draws) - proposal.logpdf(draws)


def _weighted_by_limits(
    krige: gh.LatentKriging, censored: np.ndarray, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The same for censored values, each drawn below its limit given those before it."""
    order = np.append(np.argsort(censored, kind="stable"), _SITES + np.arange(_TARGETS))
    lower = np.linalg.cholesky(_matrix(krige.model, places[:, order]))
    random, logs = np.random.default_rng(0), np.zeros(_DRAWS)
    white = random.normal(size=(len(order), _DRAWS))
    for k, row in enumerate(order[:_SITES]):
        white[k] = (krige.cond_val[row] - lower[k, :k] @ white[:k]) / lower[k, k]
        if censored[row]:
            logs += (mass := log_ndtr(white[k]))
            white[k] = ndtri_exp(mass - random.exponential(size=_DRAWS))
        else:
            logs += stats.norm.logpdf(white[k]) - np.log(lower[k, k])
    return (lower @ white).T, logs


def _matrix(model: gs.CovModel, pos: np.ndarray) -> np.ndarray:
    return model.cov_nugget(np.linalg.norm(pos[:, :, None] - pos[:, None], axis=0))


def sampling(kind: str, share: float, seed: int) -> np.ndarray:
    """Return the errors of the log-likelihood, the estimates, deviations and means of exp.

    The last entry is the standard error of the sampled log-likelihood.
    """
    random, model = np.random.default_rng(seed), gs.Exponential(dim=2, var=2, len_scale=0.2)
    places = random.random((2, _SITES + _TARGETS))
    pos = places[:, :_SITES]
    field = gh.simulate(model, pos, random)
    mean, values, options = latent_designs.observe(kind, field, share, random)
    krige = gh.LatentKriging(model, pos, values, mean=mean, **options)
    if kind == "censored":
        draws, logs = _weighted_by_limits(krige, options["censored"], places)
    else:
        draws, logs = _weighted_by_likelihood(krige, mean, options["exposure"], places)
    weights, at_targets = np.exp(logs - logsumexp(logs)), draws[:, _SITES:]
    centre = weights @ at_targets
    deviation = np.sqrt(weights @ np.square(at_targets - centre))
    estimate, variance = krige(places[:, _SITES:])
    loglik = gh.log_likelihood(model, pos, values, mean, **options)
    errors = (
        loglik - logsumexp(logs, b=1 / _DRAWS),
        (estimate - centre) / deviation,
        np.sqrt(variance) / deviation - 1,
        np.exp(estimate + variance / 2) / (weights @ np.exp(at_targets)) - 1,
        np.linalg.norm(weights),
    )
    return np.array([np.abs(error).max() for error in errors])


def fitted_survey(seed: int) -> harness.Result:
    """Fit the true family, with a nugget where the likelihood can tell one."""
    with (
        threadpool_limits(1),
        warnings.catch_warnings(record=True, action="always") as told,
    ):
        case, solver = latent_designs.survey(seed), gh.HMatrixSolver(threads=1)
        data, options, truth = (case.pos, case.values), dict(case.options), case.model
        true_loglik = gh.log_likelihood(truth, *data, case.mean, solver, **options)
        known = gh.LatentKriging(truth, *data, solver=solver, **options)(case.targets)
        true = dict(options.pop("likelihood", {"name": None}))
        holds = {"nu": truth.nu} if isinstance(truth, gs.Matern) else {}
        fit, seconds = harness.timed(
            gh.fit, type(truth)(dim=2), *data, solver=solver, likelihood=true.pop("name"),
            **options, **holds,
        )  # fmt: skip
        options |= {"likelihood": fit.likelihood, "solver": solver}
        loglik = gh.log_likelihood(fit.model, *data, fit.mean, **options)
        fitted = gh.LatentKriging(fit.model, *data, **options)(case.targets)
    true |= {name: getattr(truth, name) for name in ("var", "len_scale", "nugget")}
    true |= {"mean": case.mean}

    def covered(estimate: np.ndarray, variance: np.ndarray) -> float:
        errors = np.abs(case.field - estimate) / np.sqrt(variance)
        return float(np.mean(errors < stats.norm.ppf(0.975)))

    return {
        "survey": case.label,
        "n": len(case.values),
        "over truth": loglik - true_loglik,
        "misreported by": fit.loglik - loglik,
        "covered": covered(*fitted),
        "under truth": covered(*known),
        "within": {k: bool(a <= true[k] <= b) for k, (a, b) in fit.intervals.items()},
        "noted": any("as known" in note for note in fit.notes),
        "seconds": seconds,
        "factorisations": fit.factorizations,
        "warnings": [str(warning.message)[:48] for warning in told],
    }


def surveys(seeds: range, processes: int | None) -> None:
    results = []
    with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn")) as pool:
        for result in pool.map(fitted_survey, seeds):
            results.append(dict(result))
            missed = [name for name, holds in result.pop("within").items() if not holds]
            harness.report(result.pop("survey"), result | {"missed": missed})
    table = pd.DataFrame(results)
    kinds = table.survey.str.split(expand=True)
    within = pd.DataFrame([*table.within], dtype=float)
    harness.report("least over truth", {"log-likelihood": table["over truth"].min()})
    for name in "covered", "under truth":
        harness.report(f"the field {name}", {"all": table[name].mean()})
        for groups in kinds[1], kinds[2], table.noted:
            harness.report("", table[name].groupby(groups).mean().to_dict())
    harness.report("parameters covered", {"all": np.nanmean(within), **within.mean()})


def classics(folder: Path) -> None:
    dioxin, counts, cod = (
        pd.read_csv(folder / f"{name}.csv")
        for name in ("missouri_dioxin", "rongelap", "pcod")
    )
    problems = {
        "Missouri dioxin": (
            (gs.Exponential(dim=2), [dioxin.x / 100, dioxin.y], np.log(dioxin.tcdd)),
            {"censored": dioxin.censored},
        ),
        "Rongelap counts": (
            (gs.Exponential(dim=2), [counts.x, counts.y], counts.counts),
            {"likelihood": "poisson", "exposure": counts.time, "nugget": 0},
        ),
        "cod presence": (
            (gs.Matern(dim=2), [cod.X, cod.Y], cod.present),
            {"likelihood": "binomial", "nu": 1, "ext_drift": _depth_terms(cod)},
        ),
    }
    for label, (data, options) in problems.items():
        fit, seconds = harness.timed(gh.fit, *data, **options)
        result = {"loglik": f"{fit.loglik:.2f}", "nugget": fit.model.nugget}
        harness.report(label, result | {"seconds": seconds})


def _depth_terms(table: pd.DataFrame) -> np.ndarray:
    return table[["depth_scaled", "depth_scaled2"]].to_numpy().T


def totals(folder: Path) -> None:
    cod, cells = (pd.read_csv(folder / name) for name in ("pcod.csv", "pcod_grid.csv.gz"))
    to_tonnes = len(cells) * _CELL_KM**2 / 1000  # from a mean density in kg / km^2
    ours = [to_tonnes * _mean_densities(cod, cells, terms) for terms in (0, 2)]
    for k, (year, theirs) in enumerate(_SDMTMB_TONNES.items()):
        plain, with_depth = ([*map(round, each[k])] for each in ours)
        average = round(to_tonnes * cod.density[cod.year == year].mean())
        figures = {"ours": plain, "with depth": with_depth, "sdmTMB": theirs}
        harness.report(str(year), figures | {"from the average": average})


def _mean_densities(cod: pd.DataFrame, cells: pd.DataFrame, depth_terms: int) -> np.ndarray:
    """A row for each year, with its 95% interval.

    The model is Tweedie, with a mean for each year and one field in space and time.
    """
    years = np.array([*_SDMTMB_TONNES])

    def located(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        of_years = np.equal.outer(years[1:], table.year.to_numpy())
        drift = np.vstack([of_years, _depth_terms(table)[:depth_terms]])
        return table[["X", "Y", "year"]].to_numpy().T, drift

    (pos, drift), model = located(cod), gs.Exponential(temporal=True, spatial_dim=2)
    fit = gh.fit(model, pos, cod.density, likelihood="tweedie", ext_drift=drift)
    harness.report("cod density", {"loglik": f"{fit.loglik:.2f}", "var": fit.model.var})
    krige = gh.LatentKriging(
        fit.model, pos, cod.density, fit.likelihood, scale="response", ext_drift=drift
    )
    rows = []
    for year in years:
        pos, drift = located(cells.assign(year=year))
        (mean,), (variance,) = gh.aggregate(
            krige, pos, support=_CELL_KM, groups=np.ones(len(cells)), ext_drift=drift
        )
        # The interval is that of a lognormal variable with these moments.
        spread = np.log1p(variance / mean**2)
        ends = np.exp(stats.norm.interval(0.95, -spread / 2, np.sqrt(spread)))
        rows.append(mean * np.append(1, ends))
    return np.array(rows)


def main() -> None:
    parts = "sampling", "surveys", "classics", "totals"
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--data", type=Path, metavar="FOLDER")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=60, help="how many surveys")
    parser.add_argument("--processes", type=int, help="(default: one for each core)")
    options = parser.parse_args()
    harness.describe_machine()
    for kind in latent_designs.KINDS if "sampling" in options.only else ():
        errors = [sampling(kind, share, seed) for share in (0.5, 0.9) for seed in range(2)]
        names = "loglik", "estimates", "deviations", "means of exp", "sampling error"
        harness.report(kind, dict(zip(names, np.max(errors, axis=0), strict=True)))
    if "surveys" in options.only:
        surveys(range(options.first, options.first + options.count), options.processes)
    for part in classics, totals:
        if options.data and part.__name__ in options.only:
            part(options.data)


if __name__ == "__main__":
    main()
