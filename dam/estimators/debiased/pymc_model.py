"""The debiased autoregression in PyMC: the reference sampler, for every family and prior."""

import inspect
import warnings
from itertools import accumulate
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt

from dam.compiler import brief_shape_errors
from dam.design import Design
from dam.estimators.debiased import counts, least_squares
from dam.model import LAG_PRIOR_SD, Cells, Priors, debiased_mean
from dam.terms import is_modifier

# Compiling takes longer than sampling, so fits of one shape share a compiled model.
_compiled: dict[tuple, Any] = {}

# Low-rank adaptation learns the lags' strong correlation. nutpie has renamed the option.
LOW_RANK: dict[str, Any] = (
    {"adaptation": "low_rank"}
    if "adaptation" in inspect.signature(nutpie.sample).parameters
    else {"low_rank_modified_mass_matrix": True}
)


def build(design: Design, priors: Priors) -> pm.Model:
    """The model. Every number enters as data, so that one compilation serves many panels."""
    # Every parameter is within its bounds by construction, and checking that is slow.
    with pm.Model(check_bounds=False) as model:
        data = _variables(_data(design, priors))
        sd, lags = data["coefficient_sd"], design.model.lags

        theta = _effects(design, sd, data.get("resolution"))
        if priors.lag == "uniform":
            beta = _uniform_lags(lags)
        else:
            beta = pm.Normal("beta", 0, LAG_PRIOR_SD, shape=lags)
        gamma = pt.zeros(0)
        if design.covariate_names:
            gamma = pm.Normal("gamma", 0, sd, shape=len(design.covariate_names))
        alpha = pm.Normal("alpha", 0, sd, shape=len(design.period_sizes))

        cells = Cells(*(data[name] for name in Cells._fields))
        mean = alpha[data["period"].astype("int64")] + debiased_mean(cells, theta, beta, gamma)

        if design.model.family == "gaussian":
            # As a share of the outcome's variance, so that the chains can start at a likely size.
            shape, scale = data["variance_shape"], data["variance_scale"] / data["spread"] ** 2
            share = pm.InverseGamma("variance_share", shape, scale, initval=1)
            sigma = pm.Deterministic("sigma", data["spread"] * pt.sqrt(share))
            scale = sigma if design.weights is None else sigma / pt.sqrt(data["weights"])
            pm.Normal("y", mean, scale, observed=cells.outcome)
        else:
            # 1 / √r is the spread of the rate beyond Poisson noise, as a share of its mean.
            dispersion = pm.Deterministic("dispersion", pm.HalfNormal("excess", 1) ** -2)
            likelihood = negative_binomial(cells.outcome, data["offset"] + mean, dispersion)
            pm.Potential("y", data.get("weights", 1) * likelihood)
    return model


def negative_binomial(
    count: pt.TensorVariable, log_mean: pt.TensorVariable, r: pt.TensorVariable
) -> pt.TensorVariable:
    """The log likelihood less its constant, on which PyMC's own spends time at every step."""
    log_odds = log_mean - pt.log(r)
    ways = pt.gammaln(count + r) - pt.gammaln(r)
    return ways + count * log_odds - (count + r) * pt.softplus(log_odds)


def compile_model(model: pm.Model) -> Any:
    """Compile a PyMC model for `nutpie.sample`, leaving its data free to change."""
    with warnings.catch_warnings(), brief_shape_errors():
        # This concerns PyTensor's C backend. nutpie uses Numba, which has SciPy's BLAS.
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS", UserWarning)
        # PyTensor 3 says so when it keeps a long sum as two loops, which changes no result.
        warnings.filterwarnings("ignore", "Loop fusion failed", UserWarning)
        return nutpie.compile_pymc_model(model, freeze_model=False)


def sample(
    design: Design, priors: Priors, *, chains: int, draws: int, seed: int | None
) -> dict[str, np.ndarray]:
    """Draws by nutpie's NUTS, each chains × draws × its size, with `diverging` among them."""
    data = _data(design, priors)
    shapes = tuple(value.shape for value in data.values())
    key = (design.model, priors.lag, len(design.period_sizes), shapes)
    if key not in _compiled:
        _compiled[key] = compile_model(build(design, priors))
    compiled = _compiled[key].with_data(numbers=_packed(data))
    usual = 0.95 if design.model.modifiers else 0.9
    # The usual cure for divergences is a shorter step. Any that remain are reported.
    for acceptance in (usual, 1 - (1 - usual) / 5):
        trace = nutpie.sample(
            compiled,
            chains=chains,
            draws=draws,
            tune=800,
            seed=int(np.random.default_rng(seed).integers(2**32)),
            target_accept=acceptance,
            progress_bar=False,
            save_warmup=False,
            **LOW_RANK,
        )
        if not trace.sample_stats["diverging"].any():
            break
    names = ("theta", "beta", "gamma", "alpha", "sigma", "dispersion")
    found = {name: trace.posterior[name].to_numpy() for name in names if name in trace.posterior}
    found.setdefault("gamma", np.empty((chains, draws, 0)))
    return found | {"diverging": trace.sample_stats["diverging"].to_numpy()}


def _uniform_lags(lags: int) -> pt.TensorVariable:
    """β, uniform on the unit cube, but sampled as its sum and a way to share that out.

    The data pin down the sum. On the scale of each β's own logit, that ridge would be bent, and
    would need four times the steps.
    """
    shares = pm.Uniform("lag_shares", 0, 1, shape=lags)
    left, beta, volume = lags * shares[0], [], pt.zeros(())
    for later in reversed(range(1, lags)):
        least = pt.maximum(0, left - later)
        room = pt.minimum(1, left) - least
        beta.append(least + room * shares[later])
        left, volume = left - beta[-1], volume + pt.log(room)
    pm.Potential("lag_volume", volume)
    return pm.Deterministic("beta", pt.stack([left, *reversed(beta)]))


def _effects(
    design: Design, sd: pt.TensorVariable, resolution: pt.TensorVariable | None
) -> pt.TensorVariable:
    """θ: normal, but for the modifiers' coefficients ν, which the horseshoe shrinks.

    Sampling ν itself leaves a funnel where its scale is small, and sampling ν / scale leaves one
    where the scale is large and the data pin ν down. So we sample ν over its spread given the
    scale: about the smaller of the scale and `resolution`, what the data can resolve.
    """
    shrunk = np.array([is_modifier(name) for name in design.term_names])
    if resolution is None:
        return pm.Normal("theta", 0, sd, shape=len(shrunk))
    scale = pm.HalfCauchy("overall_scale", sd / 10)
    scale = scale * pm.HalfCauchy("local_scale", 1, shape=int(shrunk.sum()))
    stretch = pt.sqrt(1 + (scale / resolution) ** 2)
    nu = scale / stretch * pm.Normal("relative_nu", 0, stretch)
    both = pt.concatenate([pm.Normal("unshrunk", 0, sd, shape=int((~shrunk).sum())), nu])
    return pm.Deterministic("theta", both[np.argsort(np.argsort(shrunk, kind="stable"))])


def _resolution(design: Design) -> np.ndarray:
    """Each ν's standard error, were all else known. It affects the speed, never the posterior."""
    solution = (counts if design.model.family == "negbin" else least_squares).solve(design)
    slopes = solution.slopes[np.flatnonzero([is_modifier(name) for name in design.term_names])]
    return np.sqrt(solution.variance(design) / (slopes**2).sum(axis=1))


def _variables(data: dict[str, np.ndarray]) -> dict[str, pt.TensorVariable]:
    """Each array as a slice of one vector, since nutpie is slow to compile many `pm.Data`."""
    numbers = _packed(data)
    vector = pm.Data("numbers", numbers, shape=numbers.shape)
    ends = accumulate(value.size for value in data.values())
    return {
        name: vector[end - value.size : end].reshape(value.shape)
        for (name, value), end in zip(data.items(), ends, strict=True)
    }


def _packed(data: dict[str, np.ndarray]) -> np.ndarray:
    return np.concatenate([value.ravel() for value in data.values()])


def _data(design: Design, priors: Priors) -> dict[str, np.ndarray]:
    scaled = priors.scaled(design.spread)
    numbers = design.cells._asdict() | {"coefficient_sd": scaled.coefficient_sd}
    if design.model.family == "gaussian":
        numbers |= {
            "variance_shape": scaled.variance_shape,
            "variance_scale": scaled.variance_scale,
            "spread": design.spread,
        }
    else:
        numbers["offset"] = design.offset
    if design.weights is not None:
        numbers["weights"] = design.weights
    if design.model.modifiers:
        numbers["resolution"] = _resolution(design)
    numbers["period"] = design.period
    return {name: np.asarray(value, dtype=float) for name, value in numbers.items()}
