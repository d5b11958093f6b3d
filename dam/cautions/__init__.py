"""Warnings that the data trigger. Each says what is wrong, and then what to type."""

from contextlib import suppress

import numpy as np

from dam.cautions.advice import Assumed, IntervalKind
from dam.cautions.before import Before
from dam.cautions.dynamics import Dynamics, seasons
from dam.cautions.faults import Faults
from dam.cautions.series import independent_series
from dam.errors import InputError, counted
from dam.panel import Panel
from dam.treated import starts, treated_cells

__all__ = [
    "FEW_TREATED",
    "Assumed",
    "IntervalKind",
    "data_warnings",
    "has_own_cycle",
    "notes",
    "past_carryover",
    "thin_follow_up",
]

#: Clustered errors are unreliable with fewer treated units, or clusters, than this.
FEW_TREATED = 5
_FEWEST_FOLLOWED = 3


def data_warnings(panel: Panel, assumed: Assumed) -> list[str]:
    """The faults that this panel shows, of those that bear on this fit."""
    found = [
        f"{few}, so the interval may be far too narrow. Use {assumed.to_type('robust')}."
        for few in (_few_treated(panel) if assumed.interval == "clustered" else [])
    ]
    series = independent_series(panel, counts=assumed.counts, anticipation=assumed.anticipation)
    fit = None
    # These two assume nothing that the model could check.
    if assumed.method not in ("did", "synth"):
        with suppress(InputError):  # A panel too small for a check has nothing to show it.
            fit = Dynamics.build(series, assumed.linear, windowed=assumed.method == "robust")
    for policy in panel.policies:
        found += Faults(panel, assumed, series, fit, policy).find()
    return list(dict.fromkeys(found))


def has_own_cycle(panel: Panel, assumed: Assumed, policy: str) -> bool:
    """Whether the adopters have seasons of their own, which mislead the robust fit at any lags."""
    if not seasons(panel.periods):
        return False
    series = independent_series(panel, counts=assumed.counts, anticipation=assumed.anticipation)
    before = Before.build(series.outcome, starts(series, policy), list(series.covariates.values()))
    return any(map(before.own_season, seasons(panel.periods)))


def past_carryover(assumed: Assumed, horizon: int) -> list[str]:
    """The warning for a horizon that reaches effects which the model did not estimate."""
    if assumed.model is None or assumed.method == "robust":
        return []
    if horizon <= (reach := assumed.model.carryover + 1):
        return []
    return [
        f"The horizon is {horizon} periods, but with a carryover of {reach - 1} this fit estimates "
        f"the effect in only the first {counted(reach, 'period')}, and repeats the last for the "
        "rest. If the effect goes on changing, the answer is wrong. "
        f"Use {assumed.to_type(carryover=horizon - 1)}."
    ]


def thin_follow_up(panel: Panel, assumed: Assumed, horizon: int) -> list[str]:
    """The warning for a horizon that few adopters reach, where `did` has no remedy of its own."""
    plain = panel.clusters is None and panel.weights is None
    if not (assumed.method == "did" and assumed.interval == "clustered" and plain and horizon > 1):
        return []
    times = panel.event_time()[treated_cells(panel, None, range(horizon))].astype(int)
    seen = np.bincount(times, minlength=horizon)
    if seen[-1] >= _FEWEST_FOLLOWED or seen[0] < _FEWEST_FOLLOWED:
        return []
    return [
        f"Only {counted(seen[-1], 'adopter')} can be followed for all {horizon} periods, so the "
        "interval may be far too narrow. Use "
        f"{assumed.to_type(horizon=int(np.argmax(seen < _FEWEST_FOLLOWED)))}."
    ]


def notes(panel: Panel, assumed: Assumed) -> list[str]:
    """What one variance for all units takes on trust, where few adopt."""
    return [
        f"{few}, so the interval rests on their being no noisier than the rest. The robust "
        "interval does not."
        for few in (_few_treated(panel) if assumed.interval == "pooled" else [])
    ]


def _few_treated(panel: Panel) -> list[str]:
    noun = "unit" if panel.clusters is None else "cluster"
    return [
        f"Few {noun}s are treated ({policy!r} is in force in {counted(treated, noun)})"
        for policy, exposure in panel.policies.items()
        if (treated := len(set(panel.cluster_numbers[(exposure > 0).any(axis=1)]))) < FEW_TREATED
    ]
