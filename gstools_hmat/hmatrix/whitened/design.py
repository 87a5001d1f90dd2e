"""Chooses how many neighbours each group's members get, and forecasts what that costs.

Costs are nanoseconds of processor time for each point, on a core with AVX2. They are only
compared with each other, so the machine's own speed changes no result.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array, Indices
from ..core.arena import Arena
from ..core.tree import ClusterTree
from ..vecchia.neighbourhoods import Groups, Neighbourhoods, Sizes
from .ordering import coarse_to_fine
from .spectrum import standard_error
from .whitening import Covariance

# Levels that grow by 2 or by 8 need more neighbours for the same error. The numbers of
# neighbours are chosen later.
_SIZES = Sizes(first_level=512, group=48, conditions=1, candidates=1, growth=3)
# With a kink, the first level has up to this many times the root of the number of points.
_EXACT_ROOTS = 18  # higher: fewer probes, a dearer first group (cliffs.py)
_MOST_EXACT = 8000  # higher: likewise, and more memory
# A trial cannot see a kink's errors, and probes are then dear. So it starts at so many.
_FEWEST_AT_KINKS = 80  # higher: fewer probes, a dearer whitening (cliffs.py)
# The numbers of neighbours that a trial compares. A group is given all its members' ones.
_NEIGHBOURS = np.round(16 * 1.2 ** np.arange(21)).astype(np.intp)
# One of those is judged against the one so many places later.
_LOOK_AHEAD = 2  # higher: a truer forecast, slower (peers.py)
# A trial takes so many groups, or this share if that is more.
_TRIAL_GROUPS, _TRIAL_SHARE = 24, 0.003  # higher: a steadier forecast, slower (peers.py)
# tr E^4 is about this share of the sum over the groups of their parts of tr E^2, squared.
_CONCENTRATION = 0.6  # higher: more neighbours, fewer second rounds (peers.py)
# A group is given at most this many times a member's neighbours, plus twice its size.
_MOST_GIVEN = 4  # higher: better beside clusters, larger groups
# On each coarser scale, a group gets this times the root of a member's neighbours.
_COARSE = 1.25  # higher: slower for even layouts, quicker for others (peers.py)
# After a failure, the worst groups get more neighbours, by up to this factor.
_MOST_GROWTH = 3.0  # higher: fewer rounds, larger groups (peers.py)
# A group's part of tr E^2 falls with about this power of the number of neighbours.
_DECAY = 3.0  # higher: smaller steps, more rounds (peers.py)
_FLOP, _ENTRY, _NEIGHBOUR = 0.04, 3.0, 40.0  # the cost of each


@dataclass(frozen=True)
class Forecast:
    """What a trial expects of so many neighbours."""

    neighbours: int
    cost: float
    second: float  # tr E^2
    fourth: float  # tr E^4

    def error(self, probes: int) -> float:
        return standard_error(self.second, self.fourth, probes)


class Design:
    """The order and the groups of some points, whose ``tree`` is given.

    No near points screen off a kink in the kernel. Its errors are largest on the coarse
    levels, so more of those are then taken as one group, which is exact.
    """

    def __init__(
        self, places: Array, tree: ClusterTree, has_kink: bool, threads: int
    ) -> None:
        exact = min(has_kink * int(_EXACT_ROOTS * math.sqrt(tree.size)), _MOST_EXACT)
        sizes = replace(_SIZES, first_level=max(_SIZES.first_level, exact))
        order = coarse_to_fine(tree, tree.size // _SIZES.growth, Arena())
        self._groups, self._threads = Groups(places, order, sizes, threads), threads
        self.has_kink = has_kink
        self.count = len(self._groups.edges) - 1

    def neighbourhoods(
        self, neighbours: Indices, some: Indices | None = None
    ) -> Neighbourhoods:
        most = _MOST_GIVEN * neighbours + 2 * _SIZES.group
        coarse = np.round(_COARSE * np.sqrt(neighbours)).astype(np.intp)
        return self._groups.neighbourhoods(most, neighbours, coarse, some)

    def forecasts(self, covariance: Covariance) -> Iterator[Forecast]:
        """Yield forecasts for ever more neighbours, from a subsample of the groups.

        What further neighbours would take off the logarithms of a group's conditional
        deviations is its Kullback-Leibler divergence, and a quarter of its part of tr E^2.
        """
        count = max(_TRIAL_GROUPS, int(_TRIAL_SHARE * self.count))
        places = (np.arange(count) + 0.5) * self.count / count
        some, known = np.unique(places.astype(np.intp).clip(min(self.count - 1, 1))), []
        for neighbours in _NEIGHBOURS[self.has_kink * _FEWEST_AT_KINKS <= _NEIGHBOURS]:
            groups = self.neighbourhoods(np.full(len(some), neighbours), some)
            logs = covariance.log_deviations(groups, self._threads)
            known.append((int(neighbours), cost_of(groups, neighbours), logs))
            if len(known) > _LOOK_AHEAD:
                fewer, cost, earlier = known[-1 - _LOOK_AHEAD]
                parts = 4 * np.abs(earlier - logs)
                squares = self.count * np.mean(parts**2)
                yield Forecast(
                    fewer, cost, self.count * parts.mean(), _CONCENTRATION * squares
                )


def cost_of(groups: Neighbourhoods, neighbours: float) -> float:
    """The cost of finding the neighbours and computing the whitening."""
    sizes = np.diff(groups.edges).astype(float)
    flops = (2 * sizes**3 - groups.given.astype(float) ** 3) / 3
    work = _FLOP * flops.sum() + _ENTRY * np.square(sizes).sum() / 2
    return float(work / len(groups.order) + _NEIGHBOUR * neighbours)


def raised(neighbours: Indices, parts: Array, share: float) -> Indices:
    """Return more neighbours, for tr E^4 to fall to a share, given the parts of tr E^2.

    The parts are cut down to a common ceiling, which is found by bisection.
    """
    low, high = 0.0, parts.max()
    for _ in range(40):
        ceiling = (low + high) / 2
        is_enough = np.square(np.minimum(parts, ceiling)).sum() <= share * (parts @ parts)
        low, high = (ceiling, high) if is_enough else (low, ceiling)
    growth = np.clip((parts / high) ** (1 / _DECAY), 1, _MOST_GROWTH)
    # Whole steps leave less to the processor's rounding.
    steps = np.ceil(np.log(growth) / math.log(1.2))
    return np.minimum(np.round(neighbours * 1.2**steps).astype(np.intp), _NEIGHBOURS[-1])
