"""The recursive estimator of Proposition 2: an effect for each period, with no model of the lag."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from dam.errors import InputError, counted, require_count, some
from dam.estimate import Estimate
from dam.estimators import eligibility, sandwich
from dam.panel import Panel, require_panel
from dam.result import Result
from dam.treated import treated_cells

__all__ = ["recursive"]

# With fewer residual degrees of freedom, a normal interval is much too narrow.
_SPARE_UNITS = 10


class _Step(NamedTuple):
    """One period's θₜ, its error from that period's shocks, and dθₜ / dθₜ₋₁."""

    effect: float
    own_error: float
    inheritance: float
    contrast: np.ndarray  # the weight of each unit's outcome in θₜ
    residuals: np.ndarray


def recursive(panel: Panel, *, knots: int | None = None) -> Result:
    """Estimate each period's effect θₜ in turn, using the last one to debias the lag.

    Each period's outcome is regressed on the policy and a natural cubic spline in
    Yₜ₋₁ − θₜ₋₁ Aₜ₋₁. The effect may change with the calendar, but not between units.
    Standard errors include what each θₜ inherits from the one before, and take the shocks to be
    uncorrelated, with one variance in each period. With clusters or weights they are clustered
    instead. `tidy()` lists θₜ as `period_<t>`.

    Args:
        panel: A panel with one policy. With a population, the outcome is the rate.
        knots: The spline's knots, placed at quantiles; 2 is a straight line. By default their
            number grows with the fourth root of the number of units.
    """
    require_panel(panel)
    policy = panel.policy_name()
    if knots is not None:
        require_count("knots", knots, 2)
    notes: list[str] = []
    exposure, outcome = panel.policy, eligibility.observed_outcome(panel.with_covariates({}), notes)
    weights, clusters = eligibility.cell_weights(panel), panel.cluster_numbers
    treated = (exposure > 0) & ~np.isnan(outcome)
    periods = len(panel.periods)

    effects = np.full(periods, np.nan)
    # Row t writes the error of θₜ as a sum of the errors that each period's own shocks cause.
    chain, own_errors = np.eye(periods), np.zeros(periods)
    contrast, scores = np.zeros((2, *panel.shape))
    used = np.zeros(panel.shape, dtype=bool)
    for t in np.flatnonzero(treated[:, 1:].any(axis=0)) + 1:
        before = exposure[:, t - 1]
        lag = outcome[:, t - 1] - np.where(before == 0, 0, effects[t - 1] * before)
        known = ~np.isnan(outcome[:, t] + exposure[:, t] + lag)
        columns = (outcome[:, t], exposure[:, t], lag, before, weights[:, t])
        step = _step(np.array(columns)[:, known], knots)
        if step is not None:
            effects[t], used[:, t] = step.effect, known
            chain[t] += step.inheritance * chain[t - 1]
            own_errors[t], contrast[known, t] = step.own_error, step.contrast
            # A period's first adopters may be one cluster, whose noise θₜ then largely absorbs.
            leverage = np.bincount(clusters[known], step.contrast**2 / weights[known, t])
            kept = np.maximum(1 - leverage / leverage.sum(), 1e-6)[clusters[known]]
            scores[known, t] = step.contrast * step.residuals / np.sqrt(kept)

    found = ~np.isnan(effects)
    if not found.any():
        raise InputError(f"No period's effect of {policy!r} can be estimated. {_needs(knots)}")

    if not eligibility.is_plain(panel):
        eligibility.require_three_units(panel, used)

    def combine(shares: np.ndarray) -> Estimate:
        estimate, loads = shares[found] @ effects[found], shares @ chain
        if eligibility.is_plain(panel):
            return Estimate.normal(estimate, float(np.linalg.norm(loads * own_errors)))
        adopters = (treated & used)[:, shares > 0].any(axis=1)
        influence = sandwich.Influence(estimate, scores @ loads, contrast * loads, adopters)
        return sandwich.clustered(influence, clusters).interval()

    def effect(_: str, event_times: Sequence[int]) -> Estimate:
        wanted = treated_cells(panel, policy, event_times)
        if not (cells := wanted & found).any():
            raise InputError(
                f"The effect of {policy!r} cannot be estimated for {panel.name_cells(wanted)}. "
                f"{_needs(knots)}"
            )
        return combine(np.where(cells, weights * exposure, 0).sum(axis=0) / weights[cells].sum())

    parameters = {
        (policy, f"period_{panel.periods[t]}"): combine(np.arange(periods) == t)
        for t in np.flatnonzero(found)
    }
    notes += _notes(panel, treated.any(axis=0) & ~found, found & ~used & ~np.isnan(outcome))
    return Result(
        "recursive",
        panel,
        effect,
        parameters=parameters,
        notes=notes,
        interval="pooled" if eligibility.is_plain(panel) else "clustered",
    )


def _step(columns: np.ndarray, knots: int | None) -> _Step | None:
    """One period's regression, or None if it cannot tell the policy from the lag."""
    outcome, now, lag, before, weights = columns
    units, root = len(outcome), np.sqrt(weights)[:, None]
    knots = knots or 2 + int(units**0.25)
    if units <= knots + _SPARE_UNITS:
        return None
    places = np.unique(np.quantile(lag, np.linspace(0, 1, knots)))
    if len(places) == 1:  # as when the outcome is an index that starts at 100 everywhere
        places = np.append(places, 1 + 2 * abs(places))
    spline = CubicSpline(places, np.eye(len(places)), bc_type="natural")

    basis, targets = spline(lag), np.column_stack([outcome, now])
    curves, _, rank, _ = np.linalg.lstsq(root * basis, root * targets)
    outcome_left, policy_left = (targets - basis @ curves).T
    information = weights @ policy_left**2
    if information <= 1e-10 * (weights @ now**2):
        return None
    contrast = weights * policy_left / information
    effect = contrast @ outcome_left
    residuals = (outcome_left - effect * policy_left) * np.sqrt(units / (units - rank - 1))

    # An error in θₜ₋₁ misplaces the lags of those treated then, by the curve's slope.
    slope = spline(lag, nu=1) @ curves @ [1, -effect]
    error = np.sqrt(np.mean(residuals**2) / information)
    return _Step(effect, error, contrast @ (slope * before), contrast, residuals)


def _needs(knots: int | None) -> str:
    return (
        f"The recursive estimator needs more than {(knots or 3) + _SPARE_UNITS} units in a period, "
        "some with the policy and some without, whose last untreated outcome is known. "
        "Add units or earlier periods, or use another method."
    )


def _notes(panel: Panel, skipped: np.ndarray, left_out: np.ndarray) -> list[str]:
    notes = []
    if skipped.any():
        notes.append(
            f"No effect can be estimated for {some(panel.periods[skipped])}, for want of treated "
            "and untreated units with a known lag. Averages leave those treated cells out."
        )
    if left_out.any():
        notes.append(
            f"{counted(int(left_out.sum()), 'cell')} left out, as the policy or the last untreated "
            f"outcome is unknown: {panel.name_cells(left_out)}."
        )
    if panel.covariates:
        notes.append("The recursive estimator does not use the covariates.")
    return notes
