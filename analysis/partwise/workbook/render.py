"""An executed notebook as the pieces of a page that needs no network and no script."""

import re
from dataclasses import dataclass, field
from html import escape, unescape
from typing import Any

import mistune
from latex2mathml.converter import convert
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from partwise.workbook.records import Document, record_of


@dataclass
class Page:
    title: str = ""
    body: list[str] = field(default_factory=list)
    contents: dict[str, str] = field(default_factory=dict)  # heading by anchor
    anchors: dict[str, str] = field(default_factory=dict)  # of each published item's section


class _Prose(mistune.HTMLRenderer):
    def __init__(self, page: Page, neighbours: list[str]) -> None:
        super().__init__(escape=False)
        self.page, self.neighbours = page, neighbours

    def heading(self, text: str, level: int, **attrs: Any) -> str:
        words = unescape(re.sub(r"<[^>]+>", "", text))
        if level == 1 and not self.page.title:
            self.page.title = words
            return ""
        if level != 2:
            return super().heading(text, level)
        anchor = re.sub(r"\W+", "-", words.lower()).strip("-")
        while anchor in self.page.contents or anchor in ("", "findings", "record"):
            anchor += "_"
        self.page.contents[anchor] = words
        return f'<h2 id="{anchor}">{text}</h2>'

    def link(self, text: str, url: str, title: str | None = None) -> str:
        if "/" not in url and url.endswith(".ipynb"):
            name = url.removesuffix(".ipynb")
            return super().link(text, f"{name}.html") if name in self.neighbours else text
        return super().link(text, url, title)

    def block_math(self, text: str) -> str:
        return f'<div class="scroll">{convert(text, display="block")}</div>'

    def inline_math(self, text: str) -> str:
        return convert(text)


def render(document: Document, neighbours: list[str]) -> Page:
    """`neighbours` are the notebooks whose reports a link may lead to."""
    page = Page()
    prose = mistune.create_markdown(renderer=_Prose(page, neighbours), plugins=["math", "table"])
    code: list[str] = []  # cells with nothing visible between them share one fold

    def show(piece: str) -> None:
        if code:
            page.body.append(_folded("\n\n".join(code)))
            code.clear()
        page.body.append(piece)

    for cell in document["cells"]:
        source = "".join(cell["source"])
        if cell["cell_type"] == "markdown":
            show(str(prose(source)))
        elif cell["cell_type"] == "code" and source:
            code.append(source)
            for output in cell["outputs"]:
                if piece := _output(output, prose):
                    show(piece)
                if record_of(output)["kind"] == "verdict":
                    page.anchors[record_of(output)["item"]] = next(reversed(page.contents), "")
    show("")
    page.title = page.title or document["metadata"]["partwise"]["name"]
    return page


def _folded(source: str) -> str:
    code = highlight(source, PythonLexer(), HtmlFormatter())
    return f'<details class="code"><summary>Code</summary>{code}</details>'


def _output(output: dict[str, Any], prose: mistune.Markdown) -> str:
    record = record_of(output)
    data = {kind: "".join(value) for kind, value in output.get("data", {}).items()}
    if record["kind"] in ("caption", "export"):
        return ""
    if "image/png" in data:
        caption = f"<figcaption>{escape(record['caption'])}</figcaption>" if record["kind"] else ""
        return (
            f'<figure><img src="data:image/png;base64,{data["image/png"].strip()}" '
            f'alt="{escape(record.get("alt", "A plot"))}">{caption}</figure>'
        )
    for markup in ("text/html", "image/svg+xml"):
        if markup in data:
            return data[markup]
    if "text/markdown" in data:
        return str(prose(data["text/markdown"]))
    text = data.get("text/plain", "".join(output.get("text", "")))
    return f"<pre>{escape(text)}</pre>" if text.strip() else ""
