"""The files of a saved CGMES model."""

import re
from typing import Any

from ropf.io.powsybl.documents import Model
from ropf.io.powsybl.library import export

_ALL = ["EQ", "TP", "SSH", "SV"]
_NODE = re.compile(rb'<cim:TopologicalNode rdf:ID="([^"]+)">.*?</cim:TopologicalNode>', re.DOTALL)
_CONVERTER = re.compile(rb"<cim:VsConverter .*?</cim:VsConverter>", re.DOTALL)


def cgmes_files(grid: Any, model: Model, name: str) -> list[tuple[str, bytes]]:
    """A CGMES source keeps its equipment and boundary files as they are, beside new settings and a new state."""
    if model.kind != "CGMES":
        return _exported(grid, name, _ALL)
    # With nodes and breakers, the state refers to the buses that PowSyBl has found, so their file is new too.
    has_nodes = (grid.get_voltage_levels(attributes=["topology_kind"]).topology_kind == "NODE_BREAKER").any()
    profiles = ["SSH", "SV", "TP"] if has_nodes else ["SSH", "SV"]
    kept = [document for document in model.documents if not document.profiles & {*profiles}]
    if not any("EQ" in document.profiles for document in kept):
        # The equipment shares a file with the settings, or the files do not say what they hold.
        profiles = _ALL
        kept = [document for document in kept if "BD" in document.profiles]
    parts = [grid.get_sub_network(key) for key in grid.get_sub_networks().index]
    files = [(document.name, document.data) for document in kept]
    borders = {node[1] for one in kept if "BD" in one.profiles for node in _NODE.finditer(one.data)}
    for number, part in enumerate(parts or [grid], 1):
        for file, data in _exported(part, f"{name}_{number}" if parts else name, profiles):
            # PowSyBl defines the boundary's nodes anew, and could then not read them beside the boundary files.
            files.append((file, _NODE.sub(lambda node: b"" if node[1] in borders else node[0], data)))
    return files


def _exported(grid: Any, name: str, profiles: list[str]) -> list[tuple[str, bytes]]:
    options = {"iidm.export.cgmes.base-name": name, "iidm.export.cgmes.profiles": ",".join(profiles)}
    return [(file, _CONVERTER.sub(_with_drawn_target, data)) for file, data in export(grid, "CGMES", options)]


def _with_drawn_target(converter: re.Match[bytes]) -> bytes:
    """CGMES counts a converter's reactive target as drawn, like its q. PowSyBl 1.16 writes the opposite sign."""
    drawn = re.search(rb"<cim:ACDCConverter\.q>([^<]+)", converter[0])
    return re.sub(rb"(?<=<cim:VsConverter\.targetQpcc>)[^<]+", drawn[1], converter[0]) if drawn else converter[0]
