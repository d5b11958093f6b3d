"""Machines without a working C++ compiler, simulated in a process of their own."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="These stand in for Windows.")

# PyTensor looks at `sys.platform` as it sets its defaults. No other module is told the lie.
AS_WINDOWS = """
import builtins, sys, types
real = builtins.__import__
def lying(name, globals=None, *rest, **more):
    if name == "sys" and (globals or {}).get("__name__") == "pytensor.configdefaults":
        return types.SimpleNamespace(**vars(sys) | {"platform": "win32"})
    return real(name, globals, *rest, **more)
builtins.__import__ = lying
"""
PREPARE = "from dam import page; page.setup()\n"
FOLD_A_CONSTANT = "import pytensor.tensor as pt; print((pt.constant([1.0, 2.0]) + 1).sum().eval())"


def run(program, folder):
    variables = {k: v for k, v in os.environ.items() if k != "PYTENSOR_FLAGS"} | {
        "PATH": str(folder)
    }
    return subprocess.run(
        [sys.executable, "-c", program], env=variables, capture_output=True, text=True
    )


def test_windows_without_a_compiler_is_silent(tmp_path):
    import pytensor

    if int(pytensor.__version__.split(".")[0]) < 3:
        assert "g++ not available" in run(AS_WINDOWS + "import pytensor", tmp_path).stderr
    done = run(AS_WINDOWS + PREPARE + FOLD_A_CONSTANT, tmp_path)
    assert (done.stdout, done.stderr) == ("5.0\n", "")


@pytest.mark.skipif(sys.platform == "win32", reason="The false compiler is a shell script.")
@pytest.mark.parametrize("script", ["exit 1", 'test "$1" = -v'], ids=["a Mac", "no headers"])
def test_a_compiler_that_does_not_work_is_not_used(tmp_path, script):
    (tmp_path / "g++").write_text(f"#!/bin/sh\n{script}\n")
    (tmp_path / "g++").chmod(0o755)
    done = run(PREPARE + FOLD_A_CONSTANT, tmp_path)
    assert (done.stdout, done.stderr) == ("5.0\n", "")
