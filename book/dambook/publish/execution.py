"""Fill MyST-NB's notebook cache from papermill runs, so that Sphinx itself executes nothing."""

import subprocess
import sys
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

import nbformat
from jupyter_cache import get_cache
from jupyter_cache.base import CacheBundleIn
from myst_nb.core.read import read_myst_markdown_notebook
from nbformat import NotebookNode
from sphinx.errors import SphinxError
from sphinx.util import logging

from dambook.publish.chapters import ChapterError, Run, code_cells, run_chapter
from dambook.studies.dependencies import fingerprint

__all__ = ["BuildStopped", "NotebookCache", "in_running_order", "run_stale"]

logger = logging.getLogger(__name__)

# Three keep two cores busy while a kernel starts or waits, and fit a small laptop's memory.
WORKERS = 3


class BuildStopped(SphinxError):
    category = "The book was not built"


class NotebookCache:
    """The outputs of one edition's chapters, each with the fingerprint of what it ran on."""

    def __init__(self, folder: Path, chapters: Iterable[Path]) -> None:
        self.folder = folder
        # Taken before any chapter runs, so that an edit during the build is not taken as run.
        self.versions = {chapter: _version(chapter) for chapter in chapters}

    def store(self, chapter: Path, executed: NotebookNode) -> None:
        executed.metadata["dam_version"] = self.versions[chapter]
        self.folder.mkdir(parents=True, exist_ok=True)
        unfinished = self.folder / f"{chapter.stem}.partial"
        nbformat.write(executed, unfinished)
        unfinished.replace(unfinished.with_suffix(".ipynb"))

    def load(self, chapter: Path) -> NotebookNode | None:
        """The chapter as it now reads, with its outputs; None if this code has not been run."""
        stored = self.folder / f"{chapter.stem}.ipynb"
        if not stored.exists():
            return None
        executed = nbformat.read(stored, as_version=4)
        if executed.metadata.get("dam_version") != self.versions[chapter]:
            return None
        # MyST-NB's own reader, since its cache is keyed on the cells exactly as it sees them.
        notebook = read_myst_markdown_notebook(chapter.read_text(encoding="utf-8"))
        if _code(notebook) != _code(executed):
            return None
        notebook.metadata.language_info = executed.metadata.language_info
        pairs = zip(code_cells(notebook), code_cells(executed), strict=True)
        for count, (cell, ran) in enumerate(pairs, start=1):
            cell.outputs, cell.execution_count = ran.outputs, count
        return notebook

    def hand_to_sphinx(self, chapter: Path) -> None:
        """MyST-NB's key takes in the captions too, so it is filled afresh for each reading."""
        if (notebook := self.load(chapter)) is None:
            raise BuildStopped(f"{chapter.name} changed while it ran. Build again.")
        bundle = CacheBundleIn(notebook, str(chapter))
        get_cache(self.folder).cache_notebook_bundle(bundle, overwrite=True)


def _version(chapter: Path) -> str:
    notebook = read_myst_markdown_notebook(chapter.read_text(encoding="utf-8"))
    return fingerprint("\n".join(cell.source for cell in code_cells(notebook)))


def _code(notebook: NotebookNode) -> list[tuple[str, list[str]]]:
    return [(cell.source.strip(), cell.metadata.get("tags", [])) for cell in code_cells(notebook)]


def in_running_order(chapters: Sequence[Path], first: list[str], last: list[str]) -> list[Path]:
    """The slow chapters first, and those that gather the others' results last."""
    rank = {name: place for place, name in enumerate(first, start=-len(first))}
    rank |= {name: place for place, name in enumerate(last, start=1)}
    return sorted(chapters, key=lambda chapter: rank.get(chapter.stem, 0))


def run_stale(
    chapters: Sequence[Path], cache: NotebookCache, *, draft: bool, environment: Mapping[str, str]
) -> None:
    """Run the chapters whose outputs the cache lacks, in the order given."""
    stale = [chapter for chapter in chapters if cache.load(chapter) is None]
    if not stale:
        return
    logger.info(f"running {len(stale)} chapters, {WORKERS} at a time")
    _list_fonts()

    def announce_and_run(chapter: Path) -> Run:
        logger.info(f"starting {chapter.stem} ({stale.index(chapter) + 1} of {len(stale)})")
        return run_chapter(chapter, draft=draft, environment=environment)

    failed = []
    pool = ThreadPoolExecutor(WORKERS)
    try:
        runs = {pool.submit(announce_and_run, chapter): chapter for chapter in stale}
        for finished in as_completed(runs):
            chapter = runs[finished]
            try:
                run = finished.result()
            except ChapterError as error:
                logger.info(str(error), color="red")
                failed.append(chapter.name)
            else:
                cache.store(chapter, run.notebook)
                logger.info(_cost(chapter, run))
    finally:
        pool.shutdown(cancel_futures=True)
    if failed:
        raise BuildStopped(f"These chapters failed, as shown above: {', '.join(failed)}.")


def _list_fonts() -> None:
    """On a new machine Matplotlib announces this on stderr, which must not land on a page."""
    subprocess.run([sys.executable, "-c", "import matplotlib.font_manager"], capture_output=True)


def _cost(chapter: Path, run: Run) -> str:
    return (
        f"ran {chapter.stem:<22}{run.seconds:6.1f} s{run.cpu_seconds:7.1f} CPU-s"
        f"{run.peak_megabytes:6.0f} MB at peak"
    )
