"""Adds ``solver=`` to GSTools' kriging classes and, through them, to ``CondSRF``.

``install`` lists the methods that are wrapped. Each wrapper receives the host's original
method first, and calls it unchanged for an object without a solver. With a solver, the
host still stores the data and post-processes the fields. Only the inverse of the kriging
matrix (``_get_krige_mat``) and its uses (``__call__``, ``get_mean``) are replaced.
"""

import functools
from typing import Any

import gstools as gs
import numpy as np
from gstools.field.base import Field
from gstools.krige import Krige
from gstools.tools.misc import eval_func

from ...arrays import Array
from ...covariance.models import isotropic
from ...geometry import centre_of
from ...kriging.binding import Binding, bind, binding_of, lock_of, unbind
from ...kriging.inputs import (
    as_floats,
    as_points,
    check_finite,
    covariate_rows,
    usable_rows,
)
from ...kriging.mean import known_at
from ...kriging.normalizers.normal_score import NormalScore, lacks_data
from ...kriging.normalizers.ranges import to_field
from ...solvers.protocol import Solver
from ...solvers.registry import host_solver
from ..custom_models import profile_matches
from ..overrides import refuse_or_warn
from ..patching import (
    HostPatcher,
    Original,
    context_value,
    named_arguments,
    restored_on_failure,
)
from .fitting import estimate_variogram, fit_in_place, sampling_pairs
from .overrides import (
    has_own_geometry,
    host_sets_positions,
    positions_replaced,
    why_class_unsupported,
    why_unsupported,
)
from .problem import current_problem, drift_terms, isotropic_points, warn_about_positions

_CLASSES = ("Krige", "Simple", "Ordinary", "Universal", "ExtDrift", "Detrended")
# The attribute that holds the ``fit_likelihood`` argument until ``_get_krige_mat`` runs.
# The host's methods in between do not know that keyword, so they cannot pass it on.
_PENDING_FIT = "_hmat_pending_fit"
_patcher = HostPatcher("GSTools", "1.7")


def _request_fit(krige: Krige, request: bool | dict[str, Any]) -> None:
    """Note a ``fit_likelihood`` argument on the object, as a dict of held parameters."""
    if isinstance(request, dict) or request:
        _patcher.check_supported()
        vars(krige)[_PENDING_FIT] = request if isinstance(request, dict) else {}


def _construct(
    is_base: bool,
    original: Original,
    krige: Krige,
    *args: Any,
    solver: str | Solver | None = None,
    fit_likelihood: bool | dict[str, Any] = False,
    **kwargs: Any,
) -> None:
    """Wrap ``__init__`` of ``Krige`` (``is_base``) or of one of its five subclasses."""
    # A subclass's constructor calls that of ``Krige`` without our keywords, so this
    # wrapper runs twice. The default from ``use`` is applied in the second run, if the
    # first has not bound a solver.
    by_default = is_base and binding_of(krige) is None
    if (solver is not None or by_default) and (chosen := host_solver(solver)) is not None:
        _patcher.check_supported()
        if reason := why_class_unsupported(krige):
            refuse_or_warn(reason, required=solver is not None)
        else:
            bind(krige, chosen, required=solver is not None)
    _request_fit(krige, fit_likelihood)
    original(krige, *args, **kwargs)


def _usable_binding(krige: Krige) -> Binding | None:
    """Return the object's binding, or None if the host must do the kriging.

    Users can replace methods on an instance at any time, so every wrapper checks again.
    If the object has become unsupported, this raises or hands it back to the host.
    """
    binding = binding_of(krige)
    with lock_of(krige):
        if binding is None or (reason := why_unsupported(krige)) is None:
            return binding
        refuse_or_warn(reason, binding.required)
        unbind(krige)
        own_positions = krige._krige_pos if positions_replaced(krige) else None
        # The host needs the inverse matrix, which was not computed under the solver.
        with host_sets_positions(krige):
            if krige._krige_mat is None and krige._krige_pos is not None:
                krige._krige_pos = krige.model.isometrize(krige.cond_pos)
                krige._krige_mat = krige._get_krige_mat()
        if own_positions is not None:
            krige._krige_pos = own_positions
    return None


def _clean_condition(krige: Krige, given: dict[str, Any]) -> None:
    """Check the arguments of ``set_condition``, and update them in ``given``.

    Arguments that were left out are taken from the object. Points without a value are
    dropped, together with their external drift and measurement error.
    """
    if given["cond_pos"] is None and given["ext_drift"] is None:
        given["ext_drift"] = krige.cond_ext_drift
    for name in ("cond_pos", "cond_val", "cond_err"):
        if given[name] is None:
            given[name] = getattr(krige, f"_{name}")
    if given["cond_pos"] is None or given["cond_val"] is None:
        return
    pos = as_points(given["cond_pos"], krige.dim, "cond_pos", transpose=True)
    values = as_floats(given["cond_val"], "cond_val").ravel()
    usable = usable_rows(pos, values)
    given["cond_pos"], given["cond_val"] = pos[:, usable], values[usable]
    if given["ext_drift"] is not None:
        rows = covariate_rows(given["ext_drift"], len(values))
        given["ext_drift"] = rows[:, usable] if len(rows) else None
    if given["cond_err"] is not None and not isinstance(given["cond_err"], str):
        errors = as_floats(given["cond_err"], "cond_err")
        given["cond_err"] = errors.ravel()[usable] if errors.size == len(values) else errors


def _decluster(krige: Krige, given: dict[str, Any]) -> None:
    """Make normal scores as ``fit`` does. The host would not tell them the positions."""
    normalizer, pos = krige.normalizer, given["cond_pos"]
    is_due = given["fit_normalizer"] or lacks_data(normalizer)
    has_data = pos is not None and given["cond_val"] is not None
    if isinstance(normalizer, NormalScore) and is_due and has_data:
        values = given["cond_val"] - known_at(krige.trend, pos)
        normalizer.fit(values, pos=pos, latlon=krige.model.latlon)
        given["fit_normalizer"] = False


def _set_condition(
    original: Original,
    krige: Krige,
    *args: Any,
    fit_likelihood: bool | dict[str, Any] = False,
    **kwargs: Any,
) -> None:
    """Wrap ``set_condition``, which stores the data and then calls ``_get_krige_mat``."""
    binding = _usable_binding(krige)
    _request_fit(krige, fit_likelihood)
    if binding is None and _PENDING_FIT not in vars(krige):
        return original(krige, *args, **kwargs)
    try:
        given = named_arguments(original, krige, *args, **kwargs)
        if _PENDING_FIT in vars(krige):
            if given["fit_variogram"]:
                raise ValueError("Choose one of fit_variogram and fit_likelihood.")
            _refuse_fit(why_unsupported(krige))
        with lock_of(krige):
            _clean_condition(krige, given)
            if _PENDING_FIT in vars(krige):
                _decluster(krige, given)
            with (
                restored_on_failure(krige),
                host_sets_positions(krige),
                context_value(sampling_pairs, True),
            ):
                original(**given)
    finally:
        vars(krige).pop(_PENDING_FIT, None)


def _refuse_fit(reason: str | None) -> None:
    if reason is not None:
        raise ValueError(
            f"{reason}. fit_likelihood works through a solver, so it would fit the model "
            "of another problem. Use fit_variogram, or give a fitted model."
        )


def _fit(krige: Krige, solver: str | Solver) -> None:
    """Run the pending likelihood fit, unless the model has methods that it would ignore."""
    model, pos = krige.model, np.asarray(krige.cond_pos)
    if not profile_matches(model, model.covariance):
        _refuse_fit(f"A solver does not run the {model.name} model's own covariance")
    if has_own_geometry(krige):
        centred = isotropic(model, pos, centre_of(pos))
        if np.ptp(model.isometrize(pos) - centred, axis=1).max() > 1e-6 * np.ptp(centred):
            _refuse_fit(f"The {model.name} model's isometrize is not linear")
    fit_in_place(krige, vars(krige).pop(_PENDING_FIT), solver)
    # The host has already mapped the data with the anisotropy from before the fit.
    krige._krige_pos = model.isometrize(pos)


def _get_krige_mat(original: Original, krige: Krige) -> Any:
    """Wrap ``_get_krige_mat``: fit if requested, then factorise instead of inverting."""
    binding = _usable_binding(krige) if positions_replaced(krige) else binding_of(krige)
    if _PENDING_FIT in vars(krige):
        _fit(krige, binding or "auto")
    if binding is None:
        return original(krige)
    warn_about_positions(krige)
    binding.kriging(current_problem(krige))
    return None


def _clean_targets(field: Any, pos: Any, mesh_type: str) -> Any:
    """Bring unstructured targets to the shape (dim, m). Grid axes are left unchanged."""
    if pos is None or mesh_type != "unstructured":
        return pos
    return as_points(pos, field.dim, "pos", transpose=True)


def _place_targets(krige: Krige, given: dict[str, Any]) -> tuple[Array, Array]:
    """Store the targets as the host does; return their isotropic coordinates and drift."""
    mesh_type, external = given["mesh_type"], given["ext_drift"]
    mapped = krige.pre_pos(_clean_targets(krige, given["pos"], mesh_type), mesh_type)[0]
    unstructured = krige.mesh_type == "unstructured"
    pos = np.asarray(krige.pos if unstructured else gs.generate_grid(krige.pos))
    check_finite(pos, "Target coordinates")
    targets = isotropic_points(krige, pos)
    if has_own_geometry(krige):
        targets = np.ascontiguousarray(mapped, dtype=float)
    if external is not None:
        external = as_floats(external, "ext_drift")
        if external.ndim > 1:  # the host also takes all the rows in one flat array
            external = covariate_rows(external, pos.shape[1])
    external = krige._pre_ext_drift(pos.shape[1], external)
    return targets, drift_terms(krige, pos, external, targets)


def _call(original: Original, krige: Krige, *args: Any, **kwargs: Any) -> Any:
    """Wrap ``__call__``. ``chunk_size`` is ignored, as the solver divides the targets.

    The lock is held while the object's stored targets are in use, and not during the
    prediction, so that threads which share the object can predict at the same time.
    """
    binding = _usable_binding(krige)
    if binding is None:
        return original(krige, *args, **kwargs)
    given = named_arguments(original, krige, *args, **kwargs)
    only_mean = given["only_mean"]
    with_variance = bool(given["return_var"]) and not only_mean
    names, keep = krige.get_store_config(
        given["store"],
        krige.default_field_names[2] if only_mean else None,
        1 + with_variance,
    )
    with binding.lock:
        targets, terms = _place_targets(krige, given)
        problem, pos, mesh_type = current_problem(krige), krige.pos, krige.mesh_type
    if not only_mean:
        estimates, variances = binding.predict(problem, targets, terms, with_variance)
    elif krige.drift_no:
        estimates = binding.kriging(problem).mean(terms)
    else:
        estimates = np.full(len(terms), krige.get_mean(post_process=False), dtype=float)
    with binding.lock:
        if krige.pos is not pos:  # another thread has stored its targets meanwhile
            Field.set_pos(krige, pos, mesh_type)
        shape = krige.field_shape
        field = krige.post_field(
            estimates.reshape(shape), names[0], given["post_process"], keep[0]
        )
        if not with_variance:
            return field
        return field, krige.post_field(variances.reshape(shape), names[1], False, keep[1])


def _post_field(
    original: Original,
    owner: Field,
    field: Any,
    name: str = "field",
    process: bool = True,
    save: bool = True,
) -> Any:
    """Wrap ``post_field``, where the host gives NaN outside the normalizer's range.

    With a solver, ``to_field`` does the back-transform, and the host only stores the
    result.
    """
    krige = owner.krige if isinstance(owner, gs.CondSRF) else owner
    transformed = process and type(owner.normalizer) is not gs.normalizer.Normalizer
    if not transformed or binding_of(krige) is None or owner.field_shape is None:
        return original(owner, field, name, process, save)

    def at_targets(term: Any) -> Any:
        return eval_func(term, owner.pos, owner.dim, owner.mesh_type, broadcast=True)

    latent = np.reshape(field, owner.field_shape) + at_targets(owner.mean)
    field = to_field(owner.normalizer, latent) + at_targets(owner.trend)
    return original(owner, field, name, False, save)


def _get_mean(original: Original, krige: Krige, post_process: bool = True) -> Any:
    """Wrap ``get_mean``. The original handles a mean that is not constant."""
    binding = _usable_binding(krige)
    if binding is None or krige.drift_no or (post_process and not krige.has_const_mean):
        return original(krige, post_process)
    level = np.zeros(1)
    if krige.unbiased:
        with binding.lock:
            level = binding.kriging(current_problem(krige)).mean(np.empty((1, 0)))
    if not post_process:
        return level[0]
    return to_field(krige.normalizer, level + (krige.mean or 0)).reshape(())


def _simulate(original: Original, srf: gs.CondSRF, *args: Any, **kwargs: Any) -> Any:
    """Wrap ``CondSRF.__call__``, and clear the kriged field that the host has cached.

    The host reuses that field after the data have changed or the targets have moved
    slightly. ``Binding.predict`` has its own cache, which compares both exactly.
    """
    if binding_of(srf.krige) is None:
        return original(srf, *args, **kwargs)
    given = named_arguments(original, srf, *args, **kwargs)
    given["pos"] = _clean_targets(srf, given["pos"], given["mesh_type"])
    options = given.pop("kwargs")
    # The host stores the targets on the kriging object and reads them back later, so the
    # lock is held for the whole call.
    with lock_of(srf.krige):
        cached = srf.get_store_config(given["store"], fld_cnt=3)[0][2]
        if cached in srf.field_names:
            srf.delete_fields(cached)
        return original(**given, **options)


def install() -> None:
    """Patch the host. Objects without a solver run its own code throughout."""
    for name in _CLASSES:
        cls = getattr(gs.krige, name)
        construct = functools.partial(_construct, cls is Krige)
        _patcher.wrap(cls, "__init__", construct, solver=None, fit_likelihood=False)
    condition = ("cond_pos", "cond_val", "ext_drift", "cond_err", "fit_variogram")
    _patcher.wrap(Krige, "set_condition", _set_condition, condition, fit_likelihood=False)
    _patcher.wrap(Krige, "_get_krige_mat", _get_krige_mat)
    call = ("pos", "mesh_type", "ext_drift", "only_mean", "return_var", "post_process")
    _patcher.wrap(Krige, "__call__", _call, (*call, "store"))
    _patcher.wrap(Krige, "get_mean", _get_mean, ("post_process",))
    _patcher.wrap(Field, "post_field", _post_field, ("field", "name", "process", "save"))
    _patcher.wrap(
        gs.CondSRF, "__call__", _simulate, ("pos", "mesh_type", "store", "kwargs")
    )
    _patcher.wrap(gs.krige.base, "vario_estimate", estimate_variogram, ("return_counts",))
    _patcher.expect(Krige, "_pre_ext_drift", "pnt_cnt", "ext_drift")
