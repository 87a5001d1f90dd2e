"""Functions of the field, averaged over its nugget.

The nugget varies within any small area. So the mean of f(Y + nugget) over an area is that
of h(Y) = E f(Y + nugget), for the Gaussian field Y without it. The functions h are
tabulated, since draws need very many of their values.
"""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.sparse import csr_array

from ...arrays import Array, Indices
from ..normalizers.inverse import BackTransform

_ENTRIES = 8192  # of a table; higher: smaller errors, a slower set-up
_STEPS = 32  # of the integral over the nugget, for each standard deviation; higher: slower
_REACH = 6  # standard deviations to which it goes; higher: more means are infinite
_VALUES_AT_ONCE = 1 << 16  # higher: leaves the cache (averages.py draws)
# Nuggets share a table if their logarithms differ by less than this.
_ALIKE = 0.1  # higher: fewer tables, larger errors


class Expectations:
    """Tables from ``low`` to ``high``, for nodes with these ``nuggets``.

    The functions are the value, and then for each limit: 1 where the value exceeds it,
    and the value times that. They are not finite if the nugget can make the field so.
    """

    def __init__(
        self,
        back: BackTransform,
        limits: Sequence[float],
        nuggets: Array,
        low: float,
        high: float,
    ) -> None:
        self._low, self._step = low, (high - low) / (_ENTRIES - 2) or 1e-9 * (abs(low) or 1)
        logs = np.round(np.log(nuggets + np.finfo(float).tiny) / _ALIKE)
        self._kinds = np.unique(logs, return_inverse=True)[1]
        means = np.bincount(self._kinds, nuggets) / np.bincount(self._kinds)
        thresholds = back.threshold(np.array(limits, dtype=float))
        self._tables = np.hstack(
            [self._tabulate(back, thresholds, s) for s in np.sqrt(means)]
        )
        with np.errstate(invalid="ignore"):
            self._slopes = np.nan_to_num(
                np.diff(self._tables[0], append=0), posinf=0, neginf=0
            )

    def _tabulate(self, back: BackTransform, thresholds: Array, spread: float) -> Array:
        wanted = self._low + self._step * np.arange(_ENTRIES)
        step = max(self._step, spread / _STEPS)
        margin = round(_REACH * spread / step) + 1
        grid = self._low + step * np.arange(
            -margin, (wanted[-1] - self._low) / step + margin + 1
        )
        rows = [values := back.quantiles(grid)[0]]
        for threshold in thresholds:
            above = np.clip(grid - threshold, -step / 2, step / 2) / step + 0.5  # of a step
            rows += [above, np.where(above > 0, values, 0) * above]
        if margin > 1:
            rows = gaussian_filter1d(np.array(rows), spread / step, radius=margin - 1)
        return np.array([np.interp(wanted, grid, row) for row in rows])

    def add_sums(
        self,
        out: Array,
        weights: Array,
        rows: Indices,
        centres: Array,
        errors: np.ndarray,
        sign: int,
    ) -> None:
        """Add weights times each function(centres + sign errors) to out[function, rows].

        Each node has a row of errors. ``rows`` rise without a gap.
        """
        step = max(_VALUES_AT_ONCE // errors.shape[1], 1)
        starts = ((centres - self._low) / self._step).astype(np.float32)[:, None]
        for first in range(0, len(centres), step):
            nodes = slice(first, first + step)
            places = errors[nodes] * np.float32(sign / self._step) + starts[nodes]
            below = np.floor(places).clip(0, _ENTRIES - 2)
            places -= below
            entries = below.astype(np.intp) + _ENTRIES * self._kinds[nodes, None]
            own = rows[nodes]
            edges = np.flatnonzero(np.diff(own, prepend=-1, append=-1))
            summing = csr_array((weights[nodes], np.arange(len(own)), edges))
            sums = out[:, own[0] : own[-1] + 1]
            sums[0] += summing @ (
                self._tables[0].take(entries) + places * self._slopes.take(entries)
            )
            if len(sums) > 1:
                entries += places > 0.5
                sums[1:] += [summing @ table.take(entries) for table in self._tables[1:]]
