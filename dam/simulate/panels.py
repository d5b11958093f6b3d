"""Panels simulated from a known model."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit, logit

from dam.errors import InputError, require_choice
from dam.panel import Panel, shift
from dam.seeds import Seed, generator

# Periods run and discarded, so that the first one kept does not remember the start at zero.
_WARM_UP = 100


def autoregressive(
    *,
    units: int = 50,
    periods: int = 20,
    effect: float | Sequence[float] = 0.0,
    persistence: float | Sequence[float] = 0.8,
    noise: float = 1.0,
    period_effects: float = 0.0,
    confounding: float = 0.0,
    adoption: str = "staggered",
    treated: float = 0.5,
    heterogeneity: float = 0.0,
    seed: Seed = None,
) -> Panel:
    """A panel in which the debiased autoregression holds: Y(0) = αₜ + Σ βₖ Yₜ₋ₖ(0) + ε.

    With the same seed, ``effect=0`` and ``heterogeneity=0`` give the same policy and the
    untreated outcomes, so the difference between the two panels is each cell's true effect.

    Args:
        units: The number of units.
        periods: The number of periods.
        effect: θ, or the carryover coefficients θ_0, θ_1, ….
        persistence: β, or the lag coefficients β_1, β_2, ….
        noise: The standard deviation of ε.
        period_effects: The standard deviation of the αₜ.
        confounding: The rise in the log odds of treatment for each standard deviation of the
            last untreated outcome.
        adoption: With ``"staggered"``, adoption begins after the first quarter of the periods
            and lasts. With ``"switching"``, treatment is drawn afresh in every period.
        treated: The expected share treated in the last period, were there no confounding.
        heterogeneity: The standard deviation of θ_0 between units.
        seed: The same seed gives the same panel.
    """
    _check_shape(units, periods)
    require_choice("adoption", adoption, ["staggered", "switching"])
    if not 0 < treated < 1:
        raise InputError(f"treated is {treated}. Give a share between 0 and 1, such as 0.5.")
    if min(noise, period_effects, heterogeneity) < 0:
        raise InputError(
            "noise, period_effects and heterogeneity are standard deviations. Give 0 or more."
        )
    rng = generator(seed)

    length = _WARM_UP + periods
    shocks = noise * rng.normal(size=(units, length)) + period_effects * rng.normal(size=length)
    history = _accumulate(shocks, np.atleast_1d(persistence))
    untreated, lagged = history[:, _WARM_UP:], history[:, _WARM_UP - 1 : -1]

    spread = lagged.std(axis=0)
    tilt = confounding * (lagged - lagged.mean(axis=0)) / np.where(spread > 0, spread, 1)
    chance = rng.random((units, periods))
    if adoption == "switching":
        policy = chance < expit(logit(treated) + tilt)
    else:
        first = max(periods // 4, 1)
        hazard = 1 - (1 - treated) ** (1 / (periods - first))
        adopts = (chance < expit(logit(hazard) + tilt)) & (np.arange(periods) >= first)
        policy = np.logical_or.accumulate(adopts, axis=1)

    outcome = untreated + heterogeneity * rng.normal(size=(units, 1)) * policy
    for delay, theta in enumerate(np.atleast_1d(effect)):
        outcome += theta * shift(policy, delay, carry_back=True)
    return Panel.from_arrays(outcome, policy.astype(float))


def factor(
    *,
    units: int = 20,
    periods: int = 12,
    factors: int = 2,
    effect: float = 0.0,
    noise: float = 1.0,
    assignment: str = "constant",
    seed: Seed = None,
) -> Panel:
    """A panel confounded by unobserved loadings μᵢ: Y(0) = λₜ·μᵢ + ε.

    The loadings are standard normal and the factors λₜ uniform on (0, 1). Treatment is drawn
    afresh in every period, with log odds −0.5 + ξₜ·μᵢ.

    Args:
        units: The number of units.
        periods: The number of periods.
        factors: The number of factors, r.
        effect: The constant effect θ.
        noise: The standard deviation of ε.
        assignment: With ``"constant"`` every element of ξₜ is 1. With ``"varying"`` each is
            uniform on (0, 1). With ``"aligned"`` ξₜ is λₜ, so treatment follows the factors
            that matter most in that period.
        seed: The same seed gives the same panel, and the same Y(0) under any assignment.
    """
    _check_shape(units, periods)
    require_choice("assignment", assignment, ["constant", "varying", "aligned"])
    if factors < 1 or noise < 0:
        raise InputError("A factor model needs at least one factor, and noise of 0 or more.")
    rng = generator(seed)

    loadings = rng.normal(size=(units, factors))
    paths = rng.random((factors, periods))
    untreated = loadings @ paths + noise * rng.normal(size=(units, periods))
    chance = rng.random((units, periods))
    xi = {"constant": np.ones_like(paths), "varying": rng.random(paths.shape), "aligned": paths}
    policy = (chance < expit(-0.5 + loadings @ xi[assignment])).astype(float)
    return Panel.from_arrays(untreated + effect * policy, policy)


def _accumulate(shocks: np.ndarray, persistence: np.ndarray) -> np.ndarray:
    series = shocks.copy()
    lags = len(persistence)
    for t in range(lags, series.shape[1]):
        series[:, t] += series[:, t - lags : t] @ persistence[::-1]
    return series


def _check_shape(units: int, periods: int) -> None:
    if units < 2 or periods < 2:
        raise InputError(
            f"Cannot simulate {units} units over {periods} periods. Ask for at least 2 of each."
        )
