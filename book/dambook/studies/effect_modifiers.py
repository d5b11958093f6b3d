"""Effects that vary with a state's covariates: Section 7.1.3."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

import dam
from dam.design import Design
from dam.estimators.debiased import estimation, gibbs, least_squares
from dam.model import Model
from dam.paper.panels import opioid_panel
from dam.paper.settings import COVARIATES, LAWS, PRIORS
from dambook.studies.cache import cached
from dambook.studies.single_policy import SEED, autoregression

#: The degree of the polynomial b(t). The paper leaves the smoother open.
TREND = 2
_MODEL = Model(modifiers=tuple(COVARIATES), trend=TREND)
_SUMMARY = ["estimate", "std_error", "lower", "upper"]


@cached
def gibbs_fits(*, stand_in: bool, draft: bool, seed: int = 1) -> dict[str, dam.Result]:
    """Each law's fit with the effect ν₀ + b(t) + Vν, by the Gibbs sampler.

    The four laws are sampled together, since a step for four costs little more than for one.
    """
    panels = [opioid_panel(law, covariates=True, stand_in=stand_in) for law in LAWS]
    starts = [estimation.plain(panel, _MODEL, "model")[0] for panel in panels]
    designs = [start.design for start in starts]
    sample = gibbs.sample(designs, PRIORS, chains=4, draws=500 if draft else 8_000, seed=seed)
    fits = {}
    for place, (law, start) in enumerate(zip(LAWS, starts, strict=True)):
        fitted = replace(start, draws={name: values[place] for name, values in sample.items()})
        fits[law] = dam.Result(
            "bayes", panels[place], fitted.effect, interval="pooled", fitted=fitted
        )
    return fits


@cached
def modified_fits(*, stand_in: bool, draft: bool, seed: int = 1) -> dict[str, dam.Result]:
    """The same fits one by one: by PyMC, which is many times slower, or by Gibbs in a draft."""
    return {
        law: dam.fit(
            opioid_panel(law, covariates=True, stand_in=stand_in),
            modifiers=list(COVARIATES),
            trend=TREND,
            priors=PRIORS,
            sampler="gibbs" if draft else "pymc",
            draws=2_000 if draft else 6_000,
            seed=seed,
        )
        for law in LAWS
    }


def constant_effects(*, stand_in: bool, draft: bool, seed: int = 1) -> pd.DataFrame:
    """Each law's SATT without modifiers: Table 3's model with covariates, by Gibbs."""
    found = {}
    for law in LAWS:
        if seed == SEED:  # Table 3 keeps this very fit on disk.
            kept = autoregression(
                law, covariates=True, stand_in=stand_in, draft=draft, sampler="gibbs"
            )
            found[law] = kept.effects.loc["satt", _SUMMARY].to_dict()
        else:
            panel = opioid_panel(law, covariates=True, stand_in=stand_in)
            fit = dam.fit(panel, priors=PRIORS, draws=1_000 if draft else 16_000, seed=seed)
            found[law] = fit.satt().to_dict()
    return pd.DataFrame(found).T


def modifier_draws(fit: dam.Result) -> pd.DataFrame:
    """The posterior draws of ν, with a column for each covariate."""
    theta = fit.posterior.posterior["theta"]
    return pd.DataFrame(
        {name: theta.sel(theta_of=f"nu_{name}").to_numpy().ravel() for name in COVARIATES}
    )


def modifier_draws_for(panels: Sequence[dam.Panel], *, draws: int, seed: int) -> np.ndarray:
    """The same model's ν for many panels at once, by Gibbs: panels × draws × covariates."""
    designs = [Design.build(panel, _MODEL) for panel in panels]
    theta = gibbs.sample(designs, PRIORS, chains=1, draws=draws, seed=seed)["theta"]
    return theta[:, 0, :, -len(COVARIATES) :]


def unexplained(panel: dam.Panel, modifiers: Sequence[str]) -> tuple[float, int]:
    """The model's residual sum of squares by least squares, and its degrees of freedom."""
    design = Design.build(panel, Model(modifiers=tuple(modifiers), trend=TREND))
    solution = least_squares.solve(design)
    freedom = len(solution.residuals) - len(solution.coefficients) - len(design.period_sizes)
    return float(solution.residuals @ solution.residuals), freedom


def simultaneous_intervals(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper limits of a box that holds 95% of the draws × coefficients whole.

    It cuts the same number of draws from each tail of each coefficient, so it follows the
    skew that a horseshoe posterior has, as a mean ± some standard deviations would not.
    """
    count = len(draws)
    ranks = draws.argsort(axis=0).argsort(axis=0)
    depth = np.minimum(ranks, count - 1 - ranks).min(axis=1)
    cut = np.sort(depth)[count // 20]
    ordered = np.sort(draws, axis=0)
    return ordered[cut], ordered[count - 1 - cut]
