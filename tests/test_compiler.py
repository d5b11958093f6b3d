"""Compiling through Numba. A machine without a C++ compiler is simulated in its own process."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.np import arrayobj

from dam.compiler import brief_shape_errors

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


def test_a_slice_of_the_wrong_shape_is_still_refused_and_numba_gets_its_message_back():
    def fill(target, values):
        target[:] = values
        return target

    usual = arrayobj.raise_with_shape_context
    with brief_shape_errors():
        brief = numba.njit("float64[:](float64[:], float64[:])")(fill)
    assert brief(np.zeros(2), np.ones(2)).tolist() == [1, 1]
    with pytest.raises(ValueError, match="differ in shape"):
        brief(np.zeros(2), np.ones(3))
    assert arrayobj.raise_with_shape_context is usual
