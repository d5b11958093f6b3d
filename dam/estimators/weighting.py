"""Inverse probability weighting and the doubly robust estimator (the paper's Appendix H).

Both solve three sets of estimating equations together: the score of a logistic propensity
model, the normal equations of an outcome model, and Σ h·r = 0, where h = A/e − (1 − A)/(1 − e)
and r is the outcome model's residual. They differ only in that model, which for IPW holds
nothing but the period effects.

One θ debiases the lags in all three. The paper lets the outcome model use its own estimate, which
loses the double robustness whenever a policy lasts; the chapter on weighting shows why.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

from dam.design import Design
from dam.errors import InputError, counted, some
from dam.estimate import Estimate
from dam.estimators import eligibility, sandwich
from dam.estimators.debiased import fit
from dam.model import Basis, Model, untreated_lags
from dam.panel import Panel
from dam.result import Result
from dam.strata import Strata
from dam.treated import require_follow_up

# A weight is extreme when it is this many times the mean of its period's treated, or controls.
EXTREME_WEIGHT = 10
# Weights are uneven when they leave less than this share of a group's sample size.
LEAST_EFFECTIVE_SHARE = 0.5
# With some 25 adoptions, simulated 95% intervals cover only 75% to 90% of the time.
ENOUGH_ADOPTIONS = 50
_IF_LASTING = {
    "ipw": "the debiased lags magnify the error. Prefer the doubly robust estimator",
    "dr": "the estimate leans on the outcome model",
}


def ipw(
    panel: Panel,
    *,
    policy: str | None = None,
    lags: int = 2,
    sequential: bool = False,
    basis: Basis | None = None,
) -> Result:
    """One constant effect, from cells weighted by the inverse probability of their policy.

    The probability is logistic in the period, the debiased lags and the covariates. The standard
    error is the sandwich of the stacked equations, clustered by unit or by cluster. The panel's
    weights multiply every equation.

    Args:
        panel: The data. The policy must be 0 or 1, and may switch off again.
        policy: Which policy, if there are several. The others are ignored.
        lags: How many earlier outcomes to adjust for.
        sequential: Compare only cells that had the same policy in the period before. For a policy
            that lasts, this models adoption itself, and the effect is the one in that period.
        basis: The functions φ of the debiased lags that the propensity model uses.
    """
    return _estimate("ipw", eligibility.one_policy(panel, policy), lags, sequential, basis, None)


def dr(
    panel: Panel,
    *,
    policy: str | None = None,
    lags: int = 2,
    sequential: bool = False,
    propensity_basis: Basis | None = None,
    outcome_basis: Basis | None = None,
) -> Result:
    """One constant effect, consistent if either the propensity or the outcome model is right.

    It weights the residuals of the debiased autoregression as `ipw` weights the outcomes, and
    takes the same options, with a basis for each model.
    """
    panel = eligibility.one_policy(panel, policy)
    return _estimate("dr", panel, lags, sequential, propensity_basis, outcome_basis)


class _Separated(Exception):
    """The propensity model predicts some cells perfectly, and so has no estimate."""


class _Models(NamedTuple):
    """Both working models, fitted with θ held fixed."""

    predictors: np.ndarray
    propensity: np.ndarray
    regressors: np.ndarray
    residuals: np.ndarray
    signed_weights: np.ndarray


@dataclass(frozen=True)
class _Equations:
    design: Design
    strata: Strata
    propensity_basis: Basis | None
    outcome_basis: Basis | None
    regression: bool

    @property
    def treated(self) -> np.ndarray:
        return self.design.cells.terms[0]

    @cached_property
    def weights(self) -> np.ndarray:
        """The user's weight of each cell, not that of the propensity."""
        return eligibility.cell_weights(self.design.panel)[self.design.used]

    def models(self, theta: float) -> _Models:
        treated = self.treated
        predictors = self._features(theta, self.propensity_basis)
        propensity = self._logistic(predictors)
        regressors = (
            self._features(theta, self.outcome_basis) if self.regression else predictors[:0]
        )
        untreated = self.design.cells.outcome - theta * treated
        residuals = untreated - self._project(untreated, regressors)
        signed = (treated - propensity) / (propensity * (1 - propensity))
        return _Models(predictors, propensity, regressors, residuals, signed)

    def imbalance(self, theta: float) -> float:
        """The equation for θ, once the others are solved."""
        models = self.models(theta)
        return float((self.weights * models.signed_weights) @ models.residuals)

    def estimate(self, theta: float) -> Estimate:
        """θ's row of the sandwich: each cell's equation, corrected for the two fitted models."""
        predictors, propensity, regressors, residuals, signed = self.models(theta)
        # The weights' derivative in the log odds is −h² e (1 − e).
        via_weights = self._project(
            signed**2 * residuals, predictors, propensity * (1 - propensity)
        )
        influence = (signed - self._project(signed, regressors)) * residuals
        influence -= via_weights * (self.treated - propensity)
        panel, used, step = self.design.panel, self.design.used, 1e-6 * self.design.spread
        slope = (self.imbalance(theta + step) - self.imbalance(theta - step)) / (2 * step)
        scores, contrast, adopts = np.zeros((3, *panel.shape))
        scores[used], contrast[used] = self.weights * [influence, signed] / slope
        adopts[used] = self.treated
        clusters = len(np.unique(panel.cluster_numbers[used.any(axis=1)]))
        by_unit = scores.sum(axis=1) * np.sqrt(clusters / (clusters - 1))
        if eligibility.is_plain(panel):
            return Estimate.normal(theta, float(np.linalg.norm(by_unit)))
        found = sandwich.Influence(theta, by_unit, contrast, adopts.max(axis=1) > 0)
        return sandwich.clustered(found, panel.cluster_numbers).interval()

    def _features(self, theta: float, basis: Basis | None) -> np.ndarray:
        cells = self.design.cells
        lags = untreated_lags(cells, np.array([theta]))
        if basis is not None:
            lags = np.reshape(basis(lags + self.design.level), (-1, lags.shape[-1]))
            if not np.isfinite(lags).all():
                raise InputError("The basis is not finite at every debiased lag. Use another.")
        features = self.strata.within(np.concatenate([lags, cells.covariates]))
        sizes = features.std(axis=1, keepdims=True)
        return features / np.where(sizes > 0, sizes, 1)

    def _project(
        self, values: np.ndarray, features: np.ndarray, variance: np.ndarray | float = 1.0
    ) -> np.ndarray:
        """The fitted values of a weighted regression on the features and the intercepts."""
        weights = self.weights * variance
        rows = self.strata.within(np.concatenate([values[None], features]), weights)
        products = (rows[1:] * weights) @ rows.T
        slopes = np.linalg.lstsq(products[:, 1:], products[:, 0])[0]
        return values - rows[0] + slopes @ rows[1:]

    def _logistic(self, predictors: np.ndarray) -> np.ndarray:
        """Newton's method, with the intercepts absorbed so that long panels stay cheap."""
        shares = self.strata.means(self.treated[None], self.weights)[0]
        log_odds = logit(shares).take(self.strata.labels)
        for _ in range(50):
            propensity = expit(log_odds.clip(-30, 30))
            variance = propensity * (1 - propensity)
            step = self._project((self.treated - propensity) / variance, predictors, variance)
            size = np.abs(step).max()
            if size < 1e-6:
                return expit((log_odds + step).clip(-30, 30))
            log_odds = log_odds + step * min(1, 5 / size)
        raise _Separated


def _estimate(
    method: str,
    panel: Panel,
    lags: int,
    sequential: bool,
    propensity_basis: Basis | None,
    outcome_basis: Basis | None,
) -> Result:
    name = panel.policy_name()
    if (partial := (panel.policy > 0) & (panel.policy < 1)).any():
        raise InputError(
            f"Weighting needs a policy of 0 or 1, and {name!r} is a fraction for "
            f"{panel.name_cells(partial)}. Round it, or use the debiased autoregression."
        )
    require_follow_up(panel, name, 1)
    notes = eligibility.count_notes(panel)
    eligibility.require_variation(panel, panel.rate)
    design, strata = _overlapping(panel, lags, sequential, notes)
    equations = _Equations(
        design, strata, propensity_basis, outcome_basis, regression=method == "dr"
    )
    try:
        theta = _solve(equations)
        effect = equations.estimate(theta)
    except _Separated:
        raise InputError(
            f"The lags and covariates tell the cells with {name!r} "
            f"({panel.name_cells(panel.policy > 0)}) from the others perfectly, so there is no "
            "overlap to weight. Use fewer of them, or the debiased autoregression."
        ) from None
    warnings = _extreme_weights(design, strata, np.abs(equations.models(theta).signed_weights))
    if not (np.diff(panel.policy) < 0).any():
        warnings += _few_adoptions(panel)
        if not sequential:
            notes.append(
                f"{name!r} never switches off, so a logistic model only approximates its "
                f"probability, and {_IF_LASTING[method]}."
            )
    return Result.constant(method, panel, {name: effect}, notes, warnings, lags)


def _overlapping(
    panel: Panel, lags: int, sequential: bool, notes: list[str]
) -> tuple[Design, Strata]:
    """The cells of the strata that have both treated and untreated units, and those strata.

    A stratum is a period or, if `sequential`, its units that had the same policy a period before.
    """
    whole = Design.build(panel, Model(lags=lags, carryover=0))
    whole.require_identified()
    was_treated = whole.cells.lagged_terms[0, 0] > 0
    strata = Strata.numbering(2 * whole.period + was_treated) if sequential else whole.periods
    share = strata.means(whole.cells.terms)[0, strata.labels]
    keep = (share > 0) & (share < 1)
    if not keep.any():
        raise InputError(
            f"Units with the same {panel.policy_name()!r} in one period never differ in the next, "
            "so there is no overlap to weight. Use sequential=False."
        )
    design, strata = whole.keep(keep), Strata.numbering(strata.labels[keep])
    design.require_identified(strata)
    eligibility.require_three_units(panel, design.used)

    notes += whole.notes
    if (uniform := whole.used.any(axis=0) & ~design.used.any(axis=0)).any():
        reason = (
            "the policy follows from the period before"
            if sequential
            else "nobody or everybody is treated"
        )
        notes.append(
            f"Left out {counted(uniform.sum(), 'period')} in which {reason}: "
            f"{some(panel.periods[uniform])}."
        )
    if (settled := whole.used & ~design.used & ~uniform).any():
        notes.append(
            f"Left out {counted(settled.sum(), 'cell')} whose policy follows from the period "
            f"before: {panel.name_cells(settled)}."
        )
    return design, strata


def _solve(equations: _Equations) -> float:
    """The root nearest to a least-squares estimate, because a far-off θ distorts the lags."""
    design = equations.design
    plain = design.panel.with_clusters(None).with_weights(None)
    pilot = fit(plain, method="mle", lags=design.model.lags, carryover=0)
    start = pilot.contrast({design.panel.policy_name(): 1})
    imbalance, centre = cache(equations.imbalance), start.estimate
    # At the true θ the equation falls as θ rises, which says on which side to look.
    direction, near = np.sign(imbalance(centre)) or 1.0, centre
    for reach in max(start.std_error, 1e-6 * design.spread) * 2.0 ** np.arange(25):
        far = centre + direction * reach
        if imbalance(near) * imbalance(far) <= 0:
            return brentq(imbalance, near, far, xtol=1e-8 * design.spread)
        if reach > 10 * design.spread:
            break
        near = far
    raise InputError(
        f"No effect of {design.panel.policy_name()!r} balances the weighted outcomes: the policy "
        "changes too seldom for so persistent an outcome. Use the debiased autoregression."
    )


def _extreme_weights(design: Design, strata: Strata, weights: np.ndarray) -> list[str]:
    panel, treated, notes = design.panel, design.cells.terms[0] > 0, []
    group = 2 * strata.labels + treated
    relative = weights / (np.bincount(group, weights) / np.bincount(group))[group]
    shares = {
        kind: weights[cells].sum() ** 2 / (weights[cells] ** 2).sum() / cells.sum()
        for kind, cells in {"treated": treated, "untreated": ~treated}.items()
    }
    kind = min(shares, key=shares.__getitem__)
    if relative.max() > EXTREME_WEIGHT or shares[kind] < LEAST_EFFECTIVE_SHARE:
        heaviest = design.used.copy()
        heaviest[heaviest] = weights == weights.max()
        notes.append(
            f"Some weights are extreme, so the estimate and its interval may mean nothing: the "
            f"largest is {weights.max():,.0f} (for {panel.name_cells(heaviest)}), and the {kind} "
            f"cells say only as much as {shares[kind]:.0%} of them would without weights. "
            "Use --method robust."
        )
    return notes


def _few_adoptions(panel: Panel) -> list[str]:
    adopters = (np.diff(panel.policy) > 0).any(axis=1)
    if (adoptions := len(np.unique(panel.cluster_numbers[adopters]))) >= ENOUGH_ADOPTIONS:
        return []
    return [
        f"With only {counted(adoptions, 'adoption')} of a policy that lasts, this method's "
        "interval tends to be too narrow. Use --method robust."
    ]
