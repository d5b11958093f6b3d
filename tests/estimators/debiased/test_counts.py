import numpy as np
import pytest
from scipy.special import expit
from statsmodels.discrete.discrete_model import NegativeBinomial

import dam

THETA, BETA, DISPERSION = np.array([-0.2, -0.1]), np.array([0.5, 0.3]), 30
YEARS, RATE = 12, 1e-4


def world(rng, units=50, typical=300):
    """Counts from the model with two lags and carryover, and each cell's true log ratio."""
    growth = np.exp(rng.normal(0, 0.02, (units, 1)) * np.arange(YEARS))
    population = typical / RATE * rng.lognormal(0, 0.7, (units, 1)) * growth
    counts, policy, effect = np.zeros((3, units, YEARS))
    lags = np.tile(rng.normal(0, 0.3, units), (2, 1))
    for t in range(YEARS):
        adopts = (t > 2) & (rng.random(units) < expit(2 * lags[0] - 2.3))
        policy[:, t] = np.maximum(policy[:, t - 1], adopts)
        effect[:, t] = THETA @ [policy[:, t], policy[:, t - 1]]
        scale = RATE * population[:, t] * np.exp(effect[:, t])
        mean = scale * np.exp(BETA @ lags + 0.05 * np.sin(t))
        counts[:, t] = rng.negative_binomial(DISPERSION, DISPERSION / (DISPERSION + mean))
        # A zero foretells a low rate, the same in every unit.
        lags = np.array(
            [np.log(np.where(counts[:, t], counts[:, t] / scale, np.exp(-0.5))), lags[0]]
        )
    return dam.Panel.from_arrays(counts, policy, population=population), effect


def fit(panel, **options):
    return dam.fit(panel, **{"family": "negbin", "method": "mle", "carryover": 1} | options)


def true_estimands(panel, effect):
    cells = np.isin(panel.event_time(), [0, 1, 2])
    untreated = panel.outcome * np.exp(-effect)
    satt = ((panel.outcome - untreated) / panel.population)[cells].mean()
    return panel.outcome[cells].sum() / untreated[cells].sum(), satt


def statsmodels_fit(panel, theta):
    """With θ given, an ordinary regression on the debiased lags and the flags of their zeros."""
    effect = theta[0] * panel.policy + theta[1] * np.pad(panel.policy, [(0, 0), (1, 0)])[:, :-1]
    zero = panel.outcome == 0
    logs = np.where(zero, 0, np.log(np.where(zero, 1, panel.rate / RATE)) - effect)
    lagged = [logs, zero] if zero.any() else [logs]
    columns = [values[:, 2 - by : -by].ravel() for values in lagged for by in (1, 2)]
    years = np.tile(np.eye(YEARS - 2), (len(logs), 1))
    offset = (np.log(RATE * panel.population) + effect)[:, 2:].ravel()
    model = NegativeBinomial(
        panel.outcome[:, 2:].ravel(), np.column_stack([*columns, years]), offset=offset
    )
    return model.fit(maxiter=1000, disp=False)


@pytest.fixture(scope="module")
def panel():
    return world(np.random.default_rng(1))[0]


@pytest.fixture(scope="module")
def sparse():
    return world(np.random.default_rng(2), units=200, typical=3)[0]


@pytest.mark.parametrize("typical", [300, 3])
def test_a_large_panel_recovers_the_coefficients_with_or_without_zeros(typical):
    large, _ = world(np.random.default_rng(3), units=5000, typical=typical)
    found = fit(large).coefficients().iloc[:4]
    assert (found["std_error"] < 0.02).all()
    assert (abs(found["estimate"] - np.r_[THETA, BETA]) < 3.5 * found["std_error"]).all()


def test_the_ratio_and_the_rate_cover_at_their_rate():
    rng, covered, replications = np.random.default_rng(4), [], 200
    for _ in range(replications):
        sample, effect = world(rng)
        result = fit(sample)
        pairs = zip([result.ratio(), result.satt()], true_estimands(sample, effect), strict=True)
        covered.append([found.lower < truth < found.upper for found, truth in pairs])
    margin = 3 * np.sqrt(0.95 * 0.05 / replications)
    assert np.mean(covered, axis=0) == pytest.approx(0.95, abs=margin)


@pytest.mark.parametrize("data", ["panel", "sparse"])
def test_statsmodels_finds_the_same_maximum_and_curvature(request, data):
    sample = request.getfixturevalue(data)
    found = fit(sample).coefficients()
    theta, beta = found["estimate"].to_numpy()[:4].reshape(2, 2)
    best = statsmodels_fit(sample, theta)
    assert best.params[:2] == pytest.approx(beta, abs=1e-4)

    def profile(*step):
        return statsmodels_fit(sample, theta + 0.01 * np.array(step)).llf - best.llf

    up, down = np.array([[profile(sign, 0), profile(0, sign)] for sign in (1, -1)])
    cross = (profile(1, 1) - up.sum()) * (1 - np.eye(2))
    covariance = np.linalg.inv(-(np.diag(up + down) + cross) / 0.01**2)
    assert covariance @ (up - down) / 0.02 == pytest.approx(0, abs=1e-4)  # a Newton step
    assert np.sqrt(np.diag(covariance)) == pytest.approx(found["std_error"][:2], rel=0.05)


def test_the_estimands_are_their_definitions_at_the_fitted_effects(panel):
    result = fit(panel)
    now, before = result.coefficients()["estimate"][:2]
    ratio, satt = true_estimands(panel, now * panel.policy + before * (panel.event_time() > 0))
    assert result.ratio().estimate == pytest.approx(ratio)
    assert result.satt().estimate == pytest.approx(satt)
    assert result.contrast({"policy": 1}).estimate == pytest.approx(np.exp(now + before))
    untreated = panel.rate * np.exp(-now * panel.policy - before * (panel.event_time() > 0))
    assert result.potential_outcome({}, period=8).estimate == pytest.approx(untreated[:, 8].mean())


def test_the_populations_unit_scales_the_rate_and_leaves_the_ratio(sparse):
    thousands = dam.Panel.from_arrays(
        sparse.outcome, sparse.policy, population=sparse.population / 1000
    )
    before, after = fit(sparse), fit(thousands)
    assert after.ratio().to_dict() == pytest.approx(before.ratio().to_dict())
    assert after.satt().estimate == pytest.approx(1000 * before.satt().estimate)


def test_pymc_agrees_with_maximum_likelihood_on_data_with_zeros():
    sample, _ = world(np.random.default_rng(5), units=60, typical=8)
    assert (sample.outcome == 0).any()
    mle, bayes = fit(sample), fit(sample, method="bayes", draws=2000, seed=1)
    expected, found = mle.tidy(), bayes.tidy()
    assert (abs(found["estimate"] - expected["estimate"]) < 0.25 * expected["std_error"]).all()
    assert found["std_error"].to_numpy() == pytest.approx(expected["std_error"], rel=0.12)
    dispersion = bayes.coefficients().loc["dispersion"]
    assert dispersion["lower"] < DISPERSION < dispersion["upper"]
    assert not bayes.diagnostics()["divergences"].any()


def test_zeros_are_counted_in_a_note_that_says_how_they_enter(panel, sparse):
    (note,) = [note for note in fit(sparse).notes if "indicator" in note]
    assert f"{(sparse.outcome == 0).sum()} cells" in note
    assert not any("indicator" in note for note in fit(panel).notes)


def test_a_unit_with_only_zeros_is_named_and_changes_nothing(panel):
    silent = panel.with_outcome(panel.outcome * (np.arange(50) != 7)[:, None])
    result, without = fit(silent), fit(panel.select(units=np.arange(50) != 7))
    assert any("zero for 7" in note for note in result.notes)
    assert result.ratio().estimate == pytest.approx(without.ratio().estimate)


def test_counts_with_no_excess_variance_give_the_truth_too():
    hidden = dam.simulate.autoregressive(units=500, noise=0, effect=-0.2, seed=6)
    counts = np.random.default_rng(6).binomial(100, 0.5 * np.exp(hidden.outcome))
    result = fit(hidden.with_outcome(counts), lags=1, carryover=0)
    assert result.ratio().estimate == pytest.approx(np.exp(-0.2), abs=0.01)
    assert not any("converge" in note for note in result.notes)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda p: p.outcome + 0.5, "needs counts"),
        (lambda p: -p.outcome, "needs counts"),
        (lambda p: 0 * p.outcome, "always 0"),
        (lambda p: p.outcome * (1 - p.policy), "zero where 'policy' is in force"),
        (lambda p: p.outcome * (np.arange(YEARS) != YEARS - 1), "Every count is zero in 11"),
    ],
)
def test_counts_that_cannot_be_fitted_are_refused_with_the_cause(panel, spoil, cause):
    with pytest.raises(dam.InputError, match=cause):
        fit(panel.with_outcome(spoil(panel)), carryover=1)


def test_the_linear_model_has_no_ratio(panel):
    with pytest.raises(dam.InputError, match="negbin"):
        fit(panel, family="gaussian").ratio()


def test_the_summary_gives_the_change_as_a_percentage(panel):
    result = fit(panel, carryover=0)
    change = np.expm1(result.coefficients().loc["theta_0", "estimate"])
    assert f"a change of {change:+.1%}" in " ".join(result.summary().split())
    assert result.summary().startswith("Autoregression (maximum likelihood)")


def test_the_likelihood_that_pymc_samples_is_scipys():
    from scipy import special, stats

    from dam.estimators.debiased.pymc_model import negative_binomial

    counts, means = np.array([0.0, 3, 40, 5e6]), np.array([0.2, 5, 33, 4.9e6])
    for r in (0.5, 30.0, 4000.0):
        found = negative_binomial(counts, np.log(means), np.float64(r)).eval(mode="FAST_COMPILE")
        expected = stats.nbinom.logpmf(counts, r, r / (r + means))
        assert found - special.gammaln(counts + 1) == pytest.approx(expected, abs=1e-6)
