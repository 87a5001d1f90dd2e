"""Fetch the hosts' source distributions and run their kriging tests on our solver."""

import os
import subprocess
import sys
import tarfile
from importlib.metadata import version
from pathlib import Path

HERE = Path(__file__).resolve().parent
DOWNLOADS = HERE.parents[1] / "build" / "host-suites"
SUITES = {
    "gstools": ["krige", "condition", "latlon", "temporal", "normalizer"],
    "pykrige": ["core", "api", "regression_krige", "classification_krige"],
}
# These two download a data set.
LEFT_OUT = "not housing"


def sources(host):
    """Unpack the tests of the installed version, and return their project folder."""
    folder = DOWNLOADS / f"{host}-{version(host)}"
    if not folder.exists():
        pip = [sys.executable, "-m", "pip", "download", "--quiet", "--no-deps"]
        pip += ["--no-binary", host, "--dest", DOWNLOADS, f"{host}=={version(host)}"]
        subprocess.run(pip, check=True)
        with tarfile.open(f"{folder}.tar.gz") as archive:
            tests = [m for m in archive if m.name.startswith(f"{folder.name}/tests/")]
            archive.extractall(DOWNLOADS, tests, filter="data")
    return folder


def run(host):
    files = [f"tests/test_{name}.py" for name in SUITES[host]]
    pytest = [sys.executable, "-m", "pytest", "-q", "-c", os.devnull, "--rootdir", "."]
    pytest += ["-p", "forced_solver", "-k", LEFT_OUT, "--disable-warnings", *files]
    path = os.pathsep.join([str(HERE), str(HERE.parents[1])])
    environment = {**os.environ, "PYTHONPATH": path, "MPLBACKEND": "agg"}
    return subprocess.run(pytest, cwd=sources(host), env=environment).returncode


if __name__ == "__main__":
    sys.exit(any([run(host) for host in SUITES]))
