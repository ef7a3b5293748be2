"""The files of a saved CGMES model."""

import re
import uuid
from html import unescape
from typing import Any
from urllib.parse import unquote_plus

from ropf.io.powsybl.documents import Document, Model
from ropf.io.powsybl.library import export, rows

Files = list[tuple[str, bytes]]

_ALL = ["EQ", "TP", "SSH", "SV"]
_CIM_100 = b"http://iec.ch/TC57/CIM100#"
_HEADER = re.compile(rb"""FullModel\s[^>]*?about=["']([^"']*)""")
_AUTHORITY = re.compile(rb"Model\.modelingAuthoritySet>([^<]+)")
_DEFINITION = re.compile(rb"""\s\w+:ID\s*=\s*["']([^"]*?)["'][\s/>]""")
_MENTION = re.compile(rb'( rdf:(?:about="#|resource="#|ID="))([^"]*)')
_NODE = re.compile(rb'<cim:TopologicalNode rdf:ID="([^"]+)">.*?</cim:TopologicalNode>', re.DOTALL)
_CONVERTER = re.compile(rb"<cim:VsConverter .*?</cim:VsConverter>", re.DOTALL)


def cgmes_files(grid: Any, model: Model, name: str) -> Files:
    """A CGMES source keeps its equipment and boundary files as they are, beside new settings and a new state."""
    # With nodes and breakers, the state refers to the buses that PowSyBl has found, so their file is new too.
    has_nodes = (grid.get_voltage_levels(attributes=["topology_kind"]).topology_kind == "NODE_BREAKER").any()
    profiles = ["TP", "SSH", "SV"] if has_nodes else ["SSH", "SV"]
    kept = [one for one in model.documents if one.kind == "CGMES" and not one.profiles & {*profiles}]
    if not any("EQ" in one.profiles for one in kept):
        # The source has no equipment file, or none that holds nothing else.
        profiles, kept = _ALL, [one for one in kept if "BD" in one.profiles]
        name_tap_modes(grid)
    if len(grid.get_sub_networks()) and profiles != _ALL:
        files = _merged_files(grid, kept, name, has_nodes=has_nodes)
    else:
        files = _exported(grid, name, profiles=",".join(profiles))
    borders = {node[1] for one in kept if "BD" in one.profiles for node in _NODE.finditer(one.data)}
    spellings = {_plain(key): key for one in kept for key in _DEFINITION.findall(one.data)}
    mended = [(file, _mended(_respelt(data, spellings), borders)) for file, data in files]
    return [*((one.name, one.data) for one in kept), *_with_new_ids(mended)]


def _merged_files(grid: Any, kept: list[Document], name: str, *, has_nodes: bool) -> Files:
    """Settings for each operator's part, and one state that depends on them all."""
    own = ["TP"] if has_nodes else []
    if any(_CIM_100 in one.data for one in kept if "EQ" in one.profiles):
        # PowSyBl writes a merged model only as CGMES 2.4, and cannot read files of two versions together.
        files, own = _exported(grid, name, profiles="SV", **{"cim-version": "100"}), [*own, "SSH"]
    else:
        files = _exported(grid, name, cgm_export="true")
    authorities = _authorities(kept)
    for number, key in enumerate(sorted(grid.get_sub_networks().index) if own else [], 1):
        # A reader gives each file to the operator whose authority it names.
        authority = {"modeling-authority-set": authorities[key]} if key in authorities else {}
        files += _exported(grid.get_sub_network(key), f"{name}_{number}", profiles=",".join(own), **authority)
    needed = [data for file, data in files if not file.endswith("_SV.xml")]
    needed += [one.data for one in kept if "TP" in one.profiles]
    return [(file, _depending_on(data, needed) if file.endswith("_SV.xml") else data) for file, data in files]


def _depending_on(data: bytes, others: list[bytes]) -> bytes:
    """The file with these dependencies, in place of those that PowSyBl has made up."""
    ids = [found[1] for found in map(_HEADER.search, others) if found]
    lines = b"".join(b'\n        <md:Model.DependentOn rdf:resource="%s"/>' % key for key in ids)
    return re.sub(rb"(?:\s*<md:Model\.DependentOn [^>]*/>)+", lambda _: lines, data, count=1)


def name_tap_modes(grid: Any) -> None:
    """pypowsybl 1.17 cannot write the equipment of a changer that works on load and has no mode of regulation."""
    for row in rows(grid, "ratio_tap_changers"):
        if row.oltc and not row.side and getattr(row, "regulation_mode", None) == "":
            grid.update_ratio_tap_changers(id=row.Index, regulation_mode="VOLTAGE")


def _exported(grid: Any, name: str, **options: str) -> Files:
    named = {"base-name": name, **options}
    return export(grid, "CGMES", {f"iidm.export.cgmes.{key}": value for key, value in named.items()})


def _authorities(documents: list[Document]) -> dict[str, str]:
    """The modelling authority of each file, by the file's id."""
    pairs = ((_HEADER.search(data), _AUTHORITY.search(data)) for data in (one.data for one in documents))
    return {unescape(key[1].decode()): unescape(name[1].decode()).strip() for key, name in pairs if key and name}


def _plain(key: bytes) -> str:
    return unquote_plus(unescape(key.decode(errors="replace"))).removeprefix("_")


def _respelt(data: bytes, spellings: dict[str, bytes]) -> bytes:
    """PowSyBl writes each id with a leading underscore and URL-encoded. The files that stay may have it otherwise."""
    return _MENTION.sub(lambda found: found[1] + spellings.get(_plain(found[2]), found[2]), data)


def _mended(data: bytes, borders: set[bytes]) -> bytes:
    """PowSyBl defines the boundary's nodes anew, and could then not read them beside the boundary files."""
    return _CONVERTER.sub(_with_drawn_target, _NODE.sub(lambda node: b"" if node[1] in borders else node[0], data))


def _with_drawn_target(converter: re.Match[bytes]) -> bytes:
    """CGMES counts a converter's reactive target as drawn, like its q. PowSyBl 1.16 writes the opposite sign."""
    drawn = re.search(rb"<cim:ACDCConverter\.q>([^<]+)", converter[0])
    return re.sub(rb"(?<=<cim:VsConverter\.targetQpcc>)[^<]+", drawn[1], converter[0]) if drawn else converter[0]


def _with_new_ids(files: Files) -> Files:
    """PowSyBl may give a changed file the id of the old one, or an id that is no UUID."""
    ids = {found[1]: uuid.uuid4().urn.encode() for _, data in files if (found := _HEADER.search(data))}
    own = re.compile(rb'(<md:(?:FullModel rdf:about|Model\.DependentOn rdf:resource)=")([^"]*)')
    return [(name, own.sub(lambda found: found[1] + ids.get(found[2], found[2]), data)) for name, data in files]
