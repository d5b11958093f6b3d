import numpy as np
import pytest

from dam.estimators.debiased.regression_draws import draw_coefficients


@pytest.fixture(scope="module")
def regression():
    """Variables, response, weights and prior variances, with correlated variables."""
    rng = np.random.default_rng(1)
    variables = rng.normal(size=(5, 12)) + rng.normal(size=12)
    response, weights = [0.9, 0.1, 0.4, -1, 2] @ variables, rng.uniform(0.5, 2, 12)
    return variables, response, weights, np.array([np.inf, np.inf, 4, 0.5, 0.1])


def closed_form(variables, response, weights, prior):
    covariance = np.linalg.inv(variables * weights @ variables.T + np.diag(1 / prior))
    return covariance @ (variables * weights) @ response, covariance


def assert_draws_have(mean, covariance, regression, boxed):
    rng, chains = np.random.default_rng(2), 20_000
    variables, response, *rest = regression
    arrays = (np.vstack([response, variables]), *rest)
    batch = [np.broadcast_to(x, (chains, *x.shape)) for x in arrays]
    drawn = np.full((chains, 5), 0.5)
    for _ in range(8):
        drawn = draw_coefficients(*batch, rng, drawn[..., :boxed] if boxed else None)
    standard = np.linalg.solve(np.linalg.cholesky(covariance), (drawn - mean).T)
    assert standard.mean(axis=1) == pytest.approx(0, abs=0.025)
    assert np.cov(standard) == pytest.approx(np.eye(5), abs=0.05)


def test_free_coefficients_have_the_closed_form(regression):
    assert_draws_have(*closed_form(*regression), regression, boxed=0)


def test_boxed_coefficients_agree_with_quadrature_over_the_cube(regression):
    mean, covariance = closed_form(*regression)
    offsets = (np.indices((80, 80, 80)).reshape(3, -1) + 0.5) / 80 - mean[:3, None]
    pull = np.linalg.solve(covariance[:3, :3], offsets)
    density = np.exp(-(offsets * pull).sum(axis=0) / 2)
    # Given a point of the cube, the other coefficients are normal.
    centres = mean[:, None] + covariance[:, :3] @ pull
    within = covariance - covariance[:, :3] @ np.linalg.solve(covariance[:3, :3], covariance[:3])
    total = within + np.cov(centres, aweights=density, ddof=0)
    assert_draws_have(np.average(centres, axis=1, weights=density), total, regression, boxed=3)
