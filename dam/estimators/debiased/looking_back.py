"""Effects before adoption, measured so that adopting in response to the outcome is not one.

A lead added to the model fails when units adopt because their outcome is high: their last shocks
were then positive, though the law did nothing. So we look backwards instead. Among the units that
could adopt in a period, take those with the same last outcome. If that outcome is all that sets
the adopters apart, they came to it by the same path as the others.
"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, ndtri, stdtr

from dam.design import Design
from dam.errors import InputError, counted
from dam.estimate import Estimate
from dam.estimators.debiased.least_squares import regress
from dam.estimators.debiased.noise import Noise
from dam.estimators.debiased.standard_errors import Solution
from dam.fitted import Fitted
from dam.leads import Leads
from dam.model import untreated_lags
from dam.strata import Strata, independent_rows


def leads(fitted: Fitted, policy: str, count: int) -> Leads:
    """The effects at event times −1 to −`count`, against the period before those.

    Those within the model's anticipation are its own estimates, and are not tested. At least one
    period before them is.
    """
    early = fitted.design.model.anticipation
    tested = max(count - early, 1)
    design, adopts = _could_adopt(fitted, policy, tested)
    theta = fitted.values[: len(design.term_names)]
    past = untreated_lags(design.cells, theta)
    last, response_to_move = _last_outcome(design, past[0], adopts)
    given = np.vstack([last, design.cells.covariates])

    # Had the last outcome alone been moved, each earlier one would fall short by its slope on it.
    rows = design.within(np.vstack([adopts, given]))
    found = regress(rows, design.within(past))[:, 1 : 1 + len(last)]
    slopes = found @ response_to_move
    effects = {-e: fitted.effect(policy, [-e]) for e in range(1, early + 1)}
    for back in range(tested):
        response = past[back] - slopes[back] / slopes[-1] * past[-1]
        effects[-early - back - 1] = Estimate.student(*_gap(design, response, adopts, given))

    # Each step back is tested given those after it, which makes the steps independent.
    statistic = 0.0
    for back in range(1, tested + 1):
        gap, error, freedom = _gap(design, past[back], adopts, np.vstack([given, past[1:back]]))
        statistic += ndtri(stdtr(freedom, -abs(gap) / error)) ** 2
    return Leads(dict(sorted(effects.items())), float(chdtrc(tested, statistic)))


def _could_adopt(fitted: Fitted, policy: str, count: int) -> tuple[Design, np.ndarray]:
    """The cells of units yet to respond that have enough earlier outcomes, and which then do."""
    panel, model = fitted.design.panel, fitted.design.model
    since = panel.event_time(policy) + model.anticipation
    most = int(np.nonzero(since == 0)[1].max(initial=0)) - 1
    if count > most:
        way_out = f"Use at most {most + model.anticipation}." if most > 0 else "Leave them out."
        raise InputError(
            f"The leads need {counted(count + 1 + model.anticipation, 'period')} before an "
            f"adoption of {policy!r}, and none has so many. {way_out}"
        )
    design = Design.build(panel, replace(model, lags=count + 1))
    never = ~(panel.policies[policy] > 0).any(axis=1, keepdims=True)
    design = design.keep((never | (since <= 0))[design.used])
    adopts = (since == 0)[design.used]
    if not design.periods.within(adopts[None].astype(float)).any():
        raise InputError(
            f"No adopter of {policy!r} can be compared with a unit that had yet to adopt, over "
            f"the {counted(count + 1, 'period')} before. Use fewer leads, or fill in the gaps."
        )
    return design, adopts


def _last_outcome(
    design: Design, outcome: np.ndarray, adopts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Functions of the last outcome to adjust for, and their mean slopes in the adopters' own.

    Each period of adoption has its own slope. The square is there because earlier adoptions have
    thinned out one end of the range, and the cluster's mean because laws may follow that.
    """
    adoption = np.isin(design.period, design.period[adopts])
    cohort = Strata.numbering(np.where(adoption, design.period, -1))
    groups = Strata.numbering(design.cluster * len(design.period_sizes) + design.period)

    def functions(values: np.ndarray) -> np.ndarray:
        rows = [*(values * (cohort.labels == np.arange(len(cohort.sizes))[:, None]))]
        rows.append(adoption * values**2)
        if groups.sizes.max() > 1:
            rows.append(groups.means(values[None], design.weights)[0, groups.labels])
        return np.array(rows)

    centred = design.periods.within(outcome[None], design.weights)[0] / design.spread
    change = (functions(centred + adopts) - functions(centred - adopts))[:, adopts] / 2
    mean_change = np.average(change, axis=1, weights=design.cell_weights[adopts])
    return functions(centred), mean_change / design.spread


def _gap(
    design: Design, response: np.ndarray, adopts: np.ndarray, given: np.ndarray
) -> tuple[float, float, float]:
    """The adopters' coefficient in a regression, its error and that error's degrees of freedom."""
    rows = design.within(np.vstack([response, given, adopts]))
    kept = independent_rows(rows[1:])
    variables = rows[1:][kept]
    coefficients = regress(variables, rows[0])
    residuals = rows[0] - coefficients @ variables
    if not kept[-1] or np.linalg.norm(residuals) <= 1e-9 * np.linalg.norm(rows[0]):
        raise InputError("Too few units had yet to adopt to measure the leads. Use fewer, or none.")
    noise = Noise.of(
        design, Solution(coefficients, variables, residuals, design.cell_weights, True)
    )
    (variance,), (freedom,) = noise.spread(noise.influence[-1:])
    return coefficients[-1], np.sqrt(variance), freedom
