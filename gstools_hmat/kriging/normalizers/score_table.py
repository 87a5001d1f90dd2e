"""Evaluates a normal-score transform in both directions, with its piles and its tails."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from ...arrays import Array, Mask
from .quantile_curve import STEP, normal_density, tabulated

_TAIL_STEPS = round(1 / STEP)  # a tail has the slope of the curve's last unit of score
# In a likelihood, a pile is as wide as the values within this distance of its scores.
# Higher lowers its density, so that a choice by AIC takes normal scores less readily.
_PILE_WIDTH = 0.25
_CHUNK = 1 << 14  # values that are transformed back at a time, so as to stay in the cache
_LARGEST_SCORE = 40.0  # of a knot; the Gaussian density underflows before that


class ScoreTable:
    """The curve through knots with these ``scores`` and ``values``, linear between steps.

    Attributes
    ----------
    weighted : whether the data had weights.
    range : the open interval of the values that have a score.
    parameter_count : how many numbers beyond a location and a scale the data have set.
    """

    def __init__(self, scores: ArrayLike, values: ArrayLike, weighted: bool) -> None:
        self._knots = z, x = np.array(scores, dtype=float), np.array(values, dtype=float)
        _check_knots(z, x)
        self.weighted = bool(weighted)
        self._grid, self._curve = grid, curve = tabulated(z, x)
        self._rises = np.append(np.diff(curve), 0)
        flat = np.diff(x) == 0
        self._piles = x[:-1][flat]
        self._describe_piles(np.append(-np.inf, z[1:-1]), np.append(z[1:-1], np.inf), flat)
        # A pile's probability is one parameter. A knot that was placed freely counts as
        # three, as in Friedman (1991), "Multivariate adaptive regression splines".
        inner = np.sum(~flat[:-1] & ~flat[1:])
        self.parameter_count = int(flat.sum() + 3 * inner)

        steps = min(_TAIL_STEPS, len(grid) - 1)
        self._positive = x[0] > 0 and not flat[0]
        first, second = np.log(curve[[0, steps]]) if self._positive else curve[[0, steps]]
        slopes = np.array([second - first, x[-1] - curve[-1 - steps]]) / (steps * STEP)
        self._lower_slope, self._upper_slope = np.where(flat[[0, -1]], 0, slopes)
        low = 0.0 if self._positive else -math.inf
        self.range = (
            math.nextafter(x[0], -math.inf) if flat[0] else low,
            math.nextafter(x[-1], math.inf) if flat[-1] else math.inf,
        )

    def _describe_piles(self, starts: Array, ends: Array, flat: Mask) -> None:
        """Find each pile's highest score, its mean score, and its slope for likelihoods.

        A pile has no finite density. It is given that of its probability spread evenly
        over a width that the values beside it set, and that does not shrink with more data.
        """
        low, high = starts[flat], ends[flat]
        self._pile_tops = high
        self._pile_shares = ndtr(high) - ndtr(low)
        self._pile_scores = (normal_density(low) - normal_density(high)) / self._pile_shares
        ends = np.interp([low - _PILE_WIDTH, high + _PILE_WIDTH], self._grid, self._curve)
        widths = np.abs(ends - self._piles).max(axis=0)
        self._pile_slopes = self._pile_shares / (widths * normal_density(self._pile_scores))

    def arguments(self) -> dict[str, Any]:
        """What makes this table again, in plain Python types."""
        scores, values = (each.tolist() for each in self._knots)
        return {"scores": scores, "values": values, "weighted": self.weighted}

    def values_at(self, scores: Array) -> Array:
        """Transform back. NaN stays NaN."""
        flat, grid, curve = np.ravel(scores), self._grid, self._curve
        values = np.empty(len(flat))
        for start in range(0, len(flat), _CHUNK):
            z, own = flat[start : start + _CHUNK], values[start : start + _CHUNK]
            inside = np.fmin(np.fmax(z, grid[0]), grid[-1])
            place = (inside - grid[0]) / STEP
            step = place.astype(np.intp)
            own[:] = curve.take(step) + (place - step) * self._rises.take(step)
            if len(beyond := np.flatnonzero(z != inside)):
                own[beyond] = self._tail_values(z[beyond] - inside[beyond])
        return values.reshape(np.shape(scores))

    def _tail_values(self, excess: Array) -> Array:
        """The values at scores that lie so far below or above the table."""
        first, last = self._curve[[0, -1]]
        with np.errstate(over="ignore"):
            fall = self._lower_slope * excess if self._lower_slope else 0.0
            rise = self._upper_slope * excess if self._upper_slope else 0.0
            lower = first * np.exp(fall) if self._positive else first + fall
            return np.select([excess < 0, excess > 0], [lower, last + rise], np.nan)

    def scores_and_slopes(self, values: Array) -> tuple[Array, Array]:
        """Return the scores, and their derivatives by the values."""
        x, curve = np.ravel(values), self._curve
        step = np.clip(np.searchsorted(curve, x, "right") - 1, 0, len(curve) - 2)
        below, above = x < curve[0], x >= curve[-1]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            slopes = STEP / self._rises[step]
            scores = self._grid[step] + (x - curve[step]) * slopes
            low = x[below]
            fall = np.log(low / curve[0]) if self._positive else low - curve[0]
            scores[below] = self._grid[0] + fall / self._lower_slope
            slopes[below] = np.divide(1, self._lower_slope * (low if self._positive else 1))
            scores[above] = self._grid[-1] + (x[above] - curve[-1]) / self._upper_slope
            slopes[above] = np.divide(1, self._upper_slope)
        for pile, score, slope in zip(
            self._piles, self._pile_scores, self._pile_slopes, strict=True
        ):
            scores[x == pile], slopes[x == pile] = score, slope
        return scores.reshape(np.shape(values)), slopes.reshape(np.shape(values))

    def is_piled(self, values: Array) -> Mask:
        """Mark the values that a whole interval of scores gives."""
        return np.isin(values, self._piles)

    def highest_scores(self, values: Array, scores: Array) -> Array:
        """Replace the ``scores`` of piled-up values by the highest that give them."""
        for pile, top in zip(self._piles, self._pile_tops, strict=True):
            scores = np.where(values == pile, top, scores)
        return scores

    def describe(self) -> str:
        """Say how the transform was made, and what it does beyond the data."""
        first, last = self._curve[[0, -1]]
        linear = "values go on linearly in the score"
        lower = "values approach 0" if self._positive else linear
        lower = lower if self._lower_slope else "there are no values"
        upper = linear if self._upper_slope else "there are no values"
        text = (
            f"The normal scores are {'weighted' if self.weighted else 'not declustered'}, "
            f"and count as {self.parameter_count} parameters. Below {first:g}, {lower}. "
            f"Above {last:g}, {upper}."
        )
        piles = zip(self._piles, self._pile_shares, strict=True)
        shares = ", ".join(f"{100 * share:.2g}% at {pile:g}" for pile, share in piles)
        return f"{text} Values pile up: {shares}." if shares else text


def _check_knots(scores: Array, values: Array) -> None:
    """Refuse what ``knots_of`` cannot have given, as from a damaged file."""
    if not (
        scores.ndim == 1
        and scores.shape == values.shape
        and len(scores) > 1
        and np.all(np.isfinite(values) & (np.abs(scores) < _LARGEST_SCORE))
        and not np.any(scores % STEP)
        and np.all((np.diff(scores) > 0) & (np.diff(values) >= 0))
        and np.all(values[2:] > values[:-2])
        and values[-1] > values[0]
    ):
        raise ValueError("its normal scores are not an increasing table")
