"""Summarises a comparison in plain dicts, lists, numbers and text.

A figure that does not exist is left out, because NaN is not valid in JSON.
"""

import math
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Array, Indices, Mask
from ...kriging.latent.outcomes import CensoredOutcomes, ExposedOutcomes
from .comparison import Comparison
from .latent_comparison import CensoredComparison, ExposedComparison

LEVELS = (0.5, 0.8, 0.9, 0.95, 0.99)  # of the intervals whose coverage is given
_FEWEST_FOR_FIFTHS = 50  # rows; with fewer, a fifth's coverage says nothing
_PROBABILITY_EDGES = (0.1, 0.3, 0.7, 0.9)  # between the classes of stated probabilities
_WORST_ROWS = 10


def _existing(**figures: Any) -> dict[str, Any]:
    return {name: float(x) for name, x in figures.items() if math.isfinite(x)}


def _rms(numbers: Array) -> float:
    known = numbers[~np.isnan(numbers)]
    return math.sqrt(np.mean(known**2)) if len(known) else math.nan


def _skill(loss: float, reference: float) -> float:
    return 1 - loss / reference if reference else math.nan


def bias(compared: Comparison) -> dict[str, dict[str, float]]:
    """For the estimate, and for the mean under a transform: its bias and its skill."""
    table: dict[str, dict[str, float]] = {}
    for name, predicted in compared.predictions.items():
        if not (known := ~np.isnan(predicted)).any():
            continue
        mapped, values = predicted[known], compared.completed[known]
        excess, independent = mapped - values, compared.independent * known.mean()
        positive = values.min() >= 0 and values.any()
        constant = _rms(compared.constant[known] - values)
        table[name] = {"rows": len(values)} | _existing(
            average=mapped.mean(),
            true_average=values.mean(),
            bias=excess.mean(),
            # The standard error of a mean, which needs two independent rows at least
            standard_error=excess.std() / math.sqrt(independent - 1)
            if independent >= 2
            else math.nan,
            ratio=mapped.mean() / values.mean() if positive else math.nan,
            # Values that were drawn in the place of limits would flatter the model.
            rmse=_rms(excess) if (values == compared.values[known]).all() else math.nan,
            constant_rmse=constant,
            skill=_skill(_rms(excess) ** 2, constant**2),
        )
    return table


def coverage(compared: Comparison) -> list[dict[str, float]]:
    """The share of values inside their intervals, for several probabilities."""
    return [_existing(level=p, coverage=compared.inside(p).mean()) for p in LEVELS]


def intervals_in(compared: Comparison, rows: Indices | slice) -> dict[str, float]:
    """The coverage and the RMS standardised error of some rows."""
    covered, rms = compared.covered[rows], _rms(compared.standardised[rows])
    return {"rows": len(covered)} | _existing(coverage=covered.mean(), rms_standardised=rms)


def roughness(compared: Comparison) -> list[dict[str, float]]:
    """``intervals_in`` each fifth of the rows, from the smoothest to the roughest."""
    rows, spread = compared.surroundings.rows, compared.surroundings.roughness
    if len(rows) < _FEWEST_FOR_FIFTHS or np.isnan(spread).any():
        return []
    return [
        intervals_in(compared, rows[fifth]) | _existing(roughness=np.median(spread[fifth]))
        for fifth in np.array_split(np.argsort(spread, kind="stable"), 5)
    ]


def reliability(compared: Comparison, threshold: float) -> dict[str, Any]:
    """The Brier score of the probabilities above a threshold, and how often they hold.

    The reference is the score of one probability for all rows: the observed share.
    """
    return _existing(threshold=threshold) | _frequencies(*compared.exceeding(threshold))


def _frequencies(
    stated: Array, shares: Array | Mask, trials: Array | None = None
) -> dict[str, Any]:
    """``shares`` say how often each row's event occurred, in one trial or in ``trials``."""

    def mean(x: Array | Mask, rows: Mask | slice = slice(None)) -> float:
        return float(np.average(x[rows], weights=None if trials is None else trials[rows]))

    classes = np.digitize(stated, _PROBABILITY_EDGES)
    within = mean(shares * (1 - shares))  # the variance among the trials of a row
    brier = mean((stated - shares) ** 2) + within
    reference = mean((shares - mean(shares)) ** 2) + within
    return _existing(
        stated=mean(stated), observed=mean(shares), brier=brier, constant_brier=reference,
        skill=_skill(brier, reference),
    ) | {
        "classes": [
            {"rows": int(own.sum())}
            | _existing(stated=mean(stated, own), observed=mean(shares, own))
            for own in classes == np.unique(classes)[:, None]
        ]
    }  # fmt: skip


def of_likelihood(outcomes: ExposedOutcomes) -> dict[str, Any]:
    """The likelihood's name and, for successes, how often their probabilities hold."""
    found: dict[str, Any] = {"likelihood": outcomes.distribution.name}
    if outcomes.has_trials:
        shares = outcomes.values / outcomes.exposures
        found["reliability"] = _frequencies(outcomes.rates, shares, outcomes.exposures)
    if outcomes.are_presences:  # an interval holds 0, 1 or both, which says nothing
        found |= {"coverage": [], "intervals": {}, "roughness": []}
    return found


def of_censoring(outcomes: CensoredOutcomes) -> dict[str, Any]:
    """How many rows are censored, and the range to which the scores clip all rows."""
    low, high = outcomes.known_range
    rows = int(np.count_nonzero(outcomes.sides))
    return {"censored": {"rows": rows} | _existing(low=low, high=high)}


def by_label(
    compared: Comparison, labels: pd.Categorical, losses: dict[str, Array]
) -> dict[str, dict[str, float]]:
    """The scores of each label, from the rows' ``losses``. The bias is as for totals."""
    *_, mapped = compared.predictions.values()
    extra = {
        "bias": mapped - compared.completed,
        "rms_standardised": compared.standardised**2,
    }
    groups = pd.DataFrame(losses | extra).groupby(labels, observed=True)
    means = groups.mean()
    means[[name for name in means if "rms" in name]] **= 0.5
    table = {
        str(label): {"rows": int(size)} | _existing(**figures)
        for (label, figures), size in zip(
            means.to_dict("index").items(), groups.size(), strict=True
        )
    }
    if isinstance(compared, ExposedComparison):
        for label, rows in groups.indices.items():
            table[str(label)] |= compared.outcomes.joint_scores(rows)
            if compared.outcomes.are_presences:
                del table[str(label)]["rms_standardised"]
    return table


def _side(compared: Comparison, row: int) -> dict[str, str]:
    side = compared.outcomes.sides[row] if isinstance(compared, CensoredComparison) else 0
    return {"censored": "<" if side < 0 else ">"} if side else {}


def worst_rows(compared: Comparison) -> list[dict[str, Any]]:
    """The rows with the largest standardised errors, the worst first."""
    size = pd.Series(compared.least_errors).dropna()
    return [
        {"row": compared.row_number(row), "place": compared.place(row)}
        | _existing(
            value=compared.values[row],
            estimate=compared.estimate[row],
            standardised_error=compared.standardised[row],
        )
        | _side(compared, row)
        for row in size.nlargest(_WORST_ROWS).index
    ]
