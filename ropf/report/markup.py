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
.before { stroke: #aab3bd }
small { color: #566372; font-size: .8em; overflow-wrap: anywhere }
.good { color: #1c7c45 }
.bad { color: #b3261e }
.cards { gap: .7rem }
.cards div { flex: 1 1 auto; padding: .6rem .9rem; border: 1px solid #d5dbe2; border-radius: 6px }
.cards dd { font-size: 1.3rem }
.actions table { width: 100%; font-size: .95rem }
.actions td { padding-block: .4rem }
.actions small { display: block }
.step { display: inline-block; min-width: 1.5em; border-radius: .75em; text-align: center; color: #fff;
  background: #1d2733 }
.charts { display: flex; flex-wrap: wrap; column-gap: 2% }
figure { margin: .6rem 0 0; flex: 0 1 49%; min-width: 18rem; break-inside: avoid }
figure:only-child { flex-basis: 100% }
figure .scroll { margin: 0 }
figure:not(:only-child) svg { min-width: 0 }
figcaption { font-weight: 600; font-size: .9rem }
.branch { stroke: #9aa5b1 }
.link { stroke-dasharray: 5 5 }
.rim { stroke: #566372 }
.broken { stroke: #e0231a }
.cured { stroke: #37b36b }
svg .label { fill: #1d2733; stroke: #fff; stroke-width: 3px; stroke-linejoin: round; paint-order: stroke }
.marker path { stroke: #1d2733; stroke-width: 2 }
.marker circle { fill: #1d2733; stroke: #fff; stroke-width: 1.5 }
.marker text { fill: #fff; font-weight: 700 }
@page { margin: 16mm 14mm }
@media print {
  html { font-size: 13px; print-color-adjust: exact }
  body { font-size: 1rem; max-width: none; padding: 0 }
  h2, caption { break-after: avoid }
  tr, .whole, .verdict { break-inside: avoid }
  .scroll { overflow: visible }
  svg { min-width: 0 }
  summary { color: #566372; list-style: none }
  details:not([open]) summary::after { content: " (on the screen only)" }
}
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


def section(title: str, *content: str, **attributes: object) -> Html:
    """One of the class "whole" is printed on one page."""
    return tag("section", tag("h2", title), *content, **attributes)


def figures(labelled: Iterable[tuple[str, str]], **attributes: object) -> Html:
    """A row of headline numbers. One without a value is left out."""
    items = (tag("div", tag("dt", label), tag("dd", value)) for label, value in labelled if value)
    return tag("dl", *items, **attributes)


def table(caption: str, columns: Sequence[tuple[str, str]], rows: Sequence[Sequence[Cell]]) -> Html:
    """A column is a heading and the format of its numbers, or "" for names and text. Empty columns are left out."""
    used = [k for k in range(len(columns)) if any(row[k] not in (None, "") for row in rows)]
    styles = [{} if spec else {"class_": "text"} for _, spec in columns]
    head = tag("tr", *(tag("th", columns[k][0], **styles[k]) for k in used))
    body = [tag("tr", *(tag("td", number(row[k], columns[k][1]), **styles[k]) for k in used)) for row in rows]
    parts = [tag("caption", caption)] * bool(caption) + [tag("thead", head), tag("tbody", *body)]
    return tag("div", tag("table", *parts), class_="scroll")


def long_table(
    caption: str, columns: Sequence[tuple[str, str]], rows: Sequence[Sequence[Cell]], in_view: int
) -> list[Html]:
    """The rows beyond those in view open on a click."""
    parts = [table(caption, columns, rows[:in_view])]
    if rest := rows[in_view:]:
        parts.append(tag("details", tag("summary", f"The other {len(rest):,}"), table("", columns, rest)))
    return parts


def folded(summary: str, text: str) -> Html:
    """Text that opens on a click. Its lines stay lines."""
    return tag("details", tag("summary", summary), tag("p", text))


def joined(items: Iterable[object]) -> str:
    return ", ".join(map(str, items))


def number(value: Cell, spec: str, unit: str = "") -> str:
    """Nothing for no value."""
    return "" if value is None else value if isinstance(value, str) else format(value, spec) + unit


def change(before: float | None, after: float | None, spec: str) -> str:
    """Both values with an arrow between them, or one if there is no other or they read alike."""
    return " → ".join(dict.fromkeys(format(value, spec) for value in (before, after) if value is not None))


def telling_apart(values: Iterable[float | None]) -> str:
    """A format with two decimals, or with up to six if it takes more to show how far these values spread."""
    known = [value for value in values if value is not None] or [0.0]
    spread = max(known) - min(known)
    return f"z,.{min(max(1 - math.floor(math.log10(spread)), 2), 6) if spread else 2}f"


def counted(many: int, singular: str, plural: str = "") -> str:
    return f"{many:,} {singular if many == 1 else plural or singular + 's'}"
