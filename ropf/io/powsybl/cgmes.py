"""The files of a saved CGMES model."""

import re
import uuid
from typing import Any

from ropf.io.powsybl.documents import Model
from ropf.io.powsybl.library import export, rows

Files = list[tuple[str, bytes]]

_ALL = ["EQ", "TP", "SSH", "SV"]
_HEADER = re.compile(rb'<md:FullModel rdf:about="([^"]*)">')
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
    parts = [grid.get_sub_network(key) for key in grid.get_sub_networks().index]
    if parts and profiles != _ALL:
        # A merged model has settings for each operator's part, and one state.
        files = _exported(grid, name, cgm_export="true")
        for number, part in enumerate(parts if has_nodes else [], 1):
            files += _exported(part, f"{name}_{number}", profiles="TP")
    else:
        files = _exported(grid, name, profiles=",".join(profiles))
    borders = {node[1] for one in kept if "BD" in one.profiles for node in _NODE.finditer(one.data)}
    mended = [(file, _mended(data, borders)) for file, data in files]
    return [*((one.name, one.data) for one in kept), *_with_new_ids(mended)]


def name_tap_modes(grid: Any) -> None:
    """pypowsybl 1.17 cannot write the equipment of a changer that works on load and has no mode of regulation."""
    for row in rows(grid, "ratio_tap_changers"):
        if row.oltc and not row.side and getattr(row, "regulation_mode", None) == "":
            grid.update_ratio_tap_changers(id=row.Index, regulation_mode="VOLTAGE")


def _exported(grid: Any, name: str, **options: str) -> Files:
    named = {"base-name": name, **options}
    return export(grid, "CGMES", {f"iidm.export.cgmes.{key}": value for key, value in named.items()})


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
