"""How PyMC's models are compiled: through Numba, so that `dam` needs no C++ compiler."""

import inspect
import logging
import os
import subprocess
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache


@cache
def prepare_pytensor() -> None:
    """Before PyTensor is imported, keep it from a compiler that is missing or does not work."""
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if "pytensor" in sys.modules or ("cxx=" not in flags and _compiler_works()):
        return
    if "cxx=" not in flags:
        os.environ["PYTENSOR_FLAGS"] = f"cxx=,{flags}".rstrip(",")
    # On Windows it asks for g++ even when told to do without.
    logging.getLogger("pytensor.configdefaults").addFilter(
        lambda record: not record.getMessage().startswith("g++ not available")
    )


@contextmanager
def brief_shape_errors() -> Iterator[None]:
    """Meanwhile, Numba compiles a fixed message for a slice of the wrong shape.

    Its own message spells out the shapes, and the code for that takes a fifth of a model's
    compilation. nutpie never shows it. A Numba that lacks this hook is left as it is.
    """
    from numba.np import arrayobj

    usual = getattr(arrayobj, "raise_with_shape_context", None)
    if usual is None or inspect.signature(usual).parameters.keys() != {"src_shapes", "index_shape"}:
        yield
        return
    arrayobj.raise_with_shape_context = _brief_shape_error()
    try:
        yield
    finally:
        arrayobj.raise_with_shape_context = usual


@cache
def _brief_shape_error() -> Callable:
    from numba.extending import register_jitable

    def refuse(src_shapes: tuple, index_shape: tuple) -> None:
        raise ValueError("A slice and its values differ in shape.")

    return register_jitable(refuse)


def _compiler_works() -> bool:
    """A Mac without the developer tools has a `g++` that only fails, so try it on a program."""
    headers = sysconfig.get_path("include")
    command = ["g++", "-fsyntax-only", f"-I{headers}", "-x", "c++", "-"]
    try:
        done = subprocess.run(
            command, input=b"#include <Python.h>\n", capture_output=True, timeout=30
        )
    except (OSError, subprocess.TimeoutExpired):
        return False
    return done.returncode == 0
