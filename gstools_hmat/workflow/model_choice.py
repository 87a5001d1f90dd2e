"""Chooses a model by Akaike's criterion (AIC), in a stepwise search.

A model has four features: a transform, a trend, an anisotropy and a family. The search
starts from the default model, and changes one feature at a time until no such change
lowers the AIC. All fits are by maximum likelihood and include the transform's Jacobian,
so each likelihood is a density of the same values. Counts, presences and amounts keep the
link of their distribution in place of a transform.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Indices, Mask
from ..errors import warn
from ..fitting.fit import fit
from ..fitting.names import VECTORS, scalar_names
from ..fitting.result import Fit
from ..fitting.subsamples import random_order, subsample_of_all_scales
from ..geometry import central_longitude, unwrapped_longitudes
from ..kriging.inputs import as_floats, as_points, covariate_rows, usable_rows
from ..kriging.latent.distributions import Distribution
from ..kriging.latent.inputs import SeparationError
from ..kriging.normalizers.inverse import BackTransform
from ..kriging.observations import Normalizer, as_normalizer
from ..runtime.progress import Progress
from ..solvers.protocol import Solver
from .families import NORMALIZERS, family_model
from .known_errors import fit_with_errors, too_large_errors

# The default family, its special case with one parameter fewer, and two scales
_FAMILIES = ["matern", "exponential", "matern+exponential"]
# With over one and a half times this many points, models are compared on a subsample.
_SUBSAMPLE = 3000
# With fewer points for each parameter, AIC favours models that fit the noise.
_POINTS_PER_PARAMETER = 5
# If a larger share of the values equals the lowest or the highest, as with dry days or an
# unmarked limit, a fitted power gains likelihood merely by stretching that one value.
_MOST_TIES = 0.1
_FEWEST_FOR_SCORES = 30  # fewer values hardly define a distribution of their own
# A fitted transform must have a finite inverse within this many standard deviations of
# the transformed values' mean.
_FINITE_WITHIN = 6.0
# A transform must lower the AIC by this much. By chance, a power does so for 1.4% of
# Gaussian fields, and without a margin for 16%. Higher misses more of slight skewness.
_TRANSFORM_MARGIN = 4.0


class Candidate(NamedTuple):
    """A model, by the name of its option for each feature."""

    transform: str
    trend: str
    anisotropy: str
    family: str


@dataclass(frozen=True)
class Outcome:
    """A candidate's fit, its warnings, and any reason why it cannot be chosen."""

    fit: Fit | None
    warnings: tuple[str, ...] = ()
    objection: str = ""
    margin: float = 0.0  # by which its AIC must be lower than that of others

    @property
    def aic(self) -> float:
        """The AIC plus the margin; infinite for a candidate that cannot be chosen."""
        return np.inf if self.fit is None or self.objection else self.fit.aic + self.margin


@dataclass(frozen=True)
class Comparison:
    """The result of ``choose_model``. Print it for a table of the models.

    ``best`` is the fit of the ``chosen`` candidate to all the data. ``options`` are the
    ``mean``, the ``normalizer`` and the keywords for anisotropy that its names stand for.
    """

    best: Fit
    chosen: Candidate
    outcomes: dict[Candidate, Outcome]
    remarks: tuple[str, ...]
    options: tuple[Any, Any, dict[str, Any]]

    def __str__(self) -> str:
        least = self.outcomes[self.chosen].aic - self.outcomes[self.chosen].margin
        rows = [["", *Candidate._fields, "parameters", "AIC", "above best", ""]]
        for candidate, outcome in sorted(self.outcomes.items(), key=lambda o: o[1].aic):
            figures, remark = ["", "", ""], outcome.objection
            if found := outcome.fit:
                excess = f"{found.aic - least:.1f}"
                figures = [str(_parameter_count(found)), f"{found.aic:.1f}", excess]
                if found.aic < least - 1e-6:
                    remark = remark or "gains too little for a transform"
                remark = remark or ("" if found.converged else "did not converge")
            rows.append(["*" * (candidate == self.chosen), *candidate, *figures, remark])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        layout = "  ".join(f"{{:{a}{w}}}" for a, w in zip("<<<<<>>><", widths, strict=True))
        lines = [layout.format(*row).rstrip() for row in rows]
        return "\n".join(["Models by AIC; * marks the chosen one", *lines, *self.remarks])


def _parameter_count(found: Fit) -> int:
    return round(found.aic / 2 + found.loglik)


def choose_model(
    pos: ArrayLike,
    values: ArrayLike,
    geometry: dict[str, Any],
    *,
    family: str | None = None,
    mean: Any = None,
    normalizer: Any = None,
    anisotropy: bool | None = None,
    ext_drift: ArrayLike | None = None,
    method: str = "ml",
    solver: str | Solver = "hmatrix",
    holds: dict[str, Any] | None = None,
    errors: Array | None = None,
    likelihood: Distribution | None = None,
    exposure: Array | None = None,
    censored: Array | None = None,
    refit: bool = True,
) -> Comparison:
    """Compare models, and fit the best. ``geometry`` holds keywords such as ``dim``.

    The other arguments are those of ``fit``, but a known mean cannot be an array. Only
    the features that are None are compared, and only as far as ``holds`` leave them open.
    Restricted likelihoods cannot compare trends, so REML is used for the last fit only.
    Without ``refit``, the best fit may be one to a subsample of the data. ``errors`` are
    known error variances, as for ``fit_with_errors``.
    """
    holds, simplest = holds or {}, family_model(family or _FAMILIES[0], **geometry)
    points, data = as_points(pos, simplest.field_dim), as_floats(values, "values").ravel()
    usable = np.flatnonzero(usable_rows(points, data))
    drift = covariate_rows(ext_drift, len(data))
    remarks: list[str] = []
    # For each feature, the options by name, the default first
    transforms: dict[str, Any] = {"none": None}
    if likelihood is None:
        is_measured = np.full(len(data), True) if censored is None else censored == ""
        given = data[usable], is_measured[usable], _holds_units(mean, holds), remarks
        transforms = _transforms(normalizer, *given)
    trends = _trends(mean, simplest, points[:, usable], remarks)
    anisotropies = _anisotropies(anisotropy, simplest, holds, remarks)
    families = _families(family, simplest, holds)

    def fitted(candidate: Candidate, rows: Indices, method: str = "ml") -> Fit:
        fitting = fit if errors is None else partial(fit_with_errors, errors=errors[rows])
        return fitting(
            family_model(candidate.family, **geometry), points[:, rows], data[rows],
            trends[candidate.trend], normalizer=transforms[candidate.transform],
            ext_drift=drift[:, rows] if len(drift) else None, method=method, solver=solver,
            likelihood=likelihood, exposure=None if exposure is None else exposure[rows],
            censored=None if censored is None else censored[rows],
            **anisotropies[candidate.anisotropy] | holds,
        )  # fmt: skip

    options = [[*transforms], [*trends], [*anisotropies], families]
    first = Candidate(*(names[0] for names in options))
    # The first candidate is what the user would get anyway, so its errors are raised.
    size = _SUBSAMPLE
    while True:
        subsample = usable[_subsample(points[:, usable], simplest, size)]
        try:
            simple, messages = _recorded(partial(fitted, first, subsample))
            break
        except SeparationError:  # a small category may have only its zeros in a subsample
            if len(subsample) == len(usable):
                raise
            size *= 2

    def evaluate(candidate: Candidate) -> Outcome:
        if candidate == first:
            return Outcome(simple, messages)
        try:
            found, its_messages = _recorded(lambda: fitted(candidate, subsample))
        except (ValueError, np.linalg.LinAlgError) as error:
            return Outcome(None, objection=str(error).split(". ")[0])
        own = None if errors is None else errors[subsample]
        objection = _objection(found, simple, data[subsample], own)
        margin = _TRANSFORM_MARGIN * (candidate.transform != first.transform)
        return Outcome(found, its_messages, objection, margin)

    chosen, outcomes = _search(options, evaluate)
    best = outcomes[chosen].fit
    if len(subsample) < len(usable):
        remarks.append(
            f"The models were compared on {len(subsample):,} of the {len(usable):,} points"
            + (", and the chosen one was fitted to all." if refit else ".")
        )
    if method.lower() == "reml":
        remarks.append("The comparison is by maximum likelihood, and the last fit by REML.")
    if best is None or (refit and (len(subsample) < len(usable) or method.lower() != "ml")):
        best = fitted(chosen, usable, method)
    elif refit:
        for warning in outcomes[chosen].warnings:
            warn(warning)
    marginal = trends[chosen.trend], transforms[chosen.transform]
    meant = *marginal, anisotropies[chosen.anisotropy]
    return Comparison(best, chosen, outcomes, tuple(remarks), meant)


def _search(
    options: list[list[str]], evaluate: Callable[[Candidate], Outcome]
) -> tuple[Candidate, dict[Candidate, Outcome]]:
    """Return a candidate that no single change improves, and all that were tried."""
    best, previous = Candidate(*(names[0] for names in options)), None
    with Progress("Comparing", "models") as progress:
        outcomes = {best: evaluate(best)}
        while best != previous:
            previous = best
            for feature, names in zip(Candidate._fields, options, strict=True):
                rivals = [best._replace(**{feature: name}) for name in names]
                for rival in rivals:
                    if rival not in outcomes:
                        progress.show(len(outcomes))
                        outcomes[rival] = evaluate(rival)
                best = min([best, *rivals], key=lambda each: outcomes[each].aic)
    return best, outcomes


def _recorded(fitting: Callable[[], Fit]) -> tuple[Fit, tuple[str, ...]]:
    """Fit, and hold back the warnings, which matter only if this model is chosen."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = fitting()
    return found, tuple(str(each.message) for each in caught)


def _objection(found: Fit, simple: Fit, values: Array, errors: Array | None) -> str:
    """Why a fit must not replace the default one, whatever its AIC; empty if it may."""
    most = max(len(values) / _POINTS_PER_PARAMETER, _parameter_count(simple))
    if _parameter_count(found) > most:
        return "too few points for so many parameters"
    added_transform = type(simple.normalizer) is Normalizer
    if added_transform and _may_be_infinite(found, values):
        return "predictions could be infinite"
    if (
        added_transform
        and errors is not None
        and too_large_errors(errors, values, found.normalizer)
    ):
        return "the known errors are too large to transform"
    return ""


def _may_be_infinite(found: Fit, values: Array) -> bool:
    back = BackTransform(found.normalizer)
    latent = back.latent(values)
    ends = latent.mean() + _FINITE_WITHIN * latent.std() * np.array([-1, 1])
    return not np.isfinite(back.quantiles(ends)[0]).all()


def _subsample(points: Array, model: gs.CovModel, size: int) -> Indices:
    """The rows to compare models on. They include pairs at every distance."""
    if points.shape[1] <= 1.5 * size:
        return np.arange(points.shape[1])
    places = model.isometrize(points)
    # The axes may have different units, except for the three that describe the sphere.
    extents = np.ptp(places, axis=1)
    if model.latlon:
        extents[:3] = extents[:3].max()
    places = places / np.where(extents > 0, extents, 1)[:, None]
    return np.sort(subsample_of_all_scales(places, random_order(points), size))


def _holds_units(mean: Any, holds: dict[str, Any]) -> bool:
    """Whether something is held whose meaning a transform of the values would change."""
    variances = [v for name, v in holds.items() if name.startswith(("var", "nugget"))]
    known_mean = mean is not None and not isinstance(mean, str)
    return known_mean or any(value is not True and value != 0 for value in variances)


def _transforms(
    given: Any, values: Array, is_measured: Mask, in_units: bool, remarks: list[str]
) -> dict[str, Any]:
    if given is not None:
        transform = as_normalizer(given)
        names = {cls: name for name, cls in NORMALIZERS.items()}
        return {names.get(type(transform), transform.name): given}
    if in_units:
        remarks.append("No transform was tried, as a mean or a variance is held.")
        return {"none": None}
    tried = ["log", "boxcox"] if values.min() > 0 else ["yeojohnson"]
    for end in (values.min(), values.max()):
        if (ties := np.sum(values[is_measured] == end)) > max(_MOST_TIES * len(values), 2):
            power = tried.pop()
            remarks.append(
                f"{power} was not tried, as {ties:,} values are exactly {end:g}."
            )
            break
    tried += ["nscore"] * (len(values) >= _FEWEST_FOR_SCORES)
    return {"none": None} | {name: NORMALIZERS[name] for name in tried}


def _trends(
    given: Any, model: gs.CovModel, points: Array, remarks: list[str]
) -> dict[str, Any]:
    if given is not None:
        return {given if isinstance(given, str) else "as given": given}
    lon = points[1] if model.latlon else np.zeros(1)
    if np.ptp(unwrapped_longitudes(lon, central_longitude(lon))) > 180:
        remarks.append(
            "No trend was tried, as the data span over 180 degrees of longitude."
        )
        return {"constant": "constant"}
    return {"constant": "constant", "linear": "linear"}


def _anisotropies(
    given: bool | None, model: gs.CovModel, holds: dict[str, Any], remarks: list[str]
) -> dict[str, dict[str, Any]]:
    if model.latlon or model.spatial_dim < 2:
        if given:
            raise ValueError("Anisotropy needs two or more coordinates on a plane.")
        if model.latlon and given is None:
            remarks.append("Anisotropy was not tried, as it needs projected coordinates.")
        return {"none": {}}
    rotated = {"anis": True, "angles": True}
    if given:
        return {"rotated": rotated}
    if any(name.startswith(VECTORS) for name in holds):
        return {"as given": {}}
    if given is not None:
        return {"none": {}}
    # In three dimensions, level layers are common and have three parameters fewer.
    level = {"along the axes": {"anis": True}} if model.spatial_dim > 2 else {}
    return {"none": {}, **level, "rotated": rotated}


def _families(given: str | None, model: gs.CovModel, holds: dict[str, Any]) -> list[str]:
    if given is not None:
        return [given]
    # A held parameter such as nu belongs to one term, so it would have no meaning in a sum.
    of_one_term = set(holds) & set(scalar_names(model)) - {"nugget"}
    return _FAMILIES[:1] if of_one_term else _FAMILIES
