"""Reads a file into a network."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ropf.arrays import Bools
from ropf.io.formats import ReadOptions
from ropf.io.powsybl import ucte
from ropf.io.powsybl.branches import BranchList
from ropf.io.powsybl.buses import BASE_MVA, BusList, energised_buses
from ropf.io.powsybl.details import read_details
from ropf.io.powsybl.documents import Model, open_model
from ropf.io.powsybl.infeeds import unrated_infeeds
from ropf.io.powsybl.library import explaining, extension, load, terminals
from ropf.io.powsybl.links import read_links
from ropf.io.powsybl.loads import add_loads
from ropf.io.powsybl.notes import Notes
from ropf.io.powsybl.notices import note_what_is_left_out
from ropf.io.powsybl.shunts import read_banks
from ropf.io.powsybl.source import PowsyblSource
from ropf.io.powsybl.start import complete_state, with_inner_voltages
from ropf.io.powsybl.statuses import set_statuses
from ropf.io.powsybl.units import UnitReader, as_generators
from ropf.io.reading import PathLike, naming, read_bytes
from ropf.io.voltage_limits import fill_voltage_limits
from ropf.network import Branches, Buses, Generators, Network, assemble
from ropf.network.fusing import Fusion, fuse
from ropf.network.islands import choose_references, find_islands
from ropf.network.names import Key


def read(path: PathLike, options: ReadOptions) -> Network:
    data = read_bytes(path)
    with naming(path):
        model = open_model(Path(path).name, data)
        if model.kind == "UCTE":
            ucte.check_records(model.documents[0].data)
        grid, unknown = load(model)
        notes = Notes()
        for name in unknown:
            notes.add("PowSyBl does not know an extension, which a saved file will lack", "extension", name)
        with explaining(f"PowSyBl cannot use this {model.kind} model"):
            return _network(Path(path).stem, grid, model, options, notes)


def with_closed(network: Network, names: Sequence[Key]) -> Network:
    """The network of its model, with these branches in service."""
    assert isinstance(network.source, PowsyblSource)
    grid, model = load(network.source.model)[0], network.source.model
    with explaining("PowSyBl cannot close these branches"):
        set_statuses(grid, dict.fromkeys(map(str, names), True))
        return _network(network.name, grid, model, ReadOptions(), Notes())


def _network(name: str, grid: Any, model: Model, options: ReadOptions, notes: Notes) -> Network:
    details, infeeds = read_details(grid), unrated_infeeds(grid)
    energised = energised_buses(grid, infeeds, notes)
    has_load_models = bool(details.load_models)
    state_warnings = complete_state(grid, energised, has_load_models=has_load_models)
    buses = BusList(grid, energised, notes)
    add_loads(grid, buses, details, notes)
    branches = BranchList(grid, buses, notes)
    banks = read_banks(grid, buses, notes)
    reader = UnitReader(grid, buses, notes)
    units = reader.machines(infeeds)
    links, converters = read_links(grid, buses, reader, notes)
    units += [*converters, *reader.neighbours(branches.boundaries, details)]
    limited, limit_warnings = fill_voltage_limits(buses.arrays(), options)
    units += reader.compensators(limited.vmin, limited.vmax)
    note_what_is_left_out(grid, model, buses, notes)

    parts = (replace(buses.arrays(), vmin=limited.vmin, vmax=limited.vmax), as_generators(units), branches.arrays())
    whole = assemble(
        *(name, BASE_MVA, *parts),
        is_reference=_references(grid, buses, *parts),
        banks=banks,
        warnings=[*state_warnings, *limit_warnings, *notes.warnings()],
        taps=tuple(branches.taps),
        links=tuple(links),
        rating=branches.ratings.kind,
        aliases=buses.aliases,
    )
    network, fusion = fuse(whole)
    source = _source(grid, model, network, fusion, buses, branches, tuple(unit.table for unit in units))
    network = replace(network, source=replace(source, revised=notes.revisions()), left_out=tuple(notes.left_out))
    return with_inner_voltages(network, int(fusion.bus[: len(energised)].max()) + 1)


def _references(grid: Any, listed: BusList, buses: Buses, generators: Generators, branches: Branches) -> Bools:
    """One bus in each island. These formats need no slack bus, so it is no fault to have none or several."""
    declared = np.zeros(len(buses), dtype=bool)
    slacks = extension(grid, "slackTerminal").values()
    declared[[listed.index[row.bus_id] for row in slacks if row.bus_id in listed.index]] = True
    chosen, _ = choose_references(find_islands(len(buses), branches), declared, buses, generators)
    return np.isin(np.arange(len(buses)), chosen)


def _source(
    grid: Any,
    model: Model,
    network: Network,
    fusion: Fusion,
    buses: BusList,
    branches: BranchList,
    unit_tables: tuple[str, ...],
) -> PowsyblSource:
    place, load_shunt = fusion.bus.tolist(), np.zeros(len(network.buses), dtype=complex)
    np.add.at(load_shunt, fusion.bus, [bus.load_shunt for bus in buses.buses])
    units = {*grid.get_generators().index, *grid.get_batteries().index, *grid.get_static_var_compensators().index}
    return PowsyblSource(
        model,
        terminals={side: place[buses.index[bus]] for side, bus in terminals(grid).items() if bus in buses.index},
        inner={key: place[bus] for key, bus in buses.inner.items()},
        unit_tables=unit_tables,
        windings={branch + 1: winding for branch, winding in branches.windings.items()},
        changers={changer.branch + 1: changer for changer in (*branches.taps, *branches.off_load)},
        banks=network.banks,
        fixed=network.fixed_admittance() - load_shunt,
        load_shunt=load_shunt,
        left_out={"bus": buses.left_out, "generator": units - set(network.generators.id), "branch": branches.left_out},
    )
