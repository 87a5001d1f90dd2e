"""Notices Gaussian fits of values that are plainly counts, shares or amounts with zeros."""

import numpy as np

from ..arrays import Array

_FEWEST = 20  # values; fewer may look like anything
_PILE = 0.05  # the share of values at 0 or 1 that a Gaussian field cannot give
_PILE_OF_AMOUNTS = 0.2  # the same for other values; higher: fewer notes
_SMALL_COUNT = 10  # a median up to which skewed whole numbers are taken for counts
_MOST_TRIALS = 200  # in shares that are recognised by their denominators
_EXAMINED = 500  # values, for those


def _are_fractions(values: Array) -> bool:
    """Whether all are k / n for small n, and are not just rounded to a few decimals."""
    some = values[:: len(values) // _EXAMINED + 1]
    multiples = some[:, None] * np.arange(1, _MOST_TRIALS + 1)
    fits = np.abs(multiples - multiples.round()) < 1e-4
    return bool(fits.any(axis=1).all() and np.any(some != some.round(3)))


def suggested_likelihood(values: Array) -> list[str]:
    """A note if a likelihood would suit the values better.

    The command line rewrites the keywords in backticks as its options.
    """
    if len(values) < _FEWEST or values.min() < 0:
        return []
    zeros, are_whole = np.mean(values == 0), np.array_equal(values, values.round())
    if values.max() <= 1 and are_whole:
        kind, advice = "presences", "`likelihood='binomial'`"
    elif values.max() <= 1 and (
        np.mean(values % 1 == 0) >= _PILE or _are_fractions(values)
    ):
        kind = "shares"
        advice = (
            "`likelihood='binomial'`, with the successes as values and trials as `exposure`"
        )
    elif are_whole and (
        zeros >= _PILE or (zeros and np.median(values) <= min(_SMALL_COUNT, values.mean()))
    ):
        kind, advice = "counts", "`likelihood='poisson'` or `likelihood='negbin'`"
    elif zeros >= _PILE_OF_AMOUNTS:
        kind, advice = "amounts that are often 0", "`likelihood='tweedie'`"
    else:
        return []
    return [
        f"The values look like {kind}, for which a Gaussian model can predict impossible "
        f"ones. Consider {advice}."
    ]
