"""What the benchmark scripts share: options, timing, fresh processes and printing.

The scripts need Linux, because peak memory is read from /proc. Each prints a description
of the machine, and then one line of JSON for each measurement.
"""

import argparse
import json
import multiprocessing
import os
import platform
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from threadpoolctl import threadpool_info

from gstools_hmat.hmatrix.core.dense import INSTRUCTION_SETS

Result = dict[str, Any]
# A measurement may use this share of the machine's memory. Beyond it, the measurement fails
# with a MemoryError, which is better than making the machine swap or kill a process.
_MEMORY_SHARE = 0.92
# With fewer points, the solver would skip most of its compression.
_FEWEST_POINTS = 1000


def option_parser(
    description: str | None, *parts: str, points: int, kaust: bool = True
) -> argparse.ArgumentParser:
    """Return a parser with the usual options; ``points`` is the default problem size."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--only", nargs="+", choices=parts, default=parts, help="run only these parts"
    )
    parser.add_argument(
        "--points", type=int, default=points, help="problem size (default: %(default)s)"
    )
    if kaust:
        parser.add_argument(
            "--kaust",
            type=Path,
            metavar="FOLDER",
            help="read the KAUST competition's fields from here, and do not simulate them",
        )
    return parser


def start(parser: argparse.ArgumentParser) -> argparse.Namespace:
    """Read and check the command line, and describe the machine."""
    options = parser.parse_args()
    if options.points < _FEWEST_POINTS:
        parser.error(f"--points must be at least {_FEWEST_POINTS}.")
    if (folder := vars(options).get("kaust")) and not folder.is_dir():
        parser.error(f"--kaust: there is no folder {folder}.")
    describe_machine()
    return options


def describe_machine() -> None:
    """Print the processor, and which vector loops and BLAS kernel will run on it."""
    kernels = {library.get("architecture") for library in threadpool_info()} - {None}
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB; our loops: "
        f"{INSTRUCTION_SETS[-1]}; BLAS kernel: {', '.join(sorted(kernels))}; "
        f"dgemm: {gemm_gflops(np.float64):.0f} GFLOP/s",
        flush=True,
    )


def gemm_gflops(kind: type, size: int = 2000) -> float:
    """The speed of a large matrix product, as the best of three runs."""
    square = np.ones((size, size), kind)
    seconds = min(timed(np.matmul, square, square)[1] for _ in range(3))
    return 2 * size**3 / seconds / 1e9


def timed(function: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[Any, float]:
    """Call a function, and return its result and the seconds that it took."""
    begin = time.perf_counter()
    return function(*args, **kwargs), time.perf_counter() - begin


def peak_gib() -> float:
    """The peak resident memory of this process.

    ``getrusage`` would not do, because a child starts with its parent's peak there.
    """
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 2**20


def in_fresh_process(function: Callable[..., Any], *args: Any) -> Any:
    """Call a function in a new process, which frees all its memory when it ends."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def _with_memory_limit(function: Callable[..., Result], *args: Any) -> Result:
    limit = int(_MEMORY_SHARE * psutil.virtual_memory().total)
    if (given := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        limit = min(limit, given)
    resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
    try:
        return {**function(*args), "peak_gib": peak_gib()}
    except MemoryError as error:
        return {"failed": f"MemoryError: {error}"}


def measure(function: Callable[..., Result], *args: Any) -> Result:
    """Run a measurement in a new process, and add its peak memory to the result."""
    return in_fresh_process(_with_memory_limit, function, *args)


def report(label: str, result: Result) -> None:
    """Print a label and a result on one line, with numbers rounded to four digits."""
    shown = {k: float(f"{v:.4g}") if isinstance(v, float) else v for k, v in result.items()}
    print(f"{label:<28}", json.dumps(shown), flush=True)
