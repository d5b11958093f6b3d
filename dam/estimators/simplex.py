"""The quadratic programme behind partially pooled synthetic controls.

A general solver sees one problem with a weight for every pair of treated unit and donor. Its
Hessian is a diagonal plus a few low-rank blocks, so each Newton step of an interior-point method
needs only matrices as small as the number of periods. That, and taking several problems in each
call of NumPy, is what makes a simulation affordable.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

MAX_STEPS = 100
TOLERANCE = 1e-8  # the duality gap, as a share of the objective


def closest_mixtures(
    gaps: np.ndarray, allowed: np.ndarray, *, separate: np.ndarray, pooled: np.ndarray, ridge: float
) -> np.ndarray:
    """Minimise Σ separate_j ‖e_j‖² + pooled ‖Σ e_j‖² + ridge ‖γ‖², where e_j = gaps_j γ_j.

    `gaps` is (problems, targets, periods, candidates), and no problem affects another's answer.
    Each row γ_j of an answer is non-negative, sums to one, and is zero outside `allowed`. The
    method is Mehrotra's predictor and corrector.
    """

    def gradient_at(weights: np.ndarray) -> np.ndarray:
        errors = _times(gaps, weights)
        pull = separate * errors + pooled * errors.sum(axis=1, keepdims=True)
        return _times(gaps.mT, pull) + ridge * weights

    separate, pooled = separate[:, :, None], pooled[:, None, None]
    weights = allowed / allowed.sum(axis=-1, keepdims=True)
    gradient = gradient_at(weights)
    slack = gradient - gradient.min(axis=-1, keepdims=True)
    slack += np.abs(gradient).mean(axis=(1, 2), keepdims=True)
    largest = (gaps**2).sum(axis=2).max(axis=-1, keepdims=True)
    rounding = 1e-13 * _dot(separate + pooled * gaps.shape[1], largest)

    found, wanted = np.zeros(allowed.shape), allowed.any(axis=(0, 1))
    gaps, allowed, weights, slack = (
        x.compress(wanted, -1) for x in (gaps, allowed, weights, slack)
    )
    inside, barred, unsolved = 1.0 * allowed, np.where(allowed, 0, np.inf), np.arange(len(gaps))
    for _ in range(MAX_STEPS):
        gradient = gradient_at(weights)
        # By convexity, no mixture improves on this one by more than the gradient promises.
        objective = _dot(weights, gradient)
        promise = objective - (gradient + barred).min(axis=-1).sum(axis=-1)[:, None, None]
        if (done := (promise <= TOLERANCE * objective + rounding).ravel()).any():
            for problem, answer in zip(unsolved[done], weights[done], strict=True):
                found[problem][:, wanted] = answer / answer.sum(axis=-1, keepdims=True)
            if done.all():
                return found
            unsolved, gaps, separate, pooled, rounding, inside, barred = (
                x[~done] for x in (unsolved, gaps, separate, pooled, rounding, inside, barred)
            )
            weights, slack, gradient = weights[~done], slack[~done], gradient[~done]

        divisor, duality = weights + (1 - inside), _dot(weights, slack)
        solve = _newton(gaps, weights / (ridge * weights + slack), separate, pooled)
        step = solve(-gradient)
        # Each step is also held as the share of its variable that it adds.
        rise = step / divisor
        slack_rise = -inside - rise
        length, slack_step = _longest_step(rise, slack_rise), slack * slack_rise
        reached = _dot(weights + length * step, slack + length * slack_step)
        centre = (reached / duality) ** 3 * duality / _dot(inside, inside)

        barrier = (centre * inside - length * step * slack_step) / divisor
        step = solve(barrier - gradient)
        rise = step / divisor
        slack_step = barrier - slack * (inside + rise)
        length = _longest_step(rise, slack_step / slack)
        weights, slack = weights + length * step, slack + length * slack_step
    raise np.linalg.LinAlgError("The synthetic control's weights did not converge.")


def _newton(
    gaps: np.ndarray, freedom: np.ndarray, separate: np.ndarray, pooled: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    """A solver for one Newton system, by Woodbury's identity, whose steps each sum to zero."""
    share = freedom / freedom.sum(axis=-1, keepdims=True)
    centred = gaps - gaps @ share[..., None]
    freed = centred * freedom[..., None, :]
    gram, identity = freed @ centred.mT, np.eye(gaps.shape[2])
    own = identity + separate[..., None] * gram
    solve_own = _block_solver(own)
    if pooling := pooled.any():
        solve_common = _block_solver(identity + pooled * np.linalg.solve(own, gram).sum(axis=1))

    def solve(force: np.ndarray) -> np.ndarray:
        force = force - np.vecdot(share, force)[..., None]
        errors = solve_own(_times(freed, force))
        reaction = separate * errors
        if pooling:
            pull = solve_common(pooled[:, 0] * errors.sum(axis=1))
            reaction += solve_own(pull[:, None].repeat(gaps.shape[1], axis=1))
        step = freedom * (force - _times(centred.mT, reaction))
        return step - share * step.sum(axis=-1, keepdims=True)

    return solve


def _block_solver(blocks: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Solves each positive definite block against its own vector, having factored it once.

    Along one diagonal the blocks make a banded matrix, which LAPACK takes in one call. Explicit
    inverses would be quicker, but lose every digit when the fit is nearly perfect.
    """
    from scipy.linalg.lapack import dpbtrf, dpbtrs  # slow to load, and only needed here

    places, kept = _band(size := blocks.shape[-1])
    band = blocks.reshape(-1, size**2).take(places, axis=1) * kept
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


def _longest_step(rise: np.ndarray, slack_rise: np.ndarray) -> np.ndarray:
    """Nearly the whole step, or as much of it as keeps the weights and slacks positive."""
    return -0.995 / np.minimum(rise, slack_rise).min(axis=(1, 2), keepdims=True, initial=-1.0)


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Each problem's sum of products."""
    return first.reshape(len(first), 1, -1) @ second.reshape(len(second), -1, 1)


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]
