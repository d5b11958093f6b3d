import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy.optimize import minimize_scalar

import dam
from dam.simulate import autoregressive


def mle(panel, **options):
    return dam.fit(panel, method="mle", **options)


def assert_matches(panel, carryover, expected):
    fit = mle(panel, carryover=carryover)
    clustered = mle(panel, carryover=carryover, se="cluster").satt().std_error
    found = [fit.satt().estimate, fit.satt().std_error, clustered]
    assert found == pytest.approx(expected, abs=5.1e-5)
    assert fit.clustered_error() == clustered


# Each row is an independent program's SATT, model-based error and clustered error.
@pytest.mark.parametrize(
    ("law", "corrected", "carryover", "expected"),
    [
        ("standing", True, 0, [-0.4932, 0.3515, 0.3276]),
        ("standing", True, 2, [-0.1505, 0.6843, 0.4839]),
        ("prescriptive", True, 0, [0.2476, 0.7349, 0.4552]),
        ("prescriptive", True, 2, [0.7637, 1.1277, 0.7472]),
        ("pdmp", True, 0, [-1.4624, 0.5524, 0.6313]),
        ("pdmp", True, 2, [-2.8151, 0.8698, 1.2538]),
        ("pdmp", False, 2, [-2.3940, 1.0356, 1.2352]),
        ("marijuana", True, 0, [0.1130, 0.5712, 0.3186]),
        ("marijuana", True, 2, [-0.5318, 0.8987, 0.7589]),
    ],
)
def test_the_opioid_laws_match_another_program(opioid, law, corrected, carryover, expected):
    assert_matches(opioid(law, corrected=corrected), carryover, expected)


@pytest.mark.parametrize(
    ("carryover", "expected"), [(0, [0.0773, 0.0414, 0.0389]), (2, [0.0902, 0.0459, 0.0362])]
)
def test_the_castle_laws_match_another_program(castle, carryover, expected):
    assert_matches(castle, carryover, expected)


def test_the_coefficients_match_another_program(opioid):
    found = mle(opioid("pdmp")).coefficients()["estimate"].tolist()
    assert found == pytest.approx([-2.0687, -1.9660, 1.7943, 1.3133, -0.3355], abs=5.1e-5)


def test_two_fractional_policies_match_another_program(opioid):
    panel = opioid(["pdmp", "marijuana"], fractional=True)
    rows = mle(panel, carryover=0, interaction=True).tidy().query("estimand == 'theta_0'")
    assert rows["policy"].tolist() == ["pdmp", "marijuana", "pdmp:marijuana"]
    assert rows["estimate"].tolist() == pytest.approx([-4.6990, -0.1148, 1.4464], abs=5.1e-5)
    assert rows["std_error"].tolist() == pytest.approx([1.0549, 0.7248, 1.3232], abs=5.1e-5)


def test_at_the_fitted_effect_the_rest_is_an_ordinary_regression():
    rng = np.random.default_rng(1)
    panel = autoregressive(effect=-1, period_effects=1, seed=1)
    outcome = np.where(rng.random(panel.shape) < 0.05, np.nan, panel.outcome)
    panel = panel.with_outcome(outcome).with_covariates({"x": rng.normal(5, 3, panel.shape)})
    found = mle(panel, lags=1, carryover=0).coefficients()["estimate"]
    table, theta = panel.to_frame(lags=1), found["theta_0"]
    table = table.assign(
        now=table.y - theta * table.policy, lag=table.y_lag - theta * table.policy_lag
    )
    other = smf.ols("now ~ lag + x + C(time)", table.query("time > 0")).fit().params
    assert found["beta_1"] == pytest.approx(other["lag"])
    assert found["gamma_x"] == pytest.approx(other["x"] * table.x.std(ddof=0))


def test_the_lower_of_two_minima_is_found():
    # An effect that comes a period late gives the loss two valleys of similar depth.
    grid, with_two_minima = np.linspace(-5, 20, 501), 0
    for seed in range(20):
        panel = autoregressive(units=20, effect=(0, 16), persistence=0.6, seed=seed)
        y, a = (values - values.mean(axis=0) for values in (panel.outcome, panel.policy))
        untreated = y - grid[:, None, None] * a
        now, lag = untreated[..., 1:], untreated[..., :-1]
        loss = (now**2).sum((1, 2)) - (now * lag).sum((1, 2)) ** 2 / (lag**2).sum((1, 2))
        with_two_minima += (np.diff(np.sign(np.diff(loss))) > 0).sum() > 1
        found = mle(panel, lags=1, carryover=0).satt(1).estimate
        assert found == pytest.approx(grid[loss.argmin()], abs=0.05)
    assert with_two_minima >= 10


def test_a_fit_says_when_a_second_minimum_is_nearly_as_low():
    # On a grid over θ this panel's loss has minima at 1.8 and 7.3, within half a percent.
    panel = autoregressive(units=20, effect=(0, 0, 12), persistence=0, seed=0)
    assert "second minimum" in " ".join(mle(panel, lags=1, carryover=0).notes)
    assert "second minimum" not in " ".join(mle(panel, lags=1, carryover=2).notes)


def test_the_jackknife_equals_refitting_without_each_unit():
    panel = autoregressive(units=15, effect=-1, seed=2)
    holes = np.random.default_rng(2).random(panel.shape) < 0.05
    panel = panel.with_outcome(np.where(holes, np.nan, panel.outcome))
    refits = [mle(panel.select(units=np.arange(15) != unit)).coefficients() for unit in range(15)]
    expected = np.std([refit["estimate"] for refit in refits], axis=0) * np.sqrt(14)
    assert mle(panel, se="jackknife").coefficients()["std_error"].tolist() == pytest.approx(
        expected, rel=1e-5
    )


@pytest.mark.parametrize("se", ["model", "cluster", "jackknife"])
def test_the_identity_basis_is_the_linear_model(se):
    panel = autoregressive(units=12, periods=10, effect=-1, adoption="switching", seed=3)
    general, linear = (mle(panel, se=se, basis=basis).satt() for basis in (lambda y: y, None))
    assert general.to_dict() == pytest.approx(linear.to_dict(), rel=1e-4)


def test_a_basis_and_period_slopes_recover_a_curved_changing_model():
    rng, slopes = np.random.default_rng(4), [0.5, 1, 1.5, 2]
    untreated, policy = rng.normal(size=(2, 3000, 5))
    for t, slope in enumerate(slopes, start=1):
        untreated[:, t] += slope * np.cos(untreated[:, t - 1])
        policy[:, t] += 2 * np.cos(untreated[:, t - 1])
    panel = dam.Panel.from_arrays(untreated - 2 * (policy > 1), policy > 1)
    fit = mle(panel, lags=1, carryover=0, basis=np.cos, period_slopes=True).coefficients()
    assert (abs(fit["estimate"] - [-2, *slopes]) < 3.5 * fit["std_error"]).all()
    assert mle(panel, lags=1, carryover=0).satt(1).lower > -2


@pytest.mark.parametrize("se", ["model", "cluster"])
def test_estimates_recover_the_truth_and_cover_at_their_rate(se):
    options = {"units": 100, "periods": 12, "persistence": (0.6, 0.2), "confounding": 1}
    panels = [autoregressive(effect=(-1, -0.5), seed=seed, **options) for seed in range(300)]
    found = [mle(panel, carryover=1, se=se).contrast({"policy": 1}) for panel in panels]
    errors = np.array([each.estimate + 1.5 for each in found])
    assert abs(errors.mean()) < 3 * errors.std() / np.sqrt(300)
    covered = np.mean([each.lower < -1.5 < each.upper for each in found])
    assert covered == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / 300))


def test_period_slopes_on_a_ragged_panel_with_a_covariate_match_a_plain_regression():
    rng = np.random.default_rng(1)
    whole = dam.simulate.autoregressive(units=40, periods=8, effect=-1, seed=1)
    outcome = np.where(rng.random(whole.shape) < 0.15, np.nan, whole.outcome)
    panel = whole.with_outcome(outcome).with_covariates({"x": rng.normal(size=whole.shape)})
    rows = panel.to_frame(lags=1).dropna()
    periods = np.eye(8)[rows["time"], 1:]

    def loss(theta):
        lag = (rows["y_lag"] - theta * rows["policy_lag"]).to_numpy()
        variables = np.column_stack([periods, periods * lag[:, None], rows["x"]])
        return np.linalg.lstsq(variables, rows["y"] - theta * rows["policy"])[1][0]

    found = mle(panel, lags=1, carryover=0, period_slopes=True).satt().estimate
    assert found == pytest.approx(minimize_scalar(loss, (-2, 0)).x, abs=1e-5)
