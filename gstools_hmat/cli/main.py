"""Runs a command, and turns every failure into one line and an exit status."""

import os
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ..errors import warn
from ..io.reporting import InputError
from ..runtime.extras import require
from ..runtime.progress import logging_regularly
from ..solvers.dask import DaskSolver
from ..solvers.hierarchical import HMatrixSolver
from ..solvers.protocol import Solver
from ..workflow.checks import check_settings
from ..workflow.job import Job
from .commands import run, settings_of, show_for
from .console import printing_reports, tell
from .dask_connection import connection
from .options import parser
from .signals import ending_promptly
from .start_up import INTERRUPTED, INTERRUPTED_MESSAGE


@contextmanager
def _solver(options: Namespace) -> Iterator[Solver]:
    if options.scheduler is None:
        yield HMatrixSolver(options.tol, options.threads)
    else:
        if options.threads:
            warn(
                "--threads has no effect with --scheduler. Set the workers' "
                "threads instead."
            )
        with connection(options.scheduler) as client:
            yield DaskSolver(client, options.tol)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, as ``gstools-hmat`` does.

    Parameters
    ----------
    arguments : sequence of str, optional
        The words after the program's name. By default, those of this process.

    Returns
    -------
    int
        The exit status: 0 on success, 1 after a mistake and 130 after Ctrl-C.

    Examples
    --------
    >>> from gstools_hmat.cli.main import main
    >>> main(["fit", "no-such-file.csv"])
    1
    """
    about = ""  # put before an error of the library, which does not know the file's name
    with ending_promptly(), printing_reports():
        try:
            options = parser().parse_args(arguments)
            settings = settings_of(options)
            check_settings(settings, options.command)
            if settings.plot:  # without a window
                require("matplotlib", "plot", "--plot").use("agg")
            with (
                logging_regularly(f"Running {options.command}"),
                _solver(options) as solver,
            ):
                job = Job(settings, solver, show_for(options.command))
                about = f"{options.data}: "
                run(options.command, job, settings)
            sys.stdout.flush()
            return 0
        except KeyboardInterrupt:  # another program has called this function
            tell(INTERRUPTED_MESSAGE)
            return INTERRUPTED
        except BrokenPipeError:  # the reader, such as head, has stopped reading
            # Python flushes once more at exit, which must not fail again.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except OSError as cause:
            tell(
                f"{cause.filename}: {cause.strerror}." if cause.filename else cause,
                "error: ",
            )
        except (InputError, ImportError) as cause:
            tell(cause, "error: ")
        except (ValueError, MemoryError) as cause:
            tell(f"{about}{str(cause) or 'There is not enough memory.'}", "error: ")
    return 1
