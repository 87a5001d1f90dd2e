"""``solver=`` on GSTools' kriging classes and, through them, on ``CondSRF``."""

from typing import Any

import gstools as gs
import numpy as np
from gstools.krige import Krige

from ..solvers.protocol import Solver
from ..solvers.registry import host_solver, resolve_solver
from ..stats.inputs import as_floats, as_points, check_finite, usable_rows
from .binding import bind, binding_of
from .gstools_fitting import estimate_variogram, fit_in_place, sampling_pairs
from .gstools_problem import drift_terms, isotropic_points, read_problem
from .seams import Original, Seams, named_arguments, passing, restored_on_failure

_CLASSES = ("Krige", "Simple", "Ordinary", "Universal", "ExtDrift", "Detrended")
# Carries a request for a fit past the host's code, which does not know the keyword.
_PENDING_FIT = "_hmat_pending_fit"
_seams = Seams("GSTools", "1.7")


def _request_fit(krige: Krige, request: bool | dict[str, Any]) -> None:
    if isinstance(request, dict) or request:
        _seams.require()
        vars(krige)[_PENDING_FIT] = request if isinstance(request, dict) else {}


def _construct(
    original: Original,
    krige: Krige,
    *args: Any,
    solver: str | Solver | None = None,
    fit_likelihood: bool | dict[str, Any] = False,
    **kwargs: Any,
) -> None:
    # A subclass has been here already, and passes neither keyword on to its base.
    if solver is not None or binding_of(krige) is None:
        chosen = host_solver(solver)
        if chosen is not None:
            _seams.require()
            bind(krige, chosen)
    _request_fit(krige, fit_likelihood)
    original(krige, *args, **kwargs)


def _clean_condition(krige: Krige, given: dict[str, Any]) -> None:
    """Check the data, and drop points without a value from all that describes them."""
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
    for name in ("ext_drift", "cond_err"):
        if given[name] is not None and not isinstance(given[name], str):
            array = as_floats(given[name], name)
            if array.shape == (len(values), 1):
                array = array.T
            given[name] = array[..., usable] if array.shape[-1:] == values.shape else array


def _set_condition(
    original: Original,
    krige: Krige,
    *args: Any,
    fit_likelihood: bool | dict[str, Any] = False,
    **kwargs: Any,
) -> None:
    _request_fit(krige, fit_likelihood)
    if binding_of(krige) is None and _PENDING_FIT not in vars(krige):
        return original(krige, *args, **kwargs)
    try:
        given = named_arguments(original, krige, *args, **kwargs)
        if given["fit_variogram"] and _PENDING_FIT in vars(krige):
            raise ValueError("Choose one of fit_variogram and fit_likelihood.")
        _clean_condition(krige, given)
        with restored_on_failure(krige), passing(sampling_pairs, True):
            original(**given)
    finally:
        vars(krige).pop(_PENDING_FIT, None)


def _get_krige_mat(original: Original, krige: Krige) -> Any:
    binding = binding_of(krige)
    if _PENDING_FIT in vars(krige):
        solver = resolve_solver("auto") if binding is None else binding.solver
        fit_in_place(krige, vars(krige).pop(_PENDING_FIT), solver)
    if binding is None:
        return original(krige)
    binding.kriging(read_problem(krige))
    return None


def _clean_targets(field: Any, pos: Any, mesh_type: str) -> Any:
    if pos is None or mesh_type != "unstructured":
        return pos
    return as_points(pos, field.dim, "pos", transpose=True)


def _call(original: Original, krige: Krige, *args: Any, **kwargs: Any) -> Any:
    """``chunk_size`` is not needed: the solver divides the targets itself."""
    binding = binding_of(krige)
    if binding is None:
        return original(krige, *args, **kwargs)
    given = named_arguments(original, krige, *args, **kwargs)
    only_mean, mesh_type = given["only_mean"], given["mesh_type"]
    with_variance = bool(given["return_var"]) and not only_mean
    names, keep = krige.get_store_config(
        given["store"],
        krige.default_field_names[2] if only_mean else None,
        1 + with_variance,
    )
    krige.pre_pos(_clean_targets(krige, given["pos"], mesh_type), mesh_type)
    unstructured = krige.mesh_type == "unstructured"
    pos = np.asarray(krige.pos if unstructured else gs.generate_grid(krige.pos))
    check_finite(pos, "Target coordinates")
    external = given["ext_drift"]
    external = krige._pre_ext_drift(
        pos.shape[1], None if external is None else as_floats(external, "ext_drift")
    )
    problem, terms = read_problem(krige), drift_terms(krige, pos, external)
    if only_mean:
        estimates = binding.kriging(problem).mean(terms)
    else:
        targets = isotropic_points(krige, pos)
        estimates, variances = binding.predict(problem, targets, terms, with_variance)
    field = krige.post_field(estimates, names[0], given["post_process"], keep[0])
    if with_variance:
        return field, krige.post_field(variances, names[1], False, keep[1])
    return field


def _get_mean(original: Original, krige: Krige, post_process: bool = True) -> Any:
    binding = binding_of(krige)
    estimated = krige.unbiased and not krige.drift_no
    if binding is None or not estimated or (post_process and callable(krige.mean)):
        return original(krige, post_process)
    level = binding.kriging(read_problem(krige)).mean(np.empty((1, 0)))[0]
    return (
        krige.normalizer.denormalize(level + (krige.mean or 0)) if post_process else level
    )


def _simulate(original: Original, srf: gs.CondSRF, *args: Any, **kwargs: Any) -> Any:
    """The host's cache outlives new data and small moves of the targets; ours does not."""
    if binding_of(srf.krige) is None:
        return original(srf, *args, **kwargs)
    given = named_arguments(original, srf, *args, **kwargs)
    given["pos"] = _clean_targets(srf, given["pos"], given["mesh_type"])
    cached = srf.get_store_config(given["store"], fld_cnt=3)[0][2]
    if cached in srf.field_names:
        srf.delete_fields(cached)
    options = given.pop("kwargs")
    return original(**given, **options)


def install() -> None:
    """Patch the host. Objects without a solver run its own code throughout."""
    for name in _CLASSES:
        cls = getattr(gs.krige, name)
        _seams.wrap(cls, "__init__", _construct, solver=None, fit_likelihood=False)
    condition = ("cond_pos", "cond_val", "ext_drift", "cond_err", "fit_variogram")
    _seams.wrap(Krige, "set_condition", _set_condition, condition, fit_likelihood=False)
    _seams.wrap(Krige, "_get_krige_mat", _get_krige_mat)
    call = ("pos", "mesh_type", "ext_drift", "only_mean", "return_var", "post_process")
    _seams.wrap(Krige, "__call__", _call, (*call, "store"))
    _seams.wrap(Krige, "get_mean", _get_mean, ("post_process",))
    _seams.wrap(gs.CondSRF, "__call__", _simulate, ("pos", "mesh_type", "store", "kwargs"))
    _seams.wrap(gs.krige.base, "vario_estimate", estimate_variogram, ("return_counts",))
    _seams.expect(Krige, "_pre_ext_drift", "pnt_cnt", "ext_drift")
