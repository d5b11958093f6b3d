"""What the comparison methods can use of a panel, with a note of whatever they cannot."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from dam.errors import InputError, counted, require_count, some
from dam.panel import Panel, require_panel
from dam.result import FEW_TREATED
from dam.treated import require_follow_up, starts


@contextmanager
def noting() -> Iterator[list[str]]:
    """A list for notes, which an error repeats: what was left out is often its real cause."""
    notes: list[str] = []
    try:
        yield notes
    except InputError as error:
        raise InputError(" ".join([str(error), *notes])) from error.__cause__


def one_policy(panel: Panel, policy: str | None) -> Panel:
    """The panel with only the chosen policy."""
    require_panel(panel)
    name = panel.policy_name(policy)
    return panel.with_policies({name: panel.policies[name]})


def is_plain(panel: Panel) -> bool:
    """Whether every unit stands alone and counts the same, as the textbook intervals assume."""
    return panel.clusters is None and (panel.weights is None or np.ptp(panel.weights) == 0)


def cell_weights(panel: Panel) -> np.ndarray:
    """How much each cell counts, with a mean of 1."""
    return np.ones(panel.shape) if panel.weights is None else panel.weights / panel.weights.mean()


def count_notes(panel: Panel) -> list[str]:
    """These methods analyse a count as a rate, which would hide that it is not a count at all."""
    if panel.population is None:
        return []
    if (negative := panel.outcome < 0).any():
        raise InputError(
            f"With a population the outcome is a count, and {panel.outcome_name!r} is negative for "
            f"{panel.name_cells(negative)}. Correct it, or do without the population."
        )
    if (fractional := panel.outcome % 1 > 0).any():
        return [
            f"{panel.outcome_name!r} was divided by the population, though it is fractional for "
            f"{panel.name_cells(fractional)}. If it is a rate already, do without the population."
        ]
    return []


def observed_outcome(panel: Panel, notes: list[str]) -> np.ndarray:
    """The outcome, or its rate, with NaN wherever a policy or a covariate is missing too."""
    notes += count_notes(panel)
    outcome, kept = panel.rate, np.ones(panel.shape, dtype=bool)
    variables = {panel.outcome_name: outcome, **panel.policies, **panel.covariates}
    exposed = np.any([exposure > 0 for exposure in panel.policies.values()], axis=0)
    for name, values in variables.items():
        lost = kept & np.isnan(values)
        if not lost.any():
            continue
        kept &= ~lost
        for kind, cells in {"treated": exposed, "untreated": ~exposed}.items():
            if cells.any() and not kept[cells].any():
                raise InputError(
                    f"No {kind} cell is left, because {name!r} is missing for "
                    f"{panel.name_cells(lost & cells)}. Fill it in, or do without it."
                )
        notes.append(
            f"Left out {counted(lost.sum(), 'cell')} in which {name!r} is missing: "
            f"{panel.name_cells(lost)}."
        )
    outcome = np.where(kept, outcome, np.nan)
    require_variation(panel, outcome)
    return outcome


def require_variation(panel: Panel, outcome: np.ndarray) -> None:
    """An outcome that unit or period effects fit exactly would get an interval of 0 to 0."""
    rounding = 1e-12 * np.nanmax(np.abs(outcome))

    def is_flat(axis: int) -> bool:
        spread = np.fmax.reduce(outcome, axis) - np.fmin.reduce(outcome, axis)
        return bool((~np.isnan(outcome)).sum(axis).max() > 1 and np.nanmax(spread) <= rounding)

    causes = {
        (True, True): f"is constant: it is always {np.nanmax(outcome):g}",
        (True, False): "is the same for all units in each period",
        (False, True): "never changes within a unit",
    }
    if cause := causes.get((is_flat(0), is_flat(1))):
        raise InputError(
            f"The outcome {panel.outcome_name!r} {cause}, so it cannot show an effect. "
            "Check that it is the right column."
        )


def staggered(panel: Panel, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The outcome and each unit's first treated period, for methods that compare cohorts.

    That period is infinite for a unit that is never treated, and NaN for one that is treated
    but is not seen to adopt. Outcomes after a repeal are NaN.
    """
    name, exposure = panel.policy_name(), panel.policy
    require_follow_up(panel, name, 1)
    outcome = observed_outcome(panel, notes)
    ever = np.logical_or.accumulate(exposure > 0, axis=1)

    if ((exposure > 0) & (exposure < 1)).any():
        notes.append(f"A period with {name!r} in force for any part of it counts as treated.")
    repealed = np.logical_or.accumulate(ever & (exposure == 0), axis=1)
    if repealed.any():
        outcome[repealed] = np.nan
        notes.append(
            f"This method assumes that a policy stays. Left out {counted(repealed.sum(), 'cell')} "
            f"from the repeal of {name!r} on: {panel.name_cells(repealed.cumsum(axis=1) == 1)}."
        )
    return outcome, starts(panel)


def require_three_units(panel: Panel, used: np.ndarray) -> None:
    """With two units the residuals mirror one another, and a clustered error is exactly zero."""
    kind, names = ("unit", panel.units) if panel.clusters is None else ("cluster", panel.clusters)
    if len(names := names[used.any(axis=1)].unique()) < 3:
        raise InputError(
            f"Only {some(names)} can be used, and a standard error that is clustered "
            f"by {kind} needs at least three. Add {kind}s."
        )


def require_timing(panel: Panel, leads: int, anticipation: int) -> None:
    """Refuse leads or anticipation that are not counts, or that the panel is too short for."""
    for name, periods in {"leads": leads, "anticipation": anticipation}.items():
        require_count(name, periods, 0)
        if periods >= panel.shape[1]:
            raise InputError(
                f"The panel has only {counted(panel.shape[1], 'period')}, too few for "
                f"{name}={periods}. Use a smaller number."
            )


def few_adopters_warning(panel: Panel, used: int) -> list[str]:
    """Warn when many units have the policy, so that the result won't, but few of them count."""
    if used < FEW_TREATED <= len(np.unique(panel.cluster_numbers[(panel.policy > 0).any(axis=1)])):
        return [
            f"The estimate rests on only {counted(used, 'adopter')}, so the interval may "
            "be far too narrow. Use --method robust."
        ]
    return []


def redundant(
    residuals: Mapping[str, np.ndarray], originals: Mapping[str, np.ndarray]
) -> list[str]:
    """The variables that add nothing to those before them.

    `residuals` are the `originals` less whatever the method adjusts for anyway, such as a mean.
    """
    basis: list[np.ndarray] = []
    names = []
    for name, values in residuals.items():
        left = values.ravel()
        for direction in basis:
            left = left - direction * (direction @ left)
        if (size := np.linalg.norm(left)) > 1e-9 * np.linalg.norm(originals[name]):
            basis.append(left / size)
        else:
            names.append(name)
    return names


def note_redundant(names: list[str], notes: list[str]) -> None:
    """Say which covariates were dropped."""
    if names:
        notes.append(
            f"Left out {some(map(repr, names))}: constant, or collinear with the other "
            "covariates and the method's own effects."
        )
