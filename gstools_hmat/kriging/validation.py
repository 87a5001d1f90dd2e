"""Cross-validation: kriging each group of data from all the others, with one factor.

The method is that of Dubrule (1983), "Cross validation of kriging in a unique
neighborhood", Mathematical Geology 15, 687-699. Let

    P = K^-1 - K^-1 F (F^T K^-1 F)^-1 F^T K^-1

be the inverse covariance with the drift projected out. If the data y_g of a group g are
left out, they differ from their estimates by (P_gg)^-1 (P y)_g. So only the blocks of
K^-1 within each group are needed.

The code uses a more general form, because a group may hold only some of the data at a
site (see ``groups``). Restrict all matrices to the group's sites, and let N be the
diagonal matrix of their error variances. Leaving the group out changes the pooled values
by c, and adds 1 / G to their error variances, where G is diagonal and is 0 at a site that
loses all its data. With M = P + G and A = I - N P,

    estimate = estimate from all data - A M^-1 (P y - G c)
    variance = variance from all data + diag(A M^-1 A^T)

A holds the weights that these sites have when they are kriged from all data.

The entries of K^-1 are approximate, and inverting M magnifies their errors. Each group's
error is therefore estimated. If it is too large, the entries are requested more
accurately, and as a last resort the group is kriged from a new factor of the other data.
A "tightening" is the accuracy of the entries, as a multiple of the error that
``Factor.inverse_diagonal`` may have.

An estimate differs from its datum by so many standard deviations, and its error grows in
proportion. At and beside outliers, even the factor's own error then matters, so their
groups are solved with a second, more accurate factor.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices, Mask
from ..covariance.kernel import places_of
from ..errors import warn
from ..geometry import search_tree
from ..runtime.blas import serial_blas
from ..runtime.progress import Progress
from ..solvers.protocol import Solver
from .equations import FactorCache, Kriging
from .groups import split_into_parts

_EPS = float(np.finfo(float).eps)
# About how many entries of K^-1 are requested from the factor at a time
_ENTRIES_PER_REQUEST = 1 << 22
# Above this many sites, a new factor of the other data is cheaper than a group's block of
# K^-1. This and the next three change only the time and memory of large groups.
_MOST_SITES = 1024
_MOST_SITES_OF_FEW = 2048  # the same in a small problem
_FEW_SITES = 8192  # up to which a problem is small
_MOST_SCATTERED = 512  # the same for a group like a random fold, where a site costs a solve
# The tightenings to try in turn. At 0, only the factor's own error remains.
_TIGHTENINGS = (1e-2, 1e-5, 0.0)
# The error that a group's result may have, over that in leaving out one typical datum;
# higher: quicker, but the contract breaks (test_validation.py)
_MOST_ERROR = 4.0
# A datum's misfit is its distance from its estimate, in standard deviations. Up to this
# one, the estimate is within the contract if the variance is.
_USUAL_MISFIT = 2.0
# The misfit that needs a second factor; higher: the contract breaks (test_hard_data.py)
_LARGEST_MISFIT = 10.0
# The lowest share of the tolerance that a second factor is given
_TIGHTEST = 1e-7
# Rounding errors in the entries correspond to about this tightening.
_ROUNDING = 1e-11
# A site counts as noisy if its error variance is this many times its kriging variance.
_NOISY = 1e4
# A drift function cannot be estimated without a group if at most this share of its sum of
# squares lies outside the group.
_UNDETERMINED = 1e-13


def leave_out(
    kriging: Kriging, solver: Solver, groups: Indices, count: int | None = None
) -> tuple[Array, Array]:
    """Return each datum's estimate and variance, given the data of all other groups.

    ``groups`` holds each datum's group, numbered from 0. ``solver`` is used for any group
    that needs a new factor. With a ``count``, only so many groups are left out, and the
    data of the later ones get NaN.
    """
    update = _GroupSolver(kriging, groups, _USUAL_MISFIT, _LARGEST_MISFIT)
    wanted = np.arange(groups.max() + 1) < (count or np.inf)
    unsolved = update.run(wanted)
    if (outlying := update.misfits > _LARGEST_MISFIT).any():
        unsolved = np.union1d(unsolved, _solve_outliers(kriging, groups, update, outlying))
    means, variances = update.results[:, update.parts.of_datum]
    with Progress("Leaving out large groups") as progress:
        for done, group in enumerate(unsolved):
            progress.show(done / len(unsolved))
            leaving = groups == group
            means[leaving], variances[leaving] = _krige_anew(kriging, solver, leaving)
    if missing := np.isnan(means[wanted[groups]]).sum():
        warn(
            f"{missing} data alone, or with their group, determine a term of the drift, so "
            "their results are NaN. That happens if a category occurs nowhere else."
        )
    return means, variances


def _solve_outliers(
    kriging: Kriging, groups: Indices, update: "_GroupSolver", outlying: Mask
) -> Indices:
    """Improve the results of the outlying groups, and return those that stay unsolved."""
    worst = update.misfits.max()
    share = max(_USUAL_MISFIT / worst, _TIGHTEST)
    try:
        tighter = kriging.tightened(share)
    except (MemoryError, np.linalg.LinAlgError):
        warn(
            f"Some data lie up to {worst:.3g} standard deviations from their estimates, "
            "and a more accurate factor could not be made for them. Those estimates may "
            "err by more than the tolerance."
        )
        tighter = None
    usual = _USUAL_MISFIT / share if tighter else _USUAL_MISFIT
    again = _GroupSolver(tighter or kriging, groups, usual, np.inf)
    unsolved, rows = again.run(outlying), outlying[update.parts.group]
    update.results[:, rows] = again.results[:, rows]
    return unsolved


def _krige_anew(kriging: Kriging, solver: Solver, leaving: Mask) -> tuple[Array, Array]:
    """Krige the data marked in ``leaving`` from a new factor of the other data."""
    problem, kept = kriging.problem, ~leaving
    targets, terms = problem.pos.compress(leaving, axis=1), problem.terms[leaving]
    if not kept.any():  # without data, only a known mean gives a result
        unknown = np.full(len(terms), np.nan if kriging.drift.columns.size else 0.0)
        return unknown, unknown + problem.kernel.diagonal(targets) + problem.nugget
    rest = replace(
        problem, pos=problem.pos.compress(kept, axis=1), values=problem.values[kept],
        noise=problem.noise[kept], terms=problem.terms[kept], exact=False,
    )  # fmt: skip
    # Any duplicates have been reported for the whole data.
    anew = Kriging(rest, FactorCache(solver), report_duplicates=False)
    terms[anew.drift.undetermined(terms)] = np.nan
    return anew.predict(targets, terms, True)


def _diagonals(matrices: Array) -> Array:
    """Return a writable view of the diagonals of a stack of matrices."""
    return np.einsum("gii->gi", matrices)


class _Batch(NamedTuple):
    """The terms of the formulas, each with an entry for every group and part."""

    site: Indices
    noise: Array  # N
    residual: Array  # P y
    drift: Array  # the drift's share of K^-1 is drift drift^T
    diagonal: Array  # of K^-1
    gain: Array  # G, capped where exact data remain at the site and it would be infinite
    noisy: Mask  # whether the results from all data were computed separately


class _GroupSolver:
    """Applies the formulas above, and stores each part's estimate and variance.

    A part is the data of one group at one site. Groups with equally many parts are solved
    together. Such a batch is an array of the parts' indices, of shape (groups, size).

    A misfit up to ``usual`` needs no more accuracy than the variance. A group with one
    above ``largest`` gets a rough result, since the factor cannot give it a good one.
    """

    def __init__(
        self, kriging: Kriging, groups: Indices, usual: float, largest: float
    ) -> None:
        self._usual_misfit, self._largest_misfit = usual, largest
        self._kriging, self.parts = kriging, split_into_parts(kriging, groups)
        self._sizes = np.bincount(self.parts.group)
        self._starts = np.cumsum(self._sizes) - self._sizes
        self.results = np.full((2, len(self.parts.site)), np.nan)
        # For each group that has been solved, the largest misfit of its data
        self.misfits = np.zeros(len(self._sizes))
        # Estimates and variances from all data, computed for noisy sites only
        self._kriged = np.full((2, len(kriging.values)), np.nan)
        # The median entry on the diagonal of K^-1
        self._typical = 0.0

    def run(self, wanted: Mask) -> Indices:
        """Solve the wanted groups that one factor can, and return the others of those."""
        factor, sizes = self._kriging.factor, self._sizes * wanted
        sites = len(factor.noise)
        too_large = self._too_large() & wanted
        pending = ~too_large & wanted
        # Groups with one site need only the diagonal of K^-1. If there are many,
        # computing the whole diagonal at once is the cheapest way.
        if 2 * np.sum(sizes == 1) >= sites:
            batch = self._starts[sizes == 1, None]
            diagonal = factor.inverse_diagonal()
            self._inspect(np.arange(sites), diagonal)
            blocks = diagonal[self.parts.site[batch], None]
            pending[sizes == 1] = self._solve(batch, blocks, 1.0) > _MOST_ERROR
        reached = np.full(len(sizes), np.inf)
        for tightening in _TIGHTENINGS:
            for batches in self._requests(np.flatnonzero(pending & (reached > tightening))):
                stacks, error = self._blocks(batches, tightening)
                for batch, blocks in zip(batches, stacks, strict=True):
                    solved = self.parts.group[batch[:, 0]]
                    errors = self._solve(batch, blocks, error)
                    pending[solved], reached[solved] = errors > _MOST_ERROR, error
        return np.flatnonzero(pending | too_large)

    def _too_large(self) -> Mask:
        """Mark the groups for which a new factor is cheaper than their block of K^-1."""
        factor, sizes = self._kriging.factor, self._sizes
        pos = places_of(factor.kernel, factor.pos)
        if pos.shape[1] <= _FEW_SITES:
            return sizes > _MOST_SITES_OF_FEW
        large = sizes > _MOST_SITES
        if len(medium := np.flatnonzero(~large & (sizes > _MOST_SCATTERED))):
            tree = search_tree(pos)
            for group in medium:
                own = self.parts.site[self._starts[group] :][: sizes[group]]
                nearest = tree.query(pos.T[own], 2)[1][:, 1]
                large[group] = np.isin(nearest, own).mean() < 0.5
        return large

    def _requests(self, groups: Indices) -> Iterator[list[Indices]]:
        """Yield lists of batches whose blocks fit in memory together."""
        groups = groups[np.argsort(self._sizes[groups], kind="stable")]
        request = np.cumsum(self._sizes[groups] ** 2) // _ENTRIES_PER_REQUEST
        for some in np.split(groups, np.flatnonzero(np.diff(request)) + 1):
            sizes = self._sizes[some]
            if len(some):
                yield [
                    self._starts[some[sizes == size], None] + np.arange(size)
                    for size in np.unique(sizes)
                ]

    def _blocks(
        self, batches: list[Indices], tightening: float
    ) -> tuple[list[Array], float]:
        """Return each batch's blocks of K^-1, and the tightening that was reached."""
        triangles = [np.tril_indices(batch.shape[1]) for batch in batches]
        pairs = np.hstack(
            [
                np.reshape([self.parts.site[batch][:, side] for side in triangle], (2, -1))
                for batch, triangle in zip(batches, triangles, strict=True)
            ]
        )
        entries, reached = self._kriging.factor.inverse_entries(pairs, tightening)
        on_diagonal = pairs[0] == pairs[1]
        self._inspect(pairs[0, on_diagonal], entries[on_diagonal])
        stacks = []
        for batch, (rows, cols) in zip(batches, triangles, strict=True):
            own, entries = np.split(entries, [len(batch) * len(rows)])
            blocks = np.empty((*batch.shape, batch.shape[1]))
            blocks[:, rows, cols] = blocks[:, cols, rows] = own.reshape(len(batch), -1)
            stacks.append(blocks)
        return stacks, reached

    def _inspect(self, sites: Indices, diagonal: Array) -> None:
        """Given the diagonal of K^-1 at some sites, find and krige the noisy ones.

        The kriging variance at a site is N - N P N. At a noisy site that is a tiny
        difference of huge numbers, so ``Kriging.predict`` has to compute it instead. The
        first call also sets the typical size of the diagonal.
        """
        kriging, problem = self._kriging, self._kriging.problem
        self._typical = self._typical or float(np.median(diagonal))
        noise = kriging.factor.noise[sites]
        precision = diagonal - np.square(kriging.regression.drift_weights[sites]).sum(
            axis=1
        )
        variance = np.maximum(noise * (1 - noise * precision), 0) + problem.nugget
        noisy = noise - kriging.factor.jitter > _NOISY * variance
        noisy = np.unique(sites[noisy & np.isnan(self._kriged[0, sites])])
        if len(noisy) and not kriging.zero_variance:
            data = kriging.sites.distinct[noisy]
            targets = problem.pos.take(data, axis=1)
            self._kriged[:, noisy] = kriging.predict(targets, problem.terms[data], True)
            self._kriged[1, noisy] -= problem.nugget

    def _solve(self, batch: Indices, blocks: Array, error: float) -> Array:
        """Store the results of a batch, and return each group's estimated error.

        ``blocks`` holds the groups' blocks of K^-1, computed at the tightening ``error``.
        The errors are returned as multiples of that of a typical single datum.
        """
        kriging, own = self._kriging, self._gathered(batch, blocks)
        with serial_blas():
            system = blocks - own.drift @ own.drift.swapaxes(1, 2)  # P
            weights, means, variances = self._from_all_data(own, system)
            inverse, unknown = self._inverted(own, system)
            change = own.residual - own.gain * self.parts.value_change[batch]
            shift, solved = np.einsum("gij,gj->gi", inverse, change), weights @ inverse
        means -= np.einsum("gij,gj->gi", weights, shift)
        variances += np.einsum("gij,gij->gi", solved, weights)
        reported = np.maximum(variances, 0) * (not kriging.zero_variance)
        reported += kriging.problem.nugget
        self.results[:, batch] = np.where(unknown, np.nan, [means, reported])
        if kriging.zero_variance:
            return np.zeros(len(batch))
        squares = self._squared_sensitivities(own, solved, variances, reported, bool(error))
        errors = np.sqrt(np.where(unknown, 0, squares).max(axis=1)) * max(error, _ROUNDING)
        misfits = (np.abs(own.residual) / np.sqrt(np.abs(own.diagonal))).max(axis=1)
        self.misfits[self.parts.group[batch[:, 0]]] = misfits
        if error:
            errors *= np.maximum(misfits / self._usual_misfit, 1)
        errors[misfits > self._largest_misfit] = 0
        return np.nan_to_num(errors, nan=np.inf)

    def _gathered(self, batch: Indices, blocks: Array) -> _Batch:
        site, diagonal = self.parts.site[batch], _diagonals(blocks)
        regression, least = self._kriging.regression, _EPS / np.abs(diagonal)
        return _Batch(
            site, self._kriging.factor.noise[site], regression.weights[site],
            regression.drift_weights[site], diagonal,
            1 / np.maximum(self.parts.added_variance[batch], least),
            ~np.isnan(self._kriged[0, site]),
        )  # fmt: skip

    def _from_all_data(self, own: _Batch, system: Array) -> tuple[Array, Array, Array]:
        """Given P, return A = I - N P, and the estimates and variances from all data."""
        weights, noisy = -own.noise[:, :, None] * system, own.noisy
        _diagonals(weights)[:] += 1
        means = self._kriging.values[own.site] - own.noise * own.residual
        variances = own.noise * _diagonals(weights)
        means[noisy], variances[noisy] = self._kriged[:, own.site[noisy]]
        _diagonals(weights)[noisy] = variances[noisy] / own.noise[noisy]
        return weights, means, variances

    def _inverted(self, own: _Batch, system: Array) -> tuple[Array, Mask]:
        """Overwrite P. Return M^-1 = (P + G)^-1, and the sites that cannot be estimated."""
        scale = (np.abs(own.diagonal) + own.gain) ** -0.5  # to a diagonal of about 1
        scales = scale[:, :, None] * scale[:, None, :]
        _diagonals(system)[:] += own.gain
        system *= scales
        _diagonals(system)[:] += _EPS
        unknown = self._remove_null_space(system, scale, own.site, own.gain == 0)
        return np.linalg.inv(system) * scales, unknown

    def _squared_sensitivities(
        self, own: _Batch, solved: Array, variances: Array, reported: Array, rough: bool
    ) -> Array:
        """How much errors in K^-1 change each variance, relative to it. Overwrites A M^-1.

        An error E changes a variance by x^T E x, where x is a row of A M^-1 + N. An entry
        of K^-1 is the inner product of two rows of the inverse factor, each of which errs
        in proportion to its length. So the square is about x^T K^-1 x times sum x^2 diag.
        """
        # When approximate rows of several sites are combined, even a short row has an error
        # of the typical size.
        combined = rough and own.site.shape[1] > 1
        lengths = np.maximum(own.diagonal, self._typical * combined)
        # A noisy site's own variance was computed separately, so N multiplies only the
        # entries that it shares with other sites.
        form = np.abs(variances) + own.noise * ~own.noisy
        form += np.square(np.einsum("gij,gjp->gip", solved, own.drift)).sum(axis=2)
        _diagonals(solved)[:] = np.abs(_diagonals(solved)) + own.noise * (
            ~own.noisy | combined
        )
        # A variance may be 0 where exact data remain, so the divisor needs a lower bound.
        floor = np.where(own.gain > 0, _EPS**0.5 / np.abs(own.diagonal), 0)
        allowed = np.maximum(reported + self._kriging.factor.jitter, floor)
        with np.errstate(all="ignore"):
            sums = np.einsum("gij,gij,gj->gi", solved, solved, lengths)
            return np.where(form > 0, sums / allowed * (form / allowed), 0)

    def _remove_null_space(
        self, system: Array, scale: Array, site: Indices, emptied: Mask
    ) -> Mask:
        """Make each M in ``system`` invertible; mark the sites that cannot be estimated.

        M is singular if some drift function is 0 at all sites that remain, so that only
        the group itself determines its coefficient. Adding the projector onto those
        functions changes no result at the sites where they are 0. The other sites are
        marked. ``emptied`` says which sites lose all their data.
        """
        columns = self._kriging.drift.columns[site] * emptied[:, :, None]
        unknown = np.zeros(site.shape, dtype=bool)
        # The drift's columns are orthonormal, so such a function has a sum of squares of
        # 1 within the group. Groups whose total is well below 1 cannot contain one.
        for group in np.flatnonzero(np.square(columns).sum(axis=(1, 2)) > 0.5):
            functions, roots, _ = np.linalg.svd(columns[group], full_matrices=False)
            null = functions[:, roots**2 > 1 - _UNDETERMINED]
            unknown[group] = np.square(null).sum(axis=1) > _UNDETERMINED
            null *= unknown[group, :, None] / scale[group, :, None]
            null = np.linalg.qr(null)[0]
            system[group] += null @ null.T
        return unknown
