"""The cells that the SATT averages, and what the policy adds to the model's terms in them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dam.errors import InputError, counted
from dam.model import Model
from dam.panel import Panel
from dam.terms import observed_history, term_values


class Averaged(NamedTuple):
    """What a model's SATT is made of. In the linear model, the SATT is θ · `mean_change`."""

    cells: np.ndarray  # units × periods: which cells are averaged
    change: np.ndarray  # terms × those cells: each term with the policy, less without it
    weights: np.ndarray  # how much each of those cells counts; their mean is 1

    @property
    def mean_change(self) -> np.ndarray:
        return (self.change * self.weights).mean(axis=1)


def starts(panel: Panel, policy: str | None = None) -> np.ndarray:
    """Each unit's first period with the policy: infinite for never, NaN if it is not seen."""
    ever = (panel.policies[panel.policy_name(policy)] > 0).any(axis=1)
    return np.where(ever, -panel.event_time(policy)[:, 0], np.inf)


def treated_cells(panel: Panel, policy: str | None, event_times: Sequence[int]) -> np.ndarray:
    """The observed cells, at these event times, in which an adopter has or awaits the policy."""
    since = panel.event_time(policy)
    exposed = (panel.policies[panel.policy_name(policy)] > 0) | (since < 0)
    return exposed & ~np.isnan(panel.rate) & np.isin(since, event_times)


def averaged(
    panel: Panel, model: Model, policy: str | None, event_times: Sequence[int]
) -> Averaged:
    """The treated cells in which the model's effect is known, and its terms there."""
    policy = panel.policy_name(policy)
    cells = treated_cells(panel, policy, event_times)
    if not cells.any():
        require_follow_up(panel, policy, max(event_times) + 1)
    change = term_values(panel, model, observed_history(panel))
    if len(panel.policies) > 1:  # Otherwise every term is zero without the policy.
        change = change - term_values(panel, model, observed_history(panel, without=policy))
    cells &= ~np.isnan(change).any(axis=0)
    if not cells.any():
        raise InputError(
            f"The effect of {policy!r} at event times {list(event_times)} depends on a policy "
            "or a modifier that is missing in every such cell. Fill it in."
        )
    return Averaged(cells, change[:, cells], cell_weights(panel, cells))


def cell_weights(panel: Panel, cells: np.ndarray) -> np.ndarray:
    """How much each cell of a mask counts in their average. The mean is 1."""
    weights = np.ones(cells.sum()) if panel.weights is None else panel.weights[cells]
    return weights / weights.mean()


def past_window(panel: Panel, carryover: int, policy: str | None = None) -> np.ndarray:
    """The cells in which a policy, by default any, began over `carryover` periods ago or unseen."""
    late = np.zeros(panel.shape, dtype=bool)
    for name in panel.policies if policy is None else [policy]:
        begun = np.logical_or.accumulate(panel.policies[name] > 0, axis=1)
        late |= begun & ~(panel.event_time(name) <= carryover)
    return late


def require_follow_up(panel: Panel, policy: str, horizon: int) -> None:
    """Refuse a horizon that has an event time at which no adopter is observed."""
    seen = panel.event_time(policy)[treated_cells(panel, policy, range(panel.shape[1]))]
    if not seen.size:
        raise InputError(
            f"No unit is seen to adopt {policy!r} between {panel.periods[0]} and "
            f"{panel.periods[-1]}, so there is no effect after adoption to average. "
            "Add periods from before the adoptions. If the column only flags the units that ever "
            "adopt, name one that says when."
        )
    for time in range(horizon):
        if time not in seen:
            observed = (panel.event_time(policy) == time) & ~np.isnan(panel.rate)
            if time == 1 and (panel.policies[policy][observed] == 0).any():
                raise InputError(
                    f"{policy!r} is back to 0 one period after every adoption. If it marks only "
                    f"the period of adoption, give it as --adopted {policy}. If the policy really "
                    "lasts one period, use a horizon of 1."
                )
            way_out = f"Use a horizon of at most {time}." if time else "Fill in those outcomes."
            raise InputError(
                f"A horizon of {horizon} is longer than the follow-up: no unit is observed with "
                f"{policy!r} {counted(time, 'period')} after adopting it (the adoptions are "
                f"{panel.name_cells(panel.event_time(policy) == 0)}). {way_out}"
            )
