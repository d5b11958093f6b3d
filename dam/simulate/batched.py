"""The package's own methods, arranged to fit many simulated panels at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from dam.errors import InputError, require_choice, require_count
from dam.estimate import Estimate
from dam.estimators.debiased import fit, gibbs, least_squares
from dam.estimators.debiased.standard_errors import error_variance, model_covariance
from dam.estimators.did import did, did_batch
from dam.estimators.donors import many_synth_weights
from dam.estimators.placebo_units import FEW_ADOPTERS
from dam.estimators.synth import synth, synth_batch
from dam.estimators.twfe import twfe, twfe_batch
from dam.model import Model, Priors, slopes, split
from dam.panel import Panel
from dam.simulate.stacked import stacked_designs
from dam.simulate.study import Batched

#: The methods that a study can name. A new one goes last, so that a table's rows stay in place.
STUDIED = ("bayes", "mle", "did", "synth", "twfe", "robust")


@dataclass(frozen=True)
class _Options:
    model: Model
    horizon: int
    priors: Priors
    draws: int


class _Alike(NamedTuple):
    """Panels with one policy, and the same outcomes wherever it is absent."""

    outcomes: np.ndarray  # panels × units × periods
    policy: np.ndarray


def estimator(
    method: str,
    *,
    horizon: int = 3,
    lags: int = 2,
    carryover: int = 2,
    priors: Priors | None = None,
    draws: int = 1000,
) -> Batched:
    """One of the package's methods, as an estimator of the SATT for :func:`run`.

    It gives what :func:`dam.fit`, :func:`dam.did`, :func:`dam.synth` or :func:`dam.twfe` would.
    All but "robust" are many times faster on panels with more than a few adopters, and with no
    covariates, missing cells, clusters or weights. For other options, call those functions in an
    estimator of your own.

    Args:
        method: "robust", "bayes", "mle", "did", "synth" or "twfe".
        horizon: How many periods to average, from adoption on.
        lags: For the first three, as in :func:`dam.fit`.
        carryover: Likewise.
        priors: For "bayes".
        draws: For "bayes", the posterior draws of each fit.
    """
    require_choice("method", method, STUDIED)
    require_count("horizon", horizon, 1)
    require_count("draws", draws, 2)
    options = _Options(Model(lags=lags, carryover=carryover), horizon, priors or Priors(), draws)
    return Batched(partial(_fit_all, method, options))


def _fit_all(
    method: str, options: _Options, panels: Sequence[Panel], seed: int
) -> Sequence[Estimate | Exception]:
    if method in _FAST_FORMS and all(_suits(method, options, p, panels[0]) for p in panels):
        return _FAST_FORMS[method](options, panels, seed)
    seeds = np.random.SeedSequence(seed).generate_state(len(panels)).tolist()
    return [_fit_one(method, options, *case) for case in zip(panels, seeds, strict=True)]


def _fit_one(method: str, options: _Options, panel: Panel, seed: int) -> Estimate | Exception:
    model = partial(fit, method=method, lags=options.model.lags, carryover=options.model.carryover)
    own: dict[str, Callable] = {
        "bayes": partial(model, priors=options.priors, draws=max(options.draws, 100), seed=seed),
        "did": did,
        "synth": partial(synth, horizon=options.horizon, seed=seed),
        "twfe": twfe,
    }
    try:
        return own.get(method, model)(panel).satt(options.horizon)
    except InputError as error:
        return error


def _suits(method: str, options: _Options, panel: Panel, first: Panel) -> bool:
    """Whether the method's fast form gives the right answer for this panel."""
    plain = panel.clusters is None and panel.weights is None and not panel.covariates
    if not plain or panel.shape != first.shape or np.isnan(panel.rate + panel.policy).any():
        return False
    if method in ("bayes", "mle"):
        return True
    adoption, periods = _adoption(panel.policy), panel.shape[1]
    lasting = np.array_equal(panel.policy, np.arange(periods) >= adoption[:, None])
    many = FEW_ADOPTERS < np.isfinite(adoption).sum() < len(adoption)
    return lasting and many and 2 <= adoption.min() <= periods - options.horizon


def _bayes(options: _Options, panels: Sequence[Panel], seed: int) -> list[Estimate]:
    designs, weights = stacked_designs(panels, options.model, options.horizon)
    sample = gibbs.sample(designs, options.priors, chains=1, draws=options.draws, seed=seed)
    satt = np.einsum("pdz,pz->pd", sample["theta"][:, 0], weights)
    numbers = [satt.mean(axis=1), satt.std(axis=1, ddof=1), *np.quantile(satt, [0.025, 0.975], 1)]
    return list(map(Estimate, *np.array(numbers).tolist(), satt))


def _mle(options: _Options, panels: Sequence[Panel], seed: int) -> list[Estimate | Exception]:
    designs, weights = stacked_designs(panels, options.model, options.horizon)
    cells = designs[0].cells.like(np.array([design.compressed.matrix() for design in designs]))
    coefficients, converged = least_squares.minimise(cells)
    theta, beta, _ = split(cells, coefficients)
    jacobian, terms = slopes(cells, theta, beta), theta.shape[-1]
    noise = error_variance(designs[0], jacobian, least_squares.residuals(cells, coefficients))
    covariance = model_covariance(jacobian, noise)[:, :terms, :terms]
    variance = np.einsum("py,pyz,pz->p", weights, covariance, weights)
    estimates = map(Estimate.normal, (weights * theta).sum(axis=-1), np.sqrt(variance))
    failure = RuntimeError("Least squares did not converge.")
    return [found if done else failure for found, done in zip(estimates, converged, strict=True)]


def _staggered(
    method: Callable, options: _Options, panels: Sequence[Panel], seed: int
) -> list[Estimate]:
    """Apply a method once to all the panels that differ only in the size of their effects."""
    groups: dict[bytes, list[int]] = {}
    for place, panel in enumerate(panels):
        key = panel.policy.tobytes() + panel.rate[panel.policy == 0].tobytes()
        groups.setdefault(key, []).append(place)
    cases = [
        _Alike(np.array([panels[place].rate for place in places]), panels[places[0]].policy)
        for places in groups.values()
    ]
    found = np.empty((len(panels), 4))
    for places, numbers in zip(groups.values(), method(options.horizon, cases, seed), strict=True):
        found[places] = np.transpose(numbers)
    return [Estimate(*numbers) for numbers in found]


def _did(horizon: int, cases: list[_Alike], seed: int) -> list[tuple]:
    return [did_batch(outcomes, _adoption(policy), horizon=horizon) for outcomes, policy in cases]


def _synth(horizon: int, cases: list[_Alike], seed: int) -> list[tuple]:
    histories = [(outcomes[0], _adoption(policy)) for outcomes, policy in cases]
    rng, weights = np.random.default_rng(seed), many_synth_weights(histories, horizon=horizon)
    return [
        synth_batch(case.outcomes, own, seed=rng) for case, own in zip(cases, weights, strict=True)
    ]


def _twfe(horizon: int, cases: list[_Alike], seed: int) -> list[tuple]:
    return [twfe_batch(outcomes, policy) for outcomes, policy in cases]


def _adoption(policy: np.ndarray) -> np.ndarray:
    return np.where(policy.any(axis=1), policy.argmax(axis=1), np.inf)


_FAST_FORMS: dict[str, Callable] = {
    "bayes": _bayes,
    "mle": _mle,
    "did": partial(_staggered, _did),
    "synth": partial(_staggered, _synth),
    "twfe": partial(_staggered, _twfe),
}
