"""What is fitted: the debiased mean, the options that shape it, and its priors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from dam.errors import InputError, require_choice, require_count

# A NumPy array, or a PyTensor variable inside a PyMC model.
Array = Any
# φ: from an array of untreated lags to one or more arrays of the same shape.
Basis = Callable[[np.ndarray], np.ndarray | Sequence[np.ndarray]]


class Cells(NamedTuple):
    """The model's variables. The last axis runs over cells; any leading axes are a batch.

    A *term* is whatever one θ multiplies: a policy, its value some periods ago, a product of
    policies. A cell's effect is θ · terms.
    """

    outcome: Array  # (cells,)
    lags: Array  # (lags, cells)
    terms: Array  # (terms, cells)
    lagged_terms: Array  # (lags, terms, cells)
    covariates: Array  # (covariates, cells)

    def matrix(self) -> np.ndarray:
        """All the variables as the rows of one matrix."""
        *batch, lags, terms, cells = self.lagged_terms.shape
        flat = self.lagged_terms.reshape(*batch, lags * terms, cells)
        rows = [self.outcome[..., None, :], self.lags, self.terms, flat, self.covariates]
        return np.concatenate(rows, axis=-2)

    def like(self, matrix: np.ndarray) -> "Cells":
        """The inverse of `matrix`, for a matrix with any batch and any number of cells."""
        lags, terms = self.lagged_terms.shape[-3:-1]
        cuts = [*accumulate([0, 1, lags, terms, lags * terms]), None]
        outcome, lagged, current, flat, covariates = (
            matrix[..., first:last, :] for first, last in pairwise(cuts)
        )
        lagged_terms = flat.reshape(*matrix.shape[:-2], lags, terms, matrix.shape[-1])
        return Cells(outcome[..., 0, :], lagged, current, lagged_terms, covariates)

    def grid(self) -> np.ndarray:
        """A matrix Z for each cell, whose error is then (1, −β) Z (1, −θ) less γ · covariates.

        Multiplied on one side only, it gives the regression for the other side's coefficients,
        with the response first.
        """
        now = np.concatenate([self.outcome[..., None, :], self.terms], axis=-2)
        earlier = np.concatenate([self.lags[..., None, :], self.lagged_terms], axis=-2)
        return np.concatenate([now[..., None, :, :], earlier], axis=-3)


def one_less(coefficients: np.ndarray) -> np.ndarray:
    """(1, −coefficients), which multiplies a side of `Cells.grid`."""
    factors = np.empty((*coefficients.shape[:-1], 1 + coefficients.shape[-1]))
    factors[..., 0], factors[..., 1:] = 1, -coefficients
    return factors


def weigh(coefficients: Array, variables: Array) -> Array:
    """The sum of each coefficient times its variable, in every cell."""
    if isinstance(coefficients, np.ndarray):
        return (coefficients[..., None, :] @ variables)[..., 0, :]
    return (coefficients[..., None] * variables).sum(axis=-2)  # PyTensor fuses this form


def untreated_lags(cells: Cells, theta: Array) -> Array:
    """Each lag with the policy's effect taken back out: Y(0) = Y − θ · A."""
    return cells.lags - weigh(theta[..., None, :], cells.lagged_terms)


def debiased_mean(cells: Cells, theta: Array, beta: Array, gamma: Array) -> Array:
    """β · (untreated lags) + θ · terms + γ · covariates: the mean, less its period effect."""
    return (
        weigh(beta, untreated_lags(cells, theta))
        + weigh(theta, cells.terms)
        + weigh(gamma, cells.covariates)
    )


def theta_slopes(cells: Cells, beta: np.ndarray) -> np.ndarray:
    """The mean's derivative in θ: each term, less the part that reaches it through the lags."""
    *batch, lags, terms, count = cells.lagged_terms.shape
    through_lags = weigh(beta, cells.lagged_terms.reshape(*batch, lags, terms * count))
    return cells.terms - through_lags.reshape(*through_lags.shape[:-1], terms, count)


def beta_slopes(cells: Cells, theta: np.ndarray) -> np.ndarray:
    """The mean's derivative in β and γ: the untreated lags, then the covariates."""
    lags = untreated_lags(cells, theta)
    if not cells.covariates.size:
        return lags
    covariates = np.broadcast_to(cells.covariates, lags.shape[:-2] + cells.covariates.shape[-2:])
    return np.concatenate([lags, covariates], axis=-2)


def slopes(cells: Cells, theta: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """The mean's derivative in all of θ, β and γ."""
    return np.concatenate([theta_slopes(cells, beta), beta_slopes(cells, theta)], axis=-2)


def split(cells: Cells, coefficients: np.ndarray) -> list[np.ndarray]:
    """θ, β and γ, from the one vector that holds them in that order."""
    lags, terms = cells.lagged_terms.shape[-3:-1]
    return [
        coefficients[..., first:last] for first, last in pairwise([0, terms, terms + lags, None])
    ]


@dataclass(frozen=True, kw_only=True)
class Model:
    """The shape of a debiased autoregression. `dam.fit` explains each option."""

    lags: int = 2
    carryover: int = 2
    anticipation: int = 0
    interaction: bool = False
    family: str = "gaussian"
    modifiers: tuple[str, ...] = ()
    trend: int = 0
    basis: Basis | None = None
    period_slopes: bool = False

    def __post_init__(self) -> None:
        require_count("lags", self.lags, 1)
        require_count("carryover", self.carryover, 0)
        require_count("anticipation", self.anticipation, 0)
        require_count("trend", self.trend, 0)
        require_choice("family", self.family, ["gaussian", "negbin"])

    @property
    def flexible(self) -> bool:
        """Whether the lags enter in any way but linearly, with one slope for all periods."""
        return self.basis is not None or self.period_slopes

    @property
    def linear(self) -> bool:
        """Whether the mean is `debiased_mean` itself."""
        return self.family == "gaussian" and not self.flexible


@dataclass(frozen=True, kw_only=True)
class Priors:
    """The priors of a Bayesian fit. What is left unset is weak, and follows the data's scale.

    The outcome is centred and the covariates standardised before these apply.

    Attributes:
        lag: The prior on each lag coefficient: "normal" is N(0, 2.5²), "uniform" is U(0, 1).
        coefficient_sd: The standard deviation of the normal priors on the policy effects,
            the period effects and the covariates. Unset, it is ten times the outcome's.
        variance_shape: The shape of the inverse gamma prior on the error variance σ².
        variance_scale: Its scale. Unset, it is 10⁻⁹ of the outcome's variance.
    """

    lag: str = "normal"
    coefficient_sd: float | None = None
    variance_shape: float = 0.001
    variance_scale: float | None = None

    def __post_init__(self) -> None:
        require_choice("prior on the lags", self.lag, ["normal", "uniform"])
        for name in ("coefficient_sd", "variance_shape", "variance_scale"):
            value = getattr(self, name)
            if value is not None and not 0 < value < np.inf:
                raise InputError(f"The prior's {name} must be a positive number, not {value!r}.")

    def scaled(self, spread: float) -> Self:
        """With what is unset filled in, for an outcome of this standard deviation."""
        return replace(
            self,
            coefficient_sd=self.coefficient_sd or 10 * spread,
            variance_scale=self.variance_scale or 1e-9 * spread**2,
        )


LAG_PRIOR_SD = 2.5
