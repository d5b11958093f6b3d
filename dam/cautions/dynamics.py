"""Whether the autoregression has the right shape: its carryover, its slopes and its lags."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.linalg import norm
from scipy.special import fdtrc, ndtri, stdtr

from dam.cautions.series import LEVEL, solver, unexplained, within_periods
from dam.design import Design, matrix_root
from dam.estimate import Z_95
from dam.model import Model, debiased_mean, slopes, split, untreated_lags
from dam.panel import Panel, shift
from dam.terms import observed_history, term_values
from dam.treated import averaged, past_window

# The regressions take about this many cells at most, which is ample for any fault that matters.
_MOST_CELLS = 50_000
_STEPS = 8
_SEASONS = {"Q": 4, "M": 12, "W": 52, "D": 7}
# Further lags matter if they would remove this share of the variance that is left.
_MATERIAL_SHARE = 0.1
# A bias matters if it is this many standard errors.
_MATERIAL_BIAS = 0.5


@dataclass(frozen=True)
class Dynamics:
    """The Gaussian model near its least-squares fit, where each check is a regression."""

    design: Design
    theta: np.ndarray
    beta: np.ndarray
    slopes: np.ndarray  # coefficients × cells, within periods
    residuals: np.ndarray

    @classmethod
    def build(cls, series: Panel, model: Model, *, windowed: bool) -> Self:
        """If `windowed`, on the cells up to the carryover after each adoption."""
        exposed = np.any([exposure > 0 for exposure in series.policies.values()], axis=(0, 2))
        series = series.select(units=thinned(exposed, series.shape[1]))
        design = Design.build(series, model)
        if windowed:
            design = design.keep(~past_window(series, model.carryover)[design.used])
        # Gauss–Newton steps, from the lags' coefficients in the unrestricted regression.
        small, rows = design.compressed, design.compressed.matrix()
        coefficients = np.zeros(len(small.terms) + len(small.lags) + len(small.covariates))
        theta, beta, gamma = split(small, coefficients)  # views, which the steps update
        beta += (solver(rows[1:]) @ rows[0])[: model.lags]
        for _ in range(_STEPS):
            left = small.outcome - debiased_mean(small, theta, beta, gamma)
            coefficients += solver(slopes(small, theta, beta)) @ left
        left = design.cells.outcome - debiased_mean(design.cells, theta, beta, gamma)
        rows = design.periods.within(np.vstack([left, slopes(design.cells, theta, beta)]))
        return cls(design, theta, beta, rows[1:], unexplained(rows[0], rows[1:]))

    def untreated(self, series: Panel) -> np.ndarray:
        """The outcome with every policy's fitted effect taken out."""
        terms = term_values(series, self.design.model, observed_history(series))
        return series.outcome - np.tensordot(self.theta, terms, 1)

    def still_changing(self, policy: str) -> bool:
        """Whether the effect goes on changing after the carryover, for a while or for good."""
        design, model = self.design, self.design.model
        beyond = (_periods_in_force(design.panel, policy) - model.carryover - 1).clip(0)
        for shape in (beyond, beyond.clip(max=2)):
            term = np.nan_to_num(shape * design.panel.policies[policy])
            lagged = sum(b * shift(term, by + 1, carry_back=True) for by, b in enumerate(self.beta))
            row = design.periods.within((term - lagged)[design.used][None])[0]
            new = unexplained(row, self.slopes)
            if new @ new > 1e-10 * (row @ row):
                adopters = int((term * design.used).any(axis=1).sum())
                if self._p_value(new / (new @ new), adopters) < LEVEL:
                    return True
        return False

    def slope_bias(self, policy: str, horizon: int) -> float | None:
        """How far a slope for each period would move the SATT, if that is far."""
        design, lags = self.design, self.design.model.lags
        if np.median(design.period_sizes) < 5 * (lags + 1):
            return None
        count = len(self.theta)
        contrast = averaged(design.panel, design.model, policy, range(horizon)).mean_change
        rows = np.vstack([self.residuals, np.delete(self.slopes, np.s_[count : count + lags], 0)])
        history = design.periods.within(untreated_lags(design.cells, self.theta))
        by_period = np.zeros((len(design.period_sizes), lags + len(rows), design.unit.max() + 1))
        by_period[design.period, :, design.unit] = np.vstack([history, rows]).T
        rows = unexplained(by_period[:, lags:], by_period[:, :lags])[
            design.period, :, design.unit
        ].T
        common, own = (contrast @ solver(each)[:count] for each in (self.slopes, rows[1:]))
        moved = own @ rows[0]
        slopes_change = abs(moved) > -ndtri(LEVEL / 2) * norm((own - common) * self.residuals)
        # Adopters drawn at random would also be a little high or low, which the interval allows.
        adoption_follows = abs(moved) > Z_95 * norm(common * (self.residuals - rows[0]))
        material = abs(moved) > _MATERIAL_BIAS * norm(common * self.residuals)
        return float(moved) if slopes_change and adoption_follows and material else None

    def _p_value(self, weights: np.ndarray, adopters: int) -> float:
        """For a new term, by the more cautious of two errors: each unit's own, and clustered."""
        unit, estimate = self.design.unit, weights @ self.residuals
        left = self.residuals - estimate * weights / (weights @ weights)
        noise = np.maximum(np.bincount(unit, left**2) / np.bincount(unit), np.mean(left**2))
        variance = max(noise[unit] @ weights**2, (np.bincount(unit, weights * left) ** 2).sum())
        freedom = min(adopters + 5, len(noise) - 1)
        return 2 * stdtr(freedom, -abs(estimate) / np.sqrt(variance)) if variance else 1.0


def lags_needed(
    outcome: np.ndarray,
    cells: np.ndarray,
    covariates: list[np.ndarray],
    lags: int,
    periods: pd.Index,
) -> int | None:
    """A number of lags, such as a year's, that predicts these cells much better than `lags` do."""
    choices = sorted({season + more for season in seasons(periods) for more in (0, 1)}) or [3]
    if (most := choices[-1]) < lags + 2:
        return None
    units = thinned(cells.sum(axis=1) < len(periods), len(periods))
    history = [shift(outcome[units], by) for by in range(most + 1)]
    grids = np.array([*history, *(values[units] for values in covariates)])
    rows, used = within_periods(grids, cells[units])
    freedom = used.sum() - used.any(axis=0).sum() - len(rows)
    if freedom < 5 * most:
        return None
    # Each unit counts by its own noise, or else a few wild ones would decide.
    unit, change = np.nonzero(used)[0], (rows[0] - rows[1]) ** 2
    noise = (np.bincount(unit, change) + np.median(change)) / (np.bincount(unit) + 1)
    rows = rows / np.sqrt(noise[unit]).clip(1e-150)
    rows = matrix_root(rows @ rows.T)

    def variance(*history: np.ndarray) -> float:
        variables = np.vstack([*history, rows[most + 1 :]])
        return (unexplained(rows[0], variables) ** 2).sum() / (freedom + len(rows) - len(variables))

    # A unit's own level makes every far lag a little useful. That is no season, so it is allowed.
    now = variance(rows[1 : lags + 1], rows[lags + 1 : most + 1].mean(axis=0))
    best, added = variance(rows[1 : most + 1]), most - lags - 1
    if not 1e-20 < best < (1 - _MATERIAL_SHARE) * now:
        return None
    if fdtrc(added, freedom, 1 + (now / best - 1) * (freedom + added) / added) > LEVEL:
        return None
    enough = best / (1 - _MATERIAL_SHARE / 2)
    return next((n for n in choices if n > lags and variance(rows[1 : n + 1]) <= enough), most)


def seasons(periods: pd.Index) -> list[int]:
    """The lengths of cycle that the periods may have, and that they are long enough to show."""
    named = _SEASONS.get(str(getattr(periods, "freqstr", None))[0])
    if named and 2 * named < len(periods):
        return [named]
    return [length for length in (4, 7, 12) if 3 * length <= len(periods)]


def thinned(adopts: np.ndarray, periods: int) -> np.ndarray:
    """Evenly spaced adopters and other units, where there are more than the checks need."""
    most = max(_MOST_CELLS // periods // 2, 50)
    groups = (np.flatnonzero(adopts), np.flatnonzero(~adopts))
    return np.sort(np.concatenate([units[:: len(units) // most + 1] for units in groups]))


def _periods_in_force(series: Panel, policy: str) -> np.ndarray:
    """For how long the policy has been in force without a break, since it was seen to start."""
    on = series.policies[policy] > 0
    time = np.arange(on.shape[1])
    last_off = np.maximum.accumulate(np.where(on, -1, time), axis=1)
    return np.where(last_off < 0, 0, time - last_off)
