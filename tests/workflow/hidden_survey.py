"""An invented table with counts, successes, amounts and non-detects of one field."""

import gstools as gs
import numpy as np
import pandas as pd

import gstools_hmat as gh

LIMIT = 0.6
PLANE = {"coords": ["x", "y"], "geographic": False}
# With the covariance held, a fit takes few sweeps.
HELD = {"var": 0.8, "len_scale": 2.0, "nugget": 0.1}
MODEL = gs.Exponential(dim=2, **HELD)
KNOWN = {"family": "exponential", "hold": HELD, **PLANE}


def survey(count=150, seed=0):
    random = np.random.default_rng(seed)
    x, y = 10 * random.random((2, count))
    field = gh.simulate(MODEL, [x, y], seed=seed + 1, solver="dense")
    effort, true = random.integers(1, 9, count), np.exp(field).round(4)
    counts = random.poisson(effort * np.exp(field))
    return pd.DataFrame(
        {
            "x": x,
            "y": y,
            "effort (h)": effort,
            "birds": counts,
            "ill": random.binomial(effort, 1 / (1 + np.exp(-field))),
            "catch (kg)": random.gamma(counts, 1.0),
            "size": random.gamma(3, effort * np.exp(field) / 3),
            "As": np.where(true < LIMIT, f"<{LIMIT}", true.astype(str)),
            "Pb": np.maximum(true, LIMIT),
            "Pb_flag": np.where(true < LIMIT, "U", ""),
            "height": random.normal(size=count),
            "soil": random.choice(["clay", "peat", "sand"], count),
        }
    )


def pos_of(table):
    return table[["x", "y"]].to_numpy().T
