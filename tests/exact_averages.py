"""Averages by dense SciPy, over so many points that their spacing does not matter."""

import numpy as np
from exact import covariance, krige
from scipy import linalg, stats


def box(centre, sides, count=24):
    """The centres of count x count x ... equal parts of a box, and equal weights."""
    steps = (np.arange(count) + 0.5) / count - 0.5
    axes = [c + s * steps if s else [c] for c, s in zip(centre, sides, strict=True)]
    nodes = np.reshape(np.meshgrid(*axes), (len(axes), -1))
    return nodes, np.full(nodes.shape[1], 1 / nodes.shape[1])


def constant(pos):
    return np.ones((1, pos.shape[1]))


def averages(model, pos, values, rules, drift=constant):
    """The estimates and variances for (nodes, weights). ``drift`` takes points."""
    cross = np.column_stack([covariance(model, pos, x) @ w for x, w in rules])
    priors = np.array([w @ covariance(model, x, x) @ w for x, w in rules])
    terms = np.column_stack([drift(x) @ w for x, w in rules])
    return np.array(krige(covariance(model, pos), cross, priors, values, drift(pos), terms))


def posterior(model, pos, values, nodes, drift=constant):
    """The mean and the covariance matrix of the field without its nugget."""
    terms, cross = drift(pos), np.vstack([covariance(model, pos, nodes), drift(nodes)])
    corner = np.zeros((len(terms), len(terms)))
    weights = linalg.solve(
        np.block([[covariance(model, pos), terms.T], [terms, corner]]), cross
    )
    return values @ weights[: len(values)], covariance(
        model, nodes, nodes
    ) - cross.T @ weights


def lognormal(model, pos, logs, nodes, weights, drift=constant):
    """The mean and the variance of an average of exp(field + nugget), in closed form."""
    centre, matrix = posterior(model, pos, logs, nodes, drift)
    means = weights * np.exp(centre + (matrix.diagonal() + model.nugget) / 2)
    return means.sum(), means @ np.expm1(matrix) @ means


def exceeding(centre, variance, limit):
    """The probability that a Gaussian value exceeds a limit, and E[value; it does]."""
    spread = np.sqrt(variance)
    share = stats.norm.sf(limit, centre, spread)
    return share, centre * share + variance * stats.norm.pdf(limit, centre, spread)


def assert_averages(found, expected):
    """The nodes may add 1% to a variance, and as much of its root to an estimate."""
    np.testing.assert_allclose(found[1], expected[1], rtol=0.01)
    assert np.max(np.abs(found[0] - expected[0]) / np.sqrt(expected[1])) < 0.01
