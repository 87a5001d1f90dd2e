"""Expectation propagation in dense algebra, which shares no code with the package.

The sites are updated one after another, as in algorithm 3.5 of Rasmussen and Williams
(2006), and SciPy's distributions are integrated on a fixed grid.
"""

from types import SimpleNamespace

import numpy as np
from scipy import linalg, special, stats

GRID = np.linspace(-9, 9, 241)


def tweedie_logpdf(y, mean, dispersion, power):
    """A Poisson number of gamma variables, summed term by term."""
    rate = mean ** (2 - power) / (dispersion * (2 - power))
    scale = dispersion * (power - 1) * mean ** (power - 1)
    shape = (2 - power) / (power - 1)
    if y == 0:
        return -rate
    # The mean enters each term through the same factor, so one sum serves all means.
    typical = y ** (2 - power) / (dispersion * (2 - power))
    j = np.arange(1, 60 + 3 * typical)
    own_scale = dispersion * (power - 1) * y ** (power - 1)
    terms = stats.poisson.logpmf(j, typical) + stats.gamma.logpdf(
        y, j * shape, 0, own_scale
    )
    return special.logsumexp(terms) + (typical - rate) + (y / own_scale - y / scale)


def log_density(likelihood, y, exposure, field):
    """``likelihood`` is a dict with a name and the parameters."""
    name, mean = likelihood["name"], exposure * np.exp(field)
    if name == "binomial":
        logs = y * special.log_expit(field) + (exposure - y) * special.log_expit(-field)
        return np.log(special.comb(exposure, y)) + logs
    if name == "poisson":
        return special.xlogy(y, mean) - mean - special.gammaln(y + 1)
    if name == "negbin":
        size = likelihood["size"]
        return stats.nbinom._logpmf(y, size, size / (size + mean))
    if name == "gamma":
        scale = mean / likelihood["shape"]
        return stats.gamma._logpdf(y / scale, likelihood["shape"]) - np.log(scale)
    return tweedie_logpdf(y, mean, likelihood["dispersion"], likelihood["power"])


def moments_by_grid(likelihood, values, exposures):
    def moments(i, mean, variance, centre, spread):
        for _ in range(20):
            field = centre + 1.5 * np.sqrt(spread) * GRID
            logs = log_density(likelihood, values[i], exposures[i], field)
            logs = logs - (field - mean) ** 2 / (2 * variance)
            weights = np.exp(logs - logs.max())
            mass = weights.sum() * (field[1] - field[0]) / np.sqrt(2 * np.pi * variance)
            before, step = (centre, spread), field[1] - field[0]
            centre = weights @ field / weights.sum()
            spread = max(weights @ (field - centre) ** 2 / weights.sum(), step**2)
            if abs(centre - before[0]) < spread**0.5 and 0.5 < spread / before[1] < 2:
                break
        return np.log(mass) + logs.max(), centre, spread

    return moments


def moments_of_truncation(limits, sides):
    def moments(i, mean, variance, *_):
        deviation = np.sqrt(variance)
        z = sides[i] * (mean - limits[i]) / deviation
        ratio = np.exp(-(z**2) / 2 - special.log_ndtr(z)) / np.sqrt(2 * np.pi)
        centre = mean + sides[i] * deviation * ratio
        return special.log_ndtr(z), centre, variance * (1 - ratio * (z + ratio))

    return moments


def _sweep(covariance, mean, precisions, shifts, moments, block=64):
    """Update each site in turn. The covariance is corrected after each block of them."""
    terms = np.empty((3, len(mean)))
    for first in range(0, len(mean), block):
        rows = np.arange(first, min(first + block, len(mean)))
        own, local = covariance[np.ix_(rows, rows)], mean[rows]
        old = precisions[rows], shifts[rows]
        for k, i in enumerate(rows):
            variance = 1 / (1 / own[k, k] - precisions[i])
            centre = variance * (local[k] / own[k, k] - shifts[i])
            log_mass, m, v = moments(i, centre, variance, local[k], own[k, k])
            terms[:, i] = log_mass, centre, variance
            gain = max(1 / v - 1 / variance, 1e-12) - precisions[i]
            push = m * (precisions[i] + gain + 1 / variance) - centre / variance - shifts[i]
            column = own[:, k].copy()
            local += column * (push - gain * local[k]) / (1 + gain * column[k])
            own -= np.outer(column, column) * (gain / (1 + gain * column[k]))
            precisions[i], shifts[i] = precisions[i] + gain, shifts[i] + push
        gains, pushes = precisions[rows] - old[0], shifts[rows] - old[1]
        columns = covariance[:, rows]
        system = np.eye(len(rows)) + gains[:, None] * columns[rows]
        mean += columns @ np.linalg.solve(system, pushes - gains * mean[rows])
        covariance -= columns @ np.linalg.solve(system, gains[:, None] * columns.T)
    return terms


def propagate(covariance, known, design, measured, indirect, moments, restricted=False):
    """Return the log-likelihood, and pseudo-data with their error variances.

    ``covariance`` includes the nugget. ``measured`` holds the Gaussian values of the rows
    that are not ``indirect``. The coefficients of the ``design`` maximise the likelihood,
    or with ``restricted`` are integrated out.
    """
    count, soft = len(known), np.flatnonzero(indirect)
    precisions, shifts = np.full(len(soft), 0.1), 0.1 * known[soft]
    values, errors, before = np.array(measured, dtype=float), np.zeros(count), np.inf
    for _ in range(200):
        values[soft], errors[soft] = shifts / precisions, 1 / precisions
        lower = linalg.cholesky(covariance + np.diag(errors), lower=True)
        white = linalg.solve_triangular(
            lower,
            np.column_stack([values - known, design, covariance[:, soft]]),
            lower=True,
        )
        residual, terms, columns = np.split(white, [1, 1 + design.shape[1]], axis=1)
        beta = np.linalg.lstsq(terms, residual[:, 0], None)[0]
        residual = residual[:, 0] - terms @ beta
        mean = (known + design @ beta)[soft] + columns.T @ residual
        posterior = covariance[np.ix_(soft, soft)] - columns.T @ columns
        loglik = -np.log(lower.diagonal()).sum() - residual @ residual / 2
        loglik -= count * np.log(2 * np.pi) / 2
        if restricted:
            information, u = terms.T @ terms, design[soft] - columns.T @ terms
            posterior += u @ np.linalg.solve(information, u.T)
            loglik -= np.linalg.slogdet(information / (2 * np.pi))[1] / 2
            loglik += np.linalg.slogdet(design.T @ design)[1] / 2
        deviations = np.sqrt(posterior.diagonal())
        change, before = np.max(np.abs(mean - before) / deviations), mean.copy()
        found = _sweep(
            posterior, mean, precisions, shifts, lambda i, *rest: moments(soft[i], *rest)
        )
        if change < 3e-4:
            spread = np.sqrt(found[2] + errors[soft])
            loglik += np.sum(found[0] - stats.norm.logpdf(values[soft], found[1], spread))
            return SimpleNamespace(loglik=loglik, values=values, errors=errors)
    raise AssertionError("The reference has not converged.")
