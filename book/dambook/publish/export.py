"""Each chapter as a plain notebook: the built page's prose around the chapter's own code."""

import ast
import re
from collections.abc import Sequence
from pathlib import Path

import nbformat
from docutils import nodes
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from sphinx.application import Sphinx

from dambook.publish.chapters import code_cells
from dambook.publish.execution import NotebookCache
from dambook.publish.prose import ANSWER, CELL_ID, CELL_MARK, page_as_markdown

__all__ = ["number_cells", "write_notebooks"]

SOLUTION_FENCE = re.compile(r"\{solution-(start|end)\}")
FOLDED = {"hide-input", "hide-cell", "remove-input", "remove-cell"}
IF_DAM_IS_MISSING = (
    "> **If a cell says `No module named 'dam'`,** this notebook was opened without the book's "
    "package. Get `dam-course.zip` from the book's *Start here* page, extract it, and run "
    "`start.py` in that folder: it installs the package and opens JupyterLab. A package of the "
    "same name on PyPI is not ours."
)
SILENT = {"remove-output", "remove-cell"}


def number_cells(app: Sphinx, doctree: nodes.document) -> None:
    """Mark each cell on the page with its place in the chapter."""
    for cell in doctree.findall(nodes.container):
        if cell.get("nb_element") == "cell_code":
            cell["ids"].append(f"{CELL_ID}{cell['cell_index']}")


def write_notebooks(chapters: Sequence[Path], cache: NotebookCache, site: Path) -> None:
    """Write ``notebooks/`` into the site, for the pages that have changed."""
    folders = {True: site / "notebooks", False: site / "notebooks" / "without-solutions"}
    names = {chapter.stem for chapter in chapters}
    for old in list(folders[True].rglob("*.ipynb")):
        if old.stem not in names:
            old.unlink()
    for chapter in chapters:
        page = site / "chapters" / f"{chapter.stem}.html"
        targets = {solved: folder / f"{chapter.stem}.ipynb" for solved, folder in folders.items()}
        if all(t.exists() and t.stat().st_mtime > page.stat().st_mtime for t in targets.values()):
            continue
        if (executed := cache.load(chapter)) is not None:
            for solutions, target in targets.items():
                target.parent.mkdir(parents=True, exist_ok=True)
                nbformat.write(_notebook(executed, page, solutions=solutions), target)


def _notebook(executed: NotebookNode, page: Path, *, solutions: bool) -> NotebookNode:
    waiting = _code_to_keep(executed, solutions=solutions)
    cells = []
    for position, piece in enumerate(CELL_MARK.split(page_as_markdown(page, solutions=solutions))):
        if position % 2 == 0:
            cells += [new_markdown_cell(text.strip()) for text in _sections(piece) if text.strip()]
        elif piece == ANSWER:
            cells.append(new_code_cell("# Your answer"))
        else:
            # Cells that the page leaves out may still define names, so they come along.
            cells += [waiting.pop(index) for index in list(waiting) if index <= int(piece)]
    title, _, opening = cells[0].source.partition("\n")
    cells[0].source = f"{title}\n\n{IF_DAM_IS_MISSING}\n{opening}"
    metadata = {key: executed.metadata[key] for key in ("kernelspec", "language_info")}
    notebook = new_notebook(cells=[*cells, *waiting.values()], metadata=metadata)
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
    for count, cell in enumerate((cell for cell in code_cells(notebook) if cell.outputs), start=1):
        for holder in (cell, *cell.outputs):
            if "execution_count" in holder:
                holder.execution_count = count
    return notebook


def _sections(markdown: str) -> list[str]:
    """A cell for each heading, which lets JupyterLab fold and list them."""
    return re.split(r"\n\n(?=#{2,4} )", markdown)


def _code_to_keep(executed: NotebookNode, *, solutions: bool) -> dict[int, NotebookNode]:
    kept, in_solution = {}, False
    for index, cell in enumerate(executed.cells):
        if cell.cell_type != "code":
            for fence in SOLUTION_FENCE.findall(cell.source):
                in_solution = fence == "start"
        elif "check" in cell.metadata.get("tags", []):
            continue  # A student who changes a setting should see a new result, not an error.
        elif (solutions or not in_solution) and (source := _without_glue(cell.source)):
            tags = set(cell.metadata.get("tags", []))
            kept[index] = plain = new_code_cell(source)
            if not tags & SILENT:
                plain.outputs = [
                    o for o in cell.outputs if "scrapbook" not in o.get("metadata", {})
                ]
            if tags & FOLDED:
                plain.metadata.jupyter = {"source_hidden": True}
            if "parameters" in tags:
                plain.metadata.tags = ["parameters"]
    return kept


def _without_glue(source: str) -> str:
    """The code without its calls of ``page.glue``, whose numbers are already in the prose."""
    try:
        statements = ast.parse(source).body
    except SyntaxError:  # IPython's magics are not Python.
        return source
    lines = source.split("\n")
    for statement in reversed(statements):
        if ast.unparse(statement).startswith("page.glue("):
            del lines[statement.lineno - 1 : statement.end_lineno]
    return "\n".join(lines).strip()
