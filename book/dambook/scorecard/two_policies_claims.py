"""The scorecard's rows for Section 7.2 and Appendix E, which say the same things twice."""

from functools import partial

import numpy as np

import dam
from dam.paper.settings import printed
from dambook.scorecard import verdicts
from dambook.studies.two_policies import joint_fit, potential_outcomes

INTERACTION = "Interaction of PDMP and medical marijuana laws"


def rows(*, stand_in: bool, draft: bool) -> list[verdicts.Row]:
    """One row for the interaction, and one for each law alone in Figure 11."""
    fit = joint_fit(stand_in=stand_in, draft=draft)
    effective = float(fit.diagnostics()[["ess_bulk", "ess_tail"]].min(axis=None))
    product = dam.Estimate.from_draws(fit.posterior.posterior["theta"].to_numpy()[..., -1])
    claim = partial(verdicts.claim, page="two-policies")
    limit_error = partial(verdicts.limit_error, effective_draws=effective)
    mean_error = effective**-0.5

    def gap(first: dam.Estimate, second: dam.Estimate) -> dam.Estimate:
        return dam.Estimate.from_draws(np.asarray(first.draws) - np.asarray(second.draws))

    neither, only_marijuana, only_pdmp, _ = potential_outcomes(
        fit, 2011, imputation="both"
    ).values()
    alone, drop = gap(only_marijuana, neither), gap(only_pdmp, neither)

    return [
        verdicts.estimate(
            INTERACTION,
            source="Section 7.2",
            page="two-policies",
            ours=product,
            paper=printed("text").loc[("interaction", "pdmp:marijuana")],
            mc_error=limit_error(product.std_error),
            note="It is frail: the chapter shows its interval holding zero without Kentucky, "
            "without New York, or with the lag coefficients free.",
        ),
        claim(
            "Medical marijuana alone does little to prescribing",
            source="Figure 11",
            measure="Gap between SAPO(0, 1) and SAPO(0, 0), in posterior standard deviations",
            value=abs(alone.estimate) / alone.std_error,
            at_most=1.96,
            mc_error=mean_error,
        ),
        claim(
            "A PDMP law alone gives much lower prescribing",
            source="Figure 11",
            measure="Upper limit of SAPO(1, 0) − SAPO(0, 0)",
            value=drop.upper,
            at_most=0,
            mc_error=limit_error(drop.std_error),
        ),
    ]
