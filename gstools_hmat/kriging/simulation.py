"""Unconditional and conditional draws of a Gaussian field.

An unconditional draw is a Cholesky factor times white noise. A conditional draw uses
conditioning by kriging, also called Matheron's rule: draw the field z unconditionally at
the data and the targets together, and return

    kriging from the real data + (z at the targets - kriging from z at the data).

See Chiles and Delfiner (2012), "Geostatistics: Modeling Spatial Uncertainty", 2nd
edition, Wiley.
"""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array, Indices
from ..solvers.jitter import factorize_with_jitter
from ..solvers.protocol import Factor, Solver
from .equations import Kriging
from .sites import sites_within

# Draws are made in chunks of about this many numbers (128 MiB).
_ENTRIES_PER_CHUNK = 1 << 24


def draws_in_chunks(
    factor: Factor, size: int, random: np.random.Generator
) -> Iterator[Array]:
    """Yield ``size`` draws, as the columns of one or more arrays.

    Each draw takes consecutive random numbers, so the first draws do not depend on
    ``size``.
    """
    count = len(factor.noise)
    step = max(_ENTRIES_PER_CHUNK // count, 1)
    for first in range(0, size, step):
        yield factor.correlate(random.standard_normal((min(step, size - first), count)).T)


def prior_draws(factor: Factor, size: int, random: np.random.Generator) -> Array:
    """Return ``size`` unconditional draws as rows, with the factor's covariance."""
    return np.vstack([fields.T for fields in draws_in_chunks(factor, size, random)])


def posterior_draws(
    kriging: Kriging,
    solver: Solver,
    targets: Array,
    terms: Array,
    size: int,
    random: np.random.Generator,
) -> Array:
    """Return ``size`` conditional draws as rows.

    Their covariance is that of ``posterior.covariance``, including the uncertainty of an
    estimated mean.
    """
    estimates = kriging.predict(targets, terms, False)[0]
    if kriging.zero_variance or not len(estimates):
        return np.tile(estimates, (size, 1))
    problem, factor, regression = kriging.problem, kriging.factor, kriging.regression
    count, (hit, site) = len(factor.noise), kriging.targets_on_data(targets)
    # The joint draw covers the data's sites, and then the ``free`` targets, which are
    # those not fixed by a datum. ``rows`` gives each target's row in it.
    free = np.setdiff1d(np.arange(len(estimates)), hit)
    rows = np.zeros(len(estimates), dtype=np.intp)
    if len(free):  # repeated targets share a row, or the matrix would be singular
        sites = sites_within(targets[:, free], kriging.radius)
        rows[free], free = count + sites.index, free[sites.distinct]
    # Including the targets' nugget in the joint matrix improves its condition. Repeated
    # targets share a row but need independent nuggets, so then it is added afterwards.
    folded = problem.nugget if len(free) + len(hit) == len(estimates) else 0.0
    noise = np.append(factor.noise, np.full(len(free), folded + factor.jitter))
    pos = np.hstack([factor.pos, targets[:, free]])
    joint = factorize_with_jitter(solver, problem.kernel, pos, noise)
    basis = kriging.drift.at(terms) @ regression.root
    surplus = basis[hit] - kriging.drift.columns[site] @ regression.root
    errors = []
    for fields in draws_in_chunks(joint, size, random):
        # Krige each draw from its own values at the data, and take the error.
        drift = regression.drift_weights.T @ fields[:count]
        weights = factor.solve_columns(fields[:count]) - regression.drift_weights @ drift
        error = fields[rows] - factor.products(targets, weights) - basis @ drift
        error[hit] = -surplus @ drift
        errors.append(error.T)
    draws = np.vstack(errors) + estimates
    nuggets = np.full(len(estimates), problem.nugget - folded)
    nuggets[hit] = problem.nugget * (not problem.exact)
    if nuggets.any():
        draws += np.sqrt(nuggets) * random.standard_normal(draws.shape)
    return draws


def draws_at_data(
    kriging: Kriging, solver: Solver, rows: Indices, size: int, random: np.random.Generator
) -> Array:
    """Draw what some data would be without their errors, but each with its own nugget.

    A datum's difference from the smooth field is its nugget plus its error, and divides
    between them by their variances.
    """
    problem = kriging.problem
    given = problem.pos[:, rows], problem.terms[rows], size, random
    smooth = posterior_draws(kriging.without_nugget(), solver, *given)
    if not problem.nugget:
        return smooth
    share = np.minimum(problem.nugget / problem.noise[rows], 1)
    scatter = np.sqrt(problem.nugget * (1 - share)) * random.standard_normal(smooth.shape)
    return smooth + share * (problem.values[rows] - smooth) + scatter
