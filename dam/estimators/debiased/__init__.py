"""`dam.fit`: the debiased autoregression, by M-estimation or by sampling."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dam.cautions.borrowed import borrowed_effect
from dam.columns import as_list
from dam.design import Design
from dam.errors import InputError, require_choice, require_count, some
from dam.estimators.debiased import estimation, gibbs
from dam.estimators.debiased.estimation import fit_robustly as fit_robustly
from dam.estimators.debiased.looking_back import leads as measure_leads
from dam.estimators.debiased.standard_errors import Solution, model_covariance, rescaled
from dam.estimators.eligibility import require_variation
from dam.model import Basis, Model, Priors
from dam.panel import Panel, require_panel
from dam.result import Result

_DRAWS = {"gibbs": 16_000, "pymc": 6_000}


def fit(
    panel: Panel,
    *,
    method: str = "bayes",
    lags: int = 2,
    carryover: int = 2,
    anticipation: int = 0,
    leads: int = 0,
    interaction: bool = False,
    family: str = "gaussian",
    modifiers: Sequence[str] = (),
    trend: int = 0,
    basis: Basis | None = None,
    period_slopes: bool = False,
    se: str = "model",
    priors: Priors | None = None,
    sampler: str = "auto",
    draws: int | None = None,
    seed: int | None = None,
) -> Result:
    """Fit a debiased autoregression, with period effects and the panel's covariates.

    Args:
        panel: The data. If it has a population, the Gaussian family models the rate.
            Its clusters and weights are honoured by every method.
        method: "bayes"; "mle" for least squares (for counts, maximum likelihood); or "robust",
            which assumes nothing about effects after the carryover and allows each unit its own
            noise. Asked for a longer horizon, a robust result fits again with more carryover.
        lags: How many earlier untreated outcomes to adjust for.
        carryover: For how many later periods a period's policy still affects the outcome.
        anticipation: For how many periods before adoption units may already respond.
        leads: For how many periods before adoption to report and test effects. They compare
            adopters with units that had the same last outcome, and leave the SATT as it is.
        interaction: Whether to add every product of the policies.
        family: "gaussian", or "negbin" for counts with a log link.
        modifiers: Covariates with which the effect varies linearly. A Bayesian fit shrinks
            their coefficients with a horseshoe prior.
        trend: The degree of a polynomial in calendar time with which the effect varies.
        basis: For least squares, a function φ of each untreated lag to use in its place,
            such as ``lambda y: [y, y**2]``.
        period_slopes: For least squares, whether each period has its own lag coefficients.
        se: For "mle": "model", "cluster" or "jackknife". The last two work by the panel's
            clusters, or else by unit. With clusters or weights, "model" allows each cluster its
            own noise as "robust" does, and a posterior is stretched to match.
        priors: For "bayes"; by default they are weak and follow the data's scale.
        sampler: "gibbs" (for the Gaussian family) or "pymc". "auto" takes PyMC for counts
            and for modifiers, and Gibbs otherwise.
        draws: How many posterior draws to keep, over all chains.
        seed: The sampler's seed.

    Raises:
        InputError: If the options conflict, or the data cannot identify the model.
    """
    model = Model(
        lags=lags,
        carryover=carryover,
        anticipation=anticipation,
        interaction=interaction,
        family=family,
        modifiers=tuple(as_list(modifiers)),
        trend=trend,
        basis=basis,
        period_slopes=period_slopes,
    )
    sampling = priors is not None or sampler != "auto" or draws is not None
    _require_compatible(panel, model, method, se, sampling)
    require_count("leads", leads, 0)
    require_variation(panel, panel.rate)
    if method == "robust":
        fitted, solution = estimation.robust(panel, model)
    else:
        fitted, solution = estimation.plain(panel, model, se)
    design, warnings = fitted.design, _doubts(solution, model, method)
    notes = [*design.notes, *_who_is_averaged(panel, method)]
    for policy in panel.policies:
        borrowed = borrowed_effect(design, policy)
        if borrowed and borrowed.material:
            warnings.append(borrowed.text)
        elif borrowed and method == "robust":
            notes.append(borrowed.text)

    if method == "bayes":
        priors = priors or Priors()
        sample = _sample(design, priors, sampler, draws, seed)
        if fitted.interval is not None:
            assumed = model_covariance(solution.slopes, solution.variance(design))
            sample = rescaled(sample, assumed, fitted.covariance)
        fitted = replace(fitted, draws=sample)
        warnings += _binding_priors(design, priors, solution, fitted.covariance)

    return Result(
        method,
        panel,
        fitted.effect,
        parameters=fitted.thetas(),
        notes=notes,
        warnings=warnings,
        leads={policy: measure_leads(fitted, policy, leads) for policy in panel.policies if leads},
        anticipation=anticipation,
        interval="clustered" if se != "model" else "few" if fitted.interval else "pooled",
        fitted=fitted,
    )


def _require_compatible(panel: Panel, model: Model, method: str, se: str, sampling: bool) -> None:
    require_panel(panel)
    require_choice("method", method, ["bayes", "mle", "robust"])
    require_choice("standard error", se, ["model", "cluster", "jackknife"])
    if method == "bayes" and se != "model":
        raise InputError(f"A posterior has no {se} standard error. For one, use the method 'mle'.")
    if method == "robust" and se != "model":
        raise InputError(f"A robust fit has its own errors. For {se} errors, use the method 'mle'.")
    if method != "bayes" and sampling:
        raise InputError(f"Priors, a sampler and draws are for the method 'bayes', not {method!r}.")
    if model.flexible and (method == "bayes" or model.family != "gaussian"):
        raise InputError(
            "A basis or period slopes need the method 'mle' or 'robust', and the Gaussian family."
        )


def _doubts(solution: Solution, model: Model, method: str) -> list[str]:
    doubts = []
    if not solution.converged and method != "bayes":
        doubts.append("The optimiser has not converged. Try --lags 1, or less --carryover.")
    if solution.rival is not None:
        now = model.anticipation
        doubts.append(
            f"The loss has a second minimum that fits nearly as well, where theta_0 is "
            f"{solution.rival[now]:.3g} instead of {solution.coefficients[now]:.3g}. The interval "
            "may describe only the first. This is a sign of a missing term: try more carryover, "
            f"as with --carryover {model.carryover + 1}."
        )
    return doubts


def _sample(
    design: Design, priors: Priors, sampler: str, draws: int | None, seed: int | None
) -> dict[str, np.ndarray]:
    require_choice("sampler", sampler, ["auto", "gibbs", "pymc"])
    gaussian = design.model.family == "gaussian"
    if sampler == "auto":
        sampler = "gibbs" if gaussian and not design.model.modifiers else "pymc"
    if sampler == "gibbs" and not gaussian:
        raise InputError("The Gibbs sampler is for the Gaussian family. For counts, use 'pymc'.")
    draws = _DRAWS[sampler] if draws is None else draws
    require_count("draws", draws, 100)
    if seed is not None:
        require_count("seed", seed, 0)
    chains = 4
    if sampler == "gibbs" and not design.model.modifiers:
        # A step costs little more for many chains than for one. The horseshoe's must be long.
        chains = int(np.clip(draws // 400, 4, 400))
    if sampler == "pymc":
        from dam.compiler import prepare_pytensor
        from dam.posterior import arviz

        prepare_pytensor()
        arviz()  # before PyMC loads it, to hold back its daily notice
        from dam.estimators.debiased import pymc_model

        return pymc_model.sample(design, priors, chains=chains, draws=draws // chains, seed=seed)
    batch = gibbs.sample([design], priors, chains=chains, draws=draws // chains, seed=seed)
    return {name: values[0] for name, values in batch.items()}


def _who_is_averaged(panel: Panel, method: str) -> list[str]:
    notes = []
    for policy, exposure in panel.policies.items():
        unseen = (exposure > 0).any(axis=1) & np.isnan(panel.event_time(policy)[:, 0])
        if unseen.any():
            role = "are" if method == "robust" else "inform the model, but are"
            notes.append(
                f"{some(panel.units[unseen])} had {policy!r} when first seen, or adopted it "
                f"during a gap. Such units {role} left out of the SATT."
            )
        if (repealed := ((exposure[:, :-1] > 0) & (exposure[:, 1:] == 0)).any(axis=1)).any():
            notes.append(
                f"{policy!r} is switched off again in {some(panel.units[repealed])}. Event time "
                "counts from the first adoption, and only periods in force are averaged."
            )
    return notes


def _binding_priors(
    design: Design, priors: Priors, solution: Solution, covariance: np.ndarray
) -> list[str]:
    """Where the data alone, by the M-estimate, go well beyond what the prior allows."""
    count, notes = len(design.term_names), []
    values, errors = solution.coefficients, np.sqrt(np.diag(covariance))
    beta, beta_errors = (each[count : count + design.model.lags] for each in (values, errors))
    if priors.lag == "uniform" and (np.abs(beta - beta.clip(0, 1)) > beta_errors).any():
        notes.append(
            "The U(0, 1) prior on the lag coefficients binds: without it they are "
            f"{some(f'{value:.2f}' for value in beta)}. Compare with --ar-prior normal."
        )
    sd = priors.coefficient_sd
    if sd is not None and (np.maximum(np.abs(values[:count]) / 2, 2 * errors[:count]) > sd).any():
        notes.append(
            f"The prior on the effects binds: its standard deviation, {sd:g}, is small for these "
            "data. Compare with the default, which follows their scale."
        )
    return notes
