"""Measure the Dask solver on two local worker processes, with one thread each.

g5            G5: one log-likelihood and a map, beside two threads, and the map's accuracy
million       G13's model: one log-likelihood of --points points, beside two threads
spill         G5's model: a factor larger than the workers' memory, which spill to disk
projection    G13's model in 64 regions, at a quarter, one and three times --points: the
              critical path and the traffic, and a projection to 100 million points

"g5" and "spill" use 9% and 24% of --points. Allow 12 GiB for the default size.
"""

import logging
import math
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from unittest import mock

import dask
import gstools as gs
import numpy as np
from distributed import Client, LocalCluster
from harness import Result, in_fresh_process, measure, option_parser, report, start, timed
from million import reported_draw
from peer_runs import ours
from problems import MODELS, Problem, jittered_grid, kaust_problem
from projection import Recorder, project, task_measures, with_ratios

import gstools_hmat as gh
from gstools_hmat.solvers.dask.connection import Connection

MODEL, NOISY_MODEL = gh.matern(*MODELS["g5"]), gh.matern(*MODELS["g13"])
# Each worker's memory limit in the part "spill"
WORKER_BYTES = 2**30
REPEATS = 5
REGIONS, PROJECTED_POINTS = 64, 100_000_000


@contextmanager
def two_workers(memory_limit: int | str = "auto") -> Iterator[Client]:
    with (
        tempfile.TemporaryDirectory() as folder,
        dask.config.set({"temporary-directory": folder}),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit=memory_limit,
            host="127.0.0.1",
            dashboard_address=None,
            silence_logs=logging.ERROR,
        ) as cluster,
        Client(cluster) as client,
    ):
        # A small job makes the workers import the package before anything is timed.
        gh.factorize(
            MODEL, jittered_grid(50), gh.DaskSolver(client, strips=4, method="nested")
        )
        yield client


def log_likelihood_on_workers(problem: Problem, method: str = "nested") -> Result:
    data = problem.model, problem.pos, problem.values
    with two_workers() as client:
        solver = gh.DaskSolver(client, method=method)
        loglik, seconds = timed(gh.log_likelihood, *data, solver=solver)
    return {"loglik": loglik, "seconds": seconds}


def compare_log_likelihoods(problem: Problem) -> None:
    """Run the nested engine on both. On the cluster, the peak memory is the client's."""
    ratios, size = [], len(problem.values)
    for _ in range(REPEATS):
        threads = ours(problem, threads=2, method="nested")
        workers = measure(log_likelihood_on_workers, problem)
        workers["difference"] = workers.pop("loglik") - threads["loglik"]
        report(f"{size}, two threads", threads)
        report(f"{size}, two workers", workers)
        ratios.append(workers["seconds"] / threads["seconds"])
    summary = {"median": np.median(ratios), "least": min(ratios), "most": max(ratios)}
    report("workers' time over threads'", summary)
    whitened = measure(log_likelihood_on_workers, problem, "whitened")
    whitened["difference"] = whitened.pop("loglik") - threads["loglik"]
    report(f"{size}, whitened on two workers", whitened)


def compare_maps(problem: Problem) -> Result:
    """The map reaches beyond the data. Its errors are against a tighter local solver."""
    side = math.isqrt(3 * len(problem.values))
    axes = [np.linspace(-0.05, 1.05, side) * problem.pos.max()] * 2

    def draw_map(solver: gh.Solver) -> tuple[np.ndarray, np.ndarray]:
        data = problem.model, problem.pos, problem.values
        return gs.krige.Ordinary(*data, solver=solver).structured(axes)

    with two_workers() as client:
        (estimate, variance), seconds = timed(
            draw_map, gh.DaskSolver(client, method="nested")
        )
    in_threads = timed(draw_map, gh.HMatrixSolver(threads=2, method="nested"))[1]
    tight_estimate, tight_variance = draw_map(gh.HMatrixSolver(tol=0.01))
    scale = np.maximum(tight_variance, np.median(tight_variance))
    return {
        "cells": side**2,
        "seconds": seconds,
        "times_threads": seconds / in_threads,
        "estimate_sd": np.max(np.abs(estimate - tight_estimate) / np.sqrt(scale)),
        "variance": np.max(np.abs(variance - tight_variance) / scale),
    }


def spilling(side: int) -> Result:
    """Factorise on workers with little memory, and check the log-likelihood.

    The values are z = L w, for white noise w and a tighter local factor L. Under that
    factor z^T K^-1 z is w^T w, so the reference needs no solve.
    """
    pos = jittered_grid(side)
    white = np.random.default_rng(1).normal(size=pos.shape[1])
    factor = gh.factorize(MODEL, pos, gh.HMatrixSolver(tol=0.01))
    values = factor.correlate(white[:, None])[:, 0]
    expected_deviance = factor.logdet + white @ white
    del factor
    with two_workers(WORKER_BYTES) as client:
        workers = set(client.nthreads())
        factor, seconds = timed(
            gh.factorize, MODEL, pos, gh.DaskSolver(client, method="nested")
        )
        deviance = factor.logdet + values @ factor.solve(values)
        return {
            "factor_over_limit": factor.nbytes / WORKER_BYTES,
            "seconds": seconds,
            "error": (expected_deviance - deviance) / 2,
            "restarted_workers": len(workers - set(client.nthreads())),
        }


def measure_tasks(side: int) -> Result:
    """The client's time is that before the first task starts.

    Each worker is listed many times, so that the tasks are those for a node to each region.
    """
    pos = jittered_grid(side)
    with two_workers() as client, mock.patch.object(Connection, "workers") as workers:
        workers.return_value = sorted([*client.nthreads()] * (REGIONS // 2))
        recorder = Recorder(client.cluster.scheduler)
        client.cluster.scheduler.add_plugin(recorder)
        began = time.time()
        factor = gh.factorize(NOISY_MODEL, pos, gh.DaskSolver(client, strips=REGIONS))
        return task_measures(recorder.tasks, REGIONS) | {
            "client_seconds": recorder.first_start - began,
            "factor_gib": factor.nbytes / 2**30,
        }


def measure_and_project(points: int) -> None:
    runs = {}
    for side in (math.isqrt(round(share * points)) for share in (0.25, 1, 3)):
        runs[side**2] = in_fresh_process(measure_tasks, side)
        report(f"measured, {side**2}", with_ratios(runs[side**2], REGIONS))
    *smaller, largest = runs
    predicted = project({size: runs[size] for size in smaller}, largest)
    ratios = {name: value / runs[largest][name] for name, value in predicted.items()}
    report("predicted over measured", ratios)
    projected = with_ratios(project(runs, PROJECTED_POINTS), REGIONS)
    report(f"PROJECTION, {PROJECTED_POINTS}", projected)


def main() -> None:
    parts = "g5", "million", "spill", "projection"
    options = start(option_parser(__doc__, *parts, points=1_000_000))
    if "g5" in options.only:
        problem = kaust_problem("g5", round(0.09 * options.points), options.kaust)
        compare_log_likelihoods(problem)
        report("g5, map on two workers", compare_maps(problem))
    if "million" in options.only:
        compare_log_likelihoods(reported_draw("g13", options.points, held_share=0))
    if "spill" in options.only:
        side = math.isqrt(round(0.24 * options.points))
        report(f"{side**2} points, 1 GiB each", spilling(side))
    if "projection" in options.only:
        measure_and_project(options.points)


if __name__ == "__main__":
    main()
