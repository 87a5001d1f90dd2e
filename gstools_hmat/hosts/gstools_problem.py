"""Reads the kriging problem from a GSTools ``Krige`` object."""

import math

import gstools as gs
import numpy as np

from .._geometry import centre_of
from .._types import Array
from ..covariance.models import check_model, isotropic, model_kernel
from ..stats.drift import monomials
from ..stats.inputs import check_finite
from ..stats.kriging import Problem

_COINCIDENCE_RADIUS = 1e-8


def _polynomial_degree(krige: gs.krige.Krige) -> int | None:
    """The degree, if the drift is one of the host's complete polynomials."""
    functions = krige.drift_functions
    modules = {getattr(function, "__module__", None) for function in functions}
    if not krige.unbiased or modules != {"gstools.krige.tools"}:
        return None
    degree = 1
    while math.comb(krige.dim + degree, degree) - 1 < len(functions):
        degree += 1
    probe = np.array([2.0, 3.0, 5.0, 7.0, 11.0, 13.0])[: krige.dim, None]
    found = sorted(float(np.ravel(function(*probe))[0]) for function in functions)
    return degree if found == sorted(monomials(probe, degree)[0]) else None


def drift_terms(krige: gs.krige.Krige, pos: Array, external: Array) -> Array:
    """The drift at some points, without the constant."""
    centre, count = centre_of(krige.cond_pos), pos.shape[1]
    if krige.model.latlon:  # the same meridian, in the data's own numbering
        turns = np.round((pos[1] - centre[1]) / 360)
        pos = np.vstack([pos[0], pos[1] - 360 * turns, *pos[2:]])
    degree = _polynomial_degree(krige)
    if degree is None:
        rows = [np.broadcast_to(f(*pos), count) for f in krige.drift_functions]
    else:  # the same span, without the cancellation of UTM-sized powers
        rows = list(monomials(pos - centre, degree).T)
    rows += list(external) if external.size else [np.empty(0)] * krige.ext_drift_no
    terms = np.array(rows, dtype=float).reshape(len(rows), count)
    check_finite(terms, "Drift terms")
    return terms.T


def isotropic_points(krige: gs.krige.Krige, pos: Array) -> Array:
    """Data or targets in the coordinates of the problem."""
    return isotropic(krige.model, pos, centre_of(krige.cond_pos))


def read_problem(krige: gs.krige.Krige) -> Problem:
    """The problem as the object's attributes define it now."""
    check_model(krige.model)
    values = krige.normalizer.normalize(krige.cond_val - krige.cond_trend)
    values = values - krige.cond_mean
    if not np.isfinite(values).all():
        raise ValueError(
            f"{np.sum(~np.isfinite(values))} values are not finite after the trend, the "
            f"{krige.normalizer.name} normalizer and the mean. Check that the data lie "
            "in the normalizer's range."
        )
    noise = np.broadcast_to(krige.cond_err, values.shape).astype(float)
    if not np.all((noise >= 0) & np.isfinite(noise)):
        raise ValueError("cond_err is a variance; it must be finite and not negative.")
    return Problem(
        kernel=model_kernel(krige.model),
        pos=isotropic_points(krige, krige.cond_pos),
        values=values,
        noise=noise,
        nugget=krige.model.nugget,
        terms=drift_terms(krige, krige.cond_pos, krige.cond_ext_drift),
        constant=krige.unbiased,
        exact=krige.exact,
        radius=_COINCIDENCE_RADIUS,
    )
