"""Names what a model holds and the network does not."""

from typing import Any
from urllib.parse import unquote_plus

from ropf.io.powsybl.buses import BusList
from ropf.io.powsybl.documents import Model
from ropf.io.powsybl.library import SLOPED, extension, rows
from ropf.io.powsybl.notes import Notes

_CONVERTERS = ("VOLTAGE_SOURCE_CONVERTER", "LINE_COMMUTATED_CONVERTER")


def note_what_is_left_out(grid: Any, model: Model, buses: BusList, notes: Notes) -> None:
    kinds = grid.get_identifiables().type
    for key in kinds.index[kinds.isin(_CONVERTERS)]:
        notes.add("a converter of a detailed DC grid is not modelled, and carries no power", "converter", key)
        notes.leave_out("the DC converter", key)
    for row in rows(grid, "grounds"):
        if row.bus_id in buses.index:
            notes.add("an earthing connection at a live bus is left out", "ground", row.Index)
    for key in grid.get_voltage_angle_limits().index:
        notes.add("a limit on the angle between two terminals is not enforced", "limit", key)
    slopes = extension(grid, "voltagePerReactivePowerControl")
    slopes |= {row.Index: row for row in rows(grid, "static_var_compensators") if row.regulation_mode == SLOPED}
    for key, row in slopes.items():
        if abs(row.slope) > 0:
            notes.add("the saved voltage target of a static var compensator ignores its slope", "compensator", key)
    for document in model.others:
        notes.add("a file in the archive is not part of the grid, and is not read", "file", document.name)
    if model.kind == "CGMES":
        _note_lost_equipment({*kinds.index, *grid.get_aliases().alias}, model, notes)
    if model.kind == "UCTE":
        _note_ucte_blocks(model, notes)


def _note_lost_equipment(known: set[str], model: Model, notes: Notes) -> None:
    for document in model.documents:
        # A boundary file describes all of Europe's borders.
        for key, kind in () if "BD" in document.profiles else document.equipment.items():
            name = key.removeprefix("_")
            if not {key, name, unquote_plus(name)} & known:
                notes.add("PowSyBl did not import this equipment, so it is left out", "element", f"{name} ({kind})")
                notes.leave_out(f"the {kind}", name)


def _note_ucte_blocks(model: Model, notes: Notes) -> None:
    block = b""
    for line in model.documents[0].data.splitlines():
        if line.startswith(b"##"):
            block = line[:4]
        elif block == b"##TT" and line.strip():
            name = line[:19].decode(errors="replace")
            notes.add("the impedances and ratios by tap in the ##TT block are not read", "record", name)
