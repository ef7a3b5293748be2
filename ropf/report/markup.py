"""The parts of a page. A plain string is always text, and is escaped; only `Html` passes as markup."""

import math
from collections.abc import Iterable, Sequence
from html import escape

from ropf import __version__

# The page loads nothing and runs nothing, whatever it holds.
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1d2733; background: #fff; max-width: 56rem;
  margin: 0 auto; padding: 1.5rem; overflow-wrap: break-word }
h1 { font-size: 1.7rem; margin: 0 }
h2 { font-size: 1.15rem; margin: 2.2rem 0 .5rem; border-bottom: 1px solid #d5dbe2 }
p { margin: .5rem 0 }
details p { white-space: pre-line }
.lead { font-size: 1.2rem; margin: 1rem 0 }
summary { cursor: pointer; color: #1660a7 }
.aside, caption, dt, footer { color: #566372 }
footer { margin-top: 2.5rem; font-size: .85rem }
.verdict { padding: .7rem 1rem; margin: 1rem 0; border-left: 5px solid #b07400; background: #fdf5e2 }
.verdict.optimal { border-color: #1c7c45; background: #e9f6ee }
.verdict.infeasible, .verdict.error { border-color: #b3261e; background: #fcebea }
dl { display: flex; flex-wrap: wrap; gap: .7rem 2.2rem; margin: 1rem 0 }
dt { font-size: .85rem }
dd { margin: 0; font-size: 1.15rem; font-weight: 600 }
.scroll { overflow-x: auto; margin: .8rem 0 }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums }
caption { text-align: left; white-space: nowrap; padding-bottom: .2rem }
th, td { padding: .2rem .7rem; text-align: right; border-bottom: 1px solid #e4e8ed; vertical-align: top }
td:not(.text) { white-space: nowrap }
th.text, td.text { text-align: left; max-width: 36rem }
svg { width: 100%; min-width: 34rem; font-size: 12px; break-inside: avoid }
svg text { fill: #566372 }
svg path { fill: none; stroke-linecap: round; stroke-linejoin: round }
.grid { stroke: #e4e8ed }
.value { stroke: #1660a7 }
.limit { stroke: #b3261e; stroke-dasharray: 6 5 }
.bound { stroke: #c26a00 }
"""

OBJECTIVES = {"cost": "cost", "generation": "generation (MW)", "losses": "losses (MW)"}

Cell = str | int | float | None


class Html(str):
    """Markup that is already safe."""


def tag(name: str, *children: str, **attributes: object) -> Html:
    """An element. In an attribute's name, a final underscore is dropped and the others become hyphens."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(str(value))}"' for key, value in attributes.items()
    )
    content = "".join(child if isinstance(child, Html) else escape(child) for child in children)
    return Html(f"<{name}{written}>{content}</{name}>")


def page(title: str, *body: str) -> str:
    head = (
        f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
    )
    document = tag(
        "html",
        tag("head", Html(head), tag("title", title), tag("style", Html(_STYLE))),
        tag("body", tag("h1", title), *body, tag("footer", f"Written by ropf {__version__}.")),
        lang="en",
    )
    return f"<!DOCTYPE html>\n{document}\n"


def section(title: str, *content: str) -> Html:
    return tag("section", tag("h2", title), *content)


def figures(labelled: Iterable[tuple[str, str]]) -> Html:
    """A row of headline numbers. One without a value is left out."""
    return tag("dl", *(tag("div", tag("dt", label), tag("dd", value)) for label, value in labelled if value))


def table(caption: str, columns: Sequence[tuple[str, str]], rows: Sequence[Sequence[Cell]]) -> Html:
    """A column is a heading and the format of its numbers, or "" for names and text. Empty columns are left out."""
    used = [k for k in range(len(columns)) if any(row[k] not in (None, "") for row in rows)]
    styles = [{} if spec else {"class_": "text"} for _, spec in columns]
    head = tag("tr", *(tag("th", columns[k][0], **styles[k]) for k in used))
    body = [tag("tr", *(tag("td", number(row[k], columns[k][1]), **styles[k]) for k in used)) for row in rows]
    parts = [tag("caption", caption)] * bool(caption) + [tag("thead", head), tag("tbody", *body)]
    return tag("div", tag("table", *parts), class_="scroll")


def folded(summary: str, text: str) -> Html:
    """Text that opens on a click. Its lines stay lines."""
    return tag("details", tag("summary", summary), tag("p", text))


def joined(items: Iterable[object]) -> str:
    return ", ".join(map(str, items))


def number(value: Cell, spec: str, unit: str = "") -> str:
    """Nothing for no value."""
    return "" if value is None else value if isinstance(value, str) else format(value, spec) + unit


def telling_apart(values: Iterable[float | None]) -> str:
    """A format with two decimals, or with up to six if it takes more to show how far these values spread."""
    known = [value for value in values if value is not None] or [0.0]
    spread = max(known) - min(known)
    return f"z,.{min(max(1 - math.floor(math.log10(spread)), 2), 6) if spread else 2}f"


def counted(many: int, singular: str, plural: str = "") -> str:
    return f"{many:,} {singular if many == 1 else plural or singular + 's'}"
