"""The Sphinx extension that ``_config.yml`` loads, so that ``jupyter-book build .`` does it all."""

import atexit
import gc
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.environment import BuildEnvironment

from dam.errors import InputError
from dambook.publish import course, downloads, export, markup, notices
from dambook.publish.chapters import GC_THRESHOLD, find_chapters
from dambook.publish.edition import Edition
from dambook.publish.execution import BuildStopped, NotebookCache, in_running_order, run_stale

__all__ = ["setup"]


class Publisher:
    """The state of one build, and its part in each of Sphinx's events."""

    def __init__(self, app: Sphinx) -> None:
        try:
            self.edition = Edition.decide()
        except InputError as error:
            raise BuildStopped(str(error)) from None
        self.build = Path(app.outdir).parent
        self.chapters = {f"chapters/{path.stem}": path for path in find_chapters(Path(app.srcdir))}
        self.cache = NotebookCache(
            self.build / ".jupyter_cache" / self.edition.name, self.chapters.values()
        )
        self.warned = Path(app.doctreedir, "warned")

    def choose_cache(self, app: Sphinx, config: Config) -> None:
        # When this setting changes, Sphinx reads every page again.
        config.nb_execution_cache_path = str(self.cache.folder)

    def drop_stale_downloads(self, app: Sphinx) -> None:
        root = Path(app.srcdir)
        pages = [
            *root.glob("book/**/*.md"),
            *root.glob("book/slides/*.yml"),
            *root.glob("_*.yml"),
            *self.chapters.values(),
        ]
        versions = [self.edition.name, *self.cache.versions.values()]
        downloads.drop_stale(Path(app.outdir), pages, versions)

    def find_outdated(self, app: Sphinx, env: BuildEnvironment, *_: set[str]) -> list[str]:
        """The chapters whose pages were read with outputs that have gone stale since."""
        return [
            docname
            for docname, path in self.chapters.items()
            if env.metadata.get(docname, {}).get("dam_version") != self.cache.versions[path]
        ]

    def run_chapters(self, app: Sphinx, env: BuildEnvironment, docnames: list[str]) -> None:
        if self.warned.exists():
            # Sphinx warns only of the pages that it reads, so a second try would pass unmended.
            docnames[:] = sorted(env.found_docs)
        changed = [path for docname, path in self.chapters.items() if docname in docnames]
        run_stale(
            in_running_order(changed, app.config.dam_run_first, app.config.dam_run_last),
            self.cache,
            draft=self.edition.draft,
            environment=self.edition.environment | {"DAM_RESULTS_DIR": str(self.build / "results")},
        )
        for chapter in changed:
            self.cache.hand_to_sphinx(chapter)

    def choose_branch(self, app: Sphinx, docname: str, source: list[str]) -> None:
        stand_in = self.edition.stand_in or self.edition.simulates(source[0])
        app.env.temp_data["dam_data"] = "standin" if stand_in else "real"

    def add_notices(self, app: Sphinx, doctree: nodes.document) -> None:
        chapter = self.chapters.get(app.env.docname)
        section = doctree.next_node(nodes.section)
        if chapter is None or section is None:
            return
        app.env.metadata[app.env.docname]["dam_version"] = self.cache.versions[chapter]
        text = chapter.read_text(encoding="utf-8")
        added = notices.banners(stand_in=self.edition.simulates(text), draft=self.edition.draft)
        if app.env.docname != app.config.root_doc:
            start_page = "book/start" in app.env.found_docs
            links = notices.download_links(
                chapter.stem, solutions="{solution" in text, start_page=start_page
            )
            added.insert(0, links)
        section[1:1] = added

    def finish(self, app: Sphinx, exception: Exception | None) -> None:
        if exception is not None or app._warncount:
            self.warned.parent.mkdir(parents=True, exist_ok=True)
            self.warned.touch()
        else:
            self.warned.unlink(missing_ok=True)
        if exception is None and app.builder.name == "html":
            chapters = [path for name, path in self.chapters.items() if name != app.config.root_doc]
            export.write_notebooks(chapters, self.cache, Path(app.outdir))
            course.write_course(Path(app.outdir, "notebooks"), Path(app.outdir, downloads.COURSE))
        if exception is None and app.statuscode == 0:
            # Jupyter Book prints a message of its own after the last of Sphinx's events.
            atexit.register(print, self.edition.summary)


def setup(app: Sphinx) -> dict[str, Any]:
    gc.set_threshold(GC_THRESHOLD)
    app.add_config_value("dam_run_first", [], "")
    app.add_config_value("dam_run_last", [], "")
    app.add_directive("only", markup.Only, override=True)
    app.add_directive("downloads", downloads.Downloads)
    publisher = Publisher(app)
    app.connect("config-inited", publisher.choose_cache)
    app.connect("builder-inited", publisher.drop_stale_downloads)
    app.connect("env-get-outdated", publisher.find_outdated)
    app.connect("env-before-read-docs", publisher.run_chapters)
    app.connect("source-read", publisher.choose_branch)
    app.connect("doctree-read", publisher.add_notices)
    app.connect("doctree-read", markup.replace_checks)
    app.connect("doctree-read", markup.title_proofs)
    app.connect("doctree-read", markup.number_statements)
    app.connect("doctree-read", markup.use_minus_signs)
    app.connect("doctree-read", export.number_cells)
    app.connect("doctree-resolved", markup.shorten_exercise_titles)
    app.connect("doctree-resolved", markup.keep_punctuation_with_maths)
    app.connect("build-finished", publisher.finish)
    return {"parallel_read_safe": False}
