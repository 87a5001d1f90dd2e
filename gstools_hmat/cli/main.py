"""Runs a command, and turns every failure into one line and an exit status."""

import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from .._extras import require
from ..solvers.cluster import DaskSolver
from ..solvers.hierarchical import HMatrixSolver
from ..solvers.protocol import Solver
from .commands import Job
from .grids import grid_shape
from .messages import UserError, tell
from .options import FIT_OPTIONS, parser
from .output import check_destination

_PICTURES = (".png", ".pdf", ".svg", ".jpg")
_CONNECTION_SECONDS = 10
_INTERRUPTED = 130


def _check(options: Namespace) -> None:
    """All that can be refused before a file is read."""
    if options.model and (given := [name for name in FIT_OPTIONS if vars(options)[name]]):
        raise UserError(f"--{given[0]} is for fitting, but --model gives a finished fit.")
    if not options.draws:
        raise UserError("--draws must be 1 or more.")
    if options.grid is not None:
        grid_shape(options.grid, options.draws)
    elif options.bounds:
        raise UserError("--bounds belongs to --grid.")
    inputs = [options.data, options.at, options.model]
    check_destination(options.output, inputs)
    check_destination(options.plot, [*inputs, options.output])
    if options.output and options.output.suffix.lower() == ".nc":
        if not options.grid:
            raise UserError(f"{options.output}: NetCDF is for --grid. Use .csv or .xlsx.")
        require("xarray", "netcdf", "Writing NetCDF")
    if options.plot:
        if options.plot.suffix.lower() not in _PICTURES:
            raise UserError(f"{options.plot}: a picture ends in {', '.join(_PICTURES)}.")
        require("matplotlib", "plot", "--plot").use("agg")


@contextmanager
def _solver(options: Namespace) -> Iterator[Solver]:
    if options.scheduler is None:
        yield HMatrixSolver(options.tol, options.threads)
        return
    distributed = require("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(options.scheduler, timeout=_CONNECTION_SECONDS)
    except (OSError, ValueError) as cause:
        raise UserError(
            f"No Dask scheduler answers at {options.scheduler}: {cause}"
        ) from None
    with client:
        yield DaskSolver(client, options.tol)


def main(arguments: Sequence[str] | None = None) -> int:
    """Return 0 on success, 1 after a mistake and 130 after Ctrl-C."""
    about = ""
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: tell(message, "warning: ")
        try:
            options = parser().parse_args(arguments)
            _check(options)
            with _solver(options) as solver:
                job = Job(options, solver)
                about = f"{options.data}: "
                getattr(job, options.command)()
            sys.stdout.flush()
            return 0
        except KeyboardInterrupt:
            tell("Interrupted.")
            return _INTERRUPTED
        except BrokenPipeError:  # the reader, such as head, has had enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except OSError as cause:
            tell(
                f"{cause.filename}: {cause.strerror}." if cause.filename else cause,
                "error: ",
            )
        except (UserError, ImportError) as cause:
            tell(cause, "error: ")
        except (ValueError, MemoryError) as cause:
            tell(f"{about}{str(cause) or 'There is not enough memory.'}", "error: ")
    return 1
