"""A built page as Markdown that JupyterLab renders, with a mark in place of each code cell.

The page is the starting point because there Sphinx has already filled in the glued numbers,
resolved the citations and cross-references, and chosen between the branches of ``{only}``.
"""

import base64
import mimetypes
import re
from pathlib import Path
from typing import Any

from bs4 import BeautifulSoup, Tag
from markdownify import MarkdownConverter

__all__ = ["ANSWER", "CELL_ID", "CELL_MARK", "page_as_markdown"]

CELL_ID = "code-cell-"
CELL_MARK = re.compile(r"⟦cell (\w+)⟧")
ANSWER = "answer"
FURNITURE = "a.headerlink, .checked, .notebook-links, .toctree-wrapper, .backrefs, script, style"
# Most of a page's tags only colour its code, and parsing them is slow.
HIGHLIGHTING = re.compile(r'<span class="[a-z][a-z12]?">([^<]*)</span>')
NUMBERS_ITSELF = re.compile(r"\\begin\{(align|equation|gather|multline)")


def page_as_markdown(page: Path, *, solutions: bool) -> str:
    html = HIGHLIGHTING.sub(r"\1", page.read_text(encoding="utf-8"))
    soup = BeautifulSoup(html[html.index("<article") :], "html.parser")
    (article,) = soup.select("article.bd-article")
    for unwanted in article.select(FURNITURE):
        unwanted.decompose()
    if not solutions:
        for solution in article.select("div.solution"):
            solution.replace_with(soup.new_tag("p", string=f"⟦cell {ANSWER}⟧"))
    for cell in article.select(f"div.cell[id^={CELL_ID}]"):
        mark = soup.new_tag("p", string=f"⟦cell {str(cell['id']).removeprefix(CELL_ID)}⟧")
        cell.replace_with(mark, *cell.select("figcaption"))
    for image in article.select("img"):
        image["src"] = _embedded(page.parent / str(image["src"]))
    for box in article.select("div.admonition"):
        _restyle(box)
    works = sorted({str(link["title"]) for link in article.select(".bibtex-citation a[title]")})
    references = "\n\n## References\n\n" + "\n".join(f"- {work}" for work in works) if works else ""
    markdown = _Converter(heading_style="atx", bullets="-").convert_soup(article)
    return re.sub(r"\n{3,}", "\n\n", markdown + references)


def _embedded(image: Path) -> str:
    content = base64.b64encode(image.read_bytes()).decode()
    return f"data:{mimetypes.guess_type(image)[0]};base64,{content}"


def _restyle(box: Tag) -> None:
    """Exercises and solutions hold code cells, so they become sections; other boxes, quotes."""
    title = box.find(class_="admonition-title", recursive=False)
    classes = box.get_attribute_list("class")
    if title is None:
        box.name = "blockquote"
    elif "exercise" in classes:
        title.name = "h3"
    elif "solution" in classes:
        title.name = "h4"
    else:
        box.name, title.name = "blockquote", "strong"
        title.wrap(Tag(name="p"))


class _Converter(MarkdownConverter):
    def escape(self, text: str, parent_tags: set[str]) -> str:
        # JupyterLab reads a dollar sign as mathematics unless two backslashes come first.
        escaped = super().escape(text, parent_tags)  # type: ignore[misc]
        return escaped.replace("$", r"\\$").replace("<", "&lt;")

    def convert_a(self, el: Tag, text: str, parent_tags: set[str]) -> str:
        """A notebook travels alone, so links into the book become their text."""
        if str(el.get("href")).startswith(("http:", "https:")):
            return f"[{text}]({el['href']})"
        return text

    def convert_span(self, el: Tag, text: str, parent_tags: set[str]) -> str:
        classes = el.get_attribute_list("class")
        if "math" in classes:
            tex = _tex(el)
            if parent_tags & {"td", "th"}:  # A bar would end the table's cell.
                tex = tex.replace(r"\|", r"\Vert ").replace("|", r"\vert ").strip()
            return f"${tex}$"
        if "caption-number" in classes and "figcaption" in parent_tags:
            return f"**{text.strip()}.** "
        return text

    def convert_div(self, el: Tag, text: str, parent_tags: set[str]) -> Any:
        if "math" not in el.get_attribute_list("class"):
            return super().convert_div(el, text, parent_tags)  # type: ignore[misc]
        number = el.select_one(".eqno")
        label = number.extract().get_text().strip("()") if number else None
        tex = _tex(el)
        if label and not NUMBERS_ITSELF.match(tex):
            tex += rf" \tag{{{label}}}"
        return f"\n\n$${tex}$$\n\n"

    def convert_dt(self, el: Tag, text: str, parent_tags: set[str]) -> str:
        return f"\n\n**{text.strip()}**\n\n"

    def convert_dd(self, el: Tag, text: str, parent_tags: set[str]) -> str:
        return f"\n\n{text.strip()}\n\n"


def _tex(math: Tag) -> str:
    """The formula without its delimiters, on one line so that it survives inside a quote."""
    return " ".join(math.get_text().strip()[2:-2].split())
