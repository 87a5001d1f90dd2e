"""Count the false alarms of validation's warnings, and the faults that they find.

Each case simulates surveys, fits a model to each, and validates it. In a sound case the
model's family is the true one, so that every warning is a false alarm. The run fails if a
kind of warning is false in more than 1.5% of all the sound surveys.
"""

import argparse
import warnings
from collections import Counter
from typing import Any

import gstools as gs
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import gstools_hmat as gh
from gstools_hmat.kriging.latent.distributions import (
    Binomial,
    Gamma,
    NegativeBinomial,
    Poisson,
    Tweedie,
)

_KINDS = {
    "bias": "is biased",
    "intervals": "intervals are",
    "outliers": "Gross outliers",
    "overdispersion": "overdispersed",
    "confidence": "too confident",
}
_ALLOWED_SHARE = 0.015
_LATENT = ("poisson", "negbin", "presence", "trials", "gamma", "tweedie", "censored")
SOUND = ("points", "log", "blocks", "test", "gap", *_LATENT)
FAULTY = ("arsenic", "outlier", "patchy", "overdispersed")


def observed(
    case: str, field: np.ndarray, random: np.random.Generator
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The columns and the options of data that are not Gaussian."""
    if case == "censored":  # two laboratories, and 20 to 80% below their limits
        limits = np.quantile(field, random.uniform(0.2, 0.8)) + random.choice(
            [-0.3, 0.3], len(field)
        )
        columns = {"value": np.exp(np.maximum(field, limits)), "below": field < limits}
        return columns, {"censored": "below", "normalizer": "log"}
    field = random.uniform(0.5, 1.5) * field + random.uniform(-1, 2)
    if case in ("presence", "trials"):
        likelihood, field = Binomial(), field - 1
        exposure = random.integers(1, 2 if case == "presence" else 30, len(field)) * 1.0
    else:
        likelihood = {
            "poisson": Poisson(), "gamma": Gamma(2), "tweedie": Tweedie(2, 1.4)
        }.get(case, NegativeBinomial(1.5))  # fmt: skip
        exposure = random.uniform(0.5, 2, len(field))
    values = likelihood.draw(
        random, exposure * likelihood.link().denormalize(field), exposure
    )
    name = "poisson" if case == "overdispersed" else likelihood.name
    return {"value": values, "effort": exposure}, {"likelihood": name, "exposure": "effort"}


def simulated(case: str, size: int, seed: int) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A survey in one to three dimensions, and the options to validate it with."""
    random = np.random.default_rng([seed, size])
    dim = int(random.choice([1, 2, 2, 2, 3] if size <= 3000 else [1, 2, 2]))
    pos = random.random((dim, size))
    if random.random() < 0.3:  # half of the points in clusters
        centres = pos[:, random.integers(8, size=size // 2)]
        pos[:, size - size // 2 :] = centres + 0.03 * random.normal(size=centres.shape)
    nu = float(random.choice([0.5, 1.5]))
    length, nugget = random.uniform(0.03, 0.3), random.choice([0.01, 0.1, 0.5])
    model = gs.Matern(dim=dim, nu=nu, len_scale=length, nugget=nugget)
    values = gh.simulate(model, pos, seed=seed) / np.sqrt(model.sill)
    options: dict[str, Any] = {"hold": {"nu": nu}, "threads": 1}
    if case == "log" or (case in ("blocks", "test", "gap") and seed % 2):
        values, options["normalizer"] = np.exp(random.uniform(0.3, 2) * values), "log"
    elif case == "arsenic":  # the logarithm has a long lower tail and a short upper one
        model = gs.Matern(dim=dim, nu=nu, var=0.5, len_scale=0.05, nugget=0.5)
        values = 50 * np.log1p(np.exp(2.5 * gh.simulate(model, pos, seed=seed) - 1))
        values, options = np.maximum(values, 0.05), options | {"normalizer": "log"}
    elif case == "outlier":  # ten deviations of the field
        values[random.integers(size)] += 10
    elif case == "patchy":  # a third of the area varies four times as much
        values *= np.interp(pos[0], [0.6, 0.7], [1, 4])
    columns = {"value": values}
    if case in (*_LATENT, "overdispersed"):
        columns, own = observed(case, values, random)
        options |= own
        options["hold"] |= {"nugget": 0} if case == "overdispersed" else {}
        case = (
            "points"
            if case == "overdispersed"
            else random.choice(["points", "blocks", "test"])
        )
    table = pd.DataFrame(dict(zip("xyz", pos, strict=False)) | columns)
    if case == "blocks":
        options["blocks"] = random.choice([0.1, 0.25, 0.4])
    elif case in ("test", "gap"):  # a random third, or the eastern one
        held = np.argsort(np.argsort(pos[0] if case == "gap" else random.random(size)))
        table, options["test"] = table[held < 2 * size // 3], table[held >= 2 * size // 3]
    return table, options | {"coords": list("xyz"[:dim])}


def warnings_of(case: str, size: int, seed: int) -> list[str]:
    """The kinds of warning that a survey gets."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        table, options = simulated(case, size, seed)
        told = " ".join(gh.validate(table, "value", **options).attrs["warnings"])
    return [kind for kind, words in _KINDS.items() if words in told]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", default=SOUND + FAULTY)
    parser.add_argument("--sizes", nargs="+", type=int, default=[30, 100, 300, 1000])
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=100, help="surveys of a case and size")
    options, false, sound = parser.parse_args(), Counter[str](), 0
    for size in options.sizes:
        for number, case in enumerate(options.cases):
            first = options.first + number * options.count
            with threadpool_limits(1):
                told = [warnings_of(case, size, first + k) for k in range(options.count)]
            counts = Counter(kind for kinds in told for kind in kinds)
            shown = ", ".join(f"{kind} {counts[kind]}" for kind in _KINDS)
            print(f"{case:<8}{size:>7,} points, {len(told)} surveys: {shown}", flush=True)
            if case in SOUND:
                false, sound = false + counts, sound + len(told)
    if max(false.values(), default=0) > _ALLOWED_SHARE * sound:
        raise SystemExit(f"Too many false alarms in {sound} surveys: {dict(false)}")


if __name__ == "__main__":
    main()
