"""The quadratic programme behind partially pooled synthetic controls.

A general solver sees one problem with a weight for every pair of treated unit and donor. Its
Hessian is a diagonal plus a few low-rank blocks, so each Newton step of an interior-point method
needs only matrices as small as the number of periods. That is what makes a simulation affordable.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

MAX_STEPS = 100
TOLERANCE = 1e-8  # the duality gap, as a share of the objective


def closest_mixtures(
    gaps: np.ndarray, allowed: np.ndarray, *, separate: np.ndarray, pooled: float, ridge: float
) -> np.ndarray:
    """Minimise Σ separate_j ‖e_j‖² + pooled ‖Σ e_j‖² + ridge ‖γ‖², where e_j = gaps_j γ_j.

    `gaps` is (targets, periods, candidates). Each row γ_j of the answer is non-negative, sums to
    one, and is zero outside `allowed`. The method is Mehrotra's predictor and corrector.
    """

    def gradient_at(gaps: np.ndarray, weights: np.ndarray) -> np.ndarray:
        errors = _times(gaps, weights)
        pull = separate[:, None] * errors + pooled * errors.sum(axis=0)
        return _times(gaps.mT, pull) + ridge * weights

    weights = allowed / allowed.sum(axis=1, keepdims=True)
    gradient = gradient_at(gaps, weights)
    slack = gradient - gradient.min(axis=1, keepdims=True) + np.abs(gradient).mean()
    rounding = 1e-13 * (separate + pooled * len(gaps)) @ (gaps**2).sum(axis=1).max(axis=1)

    found, wanted = np.zeros(allowed.shape), allowed.any(axis=0)
    gaps, allowed, weights, slack = (
        x.compress(wanted, -1) for x in (gaps, allowed, weights, slack)
    )
    inside, outside, barred = 1.0 * allowed, 1.0 * ~allowed, np.where(allowed, 0, np.inf)
    count = inside.sum()
    for _ in range(MAX_STEPS):
        gradient = gradient_at(gaps, weights)
        # By convexity, no mixture improves on this one by more than the gradient promises.
        objective = np.vdot(weights, gradient)
        if objective - (gradient + barred).min(axis=1).sum() <= TOLERANCE * objective + rounding:
            found[:, wanted] = weights / weights.sum(axis=1, keepdims=True)
            return found

        divisor, duality = weights + outside, np.vdot(weights, slack)
        solve = _newton(gaps, weights / (ridge * weights + slack), separate, pooled)
        step = solve(-gradient)
        # Each step is also held as the share of its variable that it adds.
        rise = step / divisor
        slack_rise = -inside - rise
        length, slack_step = _longest_step(rise, slack_rise), slack * slack_rise
        reached = np.vdot(weights + length * step, slack + length * slack_step)
        centre = (reached / duality) ** 3 * duality / count

        barrier = (centre * inside - length * step * slack_step) / divisor
        step = solve(barrier - gradient)
        rise = step / divisor
        slack_step = barrier - slack * (inside + rise)
        length = _longest_step(rise, slack_step / slack)
        weights, slack = weights + length * step, slack + length * slack_step
    raise np.linalg.LinAlgError("The synthetic control's weights did not converge.")


def _newton(
    gaps: np.ndarray, freedom: np.ndarray, separate: np.ndarray, pooled: float
) -> Callable[[np.ndarray], np.ndarray]:
    """A solver for one Newton system, by Woodbury's identity, whose steps each sum to zero."""
    share = freedom / freedom.sum(axis=1, keepdims=True)
    centred = gaps - gaps @ share[:, :, None]
    freed = centred * freedom[:, None, :]
    gram, identity = freed @ centred.mT, np.eye(gaps.shape[1])
    own = identity + separate[:, None, None] * gram
    solve_own = _block_solver(own)
    if pooled:
        solve_common = _block_solver(identity + pooled * np.linalg.solve(own, gram).sum(0)[None])

    def solve(force: np.ndarray) -> np.ndarray:
        force = force - np.vecdot(share, force)[:, None]
        errors = solve_own(_times(freed, force))
        reaction = separate[:, None] * errors
        if pooled:
            pull = solve_common(pooled * errors.sum(axis=0, keepdims=True))
            reaction += solve_own(pull.repeat(len(gaps), axis=0))
        step = freedom * (force - _times(centred.mT, reaction))
        return step - share * step.sum(axis=1, keepdims=True)

    return solve


def _block_solver(blocks: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Solves each positive definite block against its own vector, having factored it once.

    Along one diagonal the blocks make a banded matrix, which LAPACK takes in one call. Explicit
    inverses would be quicker, but lose every digit when the fit is nearly perfect.
    """
    from scipy.linalg.lapack import dpbtrf, dpbtrs  # slow to load, and only needed here

    places, kept = _band(size := blocks.shape[-1])
    band = blocks.reshape(len(blocks), -1).take(places, axis=1) * kept
    factor, failed = dpbtrf(band.reshape(-1, size).T, lower=True, overwrite_ab=True)
    if failed:  # Rounding has left a block indefinite, which pivoting can bear.
        return lambda sides: np.linalg.solve(blocks, sides[..., None])[..., 0]
    return lambda sides: dpbtrs(factor, sides.ravel(), lower=True)[0].reshape(sides.shape)


@cache
def _band(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Where a flattened block keeps each row from its diagonal on, and which places are its own."""
    row, offset = np.indices((size, size)).reshape(2, -1)
    kept = row + offset < size
    return kept * (row * (size + 1) + offset), 1.0 * kept


def _longest_step(rise: np.ndarray, slack_rise: np.ndarray) -> float:
    """Nearly the whole step, or as much of it as keeps the weights and slacks positive."""
    return 0.995 / max(1.0, -np.minimum(rise, slack_rise).min())


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[:, :, None])[:, :, 0]
