"""An exact blocked Gibbs sampler for the Gaussian model, for many chains and data sets at once.

The mean is linear in θ given β, and in β and γ given θ, so each block is a Bayesian regression.
The period effects are integrated out of both, which spares the chain their correlation with β.
A step's cost does not depend on the number of units.
"""

from collections.abc import Sequence

import numpy as np

from dam.design import Design
from dam.estimators.debiased.least_squares import minimise, residuals
from dam.estimators.debiased.regression_draws import draw_coefficients
from dam.model import LAG_PRIOR_SD, Priors, one_less, split, weigh
from dam.terms import is_modifier

# The horseshoe's scales move slowly, and need this many more steps to settle.
_HORSESHOE_WARMUP = 160


def sample(
    designs: Sequence[Design],
    priors: Priors,
    *,
    chains: int,
    draws: int,
    warmup: int = 40,
    seed: int | np.random.SeedSequence | np.random.Generator | None = None,
) -> dict[str, np.ndarray]:
    """Draws of theta, beta, gamma, alpha and sigma, each designs × chains × draws × its size.

    The designs must have the same numbers of lags, terms, covariates and periods.
    """
    state = _Chains(designs, priors, chains, np.random.default_rng(seed))
    for _ in range(warmup + (_HORSESHOE_WARMUP if state.shrunk.any() else 0)):
        state.step()
    kept = [state.step() for _ in range(draws)]
    stacked = {name: np.stack([draw[name] for draw in kept], axis=1) for name in kept[0]}
    return {name: v.reshape(len(designs), chains, *v.shape[1:]) for name, v in stacked.items()}


class _Chains:
    """Every chain's priors and latest draw, as rows: the first design's chains, then the next's."""

    beta: np.ndarray
    gamma: np.ndarray

    def __init__(
        self, designs: Sequence[Design], priors: Priors, chains: int, rng: np.random.Generator
    ) -> None:
        self.rng, self.chains = rng, chains
        self._gather_cells(designs)
        self._set_priors(designs, priors)
        self._start_at_least_squares()

    def step(self) -> dict[str, np.ndarray]:
        """Draw each block in turn, given the others."""
        precision = self._precision_of_cells()
        theta = self._draw_theta(precision)
        if self.shrunk.any():
            self._draw_horseshoe(theta[:, self.shrunk])
        errors = self._draw_beta_and_gamma(theta, precision)
        within, means = errors[:, : self.first_mean], errors[:, self.first_mean :]
        alpha = self._draw_alpha(means)
        left = means - alpha
        self._draw_variance(np.vecdot(within, within) + np.vecdot(left, left * self.sizes))
        return {
            "theta": theta,
            "beta": self.beta,
            "gamma": self.gamma,
            "alpha": alpha,
            "sigma": np.sqrt(self.variance[:, 0]),
        }

    def _gather_cells(self, designs: Sequence[Design]) -> None:
        """The compressed cells, and after them the period means as extra cells."""
        within = np.array([design.compressed.matrix() for design in designs])
        means = np.array([d.periods.means(d.cells.matrix(), d.weights) for d in designs])
        self.within = designs[0].cells.like(within)
        cells = self.within.like(np.concatenate([within, means], axis=-1))
        self.grid, self.covariates = cells.grid(), self._for_each_chain(cells.covariates)
        self.transposed_grid = self.grid.swapaxes(1, 2).copy()
        self.first_mean = within.shape[-1]
        self.sizes = self._for_each_chain([np.bincount(d.period, d.weights) for d in designs])

    def _set_priors(self, designs: Sequence[Design], priors: Priors) -> None:
        scaled = [priors.scaled(design.spread) for design in designs]
        self.prior_variance = self._for_each_chain([[p.coefficient_sd] for p in scaled]) ** 2
        self.variance_scale = self._for_each_chain([p.variance_scale for p in scaled])
        shapes = priors.variance_shape + self.sizes.sum(axis=1) / 2
        # NumPy draws much faster for one shape than for an array of them.
        self.variance_shape = shapes if np.ptp(shapes) else shapes[0]

        self.shrunk = np.array([is_modifier(name) for name in designs[0].term_names])
        self.theta_variance = self.prior_variance.repeat(len(self.shrunk), axis=1)
        self.local = np.ones((len(self.sizes), self.shrunk.sum()))
        self.overall = self.overall_prior = self.prior_variance / 100

        self.boxed, self.lags = priors.lag == "uniform", designs[0].model.lags
        is_lag = np.arange(self.lags + len(designs[0].covariate_names)) < self.lags
        lag_variance = np.inf if self.boxed else LAG_PRIOR_SD**2
        self.beta_gamma_variance = np.where(is_lag, lag_variance, self.prior_variance)

    def _start_at_least_squares(self) -> None:
        start = minimise(self.within)[0]
        self._draw_variance(self._for_each_chain((residuals(self.within, start) ** 2).sum(axis=1)))
        _, beta, self.gamma = split(self.within, self._for_each_chain(start))
        self.beta = beta.clip(0.01, 0.99) if self.boxed else beta

    def _for_each_chain(self, by_design: Sequence | np.ndarray) -> np.ndarray:
        return np.array(by_design, dtype=float).repeat(self.chains, axis=0)

    def _precision_of_cells(self) -> np.ndarray:
        """A period's mean is less noisy than a cell, but also holds that period's effect."""
        within = (1 / self.variance).repeat(self.first_mean, axis=1)
        means = 1 / (self.variance / self.sizes + self.prior_variance)
        return np.concatenate([within, means], axis=1)

    def _draw_theta(self, precision: np.ndarray) -> np.ndarray:
        rows = self._regression(self.beta, self.grid)
        if self.gamma.size:
            rows[:, 0] -= weigh(self.gamma, self.covariates)
        return draw_coefficients(rows, precision, self.theta_variance, self.rng)

    def _draw_beta_and_gamma(self, theta: np.ndarray, precision: np.ndarray) -> np.ndarray:
        """Draw both, and return the errors that they leave."""
        rows = self._regression(theta, self.transposed_grid)
        if self.gamma.size:
            rows = np.concatenate([rows, self.covariates], axis=1)
        boxed = self.beta if self.boxed else None
        both = draw_coefficients(rows, precision, self.beta_gamma_variance, self.rng, boxed)
        self.beta, self.gamma = both[:, : self.lags], both[:, self.lags :]
        return rows[:, 0] - weigh(both, rows[:, 1:])

    def _regression(self, given: np.ndarray, grid: np.ndarray) -> np.ndarray:
        """Each chain's response and variables for one side of its design's grid."""
        designs, side, _, cells = grid.shape
        factors = one_less(given).reshape(designs, self.chains, side)
        return (factors @ grid.reshape(designs, side, -1)).reshape(len(given), -1, cells)

    def _draw_alpha(self, errors_of_means: np.ndarray) -> np.ndarray:
        from_data = self.sizes / self.variance
        precision = from_data + 1 / self.prior_variance
        noise = self.rng.standard_normal(precision.shape) * np.sqrt(precision)
        return (errors_of_means * from_data + noise) / precision

    def _draw_variance(self, squares: np.ndarray) -> None:
        divisor = self.rng.standard_gamma(self.variance_shape, len(squares))
        self.variance = ((self.variance_scale + squares / 2) / divisor)[:, None]

    def _draw_horseshoe(self, nu: np.ndarray) -> None:
        """New squares of the horseshoe's scales, which are the prior variances of ν.

        A squared half-Cauchy is an inverse gamma whose own scale has a gamma distribution, so
        with that scale drawn first, both steps are conjugate.
        """
        rng = self.rng
        scale = rng.exponential(size=nu.shape) / (1 + 1 / self.local)
        self.local = (scale + nu**2 / (2 * self.overall)) / rng.exponential(size=nu.shape)
        squares = (nu**2 / self.local).sum(axis=-1, keepdims=True)
        scale = rng.exponential(size=squares.shape) / (1 / self.overall_prior + 1 / self.overall)
        self.overall = (scale + squares / 2) / rng.gamma((nu.shape[-1] + 1) / 2, size=squares.shape)
        self.theta_variance[:, self.shrunk] = self.local * self.overall
