"""Finds the gross outliers among the held-out rows, and the runs of rows that hold many."""

import math
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from ...arrays import Array, Indices
from .comparison import Comparison

# The chance that Gaussian errors have an outlier
_CHANCE = 0.002  # higher: more false alarms in benchmarks/diagnostics.py
# A gross error has at least this many kriging deviations.
_GROSS = 6.0  # higher: fewer warnings for real data, whose tails are seldom Gaussian
# An outlier inflates the fitted variance, so that among n rows it stays below sqrt(n)
# deviations. This share of that bound is gross too.
_SHARE_OF_BOUND = 0.6  # higher: more outliers are missed in small surveys
_MAD_EFFICIENCY = 0.37  # of the median absolute deviation, for Gaussian data
_WIDEST_GAP = 20  # rows between two outliers of a run; higher: longer, looser runs
_SHORTEST_RUN = 5  # outliers; one wrong value can make three, with its two neighbours
_MOST_RUNS = 3


def outliers(compared: Comparison) -> dict[str, Any]:
    """How many rows lie beyond which limit, and the worst runs of them."""
    size = np.abs(compared.standardised)
    known = size[~np.isnan(size)]
    if not len(known):
        return {"rows": 0, "runs": []}
    # Bonferroni's limit, in units of a robust scale that is itself uncertain
    freedom = max(_MAD_EFFICIENCY * compared.independent, 1)
    scale = np.median(known) / ndtri(0.75)
    limit = -scale * stdtrit(freedom, _CHANCE / (2 * len(known)))
    limit = max(limit, min(_GROSS, _SHARE_OF_BOUND * math.sqrt(len(known))), 3)
    size = compared.least_errors
    gross = np.flatnonzero(size > limit)
    runs = [
        {
            "first": compared.row_number(run[0]),
            "last": compared.row_number(run[-1]),
            "outliers": len(run),
        }
        for run in _runs(gross, size)[:_MOST_RUNS]
    ]
    return {"rows": len(gross), "limit": float(limit), "runs": runs}


def _runs(gross: Indices, size: Array) -> list[Indices]:
    """Runs of outliers that are too long to be chance, by their sums of squared errors."""
    share = len(gross) / len(size)
    if not 0 < share < 1:
        return []
    # In a shuffled table, at most about one outlier in four has another within the gap.
    gap = int(np.clip(0.25 / share, 1, _WIDEST_GAP))
    linked = 1 - (1 - share) ** gap
    shortest = max(1 + math.log(_CHANCE / len(gross), linked), _SHORTEST_RUN)
    runs = np.split(gross, np.flatnonzero(np.diff(gross) > gap) + 1)
    runs = [run for run in runs if len(run) >= shortest]
    return sorted(runs, key=lambda run: -np.sum(size[run] ** 2))
