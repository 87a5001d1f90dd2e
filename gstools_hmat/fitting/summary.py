"""The summary of a fit, as text and as HTML."""

import html
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

from ..covariance.coregionalization import Coregionalization
from ..covariance.models import model_parts
from ..kriging.observations import Normalizer
from .joint.names import model_values, tagged
from .names import read, scalar_names, vector_names
from .ranges_text import describe_ranges

if TYPE_CHECKING:
    from .result import Fit

_METHODS = {"ml": "maximum likelihood", "reml": "restricted maximum likelihood"}


class _Row(NamedTuple):
    name: str
    estimate: str
    error: str  # empty if the parameter was held
    interval: str  # empty then too, or if the fit has none for it


def as_text(fit: "Fit") -> str:
    """A title, a line for each parameter, and remarks."""
    rows, lines = _rows(fit), []
    width = max(12, *(len(row.name) for row in rows))
    for name, estimate, error, interval in rows:
        spread = f"+- {error}" if error else "held"
        if interval:
            spread = f"{spread:<11} 95%: {interval}"
        lines.append(f"  {name:<{width}} {estimate:>12}  {spread}")
    return "\n".join([_title(fit), *lines, *_remarks(fit)])


def as_html(fit: "Fit") -> str:
    """The same as a table, for notebooks."""

    def cells(tag: str, texts: Iterable[str]) -> str:
        return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

    shown = slice(None if fit.intervals else -1)
    rows = [cells("th", ["parameter", "estimate", "standard error", "95% interval"][shown])]
    for row in _rows(fit):
        rows.append(cells("td", row._replace(error=row.error or "held")[shown]))
    table = "".join(f"<tr>{row}</tr>" for row in rows)
    title, remarks = cells("b", [_title(fit)]), cells("p", _remarks(fit))
    return f"<div>{title}<table>{table}</table>{remarks}</div>"


def _title(fit: "Fit") -> str:
    model, method = fit.model, _METHODS[fit.method]
    if isinstance(model, Coregionalization):
        names = " + ".join(part.name for part in model.models)
        each = map(_with_transform, model.variables, fit.normalizer)
        return f"{names} model of {', '.join(each)}, by {method}"
    name = " + ".join(part.name for part in model_parts(model)) or model.name
    kind = f" of {fit.likelihood.title}" if fit.likelihood else ""
    return f"{_with_transform(f'{name} model', fit.normalizer)}{kind}, by {method}"


def _with_transform(text: str, normalizer: Normalizer) -> str:
    return text if type(normalizer) is Normalizer else f"{text} under {normalizer.name}"


def _values(fit: "Fit") -> dict[str, float]:
    """The parameters of the model and the normalizer, and a mean that is a number."""
    model = fit.model
    if isinstance(model, Coregionalization):
        values = model_values(model, set(fit.stderr))
        means: dict[str, float] = {}
        for own, *parts in zip(model.variables, fit.normalizer, fit.mean, strict=True):
            for name, x in _of_variable(*parts).items():
                (means if name == "mean" else values)[tagged(name, own)] = x
        return values | {n: x for n, x in means.items() if n not in fit.coefficients}
    stretched = any(ratio != 1 for ratio in model.anis)
    names = scalar_names(model)
    names += [name for name in vector_names(model) if stretched or name in fit.stderr]
    values = {name: read(model, name) for name in names}
    others = fit.likelihood.parameters if fit.likelihood else {}
    others |= _of_variable(fit.normalizer, fit.mean)
    return values | {name: x for name, x in others.items() if name not in values}


def _of_variable(normalizer: Normalizer, mean: Any) -> dict[str, float]:
    values = {name: getattr(normalizer, name) for name in normalizer.default_parameter}
    return values | ({"mean": mean} if isinstance(mean, int | float) else {})


def _rows(fit: "Fit") -> list[_Row]:
    errors = fit.stderr | fit.coefficient_stderr
    return [
        _Row(
            name,
            f"{value:.6g}",
            f"{errors[name]:.2g}" if name in errors else "",
            _interval(*fit.intervals[name]) if name in fit.intervals else "",
        )
        for name, value in (_values(fit) | fit.coefficients).items()
    ]


def _interval(low: float, high: float) -> str:
    """Three digits of each end, or as many as show two digits of their difference."""
    digits = 3
    if 0 < high - low < math.inf:
        digits = max(digits, 2 + math.ceil(math.log10(max(-low, high) / (high - low))))
    rounded = (float(f"{end:.{digits}g}") for end in (low, high))
    return " to ".join(f"{end:.{max(digits, 6)}g}" for end in rounded)


def _remarks(fit: "Fit") -> list[str]:
    ending = "converged" if fit.converged else "did NOT converge"
    return [
        f"log-likelihood {fit.loglik:.2f}; AIC {fit.aic:.2f}; {ending}; "
        f"factorisations: {fit.factorizations}",
        *describe_ranges(fit.model, fit.columns, fit.crs, fit.dated),
        *(f"Note: {note}" for note in fit.notes),
    ]
