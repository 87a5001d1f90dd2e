"""Measures normal scores: their declustering, their choice by ``auto``, and their speed.

    python benchmarks/normal_scores.py declustering|choice|speed [--first SEED --count N]
    python benchmarks/normal_scores.py walker --data FOLDER

The folder holds walker_sample.csv and walker_exhaustive.csv.gz, from the R package gstat.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import gstools as gs
import numpy as np
import pandas as pd
from scipy import stats

import gstools_hmat as gh
from gstools_hmat.arrays import Array, Indices
from gstools_hmat.kriging.normalizers.inverse import BackTransform
from gstools_hmat.kriging.predictive import Predictive
from gstools_hmat.workflow.model_choice import choose_model

SIDE = 50
NODES = np.indices((SIDE, SIDE)).reshape(2, -1) / SIDE
MODEL = gs.Exponential(dim=2, var=0.9, len_scale=0.12, nugget=0.1)
LEVELS = (np.arange(200) + 0.5) / 200
MARGINALS = {
    "Gaussian": lambda z: z,
    "Gaussian, rounded": lambda z: np.round(3 * z),
    "log-normal": np.exp,
    "half zeros": lambda z: np.maximum(z, 0) ** 1.5,
    "a third at a limit": lambda z: np.exp(np.maximum(z, -0.43)),
    "two modes": lambda z: z + 2 * np.tanh(4 * z),
}


def fields(seeds: range) -> Iterator[tuple[np.random.Generator, Array]]:
    """A random generator and a Gaussian field at the nodes, for each seed."""
    root = np.linalg.cholesky(
        MODEL.covariance(np.hypot(*(NODES[:, :, None] - NODES[:, None])))
        + MODEL.nugget * np.eye(SIDE**2)
    )
    for rng in map(np.random.default_rng, seeds):
        yield rng, root @ rng.normal(size=SIDE**2)


def surveys(z: Array, rng: np.random.Generator) -> Iterator[tuple[str, Indices]]:
    """Yield the name of each design, and its 250 nodes."""

    def pick(count: int, odds: Array) -> Indices:
        return rng.choice(len(z), count, replace=False, p=odds / odds.sum())

    def around(first: Indices, centres: Indices) -> Indices:
        distances = np.hypot(*(NODES[:, :, None] - NODES[:, None, centres])).min(axis=1)
        distances[first] = np.inf
        return np.append(first, np.argsort(distances)[: 250 - len(first)])

    first = pick(100, np.ones(len(z)))
    yield "random", pick(250, np.ones(len(z)))
    yield "clusters", around(first, first[:4])
    yield "infill at high values", around(first, first[np.argsort(z[first])[-10:]])
    yield "heavy infill", around(first[:40], first[np.argsort(z[first[:40]])[-3:]])
    yield "odds follow the value", pick(250, np.exp(z))


def predictive(fit: gh.Fit, pos: Array, values: Array, targets: Array) -> Predictive:
    krige = gs.krige.Ordinary(fit.model, pos, values, normalizer=fit.normalizer)
    return Predictive(fit.normalizer, *krige(targets, post_process=False))


def declustering(arguments: argparse.Namespace) -> None:
    """The bias and the spread of the errors of a log-normal field's mean, in percent."""
    rows, quantiles = [], stats.norm.ppf((np.arange(5000) + 0.5) / 5000)
    for rng, z in fields(arguments.seeds):
        field = np.exp(0.8 * z)
        for name, nodes in surveys(z, rng):
            pos, values = NODES[:, nodes], field[nodes]
            scores = gh.NormalScore(values, pos=pos)
            means = {"sample": values.mean(), "table": scores.denormalize(quantiles).mean()}
            for kind, own in {"map": scores, "unweighted": gh.NormalScore(values)}.items():
                fit = gh.fit(gs.Exponential(dim=2), pos, values, normalizer=own)
                means[kind] = (
                    predictive(fit, pos, values, NODES[:, ::7]).moments()[0].mean()
                )
            rows.append(pd.Series(means, name=name) / field.mean() * 100 - 100)
    errors = pd.DataFrame(rows).groupby(level=0, sort=False)
    print(errors.agg(["mean", "std"]).round(1).to_string())


def crps(found: Predictive, truth: Array) -> float:
    latent = found.centre + np.outer(stats.norm.ppf(LEVELS), np.sqrt(found.variance))
    excess = BackTransform(found.normalizer).draws(latent)[0] - truth
    return np.mean(2 * excess * ((excess > 0) - LEVELS[:, None]))


def choice(arguments: argparse.Namespace) -> None:
    """What is chosen from 200 data, and each transform's held-out CRPS over the best."""
    rows, options = [], {"family": "exponential", "mean": "constant", "anisotropy": False}
    for rng, z in fields(arguments.seeds):
        train, test = np.split(rng.permutation(len(z))[:700], [200])
        for name, marginal in MARGINALS.items():
            pos, values = NODES[:, train], marginal(z[train])
            comparison = choose_model(pos, values, {"dim": 2}, **options)
            scores = {
                candidate.transform: crps(
                    predictive(outcome.fit, pos, values, NODES[:, test]), marginal(z[test])
                )
                for candidate, outcome in comparison.outcomes.items()
                if np.isfinite(outcome.aic)
            }
            taken, least = comparison.chosen.transform, min(scores.values())
            ratios = {k: x / least for k, x in ({"auto": scores[taken]} | scores).items()}
            rows.append({"values": name, "chosen": taken, **ratios})
    table = pd.DataFrame(rows)
    print(table.groupby("values").mean(numeric_only=True).round(3).to_string())
    print(pd.crosstab(table["values"], table["chosen"]).to_string())


def speed(_: argparse.Namespace) -> None:
    """Seconds for a million data, and for 20 million draws beside the exponential's."""
    rng = np.random.default_rng(0)
    pos, values = rng.random((2, 10**6)), rng.lognormal(size=10**6)
    scores, draws = gh.NormalScore(values), rng.normal(size=2 * 10**7)
    for name, work in {
        "declustered table": lambda: gh.NormalScore(values, pos=pos),
        "draws": lambda: BackTransform(scores).draws(draws),
        "draws under log": lambda: BackTransform(gs.normalizer.LogNormal()).draws(draws),
    }.items():
        start = time.process_time()
        work()
        print(f"{name}: {time.process_time() - start:.2f} s")


def walker(arguments: argparse.Namespace) -> None:
    """The mean and the shares of rich 10 x 10 blocks, from 25 points in each."""
    sample = pd.read_csv(arguments.data / "walker_sample.csv")
    truth = pd.read_csv(arguments.data / "walker_exhaustive.csv.gz")
    blocks = truth.groupby([(truth.X - 1) // 10, (truth.Y - 1) // 10]).V.mean()
    pos, values = sample[["X", "Y"]].to_numpy().T, sample.V.to_numpy()
    targets = np.indices((130, 150)).reshape(2, -1) * 2 + 1.5
    print(f"truth: mean {truth.V.mean():.1f}; above 300 and 500:", end=" ")
    print(*(f"{np.mean(blocks > level):.3f}" for level in (300, 500)))
    for name, own in {"declustered": gh.NormalScore, "not": gh.NormalScore(values)}.items():
        fit = gh.fit(gs.Matern(dim=2), pos, values, normalizer=own)
        krige = gs.krige.Ordinary(
            fit.model, pos, values, normalizer=fit.normalizer, solver="hmatrix"
        )
        mean = predictive(fit, pos, values, targets[:, ::7]).moments()[0].mean()
        draws = gh.simulate(krige, targets, seed=arguments.first, size=100)
        averages = draws.reshape(-1, 26, 5, 30, 5).mean(axis=(2, 4))
        print(f"{name}: mean {mean:.1f}; above 300 and 500:", end=" ")
        print(*(f"{np.mean(averages > level):.3f}" for level in (300, 500)))


if __name__ == "__main__":
    parts = {each.__name__: each for each in (declustering, choice, speed, walker)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=20, help="how many seeds")
    parser.add_argument("--data", type=Path, help="the folder of the Walker Lake data")
    given = parser.parse_args()
    given.seeds = range(given.first, given.first + given.count)
    warnings.simplefilter("ignore", gh.SolverWarning)
    parts[given.part](given)
