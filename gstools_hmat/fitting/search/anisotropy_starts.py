"""Starting values for the ratios and the angles of anisotropy.

While a range is far below the distance between boreholes, lines or stations, the
likelihood does not depend on it, so no gradient leads to the maximum. Ranges and
directions are therefore tried over all that the layout of the points can resolve.

``unstretched`` are the points in the coordinates of the model without its anisotropy.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import null_space

from ...arrays import Array
from ...geometry import reach, search_tree, spacing
from ..names import Theta, split_name
from ..parameters.space import Parameters
from .scale_starts import Candidates, coarse_grid

Axes = tuple[int, ...]

# More starts are slower, and fewer give shortfalls on boreholes and flight lines.
_FIRST_STRETCHES = (1 / 64, 1 / 8, 8, 64)  # of one range, from its share of the extents
_SHARES_OF_EXTENT = 4.0 ** np.arange(-4.5, 1)  # that one range is set to
_SIMILAR_RANGE = 2.5  # a range within this factor of the present one is no new start
_ELLIPSES = {4: 6, 16: 16, 64: 32}  # directions in the plane, for each ratio of axes
_ELLIPSOIDS = {5: 10, 20: 36}  # the same in more dimensions
_RANDOM_ANGLES = 48  # that are tried if some ratio or angle is held
_ALIGNED = 0.7  # the share of steps to neighbours in one direction that shows lines
_SHIFTS = {2: 24, 3: 4}  # between lines on either side, by the number of spatial axes
_RANGES_ACROSS = (1.2, 4)  # in gaps between lines


def axis_groups(parameters: Parameters, points: Array) -> list[Axes]:
    """The groups of axes that can be stretched separately.

    An axis whose ratio is held stays in the group of the main axis. Axes along which all
    points are equal are left out.
    """
    names = [*parameters.anisotropy.ratios, parameters.anisotropy.time_ratio]
    free = [split_name(name)[1] + 1 for name in names if name and parameters.is_free(name)]
    main = tuple(axis for axis in range(len(points)) if axis not in free)
    groups = [main, *((axis,) for axis in free)]
    return [group for group in groups if reach(points[list(group)]) > 0]


def stretched(parameters: Parameters, theta: Theta, factors: dict[Axes, float]) -> Theta:
    """Multiply the ranges along some axes."""
    ranges = 1 / np.linalg.norm(parameters.anisotropy.matrix(theta), axis=1)
    for axes, factor in factors.items():
        ranges[list(axes)] *= factor
    return parameters.with_ranges(theta, ranges)


def _main_length(parameters: Parameters, theta: Theta) -> float:
    """The longest length among the terms that carry a fair part of the variance."""
    least = 0.1 * parameters.variances.partial_sill(theta) / len(parameters.terms)
    terms = [term for term in parameters.terms if theta[f"var{term}"] >= least]
    return max(theta[f"len_scale{term}"] for term in terms)


def in_proportion_to_extents(
    parameters: Parameters, theta: Theta, unstretched: Array
) -> Iterator[Candidates]:
    """Ranges in proportion to the extents, and each of them stretched from there.

    These starts are the same in any units of each axis.
    """
    points = parameters.anisotropy.matrix(theta) @ unstretched
    groups = axis_groups(parameters, points)
    if len(groups) < 2:
        return
    extents = {group: reach(points[list(group)]) for group in groups}
    choices = [extents]
    # Of two groups, stretching the one is the same as shrinking the other.
    for group in groups[1:] if len(groups) == 2 else groups:
        choices += [extents | {group: extents[group] * s} for s in _FIRST_STRETCHES]
    shapes = [stretched(parameters, theta, factors) for factors in choices]
    sets = [
        coarse_grid(parameters, s, parameters.anisotropy.matrix(s) @ unstretched)
        for s in shapes
    ]
    yield Candidates(sets, 3)


def with_other_ranges(
    parameters: Parameters, theta: Theta, unstretched: Array
) -> Iterator[Candidates]:
    """Set the range along one axis, or along all the others, to shares of the extent."""
    points = parameters.anisotropy.matrix(theta) @ unstretched
    groups = axis_groups(parameters, points)
    if len(groups) < 2:
        return
    length = _main_length(parameters, theta)
    to_extent = {group: reach(points[list(group)]) / length for group in groups}
    choices = [[group] for group in groups]
    if len(groups) > 2:
        choices += [[other for other in groups if other != group] for group in groups]

    def is_new(factors: dict[Axes, float]) -> bool:
        return any(abs(math.log(f)) > math.log(_SIMILAR_RANGE) for f in factors.values())

    sets = []
    for chosen in choices:
        tried = [{g: share * to_extent[g] for g in chosen} for share in _SHARES_OF_EXTENT]
        sets.append([stretched(parameters, theta, f) for f in filter(is_new, tried)])
    yield Candidates(sets, 3)


def _plausible_units(space: Array) -> list[Array]:
    """Diagonal matrices that may take the spatial axes to a common unit.

    The user's axes may share a unit if their extents are within a factor of 1000. Dividing
    each by its extent is tried too, unless that is nearly the same.
    """
    extents = np.ptp(space, axis=1)
    extents[extents == 0] = extents.max()
    spread, units = extents.max() / extents.min(), []
    if spread < 1e3:
        units.append(np.eye(len(space)))
    if spread > 3:
        units.append(np.diag(1 / extents))
    return units


def _ellipsoid_of(parameters: Parameters, theta: Theta) -> Array:
    """The matrix E for which the main length reaches to |E x| = 1 in space."""
    space = slice(parameters.anisotropy.space)
    return parameters.anisotropy.matrix(theta)[space, space] / _main_length(
        parameters, theta
    )


def _with_ellipsoid(parameters: Parameters, theta: Theta, ellipsoid: Array) -> Theta:
    """The inverse of ``_ellipsoid_of``."""
    matrix, space = parameters.anisotropy.matrix(theta), slice(parameters.anisotropy.space)
    matrix[space, space] = ellipsoid * _main_length(parameters, theta)
    return parameters.with_matrix(theta, matrix)


def _spheroids(dim: int) -> Iterator[Array]:
    """Matrices with a determinant of 1 that stretch or flatten along one direction."""
    random = np.random.default_rng(0)
    for ratio, count in (_ELLIPSES if dim == 2 else _ELLIPSOIDS).items():
        if dim == 2:
            angles = np.pi * (np.arange(count) + 0.5) / count
            axes, factors = np.c_[np.cos(angles), np.sin(angles)], [float(ratio)]
        else:
            axes, factors = random.normal(size=(count, dim)), [ratio, 1 / ratio]
        for axis, factor in itertools.product(axes, factors):
            projection = np.outer(axis, axis) / (axis @ axis)
            yield (np.eye(dim) + (factor - 1) * projection) / factor ** (1 / dim)


def in_other_directions(
    parameters: Parameters, theta: Theta, unstretched: Array
) -> Iterator[Candidates]:
    """Ellipsoids of about the present volume, in all directions."""
    dim, present = parameters.anisotropy.space, _ellipsoid_of(parameters, theta)
    for units in _plausible_units(unstretched[:dim]):
        points = units @ unstretched[:dim]
        radius = abs(np.linalg.det(units) / np.linalg.det(present)) ** (1 / dim)
        radius = min(max(radius, spacing(points) / 2), reach(points))
        radii, sets = (radius, 2.5 * radius), []
        for shape in _spheroids(dim):
            sets.append(
                [_with_ellipsoid(parameters, theta, shape @ units / r) for r in radii]
            )
        yield Candidates(sets, 3)
    if not parameters.free_ellipsoid:  # holds may have spoilt the ellipsoids above
        names = [name for name in parameters.anisotropy.angles if parameters.is_free(name)]
        turns = np.random.default_rng(0).uniform(
            -np.pi, np.pi, (_RANDOM_ANGLES, len(names))
        )
        yield Candidates([[theta | dict(zip(names, t, strict=True))] for t in turns], 3)


def _line_direction(points: Array) -> Array | None:
    """The direction of the parallel lines on which the points lie, if they do."""
    sites = np.unique(points, axis=1)
    steps = sites[:, search_tree(sites).query(sites.T, 2)[1][:, 1]] - sites
    steps /= np.linalg.norm(steps, axis=0)
    shares, directions = np.linalg.eigh(steps @ steps.T / steps.shape[1])
    return directions[:, -1] if shares[-1] >= _ALIGNED else None


def _gap_between_lines(points: Array, across: Array) -> float:
    """The typical distance to the next line. ``across`` projects along the lines."""
    nearest = search_tree(points).query(points.T, min(64, points.shape[1]))[1]
    steps = points[:, nearest] - points[..., None]
    aside = np.linalg.norm(np.tensordot(across, steps, 1), axis=0)
    # The point itself and its line do not count. A guess stands in if there are no others.
    on_same_line = aside <= 0.3 * np.linalg.norm(steps, axis=0)
    aside[on_same_line] = reach(across @ points) / 3
    return float(np.median(aside.min(axis=1)))


def sheared_across_lines(
    parameters: Parameters, theta: Theta, unstretched: Array
) -> Iterator[Candidates]:
    """Keep the range along boreholes or flight lines, and try each dip between them.

    The likelihood has a narrow peak at each shift that makes the profiles of neighbouring
    lines match. A grid of directions would miss it.
    """
    dim, present = parameters.anisotropy.space, _ellipsoid_of(parameters, theta)
    if dim not in _SHIFTS:
        return
    for units in _plausible_units(unstretched[:dim]):
        points = units @ unstretched[:dim]
        if (along := _line_direction(points)) is None:
            continue
        across = null_space(along[None]).T
        if not (gap := _gap_between_lines(points, across)) > 0:
            continue
        along_range = 1 / float(np.linalg.norm(present @ np.linalg.solve(units, along)))
        most, line_length = _SHIFTS[dim], float(np.ptp(along @ points))
        dip_step = min(0.7 * along_range, 0.6 * line_length / most) / gap
        shifts = np.array([*itertools.product(range(-most, most + 1), repeat=dim - 1)])
        shifts = shifts[np.linalg.norm(shifts, axis=1) <= most]
        normals = (along - dip_step * shifts @ across) / along_range
        # Each range across is ranked by itself. Under a long one, a shift that is almost
        # right stands out from the others, but may be less likely than unrelated lines.
        for gaps in _RANGES_ACROSS:
            shapes = [np.vstack([n, across / (gaps * gap)]) @ units for n in normals]
            yield Candidates([[_with_ellipsoid(parameters, theta, s)] for s in shapes], 2)
        return
