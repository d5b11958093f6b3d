"""The one result type, which every method returns."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from inspect import currentframe
from typing import TYPE_CHECKING, Any, Self
from warnings import warn

import pandas as pd

from dam import cautions
from dam.cautions import Assumed, IntervalKind
from dam.errors import InputError, require_count
from dam.estimate import Estimate
from dam.fitted import Fitted, Settings
from dam.leads import Leads
from dam.model import Model
from dam.panel import Panel
from dam.summary import summarise
from dam.treated import require_follow_up

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The mean effect of a policy over some event times.
Effect = Callable[[str, Sequence[int]], Estimate]
FEW_TREATED = cautions.FEW_TREATED
_USUAL_HORIZON = 3
# On a panel with more cells, a summary does not wait for a second, robust fit.
_MOST_REFITTED = 250_000


class Result:
    """What a method found. Estimators make these; there is no need to call the constructor.

    Attributes:
        method: The method's short name, such as "bayes" or "did".
        panel: The data that it was given.
        horizon: The longest horizon asked of it so far, which `warnings` covers.
    """

    def __init__(
        self,
        method: str,
        panel: Panel,
        effect: Effect,
        *,
        parameters: Mapping[tuple[str, str], Estimate] | None = None,
        notes: Sequence[str] = (),
        warnings: Sequence[str] = (),
        leads: Mapping[str, Leads] | None = None,
        lags: int = Model.lags,
        anticipation: int = 0,
        interval: IntervalKind = "clustered",
        by_event_time: bool = True,
        fitted: Fitted | None = None,
    ) -> None:
        self.method, self.panel = method, panel
        self._effect, self._parameters = effect, dict(parameters or {})
        self._notes, self._by_event_time, self._fitted = tuple(notes), by_event_time, fitted
        self._warnings, self._leads = tuple(warnings), dict(leads or {})
        model = fitted.design.model if fitted else None
        self._assumed, self.horizon = Assumed(method, model, interval, anticipation, lags), 0
        self._followed: dict[str, int] = {}  # the longest horizon that each policy is known to have

    @classmethod
    def constant(
        cls,
        method: str,
        panel: Panel,
        effects: Mapping[str, Estimate],
        notes: Sequence[str] = (),
        warnings: Sequence[str] = (),
        lags: int = Model.lags,
    ) -> Self:
        """The result of a method that finds one effect for each policy, whatever the event time."""
        parameters = {(policy, "theta_0"): effect for policy, effect in effects.items()}
        effect = partial(constant_effect, effects)
        return cls(
            method,
            panel,
            effect,
            parameters=parameters,
            notes=notes,
            warnings=warnings,
            lags=lags,
            by_event_time=False,
        )

    @property
    def notes(self) -> tuple[str, ...]:
        """What was left out or interpreted, and then the warnings."""
        return (*self._plain_notes(), *self.warnings)

    def leads_p_value(self, *, policy: str | None = None) -> float:
        """The p-value of the joint test that there is no effect at any of the leads."""
        if (policy := self.panel.policy_name(policy)) not in self._leads:
            raise InputError("This fit has no leads to test. Fit again with leads=2, say.")
        return self._leads[policy].p_value

    @property
    def warnings(self) -> tuple[str, ...]:
        """Each reason why the answer may be wrong, with what to do about it."""
        return self._warnings_at(self.horizon)

    def satt(
        self,
        horizon: int = 3,
        *,
        policy: str | None = None,
        imputation: str | None = None,
        seed: int | None = None,
    ) -> Estimate:
        """The sample average effect on the treated, in their first `horizon` periods.

        Args:
            horizon: How many periods to average, starting with the period of adoption.
            policy: Which policy, if there are several. The others stay as they were.
            imputation: For a Bayesian fit, draw potential outcomes from the model, as the
                paper's Appendix C does. "missing" keeps the observed outcome and draws the
                other; "both" draws both. By default the model's own effects are averaged.
            seed: The seed of those draws.
        """
        policy = self.panel.policy_name(policy)
        event_times = self._event_times(policy, horizon)
        if imputation is None:
            return self._effect(policy, event_times)
        return self._model("Imputation").imputed_effect(policy, event_times, imputation, seed)

    def event_study(self, horizon: int = 3, *, policy: str | None = None) -> pd.DataFrame:
        """The average effect at each event time, leads first. The period of adoption is 0."""
        if not self._by_event_time:
            raise InputError(
                f"{self.method} estimates one constant effect, not an effect at each event time. "
                "Use satt(), or another method."
            )
        policy = self.panel.policy_name(policy)
        found = self._by_time(policy, horizon)
        rows = [effect.to_dict() for effect in found.values()]
        return pd.DataFrame(rows, pd.Index(list(found), name="event_time"))

    def tidy(self, horizon: int = 3) -> pd.DataFrame:
        """Every estimand that the method has, a row for each, with its error and interval."""
        found: dict[tuple[str, str], Estimate] = {}
        for policy in self.panel.policies:
            found[policy, "satt"] = self.satt(horizon, policy=policy)
            if self._fitted and self._fitted.design.model.family == "negbin":
                found[policy, "ratio"] = self.ratio(horizon, policy=policy)
            if self._by_event_time:
                found |= {
                    (policy, f"event_{e}"): v for e, v in self._by_time(policy, horizon).items()
                }
        return pd.DataFrame(
            {"policy": policy, "estimand": estimand, **value.to_dict()}
            for (policy, estimand), value in (found | self._parameters).items()
        )

    def summary(self, horizon: int = 3, *, notes: bool = True) -> str:
        """A table, the finding in plain words, and (unless declined) the notes and warnings."""
        if notes:  # They say if the horizon is too long, so Python need not.
            for policy in self.panel.policies:
                self._event_times(policy, horizon, quietly=True)
        robust = self._robust_satts(horizon)
        cyclical = [p for p in robust or () if cautions.has_own_cycle(self.panel, self._assumed, p)]
        return summarise(
            self.method,
            self.panel,
            self.tidy(horizon),
            counts=self._assumed.counts,
            horizon=horizon if self._by_event_time else None,
            robust=robust and {p: effect for p, effect in robust.items() if p not in cyclical},
            cyclical=cyclical,
            leads=self._leads,
            notes=self._plain_notes() if notes else (),
            warnings=self._warnings_at(horizon) if notes else (),
        )

    def plot(
        self, horizon: int = 3, *, policy: str | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw the effect at each event time."""
        from dam.plots import event_study

        return event_study(self, horizon=horizon, policy=policy, ax=ax)

    def coefficients(self) -> pd.DataFrame:
        """The debiased model's coefficients. A covariate's is for one standard deviation."""
        found = self._model("A table of coefficients").coefficients()
        return pd.DataFrame.from_dict({k: v.to_dict() for k, v in found.items()}, orient="index")

    def clustered_error(self, horizon: int = 3, *, policy: str | None = None) -> float:
        """The SATT's standard error by least squares, clustered, to compare with."""
        policy = self.panel.policy_name(policy)
        fitted = self._model("A second standard error")
        return (
            fitted.clustered(horizon).effect(policy, self._event_times(policy, horizon)).std_error
        )

    def ratio(self, horizon: int = 3, *, policy: str | None = None) -> Estimate:
        """For counts: the treated cells' observed total over their total without the policy."""
        policy = self.panel.policy_name(policy)
        return self._model("The ratio").ratio(policy, self._event_times(policy, horizon))

    def contrast(self, settings: Settings, versus: Settings | None = None) -> Estimate:
        """The effect of one history of the policies against another; for counts, their ratio.

        Args:
            settings: For each policy, a level that has always held, or a sequence of levels
                that ends with the current period and was 0 before. A policy not named is 0.
            versus: The history to compare with; by default, no policy at all.
        """
        return self._model("A contrast").contrast(settings, versus or {})

    def potential_outcome(
        self,
        settings: Settings,
        *,
        period: object,
        imputation: str | None = None,
        seed: int | None = None,
    ) -> Estimate:
        """The units' mean outcome in a period, had they all had one history of the policies.

        `settings` is as for `contrast`, and `imputation` and `seed` as for `satt`.
        """
        fitted = self._model("A potential outcome")
        return fitted.potential_outcome(settings, period, imputation, seed)

    def diagnostics(self, horizon: int = 3) -> pd.DataFrame:
        """For a Bayesian fit: R-hat, effective draws and divergences, for all that it reports."""
        fitted = self._model("A sampler's diagnostics")
        found = {}
        for policy in self.panel.policies:
            prefix = f"{policy} " if len(self.panel.policies) > 1 else ""
            found[f"{prefix}satt"] = self.satt(horizon, policy=policy)
            found |= {f"{prefix}event_{e}": self._effect(policy, [e]) for e in range(horizon)}
        return fitted.diagnostics(found)

    @property
    def posterior(self) -> Any:
        """A Bayesian fit's draws, in the container that ArviZ reads."""
        return self._model("A posterior").to_arviz()

    def __repr__(self) -> str:
        return f"Result of {self.method} on a {self.panel!r}"

    def _plain_notes(self) -> list[str]:
        notes = [*self.panel.notes, *self._notes, *cautions.notes(self.panel, self._assumed)]
        return [n for n in dict.fromkeys(notes) if n not in self.panel.warnings + self._warnings]

    def _warnings_at(self, horizon: int) -> tuple[str, ...]:
        late = cautions.past_carryover(self._assumed, horizon)
        late += cautions.thin_follow_up(self.panel, self._assumed, horizon)
        return (*self.panel.warnings, *self._warnings, *late, *self._found_in_data)

    @cached_property
    def _found_in_data(self) -> list[str]:
        """Run only when read, so that simulations and refits do not pay for the checks."""
        sampling = self._fitted.convergence_notes() if self._fitted else []
        return [*cautions.data_warnings(self.panel, self._assumed), *sampling]

    def _robust_satts(self, horizon: int) -> dict[str, Estimate] | None:
        """The robust SATTs to show beside the model's own, or None if they would take too long."""
        found = {}
        if self._fitted and not self._fitted.windowed:
            if self.panel.outcome.size > _MOST_REFITTED:
                return None
            for policy in self.panel.policies:
                with suppress(InputError):
                    found[policy] = self._fitted.robust(horizon).effect(policy, range(horizon))
        return found

    def _model(self, wanted: str) -> Fitted:
        if self._fitted is None:
            raise InputError(f"{wanted} needs a result of dam.fit, and this is of {self.method}.")
        return self._fitted

    def _by_time(self, policy: str, horizon: int) -> dict[int, Estimate]:
        before = sorted(self._leads[policy].effects.items()) if policy in self._leads else []
        return dict(before) | {
            e: self._effect(policy, [e]) for e in self._event_times(policy, horizon)
        }

    def _event_times(self, policy: str, horizon: int, *, quietly: bool = False) -> range:
        require_count("horizon", horizon, 1)
        if self._by_event_time and horizon > self._followed.get(policy, 0):
            require_follow_up(self.panel, policy, horizon)
            self._followed[policy] = horizon
        if horizon > self.horizon:
            self.horizon, model = horizon, self._assumed.model
            # With no carryover, or the usual horizon, the caller chose an effect that settles.
            if model and model.carryover and horizon > _USUAL_HORIZON and not quietly:
                for text in cautions.past_carryover(self._assumed, horizon):
                    warn(text, stacklevel=_caller())
        return range(horizon)


def _caller() -> int:
    """The stack level of the first line outside this package, for a warning to point at."""
    frame, level = currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith("dam."):
        frame, level = frame.f_back, level + 1
    return level


def constant_effect(effects: Mapping[str, Estimate], policy: str, _: Sequence[int]) -> Estimate:
    """With `effects` filled in, the `Effect` of a method that ignores event time."""
    return effects[policy]
