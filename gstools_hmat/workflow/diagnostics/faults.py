"""Words a warning, with its remedy, for each fault that a validation shows.

A fault must be both too large to be chance and large enough to matter. The first keeps
small surveys from false alarms, and the second large ones. benchmarks/diagnostics.py
counts the false alarms and the misses.
"""

from typing import Any

import numpy as np
from scipy.special import betainc, chdtr, chdtrc, entr, logit, ndtri

from ...io.reporting import counted
from ..families import NORMALIZERS, UNTRANSFORMED
from ..results import LEVEL, is_transformed
from .comparison import Comparison
from .latent_comparison import CensoredComparison, ExposedComparison

_LARGE_BIAS = 0.1  # as a share of the values' average, or of twice their deviation
_STANDARD_ERRORS = 2.5  # that a bias must exceed too, in case the variances are wrong
_CHANCE = 0.001  # of a false alarm in each test of intervals; higher: fewer misses
# The same for the bias. That test takes the model as known, but a fitted model follows the
# data, so false alarms are far rarer than this.
_CHANCE_OF_BIAS = 0.01
_SURVEYS = 1000  # simulated for the test of the bias; higher: steadier, slower
_MOST_SIMULATED = 4000  # rows of such a survey; higher: a sharper test, slower
_LOW_COVERAGE = 0.9  # twice the stated share of values lies outside
_NARROW = 1.5  # an RMS standardised error above this matters at any coverage
_WIDE_OVERALL = 0.7  # RMS standardised errors below this mean that intervals are too wide
_WIDE_LOCALLY = 0.4  # the same in a fifth of the rows
_OVERDISPERSED = 1.1  # an RMS standardised error of counts that matters
_OVERCONFIDENT = 0.2  # the share by which a log score of presences may exceed the expected
_OTHER_LIKELIHOODS = {
    "poisson": "`likelihood='negbin'` or a nugget that is fitted",
    "negbin": "`likelihood='poisson'` with a nugget that is fitted",
    "binomial": "a nugget that is fitted",
    "gamma": "`normalizer='log'` in place of the likelihood",
    "tweedie": "a nugget that is fitted",
}
_FIFTHS = ("smoothest", "second smoothest", "middle", "second roughest", "roughest")


def faults(compared: Comparison, report: dict[str, Any], calibrated: bool) -> list[str]:
    """The warnings. ``report`` holds the tables.

    ``calibrated`` says that the option is given, or does not apply to such data.
    """
    found = (
        _impossible_values(compared),
        _gross_outliers(compared, report),
        _biased_mean(compared, report["bias"]),
        _overconfidence(compared)
        or _overdispersion(compared)
        or _failing_intervals(compared, report, calibrated),
    )
    return [*filter(None, found)]


def _other_distributions(compared: Comparison) -> str:
    """The options under which the values may be less surprising."""
    if isinstance(compared, ExposedComparison):
        return _OTHER_LIKELIHOODS[compared.outcomes.distribution.name]
    own = type(compared.predictive.normalizer)
    names = ["nscore", "boxcox" if compared.values.min() > 0 else "yeojohnson"]
    names = [name for name in names if NORMALIZERS.get(name) is not own]
    names += [UNTRANSFORMED] * is_transformed(compared.predictive.normalizer)
    return " or ".join(f"`normalizer={name!r}`" for name in names)


def _impossible_values(compared: Comparison) -> str:
    normalizer = compared.predictive.normalizer
    low, high = normalizer.normalize_range
    outside = (compared.values <= low) | (compared.values >= high)
    if isinstance(compared, CensoredComparison):
        outside &= np.isnan(compared.standardised)  # a limit there may exclude nothing
    if isinstance(compared, ExposedComparison) or not outside.any():
        return ""
    return (
        f"The true value is outside the range of {normalizer.name} in "
        f"{counted(outside.sum(), 'row')}, first in row "
        f"{compared.row_number(int(outside.argmax()))}, and so has no standardised error. "
        "If such values are real, fit with `normalizer='yeojohnson'`, which takes any."
    )


def _gross_outliers(compared: Comparison, report: dict[str, Any]) -> str:
    found = report["outliers"]
    if not found["rows"]:
        return ""
    worst = report["worst"][0]
    message = (
        f"Gross outliers: the error exceeds {found['limit']:.1f} standard deviations in "
        f"{counted(found['rows'], 'row')}. The worst is row {worst['row']}, with "
        f"{worst.get('censored', '')}{worst['value']:.6g} where "
        f"{worst['estimate']:.4g} is predicted. "
    )
    for run in found["runs"][:1]:
        message += (
            f"Rows {run['first']} to {run['last']} hold {run['outliers']:,} of them, as a "
            "faulty track or batch would. "
        )
    return message + (
        "Correct or remove any wrong values, and fit again: they spoil the model and the "
        f"estimates around them. If they are right, try {_other_distributions(compared)}."
    )


def _biased_mean(compared: Comparison, table: dict[str, dict[str, float]]) -> str:
    *_, name = compared.predictions  # a median is not meant to be unbiased
    found = table.get(name, {})
    if "standard_error" not in found:
        return ""
    bias, scale = found["bias"], 2 * compared.completed.std()
    if "ratio" in found:
        scale = min(scale, found["true_average"])
    least = max(_LARGE_BIAS * scale, _STANDARD_ERRORS * found["standard_error"])
    if abs(bias) <= least or _could_be_chance(compared, name, bias):
        return ""
    remedy = (
        "Check that the held-out values were measured like the others. If they lie in "
        "other terrain, add `covariates` or a `trend`."
    )
    if name == "mean":
        remedy = (
            f"{compared.predictive.normalizer.name} may not make these values Gaussian. "
            f"Fit with {_other_distributions(compared)}, and validate again."
        )
    if name == "expected":
        name = "expected value"
        remedy += f" Else try {_other_distributions(compared)}."
    ratio = f", a ratio of {found['ratio']:.2f}" if "ratio" in found else ""
    return (
        f"The {name} is biased: it averages {found['average']:.5g} where the true values "
        f"average {found['true_average']:.5g}{ratio}. Totals and averages from it will be "
        f"too {'high' if bias > 0 else 'low'}. {remedy}"
    )


def _could_be_chance(compared: Comparison, name: str, bias: float) -> bool:
    """Whether values that are drawn from the predictions show such a bias too.

    A standard error cannot tell that for skewed values. Most samples lack the rare high
    ones, so that a correct mean looks too high and their spread too small.
    """
    mapped, random = compared.predictions[name], np.random.default_rng(0)
    known = np.flatnonzero(~np.isnan(mapped))
    size = min(round(compared.independent * len(known) / len(mapped)), _MOST_SIMULATED)
    beyond = 0
    for _ in range(_SURVEYS):
        rows = random.choice(known, size, replace=False, shuffle=False)
        beyond += np.mean(mapped[rows] - compared.drawn(rows, random)) / bias >= 1
        if beyond > _CHANCE_OF_BIAS * _SURVEYS:
            return True
    return False


def _overconfidence(compared: Comparison) -> str:
    """Compare the log score of presences with what their own probabilities expect."""
    if not (isinstance(compared, ExposedComparison) and compared.outcomes.are_presences):
        return ""
    p, rows = compared.outcomes.rates.clip(1e-15, 1 - 1e-15), len(compared.values)
    expected, odds = np.mean(entr(p) + entr(1 - p)), logit(p)
    excess = np.mean((p - compared.values) * odds)
    error = np.sqrt(np.mean(p * (1 - p) * odds**2) / min(compared.independent, rows))
    if excess <= max(_OVERCONFIDENT * expected, -ndtri(_CHANCE) * error):
        return ""
    return (
        f"The probabilities are too confident: their log score is {expected + excess:.3g}, "
        f"where {expected:.3g} would be expected if they held. Check that the held-out "
        "values were recorded like the others, or try `covariates` or another `family`."
    )


def _overdispersion(compared: Comparison) -> str:
    """A chi-squared test of the residuals, for a likelihood with no scatter to fit."""
    if not isinstance(compared, ExposedComparison):
        return ""
    own, count = compared.outcomes, compared.independent
    if own.distribution.ranges or own.are_presences:
        return ""
    rms = np.sqrt(np.mean(compared.standardised**2))
    if rms <= _OVERDISPERSED or chdtrc(count, count * rms**2) >= _CHANCE:
        return ""
    return (
        f"The counts are overdispersed: their errors are {rms:.2f} times as large as the "
        f"{own.distribution.name} likelihood states. Check any outliers, and try "
        f"{_other_distributions(compared)}."
    )


def _too_narrow(part: dict[str, float], independent: float) -> bool:
    """A binomial test of the number of values outside their intervals."""
    if part["coverage"] >= _LOW_COVERAGE and part.get("rms_standardised", 0) <= _NARROW:
        return False
    misses = (1 - part["coverage"]) * independent
    return bool(betainc(misses, independent - misses + 1, 1 - LEVEL) < _CHANCE)


def _too_wide(part: dict[str, float], independent: float, limit: float) -> bool:
    """A chi-squared test of the standardised errors."""
    rms = part.get("rms_standardised", limit)
    return rms < limit and bool(chdtr(independent, independent * rms**2) < _CHANCE)


def _failing_intervals(
    compared: Comparison, report: dict[str, Any], calibrated: bool
) -> str:
    overall, count = report["intervals"], compared.independent
    if not overall:
        return ""
    fifths = [*zip(_FIFTHS, report["roughness"], strict=False)]
    narrow = [each for each in fifths if _too_narrow(each[1], count / 5)]
    wide = [each for each in fifths if _too_wide(each[1], count / 5, _WIDE_LOCALLY)]
    findings = []
    if _too_narrow(overall, count):
        findings.append(f"too narrow overall{_figures(overall)}")
    elif _too_wide(overall, count, _WIDE_OVERALL):
        findings, wide = [f"too wide overall{_figures(overall)}"], []
    if narrow:
        name, part = min(narrow, key=lambda each: each[1]["coverage"])
        findings.append(f"too narrow in the {name} fifth of the rows{_figures(part)}")
    if wide:
        name, part = min(wide, key=lambda each: each[1]["rms_standardised"])
        findings.append(f"too wide in the {name} fifth of the rows{_figures(part)}")
    if not findings:
        return ""
    remedy = "Give `calibrate=True`, so that they follow the local errors."
    if calibrated:
        remedy = (
            f"Try {_other_distributions(compared)}, or `covariates` or another `family`."
        )
    if report["outliers"]["rows"]:
        remedy = f"Check the outliers first. {remedy}"
    return f"The {LEVEL:.0%} intervals are {', and '.join(findings)}. {remedy}"


def _figures(part: dict[str, float]) -> str:
    rms = part.get("rms_standardised")
    size = "" if rms is None else f"; errors {rms:.2f} times as large as stated"
    return f" ({part['coverage']:.0%} inside{size})"
