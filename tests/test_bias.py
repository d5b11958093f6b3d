import numpy as np
import pytest

import dam
from dam import bias
from dambook.scorecard import bias_claims
from dambook.studies.unequal_effects import World, full_against_simplified, simulated_bias

BETA, THETA, STATES = 0.7, -2.0, 300_000


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def states(rng, gamma, residual_sd=3.0):
    """The law, the untreated lag, and the outcome under a constant effect."""
    law = (rng.random(STATES) < 0.3).astype(float)
    lag = 50 + gamma * law + residual_sd * rng.normal(size=STATES)
    return law, lag, BETA * lag + THETA * law + rng.normal(size=STATES)


def regression_bias(law, proxy, outcome):
    """The mean error of least squares over 30 batches, and four Monte Carlo errors."""
    batches = np.split(np.column_stack([outcome, law, proxy, np.ones(STATES)]), 30)
    errors = [np.linalg.lstsq(batch[:, 1:], batch[:, 0])[0][0] - THETA for batch in batches]
    return np.mean(errors), 4 * np.std(errors, ddof=1) / np.sqrt(30)


@pytest.mark.parametrize(("gamma", "error_sd"), [(2, 0), (2, 1.5), (-4, 3), (4, 30)])
def test_the_classical_formula_matches_a_simulation(rng, gamma, error_sd):
    law, lag, outcome = states(rng, gamma)
    found, margin = regression_bias(law, lag + error_sd * rng.normal(size=STATES), outcome)
    assert found == pytest.approx(bias.classical_bias(BETA, gamma, error_sd**2, 9), abs=margin)


def test_the_bound_is_reached_at_k_and_holds_below_it(rng):
    law, lag, outcome = states(rng, gamma=-4)
    noise, bound = rng.normal(size=STATES), bias.bias_bound(BETA, -4, k=0.25)
    at_k, margin = regression_bias(law, lag + 1.5 * noise, outcome)
    below_k, _ = regression_bias(law, lag + noise, outcome)
    assert abs(at_k) == pytest.approx(bound, abs=margin)
    assert abs(below_k) < bound - margin


@pytest.mark.parametrize("rho", [-0.5, 0, BETA, 1])
def test_the_formula_for_lasting_effects_matches_a_simulation(rng, rho):
    law, lag, outcome = states(rng, gamma=4)
    old_law = law * (rng.random(STATES) < 0.5)
    last, now = 5 * rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], STATES).T
    found, margin = regression_bias(law, lag + old_law * last, outcome + law * now)
    expected = bias.lasting_bias(BETA, 4, 0.15 * 25, 9, correlation=rho)
    assert found == pytest.approx(expected, abs=margin)


@pytest.mark.parametrize("r", [-0.9, -0.5, 0.5])
def test_the_projected_variance_gives_the_simulated_bias(rng, r):
    law, lag, outcome = states(rng, gamma=4)
    lag_variance = 9 + 16 * 0.3 * 0.7
    error = 2 * (r * lag / np.sqrt(lag_variance) + np.sqrt(1 - r**2) * rng.normal(size=STATES))
    found, margin = regression_bias(law, lag + error, outcome)
    variance = bias.projected_variance(4, lag_variance, correlation=r)
    assert found == pytest.approx(bias.classical_bias(BETA, 4, variance, 9), abs=margin)


def test_the_general_limit_matches_a_simulation_with_every_dependence(rng):
    loadings = np.array([[1, 0, 0, 0], [2, 3, 0, 0], [0.5, -1, 2, 0], [-1, 2, 1, 1]])
    law, lag, error, outcome = loadings @ rng.normal(size=(4, STATES))
    found, margin = regression_bias(law, lag + error, outcome)
    assert found + THETA == pytest.approx(bias.general_limit(loadings @ loadings.T), abs=margin)


def test_the_terms_are_those_worked_out_by_hand():
    # Var(L + U) = 4 and Cov(A, L + U) = 1, so each correction is a quarter of a covariance.
    covariance = [[1, 1, 0, 2], [1, 3, 0, 4], [0, 0, 1, 1], [2, 4, 1, 20]]
    assert bias.decomposition(covariance) == pytest.approx((2, -1, -0.25, 0.75))


def test_c3_is_the_simulated_change_in_bias_when_the_outcome_follows_the_error(rng):
    loadings = np.array([[1, 0, 0, 0], [2, 3, 0, 0], [0, 0, 2, 0], [-1, 2, 1.5, 1]])
    law, lag, error, _ = loadings @ rng.normal(size=(4, STATES))
    change, margin = regression_bias(law, lag + error, THETA * law + 0.75 * error)
    terms = bias.decomposition(loadings @ loadings.T)
    assert change == pytest.approx(terms.c3 / terms.denominator, abs=margin)


def test_arrays_give_a_curve_from_no_bias_to_that_of_omitting_the_lag():
    curve = bias.classical_bias(0.5, 4, np.array([0, 9, 9e12]), 9)
    assert curve == pytest.approx([0, 1, 2])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: bias.classical_bias(1, 1, np.array([1, -2]), 1), "error_variance is -2"),
        (lambda: bias.classical_bias(1, 1, 0, 0), "residual_variance is 0"),
        (lambda: bias.bias_bound(1, 1, np.nan), "k is nan"),
        (lambda: bias.lasting_bias(1, 1, 1, 1, correlation=1.2), "correlation is 1.2"),
        (lambda: bias.projected_variance(1, 1, correlation=-1), "no trace of the lag"),
        (lambda: bias.general_limit(np.eye(3)), r"shape \(3, 3\)"),
        (lambda: bias.general_limit(np.full((4, 4), np.nan)), "missing"),
        (lambda: bias.general_limit(2 - np.eye(4)), "positive semidefinite"),
        (lambda: bias.general_limit(np.ones((4, 4))), "collinear"),
    ],
)
def test_impossible_moments_are_refused_by_name(call, cause):
    with pytest.raises(dam.InputError, match=cause):
        call()


@pytest.mark.parametrize("dependence", [{}, {"selection": 0.6}, {"lag_link": -0.5}])
def test_a_worlds_exact_covariance_is_that_of_its_draws(rng, dependence):
    world = World(1.5, lasting=0.5, **dependence)
    assert np.cov(world.draw(STATES, rng)) == pytest.approx(world.covariance(), abs=0.03)


def test_a_simulated_bias_states_its_own_monte_carlo_error(rng):
    found = [simulated_bias(World(2).draw(2000, rng)) for _ in range(400)]
    spread = np.std([each.estimate for each in found])
    assert np.mean([each.std_error for each in found]) == pytest.approx(spread, rel=0.15)


@pytest.fixture(scope="module")
def memo(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DAM_RESULTS_DIR", str(tmp_path_factory.mktemp("results")))
        yield


@pytest.mark.usefixtures("memo")
def test_the_formulas_carry_over_to_staggered_panels():
    biases = full_against_simplified(draft=True).groupby(["lasting", "heterogeneity"]).mean()
    assert biases["simplified"].to_numpy() == pytest.approx(biases["simplified_formula"], rel=0.1)
    assert biases["full"].to_numpy() == pytest.approx(biases["full_formula"], rel=0.2)


@pytest.mark.usefixtures("memo")
def test_the_scorecard_finds_the_exceptions_that_the_algebra_predicts():
    rows = bias_claims.rows(stand_in=True, draft=True)
    differing = [row.item for row in rows if row.verdict == "differs"]
    predicted = ["full model", "add little", "negative correlation"]
    assert len(differing) == len(predicted)
    assert all(words in item for words, item in zip(predicted, differing, strict=True))
