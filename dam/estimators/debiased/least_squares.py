"""Least squares for the linear model, on compressed cells and any batch of them."""

from functools import cache
from math import isqrt

import numpy as np

from dam.design import Design, matrix_root
from dam.estimators.debiased.standard_errors import Solution, products_by_cluster
from dam.model import Cells, debiased_mean, one_less, slopes, split, theta_slopes, weigh

_STARTS = 24
_SWEEPS = 6
_MAX_STEPS = 200
# Two minima are different ones if some lag coefficient differs by this much.
_APART = 0.1
# A second minimum is a rival if the likelihood there is within this factor of the best.
_RIVAL_ODDS = 100


def solve(design: Design) -> Solution:
    """The global minimum of the sum of squares, with what its standard errors need."""
    cells = design.cells
    minima, converged = _two_minima(design.compressed)
    coefficients, (lowest, second) = minima[0], _loss(design.compressed, minima)
    apart = np.abs(split(cells, minima[1] - coefficients)[1]).max() > _APART
    close = second < lowest * _RIVAL_ODDS ** (2 / len(design.unit))
    rival = minima[1] if apart and close and converged[1] else None
    theta, beta, _ = split(cells, coefficients)
    rows = design.within(np.vstack([residuals(cells, coefficients), slopes(cells, theta, beta)]))
    return Solution(
        coefficients, rows[1:], rows[0], design.cell_weights, bool(converged[0]), rival=rival
    )


def leave_one_out(design: Design) -> np.ndarray:
    """The coefficients without each cluster in turn, by taking it out of the cross-products."""
    rows = design.within(design.cells.matrix())
    products = rows @ rows.T - products_by_cluster(design, rows, design.cell_weights)
    return minimise(design.cells.like(matrix_root(products)))[0]


def minimise(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """θ, β and γ at the lowest minimum, and whether the search converged."""
    coefficients, converged = _two_minima(cells)
    return coefficients[0], converged[0]


def _two_minima(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """The lowest minimum found from many starts, then the next, which may be the same one.

    The loss is not convex, but for a given β the best θ and γ are a regression. So the starts
    need only cover β: they spread over [−1.5, 1.5], and include the plain autoregression's.
    """
    lags = cells.lags.shape[-2]
    plain = regress(cells.matrix()[..., 1:, :], cells.outcome)[..., :lags]
    spread = np.broadcast_to(_starts(lags), (*plain.shape[:-1], _STARTS, lags))
    beta, loss = _alternate(cells, np.concatenate([plain[..., None, :], spread], axis=-2))
    beta, loss = np.moveaxis(beta, -2, 0), np.moveaxis(loss, -1, 0)
    best = _pick(beta, loss.argmin(axis=0)[None])
    elsewhere = np.abs(beta - best).max(axis=-1) > _APART
    second = _pick(beta, np.lexsort([loss, ~elsewhere], axis=0)[:1])
    coefficients, converged = _polish(cells, _best_given(cells, np.concatenate([best, second])))
    order = _loss(cells, coefficients).argsort(axis=0)
    return _pick(coefficients, order), np.take_along_axis(converged, order, axis=0)


def _alternate(cells: Cells, beta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each start's β and loss, after regressions for θ and for β in turn.

    Both regressions' cross-products are sums of those of the grid, so no sweep visits the cells.
    """
    *batch, lags, terms, count = cells.lagged_terms.shape
    grid = cells.grid().reshape(*batch, -1, count)
    grid = partial_out(grid, cells.covariates)  # so that γ needs no search
    # One ridge here reaches every regression below. A row of zeros must add no penalty.
    products = _with_ridge(grid @ grid.mT, for_zero=1e-200)
    products = products.reshape(*batch, 1 + lags, 1 + terms, 1 + lags, 1 + terms)
    products = products.swapaxes(-2, -3).reshape(*batch, (1 + lags) ** 2, (1 + terms) ** 2)

    def system(given: np.ndarray, products: np.ndarray) -> np.ndarray:
        factors, size = one_less(given), isqrt(products.shape[-1])
        pairs = (factors[..., None] * factors[..., None, :]).reshape(*given.shape[:-1], -1)
        return (pairs @ products).reshape(*given.shape[:-1], size, size)

    def best(system: np.ndarray) -> np.ndarray:
        return _solve(system[..., 1:, 1:], system[..., 1:, :1])[..., 0]

    for _ in range(_SWEEPS):
        beta = best(system(best(system(beta, products)), products.mT))
    last = system(beta, products)
    return beta, last[..., 0, 0] - (best(last) * last[..., 0, 1:]).sum(axis=-1)


def _pick(candidates: np.ndarray, places: np.ndarray) -> np.ndarray:
    return np.take_along_axis(candidates, places[..., None], axis=0)


def residuals(cells: Cells, coefficients: np.ndarray) -> np.ndarray:
    """The outcome less the debiased mean."""
    return cells.outcome - debiased_mean(cells, *split(cells, coefficients))


def regress(variables: np.ndarray, response: np.ndarray) -> np.ndarray:
    """A batch of regressions. Redundant variables share their coefficient, to rounding."""
    return _solve(_with_ridge(variables @ variables.mT), variables @ response[..., None])[..., 0]


def partial_out(rows: np.ndarray, variables: np.ndarray) -> np.ndarray:
    """What its regression on the variables leaves of each row, for a batch."""
    if not variables.size:
        return rows
    return rows - _solve(_with_ridge(variables @ variables.mT), variables @ rows.mT).mT @ variables


def _with_ridge(products: np.ndarray, for_zero: float = 1.0) -> np.ndarray:
    """The cross-products, made regular in place by a tiny addition to their diagonal."""
    diagonal = np.einsum("...ii->...i", products)
    diagonal += 1e-13 * diagonal + for_zero * (diagonal == 0)
    return products


def _solve(products: np.ndarray, moments: np.ndarray) -> np.ndarray:
    return moments / products if products.shape[-1] == 1 else np.linalg.solve(products, moments)


def _best_given(cells: Cells, beta: np.ndarray) -> np.ndarray:
    terms = theta_slopes(cells, beta)
    covariates = np.broadcast_to(cells.covariates, terms.shape[:-2] + cells.covariates.shape[-2:])
    variables = np.concatenate([terms, covariates], axis=-2)
    found, count = regress(variables, cells.outcome - weigh(beta, cells.lags)), terms.shape[-2]
    return np.concatenate([found[..., :count], beta, found[..., count:]], axis=-1)


def _loss(cells: Cells, coefficients: np.ndarray) -> np.ndarray:
    return (residuals(cells, coefficients) ** 2).sum(axis=-1)


def _polish(cells: Cells, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gauss–Newton steps, halved after any that fails, until the gradient vanishes."""
    batch, matrix = starts.shape[:-1], cells.matrix()
    matrix = np.broadcast_to(matrix, batch + matrix.shape[-2:]).reshape(-1, *matrix.shape[-2:])
    cells, coefficients = cells.like(matrix), starts.reshape(len(matrix), -1)
    found, done = coefficients.copy(), np.zeros(len(matrix), bool)
    active, length = np.arange(len(matrix)), np.ones(len(matrix))
    errors, rounding = residuals(cells, coefficients), 1e-24 * (cells.outcome**2).sum(axis=-1)
    for _ in range(_MAX_STEPS):
        theta, beta, _gamma = split(cells, coefficients)
        jacobian, loss = slopes(cells, theta, beta), np.vecdot(errors, errors)
        step = regress(jacobian, errors)
        converged = (weigh(step, jacobian) ** 2).sum(axis=-1) <= 1e-15 * loss + rounding
        done[active] = converged
        if converged.all():
            break
        trial = coefficients + length[:, None] * step
        trial_errors = residuals(cells, trial)
        better = np.vecdot(trial_errors, trial_errors) <= loss * (1 + 1e-13)
        moves = (better & ~converged)[:, None]
        found[active] = coefficients = np.where(moves, trial, coefficients)
        errors, length = np.where(moves, trial_errors, errors), np.where(better, length, length / 2)
        if converged.sum() > 8:  # In a large batch, a few slow fits must not hold up the rest.
            active, coefficients, errors, length, rounding = (
                each[~converged] for each in (active, coefficients, errors, length, rounding)
            )
            cells = cells.like(matrix[active])
    return found.reshape(starts.shape), done.reshape(batch)


@cache
def _starts(lags: int) -> np.ndarray:
    """A fixed Latin hypercube, so that the search needs no seed."""
    grid = np.tile(np.linspace(-1.5, 1.5, _STARTS), (lags, 1))
    return np.random.default_rng(0).permuted(grid, axis=1).T
