"""Run the template, turn it into a page, and put the page in place whole or not at all."""

import html
import os
import pickle
import sys
from collections.abc import Mapping
from importlib import resources
from importlib.util import find_spec
from pathlib import Path
from string import Template
from tempfile import TemporaryDirectory
from typing import Any

from dam.cli.saving import write_whole
from dam.errors import InputError
from dam.panel import Panel

_EXTRA = ("ipykernel", "jupytext", "nbconvert", "papermill")
# The kernel loads these while this process loads papermill, which takes about as long.
_SLOW_IMPORTS = (
    "dam.cli.report.opening",
    "dam.plots",
    "scipy.interpolate",
    "pandas.io.formats.style",
)


def write_report(
    panel: Panel,
    output: Path,
    *,
    source: str,
    options: Mapping[str, Any],
    horizon: int,
    command: str,
    force: bool = False,
) -> None:
    """Write the report on a panel that `command` read from the file called `source`."""
    if not all(map(find_spec, _EXTRA)):
        raise InputError(
            "A report needs the 'report' extra. Install dam-book again as 'dam-book[report]'."
        )
    _require_free(output, force)
    parameters = {
        "source": source,
        "options": dict(options),
        "horizon": horizon,
        "command": command,
    }
    try:
        # Beside the output, so that a folder that cannot be written fails before the work does.
        # On Windows the kernel may hold its folder for a moment after it is told to end.
        with TemporaryDirectory(
            prefix=".dam-report-", dir=output.parent, ignore_cleanup_errors=True
        ) as folder:
            notebook = _execute(panel, parameters, Path(folder).resolve())
        page = _to_html(notebook, title=f"Report on {source}")
        _require_free(output, force)
        write_whole(output, page.encode(errors="replace"))
    except OSError as error:
        raise InputError(
            f"Cannot write {str(output)!r}: {error.strerror}. Choose another --output."
        ) from error


def _require_free(output: Path, force: bool) -> None:
    if output.exists() and not output.is_file():
        raise InputError(
            f"{str(output)!r} is not a file. Give --output a name such as report.html."
        )
    if os.path.lexists(output) and not force:
        raise InputError(
            f"{str(output)!r} exists. Choose another --output, or add --force to replace it."
        )


def _resource(name: str) -> str:
    return resources.files("dam.cli.report").joinpath(name).read_text(encoding="utf-8")


def _execute(panel: Panel, parameters: dict[str, Any], folder: Path) -> Any:
    from dam.cli.report.kernel import started

    # The panel is handed over as it was checked, so the file is read once, even from a pipe.
    panel_path = folder / "panel.pickle"
    panel_path.write_bytes(pickle.dumps(panel))
    # The kernel imports from its working folder, which should hold none of the user's files.
    with started(folder, _SLOW_IMPORTS) as kernel:
        return _run_template(kernel, {"panel_path": str(panel_path), **parameters})


def _run_template(kernel: Any, parameters: dict[str, Any]) -> Any:
    import jupytext
    import papermill

    template = jupytext.reads(_resource("template.md"), fmt="myst")
    steps = [cell.metadata["step"] for cell in template.cells if "step" in cell.metadata]

    def announce(cell: Any, **_: Any) -> None:
        if step := cell.metadata.get("step"):
            print(f"[{steps.index(step) + 1}/{len(steps)}] {step}", file=sys.stderr, flush=True)

    return papermill.execute_notebook(
        template,
        None,
        parameters=parameters,
        kernel_name="python3",
        km=kernel,
        progress_bar=False,
        on_cell_start=announce,
    )


def _to_html(notebook: Any, title: str) -> str:
    from nbconvert import HTMLExporter

    # The default template would fetch scripts and fonts from the network.
    exporter = HTMLExporter(
        template_name="basic",
        exclude_input=True,
        exclude_output_prompt=True,
        exclude_input_prompt=True,
        exclude_anchor_links=True,
    )
    body, _ = exporter.from_notebook_node(notebook)
    return Template(_resource("page.html")).substitute(title=html.escape(title), body=body)
