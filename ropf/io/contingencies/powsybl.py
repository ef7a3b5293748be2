"""PowSyBl's contingency lists in JSON: those that name their elements, and lists of such lists."""

import json
import json.decoder
import json.scanner
import re
from bisect import bisect
from typing import Any

from ropf.errors import InputError
from ropf.io.contingencies.builder import ListBuilder
from ropf.io.contingencies.catalogue import KINDS, Kind

_BRANCHES = ("BRANCH", "LINE", "TIE_LINE", "DANGLING_LINE", "BOUNDARY_LINE")
_KINDS: dict[str, Kind] = dict.fromkeys(
    (*_BRANCHES, "TWO_WINDINGS_TRANSFORMER", "THREE_WINDINGS_TRANSFORMER"), "branch"
)
_KINDS |= {"GENERATOR": "gen", "BATTERY": "gen", "STATIC_VAR_COMPENSATOR": "gen"}
_KINDS |= {"SHUNT_COMPENSATOR": "shunt", "HVDC_LINE": "link"}


class _Object(dict[str, Any]):
    """A JSON object that knows where it begins."""

    where = ""

    def text(self, key: str) -> str:
        if not isinstance(value := self.get(key), str) or not value:
            raise InputError(f"'{key}' is missing, or is not a text")
        return value

    def objects(self, key: str) -> list["_Object"]:
        if not isinstance(items := self.get(key), list) or not all(isinstance(item, _Object) for item in items):
            raise InputError(f"{self.where}: '{key}' is missing, or is not a list of objects")
        return items


def read_json(text: str, builder: ListBuilder) -> None:
    try:
        content = _parse(text)
        if not isinstance(content, _Object) or "elements" in content:
            content = _Object(contingencies=content if isinstance(content, list) else [content])
            content.where = "line 1"
        _list(content, builder)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: this is not JSON ({error.msg})") from None
    except RecursionError:
        raise InputError("its JSON is nested too deeply") from None


def _parse(text: str) -> Any:
    """With the scanner that is written in Python, because the faster one does not tell where an object is."""
    ends = [match.start() for match in re.finditer("\n", text)]
    decoder: Any = json.JSONDecoder(object_pairs_hook=list, parse_int=float)
    plain = decoder.parse_object

    def located(place: tuple[str, int], *arguments: Any) -> tuple[_Object, int]:
        pairs, end = plain(place, *arguments)
        found = _Object(pairs)
        found.where = f"line {bisect(ends, place[1] - 1) + 1}"
        if len(found) < len(pairs):
            raise InputError(f"{found.where}: this object has a key twice, so one of them would be lost")
        return found, end

    decoder.parse_object = located
    decoder.scan_once = json.scanner.py_make_scanner(decoder)  # type: ignore[attr-defined]
    return decoder.decode(text)


def _list(content: _Object, builder: ListBuilder) -> None:
    kind = content.get("type", "default")
    if kind == "list":
        for part in content.objects("contingencyLists"):
            _list(part, builder)
    elif kind == "default":
        for contingency in content.objects("contingencies"):
            with builder.at(contingency.where):
                builder.begin(contingency.text("id"))
            for element in contingency.objects("elements"):
                with builder.at(element.where):
                    _element(element, builder)
    elif kind == "identifier":
        for identifier in content.objects("identifiers"):
            with builder.at(identifier.where):
                name = identifier.get("contingencyId")
                builder.begin(str(name or " + ".join(str(part.get("identifier")) for part in _parts(identifier))))
            for part in _parts(identifier):
                with builder.at(part.where):
                    _identified(part, builder)
    else:
        with builder.at(content.where):
            raise InputError(f"a list of the type '{str(kind)[:40]}' is not supported: name each element")


def _element(element: _Object, builder: ListBuilder) -> None:
    name, stated = element.text("id"), element.text("type")
    if (kind := _KINDS.get(stated)) is None:
        raise InputError(
            f"{name[:80]} is of the type {stated[:40]}; only branches, units, shunts and DC lines can fail"
        )
    if kind == "branch" and element.get("voltageLevelId"):
        raise InputError(f"opening only one side of {name[:80]} is not supported: remove its voltageLevelId")
    builder.add_found(kind, builder.catalogue.find(kind, name, by_row=False), f"{kind} {name}")


def _parts(identifier: _Object) -> list[_Object]:
    if identifier.get("type") != "LIST":
        return [identifier]
    return [part for item in identifier.objects("identifierList") for part in _parts(item)]


def _identified(identifier: _Object, builder: ListBuilder) -> None:
    if (stated := identifier.text("type")) != "ID_BASED":
        raise InputError(f"an identifier of the type {stated[:40]} is not supported: use ID_BASED")
    name = identifier.text("identifier")
    for kind in KINDS:
        if (found := builder.catalogue.look_up(kind, name, by_row=False)) is not None:
            builder.add_found(kind, found, f"{kind} {name}")
            return
    raise InputError(f"{builder.catalogue.network.name} has no branch, unit, shunt or DC line {name[:80]}")
