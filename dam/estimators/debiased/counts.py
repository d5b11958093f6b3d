"""Maximum likelihood for the negative binomial model."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import digamma

from dam.design import Design
from dam.errors import InputError, some
from dam.estimators.debiased.least_squares import minimise, regress, residuals
from dam.estimators.debiased.standard_errors import Solution
from dam.model import debiased_mean, slopes, split

_MAX_STEPS = 200
# Past this dispersion r the distribution is Poisson for any practical purpose.
_LOG_DISPERSIONS = (-10.0, 16.0)


def solve(design: Design, start: Solution | None = None) -> Solution:
    """Fisher scoring for the mean, in turn with a root search for the dispersion."""
    cells, counts = design.cells, design.cells.outcome
    # Least squares on log rates finds the right basin. The half serves this start alone.
    logs = replace(design, cells=cells._replace(outcome=np.log(counts + 0.5) - design.offset))
    coefficients = minimise(logs.compressed)[0] if start is None else start.coefficients
    alpha = design.periods.means(residuals(logs.cells, coefficients)[None])[0]
    dispersion = 1.0
    for _ in range(_MAX_STEPS):
        theta, beta, gamma = split(cells, coefficients)
        mean = np.exp(
            design.offset + alpha[design.period] + debiased_mean(cells, theta, beta, gamma)
        )
        dispersion = _dispersion(counts, mean, design.cell_weights, near=dispersion)
        weights = design.cell_weights * mean / (1 + mean / dispersion)
        rows = np.vstack([counts / mean - 1, slopes(cells, theta, beta)])
        means = design.periods.means(rows, weights)
        scaled = (rows - means.take(design.period, axis=1)) * np.sqrt(weights)
        step = regress(scaled[1:], scaled[0])
        alpha_step = means[0] - step @ means[1:]
        change = np.abs(step @ rows[1:] + alpha_step[design.period]).max()
        if change < 1e-8:
            break
        length = min(1, 1 / change)  # no log mean moves by more than 1 in a step
        coefficients, alpha = coefficients + length * step, alpha + length * alpha_step
    return Solution(coefficients, scaled[1:], scaled[0], weights, change < 1e-8, dispersion)


def require_finite_maximum(design: Design) -> None:
    """Refuse data whose likelihood keeps rising as some coefficient goes to minus infinity."""
    counts, panel = design.cells.outcome, design.panel
    if (empty := np.bincount(design.period, counts) == 0).any():
        periods = some(panel.periods[design.used.any(axis=0)][empty])
        raise InputError(f"Every count is zero in {periods}. Aggregate to longer periods.")
    names = [f"{policy!r} is in force" for policy, _ in design.term_names]
    names += [f"{name!r} is not zero" for name in design.covariate_names]
    for name, values in zip(names, [*design.cells.terms, *design.cells.covariates], strict=True):
        if values.min() >= 0 and values.any() and not counts[values > 0].any():
            where = design.used.copy()
            where[where] = values > 0
            raise InputError(
                f"Every count is zero where {name} ({panel.name_cells(where)}), so that "
                "coefficient has no finite estimate. Aggregate to longer periods or larger "
                "units, or leave those cells blank."
            )


def _dispersion(counts: np.ndarray, mean: np.ndarray, weights: np.ndarray, *, near: float) -> float:
    @cache
    def score(log_r: float) -> float:
        r = np.exp(log_r)
        terms = digamma(counts + r) - digamma(r) - np.log1p(mean / r) + (mean - counts) / (r + mean)
        return float(r * (weights * terms).sum())

    low, high = _LOG_DISPERSIONS
    # At the Poisson limit the score is rounding error, so its leading term decides instead.
    if weights @ ((counts - mean) ** 2 - counts) <= 0 or score(high) >= 0:
        return float(np.exp(high))
    # From one step to the next the root hardly moves, so a narrow bracket is tried first.
    below, above = max(low, np.log(near) - 0.01), min(high, np.log(near) + 0.01)
    if score(below) > 0 > score(above):
        low, high = below, above
    return float(np.exp(low if score(low) <= 0 else brentq(score, low, high, xtol=1e-8)))
