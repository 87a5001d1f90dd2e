"""Writes and reads the fields of a ``Fit`` as JSON.

Classes are stored by name and looked up in a fixed list, so that a file cannot run code.
Every later release must read what an earlier one wrote: a change of the format needs a
new version number, and a migration here.

Version 2 adds covariates, time and the coordinate reference system. A fit that has none of
them is written as version 1, which earlier releases can open too.

Version 3 is only for fits of several variables. Their model has structures and matrices.
Their mean, normalizer and trend are lists with an entry for each variable, and they may
say where the secondary variables came from.

Version 4 is for fits of either kind that have normal scores or a column of known errors.

Version 5 is for fits that have a likelihood, or a column of flags for censored values.
"""

import json
import math
import os
import reprlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import gstools as gs
import numpy as np

from ..covariance.coregionalization import Coregionalization
from ..covariance.models import check_model
from ..errors import warn
from ..kriging.latent.distributions import Distribution, as_distribution
from ..kriging.mean import DEGREES, Trend
from ..kriging.normalizers.normal_score import NormalScore, table_of
from ..kriging.normalizers.power import CENTRED
from ..kriging.normalizers.tukey import TukeyGH
from ..kriging.observations import Normalizer
from ..runtime.files import replacing
from .covariates import Covariate, term_count
from .secondary import Secondary
from .storage_limits import check_document, check_text, read_limited

_FORMAT, _VERSION = "gstools_hmat.Fit", 5
_ADDED_IN_2 = ("covariates", "time", "dated", "crs")
_ADDED_IN_5 = ("likelihood", "exposure", "censored")
# An error's reason may quote the file, so it is cut to this many characters.
_LONGEST_REASON = 500
_GEOMETRY = ("dim", "latlon", "temporal", "geo_scale", "anis", "angles")
_BUILT_IN = {
    cls.__name__: cls
    for cls in (
        *vars(gs.covmodel).values(),
        *vars(gs.normalizer).values(),
        *CENTRED.values(),
        TukeyGH,
        NormalScore,
    )
    if isinstance(cls, type) and issubclass(cls, gs.CovModel | Normalizer)
}


def _json_value(value: Any) -> Any:
    """JSON has no infinity or NaN, so those become strings that ``float`` reads."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _json_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_value(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _describe_class(instance: object) -> dict[str, Any]:
    cls = type(instance)
    return {"class": cls.__name__, "built_in": _BUILT_IN.get(cls.__name__) is cls}


def _describe_model(model: gs.CovModel) -> dict[str, Any]:
    arguments, parts = [*_GEOMETRY, "nugget"], {}
    if isinstance(model, gs.SumModel):
        parts = {"terms": [_describe_model(part) for part in model.models]}
    else:
        arguments += ["var", "len_scale", "rescale", *model.opt_arg]
    return {
        **_describe_class(model),
        "arguments": {name: getattr(model, name) for name in arguments},
        "bounds": {n: bounds for n, bounds in model.arg_bounds.items() if n in arguments},
        **parts,
    }


def _describe_mean(mean: Any) -> Any:
    if isinstance(mean, Trend):
        return {key: getattr(mean, key) for key in ("degree", "origin", "coefficients")}
    if callable(mean):
        raise ValueError(
            "A mean that is your own function cannot be saved as JSON. Subtract it from "
            "the values and fit with mean=0, or pickle the fit."
        )
    return np.asarray(mean, dtype=float)


def _describe_normalizer(normalizer: Normalizer) -> dict[str, Any]:
    arguments = {name: getattr(normalizer, name) for name in normalizer.default_parameter}
    if type(normalizer) in CENTRED.values() and normalizer.centre is not None:
        arguments["centre"] = normalizer.centre
    knots = {"knots": table.arguments()} if (table := table_of(normalizer)) else {}
    return {**_describe_class(normalizer), "arguments": arguments, **knots}


def _describe_one(fields: dict[str, Any]) -> dict[str, Any]:
    return {
        "version": 2 if any(fields[name] for name in _ADDED_IN_2) else 1,
        "model": _describe_model(fields["model"]),
        "mean": _describe_mean(fields["mean"]),
        "normalizer": _describe_normalizer(fields["normalizer"]),
    }


def _describe_several(fields: dict[str, Any]) -> dict[str, Any]:
    model = fields["model"]
    return {
        "version": 3,
        "model": {
            "variables": model.variables,
            "structures": [*map(_describe_model, model.models)],
            "sills": model.sills,
            "nugget": model.nugget,
        },
        "mean": [*map(_describe_mean, fields["mean"])],
        "normalizer": [*map(_describe_normalizer, fields["normalizer"])],
        "secondary": [*map(asdict, fields["secondary"])],
    }


def to_json(fields: dict[str, Any]) -> str:
    """Return the text of a file that holds the fields."""
    several = isinstance(fields["model"], Coregionalization)
    document = {"format": _FORMAT, "version": None, **fields}
    document |= (_describe_several if several else _describe_one)(fields)
    document["covariates"] = [*map(asdict, fields["covariates"])]
    normalizers = fields["normalizer"] if several else [fields["normalizer"]]
    if fields["error_variance"] or any(map(table_of, normalizers)):
        document["version"] = 4
    if distribution := fields["likelihood"]:
        document["likelihood"] = {"name": distribution.name, **distribution.parameters}
    if any(fields[name] for name in _ADDED_IN_5):
        document["version"] = 5
    later: tuple[str, ...] = _ADDED_IN_2 if document["version"] == 1 else ()
    later += () if several else ("secondary",)
    optional = "intervals", "error_variance", *_ADDED_IN_5
    later += tuple(key for key in optional if not fields[key])
    document = {key: entry for key, entry in document.items() if key not in later}
    return json.dumps(_json_value(document), indent=1) + "\n"


def save(fields: dict[str, Any], path: str | os.PathLike[str]) -> None:
    """Write the fields. An existing file is replaced whole or not at all."""
    text = to_json(fields)
    try:
        check_text(text)
        check_document(json.loads(text))
    except ValueError as excess:
        warn(f"Fit.load will refuse {os.fspath(path)}: {excess}. Pickle the fit instead.")
    with replacing(path) as temporary:
        temporary.write_text(text, "utf-8")


def _read_class(entry: dict[str, Any], own: dict[str, type], base: type) -> Any:
    cls = (_BUILT_IN if entry["built_in"] else own).get(entry["class"])
    if cls is None or not issubclass(cls, base):
        raise ValueError(
            f"it needs the class {entry['class']}; pass that to Fit.load in classes="
        )
    return cls


def _read_model(entry: dict[str, Any], own: dict[str, type]) -> gs.CovModel:
    cls, arguments = _read_class(entry, own, gs.CovModel), entry["arguments"]
    terms = [_read_model(term, own) for term in entry.get("terms", ())]
    model = cls(*terms, **{name: arguments[name] for name in _GEOMETRY})
    names = [name for name in arguments if name not in _GEOMETRY]
    if not set(names) <= {"var", "len_scale", "nugget", "rescale", *model.opt_arg}:
        raise ValueError(f"the {model.name} model has other parameters")
    bounds = {n: [*map(float, ends[:2]), *ends[2:]] for n, ends in entry["bounds"].items()}
    # The stored values may lie outside the default bounds, and the default values outside
    # the stored bounds. So the bounds are lifted while the values are set.
    model.set_arg_bounds(check_args=False, **{n: [-math.inf, math.inf] for n in bounds})
    for name in names:
        setattr(model, name, float(arguments[name]))
    model.set_arg_bounds(check_args=False, **bounds)
    model.check_arg_bounds()
    check_model(model)
    return model


def _read_mean(entry: Any, latlon: bool) -> Any:
    if isinstance(entry, dict):
        degree, origin, terms = (entry[k] for k in ("degree", "origin", "coefficients"))
        if degree not in DEGREES.values():
            raise ValueError("the degree of its trend is unknown")
        if len(terms) != math.comb(len(origin) + int(degree), len(origin)):
            raise ValueError("its trend has the wrong number of coefficients")
        return Trend(int(degree), (*map(float, origin),), (*map(float, terms),), latlon)
    return np.array(entry, dtype=float) if isinstance(entry, list) else float(entry)


def _optional_text(entry: Any) -> str | None:
    return None if entry is None else str(entry)


def _numbers(entry: dict[str, Any]) -> dict[str, float]:
    return {name: float(value) for name, value in entry.items()}


def _read_normalizer(entry: dict[str, Any], own: dict[str, type]) -> Normalizer:
    normalizer = _read_class(entry, own, Normalizer)(**_numbers(entry["arguments"]))
    if isinstance(normalizer, NormalScore):
        normalizer.__setstate__({"knots": entry["knots"]})
    return normalizer


def _read_likelihood(entry: Any, several: bool) -> Distribution | None:
    distribution = as_distribution(entry)
    if distribution and several:
        raise ValueError("it has both a likelihood and several variables")
    if distribution and distribution.unknown:
        raise KeyError(distribution.unknown[0])
    return distribution


def _read_trend(entry: Any) -> str | None:
    if entry not in (None, *DEGREES):
        raise ValueError("its trend is unknown")
    return entry


def _read_covariates(entries: list[dict[str, Any]]) -> tuple[Covariate, ...]:
    return tuple(
        Covariate(
            str(entry["name"]),
            tuple(map(str, entry["levels"])),
            _optional_text(entry["raster"]),
            bool(entry["in_table"]),
        )
        for entry in entries
    )


def _read_additions(document: dict[str, Any]) -> dict[str, Any]:
    """The fields that version 2 added."""
    covariates = _read_covariates(document["covariates"])
    if term_count(covariates) > len(document["coefficients"]):
        raise ValueError("it has more covariates than coefficients")
    return {
        "covariates": covariates,
        "dated": bool(document["dated"]),
        **{key: _optional_text(document[key]) for key in ("time", "crs")},
    }


def _read_one(document: dict[str, Any], own: dict[str, type]) -> dict[str, Any]:
    model = _read_model(document["model"], own)
    return {
        "model": model,
        "mean": _read_mean(document["mean"], model.latlon),
        "normalizer": _read_normalizer(document["normalizer"], own),
        "trend": _read_trend(document["trend"]),
    }


def _read_secondary(entries: Any, variables: tuple[str, ...]) -> tuple[Secondary, ...]:
    secondary = tuple(
        Secondary(
            str(entry["name"]),
            str(entry["column"]),
            bool(entry["in_file"]),
            _optional_text(entry["file"]),
            tuple(map(str, entry["coords"])),
            _read_covariates(entry["covariates"]),
        )
        for entry in entries
    )
    known = {each.name for each in secondary} & set(variables)
    if secondary and not len(known) == len(secondary) == len(variables) - 1:
        raise ValueError("its secondary variables are not those of its model")
    return secondary


def _read_several(document: dict[str, Any], own: dict[str, type]) -> dict[str, Any]:
    entry = document["model"]
    names, sills, nugget = entry["variables"], entry["sills"], entry["nugget"]
    if not all(isinstance(each, list) for each in (names, sills, nugget)):
        raise ValueError("its model needs lists of variables, sills and nuggets")
    structures = [_read_model(each, own) for each in entry["structures"]]
    matrices = np.array(sills, dtype=float), np.array(nugget, dtype=float)
    model = Coregionalization(structures, *matrices, names)
    if document["secondary"] and not document["columns"]:
        raise ValueError("it has secondary variables, but no columns")

    def for_each(key: str) -> list[Any]:
        if not isinstance(document[key], list) or len(document[key]) != len(names):
            raise ValueError(f"it needs a {key} for each of its {len(names)} variables")
        return document[key]

    has_trends = document["trend"] is not None
    return {
        "model": model,
        "mean": tuple(_read_mean(each, model.latlon) for each in for_each("mean")),
        "normalizer": tuple(_read_normalizer(each, own) for each in for_each("normalizer")),
        "trend": tuple(map(_read_trend, for_each("trend"))) if has_trends else None,
        "secondary": _read_secondary(document["secondary"], model.variables),
    }


def _read_fields(document: dict[str, Any], own: dict[str, type]) -> dict[str, Any]:
    if document["method"] not in ("ml", "reml"):
        raise ValueError("its method is unknown")
    version = document["version"]
    several = version == 3 or (version > 3 and "structures" in document["model"])
    return {
        **(_read_several if several else _read_one)(document, own),
        **{
            key: _optional_text(document.get(key))
            for key in ("error_variance", "exposure", "censored")
        },
        "likelihood": _read_likelihood(document.get("likelihood"), several),
        "converged": bool(document["converged"]),
        "factorizations": int(document["factorizations"]),
        "method": document["method"],
        **{key: float(document[key]) for key in ("loglik", "aic")},
        **{key: tuple(map(str, document[key])) for key in ("notes", "columns")},
        **{
            k: _numbers(document[k])
            for k in ("stderr", "coefficients", "coefficient_stderr")
        },
        "intervals": {
            name: (float(low), float(high))
            for name, (low, high) in document.get("intervals", {}).items()
        },
        **(_read_additions(document) if version >= 2 else {}),
    }


@contextmanager
def _naming_faults(source: str) -> Iterator[None]:
    """Turn any fault of a file into a ``ValueError`` that names ``source``."""
    try:
        yield
        return
    except KeyError as cause:
        reason = f"it lacks the entry {cause}"
    except RecursionError:
        reason = "it is nested too deeply"
    except (json.JSONDecodeError, UnicodeError) as cause:
        reason = f"it is not JSON ({cause})"
    except (ValueError, TypeError, AttributeError, ArithmeticError, IndexError) as cause:
        reason = str(cause).rstrip(".")
    raise ValueError(f"{source} cannot be read as a fit: {reason[:_LONGEST_REASON]}.")


def load(path: str | os.PathLike[str], classes: Iterable[type]) -> dict[str, Any]:
    """Read the fields from a file."""
    with _naming_faults(os.fspath(path)):
        content = read_limited(path)
        text = content.decode(json.detect_encoding(content))
    del content
    return from_json(text, classes, os.fspath(path))


def from_json(text: str, classes: Iterable[type], source: str) -> dict[str, Any]:
    """Read the fields. Any fault in the text is a ``ValueError`` that names ``source``."""
    own = {cls.__name__: cls for cls in classes}
    with _naming_faults(source):
        check_text(text)
        document = json.loads(text)
        if not isinstance(document, dict) or document.get("format") != _FORMAT:
            raise ValueError("it was not written by Fit.save")
        version = document["version"]
        if not isinstance(version, int | float) or not version >= 1:
            raise ValueError(
                f"its version, {reprlib.repr(version)}, is not a number from 1 up"
            )
        if version not in range(1, _VERSION + 1):
            raise ValueError(
                f"its format has the version {version}, which needs a newer gstools_hmat"
            )
        check_document(document)
        return _read_fields(document, own)
