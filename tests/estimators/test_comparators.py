"""Differences in differences, fixed effects and synthetic control, against other programs."""

import numpy as np
import pytest
from scipy.optimize import nnls

import dam
from dam.estimators.did import did_batch
from dam.estimators.donors import many_synth_weights
from dam.estimators.simplex import _block_solver, closest_mixtures
from dam.estimators.synth import synth_batch, synth_weights
from dam.estimators.twfe import twfe_batch

# R's did 2.1.2 with each kind of controls, as (estimate, error), and then fixed effects.
R_DID = {
    "standing": ((-0.63180, 1.08900), (0.06831, 1.66391), -1.94488),
    "prescriptive": ((0.24320, 1.16969), (0.17873, 1.16822), 0.11549),
    "pdmp": ((-3.72035, 1.54109), (-3.92845, 1.55899), -6.52226),
    "marijuana": ((1.35771, 0.92434), (1.33031, 1.02531), 1.38361),
    "castle": ((0.01863, 0.04128), (0.02072, 0.03934), 0.06940),
}
# R's augsynth 0.2.0: ν, the SATT, the event times, and the bootstrap's error.
R_SYNTH = {
    "standing": (0.17855, -0.02135, (-0.33224, -0.10019, -0.37240), 3.7),
    "prescriptive": (0.58682, 0.18773, (-0.02617, 1.00000, 1.28610), 2.5),
    "pdmp": (0.50919, -3.92516, (-3.09525, -4.99160, -3.48971), 3.1),
    "castle": (0.45831, 0.06166, (0.10582, -0.01653, 0.11823), 0.078),
}


@pytest.fixture
def real(request):
    """The castle panel or an opioid law's, so that only the latter needs the files."""

    def panel(name):
        if name == "castle":
            return request.getfixturevalue("castle")
        # R was given a law as in force from the calendar year of its date. The book counts a date
        # after 3 December towards the next year, which changes three cells.
        states = request.getfixturevalue("opioid")([name])
        years = dam.paper.law_dates()[name].dt.year[states.units].to_numpy()
        return states.with_policies(states.periods.to_numpy() >= years[:, None])

    return panel


def adoption(panel):
    return np.where(panel.policy.any(axis=1), panel.policy.argmax(axis=1), np.inf)


def numbers(estimate):
    return list(estimate.to_dict().values())


@pytest.mark.parametrize("name", R_DID)
def test_did_and_fixed_effects_equal_r(real, name):
    panel, (not_yet, never, fixed_effects) = real(name), R_DID[name]
    assert numbers(dam.did(panel).satt())[:2] == pytest.approx(not_yet, abs=1e-5)
    found = dam.did(panel, controls="never_treated").satt()
    assert numbers(found)[:2] == pytest.approx(never, abs=1e-5)
    assert dam.twfe(panel).satt().estimate == pytest.approx(fixed_effects, abs=1e-5)


@pytest.mark.parametrize("name", R_SYNTH)
def test_synthetic_control_equals_r(real, name):
    panel, (pooling, satt, events, error) = real(name), R_SYNTH[name]
    fit = dam.synth(panel, seed=1)
    assert fit.satt().estimate == pytest.approx(satt, abs=0.002)
    assert list(fit.event_study()["estimate"]) == pytest.approx(events, abs=0.002)
    assert fit.satt().std_error == pytest.approx(error, rel=0.1)
    # R's ν depends on the outcome's units, which matters only on castle's small scale.
    found = synth_weights(panel.outcome, adoption(panel)).pooling
    assert found == pytest.approx(pooling, abs=0.03 if name == "castle" else 0.002)


def test_synthetic_control_says_why_it_refuses_marijuana(opioid):
    with pytest.raises(dam.InputError, match=r"12 units.*(New Mexico|NM) in 2007"):
        dam.synth(opioid(["marijuana"]))


def test_the_weights_equal_those_of_a_general_solver():
    rng = np.random.default_rng(1)
    gaps, allowed = rng.normal(1, 2, size=(4, 5, 9)), rng.random((4, 9)) < 0.7
    separate, pooled, ridge = rng.random(4), 0.3, 1e-3
    own = np.kron(np.eye(4), np.ones(9))
    by_target = np.vstack([np.hstack(gaps) * own[j] * separate[j] ** 0.5 for j in range(4)])
    rows = np.vstack([by_target, pooled**0.5 * np.hstack(gaps), ridge**0.5 * np.eye(36), 1e5 * own])
    expected, _ = nnls(rows[:, allowed.ravel()], np.r_[np.zeros(len(rows) - 4), np.full(4, 1e5)])

    [found] = closest_mixtures(
        gaps[None], allowed[None], separate=separate[None], pooled=np.array([pooled]), ridge=ridge
    )
    assert found[allowed] == pytest.approx(expected, abs=1e-6)
    assert not found[~allowed].any()


def test_panels_solved_together_get_the_weights_that_each_gets_alone():
    rng, cases = np.random.default_rng(2), []
    # Runs of one shape, some longer than a batch, with perfect fits that finish early.
    for place, (units, last) in enumerate([(12, 6)] * 5 + [(12, 4), (12, 6)] + [(900, 7)] * 5):
        outcome = rng.normal(size=(units, 11)).cumsum(axis=1)
        if place % 3 == 1:
            outcome[:4] = outcome[4:8]
        starts = np.r_[last, rng.integers(2, last + 1, 3), np.full(units - 4, np.inf)]
        order = rng.permutation(units)
        cases.append((outcome[order], starts[order]))
    for together, case in zip(many_synth_weights(cases, horizon=2), cases, strict=True):
        alone = synth_weights(*case, horizon=2)
        assert together.treated.tolist() == alone.treated.tolist()
        assert together.pooling == pytest.approx(alone.pooling, abs=1e-6)
        assert together.donors == pytest.approx(alone.donors, abs=1e-6)


@pytest.mark.parametrize("lowest", [1, -1])
def test_the_solver_of_blocks_undoes_each_even_if_one_is_indefinite(lowest):
    rng = np.random.default_rng(1)
    roots, answers = rng.normal(size=(4, 5, 2)), rng.normal(size=(4, 5))
    blocks = roots @ roots.mT + np.array([1, 1, lowest, 1])[:, None, None] * np.eye(5)
    assert _block_solver(blocks)(np.vecdot(blocks, answers[:, None])) == pytest.approx(answers)


def test_synthetic_control_is_exact_when_adopters_are_mixtures_of_donors():
    rng = np.random.default_rng(1)
    donors = rng.normal(size=(6, 16)).cumsum(axis=1)
    untreated = np.vstack([rng.dirichlet(np.ones(6), 2) @ donors + 5, donors])
    policy = np.arange(16) >= np.r_[10, 12, np.full(6, np.inf)][:, None]
    fit = dam.synth(dam.Panel.from_arrays(untreated - 2 * policy, policy))
    assert fit.satt().estimate == pytest.approx(-2, abs=1e-4)


def test_synthetic_control_refuses_a_longer_horizon_than_its_donors_allow(castle):
    with pytest.raises(dam.InputError, match="horizon=3"):
        dam.synth(castle, horizon=2).satt(horizon=3)


def test_fixed_effects_equal_statsmodels_on_an_unbalanced_fractional_panel():
    import statsmodels.formula.api as smf

    rng = np.random.default_rng(2)
    y, a, b, x = rng.random((4, 12, 7))
    y[rng.random(y.shape) < 0.2] = np.nan
    panel = dam.Panel.from_arrays(y + a, {"a": a, "b": b}, covariates={"x": x})
    frame = panel.to_frame().dropna()
    model = smf.ols("y ~ a + b + x + C(unit) + C(time)", frame)
    expected = model.fit(cov_type="cluster", cov_kwds={"groups": frame["unit"]})
    # statsmodels charges for the unit effects, though they are nested in the clusters.
    factor = np.sqrt(expected.df_resid / (expected.df_resid + 11))
    for name in "ab":
        found = dam.twfe(panel).tidy().set_index(["policy", "estimand"]).loc[name, "theta_0"]
        assert found.estimate == pytest.approx(expected.params[name])
        assert found.std_error == pytest.approx(expected.bse[name] * factor)


def test_did_adjusts_for_a_covariate_that_sets_the_trend():
    rng = np.random.default_rng(3)
    x = np.repeat(rng.normal(size=(60, 1)), 8, axis=1)
    policy = (x + rng.normal(size=(60, 1)) > 0.5) & (np.arange(8) >= rng.integers(3, 6, (60, 1)))
    panel = dam.Panel.from_arrays(x * np.arange(8) - 2 * policy, policy, covariates={"x": x})
    assert dam.did(panel).satt().estimate == pytest.approx(-2)
    assert dam.did(panel.with_covariates({})).satt().estimate > -1


@pytest.mark.parametrize("horizon", [1, 3])
def test_the_batched_estimators_equal_the_ones_for_a_single_panel(castle, horizon):
    noise = np.random.default_rng(4).normal(size=castle.shape)
    outcomes = np.array([castle.outcome, castle.outcome + noise * castle.policy])
    weights = synth_weights(castle.outcome, adoption(castle), horizon=horizon)
    batches = [
        did_batch(outcomes, adoption(castle), horizon=horizon),
        twfe_batch(outcomes, castle.policy),
        synth_batch(outcomes, weights, seed=1),
    ]
    for place, outcome in enumerate(outcomes):
        panel = castle.with_outcome(outcome)
        fits = [dam.did(panel), dam.twfe(panel), dam.synth(panel, horizon=horizon, seed=1)]
        for fit, batch in zip(fits, batches, strict=True):
            assert np.array(batch)[:, place] == pytest.approx(numbers(fit.satt(horizon)))


def test_did_and_fixed_effects_cover_at_their_rate_under_parallel_trends():
    rng = np.random.default_rng(5)
    starts = np.r_[rng.integers(3, 8, 80), np.full(120, np.inf)]
    policy = np.arange(10) >= starts[:, None]
    outcomes = rng.normal(size=(1000, 200, 10)).cumsum(axis=2) + 3 * np.isinf(starts)[:, None]
    outcomes -= 2 * policy
    for _, _, lower, upper in did_batch(outcomes, starts), twfe_batch(outcomes, policy):
        assert np.mean((lower < -2) & (upper > -2)) == pytest.approx(0.95, abs=0.025)


@pytest.mark.parametrize("method", [dam.did, dam.twfe, dam.synth])
def test_holes_and_a_repeal_leave_an_exact_answer_exact(method):
    rng = np.random.default_rng(6)
    policy = np.arange(12) >= np.r_[rng.integers(4, 9, 10), np.full(20, np.inf)][:, None]
    policy[0, -2:] = False
    outcome = rng.normal(size=(30, 1)) + rng.normal(size=12) - 2 * policy
    outcome[rng.random(outcome.shape) < 0.04] = np.nan
    outcome[:, 1] = np.nan
    fit = method(dam.Panel.from_arrays(outcome, policy))
    assert fit.satt().estimate == pytest.approx(-2)
    assert f"Left out {np.isnan(outcome).sum()} cells" in fit.notes[0]


@pytest.mark.parametrize("method", [dam.did, dam.twfe, dam.ipw, dam.dr])
def test_two_units_are_refused_because_their_clustered_error_is_zero(method):
    outcome = np.random.default_rng(7).normal(size=(2, 20))
    with pytest.raises(dam.InputError, match="at least three"):
        method(dam.Panel.from_arrays(outcome, np.arange(20) >= np.array([[8], [20]])))


def test_a_panel_that_would_fill_the_memory_is_refused_at_once():
    policy = np.arange(700) >= np.arange(2, 702)[:, None]
    with pytest.raises(dam.InputError, match=r"limit.*--cluster"):
        dam.synth(dam.Panel.from_arrays(policy, policy))


def test_the_bootstrap_of_synthetic_control_gives_the_basic_95_percent_limits():
    # With no noise and a mean effect of 0, the draws are the adopters' effects times Mammen's Z.
    rng = np.random.default_rng(8)
    effects = np.r_[np.full(4, 5.0), np.full(20, -1.0)] + np.linspace(-0.5, 0.5, 24)
    policy = np.outer(np.arange(30) < 24, np.arange(6) >= 3)
    outcome = np.r_[effects, np.zeros(6)][:, None] * policy
    z = rng.choice([(1 - 5**0.5) / 2, (1 + 5**0.5) / 2], (100_000, 24), p=[0.7236, 0.2764])
    low, high = np.quantile(z @ effects / 24, [0.025, 0.975])
    assert high > -1.2 * low  # so the percentile interval would be quite another

    panel = dam.Panel.from_arrays(outcome, policy)
    limits = [numbers(dam.synth(panel, seed=seed).satt())[2:] for seed in range(10)]
    assert np.mean(limits, axis=0) == pytest.approx([-high, -low], rel=0.05)


def test_the_satt_of_fixed_effects_is_the_effect_of_the_dose_that_was_given():
    rng = np.random.default_rng(9)
    dose = rng.uniform(0.1, 0.4, (20, 1)) * np.outer(np.arange(20) < 10, np.arange(8) >= 4)
    outcome = rng.normal(size=(20, 1)) + rng.normal(size=8) - 8 * dose
    rows = dam.twfe(dam.Panel.from_arrays(outcome, dose)).tidy().set_index("estimand")["estimate"]
    assert rows["theta_0"] == pytest.approx(-8)
    assert rows["satt"] == pytest.approx(-8 * dose[dose > 0].mean())
    assert twfe_batch(outcome, dose)[0] == pytest.approx(rows["satt"])


def test_did_by_cell_over_four_years_gives_the_papers_number(opioid):
    published = opioid(["pdmp"], corrected=False)
    found = dam.did(published.with_outcome(published.outcome.round()), average="cells").satt(4)
    assert (found.estimate, found.lower, found.upper) == pytest.approx(
        (-4.7737, -8.71, -0.84), abs=0.005
    )


def test_the_scale_of_a_dose_changes_nothing_in_the_satt_of_fixed_effects(castle):
    quartered = dam.twfe(castle.with_policies(castle.policy / 4)).satt()
    assert numbers(quartered) == pytest.approx(numbers(dam.twfe(castle).satt()))
