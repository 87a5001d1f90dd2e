"""Checks an installed copy, with no extras, from outside the checkout."""

import os
import subprocess
import sysconfig
import tempfile
from importlib.util import find_spec
from pathlib import Path

import gstools as gs
import numpy as np
import pandas as pd

import gstools_hmat as gh

package = Path(gh.__file__).parent
assert package.is_relative_to(sysconfig.get_path("platlib"))
assert (package / "py.typed").exists()
assert (package / "hmatrix" / "core" / "tree.pyi").exists()

pos, targets = np.split(np.random.default_rng(0).random((2, 820)), [800], axis=1)
values = gh.simulate(gs.Exponential(dim=2, len_scale=0.1, nugget=0.1), pos, seed=0)
model = gh.fit(gs.Matern(dim=2), pos, values).model
expected = gs.krige.Ordinary(model, pos, values)(targets)
found = gs.krige.Ordinary(model, pos, values, solver="hmatrix")(targets)
np.testing.assert_allclose(found, expected, atol=2e-3)

command = [Path(sysconfig.get_path("scripts")) / "gstools-hmat", "predict", "wells.csv"]
with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    pd.DataFrame({"x": pos[0], "y": pos[1], "depth": values}).to_csv("wells.csv")
    pd.DataFrame({"x": targets[0], "y": targets[1]}).to_csv("targets.csv")
    command += ["--value", "depth", "--at", "targets.csv", "-o", "out.csv"]
    subprocess.run(command, check=True)
    out = pd.read_csv("out.csv")
    np.testing.assert_allclose([out.estimate, out.variance], expected, atol=2e-3)
    if not find_spec("matplotlib"):
        refused = subprocess.run([*command, "--plot", "map.png"], capture_output=True)
        assert b"pip install matplotlib" in refused.stderr
    os.chdir(package)
print("The installed copy works.")
