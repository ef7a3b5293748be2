"""PSS/E's contingency description files: blocks from CONTINGENCY to END, with one event on each line."""

import re
from collections.abc import Callable
from itertools import permutations

from ropf.errors import InputError
from ropf.io.contingencies.builder import ListBuilder
from ropf.io.contingencies.catalogue import Kind

# A quote closes only before a blank, so that 'L_22O'DO' is one word.
_WORD = re.compile(r"""'.*?'(?=[\s,/]|$)|".*?"(?=[\s,/]|$)|[^\s,]+""")
_COMMENT = re.compile(r"\s*(?:[/!#]|@!|COM\b)", re.IGNORECASE)

# The words of an event are joined by this, which no text holds. In a pattern, a space stands for it.
_JOINT = "\0"
_PARTS = {"off": "(?:OPEN|TRIP|DISCONNECT|REMOVE)", "bus": r"(?:BUS )?-?([0-9]{1,9})", "id": r"([^\x00]+)"}
_PARTS["circuit"] = f"(?: (?:CIRCUITS?|CKT) {_PARTS['id']})?"
_BUS_NAME = re.compile(r"\bBUS\s+['\"]\s*[^\s0-9]", re.IGNORECASE)


def read_con(text: str, builder: ListBuilder) -> None:
    if builder.catalogue.network.source.format != "psse":
        raise InputError("a .con file names circuits and machines as a PSS/E .raw file does, and the case is not one")
    opened = 0
    for number, line in enumerate(text.split("\n"), 1):
        if not (words := _words(line)):
            continue
        first = words[0].upper()
        with builder.at(f"line {number}"):
            if first == "CONTINGENCY":
                unclosed, opened = opened, number
                builder.begin(" ".join(words[1:]))
                if unclosed:
                    raise InputError(f"the contingency of line {unclosed} has no END")
                if not any(words[1:]):
                    raise InputError("the contingency has no name")
            elif first == "END" and len(words) == 1:
                # Files that were put together from several have an END after each part.
                opened = 0
            elif opened:
                _event(words, line, builder)
            elif first != "BUSNUMBERS":
                hint = "; 'branches' and 'n-1' stand for every branch and unit" * (first == "SINGLE")
                raise InputError(f"'{line.strip()[:80]}' is not supported outside a contingency{hint}")
    if opened:
        with builder.at(f"line {opened}"):
            raise InputError("the contingency has no END, so the file may be cut short")


def _words(line: str) -> list[str]:
    words = []
    for word in [] if _COMMENT.match(line) else _WORD.findall(line[:1000]):
        if word.startswith(("/", "@!")):
            break
        words.append(word[1:-1].strip() if word[0] in "'\"" and word[-1] == word[0] else word)
    return words


def _event(words: list[str], line: str, builder: ListBuilder) -> None:
    for pattern, take_out in _EVENTS:
        if match := pattern.fullmatch(_JOINT.join(words)):
            take_out(builder, *match.groups())
            return
    if _BUS_NAME.search(line):
        raise InputError("buses must be given by their numbers, not by their names")
    raise InputError(
        f"'{' '.join(line.split())[:80]}' is not supported: only branches, buses, machines, switched shunts and DC "
        "lines can fail"
    )


def _take_first(builder: ListBuilder, kind: Kind, names: list[str]) -> None:
    """The element that has one of these names, and better one in service. PSS/E ignores the case of an id."""
    spellings = dict.fromkeys(spelling for name in names for spelling in (name, name.upper(), name.lower()))
    known = [found for name in spellings if (found := builder.catalogue.look_up(kind, name, by_row=False)) is not None]
    if not known:
        raise InputError(f"{builder.catalogue.network.name} has no {kind} {names[0]}")
    builder.add_found(kind, max(known, key=bool), f"{kind} {names[0]}")


def _circuits(buses: tuple[str, ...], circuit: str | None) -> list[str]:
    return [f"{'-'.join(str(int(bus)) for bus in order)}:{circuit or 1}" for order in permutations(buses)]


def _branch(builder: ListBuilder, start: str, end: str, third: str | None, circuit: str | None) -> None:
    _take_first(builder, "branch", _circuits((start, end, third) if third and int(third) else (start, end), circuit))


def _winding(builder: ListBuilder, at: str, second: str, third: str, circuit: str | None) -> None:
    """Only the winding at the first bus."""
    names = _circuits((at, second, third), circuit)
    legs = [name.partition(":")[0].split("-").index(str(int(at))) + 1 for name in names]
    _take_first(builder, "branch", [f"{name}:w{leg}" for name, leg in zip(names, legs, strict=True)])


def _machine(builder: ListBuilder, name: str, bus: str) -> None:
    _take_first(builder, "gen", [f"{int(bus)}:{name}"])


def _switched_shunt(builder: ListBuilder, name: str | None, bus: str) -> None:
    """Without an id, all at the bus. Before version 35 a bus has one, which has none."""
    catalogue = builder.catalogue
    at_bus = catalogue.look_up("shunt", int(bus)) or []
    wanted = {f"{int(bus)}:{name}".upper(), *(("", str(int(bus))) if name == "1" else ())}
    if not (found := [k for k in at_bus if name is None or catalogue.network.banks[k].id.upper() in wanted]):
        raise InputError(f"bus {bus} has no switched shunt{f' {name}' * bool(name)} that is in service and not locked")
    builder.add("shunt", found)


def _dc_line(builder: ListBuilder, name: str) -> None:
    _take_first(builder, "link", [name])


def _bus(builder: ListBuilder, bus: str) -> None:
    connected = builder.catalogue.at_bus(int(bus))
    builder.add_found("branch", connected.pop("branch"), f"bus {bus}")
    for kind, indices in connected.items():
        builder.add(kind, indices)


_GRAMMAR: dict[str, Callable[..., None]] = {
    "{off} (?:BRANCH|LINE) FROM {bus} TO {bus}(?: TO {bus})?{circuit}": _branch,
    "{off} THREEWINDING AT {bus} TO {bus} TO {bus}{circuit}": _winding,
    "{off} (?:MACHINE|UNIT) {id} (?:FROM|AT) {bus}": _machine,
    "{off} SWSHUNT(?: {id})? (?:FROM|AT) {bus}": _switched_shunt,
    "BLOCK (?:TWOTERMDC|VSCDC|DCLINE) {id}": _dc_line,
    "{off} (?=BUS){bus}": _bus,
}
_EVENTS = [
    (re.compile(form.format_map(_PARTS).replace(" ", r"\x00"), re.IGNORECASE), take_out)
    for form, take_out in _GRAMMAR.items()
]
