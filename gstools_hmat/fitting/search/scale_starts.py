"""Starting values for lengths, variances and shapes, under a given anisotropy.

``points`` are always in the isotropic coordinates of that anisotropy.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import gstools as gs
import numpy as np

from ...arrays import Array
from ...geometry import reach, spacing
from ..names import LENGTHS, VECTORS, Theta, split_name
from ..parameters.space import Parameters

# More starts are slower, and fewer give shortfalls.
_NUGGETS = (1e-3, 0.3)  # relative to the variance
_MATERN_NUS = (0.5, 2.0)  # a rough field and a smooth one
_MOST_ORDERS = 6  # of a sum's terms, from the shortest to the longest
_RESTART_SHARES = (0.02, 0.3)  # of the variance, for a term that is started anew
_NEARBY_FACTORS = 1.09 ** np.arange(-12, 13)  # of a length


@dataclass(frozen=True)
class Candidates:
    """Possible starts, in sets of similar ones.

    Each set is represented by its most likely member, and the best ``keep`` of those are
    ascended. That gives starts which are both good and different from each other.
    """

    sets: list[list[Theta]]
    keep: int


def _length_grid(points: Array, most: int) -> Array:
    """Lengths from the spacing of the points to their extent, about 2.2 times apart."""
    shortest, longest = spacing(points), reach(points)
    count = min(max(math.ceil(math.log(longest / shortest, 2.2)), 6), most)
    return np.geomspace(shortest, longest, count)


def _with_new_term(
    parameters: Parameters, theta: Theta, term: str, length: float, var: float, nu: float
) -> Theta:
    """Give one term this length and variance, and reset the parameters of its shape."""
    changes = {f"var{term}": var, f"len_scale{term}": length}
    for name in filter(lambda name: name not in parameters.transforms.given, theta):
        kind = split_name(name)[0]
        if name != kind + term or name in changes or kind in ("nugget", *VECTORS):
            continue
        if kind == "nu" and isinstance(parameters.terms[term], gs.Matern):
            changes[name] = nu
        else:
            changes[name] = 0.0 if kind in LENGTHS else parameters.given[name]
    return theta | changes


def _with_lengths(
    parameters: Parameters,
    theta: Theta,
    lengths: dict[str, float],
    nugget: float,
    nu: float,
) -> Theta:
    """Give each term its length, and an equal share of the variance."""
    for term, length in lengths.items():
        share = parameters.variances.typical / len(lengths)
        theta = _with_new_term(parameters, theta, term, length, share, nu)
    return parameters.allowed(theta | {"nugget": nugget * parameters.variances.typical})


def _orders(parameters: Parameters) -> list[tuple[str, ...]]:
    """The orders of a sum's terms from short to long. Equal terms are interchangeable."""

    def description(term: str) -> tuple[object, ...]:
        part = parameters.terms[term]
        names = [name + term for name in ("var", "len_scale", *part.opt_arg)]
        held = (None if parameters.is_free(n) else parameters.given[n] for n in names)
        return type(part), *held

    orders: dict[object, tuple[str, ...]] = {}
    for order in itertools.islice(itertools.permutations(parameters.terms), 720):
        orders.setdefault(tuple(map(description, order)), order)
    return list(orders.values())[:: math.ceil(len(orders) / _MOST_ORDERS)]


def full_grid(parameters: Parameters, theta: Theta, points: Array) -> Iterator[Candidates]:
    """All combinations of lengths, nuggets and smoothness, in each order of the terms."""
    count = len(parameters.terms)
    grid = _length_grid(points, 12 if count == 1 else 7)
    grid = grid if count < len(grid) else np.geomspace(grid[0], grid[-1], count + 1)
    choices = list(itertools.combinations(grid, count))
    halves = choices[: len(choices) // 2], choices[len(choices) // 2 :]
    for order in _orders(parameters):
        sets = []
        for half, nugget, nu in itertools.product(halves, _NUGGETS, _MATERN_NUS):
            lengths = [dict(zip(order, choice, strict=True)) for choice in half]
            sets.append([_with_lengths(parameters, theta, c, nugget, nu) for c in lengths])
        yield Candidates(sets, 4 if count == 1 else 3)


def coarse_grid(parameters: Parameters, theta: Theta, points: Array) -> list[Theta]:
    """Only six lengths, which is enough to compare one anisotropy with another."""
    starts = []
    for length in _length_grid(points, 6):
        lengths = {term: length / 6**k for k, term in enumerate(parameters.terms)}
        starts.append(_with_lengths(parameters, theta, lengths, nugget=0.1, nu=1))
    return starts


def with_other_terms(
    parameters: Parameters, theta: Theta, points: Array
) -> Iterator[Candidates]:
    """Start each term of a sum anew at any length, and let two terms swap their scales.

    An ascent does neither: a term without variance has no gradient in its length, and
    two terms cannot pass each other without a loss on the way.
    """
    if len(parameters.terms) < 2:
        return
    grid = _length_grid(points, 10)
    halves, sill = np.array_split(grid, 2), parameters.variances.partial_sill(theta)

    def restarts(old: Theta, term: str) -> list[list[Theta]]:
        def restart(length: float, share: float) -> Theta:
            new = _with_new_term(parameters, old, term, length, share * sill, nu=1)
            if length <= grid[1]:  # so short a term explains some of the nugget
                new["nugget"] /= 2
            return parameters.allowed(new)

        choices = (itertools.product(half, _RESTART_SHARES) for half in halves)
        return [list(itertools.starmap(restart, some)) for some in choices]

    for term in parameters.terms:
        yield Candidates(restarts(theta, term), 2)
    if len(_orders(parameters)) == 1:
        return
    for pair in itertools.combinations(parameters.terms, 2):
        swapped = theta
        for one, other in (pair, pair[::-1]):
            length, var = theta[f"len_scale{other}"], max(theta[f"var{other}"], 1e-3 * sill)
            swapped = _with_new_term(parameters, swapped, one, length, var, nu=1)
        yield Candidates([[parameters.allowed(swapped)]], 1)
        yield Candidates([*restarts(swapped, pair[0]), *restarts(swapped, pair[1])], 1)


def with_scaled_term(
    parameters: Parameters, theta: Theta, term: str, factor: float
) -> Theta:
    """Multiply a term's length and variance, which keeps its variogram's slope at 0."""
    names = f"len_scale{term}", f"var{term}"
    return parameters.allowed(theta | {name: factor * theta[name] for name in names})


def with_nearby_lengths(parameters: Parameters, theta: Theta, term: str) -> Candidates:
    """A fine grid around the length of a term that ends at a range or oscillates.

    The likelihood of such a term has many local maxima in its length.
    """
    scaled = functools.partial(with_scaled_term, parameters, theta, term)
    sides = _NEARBY_FACTORS[_NEARBY_FACTORS < 1], _NEARBY_FACTORS[_NEARBY_FACTORS > 1]
    parts = [part for side in sides for part in np.array_split(side, 4)]
    return Candidates([list(map(scaled, part)) for part in parts], 3)
