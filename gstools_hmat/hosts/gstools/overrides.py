"""Decides whether a solver gives the same result as a GSTools kriging object would.

It does not if the object redefines a part of the linear algebra that the solver replaces.
``hosts.overrides`` has the tools for finding such methods.
"""

import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import gstools as gs
import numpy as np
from gstools.krige import Krige

from ...arrays import Array
from ...kriging.binding import binding_of
from ..custom_models import why_model_unsupported
from ..overrides import (
    describe_overrides,
    methods_reached_from,
    names_used_by_subclasses,
    overridden,
)

# Methods that run before and after the linear algebra. They are called with a solver too,
# so their overrides take effect.
WRAPPING_METHODS = ["__call__", "pre_pos", "set_pos", "post_field", "_pre_ext_drift"]
# All methods and properties that are used with a solver as they are without one
_SHARED = (
    *WRAPPING_METHODS,
    *("get_store_config", "get_mean", "has_const_mean"),
    *("model", "mean", "normalizer", "unbiased", "exact", "drift_functions"),
    *("cond_pos", "cond_val", "cond_err", "cond_mean", "cond_trend", "cond_ext_drift"),
    *("cond_no", "drift_no", "int_drift_no", "ext_drift_no"),
    *("pseudo_inv", "pseudo_inv_type"),
)
# The rest of what the host's kriging calls. A solver bypasses these.
_SKIPPED = [
    "_get_krige_mat",
    *methods_reached_from(Krige, ["__call__", "_get_krige_mat", "get_mean"], _SHARED),
]
# A subclass whose code mentions one of these names relies on the inverse matrix.
_NEED_THE_INVERSE = {"_krige_mat", "_get_krige_mat", "_summate"}
# The attribute that holds a checksum of ``_krige_pos`` as ``set_condition`` left it
_CHECKSUM = "_hmat_positions"


def _checksum(krige: Krige) -> int:
    return zlib.crc32(np.asarray(krige._krige_pos, dtype="<f8").tobytes())


@contextmanager
def host_sets_positions(krige: Krige) -> Iterator[None]:
    """Run a block in which the host computes ``_krige_pos``, and remember the result.

    The host kriges from those isotropic coordinates, whereas a solver computes its own.
    ``positions_replaced`` can then tell if other code has changed them.
    """
    vars(krige).pop(_CHECKSUM, None)
    yield
    if binding_of(krige) is not None:
        vars(krige)[_CHECKSUM] = _checksum(krige)


def positions_replaced(krige: Krige) -> bool:
    """Whether ``_krige_pos`` has changed since ``set_condition`` ran under a solver."""
    known = vars(krige).get(_CHECKSUM)
    return known is not None and known != _checksum(krige)


def _inverts(function: Callable[[Array], Array]) -> bool:
    """Whether ``function`` gives a matrix's true inverse, with no cut-off or damping.

    It is tried on a small matrix whose condition number is a million.
    """
    diagonal = np.array([1.0, -1e-3, 1e-6])
    try:
        product = function(np.diag(diagonal)) * diagonal
        return bool(np.allclose(product, np.eye(3), rtol=0, atol=1e-5))
    except Exception:  # the user's function may accept only the real kriging matrix
        return False


def why_class_unsupported(krige: Krige) -> str | None:
    """The checks of ``why_unsupported`` that are possible before the object has data."""
    # The host keeps these on the instance; a subclass may make them properties.
    stored = [name for name in ("_krige_pos", "_krige_mat") if hasattr(type(krige), name)]
    if steps := overridden(krige, Krige, _SKIPPED) + stored:
        return describe_overrides(krige, steps)
    if used := names_used_by_subclasses(krige, Krige) & _NEED_THE_INVERSE:
        return (
            f"{type(krige).__name__} uses {', '.join(sorted(used))}, but a solver never "
            "forms the inverse of the kriging matrix"
        )
    return None


def why_unsupported(krige: Krige) -> str | None:
    """Return why a solver would change the object's result, or None if it would not."""
    if reason := why_class_unsupported(krige):
        return reason
    if binding_of(krige) is not None and krige._krige_mat is not None:
        return "_krige_mat has been set, but a solver does not read it"
    if positions_replaced(krige):
        return "_krige_pos has been changed, but a solver does not read it"
    inverse = krige.pseudo_inv_type
    if krige.pseudo_inv and callable(inverse) and not _inverts(inverse):
        return "pseudo_inv_type is not a plain inverse, and a solver does not run it"
    return why_model_unsupported(krige.model, krige.exact)


def has_own_geometry(krige: Krige) -> bool:
    """Whether the object or its model overrides the map to isotropic coordinates."""
    return bool(
        overridden(krige, Krige, ["pre_pos"])
        or overridden(krige.model, gs.CovModel, ["isometrize", "anisometrize"])
    )
