"""``aggregate``, for a kriging object of any kind."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Indices
from ..kriging.averages.blocks import block_moments
from ..kriging.averages.draws import block_draws, region_draws
from ..kriging.averages.ensemble import Ensemble
from ..kriging.averages.field import Field
from ..kriging.averages.regions import Boxes, BoxGroups, Rule, box_sides
from ..kriging.averages.sampled import Sampled
from ..kriging.averages.zones import region_moments
from ..kriging.groups import group_numbers
from ..kriging.inputs import as_floats, as_points
from ..kriging.observations import Normalizer
from ..solvers.protocol import Solver
from .krige_objects import adapter_for


def aggregate(
    krige: Any,
    pos: ArrayLike,
    *,
    support: ArrayLike | None = None,
    groups: Any = None,
    weights: ArrayLike | None = None,
    ext_drift: Any = None,
    variables: Any = None,
    solver: str | Solver | None = None,
) -> tuple[Array, Array]:
    """Krige averages: over a box around each point, or over groups of points or boxes.

    The nugget is left out of an average, so its variance is far below that of a point.
    With a normalizer, the averages are those of the field in the data's units. Their means
    and variances then come from 1,000 to 8,000 conditional draws with a fixed seed.

    Parameters
    ----------
    krige : kriging object of GSTools or PyKrige, or Cokriging
        It supplies the data, model, drift and normalizer, and need not have a solver.
    pos : array of shape (dim, m)
        The points.
    support : number or sequence of numbers, optional
        The sides of a box around each point, in the order and the units of ``pos``, and so
        in degrees on the sphere. One number is for all axes in space. A box has no
        extent in time, unless the sequence has a side for that too.
    groups : sequence of m labels, optional
        There is one weighted mean for each label, in the labels' sorted order.
    weights : array of shape (m,), optional
        The weights of the points or boxes within their groups, none of them negative. By
        default they are equal, but for boxes on the sphere, which count by true area.
    ext_drift : array of shape (p, m), optional
        The external drift at the points, or its mean over each box, as the object takes it.
    variables : list of names or numbers, optional
        In cokriging, the variables to average. By default, all.
    solver : str or solver object, optional
        By default the object's own, or else "auto".

    Returns
    -------
    estimate, variance : arrays of shape (m,), or (labels,) with ``groups``
        Those of the averages. In cokriging, each has a row for each variable. They are NaN
        where a point with a weight lacks its drift.

    Examples
    --------
    >>> import gstools as gs, numpy as np, gstools_hmat as gh
    >>> model = gs.Exponential(dim=2, len_scale=3, nugget=0.2)
    >>> krige = gs.krige.Ordinary(model, [[0, 4, 1], [0, 1, 5]], [1.0, 3.0, 2.0])
    >>> np.round(gh.aggregate(krige, [[1, 3], [1, 1]], support=2), 2)
    array([[1.74, 2.35],
           [0.37, 0.31]])
    >>> np.round(gh.aggregate(krige, [[1, 3], [1, 1]], support=2, groups=["a", "a"]), 2)
    array([[2.05],
           [0.28]])
    """
    if groups is None and (support is None or weights is not None):
        raise ValueError(
            "Give support for averages over boxes, or groups, to which any weights belong. "
            "For one mean of all the points, give them all the same label."
        )
    adapter = adapter_for(krige, solver)
    points = as_points(pos, adapter.dim)
    shape = adapter.query(points, ext_drift, variables).scaling.known.shape[:-1]
    sides = np.zeros(adapter.dim)
    if support is not None:
        sides = box_sides(support, adapter.dim, adapter.has_time, adapter.latitude)
    boxes = Boxes(points, sides, adapter.latitude)
    regions = None if groups is None else _groups(boxes, groups, weights)
    if not len(boxes):
        return np.empty((*shape, 0)), np.empty((*shape, 0))
    found = []
    for variable, own in adapter.covariates_by_variable(ext_drift, variables, len(boxes)):
        locate, covariates = partial(adapter.query_one, variable), partial(_of_owners, own)
        field = Field(adapter, locate, covariates, len(own), points[:, :1])
        found.append(_moments(field, boxes, regions))
    estimate, variance = np.stack(found, axis=1).reshape(2, *shape, -1)
    return estimate, variance


def _of_owners(covariates: Array, rule: Rule) -> Array:
    return covariates[:, rule.owners]


def _moments(field: Field, boxes: Boxes, regions: BoxGroups | None) -> Array:
    """Return two rows: the estimates and the variances."""
    is_gaussian, ensemble = type(field.normalizer) is Normalizer, Ensemble.of(field)

    def of_draws(draws: Array) -> Array:
        mean, deviation = Sampled(field.normalizer, draws, np.empty(0)).moments()
        return np.array([mean, deviation**2])

    if regions is not None:
        if is_gaussian:
            return region_moments(field, regions)[:2]
        return of_draws(region_draws(ensemble, regions)[0])
    results = block_moments(field, boxes)[:2]
    if not is_gaussian:
        for some, draws in block_draws(ensemble, boxes, results[1].copy()):
            results[:, some] = of_draws(draws)
    return results


def _sorted_numbers(groups: Any, count: int) -> Indices:
    """Number the points' labels from 0, in sorted order."""
    is_list = isinstance(groups, list | tuple)
    labels = np.fromiter(groups, object, len(groups)) if is_list else np.asanyarray(groups)
    if labels.size != count or labels.ndim == 0:
        raise ValueError(
            f"groups needs a label for each of the {count} points, but has {labels.size}."
        )
    numbers = group_numbers(labels := labels.ravel(), count)
    try:
        order = np.argsort(labels[np.unique(numbers, return_index=True)[1]])
    except TypeError as cause:
        raise TypeError(
            f"The labels in groups must be of one kind, to be sorted: {cause}"
        ) from None
    return np.argsort(order)[numbers]


def _groups(boxes: Boxes, groups: Any, weights: ArrayLike | None) -> BoxGroups | None:
    numbers = _sorted_numbers(groups, len(boxes))
    own = boxes.relative_sizes if weights is None else as_floats(weights, "weights").ravel()
    if len(own) != len(boxes):
        raise ValueError(f"There are {len(boxes)} points, but {len(own)} weights.")
    if not np.all((own >= 0) & np.isfinite(own)):
        raise ValueError("The weights must be finite, and none may be negative.")
    if not len(boxes):
        return None
    members = np.flatnonzero(own)[np.argsort(numbers[own > 0], kind="stable")]
    sizes = np.bincount(numbers[members], minlength=numbers.max() + 1)
    if not sizes.all():
        first = np.argmax(numbers == sizes.argmin())
        raise ValueError(
            f"The group of point {first} has only weights of 0, and so no mean."
        )
    return BoxGroups(boxes, members, own[members], sizes)
