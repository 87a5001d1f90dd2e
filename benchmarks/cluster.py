"""The Dask back end on local worker processes, and a projection to real clusters."""

import gc
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask
import gstools as gs
import numpy as np
from distributed import Client, LocalCluster, get_task_stream
from harness import (
    Result,
    arguments,
    isolated,
    jittered_grid,
    peak_gib,
    reference,
    report,
    timed,
)
from peers import ours
from projection import Graph, project

import gstools_hmat as gh

SMOOTH = gh.matern(1.5, 0.06324, 1.5)
WORKER_BYTES, SPILLING_SIDE = 2**30, 490
PROFILED_SIDES, STRIPS = (300, 500), 64


@contextmanager
def two_workers(memory_limit: Any = "auto") -> Iterator[Client]:
    with (
        tempfile.TemporaryDirectory() as folder,
        dask.config.set({"temporary-directory": folder}),
        LocalCluster(
            n_workers=2, threads_per_worker=1, memory_limit=memory_limit,
            host="127.0.0.1", dashboard_address=None, silence_logs=40,
        ) as cluster,
        Client(cluster) as client,
    ):  # fmt: skip
        gh.factorize(SMOOTH, jittered_grid(50), gh.DaskSolver(client))  # imports
        yield client


def on_workers(path: Path) -> Result:
    model, pos, stored = reference(path)
    values, targets = stored["values"], jittered_grid(40)
    with two_workers() as client:
        solver = gh.DaskSolver(client)
        loglik, seconds = timed(gh.log_likelihood, model, pos, values, solver=solver)
        kriged = gs.krige.Ordinary(model, pos, values, solver=solver)(targets)
    held = peak_gib()
    tight = gs.krige.Ordinary(model, pos, values, solver=gh.HMatrixSolver(1e-3))(targets)
    return {
        "seconds": seconds,
        "error": loglik - float(stored["loglik"]),
        "estimate_sd": np.max(np.abs(kriged[0] - tight[0]) / tight[1] ** 0.5),
        "variance": np.max(np.abs(kriged[1] / tight[1] - 1)),
        "client_gib": held,
    }


def spilling() -> Result:
    """The values come from a tighter local factor, which also knows their likelihood."""
    pos = jittered_grid(SPILLING_SIDE)
    white = np.random.default_rng(1).normal(size=pos.shape[1])
    factor = gh.factorize(SMOOTH, pos, gh.HMatrixSolver(0.01))
    values, expected = factor.correlate(white[:, None])[:, 0], factor.logdet + white @ white
    del factor
    with two_workers(WORKER_BYTES) as client:
        workers = set(client.nthreads())
        factor, seconds = timed(gh.factorize, SMOOTH, pos, gh.DaskSolver(client))
        return {
            "factor_over_limit": factor.nbytes / WORKER_BYTES,
            "seconds": seconds,
            "error": (expected - factor.logdet - values @ factor.solve(values)) / 2,
            "restarted_workers": len(workers - set(client.nthreads())),
        }


def profile(client: Client, side: int) -> Graph:
    """Measure each tile's seconds and bytes."""
    with get_task_stream(client) as stream:
        solver = gh.DaskSolver(client, strips=STRIPS)
        factor = gh.factorize(SMOOTH, jittered_grid(side), solver)
    seconds, sizes = np.zeros((2, STRIPS, STRIPS))
    for task in stream.data:
        if task["key"].startswith("factor_tile"):
            tile = tuple(int(k) - STRIPS for k in task["key"].rpartition("-")[2].split("_"))
            spans = [span for span in task["startstops"] if span["action"] == "compute"]
            seconds[tile], sizes[tile] = (
                spans[0]["stop"] - spans[0]["start"],
                task["nbytes"],
            )
    report(
        f"measured, {side**2} points",
        {"work_seconds": seconds.sum(), "factor_gib": factor.nbytes / 2**30},
    )
    del factor
    gc.collect()
    return Graph(side**2, seconds, sizes)


def main() -> None:
    options = arguments(__doc__, "g5", "spill", "projection")
    if "g5" in options.only:
        path = options.material / "reference" / "kaust_g5.npz"
        threads, workers = isolated(ours, path), isolated(on_workers, path)
        report("kaust_g5, two threads", threads)
        ratio = workers["seconds"] / threads["seconds"]
        report("kaust_g5, two workers", {**workers, "times_threads": ratio})
    if "spill" in options.only:
        report(f"{SPILLING_SIDE**2} points, 1 GiB each", spilling())
    if "projection" in options.only:
        with two_workers() as client:
            graphs = [profile(client, side) for side in PROFILED_SIDES]
        for nodes in (8, 64):
            report(f"PROJECTION, {nodes} nodes", project(graphs, 10_000_000, nodes))


if __name__ == "__main__":
    main()
