"""A binary log-likelihood, or a fit and a map, by GPBoost with 20 neighbours on all cores.

Usage: gpboost_binary.py FILE likelihood|map

FILE is an .npz with the fields of a ``Presences``. The result is printed as one line of
JSON. This script imports nothing from gstools_hmat.
"""

import json
import math
import sys
import time

import gpboost
import numpy as np


def main(path: str, task: str) -> None:
    given = dict(np.load(path))
    nu, begin = float(given["nu"]), time.perf_counter()
    model = gpboost.GPModel(
        likelihood="bernoulli_logit",
        gp_coords=given["pos"].T,
        gp_approx="vecchia",
        num_neighbors=20,
        cov_function="matern",
        cov_fct_shape=nu,
    )
    if task == "likelihood":
        # GPBoost scales distances by sqrt(2 nu) / range, where we scale them by 1 / ell.
        parameters = np.array([given["var"], math.sqrt(2 * nu) * given["ell"]])
        result = {"loglik": -model.neg_log_likelihood(parameters, given["values"])}
    else:
        design, at_targets = (
            np.vstack([np.ones(given[name].shape[1]), given[name]]).T
            for name in ("drift", "target_drift")
        )
        model.fit(given["values"], design)
        result = {"fit seconds": time.perf_counter() - begin}
        found = model.predict(gp_coords_pred=given["targets"].T, X_pred=at_targets)["mu"]
        chances = np.where(given["held_out"], found, 1 - found)
        result["log score"] = -np.log(chances).mean()
    print(json.dumps(result | {"seconds": time.perf_counter() - begin}))


if __name__ == "__main__":
    main(*sys.argv[1:])
