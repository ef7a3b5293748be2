"""The manual as a site: `sphinx-build -W docs build/site`. A broken link or an unlisted page fails the build."""

import re

import ropf

project = html_title = "ropf"
release = ropf.__version__
extensions = ["myst_parser"]
myst_heading_anchors = 4
html_theme = "furo"
html_show_copyright = False
highlight_language = "text"


def _add_navigation(_: object, page: str, source: list[str]) -> None:
    """The sidebar follows the index's sections, and the first link in each of their rows, so the index stays plain."""
    if page == "index":
        for caption, text in re.findall(r"^## ([^\n]*)\n(.*?)(?=^## |\Z)", source[0], re.M | re.S):
            pages = "\n".join(re.findall(r"^\| \[[^]]*\]\(([^)#]*)\.md\)", text, re.M))
            source[0] += f"\n```{{toctree}}\n:caption: {caption}\n:hidden:\n\n{pages}\n```\n"


def setup(app):
    from pygments.lexers.special import TextLexer

    app.add_lexer("csv", TextLexer)
    app.connect("source-read", _add_navigation)
