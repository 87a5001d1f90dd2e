"""Ordinary cokriging by gstlearn, in a unique neighbourhood.

Usage: gstlearn_cokriging.py PROBLEM RESULT

Both are .npz files. PROBLEM holds ``pos``, ``values`` with NaN for gaps, ``targets``, a
``nugget`` matrix, and for each Matérn structure its ``sills``, its ``nu``, its ``scales``
along the two axes and its ``angles`` in degrees. RESULT gets the ``estimates`` and
``variances`` of all variables, and the time and memory that they took.

This script needs only gstlearn and NumPy, so it can run in an environment of its own.
"""

import re
import sys
import time
from pathlib import Path

import gstlearn as gl
import numpy as np


def table_of(pos: np.ndarray) -> gl.Db:
    table = gl.Db.create()
    table["x"], table["y"] = pos
    table.setLocators(["x", "y"], gl.ELoc.X)
    return table


def model_of(problem: dict[str, np.ndarray]) -> gl.Model:
    model = gl.Model.createFromParam(gl.ECov.NUGGET, sills=problem["nugget"])
    structures = zip(
        *(problem[k] for k in ("sills", "nu", "scales", "angles")), strict=True
    )
    for sills, nu, scales, angle in structures:
        kind = gl.ECov.EXPONENTIAL if nu == 0.5 else gl.ECov.MATERN  # which is slower
        model.addCovFromParam(
            kind, param=float(nu), ranges=scales, sills=sills,
            angles=[float(angle), 0.0], flagRange=False,
        )  # fmt: skip
    model.setDriftIRF(0)  # an unknown constant mean for each variable
    return model


def main(source: str, result: str) -> None:
    problem = dict(np.load(source))
    data, targets = table_of(problem["pos"]), table_of(problem["targets"])
    names = [f"z{index}" for index in range(len(problem["values"]))]
    for name, values in zip(names, problem["values"], strict=True):
        data[name] = values
    data.setLocators(names, gl.ELoc.Z)
    model = model_of(problem)

    begin = time.perf_counter()
    if gl.kriging(data, targets, model, gl.NeighUnique.create()):
        sys.exit("gstlearn reported an error.")
    seconds = time.perf_counter() - begin

    peak_kib = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    np.savez(
        result,
        estimates=[targets[f"Kriging.{name}.estim"] for name in names],
        variances=np.square([targets[f"Kriging.{name}.stdev"] for name in names]),
        seconds=seconds,
        peak_gib=peak_kib / 2**20,
        version=gl.__version__,
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
