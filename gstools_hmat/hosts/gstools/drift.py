"""The drift terms of a GSTools ``Krige`` object, in the plane and on the sphere.

GSTools passes coordinates to drift functions unchanged. That causes two problems, which
are avoided here: powers of large coordinates (such as UTM) lose their digits, and
longitudes jump by 360 degrees at the date line or at Greenwich.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from gstools.krige import Krige

from ...arrays import Array
from ...errors import warn
from ...geometry import central_longitude, centre_of, unwrapped_longitudes
from ...kriging.drift import Monomial, monomials
from ...kriging.inputs import as_floats


def _is_monomial(function: Callable[..., Any]) -> bool:
    """Whether the function is ours, or one that GSTools makes for a polynomial drift."""
    module = getattr(function, "__module__", None)
    return isinstance(function, Monomial) or module == "gstools.krige.tools"


def _polynomial_degree(krige: Krige) -> int | None:
    """Return the degree if the drift is a complete polynomial, and else None.

    A complete polynomial, with its constant, spans the same functions after a shift of
    the origin. Its coordinates may therefore be centred without changing the result.
    """
    functions = krige.drift_functions
    if not (krige.unbiased and all(map(_is_monomial, functions))):
        return None
    degree = 1
    while math.comb(krige.dim + degree, degree) - 1 < len(functions):
        degree += 1
    # At a random point, different monomials have different values.
    point = np.random.default_rng(0).uniform(1, 2, (krige.dim, 1))
    found = sorted(float(np.ravel(function(*point))[0]) for function in functions)
    return degree if found == sorted(monomials(point, degree)[0]) else None


def _renumbered(pos: Array, meridian: float | None) -> Array:
    """Shift longitudes by whole turns to within 180 degrees of ``meridian``, if given."""
    if meridian is None:
        return pos
    return np.vstack([pos[0], unwrapped_longitudes(pos[1], meridian), *pos[2:]])


def _evaluated(function: Callable[..., Any], pos: Array) -> Array:
    """Return a drift function's value at each point, with NaN for masked entries."""
    return np.broadcast_to(as_floats(function(*pos), "Drift terms"), pos.shape[1])


def _meridian_for_functions(lon: Array) -> float:
    """Return the middle of the 360-degree range in which drift functions get longitudes.

    Unlike a complete polynomial, a user's function may give different results for 190 and
    -170, so the choice of range matters. If the data's longitudes have no jump, they keep
    their numbers. Otherwise the westernmost datum gets a longitude between -180 and 180,
    and the numbers increase eastward from there.
    """
    centre = central_longitude(lon)
    unwrapped = unwrapped_longitudes(lon, centre)
    if np.array_equal(unwrapped, lon) and lon.min() >= -180:
        return centre
    return centre - 360 * math.floor((unwrapped.min() + 180) / 360)


def _meridian_for(function: Callable[..., Any], data: Array, meridian: float) -> float:
    """Return ``meridian``, unless the function fails on the renumbered data.

    A function that looks up a raster may be defined only for the data's own convention.
    It then gets that convention: 0 to 360, or -180 to 180.
    """
    renumbered = _renumbered(data, meridian)
    if np.array_equal(renumbered, data):
        return meridian
    try:
        if np.isfinite(_evaluated(function, renumbered)).all():
            return meridian
    except (ValueError, LookupError):
        pass
    return 180.0 if data[1].max() > 180 else 0.0


def functional_terms(krige: Krige, pos: Array) -> Array:
    """Evaluate the drift functions at data or targets, with a row for each function.

    For a complete polynomial the rows are centred monomials, which have the same span.
    """
    data, functions = np.asarray(krige.cond_pos), krige.drift_functions
    if not len(functions):
        return np.empty((0, pos.shape[1]))
    degree, latlon = _polynomial_degree(krige), krige.model.latlon
    if degree is not None:  # centred, to avoid the cancellation of UTM-sized powers
        meridian = central_longitude(data[1]) if latlon else None
        origin = centre_of(_renumbered(data, meridian))
        return monomials(_renumbered(pos, meridian) - origin, degree).T
    if not latlon:
        return np.array([_evaluated(f, pos) for f in functions])
    usual = _meridian_for_functions(data[1])
    return np.array(
        [_evaluated(f, _renumbered(pos, _meridian_for(f, data, usual))) for f in functions]
    )


def warn_if_renumbered(krige: Krige) -> None:
    """Warn if renumbering the longitudes makes the drift differ from plain GSTools'."""
    if not (krige.model.latlon and len(krige.drift_functions)):
        return
    data = np.asarray(krige.cond_pos)
    if _polynomial_degree(krige) is not None:
        shifts = unwrapped_longitudes(data[1], central_longitude(data[1])) - data[1]
        differs = np.ptp(shifts) > 180
    else:
        theirs = np.array([_evaluated(f, data) for f in krige.drift_functions])
        change = np.abs(functional_terms(krige, data) - theirs)
        differs = np.any(change > 1e-9 * np.abs(theirs).max(axis=1, keepdims=True))
    if differs:
        warn(
            "The data's longitudes were renumbered for the drift, so that it has no jump "
            "of 360 degrees among neighbouring data, as at the date line. The result "
            "differs from that of plain GSTools, which takes the numbers as they are. "
            "A drift function that needs a certain numbering must wrap its longitudes."
        )
