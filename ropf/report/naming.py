"""What a page calls buses and other elements."""

from collections.abc import Mapping

from ropf.network.names import Key
from ropf.problem.controls.kind import tidy
from ropf.report.markup import Cell, tag
from ropf.results.result import Result

_SHORT = 16

Names = Mapping[Key, str]


def bus_names(result: Result) -> Names:
    """The names that say more than their bus's number or id."""
    names = ((row["bus"], tidy(row.get("name") or "")) for row in result.buses)
    return {bus: name for bus, name in names if name not in ("", str(bus))}


def labelled(bus: Key, names: Names) -> str:
    """A bus's number or id, with its name if it has another."""
    return f"{bus} ({names[bus]})" if bus in names else str(bus)


def named(name: str | None, own: Key) -> Cell:
    """A cell with an element's name, and its id in smaller letters."""
    name = tidy(name or "")
    return str(own) if name in ("", str(own)) else tag("span", name, " ", tag("small", str(own)))


def short_names(result: Result) -> list[str]:
    """For each bus, its number, or else the start of its name or id."""
    names = bus_names(result)
    texts = (str(bus) if isinstance(bus, int) else names.get(bus, bus) for bus in (row["bus"] for row in result.buses))
    return [text if len(text) <= _SHORT else f"{text[: _SHORT - 1]}…" for text in texts]
