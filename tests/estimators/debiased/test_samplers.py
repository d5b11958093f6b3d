from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dam
from dam.design import Design
from dam.estimators.debiased import gibbs
from dam.model import Model
from dam.simulate import autoregressive
from dam.terms import standardise

FLAT_BUT_FOR_THE_LAGS = dam.Priors(lag="uniform", coefficient_sd=1e4, variance_scale=0.001)


def assert_agrees(found, mean, sd, effective_draws):
    error = 4 * sd / np.sqrt(effective_draws) + 5e-4  # the references have three decimals
    assert [found["estimate"], found["std_error"]] == pytest.approx([mean, sd], abs=error)


# Posterior means and standard deviations by quadrature, from an independent program.
@pytest.mark.parametrize(
    ("law", "corrected", "carryover", "mean", "sd"),
    [
        ("standing", True, 0, -0.623, 0.418),
        ("standing", True, 2, -0.671, 0.652),
        ("prescriptive", True, 0, 0.121, 0.813),
        ("prescriptive", True, 2, 0.320, 1.029),
        ("pdmp", True, 0, -2.474, 0.621),
        ("pdmp", True, 2, -3.465, 0.775),
        ("pdmp", False, 2, -3.535, 0.899),
        ("marijuana", True, 0, 0.117, 0.647),
        ("marijuana", True, 2, -0.040, 0.813),
    ],
)
def test_gibbs_agrees_with_quadrature(opioid, law, corrected, carryover, mean, sd):
    panel = opioid(law, corrected=corrected)
    fit = dam.fit(panel, carryover=carryover, priors=FLAT_BUT_FOR_THE_LAGS, seed=1)
    assert_agrees(fit.satt().to_dict(), mean, sd, 10_000)


def test_gibbs_agrees_with_quadrature_on_two_policies(opioid):
    panel = opioid(["pdmp", "marijuana"], fractional=True)
    fit = dam.fit(panel, carryover=0, interaction=True, priors=FLAT_BUT_FOR_THE_LAGS, seed=1)
    for row, expected in enumerate([(-5.826, 1.097), (-0.067, 0.756), (3.290, 1.381)]):
        assert_agrees(fit.coefficients().iloc[row], *expected, 10_000)


def test_gibbs_and_pymc_agree_where_every_prior_binds():
    priors = dam.Priors(lag="uniform", coefficient_sd=0.5, variance_shape=3, variance_scale=2)
    for seed in (1, 2):  # the second panel reuses the first's compiled model
        panel = autoregressive(units=20, periods=9, effect=-2, persistence=(1.1, -0.3), seed=seed)
        panel = panel.with_covariates({"x": np.random.default_rng(seed).normal(size=panel.shape)})
        reference = dam.fit(panel, priors=priors, sampler="pymc", seed=1)
        effective = reference.diagnostics()["ess_bulk"]
        for name, found in dam.fit(panel, priors=priors, seed=1).coefficients().iterrows():
            expected = reference.coefficients().loc[name]
            draws = 1 / (1 / effective[name] + 1 / 10_000)
            assert_agrees(found, expected["estimate"], expected["std_error"], draws)


@pytest.mark.parametrize("lags", [1, 2, 4])
def test_the_lags_that_pymc_samples_by_their_sum_are_uniform_on_the_cube(lags):
    import pymc as pm
    import pytensor

    from dam.estimators.debiased.pymc_model import _uniform_lags

    with pm.Model() as model:
        beta = _uniform_lags(lags)
    outputs = [beta, model["lag_volume"]]
    transform = pytensor.function([model["lag_shares"]], outputs, mode="FAST_COMPILE")
    shares = stats.qmc.Sobol(lags, seed=1).random(1024)
    betas, volumes = map(np.array, zip(*map(transform, shares), strict=True))
    weights = lags * np.exp(volumes)
    assert 0 <= betas.min() <= betas.max() <= 1
    assert weights.mean() == pytest.approx(1, abs=0.01)
    assert np.average(betas, 0, weights) == pytest.approx(0.5, abs=0.01)
    covariance = np.atleast_2d(np.cov(betas.T, aweights=weights))
    assert covariance == pytest.approx(np.eye(lags) / 12, abs=0.005)


def draw_from_the_prior(lag, rng, units=12, periods=6):
    """A truth from the prior, and a design from the model, written without the package's mean."""
    theta, gamma, alpha = rng.normal(size=2), rng.normal(), rng.normal(size=periods)
    beta = rng.random(2) if lag == "uniform" else rng.normal(0, 2.5, 2)
    sigma = np.sqrt(2 / rng.gamma(3))
    policy = (rng.random((units, periods)) < 0.5) * 1.0
    x = standardise(rng.normal(size=(units, periods)))
    effect = theta[0] * policy + theta[1] * np.c_[policy[:, :1], policy[:, :-1]]
    y = rng.normal(size=(units, periods))  # the model conditions on the first two periods
    for t in range(2, periods):
        lags = (y - effect)[:, [t - 1, t - 2]]
        y[:, t] = alpha[t] + lags @ beta + gamma * x[:, t] + effect[:, t] + sigma * y[:, t]
    design = Design.build(dam.Panel.from_arrays(y, policy, covariates={"x": x}), Model(carryover=1))
    # Centring would make the period effects' prior depend on the data, so it is undone.
    cells, level = design.cells, design.level
    cells = cells._replace(outcome=cells.outcome + level, lags=cells.lags + level)
    return np.r_[theta, beta, gamma, alpha[2:], sigma], replace(design, cells=cells)


@pytest.mark.parametrize("lag", ["normal", "uniform"])
def test_gibbs_passes_simulation_based_calibration(lag):
    rng = np.random.default_rng(1)
    truths, designs = zip(*(draw_from_the_prior(lag, rng) for _ in range(600)), strict=True)
    priors = dam.Priors(lag=lag, coefficient_sd=1, variance_shape=3, variance_scale=2)
    sample = gibbs.sample(designs, priors, chains=1, draws=9 * 15, seed=1)
    draws = np.concatenate([np.atleast_3d(v[:, 0, ::15]) for v in sample.values()], axis=-1)
    ranks = (draws < np.array(truths)[:, None]).sum(axis=1)
    p_values = [stats.chisquare(np.bincount(rank, minlength=10)).pvalue for rank in ranks.T]
    assert min(p_values) > 0.01 / len(p_values)


def test_the_posterior_is_labelled_for_arviz(castle):
    fit = dam.fit(castle, seed=1)
    draws = fit.posterior.posterior["theta"].sel(theta_of="theta_0")
    assert float(draws.mean()) == pytest.approx(fit.event_study().loc[0, "estimate"])
    assert fit.diagnostics()["r_hat"].max() < 1.01
    assert fit.notes == ()


def test_a_fit_says_when_a_prior_binds_or_the_sample_is_short():
    panel = autoregressive(effect=-2, persistence=(1.2, -0.4), seed=1)
    priors = dam.Priors(lag="uniform", coefficient_sd=0.1)
    notes = " ".join(dam.fit(panel, priors=priors, draws=100, seed=1).notes)
    assert "U(0, 1) prior on the lag coefficients binds" in notes
    assert "prior on the effects binds" in notes
    assert "may not have converged" in notes


@pytest.mark.parametrize(("imputation", "outcomes_drawn"), [("missing", 1), ("both", 2)])
def test_each_imputed_outcome_adds_its_own_noise(imputation, outcomes_drawn):
    # So many units that the coefficients are all but known. Only 30 are seen to adopt.
    untreated = autoregressive(units=4000, periods=8, persistence=0.2, seed=1).outcome
    policy = np.zeros((4000, 8))
    policy[:30, 4:] = policy[2000:] = 1
    panel = dam.Panel.from_arrays(untreated - 2 * policy, policy)
    fit = dam.fit(panel, carryover=0, draws=2000, seed=1)
    found = fit.satt(1, imputation=imputation, seed=1)
    assert found.std_error == pytest.approx(np.sqrt(outcomes_drawn / 30), rel=0.08)
    assert found.estimate == pytest.approx(-2, abs=3 * np.sqrt(1 / 30))


def test_the_default_prior_does_not_shrink_a_large_effect_seen_in_one_cell():
    policy = np.zeros((30, 8))
    policy[0, -1] = 1
    outcome = np.random.default_rng(1).normal(size=policy.shape) + 30 * policy
    panel = dam.Panel.from_arrays(outcome, policy)
    expected = dam.fit(panel, method="mle", carryover=0).satt(1)
    found = dam.fit(panel, carryover=0, draws=2000, seed=1).satt(1)
    assert found.estimate == pytest.approx(expected.estimate, abs=0.25 * expected.std_error)


@pytest.mark.parametrize("fault", [{}, {"r_hat": 1.02}, {"ess_bulk": 399}, {"ess_tail": 399}])
def test_one_bad_diagnostic_is_enough_for_a_warning(castle, monkeypatch, fault):
    sound = {"r_hat": 1.005, "ess_bulk": 401, "ess_tail": 401}
    monkeypatch.setattr("dam.posterior.diagnose", lambda _: pd.DataFrame([sound, sound | fault]))
    warnings = " ".join(dam.fit(castle, draws=100, seed=1).warnings)
    assert ("may not have converged" in warnings) == bool(fault)
