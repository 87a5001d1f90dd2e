"""Lays out the tables of a validation for reading."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from ...io.reporting import counted, quoted
from ..results import LEVEL

_WORST_PRINTED = 5
_ALL_LABELS = 100  # up to this many are printed
_SOME_LABELS = 20  # of more, so many with the largest errors
_WIDTH = 90  # of a paragraph of sentences
_INSIDE = f"inside {LEVEL:.0%}"
_RMS = "RMS standardised"

# A heading, the key of a figure, and its format
Column = tuple[str, str, str]
_INTERVALS = [(_INSIDE, "coverage", ".1%"), (_RMS, "rms_standardised", ".2f")]
_OF_OUTCOMES = [
    ("clipped RMSE", "clipped_rmse", ".4g"),
    ("clipped CRPS", "clipped_crps", ".4g"),
    ("log score", "log_score", ".4g"),
    ("Brier", "brier", ".3g"),
    ("AUC", "auc", ".3f"),
]


def report_text(report: dict[str, Any], by: str | None) -> str:
    """The paragraphs that follow the scores. ``by`` names the column of labels."""
    event = "of an observed rate above" if "likelihood" in report else "above"
    randomised = "likelihood" in report or "censored" in report
    paragraphs = [
        _what_counts(report),
        _bias(report["bias"]),
        _intervals(report) if report["intervals"] else [],
        _reliability(report["reliability"], "of a success")
        if "reliability" in report
        else [],
        *(
            _reliability(each, f"{event} {each['threshold']:.15g}")
            for each in report["above"]
        ),
        _worst(
            report["worst"],
            report["outliers"],
            randomised,
        ),
        _labels(report["by"], by, "mean" in report["bias"]) if by else [],
    ]
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


def _what_counts(report: dict[str, Any]) -> list[str]:
    """What the figures mean for values that are not all measured and Gaussian."""
    sentences, censored = [], report.get("censored", {})
    if "likelihood" in report:
        sentences = ["Errors are those of each row's expected value."]
        if report["intervals"]:
            sentences.append("A value on the edge of its interval counts in part.")
    elif censored.get("rows"):
        low, high = censored.get("low", -math.inf), censored.get("high", math.inf)
        ends = [f"below {low:.6g} counts as {low:.6g}"] * ("low" in censored)
        ends += [f"above {high:.6g} counts as {high:.6g}"] * ("high" in censored)
        sentences = [
            f"All rows count, {censored['rows']:,} of them by a limit. The log score has "
            "the probability beyond such a limit. For the bias, the intervals and the "
            "probabilities, the value is taken to follow its prediction there.",
            f"In the clipped scores, any value or prediction {', and any '.join(ends)}."
            if low < high
            else "There is no RMSE, as the limits leave no range in which all values are "
            "known.",
        ]
    if not sentences:
        return []
    sentences.append("Standardised errors are randomised quantile residuals.")
    return textwrap.wrap(" ".join(sentences), _WIDTH)


def _aligned(rows: Iterable[Sequence[str]]) -> list[str]:
    """Names on the left and figures on the right, without control characters."""
    cells = [
        ["".join(c if c.isprintable() else "?" for c in cell) for cell in row]
        for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  ".join(["", name.ljust(widths[0]), *map(str.rjust, figures, widths[1:])])
        for name, *figures in cells
    ]


def _table(parts: dict[str, dict[str, Any]], columns: list[Column]) -> list[list[str]]:
    """A row of headings, and one for each part. A column without figures is left out."""
    columns = [each for each in columns if any(each[1] in p for p in parts.values())]
    return [["", *(heading for heading, _, _ in columns)]] + [
        [
            name,
            *(format(part[key], form) if key in part else "-" for _, key, form in columns),
        ]
        for name, part in parts.items()
    ]


def _bias(table: dict[str, dict[str, float]]) -> list[str]:
    estimate = next(iter(table.values()))
    columns = [("average", "average", ".5g"), ("bias", "bias", "+.3g")]
    columns += [("standard error", "standard_error", ".2g"), ("ratio", "ratio", ".3f")]
    lines = [
        f"Bias: the true values average {estimate['true_average']:.5g}",
        *_aligned(_table(table, [*columns, ("skill", "skill", ".1%")])),
    ]
    if "constant_rmse" in estimate:
        lines.append(
            "  Skill is the share of squared error saved over a constant "
            f"{'rate' if 'expected' in table else 'mean'}, whose RMSE is "
            f"{estimate['constant_rmse']:.4g}."
        )
    if mean := table.get("mean"):
        lines.append("  The estimate is a median. Totals use the mean.")
        if mean["rows"] < estimate["rows"]:
            lines[-1] += (
                f" It exists in {counted(mean['rows'], 'row')}, whose values average "
                f"{mean['true_average']:.5g}."
            )
    return lines


def _intervals(report: dict[str, Any]) -> list[str]:
    levels = {f"{each['level']:.0%}": each for each in report["coverage"]}
    rows = _table(levels, [("values inside", "coverage", ".1%")])
    rows[0][0] = "interval"
    lines = ["Intervals: how many values they hold", *_aligned(zip(*rows, strict=True))]
    names = ("smoothest", "2nd", "3rd", "4th", "roughest")
    parts = dict(zip(names, report["roughness"], strict=False))
    heading = (
        "By fifths of local roughness" if parts else "Too few rows to divide by roughness"
    )
    rows = _table(parts | {"all": report["intervals"]}, _INTERVALS)
    return [
        *lines,
        "",
        f"{heading}; the RMS standardised error should be near 1",
        *_aligned(zip(*rows, strict=True)),
    ]


def _reliability(found: dict[str, Any], event: str) -> list[str]:
    parts = {f"{each['stated']:.1%}": each for each in found["classes"]}
    rows = _table(parts, [("observed", "observed", ".1%"), ("rows", "rows", ",")])
    rows[0][0] = "stated"
    return [
        f"Probability {event}: {found['stated']:.1%} stated and "
        f"{found['observed']:.1%} observed; Brier score {found['brier']:.3g}, against "
        f"{found['constant_brier']:.3g} for a constant",
        *_aligned(zip(*rows, strict=True)),
    ]


def _worst(
    worst: list[dict[str, Any]], outliers: dict[str, Any], randomised: bool
) -> list[str]:
    if not worst:
        return []
    rows = [["row", *worst[0]["place"], "value", "estimate", "standardised"]]
    for each in worst[:_WORST_PRINTED]:
        place = (x if isinstance(x, str) else f"{x:.9g}" for x in each["place"].values())
        value = f"{each.get('censored', '')}{each['value']:.6g}"
        rows.append([str(each["row"]), *place, value])
        rows[-1] += f"{each['estimate']:.5g}", f"{each['standardised_error']:+.1f}"
    heading = "Worst rows, by standardised error"
    heading += " without its random part" * randomised
    if outliers["rows"]:
        heading += (
            f"; {counted(outliers['rows'], 'outlier')} beyond {outliers['limit']:.1f}"
        )
    runs = (
        f"  Rows {run['first']} to {run['last']} hold {run['outliers']:,} outliers."
        for run in outliers["runs"]
    )
    return [heading, *_aligned(rows), *runs]


def _labels(table: dict[str, dict[str, float]], column: str, of_mean: bool) -> list[str]:
    heading, labels = f"Scores by {quoted(column)}", list(table)
    if len(labels) > _ALL_LABELS:
        key, name = (
            ("rmse", "RMSE") if "rmse" in table[labels[0]] else ("log_score", "log score")
        )
        heading += f": the {_SOME_LABELS} of {len(labels):,} labels with the largest {name}"
        labels.sort(key=lambda label: -table[label].get(key, math.inf))
        del labels[_SOME_LABELS:]
    columns = [
        ("rows", "rows", ","),
        ("bias of mean" if of_mean else "bias", "bias", "+.3g"),
    ]
    columns += [(key.upper(), key, ".4g") for key in ("rmse", "mae", "crps")]
    columns += _OF_OUTCOMES
    parts = {label or "(no label)": table[label] for label in labels}
    return [heading, *_aligned(_table(parts, columns + _INTERVALS))]
