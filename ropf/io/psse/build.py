"""Builds a network from a RAW or RAWX file."""

from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np

from ropf.arrays import Complexes, Ints
from ropf.errors import InputError
from ropf.io.formats import ReadOptions
from ropf.io.psse.branches import circuits
from ropf.io.psse.buses import SWING, BusTable, distinct, fixed_shunts, loads, selected, unit_names
from ropf.io.psse.dc_lines import links
from ropf.io.psse.machines import generators
from ropf.io.psse.rawx import RawxLines
from ropf.io.psse.records import Records
from ropf.io.psse.source import RawSource
from ropf.io.psse.switched_shunts import banks
from ropf.io.psse.transformers import Windings
from ropf.io.reading import PathLike, decode_text, naming, read_bytes
from ropf.io.voltage_limits import fill_voltage_limits
from ropf.network import Buses, Network, assemble
from ropf.network.fusing import fuse


@dataclass(frozen=True, eq=False)
class Reading:
    """A network beside its records. `fused` is the network's index of each bus in service, and then of each star."""

    network: Network
    records: Records
    buses: BusTable
    windings: Windings
    fused: Ints

    def winding_rows(self) -> Ints:
        """Each branch's row among the windings, which is negative for a line."""
        return self.network.branches.row - 1 - len(self.records["branch"]) - len(self.records["switching device"])


def read(path: PathLike, options: ReadOptions) -> Network:
    data = read_bytes(path)
    with naming(path):
        return build(Path(path).stem, data, options).network


def build(name: str, data: bytes, options: ReadOptions) -> Reading:
    records = Records(decode_text(data))
    if records.header["IC"][0] == 0:
        return _build(name, data, records, options)
    # IC 1 asks PSS/E to add the records to the case that it has open. Its release 35.3 also marks whole cases so.
    doubt = "IC is 1, so the file changes a case, and it is not a whole one"
    records.header.refuse(np.array([SWING not in records["bus"]["IDE"]]), f"{doubt}: it has no swing bus")
    records.warnings.append("IC is 1, which marks changes to another case, but the file is a whole case and is read so")
    try:
        return _build(name, data, records, options)
    except InputError as error:
        raise InputError(f"{error}; IC is 1, so the file may hold only changes to another case") from None


def _build(name: str, data: bytes, records: Records, options: ReadOptions) -> Reading:
    table = BusTable(records)
    power, admittance, generation = loads(table)
    switched, locked = banks(table)
    buses = table.buses(power - generation, admittance + fixed_shunts(table) + locked)
    buses, lacking = fill_voltage_limits(buses, options)
    units, idle_units = generators(table)
    windings = Windings(table)
    parts = circuits(table, windings)
    buses = _with_stars(records, buses, windings)
    dc_lines = links(table)
    _warn_of_the_rest(records)
    network = assemble(
        name,
        records.base_mva,
        buses,
        units,
        parts.branches,
        is_reference=np.isin(buses.number, table.numbers[table.kind == SWING]),
        banks=switched,
        warnings=(*lacking, *records.warnings),
        taps=parts.taps,
        links=dc_lines,
        rating=parts.rating,
        left_out=tuple(records.left_out),
    )
    network, fusion = fuse(network)

    def gathered(values: Complexes) -> Complexes:
        total = np.zeros(len(network.buses), dtype=complex)
        np.add.at(total, fusion.bus[: table.count], values)
        return total

    left_out = {
        "bus": frozenset(map(str, table.numbers[~table.on].tolist())),
        "generator": frozenset(idle_units),
        "branch": frozenset(parts.left_out),
    }
    is_rawx = isinstance(records.sections.source, RawxLines)
    sums = gathered(power), gathered(admittance), gathered(generation)
    source = RawSource(data, *sums, left_out, ".rawx" if is_rawx else ".raw", tuple(records.revisions))
    # A shunt whose name is just that of its bus needs none.
    named = tuple(replace(b, id="") if b.id == str(network.buses.number[b.bus]) else b for b in network.banks)
    return Reading(replace(network, source=source, banks=named), records, table, windings, fusion.bus)


def _with_stars(records: Records, buses: Buses, windings: Windings) -> Buses:
    """A star point lies where the bus of its first winding in service does."""
    stars = windings.star_points()
    if not len(stars):
        return buses
    legs = windings.on & windings.is_leg
    hosts = windings.from_bus[legs][np.unique(windings.owner[legs], return_index=True)[1]]
    stars = replace(stars, x=buses.x[hosts], y=buses.y[hosts])
    arrays = [field.name for field in fields(Buses) if field.name not in ("name", "id", "regions")]
    return Buses(
        name=buses.name + stars.name,
        regions=buses.regions + tuple(buses.regions[bus] for bus in hosts.tolist()),
        id=("",) * len(buses) + distinct(records, "star point", stars.id),
        **{name: np.concatenate([getattr(buses, name), getattr(stars, name)]) for name in arrays},
    )


def _warn_of_the_rest(records: Records) -> None:
    """Names whatever else can carry power."""
    grids, motors = records["multi-terminal DC"], records["induction machine"]
    for what, noun, names in (
        ("multi-terminal DC lines", "multi-terminal DC line", selected(grids.texts["NAME"], grids["MDC"] != 0)),
        ("GNE devices", "GNE device", records["GNE device"].texts["NAME"]),
        ("induction machines", "induction machine", selected(unit_names(motors), motors["STAT"] != 0)),
    ):
        records.leave_out(f"{what} are not modelled and are left out", noun, names)
    for line in records.sections.found["substation"][:1]:
        place = records.sections.source.place(line)
        records.warnings.append(
            f"the substation data from {place} only places the buses: each is one node, whatever its switches"
        )
