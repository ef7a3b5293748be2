"""Our own form of a list: rows of name, kind and at, where the rows of one name fail together."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from ropf.errors import InputError, listing
from ropf.io.contingencies.builder import ListBuilder
from ropf.io.contingencies.catalogue import KINDS, Catalogue, Kind
from ropf.io.sheets import parse_sheet
from ropf.network import Contingency, Network
from ropf.network.names import plain_spelling

COLUMNS = ("name", "kind", "at")
_ALIASES = {"contingency": "name", "outage": "name", "type": "kind", "element": "at"}
_KINDS: dict[str, Kind] = {kind: kind for kind in KINDS}
_KINDS |= {"line": "branch", "transformer": "branch", "generator": "gen", "unit": "gen"}
_NOT_A_KIND = "which is not branch, gen, shunt or link"


def read_csv(text: str, builder: ListBuilder) -> None:
    sheet = parse_sheet(text, [COLUMNS], _ALIASES)
    for row, (line, name, key) in enumerate(zip(sheet.lines, sheet.keys("name"), sheet.keys("at"), strict=True)):
        if (kind := _KINDS.get(sheet.word(row, "kind"))) is None:
            raise sheet.fault(row, "kind", _NOT_A_KIND)
        with builder.at(f"line {line}"):
            _add(builder, plain_spelling(str(name)), kind, key)
    spellings = defaultdict(set)
    for name in map(plain_spelling, sheet.columns["name"]):
        spellings[name.casefold().rstrip(".")].add(name)
    if alike := [" and ".join(sorted(names)) for names in spellings.values() if len(names) > 1]:
        builder.warnings.append(f"names that are nearly the same are separate outages: {listing('name', alike)}")


def read_rows(rows: Iterable[Any], builder: ListBuilder) -> None:
    for number, row in enumerate(rows, 1):
        with builder.at(f"row {number}"):
            if not isinstance(row, Mapping) or set(row) != set(COLUMNS):
                raise InputError(f"it must be a dict with the keys {', '.join(COLUMNS)}")
            if (kind := _KINDS.get(str(row["kind"]))) is None:
                raise InputError(f"kind is {row['kind']!r}, {_NOT_A_KIND}")
            # An empty cell of a data frame is NaN, and makes floats of its column's numbers.
            if row["name"] in (None, "") or row["name"] != row["name"]:
                raise InputError("it has no name")
            key = int(row["at"]) if isinstance(row["at"], float) and row["at"].is_integer() else row["at"]
            _add(builder, row["name"], kind, key)


def as_rows(contingencies: Iterable[Contingency], network: Network) -> list[dict[str, Any]]:
    """The outages by the case's names, as JSON can hold them and `read_contingencies` takes them."""
    catalogue = Catalogue(network)
    return [
        {"name": outage.name, "kind": kind, "at": catalogue.name(kind, index)}
        for outage in contingencies
        for kind, indices in zip(KINDS, (outage.branches, outage.generators, outage.banks, outage.links), strict=True)
        for index in indices
    ]


def _add(builder: ListBuilder, name: object, kind: Kind, key: Any) -> None:
    builder.resume(str(name))
    builder.add_found(kind, builder.catalogue.find(kind, key), f"{kind} {key}")
