"""Two-way fixed effects: the regression on the policy, unit effects and period effects."""

from functools import partial
from typing import Literal

import numpy as np

from dam.errors import InputError, counted, require_choice, some
from dam.estimate import Z_95, Estimate
from dam.estimators import eligibility
from dam.estimators.fixed_effects import within
from dam.estimators.placebo_units import Inference
from dam.estimators.sandwich import Influence
from dam.panel import Panel, require_panel
from dam.result import Result, constant_effect


def twfe(panel: Panel, *, interval: Literal["auto", "placebo", "sandwich"] = "auto") -> Result:
    """One constant effect for each policy, with errors clustered by unit or by cluster.

    The panel may be unbalanced, and policies may be fractional or switch off again. `theta_0`
    is the effect of a policy in full, and the SATT that of its mean exposure in the treated
    cells. If effects change with the time since adoption the estimate can lie outside their
    range, because earlier adopters serve as controls for later ones.

    Args:
        panel: The data.
        interval: As for :func:`dam.did`.
    """
    require_panel(panel)
    require_choice("interval", interval, ["auto", "placebo", "sandwich"])
    with eligibility.noting() as notes:
        outcome = eligibility.observed_outcome(panel, notes)
        weights = np.where(np.isnan(outcome), 0, eligibility.cell_weights(panel))
        terms = _identified_terms(panel, weights, notes)
        clusters = len(np.unique(panel.cluster_numbers[weights.any(axis=1)]))
        estimates, scores, contrasts = _regress(
            outcome, np.array(list(terms.values())), weights, clusters
        )
        variables = panel.covariates | panel.policies
        explained = sum(size * variables[name] for name, size in zip(terms, estimates, strict=True))

        thetas, satts, few, warnings = {}, {}, [], []
        for name, exposure in panel.policies.items():
            place, onset = list(terms).index(name), _first_change(exposure, weights > 0)
            found = Influence(estimates[place], scores[place], contrasts[place], np.isfinite(onset))
            inference = Inference(panel, onset, lambda: outcome - explained)
            few.append(inference.uses_placebos(interval, notes))
            if few[-1] or not eligibility.is_plain(panel):
                theta = inference.spreads([found], few=few[-1])[0].interval()
            else:
                theta = Estimate.normal(found.estimate, float(np.linalg.norm(found.scores)))
            if not few[-1]:
                alone = eligibility.one_policy(panel, name)
                warnings += eligibility.few_adopters_warning(alone, inference.adopters)
            treated = (exposure > 0) & (weights > 0)
            dose = float(np.average(exposure[treated], weights=weights[treated]))
            thetas[name, "theta_0"] = theta
            satts[name] = Estimate(
                dose * theta.estimate,
                dose * theta.std_error,
                dose * theta.lower,
                dose * theta.upper,
            )
    return Result(
        "twfe",
        panel,
        partial(constant_effect, satts),
        parameters=thetas,
        notes=notes,
        warnings=warnings,
        by_event_time=False,
        interval="few" if any(few) else "clustered",
    )


def twfe_batch(outcome: np.ndarray, policy: np.ndarray) -> tuple[np.ndarray, ...]:
    """The SATT, with its sandwich error and limits, for complete outcomes (..., units, periods)."""
    weights, dose = np.ones(policy.shape), policy[policy > 0].mean()
    estimates, scores, _ = _regress(outcome, within(policy[None], weights), weights, len(policy))
    estimate, error = dose * estimates[..., 0], dose * np.linalg.norm(scores[..., 0, :], axis=-1)
    return estimate, error, estimate - Z_95 * error, estimate + Z_95 * error


def _identified_terms(panel: Panel, weights: np.ndarray, notes: list[str]) -> dict[str, np.ndarray]:
    """What the fixed effects leave of each covariate and policy, without the redundant ones."""
    seen = weights > 0
    # Covariates come first, so that a policy which they explain is the one found redundant.
    raw = {name: np.where(seen, x, 0) for name, x in (panel.covariates | panel.policies).items()}
    terms = dict(zip(raw, within(np.array(list(raw.values())), weights), strict=True))
    dropped = eligibility.redundant(terms, raw)
    for name, exposure in panel.policies.items():
        if name in dropped:
            raise _unidentified(panel, name)
        always = seen.any(axis=1) & ((exposure == 1) | ~seen).all(axis=1)
        if always.any():
            notes.append(
                f"Always treated with {name!r}, and so used only as controls: "
                f"{some(panel.units[always])}."
            )
    eligibility.note_redundant(dropped, notes)

    terms = {name: values for name, values in terms.items() if name not in dropped}
    eligibility.require_three_units(panel, seen)
    if seen.sum() < seen.any(axis=1).sum() + seen.any(axis=0).sum() + len(terms):
        raise InputError(
            f"{counted(seen.sum(), 'cell')} from {some(panel.units[seen.any(axis=1)])} are too "
            "few for fixed effects to leave a residual. Add units or periods."
        )
    return terms


def _regress(
    outcome: np.ndarray, terms: np.ndarray, weights: np.ndarray, clusters: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The coefficients, their scores with the usual small-sample factor, and their contrasts."""
    lengths = np.linalg.norm(terms, axis=(1, 2), keepdims=True)
    scaled, outcome = terms / lengths, within(outcome, weights)
    bread = np.linalg.inv(np.einsum("kit,lit->kl", scaled * weights, scaled))
    contrasts = np.einsum("kl,lit->kit", bread, scaled * weights) / lengths
    estimates = np.einsum("kit,...it->...k", contrasts, outcome)
    residuals = outcome - np.einsum("kit,...k->...it", terms, estimates)
    # Unit effects are nested in the clusters, and so cost no degrees of freedom.
    cells, periods = np.count_nonzero(weights), weights.any(axis=0).sum()
    factor = clusters / (clusters - 1) * (cells - 1) / (cells - periods - len(terms))
    scores = np.sqrt(factor) * np.einsum("kit,...it->...ki", contrasts, residuals)
    return estimates, scores, contrasts


def _first_change(exposure: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """When each unit's exposure first changes: infinity if never, and NaN if it is not seen."""
    first = exposure[np.arange(len(seen)), seen.argmax(axis=1)]
    changed = seen & (exposure != first[:, None])
    never = np.where(seen.any(axis=1), np.inf, np.nan)
    return np.where(changed.any(axis=1), changed.argmax(axis=1), never)


def _unidentified(panel: Panel, name: str) -> InputError:
    changes = np.abs(np.diff(panel.policies[name], prepend=np.nan)) > 0
    where = f"changes only for {panel.name_cells(changes)}" if changes.any() else "never changes"
    return InputError(
        f"The policy {name!r} {where}, and is collinear with the unit effects, the period effects "
        "and the other terms. Add units that adopt at other times, or remove the term it copies."
    )
