import os
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest

import dam
from dam.simulate import Batched, Trial, performance, run


@pytest.fixture
def study():
    """A study with known answers: the mean of 16 standard normal outcomes, so an error of 0.25.

    Its functions are local, as a notebook's are, so that workers receive them by value.
    """

    def design(rng):
        noise = rng.normal(size=(4, 4))
        return [
            Trial(dam.Panel.from_arrays(noise + effect, np.zeros((4, 4))), effect, {"size": effect})
            for effect in (0.0, 0.5)
        ]

    def mean(panel, seed):
        return dam.Estimate.normal(panel.outcome.mean(), 0.25)

    def jittered(panel, seed):
        return dam.Estimate.normal(
            np.random.default_rng(seed).normal(panel.outcome.mean(), 0.25), 1
        )

    estimators = {"mean": mean, "jittered": jittered}
    return {"design": design, "estimators": estimators, "replications": 25, "seed": 1}


def test_performance_matches_the_closed_forms(study):
    table = run(**study | {"replications": 2000, "batch": 500})
    summary = performance(table).set_index(["estimator", "size"])
    expected = {
        ("mean", 0.0): {"bias": 0, "mse": 0.0625, "spread": 0.25, "rejection": 0.05},
        ("mean", 0.5): {"coverage": 0.95, "power": 0.516},
        ("jittered", 0.5): {"relative_mse": 2},
    }
    for place, measures in expected.items():
        row = summary.loc[place]
        for name, value in measures.items():
            assert row[name] == pytest.approx(value, abs=3 * row[f"{name}_mcse"])
    errors = summary.loc[("mean", 0.5), ["bias_mcse", "mse_mcse", "spread_mcse", "power_mcse"]]
    per_replication = [0.25, 0.0625 * 2**0.5, 0.25 / 2**0.5, 0.5]
    assert (errors * 2000**0.5).tolist() == pytest.approx(per_replication, rel=0.1)
    paired = summary.loc[("jittered", 0.5), "relative_mse_mcse"]
    assert paired * 2000**0.5 == pytest.approx(8**0.5, rel=0.15)


def test_power_needs_the_right_sign(study):
    study["estimators"] = {"wrong": lambda panel, seed: dam.Estimate.normal(-9, 1)}
    row = performance(run(**study)).iloc[-1]
    assert (row.rejection, row.power) == (1, 0)


def test_the_numbers_do_not_depend_on_the_workers(study):
    pd.testing.assert_frame_equal(run(**study), run(**study, workers=2), check_exact=True)


def test_a_dask_cluster_gives_the_same_numbers(study):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        table = run(**study, workers=client)
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(executed.values()) == 3
    pd.testing.assert_frame_equal(table, run(**study), check_exact=True)


def test_a_killed_dask_worker_ends_the_study_and_spares_its_checkpoint(study, tmp_path):
    distributed, dask = pytest.importorskip("distributed"), pytest.importorskip("dask")
    path, this_process, raised = tmp_path / "study.jsonl", os.getpid(), []

    def design(rng):
        replication = rng.bit_generator.seed_seq.spawn_key[0]
        if replication == 20 and os.getpid() != this_process:
            while path.read_bytes().count(b"\n") < 3:  # the header and the two earlier tasks
                time.sleep(0.01)
            os._exit(1)  # as abrupt as the system's killing it for want of memory
        return study["design"](rng)

    def attempt(client):
        try:
            run(**study | {"design": design}, workers=client, checkpoint=path)
        except distributed.KilledWorker as error:
            raised.append(error)

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 3}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(n_workers=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        # In a thread, so that a study that hangs fails this test and does not hang it.
        thread = threading.Thread(target=attempt, args=[client], daemon=True)
        thread.start()
        thread.join(120)
    assert "holds 2 of the study's 3 tasks" in raised[0].__notes__[0]
    pd.testing.assert_frame_equal(run(**study, checkpoint=path), run(**study), check_exact=True)


def test_adding_an_estimator_leaves_the_others_alone(study):
    alone = run(**study | {"estimators": {"jittered": study["estimators"]["jittered"]}})
    assert (
        alone.estimate.tolist() == run(**study).query("estimator == 'jittered'").estimate.tolist()
    )


def test_failed_fits_are_kept_counted_and_cover_nothing(study):
    def fragile(panels, seed):
        if any(panel.outcome[0, 0] > 1 for panel in panels):
            raise ValueError("too high")
        return [dam.Estimate.normal(0, 100) for _ in panels]

    study["estimators"] = {
        "first": lambda panel, seed: dam.Estimate.normal(panel.outcome[0, 0], 1),
        "fragile": Batched(fragile),
        "empty": lambda panel, seed: dam.Estimate.normal(np.nan, 1),
    }
    table = run(**study).query("size == 0.5")
    high = (table.query("estimator == 'first'").estimate > 1).sum()
    summary = performance(table).set_index("estimator")
    assert 0 < high < 25
    assert summary.failed.tolist() == [0, high, 25]
    assert summary.coverage["fragile"] == pytest.approx(1 - high / 25)
    assert (table.error == "ValueError: too high").sum() == high


def test_an_interrupted_study_resumes_where_it_stopped(study, tmp_path):
    path, drawn, limit = tmp_path / "study.jsonl", [], 22

    def design(rng):
        drawn.append(1)
        if len(drawn) > limit:
            raise KeyboardInterrupt
        return study["design"](rng)

    with pytest.raises(KeyboardInterrupt):
        run(**study | {"design": design}, checkpoint=path)
    path.write_bytes(path.read_bytes() + b'[{"size": 0.')
    drawn.clear()
    resumed = run(**study | {"design": design}, checkpoint=path)
    assert len(drawn) == 10 + 5, "the first batch again, as a check, and then the last"
    pd.testing.assert_frame_equal(resumed, run(**study), check_exact=True)
    pd.testing.assert_frame_equal(resumed, run(**study, checkpoint=path), check_exact=True)


@pytest.mark.parametrize("change", ["seed", "replications", "design", "estimators"])
def test_a_checkpoint_of_another_study_is_refused_and_left_alone(study, tmp_path, change):
    path = tmp_path / "study.jsonl"
    run(**study, checkpoint=path)
    saved = path.read_bytes()
    other = {
        "seed": 2,
        "replications": 30,
        "design": lambda rng: study["design"](rng.spawn(1)[0]),
        "estimators": study["estimators"] | {"mean": study["estimators"]["jittered"]},
    }
    with pytest.raises(dam.InputError, match="not a checkpoint of this study"):
        run(**study | {change: other[change]}, checkpoint=path)
    assert path.read_bytes() == saved


def test_corrected_intervals_start_the_study_again_and_keep_the_old_file(study, tmp_path):
    path = tmp_path / "study.jsonl"
    run(**study, checkpoint=path)
    saved = path.read_bytes()
    study["estimators"]["mean"] = lambda panel, seed: dam.Estimate.normal(panel.outcome.mean(), 2)
    with pytest.warns(UserWarning, match="intervals have changed"):
        table = run(**study, checkpoint=path)
    pd.testing.assert_frame_equal(table, run(**study))
    pd.testing.assert_frame_equal(table, run(**study, checkpoint=path))
    assert (tmp_path / "study.jsonl.old").read_bytes() == saved


def test_a_checkpoint_of_format_1_resumes(tmp_path):
    study = '{"seed": 1, "replications": 3, "batch": 1, "estimators": ["fixed"]}'
    row = (
        '[{"estimator": "fixed", "replication": %d, "truth": 0.0, "estimate": %.1f, '
        '"std_error": 1.0, "lower": -9.0, "upper": 9.0, "error": ""}]\n'
    )
    path = tmp_path / "study.jsonl"
    path.write_text(f'{{"dam study": {study}, "format": 1}}\n' + row % (0, 1) + row % (1, 7))
    trial = Trial(dam.Panel.from_arrays(np.ones((2, 2)), np.zeros((2, 2))), 0)
    estimators = {"fixed": lambda panel, seed: dam.Estimate(1, 1, -9, 9)}
    table = run(lambda rng: [trial], estimators, replications=3, seed=1, batch=1, checkpoint=path)
    assert table["estimate"].tolist() == [1, 7, 1]


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_an_estimate_near_zero_may_move_by_a_sliver_of_its_error_and_no_more(tmp_path, scale):
    trial = Trial(dam.Panel.from_arrays(np.ones((2, 2)), np.zeros((2, 2))), 0)

    def estimates(value):
        fixed = {"fixed": lambda panel, seed: dam.Estimate.normal(scale * value, scale)}
        options = {"replications": 1, "seed": 1, "checkpoint": tmp_path / "study.jsonl"}
        return run(lambda rng: [trial], fixed, **options)["estimate"].tolist()

    assert estimates(0) == estimates(1e-5) == [0]
    with pytest.raises(dam.InputError, match="first results differ"):
        estimates(1e-3)


def test_an_ordinary_file_is_not_taken_for_a_checkpoint(study, tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("state,year")
    with pytest.raises(dam.InputError, match="not a checkpoint"):
        run(**study, checkpoint=path)
    assert path.read_text() == "state,year"


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_in_a_terminal(study, capsys, monkeypatch, terminal):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    run(**study)
    printed = capsys.readouterr()
    assert ("Simulating" in printed.err) == terminal
    assert not printed.out


def test_a_design_that_returns_a_bare_panel_is_told_what_to_return(study):
    with pytest.raises(dam.InputError, match=r"\[Trial\(panel, truth\)\]"):
        run(**study | {"design": lambda rng: dam.simulate.factor(seed=rng)})
