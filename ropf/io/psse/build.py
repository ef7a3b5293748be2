"""Builds a network from a RAW file."""

from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np

from ropf.arrays import Complexes, Ints
from ropf.io.formats import ReadOptions
from ropf.io.psse.branches import circuits
from ropf.io.psse.buses import SWING, BusTable, distinct, fixed_shunts, loads, selected, unit_names
from ropf.io.psse.dc_lines import links
from ropf.io.psse.machines import generators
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


def read(path: PathLike, options: ReadOptions) -> Network:
    data = read_bytes(path)
    with naming(path):
        return build(Path(path).stem, data, options).network


def build(name: str, data: bytes, options: ReadOptions) -> Reading:
    records = Records(decode_text(data))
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
    source = RawSource(data, gathered(power), gathered(admittance), gathered(generation), left_out)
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
        ("multi-terminal DC lines", "DC line", selected(grids.texts["NAME"], grids["MDC"] != 0)),
        ("GNE devices", "device", records["GNE device"].texts["NAME"]),
        ("induction machines", "machine", selected(unit_names(motors), motors["STAT"] != 0)),
    ):
        records.warn(f"{what} are not modelled and are left out", noun, names)
    for line in records.sections.found["substation"][:1]:
        records.warnings.append(
            f"the substation data from line {line + 1} only places the buses: each is one node, whatever its switches"
        )
