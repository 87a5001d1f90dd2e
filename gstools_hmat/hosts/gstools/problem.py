"""Reads the kriging problem from a GSTools ``Krige`` object."""

import numpy as np
from gstools.krige import Krige

from ...arrays import Array
from ...covariance.models import check_model, isotropic
from ...geometry import centre_of
from ...kriging.adapter import Scaling
from ...kriging.binding import binding_of, lock_of
from ...kriging.drift import mark_missing
from ...kriging.equations import Problem
from ...kriging.inputs import check_finite, check_latitudes
from ...kriging.mean import known_at
from ...kriging.normalizers.rounding import warn_if_rounded_away
from ...solvers.protocol import Solver
from ..adapter import HostAdapter
from ..custom_models import covariance_kernel
from ..overrides import check_problem_readable, overridden
from .drift import functional_terms, warn_if_renumbered
from .overrides import WRAPPING_METHODS, has_own_geometry, why_unsupported

# GSTools takes a distance as 0 up to this value, the default of ``numpy.isclose``.
_COINCIDENCE_RADIUS = 1e-8


def _terms(krige: Krige, pos: Array, external: Array) -> Array:
    """Return a row for each drift function, followed by one for each external drift."""
    shape = krige.ext_drift_no, pos.shape[1]
    return np.vstack([functional_terms(krige, pos), external.reshape(shape)])


def _isotropic(krige: Krige, pos: Array) -> Array:
    """Map points to isotropic coordinates, centred on the data where that is allowed."""
    if has_own_geometry(krige):  # a user's map may be nonlinear, so do not centre
        return np.ascontiguousarray(krige.model.isometrize(pos), dtype=float)
    return isotropic(krige.model, pos, centre_of(krige.cond_pos))


def drift_terms(
    krige: Krige, pos: Array, external: Array, mapped: Array | None = None
) -> Array:
    """Return the drift terms (m, p) at targets, with NaN where one is missing.

    The constant term is not included. ``mapped`` may hold the targets' isotropic
    coordinates, if the caller has them already.
    """
    if len(krige.drift_functions) and has_own_geometry(krige):
        # The host maps targets to isotropic coordinates and back before it evaluates the
        # drift. With a user's own maps, that round trip may move them.
        pos = krige.model.anisometrize(_isotropic(krige, pos) if mapped is None else mapped)
    return mark_missing(_terms(krige, pos, external).T)


def isotropic_points(krige: Krige, pos: Array) -> Array:
    """Map targets to the problem's coordinates, and warn of impossible latitudes."""
    if krige.model.latlon:
        check_latitudes(pos, "Targets")
    return _isotropic(krige, pos)


def warn_about_positions(krige: Krige) -> None:
    """Warn of impossible latitudes and of renumbered longitudes in the data.

    This is separate from ``current_problem``, which would repeat the warnings in every
    call.
    """
    if krige.model.latlon:
        check_latitudes(np.asarray(krige.cond_pos), "cond_pos")
        warn_if_renumbered(krige)


def current_problem(krige: Krige) -> Problem:
    """Return the problem that the object's attributes define at this moment."""
    check_model(krige.model)
    detrended = krige.cond_val - krige.cond_trend
    values = krige.normalizer.normalize(detrended) - krige.cond_mean
    if not np.isfinite(values).all():
        raise ValueError(
            f"{np.sum(~np.isfinite(values))} values are not finite after the trend, the "
            f"{krige.normalizer.name} normalizer and the mean. Check that the data lie "
            "in the normalizer's range."
        )
    warn_if_rounded_away(krige.normalizer, detrended)
    noise = np.broadcast_to(krige.cond_err, values.shape).astype(float)
    if not np.all((noise >= 0) & np.isfinite(noise)):
        raise ValueError("cond_err is a variance; it must be finite and not negative.")
    terms = _terms(krige, krige.cond_pos, krige.cond_ext_drift)
    check_finite(terms, "Drift terms at the data")
    return Problem(
        kernel=covariance_kernel(krige.model),
        pos=_isotropic(krige, krige.cond_pos),
        values=values,
        noise=noise,
        nugget=krige.model.nugget,
        terms=terms.T,
        constant=krige.unbiased,
        exact=krige.exact,
        radius=_COINCIDENCE_RADIUS,
    )


class GSToolsAdapter(HostAdapter):
    """The object need not have a solver."""

    def __init__(self, krige: Krige, solver: str | Solver | None) -> None:
        with lock_of(krige):
            check_problem_readable(
                krige, why_unsupported(krige), overridden(krige, Krige, WRAPPING_METHODS)
            )
            if binding_of(krige) is None:
                warn_about_positions(krige)
            problem, self._external_count = current_problem(krige), krige.ext_drift_no
        longitude = 1 if krige.model.latlon else None
        super().__init__(krige, problem, solver, np.asarray(krige.cond_pos), longitude)
        self.has_time = krige.model.temporal

    def _scaling(self, points: Array) -> Scaling:
        known, trend = known_at(self._host.mean, points), known_at(self._host.trend, points)
        return Scaling(known, (self._host.normalizer,), trend=trend)

    def _coordinates_and_drift(self, points: Array, external: Array) -> tuple[Array, Array]:
        terms = drift_terms(self._host, points, external)
        return isotropic_points(self._host, points), terms
