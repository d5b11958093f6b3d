"""The commands that the book adds to `dam`. The toolchain runs in a process of its own."""

import os
import subprocess
import sys
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from dam.cli.saving import write_whole
from dam.errors import InputError, counted, some
from dambook.sources import book_files, book_root

__all__ = ["assign", "book", "data", "notebooks"]

JUPYTER_BOOK = [sys.executable, "-P", "-c", "from jupyter_book.cli.main import main; main()"]

_SHORTEST_SAFE_SEED = 12

Folder = Annotated[Path, typer.Argument(help="The folder to write into.", metavar="DIR")]
Draft = Annotated[bool, typer.Option("--draft", help="Build quickly, with fewer replications.")]
Force = Annotated[bool, typer.Option("--force", help="Replace files that exist and differ.")]


def book(
    folder: Folder,
    *,
    draft: Draft = False,
    force: Force = False,
    build: Annotated[bool, typer.Option(help="Build the site, or only write the sources.")] = True,
) -> None:
    """Write out the book's sources, and build them into DIR/_build/html."""
    if build:
        _require_toolchain()
    _copy({folder / name: path for name, path in book_files().items()}, force=force)
    print(f"Wrote the book's sources to {folder}.", file=sys.stderr)
    if build:
        _build(folder, folder, draft=draft)


def notebooks(
    folder: Folder,
    *,
    solutions: Annotated[bool, typer.Option(help="Include the exercises' solutions.")] = True,
    draft: Draft = False,
    force: Force = False,
    sources: Annotated[
        Path | None,
        typer.Option(
            "--book",
            help="Use the book in this folder, and what it has built already.",
            metavar="DIR",
            exists=True,
            file_okay=False,
        ),
    ] = None,
) -> None:
    """Write every chapter as a Jupyter notebook. This builds the book, for its numbers."""
    import platformdirs

    _require_toolchain()
    if sources is not None and not (sources / "_toc.yml").is_file():
        raise InputError(f"{sources} has no _toc.yml. Give --book a folder from `dam book`.")
    _make_folder(folder)  # now, since the build takes minutes
    output = sources or platformdirs.user_cache_path("dam") / "book"
    _build(sources or book_root(), output, draft=draft)
    built = output / "_build/html/notebooks" / ("" if solutions else "without-solutions")
    files = {folder / path.name: path for path in built.glob("*.ipynb")}
    _copy(files, force=force)
    print(f"Wrote {len(files)} notebooks to {folder}.", file=sys.stderr)


def data(folder: Folder, *, force: Force = False) -> None:
    """Fetch the book's data files into a folder, to hand round as DAM_DATA_DIR."""
    from dam.paper import downloads

    _make_folder(folder)
    files = {folder / name: downloads.fetch(name) for name in downloads.registry().index}
    _copy(files, force=force)
    print(f"Wrote {len(files)} data files to {folder}.", file=sys.stderr)


def assign(
    class_list: Annotated[
        Path,
        typer.Argument(
            help="A text or CSV file with a line for each student.",
            metavar="LIST",
            exists=True,
            dir_okay=False,
        ),
    ],
    folder: Folder,
    *,
    seed: Annotated[
        str,
        typer.Option(
            help="A phrase that no student can guess.",
            metavar="SECRET",
            prompt="Secret seed",
            hide_input=True,
        ),
    ],
    force: Force = False,
) -> None:
    """Give each student a notebook and a panel with a hidden effect, and yourself the key."""
    _require_toolchain()
    import pandas as pd

    from dam.cli.output import as_csv
    from dambook.publish import assignments

    files, key = {}, []
    for student in assignments.read_class(class_list):
        work = assignments.assignment(student, seed)
        own = folder / "students" / assignments.folder_name(student)
        files[own / "panel.csv"] = as_csv(work.frame).encode()
        files[own / "assignment.ipynb"] = assignments.notebook(student).encode()
        key.append(assignments.key_row(student, work))
    # With the mark that Excel needs in order to read UTF-8.
    files[folder / "key.csv"] = as_csv(pd.DataFrame(key)).encode("utf-8-sig")
    _write(files, force=force)
    print(
        f"Wrote {counted(len(key), 'assignment')} to {folder / 'students'}. Give each student "
        f"their own folder, and keep {folder / 'key.csv'} and the seed to yourself.",
        file=sys.stderr,
    )
    if len(seed) < _SHORTEST_SAFE_SEED:
        print(
            "Warning: a student could find so short a seed by trying them all. Use a phrase of "
            f"{_SHORTEST_SAFE_SEED} characters or more.",
            file=sys.stderr,
        )


def _require_toolchain() -> None:
    if not all(map(find_spec, ["jupyter_book", "markdownify", "papermill", "sphinx_exercise"])):
        raise InputError(
            "Building needs the 'book' extra. Install dam-book again as 'dam-book[book]'."
        )


def _build(sources: Path, output: Path, *, draft: bool) -> None:
    places = [str(sources.resolve()), "--path-output", str(output.resolve())]
    command = [*JUPYTER_BOOK, "build", *places, "--warningiserror", "--keep-going"]
    if status := subprocess.call(command, env={**os.environ, "DAM_DRAFT": str(int(draft))}):
        raise typer.Exit(status)


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make {folder}: {error.strerror}. Choose another DIR.") from error


def _copy(files: Mapping[Path, Path], *, force: bool) -> None:
    _write({target: source.read_bytes() for target, source in files.items()}, force=force)


def _write(files: Mapping[Path, bytes], *, force: bool) -> None:
    """Write each file whole or not at all, and none if one is in the way."""
    wanted = {
        target: content
        for target, content in files.items()
        if not (target.is_file() and target.read_bytes() == content)
    }
    if not force and (taken := [target for target in wanted if os.path.lexists(target)]):
        raise InputError(
            f"This would replace {some(taken, 3)}. Choose another folder, or add --force."
        )
    for target, content in wanted.items():
        _make_folder(target.parent)
        try:
            write_whole(target, content)
        except OSError as error:
            raise InputError(f"Cannot write {target}: {error.strerror}.") from error
