"""Tells copied rows from repeated measurements that happen to be equal.

A copy adds no information, and in a fit it counts as proof that there is no nugget. But
rounded values also coincide by chance, and dropping those repeats would make the nugget too
large. The repeats that differ by one or two steps of the rounding show how many equal ones
to expect. If there are clearly more, the excess is copies.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Indices, Mask
from ..errors import warn
from .sites import Sites

# ``tests/kriging/test_copies.py`` shows a change in these, as a biased nugget.
_CHANCE = 3.0  # standard deviations of surplus ties that pass; higher: copies are kept
_PSEUDO_COUNT = 0.1  # added to the count of repeats two steps apart, which may be 0
# The most equal repeats for each that differs by one step. More would need a nugget below
# the variance of the rounding itself.
_MOST_PER_STEP = 5.0
_FEWEST_STEPS = 3  # equal smallest gaps that show rounding; higher: repeats are dropped
_SAME_GAP = 0.01  # the share by which equal gaps may differ, as in single precision
_LIMIT_SHARE = 0.1  # of the sites, that makes an extreme value a limit like a dry day's 0


@dataclass(frozen=True, eq=False)
class Copies(Sites):
    """Joins each row with its copies. The ``distinct`` rows are those that count."""

    genuine: int  # how many equal values at a site are taken for measurements


def find_copies(sites: Indices, values: Array) -> Copies:
    """Find the copies among rows whose ``sites`` are given by number."""
    rows = np.arange(len(values))
    if len(np.unique(sites)) == len(rows):
        return Copies(rows, 0)
    levels, level = np.unique(values, return_inverse=True)
    # A cell is one value at one site. With this stride, neighbouring keys share a site.
    stride = len(levels) + 2
    keys, firsts, cell, counts = np.unique(
        sites * stride + level, return_index=True, return_inverse=True, return_counts=True
    )
    if (times := np.gcd.reduce(counts)) > 1:  # the whole table is there so many times
        by_cell = np.argsort(cell, kind="stable")
        rank = rows - np.repeat(np.cumsum(counts) - counts, counts)
        once = np.sort(by_cell[rank < counts[cell[by_cell]] // times])
        within, original = find_copies(sites[once], values[once]), firsts[cell]
        original[once] = once[within.first]
        return Copies(original, within.genuine)
    site_count = len(np.unique(sites))
    spread = np.bincount(keys % stride)  # the number of sites that have each value
    is_limit = np.zeros(len(levels), dtype=bool)
    is_limit[[0, -1]] = spread[[0, -1]] > max(_LIMIT_SHARE * site_count, 2)
    is_step = _steps_of_rounding(levels, spread)

    def apart(steps: int) -> Indices:
        """The sizes of each two cells at a site whose values are so many steps apart."""
        other = np.minimum(np.searchsorted(keys, keys + steps), len(keys) - 1)
        found = np.flatnonzero(keys[other] == keys + steps)
        found = found[is_step[keys[found] % stride]]
        return counts[np.array([found, other[found]])]

    share = _genuine_share(counts[~is_limit[keys % stride]], apart(1), apart(2))
    tied, at_limit = firsts[cell] != rows, is_limit[level]
    # Equal values at a limit prove nothing, so they follow the other repeated rows.
    copied, unequal = (1 - share) * np.sum(tied & ~at_limit), len(keys) - site_count
    others = np.sum(tied & ~at_limit) + unequal
    genuine = _evenly(tied & ~at_limit, values, share)
    genuine |= _evenly(tied & at_limit, values, 1 - copied / others if unequal else 0)
    return Copies(np.where(tied & ~genuine, firsts[cell], rows), int(genuine.sum()))


def _steps_of_rounding(levels: Array, spread: Indices) -> Mask:
    """Mark the sorted values from which no other value is possible before the next one.

    That shows in a recurring smallest gap. With significant digits, or after a transform,
    it shows in values that recur at several sites.
    """
    gaps = np.diff(levels)
    smallest = gaps <= (1 + _SAME_GAP) * gaps.min(initial=np.inf)
    smallest &= smallest.sum() >= _FEWEST_STEPS
    return np.append(smallest | (spread[:-1] + spread[1:] > 2), False)


def _genuine_share(cells: Indices, one_step: Indices, two_steps: Indices) -> float:
    """The share of the equal repeats in cells of these sizes that rounding explains."""
    near, farther = (int(sizes.prod(axis=0).sum()) for sizes in (one_step, two_steps))
    if not near:
        return 0.0
    # A normal density at 0 is that at 1, times the cube root of its ratio from 1 to 2.
    # Half of the unequal pairs lie on either side of 0.
    growth = max(near / (farther + _PSEUDO_COUNT), 1) ** (1 / 3)
    per_near_pair = min(growth / 2, _MOST_PER_STEP)
    expected, pairs = near * per_near_pair, int(cells @ (cells - 1)) // 2
    if pairs <= expected + _CHANCE * math.sqrt(expected * (1 + per_near_pair)):
        return 1.0
    # A row with many copies adds far more pairs than rows, so count by rows as well.
    by_rows = per_near_pair * one_step.min(axis=0).sum() / np.sum(cells - 1)
    return min(max(expected / pairs, float(by_rows)), 1.0)


def _evenly(rows: Mask, values: Array, share: float) -> Mask:
    """Choose a share of the marked rows, spread evenly over their values."""
    order = np.flatnonzero(rows)[np.argsort(values[rows], kind="stable")]
    chosen = np.zeros(len(rows), dtype=bool)
    chosen[order] = np.diff(np.floor(share * np.arange(len(order) + 1))) > 0
    return chosen


def describe_copies(copies: Copies) -> str:
    """Say how the rows with equal values at a site are used; empty if there are none."""
    said = []
    if copies.repeats:
        said.append(
            f"Rows that only copy the value at their site count once, which leaves out "
            f"{copies.repeats:,}."
        )
    if copies.genuine:
        said.append(
            f"Equal values also arise from rounding or at a limit, so {copies.genuine:,} "
            "such rows count as measurements."
        )
    return " ".join(said)


def warn_of_copies(copies: Copies) -> None:
    """Warn if any rows are left out as copies."""
    if not copies.repeats:
        return
    merged = np.sum(np.bincount(copies.first) > 1)
    message = (
        f"Merged {copies.repeats + merged} duplicate points into {merged}. They are copies "
        "with equal values, so each counts once."
    )
    if copies.genuine:
        message += (
            f" Another {copies.genuine} equal values count as repeated measurements, since "
            "rounding or a limit explains that many."
        )
    warn(message)
