"""Least squares when the lags enter through a basis φ, or with a slope for each period."""

import numpy as np
from scipy.optimize import least_squares

from dam.design import Design
from dam.errors import InputError
from dam.estimators.debiased.least_squares import minimise, partial_out, regress
from dam.estimators.debiased.standard_errors import Solution
from dam.model import untreated_lags, weigh


def solve(design: Design, start: Solution | None = None) -> Solution:
    """Search over θ alone: for a given θ the other coefficients are a regression."""
    count = len(design.term_names)
    profile = _Profile(design)

    # The search runs in units of the outcome's spread, so its tolerances fit any scale.
    def scaled(point: np.ndarray) -> np.ndarray:
        return profile.residuals(point * design.spread) / design.spread

    if start is None:
        linear = minimise(design.compressed)[0][:count] / design.spread
        starts = [linear, linear - 2 / count, linear + 2 / count]
    else:
        starts = [start.coefficients[:count] / design.spread]
    searches = [least_squares(scaled, point, ftol=1e-12) for point in starts]
    best = min(searches, key=lambda search: search.cost)
    theta = best.x * design.spread
    variables, response = profile.regression(theta)
    others, nudge = regress(variables, response), 1e-5 * design.spread

    def errors(theta: np.ndarray) -> np.ndarray:
        variables, response = profile.regression(theta)
        return response - others @ variables

    slopes = [(errors(theta - h) - errors(theta + h)) / (2 * nudge) for h in nudge * np.eye(count)]
    if len(response) <= count + len(others) + len(design.period_sizes):
        raise InputError("There are more coefficients than cells. Use a simpler model of the lags.")
    return Solution(
        np.r_[theta, others],
        np.vstack([slopes, variables]),
        response - others @ variables,
        design.cell_weights,
        best.success,
    )


class _Profile:
    """The regression that a given θ leaves, within periods."""

    def __init__(self, design: Design) -> None:
        self.design = design
        # The cells that share their slopes make one row of a table, which zeros fill out.
        group = design.period if design.model.period_slopes else np.zeros_like(design.period)
        self.member = group == np.arange(group.max() + 1)[:, None]
        width = self.member.sum(axis=1).max()
        self.places = group * width + (self.member.cumsum(axis=1) * self.member).sum(axis=0) - 1
        self.shape = (len(self.member), width)

    def regression(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its variables, with a copy of the features for each set of slopes, and its response."""
        features, others = self._rows(theta)
        copies = (features[:, None] * self.member).reshape(-1, features.shape[1])
        return np.vstack([copies, others[1:]]), others[0]

    def residuals(self, theta: np.ndarray) -> np.ndarray:
        """Its residuals. Each set of slopes is fitted alone, which spares making the copies."""
        features, others = map(self._table, self._rows(theta))
        left = partial_out(others, features).swapaxes(0, 1).reshape(others.shape[1], -1)
        return partial_out(left[:1], left[1:])[0, self.places]

    def _rows(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The features, and then the response above the covariates."""
        cells, features = self.design.cells, _features(self.design, theta)
        response = cells.outcome - weigh(theta, cells.terms)
        rows = self.design.within(np.vstack([features, response, cells.covariates]))
        return rows[: len(features)], rows[len(features) :]

    def _table(self, rows: np.ndarray) -> np.ndarray:
        table = np.zeros((len(rows), self.shape[0] * self.shape[1]))
        table[:, self.places] = rows
        return table.reshape(len(rows), *self.shape).swapaxes(0, 1)


def _features(design: Design, theta: np.ndarray) -> np.ndarray:
    """φ of each untreated lag."""
    features = untreated_lags(design.cells, theta)
    if design.model.basis is None:
        return features
    expanded = np.asarray(design.model.basis(features + design.level), dtype=float)
    if expanded.shape[-2:] != features.shape or not np.isfinite(expanded).all():
        raise InputError(
            "The basis must return a finite array like its argument, or a list of them, "
            "as `lambda y: [y, y**2]` does."
        )
    return expanded.reshape(-1, len(design.period))
