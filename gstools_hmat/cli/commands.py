"""The commands: each hands its options to a job, and prints what the job returns."""

import sys
from argparse import Namespace
from collections.abc import Callable

from ..io.formats.text import write_csv
from ..io.reporting import InputError
from ..workflow.job import Job
from ..workflow.results import Results
from ..workflow.settings import OPTIONS, Settings
from .console import with_options


def settings_of(options: Namespace) -> Settings:
    """Return the settings that the parsed options stand for."""
    return Settings.of({name: getattr(options, name, None) for name in OPTIONS})


def show_for(command: str) -> Callable[[object], None]:
    """A fit is the result of ``fit``, and only a message of the other commands."""
    return lambda outcome: print(
        with_options(str(outcome)), file=sys.stdout if command == "fit" else sys.stderr
    )


def _print_unless_written(settings: Settings, results: Results) -> None:
    if not settings.output:
        write_csv(sys.stdout, *results.as_rows())


def run(command: str, job: Job, settings: Settings) -> None:
    """Run a command on the inputs that the job has read."""
    if command == "fit":
        job.fit()
    elif command == "validate":
        print(job.validate())
    elif not (
        settings.has_targets or settings.given("zones") or job.survey.data.table.grid
    ):
        zones = ", or the areas to average over with `zones`" * (command == "predict")
        raise InputError(
            f"Give the targets with `at`, `grid`, `cell_size` or `like`{zones}."
        )
    elif command == "predict":
        _print_unless_written(settings, job.predict(keep=not settings.output))
    else:
        _print_unless_written(settings, job.simulate())
