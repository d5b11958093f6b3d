"""Faulty panels get the right warning, its advice mends them, and sound panels get none."""

import runpy
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import dam
from dam import cautions

bench = SimpleNamespace(
    **runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "warning_rates.py"))
)
WARNED = {name: kind for name, kind in bench.FAULTY.items() if kind.warning}


def made(kind, seed=1, **options):
    return kind(np.random.default_rng(seed), **options).panel


def mle(panel, **options):
    return dam.fit(panel, method="mle", **options)


@pytest.mark.parametrize("name", WARNED)
def test_a_fault_is_named_and_the_advice_mends_it(name):
    found = bench.rates({name: WARNED[name]}, 4).loc[name]
    assert found["right warning"] >= 0.5
    assert found["then truth"] >= 0.5
    assert found["then no warning"] >= 0.5


def test_few_sound_panels_get_any_warning():
    assert bench.rates(bench.SOUND, 4)["any warning"].mean() <= 0.1


def test_the_checks_run_only_when_the_warnings_are_read(monkeypatch, castle):
    calls = []
    monkeypatch.setattr(cautions, "data_warnings", lambda *_: calls.append(1) or ["Beware."])
    fit = mle(castle)
    fit.tidy()
    assert not calls
    assert fit.warnings == fit.notes[-1:] == ("Beware.",)
    assert len(calls) == 1


@pytest.mark.parametrize("asked", ["satt", "tidy", "event_study"])
def test_a_horizon_past_the_carryover_warns_at_the_callers_line(castle, asked):
    fit = mle(castle)
    with pytest.warns(UserWarning, match="carryover=4") as caught:
        getattr(fit, asked)(5)
    assert [warning.filename for warning in caught] == [__file__]
    assert "--carryover 4" in fit.warnings[0]


def test_a_constant_effect_that_was_asked_for_is_recorded_and_not_announced(castle):
    with warnings.catch_warnings(action="error"):
        (fit := mle(castle, carryover=0)).satt(5)
        (reaching := mle(castle, carryover=4)).satt(5)
        (robust := dam.fit(castle, method="robust")).satt(5)
    assert "--carryover 4" in fit.warnings[0]
    assert reaching.warnings == robust.warnings == ()


def test_did_says_when_one_state_alone_reaches_the_horizon(castle):
    fit = dam.did(castle)
    assert "Only 1 adopter can be followed for all 5 periods" in " ".join(fit.summary(5).split())
    assert "--horizon 4" in fit.warnings[0]
    assert "Warning" not in fit.summary(4)


def test_only_clustered_errors_are_said_to_fail_with_few_adopters():
    panel = made(bench.steady, adopters=2)
    assert "far too narrow. Use --method robust" in mle(panel, se="cluster").warnings[0]
    assert "Few units are treated" in mle(panel).notes[0]
    assert mle(panel).warnings == dam.fit(panel, method="robust").notes == ()


@pytest.mark.parametrize("kind", [bench.anticipated, bench.growing, bench.noisy, bench.counties])
def test_a_warning_survives_other_units_of_measure_and_missing_cells(kind):
    panel = made(kind)
    (expected,) = mle(panel).warnings
    gaps = np.random.default_rng(0).random(panel.shape) < 0.03
    (found,) = mle(panel.with_outcome(np.where(gaps, np.nan, 1e-9 * panel.outcome + 1))).warnings
    assert found[:40] == expected[:40]


def test_a_jump_is_measured_and_pinned_on_the_right_policy():
    panel = made(bench.anticipated)
    other = bench.event_times(np.random.default_rng(2)) >= 0
    both = panel.with_policies({"early": panel.policy, "prompt": other})
    (warning,) = mle(both.with_outcome(panel.outcome + 3 * other)).warnings
    assert "before 'early' took effect" in warning
    assert float(warning.split("fell by about ")[1].split()[0]) == pytest.approx(2, abs=0.4)


def test_states_laws_are_noticed_even_where_their_counties_share_no_shock():
    rng, state = np.random.default_rng(1), np.repeat(np.arange(30), 12)
    since = bench.event_times(rng, 30, 11, 15, (4, 6, 8))[state]
    panel = dam.Panel.from_arrays(bench.ordinary(rng, 360, 11), since >= 0)
    assert "--cluster" in mle(panel).warnings[0]
    by_date = np.argsort(since[:, 0], kind="stable")
    assert mle(panel.select(units=by_date)).warnings == ()


def test_a_covariate_that_the_method_cannot_use_does_not_excuse_a_drift():
    drift = bench.drifting(np.random.default_rng(1), others=0)
    panel = drift.panel.with_covariates({"ever": drift.driver})
    for method in (dam.did, dam.twfe):
        assert bench.DRIFT in " ".join(method(panel).warnings)


def test_lags_that_miss_a_season_are_named_though_adopters_are_like_the_rest():
    rng = np.random.default_rng(1)
    cycles = np.tile(rng.normal(size=(50, 4)), 10)
    since = bench.event_times(rng, 50, 40, 25, (20, 25, 30))
    panel = dam.Panel.from_arrays(bench.ordinary(rng, 50, 40) + cycles, since >= 0)
    (warning,) = mle(panel).warnings
    lags = int(warning.split("--lags ")[1].split()[0])
    assert lags >= 4
    assert mle(panel, lags=lags).warnings == dam.did(panel).warnings == ()


def test_minimum_wages_by_county_are_told_to_cluster(real_panels):
    columns = {"unit": "countyreal", "time": "year", "outcome": "lemp", "adopted": "first.treat"}
    (warning,) = dam.did(dam.read_panel(real_panels / "mpdta.rda", **columns)).warnings
    assert "--cluster countyreal//1000" in warning
    clustered = dam.read_panel(real_panels / "mpdta.rda", **columns, cluster="countyreal//1000")
    assert dam.did(clustered).warnings == ()


def test_the_widening_for_shared_shocks_is_the_root_of_the_design_effect():
    # Each cohort is ten units with a correlation of a half, beside many independent controls.
    rng, cohort = np.random.default_rng(1), np.repeat(np.arange(8), 10)
    outcome = rng.normal(size=(580, 30))
    outcome[:80] = (outcome[:80] + rng.normal(size=(8, 30))[cohort]) / np.sqrt(2)
    policy = np.arange(30) >= np.r_[20 + cohort, np.full(500, np.inf)][:, None]
    said = " ".join(mle(dam.Panel.from_arrays(outcome, policy)).warnings)
    widening = float(said.split("may need to be ")[1].split()[0])
    assert widening == pytest.approx(np.sqrt(1 + 9 * 0.5), rel=0.2)


@pytest.mark.parametrize("method", ["bayes", "mle", "robust"])
def test_many_adoptions_within_the_lags_are_a_warning_by_every_method_of_the_model(method):
    rng = np.random.default_rng(1)
    since = bench.event_times(rng, cohorts=(1, 5, 8))
    panel = dam.Panel.from_arrays(bench.ordinary(rng), since >= 0)
    (warning,) = dam.fit(panel, method=method).warnings
    assert "taken from the other adopters" in warning
    assert "--lags 1" in warning
    assert dam.fit(panel, method=method, lags=1).warnings == ()


def test_a_policy_that_comes_and_goes_is_measured_by_its_later_changes():
    panel = dam.simulate.autoregressive(effect=-2, adoption="switching", seed=1)
    assert panel.policy[:, 1].mean() > 0.2
    assert dam.fit(panel, method="mle").warnings == ()
