"""Posterior draws for a batch of small Bayesian regressions: the Gibbs sampler's inner step.

LAPACK would be called once for each tiny matrix, at a cost far above that of the arithmetic. So
the helpers here put the chains last, and each line of the algebra acts on the whole batch.
"""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp


def draw_coefficients(
    rows: np.ndarray,
    weights: np.ndarray,
    prior_variance: np.ndarray,
    rng: np.random.Generator,
    boxed: np.ndarray | None = None,
) -> np.ndarray:
    """Coefficients from their posterior, given each cell's precision and centred normal priors.

    `rows` is chains × variables × cells, with the response first. If `boxed` is given, that many
    of the first coefficients are held to [0, 1], and move on from those values by a Markov step.
    """
    # Row and column 0 hold the moments m, and the rest the precision P: the mean is P⁻¹ m.
    system = ((rows * weights[:, None]) @ rows.mT).transpose(1, 2, 0).copy()
    diagonal = system.reshape(-1, len(rows))[:: len(system) + 1]  # a view
    diagonal[1:] += 1 / prior_variance.T

    # Integrate out the free coefficients from last to first, and then draw from first to last.
    first_free = 1 if boxed is None else 1 + boxed.shape[-1]
    for k in reversed(range(first_free, len(system))):
        slopes, earlier = system[k, :k], system[:k, :k]
        slopes /= diagonal[k]
        earlier -= system[:k, k, None] * slopes
    drawn = np.empty(diagonal.shape)
    drawn[0] = -1
    if boxed is not None:
        box = slice(1, first_free)
        drawn[box] = _move_in_box(system[box, box], system[box, 0], boxed.T, rng)
    noise = rng.standard_normal(drawn[first_free:].shape) / np.sqrt(diagonal[first_free:])
    for k, shock in enumerate(noise, first_free):
        drawn[k] = shock - _dot(system[k, :k], drawn[:k])
    return drawn[1:].T


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.add.reduce(first * second)


def _move_in_box(
    precision: np.ndarray, moments: np.ndarray, beta: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A move that leaves a normal distribution on the unit cube unchanged.

    β moves along each column of its covariance, which crosses the ridge that correlated lags
    make, and then along each axis, which slides it along a wall that it is pressed against.
    """
    covariance = _inverse(precision)
    centre = _dot(covariance, moments[:, None])
    across, along = rng.random((2, *beta.shape))
    for j, direction in enumerate(covariance):
        with np.errstate(divide="ignore", invalid="ignore"):  # a wall parallel to the move
            middle, half = (0.5 - beta) / direction, 0.5 / np.abs(direction)
            low, high = np.fmax.reduce(middle - half), np.fmin.reduce(middle + half)
        mean, sd = (centre[j] - beta[j]) / direction[j], 1 / np.sqrt(direction[j])
        beta = beta + direction * _truncated_normal(mean, sd, low, high, across[j])
        beta = np.minimum(np.maximum(beta, 0.0), 1.0)
    for j, row in enumerate(precision):
        mean = beta[j] + (moments[j] - _dot(row, beta)) / row[j]
        beta[j] = _truncated_normal(mean, 1 / np.sqrt(row[j]), 0.0, 1.0, along[j])
    return np.minimum(np.maximum(beta, 0.0), 1.0)


def _inverse(matrix: np.ndarray) -> np.ndarray:
    """By Gauss–Jordan elimination, which needs no pivoting for a positive definite matrix."""
    inverse = matrix.copy()
    for k in range(len(inverse)):
        column = inverse[:, k].copy()
        inverse[:, k], inverse[k, k] = 0, 1
        row = inverse[k] / column[k]
        inverse -= column[:, None] * row
        inverse[k] = row
    return inverse


def _truncated_normal(
    mean: np.ndarray,
    sd: np.ndarray,
    low: np.ndarray | float,
    high: np.ndarray | float,
    uniform: np.ndarray,
) -> np.ndarray:
    """By the inverse distribution function in logs, mirrored into the accurate lower tail.

    scipy.stats.truncnorm does the same, at many times the cost of a call.
    """
    low, high = low - mean, high - mean
    scale = np.copysign(sd, -(low + high))
    low, high = low / scale, high / scale
    log_low, log_high = log_ndtr(np.minimum(low, high)), log_ndtr(np.maximum(low, high))
    share = np.log1p(uniform * np.expm1(log_low - log_high))
    return mean + scale * ndtri_exp(log_high + share)
