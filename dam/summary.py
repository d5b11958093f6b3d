"""A result in words."""

from collections.abc import Collection, Mapping, Sequence
from textwrap import fill
from typing import NamedTuple

import numpy as np
import pandas as pd

from dam.errors import counted
from dam.estimate import Estimate, digits_for
from dam.leads import Leads
from dam.methods import METHODS
from dam.panel import Panel

#: The leads fail their joint test if its p-value is below this.
LEVEL = 0.05
_PERIODS = {"Y": "year", "Q": "quarter", "M": "month", "W": "week", "D": "day"}


class _Text(str):
    """A string that a notebook shows as it would print."""

    def __repr__(self) -> str:
        return str(self)


class Scale(NamedTuple):
    """How to show an effect to a person: multiply it by `factor`, and call it `outcome`."""

    factor: float
    outcome: str


def readable_scale(panel: Panel) -> Scale:
    """The outcome in words, such as 'deaths per 100,000 people', and the factor to match."""
    if panel.population is None:
        return Scale(1, panel.outcome_name)
    typical = np.nanmean(np.abs(panel.rate))
    people = panel.per or (100_000 if typical < 0.02 else 100 if typical < 1 else 1)
    words = "head" if people == 1 else f"{people:,.12g} people"
    return Scale(1 if panel.per else people, f"{panel.outcome_name} per {words}")


def finding(panel: Panel, policy: str, effect: Estimate, horizon: int | None) -> str:
    """An effect in plain words. No horizon means one effect, for as long as the policy lasts."""
    factor, outcome = readable_scale(panel)
    name = f"the policy {policy!r}" if len(panel.policies) > 1 else "the policy"
    when = "while it was in force"
    if horizon:
        noun = _period_noun(panel.periods)
        when = f"over its first {counted(horizon, noun)}" if horizon > 1 else f"in its first {noun}"
    size, interval = _in_words(effect, factor)
    text = (
        f"Where {name} was adopted, we estimate that {outcome} was {size} than it would have been "
        f"without it, on average {when}. The 95% interval runs {interval}."
    )
    if panel.logged:
        change, lower, upper = np.expm1([effect.estimate, effect.lower, effect.upper])
        text += f" That is a change of {change:+.1%} (from {lower:+.1%} to {upper:+.1%})."
    return text if effect.excludes_zero else f"{text} The data are consistent with no effect."


def p_value(chance: float) -> str:
    """A p-value as it is usually written."""
    return "p < 0.001" if chance < 0.001 else f"p = {chance:.3f}"


def summarise(
    method: str,
    panel: Panel,
    rows: pd.DataFrame,
    *,
    counts: bool = False,
    horizon: int | None,
    robust: Mapping[str, Estimate] | None,
    cyclical: Collection[str],
    leads: Mapping[str, Leads],
    notes: Sequence[str],
    warnings: Sequence[str],
) -> str:
    """The table, findings, notes and warnings of a result."""
    factor, outcome = readable_scale(panel)
    label = (counts and METHODS[method].label_for_counts) or METHODS[method].label
    heading = f"{label}: {counted(panel.shape[0], 'unit')}"
    if panel.clusters is not None:
        heading += f" in {counted(panel.clusters.nunique(), 'cluster')}"
    heading += ", weighted" * (panel.weights is not None)
    heading += f", {panel.periods[0]} to {panel.periods[-1]}"
    if panel.population is not None:
        heading += f"\nEffects on {outcome}"
    found = {(policy, name): Estimate(*numbers) for policy, name, *numbers in rows.to_numpy()}
    paragraphs = []
    for policy in panel.policies:
        effect = found[policy, "satt"]
        paragraphs.append(finding(panel, policy, effect, horizon))
        if (policy, "ratio") in found:
            change = found[policy, "ratio"].estimate - 1
            paragraphs[-1] += f" The estimate is a change of {change:+.1%}."
        if robust and policy in robust:
            paragraphs.append(_beside(robust[policy], effect, factor))
        if policy in cyclical:
            paragraphs.append(
                "The robust estimate is not shown: the adopters have a cycle of their own, such "
                "as seasons, and it would count part of that as an effect."
            )
        if policy in leads:
            paragraphs.append(_joint_test(leads[policy]))
    if robust is None:
        paragraphs.append(
            "On a panel this large, the robust estimate is not added unasked. It assumes less: "
            "use --method robust (in Python, method='robust')."
        )
    paragraphs += [f"Note: {text}" for text in notes] + [f"Warning: {text}" for text in warnings]
    wrapped = [fill(text, 79, break_on_hyphens=False) for text in paragraphs]
    return _Text("\n\n".join([heading, _table(found, robust or {}, factor), *wrapped]))


def _beside(robust: Estimate, own: Estimate, factor: float) -> str:
    size, interval = _in_words(robust, factor)
    text = f"The robust method, which assumes less, puts it {size}, with a 95% interval {interval}."
    if own.excludes_zero and not robust.excludes_zero:
        text += " By it, there may be no effect."
    return text


def _joint_test(leads: Leads) -> str:
    verdict = "Chance cannot easily" if leads.p_value < LEVEL else "Chance could"
    if np.isnan(leads.p_value):
        return "The effects before adoption should be zero. There are too few units to test that."
    return (
        f"The effects before adoption should be zero. {verdict} explain how far they are from it "
        f"(joint test: {p_value(leads.p_value)})."
    )


def _in_words(effect: Estimate, factor: float) -> tuple[str, str]:
    """The estimate and its interval, such as '2.1 lower' and 'from 3.0 lower to 0.4 higher'."""
    spec = digits_for(factor * effect.std_error)
    size, lower, upper = (
        f"{abs(factor * value):{spec}} {'lower' if value < 0 else 'higher'}"
        for value in (effect.estimate, effect.lower, effect.upper)
    )
    return size, f"from {lower} to {upper}"


def _period_noun(periods: pd.Index) -> str:
    if isinstance(periods, pd.PeriodIndex):
        steady = (np.diff(periods.asi8) == 1).all()
        return _PERIODS.get(periods.freqstr.partition("-")[0], "period") if steady else "period"
    years = 1500 < periods[0] < 2500 and (np.diff(periods) == 1).all()
    return "year" if years else "period"


def _table(
    found: Mapping[tuple[str, str], Estimate], robust: Mapping[str, Estimate], factor: float
) -> str:
    counts, rows = any(name == "ratio" for _, name in found), []
    for (policy, name), value in found.items():
        # The count model's ratio and coefficients are proportions, which no unit changes.
        scale = 1 if counts and not name.startswith(("satt", "event_")) else factor
        beside = {"robust satt": robust[policy]} if name == "satt" and policy in robust else {}
        for estimand, effect in ({name: value} | beside).items():
            spec = digits_for(scale * effect.std_error)
            numbers = {key: format(scale * v, spec) for key, v in effect.to_dict().items()}
            rows.append({"policy": policy, "estimand": estimand, **numbers})
    return pd.DataFrame(rows).to_string(index=False)
