"""The scorecard's rows for Section 7.1.3."""

from functools import partial

import numpy as np
import pandas as pd

import dam
from dam.paper.settings import LAWS, printed
from dambook.scorecard import verdicts
from dambook.scorecard.single_policy_claims import UNEXPLAINED
from dambook.studies.effect_modifiers import (
    constant_effects,
    gibbs_fits,
    modifier_draws,
)


def item(law: str) -> str:
    """The name of a law's estimate in the scorecard."""
    return f"{LAWS[law]}, with effects that vary"


def printed_estimate(law: str) -> tuple[pd.Series, str]:
    """The paper's estimate, with any misprint mended, and a note that says so."""
    theirs = printed("text").loc[("heterogeneity", law)].copy()
    if np.isnan(theirs["likely_upper"]):
        return theirs, ""
    note = f"The paper prints {theirs['upper']} as the upper limit; we read a lost minus."
    theirs["upper"] = theirs["likely_upper"]
    return theirs, note


def rows(*, stand_in: bool, draft: bool) -> list[verdicts.Row]:
    """The scorecard's rows for Section 7.1.3."""
    fits = gibbs_fits(stand_in=stand_in, draft=draft)
    tables = {law: fit.diagnostics()[["ess_bulk", "ess_tail"]] for law, fit in fits.items()}
    effective = float(pd.concat(tables).min(axis=None))
    limit_error = partial(verdicts.limit_error, effective_draws=effective)
    claim = partial(verdicts.claim, page="heterogeneity")

    found = []
    for law, fit in fits.items():
        theirs, misprint = printed_estimate(law)
        found.append(
            verdicts.estimate(
                item(law),
                source="Section 7.1.3",
                page="heterogeneity",
                ours=fit.satt(),
                paper=theirs,
                mc_error=limit_error(fit.satt().std_error),
                note=f"{misprint} {UNEXPLAINED}".strip(),
            )
        )

    varying = pd.DataFrame({law: fit.satt().to_dict() for law, fit in fits.items()}).T
    constant = constant_effects(stand_in=stand_in, draft=draft)
    shifts = (varying["estimate"] - constant["estimate"]).abs() / constant["std_error"]
    widening = (varying["upper"] - varying["lower"]) / (constant["upper"] - constant["lower"])
    margins = np.minimum(-varying["lower"], varying["upper"])
    margins["pdmp"] = -varying["upper"]["pdmp"]

    nu = modifier_draws(fits["pdmp"])
    tail = float(np.minimum((nu < 0).mean(), (nu > 0).mean()).min())
    poverty = dam.Estimate.from_draws(nu["poverty"].to_numpy())
    return [
        *found,
        claim(
            "Letting effects vary leaves the averages much the same",
            source="Section 7.1.3",
            measure="Largest shift from Table 3's model, in its posterior standard deviations",
            value=shifts.max(),
            at_most=1,
            mc_error=(2 / effective) ** 0.5,
        ),
        claim(
            "Letting effects vary changes no conclusion",
            source="Section 7.1.3",
            measure="Least margin by which PDMP's interval is below zero and the others include it",
            value=margins.min(),
            at_least=0,
            mc_error=limit_error(varying["std_error"][margins.idxmin()]),
        ),
        claim(
            "Letting effects vary widens all four intervals",
            source="Section 7.1.3",
            measure="Least ratio of an interval's width to that in Table 3's model",
            value=widening.min(),
            at_least=1,
            # Four limits, each with its own error, over a width of 3.92 standard deviations.
            mc_error=2 * limit_error(1) / 3.92,
            note="Our widths change little, up or down.",
        ),
        claim(
            "Every pointwise interval for a modifier of the PDMP effect includes zero",
            source="Figure 10",
            measure="Least posterior probability on either side of zero",
            value=tail,
            at_least=0.025,
            mc_error=(tail * (1 - tail) / effective) ** 0.5,
            note="The simultaneous intervals are wider, and so include zero too. The chapter shows "
            "that such intervals seldom find a modifier that is there.",
        ),
        claim(
            "The interval for poverty is mostly negative",
            source="Figure 10",
            measure="Share of its pointwise interval below zero",
            value=np.clip(-poverty.lower / (poverty.upper - poverty.lower), 0, 1),
            at_least=0.5,
            mc_error=limit_error(1) / 3.92,
        ),
    ]
