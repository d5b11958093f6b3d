"""The bias from assuming one effect θ when effects differ, seen as measurement error.

The debiased lag is the last period's outcome, less θ times its policy. That is the untreated lag L
plus an error U: the last period's policy, times the gap between the unit's own effect and θ.
Each formula here is a large-sample limit for the regression of Y on the policy A and L + U.
In all of them β is the slope of Y on L, γ the slope of L on A, and σ² the residual variance of
that second regression. Arguments that are numbers may also be arrays.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dam.errors import InputError

__all__ = [
    "Decomposition",
    "bias_bound",
    "classical_bias",
    "decomposition",
    "general_limit",
    "lasting_bias",
    "projected_variance",
]

Numbers: TypeAlias = float | np.ndarray


class Decomposition(NamedTuple):
    """The terms of the limit (C₁ + C₂ + C₃) / denominator. Only C₃ involves Cov(Y, U)."""

    c1: float
    c2: float
    c3: float
    denominator: float


def classical_bias(
    beta: Numbers, gamma: Numbers, error_variance: Numbers, residual_variance: Numbers
) -> Numbers:
    """βγ Var(U) / (Var(U) + σ²): the bias when U is uncorrelated with A, L and Y.

    It is 0 for an exact lag, and rises to βγ, the bias of leaving the lag out.
    """
    _check_variance("error_variance", error_variance)
    _check_variance("residual_variance", residual_variance, positive=True)
    return beta * gamma * error_variance / (error_variance + residual_variance)


def bias_bound(beta: Numbers, gamma: Numbers, k: Numbers) -> Numbers:
    """abs(βγ) k / (k + 1): the most that the classical bias can be if Var(U) / σ² is at most k."""
    _check_variance("k", k)
    return np.abs(beta * gamma) * k / (k + 1)


def lasting_bias(
    beta: Numbers,
    gamma: Numbers,
    error_variance: Numbers,
    residual_variance: Numbers,
    *,
    correlation: Numbers = 1.0,
) -> Numbers:
    """(β − ρ) γ Var(U) / (Var(U) + σ²): the bias when a unit's own effect lasts.

    ρ is the ``correlation`` of a unit's effects in successive periods. The formula needs a policy
    that stays once adopted, and effects unrelated to A and L. Then Cov(Y, U) = ρ Var(U).
    """
    _check_correlation(correlation)
    return classical_bias(beta - correlation, gamma, error_variance, residual_variance)


def projected_variance(
    error_variance: Numbers, lag_variance: Numbers, *, correlation: Numbers
) -> Numbers:
    """The variance of a classical error that does the same harm as a U correlated with L.

    With U = κL + U*, adjusting for L + U is adjusting for L + U* / (1 + κ), so this is
    Var(U*) / (1 + κ)². It can exceed Var(U) if the ``correlation`` is negative. Pass it to
    `classical_bias` only if U* is uncorrelated with A and Y.
    """
    _check_variance("error_variance", error_variance)
    _check_variance("lag_variance", lag_variance, positive=True)
    _check_correlation(correlation)
    kappa = correlation * np.sqrt(error_variance / lag_variance)
    if np.any(np.isclose(kappa, -1)):
        raise InputError(
            "The error's slope on the lag is −1, so their sum holds no trace of the lag. "
            "The bias is then β·γ, as if the lag were left out."
        )
    return error_variance * (1 - correlation**2) / (1 + kappa) ** 2


def general_limit(covariance: ArrayLike) -> float:
    """The limit of the estimate of θ, whatever U is correlated with.

    Args:
        covariance: The 4 × 4 covariance matrix of A, L, U and Y, in that order.
    """
    c1, c2, c3, denominator = decomposition(covariance)
    return (c1 + c2 + c3) / denominator


def decomposition(covariance: ArrayLike) -> Decomposition:
    """Split `general_limit` into C₁ = Cov(A, Y) and the corrections for L (C₂) and for U (C₃).

    Where the paper has Cov(A, L) this has Cov(A, L + U). The two are equal in the paper's case,
    and this one keeps the sum right in every other.

    Args:
        covariance: The 4 × 4 covariance matrix of A, L, U and Y, in that order.
    """
    policy, lag, error, outcome = range(4)
    matrix = _checked_covariance(covariance)
    with_proxy = matrix[lag] + matrix[error]
    proxy_variance = with_proxy[lag] + with_proxy[error]
    policy_variance = matrix[policy, policy]
    if with_proxy[policy] ** 2 >= (1 - 1e-12) * policy_variance * proxy_variance:
        raise InputError(
            "The policy and the noisy lag L + U are collinear, or one of them is constant, so "
            "the regression cannot separate them. Give each some variance of its own."
        )
    slope = with_proxy[policy] / proxy_variance
    return Decomposition(
        c1=float(matrix[policy, outcome]),
        c2=float(-slope * matrix[lag, outcome]),
        c3=float(-slope * matrix[error, outcome]),
        denominator=float(policy_variance - slope * with_proxy[policy]),
    )


def _checked_covariance(covariance: ArrayLike) -> np.ndarray:
    matrix = np.asarray(covariance, dtype=float)
    way_out = "Pass np.cov([policy, lag, error, outcome])."
    if matrix.shape != (4, 4):
        raise InputError(f"covariance has shape {matrix.shape}, not (4, 4). {way_out}")
    if not np.isfinite(matrix).all():
        raise InputError(f"covariance has missing or infinite entries. {way_out}")
    rounding = 1e-9 * np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > rounding or np.linalg.eigvalsh(matrix)[0] < -rounding:
        raise InputError(f"covariance is not symmetric and positive semidefinite. {way_out}")
    return matrix


def _check_variance(name: str, value: Numbers, *, positive: bool = False) -> None:
    values = np.ravel(value)
    wrong = values[~(np.isfinite(values) & (values > 0 if positive else values >= 0))]
    if wrong.size:
        least = "above 0" if positive else "of 0 or more"
        raise InputError(f"{name} is {wrong[0]:g}. Give a finite number {least}.")


def _check_correlation(correlation: Numbers) -> None:
    values = np.ravel(correlation)
    wrong = values[~(np.abs(values) <= 1)]
    if wrong.size:
        raise InputError(f"correlation is {wrong[0]:g}. Give a number from −1 to 1.")
