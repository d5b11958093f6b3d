"""Which checks bear on which method, and what each one says when it fails."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from dam.cautions.advice import Assumed
from dam.cautions.before import Before, Movement, adopt_in_blocks
from dam.cautions.dynamics import Dynamics, lags_needed, seasons
from dam.errors import InputError, counted
from dam.panel import Panel
from dam.summary import readable_scale
from dam.treated import starts

# These take the adopters to move in parallel with the rest. The others match on the past.
_PARALLEL = ("did", "twfe")


class Faults:
    """One policy's checks. A fault can set off the checks after it, so it silences them."""

    def __init__(
        self, panel: Panel, assumed: Assumed, series: Panel, fit: Dynamics | None, policy: str
    ) -> None:
        self.panel, self.assumed, self.fit, self.policy = panel, assumed, fit, policy
        self.adopters = f"The units that adopted {policy!r}"
        self.outcome, self.start = series.outcome, starts(series, policy)
        self.covariates = self._adjusted_for(series)
        self.untreated = np.arange(series.shape[1]) < self.start[:, None]
        # A policy that comes and goes leaves few cells before its first start, so all are used.
        off_again = series.policies[policy][~self.untreated] == 0
        self.switches = 4 * off_again.sum() > off_again.size
        if fit is not None and (self.switches or len(series.policies) > 1):
            self.outcome = fit.untreated(series)
            self.untreated |= self.switches

    def find(self) -> list[str]:
        """The warnings."""
        before, found = self._seasons(Before.build(self.outcome, self.start, self.covariates))
        found += self._before_adoption(before)
        return found or [*self._noisy_adopters(before), *self._shape()]

    def _adjusted_for(self, series: Panel) -> list[np.ndarray]:
        """What the method itself takes out of the changes, since nothing else may excuse them."""
        covariates, method = list(series.covariates.values()), self.assumed.method
        if method in ("synth", "recursive"):
            return []
        if method == "twfe":
            return [x - np.nan_to_num(x[:, :1]) for x in covariates]
        if method == "did" and (never := np.isinf(self.start)).any():
            return [x for x in covariates if len(np.unique(x[never])) > 1]
        return covariates

    def _seasons(self, before: Before) -> tuple[Before, list[str]]:
        """The changes without any cycle, and a warning if the fit does not allow for it."""
        assumed, periods, lags = self.assumed, self.panel.periods, self.assumed.linear.lags
        own = next(filter(before.own_season, seasons(periods)), 0)
        needed = lags_needed(self.outcome, self.untreated, self.covariates, lags, periods) or 0
        first = self.start[np.isfinite(self.start)]
        seen_twice = [s for s in seasons(periods) if 2 * (first > 2 * s).sum() > len(first)]
        if cycle := own or max((s for s in seen_twice if s <= max(lags, needed)), default=0):
            before = before.without_season(cycle)
        # Lags take out only part of a fixed cycle. Over the later periods, the rest averages out.
        if own and (own > lags or assumed.method not in ("bayes", "mle")):
            method = None if assumed.method == "bayes" else "mle"
            return before, [
                f"{self.adopters} have a cycle of their own, such as seasons, that repeats every "
                f"{own} periods. This fit counts part of it as an effect. Use "
                f"{assumed.to_type(method, lags=max(own, needed, lags))}, or add the periods up "
                "into whole cycles."
            ]
        if needed and assumed.takes("lags"):
            return before, [
                f"The outcome follows a pattern, such as seasons, that reaches {needed} periods "
                "back, and this fit does not look so far. Part of it may be counted as an effect. "
                f"Use {assumed.to_type(lags=needed)}."
            ]
        return before, []

    def _before_adoption(self, before: Before) -> list[str]:
        shared = before.shared_shocks()
        found = self._unclustered(shared)
        by_level = before.movement(shared or 1)
        plain = replace(before, by_level=False).movement(shared or 1)
        method = self.assumed.method
        if plain and (by_level or (not plain.lead and before.drifts(plain.size, shared or 1))):
            found.append(self._moved(plain))
        elif plain and method in _PARALLEL:
            found.append(
                f"{self.adopters} were already moving apart from the rest, as happens when an "
                "unusual outcome prompts a policy and then fades. This method counts the fading as "
                f"an effect. Use {self.assumed.to_type('robust')}, which compares units with the "
                "same recent outcomes."
            )
        elif by_level and method not in (*_PARALLEL, "synth"):
            found.append(
                f"{self.adopters} had long differed from the rest in level. This method expects "
                "such a gap to close, and counts its staying open as an effect. The two groups "
                f"did move in parallel. Use {self.assumed.to_type('did')}."
            )
        return found

    def _unclustered(self, inflation: float | None) -> list[str]:
        clustered = self.panel.clusters is not None
        column = None if clustered else self.panel.likely_cluster
        if inflation:
            fault = (
                f"{'Clusters' if clustered else 'Units'} that adopted {self.policy!r} at the same "
                "time rise and fall together, as the counties of a state do, so the interval is "
                f"too narrow: it may need to be {np.sqrt(inflation):.1f} times as wide."
            )
        elif column or (not clustered and adopt_in_blocks(self.start)):
            fault = (
                f"Whole groups of units adopted {self.policy!r} at once, as the counties of a "
                "state do. If they also rise and fall together, the interval is too narrow."
            )
        else:
            return []
        method = "robust" if self.assumed.interval == "pooled" else None
        groups = "larger groups, such as regions" if clustered else "the groups, such as states"
        advice = self.assumed.to_type(method, cluster=column or "COLUMN")
        return [f"{fault} Use {advice}{'' if column else f', with the column of {groups}'}."]

    def _moved(self, movement: Movement) -> str:
        (size, lead), assumed = movement, self.assumed
        moved = f"{'fell' if size < 0 else 'rose'} by about {self._amount(size)} more"
        if lead:
            return (
                f"The outcome jumped before {self.policy!r} took effect: over "
                f"{counted(lead, 'period')} it {moved} among adopters than elsewhere. If the jump "
                "is what prompted the policy, an autoregression allows for it. If it was an early "
                "response, the estimate misses it. Use "
                f"{assumed.to_type(anticipation=assumed.anticipation + lead)} in that case."
            )
        return (
            f"{self.adopters} were drifting away from the rest before they adopted: their outcome "
            f"{moved} in each period. If that went on, the estimate counts it as an effect. Use "
            f"{assumed.to_type(None if assumed.model else 'robust', covariate='COLUMN')}, with a "
            "column for whatever drives the drift or, failing that, one that is 1 for the units "
            "that ever adopt and 0 for the rest."
        )

    def _noisy_adopters(self, before: Before) -> list[str]:
        if self.assumed.interval != "pooled":
            return []
        if not (ratio := before.extra_noise(self._count_noise(before))):
            return []
        return [
            f"{self.adopters} are noisier than the rest: their outcome swings "
            f"{np.sqrt(ratio):.1f} times as much. The interval takes all units to be alike, so it "
            f"is too narrow. Use {self.assumed.to_type('robust')}."
        ]

    def _count_noise(self, before: Before) -> np.ndarray | None:
        """The count model expects small counts to be noisier: a + b / count, for each unit."""
        if not self.assumed.counts or self.panel.clusters is not None:
            return None
        seen = before.changes != 0
        cells = np.maximum(seen.sum(axis=1), 1)
        poisson = 2 * np.where(seen, 1 / (self.panel.outcome + 1), 0).sum(axis=1) / cells
        excess = np.median((before.changes**2).sum(axis=1) / cells - poisson)
        return (poisson + max(excess, 0)).clip(1e-12)

    def _shape(self) -> list[str]:
        method, model = self.assumed.method, self.assumed.model
        if self.fit is None:
            return []
        if method != "robust" and self.fit.still_changing(self.policy):
            since = counted(model.carryover, "period") if model else "the first period"
            return [
                f"The effect of {self.policy!r} is still changing after "
                f"{'the carryover of ' if model else ''}{since}, and this fit takes it to have "
                "settled. That can distort the estimate for the first periods too. Use "
                f"{self.assumed.to_type('did' if method == 'twfe' else 'robust')}, which assumes "
                "nothing about later effects."
            ]
        if model is None or model.flexible:
            return []
        # The robust fit ends soon after a unit's first start, too soon for a policy that returns.
        method = "mle" if self.switches else "robust"
        on_rates = ", and leave out the family, to model the rate" if self.assumed.counts else ""
        with suppress(InputError):
            if moved := self.fit.slope_bias(self.policy, self.assumed.linear.carryover + 1):
                return [
                    "How closely the outcome follows its past changes over time, and adoption of "
                    f"{self.policy!r} follows the outcome. This fit assumes no such change, and "
                    f"allowing for it moves the estimate by about {self._amount(moved)}. Use "
                    f"{self.assumed.to_type(method, period_slopes=True)}{on_rates}."
                ]
        return []

    def _amount(self, size: float) -> str:
        if self.assumed.counts:
            return f"{abs(np.expm1(size)):.0%}"
        factor, outcome = readable_scale(self.panel)
        figure = np.format_float_positional(abs(size) * factor, 2, fractional=False, trim="-")
        return figure + outcome.removeprefix(self.panel.outcome_name)
