"""The panels that check predictions of counts, presences, amounts or censored values."""

from typing import Any

import numpy as np
from scipy.special import betaincinv, ndtr

from ..arrays import Array
from ..kriging.latent.outcomes import ExposedOutcomes

_ROWS_PER_BIN = 30  # at least; higher: fewer and steadier bins
_FEWEST_BINS, _MOST_BINS = 4, 20
_RANGE = np.array([[0.025], [0.975]])  # of the bands and the error bars


def _bins(rows: int) -> int:
    return int(np.clip(rows // _ROWS_PER_BIN, _FEWEST_BINS, _MOST_BINS))


def draw_pit(panel: Any, z: Array) -> None:
    """A histogram of the residuals' normal probabilities, and the range of a flat one."""
    bins = _bins(len(z))
    panel.hist(ndtr(z), bins, range=(0, 1), density=True)
    half = 1.96 * np.sqrt((bins - 1) / len(z))
    for bound in max(1 - half, 0), 1 + half:
        panel.axhline(bound, color="C1", linestyle=":")
    panel.axhline(1, color="C1")
    panel.set(xlabel="randomised PIT", ylabel="density", xlim=(0, 1))
    panel.set_title(f"Residuals: mean {z.mean():.2f}, deviation {z.std():.2f}")


def draw_reliability(panel: Any, outcomes: ExposedOutcomes) -> None:
    """The share of successes in equally large classes of the stated probability.

    The bars are Jeffreys' 95% intervals, which take the trials as independent.
    """
    p = outcomes.rates
    edges = np.quantile(p, np.linspace(0, 1, _bins(len(p)) + 1)[1:-1])
    classes = np.unique(np.digitize(p, edges), return_inverse=True)[1]
    trials, expected, successes = (
        np.bincount(classes, each)
        for each in (outcomes.exposures, outcomes.estimate, outcomes.values)
    )
    stated, observed = expected / trials, successes / trials
    low, high = betaincinv(successes + 0.5, trials - successes + 0.5, _RANGE)
    panel.axline((0, 0), slope=1, color="C1")
    panel.vlines(stated, np.minimum(low, observed), np.maximum(high, observed))
    panel.plot(stated, observed, "o", markersize=4)
    found = outcomes.joint_scores(slice(None))
    title = f"Brier score {found['brier']:.3g}"
    title += f", AUC {found['auc']:.3f}" if "auc" in found else ""
    panel.set(xlabel="stated probability", ylabel="observed share", title=title)
