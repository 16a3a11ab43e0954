"""MkDocs hooks, which let the pages stay plain Markdown that also reads well on a git host.

The README becomes the home page, and the changelog a page too. A link to a source file gets a page
that shows the file, and a ``math`` block becomes a drawing. The build fails if the reference lacks
a public name.
"""

import re
from pathlib import Path

import griffe
import ziamath
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

CHECKOUT = Path(__file__).resolve().parents[1]
SOURCE_LINK = re.compile(r"\]\(\.\./([\w./-]+)\)")
FORMULA = re.compile(r"^```math\n(.*?)^```$", re.DOTALL | re.MULTILINE)
FORMULA_PIXELS = 18  # The size at which its letters are as tall as those of the text.

ziamath.config.svg2 = False  # Shared glyphs would repeat their ids within a page.


def on_files(files: Files, config: MkDocsConfig) -> None:
    pages = files.documentation_pages()
    for name in {name for page in pages for name in SOURCE_LINK.findall(page.content_string)}:
        path = CHECKOUT / name
        if path.is_file():  # If not, MkDocs reports the link with its page.
            listing = f"# `{name}`\n\n```{path.suffix[1:]}\n{path.read_text('utf-8')}```\n"
            files.append(File.generated(config, f"source/{name}.md", content=listing))
    for source, name in ("README.md", "index.md"), ("CHANGELOG.md", "CHANGELOG.md"):
        text = (CHECKOUT / source).read_text("utf-8").replace("](docs/", "](")
        files.append(File.generated(config, name, content=text))


def on_page_markdown(markdown: str, **_: object) -> str:
    return FORMULA.sub(drawn, SOURCE_LINK.sub(r"](source/\1.md)", markdown))


def drawn(formula: re.Match[str]) -> str:
    """A formula as outlines, which need no script, font or network."""
    drawing = ziamath.Latex(formula[1], size=FORMULA_PIXELS)
    return f'<div class="formula">{drawing.svg()}</div>'


def on_page_content(html: str, page: Page, **_: object) -> None:
    if page.file.src_uri != "reference.md":
        return
    package = griffe.load("kouext", search_paths=[CHECKOUT], allow_inspection=False)
    exported = [package[name] for name in package.exports]
    modules = [package, package["payoffs"], *(thing for thing in exported if thing.is_module)]
    public = {module[name].canonical_path for module in modules for name in module.exports}
    anchors = re.findall(r'<h\d id="kouext\.([\w.]+)"', html)
    if missing := public - {package[anchor].canonical_path for anchor in anchors}:
        raise PluginError(f"not in docs/reference.md, or without a docstring: {sorted(missing)}")
