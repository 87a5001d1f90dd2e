"""Work that nobody watches writes a line to the log now and then."""

import logging
import re
import sys
import threading
from types import SimpleNamespace

import pytest

from gstools_hmat.cli import main as command
from gstools_hmat.runtime import progress


@pytest.mark.parametrize(("level", "lines"), [(logging.INFO, 2), (logging.WARNING, 0)])
def test_short_steps_of_long_work_are_logged(level, lines, monkeypatch, caplog, capsys):
    clock = SimpleNamespace(monotonic=lambda: now)
    monkeypatch.setattr(progress, "time", clock)
    caplog.set_level(level, "gstools_hmat")
    now = 0
    with progress.Progress("Fitting", "factorisations") as fit:
        for count in range(7):
            fit.show(count)
            with progress.Progress("Factorising") as step:
                now += 10
                step.show(0.4)
    expected = [
        "[0:00:30] Fitting (factorisations so far: 2) > Factorising (40%)",
        "[0:01:00] Fitting (factorisations so far: 5) > Factorising (40%)",
    ]
    assert caplog.messages == expected[:lines]
    assert capsys.readouterr() == ("", "")


def test_a_command_reports_during_a_silent_step(monkeypatch, tmp_path):
    lines, reported = [], threading.Event()

    def write(text):
        lines.append(text)
        if "Waiting" in text:
            reported.set()

    def run(*_):
        with progress.Progress("Waiting"):
            assert reported.wait(60)

    (path := tmp_path / "data.csv").write_text("x,y,v\n0,0,1\n500,1,2\n2,700,4\n")
    monkeypatch.setattr(progress, "_LOG_SECONDS", 0.05)
    monkeypatch.setattr(sys, "stderr", SimpleNamespace(write=write))
    monkeypatch.setattr(command, "run", run)
    assert command.main(["fit", str(path)]) == 0
    assert re.search(r"(?m)^\[0:00:\d\d\] Running fit > Waiting$", "".join(lines))
