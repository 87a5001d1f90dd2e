"""One Gaussian log-likelihood by kolesky's sparse inverse Cholesky factor.

Usage: kolesky_factor.py FILE RHO

FILE is an .npz with the fields of a ``Problem``. RHO is the radius of a point's neighbours,
over its distance from the earlier points. The result is printed as one line of JSON.
"""

import json
import math
import re
import sys
import time
from pathlib import Path

import numpy as np
from kolesky.cholesky import kl_cholesky
from sklearn.gaussian_process.kernels import Matern, WhiteKernel

# Points whose distances from the earlier ones are within this ratio may share a group.
GROUPING = 1.5


def main(path: str, rho: str) -> None:
    problem = dict(np.load(path))
    var, ell, nu, nugget = (float(problem[key]) for key in ("var", "ell", "nu", "nugget"))
    kernel = var * Matern(math.sqrt(2 * nu) * ell, nu=nu)
    kernel = kernel + WhiteKernel(nugget) if nugget else kernel

    begin = time.perf_counter()
    points = np.ascontiguousarray(problem["pos"].T)
    factor, order = kl_cholesky(points, kernel, float(rho), GROUPING)
    white = factor.T @ problem["values"][order]
    loglik = np.log(factor.diagonal() / math.sqrt(2 * math.pi)).sum() - white @ white / 2
    seconds = time.perf_counter() - begin

    peak_kib = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    print(json.dumps({"loglik": loglik, "seconds": seconds, "peak_gib": peak_kib / 2**20}))


if __name__ == "__main__":
    main(*sys.argv[1:])
