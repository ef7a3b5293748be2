"""The files of a saved CGMES model."""

import re
import uuid
from html import escape, unescape
from typing import Any
from urllib.parse import unquote_plus

from ropf.io.powsybl.documents import Model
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
        files = _merged_files(grid, model, name, [profile for profile in profiles if profile != "SV"])
    else:
        files = _exported(grid, name, profiles=",".join(profiles))
    borders = {node[1] for one in kept if "BD" in one.profiles for node in _NODE.finditer(one.data)}
    spellings = {_plain(key): key for one in kept for key in _DEFINITION.findall(one.data)}
    mended = [(file, _mended(_respelt(data, spellings), borders)) for file, data in files]
    return [*((one.name, one.data) for one in kept), *_with_new_ids(mended)]


def _merged_files(grid: Any, model: Model, name: str, profiles: list[str]) -> Files:
    """These profiles for each operator's part, and one state that depends on them all.

    PowSyBl's own export of a merged model knows neither CGMES 3 nor two operators in one country.
    """
    headers = {profile: _headers(model, profile) for profile in ("EQ", "SSH", "TP")}
    files: Files = []
    for number, key in enumerate(sorted(grid.get_sub_networks().index), 1):
        # A reader gives each file to the operator whose authority it names.
        authority = headers["EQ"].get(key, "")
        options = {"profiles": ",".join(profiles)} | ({"modeling-authority-set": authority} if authority else {})
        replaced = [old for old, by in headers["SSH"].items() if by == authority]
        for file, data in _exported(grid.get_sub_network(key), f"{name}_{number}", **options):
            files.append((file, _related(data, "Supersedes", replaced) if file.endswith("_SSH.xml") else data))
    needed = [_header(data)[0] for _, data in files] + ([] if "TP" in profiles else list(headers["TP"]))
    is_version_3 = any(_CIM_100 in one.data for one in model.documents if "EQ" in one.profiles)
    ((file, state),) = _exported(grid, name, profiles="SV", **{"cim-version": "100" if is_version_3 else "16"})
    return [*files, (file, _related(state, "DependentOn", needed))]


def _headers(model: Model, profile: str) -> dict[str, str]:
    return dict(_header(one.data) for one in model.documents if profile in one.profiles)


def _header(data: bytes) -> tuple[str, str]:
    """A file's id and its modelling authority."""
    key, authority = (
        unescape(found[1].decode()).strip() if found else ""
        for found in (_HEADER.search(data), _AUTHORITY.search(data))
    )
    return key, authority


def _related(data: bytes, relation: str, ids: list[str]) -> bytes:
    """A file of PowSyBl's in whose header the relation is to the files with these ids, and to no others."""
    lines = "".join(f'<md:Model.{relation} rdf:resource="{escape(key)}"/>\n        ' for key in ids if key)
    others = re.sub(rf"\s*<md:Model\.{relation} [^>]*/>".encode(), b"", data)
    return others.replace(b"<md:Model.profile>", f"{lines}<md:Model.profile>".encode(), 1)


def name_tap_modes(grid: Any) -> None:
    """pypowsybl 1.17 cannot write the equipment of a changer that works on load and has no mode of regulation."""
    for row in rows(grid, "ratio_tap_changers"):
        if row.oltc and not row.side and getattr(row, "regulation_mode", None) == "":
            grid.update_ratio_tap_changers(id=row.Index, regulation_mode="VOLTAGE")


def _exported(grid: Any, name: str, **options: str) -> Files:
    named = {"base-name": name, **options}
    return export(grid, "CGMES", {f"iidm.export.cgmes.{key}": value for key, value in named.items()})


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
