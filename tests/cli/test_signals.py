"""A signal ends the command promptly, without a traceback and without debris."""

import ctypes
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

import gstools_hmat as gh
from gstools_hmat.cli import main as command
from gstools_hmat.cli import start_up
from gstools_hmat.runtime.files import replacing

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses fork and signals")

# What pip writes for the entry point
SCRIPT = "import sys\nfrom gstools_hmat.cli.main import main\nsys.exit(main())\n"
# Stands for NumPy. Like compiled modules, it hides an interruption behind another error.
INTERRUPTED_IMPORT = """
import signal
try:
    signal.raise_signal(signal.SIGINT)
except KeyboardInterrupt:
    raise ImportError("interrupted") from None
"""


def python(folder, *words):
    paths = [folder, Path(gh.__file__).parents[1]]
    return subprocess.run(
        [sys.executable, *words], cwd=folder, capture_output=True, text=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, paths))},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )  # fmt: skip


@pytest.fixture
def interrupted(tmp_path):
    (tmp_path / "numpy.py").write_text(INTERRUPTED_IMPORT)
    for name in ("gstools-hmat", "own.py"):
        (tmp_path / name).write_text(SCRIPT)
    return tmp_path


@pytest.mark.parametrize(
    "words", ["gstools-hmat fit a.csv", "-m gstools_hmat fit -m", "-B -mgstools_hmat"]
)
def test_ctrl_c_during_start_up(words, interrupted):
    ended = python(interrupted, *words.split())
    assert (ended.returncode, ended.stderr) == (130, "Interrupted.\n")


@pytest.mark.parametrize("words", ["own.py", "-m own gstools_hmat"])
def test_a_program_that_imports_the_package_keeps_its_ctrl_c(words, interrupted):
    assert "ImportError: interrupted" in python(interrupted, *words.split()).stderr


def in_compiled_code():
    """Like a long call of a library, this returns for no signal, and runs no handler."""

    mutex = ctypes.create_string_buffer(256)
    for _ in range(2):
        ctypes.CDLL(None).pthread_mutex_lock(mutex)


def signalled(number, folder, work):
    """Return the exit code of a child, which gets a signal once ``work`` is writing."""
    reader, writer = os.pipe()
    if not (child := os.fork()):
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(60)  # ends a child that hangs
            signal.signal(number, signal.SIG_DFL)
            tempfile.tempdir = str(folder)
            work(lambda: os.write(writer, b"."))
        finally:
            os._exit(1)
    os.close(writer)
    assert os.read(reader, 1)
    os.close(reader)
    time.sleep(0.05)  # usually enough for the child to enter its last call
    os.kill(child, number)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(("name", "code"), [("TERM", -15), ("HUP", -1), ("INT", 130)])
def test_a_signal_in_compiled_code_leaves_the_old_file(name, code, tmp_path, monkeypatch):
    def work(ready):
        def run(*_):
            with replacing(tmp_path / "map.csv") as temporary:
                temporary.write_text("half")
                tempfile.mkstemp()  # as the writer of workbooks does
                ready()
                in_compiled_code()

        signal.signal(signal.SIGINT, start_up.exit_interrupted)
        monkeypatch.setattr(command, "Job", run)
        command.main(["fit", "data.csv"])

    (tmp_path / "map.csv").write_text("old")
    assert signalled(getattr(signal, f"SIG{name}"), tmp_path, work) == code
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_terminated_program_leaves_no_debris_either(tmp_path):
    def work(ready):
        with replacing(tmp_path / "map.csv") as temporary:
            temporary.write_text("half")
            ready()
            while True:
                time.sleep(0.01)

    assert signalled(signal.SIGTERM, tmp_path, work) == -signal.SIGTERM
    assert not any(tmp_path.iterdir())


def test_the_callers_handlers_stay(tmp_path):
    """Under nohup, SIGHUP is ignored."""
    numbers = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
    usual = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        before = [*map(signal.getsignal, numbers)]
        with replacing(tmp_path / "map.csv") as temporary:
            signal.raise_signal(signal.SIGHUP)
            temporary.write_text("new")
        assert command.main(["fit", str(tmp_path / "none.csv")]) == 1
        assert [*map(signal.getsignal, numbers)] == before
    finally:
        signal.signal(signal.SIGHUP, usual)
    assert (tmp_path / "map.csv").read_text() == "new"
