"""What a release promised still holds. Each folder here was written by the release it names.

In ``interface.json``, ``api`` has the names on the API page and ``chapters`` the other names that
the chapters use. Each has its parameters, with a star before those that go only by keyword.
"""

import inspect
import json
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import dam
from dam import simulate
from dam.cli import main

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
FIRST = Path(__file__).parent / "b409975"


def promised(*parts):
    interfaces = [json.loads((r / "interface.json").read_text(encoding="utf-8")) for r in RELEASES]
    return [item for interface in interfaces for part in parts for item in interface[part].items()]


def resolve(name):
    found, path = dam, "dam"
    for part in name.split(".")[1:]:
        path += f".{part}"
        if part in getattr(found, "__annotations__", ()) and not hasattr(found, part):
            return None  # an attribute of instances
        found = getattr(found, part) if hasattr(found, part) else import_module(path)
    return found


def spelt(parameter):
    stars = {parameter.KEYWORD_ONLY: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
    default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
    return f"{stars}{parameter.name}{default}".replace(" ", "")


@pytest.mark.parametrize(
    ("name", "parameters"), promised("api", "chapters"), ids=lambda x: str(x)[:40]
)
def test_a_released_name_resolves_and_keeps_its_arguments(name, parameters):
    found = resolve(name)
    if parameters is None:
        return
    old, new = parameters.split(), [spelt(p) for p in inspect.signature(found).parameters.values()]
    # An argument that was required may have gained a default.
    new = [word.partition("=")[0] if word.partition("=")[0] in old else word for word in new]
    positional = [word for word in old if not word.startswith("*")]
    assert new[: len(positional)] == positional
    assert set(old) <= set(new)
    assert all("=" in word or word.startswith("**") for word in set(new) - set(old))


@pytest.mark.parametrize(("command", "flags"), promised("commands"), ids=lambda x: x[:9])
def test_a_released_command_keeps_its_flags(command, flags, capsys, monkeypatch):
    monkeypatch.setattr("typer.rich_utils.MAX_WIDTH", 200)
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert set(flags.split()) <= set(capsys.readouterr().out.split())


def test_the_record_still_runs_by_its_released_name():
    command = [sys.executable, "-m", "dam.paper.record", "--help"]
    assert "--check" in subprocess.run(command, capture_output=True, text=True, check=True).stdout


def interrupted(name, folder, *, tasks):
    """A released checkpoint cut short after some tasks, and every row that it held."""
    header, *lines = (FIRST / name).read_bytes().splitlines(keepends=True)
    (folder / name).write_bytes(b"".join([header, *lines[:tasks]]))
    return folder / name, [row for line in lines for row in json.loads(line)]


def study(methods, treated, checkpoint):
    panel = simulate.autoregressive(units=30, periods=12, seed=1)
    design = simulate.planted(panel, effects=[-2], treated=treated)
    estimators = {method: simulate.estimator(method, draws=50) for method in methods}
    return simulate.run(design, estimators, replications=3, batch=1, seed=1, checkpoint=checkpoint)


def test_a_released_checkpoint_resumes_and_ends_as_the_release_did(tmp_path):
    path, rows = interrupted("study.jsonl", tmp_path, tasks=2)
    table = study(["bayes", "mle", "did", "synth", "twfe"], 10, path)
    for column in ("truth", "estimate", "lower", "upper"):
        assert list(table[column]) == pytest.approx([row[column] for row in rows])


def test_a_released_checkpoint_opens_though_its_intervals_have_been_corrected_since(tmp_path):
    path, rows = interrupted("few-adopters.jsonl", tmp_path, tasks=2)
    with pytest.warns(UserWarning, match="intervals have changed"):
        table = study(["mle", "did", "synth"], 3, path)
    assert list(table["estimate"]) == pytest.approx([row["estimate"] for row in rows])
    fresh = study(["mle", "did", "synth"], 3, None)
    assert list(table["upper"]) == pytest.approx(list(fresh["upper"])), "old and new are mixed"


def test_a_released_comparison_resumes(tmp_path):
    path = shutil.copy(FIRST / "compare.jsonl", tmp_path)
    panel = simulate.autoregressive(units=30, periods=16, seed=1)
    table = simulate.compare(panel, effect=-2, replications=2, treated=8, seed=1, checkpoint=path)
    rows = json.loads((FIRST / "compare.jsonl").read_bytes().splitlines()[1])
    errors = [r["estimate"] - r["truth"] for r in rows if r["estimator"] == "mle" and r["effect"]]
    assert table.set_index("method").loc["mle", "bias"] == pytest.approx(sum(errors) / 2)
