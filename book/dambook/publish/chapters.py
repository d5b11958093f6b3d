"""Find the chapters, and run one alone through papermill."""

import json
import re
import tempfile
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import jupytext
import nbformat
import papermill
from nbclient.exceptions import CellTimeoutError, DeadKernelError
from nbformat import NotebookNode

from dam.cli.report.kernel import this_python

__all__ = ["GC_THRESHOLD", "ChapterError", "Run", "code_cells", "find_chapters", "run_chapter"]

# Chapters run side by side, and small matrices gain nothing from threads.
ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)
# nutpie compiles through Numba, so the build is the same with a C++ compiler or without.
NO_COMPILER = {"PYTENSOR_FLAGS": "cxx="}
CELL_TIME_LIMIT = 1800
# Imports, compilers and Sphinx make objects that last. At Python's own threshold the garbage
# collector would search them again and again.
GC_THRESHOLD = 100_000
# Appended to the chapter, since only the kernel knows what it and its workers used.
USAGE_CELL = """\
def _usage():
    import sys
    if sys.platform == "win32":
        return "[0, 0]"
    import resource
    used = [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    peak = max(u.ru_maxrss for u in used) / (2**20 if sys.platform == "darwin" else 2**10)
    return f"[{sum(u.ru_utime + u.ru_stime for u in used)}, {peak}]"
__import__("sys").stdout.write(_usage());"""
COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*m")


class ChapterError(Exception):
    """A cell of a chapter raised or ran out of time, or its kernel died."""


@dataclass(frozen=True)
class Run:
    """An executed chapter, with its own cells only, and what it cost."""

    notebook: NotebookNode
    seconds: float
    cpu_seconds: float
    peak_megabytes: float


def find_chapters(root: Path) -> list[Path]:
    """Every chapter of the book at ``root``."""
    return sorted((root / "chapters").glob("*.md"))


def code_cells(notebook: NotebookNode) -> list[NotebookNode]:
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def run_chapter(path: Path, *, draft: bool, environment: Mapping[str, str] | None = None) -> Run:
    """Run a chapter, or a notebook exported from one, in an empty folder and a new kernel."""
    notebook = jupytext.read(path)
    notebook.cells.append(nbformat.v4.new_code_cell(USAGE_CELL))
    start = time.perf_counter()
    # On Windows a worker that outlives the kernel still holds the folder.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        source = Path(folder, "chapter.ipynb")
        nbformat.write(notebook, source)
        try:
            executed = papermill.execute_notebook(
                source,
                None,
                parameters={"draft": True} if draft else {},
                kernel_name="python3",
                language="python",
                kernel_manager_class=this_python(
                    {**ONE_THREAD, **NO_COMPILER, **(environment or {})}
                ),
                extra_arguments=[
                    f"--IPKernelApp.exec_lines=__import__('gc').set_threshold({GC_THRESHOLD})"
                ],
                # Papermill's own `cwd` would move every thread of this process.
                resources={"metadata": {"path": folder}},
                progress_bar=False,
                start_timeout=300,
                execution_timeout=CELL_TIME_LIMIT,
            )
        except papermill.PapermillExecutionError as error:
            traceback = COLOUR_CODE.sub("", "\n".join(error.traceback))
            message = f"{path.name} failed in this cell:\n\n{error.source}\n\n{traceback}"
            raise ChapterError(message) from None
        except CellTimeoutError:
            message = f"{path.name} has a cell that ran for over {CELL_TIME_LIMIT} seconds."
            raise ChapterError(message) from None
        except DeadKernelError:
            message = f"The kernel of {path.name} died. Want of memory is the usual cause."
            raise ChapterError(message) from None
    printed = [out.text for out in executed.cells.pop().outputs if out.get("name") == "stdout"]
    cpu_seconds, peak_megabytes = json.loads(printed[-1])
    executed.cells = [
        cell
        for cell in executed.cells
        if "injected-parameters" not in cell.metadata.get("tags", [])
    ]
    return Run(executed, time.perf_counter() - start, cpu_seconds, peak_megabytes)
